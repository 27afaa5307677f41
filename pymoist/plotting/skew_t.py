"""A sounding's skew-T, log-p diagram, with wind barbs and a hodograph."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pymoist import thermodynamics as th
from pymoist.constants import EPSILON, T_REF
from pymoist.convective_indices import Environment, Parcel, dew_point, pseudoadiabat
from pymoist.experiment.quantity import Array
from pymoist.plotting.section import DOTS_PER_INCH

SKEW = 35.0  # K for each e-fold of the pressure
TOP = 100.0  # hPa
KNOT = 1852 / 3600  # m/s
LAYERS = {(0, 1): "tab:red", (1, 3): "tab:orange", (3, 6): "tab:green", (6, 10): "tab:blue"}  # km


def skew_t(air: Environment, parcel: Parcel, title: str, remarks: str) -> Figure:
    """The diagram with a parcel's path, and the remarks under the hodograph."""
    figure = Figure(figsize=(11.5, 7.5), dpi=DOTS_PER_INCH, layout="constrained")
    panels = figure.subplot_mosaic("abc;abd", width_ratios=[7, 0.8, 4.2], height_ratios=[4, 3])
    chart, bottom = panels["a"], max(1050.0, air.p[0] / 100 + 20)
    left = min(-40.0, 10 * np.floor(_skewed(air.T, air.p)[air.p > 400e2].min(initial=0) / 10) - 20)
    chart.set(yscale="log", ylim=(bottom, TOP), xlim=(left, left + 90))
    chart.set(xlabel="Temperature (°C)", ylabel="Pressure (hPa)")
    chart.set_yticks(ticks := range(100, 1001, 100), map(str, ticks))
    chart.minorticks_off()
    _grid(chart, 100 * np.geomspace(bottom, TOP, 60))
    _profiles(chart, air, parcel)
    _barbs(panels["b"], air, bottom)
    _hodograph(panels["c"], air)
    panels["d"].axis("off")
    panels["d"].text(0, 1, remarks, family="monospace", size=7.5, va="top", parse_math=False, in_layout=False)
    figure.suptitle(title, weight="bold", parse_math=False)
    return figure


def _skewed(T: th.Value, p: Array) -> Array:
    """The place along the axis, on which isotherms lean to the right from their value at 1050 hPa."""
    return T - T_REF + SKEW * np.log(1050e2 / p)


def _grid(axes: Axes, p: Array) -> None:
    """Isobars, isotherms, dry and saturated adiabats, and lines of equal vapour."""
    axes.grid(axis="y", color="0.85", linewidth=0.6)
    for celsius in range(-160, 51, 10):
        axes.plot(_skewed(celsius + T_REF, p), p / 100, color="0.8" if celsius else "0.45", linewidth=0.6)
    for theta in range(-70, 200, 10):
        axes.plot(_skewed((theta + T_REF) * th.exner_from_pressure(p), p), p / 100, "tan", linewidth=0.5, alpha=0.7)
    for T in pseudoadiabat(T_REF + np.arange(-20.0, 41, 5), p).T:
        axes.plot(_skewed(T, p), p / 100, "--", color="steelblue", linewidth=0.5, alpha=0.6)
    low = p[p > 600e2]
    for vapour in (0.4, 1, 2, 4, 8, 16, 32):  # g/kg
        x = _skewed(dew_point(low * vapour / (1000 * EPSILON + vapour)), low)
        axes.plot(x, low / 100, ":", color="seagreen", linewidth=0.7)
        axes.text(x[-1], low[-1] / 100, f"{vapour:g}", color="seagreen", size=7, ha="center", clip_on=True)


def _profiles(axes: Axes, air: Environment, parcel: Parcel) -> None:
    axes.plot(_skewed(air.T, air.p), air.p / 100, "tab:red", linewidth=1.8, label="Temperature")
    axes.plot(_skewed(air.dew_point, air.p), air.p / 100, "tab:green", linewidth=1.8, label="Dew point")
    path, around = _skewed(parcel.T, parcel.p), _skewed(np.interp(parcel.z, air.z, air.T), parcel.p)
    axes.plot(path, parcel.p / 100, "k", linewidth=1, label="Most unstable parcel")
    axes.fill_betweenx(parcel.p / 100, around, path, parcel.buoyant & (path > around), color="tab:red", alpha=0.15)
    for km in (0, 1, 3, 6, 9, 12, 15):
        if 1000 * km <= air.z[-1] and (p := float(np.interp(1000 * km, air.z, air.p)) / 100) > TOP:
            axes.text(0.005, p, f"– {km} km", transform=axes.get_yaxis_transform(), size=8, va="center", color="0.3")
    axes.legend(loc="upper right", fontsize=8)


def _barbs(axes: Axes, air: Environment, bottom: float) -> None:
    p = air.p[0] * np.exp(-np.arange(0, 3, 0.075))
    p = p[p >= max(air.p[-1], 104 * TOP)]
    u, v = (np.interp(-p, -air.p, wind) / KNOT for wind in (air.u, air.v))
    axes.barbs(np.zeros_like(p), p / 100, u, v, length=6, linewidth=0.7, clip_on=False)
    axes.set(yscale="log", ylim=(bottom, TOP), xlim=(-1, 1))
    axes.set_title("knots", size=9)
    axes.axis("off")


def _hodograph(axes: Axes, air: Environment) -> None:
    for (low, high), colour in LAYERS.items():
        if (layer := (air.z >= 1000 * low) & (air.z <= 1000 * high)).sum() > 1:
            axes.plot(air.u[layer], air.v[layer], colour, linewidth=1.6, label=f"{low}–{high} km")
    axes.plot(air.u[0], air.v[0], "ko", markersize=3)
    shown = air.z <= 1000 * max(LAYERS)[1]
    ends = np.array([[wind[shown].min(initial=0), wind[shown].max(initial=0)] for wind in (air.u, air.v)])
    xlim, ylim = ends.mean(axis=1)[:, None] + (np.ptp(ends, axis=1).max() / 2 + 5) * np.array([-1, 1])
    for speed in range(10, 101, 10):
        axes.add_patch(Circle((0, 0), speed, fill=False, color="0.85", linewidth=0.6))
    axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
    axes.axvline(0, color="0.85", linewidth=0.6, zorder=0)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="u (m/s)", ylabel="v (m/s)")
    axes.legend(fontsize=7)
