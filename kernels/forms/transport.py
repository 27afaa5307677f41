"""Upwind DG transport of one field: injected into a discontinuous space, stepped there, and projected back.

A `space` is "rho", "theta" or, at degree 0, a velocity component's axis. The working space is dQ_1 on the cell's
vertices at degree 0 (recovered transport), and the field's own broken space on Gauss nodes at degree 1.
"""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from kernels.forms.transfer import face_values
from kernels.generator import (
    Array,
    Cell,
    Columns,
    Function,
    Scalar,
    Staged,
    assemble,
    contract,
    integrate,
    kernel,
    maximum,
)
from pymoist.elements import ENDS, Element, equispaced, gauss, replaced

SPACES = ("rho", "theta", 0, 1, 2)
# The largest stable Courant numbers of upwind DG with SSPRK-3, by the number of nodes (Cockburn and Shu, 2001).
STABLE_COURANT = {2: 0.409, 3: 0.209}
# Beyond this a step with two nodes can raise a field's L2 norm, though no mode of its own grows. At degree 1 waves mix
# those modes, and would grow in a steady wind.
CONTRACTIVE_COURANT = 0.2


def own_element(cell: Cell, space: str | int) -> Element:
    return cell.velocity[space] if isinstance(space, int) else {"rho": cell.rho, "theta": cell.theta}[space]


def working_element(cell: Cell, space: str | int) -> Element:
    if cell.degree == 0:
        return (equispaced(2),) * cell.dim
    return tuple(gauss(len(basis)) for basis in own_element(cell, space))


def _exists(dim: int, degree: int, space: str | int, curved: bool) -> bool:
    return isinstance(space, str) or (degree == 0 and space < dim and not curved)


def _average(cell: Cell, values: np.ndarray, axes: Iterable[int], extrapolate: bool) -> np.ndarray:
    return contract(values, {a: np.array(face_values(cell, a, np.eye(3, dtype=object), extrapolate)) for a in axes})


