"""Whatever a run would ignore or lose gets a refusal or a notice."""

import json
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest
from released import assert_told, notices
from runs import contents, run, series

import pymoist as pm
from pymoist.cli.main import main
from pymoist.output.settings import fixed_settings, require_same

TABLE = [[z, 300 + z / 300] for z in range(0, 900, 100)]
BUBBLE = pm.Bubble(1.0, centre=(400, 300), radius=300)
BASE = pm.Experiment(
    mesh=pm.Mesh.slice(800, 800, (4, 4)), dt=1, end=2, atmosphere=pm.DryAir(theta=TABLE), variables=["w"]
)


def heated(shape):
    return {"perturbations": [pm.ThetaPerturbation(shape)]}


@pytest.mark.parametrize(
    "then, now, name",
    [
        ({}, {"atmosphere": pm.DryAir(theta=[*TABLE[:-1], [800, 310]])}, "Atmosphere.theta"),
        ({}, {"atmosphere": pm.DryAir(theta=300)}, "Atmosphere.theta"),
        ({}, {"atmosphere": pm.DryAir(theta=TABLE, u=lambda z: z / 100)}, "Atmosphere.u"),
        ({}, {"atmosphere": pm.MoistAir(theta=TABLE, vapour=0.0)}, "Atmosphere"),
        (heated(BUBBLE), heated(replace(BUBBLE, centre=(400, 301))), "perturbation.1.change.centre"),
        (heated(BUBBLE), heated(1.0), "perturbation.1.change"),
        (heated(BUBBLE), {"perturbations": [pm.TemperaturePerturbation(BUBBLE)]}, "perturbation.1"),
        (heated(pm.Noise(1, 2**60)), heated(pm.Noise(1, 2**60 + 1)), "perturbation.1.change.seed"),
        ({"tracers": {"dye": 1.0}}, {"tracers": {"dye": 2.0}}, "tracer.dye"),
        (*({"coriolis": pm.Coriolis(1e-4, geostrophic=(u, 0))} for u in (8, 9)), "Coriolis.geostrophic"),
        (*({"physics": [pm.Diffusion(k), pm.Diffusion(5.0)]} for k in (1, 2)), "process.diffusion 1.viscosity"),
        (*({"physics": [pm.Nudging(1e-3, u=u)]} for u in (0, "background")), "process.nudging of u.u"),
        (*({"physics": [pm.Diffusion(1, 1, k)]} for k in (None, 2)), "process.diffusion.vertical_viscosity"),
        (*({"diagnostics": [pm.Diagnostic("d", abs, units)]} for units in "mK"), "diagnostic.d.units"),
    ],
)
def test_any_plain_setting_is_compared(then, now, name):
    stored = fixed_settings(replace(BASE, **then))
    with pytest.raises(pm.InputError, match=f"cannot restart: {name} is "):
        require_same(fixed_settings(replace(BASE, **now)), stored, "the checkpoint")


def test_the_same_numbers_may_be_typed_in_another_way():
    retyped = {"atmosphere": pm.DryAir(theta=np.array(TABLE), u=0), **heated(pm.Bubble(1, np.array([400.0, 300]), 3e2))}
    assert fixed_settings(replace(BASE, **retyped)) == fixed_settings(replace(BASE, **heated(BUBBLE)))


def sounding(lapse):
    z = np.array([0.0, 1e3])
    return {"atmosphere": pm.MoistAir.from_sounding(pm.Sounding(1e5, z, 300 + lapse * z, 0 * z, 0 * z, 0 * z))}


@pytest.mark.parametrize(
    "changes, field",
    [
        (lambda a: sounding(3e-3 + 1e-6 * a), "theta_vd"),
        (lambda a: heated(lambda x, z: 0.01 * (abs(x - 100 - 200 * a) < 50) * (z == 400)), "theta_vd"),
        (lambda a: {"tracers": {"dye": lambda z: 1e-15 * (z < 300 + 200 * a)}}, "initial dye,"),
    ],
)
def test_a_function_that_gives_another_initial_state_is_noticed(tmp_path, capsys, changes, field):
    run(replace(BASE, output_every=1, **changes(0)), tmp_path)
    for end, member in ((3, 1), (4, 1), (5, 0)):
        run(replace(BASE, end=end, output_every=1, **changes(member)), tmp_path, restart=True)
        assert_told(notices(capsys.readouterr().err), [field] * member)


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def without_second_row(path):
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2] + lines[3:]))


def saved_by_an_editor(path):
    path.write_text(path.read_text(), "utf-8-sig", newline="\r\n")


