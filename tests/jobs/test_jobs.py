"""The scaling study, the peer benchmark and the SLURM templates, with stand-ins for CM1 and for SLURM's commands."""

import csv
import json
import math
import os
import shutil
import sys
import time
from argparse import Namespace
from pathlib import Path

import pytest

from launch import finish, launch, launch_python, start
from pymoist.cli.main import parse
from pymoist.inputs.resolve import resolve

JOBS = Path(__file__).parents[2] / "jobs"
TINY = ["dry_bubble", "--cells", "6,4", "--no-picture"]


def executable(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def importable_jobs(monkeypatch):
    monkeypatch.syspath_prepend(JOBS)


def test_a_weak_study_gives_every_rank_the_same_cells(importable_jobs):
    from scaling import widened

    assert widened((24, 30), 4, "sphere") == (48, 30)
    assert [widened((8, 8, 5), ranks) for ranks in (1, 4, 6, 7)] == [(8, 8, 5), (16, 16, 5), (24, 16, 5), (56, 8, 5)]
    assert widened((8, 5), 3) == (24, 5)


@pytest.mark.parametrize(
    ("ranks", "solver", "held"),
    [
        ((1, 2, 4), "auto", "auto"),
        ((1, 11), "auto", "fieldsplit"),
        ((1, 1024), "auto", "fieldsplit"),
        ((7,), *["patch"] * 2),
    ],
)
def test_a_study_holds_one_solver(ranks, solver, held, importable_jobs):
    """Eleven ranks form no grid on these columns, and 1024 are too many to transpose."""
    from scaling import one_solver

    assert one_solver(Namespace(study="strong", mesh="flat", cells=(64, 64, 8), ranks=ranks, solver=solver)) == held


@pytest.mark.long
def test_a_study_passes_on_petscs_options_and_keeps_each_log(tmp_path):
    """Three ranks form no grid on 2 x 2 columns, so one rank may not take the transform either."""
    options = ["strong", "--ranks", "1,3", "--cells", "2,2,4", "--steps", "1", "--repeats", "1", "--out", tmp_path]
    result = launch_python(JOBS / "scaling.py", args=[*options, "--", "-ksp_rtol", "1e-9", "-log_view"], timeout=120)
    assert result.returncode == 0, result.stderr
    rows = list(csv.DictReader((tmp_path / "strong.csv").read_text().splitlines()))
    assert [row["solver"] for row in rows] == ["fieldsplit"] * 2
    assert all("-ksp_rtol 1e-9" in row["petsc_options"] and float(row["iterations_per_solve"]) > 5 for row in rows)
    assert "Event Stage" in (tmp_path / "strong_3.log").read_text()


@pytest.mark.long
def test_scaling_writes_a_table_and_a_plot(tmp_path):
    options = ["weak", "--ranks", "1,2", "--cells", "4,4", "--steps", "1", "--repeats", "1", "--out", tmp_path]
    result = launch_python(JOBS / "scaling.py", args=[*options, "--fast", "--set", "arithmetic=double"], timeout=120)
    assert result.returncode == 0, result.stderr
    assert "transport=finite_volume, arithmetic=double" in (tmp_path / "weak_2.log").read_text()
    one, two = csv.DictReader((tmp_path / "weak.csv").read_text().splitlines())
    assert (one["cells"], two["cells"]) == ("4x4", "8x4")
    assert float(two["efficiency"]) == pytest.approx(float(one["seconds_per_step"]) / float(two["seconds_per_step"]))
    assert (tmp_path / "weak.png").read_bytes().startswith(b"\x89PNG")


def test_the_peer_gets_the_same_grid_and_step(tmp_path, importable_jobs):
    from peer_benchmark import MOIST_BUBBLE

    names = [*MOIST_BUBBLE, "nx", "ny", "nz", "dx", "dy", "dz", "dtl", "timax", "tapfrq", "statfrq", "dx_inner"]
    (tmp_path / "namelist.input").write_text("".join(f" {name} = -7,\n" for name in names))
    peer = executable(tmp_path / "peer", f"cp namelist.input '{tmp_path}/seen'; echo ' Total time:  0.0012'")
    options = [peer, "--cells", "20,10", "--steps", "2", "--repeats", "1"]
    result = launch_python(JOBS / "peer_benchmark.py", args=options, timeout=120)
    assert result.returncode == 0, result.stderr
    lines = (tmp_path / "seen").read_text().replace(",", "").splitlines()
    seen = {name: float(value) for name, _, value in map(str.split, lines)}
    assert [seen[name] for name in ("nx", "ny", "nz", "dx", "dz", "dtl", "timax")] == [20, 1, 10, 1e3, 1e3, 10, 20]
    assert seen["dx_inner"] == -7
    theirs, ours, ratio = map(float, result.stdout.splitlines()[-1].split("|")[4:7])
    assert theirs == 3 and math.isclose(ratio, ours / theirs, rel_tol=0.02)


def test_whole_runs_are_timed_beside_the_peers(tmp_path):
    folder = tmp_path / "config_files/nh_mountain_waves"
    folder.mkdir(parents=True)
    names = ["output_interp", "timax", "tapfrq", "statfrq", "rstfrq", "dtl", "adapt_dt", "dodomaindiag"]
    (folder / "namelist.input").write_text("".join(f" {name} = -7,\n" for name in names))
    says = "echo '   4   8.0 sec'; echo ' WMAX  : 2.5'; echo ' Total time: 1'"
    peer = executable(tmp_path / "peer", f"grep adapt_dt namelist.input >> '{tmp_path}/seen'; {says}")
    options = [peer, "--case", "mountain", "--end", "8", "--repeats", "1"]
    result = launch_python(JOBS / "time_to_solution.py", args=options, timeout=120)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "seen").read_text().replace(",", "").split()[2::3] == ["0", "1"]
    theirs, ours = ([float(cell) for cell in row.split("|")[3:7]] for row in result.stdout.splitlines()[-4:-2])
    assert theirs[1:] == [1, 4, 2.5]
    assert ours[1] == pytest.approx(ours[0] / theirs[0], rel=0.02) and ours[2] == 4 and 1 < ours[3] < 5


