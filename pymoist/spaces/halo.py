"""Refreshes ghost columns through parts of the plex's section SF."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.kernels import compiled
from pymoist.mesh.plex import BaseMesh
from pymoist.mesh.plex.forests import Route, to_roots
from pymoist.timing import timed, timers

# The neighbours that a kernel reads, by their places in `BaseMesh.neighbours`. Fewer need fewer messages.
REACHES = {"around": (0, 1, 2, 3, 5, 6, 7, 8), "faces": (1, 3, 5, 7), "low": (1, 3), "high": (5, 7)}


@dataclass
class Piece:
    """An array to exchange, with the rows (column, part) that hold the columns sent and the ghosts received.

    On the sphere `received`, and `copied` for ghosts of this rank's own columns, are tables of `rows.gather`.
    """

    array: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    copied: np.ndarray | None = None

    @property
    def rows(self) -> Any:
        """The kernels of rows.pyx, for its precision."""
        return compiled("rows", self.array.itemsize)


def ghosts_within(base: BaseMesh, reach: str, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """The ghosts that owned columns read, and the direction of each as a place in `neighbours`; zero for "around".

    The other reaches follow the grid's lines. They list a ghost once for each direction in which it lies.
    """
    if reach == "around":
        ghosts = np.arange(base.owned, np.count_nonzero(base.ring[: base.face_ghosts.start] <= depth))
        return ghosts, np.zeros_like(ghosts)
    found = []
    for place in REACHES[reach]:
        read = [base.shifted(n * (place % 3 - 1), n * (place // 3 - 1))[: base.owned] for n in range(1, depth + 1)]
        found.append(np.unique(np.concatenate([columns[columns >= base.owned] for columns in read])))
    return np.concatenate(found), np.repeat(REACHES[reach], [len(ghosts) for ghosts in found])


class Link:
    """The route to a box's ghosts within one reach. Face ghosts are in no section, and follow their hosts. Collective.

    Attributes:
        sent, received: the columns, with their face ghosts.
        places: for each of the two, the direction in which the receiver finds the column.
    """

    def __init__(self, base: BaseMesh, reach: str, depth: int) -> None:
        ghosts, places = ghosts_within(base, reach, depth)
        stores = np.column_stack([np.arange(base.size), base.far_faces]).astype(np.int32)
        ghost, store = np.nonzero((stores[ghosts] >= base.face_ghosts.start) | [True, False, False])
        self.route = route = Route(base.column_sf, ghosts[ghost])
        ghost, store = ghost[route.arrivals], store[route.arrivals]
        self.sent, self.received = stores[route.sent, to_roots(route.sf, store)], stores[ghosts[ghost], store]
        self.places = to_roots(route.sf, places[ghost]), places[ghost]


class Halo:
    """Moves whole columns along `BaseMesh.column_sf`, cut down to the ghosts that each exchange needs.

    An exchange is one message to each neighbour within reach, however many arrays it holds. `meanwhile` is called while
    the messages travel; it must neither read those ghosts nor exchange anything.
    """

    def __init__(self, base: BaseMesh, degree: int) -> None:
        self._base, self._dim, self._degree = base, base.mesh.dim, degree
        self.parallel = base.comm.size > 1
        self._links: dict[tuple[str, int], Link] = {}
        self._buffers = [np.empty(0), np.empty(0)]

    def exchange(
        self,
        *scalars: np.ndarray,
        fluxes: np.ndarray | None = None,
        traces: np.ndarray | None = None,
        links: np.ndarray | None = None,
        plain: np.ndarray | None = None,
        reach: str = "around",
        depth: int = 1,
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
            reach: the directions in which ghosts are read, of `REACHES`.
            depth: how many rings are read. Deeper ones keep their values.
        """
        if not 1 <= depth <= self._base.depth:
            raise ValueError(f"cannot exchange {depth} rings of a halo that is {self._base.depth} deep")
        if not (self.parallel or self._base.rings):
            meanwhile()
            return
        given = [("fluxes", fluxes), ("traces", traces), ("links", links), ("plain", plain)]
        pieces = [
            self._whole(kind, array, reach, depth)
            for kind, array in [*(("scalars", array) for array in scalars), *given]
            if array is not None and array.size and array.strides[0]  # one stored column needs none
        ]
        self.exchange_pieces(pieces, reach, meanwhile, depth)

    def _whole(self, kind: str, array: np.ndarray, reach: str, depth: int) -> Piece:
        link = self._link(reach, depth)
        return Piece(array, link.sent[:, None], link.received[:, None])

    def _link(self, reach: str, depth: int = 1) -> Link:
        """Collective, the first time."""
        if (reach, depth) not in self._links:
            self._links[reach, depth] = Link(self._base, reach, depth)
        return self._links[reach, depth]

    def exchange_pieces(
        self, pieces: Sequence[Piece], reach: str, meanwhile: Callable[[], object] = tuple, depth: int = 1
    ) -> None:
        """The same for arrays that keep their columns in other rows."""
        self._send(pieces, self._link(reach, depth).route if self.parallel else None, meanwhile)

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
        link, planes = self._link(reach), store.shape[1]
        moved = [np.stack([field[columns] for field in slots], axis=1) for columns in (link.sent, link.received)]
        if reach != "faces" or self._degree:
            return [Piece(store, *moved)]
        vertices = np.arange(planes, dtype=np.int32).reshape((2,) * self._dim)
        facing = np.zeros((9, planes // 2), dtype=np.int32)
        for axis, side in np.ndindex(self._dim - 1, 2):
            facing[4 + (1 - 2 * side) * 3**axis] = vertices.take(side, axis).ravel()
        moved = [row[:, :, None] * planes + facing[at, None] for row, at in zip(moved, link.places, strict=True)]
        return [Piece(store.reshape(-1, 1, store.shape[2]), *(row.reshape(len(row), -1) for row in moved))]

    def _send(self, pieces: Sequence[Piece], route: Route | None, meanwhile: Callable[[], object]) -> None:
        if not (pieces and route):
            meanwhile()
            return
        with timed("halo exchange"):
            sizes = (piece.array[0].nbytes * piece.sent.shape[1] // 8 for piece in pieces)
            ends = [0, *accumulate(sizes)]
            width = ends[-1]
            outgoing, incoming = self._buffer(0, len(route.sent), width), self._buffer(1, len(route.arrivals), width)
            for piece, start, end in zip(pieces, ends, ends[1:] if outgoing.size else (), strict=False):
                piece.rows.move(outgoing[:, :, start:end].view(piece.array.dtype), piece.array, piece.sent, True)
            route.sf.bcastBegin(self.unit(width), outgoing, incoming, MPI.REPLACE)
        meanwhile()
        with timed("halo exchange"):
            route.sf.bcastEnd(self.unit(width), outgoing, incoming, MPI.REPLACE)
            for piece, start, end in zip(pieces, ends, ends[1:] if incoming.size else (), strict=False):
                self._unpack(incoming[:, :, start:end].view(piece.array.dtype), piece)
            timers.sent(route.peers, outgoing.nbytes)

    def _unpack(self, incoming: np.ndarray, piece: Piece) -> None:
        piece.rows.move(incoming, piece.array, piece.received, False)

    def unit(self, width: int) -> MPI.Datatype:
        """The type of so many doubles."""
        return self._base.handles.get(width, lambda: MPI.DOUBLE.Create_contiguous(width).Commit())

    def _buffer(self, which: int, columns: int, width: int) -> np.ndarray:
        if self._buffers[which].size < columns * width:
            self._buffers[which] = np.empty(columns * width)
        return self._buffers[which][: columns * width].reshape(columns, 1, width)
