"""The trade cumulus of storms.py."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cm1_runs
import numpy as np
import xarray
from les_results import CLOUD
from matplotlib.figure import Figure
from studies import Row, finished

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.figures import save


def cumulus(model: str, profiles: xarray.Dataset) -> Row:
    first, late = profiles.isel(time=0), profiles.sel(time=slice(3 * 3600, None)).mean("time")
    cloudy = late.z.where(late.cloud_fraction > 1e-3)
    figures = {
        "base, m": cloudy.min(),
        "top, m": cloudy.max(),
        "cover, %": 100 * late.cloud_cover,
        "cloud fraction, %": 100 * late.cloud_fraction.max(),
        "path, g/m²": 1e3 * late.liquid_water_path,
        "variance of w": late.w_variance.sel(z=slice(0, 500)).max(),
        "drift of theta, K": abs(late.theta_d - first.theta_d).max(),
        "of vapour, g/kg": 1e3 * abs(late.r_v - first.r_v).max(),
    }
    return {"model": model} | {name: float(value) for name, value in figures.items()}


def profiles_of_cm1(folder: Path, mesh: pm.Mesh) -> xarray.Dataset:
    """Those of profiles.nc that `cumulus` reads."""
    levels, found = np.array(mesh.levels), []
    for air in cm1_runs.records(folder, mesh):
        cloud = air["r_c"] > CLOUD
        path = np.diff(levels) @ (air["rho_d"] * air["r_c"]).mean((1, 2))
        means = {"theta_d": air["theta_d"], "r_v": air["r_v"], "w_variance": air["w"] ** 2, "cloud_fraction": cloud}
        profiles = {name: ("z", each.mean((1, 2))) for name, each in means.items()}
        found.append(xarray.Dataset(profiles | {"cloud_cover": cloud.any(0).mean(), "liquid_water_path": path}))
    times = cm1_runs.EVERY * np.arange(len(found))
    return xarray.concat(found, "time").assign_coords(time=times, z=(levels[1:] + levels[:-1]) / 2)


def bomex(args: argparse.Namespace) -> Iterator[Row]:
    """On a quarter of the case's area, with the same cells."""
    case = CASES["bomex"]()
    mesh = pm.Mesh.box(3200.0, 3200.0, case.mesh.lengths[-1], (32, 32, 75), motion=case.mesh.motion)
    result = finished(case := replace(case, mesh=mesh, variables=["w", "r_c", "theta_d", "r_v"]), args.out / "bomex")
    profiles = xarray.load_dataset(result.folder / "profiles.nc", engine="h5netcdf", decode_times=False)
    yield cumulus("pymoist", profiles)
    if args.cm1:
        yield cumulus("CM1", profiles_of_cm1(cm1_runs.finished(case, args.out / "cm1_bomex", args), mesh))
    if args.pictures:
        first, late = profiles.isel(time=0), profiles.sel(time=slice(3 * 3600, None)).mean("time")
        figure = Figure(figsize=(11, 3.6), layout="constrained")
        labels = {
            "theta_d": "θ (K)",
            "r_v": "vapour (kg/kg)",
            "cloud_fraction": "cloud fraction",
            "w_variance": "variance of w (m² s⁻²)",
        }
        for axes, (name, label) in zip(figure.subplots(1, 4, sharey=True), labels.items(), strict=True):
            axes.plot(first[name], first.z, "k:", late[name], late.z)
            axes.set(xlabel=label, ylabel="height (m)" * (name == "theta_d"), ylim=(0, 2500))
        figure.axes[0].legend(["start", "hours 3 to 6"])
        save(figure, args.pictures / "bomex.png")