def _with_means(values: np.ndarray, own: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    return np.asarray(values + (own - contract(values, dict.fromkeys(axes, np.full((1, 2), 0.5)))))


def _at_true_heights(cell: Cell, values: np.ndarray) -> np.ndarray:
    """Averaging along a layer finds a field over smoothed ground. This moves it to the vertices' own heights.

    A field that is linear in z is then carried by exactly the true w. Without that, ripples in the ground would show as
    waves at every height (Klemp, Skamarock and Fuhrer, 2003).
    """
    across, metric, vertices = range(cell.up), cell.metric(), working_element(cell, "theta")
    offsets = itertools.product((-1, 0, 1), repeat=cell.up)
    around = np.reshape([cell.metric((*at, 0)).ground(cell.rho).item() for at in offsets], (*(3,) * cell.up, 1))
    smoothed = _with_means(_average(cell, around, across, True), metric.ground(cell.rho), across)
    rise = contract(values, {**dict.fromkeys(across, np.full((1, 2), 0.5)), cell.up: np.array([[-1.0, 1.0]])})
    lapse = rise * metric.inverse_depth(cell.rho)
    return np.asarray(values + (lapse * metric.following(vertices)) * (metric.ground(vertices) - smoothed))


def recovered(cell: Cell, q: Array, space: str | int, first: int = 0) -> np.ndarray:
    """R q + (q - P R q) on the vertices, where R averages to them and P averages back.

    In a flat box a velocity component is given as fluxes, and otherwise as speeds.
    """
    element, scalar = own_element(cell, space), isinstance(space, str)
    broken = [axis for axis in cell.axes if not element[axis].continuous]
    around = np.empty([3 if axis in broken else 2 for axis in cell.axes], dtype=object)
    for offset in itertools.product(*((-1, 0, 1) if axis in broken else (0,) for axis in cell.axes)):
        place = tuple(slice(step + 1, step + 2) if axis in broken else slice(2) for axis, step in enumerate(offset))
        around[place] = q.function(element, first, offset).values
    own = q.function(element, first).values
    values = _average(cell, around, [axis for axis in broken if axis != cell.up], scalar)
    if isinstance(space, int) and not cell.curved:
        layers = (-1, 0, 1) if cell.up in broken else (0,)
        values = values * np.array([cell.inverse_area(space, (*cell.here[:-1], dz)) for dz in layers])
        own = own * cell.inverse_area(space)
    values = _with_means(_average(cell, values, [cell.up] if cell.up in broken else [], scalar), own, broken)
    return _at_true_heights(cell, values) if scalar and cell.curved else values


def face_rule(cell: Cell, axis: int, side: int) -> Element:
    """Where the upwind side is chosen."""
    return replaced(cell.gauss(cell.degree + 2 if cell.degree else 1), axis, ENDS[side])


def _along(cell: Cell, axis: int, q: list[Function], courant: Function, continuity: bool) -> np.ndarray:
    """One axis's part of the increment, from the field in the cell and beyond its low and its high side."""
    own, *beyond = q
    element = own.element
    total = -courant.at(element) * own.at(element, axis)
    if continuity:
        total = total - own.values * courant.at(element, axis)
    for side in (0, 1):
        face, opposite = (replaced(element, axis, ENDS[s]) for s in (side, 1 - side))
        jump, rule = beyond[side].at(opposite) - own.at(face), face_rule(cell, axis, side)
        inflow = maximum(courant.at(rule) * (1 - 2 * side), 0.0)
        if cell.degree == 0:  # the inflow is the same all over the face
            total = total + integrate(inflow, rule, element, invert_mass=True) * jump
        else:
            total = total + integrate(inflow * Function(jump, face).at(rule), rule, element, invert_mass=True)
    return np.asarray(total)


def increment(
    cell: Cell, q: Array, element: Element, wind: Array, dt: Scalar, continuity: bool, means: Iterable[int] = ()
) -> np.ndarray:
    """The forward Euler increment: (psi, dq) = dt [-(psi, u.grad q) + <psi, max(-u.n, 0) (q_outside - q)>].

    The continuity form adds -dt (psi, q div u). The volume terms are exact at the nodes, so need no mass solve.

    At degree 0 the result may be asked for as its `means` along some axes. A component of the wind does not vary
    across its own axis, so those means are taken first, which halves the work.
    """
    before, after = (1.0, dt * cell.inverse_volume) if cell.degree else (dt * cell.inverse_volume, 1.0)
    total: Any = 0.0
    for axis, flux in enumerate(wind.fluxes()):
        first = [other for other in means if other != axis]
        reduced = tuple(gauss(1) if other in first else basis for other, basis in enumerate(element))
        sums = dict.fromkeys(first, np.ones((1, 2)))
        around = (cell.here, cell.beside(axis, 0), cell.beside(axis, 1))
        fields = [Function(contract(q.nodes(element, at=at), sums), reduced) for at in around]
        part = _along(cell, axis, fields, flux.scaled(before), continuity)
        total = total + contract(part, {axis: np.full((1, 2), 0.5)} if axis in means else {}) * 0.5 ** len(first)
    return np.asarray(total * after)


def projected_increment(
    cell: Cell, q: Array, space: str | int, wind: Array, dt: Scalar, continuity: bool
) -> np.ndarray:
    """The integrals of the increment against a field's own basis on the unit cell."""
    element, working = own_element(cell, space), working_element(cell, space)
    means = [axis for axis, basis in enumerate(element) if len(basis) == 1]
    tests = {axis: basis.mass(working[axis]) for axis, basis in enumerate(element) if axis not in means}
    return contract(increment(cell, q, working, wind, dt, continuity, means), tests)


def _has_increments(curved: bool, space: str | int = "theta", **_: object) -> bool:
    """Whether `MixedTransport` takes a kernel."""
    return not curved and space != "rho"


@kernel(space=SPACES, only=_exists, mixed="single", mixed_only=_has_increments)
def inject(cell: Cell, out: Staged, q: Array, *, space: str | int) -> None:
    """The field in its working space; a velocity in metres per second."""
    if cell.degree == 0:
        out.write(recovered(cell, q, space))
    else:
        out.write(q.function(own_element(cell, space)).at(working_element(cell, space)))


@kernel(space=("rho", "theta"), mixed="single", mixed_only=_has_increments)
def stage(cell: Cell, out: Staged, base: Staged, q: Staged, wind: Array, dt: Scalar, *, space: str) -> None:
    """out = base + L q. At degree 0 the velocity components go as "theta" does."""
    element = working_element(cell, space)
    out.write(base.nodes(element) + increment(cell, q, element, wind, dt, continuity=space == "rho"))


@kernel(space=SPACES, only=_exists, mixed="single", mixed_only=_has_increments)
def finish(
    cell: Cell, out: Array, shared_faces: Array, q: Array, mean: Staged, wind: Array, dt: Scalar, *, space: str | int
) -> None:
    """q + L mean, projected: nodal values of rho_d, weak forms of the rest.

    What a horizontal velocity component owes to the cell's high face is left in `shared_faces`, for `collect`.
    """
    element = own_element(cell, space)
    start = q.function(element).values * (1.0 if isinstance(space, str) else cell.inverse_area(space))
    weak = contract(start, {axis: basis.mass() for axis, basis in enumerate(element)})
    weak = weak + projected_increment(cell, mean, space, wind, dt, continuity=space == "rho")
    if isinstance(space, str):
        if space == "rho":
            out.write(weak * cell.nodes)
        else:
            out.write(assemble(cell, weak * cell.volume, cell.up), element=element)
    elif space == cell.up:
        out.write(assemble(cell, weak * cell.size(space), space) * cell.is_open(space, 0))
    else:
        low, high = weak.ravel() * cell.size(space)
        out.write(low)
        shared_faces.write(high, space)


@kernel(mixed="single", mixed_only=_has_increments)
def collect(cell: Cell, out: Array, shared_faces: Array) -> None:
    """Complete the weak forms of the horizontal velocity with the contributions of the cells on the low side."""
    for axis in range(cell.up):
        total, owed = (
            out.nodes(cell.rho, axis * cell.nodes),
            shared_faces.nodes(cell.rho, axis * cell.nodes, cell.beside(axis, 0)),
        )
        np.moveaxis(total, axis, 0)[:1] += np.moveaxis(owed, axis, 0)[-1:]
        out.write_velocity(total, axis)


@kernel(mixed="single")
def blend(cell: Cell, out: Array, cfl_ratios: Columns, old: Array, new: Array, weight: Scalar, dt: Scalar) -> None:
    """The wind old + weight (new - old); its Courant number, summed over directions; each column's over its limit."""
    courant: Any = 0.0
    cfl_ratio: Any = 0.0
    for axis, (before, after) in enumerate(zip(old.fluxes(), new.fluxes(), strict=True)):
        flux = before.values + weight * (after.values - before.values)
        out.write(flux.take(range(cell.degree + 1), axis), axis * cell.nodes)
        largest = maximum.reduce(abs(flux).ravel()) * (dt * maximum.reduce(np.ravel(cell.inverse_volume)))
        if axis == cell.up and cell.degree:
            sideways = courant / CONTRACTIVE_COURANT
        courant = courant + largest
        cfl_ratio = cfl_ratio + largest / STABLE_COURANT[len(working_element(cell, "theta")[axis])]
    cell.report_max(courant)
    cfl_ratios.keep_column_max([maximum(cfl_ratio, sideways) if cell.degree else cfl_ratio])
