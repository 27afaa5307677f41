"""What a run writes for analysis: the derived variables and bounds of fields.nc, and profiles.nc."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from runs import planet, read, run, storm

import pymoist as pm
from pymoist import thermodynamics
from pymoist.plotting.fields import Fields


@pytest.fixture(scope="module", params=[(0, (5, 4, 6)), (1, (5, 3))], ids=["box", "slice at degree 1"])
def result(request, tmp_path_factory):
    return run(storm(*request.param, end=6.0, output_every=2.0), tmp_path_factory.mktemp("run"))


def test_the_derived_variables(result):
    with result.to_xarray() as data:
        np.testing.assert_allclose(data.theta_d * (1 + data.r_v * 461 / 287), data.theta_vd, rtol=1e-14)
        np.testing.assert_allclose(data.relative_humidity, 1, atol=1e-3)
        np.testing.assert_allclose(data.rain_rate[1:], data.surface_rain.diff("time") / 2, rtol=1e-12)
        last = data.isel(time=-1)
        marshall_palmer = 10 * np.log10(2.04e4 * (1e3 * last.rho_d * last.r_r) ** 1.75)
        np.testing.assert_allclose(last.reflectivity, marshall_palmer, atol=0.05)
        assert (data.reflectivity[0] == -30).all() and data.rain_rate[-1].min() > 0


def test_bounds_tile_the_domain(result):
    with result.to_xarray() as data:
        for axis, length in (("x", 7e3), ("z", 3e3)):
            bounds = data[data[axis].attrs["bounds"]].values
            assert bounds[0, 0] == 0 and bounds[-1, 1] == length and (bounds[1:, 0] == bounds[:-1, 1]).all()
            np.testing.assert_allclose(bounds.mean(axis=1), data[axis])


def test_profiles_are_the_statistics_of_the_fields(result):
    profiles = xarray.load_dataset(result.folder / "profiles.nc", engine="h5netcdf", decode_times=False)
    with result.to_xarray() as data:
        across = [name for name in ("y", "x") if name in data.dims]
        eddy = data[["w", "r_v"]] - data[["w", "r_v"]].mean(across)
        depth = data.z_bounds.diff("nv").squeeze()
        expected = {name: data[name] for name in ("r_c", "theta_d", "u", "dye")}
        expected |= {"w_variance": eddy.w**2, "r_v_flux": eddy.w * eddy.r_v, "cloud_fraction": data.r_c > 1e-6}
        expected |= {
            "liquid_water_path": (data.rho_d * data.r_c * depth).sum("z"),
            "cloud_cover": (data.r_c > 1e-6).any("z"),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(profiles[name], values.mean(across), rtol=1e-9, atol=1e-20, err_msg=name)
    assert profiles.w_variance.dims == ("time", "z") and profiles.r_v_flux.units == "kg kg-1 m s-1"


def test_on_the_sphere_they_are_weighted_by_area(tmp_path):
    run(planet(1, mesh={"terrain": None}, tracers={"dye": lambda lat: np.sin(np.radians(lat)) ** 2}), tmp_path)
    np.testing.assert_allclose(read(tmp_path, "profiles.nc")["dye"], 1 / 3, rtol=1e-3)
    assert read(tmp_path)["lat_bounds"].min() == -90


def test_the_names_and_the_files_of_users_come_first(tmp_path, capsys):
    (tmp_path / "profiles.nc").write_text("mine")
    own = pm.Diagnostic("relative_humidity", lambda T, p, r_v: 100 * thermodynamics.relative_humidity(T, p, r_v), "%")
    experiment = storm(end=2.0, diagnostics=[own], tracers={"rain_rate": 7.0, "nv": 1.0})
    for options in ({}, {"overwrite": True}, {"restart": True}):
        found = read(run(experiment, tmp_path, **options).folder)
        assert found["relative_humidity"].min() > 99 and found["rain_rate"].shape == found["nv"].shape == (2, 6, 7)
    assert (tmp_path / "profiles.nc").read_text() == "mine" and "writes no profiles" in capsys.readouterr().err


def test_a_restart_keeps_the_profiles_of_an_unbroken_run(tmp_path):
    experiment = storm(profiles_every=4.0, end=12.0)
    run(experiment, tmp_path / "whole")
    run(replace(experiment, end=6.0), tmp_path / "parts")
    run(experiment, tmp_path / "parts", restart=True)
    assert (tmp_path / "parts/profiles.nc").read_bytes() == (tmp_path / "whole/profiles.nc").read_bytes()


def test_an_open_dataset_does_not_hinder_a_picture_and_closes_its_file(result):
    with result.to_xarray() as data, Fields(result.folder) as fields:
        assert list(fields.times) == list(data.time) and "x_bounds" in data.coords
    with h5py.File(result.folder / "fields.nc", "r+") as file:  # HDF5 refuses this while a reader is open
        assert len(file["time"]) == 4
