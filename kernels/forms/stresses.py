"""The passes that mix the wind on a curved mesh, where the true w mixes as a scalar does.

The horizontal wind is a vector on each side face. Its stress is found in the parts and on their upright edges, each
from four faces, and a face's force from the four stresses beside it. In a flat box that is `diffusion.momentum`.
Inputs need fresh ghosts. The tables are those of `pymoist.physics.mixing.stencils`.
"""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from kernels.forms._lattice import CurvedLattice, Index, Lattice, moved
from kernels.forms._velocity import Velocity, on_levels
from kernels.generator import Array, Cell, Columns, Scalar, assemble, kernel
from pymoist.physics.mixing.stencils import SURROUNDING, beside, face_axis

curved_kernel = kernel(curved=(True,))


class LevelWind:
    """On the side faces: the speeds through and along them, and how each grows for a metre of the ground's height."""

    def __init__(self, grid: CurvedLattice, speeds: Array, along: Array, speeds_lean: Array, along_lean: Array) -> None:
        self.grid, self.fields, self.leans = grid, (speeds, along), (speeds_lean, along_lean)

    def weighted(self, weights: np.ndarray, point: Index) -> Any:
        """A sum over (face beside a point, component) in the lowest parts, each moved to the point's height."""
        grid, total = self.grid, 0.0
        for face, row in zip(beside(point), weights, strict=True):
            axis, index = face_axis(face), (*(half // 2 for half in face), 0)
            rise = grid.ground(point) - grid.ground(face)
            for weight, field, lean in zip(row, self.fields, self.leans, strict=False):
                total += weight * (grid.on_face(field, axis, index) + rise * grid.on_face(lean, axis, index))
        return total


def _write_lowest(grid: Lattice, out: Array, function: Any, axis: int = 0) -> None:
    """Set a value in the cell's lowest parts. Arrays that start a plane later then serve the parts over them."""
    for plane, line in enumerate(np.ndindex(grid.shape[:-1])):
        out.write(function((*line, 0)), axis * grid.cell.nodes + plane * grid.parts)


def _face_area(grid: CurvedLattice, lengths: Columns, axis: int, face: Index) -> Any:
    return (grid.parts * grid.length(lengths, axis, face)) * grid.depth(grid.point(face, axis), 0)


@curved_kernel
def true_speeds(cell: Cell, out: Array, wind: Array, ground: Columns, lengths: Columns) -> None:
    """The speed through each side face, and the true w."""
    grid = CurvedLattice(cell, ground)
    grid.write_faces(out, lambda a, face: grid.on_face(wind, a, face) * (1 / _face_area(grid, lengths, a, face)))
    upward = Velocity(cell, wind.fluxes()).upward(cell.theta)
    out.write(assemble(cell, on_levels(cell, upward), cell.up), cell.up * cell.nodes, cell.theta)


@kernel(dim=(3,), curved=(True,))
def along_faces(cell: Cell, out: Array, speeds: Array, weights: Columns) -> None:
    """On the sphere, the wind along each side face, to the left of its normal."""
    grid = Lattice(cell)
    table = weights.read((2, *grid.shape[:-1], 18))

    def along(axis: int, face: Index) -> Any:
        nearest = [(other, (face[0] + i, face[1] + j, 0)) for other, i, j in SURROUNDING]
        return sum(table[(axis, *face[:-1])] * [grid.value(speeds, at, other * cell.nodes) for other, at in nearest])

    for axis in (0, 1):
        _write_lowest(grid, out, partial(along, axis), axis)


@curved_kernel
def lean(cell: Cell, out: Array, speeds: Array, levers: Array) -> None:
    """What a face's speed would gain if its node rose with a metre of the ground."""
    grid, up = Lattice(cell), cell.up

    def gain(axis: int, face: Index) -> Any:
        line = [grid.on_face(speeds, axis, moved(face, up, step)) for step in (-1, 0, 1)]
        rise = sum(grid.is_open(up, face[up] + side) * (line[side + 1] - line[side]) for side in (0, 1))
        return rise * grid.on_face(levers, axis, face)

    grid.write_faces(out, gain)


@curved_kernel
def level_forces(
    cell: Cell,
    forces: Array,
    crossing: Array,
    speeds: Array,
    along: Array,
    speeds_lean: Array,
    along_lean: Array,
    levers: Array,
    mixing: Array,
    ground: Columns,
    weights: Columns,
) -> None:
    """The horizontal stress's force along a layer, for each unit of ground; and its part of the flux through floors."""
    grid, up = CurvedLattice(cell, ground), cell.up
    wind = LevelWind(grid, speeds, along, speeds_lean, along_lean)
    table = weights.read((up, *grid.shape[:-1], 2 * up, 2 * up, up))

    def layer_mixing(point: Index) -> Any:
        index = (*(half // 2 for half in point), 0)
        if point[0] % 2:
            return grid.value(mixing, index) * grid.depth(point, 0)
        is_open = math.prod(grid.is_open(axis, index[axis]) for axis in (0, 1))
        return grid.around(mixing, 0, 1, index) * (is_open / 4) * grid.depth(point, 0)

    def tractions(axis: int, face: Index) -> dict[Index, Any]:
        points = zip(beside(grid.point(face, axis)), table[(axis, *face[:-1])], strict=True)
        return {point: layer_mixing(point) * wind.weighted(rows, point) for point, rows in points}

    def through_floors(axis: int, face: Index) -> Any:
        own = grid.ground(grid.point(face, axis))
        rising = sum(traction * (grid.ground(point) - own) for point, traction in tractions(axis, face).items())
        return rising * grid.on_face(levers, axis, face)

    for axis in range(up):
        _write_lowest(grid, forces, lambda face, axis=axis: sum(tractions(axis, face).values()), axis)
        _write_lowest(grid, crossing, partial(through_floors, axis), axis)


@curved_kernel
def level_strain(
    cell: Cell,
    out: Array,
    speeds: Array,
    along: Array,
    speeds_lean: Array,
    along_lean: Array,
    ground: Columns,
    weights: Columns,
) -> None:
    """The horizontal terms of 2 S_ij S_ij, the shear's square being the mean of those on a part's upright edges."""
    grid, up = CurvedLattice(cell, ground), cell.up
    wind = LevelWind(grid, speeds, along, speeds_lean, along_lean)
    table = weights.read((*grid.shape[:-1], 5 * up - 4, 2 * up, up))

    def squared(part: Index) -> Any:
        rows = table[part[:-1]]
        total = 2 * sum(wind.weighted(row, grid.point(part)) ** 2 for row in rows[:up])
        for row, (i, j) in zip(rows[up:], itertools.product((0, 1), repeat=2), strict=False):
            is_open = grid.is_open(0, part[0] + i) * grid.is_open(1, part[1] + j)
            total += wind.weighted(row, (2 * (part[0] + i), 2 * (part[1] + j))) ** 2 * (is_open / 4)
        return total

    _write_lowest(grid, out, squared)


@curved_kernel
def level_changes(
    cell: Cell,
    out: Array,
    forces: Array,
    crossing: Array,
    stresses: Array,
    rho: Array,
    ground: Columns,
    lengths: Columns,
    sideways: Scalar,
    upright: Scalar,
) -> None:
    """A sub-step's change of the horizontal fluxes."""
    grid, up = CurvedLattice(cell, ground), cell.up

    def on_floor(axis: int, face: Index) -> Any:
        both = grid.on_face(crossing, axis, moved(face, up, -1)) + grid.on_face(crossing, axis, face)
        return upright * grid.on_face(stresses, axis, face) - (sideways * grid.is_open(up, face[up])) * both

    def change(axis: int, face: Index) -> Any:
        force = sideways * grid.on_face(forces, axis, face) + on_floor(axis, moved(face, up, 1)) - on_floor(axis, face)
        density = grid.value(rho, moved(face, axis, -1)) + grid.value(rho, face)
        return (2 * grid.parts * grid.length(lengths, axis, face)) * force / density

    for axis in range(up):
        out.write_velocity(grid.each(partial(change, axis)), axis)
