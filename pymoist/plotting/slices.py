"""Which of the slices in an Output's file a view shows, and sections against time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pymoist.errors import InputError
from pymoist.plotting.section import VERTICAL, Array, Section, View

FEWEST_LEVELS = 4  # so many make a section of their own accord


def pick(view: View, dimensions: Sequence[str], slices: Mapping[str, Array]) -> dict[str, int]:
    """The number of the slice on each axis that has them: the view's, or the first. Levels may stay, as a section."""
    named = dict(view.at)
    found = {axis: _number(axis, named.get(axis), slices[axis]) for axis in dimensions if axis in slices}
    left = len(dimensions) - len(found) - (view.plane is not None)
    for axis in found.keys() & VERTICAL - named.keys():
        if left < 2 and len(slices[axis]) >= (2 if view.plane else FEWEST_LEVELS):
            del found[axis]
    return found


def _number(axis: str, position: float | None, points: Array) -> int:
    if position is None:
        return 0
    distances = np.abs((points - position + 180) % 360 - 180 if axis == "lon" else points - position)
    if distances.min() > 1e-5 * np.abs(points).max():
        listed = ", ".join(f"{point:g}" for point in points[:20]) + ", ..." * (len(points) > 20)
        raise InputError(f"the file has no slice at {axis} = {position:g}; it has {listed}")
    return int(distances.argmin())


def against_time(sections: Sequence[Section]) -> Section:
    """One view's points or lines at every record. Time runs across the page, but up it beside a horizontal line."""
    last, times = sections[-1], np.array([section.time for section in sections])
    if last.axes and len(times) < 2:
        raise InputError(f"{last.view.name} has one record so far, and needs two to be drawn against time")
    values = np.array([section.values for section in sections])
    line = last.axes if last.heights is None else {"z": last.heights}
    upright = bool(line.keys() & VERTICAL)
    axes = {**line, "time": times} if upright else {"time": times, **line}
    limits = last.limits | {"time": (float(times[0]), float(times[-1]))}
    return replace(
        last,
        time=float(times[-1]),
        values=values.T if upright else values,
        axes=axes,
        limits={name: limits[name] for name in axes},
        heights=None,
        ground=None,
        sparse=(*last.sparse, "time", *["z"] * (last.heights is not None)),
    )
