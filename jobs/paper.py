"""Runs the experiments of docs/validation.md, draws them, and prints their figures, costs and budgets.

    python jobs/paper.py [NAME ...] [--ranks 2] [--draw-only]

NAME is a run, or the start of several runs' names; the default is all, the longest last. Running the command again
resumes it from the last checkpoints, and two commands with different names may run side by side.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

from options import PYMOIST, count, markdown_table
from paper_figures import figures
from paper_pictures import draw_all

RAIN = "--output-every 300 --variables theta_vd,w,r_c,r_r,surface_rain"
CHANNEL = "--output-every 2d --checkpoint-every 6h --variables T,u,w,r_c"
RUNS = {
    "moist_bubble_k0": "moist_bubble --output-every 1000",
    "moist_bubble_k1": "moist_bubble --degree 1 --output-every 1000",
    "dry_bubble": "dry_bubble --output-every 1000",
    "gravity_wave_k0": "gravity_wave --output-every 1h",
    "gravity_wave_k1": "gravity_wave --degree 1 --output-every 1h",
    "rain_bubble_limited": f"rain_bubble {RAIN}",
    "rain_bubble_unlimited": f"rain_bubble --set limiter=false {RAIN}",
    "rotation_limited": "solid_body_rotation --degree 1 --set limiter=true --variables tracer",
    "rotation_unlimited": "solid_body_rotation --degree 1 --variables tracer",
    "density_current": "density_current --cells 1024,128 --dt 0.5 --output-every 900",
    "density_current_100m": "density_current --output-every 900",
    "squall_line": "squall_line --output-every 1h",
    "squall_line_fast": "squall_line --fast --output-every 1h",
    "squall_line_500m": "squall_line --cells 800,80 --dt 2 --output-every 1h",
    "thermal_3d_k0": "moist_bubble_3d --output-every 1000 --checkpoint-every 100 --variables theta_e,w",
    "thermal_3d_k1": "moist_bubble_3d --degree 1 --output-every 1000 --checkpoint-every 100 --variables theta_e,w",
    "baroclinic_wave_k0": f"baroclinic_wave {CHANNEL}",
    "baroclinic_wave_k1": f"baroclinic_wave --degree 1 {CHANNEL}",
}
CONVERGENCE = "convergence"


def command(name: str, args: argparse.Namespace) -> list[str]:
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(args.ranks)] if args.ranks > 1 else []
    out = ["--out", str(args.out / name)]
    if name == CONVERGENCE:
        return [*launcher, sys.executable, str(Path(__file__).with_name("convergence.py")), *out]
    return [*launcher, *PYMOIST, "run", *shlex.split(RUNS[name]), *out, "--restart", "--no-picture"]


def finished(folder: Path) -> dict[str, Any] | None:
    """The run's summary, if it has reached its end."""
    path = folder / "summary.json"
    summary = json.loads(path.read_text()) if path.exists() else {}
    return summary if summary.get("finished") else None


def row(name: str, summary: dict[str, Any]) -> dict[str, Any]:
    return {
        "run": name,
        "cells": " x ".join(map(str, summary["cells"])),
        "steps": summary["steps"],
        "ranks": summary["ranks"],
        "seconds": summary["steps"] * summary["seconds_per_step"],
        "MB a rank": summary["peak_memory_mb"],
        **{budget: f"{drift:.1e}" for budget, drift in summary["drift"].items()},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join([CONVERGENCE, *RUNS])}")
    parser.add_argument("--ranks", type=count, default=1, help="ranks of each run, under $MPIEXEC or mpiexec")
    parser.add_argument("--draw-only", action="store_true", help="run nothing, and draw what has finished")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"), help="folder for the runs")
    parser.add_argument("--pictures", type=Path, help="folder for the pictures (default: OUT/pictures)")
    args = parser.parse_args()
    known = [CONVERGENCE, *RUNS]
    for start in args.names:
        if not any(name.startswith(start) for name in known):
            parser.error(f"no run's name starts with {start!r}; they are {', '.join(known)}")
    chosen = [] if args.draw_only else [name for name in known if name.startswith(tuple(args.names or [""]))]

    failed = []
    for name in chosen:
        if not finished(args.out / name) and subprocess.run(command(name, args), check=False).returncode:
            failed.append(name)
    summaries = {name: summary for name in RUNS if (summary := finished(args.out / name))}
    for path in draw_all(args.out, set(summaries), args.pictures or args.out / "pictures"):
        print(f"drew {path}")
    for name in summaries:
        print(f"{name}: {figures(args.out / name)}")
    if summaries:
        print(markdown_table([row(name, summary) for name, summary in summaries.items()]))
    if failed:
        print(f"error: {', '.join(failed)} did not finish; repeat the command to go on", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
