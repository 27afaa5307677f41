"""Run the storms of docs/validation.md, or resume them; print their figures and draw their pictures.

    [mpiexec -n N] python jobs/storms.py [warm] [ice] [conversions] [closure] [squall] [bomex] [--cm1 EXECUTABLE]
        [--out DIR] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs all but the squall lines, from copies of its config_files.
On one core each supercell and bomex take about ten minutes in either model, and the others a few.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cm1_runs
import numpy as np
import xarray
from les_results import CLOUD
from matplotlib.figure import Figure
from studies import Row, Study, parser_for, run_studies

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import picture, save
from pymoist.plotting.section import View

NARROW = 160e3  # m
CONVERSIONS = {"autoconversion": "tauto", "accretion": "taccr", "rain_evaporation": "tevar"}  # and CM1's names
KESSLER = {"ptype": 1, "adapt_dt": 0, "tapfrq": 3600.0}
# Changes to CM1's namelist for the supercell. With isnd = 7 it has our sounding.
PEERS = {
    "warm": {"cm1": KESSLER, "cm1_our_sounding": KESSLER | {"isnd": 7}},
    "ice": {"cm1_ice": KESSLER | {"ptype": 4}},
}


def finished(experiment: pm.Experiment, folder: Path) -> pm.Result:
    return pm.run(replace(experiment, precision="single"), folder, restart=True, checkpoint_every=1800, picture=False)


def largest_w(folder: Path) -> xarray.DataArray:
    series = np.genfromtxt(folder / "series.csv", delimiter=",", names=True)
    return xarray.DataArray(series["w_max"], {"time": series["time"]})


def storm(microphysics: str) -> pm.Experiment:
    case = replace(CASES["supercell"](microphysics=microphysics), output_every=1800)
    if microphysics == "ice":
        return replace(case, dt="auto", scheme=replace(case.scheme, arithmetic="mixed"))
    return replace(case, output_every=900, budgets=["condensation", *CONVERSIONS])


def supercell(microphysics: str, args: argparse.Namespace) -> Iterator[Row]:
    def row(model: str, w: np.ndarray, rain: np.ndarray) -> Row:
        return {"model": model, "w at 1 h": w[0], "at 2 h": w[1], "rain by 1 h, Tg": rain[0], "by 2 h": rain[1]}

    case, hours = storm(microphysics), np.array([3600, 7200])
    result = finished(case, args.out / microphysics)
    with result.to_xarray() as data:
        rain = data.surface_rain.sel(time=hours).mean(["x", "y"]) * case.mesh.lengths[0] * case.mesh.lengths[1]
        yield row("pymoist", largest_w(result.folder).sel(time=hours).values, rain.values / 1e9)
    for label, changes in PEERS[microphysics].items() if args.cm1 else ():
        peer, records = cm1_runs.finished(case, args.out / label, args, **changes), hours // int(cm1_runs.EVERY)
        yield row(label, cm1_runs.statistic(peer, "WMAX")[records], cm1_runs.statistic(peer, "train")[records] / 1e9)
    if args.pictures:
        with Fields(result.folder) as fields:
            through = "y", fields.strongest("w", -1)["y"]
            views = [View("w", plane=("z", 5e3)), View("reflectivity", plane=("z", 1e3))]
            if microphysics == "ice":
                views = [View(name, plane=through) for name in ("r_c", "r_i", "r_s", "r_g")]
            save(picture(fields, views), args.pictures / f"supercell_{microphysics}.png")


def converted(result: pm.Result, rate: str, only_gains: bool = False) -> float:
    """The mass that a rate has converted, in Tg, with the mean of the densities at the ends of each interval."""
    with result.to_xarray() as fields, result.to_xarray("budgets") as budgets:
        volume = np.prod([float(fields[f"{axis}_bounds"].max()) for axis in "xyz"])
        rates, density = budgets[rate].values, fields.rho_d.values
        rates = np.maximum(rates, 0) if only_gains else rates
        means = (rates * (density[1:] + density[:-1]) / 2).mean((1, 2, 3), dtype=float)
        return float(means @ np.diff(fields.time) * volume / 1e9)


def conversions(args: argparse.Namespace) -> Iterator[Row]:
    """Of the warm supercell's water, in Tg."""
    result = finished(case := storm("warm"), args.out / "warm")
    yield {"model": "pymoist"} | {rate: converted(result, rate) for rate in ("condensation", *CONVERSIONS)}
    if args.cm1:
        peer = cm1_runs.finished(case, args.out / "cm1_our_sounding", args, **PEERS["warm"]["cm1_our_sounding"])
        total = {name: cm1_runs.statistic(peer, name)[-1] / 1e9 for name in ("tcond", "tevac", *CONVERSIONS.values())}
        row = {"model": "CM1", "condensation": total["tcond"] - total["tevac"]}
        yield row | {rate: total[name] for rate, name in CONVERSIONS.items()}


