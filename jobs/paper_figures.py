"""The figures that docs/validation.md quotes from the runs of paper.py."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray

from pymoist.plotting.budgets import read_series

FIRST_RAIN = 1e-9  # kg/kg
Series = dict[str, np.ndarray]


def span(values: xarray.DataArray, digits: int = 2) -> str:
    return f"{float(values.min()):.{digits}f} to {float(values.max()):.{digits}f}"


def departure(last: xarray.Dataset, name: str) -> xarray.DataArray:
    return last[name] - last[f"{name}_reference"]


def thermal(last: xarray.Dataset, series: Series) -> str:
    name = "theta_e" if "r_v_min" in series else "theta_vd"
    warmest = f"up to {series[f'{name}_max'][-1]:.2f} K at a node"
    return f"w {span(last.w)} m/s, {name}' {span(departure(last, name))} K, {name} {warmest}"


def gravity_wave(last: xarray.Dataset, series: Series) -> str:
    return f"theta_e' {span(1e3 * departure(last, 'theta_e'))} mK"


def least_water(series: Series) -> str:
    least = min(values.min() for name, values in series.items() if name.startswith("r_") and name.endswith("_min"))
    return f"the least water at a node {least:.1e} kg/kg"


def rain_bubble(last: xarray.Dataset, series: Series) -> str:
    first = min(series["time"][series["r_r_max"] > FIRST_RAIN], default=np.nan)
    rain = f"the most rain {series['r_r_max'][-1]:.1e} kg/kg, and {float(last.surface_rain.max()):.1e} mm on the ground"
    return f"first rain at {first:.0f} s, {least_water(series)}, {rain}"


def rotation(last: xarray.Dataset, series: Series) -> str:
    extremes = f"{series['tracer_min'].min():.3f} to {series['tracer_max'].max():.3f}"
    return f"the tracer ends at {span(last.tracer, 3)}, and reaches {extremes} at the nodes"


def channel(last: xarray.Dataset, series: Series) -> str:
    w = max(series["w_max"].max(), -series["w_min"].min())
    return f"u' {span(departure(last, 'u'), 1)} m/s, |w| under {w:.2f} m/s, {least_water(series)}"


def density_current(last: xarray.Dataset, series: Series) -> str:
    """Of the right half. The front is where theta' rises through -1 K in the lowest layer."""
    middle = float(last.x.mean())
    right = last.sel(x=slice(middle, None))
    chill = departure(right, "theta_vd")
    at = np.flatnonzero(chill[0] < -1)[-1]
    front = np.interp(-1, chill[0, at : at + 2], right.x[at : at + 2]) - middle
    coldest = f"the coldest theta' {float(chill.min()):.2f} K, and {series['theta_vd_min'][-1] - 300:.2f} K at a node"
    return f"the front at {front:.0f} m, {coldest}, u {span(right.u)} m/s, w {span(right.w)} m/s"


def squall_line(last: xarray.Dataset, series: Series) -> str:
    rain = f"mean rain {float(last.surface_rain.mean()):.2f} kg/m2, and at most {float(last.surface_rain.max()):.0f}"
    return f"peak updraught {series['w_max'].max():.1f} m/s, {rain}"


# By the start of a run's name.
FIGURES: dict[tuple[str, ...], Callable[[xarray.Dataset, Series], str]] = {
    ("moist_bubble", "dry_bubble", "thermal_3d"): thermal,
    ("baroclinic_wave",): channel,
    **{(each.__name__,): each for each in (gravity_wave, rain_bubble, rotation, density_current, squall_line)},
}


def figures(folder: Path) -> str:
    """At the run's end, unless they say otherwise."""
    (measure,) = (each for starts, each in FIGURES.items() if folder.name.startswith(starts))
    with xarray.open_dataset(folder / "fields.nc", decode_times=False) as fields:
        return measure(fields.isel(time=-1), read_series(folder))
