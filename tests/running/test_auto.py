"""dt = "auto": steps that follow the wind, land on output times, and restart as if unbroken."""

from dataclasses import replace

import numpy as np
import pytest
from runs import assert_close_fields, assert_same_output, hilly, planet, read, run, series, storm

import pymoist as pm
from pymoist.cli.main import main
from pymoist.errors import RunError
from pymoist.model import controller


def thermal(degree=0, **changes):
    """It starts at rest and becomes fast."""
    mesh, bubble = pm.Mesh.slice(8e3, 8e3, (20 >> degree, 20 >> degree), open=True), pm.Bubble(8.0, (4e3, 2e3), 1.6e3)
    parts = {"mesh": mesh, "perturbations": [pm.ThetaPerturbation(bubble)], "end": 300.0, "output_every": 100.0}
    return storm(degree, **{"dt": "auto", **parts, **changes})


@pytest.mark.parametrize("degree", [0, 1])
def test_the_step_follows_the_wind_and_lands_on_every_time(tmp_path, degree):
    times = []
    chosen = thermal(degree, profiles_every=75.0, callbacks=[pm.Callback(lambda now: times.append(now.time), 130.0)])
    result, fixed = run(chosen, tmp_path / "auto"), run(thermal(degree, dt=2.0), tmp_path / "fixed")
    found, rows = read(result.folder), series(result.folder)
    assert found["time"].tolist() == [0, 100, 200, 300] and times == [0, 130, 260]
    assert read(result.folder, "profiles.nc")["time"].tolist() == [0, 75, 150, 225, 300]
    assert result.summary["steps"] < 60 and rows["dt"][-1] < rows["dt"].max()
    assert 0.3 < result.summary["largest_courant"] < controller.MOST_COURANT
    assert_close_fields({"w": found["w"]}, {"w": read(fixed.folder)["w"]}, 0.08)


@pytest.mark.parametrize(("stop", "every"), [(100.0, 100.0), (137.0, 100.0), (137.0, None)])
@pytest.mark.long
def test_a_restart_matches_an_unbroken_run_wherever_the_first_job_ended(tmp_path, stop, every):
    experiment = thermal(output_every=every, end=200.0)
    whole = run(experiment, tmp_path / "whole")
    first = run(replace(experiment, end=stop), tmp_path / "parts", checkpoint_every=33.0)
    assert first.summary["time"] == stop == read(first.folder)["time"][-1]
    run(experiment, tmp_path / "parts", restart=True)
    assert_same_output(tmp_path / "parts", whole.folder)


def test_an_old_end_at_an_outputs_time_leaves_no_row(tmp_path):
    experiment = thermal(end=100.0, outputs=[pm.Output("often", "w", every=30.0)])
    whole = run(experiment, tmp_path / "whole")
    assert series(run(replace(experiment, end=60.0), tmp_path / "parts").folder)["time"][-1] == 60
    run(experiment, tmp_path / "parts", restart=True)
    assert 60 not in series(whole.folder)["time"]
    assert_same_output(tmp_path / "parts", whole.folder)


@pytest.mark.parametrize("make", [hilly, planet])
def test_it_keeps_a_steady_wind_just_under_the_limit_on_curved_meshes(tmp_path, make):
    experiment = make(dt="auto", end=8e3 if make is planet else 300.0, output_every=None)
    air = replace(experiment.atmosphere, u=40.0) if make is hilly else experiment.atmosphere
    summary = run(replace(experiment, atmosphere=air), tmp_path).summary
    assert summary["finished"] and summary["largest_courant"] < 0.8 and 3 < summary["steps"] < 80


def test_the_command_line_takes_it_and_its_case_file_repeats_it(tmp_path, capsys):
    words = ["dry_bubble", "--cells", "10,5", "--dt", "auto", "--end", "200", "--no-picture"]
    assert main(["run", *words, "--out", str(tmp_path / "a")]) == 0
    assert main(["run", str(tmp_path / "a" / "case.toml"), "--no-picture", "--out", str(tmp_path / "b")]) == 0
    assert "s on average" in capsys.readouterr().out
    np.testing.assert_array_equal(read(tmp_path / "a")["w"], read(tmp_path / "b")["w"])


def test_a_step_in_which_the_wind_outgrows_the_sweeps_is_taken_again(monkeypatch):
    spot = pm.Bubble(3.0, (4e3, 1e3), (800.0, 400.0))
    fire = pm.Process("fire", lambda x, z, time: {"theta_d": spot(x, z) * (100 < time < 150)})
    parts = {"atmosphere": pm.DryAir(theta=300.0), "physics": [fire], "scheme": pm.Scheme.fast()}
    experiment = pm.Experiment(mesh=pm.Mesh.slice(8e3, 4e3, (20, 40)), dt="auto", end=240.0, **parts)
    model = pm.Model(experiment)
    model.advance(240.0)
    assert 5 < model["w"].max() < 80
    monkeypatch.setattr(controller, "RETRIES", 0)
    with pytest.raises(RunError, match="empties a cell"):
        pm.Model(experiment).advance(240.0)


@pytest.mark.parametrize("spacing, longest", [(1.0, 120 / 340), (12.5, 3.57), (200.0, 40 * 200 / 340)])
def test_calm_neutral_air_on_a_fine_grid_is_not_held_to_the_pace_of_sound(spacing, longest):
    mesh = pm.Mesh.slice(8 * spacing, 8 * spacing, (8, 8))
    calm = {"atmosphere": pm.DryAir(theta=300.0), "scheme": pm.Scheme.fast()}
    model = pm.Model(pm.Experiment(mesh=mesh, dt="auto", end=1e3, **calm))
    for _ in range(6):
        model.step()
    assert 0.7 * longest < model.dt <= longest
