"""Forward steps of diffusion, by finite volumes around the nodes, and the coefficients of implicit vertical ones.

`mixing` is in V_rho. `sideways` times it is rho_d K dt along true horizontals, and `upright` times it along the
vertical. Inputs need fresh ghosts. On a curved mesh, gradients.py and stresses.py prepare what only it reads.
A step leaves alone the layers over a column's entry of `tops`.
"""

import math
from typing import Any

from kernels.forms._lattice import CurvedLattice, Index, Lattice, is_flat, moved
from kernels.generator import Array, Cell, Columns, Double, Layers, Scalar, kernel, maximum, minimum


@kernel(mixed="double", mixed_only=is_flat)
def scalar(
    cell: Cell,
    out: Double,
    old: Double,
    background: Double,
    mass: Double,
    mixing: Array,
    sideways: Scalar,
    upright: Scalar,
    floor: Scalar,
    shares: Layers,
    tops: Columns,
    pulls: Array,
    tilts: Array,
) -> None:
    """m (q - old) = the sum over a node's faces of rho_d K dt area grad(old - background).

    The background's part of the flux could empty a node, so no face takes more than its axis's share of what a node
    holds above `floor`. Both sides of a face find the same flux, which conserves the sum of m q.
    """
    grid, up = Lattice(cell), cell.up
    tops.stop_at()

    def side_weight(node: Index) -> Any:
        """rho_d K times the depth that a node stands for."""
        parts = (moved(node, up, -1), node)
        return grid.node_depth(node[up]) * sum(grid.value(mixing, part) * grid.width(up, part[up]) for part in parts)

    def conductance(axis: int, low: Index, high: Index) -> Any:
        if axis == up:
            return (upright * grid.area(low)) * grid.inverse_depth(low) * grid.value(mixing, low)
        shape = grid.inverse_width(axis, 0) * grid.inverse_gap(axis, high[axis])
        return (0.5 * sideways * grid.area(low) * shape) * (side_weight(low) + side_weight(high))

    def crossing(node: Index) -> Any:
        """A node's part of the horizontal flux through the sloping floors over and under it."""
        faces = [(axis, moved(node, axis, side)) for axis in range(up) for side in (0, 1)]
        return sum(grid.value(tilts, face, axis * cell.nodes) * grid.on_face(pulls, axis, face) for axis, face in faces)

    def departure(node: Index) -> Any:
        return grid.value(old, node) - grid.value(background, node)

    def spare(node: Index, axis: int) -> Any:
        return maximum(grid.value(mass, node) * (grid.value(old, node) - floor) * shares.read((), axis), 0.0)

    def flux(axis: int, low: Index) -> Any:
        high = moved(low, axis, 1)
        if cell.curved and axis != up:
            wanted = -sideways * grid.on_face(pulls, axis, high)
        else:
            wanted = conductance(axis, low, high) * (departure(low) - departure(high))
            if cell.curved:
                wanted += sideways * grid.in_air(low[up], crossing(low) + crossing(high))
        return minimum(spare(low, axis), maximum(-spare(high, axis), wanted))

    def advanced(node: Index) -> Any:
        gain = sum(flux(axis, moved(node, axis, -1)) - flux(axis, node) for axis in cell.axes)
        return grid.value(old, node) + gain / grid.value(mass, node)

    out.write(grid.each(advanced), element=cell.theta)


@kernel(degree=(0,), curved=(False,), mixed="double")
def departure(cell: Cell, out: Array, wind: Double, reference: Double) -> None:
    """The wind that a step of `momentum` starts from."""
    out.write(wind.read((cell.dim,)) - reference.read((cell.dim,)))


