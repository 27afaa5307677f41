"""The continuity equation with its divergence split from its advection; `pymoist.transport.continuity` says why."""

from kernels.forms.transport import increment, working_element
from kernels.generator import Array, Cell, Scalar, Staged, contract, kernel


@kernel()
def expand(cell: Cell, out: Array, rho: Array, velocity: Array, time: Scalar) -> None:
    """out = rho (1 - time div v), at the nodes of V_rho."""
    divergence = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(velocity.fluxes()))
    out.write(rho.nodes(cell.rho) * (1 - divergence * (time * cell.inverse_volume)))


@kernel()
def stage(cell: Cell, out: Staged, base: Staged, q: Staged, wind: Array, dt: Scalar) -> None:
    """out = base + L q in the working space of rho_d, with L in advective form."""
    element = working_element(cell, "rho")
    out.write(base.nodes(element) + increment(cell, q, element, wind, dt, continuity=False))


@kernel(last=(True, False))
def finish(
    cell: Cell, out: Array, q: Array, rho: Array, base: Staged, mean: Staged, wind: Array, dt: Scalar, *, last: bool
) -> None:
    """out = rho - dt div(mean u) and, but for the `last` sub-step, q = base - dt u.grad(mean); upwinded, in V_rho."""
    element = working_element(cell, "rho")
    project = {axis: basis.mass(element[axis]) / basis.weights[:, None] for axis, basis in enumerate(cell.rho)}
    advective, flux_form = (increment(cell, mean, element, wind, dt, continuity) for continuity in (False, True))
    out.write(rho.nodes(cell.rho) + contract(flux_form, project))
    if not last:
        q.write(contract(base.nodes(element) + advective, project))
