"""Initial winds on the sphere. Values have the axes (column, x point, y point, z point, layer).

A wind's fluxes keep its moments on the faces and within the cells, so their divergence is the projection of its own.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.legendre import leggauss

from pymoist.elements import Basis, Element, equispaced, gauss, replaced
from pymoist.experiment.atmospheres import QUANTITIES, Atmosphere
from pymoist.experiment.perturbations import Flow, StreamFunction, WindPerturbation
from pymoist.experiment.quantity import Array, Given, Quantity
from pymoist.experiment.shapes import Noise
from pymoist.mesh.geometry import Geometry
from pymoist.spaces import State

BATCH_CELLS = 1 << 12


def set_winds(state: State, reference: State, atmosphere: Atmosphere, flows: Sequence[Flow]) -> None:
    """As `pymoist.initial.winds.set_winds`."""
    for name in "uv":
        _add_component(reference, name, QUANTITIES[name], getattr(atmosphere, name))
    np.copyto(state.velocity, reference.velocity)
    for flow in flows:
        if isinstance(flow, StreamFunction):
            add_stream(state, flow)
        else:
            _add_wind(state, flow)


def add_stream(state: State, stream: StreamFunction) -> None:
    """Add a stream function's fluxes."""
    _add(state, partial(_curl, stream))


def _add_wind(state: State, flow: WindPerturbation) -> None:
    for name in "uv":
        _add_component(state, name, flow._quantity(name), getattr(flow, name))
    nodes = dict(zip(state.domain.mesh.coordinates, state.domain.theta.coordinates(), strict=True))
    state["w"].assign(state["w"].values() + flow._quantity("w").evaluate(flow.w, nodes))


def _add_component(state: State, name: str, quantity: Quantity, given: Given) -> None:
    if callable(given) or np.any(given):
        _add(state, partial(_moments, "uv".index(name), quantity, given))


def _add(state: State, fluxes: Callable[[Geometry, int], Array]) -> None:
    """Add fluxes(geometry, axis) across both horizontal axes, for a batch of columns at a time."""
    domain = state.domain
    whole, size = domain.geometry, max(1, BATCH_CELLS // domain.layers)
    for start in range(0, domain.owned, size):
        batch = slice(start, min(start + size, domain.owned))
        geometry = Geometry(domain.mesh, domain.degree, whole.position[batch], whole.turns[batch])
        for axis, name in enumerate("uv"):
            target = state[name].data[batch, :, : domain.layers]
            target += fluxes(geometry, axis).reshape(target.shape)


def _evaluate(quantity: Quantity, given: Given, geometry: Geometry, points: Element) -> Array:
    lon, lat = (at[..., None, None] for at in geometry.coordinates(points))
    z = geometry.heights((*points, gauss(geometry.degree + 1)))
    values = quantity.evaluate(given, {"lon": lon, "lat": lat, "z": z})
    return np.broadcast_to(values, (*lon.shape[:3], *z.shape[3:]))


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, 1 + axis)), 0, 1 + axis)


def _moments(component: int, quantity: Quantity, given: Given, geometry: Geometry, axis: int) -> Array:
    """The unknowns across an axis of an eastward (0) or a northward (1) wind."""

    def flux(points: Element) -> Array:
        width = geometry.compass_tangents(points)[..., 1 - axis, 1 - component] * (1 if axis == component else -1)
        return _evaluate(quantity, given, geometry, points) * (width[..., None] * geometry.depths(points))[..., None, :]

    line = geometry.lines[0]
    if isinstance(given, Noise):  # averaging would change its amplitude
        return flux(replaced(geometry.lines, axis, Basis((0.0, 0.5)[: len(line)])))
    # Each point gains a factor of about (2.3 n)^2 on the panel's own metric, so that these leave only round-off.
    rule = gauss(math.ceil(7.5 / math.log10(2.3 * geometry.mesh.cells[0])))
    weights = leggauss(len(rule))[1] / 2  # Basis.weights loses digits with so many points
    normal = Basis((0.0, *rule.nodes, 1.0) if geometry.degree else (0.0,))
    project = line.at(rule).T * weights / line.weights[:, None]
    values = _along(project, flux(replaced((rule, rule), axis, normal)), 1 - axis)
    if not geometry.degree:
        return values
    low_and_middle = np.array([np.eye(len(normal))[0], [-0.25, *(1.5 * weights), -0.25]])  # by Simpson's rule
    return _along(low_and_middle, values, axis)


def _curl(stream: StreamFunction, geometry: Geometry, axis: int) -> Array:
    """Each layer carries the volume that it would over flat ground, so that none has to cross a level."""
    basis = equispaced(geometry.degree + 2)
    psi = _evaluate(stream._quantity, stream.psi, geometry, replaced((basis, basis), axis, Basis(basis.nodes[:-1])))
    slope = _along(basis.at(geometry.lines[0], derivative=True), psi, 1 - axis)
    return np.asarray(slope * np.diff(geometry.mesh.levels) * (1 if axis else -1))