@pytest.mark.parametrize("dt", [1.0, "auto"])
@pytest.mark.long
def test_a_gap_in_the_series_is_noticed(tmp_path, capsys, dt):
    experiment = replace(BASE, dt=dt, end=12, output_every=3)
    steps = series(run(replace(experiment, end=15), tmp_path / "whole").folder)["step"].tolist()
    run(experiment, tmp_path / "run")
    for damage in (cut, without_second_row, type(tmp_path).unlink, saved_by_an_editor):
        folder = shutil.copytree(tmp_path / "run", tmp_path / damage.__name__)
        damage(folder / "series.csv")
        run(replace(experiment, end=15), folder, restart=True)
        whole = damage is saved_by_an_editor
        assert (series(folder)["step"].tolist() == steps) == whole
        assert_told(notices(capsys.readouterr().err), ["series.csv lacks"] * (not whole))


def test_so_is_one_that_opens_during_the_run_and_one_in_the_profiles(tmp_path, capsys):
    remove = pm.Callback(lambda snapshot: snapshot.step == 1 and (tmp_path / "series.csv").unlink(), 1)
    run(replace(BASE, output_every=1, callbacks=[remove]), tmp_path)
    assert_told(notices(capsys.readouterr().err), ["series.csv lacks 2 of the rows before step 2"])
    (tmp_path / "profiles.nc").unlink()
    run(replace(BASE, output_every=1, end=3), tmp_path, restart=True)
    assert_told(notices(capsys.readouterr().err), ["profiles.nc lacks 2 of the records", "series.csv lacks 2"])


@pytest.mark.parametrize(
    "number, moment",
    [
        (signal.SIGTERM, "pymoist.output.recorder.write_checkpoint"),
        (signal.SIGINT, "pymoist.running.simulation.summarise"),
        (signal.SIGUSR1, "pymoist.running.api._show_files"),
        (signal.SIGINT, "pymoist.running.api._show_files"),
    ],
)
def test_a_late_signal_keeps_the_run_and_stops_the_script(tmp_path, monkeypatch, capsys, number, moment):
    from pkgutil import resolve_name

    real = resolve_name(moment)
    with monkeypatch.context() as patch:
        patch.setattr(moment, lambda *arguments: signal.raise_signal(number) or real(*arguments))
        with pytest.raises(pm.Stopped, match=f"{number.name} after the run had finished"):
            run(BASE, tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["finished"]
    assert_told(notices(capsys.readouterr().err), [number.name])
    assert run(BASE, tmp_path, restart=True).summary["steps"] == 2


def test_an_error_that_a_sweep_would_catch_does_not_hide_a_signal(tmp_path):
    fail = pm.Process("fail", lambda: signal.raise_signal(signal.SIGTERM) or 1 / 0)
    with pytest.raises(pm.Stopped, match="SIGTERM, and the run failed: .*ZeroDivisionError"):
        run(replace(BASE, physics=[fail]), tmp_path)


def test_a_signal_after_the_last_look_is_delivered_again(tmp_path, monkeypatch):
    got = []
    monkeypatch.setattr("pymoist.running.api.late_signal", lambda comm: signal.raise_signal(signal.SIGUSR1))
    before = signal.signal(signal.SIGUSR1, lambda number, frame: got.append(number))
    try:
        run(BASE, tmp_path)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert got == [signal.SIGUSR1]


def test_the_command_says_that_a_signal_came_too_late(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("pymoist.running.api._show_files", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert main(["run", "dry_bubble", "--cells", "8,8", "--end", "0", "--out", str(tmp_path)]) == 0
    assert "note: SIGTERM came too late" in capsys.readouterr().out and "checkpoint.h5" in contents(tmp_path)


def assigns(theta_d):
    warm = theta_d > 301
    theta_d[warm] = 301
    return {}


def adds(u):
    u += 1
    return {}


def clips(theta_vd):
    np.minimum(theta_vd, 301, out=theta_vd)
    return {}


@pytest.mark.parametrize("function", [assigns, adds, clips])
def test_a_process_that_only_edits_its_arguments_is_refused(tmp_path, function):
    with pytest.raises(pm.RunError, match=r"process 'edit' sets \w+ in place and returns no rate"):
        run(replace(BASE, physics=[pm.Process("edit", function)]), tmp_path)


def returns_its_argument(theta_d):
    theta_d *= -1e-4
    return {"theta_d": theta_d}


def works_in_its_argument(theta_d, time):
    theta_d /= 1e4
    return {"theta_d": -theta_d} if time > 0 else {}


def only_looks(T):
    T -= 273.15
    assert T.max() < 50
    return {}


@pytest.mark.parametrize("function, told", [(returns_its_argument, 0), (works_in_its_argument, 1), (only_looks, 1)])
def test_arguments_may_be_scratch_space(tmp_path, capsys, function, told):
    clean = (lambda: {}) if function is only_looks else lambda theta_d: {"theta_d": -1e-4 * theta_d}
    experiments = (replace(BASE, dt="auto", end=20, physics=[pm.Process("own", each)]) for each in (function, clean))
    found, expected = (run(each, tmp_path, overwrite=True).summary["extrema"]["theta_vd"] for each in experiments)
    assert found == pytest.approx(expected, rel=1e-13)
    assert_told(notices(capsys.readouterr().err), ["in place, which the run does not keep"] * told)
