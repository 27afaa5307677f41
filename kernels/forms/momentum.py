"""Transport of the degree-1 velocity, as an operator A for a given wind u.

The vector-invariant form holds on any mesh, with u in contravariant components and the velocity in covariant ones.
"""

import itertools
from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity, length, velocity_mass
from kernels.generator import Array, Cell, Function, Scalar, assemble, contract, integrate, kernel, less, maximum, where
from pymoist.elements import ENDS, Element, equispaced, gauss, replaced

# A normal wind below this, in m/s, has no upwind side. The vector-invariant face term jumps as that wind changes
# sign, so round-off would otherwise stir a sheared atmosphere at rest.
CALM = 1e-8


def _rule(cell: Cell, *axes: int) -> Element:
    """Exact for a term that joins the components along these axes."""
    return tuple(gauss(3 if axis in axes else 2) for axis in cell.axes)


def _volume_terms(
    cell: Cell, v: list[Function], u: list[Function], half: list[Function] | None, lead: list[Function] | None
) -> list[Any]:
    """(psi, curl v x u - k lead.du/dz) - (div psi, u.half), or without `half` (psi, u.grad v), per unit volume.

    Without `lead`, w's row leaves out the horizontal components' terms, which then cancel.
    """

    def slope(component: int, axis: int, rule: Element) -> Any:
        return v[component].scaled(length(cell, axis)[1]).at(rule, axis)

    weak: list[Any] = [0.0] * cell.dim
    for a, b in itertools.combinations(cell.axes, 2):
        rule = _rule(cell, a, b)
        shear = slope(a, b, rule) - slope(b, a, rule) if half else None
        terms = (shear, -shear) if shear is not None else (slope(a, b, rule), slope(b, a, rule))
        weak[a] = weak[a] + integrate(u[b].at(rule) * terms[0], rule, cell.velocity[a])
        force = u[a].at(rule) * terms[1]
        if b == cell.up and not lead:
            force = u[a].at(rule) * slope(b, a, rule)
        elif b == cell.up and lead:
            force = force - lead[a].at(rule) * u[a].scaled(length(cell, b)[1]).at(rule, b)
        weak[b] = weak[b] + integrate(force, rule, cell.velocity[b])
    rules = [_rule(cell, a) for a in cell.axes]
    if not half:
        return [weak[a] + integrate(u[a].at(r) * slope(a, a, r), r, cell.velocity[a]) for a, r in enumerate(rules)]
    parts = [integrate(u[a].at(r) * half[a].at(r), r, cell.rho, invert_mass=True) for a, r in enumerate(rules)]
    energies = [*[sum(parts)] * cell.up, sum(parts) if lead else parts[-1]]
    return [weak[a] - integrate(e * length(cell, a)[1], cell.rho, cell.velocity[a], a) for a, e in enumerate(energies)]


def _inner(cell: Cell, axis: int) -> Any:
    """0 on an open side, where nothing is known of the air outside."""
    return 1.0 if axis == cell.up else cell.is_open(axis, 1)


