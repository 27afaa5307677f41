"""Time whole runs of pymoist and of CM1 in turn: a supercell, a mountain wave and trade cumulus.

    python jobs/time_to_solution.py /path/to/cm1/run/cm1.exe

Bring your own build of CM1, with MPI for more than one rank. Its runs start from copies of its own config_files.
Both models have the same grid and write only their first and last fields. Each takes a fixed step, pymoist with
finite-volume transport in double precision; and then its own best settings. A time is the wall time of the command,
set-up included, and the median of the repeats. Memory is pymoist's peak, with Python and its libraries.
Use an idle machine.
"""

import argparse
import json
import math
import os
import re
import shlex
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
from options import PYMOIST, count, markdown_table, processor
from peer_benchmark import BenchmarkError, edit_namelist, execute, last_words

NO_TKE = {"sgsmodel": 2, "output_tke": 0, "stat_tke": 0, "output_dbz": 0}
# CM1's nh_mountain_waves: a witch of Agnesi, 400 m high, in a wind of 10 m/s with N = 0.01 /s.
MOUNTAIN = """
cells = [100, 100]
dt = 2
end = 2160
mesh = {size = [20e3, 20e3], open = "x", terrain = {shape = "agnesi", height = 400, half_width = 1000}}
atmosphere = {kind = "dry", theta = 288, buoyancy_frequency = 0.01, u = 10}
sponge = {depth = 6000, rate = 0.1}
"""


@dataclass(frozen=True)
class Case:
    """Attributes:
    config, changes: CM1's folder, and what makes its physics the same as ours.
    steps: the fixed step of CM1, and that of pymoist, in seconds.
    """

    ours: str
    config: str
    changes: dict[str, Any]
    end: float
    steps: tuple[float, float]


CASES = {
    "supercell": Case("supercell", "supercell", {"ptype": 1, **NO_TKE}, 3600.0, (6.0, 6.0)),
    "two_moment": Case("supercell --set microphysics=two_moment", "supercell", NO_TKE, 7200.0, (6.0, 6.0)),
    "mountain": Case("mountain.toml", "nh_mountain_waves", {"output_interp": 0}, 2160.0, (2.0, 2.0)),
    "bomex": Case("bomex", "les_ShallowCu", {"ptype": 6, "v_t": 0.0, **NO_TKE}, 3600.0, (3.0, 5.0)),
}
# Wall time, steps, the largest w, the rain on the ground in kg, and kB of memory a cell.
Outcome = tuple[float, int, float, float, float | str]


def timed(command: list[str], folder: str, ranks: int) -> tuple[float, str]:
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    began = time.perf_counter()
    output = execute([*launcher, *command], folder)
    return time.perf_counter() - began, output


def run_cm1(args: argparse.Namespace, case: Case, end: float, adaptive: bool) -> Outcome:
    configs = args.configs or args.executable.with_name("config_files")
    settings = {**case.changes, **dict.fromkeys(("timax", "tapfrq", "statfrq"), end), "rstfrq": -1.0}
    settings |= {"dtl": case.steps[0], "adapt_dt": int(adaptive), "dodomaindiag": ".false."}
    with tempfile.TemporaryDirectory() as folder:
        for source in (configs / case.config).iterdir():
            Path(folder, source.name).write_bytes(source.read_bytes())
        namelist = Path(folder, "namelist.input")
        namelist.write_text(edit_namelist(namelist.read_text(), settings))
        seconds, output = timed([str(args.executable.resolve())], folder, args.ranks)
    steps, w = (
        re.findall(r"(?m)^ +(\d+) +[\d.]+ (?:sec|min|hour|days) *$", output),
        re.findall(r"WMAX +: *(\S+)", output),
    )
    if "Total time" not in output or not (steps and w):  # CM1 also exits with status 0 when it gives up
        raise BenchmarkError(f"CM1 did not finish: {last_words(output)}")
    return seconds, int(steps[-1]), float(w[-1]), float([0, *re.findall(r"train +: *(\S+)", output)][-1]), ""


def run_pymoist(args: argparse.Namespace, case: Case, end: float, options: str) -> Outcome:
    command = [*PYMOIST, "run", *case.ours.split(), "--out", "run", "--no-picture", *options.split()]
    command += [word for name in ("--end", "--output-every", "--profiles-every") for word in (name, str(end))]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mountain.toml").write_text(MOUNTAIN)
        seconds, rain = timed(command, folder, args.ranks)[0], 0.0
        summary = json.loads(Path(folder, "run", "summary.json").read_text())
        with h5py.File(Path(folder, "run", "fields.nc")) as file:
            if "surface_rain" in file:
                rain = float(file["surface_rain"][-1].mean() * file["x_bounds"][-1, 1] * file["y_bounds"][-1, 1])
    memory = 1e3 * summary["peak_memory_mb"] * args.ranks / math.prod(summary["cells"])
    return seconds, summary["steps"], summary["extrema"]["w"][1], rain, memory


def compare(args: argparse.Namespace, name: str) -> list[dict[str, Any]]:
    case = CASES[name]
    end, fixed = args.end or case.end, f"--dt {case.steps[1]} --set transport={args.transport}"
    runs = {
        f"CM1, dt = {case.steps[0]:g} s": partial(run_cm1, args, case, end, False),
        f"pymoist, dt = {case.steps[1]:g} s": partial(run_pymoist, args, case, end, fixed),
        "CM1, adaptive": partial(run_cm1, args, case, end, True),
        "pymoist --fast": partial(run_pymoist, args, case, end, "--fast"),
    }
    outcomes: dict[str, list[Outcome]] = {label: [] for label in list(runs)[2 if args.best_only else 0 :]}
    for _ in range(args.repeats):
        for label, found in outcomes.items():
            found.append(runs[label]())
            print(f"{name}: {label}: {found[-1][0]:.1f} s", flush=True)
    rows, theirs = [], 1.0
    for label, found in outcomes.items():
        seconds, (_, steps, w, rain, memory) = statistics.median(each[0] for each in found), found[-1]
        theirs = seconds if label.startswith("CM1") else theirs
        figures = {"seconds": seconds, "over CM1": seconds / theirs, "steps": steps, "largest w": w}
        rows.append({"case": name, "run": label, **figures, "rain, Gg": rain / 1e6, "kB a cell": memory})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("executable", type=Path, help="a build of CM1")
    parser.add_argument("--configs", type=Path, help="CM1's config_files (default: beside the executable)")
    parser.add_argument("--case", choices=CASES, action="append", help="may be repeated (default: all)")
    parser.add_argument("--ranks", type=count, default=1, help="of each model; CM1 runs the mountain on one only")
    parser.add_argument(
        "--end", type=float, help="model seconds (default: 7200 with two moments, 2160 for the mountain, else 3600)"
    )
    transports = "finite_volume", "recovered"
    parser.add_argument("--transport", choices=transports, default=transports[0], help="with the fixed step")
    parser.add_argument("--best-only", action="store_true", help="leave out the runs with a fixed step")
    parser.add_argument("--repeats", type=count, default=3, help="runs of each (default: 3)")
    args = parser.parse_args()
    names = args.case or [name for name in CASES if name != "mountain" or args.ranks == 1]
    try:
        rows = [row for name in names for row in compare(args, name)]
    except (BenchmarkError, OSError, UnicodeError) as error:
        sys.exit(f"time_to_solution.py: {error}")
    print(f"\nOn {args.ranks} ranks of {processor()}, median of {args.repeats}:\n\n{markdown_table(rows)}")


if __name__ == "__main__":
    main()
