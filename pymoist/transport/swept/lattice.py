"""The volumes on which fields are swept: where each is stored, and the quartics of a column's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from pymoist.elements import equispaced, replaced
from pymoist.kernels import compiled, sweeps
from pymoist.mesh.plex import BaseMesh
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.spaces import Domain
from pymoist.timing import timers

CELLS = -1  # the volumes of rho_d; those of any other field are shifted along an axis
TILE_BYTES = 4_000_000  # of a tile's work space, which should stay in the last level of the cache
NARROWEST = 24  # columns of a tile, unless the rank has fewer
# For each volume in a sweep: the air's arithmetic, and that of each field, without and with bounds.
FLOPS = 17, 38, 58


def places(domain: Domain) -> np.ndarray:
    """The table of `Sweeps`. Beyond a wall is its mirror image; beyond an open side, the edge goes on."""
    mesh, base = domain.mesh, domain.base
    cells, faces, signs = [], [], []
    for axis, own in enumerate(base.rectangle):
        count, along = mesh.shape[axis], np.arange(own.start - sweeps.MARGINS, own.stop + sweeps.MARGINS)
        cell, face, sign = along % count, along % count, np.ones_like(along)
        if mesh.walls[axis]:
            turn = along % (2 * count)
            cell, sign = np.minimum(turn, 2 * count - 1 - turn), np.sign(count - turn) * (turn > 0)
            face = np.where(sign == 0, cell, np.minimum(turn, 2 * count - turn))
        elif mesh.open[axis]:
            cell, face = np.clip(along, 0, count - 1), np.clip(along, 0, count)
        cells.append(cell)
        faces.append(face)
        signs.append(sign)

    def spread(lines: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))

    table = np.zeros((6, len(spread(cells))), dtype=np.int32)
    table[0] = table[5] = base.rows_at(spread(cells))
    for axis, count in enumerate(mesh.shape[:-1]):
        position = spread([*cells[:axis], faces[axis], *cells[axis + 1 :]])
        is_far = position[:, axis] == count
        position[:, axis] -= is_far
        rows = base.rows_at(position)
        table[1 + axis], table[3 + axis] = np.where(is_far, base.far_faces[rows, axis], rows), spread(signs)[:, axis]
    return table.reshape(6, -1, len(cells[0]))


def panel_places(base: BaseMesh, bent: bool) -> list[np.ndarray]:
    """The same for each patch of the sphere. Its ghosts are the next panel's own `bent` rows, or continue its own."""
    assert base.rings
    tables = []
    for grid, lines in zip(base.rings.grids, base.rings.lines, strict=True):
        (along_x, along_y), signs = lines if bent else (grid, grid), np.ones_like(grid)
        margins = (0, 0), *[(sweeps.MARGINS - base.depth,) * 2] * 2
        tables.append(np.pad([along_x, grid, grid, signs, signs, along_y], margins, "edge").astype(np.int32))
    return tables


def quartic_weights(count: int) -> np.ndarray:
    """(cell, Legendre polynomial 1 to 4, difference): a cell's quartic from the four differences of means around it.

    Next to the ends it is a parabola, and at the ends a line. The cells count as equal. A fit at the true heights
    would lean on a thin cell even when that lies downwind, and amplify short waves in air that sinks towards it.
    """
    weights = np.zeros((count, 4, 4))
    for cell in range(count if count > 1 else 0):
        half = min(cell, count - 1 - cell, 2)
        first, last = max(cell - max(half, 1), 0), min(cell + max(half, 1), count - 1)
        ends = 2.0 * (np.arange(first, last + 2) - cell) - 1
        integrals = legendre.legval(ends, legendre.legint(np.eye(last - first + 1)))[1:]
        means = np.diff(integrals) / np.diff(ends)
        weights[cell, : last - first, first - cell + 2 : last - cell + 2] = np.linalg.inv(np.diff(means).T)
    return weights


def column_table(domain: Domain, count: int) -> np.ndarray:
    """The kernel's table for a column of so many volumes."""
    table = guarded_zeros((1, 19, domain.stride), domain.dtype)
    weights = np.zeros((domain.stride, 16))
    weights[:count] = quartic_weights(count).reshape(count, 16)
    table[0, :16] = weights.reshape(-1, lanes(domain.dtype), 16).swapaxes(1, 2).reshape(16, -1)  # vector after vector
    table[0, 16, count:] = table[0, 17, 1 : count - 1] = table[0, 18, 2 : max(count - 2, 0)] = 1
    return table


def face_depths(domain: Domain) -> np.ndarray:
    """For each horizontal axis, the inverse depth of a column's low faces and then the depth."""
    geometry, far = domain.geometry, domain.face_ghosts
    if domain.mesh.terrain is None:
        geometry, far = geometry.part(np.arange(1)), slice(0)
    table = guarded_zeros((len(geometry.position), 2 * len(geometry.axes), domain.stride), domain.dtype)
    for axis in geometry.axes:
        ends = geometry.depths(replaced(geometry.lines, axis, equispaced(2))).reshape(-1, 2, domain.layers)
        ends[far, 0] = ends[far, 1]
        table[:, 2 * axis : 2 * axis + 2, : domain.layers] = np.stack([1 / ends[:, 0], ends[:, 0]], axis=1)
    return np.broadcast_to(table, (domain.base.size, *table.shape[1:]))


