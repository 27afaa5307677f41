"""Linear interpolation within columns, in NumPy."""

import numpy as np
from numpy.typing import ArrayLike

ALTITUDE = {"units": "m", "long_name": "height", "standard_name": "altitude", "positive": "up"}
PRESSURE = {"units": "Pa", "long_name": "pressure", "standard_name": "air_pressure", "positive": "down"}


class Level:
    """Where a target lies among `heights`, which rise along the last axis. Called with values there, it interpolates.

    The lowest value holds down to the ground, if that is within a layer. Below it and above the highest is NaN.
    """

    def __init__(self, heights: np.ndarray, ground: ArrayLike, target: float) -> None:
        count = heights.shape[-1]
        floor = np.maximum(ground, 2 * heights[..., 0] - heights[..., 1]) if count > 1 else ground
        self._pair = np.clip((heights < target).sum(axis=-1, keepdims=True) + np.array([-1, 0]), 0, count - 1)
        z0, z1 = self._around(heights)
        self._rise, self._depth = target - z0, np.where(z1 > z0, z1 - z0, 1)
        self._inside = (target >= np.asarray(floor)) & (target <= heights[..., -1])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        low, high = self._around(values)
        return np.where(self._inside, low + (high - low) * self._rise / self._depth, np.nan)

    def _around(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.take_along_axis(values, self._pair, -1), -1, 0)


def interpolate(values: np.ndarray, heights: np.ndarray, ground: ArrayLike, targets: np.ndarray) -> np.ndarray:
    """Values at rising `heights`, both along the last axis, on the `Level` of each target."""
    values, heights = np.broadcast_arrays(values, heights)
    result = np.empty((*values.shape[:-1], len(targets)))
    for number, target in enumerate(targets):
        result[..., number] = Level(heights, ground, target)(values)
    return result
