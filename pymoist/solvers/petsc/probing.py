"""Assembles the matrix of a linear map with a short stencil, from a number of probes that no mesh can raise.

A probe holds all the entries of one colour. They lie so far apart that no row of the map reads two of them, so each
number in the result is one coefficient (Curtis, Powell and Reid, 1974).
"""

from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from pymoist.mesh import Mesh, cube
from pymoist.spaces import Domain

# (out, probe, whether it holds a velocity and not a scalar). Both arrays are laid out like `State.dynamic`. The probe
# has fresh ghosts, and `out` comes as zeros. A row may read its own column and the eight around it.
Map = Callable[[np.ndarray, np.ndarray, bool], None]
APART = 3  # columns


class Entries:
    """Some of the entries of an array that is laid out like `State.dynamic`, as this rank's part of a vector.

    Attributes:
        places: each entry's index in the flattened array.
        areas: what turns an entry into what is stored.
    """

    def __init__(self, domain: Domain, places: np.ndarray, areas: np.ndarray) -> None:
        self.domain, self.places, self.areas, self.size = domain, places, areas, len(places)

    def ghosted(self, stored: np.ndarray) -> np.ndarray:
        """Collective: such an array, with fresh ghosts, that holds a number for each entry."""
        array = self.domain.zeros((self.domain.dim + 2) * self.domain.nodes)
        array.put(self.places, stored)
        self.domain.exchange(fluxes=array)
        return array


def assemble(layout: Entries, apply: Map, sizes: np.ndarray, below: int = 1) -> PETSc.Mat:
    """Collective: the AIJ matrix on the vector's entries, of a map from stored values to weak forms.

    `sizes` has each entry's value in the probes. A row may read the layer above its own, and so many `below`.
    """
    domain, base = layout.domain, layout.domain.base
    first = domain.comm.exscan(layout.size) or 0
    # Ghosts of fluxes may change their sign, and 0 marks what is no entry.
    numbers = np.abs(layout.ghosted(1.0 + first + np.arange(layout.size))).astype(PETSc.IntType)
    values, probe = layout.ghosted(sizes * layout.areas), layout.ghosted(np.zeros(layout.size))
    out = layout.ghosted(np.zeros(layout.size))
    columns, _, layers = np.unravel_index(layout.places, out.shape)
    diagonal = np.arange(layout.size, dtype=PETSc.IntType)
    found = [(np.zeros(layout.size), diagonal, diagonal + first)]  # factorisations need it, even where it is zero
    for places, is_velocity in _colours(layout, below + 2):
        probe.put(places, values.take(places))
        apply(out, probe, is_velocity)
        result = out.take(layout.places)
        probe.put(places, 0.0)
        out.fill(0)

        held = np.zeros((base.size, below + domain.stride + 1), dtype=PETSc.IntType)
        column, _, layer = np.unravel_index(places, out.shape)
        held[base.hosts[column], below + layer] = numbers.take(places)
        around = held[base.neighbours[: base.owned]].max(axis=1)
        rows = np.flatnonzero(result).astype(PETSc.IntType)
        sources = around[base.hosts[columns[rows]], layers[rows] + np.arange(below + 2)[:, None]].max(axis=0)
        found.append((result[rows], rows, sources - 1))

    coefficients, rows, sources = map(np.concatenate, zip(*found, strict=True))
    del found
    local = csr_matrix((coefficients, (rows, sources)), shape=(layout.size, domain.comm.allreduce(layout.size)))
    del coefficients, rows, sources
    arrays = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType, copy=False), local.data
    matrix = PETSc.Mat().createAIJ([(layout.size, None)] * 2, csr=arrays, comm=domain.comm)
    matrix.assemble()
    matrix.diagonalScale(*(PETSc.Vec().createWithArray(each, comm=domain.comm) for each in (layout.areas, 1 / sizes)))
    return matrix


def _colours(layout: Entries, period: int) -> Iterator[tuple[np.ndarray, bool]]:
    """Collective: for each colour that any rank has, its places here, ghosts included, and whether it is a velocity.

    Entries of one colour share a plane, and their layers differ by multiples of the period.
    """
    domain, base = layout.domain, layout.domain.base
    planes = (domain.dim + 2) * domain.nodes
    column, plane, layer = np.unravel_index(layout.places, (base.size, planes, domain.stride))
    across = 2 * _column_colours(domain.mesh, base.position) + (base.hosts != np.arange(base.size))  # face ghosts apart
    own = 1 + (across[column] * period + layer % period) * planes + plane
    used = np.zeros(1 + domain.comm.allreduce(own.max(), MPI.MAX), dtype=bool)
    used[own] = True
    domain.comm.Allreduce(MPI.IN_PLACE, used, MPI.LOR)
    colours = np.abs(layout.ghosted(own)).ravel()
    order = np.argsort(colours, kind="stable")
    starts = np.searchsorted(colours[order], np.arange(len(used) + 1))
    for colour in np.flatnonzero(used):
        yield order[starts[colour] : starts[colour + 1]], (colour - 1) % planes < domain.dim * domain.nodes


def _column_colours(mesh: Mesh, position: np.ndarray) -> np.ndarray:
    """Columns of one colour are at least APART, also round a periodic axis and across the edges of the cube."""
    if mesh.spherical:
        side = mesh.shape[0]
        panel, row = np.divmod(position[:, 1], side)
        # Panels p and p + 3 are opposite, and no column reads both unless the panels are tiny.
        panel %= cube.PANELS // 2 if side >= APART else cube.PANELS
        return np.asarray((panel * APART + row % APART) * APART + position[:, 0] % APART)
    colours = np.zeros(len(position), dtype=int)
    for cells, count in zip(position.T, mesh.shape, strict=False):
        blocks = max(count // APART, 1)
        starts = np.arange(blocks) * count // blocks
        colours = 2 * APART * colours + cells - starts[np.searchsorted(starts, cells, side="right") - 1]
    return colours
