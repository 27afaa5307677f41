"""Run the two-moment cases of docs/validation.md, or resume them; print their figures and draw their pictures.

    python jobs/two_moment.py [supercell] [rico] [--cm1 EXECUTABLE] [--halved] [--cm1-order]
        [--out DIR] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs each with Morrison's scheme, from a copy of its config_files.
On one core pymoist takes about four minutes for each case, and CM1 ten to fifteen.
"""

import argparse
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import les_cm1
import numpy as np
import xarray
from les_results import THINNEST
from matplotlib.figure import Figure
from options import markdown_table
from peer_benchmark import BenchmarkError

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
Row = dict[str, Any]


def ours(case: pm.Experiment, folder: Path) -> Iterator[Record]:
    pm.run(replace(case, precision="single"), folder, restart=True, checkpoint_every=1800, picture=False)
    with xarray.open_dataset(folder / "fields.nc", decode_times=False) as file:
        for at in range(len(file.time)):
            yield {str(name): each[at].values.astype(float) for name, each in file.items() if "time" in each.dims}


def theirs(case: pm.Experiment, folder: Path, args: argparse.Namespace, **changes: Any) -> Iterator[Record]:
    """The storm starts from the means of our nodes on its levels, since the sounding has a corner between two."""
    if not (folder / "finished.log").exists():
        changes |= {"tapfrq": case.output_every, "rstfrq": -1.0, "output_rain": 1, "output_filetype": 2}
        les_cm1.prepare(folder, args.configs or args.cm1.with_name("config_files"), case, changes)
        if case.name == "supercell":
            calm = CASES["supercell"](cells=(3, 3, case.mesh.cells[-1]), amplitude=0.0)
            air = pm.Model(replace(calm, physics=[])).to_xarray().isel(x=0, y=0).squeeze()
            rows = air.z, air.theta_d, 1e3 * air.r_v, air.u + case.mesh.motion[0], air.v + case.mesh.motion[1]
            np.savetxt(folder / "input_sounding", np.column_stack(rows), "%.6f", header="1000 300 14", comments="")
        print(f"CM1 is running {case.name} in {folder}", flush=True)
        les_cm1.run(args.cm1, folder)
    return les_cm1.records(folder, case.mesh)


def storm(label: str, case: pm.Experiment, records: Iterable[Record], w: np.ndarray) -> Iterator[Row]:
    """A row for each hour. `w` is the largest updraught every five minutes, of which a row has the last half hour's."""
    first, *later = records
    area, depth = np.prod(case.mesh.lengths[:2]) / first["rho_d"][0].size, case.mesh.levels[1]
    for hour, air in enumerate(later[1::2], 1):
        chill = air["theta_d"][0] - np.median(first["theta_d"][0])
        row = {"hour": hour, "model": label, "largest w": w[12 * hour - 5 : 12 * hour + 1].mean()}
        row |= {"landed, Tg": air["surface_rain"].sum() * area / 1e9, "coldest, K": chill.min()}
        row |= {"cold pool, km²": (chill < COLD).sum() * area / 1e6, "its mean, K": chill[chill < COLD].mean()}
        yield row | {word: (air["rho_d"] * air[name]).sum() * area * depth / 1e9 for name, word in SPECIES.items()}


def supercell(args: argparse.Namespace) -> list[Row]:
    case, folder = CASES["supercell"](microphysics="two_moment"), args.out / "supercell"
    case = replace(case, dt="auto", scheme=pm.Scheme.fast(limiter=True), output_every=1800)

    def measured(label: str, case: pm.Experiment) -> list[Row]:
        records = list(ours(case, folder / label))
        series = np.genfromtxt(folder / label / "series.csv", delimiter=",", names=True)
        w = np.interp(np.arange(0, case.end + 1, les_cm1.EVERY), series["time"], series["w_max"])
        return list(storm(label, case, records, w))

    rows = measured("pymoist", case)
    rows += measured("halved", replace(case, dt=HALVED)) if args.halved else []
    if args.cm1_order:
        clouds = pm.TwoMoment(saturates_first=False, substep=60.0)
        rows += measured("cm1_order", replace(case, physics=[*case.physics[:-1], clouds]))
    if args.cm1:
        records = theirs(case, folder / "cm1", args, sgsmodel=2, stat_tke=0, isnd=7)
        w = np.array(re.findall(r"WMAX +: *(\S+)", (folder / "cm1/finished.log").read_text()), dtype=float)
        rows += storm("CM1", case, records, w)
    if args.pictures:
        with Fields(folder / "pymoist") as fields:
            through = "y", fields.strongest("w", -1)["y"]
            views = [View("reflectivity", plane=plane) for plane in (("z", 1e3), through)]
            save(picture(fields, views), args.pictures / "supercell_two_moment.png")
    return sorted(rows, key=lambda row: row["hour"])


def cumulus(case: pm.Experiment, records: Iterable[Record]) -> xarray.Dataset:
    levels, found = np.array(case.mesh.levels), []
    for air in records:
        cloud, rain = (1e3 * np.tensordot(np.diff(levels), air["rho_d"] * air[name], 1) for name in ("r_c", "r_r"))
        series = {"cover": (cloud > 1e3 * THINNEST).mean(), "path": cloud.mean(), "rain path": rain.mean()}
        profiles = {name: ("z", 1e6 * air[name].mean((1, 2))) for name in ("r_c", "r_r")}
        found.append(xarray.Dataset(series | profiles | {"landed": air["surface_rain"].mean()}))
    times = les_cm1.EVERY * np.arange(len(found))
    return xarray.concat(found, "time").assign_coords(time=times, z=(levels[1:] + levels[:-1]) / 2)


def rico(args: argparse.Namespace) -> list[Row]:
    variables = ["theta_d", "r_v", "rho_d", "r_c", "r_r", "n_r", "surface_rain"]
    case, folder = replace(CASES["rico"](), output_every=les_cm1.EVERY, variables=variables), args.out / "rico"
    runs = {"pymoist": cumulus(case, ours(case, folder / "pymoist"))}
    if args.cm1:
        runs["CM1"] = cumulus(case, theirs(case, folder / "cm1", args, advwenov=0, dtl=6.0))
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
    jobs = {"supercell": supercell, "rico": rico}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(jobs)} (default: both)")
    parser.add_argument("--cm1", type=Path, help="a serial build of CM1")
    parser.add_argument("--configs", type=Path, help="CM1's config_files (default: beside the executable)")
    parser.add_argument("--cm1-order", action="store_true", help="also run it with ice that grows before saturation")
    parser.add_argument("--halved", action="store_true", help="also run the supercell with half its mean step")
    parser.add_argument("--out", type=Path, default=Path("runs/two_moment"), help="default: runs/two_moment")
    parser.add_argument("--pictures", type=Path, help="a folder to draw in")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(jobs):
        parser.error(f"there is no case {min(unknown)}")
    for path in filter(None, (args.cm1, args.configs)):
        if not path.exists():
            parser.error(f"there is no {path}")
    try:
        if args.pictures:
            args.pictures.mkdir(parents=True, exist_ok=True)
        tables = [f"{name}\n\n{markdown_table(jobs[name](args))}" for name in args.cases or jobs]
    except (BenchmarkError, OSError, pm.InputError, pm.RunError) as error:
        sys.exit(f"two_moment.py: {error}")
    print("", *tables, sep="\n\n")


if __name__ == "__main__":
    main()
