"""On a curved mesh, the gradient of a field of V_theta along true horizontals, on the side faces between its nodes.

Inputs need fresh ghosts. Results are laid out and exchanged like the horizontal velocity. The tables are those of
`pymoist.physics.mixing.stencils`.
"""

from typing import Any

from kernels.forms._lattice import CurvedLattice, Index, Lattice, moved
from kernels.generator import Array, Cell, Columns, Scalar, kernel

curved_kernel = kernel(curved=(True,))


@curved_kernel
def differences(cell: Cell, out: Array, field: Array, background: Array, tilts: Array) -> None:
    """The departure's change across each face, less the part that comes of the two nodes' different heights."""
    grid, up = Lattice(cell), cell.up

    def departure(node: Index) -> Any:
        return grid.value(field, node) - grid.value(background, node)

    def difference(axis: int, face: Index) -> Any:
        low = moved(face, axis, -1)
        sums = [departure(moved(low, up, step)) + departure(moved(face, up, step)) for step in (-1, 0, 1)]
        rise = grid.in_air(face[up] - 1, sums[1] - sums[0]) + grid.in_air(face[up], sums[2] - sums[1])
        level = departure(face) - departure(low) - grid.value(tilts, face, axis * cell.nodes) * rise
        return level * grid.is_open(axis, face[axis])

    grid.write_faces(out, difference, levels=True)


def normal_gradient(grid: Lattice, changes: Array, normals: Columns, axis: int, face: Index) -> Any:
    """For each metre, from the difference across a face and, where axes are skew, those past its two nodes."""
    up = grid.cell.up
    own, *others = normals.read((up, *grid.shape[:-1], 2 * up - 1))[(axis, *face[:-1])]
    total = own * grid.on_face(changes, axis, face)
    for weight, node in zip(others, (moved(face, axis, -1), face), strict=False):
        total += weight * sum(grid.on_face(changes, 1 - axis, moved(node, 1 - axis, side)) for side in (0, 1))
    return total


@curved_kernel
def pulls(
    cell: Cell, out: Array, changes: Array, mixing: Array, ground: Columns, lengths: Columns, normals: Columns
) -> None:
    """`mixing` times the normal gradient times the area of each face."""
    grid, up = CurvedLattice(cell, ground), cell.up

    def pull(axis: int, face: Index) -> Any:
        weight = sum(
            (grid.value(mixing, moved(part, axis, -1)) + grid.value(mixing, part))
            * grid.depth(grid.point(face, axis), part[up])
            for part in (moved(face, up, -1), face)
        )
        width = grid.length(lengths, axis, face) * (0.5 * grid.node_depth(face[up]) * grid.parts / cell.lines)
        return weight * width * normal_gradient(grid, changes, normals, axis, face)

    grid.write_faces(out, pull, levels=True)


@curved_kernel
def shears(
    cell: Cell,
    stresses: Array,
    w_pulls: Array,
    changes: Array,
    speeds: Array,
    mixing: Array,
    ground: Columns,
    lengths: Columns,
    normals: Columns,
    symmetric: Scalar,
    explicit: Scalar,
) -> None:
    """`mixing` times explicit du/dz + symmetric dw/dn, for the speed u through a face; and the pulls of w."""
    grid, up = CurvedLattice(cell, ground), cell.up

    def terms(axis: int, edge: Index) -> tuple[Any, Any]:
        point, i, is_open = grid.point(edge, axis), edge[up], grid.is_open(up, edge[up])
        change = grid.on_face(speeds, axis, edge) - grid.on_face(speeds, axis, moved(edge, up, -1))
        du_dz, dw_dn = is_open * change / grid.gap(point, i), normal_gradient(grid, changes, normals, axis, edge)
        mean = grid.around(mixing, axis, up, edge) * ((2 - is_open) / 4) * grid.is_open(axis, edge[axis])
        width = grid.length(lengths, axis, edge) * (0.5 * grid.parts / cell.lines)
        area = width * (grid.depth(point, i - 1) + grid.depth(point, i))
        return mean * (explicit * du_dz + (symmetric * is_open) * dw_dn), mean * area * (dw_dn + symmetric * du_dz)

    grid.write_faces(stresses, lambda axis, edge: terms(axis, edge)[0], levels=True)
    grid.write_faces(w_pulls, lambda axis, edge: terms(axis, edge)[1], levels=True)
