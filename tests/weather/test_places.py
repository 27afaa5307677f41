"""Interpolation from an analysis to any places, and what it reads and keeps."""

import gc
import os
import tracemalloc

import analysis_files as files
import numpy as np
import pytest

import pymoist as pm
from pymoist.weather.formats.netcdf import Slabs
from pymoist.weather.grids import Axis, Projected
from pymoist.weather.projections import Cone

LEVELS = (1000, 850, 700)


def globe(step, poles=True):
    lat = np.arange(-90, 90.1, step) if poles else np.arange(step / 2 - 90, 90, step)
    return {"lon": np.arange(0, 360, step), "lat": lat, "levels": LEVELS}


def scattered(count):
    generator = np.random.default_rng(1)
    return generator.uniform(-180, 540, count), np.r_[90, -90, 89.9, generator.uniform(-90, 90, count - 3)]


def tilted(lon, lat):
    """A rotation about an axis through the equator, which blows straight over the poles; and a smooth scalar."""
    lon, lat = np.radians(lon), np.radians(lat)
    return {"u": np.sin(lat) * np.cos(lon), "v": -np.sin(lon) + 0 * lat, "t": 280 + np.cos(lat) * np.cos(lon - 1)}


SMOOTH = {name: lambda lon, lat, p, hours, name=name: tilted(lon, lat)[name] for name in "uvt"}


@pytest.mark.parametrize("poles", [True, False])
def test_it_converges_at_third_order_everywhere_on_the_globe(poles):
    lon, lat = scattered(2000)
    errors = []
    for step in (10, 5):
        places = pm.read_analysis(files.dataset(SMOOTH, **globe(step, poles)))._at(lon, lat, 0.0)
        errors.append([np.abs(places.air(name, 0) - tilted(lon, lat)[name.lower()]).max() for name in "uvT"])
    assert np.all(np.divide(*errors) > 7) and max(errors[1]) < 1e-4


@pytest.mark.parametrize("lon", [np.arange(-30, 31, 5), np.arange(150, 211, 5), np.r_[0:31:5, 330:360:5]])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_crop_across_either_meridian(lon, wrapped):
    middle = 180 * (180 in lon)
    data = files.dataset(SMOOTH, lon=(lon + 180) % 360 - 180 if wrapped else lon, lat=np.arange(60, 19, -5))
    source = pm.read_analysis(data)
    x, y = middle + np.array([-30, -1, 2, 30, 362]), np.array([20, 33, 47, 60, 58])
    np.testing.assert_allclose(source._at(x, y, 0).air("T", 0)[0], tilted(x, y)["t"], atol=2e-4)
    assert not source._global and source._centre == (-middle, 40)


def test_east_at_the_pole_of_a_map_goes_by_the_longitude():
    axis = Axis(np.arange(-2.0, 3) * 1e5 + 4e6)
    grid = Projected(axis, axis, Cone(0.0, 1.0, 1.2e7, pole=(4e6, 4e6)))
    lon = np.array([0.0, 40, 170, -100])
    np.testing.assert_allclose(np.exp(1j * grid.turning(lon, 90 + 0 * lon)), np.exp(-1j * np.radians(lon)), atol=1e-12)


def test_a_step_does_not_ring():
    data = files.dataset({"u": lambda lon, lat, p, hours: 1.0 * ((lon > 100) & (lat > 20))}, **globe(10))
    lon, lat = scattered(3000)
    u = pm.read_analysis(data)._at(lon, lat.clip(-70, 70), 0).air("u", 0)
    assert u.min() == 0 and u.max() == pytest.approx(1, abs=1e-14)


def test_a_finer_source_is_averaged_and_does_not_alias():
    def rough(lon, lat, p, hours):
        return tilted(lon, lat)["t"] + np.cos(np.pi * lon) + np.cos(np.pi * (lat - 0.5))

    source = pm.read_analysis(files.dataset(SMOOTH | {"t": rough}, **globe(1, poles=False)))
    lon, lat = scattered(500)
    places = source._at(lon, lat, 4.5e5)
    for name in "Tuv":
        np.testing.assert_allclose(places.air(name, 0)[0], tilted(lon, lat)[name.lower()], atol=3e-3)
    assert np.ptp(source._at(lon, lat, 2e5).air("T", 0)[0] - tilted(lon, lat)["t"]) > 3  # which is not twice as coarse


