"""Run the long cases of docs/validation.md, or resume them; print their figures and copy their pictures.

[mpiexec -n N] python jobs/climate.py [rcemip] [aquaplanet] [tropical_cyclone] [first_rain] [--out DIR] [--pictures DIR]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray
from options import small_copy
from studies import Row, Study, parser_for, run_studies

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.budgets import read_series

DAY = 86400.0


def since(data: xarray.Dataset, share: float) -> xarray.Dataset:
    """The records after this share of the run."""
    return data.isel(time=data.time.values > share * data.time.values[-1] * (1 + 1e-9))


def mean(values: xarray.DataArray) -> float:
    """By area, and over the records."""
    return float((values.weighted(np.cos(np.radians(values.lat))) if "lat" in values.dims else values).mean())


def budgets(result: pm.Result, share: float, area: float) -> Row:
    """Of water and energy, after this share of the run."""
    means, series = since(result.to_xarray("means"), share), read_series(result.folder)
    ends = means.time_bounds.values[[0, -1], [0, 1]]
    found = {
        "days": "{:g} to {:g}".format(*ends / DAY),
        "rain, mm a day": f"{mean(means.rain_rate) * DAY:.3f}",
        "evaporation, mm a day": f"{mean(means.latent_heat_flux) * DAY / pm.constants.L_V_REF:.3f}",
        "outgoing longwave, W/m²": mean(means.outgoing_longwave),
    }
    for name in ("top", "surface", "carried", "stored", "lost"):
        gain = np.diff(np.interp(ends, series["time"], series[f"{name}_energy"])) / np.diff(ends)
        found[f"{name}, W/m²"] = f"{gain.item() / area:.2f}"
    return found


def rcemip(result: pm.Result) -> Row:
    fields, profiles = since(result.to_xarray(), 2 / 3), since(result.to_xarray("profiles"), 2 / 3).mean("time")
    anvil = profiles.sel(z=profiles.cloud_fraction.where(profiles.z > 7e3, 0).idxmax())
    return budgets(result, 2 / 3, 4 * float(fields.x.mean() * fields.y.mean())) | {
        "precipitable water, kg/m²": mean(fields.precipitable_water),
        "anvil, km": float(anvil.z) / 1e3,
        "its temperature, K": float(anvil["T"]),
        "its cloud fraction": float(anvil.cloud_fraction),
    }


def aquaplanet(result: pm.Result) -> Row:
    fields, means = since(result.to_xarray(), 1 / 2), since(result.to_xarray("means"), 1 / 2)
    means = means.mean("time", keep_attrs=True)
    wind, eddies = pm.zonal_mean(means.u).sel(z=slice(0, 12e3)), pm.eddy_fluxes(fields[["u", "v", "T"]]).mean("time")
    energy = eddies.eddy_kinetic_energy.sel(z=slice(0, 12e3))
    found = budgets(result, 1 / 2, 4 * np.pi * fields.planet_radius**2) | {
        "surface temperature, K": mean(means.surface_temperature),
        "rain belt, mm a day": float(means.rain_rate.mean("lon").max()) * DAY,
        "Hadley cells, 10⁹ kg/s": float(abs(pm.overturning(means)).max()) / 1e9,
        "strongest wind under 12 km, m/s": f"{float(wind.max()):.0f} at {abs(float(wind.max('z').idxmax())):.0f}°",
        "eddy kinetic energy, m²/s²": f"{float(energy.max()):.0f} at {abs(float(energy.max('z').idxmax())):.0f}°",
        "eddy heat flux, K m/s": float(abs(eddies.T_flux.sel(z=slice(0, 5e3))).max()),
    }
    for name, scale, units in (("surface_pressure", 0.01, "hPa"), ("rain_rate", DAY, "mm a day")):
        waves = abs(np.fft.rfft(means[name].values * scale, norm="forward")[:, 3:6]) * 2
        sizes = np.sqrt(np.average(waves**2, axis=0, weights=np.cos(np.radians(means.lat))))
        found[f"waves 3, 4 and 5 of the mean {name}, {units}"] = ", ".join(f"{each:.2f}" for each in sizes)
    return found


def tropical_cyclone(result: pm.Result) -> Row:
    fields = result.to_xarray()
    last, low = fields.surface_pressure.isel(time=-1), fields.sel(z=1e3, method="nearest")
    centre = last.isel(last.argmin(...))
    return {
        "lowest surface pressure, hPa": float(fields.surface_pressure.min()) / 100,
        "strongest wind near 1 km, m/s": float(np.hypot(low.u, low.v).max()),
        "last place": f"{float(centre.lon):.0f}°E, {float(centre.lat):.0f}°N",
    }


def climate(measure: Callable[[pm.Result], Row], args: argparse.Namespace) -> list[Row]:
    case = CASES[name := measure.__name__]()
    result = pm.run(case, args.out / name, restart=True, checkpoint_every=float(case.end) / 10)
    if args.pictures:
        small_copy(result.folder / "overview.png", args.pictures / f"{name}.png", 1500)
    return [{name: key, "value": value} for key, value in measure(result).items()]


def first_rain(args: argparse.Namespace) -> Iterator[Row]:
    """When a slice of rcemip has its first cloud and its first rain on the ground, to the next hour."""
    case = CASES["rcemip"](stride=4)
    sunlight, sea, *clouds = case.physics
    slice_of = partial(
        pm.Mesh.slice, height=case.mesh.lengths[-1], cells=(16, case.mesh.cells[-1]), levels=case.mesh.levels
    )
    case = replace(case, mesh=slice_of(48e3), end="40h", output_every="1h", variables=["r_c", "r_i", "surface_rain"])
    runs = {
        "none": case,
        "noise of 1 K": replace(case, perturbations=[pm.ThetaPerturbation(pm.Noise(1.0, top=600.0))]),
        "columns of 1 km": replace(case, mesh=slice_of(16e3)),
        "gusts of 5 m/s": replace(case, physics=[sunlight, replace(sea, gustiness=5.0), *clouds]),
    }
    for number, (change, run) in enumerate(runs.items()):
        with pm.run(
            run, args.out / f"first_rain_{number}", restart=True, picture=False, quiet=True
        ).to_xarray() as fields:
            cloudy, wet = (fields.r_c + fields.r_i).max(["x", "z"]) > 1e-5, fields.surface_rain.max("x") > 0.01
            cloud, rain = (float(fields.time.where(each).min()) / 3600 for each in (cloudy, wet))
        yield {"change": change, "first cloud, h": cloud, "0.01 mm of rain, h": rain}


def main() -> None:
    studies: dict[str, Study] = {
        each.__name__: partial(climate, each) for each in (rcemip, aquaplanet, tropical_cyclone)
    }
    run_studies(parser_for(__doc__, with_cm1=False), studies | {"first_rain": first_rain}, "runs/climate")


if __name__ == "__main__":
    main()
