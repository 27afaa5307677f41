"""Two ranks on two hosts against two on one: their fields, a restart, a host's death, and the cost model.

    python jobs/two_hosts.py --delays 0.1,1 --solvers auto,fieldsplit

It needs root, and makes its hosts with hosts.sh. The model predicts a step across the hosts as the step on one host,
plus the time that `pymoist bench` expects of its rounds, reductions and bytes on that link. Use an idle machine.
The status is 1 if fields differ or a rank is left; times are reported, not judged.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from options import PYMOIST, cell_counts, count, markdown_table

from pymoist.experiment.scheme import CHOICES

HOSTS = Path(__file__).with_name("hosts.sh").resolve()
ONE, TWO = "near:2", "near,far"
SMALL = ["run", "moist_bubble_3d", "--cells", "12,8,8", "--dt", "5", "--output-every", "10", "--no-picture"]
PATIENCE = 120  # seconds, for any one thing

Row = dict[str, Any]


class CheckError(Exception):
    pass


def command(hosts: str, *words: str) -> list[str]:
    return ["mpiexec", "--host", hosts, "-n", "2", *PYMOIST, *words]


def pymoist(hosts: str, *words: str) -> None:
    done = subprocess.run(command(hosts, *words), capture_output=True, text=True, timeout=PATIENCE)
    if done.returncode:
        raise CheckError(f"pymoist {' '.join(words)} gave {done.returncode} on {hosts}:\n{done.stdout}{done.stderr}")


def compare_fields(solver: str) -> Row:
    """The largest differences from an unbroken run on one host: before a restart, and after it."""
    reference = Path("..", solver)  # serves every delay
    if not reference.exists():
        pymoist(ONE, *SMALL, "--solver", solver, "--end", "20", "--out", str(reference))
    pymoist(TWO, *SMALL, "--solver", solver, "--end", "10", "--out", solver)
    if not Path(solver, "checkpoint.h5").exists():
        raise CheckError("the first half left no checkpoint, so the restart would begin again")
    pymoist(TWO, *SMALL, "--solver", solver, "--end", "20", "--out", solver, "--restart")
    with h5py.File(reference / "fields.nc") as one, h5py.File(f"{solver}/fields.nc") as two:
        gaps = [abs(two[name][:] - field[:]).max(axis=(1, 2, 3)) for name, field in one.items() if field.ndim == 4]
    _, before, after = np.max(gaps, axis=0).tolist()
    if before or after:
        raise CheckError(f"with {solver}, fields differ from one host's by {before:g}, and after a restart {after:g}")
    return {"difference": before, "after_restart": after}


def ranks_on(host: str) -> list[int]:
    found = []
    for pid in subprocess.check_output(["ip", "netns", "pids", host], text=True).split():
        with suppress(OSError):  # it has just ended
            if b"OMPI_COMM_WORLD_RANK=" in Path("/proc", pid, "environ").read_bytes():
                found.append(int(pid))
    return found


def wait_until(condition: Callable[[], bool], what: str) -> float:
    start = time.monotonic()
    while not condition():
        if time.monotonic() > start + PATIENCE:
            raise CheckError(f"waited {PATIENCE} s for {what}")
        time.sleep(0.05)
    return time.monotonic() - start


def kill_far_ranks(solver: str) -> Row:
    """How soon a run that is stepping ends everywhere, once the far host's ranks are killed."""
    out = Path(f"{solver}_killed")
    words = command(TWO, *SMALL, "--solver", solver, "--end", "1d", "--checkpoint-every", "5", "--out", str(out))
    job = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: (out / "checkpoint.h5").exists() or job.poll() is not None, "the first step")
    if not (ranks_on("near") and (victims := ranks_on("far"))):
        raise CheckError("the run that was to be killed is not on both hosts")
    for pid in victims:
        os.kill(pid, signal.SIGKILL)
    seconds = wait_until(lambda: job.poll() is not None and not ranks_on("near"), "the near host's ranks to end")
    if job.returncode in (0, 75):
        raise CheckError(f"a killed run gave the status {job.returncode}")
    return {"seconds_to_end": seconds}


def compare_costs(solver: str, args: argparse.Namespace) -> Row:
    def bench(hosts: str) -> Row:
        grid = ["--degree", "0", "--cells", ",".join(map(str, args.cells)), "--steps", str(args.steps)]
        pymoist(hosts, "bench", *grid, "--solver", solver, "--json", "bench.json")
        return json.loads(Path("bench.json").read_text())["runs"][0]

    one, two = bench(ONE), bench(TWO)
    counts, link = two["per_step"], two["network"]
    predicted = one["seconds_per_step"] - one["network"]["seconds_per_step"] + link["seconds_per_step"]
    return {
        "round_trip,_ms": 2e3 * link["latency"],
        "MB/s": link["bandwidth"] / 1e6,
        "rounds": counts["rounds"],
        "reductions": counts["reductions"],
        "MB": counts["bytes"] / 1e6,
        "one_host,_ms": 1e3 * one["seconds_per_step"],
        "two_hosts,_ms": 1e3 * two["seconds_per_step"],
        "model,_ms": 1e3 * predicted,
        "error": f"{predicted / two['seconds_per_step'] - 1:+.0%}",
    }


def on_near_host(args: argparse.Namespace) -> list[tuple[Row, Row]]:
    """For each solver, a row of checks and a row of costs."""
    return [(compare_fields(name) | kill_far_ranks(name), compare_costs(name, args)) for name in args.solvers]


def names(text: str) -> list[str]:
    if unknown := set(text.split(",")) - set(CHOICES["solver"]):
        raise argparse.ArgumentTypeError(f"no solver {unknown.pop()!r}")
    return list(dict.fromkeys(text.split(",")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--delays", default="0.1,1", metavar="MS,...", help="each way (default: 0.1,1)")
    parser.add_argument("--solvers", type=names, default="auto,fieldsplit", help="(default: auto,fieldsplit)")
    parser.add_argument("--cells", type=cell_counts, default=(32, 16, 16), help="of the timed runs (default: 32,16,16)")
    parser.add_argument("--steps", type=count, default=7, help="timed steps in a run (default: 7)")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.inside:
        try:
            return print(json.dumps(on_near_host(args)))
        except (CheckError, subprocess.TimeoutExpired) as error:
            sys.exit(f"two_hosts.py: {error}")

    tables: tuple[list[Row], list[Row]] = [], []
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TMPDIR"] = scratch  # killed ranks leave files
        for delay in args.delays.split(","):
            words = [str(HOSTS), delay, sys.executable, str(Path(__file__).resolve()), *sys.argv[1:], "--inside"]
            folder = tempfile.mkdtemp(dir=scratch)
            done = subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
            if done.returncode:
                sys.exit(done.returncode)
            for solver, rows in zip(args.solvers, json.loads(done.stdout), strict=True):
                for table, row in zip(tables, rows, strict=True):
                    table.append({"delay,_ms": delay, "solver": solver} | row)
    print(*map(markdown_table, tables), sep="\n\n")


if __name__ == "__main__":
    main()
