"""Contour levels and colours: the paper's for its cases, and round numbers otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.ticker import MaxNLocator

from pymoist.errors import InputError
from pymoist.plotting.section import Array, Section

# Contour intervals in SI units, from the figure captions of Bendall et al. (2020). They hold for a field and for its
# perturbation. The dry bubble takes the moist one's, and the density current those of Straka et al. (1993).
INTERVALS = {
    "moist_bubble": {"theta_e": 0.25, "w": 2.0},
    "dry_bubble": {"theta_vd": 0.25, "w": 2.0},
    "moist_bubble_3d": {"theta_e": 0.25, "w": 1.0},
    "gravity_wave": {"theta_e": 5e-4},
    "rain_bubble": {"theta_vd": 0.25, "r_r": 5e-6},
    "baroclinic_wave": {"T": 2.0, "r_c": 5e-4, "u": 5.0},
    "density_current": {"theta_vd": 1.0},
}
SIGNED = ("u", "v", "w")
WATER = {"r_v", "r_c", "r_r", "r_i", "r_s", "r_g", "surface_rain", "rain_rate", "reflectivity"}
WATER |= {"n_r", "n_i", "n_s", "n_g", "surface_snow", "surface_hail", "surface_liquid", "surface_rain_swath"}
FEWEST_BANDS, USUAL_BANDS, MOST_BANDS = 2, 16, 80  # outside these the paper's interval does not suit the run
MOST_CHOSEN_BANDS = 400
# The palettes of weather maps. Those of SHADES are spread over the field's range.
RAIN_LEVELS = (0, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)  # mm, or mm/h
RAIN = "white #d9f0d3 #b2e2b0 #7fcdbb #4eb3d3 #2b8cbe #2f5fc4 #8856c7 #d64fb0 #f0663f #fdb92e #fff275"
SHADES = {
    "pressure": "#8fa8dc #b9d7ee #e4f1ee #fbf6d5 #fbd9a5 #f0a884",
    "terrain": "#a9cf9a #d5e3a8 #f0e2a9 #d8b583 #b48e73 #cbbdb8 #f7f5f4",
    "speed": "#d6f0e6 #9fdcc0 #c9e77f #fde45c #fca63c #ee5d47 #c93fa0 #a98be8",
    "humidity": "#d9b778 #efdfb5 #f7f5ec #c7eae5 #80cdc1 #45a79f",
}
FROST, WARMTH = "#e2f1fa #9ccbea #6f9fdc #a58ad6 #e3b5e0", "#d6eec0 #f7f3a1 #fdc874 #f68d55 #dc5548"  # from 0 °C
RARE = 0.002  # the share of a map's vorticity or w that may lie beyond its colours


@dataclass(frozen=True, eq=False)
class Contours:
    """Levels, an RGBA colour for each band between them, and the level that has no line, if any.

    The levels are evenly spaced, except for rain on a weather map.
    """

    levels: Array
    colours: Array
    omitted: float | None
    even: bool = True

    @property
    def interval(self) -> float:
        return float(self.levels[1] - self.levels[0])

    @property
    def lines(self) -> Array:
        if self.omitted is None:
            return self.levels
        return self.levels[np.abs(self.levels - self.omitted) > self.interval / 2]


def choose_contours(sections: Iterable[Section], interval: float | None = None) -> Contours:
    """Contours that cover all of these sections of one field, which are looked at one at a time."""
    low, high = math.inf, -math.inf
    for section in sections:
        finite = section.shown
        if section.palette == "motion" and finite.size and interval is None:  # a few peaks would leave the rest blank
            finite = np.quantile(np.abs(finite), 1 - RARE) * np.array([-1.0, 1.0])
        low, high = min(low, finite.min(initial=math.inf)), max(high, finite.max(initial=-math.inf))
    if low > high:
        raise InputError(f"{section.view.name} has no finite value at {section.time:g} s")
    name, palette = section.view.name, section.palette
    if palette == "rain" and interval is None:
        count = int(np.clip(np.searchsorted(RAIN_LEVELS, high), 6, len(RAIN_LEVELS) - 1))
        return Contours(np.array(RAIN_LEVELS[: count + 1], float), to_rgba_array(RAIN.split()[:count]), 0.0, False)
    if name == "reflectivity" and not section.view.perturbation:  # as on a radar, weaker echoes are blank
        low, high = 0.0, max(high, 10.0)
    centre = 0.0 if section.view.perturbation or name in SIGNED or name.endswith("_flux") else section.neutral
    if centre is None and name not in WATER and low < -0.25 * high < 0:
        centre = 0.0
    if palette:
        centre = 0.0 if palette == "motion" else None
    if centre is not None:
        low, high = min(low, centre), max(high, centre)
    # Round-off on a uniform field is not worth contouring.
    span = max(high - low, 1e-6 * max(abs(low), abs(high)))
    span = span if span > 1e-100 else 1.0

    if interval is None:
        interval = section.interval or INTERVALS.get(section.case, {}).get(name)
        if interval is None or not FEWEST_BANDS <= span / interval <= MOST_BANDS:
            bands, sizes = (24, [1, 2, 4, 5, 10]) if palette else (USUAL_BANDS, [1, 2, 2.5, 5, 10])
            interval = float(np.diff(MaxNLocator(bands, steps=sizes).tick_values(0, span))[0])
    elif not interval > 0 or span / interval > MOST_CHOSEN_BANDS:
        raise InputError(f"{name} spans {span:g}, so its interval must be at least {span / MOST_CHOSEN_BANDS:.2g}")

    origin = centre or 0.0
    # An extreme that only grazes a level gets no band of its own; drawing clips it to the last.
    first, last = math.floor((low - origin) / interval + 1e-3), math.ceil((high - origin) / interval - 1e-3)
    if centre is not None:
        steps = np.arange(min(first, -1), max(last, 1) + 1.0)
        return Contours(centre + interval * steps, _diverging(steps, 0.33 if palette else 0.41), centre)
    steps = np.arange(first, max(last, first + 1) + 1.0)
    if palette not in ("", "rain"):
        return Contours(interval * steps, _of_weather(palette, interval * steps), None)
    if first <= 0 < steps[-1] and (name in WATER or -first < last / 2):
        return Contours(interval * steps, _from_white(steps), 0.0)
    return Contours(interval * steps, colormaps["viridis"](np.linspace(0.1, 1, len(steps) - 1)), None)


def _distances(steps: Array) -> Array:
    """Each band's signed distance from level 0, up to 1. It is 0 for both bands beside that level."""
    inner = np.where(steps[:-1] >= 0, steps[:-1], steps[1:])
    return inner / max(np.abs(inner).max(), 1)


