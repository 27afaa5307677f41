"""Refreshes ghost columns on the cubed sphere, turning them to their patch's axes.

Whole columns travel as they are stored. Tables then fill each plane of each ghost from a plane of a column received, or
of one of this rank's own.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from pymoist.kernels import rows
from pymoist.mesh.plex import BaseMesh, ask
from pymoist.mesh.rings import Origin, Rings
from pymoist.spaces.halo import REACHES, Halo, Piece, Route
from pymoist.timing import timed

Tables = tuple[np.ndarray, np.ndarray]  # for `rows.gather`: from this rank's own columns, and from those received


class CubeHalo(Halo):
    """Every reach takes the same messages, and fluxes and traces always fill the whole ring."""

    def __init__(self, base: BaseMesh, rings: Rings, degree: int) -> None:
        super().__init__(base, degree)
        self._base, self._rings, self._side = base, rings, degree + 1
        self._tables: dict[tuple[str, int, str], Tables] = {}
        points = [((0.5, 0.5), 0), ((0.0, 0.5), 0), ((0.5, 0.0), 1)]
        cells = np.unique([base.cells_at(rings.origin(*point).position) for point in points])
        cells = cells[base.owners[cells] != base.comm.rank]
        cells = cells[np.argsort(base.owners[cells], kind="stable")]
        self._rows = base.numbers.copy()  # of each cell of the plex; those received count on from the owned
        self._rows[cells] = base.owned + np.arange(len(cells))
        self._route = None
        if self.parallel:
            asked = ask(base.comm, base.owners[cells], base.numbers[cells])
            targets = np.repeat(np.arange(base.comm.size), [len(each) for each in asked])
            self._route = Route(base.comm, np.concatenate(asked), targets, base.owners[cells])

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
        named = [("fluxes", fluxes), ("traces", traces), ("links", links), ("plain", plain)]
        pieces = [
            self._piece(array, self._tables_of(kind, array.shape[1], reach))
            for kind, array in [*(("scalars", array) for array in scalars), *named]
            if array is not None and array.size
        ]
        self.exchange_pieces(pieces, reach, meanwhile)

    def staged_together(self, fields: int) -> int:
        """The ghosts follow the cube's edges too, and are so many that the fields take turns to use their rows."""
        return 1

    def staged(
        self, stores: Sequence[np.ndarray], slots: list[np.ndarray], depths: Sequence[int], reach: str
    ) -> list[list[list[Piece]]]:
        pieces = {depth: self._turned(stores, slots[0], depth, reach) for depth in set(depths)}
        return [[[piece] for piece in pieces[depth]] for depth in depths]

    def _turned(self, stores: Sequence[np.ndarray], slots: np.ndarray, depth: int, reach: str) -> list[Piece]:
        """What to exchange of arrays that keep columns in these rows, as (2, 2, depth) nodes and then plain planes."""
        nodes = self._nodes(0, 2, depth)
        own, received = self._split([*nodes, *self._plain(len(nodes), stores[0].shape[1])], reach)
        own[:, [0, 2]], received[:, 0] = slots[own[:, [0, 2]]], slots[received[:, 0]]
        return [self._piece(store, (own, received), slots) for store in stores]

    def _piece(self, array: np.ndarray, tables: Tables, slots: np.ndarray | None = None) -> Piece:
        sent = self._route.sent if self._route else np.empty(0, dtype=np.int32)
        return Piece(array, (sent if slots is None else slots[sent])[:, None], tables[1], tables[0])

    def exchange_pieces(self, pieces: Sequence[Piece], reach: str, meanwhile: Callable[[], object] = tuple) -> None:
        def copy_and_work() -> None:
            with timed("halo exchange"):
                for piece in pieces:
                    rows.gather(piece.array, piece.array, piece.copied)
            meanwhile()

        self._send(pieces, self._route, copy_and_work)

    def _unpack(self, incoming: np.ndarray, piece: Piece) -> None:
        rows.gather(piece.array, incoming.reshape(len(incoming), *piece.array.shape[1:]), piece.received)

    def _tables_of(self, kind: str, planes: int, reach: str) -> Tables:
        key = kind, planes, "around" if kind in ("fluxes", "traces") else reach
        if key not in self._tables:
            self._tables[key] = self._split(self._sources(kind, planes), key[-1])
        return self._tables[key]

    def _sources(self, kind: str, planes: int) -> list[np.ndarray]:
        """For each plane of an array, (ghost, 3): the row and the plane that it comes from, and the sign."""
        side = self._side
        if kind == "plain":
            return self._plain(0, planes)
        found = self._components(0, on_faces=True) if kind == "fluxes" else self._traces() if kind == "traces" else []
        while len(found) < planes:
            if kind == "links":
                found += self._components(len(found), on_faces=False)
            # A last block that is too short for a cell's nodes has those of its floor.
            found += self._nodes(len(found), side, side if planes - len(found) >= side**3 else 1)
        if len(found) != planes:
            raise ValueError(f"{planes} planes are no whole {kind} of degree {side - 1}")
        return found

    def _line(self, origin: Origin, first: np.ndarray, depth: int, sign: np.ndarray | int = 1) -> list[np.ndarray]:
        row = self._rows[self._base.cells_at(origin.position)]
        return [np.stack(np.broadcast_arrays(row, first + node, sign), axis=1) for node in range(depth)]

    def _plain(self, first: int, planes: int) -> list[np.ndarray]:
        return self._line(self._rings.origin((0.5, 0.5)), np.array(first), planes - first)

    def _nodes(self, first: int, side: int, depth: int) -> list[np.ndarray]:
        """A block of (side, side, depth) nodes that lie symmetrically in the cell."""
        found = []
        for point in product((np.arange(side) + 0.5) / side, repeat=2):
            origin = self._rings.origin(point)
            found += self._line(origin, first + (origin.point * side).astype(int) @ (side * depth, depth), depth)
        return found

    def _components(self, first: int, on_faces: bool) -> list[np.ndarray]:
        """A block of nodes for each horizontal axis. Along it they lie like a scalar's, or start on the low face."""
        side, found = self._side, []
        for axis, *node in product(range(2), range(side), range(side)):
            x, y = ((node[a] + 0.5 * (a != axis or not on_faces)) / side for a in range(2))
            origin = self._rings.origin((x, y), axis)
            planes = first + origin.axis * side**3 + (origin.point * side).astype(int) @ (side**2, side)
            found += self._line(origin, planes, side, origin.sign)
        return found

    def _traces(self) -> list[np.ndarray]:
        side, found = self._side, []
        for axis, node in product(range(2), (np.arange(side) + 0.5) / side):
            origin = self._rings.origin((node, 0.0) if axis else (0.0, node), axis)
            found += self._line(origin, (origin.axis * side + (origin.point.sum(1) * side).astype(int)) * side, side)
        return found

    def _split(self, sources: list[np.ndarray], reach: str) -> Tables:
        base = self._base
        table = np.empty((base.size - base.owned, len(sources), 5), dtype=np.int32)
        table[..., 0], table[..., 1] = np.ix_(np.arange(base.owned, base.size), np.arange(len(sources)))
        table[..., 2:] = np.stack(sources, axis=1)
        table = table[np.isin(table[:, 0, 0], base.neighbours[: base.owned, REACHES[reach]])].reshape(-1, 5)
        own, received = table[table[:, 2] < base.owned], table[table[:, 2] >= base.owned]
        received[:, 2] -= base.owned
        return own, received


def make_halo(base: BaseMesh, degree: int) -> Halo:
    """The halo that suits a mesh."""
    return CubeHalo(base, base.rings, degree) if base.rings else Halo(base, degree)
