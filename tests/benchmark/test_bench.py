"""`pymoist bench` counts correctly and accounts for the whole step. Nothing here depends on the machine's speed."""

import json

import numpy as np
import pytest

from launch import launch
from pymoist.benchmark.machine import Machine
from pymoist.benchmark.network import Network
from pymoist.benchmark.step import Cost, Phase, workload
from pymoist.benchmark.table import cost_lines
from pymoist.cli.main import main
from pymoist.kernels import machine
from pymoist.timing import Timers


def test_the_probes_do_the_work_that_they_claim():
    x, y = np.arange(64.0), np.ones(64)
    machine.stream(y, x, 0.5)
    np.testing.assert_array_equal(y, 1 + 0.5 * x)
    assert machine.multiply_add(1000, 1.0, 2.0) == sum(start + 2000 for start in range(machine.CHAINS))


@pytest.mark.parametrize(("degree", "cells"), [(0, (200, 100)), (0, (300, 100, 100)), (1, (50, 50, 50))])
def test_the_workload_has_square_cells_and_the_step_of_the_paper(degree, cells):
    experiment = workload(degree, cells, "auto")
    assert np.divide(experiment.mesh.lengths, cells) == pytest.approx(100 * (degree + 1))
    assert experiment.dt == pytest.approx(1.0)


def test_a_bound_is_the_slower_of_arithmetic_and_memory():
    phases = {"dense": Phase(1.0, flops=5e9, bytes=1e8), "copy": Phase(2.0, 1e9, 5e8), "library": Phase(1.0, 0, 0)}
    sent = {"messages": 4, "bytes": 2000, "reductions": 1}
    cost = Cost(0, (1000, 2000), 2, "direct", 3, 4.0, 1.0, phases, sent, 100.0)
    rows = [line.split() for line in cost_lines(cost, Machine(bandwidth=1e9, peak=1e10))]
    assert ["dense", "1.000", "25%", "0.500", "0.100", "50%"] in rows
    assert ["copy", "2.000", "50%", "0.100", "0.500", "25%"] in rows
    assert ["library", "1.000", "25%"] in rows


def test_a_round_costs_one_latency_however_many_messages_it_has():
    timers = Timers()
    for messages, size in [(8, 3000), (0, 0), (2, 1000)]:
        timers.sent(messages, size)
    timers.counts["reductions"] += 5
    network = Network(latency=0.01, bandwidth=1e3)
    assert network.seconds(timers.counts, ranks=2) == pytest.approx(0.02 + 4 + 0.05)
    assert network.seconds(timers.counts, ranks=1000) == pytest.approx(0.02 + 4 + 0.5)


@pytest.mark.parametrize(("ranks", "cells"), [(1, "8,4"), (2, "6,4,4")])
def test_bench_reports_both_degrees(tmp_path, ranks, cells):
    result = launch(["bench", "--cells", cells, "--steps", "1", "--json", "bench.json"], ranks, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("whole step") == 2
    runs = json.loads((tmp_path / "bench.json").read_text())["runs"]
    assert [(run["degree"], run["ranks"]) for run in runs] == [(0, ranks), (1, ranks)]
    flops = [sum(phase["flops"] for phase in run["phases"].values()) for run in runs]
    assert 0 < flops[0] < flops[1]
    for run in runs:
        assert (run["per_step"]["messages"] > 0) == (run["per_step"]["bytes"] > 0) == (ranks > 1)
        assert (run["per_step"]["rounds"] > 0) == (run["network"] is not None) == (ranks > 1)
    assert result.stdout.count("at a latency of") == 2 * (ranks > 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--steps", "0"], "--steps"),
        (["--cells", "8"], "--cells"),
        (["--degree", "2"], "--degree"),
        (["--solver", "multigird"], "did you mean 'multigrid'"),
        (["--json", "no/such/folder/bench.json"], "--json"),
        (["--cells", "10000,10000,1000"], "GB of memory"),
    ],
)
def test_bad_options_are_refused(arguments, cause, capsys):
    assert main(["bench", *arguments]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mesh", "count", "text"), [("sphere", 6 * 16 * 8, "6 x 4 x 4 x 8"), ("terrain", 32, "a hill")]
)
def test_bench_times_curved_meshes(tmp_path, mesh, count, text, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymoist.benchmark.machine.NODE_ENTRIES", 0)
    arguments = ["bench", "--mesh", mesh, "--cells", "4,8", "--degree", "0", "--steps", "1", "--json", "bench.json"]
    assert main(arguments) == 0 and text in capsys.readouterr().out
    (run,) = json.loads((tmp_path / "bench.json").read_text())["runs"]
    assert (run["mesh"], run["cell_count"], run["solver"]) == (mesh, count, "fieldsplit")
