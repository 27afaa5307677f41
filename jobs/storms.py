"""Run the storms of docs/validation.md, or resume them; print their figures and draw their pictures.

    [mpiexec -n N] python jobs/storms.py [warm] [ice] [squall] [bomex] [--out DIR] [--pictures DIR]

On one core each supercell takes 10 to 15 minutes, the squall lines a minute, and bomex ten minutes.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure
from options import markdown_table

import pymoist as pm
from pymoist.cases import CASES
from pymoist.parallel.startup import launched_rank
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import picture, save
from pymoist.plotting.section import View

NARROW = 160e3  # m
Row = dict[str, Any]


def finished(experiment: pm.Experiment, folder: Path) -> pm.Result:
    return pm.run(replace(experiment, precision="single"), folder, restart=True, checkpoint_every=1800, picture=False)


def largest_w(folder: Path) -> xarray.DataArray:
    series = np.genfromtxt(folder / "series.csv", delimiter=",", names=True)
    return xarray.DataArray(series["w_max"], {"time": series["time"]})


def supercell(microphysics: str, out: Path, pictures: Path | None) -> Iterator[Row]:
    case = replace(CASES["supercell"](microphysics=microphysics), output_every=1800)
    if microphysics == "ice":
        case = replace(case, dt="auto", scheme=replace(case.scheme, arithmetic="mixed"))
    result = finished(case, out / microphysics)
    with result.to_xarray() as data:
        for hour in (1, 2):
            rain = float(data.surface_rain.sel(time=3600 * hour).mean() * data.x_bounds.max() * data.y_bounds.max())
            w = float(largest_w(result.folder).sel(time=3600 * hour))
            yield {"microphysics": microphysics, "hour": hour, "largest w": w, "rain, Tg": rain / 1e9}
    if pictures:
        with Fields(result.folder) as fields:
            through = "y", fields.strongest("w", -1)["y"]
            views = [View("w", plane=("z", 5e3)), View("reflectivity", plane=("z", 1e3))]
            if microphysics == "ice":
                views = [View(name, plane=through) for name in ("r_c", "r_i", "r_s", "r_g")]
            save(picture(fields, views), pictures / f"supercell_{microphysics}.png")


def squall(out: Path, pictures: Path | None) -> Iterator[Row]:
    """Both are measured in the narrow one's window, whose middle is at x = 0."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    for length, axes in zip((NARROW, 3 * NARROW), figure.subplots(1, 2, sharey=True), strict=True):
        result = finished(
            replace(CASES["squall_line"](length=length, open=True), output_every=120), out / f"squall_{length / 1e3:g}"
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
    if pictures:
        figure.colorbar(shown, label="θ′ at the ground (K)")
        save(figure, pictures / "open_squall_line.png")


def bomex(out: Path, pictures: Path | None) -> Iterator[Row]:
    """On a quarter of the case's area, with the same cells."""
    case = CASES["bomex"]()
    mesh = pm.Mesh.box(3200.0, 3200.0, case.mesh.lengths[-1], (32, 32, 75), motion=case.mesh.motion)
    result = finished(replace(case, mesh=mesh, variables=["w", "r_c", "theta_d", "r_v"]), out / "bomex")
    profiles = xarray.load_dataset(result.folder / "profiles.nc", engine="h5netcdf", decode_times=False)
    first, late = profiles.isel(time=0), profiles.sel(time=slice(3 * 3600, None)).mean("time", keep_attrs=True)
    cloudy = late.z.where(late.cloud_fraction > 1e-3)
    yield {
        "base, m": float(cloudy.min()),
        "top, m": float(cloudy.max()),
        "cover, %": 100 * float(late.cloud_cover),
        "path, g/m2": 1e3 * float(late.liquid_water_path),
        "drift of theta, K": float(abs(late.theta_d - first.theta_d).max()),
        "of vapour, g/kg": 1e3 * float(abs(late.r_v - first.r_v).max()),
    }
    if pictures:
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
        save(figure, pictures / "bomex.png")


def main() -> None:
    names = ["warm", "ice", "squall", "bomex"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/storms"), help="default: runs/storms")
    parser.add_argument("--pictures", type=Path, help="a folder to draw in")
    args = parser.parse_args()
    if unknown := set(args.runs) - set(names):
        parser.error(f"there is no run {min(unknown)}")
    first = launched_rank() == 0
    places = args.out, args.pictures if first else None
    if args.pictures and first:
        args.pictures.mkdir(parents=True, exist_ok=True)
    for name in args.runs or names:
        rows = list(
            {"squall": squall, "bomex": bomex}[name](*places) if name in names[2:] else supercell(name, *places)
        )
        if first:
            print(f"\n{markdown_table(rows)}\n", flush=True)


if __name__ == "__main__":
    main()
