"""From values at the output points to the model's unknowns: the inverse of `Field.sample`.

A continuous element has one node more along its line than there are points, and a zigzag of its nodes is not seen at
them. So its inverse is a least-squares fit that penalises roughness, or a few corrections from a smooth first guess.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymoist.diagnostics import Diagnostics
from pymoist.diagnostics.winds import wind_fields
from pymoist.elements import equispaced, gauss
from pymoist.experiment.quantity import Array
from pymoist.mesh.axis import Axis, along
from pymoist.spaces import Domain, Field, State
from pymoist.spaces.edge import Edge
from pymoist.weather.cubic import minmod

ROUGHNESS = 1e-3  # the weight of a zigzag, beside that of a misfit of the same size
PASSES = 12  # each multiplies the error of a wave of n cells by sin(pi / n)^2


def to_gauss_points(domain: Domain, values: Array, axes: range, positive: bool = False) -> Array:
    """Along the axes in which an element is discontinuous. If `positive`, a cell's slope makes no negative value."""
    if not domain.degree:
        return values
    widening = np.ptp(gauss(2).nodes) / np.ptp(domain.sample_basis.nodes)

    def widen(rows: Array) -> Array:
        low, high = rows[::2], rows[1::2]
        mean, half = (high + low) / 2, (high - low) / 2 * widening
        if positive:
            half = np.where(np.minimum(low, high) >= 0, np.clip(half, -np.abs(mean), np.abs(mean)), half)
        return np.stack([mean - half, mean + half], axis=1).reshape(rows.shape)

    for axis in axes:
        values = along(widen, values, axis)
    return values


def on_ground(domain: Domain, values: Array, positive: bool = False) -> Array:
    return to_gauss_points(domain, values, range(domain.dim - 1), positive)


def in_rho(domain: Domain, values: Array) -> Array:
    return to_gauss_points(domain, values, range(domain.dim))


def amounts_in_theta(domain: Domain, values: Array, steep: bool = False) -> Array:
    """Collective: `in_theta` for a tracer, say, which gains no extreme beyond the domain's own smooth peaks."""
    low, high = _bounds(values.reshape(len(values), -1), steep)
    least, low, high = np.min(domain.comm.allgather([values.min(), low.min(), -high.max()]), axis=0)
    return np.asarray(in_theta(domain, values, positive=True).clip(low if least < 0 else max(low, 0), -high))


def in_theta(
    domain: Domain, values: Array, closed: bool = False, positive: bool = False, exact: Array | float = 0.0
) -> Array:
    """The nodal values of V_theta; if `closed`, with zero on the ground and the lid.

    `exact` is 1 in columns whose values were sampled from these very levels, so that the fit needs no limiter.
    """
    values = to_gauss_points(domain, values, range(1, domain.dim), positive)
    return along(partial(_on_levels, _vertical(domain).matrix(domain.sample_basis), closed, exact), values, 0)


def _vertical(domain: Domain) -> Axis:
    return Axis(domain.mesh, domain.dim - 1, domain.degree, continuous=True)


def _on_levels(sampling: sparse.csr_matrix, closed: bool, exact: Array | float, samples: Array) -> Array:
    count = sampling.shape[1]
    differences, free = sparse.identity(count, format="csr"), slice(1, -1) if closed else slice(None)
    for _ in range(min(3, count - 1)):
        differences = (differences[1:] - differences[:-1]) / 2
    normal = (sampling.T @ sampling + ROUGHNESS * differences.T @ differences).tocsc()[free, free]
    nodes = np.zeros((count, samples.shape[1]))
    if normal.shape[0]:
        nodes[free] = splu(normal).solve((sampling.T @ samples)[free])
        limited = np.clip(nodes, *_bounds(samples, steep=True))
        nodes[free] = (limited + exact * (nodes - limited))[free]
    return nodes


def _bounds(samples: Array, steep: bool = False) -> tuple[Array, Array]:
    """A node lies between the points on its two sides, or at a peak beyond them by the curvature that they share.

    So a peak regains its height, and a step gains no overshoot (Colella and Sekora, 2008). Beyond the ends the
    points go on with the gentler of the last two slopes; or if `steep` with the last, as a surface inversion needs.
    """
    if len(samples) == 1:
        return samples, samples
    steps = np.diff(samples, axis=0)
    below, above = samples[0] - minmod(steps[0], steps[:2][-1]), samples[-1] + minmod(steps[-1], steps[-2:][0])
    if steep:
        below, above = samples[0] - steps[0], samples[-1] + steps[-1]
    padded = np.concatenate([[below], samples, [above]])
    bends = np.pad(np.diff(padded, 2, axis=0), ((1, 1), (0, 0)))
    rises = np.pad(np.diff(padded, axis=0), ((1, 1), (0, 0)))
    bulge = minmod(-minmod(bends[:-1], bends[1:]), minmod(rises[:-2], -rises[2:]))
    low, high = np.minimum(padded[:-1], padded[1:]), np.maximum(padded[:-1], padded[1:])
    return low + np.minimum(bulge, 0), high + np.maximum(bulge, 0)


def set_wind(state: State, wanted: Mapping[str, Array]) -> None:
    """Collective: give the true wind these values at the output points. The other components keep theirs."""
    domain, sample = state.domain, Diagnostics(state).sample
    state.exchange()
    wanted = {name: wanted[name] if name in wanted else sample(name) for name in state.registry.dynamic[: domain.dim]}
    (array, changes), change, w = wind_fields(state), domain.zeros(state.velocity.shape[1]), state["w"].values()
    sampling = _vertical(domain).matrix(gauss(domain.degree + 1))
    solve = splu((sampling @ sampling.T).tocsc()).solve
    misfits = {name: domain.rho.field() for name in wanted if name != "w"}
    for _ in range(PASSES):
        for name, misfit in misfits.items():  # by way of a field of V_theta that has these values at the wind's heights
            misfit.assign(in_rho(domain, wanted[name] - sample(name)))
            changes[name].assign(along(lambda rows: sampling.T @ solve(rows), misfit.values(), 0))
        domain.exchange(array)
        change[...] = 0
        domain.kernel("winds.accelerate")(change, array, 1.0)
        domain.exchange(fluxes=change)
        for edge in domain.edges:
            _complete(edge, change[:, edge.axis * domain.nodes :], misfits["uv"[edge.axis]])
        state.velocity += change
        state.exchange()
    state["w"].assign(w)
    state["w"].assign(w + in_theta(domain, wanted["w"] - sample("w"), closed=True))
    state.exchange()


def _complete(edge: Edge, component: np.ndarray, misfit: Field) -> None:
    """Give an open side's faces the change that removes the misfit at the points nearest to them."""
    degree = misfit.space.domain.degree
    own, *others = equispaced(degree + 2).at(gauss(degree + 1))[0]
    inner = np.tensordot(others, edge.inwards(component)[1:], 1)
    edge.set_outflow(component, (edge.outward * edge.cells(misfit.data)[-edge.side] - inner) / own)
