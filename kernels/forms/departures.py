"""The step in mixed arithmetic, whose rho_d and theta_vd are floats less `Cell.constant`: see `dynamics/working.py`."""

from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity, velocity_mass
from kernels.forms.forcing import across, air_at, expansion_heating, rule, within
from kernels.generator import Array, Cell, Departure, Double, Function, Scalar, assemble, contract, early, kernel
from kernels.generator.cell import Offset

ORDER = 4  # of the Pade approximant of Pi, which is good to 1e-6 from half the reference's rho_d theta_vd to twice it


def _planes(cell: Cell) -> list[Any]:
    """What the planes of an array like `State.dynamic` lack."""
    return [*[0.0] * cell.dim, cell.constant("rho"), cell.constant("theta")]


@kernel(mixed="double", double=False)
def load(cell: Cell, out: Array, twin: Array, state: Double) -> None:
    """Two copies of the dynamic fields."""
    for plane, constant in enumerate(_planes(cell)):
        for target in (out, twin):
            target.write(state.nodes(cell.theta, plane) - constant, plane, cell.theta)


@kernel(mixed="double", double=False)
def load_water(cell: Cell, out: Array, twin: Array, first: Double, second: Double) -> None:
    """Two copies of a sum."""
    for target in (out, twin):
        target.write(first.nodes(cell.theta) + second.nodes(cell.theta), element=cell.theta)


@kernel(mixed="double", double=False)
def unload(cell: Cell, state: Double, new: Array, now: Array, passed: Array) -> None:
    """Add the step's changes. That of rho_d is found again from the mass that has `passed`, so that none is lost."""
    for axis, element in enumerate(cell.velocity):
        change = new.nodes(element, axis) - now.nodes(element, axis)
        state.write_velocity(change, axis, state.nodes(element, axis))
    fluxes = [*passed.fluxes(), passed.function(cell.velocity[-1], cell.dim)]
    loss = sum(np.diff(flux.values.ravel()) for flux in fluxes)
    state.write(state.nodes(cell.rho, cell.dim) - loss * cell.inverse_volume, cell.dim)
    old, ours, theirs = (array.nodes(cell.theta, cell.dim + 1) for array in (state, new, now))
    state.write(old + (ours - theirs), cell.dim + 1, cell.theta)


@kernel(mixed="double", double=False)
def tabulate(cell: Cell, out: Array, reference: Double, vapour: Double, cloud: Double, rain: Double) -> None:
    """The reference's 1/rho_d; and at both points of `rule`, its 1/theta_vd and the three values of `air_at`."""
    rho, theta = reference.function(cell.rho, cell.dim), reference.function(cell.theta, cell.dim + 1)
    r_v, r_c, r_r = (each.function(cell.theta).values for each in (vapour, cloud, rain))
    water = Function(r_v + r_c + r_r, cell.theta)
    values = 1 / rho.values, 1 / theta.at(rule(cell)), *air_at(cell, rule(cell), rho, theta, water, cell.up)
    out.write(np.concatenate(values, axis=None))


def _relative_change(power: Any, ratio: np.ndarray) -> np.ndarray:
    """(1 + ratio)^power - 1, with a rounding error in proportion to the ratio."""
    upper, lower = [1.0], [1.0]
    for k in range(ORDER):
        for terms, sign in ((upper, 1), (lower, -1)):
            terms.append(terms[-1] * (ORDER - k + sign * power) * ((ORDER - k) / ((k + 1) * (2 * ORDER - k))))
    over = under = 0 * ratio
    for a, b in zip(upper[::-1], lower[::-1], strict=True):
        over, under = over * ratio + (a - b), under * ratio + b
    return np.asarray(over / under)


def _tabled(cell: Cell, table: Array, at: Offset | None = None) -> list[np.ndarray]:
    return [table.read(tuple(map(len, rule(cell))), first, at) for first in (1, 3, 5, 7)]


