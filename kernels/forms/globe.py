"""On the sphere the sweeps carry the horizontal wind as each cell's means of three Cartesian components.

As in kernels/forms/components.py, only their increments return to the faces, and half of the centripetal kick is given
beforehand. Both ways take cubic interpolation: a mean of two would slow a wave of eight cells by 15%.

The centres miss a flux that alternates from face to face, so no sweep would damp it, and convection would feed it
without end. What a trip to the centres and back misses therefore decays as fast as air crosses a cell, much as that
wave does in a box's sweeps. Of a smooth wind this part is of fourth order, and of third at the cube's edges.

The first two forms run over `Sweeps.along_lines`. `depths` has each low face's inverse depth, and then its depth.
"""

from typing import Any

import numpy as np

from kernels.forms.swept import Estimate
from kernels.generator import Array, Cell, Columns, Scalar, kernel, maximum
from kernels.generator.cell import Offset

sphere_kernel = kernel(dim=(3,), degree=(0,), curved=(True,), mixed="single")
CUBIC = np.array([-1, 7, 7, -1]) / 12  # from four cells' means to the face in their middle


def _along(axis: int, steps: int) -> Offset:
    """The offset that stands for so many cells along an axis."""
    if abs(steps) == 2:
        return steps // 2, 2 * axis - 1, 0
    return (0, steps, 0) if axis else (steps, 0, 0)


def _on_face(winds: list[np.ndarray], normal: np.ndarray) -> Any:
    """The flux, for each metre of depth, between the middle two of four cells."""
    return ((CUBIC[0] * (winds[0] + winds[3]) + CUBIC[1] * (winds[1] + winds[2])) * normal).sum()


@sphere_kernel
def to_centres(cell: Cell, out: Array, star: Array, depths: Array, frames: Columns, dt: Scalar) -> None:
    """`frames` has, for each axis, the weights of four faces and the wind of a unit flux; and then the curvature."""
    wind = 0.0
    for axis in range(2):
        faces = [_along(axis, steps) for steps in range(-1, 3)]
        fluxes = np.array([star.read((), axis, at) * depths.read((), 2 * axis, at) for at in faces])
        wind = wind + (frames.read((4,), 7 * axis) * fluxes).sum() * frames.read((3,), 7 * axis + 4)
    out.write(wind + np.sum(wind * wind) * (0.5 * dt * frames.read((3,), 14)))


@sphere_kernel
def to_faces(
    cell: Cell, moved: Array, star: Array, new: Array, old: Array, depths: Array, normals: Columns, dt: Scalar
) -> None:
    """Add the components' increments to the fluxes, and damp what they have missed, implicitly.

    The `normals` are as long as the low faces are wide.
    """
    for axis in range(2):
        cells = [_along(axis, steps) for steps in range(-2, 2)]
        normal, own = normals.read((3,), 3 * axis), star.read((), axis) * depths.read((), 2 * axis)
        change = _on_face([new.read((3,), at=at) - old.read((3,), at=at) for at in cells], normal)
        missed = own - _on_face([old.read((3,), at=at) for at in cells], normal)
        courant = abs(own) * (2 * dt / sum(cell.metric(at).area(cell.rho).item() for at in cells[1:3]))
        change = change - missed * courant / (1 + courant)
        moved.write(star.read((), axis) + change * depths.read((), 2 * axis + 1), axis)


@sphere_kernel
def sideways(cell: Cell, air: Array) -> None:
    """The largest Courant number on the low sides."""
    cell.report_max(maximum(*abs(air.read((2,)))) / air.read((), cell.dim + 1))


@sphere_kernel
def estimate(cell: Cell, new: Array, old: Array, wind: Array, dt: Scalar) -> None:
    """A quick estimate of what the sweeps give."""
    step = Estimate(cell, wind, dt)
    new.write(old.read((3,)) + sum(step.change(lambda at: old.read((3,), at=at), axis) for axis in cell.axes))
