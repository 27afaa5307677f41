"""What finite-volume transport adds on a curved mesh, for the fields on the levels.

The sweeps carry the true w, of which only the increment returns to the flux through the floors.

They follow the layers, and see the ground as a smooth curve through each column's mean height. The true w, and the work
of buoyancy, see the slopes between its corners. So the sweeps also carry the ground's height, plus what the old wind
climbs of it in the early part of the step. What then differs from the ground on arrival, less the late climb, is how
far they have misplaced the air, and theta_vd is taken from that much higher. A field that is linear in z is thus
carried by exactly the true w, and ripples in the ground do not show as waves aloft (Klemp, Skamarock and Fuhrer, 2003).

An array of *levels* has the true w, that height of the ground, and theta_vd. Before the sweeps it lacks the last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kernels.forms.continuity import expand
from kernels.forms.swept import Estimate, level_rise
from kernels.generator import Array, Cell, Double, Scalar, assemble, contract, kernel, maximum, minimum, where
from kernels.generator.cell import Offset

curved_kernel = kernel(degree=(0,), curved=(True,), mixed="single")


def _around(cell: Cell, value: Any) -> Any:
    """The sum of a value over the cells above and below a level."""
    return assemble(cell, np.full([len(basis) for basis in cell.theta], value, dtype=object), cell.up).item()


def _climb(cell: Cell, fluxes: Sequence[np.ndarray]) -> Any:
    """How fast the ground rises under the air on a level, given the fluxes through each pair of sides."""
    metric = cell.metric()
    rise = sum(fluxes[axis].sum() * (0.5 * metric.ground(cell.rho, axis).item()) for axis in range(cell.up))
    depths = _around(cell, metric.depth(cell.rho).item())
    return _around(cell, rise * (1 / metric.area(cell.rho).item())) * (1 / depths)


def _following(cell: Cell) -> Any:
    return cell.metric().following(cell.theta)[0]


def _fluxes(velocity: Array) -> list[np.ndarray]:
    return [flux.values for flux in velocity.fluxes()]


@curved_kernel
def load(cell: Cell, levels: Array, expanded: Array, star: Array, rho: Array, old: Array, early: Scalar) -> None:
    """The `levels` before the sweeps, and the density that `continuity.expand` gives."""
    metric = cell.metric()
    w = star.read((), cell.up) * (1 / metric.area(cell.rho).item()) + _following(cell) * _climb(cell, _fluxes(star))
    ground = metric.ground(cell.rho).item() + early * _climb(cell, _fluxes(old))
    for plane, value in enumerate((w, ground)):
        levels.write(np.full((1,) * cell.dim, value), plane, cell.theta)
    expand(cell, expanded, rho, old, old, early)


def _from_above(cell: Cell, rise: Any, height: Any) -> Any:
    """The change in a field, given its rise across the cell, along a parabola to at most half a layer from a level."""
    metric = cell.metric()
    upper, above = metric.depth(cell.rho).item(), rise * metric.inverse_depth(cell.rho).item()
    lower, below = (cell.behind(cell.up, value) for value in (upper, above))
    below, span = where(cell.is_open(cell.up, 0) > 0.0, below, above), _around(cell, upper)
    height = minimum(maximum(height, -0.25 * span), 0.25 * span)
    return height * (lower * above + upper * below + height * (above - below)) * (1 / span)


@curved_kernel
def settle(
    cell: Cell,
    moved: Array,
    swept: Array,
    ground: Array,
    levels: Array,
    star: Array,
    wind: Array,
    background: Double,
    dt: Scalar,
) -> None:
    """Complete `moved`, which has the fluxes through the sides, from the `swept` levels and their `ground`.

    On a sloping floor the increment of the true w is left as a flux. The weak form needs it for the level above.
    The first plane of `swept` is left with the height that the air on each level has climbed.
    """
    gains = [new - old for new, old in zip(_fluxes(moved), _fluxes(star), strict=True)]
    rising = cell.inside(swept.read(()) - levels.read(()) - _following(cell) * _climb(cell, gains))
    slope = sum(abs(cell.metric().ground(cell.rho, axis).item()) for axis in range(cell.up))
    area = cell.metric().area(cell.rho) * where(slope > 0.0, 1.0, cell.is_open(cell.up, 0))
    flux = star.nodes(cell.theta, cell.up) + rising * area
    moved.write(flux, cell.up, cell.theta)
    climb = dt * _climb(cell, _fluxes(wind))
    missed = levels.read((), 1) - ground.read(()) - climb
    rise = level_rise(cell, swept.function(cell.theta, 2).values, background)
    change = _from_above(cell, rise, _following(cell) * missed)
    moved.write(swept.nodes(cell.theta, 2) + change, cell.dim + 1, cell.theta)
    swept.write(np.full((1,) * cell.dim, _following(cell) * climb), 0, cell.theta)


@curved_kernel
def weigh(cell: Cell, predicted: Array, climbed: Array, background: Double) -> None:
    """Give the weak form of theta_vd the background's slope in each layer, in place of those on the layer's levels.

    Air that has `climbed` along a layer then meets the same Galerkin form as air that crosses one. Otherwise gravity
    waves over steep ground would slowly gain energy.
    """

    def slope(at: Offset) -> Any:
        rise = np.diff(background.function(cell.theta, 0, at).values).item()
        return rise * cell.metric(at).inverse_depth(cell.rho).item()

    gaps = [(slope(cell.beside(cell.up, side)) - slope(cell.here)) * cell.share(cell.up, side) for side in (0, 1)]
    weak = contract(climbed.function(cell.theta).values * gaps, {cell.up: cell.theta[-1].mass()}) * cell.volume
    row = cell.dim + 1
    predicted.write(predicted.nodes(cell.theta, row) + assemble(cell, weak, cell.up), row, cell.theta)


@curved_kernel
def estimate(
    cell: Cell, swept: Array, passed: Array, levels: Array, theta: Array, rho: Array, wind: Array, dt: Scalar
) -> None:
    """A quick estimate of what the sweeps give for the levels, and of the mass that passes each face."""
    step = Estimate(cell, wind, dt)
    for plane in (0, 1):
        swept.write(step.on_levels(levels, plane), plane, cell.theta)
    swept.write(step.on_levels(theta, lacking=cell.constants_on_levels(less_floor=True)), 2, cell.theta)
    own = rho.read(()) + cell.constant("rho")
    for axis in cell.axes:
        low = cell.beside(axis, 0)
        jump = (rho.read((), at=low) + cell.constant("rho", low[-1]) - own) * cell.is_open(axis, 0)
        passed.write(wind.read((), axis) * dt * (own + 0.5 * jump), axis)
    passed.write(0.0, cell.dim)


@curved_kernel
def estimate_sides(cell: Cell, moved: Array, star: Array, depths: Array, wind: Array, dt: Scalar) -> None:
    """The same for the fluxes through a box's sides. For each axis, `depths` has a face's inverse and its own."""
    step = Estimate(cell, wind, dt)
    for axis, element in enumerate(cell.velocity[:-1]):

        def speeds(at: Offset, axis: int = axis) -> np.ndarray:
            flux, inverse = (
                each.function(cell.velocity[axis], first, at) for each, first in ((star, axis), (depths, 2 * axis))
            )
            return np.asarray(flux.values * inverse.values)

        new, damping = step.broken(speeds, axis, 1.0)
        change = assemble(cell, 0.5 * (new - speeds(cell.here) + damping), axis)
        moved.write_velocity(change * depths.read((), 2 * axis + 1), axis, star.nodes(element, axis))