def test_a_peer_that_gives_up_is_reported(tmp_path, importable_jobs):
    from peer_benchmark import BenchmarkError, edit_namelist, execute

    with pytest.raises(BenchmarkError, match="sets nx 0 times"):
        edit_namelist(" ny = 3,", {"nx": 4})
    with pytest.raises(BenchmarkError, match="out of memory"):
        execute([str(executable(tmp_path / "peer", "echo out of memory; exit 1"))], str(tmp_path))


def submit(folder, template, arguments, **variables):
    """Run a template as SLURM would, on one task. Calls of scontrol go to the file `requeued`."""
    commands = folder / "commands"
    commands.mkdir(exist_ok=True)
    answers = 'case "$*" in *%e) echo $(($(date +%s) + 3600));; *) echo $STATE;; esac'
    executable(commands / "squeue", f'echo "$@" >> asked; [ -z "$DOWN" ] || exit 1; {answers}')
    executable(commands / "scontrol", 'echo "$@" >> requeued')
    executable(commands / "srun", 'echo "$SLURM_KILL_BAD_EXIT $*" > launched; ${DRY:-} "$@" || exit ${BAD:-$?}')
    job = {"SLURM_JOB_ID": "17", "SLURM_NTASKS": "1", "STATE": "RUNNING", "LAUNCHER": "srun"}
    job |= {"PATH": f"{commands}:{os.environ['PATH']}", "PYMOIST_VENV": sys.prefix}
    job |= {"PYMOIST_SITE": str(JOBS / "slurm/site.sh"), "SQUEUE_PAUSES": "0"}
    return finish(start(["bash", JOBS / "slurm" / template, *arguments], cwd=folder, env=job | variables))


