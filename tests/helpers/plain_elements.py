"""Finite elements by global sparse matrices, sharing no code with the package.

A space holds one `Line` for each of x, [y,] z. Its unknowns are nodal values in SI units, flattened from (z, [y,] x).
A `Rule` is a set of quadrature points, and `rule(space)` is the matrix from unknowns to values at those points.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def gauss(count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def kron(factors):
    """The tensor product of one factor for each of x, [y,] z."""
    return reduce(lambda inner, outer: sparse.kron(outer, inner, format="csr"), map(sparse.csr_matrix, factors))


def outer(factors):
    return reduce(np.kron, factors[::-1])


def diagonal(values):
    return sparse.diags(values, format="csr")


class Line(NamedTuple):
    """Lagrange polynomials on each cell of one direction. If pinned, they vanish on its closed ends."""

    edges: np.ndarray
    closed: bool
    nodes: np.ndarray
    continuous: bool = False
    pinned: bool = False
    keeps_end: bool = True

    @property
    def size(self):
        ends = self.continuous and self.closed and self.keeps_end
        return (len(self.edges) - 1) * (len(self.nodes) - self.continuous) + ends

    def matrix(self, cells, points, derivative=False):
        """(cell and point, unknown), the points being fractions of a cell."""
        count, stride = len(self.nodes), len(self.nodes) - self.continuous
        coefficients = np.linalg.inv(np.vander(self.nodes, increasing=True))
        if derivative:
            coefficients = np.vstack([np.arange(1, count)[:, None] * coefficients[1:], np.zeros(count)])
        local = np.vander(points, count, increasing=True) @ coefficients
        last = (len(self.edges) - 1) * stride
        result = np.zeros((len(cells), len(points), self.size))
        for row, cell in enumerate(cells):
            for node in range(count):
                number = cell * stride + node
                if not (self.closed and self.pinned and number in (0, last)):
                    result[row, :, number % self.size] += local[:, node] / np.diff(self.edges)[cell] ** derivative
        return result.reshape(-1, self.size)


class Rule:
    """Gauss points in every cell, or on one side of every interior facet normal to an axis.

    The normal points along the axis, out of the side "+" and into the side "-".
    """

    def __init__(self, grid, count, axis=None, side="+"):
        self.places, weights, positions = [], [], []
        for other, edges in enumerate(grid.edges):
            cells, (points, unit) = np.arange(len(edges) - 1), gauss(count)
            if other == axis:
                behind = cells[:-1] if grid.closed[axis] else cells
                cells, points = (behind, np.ones(1)) if side == "+" else ((behind + 1) % len(cells), np.zeros(1))
            sizes = np.diff(edges)[cells, None]
            weights.append(np.ones(len(cells)) if other == axis else (sizes * unit).ravel())
            positions.append((edges[cells, None] + sizes * points).ravel())
            self.places.append((cells, points))
        self.weights = outer(weights)
        self.coordinates = [c.ravel() for c in np.meshgrid(*positions[::-1], indexing="ij")[::-1]]
        self._matrices = {}

    def __call__(self, space, derivative=None):
        key = id(space), derivative
        if key not in self._matrices:
            factors = [line.matrix(*self.places[axis], axis == derivative) for axis, line in enumerate(space)]
            self._matrices[key] = space, kron(factors)
        return self._matrices[key][1]

    def test(self, space, integrand, derivative=None):
        """The integral of each basis function, or of its derivative, times values at the points."""
        return self(space, derivative).T @ (self.weights * integrand)


class Grid:
    """The paper's spaces on a mesh. `exact` integrates every polynomial term."""

    def __init__(self, mesh, degree):
        self.dim, self.degree = len(mesh.cells), degree
        self.axes = range(self.dim)
        self.edges = [np.linspace(0, mesh.lengths[a], mesh.cells[a] + 1) for a in self.axes[:-1]]
        self.edges.append(np.array(mesh.levels))
        self.closed = [*mesh.walls, True]
        self.rho = self.space(gauss(degree + 1)[0])
        self.velocity = [self._raised(axis, pinned=True) for axis in self.axes]
        self.theta = self._raised(self.dim - 1, pinned=False)
        self.broken_theta = tuple(line._replace(continuous=False) for line in self.theta)
        self.broken_linear = self.space(np.array([0.0, 1.0]))
        self.linear = self.space(np.array([0.0, 1.0]), continuous=True)
        self.exact = Rule(self, degree + 3)
        self.coarse = Rule(self, degree + 2)  # of degree 2k + 3
        self.facets = [tuple(Rule(self, degree + 2, axis, side) for side in "+-") for axis in self.axes]
        self._factors = {}

    def space(self, nodes, continuous=False):
        return tuple(Line(self.edges[axis], self.closed[axis], nodes, continuous) for axis in self.axes)

    def _raised(self, axis, pinned):
        nodes = np.linspace(0, 1, self.degree + 2)
        line = Line(self.edges[axis], self.closed[axis], nodes, True, pinned, keeps_end=axis == self.dim - 1)
        return (*self.rho[:axis], line, *self.rho[axis + 1 :])

    def mass(self, space):
        return self.exact(space).T @ diagonal(self.exact.weights) @ self.exact(space)

    def solve(self, space, rhs):
        """The function with these integrals against the basis. Pinned unknowns are zero."""
        if id(space) not in self._factors:
            mass = self.mass(space)
            free = mass.diagonal() > 0
            self._factors[id(space)] = space, free, splu((mass + diagonal(1.0 * ~free)).tocsc())
        _, free, factors = self._factors[id(space)]
        return factors.solve(rhs * free)

    def project(self, target, space, q):
        return self.solve(target, self.exact.test(target, self.exact(space) @ q))

    def evaluate(self, space, q, points):
        """Values at the same fractions of every cell."""
        return kron([line.matrix(range(len(line.edges) - 1), points) for line in space]) @ q
