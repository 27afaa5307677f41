"""Transport of the degree-1 velocity, as an operator A for a given wind u."""

import itertools
from typing import Any

import numpy as np

from kernels.forms.forcing import velocity_mass
from kernels.generator import Array, Cell, Function, Scalar, assemble, contract, integrate, kernel, less, maximum, where
from pymoist.elements import ENDS, Element, equispaced, gauss, replaced

# A normal wind below this, in m/s, has no upwind side. The vector-invariant face term jumps as that wind changes
# sign, so round-off would otherwise stir a sheared atmosphere at rest.
CALM = 1e-8


def _rule(cell: Cell, *axes: int) -> Element:
    """Exact for a term that joins the components along these axes."""
    return tuple(gauss(3 if axis in axes else 2) for axis in cell.axes)


def _volume_terms(cell: Cell, v: list[Function], u: list[Function], half: list[Function] | None) -> list[Any]:
    """(psi, curl v x u) - (div psi, u.half), or without `half` (psi, u.grad v), per unit volume."""

    def slope(component: int, axis: int, rule: Element) -> Any:
        return v[component].scaled(cell.inverse_size(axis)).at(rule, axis)

    weak: list[Any] = [0.0] * cell.dim
    for a, b in itertools.combinations(cell.axes, 2):
        rule = _rule(cell, a, b)
        shear = slope(a, b, rule) - slope(b, a, rule) if half else None
        terms = (shear, -shear) if shear is not None else (slope(a, b, rule), slope(b, a, rule))
        weak[a] = weak[a] + integrate(u[b].at(rule) * terms[0], rule, cell.velocity[a])
        weak[b] = weak[b] + integrate(u[a].at(rule) * terms[1], rule, cell.velocity[b])
    rules = [_rule(cell, a) for a in cell.axes]
    if not half:
        return [weak[a] + integrate(u[a].at(r) * slope(a, a, r), r, cell.velocity[a]) for a, r in enumerate(rules)]
    energy = sum(integrate(u[a].at(r) * half[a].at(r), r, cell.rho, invert_mass=True) for a, r in enumerate(rules))
    return [weak[a] - integrate(energy * cell.inverse_size(a), cell.rho, cell.velocity[a], a) for a in cell.axes]


def _face_terms(cell: Cell, velocity: Array, wind: Array, axis: int, invariant: bool) -> list[Any]:
    """<v - v*, u (n.psi) - (n.u) psi> over a cell's two faces across an axis, v* being upwind.

    The advective form has the second term only. Each cell works out its high face, for both sides of it.
    """
    beyond = cell.beside(axis, 1)
    u, v, v_beyond = wind.velocities(), velocity.velocities(), velocity.velocities(beyond)
    rule = replaced(cell.gauss(3), axis, ENDS[1])
    outward = u[axis].at(rule)
    entering, leaving = maximum(-outward, 0.0), maximum(outward, 0.0)
    weak: list[Any] = [0.0] * cell.dim
    jumps = {}
    for other in (other for other in cell.axes if other != axis):
        low, high = (replaced(cell.velocity[other], axis, end) for end in ENDS)
        jumps[other] = Function(v[other].at(high) - v_beyond[other].at(low), high).at(rule)
        own = integrate(entering * jumps[other], rule, high)
        handed = cell.behind(axis, integrate(leaving * jumps[other], rule, high))
        ends = [cell.inverse_size(axis) * values for values in (-handed, own)]
        weak[other] = contract(np.concatenate(ends, axis), {axis: cell.rho[axis].at(equispaced(2)).T})
    if invariant:
        # The two sides' parts go to the same unknown, and the metric that the caller applies is undone here.
        share = where(less(CALM, outward), 0.0, where(less(-CALM, outward), 0.5, 1.0))
        winds, normal = wind.velocities(beyond), 0.0
        for other, jump in jumps.items():
            here, there = u[other].at(rule), winds[other].at(replaced(rule, axis, ENDS[0]))
            normal = normal + jump * (there + share * (here - there))
        weak[axis] = integrate(normal * (cell.is_open(axis, 1) * cell.inverse_size(axis)), rule, cell.velocity[axis])
    return weak


@kernel(degree=(1,), form=("vector_invariant", "advective"))
def advection(
    cell: Cell,
    out: Array,
    base: Array,
    velocity: Array,
    wind: Array,
    dt: Scalar,
    of_velocity: Scalar,
    of_wind: Scalar,
    *,
    form: str,
) -> None:
    """out = M base + dt A velocity, in weak form. The kinetic energy is u.(of_velocity v + of_wind u)."""
    u, v, invariant = wind.velocities(), velocity.velocities(), form == "vector_invariant"
    half = [Function(of_velocity * a.values + of_wind * b.values, a.element) for a, b in zip(v, u, strict=True)]
    volume = _volume_terms(cell, v, u, half if invariant else None)
    faces = [
        sum(terms) for terms in zip(*(_face_terms(cell, velocity, wind, a, invariant) for a in cell.axes), strict=True)
    ]
    for axis, flux in enumerate(base.fluxes()):
        weak = velocity_mass(cell, flux, axis) + np.asarray(volume[axis] + faces[axis]) * (dt * cell.size(axis))
        out.write_velocity(assemble(cell, weak, axis), axis)