@pytest.mark.parametrize("spacing", [0.0, 1.2e6])
def test_no_place_depends_on_the_others(spacing):
    noise = np.random.default_rng(2).normal(size=(37, 72))
    ground = {"sst": np.where(noise > -0.5, np.nan, 290 + noise)}
    source = pm.read_analysis(files.dataset({"u": noise}, ground=ground, **globe(5)))
    lon, lat = scattered(5000)
    whole = source._at(lon, lat, spacing)
    for part in (slice(0, 1), slice(4090, 4100), slice(None, None, 700), slice(0, 0)):
        places = source._at(lon[part], lat[part], spacing)
        np.testing.assert_array_equal(places.air("u", 0), whole.air("u", 0)[:, part])
        np.testing.assert_array_equal(places.ground("sea_temperature", 0), whole.ground("sea_temperature", 0)[part])


def test_scattered_places_read_only_the_points_round_them(monkeypatch):
    source, sizes, unpack = pm.read_analysis(files.dataset(**globe(1))), [], Slabs._unpacked
    monkeypatch.setattr(Slabs, "_unpacked", lambda self, stored: sizes.append(stored.size) or unpack(self, stored))
    source._at(*scattered(30), 0.0).air("T", 0)
    assert 30 * 12 < sum(sizes) / len(LEVELS) < 30 * 16 * 3  # of 65,000


@pytest.mark.parametrize("write", [files.old_cds, files.new_cds, files.grib])
def test_memory_and_open_files_do_not_grow_with_the_times(tmp_path, write):
    for hour in range(4):
        write(files.dataset(SMOOTH, times=[hour], **globe(3)), tmp_path / f"{hour}")
    descriptors = len(os.listdir("/dev/fd"))
    places, held = pm.read_analysis(tmp_path)._at(*scattered(2000), 0.0), []
    places.air("T", 0)
    tracemalloc.start()
    for record in range(4):
        places.air("T", record)
        gc.collect(1)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[0] < 16e3  # one level has 58 kB, and its values at the places 16 kB
    assert len(os.listdir("/dev/fd")) <= descriptors


def coast(**ground):
    """Land east of 20 E, in a crop of 10 degrees."""
    lon = np.arange(0, 61, 10)
    fields = {name: np.where(lon > 20, *pair) for name, pair in ground.items()}
    return pm.read_analysis(files.dataset(lon=lon, lat=[-10, 0, 10], ground=fields, levels=LEVELS))


def along_equator(source, name):
    return source.surface(name)(np.array([0, 20, 30, 60]), 0)


def test_the_sea_is_continued_over_the_land_and_shows_where_that_is():
    source = coast(sst=(np.nan, 290 + np.arange(7)), siconc=(np.nan, 0.5))
    assert list(along_equator(source, "sea_temperature")) == [290, 292, 292, 292]
    assert list(along_equator(source, "sea_ice")) == [0.5] * 4
    assert list(along_equator(source, "land")) == [0, 0, 1, 1]
    assert "land" not in coast(sst=(285, 290))._ground


def test_without_a_seas_temperature_the_skins_over_water_serves():
    source = coast(t2m=(260, 290 + np.arange(7)), lsm=(1, 0), swvl1=(0.3, 0))
    assert list(along_equator(source, "sea_temperature")) == [290, 292, 292, 292]
    assert list(along_equator(source, "skin_temperature")) == [290, 292, 260, 260]
    np.testing.assert_allclose(along_equator(source, "soil_wetness"), 0.8)


def test_lakes_and_an_inland_crop_take_the_skins_temperature():
    lake = coast(sst=(np.nan, 290), skt=(275, 280), lsm=(np.arange(7) < 6, 0))
    assert list(along_equator(lake, "sea_temperature")) == [290, 290, 290, 275]
    inland = coast(sst=(np.nan, np.nan), skt=(275, 280), lsm=(1, 1))
    assert list(along_equator(inland, "sea_temperature")) == [280, 280, 275, 275]


def test_the_surface_broadcasts_and_follows_the_date():
    ground = {"skt": lambda lon, lat, hours: 280 + hours + lat / 10, "sp": 1e5}
    data = files.dataset(times=(0, 6), ground=ground, levels=LEVELS)
    skin = pm.read_analysis(data).surface("skin_temperature", "2020-03-01T03:00+01:00")
    np.testing.assert_allclose(skin(np.zeros(3), np.array([[0], [15]])), [[282] * 3, [283.5] * 3])
    source = pm.read_analysis([data.drop_vars(ground), data[list(ground)].isel(valid_time=0)])
    assert source.surface("skin_temperature", source.dates[1])(0, 0) == 280
    assert "surface_pressure" not in source._ground  # which would be that of another time
