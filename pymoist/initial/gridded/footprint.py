"""Interpolation along a source's levels, from the part of it that lies round this rank's columns."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.initial.gridded.source import Source
from pymoist.spaces import Domain
from pymoist.weather.grids import Axis, Grid
from pymoist.weather.stencil import Stencil

Reader = Callable[[str], Array]  # gives a variable by name
Formula = Callable[[Reader], Array]
SLAB = 4  # levels are read so many at a time


def _axis(source: Source, name: str, domain: Domain) -> tuple[Axis, float]:
    """One horizontal axis of a source, which must cover the mesh; and the model's spacing along it."""
    mesh, direction = domain.mesh, 2 - source.axes.index(name)
    if source.dataset.sizes.get(name, 1) == 1 or direction >= mesh.dim - 1:
        return Axis([0.0]), 0.0
    given, count = source.line(name), mesh.shape[0 if name == "lat" else direction] * (domain.degree + 1)
    low, high = {"lon": (0.0, 360.0), "lat": (-90.0, 90.0)}.get(name, (0.0, mesh.lengths[direction]))
    spacing = (90 if name in ("lon", "lat") else high) / count
    if name == "lon":
        axis = Axis.of_longitudes(given)
        covers = bool(axis.period)
    elif name == "lat":
        axis = Axis(given)
        axis.poles = True, True
        covers = all(0 <= gap <= 1.01 * axis.step for gap in (given.min() - low, high - given.max()))
    else:
        axis = Axis(given, 0.0 if mesh.bounded[direction] else high)
        line = axis.points
        covers = 2 * line[0] - line[1] <= low + spacing / 2 and 2 * line[-1] - line[-2] >= high - spacing / 2
    if not covers:
        raise InputError(
            f"the start spans {name} = {given.min():g} to {given.max():g}, but the mesh spans {low:g} to {high:g}"
            + "; a Snapshot needs to_xarray(gather=True)" * (domain.comm.size > 1)
        )
    return axis, spacing


class Footprint:
    """Gives a source's levels in the columns of this rank's output points, as (level, column)."""

    def __init__(self, source: Source, domain: Domain) -> None:
        self._source, shape = source, domain.surface.local_shape
        x, *rest, _ = (np.broadcast_to(at[0], shape).ravel() for at in domain.samples.coordinates())
        (rows, height), (columns, width) = (_axis(source, name, domain) for name in source.axes[1:])
        self._stencil = Stencil(Grid(columns, rows), x, rest[0] if rest else 0 * x, (width, height))
        self._rows = np.unique(rows.stored[self._stencil.cells.rows], return_inverse=True)
        self._columns = np.unique(columns.stored[self._stencil.cells.columns], return_inverse=True)

    def __call__(self, formula: Formula, wind: bool = False) -> Array:
        """One level if the formula's variables have none. A `wind`, east or north, changes sign over a pole."""
        (rows, j), (columns, i) = self._rows, self._columns
        count, levels = self._source.sizes[0], []
        for first in range(0, count, SLAB):
            read = cache(partial(self._source.read, levels=slice(first, first + SLAB), rows=rows, columns=columns))
            slab = formula(read)
            levels += [self._stencil(np.broadcast_to(level, (len(rows), len(columns)))[j, i], wind) for level in slab]
            if len(slab) < min(SLAB, count - first):
                break
        return np.array(levels)
