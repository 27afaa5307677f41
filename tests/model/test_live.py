"""A model that the user steps, reads and sets."""

import copy
import pickle
import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray
from live import KINDS, assert_same_bits, check_setting_back, globe, own_processes
from mpi4py import MPI
from runs import hilly, read, run, series, storm

import pymoist as pm

degrees = pytest.mark.parametrize("degree", [0, 1])
kinds = pytest.mark.parametrize("kind", KINDS)


@pytest.mark.parametrize("changes", [{}, {"dt": "auto", "end": 61.0}, {"scheme": pm.Scheme(relinearise=3)}])
def test_steps_by_hand_are_those_of_a_run(changes, tmp_path):
    experiment = storm(**changes)
    model, result = pm.Model(experiment), run(experiment, tmp_path)
    for _ in range(result.summary["steps"]):
        model.step()
    assert (model.time, model.steps) == (experiment.end, result.summary["steps"])
    xarray.testing.assert_equal(model.to_xarray(), result.to_xarray().isel(time=-1))


def test_a_curved_model_gives_the_variables_and_coordinates_of_its_file(tmp_path):
    experiment = replace(globe(), end=0.0)
    model = pm.Model(experiment)
    xarray.testing.assert_equal(model.to_xarray(), run(experiment, tmp_path).to_xarray().isel(time=-1))
    assert {"w", "altitude"} <= set(model.to_xarray(["w"]).variables) and "T" not in model.to_xarray("w")


@pytest.mark.parametrize("dt, reached", [(2.0, 8.0), ("auto", 7.0)])
def test_advance_counts_from_now_and_may_pass_the_end(dt, reached):
    model = pm.Model(storm(dt=dt))
    model.advance(7)
    assert model.time == reached
    model.advance("1min")
    assert model.time == reached + 60


@degrees
@kinds
def test_reading_a_field_and_setting_it_back_changes_nothing(kind, degree):
    made = KINDS[kind](degree)
    check_setting_back(replace(made, physics=[*made.physics, *own_processes()]), MPI.COMM_SELF)


def test_what_is_read_is_a_labelled_copy():
    model = pm.Model(storm())
    vapour = model["r_v"]
    assert vapour.dims == ("z", "x") and vapour.units == "kg kg-1" and vapour.time == 0
    assert vapour.z.values.tolist() == list(range(0, 3001, 500)) and model["u"].x[0] == 0 and vapour.x[0] == 500
    vapour[...] = 0
    assert model["r_v"].min() > 0 and model.fields["dye"].role == "advected" and model.planet == pm.EARTH


@degrees
def test_fields_are_set_from_functions_arrays_numbers_and_other_grids(degree):
    model = pm.Model(storm(degree))
    x, z = model["dye"].x, model["dye"].z
    coarse = xarray.DataArray([[0.0, 7e3], [6e3, 13e3]], {"z": [0, 3e3], "x": [0, 7e3]})
    for given in (lambda x, z: x + 2 * z, x + 2 * z, (2 * z + x).values, coarse):
        model["dye"] = 0
        model["dye"] = given
        np.testing.assert_allclose(model["dye"], 2 * z + x, 1e-14)
    theta = model["theta_d"]
    model["theta_d"] += 1
    np.testing.assert_allclose(model["theta_d"] - theta, 1, 1e-12)


@degrees
def test_the_wind_over_terrain_is_the_true_one(degree):
    model = pm.Model(hilly(degree, (28, 6)))
    model["w"], model["u"] = 0.25, 10.0
    w = model["w"]
    np.testing.assert_allclose(w[1:-1], 0.25, 1e-12)
    np.testing.assert_allclose(w[0], 10 * 200 * np.pi / 7e3 * np.sin(2 * np.pi * w.x / 7e3), atol=0.07)
    assert abs(model.to_xarray().w[2:-2] - 0.25).max() < 0.01 and w.altitude[0].max() > 190


