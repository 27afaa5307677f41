"""The non-advective terms, in weak form. Arrays are laid out like `State.dynamic`: fluxes, rho_d, theta_vd."""

from typing import Any

import numpy as np

from kernels.forms._velocity import velocity_mass
from kernels.generator import (
    Array,
    Cell,
    Columns,
    Double,
    Function,
    Scalar,
    assemble,
    contract,
    integrate,
    kernel,
    minimum,
)
from pymoist.constants import C_PI, C_PL
from pymoist.elements import ENDS, Element, equispaced, gauss, replaced


def rule(cell: Cell) -> Element:
    """k + 2 Gauss points; at degree 0 nothing varies across a cell but in z, and one point gives the same."""
    return cell.gauss(3) if cell.degree else replaced(cell.gauss(1), cell.up, gauss(2))


def air_at(cell: Cell, points: Element, rho: Function, theta: Function, water: Function, axis: int) -> list[np.ndarray]:
    """Pi, m theta with m = 1/(1 + r_t), and the derivative of that along an axis."""
    dry = 1 / (1 + water.at(points))
    pressure, loaded = np.frompyfunc(cell.gas.exner, 2, 1)(rho.at(points), theta.at(points)), dry * theta.at(points)
    return [pressure, loaded, dry * (theta.at(points, axis) - loaded * water.at(points, axis))]


def within(cell: Cell, axis: int, pressure: np.ndarray, loaded: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """(Pi, div(m theta psi)) in the cell, from `air_at` the points of `rule`."""
    points, tests = rule(cell), cell.velocity[axis]
    return integrate(pressure * loaded, points, tests, axis) + integrate(pressure * slope, points, tests)


def across(cell: Cell, axis: int, own: list[np.ndarray], behind: list[np.ndarray]) -> Any:
    """At degree 0, all the pressure gradient on a cell's low side, from Pi and m theta in it and in the cell behind.

    On a curved mesh each Pi is taken hydrostatically from the centre's height to the face's. Buoyancy then does the
    work that lifting theta undoes, cell by cell. Otherwise gravity waves grow over ridges.
    """
    (pressure, loaded), (pressure_behind, loaded_behind) = own, behind
    total = (loaded_behind + loaded) * (pressure_behind - pressure)
    if cell.curved:
        points, lapse = rule(cell), 0.5 / cell.gas.c_pd * cell.gravity
        rise, rise_behind = (cell.metric(at).slope(axis, points) for at in (cell.here, cell.beside(axis, 0)))
        total = total + (loaded_behind - loaded) * (lapse * rise_behind / loaded_behind - lapse * rise / loaded)
    return 0.25 * total.sum()


def _pressure_gradient(cell: Cell, axis: int, rho: Function, theta: Function, water: Function) -> tuple[Any, Any]:
    """(Pi, div(m theta psi)), and <[m theta psi], {Pi}> on the cell's low face."""
    air = air_at(cell, rule(cell), rho, theta, water, axis)
    if axis == cell.up:
        return within(cell, axis, *air), 0.0  # theta and r_t do not jump across a floor
    if cell.degree == 0:
        pressure, loaded = (cell.behind(axis, values) for values in air[:2])
        return 0.0, -across(cell, axis, air[:2], [pressure, loaded + (1 - cell.is_open(axis, 0)) * int(cell.curved)])
    low, high = (replaced(rule(cell), axis, end) for end in ENDS)
    pressure, loaded, _ = air_at(cell, low, rho, theta, water, axis)
    pressure_behind, loaded_behind, _ = (cell.behind(axis, a) for a in air_at(cell, high, rho, theta, water, axis))
    face = integrate((loaded_behind - loaded) * (pressure_behind + pressure) * 0.5, low, cell.velocity[axis])
    return within(cell, axis, *air), face.take(range(cell.degree + 1), axis)


def expansion_heating(
    cell: Cell, theta: Function, fluxes: list[Function], waters: list[np.ndarray], frozen: Scalar
) -> np.ndarray:
    """Minus F(gamma), given the nodes of the vapour, the cloud and the rain."""
    points, (r_v, r_c, r_r) = rule(cell), waters
    r_liquid = r_c + (1 - (1 - C_PI / C_PL) * frozen) * r_r  # with the same heat capacity
    divergence: Any = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(fluxes))
    amounts = (Function(each, cell.theta).at(points) for each in (r_v, r_liquid))
    coefficient = np.frompyfunc(cell.gas.divergence_coefficient, 2, 1)(*amounts)
    return integrate(theta.at(points) * coefficient * Function(divergence, cell.rho).at(points), points, cell.theta)


