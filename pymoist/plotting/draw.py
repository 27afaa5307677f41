"""One section on one set of Matplotlib axes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.contour import ContourSet
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view

from pymoist.plotting import labels
from pymoist.plotting.contours import Contours, choose_contours
from pymoist.plotting.section import ANGLES, VERTICAL, Array, Section, span

TRUE_SHAPES = (0.5, 3.0)  # width over height; a domain outside this range is stretched to fit
FLATTEST_PLAN = 7.0
MOST_TICKS = 9
ISENTROPES, GROUND_LINES = 14, 5
GROUND, GROUND_LINE = "#b9a88f", "#6b4f2a"
MISSING = "0.88"  # not white, which stands for values near zero


def draw_section(axes: Axes, section: Section, contours: Contours | None = None) -> None:
    """Draw filled contours with their colour bar, or a line if the section has one dimension, and label them."""
    contours = contours or choose_contours([section])
    if section.values.ndim == 1:
        _draw_line(axes, section, contours)
    else:
        _draw_contours(axes, section, contours)
    axes.set_title(labels.title(section), loc="left", fontsize="medium")


def shape(section: Section) -> float:
    """The width over the height of a section as it is drawn."""
    if section.values.ndim == 1:
        return 1.0 if VERTICAL & section.axes.keys() else TRUE_SHAPES[1]
    height, width = (high - low for low, high in section.limits.values())
    if section.axes.keys() & {"time", "pressure"} or "z" in section.axes and section.axes.keys() & ANGLES:
        return 2.0
    return float(np.clip(width / height, TRUE_SHAPES[0], TRUE_SHAPES[1] if "z" in section.axes else FLATTEST_PLAN))


def note_drop(section: Section) -> float:
    """How far below the axis label a panel states its extremes, in points. A narrow one has no room beside it."""
    return 12.0 * (section.values.ndim > 1 and shape(section) < 2)


def _scale(section: Section, name: str, axis: Axis) -> float:
    return scale_axis(axis, name, *section.limits[name])


def scale_axis(axis: Axis, name: str, low: float, high: float) -> float:
    """Label an axis and set its limits. Returns the size of its unit."""
    scale, unit = (1000.0, "km") if high >= 2000 else (1.0, "m")
    if name == "time":
        scale, unit = labels.time_unit(high)
    elif name == "pressure":
        scale, unit, low, high = 100.0, "hPa", high, low
    if name in ANGLES:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 6, 10]))
        axis.set_major_formatter(lambda degrees, _: labels.angle(name, float(degrees)))
    else:
        axis.set_label_text(f"{name} ({unit})")
    if low != high:
        axis.axes.set(**{f"{axis.axis_name}lim": (low / scale, high / scale)})  # type: ignore[attr-defined]
    return scale


def _extended(section: Section, name: str) -> tuple[Array, np.ndarray]:
    """An axis's points out to the domain's edges, or on round the globe, and the index of each one's value."""
    points = section.axes[name]
    index = np.arange(len(points))
    if name in section.sparse:
        return points, index
    if name == "lon":
        return np.concatenate([points + 360 * turn for turn in (-1, 0, 1)]), np.tile(index, 3)
    low, high = span(name, points)
    return np.array([low, *points, high]), np.pad(index, 1, mode="edge")


def _draw_line(axes: Axes, section: Section, contours: Contours) -> None:
    ((name, points),) = section.axes.items()
    limits = contours.levels[0], contours.levels[-1]
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 6), useMathText=True)
    axes.grid(alpha=0.3)
    cropped = section.limits[name] != span(name, points)
    dots = "." if name in section.sparse and len(points) < 30 else ""
    if name in VERTICAL:
        heights = points if section.heights is None else section.heights
        axes.plot(section.values, heights / _scale(section, name, axes.yaxis), marker=dots, clip_on=cropped)
        axes.locator_params(axis="x", nbins=5)
        axes.set(xlim=limits, xlabel=labels.quantity(section))
        return
    along, index = _extended(section, name) if name == "lon" and cropped else (points, np.arange(len(points)))
    along = along / _scale(section, name, axes.xaxis)
    axes.plot(along, section.values[index], marker=dots, clip_on=cropped)
    axes.set(ylim=limits, ylabel=labels.quantity(section))
    if section.ground is not None and (relief := np.ptp(section.ground)):  # its outline, not to scale
        outline = 0.2 * (section.ground[index] - section.ground.min()) / relief
        axes.fill_between(along, outline, color=GROUND, alpha=0.6, linewidth=0, transform=axes.get_xaxis_transform())


