"""fields.nc follows CF, and the files keep the names and the texts that users give."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from runs import planet, read, run, storm

import pymoist as pm
from pymoist.cli.main import main

RELEASED = Path(__file__).parents[1] / "running/released"


@pytest.mark.parametrize("physics, name", [(pm.warm_rain(), "rainfall_amount"), ([pm.Ice()], "precipitation_amount")])
def test_what_falls_has_its_standard_name_and_bounds_have_no_attributes(physics, name, tmp_path):
    with run(storm(end=0, physics=physics), tmp_path).to_xarray() as data:
        assert data.surface_rain.standard_name == name
        assert data.x_bounds.attrs == data.z_bounds.attrs == {} and "grid_mapping" not in data.w.attrs


@pytest.mark.parametrize("tracer, mapping", [("dye", "crs"), ("crs", "crs_")])
@pytest.mark.long
def test_a_sphere_states_its_radius(tracer, mapping, tmp_path):
    run(planet(tracers={tracer: 7.0}), tmp_path)
    with run(planet(tracers={tracer: 7.0}, end=10), tmp_path, restart=True).to_xarray() as data:
        assert data[mapping].earth_radius == 5e4 and data[mapping].grid_mapping_name == "latitude_longitude"
        assert {each.grid_mapping for each in data.data_vars.values() if "lon" in each.dims} == {mapping}
        assert pm.zonal_mean(data)[mapping].earth_radius == pm.at_pressures(data, 9e4)[mapping].earth_radius == 5e4
        np.testing.assert_allclose(data[tracer][0], 7)


@pytest.mark.parametrize("rewritten", [False, True])
def test_a_released_sphere_s_file_takes_more_records(rewritten, tmp_path):
    folder = shutil.copytree(RELEASED / "sphere", tmp_path / "run")
    before = read(folder)
    if rewritten:
        options = {"engine": "h5netcdf", "decode_cf": False}
        xarray.load_dataset(RELEASED / "sphere/fields.nc", **options).to_netcdf(folder / "fields.nc", engine="h5netcdf")
    end = str(2 * before["time"][-1])
    assert (
        main(["run", str(folder / "case.toml"), "--out", str(folder), "--restart", "--end", end, "--no-picture"]) == 0
    )
    after = read(folder)
    assert after["time"][-1] == float(end)
    for name, values in before.items():
        np.testing.assert_array_equal(after[name][: len(values)], values)


STATISTICS = ("u_variance", "r_c_flux", "cloud_fraction", "cloud_cover", "liquid_water_path")


def test_a_tracer_takes_the_place_of_a_statistic(tmp_path):
    for end in (8, 16):
        run(storm(end=end, tracers=dict.fromkeys(STATISTICS, 7.0)), tmp_path, restart=True)
    profiles = read(tmp_path, "profiles.nc")
    np.testing.assert_allclose([profiles[name] for name in STATISTICS], np.full((5, 3, 6), 7.0))


def test_a_file_that_began_with_the_statistic_keeps_it(tmp_path):
    run(storm(end=0, tracers={"u_variance": 7.0}), tmp_path)
    with h5py.File(tmp_path / "profiles.nc", "r+") as file:
        file["u_variance"].attrs["long_name"] = "variance of velocity along x"
    run(storm(end=8, tracers={"u_variance": 7.0}), tmp_path, restart=True)
    assert read(tmp_path, "profiles.nc")["u_variance"][-1] == pytest.approx(read(tmp_path)["u"][-1].var(axis=-1))


def test_the_longest_label_is_kept(tmp_path):
    label = "é" * 32_500
    with run(storm(end=0, diagnostics=[pm.Diagnostic("d", lambda w: w, label, label)]), tmp_path).to_xarray() as data:
        assert data.d.units == data.d.long_name == label


@pytest.mark.parametrize(
    "text, cause", [("é" * 32_501, "limit"), ("a\0b", "null"), ("a\udce9", "UTF"), ("\ud800", "UTF")], ids=range(4)
)
def test_a_label_that_cannot_be_kept_is_refused(text, cause):
    for key in ("units", "long_name"):
        with pytest.raises(pm.InputError, match=f"the {key} of diagnostic 'd'.*{cause}"):
            pm.Diagnostic("d", abs, **{key: text})
    with pytest.raises(pm.InputError, match=f"name.*{cause}"):
        storm(name=text)
