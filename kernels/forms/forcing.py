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


def _rule(cell: Cell) -> Element:
    """k + 2 Gauss points; at degree 0 nothing varies across a cell but in z, and one point gives the same."""
    return cell.gauss(3) if cell.degree else replaced(cell.gauss(1), cell.up, gauss(2))


def pressure_gradient(cell: Cell, axis: int, rho: Function, theta: Function, water: Function) -> tuple[Any, Any]:
    """(Pi, div(m theta psi)) with m = 1/(1 + r_t), and <[m theta psi], {Pi}> on the cell's low face."""

    def at(points: Element) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dry = 1 / (1 + water.at(points))
        return np.frompyfunc(cell.gas.exner, 2, 1)(rho.at(points), theta.at(points)), dry * theta.at(points), dry

    rule, tests = _rule(cell), cell.velocity[axis]
    pressure, loaded, dry = at(rule)
    slope = dry * (theta.at(rule, axis) - loaded * water.at(rule, axis))
    volume = integrate(pressure * loaded, rule, tests, axis) + integrate(pressure * slope, rule, tests)
    if axis == cell.up:
        return volume, 0.0  # theta and r_t do not jump across a floor
    low, high = (replaced(rule, axis, end) for end in ENDS)

    def on_face(points: Element, side: int) -> tuple[np.ndarray, np.ndarray]:
        """At degree 0, Pi is taken hydrostatically from the centre's height to the face's.

        Buoyancy then does the work that lifting theta undoes, cell by cell. Otherwise gravity waves grow over ridges.
        """
        pressure, loaded, _ = at(points)
        if cell.degree == 0 and cell.curved:
            lapse = (side - 0.5) / cell.gas.c_pd * cell.gravity
            pressure = pressure - lapse * cell.metric().slope(axis, points) / loaded
        return pressure, loaded

    pressure, loaded = on_face(low, 0)
    pressure_behind, loaded_behind = (cell.behind(axis, values) for values in on_face(high, 1))
    face = integrate((loaded_behind - loaded) * (pressure_behind + pressure) * 0.5, low, tests)
    return volume, face.take(range(cell.degree + 1), axis)


def expansion_heating(
    cell: Cell, theta: Function, fluxes: list[Function], waters: list[np.ndarray], frozen: Scalar
) -> np.ndarray:
    """Minus F(gamma), given the nodes of the vapour, the cloud and the rain."""
    rule, (r_v, r_c, r_r) = _rule(cell), waters
    r_liquid = r_c + (1 - (1 - C_PI / C_PL) * frozen) * r_r  # with the same heat capacity
    divergence: Any = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(fluxes))
    amounts = (Function(each, cell.theta).at(rule) for each in (r_v, r_liquid))
    coefficient = np.frompyfunc(cell.gas.divergence_coefficient, 2, 1)(*amounts)
    return integrate(theta.at(rule) * coefficient * Function(divergence, cell.rho).at(rule), rule, cell.theta)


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
        volume, face = pressure_gradient(cell, axis, rho, theta, water)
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
    rule = (gauss(cell.degree + 1 + cell.curved), gauss(cell.degree + 2), gauss(cell.degree + 1))
    corners = parameter.read((1 + cell.curved, 2, 1))
    f = Function(weight * corners, (equispaced(2) if cell.curved else gauss(1), equispaced(2), gauss(1))).at(rule)
    f = f * (cell.metric().inverse_depth(rule) if cell.curved else cell.inverse_size(2))
    for axis, sign in ((0, 1), (1, -1)):
        weak = sign * integrate(f * fluxes[1 - axis].at(rule), rule, cell.velocity[axis])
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
