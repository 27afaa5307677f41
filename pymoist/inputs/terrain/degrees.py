"""Maps in degrees: longitude is cyclic, and a stretch without points is a hole."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pymoist.inputs.terrain.grid import Grid

WIDEST = 400.0  # degrees; an axis that spans more is no longitude with a few repeated columns
HOLE = 1.75  # times the steps around it


def within_one_turn(lon: np.ndarray) -> int:
    """How many of these rising longitudes come before the first one's meridian returns."""
    return int(np.count_nonzero(lon < lon[0] + 360 - np.median(np.diff(lon)) / 20))


def encircles(lon: np.ndarray) -> bool:
    """Whether the step from the last of these rising longitudes round to the first is one like those beside it."""
    return bool(0 < lon[0] + 360 - lon[-1] < HOLE * np.diff(lon)[[0, -1]].max())


def drop_repeated_seam(grid: Grid) -> None:
    """Drop a last column that repeats the first, with its very longitude."""
    lon, heights = grid.axes[0], grid.heights
    if len(lon) > 2 and lon[0] == lon[-1] and np.array_equal(heights[:, 0], heights[:, -1], equal_nan=True):
        grid.axes[0], grid.heights = lon[:-1], heights[:, :-1]


def unwrap(grid: Grid) -> None:
    """Make a map with rising axes start east of its widest gap in longitude, and hold each meridian once."""
    lon = grid.axes[0]
    if lon[-1] - lon[0] > WIDEST or (count := within_one_turn(lon)) < 2:
        return
    gaps = np.diff(lon[:count], append=lon[0] + 360)
    first = gaps.argmax() + 1 if gaps.max() > HOLE * gaps[-1] else 0
    turned = np.concatenate([lon[first:count], lon[:first] + 360])
    grid.axes[0] = turned - 360 * (first > 0 and turned[0] > 180)
    grid.heights = np.roll(grid.heights[:, :count], -first, axis=1)


def mark_holes(grid: Grid) -> None:
    """Put missing heights into each stretch that lacks its rows or columns, so that nothing is interpolated across."""
    for axis, points in enumerate(grid.axes):
        steps = np.diff(points)
        usual = np.sort(sliding_window_view(np.pad(steps, 4, "median", stat_length=5), 9))[:, -3]
        holes = np.flatnonzero(steps > HOLE * usual)
        inset = np.minimum(usual, steps / 3)[holes]
        before = np.tile(holes + 1, 2)
        grid.axes[axis] = np.insert(points, before, np.concatenate([points[holes] + inset, points[holes + 1] - inset]))
        grid.heights = np.insert(grid.heights, before, np.nan, axis=-1 - axis)
