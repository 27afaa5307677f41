"""The element matrices of a `Linearisation`, by Gauss quadrature with k + 2 points in each direction.

A test function's normal component is the same on both sides of a face, so each cell can take its own half of every
mean {Pi'}. The whole system is then a sum over cells, and hybridising it changes nothing but the algebra.
Velocities are fluxes on the unit cell, which leaves the cell's size only in the mass matrices and in Theta'.
"""

import math
from functools import cache, reduce

import numpy as np

from pymoist import elements
from pymoist.constants import C_PD, KAPPA
from pymoist.elements import Element
from pymoist.mesh.geometry import cell_sizes
from pymoist.solvers.hybrid.column_kernels import PLANE, SHIFT, element_ports
from pymoist.solvers.linearisation import Linearisation
from pymoist.thermodynamics import exner


@cache
def _tabulate(element: Element, points: Element, derivative: int | None = None) -> np.ndarray:
    """The matrix (point, function) of values, or of derivatives along one axis of the unit cell."""
    bases = enumerate(zip(element, points, strict=True))
    return reduce(np.kron, [basis.at(rule, axis == derivative) for axis, (basis, rule) in bases])


@cache
def _weights(points: Element) -> np.ndarray:
    return reduce(np.kron, [rule.weights for rule in points])


def _mass(element: Element) -> np.ndarray:
    return reduce(np.kron, [basis.mass() for basis in element])


class _Reference:
    """Some rows of the reference at a set of points, indexed (row, layer, point, 1)."""

    def __init__(self, linearisation: Linearisation, rows: np.ndarray, points: Element) -> None:
        domain = linearisation.reference.domain
        self._element, self._points = domain.theta.element, points
        ports = element_ports(self._element)
        levels = np.arange(domain.layers)[:, None] + ports[:, SHIFT]
        self.theta_nodes, self.load_nodes = (rows[:, field][:, ports[:, PLANE], levels, None] for field in (1, 2))
        self.rho = _tabulate(domain.rho.element, points) @ rows[:, 0, :, : domain.layers].swapaxes(1, 2)[..., None]
        self.theta, self.m = self.at(self.theta_nodes), 1 / self.at(self.load_nodes)
        self.exner = exner(self.rho, self.theta)

    def at(self, nodes: np.ndarray, derivative: int | None = None) -> np.ndarray:
        """A function of V_theta at the points."""
        return _tabulate(self._element, self._points, derivative) @ nodes

    def m_slope(self, axis: int) -> np.ndarray:
        return -(self.m**2) * self.at(self.load_nodes, axis)


