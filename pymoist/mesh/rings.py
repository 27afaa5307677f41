"""A rank's columns on the cubed sphere: a patch of each panel that its rectangle crosses, with rings of ghosts.

The rings continue their patch's axes, so beyond an edge of the cube a ghost is a turned copy, even of a column of the
same rank. Only three panels meet at a corner of the cube, so the block of ghosts beyond both edges covers no cells.
Each of its rows repeats the nearest real ghost along x, and components along y repeat the nearest along y. A face in
the block repeats the one between that ghost and the block. So every real ghost finds its faces where it would on a
plane, and what a block holds does not depend on the ranks.

A line of real ghosts does go on past a corner, into the third panel. Where the cells that it finds there lie further
from the patch than the block does, the block's ring has *spare* ghosts for them, which have no neighbours.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymoist.mesh import cube
from pymoist.mesh.partition import Rectangle


class Origin(NamedTuple):
    """Where ghosts' values are stored: cell numbers, points of the unit square, and a flux's axis and sign."""

    position: np.ndarray
    point: np.ndarray
    axis: np.ndarray
    sign: np.ndarray


class Rings:
    """The owned columns, x varying fastest, and then the patches' ghosts, ring by ring.

    Attributes:
        patches: the owned columns of each patch, as (row, x).
        grids: the same with its rings.
        lines: (axis, row, x) for each patch: its grid, with the corner blocks as lines along that axis find them.
        places: each column's panel, and its x and y in that panel's axes.
        around: `BaseMesh.neighbours`, through all rings.
        position, turns, ring: as in `BaseMesh`.
    """

    def __init__(self, n: int, rectangle: Rectangle, depth: int) -> None:
        along, rows = rectangle
        self.n, self.owned = n, len(along) * len(rows)
        panels = range(rows.start // n, (rows.stop - 1) // n + 1)
        cuts = [panel * n - rows.start for panel in panels[1:]]
        self.patches = np.split(np.arange(self.owned).reshape(len(rows), -1), cuts)
        grids, size = list(self.patches), self.owned
        self.ring, spare = np.zeros(size, dtype=int), {}
        corners = [np.array([along.start, max(rows.start - panel * n, 0)]) for panel in panels]
        self.lines = [np.stack([grid, grid]) for grid in grids]
        for ring in range(1, depth + 1):
            grids = [np.pad(grid, 1, constant_values=-1) for grid in grids]
            self.lines = [np.pad(lines, ((0, 0), (1, 1), (1, 1))) for lines in self.lines]
            for panel, corner, grid, lines in zip(panels, corners, grids, self.lines, strict=True):
                new = grid < 0
                grid[new] = lines[:, new] = np.arange(size, size := size + new.sum())
                for axis, at, found in self._past_corners(np.argwhere(new)[:, ::-1] + corner - ring):
                    (x, y), (i, j) = found - corner + ring, at - corner + ring
                    if 0 <= y < len(grid) and 0 <= x < len(grid.T):
                        lines[axis, j, i] = grid[y, x]
                    else:
                        lines[axis, j, i], spare[size], size = size, (panel, *found), size + 1
            self.ring = np.pad(self.ring, (0, size - len(self.ring)), constant_values=ring)
        self.grids, self.places, self.around = (
            grids,
            np.empty((size, 3), dtype=int),
            np.empty((size, 9), dtype=np.int32),
        )
        for row, place in spare.items():
            self.places[row], self.around[row] = place, row
        for panel, corner, grid in zip(panels, corners, grids, strict=True):
            around = np.lib.stride_tricks.sliding_window_view(np.pad(grid, 1, constant_values=-1), (3, 3))
            self.around[grid] = np.where(around < 0, grid[..., None, None], around).reshape(*grid.shape, 9)
            y, x = np.indices(grid.shape) - depth
            self.places[grid] = np.stack([np.full_like(x, panel), corner[0] + x, corner[1] + y], axis=-1)
        self.position, self.turns = cube.cell_at(n, self.places[:, 0], *self._off_corners(self.places[:, 1:], 0).T)

    def _past_corners(self, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each of these cells that lies in a corner block, and each axis: the real ghost that its line finds."""
        inside = np.clip(cells, 0, self.n - 1)
        for cell, corner in zip(*(each[(cells != inside).all(axis=1)] for each in (cells, inside)), strict=True):
            sign, (i, j) = np.sign(cell - corner), np.abs(cell - corner)
            yield 0, cell, corner + sign * (j, 1 - i)
            yield 1, cell, corner + sign * (1 - j, i)

    def _off_corners(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """Move the ghosts of the corner blocks along an axis, to the nearest real cell."""
        inside = np.clip(cells, 0, self.n - 1)
        return np.where((inside != cells).all(axis=1, keepdims=True) & (np.arange(2) == axis), inside, cells)

    def origin(self, point: tuple[float, float], axis: int = 0, places: np.ndarray | None = None) -> Origin:
        """For each ghost, the origin of a value at a point of its unit square, or of a flux there along an axis.

        A point at 0 along that axis is on the low face, which may be the high face of the cell that the ghost repeats.
        Other `places` than the ghosts' may be given.
        """
        places = self.places[self.owned :] if places is None else places
        panels, cells = places[:, 0], places[:, 1:]
        real, direction = self._off_corners(cells, axis), np.tile(np.eye(2)[axis], (len(cells), 1))
        points = np.where((real < cells) & (np.array(point) == 0), 1.0, point)
        for _ in range(2):  # to the cell, and on to the one that stores the face
            position, turns = cube.cell_at(self.n, panels, *real.T)
            points, tips = (np.stack(cube.turned(turns, *each.T), axis=1) for each in (points, points + direction))
            direction, high = tips - points, points == 1
            panels, real, points = position[:, 1] // self.n, position % self.n + high, points - high
        return Origin(position, points, np.abs(direction).argmax(axis=1), np.rint(direction.sum(axis=1)).astype(int))