def _face_terms(
    cell: Cell, velocity: Array, wind: Array, axis: int, invariant: bool, tangent: Any, of_wind: Scalar
) -> list[Any]:
    """<v - v*, u (n.psi) - (n.u) psi> over a cell's two faces across an axis, v* being upwind.

    The advective form has the second term only. Each cell works out its high face, for both sides of it.

    With the `tangent` energy, w's term on a floor is centred, and has the jump of u times the lead. So it cancels the
    jump of the horizontal kinetic energy. Upwinded, it would put the energy that a shear loses into vertical sound.
    """
    beyond = cell.beside(axis, 1)
    (u, u_beyond), (v, v_beyond) = (
        [Velocity(cell, a.fluxes(at), at) for at in (None, beyond)] for a in (wind, velocity)
    )
    rule = replaced(cell.gauss(3), axis, ENDS[1])
    shared = replaced(cell.velocity[axis], axis, ENDS[1])
    outward = Function(u.along(axis, shared) * _inner(cell, axis), shared).at(rule)
    entering, leaving = maximum(-outward, 0.0), maximum(outward, 0.0)
    weak: list[Any] = [0.0] * cell.dim
    jumps, winds, leads = {}, {}, {}
    for other in (other for other in cell.axes if other != axis):
        low, high = (replaced(cell.velocity[other], axis, end) for end in ENDS)
        jumps[other] = Function(v.onto(other, high) - v_beyond.onto(other, low), high).at(rule)
        winds[other] = [Function(side, high).at(rule) for side in (u.along(other, high), u_beyond.along(other, low))]
        v_sum, u_sum = (a.onto(other, high) + b.onto(other, low) for a, b in ((v, v_beyond), (u, u_beyond)))
        leads[other] = Function((0.5 * tangent) * v_sum + (tangent * of_wind) * u_sum, high).at(rule)
        own = integrate(entering * jumps[other], rule, high)
        handed = cell.behind(axis, integrate(leaving * jumps[other], rule, high))
        ends = [length(cell, axis)[1] * values for values in (-handed, own)]
        weak[other] = contract(np.concatenate(ends, axis), {axis: cell.rho[axis].at(equispaced(2)).T})
    if invariant:
        # The two sides' parts go to the same unknown, and the metric that the caller applies is undone here.
        share = where(less(CALM, outward), 0.0, where(less(-CALM, outward), 0.5, 1.0))
        share = share + tangent * (0.5 - share) if axis == cell.up else share
        normal = 0.0
        for other, jump in jumps.items():
            here, there = winds[other]
            normal = normal + jump * (there + share * (here - there))
            normal = normal + leads[other] * (here - there) if axis == cell.up else normal
        weak[axis] = integrate(normal * (cell.is_open(axis, 1) * length(cell, axis)[1]), rule, cell.velocity[axis])
    return weak


@kernel(
    degree=(1,),
    form=("vector_invariant", "advective", "cancelled"),
    only=lambda form, curved, **_: form == "vector_invariant" or not curved,
)
def advection(
    cell: Cell,
    out: Array,
    shared_faces: Array,
    base: Array,
    velocity: Array,
    wind: Array,
    dt: Scalar,
    of_velocity: Scalar,
    of_wind: Scalar,
    tangent: Scalar,
    *,
    form: str,
) -> None:
    """out = M base + dt A velocity, in weak form. The kinetic energy is u.(of_velocity v + of_wind u).

    `tangent` is 1 if that is u.v - u.u/2, and else 0. Its gradient leaves the force (v - u).grad u, of which w's part
    is then taken out. v - u is the `lead`. In a flat box that is the form "cancelled", which saves the work.

    On a curved mesh, a cell's part on its high sides goes to `shared_faces`, for `transport.collect`. A ghost could not
    work that out at a corner of the cube, where it lacks a neighbour.
    """
    invariant, cancelled, part = form != "advective", form == "cancelled", tangent if cell.curved else 0.0

    def nodal(component: Any) -> list[Function]:
        return [Function(component(axis, element), element) for axis, element in enumerate(cell.velocity)]

    carrying = Velocity(cell, wind.fluxes())
    u, v, onto = nodal(carrying.along), nodal(Velocity(cell, velocity.fluxes()).onto), nodal(carrying.onto)
    half = [Function(of_velocity * a.values + of_wind * b.values, a.element) for a, b in zip(v, onto, strict=True)]
    lead = [Function(part * (a.values + of_wind * b.values), a.element) for a, b in zip(half, onto, strict=True)]
    volume = _volume_terms(cell, v, u, half if invariant else None, lead if form == "vector_invariant" else None)
    normal = [*[invariant] * cell.up, invariant and not cancelled]
    by_axis = (_face_terms(cell, velocity, wind, axis, normal[axis], part, of_wind) for axis in cell.axes)
    faces = [sum(terms) for terms in zip(*by_axis, strict=True)]
    for axis, inertia in enumerate(velocity_mass(cell, base.fluxes())):
        weak = inertia + np.asarray(volume[axis] + faces[axis]) * (dt * length(cell, axis)[0])
        if cell.curved and axis != cell.up:
            out.write(weak.take([0, 1], axis), axis * cell.nodes)
            shared_faces.write(weak.take([1, 2], axis), axis * cell.nodes)
        else:
            out.write_velocity(assemble(cell, weak, axis), axis)
