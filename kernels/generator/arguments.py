"""The kinds of argument that a form can take, named by its annotations."""

import math
from typing import Any

import numpy as np

from kernels.generator.cell import Cell, Offset
from kernels.generator.expression import Expr, node
from kernels.generator.tensor import Function
from pymoist.elements import Element

Scalar = Expr  # a number given at run time


class Argument:
    def __init__(self, name: str, cell: Cell) -> None:
        self.name, self.cell = name, cell
        if isinstance(self, Double):
            cell.doubles.add(name)

    def _entries(self, op: str, shape: tuple[int, ...], first: int, *details: Any) -> np.ndarray:
        entries = [node(op, self.name, first + i, *details, uniform=op == "entry") for i in range(math.prod(shape))]
        return np.array(entries, dtype=object).reshape(shape)


class Array(Argument):
    """Numbers indexed (column, plane, layer). A cell's nodes are consecutive planes, z varying fastest.

    Padding is written as zero. All of a cell's reads come before its writes, so an update may be in place
    provided that it reads no neighbour. Reads beyond a wall, the floor or the lid give finite, meaningless values.
    """

    def read(self, shape: tuple[int, ...], first: int = 0, at: Offset | None = None) -> np.ndarray:
        """Consecutive planes, from plane `first`, of this cell or of the one at an offset of at most one."""
        return self._entries("load", shape, first, at or self.cell.here, None)

    def far_face(self, axis: int, shape: tuple[int, ...], first: int, at: Offset) -> np.ndarray:
        """The same of the next cell along a horizontal axis, for its low face: zero at a wall, but not an open side."""
        return np.asarray(self._entries("load", shape, first, at, axis) * self.cell.has_far_face(axis))

    def nodes(self, element: Element, first: int = 0, at: Offset | None = None) -> np.ndarray:
        """The nodes that a cell owns: all but the high end of a continuous direction."""
        return self.read(tuple(basis.stored for basis in element), first, at)

    def function(self, element: Element, first: int = 0, at: Offset | None = None) -> Function:
        """The whole polynomial in a cell, its high face taken from the next cell (zero at a wall)."""
        at = at or self.cell.here
        values = self.nodes(element, first, at)
        for axis, basis in enumerate(element):
            if basis.continuous:
                beyond = tuple(step + (other == axis) for other, step in enumerate(at))
                face = self.nodes(element, first, beyond)
                if axis != self.cell.up and beyond[axis] == 1:
                    face = self.far_face(axis, face.shape, first, beyond)
                values = np.concatenate([values, face.take([0], axis)], axis)
        return Function(values, element)

    def fluxes(self, at: Offset | None = None) -> list[Function]:
        """The velocity components at the front of this array, as fluxes on the unit cell."""
        return [self.function(element, axis * self.cell.nodes, at) for axis, element in enumerate(self.cell.velocity)]

    def write(self, values: Any, first: int = 0, element: Element | None = None) -> None:
        """Set consecutive planes. Given a vertically continuous element, its nodes on the lid are set too."""
        values = np.asarray(values, dtype=object)
        for plane, index in enumerate(np.ndindex(values.shape), first):
            levels = element is not None and element[-1].continuous and index[-1] == 0
            self.cell.stores[self.name, plane] = self._stored(values[index], levels)

    def _stored(self, value: Any, levels: bool) -> Any:
        return self.cell.inside(value, levels)

    def write_velocity(self, values: np.ndarray, axis: int, base: Any = 0.0) -> None:
        """Set the owned nodes of one velocity component to base + values; on the domain's boundary, to the base."""
        values = values.copy()
        np.moveaxis(values, axis, 0)[:1] *= np.asarray(self.cell.is_open(axis, 0), dtype=object)
        self.write(base + values, axis * self.cell.nodes)


def assemble(cell: Cell, weak: np.ndarray, axis: int) -> np.ndarray:
    """Sum element integrals, continuous along one axis, onto the nodes that a cell owns."""
    weak = np.moveaxis(weak, axis, 0)
    owned = weak[:-1].copy()
    if axis == cell.up:
        owned[:1] = cell.inside(owned[:1])
    owned[:1] += cell.behind(axis, weak[-1:])
    return np.moveaxis(owned, 0, axis)


class Double(Array):
    """An array that holds doubles in mixed arithmetic too.

    In single precision, the difference of two entries as read is taken before it is rounded. What is written must be
    one entry plus or minus a change, which is added in double precision; that entry's padding is copied.
    """

    def _stored(self, value: Any, levels: bool) -> Any:
        if not self.cell.single:
            return self.cell.inside(value, levels)
        sign, total = (-1, value.args[0]) if value.op == "neg" else (1, value)
        terms = [(sign, total), (1, 0.0)]
        if total.op in ("+", "-"):
            terms = [(sign, total.args[0]), (sign if total.op == "+" else -sign, total.args[1])]
        for (of_base, base), (of_change, change) in (terms, terms[::-1]):
            if of_base == 1 and self.cell.is_double(base):
                return node("added", base, self.cell.inside(of_change * change, levels))
        raise ValueError(f"{self.name} would lose precision: write one of its entries plus one change")


class Staged(Array):
    """An array whose rows are found through the sweep's slots: an intermediate result that stays in cache."""


class Layers(Argument):
    """A table indexed (1, plane, layer), the same for every column."""

    def read(self, shape: tuple[int, ...] = (), first: int = 0, above: int = 0) -> Any:
        return self._entries("layers", shape, first, above)[()]


class Columns(Argument):
    """A table of doubles indexed (column, entry, 1), the same in every layer."""

    def read(self, shape: tuple[int, ...] = (), first: int = 0) -> Any:
        return self._entries("entry", shape, first)[()]

    def stop_at(self) -> None:
        """Visit only as many of each column's lowest layers as the first entry says, rounded up to whole vectors."""
        self.cell.top = self.read()

    def add_column_sum(self, values: Any, first: int = 0) -> None:
        """Add to consecutive entries the sum of values over the column's layers."""
        for entry, value in enumerate(np.asarray(values, dtype=object).flat, first):
            self.cell.surface_stores[self.name, entry] = "sum", self.cell.inside(value)

    def keep_column_max(self, values: Any, levels: bool = False) -> None:
        """Set the first entries to the largest of values, none negative, over the column's layers (or levels)."""
        for entry, value in enumerate(values):
            self.cell.surface_stores[self.name, entry] = "max", self.cell.inside(value, levels)
