"""The picture of a large-eddy simulation: profiles averaged over an hour, and time series, from profiles.nc."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pymoist.errors import InputError
from pymoist.plotting import labels
from pymoist.plotting.fields import Fields
from pymoist.plotting.section import DOTS_PER_INCH, Array, Section, View

HOUR, MOST_WINDOWS = 3600.0, 4
STYLES = ("-", "--", "-.")
# The panels that intercomparisons show of each kind of boundary layer. Variables joined by + share a panel.
CLOUDY = """theta_l r_t u_ground+v_ground r_c cloud_fraction w_variance w_third_moment tke
    theta_l_total_flux+theta_l_subgrid_flux r_t_total_flux+r_t_subgrid_flux theta_v_flux u_total_flux+v_total_flux
    liquid_water_path cloud_cover {} latent_heat_flux+sensible_heat_flux friction_velocity"""
DECK = CLOUDY.format("cloud_top+cloud_base inversion_height")
CUMULUS = CLOUDY.format("highest_cloud_top+lowest_cloud_base").replace(
    "w_third_moment", "cloud_mass_flux+core_mass_flux"
)
STABLE = """theta_d u_ground+v_ground theta_d_total_flux+theta_d_subgrid_flux u_total_flux+v_total_flux
    u_subgrid_flux+v_subgrid_flux w_variance theta_d_variance tke stress_depth friction_velocity sensible_heat_flux"""
CONVECTIVE = """theta_d theta_d_total_flux+theta_d_subgrid_flux theta_d_variance u_ground+v_ground
    w_variance u_variance+v_variance w_third_moment tke inversion_height surface_temperature sensible_heat_flux"""


def is_les(folder: Path) -> bool:
    """Whether a run has a closure and flat ground, and its profiles are means in time."""
    with suppress(InputError), Fields(folder) as fields, Fields(folder, "profiles.nc") as profiles:
        flat = not fields.spherical and fields.ground is None
        return flat and profiles.starts is not None and "theta_d_subgrid_flux" in profiles.names
    return False


def statistics(profiles: Fields, names: Sequence[str] = ()) -> Figure:
    """A panel for each of these variables or groups of them, or else those that suit the run's boundary layer."""
    if list(profiles.coordinates) != ["z"]:
        raise InputError(f"the statistics are drawn from profiles.nc, not from {profiles.path}")
    groups = [[name.strip() for name in group.split("+")] for group in names] or _usual(profiles)
    panels = [
        [replace(profiles.section(View(name)), values=profiles.history(name)) for name in group] for group in groups
    ]
    if any(len(panel) > len(STYLES) or len({(each.units, each.values.ndim) for each in panel}) > 1 for panel in panels):
        raise InputError(f"a panel holds at most {len(STYLES)} profiles or time series, which must share their units")
    upright, flat = ([panel for panel in panels if ("z" in panel[0].axes) == wanted] for wanted in (True, False))
    heights = [3.0 * math.ceil(len(upright) / 4), 2.1 * math.ceil(len(flat) / 3)]
    figure = Figure(figsize=(11, sum(heights) + 0.7), dpi=DOTS_PER_INCH, layout="constrained")
    parts = figure.add_gridspec(2, height_ratios=np.maximum(heights, 1e-3))
    windows = _windows(profiles)
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(windows)))[::-1]
    for part, some, most in zip((parts[0], parts[1]), (upright, flat), (4, 3), strict=True):
        for number, panel in enumerate(some):
            if not number:
                grid = part.subgridspec(math.ceil(len(some) / most), min(len(some), most))
            axes = figure.add_subplot(grid[number])
            if some is upright:
                _draw_profiles(axes, panel, list(windows.values()), colours, labelled=number % most == 0)
            else:
                _draw_series(axes, panel)
            _finish(axes, panel)
    if upright:
        keys = [Line2D([], [], color=colour, label=label) for label, colour in zip(windows, colours, strict=True)]
        figure.legend(handles=keys, loc="outside upper right", ncols=len(keys), frameon=False)
    figure.suptitle(labels.literal(profiles.case), x=0.01, ha="left", weight="bold")
    return figure


def _usual(profiles: Fields) -> list[list[str]]:
    cover, heating = (
        profiles.history(name) if name in profiles.names else np.zeros(1)
        for name in ("cloud_cover", "sensible_heat_flux")
    )
    panels = DECK if cover.mean() > 0.5 else CUMULUS if cover.any() else STABLE if heating.sum() < 0 else CONVECTIVE
    groups = [[name for name in group.split("+") if name in profiles.names] for group in panels.split()]
    return [group for group in groups if group]


def _windows(profiles: Fields) -> dict[str, Array]:
    """The records' weights in each mean: over the last hour, or the last quarter of a short run, and some before."""
    times, starts = profiles.times, profiles.times if profiles.starts is None else profiles.starts
    quarter = (times[-1] - starts[0]) / MOST_WINDOWS
    hourly = quarter >= HOUR / 2
    length, apart = (HOUR, HOUR * math.ceil(quarter / HOUR - 1e-9)) if hourly else (quarter, quarter)
    seconds, unit = (HOUR, "h") if hourly else (1, "s")
    windows = {}
    for end in times[-1] * (1 + 1e-9) - apart * np.arange(MOST_WINDOWS)[::-1]:
        if (inside := (times <= end) & (times > end - length) if length else times <= end).any():
            ends = dict.fromkeys(f"{each / seconds:.4g}" for each in (starts[inside][0], times[inside][-1]))
            weights = inside * np.maximum(times - starts, 1e-9)
            windows[f"{' to '.join(ends)} {unit}"] = weights / weights.sum()
    return windows


def _draw_profiles(axes: Axes, panel: list[Section], windows: list[Array], colours: Array, labelled: bool) -> None:
    for section, style in zip(panel, STYLES, strict=False):
        for weights, colour in zip(windows, colours, strict=True):
            mean = weights[weights > 0] @ section.values[weights > 0]
            axes.plot(mean, section.axes["z"], style, color=colour, lw=1.2)
    axes.set(xlabel=labels.units(panel[0]), ylim=panel[0].limits["z"], ylabel="z (m)" * labelled)
    axes.tick_params(labelleft=labelled)
    axes.locator_params(axis="x", nbins=5)


def _draw_series(axes: Axes, panel: list[Section]) -> None:
    times = panel[0].axes["time"]
    seconds, unit = (HOUR, "h") if 2 * HOUR <= times[-1] <= 3 * HOUR else labels.time_unit(times[-1])
    for section, style in zip(panel, STYLES, strict=False):
        axes.plot(times / seconds, section.values, "k" + style, lw=1.2, marker="." if len(times) < 10 else "")
    axes.set(xlabel=f"time ({unit})", ylabel=labels.units(panel[0]))
    if len(times) > 1:
        axes.set_xlim(times[0] / seconds, times[-1] / seconds)


def _finish(axes: Axes, panel: list[Section]) -> None:
    """Each variable's name, beside its line's style if there are several."""
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 4), useMathText=True)
    axes.grid(alpha=0.3)
    names = [labels.literal(section.view.name) for section in panel]
    axes.set_title(names[0], loc="left", fontsize="medium")
    if len(panel) > 1:
        keys = [Line2D([], [], color="k", ls=style, lw=1.2) for style in STYLES[1 : len(panel)]]
        axes.legend(keys, names[1:], fontsize="small", framealpha=0.6, edgecolor="none")