@kernel(curved=(False,), mixed="single")
def momentum(
    cell: Cell,
    wind: Double,
    departure: Array,
    rho: Double,
    level: Array,
    vertical: Array,
    sideways: Scalar,
    upright: Scalar,
    symmetric: Scalar,
    explicit: Scalar,
    tops: Columns,
) -> None:
    """Add div[rho_d K dt (grad v' + symmetric (grad v')^T)] / rho_d to the wind, for its departure v'.

    The stresses that involve the vertical take their own `mixing`. With an `explicit` of 0, the second derivatives
    along the vertical are left to the implicit step.
    """
    grid, strengths, weights = Lattice(cell), [*[sideways] * cell.up, upright], [*[1.0] * cell.up, explicit]
    tops.stop_at()

    def pressing(axis: int, part: Index) -> Any:
        return grid.value(vertical if axis == cell.up else level, part) * grid.stretching(departure, axis, part)

    def shearing(axis: int, across: int, edge: Index) -> Any:
        own = weights[across] * grid.shear(departure, axis, across, edge)
        mixing = grid.around(vertical if cell.up in (axis, across) else level, axis, across, edge)
        return mixing * (own + symmetric * grid.shear(departure, across, axis, edge))

    def change(axis: int, face: Index) -> Any:
        sides = (moved(face, axis, -1), face)
        widths = [grid.width(axis, part[axis]) for part in sides]
        sheared = sum(
            (shearing(axis, other, moved(face, other, 1)) - shearing(axis, other, face))
            * (strengths[other] * grid.inverse_width(other, 0))
            for other in cell.axes
            if other != axis
        )
        pressed = (2 + 2 * symmetric) * strengths[axis] * weights[axis]
        pressed *= pressing(axis, sides[1]) - pressing(axis, sides[0])
        force = pressed + sum(widths) / 4 * sheared
        inertia = sum(grid.value(rho, part) * width for part, width in zip(sides, widths, strict=True))
        area = math.prod(cell.size(other) for other in cell.axes if other != axis)
        return area * force / inertia

    for axis, element in enumerate(cell.velocity):
        changes = grid.each(lambda face, axis=axis: change(axis, face))
        wind.write_velocity(changes, axis, wind.nodes(element, axis * cell.nodes))


@kernel(mixed="double", mixed_only=is_flat)
def node_conductances(cell: Cell, out: Double, mixing: Array, strength: Scalar) -> None:
    """For the implicit step of a field of V_theta: rho_d K dt area / depth, from each node to the one over it."""
    grid = Lattice(cell)
    out.write(
        grid.each(lambda part: (strength * grid.area(part)) * grid.inverse_depth(part) * grid.value(mixing, part))
    )


@kernel()
def w_masses(cell: Cell, out: Array, rho: Array) -> None:
    """The air that each node of w stands for: half of the parts under and over it."""
    grid = Lattice(cell)
    halves = grid.each(lambda part: grid.value(rho, part) * (grid.area(part) / 2) / grid.inverse_depth(part))
    out.write(grid.at_nodes(halves), element=cell.theta)


@kernel(axis=(0, 1), only=lambda axis, dim, **_: axis < dim - 1, mixed="double", mixed_only=is_flat)
def face_conductances(
    cell: Cell,
    out: Double,
    masses: Double,
    depths: Double,
    mixing: Array,
    rho: Double,
    strength: Scalar,
    ground: Columns,
    *,
    axis: int,
) -> None:
    """The same for a horizontal component, for each m2 of ground; with the air and the depth of its faces."""
    grid: Any = CurvedLattice(cell, ground) if cell.curved else Lattice(cell)
    up = cell.up

    def depth(face: Index) -> Any:
        return grid.depth(grid.point(face, axis), face[up]) if cell.curved else grid.width(up, face[up])

    def conductance(face: Index) -> Any:
        edge = moved(face, up, 1)
        if cell.curved:
            inverse_gap = grid.is_open(up, edge[up]) / grid.gap(grid.point(face, axis), edge[up])
        else:
            inverse_gap = grid.inverse_gap(up, edge[up])
        return grid.around(mixing, axis, up, edge) * inverse_gap * (strength / 4 * grid.is_open(axis, face[axis]))

    out.write(grid.each(conductance))
    depths.write(grid.each(depth))
    masses.write(
        grid.each(lambda face: (grid.value(rho, face) + grid.value(rho, moved(face, axis, -1))) * depth(face) / 2)
    )
