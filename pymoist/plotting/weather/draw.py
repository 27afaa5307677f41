"""One weather map on one set of Matplotlib axes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from scipy.ndimage import label, maximum_filter

from pymoist.plotting import labels
from pymoist.plotting.contours import Contours, choose_contours
from pymoist.plotting.draw import draw_key, draw_relief
from pymoist.plotting.section import Array, Plane
from pymoist.plotting.weather.chart import Chart, Lines, Wind
from pymoist.plotting.weather.projections import Projection

KNOT = 1852 / 3600  # m/s
LAND, SEA, COAST, UNDERGROUND = "#f1ead9", "#d3e7f5", "#5a3d12", "0.7"
HIGH, LOW, ZONE = "#1646b4", "#c81e1e", "#8a2be2"
WIND_SPACING, CENTRE_SPACING = 0.33, 0.6  # inches on the page
HIGHEST_CENTRE = 1500.0  # m: under higher ground, the pressure at sea level says more of its reduction than of the air
PALER = 0.3  # the share of white in the ordinary colours, under black lines
HALO = [withStroke(linewidth=2, foreground="white")]


def draw_chart(
    axes: Axes, chart: Chart, contours: Contours | None = None, width: float = 8.0, cuts: Sequence[Plane] = ()
) -> None:
    """Draw a map that will be about `width` inches wide. `cuts` are the planes of sections, to be marked on it."""
    on, contours = chart.projection, contours or choose_contours([chart])
    values, notes = np.ma.masked_invalid(on.sample(chart.values)), []
    axes.set_box_aspect(1 / on.shape)
    on.frame(axes)
    axes.set_autoscale_on(False)

    # Where the field has no value the axes' own colour shows, and where its colour is white the land's.
    land = np.zeros(values.shape) if chart.land is None else on.sample(chart.land)
    tint = LAND if chart.palette in ("rain", "speed") else "white"  # elsewhere it could pass for a pale band
    axes.contourf(on.x, on.y, np.ma.array(land, mask=values.mask), [-1, 0.5, 9], colors=["white", tint], zorder=0.5)
    margin, colours = 1e-3 * contours.interval, contours.colours.copy()
    if not chart.palette and (chart.lines or chart.wind):
        colours += PALER * (1 - colours)
    colours[(colours == 1).all(axis=1), 3] = 0
    clipped = values.clip(contours.levels[0] + margin, contours.levels[-1] - margin)
    filled = axes.contourf(on.x, on.y, clipped, levels=contours.levels, colors=colours)
    if np.ma.is_masked(values):
        axes.set_facecolor(UNDERGROUND)
        notes.append("grey: under the ground" if chart.ground is not None else "grey: no value")
    if land.min() < 0.5 < land.max():
        if chart.palette == "terrain":
            axes.contourf(on.x, on.y, land, [-1, 0.5], colors=SEA)
        axes.contour(on.x, on.y, land, [0.5], colors=COAST, linewidths=0.7)
        notes += ["coast sketched from the terrain"] * chart.sketched
    ground = None if chart.ground is None else on.sample(chart.ground)
    if chart.relief and ground is not None:
        draw_relief(axes, on.x, on.y, ground, halo=False)
    if chart.lines:
        notes.insert(0, _draw_lines(axes, on, chart.lines, ground, width))
    if chart.wind:
        notes.insert(bool(chart.lines), _draw_wind(axes, on, chart.wind, width))
    if chart.zone:
        left, right, bottom, top = np.divide(chart.zone, 1e3)
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=ZONE, ls="--", zorder=3))
        notes.append("violet: relaxation zone")
    for axis, position in cuts:
        if axis in chart.axes.keys() & {"x", "y"}:
            (axes.axvline if axis == "x" else axes.axhline)(position / 1e3, color="black", linestyle="-.", linewidth=1)

    extremes = draw_key(axes, filled, chart, contours, 0.14 / width)
    besides = [chart.lines.words] if chart.lines and not chart.interval else []
    besides += [chart.wind.words] if chart.wind and chart.view.name != "wind_speed" else []
    axes.set_title(
        ", with ".join(filter(None, (labels.title(chart), " and ".join(besides)))), loc="left", size="medium"
    )
    drop = 20 + 14 * bool(axes.get_xlabel())
    note = "; ".join([extremes, *notes])
    if len(note) > 17 * width:
        note = "; ".join([extremes, *notes[:1]]) + "\n" + "; ".join(notes[1:])
    axes.annotate(note, (1, 0), (0, -drop), "axes fraction", "offset points", ha="right", va="top", size=8, c="0.35")


def _draw_lines(axes: Axes, on: Projection, lines: Lines, ground: Array | None, width: float) -> str:
    values, step = np.ma.masked_invalid(on.sample(lines.values)), lines.interval
    high = np.zeros(values.shape, bool) if ground is None or not lines.marks_centres else ground > HIGHEST_CENTRE
    if values.count() and (steps := np.arange(math.floor(values.min() / step) + 1, values.max() / step)).size:
        faint = high.any() and high.mean() < 0.5
        if faint:
            axes.contour(on.x, on.y, values, step * steps, colors="0.4", linewidths=0.35, linestyles="solid")
        shown = np.ma.masked_where(high & faint, values)
        drawn = axes.contour(on.x, on.y, shown, step * steps, colors="black", linewidths=0.75, linestyles="solid")
        labelled = step * steps[steps % 2 == 0] if len(steps) > 10 else None
        for text in axes.clabel(drawn, labelled, fmt="%g", fontsize=7, inline_spacing=1):
            text.set_clip_on(True)
    if lines.marks_centres:
        size = np.clip(CENTRE_SPACING / width * np.array([len(on.y) * on.shape, len(on.x)]), 3, None)
        for sign, letter, colour in ((1, "H", HIGH), (-1, "L", LOW)):
            for row, column in centres(sign * values.filled(np.nan), size, on.visible & ~high, step / 4):
                style: dict[str, Any] = {
                    "ha": "center",
                    "color": colour,
                    "weight": "bold",
                    "path_effects": HALO,
                    "zorder": 4,
                }
                place, value = (on.x[column], on.y[row]), f"{values[row, column]:.0f}"
                axes.text(*place, letter, va="center", size=13, **style)
                axes.annotate(value, place, (0, -7), textcoords="offset points", va="top", size=7, **style)
    return f"black lines every {step:g} {lines.units}"


def centres(values: Array, size: Array, allowed: np.ndarray, prominence: float) -> Iterator[tuple[int, int]]:
    """The row and column of each point that tops a window of this size, within a closed contour so far below it."""
    # A slight tilt leaves one point of a level top.
    values = np.nan_to_num(values, nan=-np.inf) + 1e-9 * np.arange(values.size).reshape(values.shape) / values.size
    tops = (values == maximum_filter(values, tuple(2 * (size // 2).astype(int) + 1))) & allowed
    for row, column in np.argwhere(tops):
        hills, _ = label(values > values[row, column] - prominence)
        hill = hills == hills[row, column]
        if hill.sum() == hill[1:-1, 1:-1].sum() and values[hill].max() == values[row, column]:
            yield row, column


def _draw_wind(axes: Axes, on: Projection, wind: Wind, width: float) -> str:
    """On a lattice of the raster's points, about evenly spaced on the page."""
    spacing = WIND_SPACING * (0.75 if wind.style == "arrows" else 1)
    strides = [math.ceil(len(at) * spacing / inches) for at, inches in ((on.y, width / on.shape), (on.x, width))]
    lattice = tuple(
        slice((count - 1) % stride // 2, None, stride) for count, stride in zip(on.lat.shape, strides, strict=True)
    )
    u, v = (on.sample(each)[lattice] for each in on.turn(wind.u, wind.v))
    known = np.isfinite(u + v) & on.visible[lattice]
    x, y, u, v, lat = (each[known] for each in (*(a[lattice] for a in np.meshgrid(on.x, on.y)), u, v, on.lat[lattice]))
    if not known.any():
        return "no wind"
    if wind.style == "barbs":
        # Feathers point to the low pressure, so they change sides at the equator.
        style: dict[str, Any] = {
            "length": 4.8,
            "linewidth": 0.5,
            "color": "0.12",
            "sizes": {"emptybarb": 0.06, "spacing": 0.16},
        }
        axes.barbs(x, y, u / KNOT, v / KNOT, flip_barb=lat < 0, pivot="middle", zorder=2.5, **style)
        return "barbs in knots"
    scale: dict[str, Any] = {
        "scale": wind.typical / spacing,
        "scale_units": "inches",
        "units": "inches",
        "width": 0.011,
    }
    arrows = axes.quiver(x, y, u, v, pivot="middle", color="0.1", headwidth=4.5, zorder=2.5, **scale)
    words, above = f"{wind.typical:g} m s⁻¹", 1 + 0.12 * on.shape / width
    axes.quiverkey(arrows, 1 - 0.2 / width, above, wind.typical, words, labelpos="W", fontproperties={"size": 8})
    return "wind as arrows"
