"""Time pymoist and CM1 in turn on the moist bubble, on one core, with the same grid and time step.

    python jobs/peer_benchmark.py /path/to/cm1/run/cm1.exe

CM1 is the Fortran cloud model of Bryan and Fritsch (2002); bring your own serial build. Its default namelist.input is
copied and edited for each run. CM1's cost is its own "Total time" over the steps, and pymoist's is `seconds_per_step`
at degree 0, with recovered transport and with finite-volume transport in each arithmetic; neither includes setting up.
The table has medians. Use an idle machine.
With --terrain, CM1 has its 400 m ridge and pymoist the hill of `pymoist bench`; neither cost depends on the shape.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from options import PYMOIST, cell_counts, count, markdown_table, processor

# The case of each dimension: its name, lengths in m, default cells and default steps.
CASES = {
    2: ("moist_bubble", (20e3, 10e3), (200, 100), 1000),
    3: ("moist_bubble_3d", (10e3, 10e3, 10e3), (100, 100, 100), 10),
}
SCHEMES = {"recovered": [], "double": ["--set", "transport=finite_volume"], "mixed": ["--fast"]}
SECONDS_PER_METRE = 0.01  # a step of 1 s at 100 m
# No turbulence, damping or heating by dissipation; explicit sound; cloud that does not fall; the saturated sounding and
# its bubble, at rest; periodic sides. The switches of the turbulence and radar output must follow suit.
MOIST_BUBBLE = {
    **{"cm1setup": 0, "sgsmodel": 0, "irdamp": 0, "idiss": 0, "psolver": 2, "ptype": 6, "v_t": 0.0},
    **{"isnd": 4, "iinit": 4, "iwnd": 0, "imove": 0, "fcor": 0.0},
    **dict.fromkeys(("wbc", "ebc", "sbc", "nbc"), 1),
    **dict.fromkeys(("output_tke", "output_km", "output_kh", "output_dbz", "stat_tke", "stat_km", "stat_kh"), 0),
}


class BenchmarkError(Exception):
    """One of the two models could not be timed."""


def edit_namelist(text: str, settings: dict[str, Any]) -> str:
    for name, value in settings.items():
        text, found = re.subn(rf"(?im)^([ \t]*{name}[ \t]*=[ \t]*)[^,!\s]+", rf"\g<1>{value}", text)
        if found != 1:
            raise BenchmarkError(f"the namelist sets {name} {found} times, not once: is it CM1's default one?")
    return text


def execute(command: list[str], folder: str) -> str:
    """Run a model on one thread, and return what it printed."""
    variables = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, errors="replace", check=False
    )
    if result.returncode:
        raise BenchmarkError(f"{command[0]} failed: {last_words(result.stdout + result.stderr)}")
    return result.stdout


def last_words(output: str) -> str:
    return " ".join(output.split()[-40:])


def time_cm1(executable: Path, namelist: str, cells: tuple[int, ...], dt: float, steps: int, terrain: bool) -> float:
    """Seconds per step."""
    spacing = [length / n for length, n in zip(CASES[len(cells)][1], cells, strict=True)]
    settings: dict[str, Any] = {"nx": cells[0], "ny": cells[1] if len(cells) == 3 else 1, "nz": cells[-1], "dtl": dt}
    settings |= {"dx": spacing[0], "dy": spacing[-2], "dz": spacing[-1]}
    settings |= dict.fromkeys(("timax", "tapfrq", "statfrq"), steps * dt)
    settings |= {"terrain_flag": ".true.", "itern": 1} if terrain else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "namelist.input").write_text(edit_namelist(namelist, MOIST_BUBBLE | settings))
        output = execute([str(executable)], folder)
    total = re.search(r"Total time:\s*(\S+)", output)
    if total is None:  # CM1 also exits with status 0 when it gives up
        raise BenchmarkError(f"CM1 reported no total time: {last_words(output)}")
    return float(total[1]) / steps


def time_pymoist(cells: tuple[int, ...], dt: float, steps: int, options: list[str]) -> float:
    """Seconds per step."""
    command = [*PYMOIST, "run", CASES[len(cells)][0], "--cells", ",".join(map(str, cells)), "--out", "run"]
    command += ["--dt", str(dt), "--end", str(steps * dt), "--output-every", str(steps * dt)]
    command += [*options, "--no-picture"]
    with tempfile.TemporaryDirectory() as folder:
        execute(command, folder)
        return json.loads(Path(folder, "run", "summary.json").read_text())["seconds_per_step"]


def time_over_terrain(cells: tuple[int, ...], steps: int, options: list[str]) -> float:
    """Seconds per step."""
    command = [*PYMOIST, "bench", "--mesh", "terrain", "--degree", "0", "--cells", ",".join(map(str, cells))]
    with tempfile.TemporaryDirectory() as folder:
        execute([*command, *options, "--steps", str(steps), "--json", "bench.json"], folder)
        return json.loads(Path(folder, "bench.json").read_text())["runs"][0]["seconds_per_step"]


def compare(args: argparse.Namespace, namelist: str, cells: tuple[int, ...]) -> dict[str, Any]:
    name, lengths, _, steps = CASES[len(cells)]
    steps = args.steps or steps
    dt = SECONDS_PER_METRE * min(length / n for length, n in zip(lengths, cells, strict=True))
    scale = 1e6 / math.prod(cells)
    runs = {"CM1": partial(time_cm1, args.executable.resolve(), namelist, cells, dt, steps, args.terrain)}
    ours = partial(time_over_terrain, cells, steps) if args.terrain else partial(time_pymoist, cells, dt, steps)
    runs |= {label: partial(ours, SCHEMES[label]) for label in args.scheme or SCHEMES}
    costs: dict[str, list[float]] = {label: [] for label in runs}
    for _ in range(args.repeats):
        for label, found in costs.items():
            found.append(scale * runs[label]())
            print(f"{name}: {label}: {found[-1]:.3g} µs per cell and step", flush=True)
    cm1 = statistics.median(costs.pop("CM1"))
    row = {"case": name, "cells": " × ".join(map(str, cells)), "steps": steps, "CM1, µs": cm1}
    for label, found in costs.items():
        row |= {f"{label}, µs": statistics.median(found), f"{label} over CM1": statistics.median(found) / cm1}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("executable", type=Path, help="a serial build of CM1")
    parser.add_argument("--namelist", type=Path, help="CM1's default namelist.input (default: beside the executable)")
    parser.add_argument(
        "--cells",
        type=cell_counts,
        action="append",
        metavar="NX[,NY],NZ",
        help="a grid to time; may be repeated (default: 200,100 and 100,100,100)",
    )
    parser.add_argument("--scheme", choices=SCHEMES, action="append", help="may be repeated (default: all)")
    parser.add_argument("--terrain", action="store_true", help="give both models a mountain")
    parser.add_argument("--steps", type=count, help="steps in a run (default: 1000 in 2D, 10 in 3D)")
    parser.add_argument("--repeats", type=count, default=3, help="runs of each model (default: 3)")
    args = parser.parse_args()
    try:
        namelist = (args.namelist or args.executable.with_name("namelist.input")).read_text()
        rows = [compare(args, namelist, cells) for cells in args.cells or [case[2] for case in CASES.values()]]
    except (BenchmarkError, OSError, UnicodeError) as error:
        sys.exit(f"peer_benchmark.py: {error}")
    print(f"\nCost per cell and step on {processor()}, median of {args.repeats}:\n\n{markdown_table(rows)}")


if __name__ == "__main__":
    main()
