"""This rank's output points, or the faces between them, with margins all round: what `kernels/trajectories` reads.

The margins hold other ranks' values, or those from across a periodic side. Beyond a wall or an open side they continue
the last two values in a straight line, as beyond the floor and the lid. Beyond an edge of the cube they continue
the last three in a parabola, which makes interpolation as accurate there as within a panel. It is so of second order
everywhere, needs no other panel's axes, and gives the same on any ranks.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pymoist.kernels import trajectories
from pymoist.mesh.chart import PANEL, Chart, X, Y, Z
from pymoist.mesh.partition import owners
from pymoist.spaces import Domain

BEFORE, AFTER = 1, 2  # the margins' widths. A last face is in the second
EVEN = 1e-12  # layers that differ by a smaller share are equally deep
BINS = 1024  # about so many parts of the height each know their half of a layer


class Lattice:
    """Values are indexed (row, x, z). The rows are those of each panel in turn; a slice has one, without margins.

    Attributes:
        columns: this rank's points along x.
        rows: for each of its panels, its points along y, and the row of the values at which their margin begins.
        levels: the faces along z, over ground at sea level.
        patches: the kernels.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.chart = domain, Chart(domain.mesh, domain.degree + 1)
        *across, along = (range(part.start, part.stop) for part in domain.surface.window)
        stacked, side = (across or [range(1)])[0], self.chart.counts[1]
        self._margins = (BEFORE, AFTER) if across else (0, 0)
        self.columns, self.rows, count = along, {}, 0
        for panel in range(stacked.start // side, stacked[-1] // side + 1):
            own = range(max(stacked.start - panel * side, 0), min(stacked.stop - panel * side, side))
            self.rows[panel], count = (own, count), count + len(own) + sum(self._margins)
        edges = domain.mesh.levels
        self.levels = np.interp(
            np.arange(domain.layers * self.chart.parts + 1) / self.chart.parts, range(len(edges)), edges
        )
        self.shape = count, BEFORE + len(along) + AFTER, len(self.levels) + 1
        centres = (self.levels[:-1] + self.levels[1:]) / 2
        self._heights = np.concatenate([-centres[:1], centres, 2 * self.levels[-1] - centres[-1:]])
        ends, walls, even = self.chart.ends, self.chart.walls, np.ptp(np.diff(edges)) < EVEN * edges[1]
        self.patches = trajectories.Patches(self.shape, along, ends, walls, self._panels(), *self._halves(), even)

    def _panels(self) -> np.ndarray:
        table, (_, width, depth) = np.zeros((max(self.rows) + 1, 4)), self.shape
        for panel, (own, first) in self.rows.items():
            table[panel, :3] = own.start, own.stop, ((first - own.start) * width - self.columns.start) * depth
        return table

    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's tables of the layers' halves, and of the bins by which it finds them."""
        levels, heights, count = self.levels, self._heights, 2 * (len(self.levels) - 1)
        face, centre = np.arange(count) // 2, np.arange(1, count + 1) // 2
        tops, depths = np.maximum(levels[centre], heights[face + 1]), np.diff(levels)[face]
        columns = tops, depths, face, levels[face], 1 / depths, centre, heights[centre], 1 / np.diff(heights)[centre]
        bins = np.searchsorted(tops, np.linspace(0, levels[-1], count * -(-BINS // count) + 1), side="right")
        return np.column_stack(columns), np.append(bins, count).clip(0, count - 1).astype(float)

    def interiors(self, values: np.ndarray, axis: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """For each panel, its part of this rank's rows of output points, and the view of the values that holds those.

        With an axis the values are on the faces across it, and the view has the last face too.
        """
        start, heights = 0, slice(0, -1) if axis == Z else slice(1, -1)
        for own, first in self.rows.values():
            first += self._margins[0]
            rows, along = slice(first, first + len(own) + (axis == Y)), slice(BEFORE, -AFTER + (axis == X))
            yield slice(start, start := start + len(own)), values[rows, along, heights]

    def complete(self, values: np.ndarray, axis: int | None = None) -> None:
        """Collective: fill the margins of values whose `interiors` are set."""
        if axis != Z:
            heights, single = self._heights, len(self._heights) == 3
            for end, near, far in ((0, 1, 2), (-1, -2, -3)):
                share = 0 if single else (heights[end] - heights[near]) / (heights[near] - heights[far])
                values[..., end] = values[..., near] + share * (values[..., near] - values[..., far])
        self._fillers[None if axis == Z else axis].fill(values.reshape(-1, self.shape[-1]))

    def of_samples(self, samples: np.ndarray) -> np.ndarray:
        """Collective: the values of a variable ([z,] [y,] x), which the next call overwrites."""
        rows = sum(len(own) for own, _ in self.rows.values())
        by_column = samples.reshape(-1, rows, len(self.columns)).transpose(1, 2, 0)
        for part, interior in self.interiors(self._centres):
            interior[...] = by_column[part]
        self.complete(self._centres)
        return self._centres

    def owners(self, x: np.ndarray, y: np.ndarray, panel: np.ndarray) -> np.ndarray:
        """The ranks that own the points in which these places lie. A last face goes with the point before it."""
        (across, along), parts = self.chart.counts, self.chart.parts
        x, y = np.minimum(x, across - 1).astype(int), (np.minimum(y, along - 1) + panel * along).astype(int)
        return owners([(*each, range(1))[:2] for each in self.domain.base.rectangles], x // parts, y // parts)

    def line_numbers(self, points: np.ndarray) -> np.ndarray:
        """Which of the values' vertical lines hold these points of this rank's."""
        shifts = np.zeros(max(self.rows) + 1, int)
        shifts[list(self.rows)] = [first + self._margins[0] - own.start for own, first in self.rows.values()]
        x, y, panel = (points[:, axis].astype(int) for axis in (X, Y, PANEL))
        return np.asarray((y + shifts[panel]) * self.shape[1] + x - self.columns.start + BEFORE)

    def places(self) -> np.ndarray:
        """For each of those lines, margins included, its x, y, 0 and panel."""
        before, after = self._margins
        rows = [
            (y, panel) for panel, (own, _) in self.rows.items() for y in range(own.start - before, own.stop + after)
        ]
        (y, panel), x = np.array(rows).T[..., None], np.arange(self.columns.start - BEFORE, self.columns.stop + AFTER)
        return np.stack(np.broadcast_arrays(x, y, 0, panel), axis=-1).reshape(-1, 4)

    @cached_property
    def _centres(self) -> np.ndarray:
        return np.zeros(self.shape)

    @cached_property
    def _fillers(self) -> dict[int | None, "Margins"]:
        return {axis: Margins(self, axis) for axis in (None, X, Y)[: self.domain.dim]}


class Margins:
    """Each line of a margin as a weighted sum of lines that some rank owns. All is collective."""

    def __init__(self, lattice: Lattice, staggered: int | None) -> None:
        chart, places = lattice.chart, lattice.places()
        self._comm = comm = lattice.domain.comm
        (x, x_weights), (y, y_weights) = (_sources(chart, places[:, axis], axis, axis == staggered) for axis in (X, Y))
        real = (x[:, 0] == places[:, X]) & (y[:, 0] == places[:, Y])
        self._lines = lines = np.flatnonzero(~real | (lattice.owners(x[:, 0], y[:, 0], places[:, PANEL]) != comm.rank))
        weights = x_weights[lines, :, None] * y_weights[lines, None]
        x, y, panel = (
            np.broadcast_to(each[lines], weights.shape)[weights != 0]
            for each in (x[:, :, None], y[:, None], places[:, PANEL, None, None])
        )
        sources = np.column_stack([lattice.owners(x, y, panel), x, y, 0 * x, panel])
        wanted, index = np.unique(sources, axis=0, return_inverse=True)
        starts = np.append(0, np.count_nonzero(weights, axis=(1, 2)).cumsum())
        self._matrix = sparse.csr_array((weights[weights != 0], index.ravel(), starts), (len(lines), len(wanted)))
        asked = comm.alltoall(np.split(wanted[:, 1:], np.searchsorted(wanted[:, 0], np.arange(1, comm.size))))
        self._sent = lattice.line_numbers(np.concatenate(asked))
        self._counts = np.array([len(each) for each in asked]), np.bincount(wanted[:, 0], minlength=comm.size)

    def fill(self, lines: np.ndarray) -> None:
        sent, received = (counts * lines.shape[1] for counts in self._counts)
        incoming = np.empty((self._matrix.shape[1], lines.shape[1]))
        self._comm.Alltoallv([lines[self._sent], sent], [incoming, received])
        lines[self._lines] = self._matrix @ incoming


def _sources(chart: Chart, numbers: np.ndarray, axis: int, faces: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each of these points or faces along an axis, the real ones that give it, the nearest first, and weights."""
    count = chart.counts[axis]
    if chart.periodic[axis]:
        return numbers[:, None] % count, np.ones((len(numbers), 1))
    near = numbers.clip(0, count - 1 + faces)
    beyond, inwards = (numbers - near)[:, None], np.arange(min(3 if chart.mesh.spherical else 2, count + faces))
    lagrange = [np.prod((abs(beyond) + (rest := np.delete(inwards, i))) / (rest - i), axis=1) for i in inwards]
    return near[:, None] - np.sign(beyond) * inwards, np.column_stack(lagrange)
