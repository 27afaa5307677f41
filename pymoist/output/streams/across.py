"""Linear interpolation to chosen horizontal positions, whose neighbouring points may lie on other ranks.

Each rank first keeps those of its own columns that any position needs, with no communication, so that a mean can sum
them at every step. They are traded and blended only for a record.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

SNAP = 1e-9  # of the points' spacing: so near to one, a position takes its value


class Along:
    """One horizontal axis, of whose `line` of points this rank has a `window`. With no positions it stays whole.

    Attributes:
        count, held: the number of the points that are needed, and this rank's slice of them.
        own: which of this rank's points those are.
        window: the positions that this rank writes, in about the same share as it has of the points.
        wanted: which of the needed points it blends for them.
    """

    def __init__(self, line: np.ndarray, window: slice, positions: Sequence[float] | None, period: float) -> None:
        place = np.arange(len(line), dtype=float) if positions is None else _places(line, positions, period)
        pairs = np.array([np.floor(place), np.ceil(place)], int) % len(line)
        needed = np.unique(pairs)
        self.count, self.held = len(needed), slice(*np.searchsorted(needed, [window.start, window.stop]).tolist())
        self.own = None if positions is None else needed[self.held] - window.start
        self.window = slice(*(-(-end * len(place) // len(line)) for end in (window.start, window.stop)))
        pairs = np.searchsorted(needed, pairs[:, self.window])
        self.wanted = np.unique(pairs)
        self._pairs, self._share = np.searchsorted(self.wanted, pairs), place[self.window] % 1

    def blend(self, values: np.ndarray, axis: int) -> np.ndarray:
        """From the wanted points to this rank's positions, along an axis that is counted from the last."""
        if self.own is None:
            return values
        low, high = (values.take(points, axis) for points in self._pairs)
        return np.asarray(low + (high - low) * self._share.reshape(-1, *[1] * (-1 - axis)))


class Across:
    """The horizontal axes together, which are an array's last. Creating it and `blend` are collective."""

    def __init__(self, comm: MPI.Comm, axes: Sequence[Along]) -> None:
        self._comm, self._axes = comm, dict(enumerate(axes, start=-len(axes)))
        self._whole = all(each.own is None for each in axes)
        mine = [(np.arange(each.held.start, each.held.stop), each.wanted) for each in axes]
        self._sent, self._received = [], []
        for theirs in [] if self._whole else comm.allgather(mine):
            both = list(zip(mine, theirs, strict=True))
            self._sent.append(np.ix_(*(np.isin(held, wanted) for (held, _), (_, wanted) in both)))
            self._received.append(np.ix_(*(np.isin(wanted, held) for (_, wanted), (held, _) in both)))

    def needed(self, values: np.ndarray) -> np.ndarray:
        """Those columns of this rank's block that any position needs."""
        for axis, along in self._axes.items():
            values = values if along.own is None else values.take(along.own, axis)
        return values

    def blend(self, needed: np.ndarray) -> np.ndarray:
        """This rank's block of the positions."""
        if self._whole:
            return needed
        values = np.empty((*needed.shape[: -len(self._axes)], *(len(each.wanted) for each in self._axes.values())))
        parts = self._comm.alltoall([needed[(..., *index)] for index in self._sent])
        for index, part in zip(self._received, parts, strict=True):
            values[(..., *index)] = part
        for axis, along in self._axes.items():
            values = along.blend(values, axis)
        return values


def _places(line: np.ndarray, positions: Sequence[float], period: float) -> np.ndarray:
    """In numbers of points. Beyond the outermost, an axis with a period goes round, and another holds their values."""
    if period:
        line, positions = np.append(line, line[0] + period), [(each - line[0]) % period + line[0] for each in positions]
    place = np.interp(positions, line, np.arange(len(line)))
    return np.where(np.abs(place - place.round()) < SNAP, place.round(), place)
