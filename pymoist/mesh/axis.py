"""One direction of a finite element space, along the whole domain, in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import sparse

from pymoist.elements import Basis, equispaced, gauss
from pymoist.mesh.description import Mesh


@dataclass(frozen=True)
class Axis:
    """dQ_k along a direction of the mesh, or Q_k+1 if it is continuous."""

    mesh: Mesh
    direction: int
    degree: int
    continuous: bool

    @property
    def name(self) -> str:
        """x, y or z."""
        return ("xz" if self.mesh.dim == 2 else "xyz")[self.direction]

    @property
    def periodic(self) -> bool:
        return self.name != "z" and not self.mesh.bounded[self.direction]

    @property
    def closed(self) -> bool:
        """Whether no air passes through its ends."""
        return self.name == "z" or self.mesh.walls[self.direction]

    @property
    def basis(self) -> Basis:
        return equispaced(self.degree + 2, continuous=True) if self.continuous else gauss(self.degree + 1)

    @property
    def rule(self) -> Basis:
        """The quadrature of a cell."""
        return gauss(self.degree + 2)

    @cached_property
    def edges(self) -> Array:
        return self.mesh.edges(self.direction)

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Array:
        """The position of each node, those on both boundaries included."""
        owned = self.place(self.basis)[:, : self.basis.stored].ravel()
        return np.append(owned, self.edges[-1]) if self.continuous and not self.periodic else owned

    @cached_property
    def cell_nodes(self) -> np.ndarray:
        """The numbers of each cell's nodes."""
        first = np.arange(len(self.widths)) * self.basis.stored
        return (first[:, None] + np.arange(len(self.basis))) % len(self.nodes)

    def place(self, basis: Basis) -> Array:
        """The positions of a basis's nodes in each cell: shape (cell, node)."""
        return self.edges[:-1, None] + self.widths[:, None] * np.array(basis.nodes)

    def matrix(self, points: Basis, derivative: bool = False) -> sparse.csr_matrix:
        """From the nodal values to the values, or the derivatives, at the points of every cell."""
        cells, count = len(self.widths), len(points)
        local = self.basis.at(points, derivative) / (self.widths[:, None, None] if derivative else 1)
        rows, columns, values = np.broadcast_arrays(
            np.arange(cells * count).reshape(cells, count, 1), self.cell_nodes[:, None, :], local
        )
        return sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), (cells * count, len(self.nodes)))


def along(operator: Callable[[Array], Array], values: Array, axis: int) -> Array:
    """Apply an operator on the rows of a matrix along one axis of an array."""
    moved = np.moveaxis(values, axis, 0)
    result = operator(moved.reshape(len(moved), -1))
    return np.moveaxis(result.reshape(len(result), *moved.shape[1:]), 0, axis)
