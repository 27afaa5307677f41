"""The wind at the nodes of V_theta, where users' processes act, and the way back. Inputs need fresh ghosts."""

import math
from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity, on_levels
from kernels.generator import Array, Cell, Function, Scalar, assemble, kernel, where
from kernels.generator.cell import Offset


@kernel()
def at_nodes(cell: Cell, out: Array, wind: Array) -> None:
    """Each true component in m/s; on a level, the mean of the two sides."""
    velocity, across = Velocity(cell, wind.fluxes()), range(cell.up)
    level: list[Any] = [velocity.along(axis, cell.theta) for axis in across]
    if cell.curved:
        level = [sum(cell.metric().compass(axis, component) * level[axis] for axis in across) for component in across]
    for axis, broken in enumerate([*level, velocity.upward(cell.theta)]):
        out.write(assemble(cell, on_levels(cell, broken), cell.up), axis * cell.nodes, cell.theta)


def _through_faces(cell: Cell, rates: list[np.ndarray], at: Offset | None = None) -> list[np.ndarray]:
    """On a curved mesh: true components at V_theta's nodes as speeds through the sides and, upwards, the floors."""
    metric, across = cell.metric(at), range(cell.up)
    if cell.dim == 2:
        sideways = [rates[0]]
    else:
        (a, b), (c, d) = ([metric.compass(axis, component) for component in across] for axis in across)
        sideways = [d * rates[0] - c * rates[1], a * rates[1] - b * rates[0]]
    climbing = sum(metric.slope(axis, cell.theta) * sideways[axis] for axis in across) * (1 / metric.area(cell.theta))
    return [*(sideways[axis] * (1 / metric.face_length(axis, cell.theta)) for axis in across), rates[-1] - climbing]


def _face_area(cell: Cell, axis: int) -> Any:
    if not cell.curved:
        return math.prod(cell.size(other) for other in cell.axes if other != axis)
    metric, nodes = cell.metric(), cell.velocity[axis]
    if axis == cell.up:
        return metric.area(nodes)
    return (metric.face_length(axis, nodes) * metric.depth(nodes)).take(range(cell.degree + 1), axis)


@kernel()
def accelerate(cell: Cell, wind: Array, rates: Array, dt: Scalar) -> None:
    """Add dt times each true component's acceleration, given in V_theta; on a side face, the mean of the two sides.

    At degree 0 that mean would be of first order on an edge of the cube, so there it is extrapolated from one panel.
    """

    def on_faces(axis: int, at: Offset | None = None) -> np.ndarray:
        speeds = [rates.function(cell.theta, each * cell.nodes, at).values for each in cell.axes]
        if cell.curved:
            speeds = _through_faces(cell, speeds, at)
        return np.moveaxis(Function(speeds[axis], cell.theta).at(cell.velocity[axis]), axis, 0)

    for axis, element in enumerate(cell.velocity):
        own = on_faces(axis)
        if axis != cell.up:
            low = cell.behind(axis, own[-1:])
            if cell.curved and (cell.dim, cell.degree) == (3, 0):
                low = where(cell.is_cut(axis, 0) > 0.0, 2 * own[:1] - on_faces(axis, cell.beside(axis, 1))[:1], low)
            own[:1] = 0.5 * (own[:1] + low)
        change = np.moveaxis(own[:-1], 0, axis) * (dt * _face_area(cell, axis))
        wind.write_velocity(change, axis, wind.nodes(element, axis * cell.nodes))
