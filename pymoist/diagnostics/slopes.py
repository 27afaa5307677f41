"""Derivatives at the output points, of second order, on any mesh.

Along a level the points form a lattice. A point's derivatives are those of the quadratic that fits its four neighbours
and the mixed difference of the diagonal ones, at their true distances. In a box that is the centred difference, and at
degree 0 the curl is then the circulation round the cell's corners. On the sphere the fit allows for the bend of the
lattice at the cube's edges.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from pymoist.spaces import Domain

ROUND_OFF = 1e-12  # of a weight, over the largest of its point
ALL = slice(None)


def _lattice(domain: Domain, steps: np.ndarray) -> np.ndarray:
    """(point, step): the points so many steps from each owned one. Steps stop at a wall or an open side.

    Points are numbered as they are stored, by column and then by line.
    """
    base, mesh, parts, axes = domain.base, domain.mesh, domain.degree + 1, np.arange(domain.dim - 1)
    column, *line = np.indices((domain.owned, *[parts] * len(axes))).reshape(domain.dim, -1, 1)
    here = base.position[column] * parts + np.stack(line, axis=-1)
    there = np.where(mesh.bounded, np.clip(here + steps, 0, np.array(mesh.shape[:-1]) * parts - 1), here + steps)
    beside = base.neighbours[column, 4 + (there // parts - here // parts) @ 3**axes]
    return np.asarray(beside * parts ** len(axes) + there % parts @ parts ** axes[::-1])


def _weights(steps: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(axis, point, step): the weights of the first derivatives, from the metres (point, step, axis) to each step."""
    reach, axes = np.count_nonzero(steps, axis=1), range(steps.shape[1])
    differences = np.eye(len(steps))[reach == 1] - (reach == 0)
    if len(axes) == 2:
        differences = np.vstack([differences, steps.prod(axis=1)])
    scale = np.abs(distances).max(axis=1, keepdims=True)
    linear = list(np.moveaxis(distances / scale, -1, 0))
    powers = np.stack([*linear, *(a * b for a, b in combinations_with_replacement(linear, 2))], axis=-1)
    weights = np.linalg.inv(differences @ powers)[:, : len(axes)] @ differences
    weights[np.abs(weights) < ROUND_OFF * np.abs(weights).max(axis=-1, keepdims=True)] = 0
    return np.asarray((weights / scale.swapaxes(1, 2)).swapaxes(0, 1))


class Slopes:
    """Takes and gives (z, [y,] x) arrays. All but `upward` are collective.

    Horizontal components are along x [and y], or to the east and to the north. Arrays may hold only some `levels`; the
    first and last of those then take one-sided differences along z.
    """

    def __init__(self, domain: Domain) -> None:
        samples, geometry, mesh = domain.samples, domain.geometry, domain.mesh
        self._domain, self._levels = domain, domain.sample_coordinates[-1]
        steps = np.array(list(product((-1, 0, 1), repeat=domain.dim - 1)))
        near = _lattice(domain, steps)
        own, count = near[:, len(steps) // 2], domain.base.size * domain.surface.planes
        distances = geometry.distances(samples.across, own, near, steps / (domain.degree + 1))
        self._matrices = []
        for weights in _weights(steps, distances):
            starts = np.append(0, np.count_nonzero(weights, axis=1).cumsum())
            entries = weights[weights != 0], near[weights != 0], starts
            self._matrices.append(sparse.csr_array(entries, (len(own), count)))
        self._sides = {}  # for each bounded axis: the points at its ends, and the next ones inwards
        for axis in np.flatnonzero(mesh.bounded):
            low, high = _lattice(domain, np.outer([-1, 1], np.eye(domain.dim - 1, dtype=int)[axis])).T
            ends = np.flatnonzero((low == own) | (high == own))
            self._sides[axis] = ends, (low + high - own)[ends]

        frames = np.linalg.solve(geometry.compass_tangents(samples.across), geometry.tangents(samples.across))
        self._frames = [list(map(samples.spread, each)) for each in np.moveaxis(frames, (-1, -2), (0, 1))]
        ground = samples.spread(geometry.ground(samples.across))
        following = np.interp(self._levels, mesh.levels, mesh.following).reshape(-1, *[1] * (domain.dim - 1))
        self._following, self._ground, self._flattening = following, ground, self._by_level(following)
        self._ground_slopes = self._along_levels(ground, range(domain.dim - 1))
        self._sloping = any(slope.any() for slope in self._ground_slopes)

    def _by_level(self, values: np.ndarray, levels: slice = ALL) -> np.ndarray:
        """The derivative by the height that a level has over ground at sea level."""
        if len(values) == 1:
            return np.zeros_like(values)
        return np.asarray(np.gradient(values, self._levels[levels], axis=0, edge_order=2 if len(values) > 2 else 1))

    def upward(self, values: np.ndarray, levels: slice = ALL) -> np.ndarray:
        """d/dz."""
        return np.asarray(self._by_level(values, levels) / (1 + self._flattening[levels] * self._ground))

    def _along_levels(self, values: np.ndarray, axes: Iterable[int]) -> list[np.ndarray]:
        domain, surface, found = self._domain, self._domain.surface, []
        field, slope = np.zeros((2, domain.base.size, surface.planes, len(values)))
        surface.by_cell(field)[...] = values.reshape(surface.by_cell(field).shape)
        domain.exchange(field)
        given, rows = (each.reshape(-1, len(values)) for each in (field, slope))
        for axis in axes:
            matrix = self._matrices[axis]
            rows[: matrix.shape[0]] = matrix @ given
            if axis in self._sides:
                # An end has half its one-sided difference, which is the slope midway to the next point. Extrapolate.
                (ends, inwards), points = self._sides[axis], domain.samples.shape[-1 - axis]
                domain.exchange(slope)
                rows[ends] = (4 if points > 2 else 3) * rows[ends] - rows[inwards]
            found.append(surface.by_cell(slope).copy().reshape(values.shape))
        return found

    def horizontal(self, values: np.ndarray, levels: slice = ALL, axes: Sequence[int] = ()) -> list[np.ndarray]:
        """The gradient at constant height, or its components along some axes. A field linear in height has none."""
        axes = axes or range(len(self._matrices))
        found = self._along_levels(values, axes)
        if self._sloping:
            climbing = self._following[levels] * self.upward(values, levels)
            for component, axis in zip(found, axes, strict=True):
                component -= self._ground_slopes[axis] * climbing
        return found

    def curl(self, u: np.ndarray, v: np.ndarray, levels: slice = ALL) -> np.ndarray:
        """The vertical component, at constant height. It goes by Cartesian components, which are smooth at a pole."""
        if not self._domain.mesh.spherical:
            return np.asarray(self.horizontal(v, levels, [0])[0] - self.horizontal(u, levels, [1])[0])
        total = np.zeros_like(u)
        for east, north in self._frames:
            to_east, to_north = self.horizontal(east * u + north * v, levels)
            total += north * to_east - east * to_north
        return total
