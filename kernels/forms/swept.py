"""What surrounds the sweeps of finite-volume transport, in a flat box at degree 0.

An array of *air* has what passes each low face in a step: along each horizontal axis, and then in the first and in the
second vertical sweep. Its last plane is each cell's mass before the sweeps.
"""

from typing import Any

import numpy as np

from kernels.forms.inertia import weak_velocity
from kernels.generator import Array, Cell, Scalar, assemble, contract, kernel, maximum

box_kernel = kernel(degree=(0,), curved=(False,))


def _write(cell: Cell, out: Array, passing: list[Any], mass: Any) -> None:
    for plane, values in enumerate([*passing, mass]):
        out.write(np.full((1,) * cell.dim, np.ravel(values)[0], dtype=object), plane)


@box_kernel
def volumes(cell: Cell, out: Array, old: Array, new: Array, early: Scalar, late: Scalar) -> None:
    """The air as volumes, with the old wind for the `early` seconds of the step and the new for the `late` ones.

    A cell starts with half of what it will lose besides its own volume, which is then its mean over the step.
    Returns the largest Courant number, that along any horizontal axis, and minus the least share of a volume left.
    """
    pairs = [(a.values.ravel() * early, b.values.ravel() * late) for a, b in zip(old.fluxes(), new.fluxes(), strict=True)]
    passing = [*(before + after for before, after in pairs[:-1]), *pairs[-1]]
    *sideways, first, second = losses = [high - low for low, high in passing]
    mass = cell.volume + 0.5 * sum(losses)
    _write(cell, out, passing, mass)
    courants = [maximum(*abs(before + after)) * cell.inverse_volume for before, after in pairs]
    most = maximum.reduce([0.0, first, *(first + loss for loss in sideways), first + sum(sideways), sum(losses)])
    cell.report_max(sum(courants))
    cell.report_max(maximum.reduce(courants[:-1]))
    cell.report_max((most - mass) * cell.inverse_volume)


@box_kernel
def masses(cell: Cell, out: Array, flux: Array, first: Array, share: Scalar, rho: Array) -> None:
    """The air as masses, from the step's mass flux. The first vertical sweep takes a share of `first`."""
    *sideways, upward = (flux.read((1,), axis) for axis in range(cell.dim))
    early = share * first.read((1,))
    _write(cell, out, [*sideways, early, upward - early], rho.nodes(cell.rho) * cell.volume)


@box_kernel
def finish(cell: Cell, out: Array, moved: Array, star: Array, passed: Array) -> None:
    """The weak forms of the `moved` velocity and theta_vd, and what the mass that has `passed` leaves of rho_d."""
    weak_velocity(cell, out, None, moved, 1.0)
    *sideways, first = passed.fluxes()
    upward = first.values + passed.function(cell.velocity[-1], cell.dim).values
    loss = sum(np.diff(values.ravel()) for values in (*(each.values for each in sideways), upward))
    out.write(star.nodes(cell.rho, cell.dim) - loss * cell.inverse_volume, cell.dim)
    weak = contract(moved.function(cell.theta, cell.dim + 1).values, {cell.up: cell.theta[-1].mass()}) * cell.volume
    out.write(assemble(cell, weak, cell.up), cell.dim + 1, cell.theta)
