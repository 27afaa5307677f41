"""A cyclone, found by its lowest surface pressure: its track, its strength, and its last structure."""

from typing import cast

import numpy as np
import xarray
from matplotlib.figure import Figure

from pymoist.analysis.circulation import _planet
from pymoist.errors import InputError
from pymoist.plotting.climate.panels import DAY, Data, Run, closed_up, contours, curves

REACH, TOP, WIND_HEIGHT = 1.2e6, 18e3, 1e3  # m


def cyclone(run: Run) -> Figure:
    run.require("the cyclone's picture", "surface_pressure", "u", "v", "T")
    fields = run.fields
    if "surface_altitude" in fields.variables or min(fields["surface_pressure"].shape[1:]) < 2 or fields["u"].ndim < 4:
        raise InputError("the cyclone's picture needs a box or a sphere with flat ground")
    panels = run.figure(2, 3, (17, 9), f"to day {run.until / DAY:.4g}")
    records = [_around(fields.isel(time=record)) for record in range(fields.sizes["time"])]
    low = [each.sel(z=WIND_HEIGHT, method="nearest") for each in records]
    speeds = [cast(xarray.DataArray, np.hypot(each["u"], each["v"])) for each in low]

    def against_time(values: list[xarray.DataArray]) -> xarray.DataArray:
        return xarray.DataArray(np.array(values, dtype=float), {"time": fields["time"].values})

    lowest = against_time([each["surface_pressure"].min() / 100 for each in records])
    curves(panels[0], {"": lowest}, "Lowest surface pressure", "hPa")
    height = f"{float(low[0]['z']) / 1e3:.2g} km"
    curves(panels[1], {"": against_time([each.max() for each in speeds])}, f"Strongest wind at {height}", "m s⁻¹")
    names = fields["surface_pressure"].dims[:0:-1]
    lows = [each for each in records if np.ptp(each["surface_pressure"].values) > 1] or records  # Pa; no level start
    size, unit = (1.0, "") if "lon" in names else (1e3, " (km)")
    track = np.array([each.attrs["centre"] for each in lows]) / size
    sides = [np.ptp(fields[name].values) / size for name in names]
    for part in np.split(track, 1 + np.flatnonzero((abs(np.diff(track, axis=0)) > np.divide(sides, 2)).any(axis=1))):
        panels[2].plot(*part.T, "C0.-")
    panels[2].plot(*track[0], "ko")
    panels[2].set(xlabel=f"{names[0]}{unit}", ylabel=f"{names[1]}{unit}")
    panels[2].set_title("Track, from the black dot", loc="left", fontsize="medium")
    panels[2].grid(alpha=0.3)

    last, rings = records[-1], _rings(records[-1])
    plan = speeds[-1].assign_coords({name: last[name] - last[name][0] for name in ("y", "x")})
    contours(panels[3], plan.assign_attrs(units="m s-1"), "speed", f"Last wind at {height}, around the centre")
    contours(panels[4], rings["swirl"].assign_attrs(units="m s-1"), "v", "Last tangential wind", TOP)
    warmth = rings["T"] - rings["T"].isel(x=-1)
    contours(panels[5], warmth.assign_attrs(units="K"), "T′", "Last warm core", TOP)
    for axes in panels[4:]:
        axes.set_xlabel(axes.get_xlabel().replace("x", "radius"))
    return closed_up(panels)


def _around(record: Data) -> Data:
    """The columns near the lowest pressure, against x and y in metres from there. It wraps round periodic sides."""
    pressure = record["surface_pressure"].compute()
    at = dict(zip(map(str, pressure.dims), np.unravel_index(pressure.values.argmin(), pressure.shape), strict=True))
    centre, chosen, places = {name: float(record[name][index]) for name, index in at.items()}, {}, {}
    for (name, index), axis in zip(at.items(), "yx", strict=True):
        spacing, count = float(record[name][1] - record[name][0]), record.sizes[name]
        if name in ("lon", "lat"):
            spacing = np.radians(spacing) * _planet(record, "radius")
            spacing *= np.cos(np.radians(centre["lat"])) if name == "lon" else 1
        most = min(max(round(REACH / spacing), 2), count // 2)
        steps = np.arange(-most, min(most + 1, count - most))
        if name != "lon" and record[name].attrs.get("sides") != "periodic":
            steps = steps[(index + steps >= 0) & (index + steps < count)]
        chosen[name], places[axis] = (index + steps) % count, steps * spacing
    near = record[["surface_pressure", "u", "v", "T"]].isel(chosen).drop_vars(list(at))
    near = near.rename_dims({name: axis for name, axis in zip(at, "yx", strict=True) if name != axis})
    return near.assign_coords(places).assign_attrs(centre=list(centre.values())[::-1])


def _rings(near: Data) -> Data:
    """The means of T and of the anticlockwise wind around the centre, against the radius as x."""
    x, y = near["x"], near["y"]
    spacing, reach = float(y[1] - y[0]), min(float(abs(each).max()) for each in (x, y))
    radius = xarray.DataArray((np.arange(max(int(2 * reach / spacing), 2)) + 0.5) * spacing / 2, dims="radius")
    angle = xarray.DataArray(np.arange(32) * np.pi / 16, dims="angle")
    rings = near[["u", "v", "T"]].compute().interp(x=radius * np.cos(angle), y=radius * np.sin(angle))
    rings["swirl"] = rings["v"] * np.cos(angle) - rings["u"] * np.sin(angle)
    return rings.drop_vars(["x", "y"]).mean("angle").assign_coords(radius=radius).rename(radius="x")
