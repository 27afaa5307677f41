"""Swaths against the greatest values in every step's record."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from runs import hilly, planet, read, run, storm
from trajectories import NAMES, greatest, windy

import pymoist as pm


@pytest.mark.parametrize(
    "experiment",
    [
        windy(1, (3, 3, 4)),
        windy(0, (7, 5, 6), motion=(120.0, -45.0), open="x"),  # more than two points in a step
        storm(0, mesh=pm.Mesh.slice(7e3, 6e3, (7, 6), motion=-30.0), dt=20.0, end=80.0, physics=[], variables=NAMES),
    ],
    ids=["at rest", "open", "periodic"],
)
def test_they_are_the_greatest_values_over_each_piece_of_ground(experiment):
    model = pm.Model(experiment)
    expected = greatest(model, 4)
    for name, found in deepcopy(model).to_xarray(NAMES)[NAMES].items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-12, err_msg=name)
        assert found.max() > 0 or experiment.mesh.dim == 2


def test_an_updraught_that_goes_with_the_mesh_leaves_a_whole_line_behind_it():
    mesh = pm.Mesh.slice(40.0, 1.0, (40, 2), motion=2.5)
    eddy = pm.StreamFunction(lambda x, z: 0.1 * np.sin(np.pi * z) * np.tanh(x - 30.5) * np.sin(np.pi * x / 40))
    parts = {"atmosphere": pm.DryAir(theta=300.0), "perturbations": [eddy], "variables": ["w", "updraught_swath"]}
    model = pm.Model(pm.Experiment(mesh=mesh, dt=1, end=4, prescribed_wind=True, **parts))
    model.advance(4)
    found = model.to_xarray()
    updraught = found.w.max("z").values
    assert np.flatnonzero(found.updraught_swath == updraught.max()).tolist() == [*updraught.argmax() + np.r_[-10:1]]


def test_an_output_keeps_them_through_a_restart_and_a_new_one_says_when_it_begins(tmp_path, capsys):
    outputs = [pm.Output("swaths", NAMES[:2], every=60)]
    experiment = replace(windy(0, (4, 3, 6), motion=(30.0, 0.0)), end=60, variables=["w"], outputs=outputs)
    run(experiment, tmp_path / "whole")
    run(replace(experiment, end=40), tmp_path / "parts")
    run(replace(experiment, outputs=[*outputs, pm.Output("late", NAMES[2])]), tmp_path / "parts", restart=True)
    assert "taken before 40 s" in capsys.readouterr().err
    np.testing.assert_equal(read(tmp_path / "parts", "swaths.nc"), read(tmp_path / "whole", "swaths.nc"))


def test_on_the_sphere_a_diagnostic_may_ask_for_one():
    doubled = pm.Diagnostic("doubled", lambda surface_wind_swath: 2 * surface_wind_swath)
    found = pm.Model(planet(diagnostics=[doubled])).to_xarray(["doubled", "u", "v"])
    np.testing.assert_allclose(found.doubled, 2 * np.hypot(found.u[0], found.v[0]), atol=3)


def test_one_that_was_not_taken_or_cannot_be_is_refused():
    model = pm.Model(hilly(variables=["updraught_helicity_swath"]))
    causes = {"updraught_swath": "must be named", NAMES[2]: "m deep", "updraft_swath": "'updraught_swath'"}
    for name, cause in causes.items():
        with pytest.raises(pm.InputError, match=cause):
            model.to_xarray(name)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_helicity_of_the_layers_that_count_is_that_of_whole_columns(degree):

    mesh = pm.Mesh.box(7e3, 5e3, 9e3, (5, 4, 12), terrain=lambda x: 900 * np.sin(np.pi * x / 7e3) ** 2 - 200)
    model = pm.Model(replace(windy(degree, (3, 3, 4)), mesh=mesh))
    model.step()
    found = model.to_xarray(["w", "vorticity", "updraught_helicity"])
    edges = found.z_bounds * (1 - found.surface_altitude / 9e3)  # above the ground
    expected = (found.w * found.vorticity * edges.clip(2e3, 5e3).diff("nv").squeeze(drop=True)).sum("z")
    np.testing.assert_allclose(found.updraught_helicity, expected, atol=1e-12 * float(abs(expected).max()))
