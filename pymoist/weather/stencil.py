"""Interpolation along a source's levels, from only those of its points that lie round the places asked for."""

from collections.abc import Callable

import numpy as np

from pymoist.weather.cubic import WIDTH, Array, Cubic
from pymoist.weather.grids import Axis, Grid, LonLat

Window = Callable[[slice, slice], np.ndarray]  # gives some rows and columns of one level, as its file numbers them
BLOCK = 4096  # places are taken so many at a time, to stay in the processor's cache
WIDEST = 3.0  # towards the poles, a mean takes in at most so many times more longitudes


class Cells:
    """Some of a grid's points, by their rows and columns along its rising axes."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self.rows, self.columns = rows, columns
        self._plans: dict[Grid, list[tuple[slice, slice, np.ndarray, np.ndarray]]] = {}

    @classmethod
    def all_of(cls, grid: Grid) -> "Cells":
        return cls(*np.indices((len(grid.y), len(grid.x))).reshape(2, -1))

    def __len__(self) -> int:
        return len(self.rows)

    def read(self, grid: Grid, window: Window) -> Array:
        """Their values on one level of a file with this grid."""
        if grid not in self._plans:
            self._plans[grid] = self._plan(grid.y.stored[self.rows], grid.x.stored[self.columns])
        values = np.empty(len(self))
        for rows, columns, which, where in self._plans[grid]:
            values[which] = window(rows, columns).ravel()[where]
        return values

    @staticmethod
    def _plan(rows: np.ndarray, columns: np.ndarray) -> list[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """Rectangles that hold them all: the slices of each, which of the points it holds, and where."""
        plan = []
        for down in runs(rows):
            band = np.flatnonzero((rows >= down.start) & (rows < down.stop))
            for along in runs(columns[band]):
                which = band[(columns[band] >= along.start) & (columns[band] < along.stop)]
                where = (rows[which] - down.start) * (along.stop - along.start) + columns[which] - along.start
                plan.append((down, along, which, where))
        return plan


def runs(numbers: np.ndarray) -> list[slice]:
    """The unbroken stretches among some whole numbers."""
    steps = np.flatnonzero(np.diff(np.bincount(numbers) > 0, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in steps.reshape(-1, 2)]


class Line:
    """An axis whose points are taken in groups, if two or more of them fit in `width`.

    Attributes:
        edges: the first point of each group, and the end of the last.
        positions: of the groups, rising, and continued across a periodic side or over the poles.
        groups: the group at each position.
        over_pole: whether it is reached over a pole, and so lies at the opposite longitude.
    """

    def __init__(self, axis: Axis, width: float) -> None:
        count = len(axis)
        parts = max(min(count, WIDTH), count // max(1, int(width / axis.step + 0.01)))
        self.edges = np.arange(parts + 1) * count // parts
        centres, numbers = np.add.reduceat(axis.points, self.edges[:-1]) / np.diff(self.edges), np.arange(parts)
        if axis.period:
            self.positions, self.groups = (
                np.add.outer([-axis.period, 0, axis.period], centres).ravel(),
                np.tile(numbers, 3),
            )
        else:
            south, north = (numbers[(np.abs(centres) < 90 - 1e-4) & pole][::-1] for pole in axis.poles)
            self.positions = np.concatenate([-180 - centres[south], centres, 180 - centres[north]])
            self.groups = np.concatenate([south, numbers, north])
        self.centres, self.over_pole = centres, (np.abs(self.positions) > 90 + 1e-4) & any(axis.poles)


class Stencil:
    """Bicubic interpolation to some places. No place's value depends on which others there are.

    Args:
        grid: the source's.
        x, y: the places, in the grid's own coordinates.
        widths: the model's spacing along each, in the same units. Points that are closer by half are first averaged.

    Attributes:
        cells: the points whose values it needs.
    """

    def __init__(self, grid: Grid, x: Array, y: Array, widths: tuple[float, float]) -> None:
        columns, rows = Line(grid.x, widths[0]), Line(grid.y, widths[1])
        self._count, self._blocks, nodes = len(x), [], []
        for block in (slice(first, first + BLOCK) for first in range(0, len(x), BLOCK)):
            along_y, at, signs = Cubic(rows.positions, y[block]), x[None, block], None
            if (over_pole := rows.over_pole[along_y.points]).any():
                at, signs = np.where(over_pole, (at + 180) % 360, at), np.where(over_pole, -1.0, 1.0)
            along_x = Cubic(columns.positions[:, None], at)
            nodes.append(rows.groups[along_y.points] * len(columns.centres) + columns.groups[along_x.points])
            self._blocks.append((block, along_x, along_y, signs))
        needed, self._nodes = _renumbered(nodes, len(rows.centres) * len(columns.centres))
        j, i = np.divmod(needed, len(columns.centres))
        self.cells = Cells(j, i)
        self._means: tuple[np.ndarray, ...] = ()
        if len(needed) and len(rows.centres) * len(columns.centres) < len(grid.y) * len(grid.x):
            self._average(grid, rows, columns, j, i)

    def __len__(self) -> int:
        return self._count

    def _average(self, grid: Grid, rows: Line, columns: Line, j: np.ndarray, i: np.ndarray) -> None:
        """Find the members of the groups (j, i). On a globe these overlap where the meridians draw together."""
        south, west = rows.edges[j], columns.edges[i]
        height, width = rows.edges[j + 1] - south, columns.edges[i + 1] - west
        if isinstance(grid, LonLat) and grid.x.period and len(columns.centres) < len(grid.x):
            # Beyond 10 degrees, east and north would turn too much within a mean of the wind.
            widest = np.clip(10 / (width * grid.x.step), 1, WIDEST)
            more = (width * (np.minimum(1 / np.cos(np.radians(rows.centres))[j], widest).clip(1) - 1) / 2).astype(int)
            west, width = west - more, width + 2 * more
        sizes = height * width
        starts = np.cumsum(sizes) - sizes
        down, along = np.divmod(np.arange(sizes.sum()) - np.repeat(starts, sizes), np.repeat(width, sizes))
        members = (np.repeat(south, sizes) + down) * len(grid.x) + (np.repeat(west, sizes) + along) % len(grid.x)
        needed, (members,) = _renumbered([members], len(grid.y) * len(grid.x))
        self.cells, self._means = Cells(*np.divmod(needed, len(grid.x))), (members, starts, sizes)

    def __call__(self, values: Array, wind: bool = False) -> Array:
        """From one level's values at the `cells`. A `wind`, east or north, changes sign over a pole."""
        if self._means:
            members, starts, sizes = self._means
            values = np.add.reduceat(values[members], starts) / sizes
        result = np.empty(self._count)
        for (block, along_x, along_y, signs), nodes in zip(self._blocks, self._nodes, strict=True):
            on_rows = along_x.combine(values.take(nodes))
            result[block] = along_y.combine(on_rows * signs if wind and signs is not None else on_rows)
        return result


def _renumbered(parts: list[np.ndarray], count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Which of the numbers below `count` occur in some arrays, and those arrays as places among them."""
    occurs = np.zeros(count, bool)
    for part in parts:
        occurs[part] = True
    places = np.cumsum(occurs) - 1
    return np.flatnonzero(occurs), [places[part] for part in parts]
