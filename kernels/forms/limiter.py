"""The vertex-based limiter of Kuzmin (2010), in the working space of `transport`.

A staged array holds a field's working nodes and then two planes of bounds: on each level of a column, the least and
the greatest that the cells either side offer.
"""

import itertools
import math
from typing import Any

import numpy as np

from kernels.forms.transport import face_rule, working_element
from kernels.generator import (
    Array,
    Cell,
    Function,
    Scalar,
    Staged,
    assemble,
    contract,
    integrate,
    kernel,
    maximum,
    minimum,
    where,
)
from pymoist.elements import equispaced, gauss

TINY = 1e-300  # keeps 0/0 out of a ratio


def has_cell(cell: Cell, side: int) -> Any:
    """A mask of the levels that have a cell below (side 0) or above (side 1)."""
    return cell.size(cell.up, cell.here if side else cell.beside(cell.up, 0)) > 0.0


def clamp(values: Any, least: Any, most: Any) -> Any:
    """The values held within a range; a NaN passes."""
    return minimum(most, maximum(least, values))


def _mean(cell: Cell, values: np.ndarray) -> Any:
    if cell.degree and cell.curved:
        values = values * (cell.volume * (cell.lines / (cell.volume.sum() + TINY)))
    return contract(values, {a: basis.weights[None] for a, basis in enumerate(working_element(cell, "theta"))}).item()


@kernel(means_only=(False, True), only=lambda degree, means_only, **_: not (degree and means_only))
def mix(cell: Cell, q: Staged, base: Staged, source: Array, weight: Scalar, *, means_only: bool) -> None:
    """q = weight q + (1 - weight) base, and its bounds. A cell offers its mean, and its nodes in the step's `source`.

    With `means_only`, as in the paper, the source's values count only on floor and lid, for the cell beyond.
    """
    element = working_element(cell, "theta")
    values = weight * q.nodes(element) + (1 - weight) * base.nodes(element)
    offered = [_mean(cell, values), *(() if means_only else source.function(cell.theta).values.flat)]
    boundary = source.read(()).item()
    q.write(values)
    for plane, extreme in enumerate([minimum, maximum], values.size):
        own = extreme.reduce(offered)
        below, above = (
            where(has_cell(cell, 0), cell.behind(cell.up, own), boundary),
            where(has_cell(cell, 1), own, boundary),
        )
        q.write([extreme(below, above)], plane, cell.theta)


def _vertex_bounds(cell: Cell, q: Staged, first: int) -> list[np.ndarray]:
    """The least and the greatest of the bounds, from plane `first`, over the columns that meet at each vertex."""
    found = []
    for plane, extreme in enumerate([minimum, maximum], first):
        offsets = itertools.product(*[(-1, 0, 1)] * cell.up, (0, 1))
        bounds = np.array([q.read((), plane, at).item() for at in offsets]).reshape(*(3,) * cell.up, 2)
        for axis in range(cell.up):
            bounds = extreme(bounds.take([0, 1], axis), bounds.take([1, 2], axis))
        found.append(bounds)
    return found


def _scaling(bounds: list[Any], mean: Any, departures: np.ndarray) -> Any:
    """The largest factor, up to one, on departures from a mean that keeps them within the least and the greatest."""
    rising = np.frompyfunc(lambda departure: departure > 0.0, 1, 1)(departures)
    room = abs(where(rising, bounds[1], bounds[0]) - mean)
    return minimum.reduce([*((room + TINY) / (abs(departures) + TINY)).flat, 1.0])


