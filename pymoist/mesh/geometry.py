"""The shape of a rank's columns, in NumPy.

Sides are upright, so a cell is a piece of the base mesh times a layer. Its height is z = level + following h, where the
ground h is bilinear between the column's vertices, and `level` and `following` are linear within the layer. On the
sphere the atmosphere is shallow: every level has the ground's metric.

Points are given by one basis for each horizontal axis, and results are indexed (column, x point, [y point,] ...).
"""

from functools import cached_property, reduce

import numpy as np

from pymoist.elements import Basis, Element, equispaced, gauss
from pymoist.mesh import cube
from pymoist.mesh.description import Mesh

STEP = 1e-30  # of the complex-step derivative


def cell_sizes(mesh: Mesh, axis: int) -> np.ndarray:
    """The size of each cell along an axis, in metres, over ground at sea level; on the sphere, along the equator."""
    if axis == mesh.dim - 1:
        return np.diff(mesh.levels)
    return np.full(mesh.shape[axis], mesh.lengths[axis] / mesh.shape[axis])


class Geometry:
    """Columns at these cell numbers (column, axis), each seen after so many of `cube.turned`'s quarter turns.

    Attributes:
        lines: the points of a column's vertical lines of nodes.
    """

    def __init__(self, mesh: Mesh, degree: int, position: np.ndarray, turns: np.ndarray) -> None:
        self.mesh, self.degree, self.position, self.turns = mesh, degree, position, turns
        self.axes = range(mesh.dim - 1)
        self.lines: Element = (gauss(degree + 1),) * len(self.axes)
        self.corners: Element = (equispaced(2),) * len(self.axes)

    def part(self, columns: np.ndarray) -> "Geometry":
        """The geometry of some of these columns."""
        return Geometry(self.mesh, self.degree, self.position[columns], self.turns[columns])

    def _by_column(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * len(self.axes))

    def _cells(self, points: Element, nudged: int | None = None) -> list[np.ndarray]:
        """Each point's place in cells along x [and y]; on the sphere, its panel and its place in that."""
        grids = np.meshgrid(*(basis.nodes for basis in points), indexing="ij")
        within = [grid + 1j * STEP if axis == nudged else grid for axis, grid in enumerate(grids)]
        numbers = [self._by_column(column) for column in self.position.T]
        if not self.mesh.spherical:
            return [number + part for number, part in zip(numbers, within, strict=True)]
        x, y = cube.turned(self._by_column(self.turns), *within)
        panel, row = np.divmod(numbers[1], self.mesh.shape[0])
        return [panel, numbers[0] + x, row + y]

    def directions(self, points: Element) -> np.ndarray:
        """(..., 3): on the sphere, the unit vectors from its centre."""
        return cube.direction(self.mesh.shape[0], *self._cells(points))

    def coordinates(self, points: Element) -> tuple[np.ndarray, ...]:
        """x [and y] in metres, or the longitude and the latitude in degrees."""
        if self.mesh.spherical:
            return cube.degrees(self.directions(points))
        return tuple(cells * cell_sizes(self.mesh, axis)[0] for axis, cells in enumerate(self._cells(points)))

    def tangents(self, points: Element) -> np.ndarray:
        """(..., axis, component): the metres that each axis of the unit cell spans, in x [and y] or in 3D space."""
        mesh = self.mesh
        if not mesh.spherical:
            widths = np.diag([cell_sizes(mesh, axis)[0] for axis in self.axes])
            return np.broadcast_to(widths, (len(self.position), *map(len, points), *widths.shape))
        slopes = [cube.direction(mesh.shape[0], *self._cells(points, axis)).imag for axis in self.axes]
        return np.stack(slopes, axis=-2) * (mesh.radius / STEP)

    def curvature(self, points: Element) -> np.ndarray:
        """(..., component): the curvature vector of a level path, in 1/m and in the components of `tangents`."""
        if self.mesh.spherical:
            return -self.directions(points) / self.mesh.radius
        return np.zeros_like(self.tangents(points)[..., 0, :])

    def compass_tangents(self, points: Element) -> np.ndarray:
        """The same in the components of the users' wind: along x [and y], or to the east and to the north."""
        if not self.mesh.spherical:
            return self.tangents(points)
        return np.asarray(self.tangents(points) @ cube.compass(*self.coordinates(points)).swapaxes(-1, -2))

    def distances(self, points: Element, here: np.ndarray, there: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(point, neighbour, component): the metres from some points to their neighbours, in those components.

        Points are numbered by column and then by line. `cells` (neighbour, axis) is how far each lies along the mesh.
        On the sphere the neighbours are seen from above, in the plane that touches it at the point.
        """
        if not self.mesh.spherical:
            widths = [cell_sizes(self.mesh, axis)[0] for axis in self.axes]
            return np.broadcast_to(cells * widths, (len(here), *cells.shape))
        directions = self.directions(points).reshape(-1, 3)
        compass = cube.compass(*cube.degrees(directions[here]))
        return np.asarray(self.mesh.radius * (directions[there] - directions[here, None]) @ compass.swapaxes(1, 2))

    def metric(self, points: Element) -> tuple[np.ndarray, np.ndarray]:
        """The ground that the unit cell covers, sqrt(det g) in m2 (m in a slice); and (..., axis, axis) g over that."""
        tangents = self.tangents(points)
        metric = tangents @ tangents.swapaxes(-1, -2)
        area = np.sqrt(np.linalg.det(metric)) if self.mesh.spherical else tangents.diagonal(0, -2, -1).prod(axis=-1)
        return area, metric / area[..., None, None]

    @cached_property
    def areas(self) -> np.ndarray:
        """That area at the lines, projected there, so that their mean is the column's own."""
        if not self.mesh.spherical:  # to the last bit the kernels' area, or a uniform field would drift
            return self.metric(self.lines)[0]
        rule = gauss(4)
        project = self.lines[0].mass(rule) / self.lines[0].weights[:, None]
        return _along(self.metric((rule,) * len(self.axes))[0], [project] * len(self.axes))

    def ground(self, points: Element, derivative: int | None = None) -> np.ndarray:
        """The ground's height in metres, or its derivative along one axis of the unit cell."""
        matrices = [equispaced(2).at(basis, axis == derivative) for axis, basis in enumerate(points)]
        return _along(self._corner_heights, matrices)

    @cached_property
    def _corner_heights(self) -> np.ndarray:
        *panel, x, y = [np.rint(cells).astype(int) for cells in self._cells(self.corners)] + [0] * (self.mesh.dim == 2)
        return np.asarray(self.mesh.ground[(*panel, y, x) if self.mesh.dim == 3 else x])

    def in_layers(self, values: np.ndarray, basis: Basis) -> np.ndarray:
        """(point, layer): values on the levels, at a basis's nodes in each layer."""
        return np.asarray(values[:-1] + np.outer(basis.nodes, np.diff(values)))

    def heights(self, element: Element) -> np.ndarray:
        """(..., z point, layer): z in metres. Without terrain, one column stands for all."""
        levels, following = (self.in_layers(np.array(v), element[-1]) for v in (self.mesh.levels, self.mesh.following))
        if self.mesh.terrain is None:
            return np.broadcast_to(levels, (1, *map(len, element[:-1]), *levels.shape))
        return np.asarray(levels + following * self.ground(element[:-1])[..., None, None])

    def depths(self, points: Element, layers: slice = slice(None)) -> np.ndarray:
        """(..., layer): each layer's depth in metres."""
        level, following = np.diff(self.mesh.levels)[layers], np.diff(self.mesh.following)[layers]
        return np.asarray(level + following * self.ground(points)[..., None])

    def face_lengths(self, points: Element, axis: int) -> np.ndarray:
        """The width in metres of the unit cell's faces across a horizontal axis; 1 in a slice."""
        tangents = self.tangents(points)
        return np.linalg.norm(tangents[..., 1 - axis, :], axis=-1) if len(self.axes) == 2 else tangents[..., 0, 0] ** 0


class Places:
    """The columns that hold some horizontal points, and the points' places in them."""

    def __init__(self, mesh: Mesh, *coordinates: np.ndarray) -> None:
        self.shape = np.broadcast_shapes(*map(np.shape, coordinates))
        points = np.stack([np.broadcast_to(at, self.shape).ravel() for at in coordinates], axis=-1)
        counts, first = np.array(mesh.shape[:-1]), np.zeros(points.shape, int)
        if mesh.spherical:
            panel, x, y = cube.located(counts[0], cube.upward(*points.T))
            cells, counts[1], first[:, 1] = np.column_stack([x, y]), counts[0], panel * counts[0]
        else:
            cells = points / mesh.lengths[:-1] * counts
        whole = np.clip(np.ceil(cells) - 1, 0, counts - 1).astype(int)
        self.geometry, self._within = Geometry(mesh, 0, first + whole, np.zeros(len(whole), int)), cells - whole

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """Geometry's values, indexed (node of the column, ...points)."""
        return values.reshape(len(values), -1).T.reshape(-1, *self.shape)

    def weights(self, basis: Basis) -> np.ndarray:
        """The same for the basis functions' values at the points."""
        x, *y = (basis.at(Basis(tuple(within))) for within in self._within.T)
        return self.by_node(x[:, :, None] * y[0][:, None] if y else x)

    def ground(self) -> np.ndarray:
        """Its height at the points."""
        corners = self.geometry.corners
        return np.asarray((self.weights(corners[0]) * self.by_node(self.geometry.ground(corners))).sum(axis=0))


def true_heights(mesh: Mesh, *coordinates: np.ndarray) -> np.ndarray:
    """The heights of points whose last coordinate is the height that they would have over ground at sea level."""
    *across, z = coordinates
    return z if mesh.terrain is None else mesh.raised(z, Places(mesh, *across).ground())


def _along(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Apply a matrix along each axis after the first."""
    return reduce(lambda array, matrix: np.tensordot(array, matrix, (1, 1)), matrices, values)
