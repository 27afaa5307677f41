"""A box or a slice in radiative-convective equilibrium: its approach to that, its mean profiles, and its last state."""

import numpy as np
import xarray
from matplotlib.figure import Figure

from pymoist.plotting.climate.panels import DAY, Data, Run, closed_up, contours, curves, energy_balance

PROFILES = ("T", "relative_humidity", "radiative_heating", "r_c", "r_i", "r_r", "r_s", "r_g")


def equilibrium(run: Run) -> Figure:
    run.require("the climate's picture", "T")
    fields, panels = run.fields, run.figure(3, 4, (17, 11))
    across = [name for name in ("y", "x") if name in fields.dims]

    def series(name: str) -> xarray.DataArray | None:
        return None if (values := run.history(name)) is None else values.mean(across)

    curves(panels[0], {words: each.mean(across) for words, each in run.water().items()}, "Water", "mm day⁻¹")
    if (warmth := series("surface_temperature")) is not None and np.ptp(warmth.values) > 0:
        curves(panels[1], {"": warmth}, "Temperature of the ground", "K")
    else:
        curves(panels[1], {"": series("precipitable_water")}, "Precipitable water", "kg m⁻²")
    fluxes = {name.replace("_", " "): series(name) for name in ("absorbed_shortwave", "outgoing_longwave")}
    curves(panels[2], fluxes, "Radiation at the top", "W m⁻²")
    sides = [2 * float(fields[name].mean()) for name in across]
    energy_balance(panels[3], run, float(np.prod(sides)))

    names = [name for name in PROFILES if name in fields]
    means = run.averaged(lambda record: record[names].mean(across), "z")
    profiles = run.optional("profiles")

    def profile(name: str, scale: float = 1.0, source: Data = means) -> xarray.DataArray | None:
        return source[name] * scale if name in source and source[name].any() else None

    cover = Data({"cloud": run.late(profiles["cloud_fraction"])} if "cloud_fraction" in profiles else {})
    curves(panels[4], {"": profile("T")}, "Temperature", "K")
    curves(panels[5], {"": profile("relative_humidity", 100)}, "Relative humidity over water", "%")
    curves(panels[6], {"": profile("cloud", 100, cover)}, "Cloud fraction", "%")
    curves(panels[7], {"": profile("radiative_heating", DAY)}, "Radiative heating", "K day⁻¹")
    curves(panels[8], {name: profile(name, 1e6) for name in PROFILES[3:]}, "Condensed water", "mg kg⁻¹")
    for axes, name in zip(panels[9:], ("precipitable_water", "outgoing_longwave", "rain_rate"), strict=True):
        if name in fields and min(fields.sizes[axis] for axis in across) > 1:
            words = f"{fields[name].attrs['long_name']} at the end"
            contours(axes, fields[name].isel(time=-1), name, words)
        else:
            axes.set_visible(False)
    return closed_up(panels)
