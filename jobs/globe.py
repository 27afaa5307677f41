"""Runs the cases on the sphere, prints their figures, and draws the pictures of docs/validation.md.

    [mpiexec -n N] python jobs/globe.py [NAME ...] [--out DIR] [--pictures DIR] [--reference FILE] [--fast]

NAME is the start of some runs' names; the default is all, which takes two cores an hour or two. Running the
command again resumes it. FILE is another model's baroclinic wave, as HDF5 with surface_pressure(time, lat, lon) in Pa.
--fast and --set are those of `pymoist run`. Finite-volume transport leaves out the runs of degree 1.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import xarray
from options import with_scheme
from paper_pictures import Panel, draw

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting import View

DAY = 86400.0
SPIN_UP = 150 * DAY


def wave(degree: int, n: int, layers: int, days: int, amplitude: float = 1.0) -> pm.Experiment:
    case = CASES["global_baroclinic_wave"](degree, (n, layers), amplitude)
    return replace(case, dt=DAY / (2 * n * (degree + 1)), end=days * DAY)


def rest(degree: int) -> pm.Experiment:
    """DCMIP 2012's test 2-0-0."""

    def mountain(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        d = pm.great_circle(lon, lat, 270.0, 0.0)
        return np.asarray(1000 * (1 + np.cos(4 * d / 3)) * np.cos(16 * d) ** 2 * (d < 3 * np.pi / 4))

    def theta(z: np.ndarray) -> np.ndarray:
        return np.asarray(300 * (1 - 0.0065 * z / 300) ** (1 - pm.constants.GRAVITY / (pm.constants.C_PD * 0.0065)))

    cells = (12, 8) if degree else (24, 15)
    mesh = pm.Mesh.sphere(pm.constants.EARTH_RADIUS, 12e3, cells, terrain=mountain, rotation=0.0)
    return pm.Experiment(name="rest", mesh=mesh, degree=degree, dt=1800.0, end="6d", atmosphere=pm.DryAir(theta=theta))


RUNS: dict[str, Callable[[], pm.Experiment]] = {
    "rest_k0": lambda: rest(0),
    "rest_k1": lambda: rest(1),
    "steady_c24": lambda: wave(0, 24, 15, 5, amplitude=0.0),
    "steady_c48": lambda: wave(0, 48, 30, 5, amplitude=0.0),
    "wave_c48": lambda: wave(0, 48, 30, 9),
    "wave_c24_k0": lambda: wave(0, 24, 15, 8),
    "wave_c24_k1": lambda: wave(1, 24, 15, 8),
    "gravity_wave": CASES["global_gravity_wave"],
    "moist_wave": CASES["global_moist_wave"],
    "held_suarez": CASES["held_suarez"],
}
PICTURES = {
    "global_baroclinic_wave": [
        [
            Panel(run, View("surface_pressure"), f"{label}, day 8", 8 * DAY, 500.0),
            Panel(run, View("T", plane=("z", 1500.0)), label, 8 * DAY),
        ]
        for run, label in (("wave_c48", "C48"), ("wave_c24_k1", "C24 at degree 1"))
    ],
    "global_gravity_wave": [
        [Panel("gravity_wave", View("theta_vd", True, ("lat", 0.0)), "1 h, on the equator", interval=0.02)]
    ],
    "global_moist_wave": [[Panel("moist_wave", View(name), "day 15") for name in ("surface_pressure", "surface_rain")]],
}


def rms(field: xarray.DataArray) -> xarray.DataArray:
    """Over the globe, in hPa."""
    return (field**2).weighted(np.cos(np.radians(field.lat))).mean(("lat", "lon")) ** 0.5 / 100


def day_eight(fields: xarray.Dataset, reference: Path | None) -> str:
    pressure = fields.surface_pressure.sel(time=8 * DAY)
    low = pressure[pressure.argmin(...)]
    text = f"on day 8 the low is {low / 100:.1f} hPa at {low.lon:.0f} E, {low.lat:.0f} N"
    if reference:
        with h5py.File(reference) as file:
            other = xarray.DataArray(file["surface_pressure"][()], [(n, file[n][()]) for n in ("time", "lat", "lon")])
        other = xarray.concat([other, other[..., :1].assign_coords(lon=[360.0])], "lon").sel(time=8 * DAY).astype(float)
        there = other.interp(
            lat=pressure.lat.clip(other.lat.min().item(), other.lat.max().item()).values, lon=pressure.lon
        )
        text += f"; {rms(pressure - there.values):.2f} hPa (rms) from the reference"
    return text


def climate(fields: xarray.Dataset, picture: Path) -> str:
    from matplotlib.figure import Figure

    mean = fields[["u", "T"]].sel(time=slice(SPIN_UP, None)).mean(("time", "lon"))
    figure = Figure((11, 3.6), dpi=90, layout="constrained")
    levels = {"u": np.arange(-36, 37, 4), "T": np.arange(190, 311, 10)}
    for axes, (name, label) in zip(
        figure.subplots(1, 2), (("u", "eastward wind, m/s"), ("T", "temperature, K")), strict=True
    ):
        filled = axes.contourf(mean.lat, mean.z / 1e3, mean[name], levels[name], cmap="RdBu_r", extend="both")
        figure.colorbar(filled, label=label)
        axes.set(xlabel="latitude", ylabel="height, km", xticks=range(-90, 91, 30))
    figure.savefig(picture)
    halves = (mean.u.where(sign * mean.lat > 0).sel(z=slice(None, 18e3)) for sign in (-1, 1))
    jets = [f"{(jet := u[u.argmax(...)]):.1f} m/s at {jet.lat:.0f} degrees, {jet.z / 1e3:.1f} km" for u in halves]
    return f"jets of {' and '.join(jets)}; surface westerlies of {mean.u[0].max():.1f} m/s"


def figures(name: str, fields: xarray.Dataset, args: argparse.Namespace) -> str:
    last = fields.isel(time=-1)
    if name.startswith("rest"):
        return f"the strongest wind is {max(abs(last[each]).max() for each in 'uvw'):.1e} m/s"
    if name.startswith("steady"):
        strays, imprint = fields.surface_pressure - 1e5, last.surface_pressure - last.surface_pressure.mean("lon")
        return f"the surface pressure strays by up to {rms(strays).max():.2f} hPa (rms), and ends " + (
            f"{rms(imprint):.3f} hPa from its zonal mean, which is the cube's imprint"
        )
    if name.startswith("wave"):
        return day_eight(fields, args.reference)
    if name == "gravity_wave":
        change = (last.theta_vd - fields.theta_vd_reference).interp(lat=0.0)
        ends = change[change.argmin(...)], change[change.argmax(...)]
        return "theta' on the equator is " + " to ".join(f"{end:.3f} K at {end.lon:.0f} E" for end in ends)
    if name == "moist_wave":
        return (
            f"the low is {last.surface_pressure.min() / 100:.0f} hPa, and up to {last.surface_rain.max():.0f} mm fell"
        )
    return climate(fields, args.pictures / "held_suarez.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(RUNS)}")
    parser.add_argument("--out", type=Path, help="folder for the runs (default: runs/globe, or runs/globe_fast)")
    parser.add_argument("--pictures", type=Path, help="folder for the pictures (default: OUT/pictures)")
    parser.add_argument("--reference", type=Path, metavar="FILE", help="surface pressures to compare the wave with")
    args = with_scheme(parser)
    args.out = args.out or Path("runs/globe" + "_fast" * args.fast)
    for start in args.names:
        if not any(name.startswith(start) for name in RUNS):
            parser.error(f"no run's name starts with {start!r}; they are {', '.join(RUNS)}")
    results = {}
    for name in (name for name in RUNS if name.startswith(tuple(args.names or [""]))):
        case = RUNS[name]()
        case = replace(case, scheme=replace(case.scheme, **args.changes), dt="auto" if args.fast else case.dt)
        if not (case.degree and case.scheme.transport == "finite_volume"):
            results[name] = pm.run(case, args.out / name, restart=True, picture=False, quiet=True)
    from mpi4py import MPI  # only once pymoist has started it

    if MPI.COMM_WORLD.rank:
        return
    args.pictures = args.pictures or args.out / "pictures"
    args.pictures.mkdir(parents=True, exist_ok=True)
    for name, result in results.items():
        drift = result.summary["drift"]
        with xarray.open_dataset(args.out / name / "fields.nc", decode_times=False) as fields:
            print(f"{name}: {figures(name, fields, args)}; drifts {drift['dry_mass']:.0e} and {drift['water']:.0e}")
        steps, seconds = result.summary["steps"], result.summary["seconds_per_step"]
        print(f"{name}: {steps} steps of {result.summary['dt']:.0f} s, which take {steps * seconds:.0f} s in all")
    for name, panels in PICTURES.items():
        if ready := [row for row in panels if all(panel.run in results for panel in row)]:
            print(f"drew {draw(args.out, ready, args.pictures / f'{name}.png')}")


if __name__ == "__main__":
    main()
