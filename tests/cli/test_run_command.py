"""`pymoist run` as a process: exit statuses, signals, kills, and the failure of one rank."""

import json
import random
import signal
import time

import h5py
import pytest
from runs import assert_same_output, read

from launch import PYMOIST, finish, launch, launch_python, start
from pymoist.cli.main import main

pytestmark = pytest.mark.real_files
BUBBLE = ["run", "moist_bubble", "--cells", "12,8", "--no-picture"]
CASE = """
import os, signal
import pymoist as pm

def trouble(snapshot):
    if snapshot.step == 2 and snapshot.rank in {ranks}:
        {action}

experiment = pm.Experiment(
    mesh=pm.Mesh.slice(6e3, 3e3, (6, 4)), dt=1, end=5, atmosphere=pm.DryAir(theta=300),
    callbacks=[pm.Callback(trouble, every=1)],
)
if __name__ == "__main__":
    pm.run(experiment, "out", picture=False)
"""


def write_case(folder, ranks, action):
    (folder / "mine.py").write_text(CASE.format(ranks=ranks, action=action))
    return folder / "mine.py"


def errors(stderr):
    return [line for line in stderr.splitlines() if line.startswith("pymoist")]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([], "required: COMMAND"),
        (["rnu"], "did you mean 'run'"),
        ([*BUBBLE, "--overwrit"], "did you mean '--overwrite'"),
        ([*BUBBLE, "-ksp_view"], "PETSc's options go after '--'"),
        ([*BUBBLE, "--overwrite", "--restart"], "contradict"),
        ([*BUBBLE, "--checkpoint-every", "0"], "checkpoint_every must be a positive"),
        ([*BUBBLE, "--variables", "w,r_r"], "no variable 'r_r'"),
        ([*BUBBLE, "--out", __file__], "it is a file"),
    ],
)
def test_refusals_are_one_line_with_status_2(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pymoist: error: ") and message in line
    assert list(tmp_path.iterdir()) == []


def test_the_saved_case_file_repeats_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = ["--dt", "0.1", "--output-every", "0.3", "--end", "0.9", "--set", "amplitude=1", "--variables", "w,T"]
    assert main([*BUBBLE, *options, "--precision", "single"]) == 0
    assert main(["run", "runs/moist_bubble/case.toml", "--out", "again", "--no-picture"]) == 0
    assert read(tmp_path / "again")["time"].tolist() == [0, 0.3, 0.6, 0.9]
    assert_same_output(tmp_path / "again", tmp_path / "runs/moist_bubble")
    assert main([*BUBBLE, *options, "--precision", "single", "--set", "amplitude=2", "--restart"]) == 2


def test_imports_are_lazy_and_petsc_takes_its_options(tmp_path):
    script = f"""
import contextlib, sys
from pymoist.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--version"])
assert main(["cases"]) == 0
assert not {{"mpi4py.MPI", "petsc4py.PETSc"}} & sys.modules.keys()
assert main({[*BUBBLE, "--end", "1", "--", "-snes_monitor", "-ksp_view", "-log_view"]}) == 0
assert not {{"matplotlib", "xarray"}} & sys.modules.keys()
"""
    done = launch_python(script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "SNES Function norm" in done.stdout and "KSP Object" in done.stdout and "SNESSolve" in done.stdout


@pytest.mark.long
def test_kills_at_random_moments_change_nothing(tmp_path):
    """With output at every step, most kills fall within a write."""
    options = [*BUBBLE, "--end", "40", "--output-every", "1", "--checkpoint-every", "3", "--out"]
    assert main([*options, str(tmp_path / "whole")]) == 0
    expected, folder, chance = read(tmp_path / "whole"), tmp_path / "killed", random.Random(1)
    for attempt in range(4):
        job = start([*PYMOIST, *options, folder, "--restart"])
        while attempt and not job.stdout.readline().startswith(("step", "Finished")) and job.poll() is None:
            pass
        if not attempt:
            job.stdout.readline()  # the header: there is no checkpoint yet
        time.sleep(chance.uniform(0, 0.05))
        job.kill()
        assert finish(job).returncode in (-signal.SIGKILL, 0)
        if (folder / "fields.nc").exists():
            with h5py.File(folder / "fields.nc") as file:
                assert file["p"][()].tobytes() == expected["p"][: len(file["time"])].tobytes()
    assert main([*options, str(folder), "--restart"]) == 0
    assert_same_output(folder, tmp_path / "whole")


def test_a_signal_on_one_rank_stops_all_with_status_75(tmp_path):
    write_case(tmp_path, [1], "os.kill(os.getpid(), signal.SIGTERM)")
    done = launch(["run", "mine.py", "--out", "out"], ranks=2, cwd=tmp_path)
    assert done.returncode == 75 and done.stdout.count("Stopped by SIGTERM at step 2") == 1
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["finished"], summary["steps"], summary["ranks"]) == (False, 2, 2)


@pytest.mark.long
def test_an_exception_on_some_ranks_ends_all_with_one_message(tmp_path):
    write_case(tmp_path, [1, 2], "raise KeyError('my mistake')")
    done = launch(["run", "mine.py", "--out", "out"], ranks=3, cwd=tmp_path)
    (line,) = errors(done.stderr)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "KeyError: 'my mistake' in" in line and "mine.py, line 7" in line and "step 2" in line


def test_a_script_that_fails_on_one_rank_after_its_run_does_not_hang(tmp_path):
    script = write_case(tmp_path, [], "pass")
    ending = "from mpi4py import MPI\n1 / (1 - MPI.COMM_WORLD.rank)\nMPI.COMM_WORLD.Barrier()\n"
    script.write_text(script.read_text() + ending)
    done = launch_python(script, ranks=2, cwd=tmp_path)
    (line,) = errors(done.stderr)
    assert done.returncode == 1 and "on rank 1: ZeroDivisionError" in line


def test_a_script_that_fails_on_all_ranks_shows_one_traceback(tmp_path):
    done = launch_python(write_case(tmp_path, [0, 1], "raise KeyError('my mistake')"), ranks=2, cwd=tmp_path)
    assert done.returncode == 1 and done.stderr.count("Traceback") == 1 and "my mistake" in done.stderr
    assert f'case = "{tmp_path / "mine.py"}"' in (tmp_path / "out/case.toml").read_text()
