"""Parcels' paths from above and from the side, or their variables against time."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from pymoist.errors import InputError
from pymoist.plotting import labels
from pymoist.plotting.draw import GROUND, scale_axis
from pymoist.plotting.fields import Fields
from pymoist.plotting.section import DOTS_PER_INCH, Array, Section

MOST_PATHS = 200
COORDINATES = ("x", "y", "lon", "lat", "z")
SHORTEST = 1e-3  # m or degrees: the least that an axis spans


def trajectories(
    parcels: Fields, names: Sequence[str] = (), time: float | None = None, history: bool = False
) -> Figure:
    """A row of panels for each variable, which colours the paths up to a time (s); by default w, or another.

    Of many parcels it draws those in which the first of the names, or else z, changes most.
    """
    axes, records = [name for name in COORDINATES if name in parcels.names], parcels.record(time) + 1
    variables = sorted((name for name in parcels.names if name not in axes), key=lambda name: name != "w")
    telling = names[0] if names else "z"
    names = names or (["z", *variables[:3]] if history else variables[:1] or ["z"])
    chosen, total = _most_changed(parcels, telling, records)
    paths = {name: parcels.paths(name, records, chosen) for name in (*axes, *names)}
    planes = [] if history else [(axes[0], up) for up in axes[1:]]
    size = (10, 2.6 * len(names) + 0.6) if history else (6.5 * len(planes) + 1.5, 5 * len(names))
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout="constrained")
    for name, row in zip(names, figure.subplots(len(names), len(planes) or 1, squeeze=False), strict=True):
        if history:
            _against_time(row[0], paths[name])
            continue
        for panel, plane in zip(row, planes, strict=True):
            lines = _draw_paths(panel, parcels, {axis: paths[axis].values for axis in plane}, paths[name])
        figure.colorbar(lines, ax=row, label=labels.quantity(paths[name]))
        row[0].set_title(labels.title(paths[name]), loc="left", fontsize="medium")
    which = f"the {len(chosen)} of {total:,} parcels whose {telling} changes most" if len(chosen) < total else "parcels"
    seconds, unit = labels.time_unit(parcels.times[-1])
    until = f"{parcels.times[records - 1] / seconds:.6g} {unit}"
    figure.suptitle(labels.literal(f"{parcels.case}: {which}, up to t = {until}"), weight="bold")
    return figure


def _most_changed(parcels: Fields, name: str, records: int) -> tuple[np.ndarray, int]:
    """Their numbers, and the count of all. Of equals it takes an even spread. One record is read at a time."""
    low = high = parcels.of_parcels(name, 0)
    for record in range(1, records):
        values = parcels.of_parcels(name, record)
        low, high = np.fmin(low, values), np.fmax(high, values)
    change = np.nan_to_num(high - low, nan=-1.0)
    most = np.flatnonzero(change >= np.sort(change)[-MOST_PATHS:][0])
    return most[np.linspace(0, len(most) - 1, min(len(most), MOST_PATHS)).round().astype(int)], len(change)


def _against_time(axes: Axes, paths: Section) -> None:
    times = paths.axes["time"]
    axes.plot(times / scale_axis(axes.xaxis, "time", times[0], times[-1]), paths.values, linewidth=0.7, alpha=0.7)
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 6), useMathText=True)
    axes.set_ylabel(labels.quantity(paths))
    axes.set_title(labels.title(paths), loc="left", fontsize="medium")


def _draw_paths(axes: Axes, parcels: Fields, places: dict[str, Array], colours: Section) -> LineCollection:
    """A dot marks each release. A path is broken where it passes a periodic side."""
    points, whole = [], np.ones(colours.values[1:].shape, bool)
    for axis, (name, values) in zip((axes.xaxis, axes.yaxis), places.items(), strict=True):
        whole &= np.abs(np.diff(values, axis=0)) < parcels.period(name) / 2
        low, high = np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(values, None, initial=-np.inf)
        margin = max(0.03 * (high - low), SHORTEST)
        if name == "z" and (ground := _ground(parcels)):
            low = min(low, ground[1].min())
        points.append(values / (scale := scale_axis(axis, name, low - margin, high + margin)))
        if name == "x":
            across = scale
        elif name == "z" and ground:
            axes.fill_between(ground[0] / across, ground[1] / scale, (low - margin) / scale, color=GROUND, linewidth=0)
    xy, values = np.stack(points, axis=-1), colours.values
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    signed = low < 0 < high
    norm = CenteredNorm(0, max(-low, high)) if signed else Normalize(low, high)
    segments = np.stack([xy[:-1], xy[1:]], axis=2)[whole]
    lines = LineCollection(list(segments), cmap="coolwarm" if signed else "viridis", norm=norm, linewidths=1.1)
    lines.set_array((values[:-1] + values[1:])[whole] / 2)
    axes.add_collection(lines, autolim=False)
    released = np.isfinite(xy[..., 0]).argmax(axis=0)
    axes.plot(*xy[released, np.arange(len(released))].T, "k.", markersize=2.5)
    if "y" in places and 0.2 < np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) < 5:
        axes.set_aspect("equal")
    return lines


def _ground(parcels: Fields) -> tuple[Array, Array] | None:
    """x and the lowest ground there, if fields.nc beside it is of a box or a slice with terrain."""
    with suppress(InputError), Fields(parcels.path.parent) as fields:
        if fields.ground is not None and not fields.spherical:
            return fields.coordinates["x"], np.atleast_2d(fields.ground).min(axis=0)
    return None
