"""The place and the date in a region's files, and what may go on from them."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pyproj
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from runs import assert_same_output, run

import pymoist as pm

DATE = datetime(2011, 4, 27, 23, 59)
MAPPED = ("fields", "cut", "mean", "budgets", "parcels")


def mesh(centre=(-20.0, 70.0), length=1200e3, columns=6):
    return pm.Mesh.box(length, 800e3, 9e3, (columns, 4, 3), centre=centre, terrain=lambda lat: 20 * (lat - 60))


EXPERIMENT = pm.Experiment(
    mesh=mesh(),
    dt=60,
    end=120,
    date=DATE,
    output_every=60,
    atmosphere=pm.DryAir(theta=lambda z: 300 + 4e-3 * z, u=10.0),
    tracers={"east": lambda lon: lon},
    variables=["u", "v", "u_east", "v_north", "east"],
    budgets=["u"],
    outputs=[
        pm.Output("cut", ["T"], pressure=7e4, y=[250e3]),
        pm.Output("mean", ["surface_pressure"], mean=True),
        pm.Parcels([(1e5, 2e5, 3e3), (9e5, 7e5, 4e3)], ["T", "lat"]),
    ],
)


@pytest.fixture(scope="module")
def snapshots():
    return []


@pytest.fixture(scope="module")
def result(tmp_path_factory, snapshots):
    watched = replace(EXPERIMENT, callbacks=[pm.Callback(snapshots.append, 120)])
    return run(watched, tmp_path_factory.mktemp("region") / "whole")


def assert_mapped(found):
    crs = pyproj.CRS.from_cf(found.crs.attrs)
    x, y, lon, lat = (each.to_numpy() for each in xarray.broadcast(found.x, found.y, found.lon, found.lat))
    assert_allclose(pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y), (lon, lat))
    assert found.x.standard_name == "projection_x_coordinate" and found.lat.units == "degrees_north"
    placed = [each for name, each in found.data_vars.items() if name != "crs" and "nv" not in each.dims]
    assert placed and all(each.grid_mapping == "crs" and {"lon", "lat"} <= each.coords.keys() for each in placed)


@pytest.mark.parametrize("name", MAPPED)
def test_a_files_grid_mapping_gives_its_lon_and_lat(result, name):
    with xarray.open_dataset(result.folder / f"{name}.nc") as found:
        assert_mapped(found)


@pytest.mark.parametrize("name", [*MAPPED, "profiles"])
def test_every_file_has_the_date(result, name):
    with xarray.open_dataset(result.folder / f"{name}.nc") as decoded, result.to_xarray(name) as found:
        assert decoded.time[-1] == np.datetime64("2011-04-28T00:01") and found.time[-1] == 120
        assert_array_equal(found.date, decoded.time)


def test_datasets_in_memory_have_the_map_and_the_date(result, snapshots):
    model = pm.Model(EXPERIMENT)
    model.advance(120)
    assert snapshots[-1].date == datetime(2011, 4, 28, 0, 1)
    assert result.summary["start_date"] == "2011-04-27 23:59:00"
    for found in (model.to_xarray(), snapshots[-1].to_xarray(), snapshots[-1].to_xarray(gather=True)):
        assert_mapped(found)
        assert found.date == np.datetime64("2011-04-28T00:01") and found.start_date == "2011-04-27 23:59:00"


def test_the_compass_winds_follow_the_way_that_the_air_goes(result):
    with result.to_xarray() as fields:
        found = fields.isel(time=-1, z=1).load()
    assert found.u.standard_name == "x_wind" and found.u_east.standard_name == "eastward_wind"
    there = EXPERIMENT.mesh.region.degrees(found.x.values + found.u.values, found.y.values[:, None] + found.v.values)
    bearing = np.radians(pyproj.Geod(a=1e6, b=1e6).inv(found.lon.values, found.lat.values, *there)[0])
    assert abs(found.v_north).max() > 2
    assert_allclose(np.hypot(found.u, found.v) * np.exp(1j * bearing), found.v_north + 1j * found.u_east, atol=1e-4)


def test_a_restart_and_a_branch_keep_the_map_and_the_date(result, tmp_path):
    folder = run(replace(EXPERIMENT, end=60), tmp_path / "parts").folder
    flat = replace(EXPERIMENT.mesh, terrain=lambda x: EXPERIMENT.mesh.ground)
    for other in (replace(flat, centre=(-21.0, 70.0)), replace(flat, centre=())):
        moved = replace(EXPERIMENT, mesh=other, variables=None, tracers={}, outputs=())
        with pytest.raises(pm.InputError, match=r"cannot branch: lengths is .* about the centre \(-20, 70\)"):
            pm.Model(replace(moved, start=folder))
    with pytest.raises(pm.InputError, match=r"cannot restart: lengths .* centre \(-21, 70\)"):
        run(replace(EXPERIMENT, mesh=replace(flat, centre=(-21.0, 70.0))), folder, restart=True)
    with pytest.raises(pm.InputError, match="cannot restart: date is 2011-04-27 23:59:00 .* but not set now"):
        run(replace(EXPERIMENT, date=None), folder, restart=True)
    assert pm.Model(replace(EXPERIMENT, start=folder)).to_xarray("u").date == np.datetime64("2011-04-28T00:00")
    run(EXPERIMENT, folder, restart=True)
    assert_same_output(folder, result.folder)


def test_a_start_must_lie_on_the_same_map(result):
    blank = replace(EXPERIMENT, tracers={"east": 0.0}, outputs=(), start=result.folder / "fields.nc")
    for same in (mesh(), mesh(length=800e3, columns=4)):
        found = pm.Model(replace(blank, mesh=same)).to_xarray()
        assert abs(found.east - found.lon).max() < 0.1
    with pytest.raises(pm.InputError, match=r"another map.*read_analysis"):
        pm.Model(replace(blank, mesh=mesh((-20.0, 70.5), 800e3, 4)))