def _of_weather(palette: str, levels: Array) -> Array:
    """Light enough for black lines to show. Blue turns to green at 0 °C, and weak winds are blank."""

    def spread(shades: str, count: int) -> Array:
        return np.asarray(LinearSegmentedColormap.from_list("", shades.split())(np.linspace(0, 1, count)))

    count = len(levels) - 1
    if palette == "temperature":
        cold = np.count_nonzero(levels[:-1] < 0)
        least = max(cold, count - cold)
        return np.vstack([spread(FROST, least)[:cold][::-1], spread(WARMTH, least)[: count - cold]])
    blank = np.count_nonzero(levels[1:] <= 0.3 * levels[-1]) if palette == "speed" else 0
    return np.vstack([np.ones((blank, 4)), spread(SHADES[palette], count - blank)])


def _diverging(steps: Array, depth: float) -> Array:
    """Blue below the centre and red above it, equally deep at equal distances."""
    distances = _distances(steps)
    colours = colormaps["RdBu_r"](0.5 + np.sign(distances) * (0.05 + depth * np.abs(distances)))
    colours[distances == 0] = 1
    return colours


def _from_white(steps: Array) -> Array:
    """For an amount: white where there is none, and orange where it has gone negative."""
    distances = _distances(steps)
    colours = colormaps["YlGnBu"](0.1 + 0.8 * np.abs(distances))
    colours[distances < 0] = colormaps["Oranges"](0.5)
    colours[distances == 0] = 1
    return colours
