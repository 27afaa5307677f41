"""budgets.nc: its contents, that no stop shows in it, and the ways to ask for it."""

from dataclasses import replace

import numpy as np
import pytest
from budgeting import FAST, stirred
from runs import assert_same_output, read, run, storm

import pymoist as pm
from pymoist.inputs.resolve import resolve
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import output_views
from pymoist.plotting.section import View

OPEN = replace(
    stirred(mesh={"open": "x"}, end=20.0, variables=["theta_d", "u"], coriolis=None),
    physics=[pm.Condensation()],
    budgets=["theta_d", "u", "condensation"],
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(OPEN, tmp_path_factory.mktemp("unbroken"))


def test_the_terms_sum_to_the_change_between_records(unbroken):
    with unbroken.to_xarray("budgets") as budgets, unbroken.to_xarray() as fields:
        assert budgets.time_bounds.values.tolist() == [[0, 8], [8, 16], [16, 20]]
        units = [budgets[name].units for name in ("theta_d_tendency", "u_transport", "condensation")]
        assert units == ["K s-1", "m s-2", "kg kg-1 s-1"] and budgets.u_sponge.cell_methods == "time: mean"
        for name in ("theta_d", "u"):
            change = fields[name].diff("time") / fields.time.diff("time")
            total = sum(budgets.filter_by_attrs(budget=name).values())
            assert abs(change).max() > 1e-3
            assert abs(total - change).max() < 1e-13 and abs(budgets[f"{name}_tendency"] - change).max() < 1e-13


def test_a_restart_in_mid_interval_changes_no_byte_and_a_branch_goes_on_too(tmp_path, unbroken):
    parts = run(replace(OPEN, end=12.0), tmp_path / "parts").folder
    branch = read(run(replace(OPEN, start=parts), tmp_path / "branch").folder, "budgets.nc")
    with pytest.raises(pm.InputError, match="cannot restart: Budgets is"):
        run(replace(OPEN, budgets=["u"]), parts, restart=True)
    run(OPEN, parts, restart=True)
    assert (parts / "budgets.nc").read_bytes() == (unbroken.folder / "budgets.nc").read_bytes()
    assert_same_output(parts, unbroken.folder)
    np.testing.assert_array_equal(branch["u_open_sides"], read(parts, "budgets.nc")["u_open_sides"][1:])


def test_chosen_steps_restart_bit_for_bit(tmp_path):
    experiment = storm(scheme=FAST, dt="auto", end=60.0, output_every=60.0, variables=["w"], budgets=["w"])
    whole = run(experiment, tmp_path / "whole").folder
    run(replace(experiment, end=30.0), tmp_path / "parts")
    run(experiment, tmp_path / "parts", restart=True)
    assert (tmp_path / "parts/budgets.nc").read_bytes() == (whole / "budgets.nc").read_bytes()


def test_a_restart_may_add_them_and_a_picture_takes_all_terms_of_a_field(tmp_path):
    for end, more in ((2, []), (5, ["budgets=w,theta_d"])):
        run(
            resolve("dry_bubble", cells="8,6", dt=1, end=end, assignments=["variables=w", *more]),
            tmp_path,
            restart=True,
        )
    assert read(tmp_path, "budgets.nc")["time_bounds"].tolist() == [[2, 5]]
    assert resolve(tmp_path / "case.toml").budgets == ("w", "theta_d")
    with Fields(tmp_path, "budgets.nc") as file:
        terms = [view.name.removeprefix("w_") for view in output_views(file, View(""), ["w"])]
        assert terms == ["tendency", "buoyancy", "iteration", "pressure_gradient", "transport"]
        assert output_views(file, View(""))[0].name == "theta_d_tendency" and file.neutral("w_buoyancy") == 0


def test_a_described_case_takes_them(tmp_path):
    tables = '[mesh]\nsize = [4e3, 2e3]\n[atmosphere]\nkind = "dry"\ntheta = 300\n'
    (path := tmp_path / "own.toml").write_text(f'cells = [4, 4]\ndt = 1\nend = 2\nbudgets = ["u"]\n{tables}')
    assert resolve(path).budgets == ("u",) and resolve(path).settings["budgets"] == ["u"]
    path.write_text(f'cells = [4, 4]\ndt = 1\nend = 2\n{tables}budgets = ["u"]\n')
    with pytest.raises(pm.InputError, match=r"budgets stands under \[atmosphere\]"):
        resolve(path)


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            {"budgets": ["theta"]},
            r"no budget of 'theta' \(did you mean 'theta_d'\?\); this experiment has theta_d, u, w,",
        ),
        ({"budgets": ["vorticity"]}, "no budget of 'vorticity'"),
        ({"budgets": ["rates"], "physics": []}, "no budget of 'rates'"),
        ({"budgets": True}, "budgets must be a list of names"),
        ({"budgets": ["w"], "outputs": [pm.Output("budgets")]}, "the output of that name needs another"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(pm.InputError, match=message):
        storm(**changes)
