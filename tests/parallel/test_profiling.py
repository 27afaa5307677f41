"""PETSc's -log_view: events for the phases, with their flops and messages, in stages. PETSc writes it as it exits."""

import csv
import json
import re
from collections import defaultdict
from pathlib import Path

import pytest
from mpi4py import MPI

import pymoist as pm
from launch import launch, launch_python
from pymoist.errors import InputError
from pymoist.parallel.profiling import log_request
from pymoist.timing import PHASES, timers

CSV = "-log_view :log.csv:ascii_csv"
BUBBLE = ["run", "moist_bubble", "--cells", "8,4", "--dt", "2", "--end", "4", "--no-picture", "--out", "run"]
START = """
import json, pymoist as pm
from dataclasses import replace
from mpi4py import MPI
from pymoist.cases import CASES
from pymoist.timing import timers
world, bubble = MPI.COMM_WORLD, replace(CASES["moist_bubble"](cells=(8, 4)), dt=2.0, end=4.0)
"""


def logged(folder, column):
    """For each stage and event, a column's value on each rank."""
    values = defaultdict(dict)
    for row in csv.DictReader((folder / "log.csv").read_text().splitlines()):
        values[row["Stage Name"], row["Event Name"]][int(row["Rank"])] = float(row[column])
    return {key: [ranks[rank] for rank in sorted(ranks)] for key, ranks in values.items()}


def run_script(folder, text, ranks=1):
    result = launch_python(START + text, ranks, cwd=folder)
    assert result.returncode == 0, result.stderr
    return result


def test_every_phase_has_an_event():
    sources = [path.read_text() for path in Path(pm.__file__).parent.rglob("*.py")]
    assert {name for text in sources for name in re.findall(r'\btimed\("([^"]+)"\)', text)} == set(PHASES)


