"""Runs that go on from another's checkpoint."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from live import KINDS, own_processes
from runs import contents, read, run, series, storm

import pymoist as pm
from pymoist.cli.main import main


def assert_continues(branch, whole):
    found, expected = read(branch), read(whole)
    later = expected["time"] >= found["time"][0]
    for name, values in found.items():
        np.testing.assert_array_equal(
            values, expected[name][later if values.shape != expected[name].shape else ...], name
        )
    found, expected = series(branch), series(whole)
    for name, values in found.items():
        np.testing.assert_array_equal(values, expected[name][-len(values) :], name)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_a_branch_with_nothing_changed_is_the_unbroken_run(kind, degree, tmp_path):
    made = KINDS[kind](degree)
    made = replace(made, physics=[*made.physics, *own_processes()], end=8 * made.dt, output_every=3 * made.dt)
    whole = run(made, tmp_path / "whole")
    parent = run(replace(made, end=3 * made.dt), tmp_path / "parent").folder
    before = contents(parent)
    branch = run(replace(made, start=parent), tmp_path / "branch")
    assert_continues(branch.folder, whole.folder)
    assert contents(parent) == before and branch.summary["drift"] == whole.summary["drift"]


@pytest.mark.parametrize("changes", [{"dt": "auto"}, {"scheme": pm.Scheme(relinearise=3)}])
def test_so_it_is_with_chosen_steps_and_a_renewed_linearisation(changes, tmp_path):
    made = storm(physics=[pm.Smagorinsky(), *pm.warm_rain()], **changes)
    parent = run(replace(made, end=8.0), tmp_path / "parent").folder
    assert_continues(run(replace(made, start=parent), tmp_path / "branch").folder, run(made, tmp_path / "whole").folder)


def test_a_branch_takes_other_settings_and_restarts_without_its_parent(tmp_path, capsys):
    parent = run(storm(end=8.0), tmp_path / "parent").folder
    physics = [pm.Smagorinsky(), *pm.warm_rain(), *own_processes()]
    made = storm(start=parent, dt=0.75, end=20.0, output_every=6.0, physics=physics, tracers={"new": 2.0})
    whole = read(run(made, tmp_path / "whole").folder)
    notices = capsys.readouterr().err
    assert "has no dye" in notices and "start at 8 s is no multiple of dt = 0.75 s" in notices
    assert whole["time"].tolist() == [8, 12.5, 18.5, 20] and (whole["new"][0] == 2).all()
    for name in ("w", "r_r", "surface_rain"):
        np.testing.assert_array_equal(whole[name][0], read(parent)[name][-1])
    np.testing.assert_allclose(whole["rain_rate"][0], read(parent)["rain_rate"][-1], 1e-12)
    run(replace(made, end=14.0), tmp_path / "parts")
    shutil.rmtree(parent)
    capsys.readouterr()
    run(made, tmp_path / "parts", restart=True)
    assert "lacks" not in capsys.readouterr().err
    np.testing.assert_equal(read(tmp_path / "parts"), whole)
    np.testing.assert_equal(series(tmp_path / "parts"), series(tmp_path / "whole"))


@pytest.mark.parametrize("degree", [0, 1])
def test_vapour_that_a_branch_adds_or_drops_leaves_the_temperature_and_the_pressure(degree, tmp_path):
    airs = pm.DryAir(theta=300.0), pm.MoistAir(theta=300.0, vapour=lambda z: 4e-3 - 1e-6 * z)
    for first, second in (airs, airs[::-1]):
        made = storm(degree, atmosphere=first, physics=[], end=2.0)
        result = run(made, tmp_path, overwrite=True)
        then, now = (
            result.to_xarray().isel(time=-1),
            pm.Model(replace(made, atmosphere=second, start=tmp_path)).to_xarray(),
        )
        assert ("r_v" in now) != ("r_v" in then)
        assert abs(now["T"] - then["T"]).max() < 0.03
        assert abs(now.p - then.p).max() < 15


def test_a_run_that_blew_up_goes_on_with_a_shorter_step(tmp_path, capsys):
    case = tmp_path / "gale.toml"
    case.write_text(
        'cells = [16, 8]\ndt = 80\nend = 1200\n[mesh]\nsize = [4e3, 4e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
        '[[perturbations]]\nkind = "theta"\namplitude = 40\ncentre = [2e3, 1e3]\nradius = 1e3\n'
    )
    first, second = (str(tmp_path / name) for name in ("first", "second"))
    assert main(["run", str(case), "--out", first, "--checkpoint-every", "80"]) == 1
    assert f"--from {first}" in capsys.readouterr().err
    assert main(["run", "--from", first, "--out", first, "--overwrite"]) == 2
    assert "a folder of its own" in capsys.readouterr().err
    assert main(["run", "--from", first, "--dt", "2", "--end", "300", "--out", second, "--no-picture"]) == 0
    times = read(tmp_path / "second")["time"]
    assert times[0] % 80 == 0 < times[0] < times[-1] == 300
    assert main(["run", f"{second}/case.toml", "--out", str(tmp_path / "third"), "--no-picture"]) == 0
    np.testing.assert_equal(read(tmp_path / "third"), read(tmp_path / "second"))


def test_a_case_keeps_its_own_setting_called_start(tmp_path):
    script = tmp_path / "own.py"
    script.write_text(
        "from runs import storm\ndef experiment(start=1.0):\n    return storm(end=4, tracers={'q': start})\n"
    )
    common = ["run", str(script), "--set", "start=3", "--no-picture", "--out"]
    assert main([*common, str(tmp_path / "a")]) == 0
    assert main([*common, str(tmp_path / "b"), "--from", str(tmp_path / "a"), "--end", "8"]) == 0
    assert main(["run", str(tmp_path / "b/case.toml"), "--no-picture", "--out", str(tmp_path / "c")]) == 0
    assert read(tmp_path / "c")["time"].tolist() == [4, 8] and read(tmp_path / "c")["q"].mean() == pytest.approx(3)


def test_what_cannot_be_branched_is_refused(tmp_path):
    parent = run(storm(end=8.0), tmp_path / "parent").folder
    for made, cause in [
        (storm(1, start=parent), "degree is 0 .* a branch keeps the mesh"),
        (storm(cells=(7, 7), start=parent), "cells is"),
        (storm(start=parent, end=6.0), "end counts from time 0"),
        (storm(start=tmp_path / "none"), "no such"),
        (storm(start=tmp_path), "no checkpoint.h5"),
    ]:
        with pytest.raises(pm.InputError, match=cause):
            run(made, tmp_path / "branch")
        assert not (tmp_path / "branch").exists()


def test_a_branch_tells_how_it_differs_from_its_parent(tmp_path, capsys):
    run(storm(end=2.0), tmp_path)
    capsys.readouterr()
    pm.Model(storm(start=tmp_path))
    assert "differs" not in capsys.readouterr().err
    pm.Model(storm(start=tmp_path, dt=1.0, perturbations=[], planet=replace(pm.EARTH, gravity=9.0)))
    told = capsys.readouterr().err
    assert "dt (2.0 to 1.0)" in told and "perturbations and initial values do not" in told and "balance" in told


def test_a_field_cannot_leave_the_surface_in_a_branch(tmp_path):
    first, second = (pm.Process("own", lambda: {}, fields=[pm.FieldSpec("q", role)]) for role in ("surface", "stored"))
    run(storm(end=2.0, physics=[first]), tmp_path)
    with pytest.raises(pm.InputError, match="the role of q is 'surface'"):
        pm.Model(storm(start=tmp_path, physics=[second]))


def test_loading_a_script_for_a_branch_cannot_replace_the_parent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(storm(end=2.0), tmp_path / "parent")
    (tmp_path / "mine.py").write_text(
        "import pymoist as pm\nfrom runs import storm\n"
        "def go():\n    pm.run(experiment, 'parent', overwrite=True)\nexperiment = storm()\ngo()\n"
    )
    before = contents(tmp_path / "parent")
    assert main(["run", "mine.py", "--from", "parent", "--out", "child"]) == 2
    assert "which the branch starts from" in capsys.readouterr().err and contents(tmp_path / "parent") == before


def test_a_branch_without_an_end_is_told_so_and_continues_from_its_folder_alone(tmp_path, capsys):
    parent, branch = str(tmp_path / "parent"), str(tmp_path / "branch")
    assert (
        main(["run", "dry_bubble", "--cells", "6,4", "--dt", "1", "--end", "2", "--no-picture", "--out", parent]) == 0
    )
    assert "takes no step" not in capsys.readouterr().out
    assert main(["run", "--from", parent, "--dt", "0.5", "--no-picture", "--out", branch]) == 0
    assert "takes no step" in capsys.readouterr().out
    assert main(["run", "--restart", "--end", "2.5", "--no-picture", "--out", branch]) == 0
    assert "1 step of 0.5 s to 2.5 s" in (told := capsys.readouterr().out) and "takes no step" not in told
    assert read(tmp_path / "branch")["time"].tolist() == [2, 2.5]
    assert main(["run", "--restart", "--out", str(tmp_path / "none")]) == 2
    assert "there is no" in capsys.readouterr().err