def cell_volumes(domain: Domain) -> np.ndarray:
    """(column, 1, layer). In a flat box one row stands for all."""
    geometry = domain.geometry if domain.mesh.curved else domain.geometry.part(np.arange(1))
    table = guarded_zeros((len(geometry.position), 1, domain.stride), domain.dtype)
    table[:, 0, : domain.layers] = (geometry.areas[..., None] * geometry.depths(geometry.lines)).reshape(len(table), -1)
    return table


def leeway(domain: Domain) -> np.ndarray | None:
    """How far towards the levels below and above the bounds of a sideways sweep reach: as far as any layer climbs.

    A field that changes with height has an extremum along the layer over each summit, which must not be flattened.
    """
    mesh = domain.mesh
    rise = max(np.abs(np.diff(mesh.ground, axis=-1 - axis)).max() for axis in range(mesh.dim - 1))
    inverses = np.pad(1 / (np.diff(mesh.levels) + np.diff(mesh.following) * mesh.ground.max()), 1)
    shares = rise * mesh.following[:, None] * np.column_stack([inverses[:-1], inverses[1:]])
    return domain.layer_table(np.minimum(shares, 1)) if rise else None


class Lattices:
    """Runs the sweeps of any of the four kinds of volume.

    Attributes:
        failed: whether, since it was last cleared, a sweep on this rank emptied a volume or outran its reach.
        depths, volumes: those of `face_depths` and `cell_volumes`.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, mesh, self.failed = domain, domain.mesh, False
        ends = [(own.start == 0, own.stop == mesh.shape[axis]) for axis, own in enumerate(domain.base.rectangle)]
        is_open = [bool(mesh.open[axis] and end) for axis, pair in enumerate(ends) for end in pair]
        kernels = compiled("sweeps", np.dtype(domain.dtype).itemsize)
        self._sweeps = {
            bent: [
                kernels.Sweeps(table, domain.dim, [*is_open, False, False][:4])
                for table in (panel_places(domain.base, bent) if mesh.spherical else [places(domain)])
            ]
            for bent in (False, True)
        }
        # The half volumes on the floor and the lid are fitted as if whole, so a linear field is right on their faces.
        layers, on_levels = (column_table(domain, domain.layers + more) for more in (0, 1))
        ones, inner = np.ones(domain.layers + 1), np.pad(np.ones(domain.layers - 1), 1)
        self.depths, self.volumes = face_depths(domain), cell_volumes(domain)
        self._leeway = None if mesh.terrain is None else leeway(domain)

        def tables(own: np.ndarray, carried: np.ndarray, stored: np.ndarray) -> tuple[np.ndarray, ...]:
            return own, domain.layer_table(np.column_stack([carried, stored])), self.volumes

        self._tables = {
            "rho": tables(layers, ones, ones),
            "u": (layers, self.depths[:, :2], self.volumes),
            "v": (layers, self.depths[:, 2:], self.volumes),
            "upward": tables(on_levels, ones, inner),
            "levels": tables(on_levels, ones, ones),
        }

    def run(
        self,
        kind: str,
        axis: int,
        targets: Sequence[np.ndarray],
        sources: Sequence[np.ndarray],
        air: np.ndarray,
        reach: int,
        bent: bool = False,
        **more: Any,
    ) -> None:
        """Step fields on volumes shifted along an axis. They and the air have the wind's `rings` of fresh ghosts.

        On the sphere `bent` ghosts are those of `Domain.exchange`, with which both panels find one flux at an edge.
        """
        domain, count, patches = self._domain, len(sources), self._sweeps[bent]
        across, size = len(domain.base.rectangle[0]), patches[0].work_size(count, NARROWEST, reach, domain.stride)
        widest = max(NARROWEST, NARROWEST * TILE_BYTES // (size * sources[0][0].nbytes))
        width = -(-across // -(-across // widest))
        work = domain.scratch("sweeps", 1, patches[0].work_size(count, width, reach, domain.stride))
        more["leeway"] = self._leeway
        for patch in patches:
            if not patch.run(targets, sources, air, axis, self._tables[kind], reach, work, width, **more):
                self.failed = True
                work.fill(0)  # a NaN would outlast a weight of zero
        cells, each = domain.owned * domain.layers, FLOPS[1 + more.get("bounded", False)]
        moved = air.itemsize * (domain.dim + 2) + 2 * count * sources[0].itemsize
        timers.worked(cells * 3 * (domain.dim - 1) * (FLOPS[0] + each * count), cells * moved)
