"""The velocity's mass matrix M and, on a curved mesh, an approximate inverse P. Inputs need fresh ghosts."""

import numpy as np

from kernels.forms._velocity import skewed, velocity_mass
from kernels.generator import Array, Cell, Scalar, assemble, contract, kernel


@kernel(mixed="single")
def multiply(cell: Cell, out: Array, given: Array, velocity: Array, scale: Scalar) -> None:
    """out = given + scale M velocity."""
    weak_velocity(cell, out, given, velocity, scale)


def weak_velocity(cell: Cell, out: Array, given: Array | None, velocity: Array, scale: Scalar | float) -> None:
    for axis, weak in enumerate(velocity_mass(cell, velocity.fluxes(), scale)):
        base = given.nodes(cell.velocity[axis], axis * cell.nodes) if given else 0.0
        out.write_velocity(base + assemble(cell, weak, axis), axis)


@kernel(degree=(0,), curved=(False,))
def add_mass(cell: Cell, out: Array, state: Array) -> None:
    """Add the weak forms of the velocity and of theta_vd, in arrays laid out like `State.dynamic`."""
    weak_velocity(cell, out, out, state, 1.0)
    first = cell.dim + 1
    weak = contract(state.function(cell.theta, first).values, {cell.up: cell.theta[-1].mass()}) * cell.volume
    out.write(out.nodes(cell.theta, first) + assemble(cell, weak, cell.up), first, cell.theta)


@kernel(curved=(True,), mixed="single")
def precondition(cell: Cell, out: Array, given: Array, weak: Array, step: Scalar) -> None:
    """out = given + step P weak. Each cell solves for half of its faces' right-hand sides, and a face takes the mean.

    It solves with the metric of its centre, and without the slopes' cross terms.
    """
    metric, centre = cell.metric(), cell.gauss(1)
    halves = np.diag([0.5, *[1.0] * cell.degree, 0.5])
    inverse = halves @ np.linalg.inv(cell.theta[-1].mass()) * cell.lines
    fluxes = [contract(part.values, {axis: inverse.T}) for axis, part in enumerate(weak.fluxes())]
    area, depth = metric.area(centre).item(), metric.depth(centre).item()
    shapes = [
        metric.shape(a, a, centre).item() + metric.slope(a, centre).item() ** 2 * (1 / area) for a in range(cell.up)
    ]
    inverses = [1 / shape for shape in shapes]
    sideways = [flux * (step * depth * each) for flux, each in zip(fluxes, inverses, strict=False)]
    if cell.dim == 3:
        skew = metric.shape(0, 1, centre).item()
        cosine_squared = skew**2 * inverses[0] * inverses[1]
        gain = 1 / (1 - cosine_squared)
        sideways = skewed(cell, sideways, cosine_squared * gain, [skew * gain * each for each in inverses])
    for axis, flux in enumerate([*sideways, fluxes[-1] * (step * area * metric.inverse_depth(centre).item())]):
        mean = assemble(cell, contract(flux, {axis: halves}), axis)
        out.write_velocity(mean, axis, given.nodes(cell.velocity[axis], axis * cell.nodes))
