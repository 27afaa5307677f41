"""Swaths against the greatest values in every step's record."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from runs import hilly, planet, read, run, storm
from trajectories import NAMES, greatest, windy

import pymoist as pm
from pymoist.plotting import Fields, View, labels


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


@pytest.mark.parametrize(("degree", "speed"), [(0, 0.0), (0, 100.0), (1, -12.5)])
def test_rain_under_one_column_of_a_moving_mesh_is_spread_along_its_track(degree, speed):
    shower = pm.Process(
        "shower", lambda x: {"surface_rain": 1.0 * (abs(x[:1] - 10.5e3) < 500)}, fields=["surface_rain"]
    )
    mesh, air = pm.Mesh.slice(20e3, 2e3, (20, 2), motion=speed), pm.DryAir(theta=300.0, u=speed)
    parts = {"physics": [shower], "variables": ["surface_rain", "surface_rain_swath"]}
    model = pm.Model(pm.Experiment(degree=degree, dt=20, end=80, mesh=mesh, atmosphere=air, **parts))
    model.advance(40)
    model = deepcopy(model)
    model.advance(40)
    found = model.to_xarray()
    rain, swath = found.surface_rain.values, found.surface_rain_swath.values
    assert rain.max() == pytest.approx(80) and swath.sum() == pytest.approx(rain.sum())
    if degree == 0:
        track = [np.roll(rain, -back) for back in range(8 if speed else 1)]
        np.testing.assert_allclose(swath, np.mean(track, axis=0), atol=1e-9)
    else:  # on average it lies half of the mesh's 1000 m behind, to within half of a point's spacing
        assert (swath - rain) @ found.x.values / rain.sum() == pytest.approx(500, abs=251)


def test_an_output_keeps_them_through_a_restart_and_a_new_one_says_when_it_begins(tmp_path, capsys):
    outputs = [pm.Output("swaths", NAMES[:2], every=60)]
    experiment = replace(windy(0, (4, 3, 6), motion=(30.0, 0.0)), end=60, variables=["w"], outputs=outputs)
    run(experiment, tmp_path / "whole")
    run(replace(experiment, end=40), tmp_path / "parts")
    run(replace(experiment, outputs=[*outputs, pm.Output("late", NAMES[2])]), tmp_path / "parts", restart=True)
    assert "taken before 40 s" in capsys.readouterr().err
    np.testing.assert_equal(read(tmp_path / "parts", "swaths.nc"), read(tmp_path / "whole", "swaths.nc"))


def test_the_rain_goes_on_through_a_restart_and_its_picture_says_if_it_moves(tmp_path):
    mesh = pm.Mesh.slice(7e3, 3e3, (7, 6), motion=90.0)
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=90.0)
    experiment = storm(mesh=mesh, atmosphere=air, variables=["surface_rain", "surface_rain_swath", "reflectivity"])
    run(experiment, tmp_path / "whole")
    run(replace(experiment, end=16), tmp_path / "parts")
    run(experiment, tmp_path / "parts", restart=True)
    np.testing.assert_equal(read(tmp_path / "parts"), whole := read(tmp_path / "whole"))
    assert whole["surface_rain_swath"][-1].sum() == pytest.approx(whole["surface_rain"][-1].sum(), rel=1e-12, abs=0)
    with Fields(tmp_path / "whole") as fields:
        titles = [labels.title(fields.section(View(name, True))) for name in experiment.variables]
        assert ["moving with the mesh" in title for title in titles] == [True, False, False]
        assert titles[2] == "Radar reflectivity"
        np.testing.assert_array_equal(fields.section(View("reflectivity", True)).values, whole["reflectivity"][-1])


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