def _draw_contours(axes: Axes, section: Section, contours: Contours) -> None:
    vertical, horizontal = section.axes
    (up, rows), (across, columns) = (_extended(section, name) for name in section.axes)
    start, end = np.searchsorted(across, section.limits[horizontal])
    across, columns = (each[max(start - 1, 0) : end + 1] for each in (across, columns))
    index = np.ix_(rows, columns)
    x, y = np.meshgrid(across / _scale(section, horizontal, axes.xaxis), up)
    if section.heights is not None and section.ground is not None:
        y[0], y[1:-1] = section.ground[columns], section.heights[:, columns]
    unit = _scale(section, vertical, axes.yaxis)
    y /= unit

    low, high = _extremes(section)
    margin = 1e-3 * contours.interval
    values = np.ma.masked_invalid(section.values[index])
    clipped = values.clip(contours.levels[0] + margin, contours.levels[-1] - margin)
    filled = axes.contourf(x, y, clipped, levels=contours.levels, colors=contours.colours)
    # A globe's zonal ground only balances its jet, and would hide the weather.
    along = -1 if horizontal == "lon" else None
    relief = (
        section.ground is not None
        and vertical != "z"
        and np.ptp(section.ground, along).max() > 0.05 * np.ptp(section.ground)
    )
    if section.theta is not None and (levels := _isentropes(section, section.theta)):
        theta = np.ma.masked_invalid(section.theta[:, columns])
        inner = slice(None) if vertical in section.sparse else slice(1, -1)
        axes.contour(x[inner], y[inner], theta, levels=levels, colors="0.1", linewidths=0.6)
    elif lines := [level for level in contours.lines if low < level < high and not relief]:
        below = -math.inf if contours.omitted is None else contours.omitted
        styles = ["dashed" if level < below else "solid" for level in lines]
        axes.contour(x, y, values, levels=lines, colors="0.15", linewidths=0.4, linestyles=styles)  # type: ignore[arg-type]
    if section.floor is not None:
        _draw_ground(axes, x[0], section.floor[columns] / unit, whole=section.heights is not None)
    elif section.ground is not None and relief:
        draw_relief(axes, x, y, section.ground[index])
    if np.ma.is_masked(values):
        axes.set_facecolor(GROUND if _gaps_are_ground(section) else MISSING)
        _draw_lone_values(axes, x, y, clipped, contours)
    axes.set_box_aspect(1 / shape(section))

    note, drop = draw_key(axes, filled, section, contours, 0.05 / shape(section)), 22 + note_drop(section)
    axes.annotate(note, (1, 0), (0, -drop), "axes fraction", "offset points", ha="right", va="top", size=8, c="0.35")


def draw_key(axes: Axes, filled: ContourSet, section: Section, contours: Contours, width: float) -> str:
    """Draw the colour bar, of this share of the axes' width. Returns a note of the extremes and the interval."""
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes((1 + width, 0, width, 1)))
    most = MOST_TICKS if (axes.get_box_aspect() or 1) * TRUE_SHAPES[1] > 0.999 else 5
    ticks = (_ticks(contours, most) if contours.even else contours.levels).tolist()
    largest = np.abs(contours.levels).max()
    power = 0 if 0.1 <= largest < 1e6 else 3 * math.floor(math.log10(largest) / 3 + 0.1)
    bar.set_ticks(ticks, labels=[f"{tick / 10.0**power + 0:.12g}".replace("-", "−") for tick in ticks])
    bar.set_label(labels.quantity(section, power))
    digits = 3 + max(0, min(9, math.ceil(math.log10(largest / contours.interval / 30))))
    low, high = _extremes(section)
    size = max(abs(low), abs(high))
    digits = max(digits, len(f"{size:.0f}")) if size < 1e6 else digits  # heights and pressures, written out
    if not contours.even:
        return f"up to {round(high, 3):.4g} {labels.units(section)}"
    return f"{low:.{digits}g} to {high:.{digits}g}, every {contours.interval:.3g}".replace("-", "−")