@kernel()
def limit(cell: Cell, out: Staged, q: Staged) -> None:
    """Scale the departure from the cell's mean until each vertex lies within the bounds of the cells around it.

    At degree 1 each vertical edge, m + s P_1 + t P_2 in Legendre polynomials, first has |t| cut to |s|/3. That holds
    its midpoint in the middle half of the range of its ends, so the whole polynomial lies within its vertex values.
    """
    values = q.nodes(working_element(cell, "theta"))
    mean = _mean(cell, values)
    departures = vertices = values - mean
    if cell.degree:
        legendre = np.polynomial.legendre.legvander(2 * np.array(gauss(3).nodes) - 1, 2)
        sideways = range(cell.up)
        edges = contract(
            departures, dict.fromkeys(sideways, gauss(2).at(equispaced(2))) | {cell.up: np.linalg.inv(legendre)}
        )
        steepest = abs(edges[..., 1]) / 3
        edges[..., 2] = clamp(edges[..., 2], -steepest, steepest)
        vertices = contract(edges, {cell.up: np.array([[1.0, -1.0, 1.0], [1.0, 1.0, 1.0]])})
        departures = contract(edges, dict.fromkeys(sideways, equispaced(2).at(gauss(2))) | {cell.up: legendre})
    out.write(mean + _scaling(_vertex_bounds(cell, q, values.size), mean, vertices) * departures)


@kernel()
def settle(cell: Cell, out: Array, q: Staged, injected: Staged, limited: Staged, least: Scalar, most: Scalar) -> None:
    """The bounded return to V_theta of q, and of injected - limited, which the first limiting cut off.

    The cut shrinks by as much as the step moved the cell. It is not transported, so it would else pile up as noise.
    Departures from the cell's mean are then scaled until the nodes lie within the bounds of the cells around, as the
    source's own do. Where two layers meet, their values are averaged by depth.
    """
    element = working_element(cell, "theta")
    cut, moved = (each.nodes(element) - limited.nodes(element) for each in (injected, q))
    most_cut, most_moved = (maximum.reduce(abs(each).ravel()) for each in (cut, moved))
    values = q.nodes(element) + cut * (maximum(most_cut - most_moved, 0.0) / (most_cut + TINY))
    lows, highs = _vertex_bounds(cell, q, values.size)
    mean = _mean(cell, values)
    departures = Function(values - mean, element).at(cell.theta)
    bounds = [minimum.reduce(lows.ravel()), maximum.reduce(highs.ravel())]
    broken = mean + _scaling(bounds, mean, departures) * departures
    depth = cell.size(cell.up)
    broken[..., :: cell.degree + 1] *= np.asarray(depth, dtype=object)
    nodal = assemble(cell, broken, cell.up)
    nodal[..., 0] *= np.asarray(1 / (depth + cell.size(cell.up, cell.beside(cell.up, 0))), dtype=object)
    out.write(clamp(nodal, least, most), element=cell.theta)


@kernel()
def extremes(cell: Cell, q: Array) -> None:
    """Minus the least nodal value, and the greatest."""
    values = q.function(cell.theta).values.ravel()
    cell.report_max(-minimum.reduce(values))
    cell.report_max(maximum.reduce(values))


@kernel(degree=(1,))
def drain(cell: Cell, wind: Array, dt: Scalar) -> None:
    """The largest share that a forward Euler step takes from any Bernstein coefficient's weight in the cell's mean.

    That share is dt [<B, max(u.n, 0)> - (B, div u)] / (B, 1). Up to one, the new mean is a convex combination of
    this cell's coefficients and the values that flow in (the argument of Zhang and Shu, 2010).
    """
    lagrange = (*[equispaced(2)] * cell.up, equispaced(3))
    fluxes = wind.fluxes()
    divergence: Any = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(fluxes))
    loss = -integrate(divergence, cell.rho, lagrange)
    for axis, side in itertools.product(cell.axes, (0, 1)):
        rule = face_rule(cell, axis, side)
        loss = loss + integrate(maximum(fluxes[axis].at(rule) * (2 * side - 1), 0.0), rule, lagrange)
    bernstein = np.array([[1.0, 0.25, 0.0], [0.0, 0.5, 0.0], [0.0, 0.25, 1.0]])
    largest = maximum.reduce(contract(loss, {cell.up: bernstein}).ravel())
    cell.report_max(largest * math.prod(map(len, lagrange)) * (dt * maximum.reduce(np.ravel(cell.inverse_volume))))
