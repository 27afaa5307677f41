"""Contour levels and colours: the paper's for its cases, and round numbers otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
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
WATER |= {"n_r", "n_i", "n_s", "n_g", "surface_snow", "surface_hail", "surface_liquid"}
FEWEST_BANDS, USUAL_BANDS, MOST_BANDS = 2, 16, 80  # outside these the paper's interval does not suit the run
MOST_CHOSEN_BANDS = 400


@dataclass(frozen=True, eq=False)
class Contours:
    """Evenly spaced levels, an RGBA colour for each band between them, and the level that has no line, if any."""

    levels: Array
    colours: Array
    omitted: float | None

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
        low, high = min(low, finite.min(initial=math.inf)), max(high, finite.max(initial=-math.inf))
    if low > high:
        raise InputError(f"{section.view.name} has no finite value at {section.time:g} s")
    name = section.view.name
    if name == "reflectivity" and not section.view.perturbation:  # as on a radar, weaker echoes are blank
        low, high = 0.0, max(high, 10.0)
    centre = 0.0 if section.view.perturbation or name in SIGNED or name.endswith("_flux") else section.neutral
    if centre is None and name not in WATER and low < -0.25 * high < 0:
        centre = 0.0
    if centre is not None:
        low, high = min(low, centre), max(high, centre)
    # Round-off on a uniform field is not worth contouring.
    span = max(high - low, 1e-6 * max(abs(low), abs(high)))
    span = span if span > 1e-100 else 1.0

    if interval is None:
        interval = INTERVALS.get(section.case, {}).get(name)
        if interval is None or not FEWEST_BANDS <= span / interval <= MOST_BANDS:
            interval = float(np.diff(MaxNLocator(USUAL_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(0, span))[0])
    elif not interval > 0 or span / interval > MOST_CHOSEN_BANDS:
        raise InputError(f"{name} spans {span:g}, so its interval must be at least {span / MOST_CHOSEN_BANDS:.2g}")

    origin = centre or 0.0
    # An extreme that only grazes a level gets no band of its own; drawing clips it to the last.
    first, last = math.floor((low - origin) / interval + 1e-3), math.ceil((high - origin) / interval - 1e-3)
    if centre is not None:
        steps = np.arange(min(first, -1), max(last, 1) + 1.0)
        return Contours(centre + interval * steps, _diverging(steps), centre)
    steps = np.arange(first, max(last, first + 1) + 1.0)
    if first <= 0 < steps[-1] and (name in WATER or -first < last / 2):
        return Contours(interval * steps, _from_white(steps), 0.0)
    return Contours(interval * steps, colormaps["viridis"](np.linspace(0.1, 1, len(steps) - 1)), None)


def _distances(steps: Array) -> Array:
    """Each band's signed distance from level 0, up to 1. It is 0 for both bands beside that level."""
    inner = np.where(steps[:-1] >= 0, steps[:-1], steps[1:])
    return inner / max(np.abs(inner).max(), 1)


def _diverging(steps: Array) -> Array:
    """Blue below the centre and red above it, equally deep at equal distances."""
    distances = _distances(steps)
    colours = colormaps["RdBu_r"](0.5 + np.sign(distances) * (0.05 + 0.41 * np.abs(distances)))
    colours[distances == 0] = 1
    return colours


def _from_white(steps: Array) -> Array:
    """For an amount: white where there is none, and orange where it has gone negative."""
    distances = _distances(steps)
    colours = colormaps["YlGnBu"](0.1 + 0.8 * np.abs(distances))
    colours[distances < 0] = colormaps["Oranges"](0.5)
    colours[distances == 0] = 1
    return colours
