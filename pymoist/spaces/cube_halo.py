"""Refreshes ghost columns on the cubed sphere, turning them to their patch's axes.

Whole columns of the plex's overlap travel as their owners store them. Tables then fill each plane of each ghost from a
plane of a column received, or of one of this rank's own.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from pymoist.mesh.plex import BaseMesh
from pymoist.mesh.plex.forests import Route
from pymoist.mesh.rings import Origin, Rings
from pymoist.spaces.halo import Halo, Piece, ghosts_within
from pymoist.timing import timed

Tables = tuple[np.ndarray, np.ndarray]  # for `rows.gather`: from this rank's own columns, and from those received


class CubeHalo(Halo):
    """Every reach of one depth takes the same messages, and fluxes and traces always fill whole rings."""

    def __init__(self, base: BaseMesh, rings: Rings, degree: int) -> None:
        super().__init__(base, degree)
        self._rings, self._side = rings, degree + 1
        self._tables: dict[tuple[str, int, str, int], Tables] = {}
        self._routes: dict[int, Route] = {}

    def _route(self, depth: int) -> Route | None:
        """Collective, the first time."""
        if self.parallel and depth not in self._routes:
            self._routes[depth] = Route(self._base.column_sf, self._wanted(depth))
        return self._routes.get(depth)

    def _wanted(self, depth: int) -> np.ndarray:
        """The sections' rows of the other ranks' cells that store the nodes and the low faces of so many rings."""
        base, points = self._base, [((0.5, 0.5), 0), ((0.0, 0.5), 0), ((0.5, 0.0), 1)]
        near = base.ring[base.owned :] <= depth
        wanted = np.unique([base.rows_at(self._rings.origin(*point).position[near]) for point in points])
        return np.asarray(wanted[wanted >= base.owned])

    def _whole(self, kind: str, array: np.ndarray, reach: str, depth: int) -> Piece:
        key = kind, array.shape[1], "around" if kind in ("fluxes", "traces") else reach, depth
        if key not in self._tables:
            self._tables[key] = self._split(self._sources(*key[:2]), *key[2:])
        return self._piece(array, self._tables[key], depth)

    def staged_together(self, fields: int) -> int:
        """The ghosts follow the cube's edges too, and are so many that the fields take turns to use their rows."""
        return 1

    def staged(
        self, stores: Sequence[np.ndarray], slots: list[np.ndarray], depths: Sequence[int], reach: str
    ) -> list[list[list[Piece]]]:
        pieces = {height: self._turned(stores, slots[0], height, reach) for height in set(depths)}
        return [[[piece] for piece in pieces[height]] for height in depths]

    def _turned(self, stores: Sequence[np.ndarray], slots: np.ndarray, height: int, reach: str) -> list[Piece]:
        """What to exchange of arrays that keep columns in these rows, as (2, 2, height) nodes and then plain ones."""
        nodes = self._nodes(0, 2, height)
        own, received = self._split([*nodes, *self._plain(len(nodes), stores[0].shape[1])], reach, 1)
        own[:, [0, 2]], received[:, 0] = slots[own[:, [0, 2]]], slots[received[:, 0]]
        return [self._piece(store, (own, received), 1, slots) for store in stores]

    def _piece(self, array: np.ndarray, tables: Tables, depth: int, slots: np.ndarray | None = None) -> Piece:
        sent = route.sent if (route := self._route(depth)) else np.empty(0, dtype=np.int32)
        return Piece(array, (sent if slots is None else slots[sent])[:, None], tables[1], tables[0])

    def exchange_pieces(
        self, pieces: Sequence[Piece], reach: str, meanwhile: Callable[[], object] = tuple, depth: int = 1
    ) -> None:
        def copy_and_work() -> None:
            with timed("halo exchange"):
                for piece in pieces:
                    piece.rows.gather(piece.array, piece.array, piece.copied)
            meanwhile()

        self._send(pieces, self._route(depth), copy_and_work)

    def _unpack(self, incoming: np.ndarray, piece: Piece) -> None:
        piece.rows.gather(piece.array, incoming.reshape(len(incoming), *piece.array.shape[1:]), piece.received)

    def _sources(self, kind: str, planes: int) -> list[np.ndarray]:
        """For each plane of an array, (ghost, 3): the sections' row and the plane that it comes from, and the sign."""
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

    def _line(self, origin: Origin, first: np.ndarray, height: int, sign: np.ndarray | int = 1) -> list[np.ndarray]:
        row = self._base.rows_at(origin.position)
        return [np.stack(np.broadcast_arrays(row, first + node, sign), axis=1) for node in range(height)]

    def _plain(self, first: int, planes: int) -> list[np.ndarray]:
        return self._line(self._rings.origin((0.5, 0.5)), np.array(first), planes - first)

    def _nodes(self, first: int, side: int, height: int) -> list[np.ndarray]:
        """A block of (side, side, height) nodes that lie symmetrically in the cell."""
        found = []
        for point in product((np.arange(side) + 0.5) / side, repeat=2):
            origin = self._rings.origin(point)
            found += self._line(origin, first + (origin.point * side).astype(int) @ (side * height, height), height)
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

    def _split(self, sources: list[np.ndarray], reach: str, depth: int) -> Tables:
        base = self._base
        table = np.empty((base.size - base.owned, len(sources), 5), dtype=np.int32)
        table[..., 0], table[..., 1] = np.ix_(np.arange(base.owned, base.size), np.arange(len(sources)))
        table[..., 2:] = np.stack(sources, axis=1)
        table = table[np.unique(ghosts_within(base, reach, depth)[0]) - base.owned].reshape(-1, 5)
        own, received = table[table[:, 2] < base.owned], table[table[:, 2] >= base.owned]
        if route := self._route(depth):
            received[:, 2] = np.argsort(route.arrivals)[np.searchsorted(self._wanted(depth), received[:, 2])]
        return own, received


def make_halo(base: BaseMesh, degree: int) -> Halo:
    """The halo that suits a mesh."""
    return CubeHalo(base, base.rings, degree) if base.rings else Halo(base, degree)
