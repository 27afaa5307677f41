"""Check forecasts of real weather against their analysis, against another model, and against a wider run.

    python jobs/weather.py heights RUN FILE     a global run's 500 hPa against the analysis's and another model's
    python jobs/weather.py rain RUN             a global run's mean rain in each day
    python jobs/weather.py noise FILE           the surface pressure's tendency at first, and in the second day
    python jobs/weather.py nest FILE            a region against the wider run that drives it

The last two run the `forecast` case from FILE, and take its settings as --set NAME=VALUE. The first one's FILE is
netCDF: `z500` (day, lat, lon) is the other model's height in metres, and `z500_file` (lat, lon) is the analysis's.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray

import pymoist as pm
from pymoist.inputs.resolve import resolve

HOUR, DAY = 3600.0, 86400.0
WIDE, NEST, SPACING = 96, 56, 25e3  # cells along a side, and m


def mean(values: xarray.DataArray) -> float:
    """Over the globe, by area; or over a region."""
    return float((values.weighted(np.cos(np.radians(values.lat))) if "lat" in values.dims else values).mean())


def rms(values: xarray.DataArray) -> float:
    return float(np.sqrt(mean(values**2)))


def heights(options: argparse.Namespace) -> None:
    run = xarray.open_dataset(options.paths[0] / "fields.nc", decode_times=False)
    other = xarray.open_dataset(options.paths[1])

    def height(day: int) -> xarray.DataArray:
        ours = pm.at_pressures(run[["p", "T"]].sel(time=day * DAY), [500e2]).altitude.squeeze()
        around = ours.pad(lon=1, mode="wrap").assign_coords(lon=[ours.lon[-1] - 360, *ours.lon, ours.lon[0] + 360])
        inside = other.lat.clip(float(ours.lat.min()), float(ours.lat.max())).to_numpy()
        return around.interp(lon=other.lon, lat=inside).assign_coords(lat=other.lat)

    error = (first := height(0)) - other.z500_file
    print(f"at the start: {rms(error):.1f} m (rms) from the analysis, and {mean(error):+.1f} m on average")
    for day in map(int, other.day[1:]):
        change = other.z500.sel(day=day) - other.z500[0]
        error = height(day) - first - change
        print(f"change by day {day}: {rms(error):.1f} m from the other model's, which is {rms(change):.1f} m")


def rain(options: argparse.Namespace) -> None:
    fallen = xarray.open_dataset(options.paths[0] / "fields.nc", decode_times=False).surface_rain
    totals = [mean(fallen.sel(time=time)) for time in np.arange(0, float(fallen.time[-1]) + 1, DAY)]
    print("mm in each day:", *(f"{each:.2f}" for each in np.diff(totals)), f"mean {np.diff(totals).mean():.2f}")


def forecast(options: argparse.Namespace, file: object, *settings: str) -> pm.Experiment:
    return resolve("forecast", assignments=[f"file={file}", *options.set, *settings])


def noise(options: argparse.Namespace) -> None:
    """Each step's change counts, so that no output interval hides a fast wave."""

    def tendency(model: pm.Model, until: float) -> float:
        before, begun, total = model.to_xarray("surface_pressure").surface_pressure, model.time, 0.0
        while model.time < until:
            model.step()
            before, change = (now := model.to_xarray("surface_pressure").surface_pressure), now - before
            total += mean(abs(change))
        return total / (model.time - begun) * 3 * HOUR / 100

    experiment = forecast(options, options.paths[0], "end=2d")
    unfiltered = tendency(pm.Model(replace(experiment, digital_filter=None)), 3 * HOUR)
    first = tendency(model := pm.Model(experiment), 3 * HOUR)
    model.advance(DAY - model.time)
    later = tendency(model, 2 * DAY)
    print(
        f"mean |dp_s/dt| in hPa/3h: {first:.2f} at first ({unfiltered:.2f} unfiltered), {later:.2f} in the second day"
    )


def nest(options: argparse.Namespace) -> None:
    """A field's variation is the rms of its departure from its mean on each level."""

    def run(file: object, cells: int, out: Path, *more: str) -> xarray.Dataset:
        settings = f"side={cells * SPACING}", f"cells={cells},{cells},24", "end=1d", *more
        return pm.run(forecast(options, file, *settings), out, quiet=True, picture=False).to_xarray()

    with tempfile.TemporaryDirectory() as folder:
        wide = run(options.paths[0], WIDE, Path(folder, "wide"))
        nested = run(Path(folder, "wide"), NEST, Path(folder, "nest"), "digital_filter=0")
        zone = 12  # cells, as far as the ground is blended
        found, wanted = (
            each.isel(x=slice(margin, -margin), y=slice(margin, -margin)).drop_vars(["x", "y"])
            for each, margin in ((nested, zone), (wide, zone + (WIDE - NEST) // 2))
        )
        print(f"{'after a day':22}{'rms error':>12}{'of variation':>14}{'of change':>12}{'worst hour':>12}")
        for name in (name for name in ("u", "v", "w", "theta_d", "r_v", "sea_level_pressure") if name in found):
            error, field = found[name] - wanted[name], wanted[name]
            variation = field - field.mean(["x", "y"])
            worst = max(rms(error[k]) / rms(variation[k]) for k in range(1, len(field)))
            shares = rms(error[-1]) / rms(variation[-1]), rms(error[-1]) / rms(field[-1] - field[0])
            print(f"{name:22}{rms(error[-1]):12.3g}{shares[0]:14.1%}{shares[1]:12.1%}{worst:12.1%}")


def main() -> None:
    studies = {each.__name__: each for each in (heights, rain, noise, nest)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    if len(options.paths) != 1 + (options.study == "heights"):
        parser.error(f"{options.study} takes {'a run and a file' if options.study == 'heights' else 'one path'}")
    studies[options.study](options)


if __name__ == "__main__":
    main()
