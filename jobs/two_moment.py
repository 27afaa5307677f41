"""Run the two-moment cases of docs/validation.md, or resume them; print their figures and draw their pictures.

    python jobs/two_moment.py [supercell] [steps] [rico] [--cm1 EXECUTABLE] [--halved] [--cm1-order]
        [--out DIR] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs each with Morrison's scheme, from a copy of its config_files.
On one core pymoist takes about four minutes for each case, and CM1 ten to fifteen.
"""

import argparse
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import cm1_runs
import numpy as np
import xarray
from les_results import THINNEST
from matplotlib.figure import Figure
from studies import Row, finished, largest_w, parser_for, run_studies

import pymoist as pm
from pymoist.cases import CASES
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import picture, save
from pymoist.plotting.section import View

SPECIES = {"r_c": "cloud", "r_r": "rain", "r_i": "ice", "r_s": "snow", "r_g": "hail"}
COLD = -1.0  # K: the cold pool is where the lowest layer's theta_d has fallen by more
HALVED = 7.5  # s, half the mean of the steps that the storm chooses
LATE = 4 * 3600.0  # s, from which rico is averaged
Record = Mapping[str, np.ndarray]


def ours(case: pm.Experiment, folder: Path) -> Iterator[Record]:
    finished(case, folder)
    with xarray.open_dataset(folder / "fields.nc", decode_times=False) as file:
        for at in range(len(file.time)):
            yield {str(name): each[at].values.astype(float) for name, each in file.items() if "time" in each.dims}


def storm(label: str, case: pm.Experiment, records: Iterable[Record], w: np.ndarray) -> Iterator[Row]:
    """A row for each hour. `w` is the largest updraught every five minutes, of which a row has the last half hour's."""
    first, *later = records
    area = np.prod(case.mesh.lengths[:2]) / first["rho_d"][0].size
    for hour, air in enumerate(later[1::2], 1):
        chill = air["theta_d"][0] - np.median(first["theta_d"][0])
        row = {"hour": hour, "model": label, "largest w": w[12 * hour - 5 : 12 * hour + 1].mean()}
        row |= {"coldest, K": chill.min()}
        row |= {"cold pool, km²": (chill < COLD).sum() * area / 1e6, "its mean, K": chill[chill < COLD].mean()}
        yield row | masses(case.mesh, air)


def masses(mesh: pm.Mesh, air: Record) -> Row:
    """In Tg, on the ground and of each species."""
    columns = {word: (air["rho_d"] * air[name]).sum(0) * mesh.levels[1] for name, word in SPECIES.items()}
    columns = {"landed, Tg": air["surface_rain"], **columns}
    return {word: each.mean() * mesh.lengths[0] * mesh.lengths[1] / 1e9 for word, each in columns.items()}


def fast_storm(side: float = 120e3) -> pm.Experiment:
    case = CASES["supercell"](microphysics="two_moment", side=side)
    return replace(case, dt="auto", scheme=pm.Scheme.fast(limiter=True), output_every=1800)


def in_cm1s_order(case: pm.Experiment) -> pm.Experiment:
    return replace(case, physics=[*case.physics[:-1], pm.TwoMoment(saturates_first=False, substep=60.0)])


def supercell(args: argparse.Namespace) -> list[Row]:
    case, folder = fast_storm(), args.out / "supercell"

    def measured(label: str, case: pm.Experiment) -> list[Row]:
        records = list(ours(case, folder / label))
        strongest = largest_w(folder / label)
        w = np.interp(np.arange(0, case.end + 1, cm1_runs.EVERY), strongest.time, strongest)
        return list(storm(label, case, records, w))

    rows = measured("pymoist", case)
    rows += measured("halved", replace(case, dt=HALVED)) if args.halved else []
    rows += measured("cm1_order", in_cm1s_order(case)) if args.cm1_order else []
    if args.cm1:
        peer = cm1_runs.finished(case, folder / "cm1", args, tapfrq=case.output_every, isnd=7)
        rows += storm("CM1", case, cm1_runs.records(peer, case.mesh), cm1_runs.statistic(peer, "WMAX"))
    if args.pictures:
        with Fields(folder / "pymoist") as fields:
            through = "y", fields.strongest("w", -1)["y"]
            views = [View("reflectivity", plane=plane) for plane in (("z", 1e3), through)]
            save(picture(fields, views), args.pictures / "supercell_two_moment.png")
    return sorted(rows, key=lambda row: row["hour"])


