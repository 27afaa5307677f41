"""Tensor-product Lagrange elements on the unit cell.

An element is one interval basis for each direction, in the order x, [y,] z. A quadrature rule is an
element too: its nodes are the points, and the integrals of its basis functions are the weights.
"""

from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from numpy.polynomial import Polynomial, legendre


@dataclass(frozen=True)
class Basis:
    """Lagrange polynomials on [0, 1]. A continuous basis shares its last node with the next cell."""

    nodes: tuple[float, ...]
    continuous: bool = False

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def stored(self) -> int:
        """How many nodes a cell owns."""
        return len(self) - self.continuous

    @property
    def weights(self) -> np.ndarray:
        """The integral of each basis function."""
        return _integrals(self.nodes).copy()

    def at(self, points: "Basis", derivative: bool = False) -> np.ndarray:
        """The matrix (point, function) of values, or of derivatives, at another basis's nodes."""
        return _values(self.nodes, points.nodes, derivative).copy().T

    def mass(self, other: "Basis | None" = None) -> np.ndarray:
        """The integrals of these functions times those of another basis, by default the same."""
        other = other or self
        rule = gauss(max(len(self), len(other)))
        return self.at(rule).T * rule.weights @ other.at(rule)


Element = tuple[Basis, ...]
ENDS = (Basis((0.0,)), Basis((1.0,)))


@cache
def _polynomials(nodes: tuple[float, ...]) -> list[Polynomial]:
    def lagrange(node: float) -> Polynomial:
        factors = (Polynomial([-other, 1.0]) / (node - other) for other in nodes if other != node)
        return reduce(Polynomial.__mul__, factors, Polynomial([1.0]))

    return [lagrange(node) for node in nodes]


@cache
def _integrals(nodes: tuple[float, ...]) -> np.ndarray:
    return np.array([polynomial.integ()(1.0) for polynomial in _polynomials(nodes)])


@lru_cache(maxsize=1024)
def _values(nodes: tuple[float, ...], points: tuple[float, ...], derivative: bool) -> np.ndarray:
    return np.array([p.deriv(int(derivative))(np.array(points)) for p in _polynomials(nodes)])


@cache
def gauss(count: int) -> Basis:
    """Nodes at the Gauss points, so that the mass matrix is diagonal."""
    return Basis(tuple(float(x + 1) / 2 for x in legendre.leggauss(count)[0]))


def equispaced(count: int, continuous: bool = False) -> Basis:
    """Nodes at both ends and evenly between them."""
    return Basis(tuple(i / (count - 1) for i in range(count)), continuous)


def replaced(element: Element, axis: int, basis: Basis) -> Element:
    """The element with another basis in one direction."""
    bases = list(element)
    bases[axis] = basis
    return tuple(bases)


def rho_element(dim: int, degree: int) -> Element:
    """dQ_k."""
    return (gauss(degree + 1),) * dim


def velocity_element(dim: int, degree: int, axis: int) -> Element:
    """One component of RT_k: continuous, and one degree higher, along its own direction."""
    return replaced(rho_element(dim, degree), axis, equispaced(degree + 2, continuous=True))


def theta_element(dim: int, degree: int) -> Element:
    """dQ_k x Q_k+1, the element of the vertical velocity."""
    return velocity_element(dim, degree, dim - 1)