def closure(args: argparse.Namespace) -> Iterator[Row]:
    """The water that the warm supercell condenses in its first half hour, in a small periodic box."""
    case = CASES["supercell"](side=36e3)
    mesh = pm.Mesh.box(36e3, 36e3, case.mesh.lengths[-1], case.mesh.cells, motion=case.mesh.motion)
    case = replace(case, mesh=mesh, end=1800.0)
    case, clouds = replace(case, output_every=30.0, variables=["rho_d"], budgets=["condensation"]), case.physics[1:]
    runs = {
        "none": replace(case, physics=clouds),
        "default": case,
        "departure": replace(case, physics=[pm.Smagorinsky(mixes="departure"), *clouds]),
        "half_step": replace(case, dt=3.0),
        "no_limiter": replace(case, scheme=replace(case.scheme, limiter=False)),
    }
    for label, run in runs.items():
        result = finished(run, args.out / "closure" / label)
        yield {"run": f"pymoist {label}", "condensed, Tg": converted(result, "condensation", only_gains=True)}
    peers = {
        "none": {"cm1setup": 0, "sgsmodel": 0, "stat_km": 0, "stat_kh": 0},
        "gradual": {},
        "at_once": {"ramp_sgs": 0},
    }
    peers["third_order"] = {"ramp_sgs": 0, "advwenos": 0} | dict.fromkeys(
        ("hadvordrs", "vadvordrs", "hadvordrv", "vadvordrv"), 3
    )
    periodic = KESSLER | {"isnd": 7} | dict.fromkeys(("wbc", "ebc", "sbc", "nbc"), 1)
    for label, changes in peers.items() if args.cm1 else ():
        peer = cm1_runs.finished(case, args.out / "closure" / f"cm1_{label}", args, **periodic, **changes)
        yield {"run": f"CM1 {label}", "condensed, Tg": cm1_runs.statistic(peer, "tcond")[-1] / 1e9}


def squall(args: argparse.Namespace) -> Iterator[Row]:
    """Both are measured in the narrow one's window, whose middle is at x = 0."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    for length, axes in zip((NARROW, 3 * NARROW), figure.subplots(1, 2, sharey=True), strict=True):
        result = finished(
            replace(CASES["squall_line"](length=length, open=True), output_every=120),
            args.out / f"squall_{length / 1e3:g}",
        )
        with result.to_xarray() as whole:
            data = whole.assign_coords(x=(whole.x - length / 2) / 1e3).sel(x=slice(-NARROW / 2e3, NARROW / 2e3))
            cold, rain = (data.theta_d - data.theta_d_reference).isel(z=0), data.surface_rain
            shown = axes.contourf(data.x, data.time / 60, cold, np.arange(-8, 0.1, 1), cmap="Blues_r", extend="both")
            axes.set(title=f"{length / 1e3:g} km wide", xlabel="x (km)", ylabel="minutes" * (length == NARROW))
            yield {
                "width, km": length / 1e3,
                "peak w": float(largest_w(result.folder).max()),
                "mean rain at 1 h": float(rain.sel(time=3600).mean()),
                "at 2 h": float(rain.isel(time=-1).mean()),
                "gust front, km": float(data.x.where(cold.isel(time=-1) < -1).max()),
                "coldest": float(cold.isel(time=-1).min()),
            }
    if args.pictures:
        figure.colorbar(shown, label="θ′ at the ground (K)")
        save(figure, args.pictures / "open_squall_line.png")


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


def main() -> None:
    studies: dict[str, Study] = {name: partial(supercell, name) for name in PEERS}
    studies |= {each.__name__: each for each in (conversions, closure, squall, bomex)}
    run_studies(parser_for(__doc__), studies, "runs/storms")


if __name__ == "__main__":
    main()
