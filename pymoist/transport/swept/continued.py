"""Ghost columns that continue a panel's own grid lines beyond the cube's edges.

The next panel's lines bend away at an edge, and a quartic through its cells would err at first order. On an equiangular
cube both panels share the lines that run parallel to the edge, so a continued ghost lies between cells of one row of
the next panel, and is interpolated from them. That also gives a place to each ghost beyond a corner.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymoist.mesh.partition import owners
from pymoist.mesh.plex import BaseMesh
from pymoist.mesh.plex.forests import Route, forest
from pymoist.mesh.rings import Rings
from pymoist.spaces.halo import Halo, Piece
from pymoist.timing import timed

FURTHEST = 3 * np.pi / 8  # from a panel's centre. Its lines meet at pi / 2, so on a coarse cube they bend here instead.
NARROWEST = 0.87  # of a continued cell, over the cells that it lies on; a thinner one would shorten the step
AIR_PLANES = 5


class Terms(NamedTuple):
    """Ghosts, each of which takes a weight times a plane of the cell at a position."""

    ghosts: np.ndarray
    position: np.ndarray
    planes: np.ndarray
    weights: np.ndarray


def folded(n: int, out: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where along an edge the next panel has continued points; and the derivatives of that by `out` and `along`."""
    angles = [np.pi / 4 * (2 * cells - n) / n for cells in (out, along)]
    far, side = (np.tan(np.clip(angle, -FURTHEST, FURTHEST)) for angle in (np.abs(angles[0]), angles[1]))
    skew = -np.sign(angles[0]) * (np.abs(angles[0]) < FURTHEST) * side * (1 + far**2) / (far**2 + side**2)
    return n * (0.5 + 2 / np.pi * np.arctan(side / far)), skew, far * (1 + side**2) / (far**2 + side**2)