def _extremes(section: Section) -> tuple[float, float]:
    shown = section.shown
    return (float(shown.min()), float(shown.max())) if shown.size else (math.nan, math.nan)


def _draw_ground(axes: Axes, x: Array, ground: Array, whole: bool) -> None:
    """Under a vertical section, which reaches down to the lowest ground if `whole`."""
    bottom, top = axes.get_ylim()
    bottom = min(0.0, ground.min()) if whole else bottom
    ground = ground.clip(min(bottom, top), max(bottom, top))
    axes.fill_between(x, bottom, ground, facecolor=GROUND, edgecolor=GROUND_LINE, linewidth=0.6, zorder=2.2)
    axes.set_ylim(bottom, top)


def _gaps_are_ground(section: Section) -> bool:
    """Whether it is a plan view at a true height that lacks values only where the ground is higher."""
    height = dict(filter(None, (section.plane, *section.at))).get("z")
    if height is None or section.ground is None:
        return False
    return bool((section.ground[np.isnan(section.values)] >= height).all())


def _draw_lone_values(axes: Axes, x: Array, y: Array, values: np.ma.MaskedArray, contours: Contours) -> None:
    """A dot for each value that filled contours leave out, since they need three corners of a cell."""
    known = ~np.ma.getmaskarray(values)
    filled = sliding_window_view(np.pad(known, 1), (2, 2)).sum(axis=(2, 3)) >= 3
    lone = known & ~sliding_window_view(filled, (2, 2)).any(axis=(2, 3))
    for places, limits in ((x, axes.get_xlim()), (y, axes.get_ylim())):
        lone &= (min(limits) <= places) & (places <= max(limits))
    if lone.any():
        colours = contours.colours[np.searchsorted(contours.levels, values.data[lone]) - 1]
        axes.scatter(x[lone], y[lone], 30, colours, edgecolors="0.15", linewidths=0.4, clip_on=False, zorder=3)


def draw_relief(axes: Axes, x: Array, y: Array, ground: Array, halo: bool = True) -> None:
    """The terrain's contours: edged in white so that they show on any colour, or thin, to lie under other lines."""
    low, high = ground.min() + 0.02 * np.ptp(ground), ground.max()
    if steps := [step for step in MaxNLocator(GROUND_LINES).tick_values(low, high) if low < step < high]:
        before = set(axes.get_children())
        lines = axes.contour(x, y, ground, steps, colors=GROUND_LINE, linewidths=0.7 if halo else 0.35)
        axes.clabel(lines, steps[::2], fmt="%g m", fontsize=6)
        for artist in set(axes.get_children()) - before if halo else ():
            artist.set_path_effects([withStroke(linewidth=1.6, foreground="white")])


def _isentropes(section: Section, theta: Array) -> list[float]:
    """Values about evenly spaced in height, taken from the mean column; none in neutral air."""
    z = section.axes["z"] if section.heights is None else section.heights.mean(axis=1)
    mean = np.ma.masked_invalid(theta).mean(axis=1).filled(np.nan)
    z, mean = z[np.argsort(z)], mean[np.argsort(z)]
    levels = np.interp((np.arange(ISENTROPES) + 0.5) / ISENTROPES * section.limits["z"][1], z, mean, np.nan, np.nan)
    levels = np.unique(levels[np.isfinite(levels)])
    return levels.tolist() if len(levels) and np.ptp(levels) > 0.5 else []


def _ticks(contours: Contours, most: int) -> Array:
    """Every so-many-th level, chosen so that the ticks are round numbers and include the centre."""
    steps = np.round((contours.levels - (contours.omitted or 0)) / contours.interval)
    leading = round(10 ** (math.log10(contours.interval * (1 + 1e-6)) % 1), 1)
    strides = {2.5: (1, 2, 4, 8, 20, 40), 5.0: (1, 2, 4, 10, 20, 40)}.get(leading, (1, 2, 5, 10, 20, 50))
    stride = next((stride for stride in strides if np.count_nonzero(steps % stride == 0) <= most), 100)
    return contours.levels[steps % stride == 0]
