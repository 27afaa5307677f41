"""Time pymoist and CM1 in turn on one core, over 20 minutes of developed flow in gabls1, dycoms and arm.

    python jobs/les_timing.py /path/to/cm1/run/cm1.exe [--runs runs/les] [--cm1-set NAME=VALUE]

Each model goes on from the restart file that `les.py --cm1` left, with its adaptive step. pymoist runs the built-in
case as it is, with its statistics; CM1 writes none. A time is the wall time of the command, set-up included, and the
median of the repeats. Use an idle machine.
"""

import argparse
import json
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import cm1_runs
from options import PYMOIST, count, markdown_table, processor
from peer_benchmark import BenchmarkError, execute

from pymoist.cases import CASES

Outcome = tuple[float, float, int]  # wall time, the part of it after the set-up, and steps


def run_cm1(args: argparse.Namespace, name: str, folder: Path) -> Outcome:
    changes = {"irst": 1, "rstnum": 1, "rstfrq": -1.0, "timax": cm1_runs.DEVELOPED[name] + args.seconds}
    changes |= dict.fromkeys(("tapfrq", "statfrq"), args.seconds) | dict(each.split("=", 1) for each in args.cm1_set)
    cm1_runs.prepare(folder, args.configs or args.executable.with_name("config_files"), CASES[name](), changes)
    for file in (args.runs / name / "cm1").glob("cm1rst_000001_*"):
        shutil.copy(file, folder)
    began = time.perf_counter()
    stepping, steps = cm1_runs.run(args.executable, folder)
    return time.perf_counter() - began, stepping, steps


def run_pymoist(args: argparse.Namespace, name: str, folder: Path) -> Outcome:
    command = [*PYMOIST, "run", name, "--from", str((args.runs / name / "tke/developed").resolve()), "--out", "run"]
    command += ["--end", str(cm1_runs.DEVELOPED[name] + args.seconds), "--no-picture"]
    began = time.perf_counter()
    execute([*command, *(f"--set={each}" for each in args.set)], str(folder))
    seconds, summary = time.perf_counter() - began, json.loads((folder / "run/summary.json").read_text())
    before = int((folder / "run/series.csv").read_text().splitlines()[1].split(",")[0])
    return seconds, seconds - summary["setup_seconds"], summary["steps"] - before


def compare(args: argparse.Namespace, name: str) -> dict[str, Any]:
    for file in ("cm1/cm1rst_000001_s.dat", "tke/developed/checkpoint.h5"):
        if not (args.runs / name / file).exists():
            raise BenchmarkError(f"there is no {args.runs / name / file}: first run les.py {name} with --cm1")
    outcomes: dict[str, list[Outcome]] = {"CM1": [], "pymoist": []}
    for _ in range(args.repeats):
        for (model, found), run in zip(outcomes.items(), (run_cm1, run_pymoist), strict=True):
            with tempfile.TemporaryDirectory() as folder:
                found.append(run(args, name, Path(folder)))
            print(f"{name}: {model}: {found[-1][0]:.1f} s", flush=True)
    theirs, ours = ([statistics.median(each) for each in zip(*found, strict=True)] for found in outcomes.values())
    row = {"case": name, "CM1, s": theirs[0], "pymoist, s": ours[0], "ratio": ours[0] / theirs[0]}
    return row | {"without set-up": ours[1] / theirs[1], "CM1's steps": int(theirs[2]), "pymoist's": int(ours[2])}


def assignment(text: str) -> str:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("executable", type=Path, help="a serial build of CM1")
    parser.add_argument("--configs", type=Path, help="CM1's config_files (default: beside the executable)")
    parser.add_argument("--runs", type=Path, default=Path("runs/les"), help="the --out of les.py (default: runs/les)")
    parser.add_argument("--case", choices=cm1_runs.CONFIGS, action="append", help="may be repeated (default: all)")
    parser.add_argument("--seconds", type=count, default=1200, help="model seconds (default: 1200)")
    parser.add_argument("--repeats", type=count, default=3, help="runs of each (default: 3)")
    for option, what in (("--set", "pymoist's case"), ("--cm1-set", "CM1's namelist")):
        parser.add_argument(option, type=assignment, action="append", default=[], help=f"NAME=VALUE, for {what}")
    args = parser.parse_args()
    try:
        rows = [compare(args, name) for name in args.case or cm1_runs.CONFIGS]
    except (BenchmarkError, OSError, UnicodeError) as error:
        sys.exit(f"les_timing.py: {error}")
    print(f"\nOn one core of {processor()}, median of {args.repeats}:\n\n{markdown_table(rows)}")


if __name__ == "__main__":
    main()