def _stencil(n: int, along: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The cells, of a row of n, and the weights with which so many interpolate to these places."""
    first = np.clip(np.floor(along - 0.5).astype(int) + 1 - count // 2, 0, n - count)
    for node in range(count):
        factors = [(along - 0.5 - first - other) / (node - other) for other in range(count) if other != node]
        yield first + node, np.prod(factors, axis=0)


def _moved(places: np.ndarray, axis: int, cells: np.ndarray) -> np.ndarray:
    places = places.copy()
    places[:, 1 + axis] = cells
    return places


def cell_terms(rings: Rings, places: np.ndarray, extensive: bool) -> Iterator[Terms]:
    """Of a value in each cell: cubic interpolation; or linear, if it is in proportion to the cell's area."""
    n, cells = rings.n, places[:, 1:]
    beyond = np.abs(cells - np.clip(cells, 0, n - 1))

    def terms(ghosts: np.ndarray, at: np.ndarray, weights: np.ndarray) -> Terms:
        return Terms(ghosts, rings.origin((0.5, 0.5), places=at).position, 0 * ghosts, weights)

    inside = np.flatnonzero(~beyond.any(axis=1))
    yield terms(inside, places[inside], np.ones(len(inside)))
    for axis in range(2):
        ghosts = np.flatnonzero(beyond[:, axis] >= np.maximum(beyond[:, 1 - axis], 1))
        along, _, stretch = folded(n, cells[ghosts, axis] + 0.5, cells[ghosts, 1 - axis] + 0.5)
        share = np.where(beyond[ghosts, 0] == beyond[ghosts, 1], 0.5, 1.0)
        share *= np.maximum(stretch, NARROWEST) if extensive else 1.0
        stencil = _stencil(n, np.clip(along, 0.5, n - 0.5), 2) if extensive else _stencil(n, along, min(n, 4))
        for source, weights in stencil:
            yield terms(ghosts, _moved(places[ghosts], 1 - axis, source), share * weights)


def face_terms(rings: Rings, places: np.ndarray, axis: int) -> Iterator[Terms]:
    """Of the flux through each low face along an axis, as far as the panel's edges. No sweep needs the others."""
    n, other = rings.n, 1 - axis

    def terms(ghosts: np.ndarray, at: np.ndarray, through: int, side: int, weights: np.ndarray) -> Terms:
        origin = rings.origin((0.5, side) if through else (side, 0.5), through, at)
        return Terms(ghosts, origin.position, origin.axis, origin.sign * weights)

    face, row = places[:, 1 + axis], places[:, 1 + other]
    needed, is_inside = (face >= 0) & (face <= n), (row >= 0) & (row < n)
    inside, ghosts = np.flatnonzero(needed & is_inside), np.flatnonzero(needed & ~is_inside)
    yield terms(inside, places[inside], axis, 0, np.ones(len(inside)))
    along, skew, _ = folded(n, row[ghosts] + 0.5, face[ghosts])
    cell = np.clip(along.astype(int), 0, n - 1)
    for side in (0, 1):
        yield terms(ghosts, _moved(places[ghosts], axis, cell), axis, side, 1 - np.abs(along - cell - side))
        for source, weights in _stencil(n, along, 2):
            yield terms(ghosts, _moved(places[ghosts], axis, source), other, side, -0.5 * skew * weights)


class ContinuedHalo(Halo):
    """Fills rings of ghosts from the columns' owners, which may lie outside the plex's overlap. Collective.

    Args:
        air: whether it is for the air of kernels/forms/swept.py, or else for scalars.
    """

    def __init__(self, base: BaseMesh, depth: int, air: bool) -> None:
        super().__init__(base, 0)
        assert base.rings
        self._ghosts = slice(base.owned, np.count_nonzero(base.ring <= depth))
        places, self._planes = base.rings.places[self._ghosts], AIR_PLANES if air else 1
        by_plane = [list(face_terms(base.rings, places, axis)) for axis in range(2 * air)]
        cells = list(cell_terms(base.rings, places, air))
        by_plane += [[t._replace(planes=t.planes + plane) for t in cells] for plane in range(2 * air, self._planes)]
        found = [
            t._replace(ghosts=t.ghosts * self._planes + plane) for plane, each in enumerate(by_plane) for t in each
        ]
        targets, position, planes, weights = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(targets, kind="stable")
        order = order[weights[order] != 0]
        starts = np.searchsorted(targets[order], np.arange(len(places) * self._planes + 1))
        sources = self._find(position[order]) * self._planes + planes[order]
        self._table = starts.astype(np.int32), sources.astype(np.int32), weights[order].reshape(1, 1, -1)
        self._arrived: list[np.ndarray] = []

    def _find(self, position: np.ndarray) -> np.ndarray:
        """Make the route to these cells. Their rows count through the owned columns, and on into those received."""
        base, (x, y) = self._base, position.T
        ranks = owners(base.rectangles, x, y)
        left, width, bottom = np.array([(r[0].start, len(r[0]), r[1].start) for r in base.rectangles])[ranks].T
        rows, self._route = (y - bottom) * width + x - left, None
        if self.parallel:
            far = ranks != base.comm.rank
            wanted, which = np.unique(np.stack([ranks[far], rows[far]]), axis=1, return_inverse=True)
            whole = forest(base.comm, base.owned, *wanted)
            self._route = Route(whole, np.arange(wanted.shape[1]))
            rows[far] = base.owned + np.argsort(self._route.arrivals)[which.ravel()]
            whole.destroy()
        return np.asarray(rows)

    def fill(self, *arrays: np.ndarray) -> None:
        """Collective. The air goes alone."""
        sent = (self._route.sent if self._route else np.empty(0, dtype=np.int32))[:, None]
        pieces, self._arrived = [Piece(array, sent, sent[:0]) for array in arrays], []
        self._send(pieces, self._route, tuple)
        with timed("halo exchange"):
            for piece, arrived in zip(pieces, self._arrived or arrays, strict=True):
                shape = -1, piece.array.shape[1] // self._planes, piece.array.shape[2]
                own, ghosts = (piece.array[part].reshape(shape) for part in (slice(self._base.owned), self._ghosts))
                unused = np.broadcast_to(own[:1], ghosts.shape)
                piece.rows.combine(ghosts, unused, 0.0, own, arrived.reshape(shape), *self._table)

    def _unpack(self, incoming: np.ndarray, piece: Piece) -> None:
        self._arrived.append(incoming)
