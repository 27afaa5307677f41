"""From tiles of heights to a lattice of points: means over blocks as wide as its steps, and linear between them.

Each tile's weight falls to zero half a block beyond its edge, so neighbouring tiles join as if they were one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymoist.inputs.terrain.tiles import Tile

ROUNDING = 1e-6  # of a weight
COVERED = 0.24  # a weight that reaches to a tile's very corner
Points = tuple[np.ndarray, np.ndarray]  # two coordinates, or a column and a row, each indexed like the lattice


class OddHeight(Exception):
    """A height beyond the limits, at or near the lattice's point of that flat index."""

    def __init__(self, height: float, index: int) -> None:
        self.height, self.index = height, index


@dataclass(frozen=True)
class Mosaic:
    """Tiles, and what becomes of their heights. Where tiles overlap, the first that has a height gives it.

    Attributes:
        by_degrees: whether places are given as longitudes and latitudes, and not in the tiles' own coordinates.
        cyclic: whether the tiles' own x is a longitude.
        limits: the least and the greatest height that is no mistake.
        fill, lowest: the height of missing points, and that to which lower ground is raised.
    """

    tiles: Sequence[Tile]
    by_degrees: bool
    cyclic: bool
    limits: tuple[float, float]
    fill: float | None
    lowest: float | None

    def density(self, places: Points) -> list[float]:
        """For a lattice's x and y, how many of the finest tile's steps lie within one of its own."""
        found = []
        for tile in self.tiles:
            steps = _steps(tile.indices(*(tile.projected(*places) if self.by_degrees else places)))
            found.append(np.hypot(*steps))
        return list(np.max(found, axis=0))

    def sample(self, places: Points) -> tuple[np.ndarray, np.ndarray]:
        """The heights, which are NaN where there are none; and whether any tile reaches each point."""
        total, weight = np.zeros((2, places[0].size))
        settled = np.zeros(total.shape, bool)
        for tile, indices in self._overlapping(places):
            near, heights, share = self._from_tile(tile, indices)
            near, heights, share = (each[~settled[near]] for each in (near, heights, share))
            whole = (share > 1 - ROUNDING) & ~np.isnan(heights)
            total[near] = np.where(whole, 0, total[near]) + heights
            weight[near] = np.where(whole, 0, weight[near]) + share
            settled[near] = whole
        covered = weight > COVERED
        heights = np.divide(total, weight, out=np.full(total.shape, np.nan), where=covered)
        return heights.reshape(places[0].shape), covered.reshape(places[0].shape)

    def _overlapping(self, places: Points) -> Iterator[tuple[Tile, Points]]:
        """The tiles that may reach these places, with the places' indices. A global one comes twice at its seam."""
        projected: dict[str, tuple[np.ndarray, np.ndarray, list[np.ndarray]]] = {}
        for tile in self.tiles:
            if tile.projection not in projected:
                x, y = tile.projected(*places) if self.by_degrees else places
                ends = [[np.fmin.reduce(each, None), np.fmax.reduce(each, None)] for each in (x, y)]
                projected[tile.projection] = x, y, np.meshgrid(*ends)
            x, y, corners = projected[tile.projection]
            for turn in (0, -360, 360, -720, 720) if self.cyclic else (0,):
                spans = zip(tile.indices(corners[0] + turn, corners[1]), tile.counts, strict=True)
                if all(at.max() > -1 and at.min() < count for at, count in spans):
                    yield tile, tile.indices(x + turn, y)

    def _from_tile(self, tile: Tile, indices: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flat indices of the points that it reaches, its weighted heights there, and its weights."""
        from scipy.ndimage import map_coordinates  # slow to load

        blocks = np.maximum(np.hypot(*_steps(indices).T), 1)
        axes = list(zip((each.ravel() for each in indices), tile.counts, blocks, strict=True))
        near = np.flatnonzero(np.all([np.abs(at - (n - 1) / 2) < (n + block) / 2 for at, n, block in axes], axis=0))
        if not near.size:
            return near, np.empty(0), np.empty(0)
        windows, counts, within = [], [], []
        for at, count, block in axes:
            start, stop = max(math.floor(at[near].min() - block), 0), min(math.ceil(at[near].max() + block) + 1, count)
            windows.append(slice(start, stop))
            counts.append(math.ceil((stop - start) / block))
            within.append((at[near] + 0.5 - start) * counts[-1] / (stop - start) - 0.5)
        heights = tile.read(windows[0], windows[1], (counts[0], counts[1]))
        across, down = (_block_means(have, count) for have, count in zip(heights.shape[::-1], counts, strict=True))

        def at_points(values: np.ndarray) -> np.ndarray:
            means = (across @ (down @ values).T).T
            return np.asarray(map_coordinates(means, within[::-1], order=1, mode="grid-constant"))

        if self.fill is not None:
            heights = np.where(np.isnan(heights), self.fill, heights)
        if self.lowest is not None:
            heights = np.maximum(heights, self.lowest)
        missing, odd = np.isnan(heights), (heights < self.limits[0]) | (heights > self.limits[1])
        if odd.any() and (touched := at_points(odd)).max() > ROUNDING:
            raise OddHeight(heights[odd][np.abs(heights[odd]).argmax()], near[touched.argmax()])
        found = at_points(np.where(missing | odd, 0, heights))
        if missing.any():
            found[at_points(missing) > ROUNDING] = np.nan
        shares = [np.interp(at, [-1, 0, n - 1, n], [0, 1, 1, 0]) for at, n in zip(within, counts, strict=True)]
        return near, found, shares[0] * shares[1]


def _steps(indices: Points) -> np.ndarray:
    """(column or row, x or y): by how much the indices usually change from one of a lattice's points to the next."""
    steps = np.zeros((2, 2))
    for number, axis in np.ndindex(2, 2):
        changes = np.abs(np.diff(indices[number], axis=-1 - axis)).ravel()
        changes = changes[:: 1 + changes.size // 10007]
        steps[number, axis] = np.median(known) if (known := changes[np.isfinite(changes)]).size else 0
    return steps


def _block_means(points: int, blocks: int) -> sparse.csr_matrix:
    """(block, point): the means over equal blocks, which may share a point."""
    starts, width = np.arange(points) * blocks / points, blocks / points
    first = starts.astype(int)
    share = np.minimum(first + 1 - starts, width)
    places = np.append(first, np.minimum(first + 1, blocks - 1)), np.tile(np.arange(points), 2)
    return sparse.csr_matrix((np.append(share, width - share), places), (blocks, points))
