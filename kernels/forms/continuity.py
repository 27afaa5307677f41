"""The continuity equation with its divergence split from its advection; `pymoist.transport.continuity` says why."""

from kernels.forms.transport import increment, projected_increment, working_element
from kernels.generator import Array, Cell, Scalar, Staged, kernel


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
def finish(cell: Cell, out: Array, q: Array, rho: Array, mean: Staged, wind: Array, dt: Scalar, *, last: bool) -> None:
    """out = rho - dt div(mean u) and, but for the `last` sub-step, q -= dt u.grad(mean); upwinded, in V_rho."""
    out.write(rho.nodes(cell.rho) + cell.nodes * projected_increment(cell, mean, "rho", wind, dt, continuity=True))
    if not last:
        q.write(q.nodes(cell.rho) + cell.nodes * projected_increment(cell, mean, "rho", wind, dt, continuity=False))
