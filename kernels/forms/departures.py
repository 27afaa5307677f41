"""The step in mixed arithmetic, whose rho_d and theta_vd are floats less `Cell.constant`: see `dynamics/working.py`."""

from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity, velocity_mass
from kernels.forms.forcing import expansion_heating, pressure_gradient
from kernels.generator import Array, Cell, Departure, Double, Function, Scalar, assemble, contract, kernel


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
def load_water(cell: Cell, out: Array, twin: Array, water: Double) -> None:
    for target in (out, twin):
        target.write(water.nodes(cell.theta), element=cell.theta)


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


@kernel(mixed="single", double=False, scalars=(True, False))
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
    resting_water: Array,
    resting_force: Array,
    damping: Array,
    leftover: Array,
    weight: Scalar,
    *,
    scalars: bool,
) -> None:
    """out = given + M (base - state) + weight F(state), less the `damping` of w; otherwise as `forcing.residual`.

    F is the `resting_force` of the reference, whose total water is `resting_water`, plus its change from there.
    """
    waters = [each.function(cell.theta).values for each in (vapour, cloud, rain)]
    pair = np.frompyfunc(lambda lacking, resting, now: Departure(lacking + resting, now - resting), 3, 1)
    rho, theta = (
        Function(pair(lacking, *(each.function(element, first).values for each in (reference, state))), element)
        for element, first, lacking in (
            (cell.rho, cell.dim, cell.constant("rho")),
            (cell.theta, cell.dim + 1, cell.constants_on_levels()),
        )
    )
    water = Function(pair(0.0, resting_water.function(cell.theta).values, sum(waters)), cell.theta)
    change = np.frompyfunc(lambda value: value.change if isinstance(value, Departure) else 0.0, 1, 1)

    fluxes, factor = state.fluxes(), cell.gas.c_pd * weight
    gaps = [Function(a.values - b.values, a.element) for a, b in zip(base.fluxes(), fluxes, strict=True)]
    drag = contract(Velocity(cell, fluxes).upward(cell.theta), {cell.up: damping.read((2, 2))})
    for axis, inertia in enumerate(velocity_mass(cell, gaps, moments=-drag)):
        volume, face = map(change, pressure_gradient(cell, axis, rho, theta, water))
        total = assemble(cell, factor * volume, axis) - factor * face + weight * resting_force.read((), axis)
        total = total + assemble(cell, inertia, axis) + given.read((), axis)
        out.write_velocity(total + leftover.read((), axis) if cell.curved else total, axis)

    if not scalars:
        out.write(0.0, cell.dim)
        out.write(np.zeros(rho.values.shape), cell.dim + 1, cell.theta)
        return
    out.write(given.read((), cell.dim) + (base.read((), cell.dim) - state.read((), cell.dim)), cell.dim)
    start, now = (each.function(cell.theta, cell.dim + 1).values for each in (base, state))
    heating = expansion_heating(cell, Function(now + cell.constants_on_levels(), cell.theta), fluxes, waters, frozen)
    weak = contract(start - now, {cell.up: cell.theta[-1].mass()}) * cell.volume - weight * heating
    out.write(given.nodes(cell.theta, cell.dim + 1) + assemble(cell, weak, cell.up), cell.dim + 1, cell.theta)