def _changes(cell: Cell, state: Array, reference: Array, table: Array, water: Any, resting: Any) -> list[np.ndarray]:
    """How the three values of `air_at` differ from the reference's, given the nodes of both total waters."""
    points, (inverse, pressure, loaded, slope) = rule(cell), _tabled(cell, table)
    denser = (state.read((), cell.dim) - reference.read((), cell.dim)) * table.read(())
    now, then = (each.function(cell.theta, cell.dim + 1).values for each in (state, reference))
    warmer, wetter, water = (Function(each, cell.theta) for each in (now - then, water - resting, water))
    ratio = denser + (1 + denser) * (warmer.at(points) * inverse)
    dry = 1 / (1 + water.at(points))
    change = dry * (warmer.at(points) - loaded * wetter.at(points))
    rise = warmer.at(points, cell.up) - slope * wetter.at(points) - loaded * wetter.at(points, cell.up)
    raised = pressure * _relative_change(cell.gas.kappa / (1 - cell.gas.kappa), early(ratio))
    return [early(each) for each in (raised, change, dry * (rise - change * water.at(points, cell.up)))]


@kernel(mixed="single", double=False, scalars=(True, False), moist=(True, False))
def residual(
    cell: Cell,
    out: Array,
    given: Array,
    base: Array,
    state: Array,
    vapour: Array,
    cloud: Array,
    rain: Array,
    frozen: Scalar,
    reference: Array,
    table: Array,
    resting_water: Array,
    resting_force: Array,
    damping: Array,
    leftover: Array,
    weight: Scalar,
    *,
    scalars: bool,
    moist: bool,
) -> None:
    """out = given + M (base - state) + weight F(state), less the `damping` of w; otherwise as `forcing.residual`.

    F is the `resting_force` of the reference, whose total water is `resting_water`, plus its change from there.
    """
    *waters, resting = (each.function(cell.theta).values * int(moist) for each in (vapour, cloud, rain, resting_water))
    changes = _changes(cell, state, reference, table, sum(waters), resting)
    paired, change_of = np.frompyfunc(Departure, 2, 1), np.frompyfunc(lambda value: value.change, 1, 1)
    air = [paired(*pair) for pair in zip(_tabled(cell, table)[1:], changes, strict=True)]

    fluxes, factor = state.fluxes(), cell.gas.c_pd * weight
    gaps = [Function(a.values - b.values, a.element) for a, b in zip(base.fluxes(), fluxes, strict=True)]
    drag = contract(Velocity(cell, fluxes).upward(cell.theta), {cell.up: damping.read((2, 2))})
    for axis, inertia in enumerate(velocity_mass(cell, gaps, moments=-drag)):
        if axis == cell.up:
            force = assemble(cell, factor * early(change_of(within(cell, axis, *air))), axis)
        else:
            pairs = zip(_tabled(cell, table, cell.beside(axis, 0))[1:3], changes, strict=False)
            behind = [paired(tabled, cell.behind(axis, change)) for tabled, change in pairs]
            force = factor * across(cell, axis, air[:2], behind).change
        total = force + weight * resting_force.read((), axis) + assemble(cell, inertia, axis) + given.read((), axis)
        out.write_velocity(total + leftover.read((), axis) if cell.curved else total, axis)

    if not scalars:
        out.write(np.zeros(2), cell.dim, cell.theta)
        return
    out.write(given.read((), cell.dim) + (base.read((), cell.dim) - state.read((), cell.dim)), cell.dim)
    start, now = (each.function(cell.theta, cell.dim + 1).values for each in (base, state))
    weak = contract(start - now, {cell.up: cell.theta[-1].mass()}) * cell.volume
    if moist:
        theta = Function(now + cell.constants_on_levels(), cell.theta)
        weak = weak - weight * early(expansion_heating(cell, theta, fluxes, waters, frozen))
    out.write(given.nodes(cell.theta, cell.dim + 1) + assemble(cell, weak, cell.up), cell.dim + 1, cell.theta)
