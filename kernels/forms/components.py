"""Transport of the degree-0 velocity on a curved mesh, as its true w and as Cartesian components of the rest.

Each is stepped as a scalar, and only its increment is projected back, so that no wind changes nothing. On the sphere
the three Cartesian components need no curvature terms: the projection drops their increment's radial part, which
leaves the covariant derivative of a shallow atmosphere. That alone would shorten a vector that has turned by an angle
a to cos(a). So half of the centripetal kick that keeps air on the sphere is given beforehand (Cote, 1988).

`frame` holds a number for each axis and vertex of a column.
"""

from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity, on_levels, upward_force
from kernels.forms.transport import increment, projected_increment, recovered, working_element
from kernels.generator import Array, Cell, Columns, Scalar, Staged, assemble, contract, kernel
from pymoist.elements import ENDS, replaced

curved_kernel = kernel(degree=(0,), curved=(True,))


def _frame(cell: Cell, frame: Columns) -> np.ndarray:
    return np.asarray(frame.read((cell.up, *(2,) * cell.up, 1)))


def _add(cell: Cell, out: Array, shared_faces: Array, axis: int, weak: Any) -> None:
    """To the cell's low face, and to what it owes its high one."""
    for array, part in zip((out, shared_faces), weak.ravel(), strict=True):
        array.write(array.read((), axis) + part, axis)


@curved_kernel
def speeds(cell: Cell, out: Array, wind: Array) -> None:
    """The speed through each side face, and the true w on each level, and then the horizontal speed's square."""
    velocity = Velocity(cell, wind.fluxes())
    for axis in range(cell.up):
        face = replaced(cell.rho, axis, ENDS[0])
        out.write(velocity.by_depth(axis, face) * (1 / cell.metric().face_length(axis, face)), axis)
    out.write(assemble(cell, on_levels(cell, velocity.upward(cell.theta)), cell.up), cell.up, cell.theta)
    out.write(sum(velocity.along(axis, cell.rho) * velocity.onto(axis, cell.rho) for axis in range(cell.up)), cell.dim)


@curved_kernel
def inject_level(cell: Cell, out: Staged, speeds: Array, frame: Columns, curvature: Columns, dt: Scalar) -> None:
    """A Cartesian component, given what a unit of each speed adds to it, and that component of the curvature."""
    level = sum(recovered(cell, speeds, axis, axis) * weights for axis, weights in enumerate(_frame(cell, frame)))
    if cell.dim == 3:
        level = level + (0.5 * dt * curvature.read((2, 2, 1))) * speeds.read((), cell.dim)
    out.write(level)


@curved_kernel
def inject_upward(cell: Cell, out: Staged, speeds: Array) -> None:
    """The true w."""
    out.write(recovered(cell, speeds, cell.up, cell.up))


@curved_kernel
def finish_level(
    cell: Cell, out: Array, shared_faces: Array, mean: Staged, wind: Array, dt: Scalar, frame: Columns
) -> None:
    """Add a Cartesian component's increment to the weak form, given that component of each axis's tangent."""
    working = working_element(cell, "theta")
    change = increment(cell, mean, working, wind, dt, False, means=[cell.up])
    for axis, tangent in enumerate(_frame(cell, frame)):
        tests = {a: cell.velocity[axis][a].mass(working[a]) for a in range(cell.up)}
        _add(cell, out, shared_faces, axis, contract(change * tangent, tests))


@curved_kernel
def finish_upward(cell: Cell, out: Array, shared_faces: Array, mean: Staged, wind: Array, dt: Scalar) -> None:
    """The same for the true w."""
    *sideways, rising = upward_force(cell, projected_increment(cell, mean, "theta", wind, dt, False))
    for axis, weak in enumerate(sideways):
        _add(cell, out, shared_faces, axis, weak)
    out.write_velocity(out.nodes(cell.theta, cell.up) + assemble(cell, rising, cell.up), cell.up)
