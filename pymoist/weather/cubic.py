"""Cubic interpolation in one dimension that does not ring."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

WIDTH = 4


def minmod(a: Array, b: Array) -> Array:
    """The one nearer to zero, or zero if their signs differ."""
    return np.asarray(np.minimum(np.maximum(a, np.minimum(b, 0)), np.maximum(b, 0)))


class Cubic:
    """Interpolates from rising `positions` (point, ...) to `targets` (target, ...), whose other axes broadcast.

    The curvature is the cubic's through four points, but at most twice the smaller of their two second differences,
    and zero if those differ in sign. So a smooth peak is kept, and a step gains none. Beyond the ends the values go on
    with the gentler of the last two slopes for `reach` times the last interval, and then stay as they are.

    Attributes:
        points: (4 or fewer, target, ...), the numbers of the points that each target takes.
    """

    def __init__(self, positions: Array, targets: Array, reach: float = 1.0) -> None:
        count = len(positions)
        width = min(WIDTH, count)
        if positions.size == count:
            below = np.searchsorted(positions.ravel(), targets, side="right")
        else:
            below = np.asarray(sum(row <= targets for row in positions))
        low = np.clip(below - 1, 0, max(count - 2, 0))
        first = np.clip(low - 1, 0, count - width)
        self.points = np.add.outer(np.arange(width), first)
        if count == 1:
            return
        x = self._gather(positions)
        self._widths, self._spans, self._interval = x[1:] - x[:-1], x[2:] - x[:-2], low - first
        self._central = bool((self._interval == 1).all()) and count > 2
        inside = np.clip(targets, x[0], x[-1])
        self._beyond = np.clip(targets - inside, reach * (x[0] - x[1]), reach * (x[-1] - x[-2]))
        self._past, self._short = (inside - np.choose(self._interval + end, x) for end in (0, 1))
        self._share = (inside - np.choose(self._interval, [x[2], x[0], x[0] + x[1] - x[3]])) if count > 3 else 0.0
        self._share = self._share / (x[-1] - x[0])

    def _gather(self, values: Array) -> Array:
        return np.array([np.take_along_axis(values, each, 0) for each in self.points])

    def __call__(self, values: Array) -> Array:
        """From the values at all the positions."""
        return self.combine(self._gather(values))

    def combine(self, values: Array) -> Array:
        """From the values at `points`. Where none is negative, nor is the result."""
        if len(values) == 1:
            return np.asarray(values[0])
        slopes = [(values[i + 1] - values[i]) / width for i, width in enumerate(self._widths)]
        bends = [(slopes[i + 1] - slopes[i]) / span for i, span in enumerate(self._spans)] or [np.zeros(())]
        bend = minmod(bends[0] + self._share * (bends[-1] - bends[0]), 2 * minmod(bends[0], bends[-1]))
        result = self._pick(values) + self._past * (self._pick(slopes) + self._short * bend)
        if self._beyond.any():
            ends = minmod(slopes[0], slopes[:2][-1]), minmod(slopes[-1], slopes[-2:][0])
            result += self._beyond * np.where(self._beyond < 0, *ends)
        if (negative := result < 0).any():
            result = np.where(negative & (values.min(axis=0) >= 0), 0.0, result)
        return np.asarray(result)

    def _pick(self, choices: Array | Sequence[Array]) -> Array:
        """Those of each target's own interval."""
        return np.asarray(choices[1] if self._central else np.choose(self._interval, choices))
