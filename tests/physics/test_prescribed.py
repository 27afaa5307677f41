"""Prescribed inputs in each of their forms, and in time."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from runs import read, run

import pymoist as pm
from pymoist.inputs.resolve import resolve

MESH = pm.Mesh.box(4e3, 4e3, 2e3, (3, 2, 4))
AIR = pm.MoistAir(theta=lambda z: 300 + z / 200, vapour=2e-3, u=lambda z: 2 + z / 1e3)
TIMES, HEIGHTS, PLACES = np.array([0.0, 100.0]), np.array([0.0, 2e3]), np.array([0.0, 4e3])
# Each with a value, and whether it is given on the ground.
INPUTS = {
    "subsidence": (pm.Subsidence, -0.05, False),
    "subsidence of means": (lambda given: pm.Subsidence(given, means=True), -0.05, False),
    "heating": (lambda given: pm.Tendency(theta_d=given), 1e-3, False),
    "push": (lambda given: pm.Tendency(v=given), 1e-3, False),
    "nudging's rate": (lambda given: pm.Nudging(given, r_v=1e-3), 1e-3, False),
    "nudging's target": (lambda given: pm.Nudging(1e-3, u=given, means=True), 5.0, False),
    "cooling": (pm.Cooling, 1e-3, False),
    "geostrophic wind": (lambda given: pm.Coriolis(1e-3, geostrophic=(given, 0.0)), 5.0, False),
    "flux": (lambda given: pm.SurfaceFluxes(sensible=given), 200.0, True),
    "wetness": (lambda given: pm.BulkFluxes(305.0, coefficient=0.01, wetness=given), 0.2, True),
    "drag": (lambda given: pm.SurfaceDrag(coefficient=given), 0.01, True),
}


def experiment(part, **changes):
    parts = {"coriolis": part} if isinstance(part, pm.Coriolis) else {"physics": [part]}
    return replace(pm.Experiment(mesh=MESH, dt=10.0, end=20.0, atmosphere=AIR, **parts), **changes)


def after(part, seconds=20, **changes):
    model = pm.Model(experiment(part, **changes))
    model.advance(seconds)
    return np.concatenate([model[name].values.ravel() for name in model])


@pytest.mark.parametrize("name", INPUTS)
def test_an_input_is_taken_in_the_middle_of_the_step_in_any_form(name):
    make, value, on_ground = INPUTS[name]
    axis, line = ("x", PLACES) if on_ground else ("z", HEIGHTS)
    functions = {
        "x": lambda x, time: value * (1 + x / 4e3) * (1 + time / 100),
        "z": lambda z, time: value * (1 + z / 2e3) * (1 + time / 100),
    }
    varying = functions[axis]
    array = xarray.DataArray(varying(line[:, None], TIMES), {axis: line, "time": TIMES})
    np.testing.assert_allclose(after(make(array)), after(make(varying)), 1e-11, 1e-11)
    np.testing.assert_allclose(after(make(varying), 10), after(make(array.interp(time=5.0)), 10), 1e-11, 1e-11)
    assert abs(after(make(varying)) - after(make(array.interp(time=5.0)))).max() > 1e-8


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("dt", [10.0, "auto"])
def test_a_rate_that_grows_in_time_integrates_exactly(degree, dt):
    made = experiment(pm.Tendency(r_v=lambda time: 1e-9 * time), degree=degree, dt=dt, prescribed_wind=True)
    model = pm.Model(made)
    model.advance(200)
    np.testing.assert_allclose(model["r_v"], 2e-3 + 1e-9 * 200**2 / 2, 1e-9)


@pytest.mark.parametrize("sides", ["", "xy"])
def test_a_geostrophic_wind_that_starts_later_sets_off_an_inertial_oscillation(sides):
    f, mesh = 2 * np.pi / 4000, pm.Mesh.box(4e4, 4e4, 2e3, (3, 3, 2), open=sides)
    turning = pm.Coriolis(f, geostrophic=(lambda time: 10.0 * (time > 500), 0.0))
    model = pm.Model(experiment(turning, mesh=mesh, dt=20.0, atmosphere=pm.DryAir(theta=300.0)))
    model.advance(500 + 1000)
    np.testing.assert_allclose([model["u"], model["v"]], 10, 2e-3)


def test_a_map_on_the_sphere_is_periodic_and_reaches_the_poles():
    lon, lat = np.arange(-175.0, 180, 10), np.arange(85.0, -90, -10)

    def pattern(lon, lat):
        return np.cos(np.radians(lat)) * np.cos(np.radians(lon - 20))

    array = xarray.DataArray(pattern(lon, lat[:, None]), {"lat": lat, "lon": lon})
    mesh, tracers = pm.Mesh.sphere(1e6, 3e3, (9, 1)), {"map": array, "exact": pattern}
    model = pm.Model(pm.Experiment(mesh=mesh, dt=1, end=0, atmosphere=pm.DryAir(theta=300.0), tracers=tracers))
    assert 0 < abs(model["map"] - model["exact"]).max() < 0.01


def test_times_may_be_durations_or_the_dates_of_a_run_s_own_files():
    array = xarray.DataArray([0.0, 1e-2], {"time": TIMES})
    durations = TIMES.astype("timedelta64[s]").astype("timedelta64[ns]")
    for times in (durations, np.datetime64("2000-01-01") + durations):
        np.testing.assert_array_equal(after(pm.Cooling(array.assign_coords(time=times))), after(pm.Cooling(array)))
    with pytest.raises(pm.InputError, match="subtract the date at which the run starts"):
        pm.Cooling(array.assign_coords(time=np.datetime64("2021-06-21") + durations))


@pytest.mark.parametrize(
    "array, cause",
    [
        (xarray.DataArray([0, 1e-3], {"z": [0, 500]}), "spans z = 0 to 500, but the model needs it at 2000"),
        (xarray.DataArray([0, 1e-3], {"z": ("z", [0, 2], {"units": "km"})}), "is in km"),
        (xarray.DataArray([0, 1e-3], {"time": ("time", [9, 10], {"units": "days since 1900-1-1"})}), "begin at 9 days"),
        (xarray.DataArray([0, np.nan], {"z": HEIGHTS}), "finite"),
        (xarray.DataArray([0, 2], {"z": HEIGHTS}), "must lie between"),
        (xarray.DataArray([0, 1e-3], {"lev": HEIGHTS}), "'lev' is not one"),
        (xarray.DataArray([0, 1e-3], {"lat": [0, 10]}), r"lies along \(lat\)"),
        (xarray.DataArray([0, 1e-3], {"z": [5, 5]}), "given once"),
    ],
)
def test_a_bad_data_array_is_refused(array, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment(pm.Cooling(array)))


def test_an_input_that_goes_wrong_later_ends_the_run_with_its_cause():
    model = pm.Model(experiment(pm.Cooling(lambda time: time / 100)))
    with pytest.raises(pm.RunError, match="the rate of cooling must lie between .* not 0.15"):
        model.advance(100)
    assert model.time == 10


CASE = """cells = [3, 2, 4]\ndt = 10\nend = 20\n[mesh]\nsize = [4e3, 4e3, 2e3]\n[atmosphere]\nkind = "dry"\ntheta = 300
[coriolis]\nf = 1e-3\ngeostrophic = [{grid}, 0]\n[[physics]]\nkind = "tendency"\nv = {grid}\n"""


@pytest.mark.parametrize(
    "grid",
    [
        '{z = [0, "2km"], time = [0, "1min"], values = [[0, 0.01], [0.02, 0.05]]}',
        '{file = "f.nc", variable = "a"}',
        '{file = "dated.nc", variable = "a"}',
    ],
)
def test_a_case_file_gives_a_grid_in_full_or_from_a_file(grid, tmp_path):
    array = xarray.DataArray([[0, 0.01], [0.02, 0.05]], {"time": [0, 60], "z": HEIGHTS}, name="a")
    array.to_netcdf(tmp_path / "f.nc", engine="h5netcdf")
    dated = array.assign_coords(time=("time", [0, 1], {"units": "minutes since 2019-06-01", "calendar": "noleap"}))
    dated.to_netcdf(tmp_path / "dated.nc", engine="h5netcdf")
    (tmp_path / "case.toml").write_text(CASE.format(grid=grid))
    turning = pm.Coriolis(1e-3, geostrophic=(array, 0))
    expected = read(
        run(experiment(pm.Tendency(v=array), atmosphere=pm.DryAir(theta=300), coriolis=turning), tmp_path / "a").folder
    )
    for source, name in ((tmp_path, "b"), (tmp_path / "b", "c")):
        np.testing.assert_equal(read(run(resolve(source / "case.toml"), tmp_path / name).folder), expected)


def test_a_restart_notices_a_changed_data_array(tmp_path):
    array = xarray.DataArray([0.0, 1e-2], {"time": TIMES})
    run(experiment(pm.Cooling(array)), tmp_path)
    with pytest.raises(pm.InputError, match="cannot restart: process.prescribed cooling.rate is"):
        run(experiment(pm.Cooling(2 * array), end=40.0), tmp_path, restart=True)