def test_a_run_has_three_stages_and_its_phases_flops(tmp_path):
    result = launch([*BUBBLE, "--", *CSV.split()], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    counts, flops = logged(tmp_path, "Count"), logged(tmp_path, "FLOP")
    assert counts["Stepping", "physics"] == [2] and counts["Output", "checkpoint"] == [1]
    assert counts["Set-up", "physics"] == counts["Stepping", "checkpoint"] == counts["Main Stage", "transport"] == [0]
    for phase in json.loads((tmp_path / "run/summary.json").read_text())["phase_seconds"]:
        assert counts["Stepping", phase] + counts["Output", phase] != [0, 0], phase
    outermost = [flops["Stepping", name][0] for name in ("bookkeeping", "transport", "implicit solve", "physics")]
    assert min(outermost) > 0 and 0.8 < sum(outermost) / flops["Stepping", "summary"][0] < 1  # and the explicit forcing


def test_a_late_log_of_a_model_counts_each_flop_and_message_once(tmp_path):
    """The transform's transposes and line solves send messages without PETSc, and VecAXPY counts its own flops."""
    script = f"""
model = pm.Model(bubble)
model.step()  # which also sets up the halos' messages
pm.Model(bubble, petsc_options={CSV!r})
timers.reset()
model.step(), model.step()
found = world.gather([sum(timers.flops.values()), timers.flops["physics"], dict(timers.counts)])
world.rank or print(json.dumps(found))
"""
    flops, physics, counts = zip(*json.loads(run_script(tmp_path, script, ranks=2).stdout), strict=True)
    assert logged(tmp_path, "FLOP")["Stepping", "summary"] == pytest.approx(flops, rel=1e-5)
    assert logged(tmp_path, "FLOP")["Stepping", "physics"] == pytest.approx(physics, rel=1e-5)
    assert logged(tmp_path, "Num Reductions")["Stepping", "reductions"] == [each["reductions"] for each in counts]
    for column, kind in ("Num Messages", "messages"), ("Message Length", "bytes"):
        halos, transposes = (
            sum(logged(tmp_path, column)["Stepping", each]) for each in ("halo exchange", "transposes")
        )
        assert min(halos, transposes) > 0  # both ends count a message
        assert (halos + transposes) / 2 == pytest.approx(sum(each[kind] for each in counts), rel=1e-5)


@pytest.mark.parametrize("degree", [0, 1])
def test_falling_rain_counts_its_flops(degree):
    def flops(rain):
        mesh, air = pm.Mesh.slice(4e3, 4e3, (4, 5)), pm.SaturatedAir(theta_e=320.0, total_water=0.02)
        model = pm.Model(
            pm.Experiment(mesh=mesh, degree=degree, dt=1.0, end=1.0, atmosphere=air, physics=[pm.Sedimentation()])
        )
        model["r_r"] = rain
        timers.reset()
        model.step()
        return timers.flops["physics"]

    nodes = 4 * (degree + 1) * (5 * (degree + 1) + 1)
    assert flops(1e-3) - flops(0.0) > 50 * nodes  # an exp and a log at each


@pytest.mark.long
@pytest.mark.parametrize("form", ["ascii_flamegraph", "ascii_xml"])
def test_a_second_run_can_start_a_nested_log(form, tmp_path):
    script = f"""
pm.run(bubble, out="first", picture=False)
pm.run(bubble, out="second", picture=False, petsc_options="-log_view :log:{form} -log_threshold 0")
pm.Model(bubble, petsc_options="-log_view :log:{form}").step()
try:
    pm.Model(bubble, petsc_options="-log_view")
except pm.InputError as error:
    print(error)
"""
    assert "cannot change to or from a nested format" in run_script(tmp_path, script, ranks=2).stdout
    text = (tmp_path / "log").read_text()
    assert re.search("implicit solve;.*;transforms;transposes", text) or "<name>implicit solve</name>" in text


@pytest.mark.long
def test_ranks_may_enter_different_phases_and_stages(tmp_path):
    script = f"""
from pymoist.parallel.startup import start_petsc
start_petsc({CSV.split()})
if world.rank == 0:
    pm.Model(bubble, MPI.COMM_SELF).to_xarray()
if world.rank == 1:
    pm.Model(replace(bubble, scheme=pm.Scheme(solver="multigrid")), MPI.COMM_SELF).step()
if world.rank == 2:
    pm.run(bubble, out="run", comm=MPI.COMM_SELF, picture=False)
"""
    run_script(tmp_path, script, ranks=4)
    counts = logged(tmp_path, "Count")
    assert counts["Stepping", "physics"] == [0, 1, 2, 0] and counts["Output", "checkpoint"] == [0, 0, 1, 0]
    assert [count > 0 for count in counts["Stepping", "trace solve"]] == [False, True, False, False]
    assert [count > 0 for count in counts["Stepping", "transforms"]] == [False, False, True, False]


@pytest.mark.long
def test_a_late_log_on_some_of_the_ranks_is_refused(tmp_path):
    script = """
pm.Model(bubble)
try:
    world.rank or pm.Model(bubble, MPI.COMM_SELF, petsc_options="-log_view")
except pm.InputError as error:
    print(error)
"""
    assert "give -log_view to the first run" in run_script(tmp_path, script, ranks=2).stdout


@pytest.mark.long
@pytest.mark.parametrize("form", ["default", "ascii_flamegraph"])
def test_a_run_that_fails_leaves_its_log_and_its_own_message(form, tmp_path):
    result = launch([*BUBBLE, "--dt", "4000", "--end", "1d", "--", "-log_view", f":log:{form}"], cwd=tmp_path)
    assert result.returncode == 1 and "if the step is too long" in result.stderr.splitlines()[-1], result.stderr
    assert "implicit solve" in (tmp_path / "log").read_text()


@pytest.mark.long
def test_the_benchmark_logs_its_timed_steps(tmp_path):
    result = launch(["bench", "--degree", "1", "--cells", "4,4", "--steps", "3", "--", *CSV.split()], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert logged(tmp_path, "Count")["Stepping", "physics"] == [3]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("log.txt", "with the first colon"),
        (":log.txt:flamegraph", "no format 'flamegraph'; choose from .*ascii_flamegraph"),
        (":nowhere/log.txt", "existing folder"),
    ],
)
def test_a_log_that_could_not_be_written_is_refused_at_the_start(value, cause):
    with pytest.raises(InputError, match=cause):
        log_request(["-log_view", value], MPI.COMM_SELF)
    assert log_request(["-log_view", "-ksp_view"], MPI.COMM_SELF) == ""
