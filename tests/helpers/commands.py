"""Run a command of the manual, with all its options, in the working folder.

Every run is cut to two steps, a large grid is made small, and a launcher starts two ranks. As a script, this file is
`pymoist` with those cuts.
"""

import argparse
import json
import os
import re
import runpy
import shlex
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from launch import MPIEXEC, finish, launch_python, start
from pymoist.cli.main import main, parse
from pymoist.parallel import startup

ROOT = Path(__file__).parents[2]
MOST_CELLS = 3000
STEPS = 2

COMMAND = re.compile(
    r"(?:\$ +)?(?P<variables>(?:\w+=\S* +)*)(?P<launcher>(?:mpiexec|mpirun|srun)\b.*? )?(?:(?:\S*/)?python3? )?"
    r"(?P<words>(?:(?:\S*/)?pymoist|sbatch|jobs/\w+\.py|\w+\.py)(?: .*)?)"
)
# These follow a job's own options, which are still parsed, and override them.
SMALL_JOBS = {
    "two_ranks.py": ["--cells", "4,4,4", "--steps", "1"],
    "solver_costs.py": ["--cells", "6,6,4", "--steps", "1"],
    "scaling.py": ["--ranks", "1", "--cells", "4,8", "--steps", "1", "--repeats", "1", "--launcher", " ".join(MPIEXEC)],
    "convergence.py": ["--layers", "4,6", "--truth", "8", "--end", "2.4"],
    "paper.py": ["--draw-only"],
    "starts.py": ["--small"],
    "parcels.py": ["--cells", "4,4,8", "--end", "20", "--count", "10", "--repeats", "1"],
    "checkpoint_speed.py": ["--cells", "6,4,5", "--repeats", "1"],
}
# Only the options of these are checked.
NEEDS = {"peer_benchmark.py": "a build of CM1", "time_to_solution.py": "a build of CM1", "two_hosts.py": "root"}
NEEDS["les_timing.py"] = "a build of CM1"
NEEDS["two_moment.py"] = "smaller grids, which its own test sets"
NEEDS["weather.py"] = "files of real weather"
NEEDS["gusto.py"] = "Gusto's fields"
NEEDS["dephy.py"] = "files of the DEPHY collection"
NEEDS["radiation.py"] = "files of reference fluxes"
NEEDS["stability.py"] = "minutes; tests/test_stability.py runs a part of it"
NEEDS |= dict.fromkeys(
    ["mountains.py", "globe.py", "mesh_costs.py", "storms.py", "les.py", "climate.py", "gallery.py"],
    "smaller grids, which their own tests set",
)


class Parsed(Exception):
    pass


def shrunk(experiment):
    mesh = experiment.mesh
    if np.prod(mesh.shape) > MOST_CELLS:
        cells = (*(min(count, 8) for count in mesh.cells[:-1]), min(mesh.cells[-1], 20))
        levels = np.linspace(0, mesh.lengths[-1], cells[-1] + 1)
        mesh = replace(mesh, cells=cells, levels=tuple(levels.tolist()))
    branches = isinstance(experiment.start, Path) and experiment.start.is_dir()
    start = json.loads((experiment.start / "summary.json").read_text())["time"] if branches else 0
    end = start + STEPS * (1 if experiment.dt == "auto" else experiment.dt)
    return replace(experiment, mesh=mesh, end=min(experiment.end, end))


@contextmanager
def small_runs():
    """Yields a list, to which each run in this process adds its result."""
    from pymoist.benchmark import step
    from pymoist.running import api

    results, real, workload = [], api.execute, step.workload

    def execute(experiment, options, *args):
        small = experiment if isinstance(experiment, api.Model) else shrunk(experiment)
        results.append(real(small, replace(options, picture=False), *args))
        return results[-1]

    def small_workload(degree, cells, *others):
        return workload(degree, tuple(min(count, 8) for count in cells), *others)

    with mock.patch.object(api, "execute", execute), mock.patch.object(step, "workload", small_workload):
        yield results


