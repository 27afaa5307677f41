"""What surrounds the sweeps of finite-volume transport, which is at degree 0.

An array of *air* has what passes each low face in a step: along each horizontal axis, and then in the first and in the
second vertical sweep. Its last plane is each cell's mass before the sweeps.

In single precision rho_d and theta_vd lack `Cell.constant`, and the weak forms are of the change from `star` alone.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.forms._velocity import on_levels, velocity_mass
from kernels.generator import (
    Array,
    Cell,
    Columns,
    Double,
    Function,
    Scalar,
    assemble,
    contract,
    kernel,
    maximum,
    minimum,
)
from kernels.generator.cell import Offset
from pymoist.elements import Element

swept_kernel = kernel(degree=(0,), mixed="single")
# Spreading air sharpens a field by up to 7/60 of its second difference. Trading over 1/4 would make new extrema.
TRADED = 1 / 6


def _write(cell: Cell, out: Array, passing: list[Any], mass: Any) -> None:
    for plane, values in enumerate([*passing, mass]):
        out.write(np.full((1,) * cell.dim, np.ravel(values)[0], dtype=object), plane)


@swept_kernel
def volumes(cell: Cell, out: Array, old: Array, new: Array, early: Scalar, late: Scalar) -> None:
    """The air as volumes, with the old wind for the `early` seconds of the step and the new for the `late` ones.

    A cell starts with half of what it will lose besides its own volume, which is then its mean over the step.
    Returns the largest Courant number, that along any horizontal axis, and minus the least share of a volume left.
    """
    _write(cell, out, *_survey(cell, old, new, early, late))


@swept_kernel
def limits(cell: Cell, wind: Double, half: Scalar) -> None:
    """What `volumes` returns for a steady wind."""
    _survey(cell, wind, wind, half, half)


def _survey(cell: Cell, old: Array, new: Array, early: Scalar, late: Scalar) -> tuple[list[Any], Any]:
    pairs = [
        (a.values.ravel() * early, b.values.ravel() * late) for a, b in zip(old.fluxes(), new.fluxes(), strict=True)
    ]
    passing = [*(before + after for before, after in pairs[:-1]), *pairs[-1]]
    *sideways, first, second = losses = [high - low for low, high in passing]
    mass = cell.volume + 0.5 * sum(losses)
    courants = [maximum(*abs(before + after)) * cell.inverse_volume for before, after in pairs]
    most = maximum.reduce([0.0, first, *(first + loss for loss in sideways), first + sum(sideways), sum(losses)])
    cell.report_max(sum(courants))
    cell.report_max(maximum.reduce(courants[:-1]))
    cell.report_max((most - mass) * cell.inverse_volume)
    return passing, mass


@swept_kernel
def sideways(cell: Cell, out: Columns, wind: Array) -> None:
    """Each column's largest Courant number along each horizontal axis, for a step of one second."""
    out.keep_column_max([maximum(*abs(flux.values.ravel())) * cell.inverse_volume for flux in wind.fluxes()[:-1]])


@swept_kernel
def correct(
    cell: Cell, passed: Array, air: Array, old: Array, new: Array, rho: Array, early: Scalar, late: Scalar
) -> None:
    """Add the mass that the solves have moved since they were given the wind of this `air`."""
    for axis in cell.axes:
        plane, density = axis + (axis == cell.up), 0.5 * (rho.read(()) + rho.read((), at=cell.beside(axis, 0)))
        given = air.read((), plane) - (0.0 if axis == cell.up else early * old.read((), axis))
        gain = density * (late * new.read((), axis) - given) * cell.is_open(axis, 0)
        passed.write(passed.read((), plane) + gain, plane)


