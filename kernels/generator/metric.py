"""The Jacobian of a cell over terrain or on the sphere, formed in registers from its column's and its layer's numbers.

With t_a the tangents of the base mesh, the unit cell's horizontal axes map to t_a + slope_a k, and its vertical one to
depth k. So det J = area depth, and t_a . t_b = area shape_ab. `pymoist.mesh.geometry` describes the mesh.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kernels.generator.expression import node
from kernels.generator.tensor import contract
from pymoist.elements import Element, equispaced
from pymoist.mesh.tables import AXIS_ENTRIES, curved_entries

if TYPE_CHECKING:
    from kernels.generator.cell import Cell, Offset


class Metric:
    """Of a cell or its neighbour. Values at points are indexed (x, [y,] z), with length one where nothing varies."""

    def __init__(self, cell: "Cell", at: "Offset") -> None:
        self.cell, self.at = cell, at

    def entries(self, name: str) -> np.ndarray:
        """A part of the column's table."""
        shapes = curved_entries(self.cell.dim, self.cell.degree)
        first = AXIS_ENTRIES * self.cell.up + sum(map(math.prod, list(shapes.values())[: list(shapes).index(name)]))
        found = [node("column_table", first + i, self.at[:-1], uniform=True) for i in range(math.prod(shapes[name]))]
        return np.array(found, dtype=object).reshape(shapes[name])

    def _layer(self, entry: int) -> Any:
        return node("layer_table", 8 + entry, self.at[-1], uniform=False)

    def _across(self, values: np.ndarray, points: Element, derivative: int | None = None) -> np.ndarray:
        basis = equispaced(len(values))
        return contract(values, {a: basis.at(points[a], a == derivative) for a in range(self.cell.up)})[..., None]

    def ground(self, points: Element, derivative: int | None = None) -> np.ndarray:
        return self._across(self.entries("ground"), points, derivative)

    def following(self, points: Element) -> np.ndarray:
        """The share of the ground's height by which the points are raised."""
        return np.array([self._layer(0) + z * self._layer(1) for z in points[-1].nodes], dtype=object)

    def slope(self, axis: int, points: Element) -> np.ndarray:
        """The rise in metres along a horizontal axis of the unit cell."""
        return np.asarray(self.following(points) * self.ground(points, axis))

    def stretch(self, points: Element) -> np.ndarray:
        """The layer's depth over what it would be at sea level; one in the padding."""
        return np.asarray(1 + self._layer(2) * self.ground(points))

    def depth(self, points: Element) -> np.ndarray:
        return np.asarray(self.depth_over(self.ground(points)))

    def depth_over(self, ground: Any) -> Any:
        return self.cell.size(self.cell.up, self.at) + self._layer(1) * ground

    def inverse_depth(self, points: Element) -> np.ndarray:
        return np.asarray(self.cell.inverse_size(self.cell.up, self.at) / self.stretch(points))

    def area(self, points: Element) -> np.ndarray:
        if points[:-1] == self.cell.rho[:-1]:
            return self.entries("line_area")[..., None]
        return self._across(self.entries("area"), points)

    def shape(self, a: int, b: int, points: Element) -> np.ndarray:
        return self._across(self.entries("shape")[min(a, b), max(a, b)], points)

    def face_length(self, axis: int, points: Element) -> Any:
        """The width of the unit cell's faces across a horizontal axis; 1 in a slice."""
        if self.cell.dim == 2:
            return 1.0
        return (self.shape(1 - axis, 1 - axis, points) * self._across(self.entries("area"), points)) ** 0.5

    def compass(self, axis: int, component: int) -> np.ndarray:
        """At the lines of nodes: t_axis along x or y, or to the east or the north."""
        return np.asarray(self.entries("compass")[axis, component][..., None])
