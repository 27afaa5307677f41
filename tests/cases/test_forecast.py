"""The choices of the forecast case."""

import driving
import numpy as np
import pytest
from driving import jet, mountain
from runs import run

import pymoist as pm
from pymoist.inputs.resolve import resolve

SMALL = {"cells": (8, 8, 6), "centre": (10, 50), "side": 800e3, "physics": "grey"}


def named(chosen, kind):
    return next((each for each in chosen.physics if isinstance(each, kind)), None)


def test_a_limited_source_gives_the_largest_region_and_lid_that_fit():
    crop = jet(lon=np.arange(-5.0, 26), lat=np.arange(40.0, 61)).sel(pressure_level=slice(1000, 200))
    mesh = pm.Forecast(crop, terrain=0.0, physics="none", cells=(8, 8, 6)).mesh
    assert mesh.centre == pytest.approx((10, 50)) and mesh.lengths == (1500e3, 1500e3, 12.5e3)


def test_the_clouds_go_by_the_spacing_and_the_spacing_sets_the_cells():
    coarse, fine = (pm.Forecast(driving.example(), centre=(10, 50), side=120e3, spacing=each) for each in (12e3, 4e3))
    assert (coarse.mesh.cells[:2], fine.mesh.cells[:2]) == ((10, 10), (30, 30))
    assert named(coarse, pm.BettsMiller) and named(fine, pm.Ice) and not named(fine, pm.BettsMiller)
    assert not named(fine, pm.SlabOcean), "there is no sea here"


def test_the_ground_takes_the_sources_temperature_at_its_own_height():
    ground = {"orog": 0.0, "lsm": lambda lon, lat, hours: 1.0 * (lon > 5), "skt": 280.0, "sst": 285.0}
    chosen = pm.Forecast(jet(ground=ground), terrain=1000.0, **SMALL)
    assert named(chosen, pm.Land).temperature(np.array(10.0), np.array(50.0)) == pytest.approx(280 - 6.5)
    assert named(chosen, pm.SlabOcean).temperature(np.array(4.0), np.array(50.0)) == pytest.approx(285)


def test_without_a_surface_the_terrain_gives_the_land_and_the_air_its_temperature():
    chosen = pm.Forecast(jet(), terrain=lambda lon, lat: mountain(lon, lat) * (lon > 9), **SMALL)
    land = named(chosen, pm.Land)
    assert land.where(np.array([6.0, 11.0]), np.array(50.0)).tolist() == [0, 1]
    assert land.temperature(np.array(11.0), np.array(50.0)) == pytest.approx(driving.T, abs=6)
    assert "land is where the ground is above sea level" in chosen.notes["surface"]


def test_a_run_repeats_from_its_saved_settings_and_drives_a_nest(tmp_path):
    settings = ["centre=10,50", "spacing=100km", "side=800km", "physics=none", "end=1h", "date=2020-03-01T00:00"]
    first = resolve("forecast", cells="8,8,6", assignments=[f"file={driving.example()}", *settings])
    fields = run(first, tmp_path / "wide").to_xarray()
    assert "r_v" not in fields and fields.land.dims == ("time", "y", "x")
    again = resolve(tmp_path / "wide/case.toml")
    assert (again.mesh, again.date, again.digital_filter) == (first.mesh, first.date, first.digital_filter)
    nest = resolve("forecast", cells="8,8,6", assignments=[f"file={tmp_path / 'wide'}", "side=400km", "physics=none"])
    assert (nest.mesh.centre, nest.mesh.levels[-1], nest.end) == (first.mesh.centre, 20e3, 3600)
    branch = resolve(tmp_path / "wide/case.toml", end="2h", start=str(tmp_path / "wide"))
    assert run(branch, tmp_path / "branch").to_xarray().date[-1] == np.datetime64("2020-03-01T02")


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({}, "has no orography; add a file of the ground with --set terrain=FILE"),
        ({"side": 1e6}, "also needs its centre"),
        ({"centre": (0, 0), "side": 1e6, "spacing": 1e4, "cells": (8, 8, 8)}, "needs the cells 100,100,8"),
        ({"centre": (0, 0), "nudge": True}, "only the globe can be nudged"),
        ({"centre": (0, 0), "side": 6e6, "terrain": 0.0}, "sphere"),
        ({"centre": (0, 0), "spacing": 12}, "at least 100 m, not 12 m; is it in km"),
        ({"physics": "nome"}, "did you mean 'none'"),
    ],
)
def test_what_cannot_be_forecast_is_refused(settings, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Forecast(jet(), **settings)


def test_a_case_files_boundaries_need_cover_only_the_time_from_its_date(tmp_path):
    jet((0, 12)).to_netcdf(tmp_path / "start.nc")
    jet((12, 18)).to_netcdf(tmp_path / "late.nc")
    text = 'cells = [8, 8, 4]\ndt = 300\nend = "6h"\ndate = 2020-03-01T12:00:00\nanalysis.file = "start.nc"\n'
    text += 'boundaries.file = "late.nc"\nmesh = {size = [8e5, 8e5, 1e4], centre = [10, 50]}'
    (tmp_path / "case.toml").write_text(text)
    assert resolve(tmp_path / "case.toml").date.hour == 12


def test_a_dry_forecast_needs_no_humidity():
    assert "r_v" not in pm.Forecast(jet(q=None), terrain=0.0, **SMALL | {"physics": "none"}).variables


@pytest.mark.parametrize("inner", [1, 2])
def test_three_solves_in_long_steps_of_real_convection_get_a_notice(inner, capfd):
    scheme = pm.Scheme.fast(off_centring=0.55, inner=inner)
    pm.Model(
        driving.driven(jet(q=1e-3), driving.region((6, 6, 4)), dt=1800.0, scheme=scheme, physics=[pm.BettsMiller()])
    )
    assert ("take inner=1" in capfd.readouterr().err) == (inner == 2)