def steps(args: argparse.Namespace) -> Iterator[Row]:
    """How a young storm's masses depend on each model's time step."""
    case, folder = replace(fast_storm(side=32e3), end=3000.0, output_every=3000.0), args.out / "steps"
    runs = {f"{dt:g}s": replace(case, dt=dt) for dt in (15.0, 7.5, 4.0)}
    for label, run in (runs | {"15s_cm1_order": in_cm1s_order(runs["15s"])}).items():
        *_, last = ours(run, folder / label)
        yield {"run": f"pymoist {label}", **masses(case.mesh, last)}
    settings = {"adaptive": {}, "6s": {"adapt_dt": 0, "dtl": 6.0}, "2s": {"adapt_dt": 0, "dtl": 2.0}}
    for label, changes in settings.items() if args.cm1 else ():
        peer = cm1_runs.finished(case, folder / f"cm1_{label}", args, tapfrq=case.end, isnd=7, **changes)
        *_, last = cm1_runs.records(peer, case.mesh)
        yield {"run": f"CM1 {label}", **masses(case.mesh, last)}


def cumulus(case: pm.Experiment, records: Iterable[Record]) -> xarray.Dataset:
    levels, found = np.array(case.mesh.levels), []
    for air in records:
        cloud, rain = (1e3 * np.tensordot(np.diff(levels), air["rho_d"] * air[name], 1) for name in ("r_c", "r_r"))
        series = {"cover": (cloud > 1e3 * THINNEST).mean(), "path": cloud.mean(), "rain path": rain.mean()}
        profiles = {name: ("z", 1e6 * air[name].mean((1, 2))) for name in ("r_c", "r_r")}
        found.append(xarray.Dataset(series | profiles | {"landed": air["surface_rain"].mean()}))
    times = cm1_runs.EVERY * np.arange(len(found))
    return xarray.concat(found, "time").assign_coords(time=times, z=(levels[1:] + levels[:-1]) / 2)


def rico(args: argparse.Namespace) -> list[Row]:
    variables = ["theta_d", "r_v", "rho_d", "r_c", "r_r", "n_r", "surface_rain"]
    case, folder = replace(CASES["rico"](), output_every=cm1_runs.EVERY, variables=variables), args.out / "rico"
    runs = {"pymoist": cumulus(case, ours(case, folder / "pymoist"))}
    if args.cm1:
        peer = cm1_runs.finished(case, folder / "cm1", args, advwenov=0, dtl=6.0, output_rain=1)
        runs["CM1"] = cumulus(case, cm1_runs.records(peer, case.mesh))
    rows, figure = [], Figure(figsize=(9, 3), dpi=100, layout="constrained")
    path, cloud, rain = figure.subplots(1, 3)
    for label, data in runs.items():
        late = data.sel(time=slice(LATE, None)).mean("time")
        row = {"model": label, "cover": late.cover, "cloud, g/m²": late.path, "rain, g/m²": late["rain path"]}
        row |= {f"rain at {z} m, mg/kg": late.r_r.interp(z=z) for z in (100, 1000, 1500, 2000)}
        row |= {"landed, g/m²": 1e3 * data.landed[-1]}
        rows.append({name: each if name == "model" else float(each) for name, each in row.items()})
        path.plot(data.time / 3600, data.path.rolling(time=6, center=True).mean(), label=label)
        cloud.plot(late.r_c, data.z)
        rain.plot(late.r_r, data.z)
    if args.pictures:
        path.set(xlabel="time (h)", ylabel="liquid water path (g/m²)")
        path.legend(frameon=False)
        cloud.set(xlabel="cloud (mg/kg)", ylabel="height (m)", ylim=(0, 3000))
        rain.set(xlabel="rain (mg/kg)", ylabel="height (m)", ylim=(0, 3000))
        save(figure, args.pictures / "rico.png")
    return rows


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--cm1-order", action="store_true", help="also run it with ice that grows before saturation")
    parser.add_argument("--halved", action="store_true", help="also run the supercell with half its mean step")
    run_studies(parser, {each.__name__: each for each in (supercell, steps, rico)}, "runs/two_moment")


if __name__ == "__main__":
    main()