@pytest.mark.long
def test_a_job_is_requeued_only_while_it_is_unfinished_and_wanted(tmp_path):
    arguments = [*TINY, "--end", "4", "--out", "run"]
    no_time = [*arguments, "--max-walltime", "0.001s"]
    assert submit(tmp_path, "resubmit.sbatch", no_time, STATE="COMPLETING").returncode == 75
    assert not (tmp_path / "requeued").exists()
    assert submit(tmp_path, "resubmit.sbatch", no_time).returncode == 0
    assert submit(tmp_path, "resubmit.sbatch", arguments).returncode == 0
    assert submit(tmp_path, "resubmit.sbatch", ["no_such_case"]).returncode == 2
    assert (tmp_path / "requeued").read_text() == "requeue 17\n"
    assert json.loads((tmp_path / "run/summary.json").read_text())["steps"] == 4


def test_a_sweep_runs_the_value_of_its_index(tmp_path):
    arguments = ["sweep", "amplitude", "1,2.5", *TINY, "--end", "1"]
    assert submit(tmp_path, "sweep.sbatch", arguments, SLURM_ARRAY_TASK_ID="1").returncode == 0
    assert "amplitude = 2.5" in (tmp_path / "sweep/amplitude=2.5/case.toml").read_text()
    assert "use --array 0-1" in submit(tmp_path, "sweep.sbatch", arguments, SLURM_ARRAY_TASK_ID="2").stderr


@pytest.mark.parametrize("values, cells", [("4,4 6,5", "6,5"), ("4,4;6,5", "6,5"), ("4x4,6x5", "6x5")])
def test_a_sweep_takes_cells(tmp_path, values, cells):
    arguments = ["sweep", "cells", values, "dry_bubble", "--end", "1", "--no-picture"]
    assert submit(tmp_path, "sweep.sbatch", arguments, SLURM_ARRAY_TASK_ID="1").returncode == 0
    assert json.loads((tmp_path / f"sweep/cells={cells}/summary.json").read_text())["cells"] == [6, 5]


def test_a_stop_that_srun_reports_as_a_signal_is_requeued_but_not_a_later_failure(tmp_path):
    arguments = [*TINY, "--end", "4", "--out", "run", "--max-walltime", "0.001s"]
    assert submit(tmp_path, "resubmit.sbatch", arguments, BAD="143").returncode == 0
    assert submit(tmp_path, "resubmit.sbatch", arguments, BAD="143", DRY="false").returncode == 143
    assert (tmp_path / "requeued").read_text() == "requeue 17\n"


@pytest.mark.parametrize("finished", [False, True])
def test_a_launcher_that_reports_success_does_not_end_an_unfinished_chain(tmp_path, finished):
    (tmp_path / "summary.json").write_text(json.dumps({"finished": finished}))
    assert submit(tmp_path, "resubmit.sbatch", [*TINY, "--out", "."], DRY="true").returncode == 0
    assert (tmp_path / "requeued").exists() != finished


def test_a_job_takes_its_ranks_and_its_end_from_slurm(tmp_path):
    assert not any("#SBATCH --ntasks" in path.read_text() for path in JOBS.glob("slurm/*.sbatch"))
    submit(tmp_path, "run.sbatch", TINY, DRY="true", SLURM_ARRAY_JOB_ID="17", SLURM_ARRAY_TASK_ID="3")
    assert (tmp_path / "launched").read_text().startswith("1 pymoist run --max-walltime 00:5")
    assert "--jobs 17_3 " in (tmp_path / "asked").read_text()
    failed = submit(tmp_path, "run.sbatch", TINY, DRY="true", DOWN="1")
    assert failed.returncode == 1 and "squeue does not say" in failed.stderr
    submit(tmp_path, "run.sbatch", TINY, DRY="true", DOWN="1", SLURM_JOB_END_TIME=str(int(time.time()) + 9000))
    assert "--max-walltime 02:2" in (tmp_path / "launched").read_text()


@pytest.mark.parametrize(
    ("template", "arguments", "variables", "cause"),
    [
        *(
            (name, TINY, {"PYMOIST_SITE": ""}, "export PYMOIST_SITE")
            for name in ("run", "resubmit", "sweep", "scaling")
        ),
        ("run", TINY, {"MARGIN": "3min"}, "whole number of seconds"),
        ("run", TINY, {"SLURM_JOB_ID": ""}, "no SLURM job"),
        ("resubmit", [*TINY, "--overwrite"], {}, "takes no --overwrite"),
        ("sweep", ["sweep", "dt", "1,2", *TINY, "--out=one"], {"SLURM_ARRAY_TASK_ID": "0"}, "takes no --out:"),
    ],
)
def test_a_slip_in_a_submission_is_named_and_launches_nothing(tmp_path, template, arguments, variables, cause):
    done = submit(tmp_path, f"{template}.sbatch", arguments, DRY="true", **variables)
    assert done.returncode and cause in done.stderr and not (tmp_path / "launched").exists()


