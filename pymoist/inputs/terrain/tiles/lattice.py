"""A lattice of points, finer than a mesh's cells, on which tiles are sampled and from which they are averaged."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from pymoist.errors import InputError
from pymoist.inputs.terrain import averaging
from pymoist.inputs.terrain.tiles.sampling import Mosaic, OddHeight, Points
from pymoist.mesh import Mesh
from pymoist.mesh.terrain import describe_place

PARTS = 4  # steps in a cell
PATCH = 1024  # points along each side of what is sampled at a time
BLEND = 4  # cells, inside a file's edge


class Lattice:
    """Along a mesh's x and y, or the sphere's longitude and latitude. `placed` takes those to the mosaic's places."""

    def __init__(self, mesh: Mesh, mosaic: Mosaic, placed: Callable[[np.ndarray, np.ndarray], Points]) -> None:
        self._mesh, self._mosaic, self._placed = mesh, mosaic, placed
        if mesh.spherical:
            step = 90 / mesh.cells[0] / PARTS
            self._lines = [np.arange(start + step / 2, end, step) for start, end in mesh.extent]
        else:
            self._lines = [np.linspace(0, mesh.lengths[a], PARTS * mesh.cells[a] + 1) for a in range(mesh.dim - 1)]
            self._lines += [np.zeros(1)] * (mesh.dim == 2)
        middle = (np.arange(max(len(line) // 2 - 2, 0), min(len(line) // 2 + 3, len(line))) for line in self._lines)
        # Of the points that the tiles give, in cells. Those that are closer than the lattice's are averaged to its.
        self._spacings = 1 / np.clip(PARTS * np.array(mosaic.density(self._places(*middle))), 1, PARTS)
        if self._spacings.min() == 1 and not mesh.spherical:  # there is nothing between the vertices to average
            self._lines = [line[::PARTS] for line in self._lines]

    def sample(self, source: str) -> tuple[np.ndarray, np.ndarray]:
        """(y, x): the heights or NaN, and whether the tiles reach each point."""
        shape = [len(line) for line in self._lines[::-1]]
        heights, covered = np.empty(shape), np.empty(shape, bool)
        parts = [np.array_split(np.arange(count), math.ceil(count / PATCH)) for count in shape]
        for rows, columns in itertools.product(*parts):
            patch = np.ix_(rows, columns)
            try:
                heights[patch], covered[patch] = self._mosaic.sample(self._places(columns, rows))
            except OddHeight as odd:
                row, column = divmod(odd.index, len(columns))
                cure = "check its units and its missing values"
                cure = "if that is the sea bed and no gap, set lowest = 0" if odd.height < 0 else cure
                raise InputError(
                    f"{source} has heights that reach {odd.height:g} m, as near "
                    f"{self.describe(rows[row], columns[column])}; {cure}"
                ) from None
        return heights, covered

    def describe(self, row: int, column: int) -> str:
        """One of its points, in words."""
        across = self._lines[0][column], self._lines[1][row]
        return describe_place(self._mesh.named(*across[: self._mesh.dim - 1]))

    def bounds(self) -> np.ndarray:
        """The least of each of the mosaic's two coordinates, and then the greatest."""
        places = self._places(*(np.linspace(0, len(line) - 1, 101).astype(int) for line in self._lines))
        return np.array([extreme(each) for extreme in (np.min, np.max) for each in places])

    def mean(self, values: np.ndarray, smooth: float) -> np.ndarray:
        """At the mesh's vertices, as `averaging` would take it from the tiles' own points."""
        mesh, (x, y) = self._mesh, self._lines
        if mesh.spherical:
            # With cells of this width, the lattice's points get the deviation that the tiles' own would get.
            cell = 90 / mesh.cells[0] * math.sqrt(1 - self._spacings[1] ** 2 + PARTS**-2)
            places, closed = list(mesh.vertices()[0].values()), np.append(x, x[0] + 360)
            around = np.hstack([values, values[:, :1]])
            return averaging.on_sphere(around, closed, y, places, cell, math.degrees(smooth / mesh.radius))
        for axis, line in enumerate(self._lines[: mesh.dim - 1]):
            edges = mesh.edges(axis)
            sigma = averaging.deviation(edges[:2] * self._spacings[axis], edges[1], smooth)
            values = averaging.weights(line, edges, sigma) @ values.T
        return values.reshape([count + 1 for count in mesh.cells[-2::-1]])

    def blended(self, heights: np.ndarray, smooth: float, outside: np.ndarray) -> np.ndarray:
        """The mean of heights that have gaps, which leads to other ground at the vertices where most are missing."""
        from scipy.spatial import KDTree  # slow to load

        mesh, known = self._mesh, ~np.isnan(heights)
        total, weight = self.mean(np.where(known, heights, 0), smooth), self.mean(known.astype(float), smooth)
        inside, ground = weight > 0.5, outside.copy()
        widths = np.divide(mesh.lengths[:-1], mesh.shape[:-1])
        points = mesh.vertices()[1] / (widths[0] if mesh.spherical else widths)  # in cells
        cells = KDTree(points[~inside]).query(points[inside], distance_upper_bound=BLEND)[0]
        share = np.sin(np.pi / 2 * np.minimum(cells / BLEND, 1)) ** 2
        ground[inside] += share * (total[inside] / weight[inside] - outside[inside])
        return ground

    def _places(self, columns: np.ndarray, rows: np.ndarray) -> Points:
        return self._placed(*np.meshgrid(self._lines[0][columns], self._lines[1][rows]))
