"""Run the boundary layers of docs/validation.md, or resume them; print their figures and draw their pictures.

    python jobs/les.py [convective_layer] [gabls1] [dycoms] [arm] [--cm1 EXECUTABLE] [--gabls FOLDER] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs dycoms and arm on the same grids, from copies of its config_files.
--gabls names a folder of other models' means over the ninth hour, with a row for each run in gabls1_scalars_8-9h.csv
(dx_m, model, h_m, ustar, surface_heat_flux_as_submitted, jet_speed, jet_height_m), and for each run and height in
gabls1_profiles_8-9h.csv (dx_m, model, z_m, u, v, theta).
"""

import argparse
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import les_cm1
import les_results
from options import markdown_table
from peer_benchmark import BenchmarkError

import pymoist as pm
from pymoist.cases import CASES

NAMES = ("convective_layer", "gabls1", "dycoms", "arm")


def ours(case: pm.Experiment, folder: Path) -> Path:
    """Run it, and keep a checkpoint of its developed flow for les_timing.py."""
    if isinstance(case.atmosphere, pm.MoistAir | pm.CloudyAir):
        case = replace(case, output_every=les_cm1.EVERY, variables=list(les_cm1.NAMES.values()), precision="single")
    if case.name in les_cm1.DEVELOPED and not (folder / "developed/checkpoint.h5").exists():
        pm.run(replace(case, end=les_cm1.DEVELOPED[case.name]), folder, restart=True, picture=False)
        (folder / "developed").mkdir(exist_ok=True)
        shutil.copy(folder / "checkpoint.h5", folder / "developed")
    return pm.run(case, folder, restart=True, checkpoint_every=3600).folder


def theirs(case: pm.Experiment, folder: Path, args: argparse.Namespace) -> Path:
    """Run CM1 unless it has finished. Of gabls1, only its restart file is wanted."""
    if not (folder / "finished.log").exists():
        developed = les_cm1.DEVELOPED[case.name]
        changes = {"rstfrq": developed, "timax": developed if case.name == "gabls1" else case.end}
        les_cm1.prepare(folder, args.configs or args.cm1.with_name("config_files"), case, changes)
        print(f"CM1 is running {case.name} in {folder}", flush=True)
        les_cm1.run(args.cm1, folder)
    return folder


def results(name: str, args: argparse.Namespace) -> list[les_results.Row]:
    case, out = CASES[name](), args.out / name
    folder = ours(case, out / "tke")
    if name == "convective_layer":
        return les_results.convective_layer(folder)
    peer = theirs(case, out / "cm1", args) if args.cm1 else None
    if name == "gabls1":
        other = ours(CASES[name](closure="smagorinsky"), out / "smagorinsky")
        return les_results.gabls1({"TKE": folder, "Smagorinsky": other}, args.gabls, args.pictures)
    return les_results.clouds(case, folder, peer, args.pictures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--cm1", type=Path, help="a serial build of CM1")
    parser.add_argument("--configs", type=Path, help="CM1's config_files (default: beside the executable)")
    parser.add_argument("--gabls", type=Path, help="a folder of the intercomparison's results")
    parser.add_argument("--out", type=Path, default=Path("runs/les"), help="default: runs/les")
    parser.add_argument("--pictures", type=Path, help="a folder to draw in")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(NAMES):
        parser.error(f"there is no case {min(unknown)}")
    for path in filter(None, (args.cm1, args.configs, args.gabls)):
        if not path.exists():
            parser.error(f"there is no {path}")
    try:
        if args.pictures:
            args.pictures.mkdir(parents=True, exist_ok=True)
        tables = [f"{name}\n\n{markdown_table(results(name, args))}" for name in args.cases or NAMES]
    except (BenchmarkError, OSError, pm.InputError, pm.RunError) as error:
        sys.exit(f"les.py: {error}")
    print("", *tables, sep="\n\n")


if __name__ == "__main__":
    main()
