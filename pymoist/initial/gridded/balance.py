"""The density that goes with given heat and water, so that little sound is launched. Everything is collective.

The Exner pressure is the model's own discrete hydrostatic one, plus a non-hydrostatic part that is given.
"""

import numpy as np

from pymoist.diagnostics import surface_pressure
from pymoist.errors import refusing_together
from pymoist.experiment.quantity import Array
from pymoist.initial import hydrostatic
from pymoist.initial.block import Block
from pymoist.initial.column import Air, Column
from pymoist.initial.gridded.unknowns import in_rho, on_ground
from pymoist.initial.iteration import converge
from pymoist.spaces import Domain, State
from pymoist.weather.cubic import Cubic


def sampled_exner(state: State) -> Array:
    """Pi at the output points, from rho_d and theta_vd there."""
    return np.asarray(state.domain.gas.exner(state["rho_d"].sample(), state["theta_vd"].sample()))


def ground_exner(state: State) -> Array:
    return np.asarray(state.domain.gas.exner_from_pressure(surface_pressure(state).values()))


def set_hydrostatic(state: State, ground: Array) -> None:
    """Set rho_d so that every column is in discrete balance, with this Pi at the nodes of the ground."""
    domain = state.domain
    column, block = Column(domain.mesh, domain.degree), Block(domain)
    theta_vd, r_t = block.to_columns(state["theta_vd"].values()), block.to_columns(_water(state))
    floor, parts = block.to_columns(ground[None]), []
    with refusing_together(domain.comm):
        for batch in column.batches(np.arange(block.size)):
            air = Air(np.empty(0), theta_vd[batch], r_t[batch], np.zeros(()), np.empty(0))
            parts.append(_density(column, air, block.profile_nodes(batch)["z"], floor[batch]))
    state["rho_d"].assign(block.to_nodal(np.concatenate(parts)))


def _water(state: State) -> Array:
    return sum((state[name].values() for name in state.species), np.zeros(state.domain.theta.local_shape))


def exner_lapse(state: State) -> Array:
    """The hydrostatic -dPi/dz at the nodes of V_theta, in 1/m."""
    mesh = state.domain.mesh
    return np.asarray(mesh.gravity / mesh.gas.c_pd * (1 + _water(state)) / state["theta_vd"].values())


def _density(column: Column, air: Air, z: Array, ground: Array) -> Array:
    exner = hydrostatic.estimate_exner(z, air.theta_vd / (1 + air.r_v), ground, column.mesh)
    air.rho_d = hydrostatic.estimate_density(column, exner, air.theta_vd)

    def improve() -> float:
        step = hydrostatic.density_step(column, air, z, ground) / air.rho_d
        air.rho_d = air.rho_d * (1 + np.maximum(step, -0.5))
        return float(np.abs(step).max())

    converge(improve, "the hydrostatic balance of the start")
    return air.rho_d


def set_pressure(state: State, exner: Array, known: np.ndarray, ground: Array, spacing: float | None = None) -> None:
    """Set rho_d so that Pi at the output points is `exner`, less what would only launch sound.

    Each column keeps the pressure of its lowest `known` point, and is hydrostatic below that. Above, it keeps the
    departure from hydrostatic pressure, but for its mean over each level, which no flow sustains. Columns of width d
    under a lid at H keep H^2 / (H^2 + d^2) of that, since wide ones resolve no non-hydrostatic flow.
    `ground` is a first guess of Pi there.

    With the `spacing` of a source of weather, d is at least that. Each column then keeps the mean of Pi over its mass,
    and not its lowest value, since an error in that mean is what launches the fastest waves.
    """
    domain, mesh = state.domain, state.domain.mesh
    weights = (np.arange(len(known)).reshape(-1, *[1] * (known.ndim - 1)) == known.argmax(axis=0)) * 1.0
    if spacing is not None:
        weights = known * state["rho_d"].sample() * np.diff(domain.theta.coordinates()[-1], axis=0) + 1e-9 * weights
    set_hydrostatic(state, ground)
    shift = np.average(exner - sampled_exner(state), 0, weights)
    set_hydrostatic(state, ground + on_ground(domain, shift))
    share = mesh.nonhydrostatic_share(domain.degree, spacing or 0.0)
    excess = np.where(known, exner - sampled_exner(state), 0)
    shift = np.average(excess, 0, weights)
    excess = share * (excess - level_means(domain, excess - shift)) + (1 - share) * shift
    change = domain.gas.dry_density(sampled_exner(state) + excess, state["theta_vd"].sample()) - state["rho_d"].sample()
    state["rho_d"].assign(state["rho_d"].values() + in_rho(domain, change))


def level_means(domain: Domain, values: Array, weights: Array | float = 1.0) -> Array:
    """The mean of each level's points over all ranks, shaped to broadcast. A level with no weight has 0."""
    weights, axes = np.broadcast_to(weights, values.shape), tuple(range(1, values.ndim))
    total, count = domain.comm.allreduce(
        np.array([each.sum(axes, keepdims=True) for each in (values * weights, weights)])
    )
    return np.asarray(total / np.where(count > 0, count, 1))


def unchanged_exner(state: State, reference: State) -> Array:
    """The background's Pi at the output points, plus what holds up the mean change of buoyancy at each true height."""
    domain, mesh = state.domain, state.domain.mesh
    now, then = exner_lapse(state), exner_lapse(reference)
    columns = np.broadcast_to(domain.theta.coordinates()[-1], now.shape).reshape(len(now), -1)
    levels = domain.positions(mesh.dim - 1, domain.theta.element[-1])
    heights = np.union1d(levels, mesh.raised(levels, np.array(mesh.lowest)))[:, None]
    change = Cubic(columns, heights)((now - then).reshape(columns.shape))
    in_air = heights >= columns[0] - 1e-6
    found = level_means(domain, in_air * 1.0)[:, 0] > 0
    heights, means = heights[:, 0], level_means(domain, change, in_air)[:, 0]
    means = np.interp(heights, heights[found], means[found])
    weight = np.append(0, np.cumsum((means[1:] + means[:-1]) / 2 * np.diff(heights)))
    weight -= np.interp(0, heights, weight)
    z = domain.samples.coordinates()[-1]
    return sampled_exner(reference) - Cubic(heights, z.ravel())(weight).reshape(z.shape)