@degrees
def test_the_wind_on_the_sphere_is_eastward_and_northward(degree):
    model = pm.Model(replace(globe(degree), mesh=pm.Mesh.sphere(5e4, 3e3, (12 >> degree, 2))))
    model["u"], model["v"] = (lambda lat: 20 * np.cos(np.radians(lat))), 0.0
    for found in (model, model.to_xarray()):
        assert abs(found["u"] - 20 * np.cos(np.radians(found["u"].lat))).max() < 0.15
        assert abs(found["v"]).max() < 0.15


@degrees
def test_a_sheared_wind_is_set_on_the_sphere_as_a_perturbation_would_be(degree):
    made = replace(globe(degree), mesh=pm.Mesh.sphere(5e4, 3e3, (12 >> degree, 3)), perturbations=[])
    model, wind = pm.Model(made), lambda lat, z: z / 150 * np.cos(np.radians(lat))
    model["u"], model["v"] = wind, 0.0
    found = model.to_xarray().u
    assert abs(found - wind(found.lat, found.z)).max() < 0.15


@degrees
def test_the_unknowns_on_the_sphere_can_be_copied_exactly(degree):
    model, other = pm.Model(globe(degree)), pm.Model(globe(degree))
    model.step()
    for name in ("u_normal", "v_normal", "w"):
        other[name] = model[name]
    for name in "uvw":
        np.testing.assert_allclose(other[name], model[name], atol=1e-12)


@degrees
@kinds
@pytest.mark.long
def test_a_copy_goes_on_by_itself_with_the_same_bits(kind, degree):
    made = KINDS[kind](degree)
    model = pm.Model(replace(made, physics=[*made.physics, *own_processes()], scheme=pm.Scheme(relinearise=2)))
    for _ in range(3):
        model.step()
    twin = copy.copy(model)
    for each in (twin, twin, model):
        each.step()
    assert (model.steps, twin.steps) == (4, 5)
    model.step()
    assert_same_bits(model, twin)


def test_an_array_from_over_terrain_is_read_at_its_true_heights():
    coarse, fine = pm.Model(hilly(0, (14, 6))), pm.Model(hilly(0, (28, 12)))
    coarse["theta_d"] = lambda z: 300 + z / 100
    for given in (coarse["theta_d"], coarse.to_xarray("theta_d").theta_d):
        fine["theta_d"] = given
        np.testing.assert_allclose(fine["theta_d"], 300 + fine["theta_d"].altitude / 100, 1e-7)


def column(dt, *physics):
    mesh = pm.Mesh.box(1e5, 1e5, 2e3, (1, 1, 10))
    return pm.Experiment(mesh=mesh, dt=dt, end="1d", atmosphere=pm.DryAir(theta=300.0), physics=physics)


def test_chosen_steps_land_on_the_times_of_inputs_and_on_cadences():
    pulse, calls = xarray.DataArray([0, 1e-3, 0], {"time": [36000, 37800, 39600]}), []
    model = pm.Model(column("auto", pm.Tendency(theta_d=pulse)))
    model.advance(np.timedelta64(1, "D"))
    np.testing.assert_allclose(model["theta_d"].mean(), 301.8, 1e-7)
    rows = [[36000, 0], [37800, 0.1], [39600, 0]]
    fixed, chosen = (pm.Model(column(dt, pm.SurfaceFluxes(theta_flux=rows))) for dt in (300, "auto"))
    for model in (fixed, chosen):
        model.advance("12h")
    np.testing.assert_allclose(chosen["theta_d"].max() - 300, fixed["theta_d"].max() - 300, 0.02)
    pm.Model(column("auto", pm.Process("count", lambda time: calls.append(time) or {}, every="15min"))).advance("1d")
    assert len(calls) == 96


def test_long_chosen_steps_beside_a_function_of_time_get_a_notice(capsys):
    pm.Model(column("auto", pm.Cooling(lambda time: 1e-5 * np.sin(time / 600))))
    assert "function of time" in capsys.readouterr().err


