"""Strong or weak scaling of a step over a list of rank counts: writes a table and a plot.

    python jobs/scaling.py strong --ranks 1,2,4 --cells 64,64,64
    python jobs/scaling.py weak --ranks 1,4,16 --cells 32,32,64
    python jobs/scaling.py strong --ranks 1,2,6 --mesh sphere --cells 48,30
    python jobs/scaling.py strong --ranks 1,2,4 --solver fieldsplit -- -ksp_rtol 1e-4 -log_view

A strong study keeps the grid. A weak study gives every rank --cells, and widens the domain, so that the cell size, the
time step and the Courant numbers stay as they are. On the sphere it refines the mesh instead, and shortens the step to
match. Each point is the median over --repeats runs of `pymoist bench`, and what that run printed is kept.

All points use one solver. `auto` is the transform if that applies on every number of ranks, and otherwise fieldsplit.
"""

import argparse
import csv
import json
import math
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from options import PYMOIST, cell_counts, count, counts, markdown_table, with_petsc_options

from pymoist.errors import InputError
from pymoist.experiment.scheme import CHOICES
from pymoist.mesh.partition import is_regular, partition
from pymoist.solvers import MOST_RANKS_TO_TRANSPOSE

Row = dict[str, Any]


def widened(cells: tuple[int, ...], ranks: int, mesh: str = "flat") -> tuple[int, ...]:
    """A grid of `ranks` copies of `cells`, laid out as squarely as the number allows; or a sphere as near to that."""
    if mesh == "sphere":
        return round(cells[0] * math.sqrt(ranks)), *cells[1:]
    if len(cells) == 2:
        return cells[0] * ranks, cells[1]
    along_y = max(n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0)
    return cells[0] * (ranks // along_y), cells[1] * along_y, cells[2]


def grid(args: argparse.Namespace, ranks: int) -> tuple[int, ...]:
    return widened(args.cells, ranks, args.mesh) if args.study == "weak" else args.cells


def one_solver(args: argparse.Namespace) -> str:
    """What to ask of every run, so that `auto` cannot change its mind as the ranks change."""
    if args.solver == "auto" and args.mesh == "flat":
        for ranks in args.ranks:
            if ranks > MOST_RANKS_TO_TRANSPOSE or not is_regular(partition(grid(args, ranks)[:-1], ranks)):
                print(f"The transform does not apply on {ranks} ranks, so the whole study uses fieldsplit.", flush=True)
                return "fieldsplit"
    return str(args.solver)


def measure(args: argparse.Namespace, ranks: int) -> Row:
    """The run of median cost among the repeats on this number of ranks."""
    cells, runs = grid(args, ranks), []
    with tempfile.TemporaryDirectory(dir=args.out) as folder:  # where every node can write
        record = Path(folder, "bench.json").resolve()
        command = [*shlex.split(args.launcher), "-n", str(ranks), *PYMOIST, "bench", "--json", str(record)]
        command += ["--cells", ",".join(map(str, cells)), "--degree", args.degree]
        command += ["--steps", str(args.steps), "--solver", args.solver, "--mesh", args.mesh]
        command += [*["--fast"] * args.fast, *(f"--set={each}" for each in args.set), "--", *args.petsc_options]
        for _ in range(args.repeats):
            printed = subprocess.run(command, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE).stdout
            runs += [run | {"printed": printed} for run in json.loads(record.read_text())["runs"]]
    return sorted(runs, key=lambda run: run["seconds_per_step"])[len(runs) // 2]


def tabulate(runs: list[Row]) -> list[Row]:
    """Speed-up is in cells per second, relative to the first run, so one definition serves both studies."""
    rates = [run["cell_count"] / run["seconds_per_step"] for run in runs]
    return [
        {
            "ranks": run["ranks"],
            "cells": "x".join(map(str, run["cells"])),
            "solver": run["solver"],
            "petsc_options": run["petsc_options"],
            "seconds_per_step": run["seconds_per_step"],
            "speed_up": rate / rates[0],
            "efficiency": rate / rates[0] * runs[0]["ranks"] / run["ranks"],
            "iterations_per_solve": run["linear_iterations_per_solve"],
            **run["per_step"],
            "peak_memory_mb": run["peak_memory_mb"],
        }
        for run, rate in zip(runs, rates, strict=True)
    ]


def plot(path: Path, rows: list[Row], args: argparse.Namespace) -> None:
    ranks = [row["ranks"] for row in rows]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    cost, efficiency = figure.subplots(1, 2)
    cost.plot(ranks, [row["seconds_per_step"] for row in rows], "o-", label="measured")
    cost.plot(ranks, [row["seconds_per_step"] * row["efficiency"] for row in rows], "k:", label="ideal")
    cost.set(ylabel="seconds per step", yscale="log")
    cost.legend()
    efficiency.plot(ranks, [row["efficiency"] for row in rows], "o-")
    efficiency.axhline(1, color="k", linestyle=":")
    efficiency.set(ylabel="parallel efficiency", ylim=(0, 1.1 * max(row["efficiency"] for row in rows)))
    for axes in (cost, efficiency):
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, [str(n) for n in ranks])
        axes.set_xlabel("ranks")
    cells = " × ".join(map(str, args.cells)) + (" cells a rank" if args.study == "weak" else " cells")
    figure.suptitle(f"{args.study.capitalize()} scaling, {args.mesh}: {cells}, degree {args.degree}")
    cost.set_title(f"{rows[0]['solver']} {rows[0]['petsc_options']}", fontsize="small", wrap=True, parse_math=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("strong", "weak"))
    parser.add_argument("--ranks", type=counts, required=True, metavar="N,N,...")
    parser.add_argument(
        "--cells", type=cell_counts, metavar="NX[,NY],NZ", help="default: 64,64,64, or 48,30 on the sphere"
    )
    parser.add_argument("--mesh", choices=("flat", "terrain", "sphere"), default="flat")
    parser.add_argument("--degree", choices=("0", "1"), default="0")
    parser.add_argument("--solver", choices=CHOICES["solver"], default="auto")
    parser.add_argument("--fast", action="store_true", help="take the settings of Scheme.fast()")
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help="a setting of the scheme")
    parser.add_argument("--steps", type=count, default=10, help="timed steps in a run (default: 10)")
    parser.add_argument("--repeats", type=count, default=3, help="runs for each number of ranks (default: 3)")
    parser.add_argument("--launcher", default="mpiexec", help="is given -n RANKS (default: mpiexec)")
    parser.add_argument("--out", type=Path, default=Path("runs/scaling"), help="folder (default: runs/scaling)")
    args = with_petsc_options(parser)
    args.cells = args.cells or ((48, 30) if args.mesh == "sphere" else (64, 64, 64))

    table, picture = args.out / f"{args.study}.csv", args.out / f"{args.study}.png"
    runs = []
    try:
        args.solver = one_solver(args)
        args.out.mkdir(parents=True, exist_ok=True)
        for ranks in sorted(set(args.ranks)):
            runs.append(measure(args, ranks))
            if (used := runs[-1]["solver"]) != runs[0]["solver"]:
                sys.exit(f"scaling.py: {ranks} ranks used {used}, and fewer used {runs[0]['solver']}; give --solver")
            (args.out / f"{args.study}_{ranks}.log").write_bytes(runs[-1]["printed"])
            print(f"{ranks} rank(s): {runs[-1]['seconds_per_step']:.4g} s a step", flush=True)
            rows = tabulate(runs)  # saved after every point, so that a time limit loses only the last
            with table.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
            plot(picture, rows, args)
    except (InputError, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"scaling.py: {error}")
    print(f"\n{markdown_table(rows)}\n\nWrote {table} and {picture}")


if __name__ == "__main__":
    main()
