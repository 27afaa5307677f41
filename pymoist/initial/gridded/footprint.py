"""Interpolation along a source's levels, from the part of it that lies round this rank's columns."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.initial.gridded.source import Source
from pymoist.spaces import Domain
from pymoist.weather.cubic import WIDTH, Cubic

Reader = Callable[[str], Array]  # gives a variable by name
Formula = Callable[[Reader], Array]
SLAB = 4  # levels are read so many at a time


class Line:
    """One horizontal axis of a source. Points that are much closer than the model's are averaged in groups.

    Attributes:
        positions: of the groups, rising, and continued across a periodic side or over the poles.
        groups: the group at each position.
        over_pole: whether it is reached over a pole, and so lies at the opposite longitude.
    """

    def __init__(self, source: Source, axis: str, domain: Domain) -> None:
        mesh, direction = domain.mesh, 2 - source.axes.index(axis)
        self.positions, self.groups, self.over_pole = np.zeros(1), np.zeros(1, int), np.zeros(1, bool)
        self._order, self._edges = np.zeros(1, int), np.arange(2)
        if source.dataset.sizes.get(axis, 1) == 1 or direction >= mesh.dim - 1:
            return
        given, count = source.line(axis), mesh.shape[0 if axis == "lat" else direction] * (domain.degree + 1)
        low, high = {"lon": (0.0, 360.0), "lat": (-90.0, 90.0)}.get(axis, (0.0, mesh.lengths[direction]))
        spacing = (90 if axis in ("lon", "lat") else high) / count
        line, self._order = np.unique(given % 360 if axis == "lon" else given, return_index=True)
        step = np.median(np.diff(line)) if axis == "lon" else np.diff(line).max()
        if axis == "lon":
            covers = np.diff(line, append=line[0] + 360).max() < 1.5 * step
        else:
            covers = 2 * line[0] - line[1] <= low + spacing / 2 and 2 * line[-1] - line[-2] >= high - spacing / 2
        if axis == "lat":
            covers = max(line[0] - low, high - line[-1]) <= 1.01 * step and line[0] >= -90 and line[-1] <= 90
        if not covers:
            raise InputError(
                f"the start spans {axis} = {given.min():g} to {given.max():g}, but the mesh spans {low:g} to {high:g}"
                + "; a Snapshot needs to_xarray(gather=True)" * (domain.comm.size > 1)
            )
        parts = max(min(len(line), WIDTH), len(line) // max(1, int(spacing / step + 0.01)))
        self._edges = np.arange(parts + 1) * len(line) // parts
        centres, numbers = np.add.reduceat(line, self._edges[:-1]) / np.diff(self._edges), np.arange(parts)
        self.positions, self.groups = centres, numbers
        gap = line[0] + (high - low) - line[-1]
        if axis == "lat":
            inner = numbers[np.abs(centres) < 90 - 1e-6][::-1]
            self.positions = np.concatenate([-180 - centres[inner], centres, 180 - centres[inner]])
            self.groups = np.concatenate([inner, numbers, inner])
        elif not mesh.bounded[direction] and 0.01 * step < gap < 1.5 * step:
            self.positions, self.groups = np.add.outer([-high, 0, high], centres).ravel(), np.tile(numbers, 3)
        self.over_pole = (np.abs(self.positions) > 90) & (axis == "lat")

    def part(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Callable[[Array, int], Array]]:
        """For some of the positions: their places among the groups that they need, the source's numbers to read for
        those, and what turns an axis of the values that were read into those groups.
        """
        needed, places = np.unique(self.groups[points], return_inverse=True)
        sizes = np.diff(self._edges)[needed]
        members = np.concatenate([self._order[self._edges[group] : self._edges[group + 1]] for group in needed])
        numbers, arranged = np.unique(members, return_inverse=True)

        def average(values: Array, axis: int) -> Array:
            values = np.moveaxis(values, axis, -1)
            values = np.broadcast_to(values, (*values.shape[:-1], len(numbers)))[..., arranged]
            return np.moveaxis(np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-1) / sizes, -1, axis)

        return places.reshape(points.shape), numbers, average


class Footprint:
    """Gives a source's levels in the columns of this rank's output points, as (level, column)."""

    def __init__(self, source: Source, domain: Domain) -> None:
        self._source, shape = source, domain.surface.local_shape
        x, *rest, _ = (np.broadcast_to(at[0], shape).ravel() for at in domain.samples.coordinates())
        rows, columns = (Line(source, axis, domain) for axis in source.axes[1:])
        self._along_y = Cubic(rows.positions, rest[0] if rest else 0 * x)
        over_pole = rows.over_pole[self._along_y.points]
        self._signs = np.where(over_pole, -1.0, 1.0)
        self._along_x = Cubic(columns.positions[:, None], np.where(over_pole, (x + 180) % 360, x))
        self._rows, self._columns = rows.part(self._along_y.points), columns.part(self._along_x.points)

    def __call__(self, formula: Formula, wind: bool = False) -> Array:
        """One level if the formula's variables have none. A `wind`, east or north, changes sign over a pole."""
        (j, rows, average_rows), (i, columns, average_columns) = self._rows, self._columns
        count, levels = self._source.sizes[0], []
        for first in range(0, count, SLAB):
            read = cache(partial(self._source.read, levels=slice(first, first + SLAB), rows=rows, columns=columns))
            slab = average_columns(average_rows(formula(read), 1), 2)
            for level in slab:
                on_rows = self._along_x.combine(level[j, i])
                levels.append(self._along_y.combine(on_rows * self._signs if wind else on_rows))
            if len(slab) < min(SLAB, count - first):
                break
        return np.array(levels)