def test_a_rate_on_the_surface_may_be_made_from_the_coordinates():
    snow = pm.Process("snow", lambda x: {"depth": x}, fields=[pm.FieldSpec("depth", "surface"), "surface_rain"])
    model = pm.Model(storm(physics=[snow]))
    model.step()
    np.testing.assert_allclose(model["depth"], model.dt * model["depth"].x)
    assert not model.to_xarray("rain_rate").rain_rate.any()


@pytest.mark.parametrize(
    "name, given, cause",
    [
        ("r_vv", 0, "no field 'r_vv' .did you mean 'r_v'"),
        ("p", 1e5, "follows from"),
        ("rho_d", -1.0, "must lie between"),
        ("theta_d", 20.0, "must lie between"),
        ("r_v", 12.0, "must lie between"),
        ("theta", 300.0, "did you mean 'theta_d'"),
        ("r_v", np.full((7, 7), np.nan), "finite"),
        ("r_v", np.zeros(7), r"has the shape \(7, 7\)"),
        ("r_v", lambda y: y, r"among \(x, z\)"),
        ("r_v", "wet", "must be a number"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(name, given, cause):
    model = pm.Model(storm())
    with pytest.raises(pm.InputError, match=cause):
        model[name] = given
    assert_same_bits(model, pm.Model(storm()))


def test_ctrl_c_never_leaves_half_a_step(request):
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )

    def interrupt(time):
        if time == 4:
            signal.raise_signal(signal.SIGINT)
        return {}

    model, twin = pm.Model(storm(physics=[pm.Process("key", interrupt), *pm.warm_rain()])), pm.Model(storm())
    with pytest.raises(KeyboardInterrupt):
        model.advance(20)
    twin.advance(4)
    assert_same_bits(model, twin)


def test_a_run_takes_over_a_changed_model_and_can_be_restarted(tmp_path):
    def changed(end):
        model = pm.Model(storm(end=end))
        model.advance(6)
        model["dye"] = 5.0
        return model

    model = changed(24.0)
    run(model, tmp_path / "whole")
    whole = read(tmp_path / "whole")
    assert model.time == 24 and whole["time"].tolist() == [6, 8, 16, 24]
    np.testing.assert_allclose(whole["dye"], 5.0, 1e-3)
    assert series(tmp_path / "whole")["step"].tolist() == [3, 4, 8, 10, 12]
    for name, again in {"experiment": storm(), "model": pm.Model(storm())}.items():
        run(changed(12.0), tmp_path / name)
        run(again, tmp_path / name, restart=True)
        np.testing.assert_equal(read(tmp_path / name), whole)
    assert_same_bits(again, model)
    model.step()
    with pytest.raises(pm.InputError, match="at 26 s, past its experiment's end"):
        run(model, tmp_path / "late")
    assert not (tmp_path / "late").exists()


def test_the_usual_slips_say_what_to_do_instead():
    model = pm.Model(storm())
    for name, cure in {
        "qv": "mean 'r_v'",
        "W": "mean 'w'",
        "reflectivity": "to_xarray",
        ("u", "w"): "one name",
    }.items():
        with pytest.raises(pm.InputError, match=cure):
            model[name]
    with pytest.raises(pm.InputError, match="one name"):
        model[["u", "w"]]
    with pytest.raises(pm.InputError, match="lie at different nodes"):
        model["dye"] = model["u"] * model["w"]
    with pytest.raises(pm.InputError, match=r'model\["w"\] = values'):
        model.w = 0
    with pytest.raises(TypeError, match="copy.copy makes a twin"):
        pickle.dumps(model)


def test_petsc_options_hold_for_their_model_alone(capfd):
    watched, plain = pm.Model(storm(), petsc_options="-snes_monitor"), pm.Model(storm())
    plain.step()
    assert "SNES" not in capfd.readouterr().out
    watched.step()
    assert "SNES" in capfd.readouterr().out
    with pytest.raises(pm.InputError, match="give comm and petsc_options to Model"):
        pm.run(plain, petsc_options="-snes_monitor")
