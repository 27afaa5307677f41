"""The nodes of all spaces as one staggered grid, for finite volumes.

Each cell splits into k + 1 parts in each direction. A part holds one node of V_rho, and has the nodes of the velocity
on its faces and those of V_theta on its floor and top. Index 0 along an axis is the cell's first part, or that part's
low face; indices below 0 and above k reach into the neighbours.
"""

import math
from typing import Any

import numpy as np

from kernels.generator import Array, Cell, Columns, assemble, where
from kernels.generator.cell import Offset

Index = tuple[int, ...]


def is_flat(curved: bool, **_: Any) -> bool:
    """Chooses the variants of a form for a flat slice or box."""
    return not curved


def moved(index: Index, axis: int, step: int) -> Index:
    return tuple(i + step * (other == axis) for other, i in enumerate(index))


class Lattice:
    """Values and distances around one cell. Widths, gaps and winds are those of a flat box."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.parts = cell, cell.degree + 1
        self.shape = (self.parts,) * cell.dim

    def each(self, function: Any) -> np.ndarray:
        """A function's values at the indices that this cell owns."""
        return np.array([function(index) for index in np.ndindex(self.shape)], dtype=object).reshape(self.shape)

    def write_faces(self, out: Array, function: Any, levels: bool = False) -> None:
        """Set a value of (axis, face) on the parts' low side faces; with `levels`, at V_theta's heights."""
        cell = self.cell
        for axis in range(cell.up):
            values = self.each(lambda face, axis=axis: function(axis, face))
            out.write(values, axis * cell.nodes, cell.theta if levels else None)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """For each node of V_theta, the sum of these values of the parts under and over it."""
        nothing = np.zeros((*values.shape[:-1], 1))
        ends = np.concatenate([values, nothing], -1) + np.concatenate([nothing, values], -1)
        return assemble(self.cell, ends, self.cell.up)

    def mean_at_nodes(self, values: np.ndarray) -> np.ndarray:
        count = self.at_nodes(np.full(self.shape, self.in_air(0, 1.0)))
        return np.asarray(self.at_nodes(values) * (1 / count))

    def value(self, array: Array, index: Index, first: int = 0) -> Any:
        plane = int(np.ravel_multi_index(index, self.shape, mode="wrap"))
        return array.read((), first + plane, tuple(i // self.parts for i in index))[()]

    def _layer(self, axis: int, i: int) -> Offset:
        return moved(self.cell.here, axis, i // self.parts * (axis == self.cell.up))

    def width(self, axis: int, i: int) -> Any:
        """Of a part, in metres; zero beyond the floor and the lid."""
        return self.cell.size(axis, self._layer(axis, i)) / self.parts

    def inverse_width(self, axis: int, i: int) -> Any:
        return self.cell.inverse_size(axis, self._layer(axis, i)) * self.parts

    def area(self, part: Index) -> Any:
        """The true area of the ground under one of this column's parts."""
        cell = self.cell
        if not cell.curved:
            return math.prod(self.width(axis, 0) for axis in range(cell.up))
        return cell.metric().area(cell.rho)[part[:-1]].item() / cell.lines

    def inverse_depth(self, part: Index) -> Any:
        """Likewise of its true depth."""
        cell = self.cell
        if not cell.curved:
            return self.inverse_width(cell.up, part[-1])
        return cell.metric(self._layer(cell.up, part[-1])).inverse_depth(cell.rho)[part[:-1]].item() * self.parts

    def in_air(self, i: int, value: Any) -> Any:
        """The value, but zero if the parts i are under the floor or over the lid."""
        return where(self.cell.size(self.cell.up, self._layer(self.cell.up, i)) > 0.0, value, 0.0)

    def node_depth(self, i: int) -> float:
        """How much of each part beside it a node of V_theta stands for."""
        weights = self.cell.theta[-1].weights.tolist()
        return self.parts * float(weights[1] / 2 if i % self.parts else weights[0])

    def inverse_gap(self, axis: int, i: int) -> Any:
        """Of the distance across face i, between the Gauss points on its two sides; zero if it is closed."""
        inset = self.cell.rho[axis].nodes[0]
        if i % self.parts or axis != self.cell.up:
            return (
                self.is_open(axis, i) * self.cell.inverse_size(axis) / (1 - 2 * inset if i % self.parts else 2 * inset)
            )
        return self.is_open(axis, i) / (inset * self.parts * (self.width(axis, i - 1) + self.width(axis, i)))

    def is_open(self, axis: int, i: int) -> Any:
        """0 if face i is on the domain's boundary, else 1."""
        return 1.0 if i % self.parts else self.cell.is_open(axis, i // self.parts)

    def on_face(self, array: Array, axis: int, face: Index) -> Any:
        """From an array that is laid out like the velocity; zero on a wall."""
        if face[axis] != self.parts or axis == self.cell.up:
            return self.value(array, face, axis * self.cell.nodes)
        plane = axis * self.cell.nodes + int(np.ravel_multi_index(face, self.shape, mode="wrap"))
        return array.far_face(axis, (), plane, tuple(i // self.parts for i in face))[()]

    def around(self, array: Array, a: int, b: int, edge: Index) -> Any:
        """The sum over the four parts at the edge where the low faces along a and b meet."""
        a, b = sorted((a, b))
        return sum(self.value(array, moved(moved(edge, a, i), b, j)) for i in (-1, 0) for j in (-1, 0))

    def wind(self, fluxes: Array, axis: int, index: Index) -> Any:
        """One component on a face, in m/s."""
        cell = self.cell
        return self.on_face(fluxes, axis, index) * cell.inverse_area(axis, self._layer(cell.up, index[-1]))

    def stretching(self, fluxes: Array, axis: int, part: Index) -> Any:
        """du_a/dx_a in a part."""
        change = self.wind(fluxes, axis, moved(part, axis, 1)) - self.wind(fluxes, axis, part)
        return change * self.inverse_width(axis, part[axis])

    def shear(self, fluxes: Array, axis: int, across: int, edge: Index) -> Any:
        """du_a/dx_b on the edge where the low faces along a and b meet; zero on a boundary, which slips freely."""
        change = self.wind(fluxes, axis, edge) - self.wind(fluxes, axis, moved(edge, across, -1))
        return change * (self.inverse_gap(across, edge[across]) * self.is_open(axis, edge[axis]))


class CurvedLattice(Lattice):
    """With the ground's heights at the points of `pymoist.physics.mixing.stencils`, which count half parts sideways."""

    def __init__(self, cell: Cell, ground: Columns) -> None:
        super().__init__(cell)
        self._ground = ground.read((2 * self.parts + 4,) * cell.up)

    def point(self, index: Index, *axes: int) -> Index:
        """Under a part or, given horizontal axes, under its low face or edge."""
        return tuple(2 * i + (axis not in axes) for axis, i in enumerate(index[:-1]))

    def ground(self, point: Index) -> Any:
        return self._ground[tuple(i + 2 for i in point)]

    def depth(self, point: Index, i: int) -> Any:
        """Of the parts i over a point, in metres; zero beyond the floor and the lid."""
        return self.cell.metric(self._layer(self.cell.up, i)).depth_over(self.ground(point)) / self.parts

    def gap(self, point: Index, i: int) -> Any:
        """The height between the Gauss points under and over the floor of the parts i."""
        inset = self.cell.rho[-1].nodes[0]
        if i % self.parts:
            return (1 - 2 * inset) * self.parts * self.depth(point, i)
        return inset * self.parts * (self.depth(point, i - 1) + self.depth(point, i))

    def length(self, lengths: Columns, axis: int, face: Index) -> Any:
        """The width of a cell at one of its parts' low faces."""
        return lengths.read((self.cell.up, *self.shape[:-1]))[(axis, *face[:-1])]