@kernel(scalars=(True, False))
def residual(
    cell: Cell,
    out: Array,
    given: Array,
    state: Array,
    vapour: Array,
    cloud: Array,
    rain: Array,
    frozen: Scalar,
    w_mass: Array,
    leftover: Array,
    imbalance: Array,
    sign: Scalar,
    weight: Scalar,
    *,
    scalars: bool,
) -> None:
    """out = given + sign M state + weight F(state), rho_d's row being nodal; without `scalars`, only v's.

    On a curved mesh v's row also gains leftover - weight imbalance. `frozen` is 1 if `rain` is ice, else 0.

    F(psi) = c_pd (Pi, div(m theta psi)) - c_pd <[m theta psi], {Pi}> - g (psi, k)
    F(gamma) = -(gamma, theta (R_m/c_vml - R_d c_pml/(c_pd c_vml)) div v)
    """
    first_rho, first_theta = cell.dim * cell.nodes, (cell.dim + 1) * cell.nodes
    fluxes = state.fluxes()
    rho, theta = state.function(cell.rho, first_rho), state.function(cell.theta, first_theta)
    waters = [each.function(cell.theta).values for each in (vapour, cloud, rain)]
    water, c_pd = Function(waters[0] + waters[1] + waters[2], cell.theta), cell.gas.c_pd

    inertia = velocity_mass(cell, fluxes, sign, w_mass.read((cell.degree + 2,) * 2), -cell.gravity * weight)
    for axis, element in enumerate(cell.velocity):
        volume, face = _pressure_gradient(cell, axis, rho, theta, water)
        total = given.nodes(element, axis * cell.nodes) + assemble(cell, inertia[axis] + (c_pd * weight) * volume, axis)
        if cell.curved:
            total += leftover.nodes(element, axis * cell.nodes) - weight * imbalance.nodes(element, axis * cell.nodes)
        out.write_velocity(total - (c_pd * weight) * face, axis)

    if not scalars:
        out.write(np.zeros(cell.nodes), first_rho)
        out.write(np.zeros(rho.values.shape), first_theta, cell.theta)
        return
    out.write(given.nodes(cell.rho, first_rho) + sign * rho.values, first_rho)
    heating = expansion_heating(cell, theta, fluxes, waters, frozen)
    mass = contract(theta.values, {axis: basis.mass() for axis, basis in enumerate(cell.theta)})
    weak = (sign * cell.volume) * mass - weight * heating
    out.write(given.nodes(cell.theta, first_theta) + assemble(cell, weak, cell.up), first_theta, cell.theta)


@kernel(dim=(3,), mixed="single")
def coriolis(cell: Cell, out: Array, state: Array, parameter: Columns, weight: Scalar) -> None:
    """out += -weight (psi, f k x v), where `parameter` holds f at each column's vertices."""
    _turn(cell, out, state.fluxes()[:2], parameter, weight)


@kernel(dim=(3,), mixed="single")
def ageostrophic(cell: Cell, out: Array, state: Array, balanced: Double, parameter: Columns, weight: Scalar) -> None:
    """The same for v less a balanced wind."""
    pairs = zip(state.fluxes(), balanced.fluxes(), cell.velocity[:2], strict=False)
    _turn(cell, out, [Function(v.values - wind.values, element) for v, wind, element in pairs], parameter, weight)


def _turn(cell: Cell, out: Array, fluxes: list[Function], parameter: Columns, weight: Scalar) -> None:
    # In a flat box f does not vary along x.
    points = (gauss(cell.degree + 1 + cell.curved), gauss(cell.degree + 2), gauss(cell.degree + 1))
    corners = parameter.read((1 + cell.curved, 2, 1))
    f = Function(weight * corners, (equispaced(2) if cell.curved else gauss(1), equispaced(2), gauss(1))).at(points)
    f = f * (cell.metric().inverse_depth(points) if cell.curved else cell.inverse_size(2))
    for axis, sign in ((0, 1), (1, -1)):
        weak = sign * integrate(f * fluxes[1 - axis].at(points), points, cell.velocity[axis])
        out.write_velocity(out.nodes(cell.velocity[axis], axis * cell.nodes) + assemble(cell, weak, axis), axis)


@kernel(mixed="single")
def relax(cell: Cell, state: Array, reference: Array, shares: Array) -> None:
    """Take shares off the departures of the horizontal velocity and of theta_vd, in that order."""
    for index, (field, element) in enumerate([*enumerate(cell.velocity[:-1]), (cell.dim + 1, cell.theta)]):
        now, target = (array.nodes(element, field * cell.nodes) for array in (state, reference))
        state.write(now + shares.nodes(element, index * cell.nodes) * (target - now), field * cell.nodes, element)


@kernel()
def health(cell: Cell, state: Array) -> None:
    """The sum of all unknowns, which is finite only if they all are, and minus the least rho_d or theta_vd."""
    rho, theta = state.nodes(cell.rho, cell.dim * cell.nodes), state.function(cell.theta, (cell.dim + 1) * cell.nodes)
    cell.report_sum(state.read(((cell.dim + 2) * cell.nodes,)).sum(), levels=True)
    cell.report_max(-minimum.reduce([*rho.flat, *theta.values.flat]))
