"""Refreshes ghost columns through a PetscSF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.kernels import rows
from pymoist.mesh.plex import BaseMesh
from pymoist.timing import timed, timers

# The neighbours that a kernel reads, by their places in `BaseMesh.neighbours`. Fewer need fewer messages.
REACHES = {"around": (0, 1, 2, 3, 5, 6, 7, 8), "faces": (1, 3, 5, 7), "low": (1, 3), "high": (5, 7)}
TAG = 7340


@dataclass
class Piece:
    """An array to exchange, with the rows (column, part) that hold the columns sent and the ghosts received.

    On the sphere `received`, and `copied` for ghosts of this rank's own columns, are tables of `rows.gather`.
    """

    array: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    copied: np.ndarray | None = None


class Route:
    """An SF whose roots are packed side by side for each neighbour, so that PETSc sends straight from the buffer.

    Columns are `sent` to `targets`, and `arrivals` of them come from `origins`; both lists of ranks are sorted.
    """

    def __init__(self, comm: MPI.Intracomm, sent: np.ndarray, targets: np.ndarray, origins: np.ndarray) -> None:
        ranks, starts = np.unique(targets, return_index=True)
        self.sent, self.arrivals, self.peers = sent.astype(np.int32), len(origins), len(ranks)
        requests = [comm.isend(start, int(rank), TAG) for rank, start in zip(ranks, starts, strict=True)]
        theirs = {rank: comm.recv(source=rank, tag=TAG) for rank in set(origins.tolist())}
        MPI.Request.waitall(requests)
        roots = np.arange(len(origins)) - np.searchsorted(origins, origins) + [theirs[rank] for rank in origins]
        self.sf = PETSc.SF().create(comm=comm)
        self.sf.setGraph(len(sent), None, np.stack([origins, roots], axis=1).astype(PETSc.IntType).ravel())
        self.sf.setUp()


def _with_face_ghosts(base: BaseMesh, entries: np.ndarray) -> np.ndarray:
    """Let face ghosts follow their columns, in a table whose last row is of columns."""
    columns = np.column_stack([entries[-1], base.far_faces[entries[-1]]])
    moves = (columns >= len(base.points)) | [True, False, False]
    return np.vstack([np.repeat(entries[:-1], moves.sum(axis=1), axis=1), columns[moves]])


class Link(Route):
    """The route of a box's ghosts within one reach. Both sides find the same list from their own tables.

    Attributes:
        sent, received: the columns, with their face ghosts.
        places: for each of the two, where the column lies as seen by the receiver; zero for the reach "around".
    """

    def __init__(self, base: BaseMesh, reach: str) -> None:
        owner = base.owners[base.points]
        number = np.ravel_multi_index(tuple(base.position.T[::-1]), base.mesh.shape[-2::-1])
        places, near = np.array(REACHES[reach]), base.neighbours[: base.owned]

        def listed(sending: bool) -> np.ndarray:
            ghosts = near[:, 8 - places if sending else places]
            own, which = np.nonzero(ghosts >= base.owned)
            moved = own if sending else ghosts[own, which]
            entries = [owner[ghosts[own, which]], places[which] * (reach != "around"), number[moved], moved]
            return _with_face_ghosts(base, np.unique(np.array(entries), axis=1))

        (targets, *outgoing), (origins, *incoming) = listed(True), listed(False)
        super().__init__(base.comm, outgoing[-1], targets, origins)
        self.received, self.places = incoming[-1].astype(np.int32), (outgoing[0], incoming[0])


class Halo:
    """The plex's point SF, cut down to its cells, with a section's whole column as the unit that moves.

    An exchange is one message to each neighbour within reach, however many arrays it holds. `meanwhile` is called while
    the messages travel; it must neither read those ghosts nor exchange anything.

    Attributes:
        depth: the rings of ghost columns that it fills.
    """

    depth = 1

    def __init__(self, base: BaseMesh, degree: int) -> None:
        self._dim, self._degree = base.mesh.dim, degree
        self.parallel = base.comm.size > 1
        self.links = {reach: Link(base, reach) for reach in REACHES if self.parallel and not base.rings}
        self._handles = base.handles
        self._buffers = [np.empty(0), np.empty(0)]

    def exchange(
        self,
        *scalars: np.ndarray,
        fluxes: np.ndarray | None = None,
        traces: np.ndarray | None = None,
        links: np.ndarray | None = None,
        plain: np.ndarray | None = None,
        reach: str = "around",
        meanwhile: Callable[[], object] = tuple,
    ) -> None:
        """Collective: give the ghost columns of (column, plane, layer) arrays their owners' values.

        Beyond an edge of the cube a ghost is turned to continue this panel's axes, so an array's kind matters.

        Args:
            scalars: fields of V_rho or V_theta, one after another.
            fluxes: the horizontal components of a velocity, and then any number of scalars.
            traces: values on the nodes of each cell's low sides, axis after axis.
            links: fields of `dim` blocks of nodes, one block for each axis, that tell what passes to the high side
                along it. Only what passes from a low ghost into this rank's column need be right.
            plain: planes that are not turned.
        """
        given = (array for array in (*scalars, fluxes, traces, links, plain) if array is not None)
        arrays = [array for array in given if array.size and array.strides[0]]  # one stored column needs none
        link = self.links.get(reach)
        pieces = [Piece(array, link.sent[:, None], link.received[:, None]) for array in arrays] if link else []
        self.exchange_pieces(pieces, reach, meanwhile)

    def exchange_pieces(self, pieces: Sequence[Piece], reach: str, meanwhile: Callable[[], object] = tuple) -> None:
        """The same for arrays that keep their columns in other rows."""
        self._send(pieces, self.links.get(reach), meanwhile)

    def staged_together(self, fields: int) -> int:
        """How many of a pipeline's fields share each exchange, each with its own rows of the stores."""
        return fields

    def staged(
        self, stores: Sequence[np.ndarray], slots: list[np.ndarray], depths: Sequence[int], reach: str
    ) -> list[list[list[Piece]]]:
        """For each field and store, what to exchange when that field is the last of those that go together.

        `slots` has each such field's rows of the stores, and `depths` every field's nodes along the vertical.
        """
        return [[self.pieces_of(store, slots[: last + 1], reach) for store in stores] for last in range(len(depths))]

    def pieces_of(self, store: np.ndarray, slots: list[np.ndarray], reach: str) -> list[Piece]:
        """What a box exchanges of one store. At degree 0 the reach "faces" takes only the vertices on each face."""
        if not self.parallel:
            return []
        link, planes = self.links[reach], store.shape[1]
        moved = [np.stack([field[columns] for field in slots], axis=1) for columns in (link.sent, link.received)]
        if reach != "faces" or self._degree:
            return [Piece(store, *moved)]
        vertices = np.arange(planes, dtype=np.int32).reshape((2,) * self._dim)
        facing = np.zeros((9, planes // 2), dtype=np.int32)
        for axis, side in np.ndindex(self._dim - 1, 2):
            facing[4 + (1 - 2 * side) * 3**axis] = vertices.take(side, axis).ravel()
        moved = [row[:, :, None] * planes + facing[at, None] for row, at in zip(moved, link.places, strict=True)]
        return [Piece(store.reshape(-1, 1, store.shape[2]), *(row.reshape(len(row), -1) for row in moved))]

    def _send(self, pieces: Sequence[Piece], link: Route | None, meanwhile: Callable[[], object]) -> None:
        if not (pieces and link):
            meanwhile()
            return
        with timed("halo exchange"):
            ends = [0, *accumulate(piece.array[0].size * piece.sent.shape[1] for piece in pieces)]
            width = ends[-1]
            outgoing, incoming = self._buffer(0, len(link.sent), width), self._buffer(1, link.arrivals, width)
            for piece, start, end in zip(pieces, ends, ends[1:] if outgoing.size else (), strict=False):
                rows.move(outgoing[:, :, start:end], piece.array, piece.sent, True)
            link.sf.bcastBegin(self.unit(width), outgoing, incoming, MPI.REPLACE)
        meanwhile()
        with timed("halo exchange"):
            link.sf.bcastEnd(self.unit(width), outgoing, incoming, MPI.REPLACE)
            for piece, start, end in zip(pieces, ends, ends[1:] if incoming.size else (), strict=False):
                self._unpack(incoming[:, :, start:end], piece)
            timers.sent(link.peers, outgoing.nbytes)

    def _unpack(self, incoming: np.ndarray, piece: Piece) -> None:
        rows.move(incoming, piece.array, piece.received, False)

    def unit(self, width: int) -> MPI.Datatype:
        """The type of so many doubles."""
        return self._handles.get(width, lambda: MPI.DOUBLE.Create_contiguous(width).Commit())

    def _buffer(self, which: int, columns: int, width: int) -> np.ndarray:
        if self._buffers[which].size < columns * width:
            self._buffers[which] = np.empty(columns * width)
        return self._buffers[which][: columns * width].reshape(columns, 1, width)
