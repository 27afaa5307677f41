"""The Piola map v = J (fluxes) / det J, and the velocity's mass matrix.

Each term of that matrix takes the quadrature that is exact in a flat box, which keeps it symmetric and positive.
"""

from typing import Any

import numpy as np

from kernels.generator import Cell, Function, contract, integrate
from kernels.generator.cell import Offset
from pymoist.elements import Element, gauss, replaced


class Velocity:
    """Pointwise values, from the fluxes of a cell or its neighbour.

    With a length L for each axis of the unit cell, `along` is L times the contravariant component, and `onto` is the
    covariant one over L. So their products sum to a dot product. In a flat box both are the Cartesian component.
    """

    def __init__(self, cell: Cell, fluxes: list[Function], at: Offset | None = None) -> None:
        self.cell, self.fluxes, self.at = cell, fluxes, at

    def along(self, axis: int, points: Element) -> np.ndarray:
        cell, flux = self.cell, self.fluxes[axis]
        if not cell.curved:
            return flux.scaled(cell.inverse_area(axis, self.at)).at(points)
        metric = cell.metric(self.at)
        inverse = 1 / metric.stretch(points) if axis == cell.up else metric.inverse_depth(points)
        return np.asarray(flux.at(points) * (inverse * (1 / metric.area(points))))

    def onto(self, axis: int, points: Element) -> np.ndarray:
        cell = self.cell
        if not cell.curved:
            return self.along(axis, points)
        metric, w = cell.metric(self.at), self.upward(points)
        if axis == cell.up:
            return np.asarray(w * metric.stretch(points))
        level = sum(metric.shape(axis, b, points) * self.by_depth(b, points) for b in range(cell.up))
        return np.asarray(level + metric.slope(axis, points) * w)

    def by_depth(self, axis: int, points: Element) -> np.ndarray:
        """On a curved mesh, a horizontal flux for each metre of depth."""
        return np.asarray(self.fluxes[axis].at(points) * self.cell.metric(self.at).inverse_depth(points))

    def upward(self, points: Element) -> np.ndarray:
        """The true w."""
        cell = self.cell
        if not cell.curved:
            return self.along(cell.up, points)
        metric = cell.metric(self.at)
        climbing = sum(metric.slope(axis, points) * self.by_depth(axis, points) for axis in range(cell.up))
        return np.asarray((self.fluxes[-1].at(points) + climbing) * (1 / metric.area(points)))


def length(cell: Cell, axis: int) -> tuple[Any, Any]:
    """`Velocity`'s L, and its inverse."""
    return (1.0, 1.0) if cell.curved and axis != cell.up else (cell.size(axis), cell.inverse_size(axis))


def on_levels(cell: Cell, broken: np.ndarray) -> np.ndarray:
    """Values at the nodes of V_theta in each cell, weighted so that `assemble` takes the mean of a level's sides."""
    broken = broken.copy()
    for side in (0, 1):
        broken[..., -side] *= np.asarray(1 - 0.5 * cell.is_open(cell.up, side), dtype=object)
    return broken


def upward_force(cell: Cell, moments: np.ndarray, sideways: list[Any] | None = None) -> list[np.ndarray]:
    """On a curved mesh, (psi, f k) for each component, from the integrals of f against V_theta on the unit cell.

    `sideways` adds weighted values at the nodes of V_rho, to be tested by each horizontal component.
    """
    metric, weak = cell.metric(), []
    for axis in range(cell.up):
        rising = contract(moments * metric.slope(axis, cell.theta), {cell.up: cell.rho[-1].at(cell.theta[-1]).T})
        tests = cell.velocity[axis][axis].at(cell.rho[axis]).T
        weak.append(contract(rising + sideways[axis] if sideways else rising, {axis: tests}))
    return [*weak, moments * metric.depth(cell.theta)]


def velocity_mass(
    cell: Cell,
    fluxes: list[Function],
    scale: Any = 1.0,
    w_mass: np.ndarray | None = None,
    lift: Any = 0.0,
    moments: Any = 0.0,
) -> list[np.ndarray]:
    """(psi, scale v + lift k) in the cell, for each component. `w_mass` replaces the true w's vertical matrix.

    `moments` are those of a further upward force, as `upward_force` takes them.
    """
    unit = integrate(np.ones([len(basis) for basis in cell.rho]), cell.rho, cell.theta)
    matrices = [{a: basis.mass() for a, basis in enumerate(element)} for element in cell.velocity]
    if w_mass is not None:
        matrices[-1][cell.up] = w_mass
    if not cell.curved:
        weak = [
            contract(flux.values, matrices[axis]) * (scale * cell.size(axis) * cell.inverse_area(axis))
            for axis, flux in enumerate(fluxes)
        ]
        return [*weak[:-1], weak[-1] + unit * (lift * cell.size(cell.up)) + moments * cell.size(cell.up)]
    metric, velocity, across = cell.metric(), Velocity(cell, fluxes), range(cell.up)
    moments = contract(velocity.upward(cell.theta), matrices[-1]) * scale + unit * lift + moments
    skew = [
        sum(
            metric.shape(a, b, cell.rho) * (scale / cell.nodes) * velocity.by_depth(b, cell.rho)
            for b in across
            if b != a
        )
        for a in across
    ]
    weak = upward_force(cell, moments, skew)
    for axis in across:
        rule = replaced(cell.rho, axis, gauss(cell.degree + 2))
        own = metric.shape(axis, axis, rule) * scale * velocity.by_depth(axis, rule)
        weak[axis] = weak[axis] + integrate(own, rule, cell.velocity[axis])
    return weak


def skewed(cell: Cell, fluxes: list[np.ndarray], own: Any, others: Any) -> list[np.ndarray]:
    """A cell's inverse mass matrix where its horizontal axes are not square, from each axis's own inverse.

    The axes meet only in the parts of the fluxes that lie in V_rho. With c the cosine between them, those gain
    `own` = c^2 / (1 - c^2) of themselves, and lose `others`[a] = g_xy / (g_aa (1 - c^2)) of each other.
    """
    means = [Function(flux, cell.velocity[axis]).at(cell.rho) for axis, flux in enumerate(fluxes)]
    changes = [own * means[axis] - others[axis] * means[1 - axis] for axis in (0, 1)]
    return [flux + Function(changes[a], cell.rho).at(cell.velocity[a]) for a, flux in enumerate(fluxes)]