def _wanted(cell: Cell, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return new - old if cell.single else new


def _squeezed(cell: Cell, passed: Array, at: Offset) -> Any:
    """The mass that a cell has gained through its floor and its top."""
    first, second = (passed.function(cell.velocity[-1], plane, at).values for plane in (cell.up, cell.dim))
    return -np.diff((first + second).ravel()).item()


def level_rise(cell: Cell, theta: np.ndarray, background: Double) -> Any:
    """The part of theta_vd's rise across a layer that is taken to have level isentropes, over sloping ground.

    It is at most twice the background's. A boundary layer's own gradient follows the ground, and to correct for it as
    if it were level would make heat, most of all where the ground has a kink.
    """
    rise = np.diff(theta).item() + np.diff(cell.constants_on_levels(less_floor=True)).item()
    most = 2 * np.diff(background.function(cell.theta).values).item()
    return minimum(maximum(rise, minimum(most, 0.0)), maximum(most, 0.0))


def _blunting(cell: Cell, moved: Array, passed: Array, background: Double, inverse_mass: Any) -> Any:
    """What keeps theta_vd's extrema from growing where air comes from above or below, and spreads.

    That air leaves behind the middle of the quartic, which lies beyond the cell's mean. Other fields are diluted in
    turn by the air that takes its place, but theta_vd is lifted along trajectories, and is not. So such a cell trades
    a share of that air with each neighbour. That keeps the heat, and a field that is linear in z.
    """
    own, gain = moved.function(cell.theta, cell.dim + 1).values, maximum(_squeezed(cell, passed, cell.here), 0.0)
    change = 0.0
    for axis, side in itertools.product(range(cell.up), (0, 1)):
        at = cell.beside(axis, side)
        step = moved.function(cell.theta, cell.dim + 1, at).values - own
        if cell.curved:
            metric, rise = cell.metric(), level_rise(cell, own, background)
            climb = metric.following(cell.theta) * (cell.metric(at).ground(cell.rho) - metric.ground(cell.rho))
            step = step - rise * metric.inverse_depth(cell.rho) * climb
        share = minimum(maximum(gain, _squeezed(cell, passed, at)) * inverse_mass, 1.0)
        change = change + step * (share * (TRADED * cell.is_open(axis, side)))
    return change


@swept_kernel
def finish(cell: Cell, out: Array, moved: Array, star: Array, passed: Array, background: Double) -> None:
    """The weak forms of the `moved` velocity and theta_vd, and what the mass that has `passed` leaves of rho_d."""
    pairs = zip(moved.fluxes(), star.fluxes(), strict=True)
    fluxes = [Function(_wanted(cell, new.values, old.values), new.element) for new, old in pairs]
    for axis, weak in enumerate(velocity_mass(cell, fluxes)):
        out.write_velocity(assemble(cell, weak, axis), axis)
    gain, rho = _squeezed(cell, passed, cell.here), star.nodes(cell.rho, cell.dim)
    loss = sum(np.diff(each.values.ravel()) for each in passed.fluxes()[:-1]) - gain
    out.write(_wanted(cell, rho, rho) - loss * cell.inverse_volume, cell.dim)
    theta = _wanted(cell, *(each.function(cell.theta, cell.dim + 1).values for each in (moved, star)))
    inverse_mass = cell.inside(cell.inverse_volume / (rho.item() + cell.constant("rho")))
    theta = theta + _blunting(cell, moved, passed, background, inverse_mass)
    weak = contract(theta, {cell.up: cell.theta[-1].mass()}) * cell.volume
    out.write(assemble(cell, weak, cell.up), cell.dim + 1, cell.theta)


class Estimate:
    """One Lax-Wendroff step along each axis, for the quick predictor, whose answer is never stepped again.

    The damping fades where the Courant numbers are large, or it would itself amplify the shortest waves.
    """

    def __init__(self, cell: Cell, wind: Array, dt: Scalar) -> None:
        self._cell = cell
        self.faces = [flux.values * (dt * cell.inverse_volume) for flux in wind.fluxes()]
        self._courants = [0.5 * ends.sum() for ends in self.faces]
        fading = 1 / maximum(1.0, 3 * sum(courant * courant for courant in self._courants))
        self.damping = [courant * courant * fading for courant in self._courants]

    def broken(
        self, values: Callable[[Offset], np.ndarray], along: int, weight: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """At both ends of a field that is continuous along an axis: its new values, and `weight` times that damping."""
        cell, own = self._cell, values(self._cell.here)
        rise = np.diff(own, axis=along)
        new = own - self.faces[along] * rise
        for axis in (axis for axis in cell.axes if axis != along):
            new = new + self.change(values, axis)
        return new, np.concatenate([rise, -rise], along) * (weight * self.damping[along])

    def change(self, values: Callable[[Offset], np.ndarray], axis: int) -> np.ndarray:
        """What the wind along an axis adds to a field that has one value a cell along it."""
        cell, own = self._cell, values(self._cell.here)
        shares = [cell.share(axis, side) + 0.5 * cell.is_cut(axis, side) for side in (0, 1)]
        low, high = ((values(cell.beside(axis, side)) - own) * shares[side] for side in (0, 1))
        return np.asarray(self.damping[axis] * (high + low) - self._courants[axis] * (high - low))

    def on_levels(self, field: Array, first: int = 0, lacking: Any = 0.0) -> np.ndarray:
        """The new nodes of a field in V_theta, which may be `lacking` something on the floor and the top."""
        cell = self._cell

        def values(at: Offset) -> np.ndarray:
            return np.asarray(field.function(cell.theta, first, at).values + lacking)

        new, damping = self.broken(values, cell.up, 1.0)
        change = assemble(cell, on_levels(cell, new - values(cell.here) + damping), cell.up)
        return np.asarray(field.nodes(cell.theta, first) + change)


@kernel(degree=(0,), curved=(False,), mixed="single")
def estimate(cell: Cell, out: Array, star: Array, wind: Array, dt: Scalar) -> None:
    """In a flat box, a quick estimate of what `finish` gives."""
    step = Estimate(cell, wind, dt)

    def weak(values: Callable[[Offset], np.ndarray], along: int, size: Any) -> np.ndarray:
        new, damping = step.broken(values, along, 0.5)
        new = _wanted(cell, new, values(cell.here))
        return assemble(cell, (contract(new, {along: cell.theta[-1].mass()}) + damping) * size, along)

    for axis, element in enumerate(cell.velocity):

        def speeds(at: Offset, axis: int = axis, element: Element = element) -> np.ndarray:
            return np.asarray(star.function(element, axis, at).values * cell.inverse_area(axis, at))

        out.write_velocity(weak(speeds, axis, cell.size(axis)), axis)
    rise = cell.constants_on_levels(less_floor=True)
    theta = weak(lambda at: star.function(cell.theta, cell.dim + 1, at).values + rise, cell.up, cell.volume)
    out.write(theta, cell.dim + 1, cell.theta)
    own = star.nodes(cell.rho, cell.dim)
    new, rho = _wanted(cell, own, own), own + cell.constant("rho")
    for axis, ends in enumerate(step.faces):
        for side, courant in enumerate(ends.ravel()):
            at = cell.beside(axis, side)
            jump = (star.nodes(cell.rho, cell.dim, at) + cell.constant("rho", at[-1]) - rho) * cell.is_open(axis, side)
            new = new - (2 * side - 1) * courant * (rho + 0.5 * jump)
    out.write(new, cell.dim)


@swept_kernel
def estimate_scalar(cell: Cell, out: Array, old: Array, wind: Array, dt: Scalar) -> None:
    """The same at the nodes of a mixing ratio."""
    out.write(Estimate(cell, wind, dt).on_levels(old), element=cell.theta)
