"""The continuity equation with its divergence split from its advection; `pymoist.transport.continuity` says why."""

from kernels.forms.transport import increment, projected_increment, working_element
from kernels.generator import Array, Cell, Function, Scalar, Staged, kernel


@kernel(mixed="single")
def expand(cell: Cell, out: Array, rho: Array, velocity: Array, wind: Array, time: Scalar) -> None:
    """out = rho - time (rho div v + (v - wind).k d(rho)/dz), at the nodes of V_rho."""
    fluxes, own = velocity.fluxes(), rho.nodes(cell.rho) + cell.constant("rho")
    divergence = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(fluxes))
    faster = Function(fluxes[-1].values - wind.fluxes()[-1].values, cell.velocity[-1])
    if cell.degree:
        climb = faster.at(cell.rho) * rho.function(cell.rho).at(cell.rho, cell.up)
    else:
        beside = [rho.nodes(cell.rho, at=cell.beside(cell.up, s)) + cell.constant("rho", 2 * s - 1) for s in (0, 1)]
        steps = [(beside[side] - own) * cell.share(cell.up, side) for side in (0, 1)]
        climb = faster.values[..., 1:] * steps[1] - faster.values[..., :1] * steps[0]
    out.write(own - (own * divergence + climb) * (time * cell.inverse_volume))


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