class ElementMatrices:
    """Matrices indexed (row, layer, test function, unknown) for the chosen rows of a reference.

    A cell's unknowns are the nodes of each velocity component, of rho' and of d_theta, in that order. Walls, floor
    and lid are treated like any other face: their fluxes are for the caller to strike out.

    Attributes:
        ports: where a cell finds its unknowns in an array like `State.dynamic`.
        components, velocity, rho, theta: slices of the unknowns.
        momentum: the left side of the weak momentum equation.
        divergence: b div({rho_bar} v') at the nodes of V_rho.
        lifting: (gamma, b w' d(theta_bar)/dz) over the horizontal area, acting on w' alone.
        theta_mass: (gamma, theta') over the same.
    """

    def __init__(self, linearisation: Linearisation, rows: np.ndarray, chosen: np.ndarray) -> None:
        self._linearisation, self._rows, self._chosen = linearisation, rows, chosen
        self._domain = domain = linearisation.reference.domain
        self._elements = [space.element for space in (*domain.velocity, domain.rho, domain.theta)]
        ports = [element_ports(element, index * domain.nodes) for index, element in enumerate(self._elements)]
        ends = np.cumsum([0, *map(len, ports)]).tolist()
        self.ports, self._slices = np.concatenate(ports), list(map(slice, ends, ends[1:]))
        *self.components, self.rho, self.theta = self._slices
        self.velocity = slice(0, self.rho.start)
        depths = cell_sizes(domain.mesh, domain.dim - 1)[:, None, None]
        self.sizes = [*(cell_sizes(domain.mesh, axis)[0] for axis in range(domain.dim - 1)), depths]
        self.volume = math.prod(self.sizes[:-1]) * depths
        self._rule = (elements.gauss(domain.degree + 2),) * domain.dim

        self.momentum = np.zeros((len(chosen), domain.layers, self.velocity.stop, len(self.ports)))
        self.divergence = np.zeros((len(chosen), domain.layers, domain.nodes, self.velocity.stop))
        self._integrate_cell()
        for axis in range(domain.dim):
            for side in (0, 1):
                self._integrate_face(axis, side)
        self.momentum *= linearisation.weight * C_PD
        self.divergence *= linearisation.weight / self.volume / _weights(domain.rho.element)[:, None]
        for axis, own in enumerate(self.components):
            mass = _mass(self._elements[axis])
            if axis == domain.dim - 1:
                mass = np.kron(_mass(self._elements[axis][:-1])[None], linearisation.w_mass)
            self.momentum[..., own, own] += self.sizes[axis] ** 2 / self.volume * mass

        bar, tests = self._reference(self._rule), self._tests(-1, self._rule)
        self.lifting = depths * tests @ (self._lapse(bar) * _tabulate(domain.theta.element, self._rule))
        self.theta_mass = np.broadcast_to(depths * _mass(domain.theta.element), self.lifting.shape)

    def _reference(self, points: Element, step: int = 0) -> _Reference:
        return _Reference(self._linearisation, self._rows[(self._chosen + step) % len(self._rows)], points)

    def _trial(self, field: int, points: Element, derivative: int | None = None) -> np.ndarray:
        """(point, unknown): one field at the points."""
        matrix = np.zeros((math.prod(map(len, points)), len(self.ports)))
        matrix[:, self._slices[field]] = _tabulate(self._elements[field], points, derivative)
        return matrix

    def _tests(self, field: int, points: Element, derivative: int | None = None) -> np.ndarray:
        """(test function, point): integrates values at the points against one field's basis."""
        return _tabulate(self._elements[field], points, derivative).T * _weights(points)

    def _lapse(self, bar: _Reference, derivative: int | None = None) -> np.ndarray:
        """What multiplies the vertical flux in b w' d(theta_bar)/dz, or that factor's derivative."""
        element = self._domain.theta.element
        slope = _tabulate(element, element, self._domain.dim - 1) @ bar.theta_nodes
        return self._linearisation.weight / self.volume * bar.at(slope, derivative)

    def _primes(self, bar: _Reference, points: Element) -> tuple[np.ndarray, np.ndarray]:
        """Theta' and Pi' at the points."""
        theta = self._trial(-1, points) - self._lapse(bar) * self._trial(self._domain.dim - 1, points)
        return theta, KAPPA / (1 - KAPPA) * bar.exner * (theta / bar.theta + self._trial(-2, points) / bar.rho)

    def _integrate_cell(self) -> None:
        rule, up = self._rule, self._domain.dim - 1
        bar = self._reference(rule)
        theta, pi = self._primes(bar, rule)
        for axis, own in enumerate(self.components):
            slope = bar.m_slope(axis) * bar.theta + bar.m * bar.at(bar.theta_nodes, axis)
            self.momentum[..., own, :] -= self._tests(axis, rule, axis) @ (bar.m * bar.theta * pi)
            self.momentum[..., own, :] -= self._tests(axis, rule) @ (slope * pi)
            flux = bar.rho * _tabulate(self._elements[axis], rule)
            self.divergence[..., own] -= self._tests(-2, rule, axis) @ flux
        theta_slope = self._trial(-1, rule, up) - self._lapse(bar) * self._trial(up, rule, up)
        theta_slope -= self._lapse(bar, up) * self._trial(up, rule)
        slope = bar.m_slope(up) * theta + bar.m * theta_slope
        self.momentum[..., self.components[up], :] -= self._tests(up, rule, up) @ (bar.exner * bar.m * theta)
        self.momentum[..., self.components[up], :] -= self._tests(up, rule) @ (bar.exner * slope)

    def _integrate_face(self, axis: int, side: int) -> None:
        normal, own = 2 * side - 1, self.components[axis]
        points, opposite = (elements.replaced(self._rule, axis, elements.ENDS[end]) for end in (side, 1 - side))
        vertical = axis == self._domain.dim - 1
        bar, beyond = self._reference(points), self._reference(opposite, normal * (axis == 1 and not vertical))
        theta, pi = self._primes(bar, points)
        if vertical:
            rho_beyond, exner_beyond = (np.roll(values, -normal, axis=1) for values in (beyond.rho, beyond.exner))
            force = bar.m * theta * (bar.exner + exner_beyond) / 2
        else:
            rho_beyond, force = beyond.rho, (bar.m * bar.theta - beyond.m * beyond.theta) * pi / 2
        self.momentum[..., own, :] += normal * self._tests(axis, points) @ force
        flux = (bar.rho + rho_beyond) / 2 * _tabulate(self._elements[axis], points)
        self.divergence[..., own] += normal * self._tests(-2, points) @ flux
