"""A rank's columns on the cubed sphere: a patch of each panel that its rectangle crosses, with rings of ghosts.

The rings continue their patch's axes, so beyond an edge of the cube a ghost is a turned copy, even of a column of the
same rank. Only three panels meet at a corner of the cube, so the block of ghosts beyond both edges covers no cells.
Each of its rows repeats the nearest real ghost along x, and components along y repeat the nearest along y. A face in
the block repeats the one between that ghost and the block. So every real ghost finds its faces where it would on a
plane, and what a block holds does not depend on the ranks.
"""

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
        self.ring = np.zeros(size, dtype=int)
        for ring in range(1, depth + 1):
            grids = [np.pad(grid, 1, constant_values=-1) for grid in grids]
            for grid in grids:
                new = grid < 0
                grid[new] = np.arange(size, size := size + new.sum())
            self.ring = np.pad(self.ring, (0, size - len(self.ring)), constant_values=ring)
        self._places, self.around = np.empty((size, 3), dtype=int), np.empty((size, 9), dtype=np.int32)
        for panel, grid in zip(panels, grids, strict=True):
            around = np.lib.stride_tricks.sliding_window_view(np.pad(grid, 1, constant_values=-1), (3, 3))
            self.around[grid] = np.where(around < 0, grid[..., None, None], around).reshape(*grid.shape, 9)
            y, x = np.indices(grid.shape) - depth
            place = np.full_like(x, panel), along.start + x, max(rows.start - panel * n, 0) + y
            self._places[grid] = np.stack(place, axis=-1)
        self.position, self.turns = cube.cell_at(n, self._places[:, 0], *self._off_corners(self._places[:, 1:], 0).T)

    def _off_corners(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """Move the ghosts of the corner blocks along an axis, to the nearest real cell."""
        inside = np.clip(cells, 0, self.n - 1)
        return np.where((inside != cells).all(axis=1, keepdims=True) & (np.arange(2) == axis), inside, cells)

    def origin(self, point: tuple[float, float], axis: int = 0) -> Origin:
        """For each ghost, the origin of a value at a point of its unit square, or of a flux there along an axis.

        A point at 0 along that axis is on the low face, which may be the high face of the cell that the ghost repeats.
        """
        panels, cells = self._places[self.owned :, 0], self._places[self.owned :, 1:]
        real, direction = self._off_corners(cells, axis), np.tile(np.eye(2)[axis], (len(cells), 1))
        points = np.where((real < cells) & (np.array(point) == 0), 1.0, point)
        for _ in range(2):  # to the cell, and on to the one that stores the face
            position, turns = cube.cell_at(self.n, panels, *real.T)
            points, tips = (np.stack(cube.turned(turns, *each.T), axis=1) for each in (points, points + direction))
            direction, high = tips - points, points == 1
            panels, real, points = position[:, 1] // self.n, position % self.n + high, points - high
        return Origin(position, points, np.abs(direction).argmax(axis=1), np.rint(direction.sum(axis=1)).astype(int))
