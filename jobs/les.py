"""Run the boundary layers of docs/validation.md, or resume them; print their figures and draw their pictures.

    python jobs/les.py [convective_layer] [gabls1] [dycoms] [arm] [--cm1 EXECUTABLE] [--gabls FOLDER] [--pictures DIR]

With --cm1, your own serial build of CM1 also runs dycoms and arm on the same grids, from copies of its config_files.
--gabls names a folder of other models' means over the ninth hour, with a row for each run in gabls1_scalars_8-9h.csv
(dx_m, model, h_m, ustar, surface_heat_flux_as_submitted, jet_speed, jet_height_m), and for each run and height in
gabls1_profiles_8-9h.csv (dx_m, model, z_m, u, v, theta).
"""

import argparse
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import cm1_runs
import les_results
from studies import Row, parser_for, run_studies

import pymoist as pm
from pymoist.cases import CASES

NAMES = ("convective_layer", "gabls1", "dycoms", "arm")


def ours(case: pm.Experiment, folder: Path) -> Path:
    """Run it, and keep a checkpoint of its developed flow for les_timing.py."""
    if isinstance(case.atmosphere, pm.MoistAir | pm.CloudyAir):
        case = replace(case, output_every=cm1_runs.EVERY, variables=list(cm1_runs.NAMES.values()), precision="single")
    if case.name in cm1_runs.DEVELOPED and not (folder / "developed/checkpoint.h5").exists():
        pm.run(replace(case, end=cm1_runs.DEVELOPED[case.name]), folder, restart=True, picture=False)
        (folder / "developed").mkdir(exist_ok=True)
        shutil.copy(folder / "checkpoint.h5", folder / "developed")
    return pm.run(case, folder, restart=True, checkpoint_every=3600).folder


def theirs(case: pm.Experiment, folder: Path, args: argparse.Namespace) -> Path:
    """Of gabls1, only its restart file is wanted."""
    developed = cm1_runs.DEVELOPED[case.name]
    return cm1_runs.finished(
        case, folder, args, rstfrq=developed, timax=developed if case.name == "gabls1" else case.end
    )


def results(name: str, args: argparse.Namespace) -> list[Row]:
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
    parser = parser_for(__doc__)
    parser.add_argument("--gabls", type=Path, help="a folder of the intercomparison's results")
    run_studies(parser, {name: partial(results, name) for name in NAMES}, "runs/les")


if __name__ == "__main__":
    main()
