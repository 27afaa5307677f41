"""The mesh's own coordinates of any point, in which its cells are a box of equal columns on each panel.

A point is a row (x, y, z, panel). Its x and y count equal parts of cells from the panel's low corner, and z is the
height that its level has over ground at sea level. A slice or a box is panel 0, and a slice is one part wide.
"""

import numpy as np

from pymoist.mesh import cube
from pymoist.mesh.description import Mesh

X, Y, Z, PANEL = range(4)


class Chart:
    """For a mesh whose cells are cut into so many `parts` along each axis.

    Attributes:
        counts: the parts along a panel's x and y.
        ends: the greatest x, y and z of a point.
        periodic, walls: for x and y.
    """

    def __init__(self, mesh: Mesh, parts: int = 1) -> None:
        self.mesh, self.parts = mesh, parts
        across = [parts * count for count in mesh.cells[:-1]] * (1 + mesh.spherical)
        self.counts = (*across, 1)[:2]
        self.ends = (*np.nextafter(np.array(self.counts, float), 0), mesh.levels[-1])
        self.periodic = (*(not (bounded or mesh.spherical) for bounded in mesh.bounded), True)[:2]
        self.walls = (*mesh.walls, False)[:2]
        self._spacings = [length / count for length, count in zip(mesh.lengths[:-1], self.counts, strict=False)]

    def points(self, positions: np.ndarray) -> np.ndarray:
        """From rows of the `mesh.coordinates` of places in the air."""
        points = self._columns(positions)
        points[:, Z] = positions[:, -1]
        if self.mesh.terrain is not None:
            points[:, Z] = self._levels(positions[:, -1], self.ground(points))
        points[:, Z] = points[:, Z].clip(0, self.ends[Z])
        return points

    def coordinates(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The points' `mesh.coordinates`, z being the true height."""
        z = points[:, Z] if self.mesh.terrain is None else self.mesh.raised(points[:, Z], self.ground(points))
        if self.mesh.spherical:
            return *cube.degrees(self._directions(points)), z
        return *(points[:, axis] * spacing for axis, spacing in enumerate(self._spacings)), z

    def ground(self, points: np.ndarray) -> np.ndarray:
        """Its height under the points."""
        from scipy.ndimage import map_coordinates

        places = [points[:, PANEL], points[:, Y] / self.parts, points[:, X] / self.parts]
        return np.asarray(map_coordinates(self.mesh.ground, places[-self.mesh.ground.ndim :], order=1, mode="nearest"))

    def ground_under(self, positions: np.ndarray) -> np.ndarray:
        """The same for rows of the `mesh.coordinates`."""
        return self.ground(self._columns(positions))

    def brought_back(self, points: np.ndarray) -> np.ndarray:
        """Points that may lie beyond their panel, taken round a periodic side or onto another panel.

        Those beyond an open side are left out. Any further columns are kept.
        """
        outside = (points[:, :Z] < 0) | (points[:, :Z] > self.ends[:Z])
        if self.mesh.spherical:
            crossed = outside.any(axis=1)
            points[np.ix_(crossed, [PANEL, X, Y])] = self._located(self._directions(points[crossed]))
        else:
            points = points[~(outside & ~np.array(self.periodic)).any(axis=1)]
            points[:, :Z] %= self.counts
        points[:, :Z] = points[:, :Z].clip(0, self.ends[:Z])
        return points

    def _columns(self, positions: np.ndarray) -> np.ndarray:
        points = np.zeros((len(positions), 4))
        if self.mesh.spherical:
            points[:, [PANEL, X, Y]] = self._located(cube.upward(*positions.T[:2]))
        else:
            points[:, : self.mesh.dim - 1] = positions[:, :-1] / self._spacings
        points[:, :Z] = points[:, :Z].clip(0, self.ends[:Z])
        return points

    def _directions(self, points: np.ndarray) -> np.ndarray:
        return cube.direction(self.counts[0], points[:, PANEL].astype(int), points[:, X], points[:, Y])

    def _located(self, directions: np.ndarray) -> np.ndarray:
        return np.column_stack(cube.located(self.counts[0], directions))

    def _levels(self, heights: np.ndarray, ground: np.ndarray) -> np.ndarray:
        """The inverse of `Mesh.raised`, by bisection among the layers."""
        levels, following = np.array(self.mesh.levels), self.mesh.following
        low, high = np.zeros(len(heights), int), np.full(len(heights), len(levels) - 1)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2 - (high - low == 1)
            above = (heights >= levels[middle] + following[middle] * ground) | (middle == low)
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        floor, top = (levels[each] + following[each] * ground for each in (low, high))
        return np.asarray(levels[low] + (heights - floor) / (top - floor) * (levels[high] - levels[low]))