@pytest.mark.parametrize("count", ["2", "3"])
def test_a_sweep_says_if_its_array_leaves_out_values(tmp_path, count):
    array = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": count}
    done = submit(tmp_path, "sweep.sbatch", ["sweep", "dt", "1,2,4", *TINY, "--output-every", "4"], DRY="true", **array)
    assert done.returncode == 0 and ("--array 0-2 runs them all" in done.stderr) == (count == "2")


def test_a_job_from_another_folder_finds_the_clones_environment_and_scripts(tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(JOBS / "slurm", clone / "jobs/slurm")
    (clone / "jobs/scaling.py").touch()
    (clone / ".venv/bin").mkdir(parents=True)
    executable(clone / ".venv/bin/python", 'echo "$1"')
    done = submit(tmp_path, "scaling.sbatch", [], PYMOIST_SITE="clone/jobs/slurm/site.sh", PYMOIST_VENV="")
    assert done.stdout == "clone/jobs/scaling.py\n"


def test_every_run_of_the_paper_is_a_valid_command_and_every_picture_has_its_runs(importable_jobs):
    import paper
    from paper_pictures import PICTURES

    for words in paper.RUNS.values():
        args = parse(["run", *words.split()])
        assert resolve(args.case, args.degree, args.cells, args.dt, args.end, args.output_every).end > 0
    assert {panel.run for rows in PICTURES.values() for row in rows for panel in row} <= set(paper.RUNS)


def test_the_paper_job_runs_draws_and_does_not_repeat_itself(importable_jobs, tmp_path, monkeypatch, capsys):
    import paper

    monkeypatch.setitem(paper.RUNS, "moist_bubble_k0", "moist_bubble --cells 12,6 --end 2")
    monkeypatch.setattr(paper.subprocess, "run", lambda words, check: launch(words[1:]))
    monkeypatch.setattr(sys, "argv", ["paper.py", "moist_bubble_k0", "--out", str(tmp_path)])
    assert paper.main() == 0
    printed = capsys.readouterr().out
    assert (tmp_path / "pictures/moist_bubble.png").stat().st_size > 5000 and "12 x 6" in printed
    warmest = json.loads((tmp_path / "moist_bubble_k0/summary.json").read_text())["extrema"]["theta_e"][1]
    assert f"theta_e up to {warmest:.2f} K at a node" in printed
    written = (tmp_path / "moist_bubble_k0/summary.json").stat().st_mtime_ns
    assert paper.main() == 0 and (tmp_path / "moist_bubble_k0/summary.json").stat().st_mtime_ns == written


def test_no_label_of_the_papers_square_panels_is_cut_off(importable_jobs, tmp_path):
    from paper_pictures import PICTURES, draw
    from PIL import Image

    out = tmp_path / "thermal_3d_k0"
    launch(["run", "moist_bubble_3d", "--cells", "8,8,8", "--end", "1", "--out", str(out)])
    (tmp_path / "thermal_3d_k1").symlink_to(out)  # the layout does not depend on the degree
    with Image.open(draw(tmp_path, PICTURES["thermal_3d"], tmp_path / "thermal.png")) as picture:
        grey = picture.convert("L")
    sides = [grey.crop((x, 0, x + 1, grey.height)) for x in (0, grey.width - 1)]
    assert all(side.getextrema()[0] > 240 for side in sides)


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["--delays", "soon"], "DELAY_MS"), (["--solvers", "auto,fast"], "no solver 'fast'")]
)
def test_two_hosts_are_not_made_for_bad_options(arguments, cause):
    result = launch_python(JOBS / "two_hosts.py", args=arguments)
    assert result.returncode == 2 and cause in result.stderr