def run_command(line, only_parse=False):
    """Call within `small_runs`. False if the line is none of the project's commands."""
    if not (command := COMMAND.fullmatch(re.sub(r"\[((?:--|mpiexec )[^]]*)\]", r"\1", line))):  # [optional] is given
        return False
    program, *arguments = shlex.split(re.split(r" (?:[|;&>]|2>)", command["words"])[0], comments=True)
    ranks = 2 if command["launcher"] else 1
    with mock.patch.dict(os.environ, [word.split("=", 1) for word in command["variables"].split()]):
        if program == "sbatch":
            for launched in _submitted(arguments):
                assert run_command(launched, only_parse), launched
        elif program.startswith("jobs/"):
            _run_job(ROOT / program, arguments, ranks, only_parse)
        elif program.endswith(".py"):
            if not Path(program).exists():
                return False
            runpy.run_path(program, run_name="__main__")
        else:
            _run_pymoist(arguments, ranks, only_parse)
    return True


def _run_pymoist(arguments, ranks, only_parse):
    try:
        options = parse(arguments)
    except SystemExit as stop:  # --help or --version
        assert stop.code == 0
        return
    if only_parse:
        return
    if options.command == "run" and not (options.restart or options.out):  # a page may run one case several ways
        arguments = ["run", "--overwrite", *arguments[1:]]
    world = startup.start_mpi().COMM_WORLD
    if options.petsc_options or ranks > world.size:  # PETSc reads some options only as it starts or ends
        done = launch_python(Path(__file__), ranks, timeout=300, args=arguments)
        assert done.returncode == 0, f"status {done.returncode}\n{done.stderr}"
        assert "Option left" not in done.stdout, f"PETSc never read an option\n{done.stdout}"
    elif options.command in ("run", "bench") or world.rank == 0:
        assert (status := main(arguments)) == 0, f"status {status}"


def _run_job(script, arguments, ranks, only_parse):
    own = arguments[: arguments.index("--")] if "--" in arguments else arguments
    if not (only_parse or script.name in NEEDS):
        done = launch_python(script, ranks, timeout=300, args=[*own, *SMALL_JOBS[script.name], *arguments[len(own) :]])
        assert done.returncode == 0, done.stderr
        return
    real = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser, _=None):
        raise Parsed(real(parser, own))

    stopping = mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop)
    with stopping, mock.patch.object(sys, "path", [str(script.parent), *sys.path]), suppress(Parsed):
        runpy.run_path(str(script), run_name="__main__")


def _submitted(arguments):
    """The commands that a template starts: one for each index of an array."""
    sbatch = argparse.ArgumentParser("sbatch", allow_abbrev=False)
    for name in ("--ntasks", "--nodes", "--ntasks-per-node", "--time"):
        sbatch.add_argument(name)
    sbatch.add_argument("--exclusive", action="store_true")
    sbatch.add_argument("--array", default="0-0")
    sbatch.add_argument("script", nargs=argparse.REMAINDER)
    options = sbatch.parse_args(arguments)
    first, last = map(int, options.array.split("-"))
    with tempfile.TemporaryDirectory() as venv:
        Path(venv, "bin").mkdir()
        for name in ("pymoist", "python"):
            Path(venv, "bin", name).write_text(f"#!/usr/bin/env bash\nprintf '%q ' {name} \"$@\"\n")
            Path(venv, "bin", name).chmod(0o755)
        job = {"PYMOIST_VENV": venv, "LAUNCHER": "env", "SLURM_NTASKS": ""}
        job["SLURM_JOB_END_TIME"] = str(int(time.time()) + 3600)
        for index in range(first, last + 1):
            done = finish(start(["bash", *options.script], cwd=ROOT, env=job | {"SLURM_ARRAY_TASK_ID": str(index)}))
            assert done.returncode == 0, done.stderr
            yield done.stdout.strip()


if __name__ == "__main__":
    MOST_CELLS = 20_000  # wide enough for multigrid to have levels, and so to read their options
    given = parse(sys.argv[1:]).petsc_options
    startup.start_petsc([*given, "-options_left"])
    with small_runs(), mock.patch.object(startup, "READ_AT_EXIT", given):  # or a run would remove them as it ends
        sys.exit(main(sys.argv[1:]))
