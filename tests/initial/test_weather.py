"""A start from an analysis: what it implies, how near it is to the source, and how quiet."""

from dataclasses import replace
from datetime import datetime

import analysis_files
import numpy as np
import pytest
from driving import SCALE_HEIGHT, SPEED, T, driven, globe, jet, jet_height, mountain, region

import pymoist as pm
from pymoist.model.filter import dolph

degrees = pytest.mark.parametrize("degree", [0, 1])


def started(source, mesh, **changes):
    return driven(None, mesh, start=pm.read_analysis(source), **changes)


@degrees
@pytest.mark.parametrize("mesh", [globe, region])
def test_the_pressure_the_heat_and_the_wind_are_the_sources(mesh, degree):
    mesh = mesh((*[12 >> degree] * (1 + (mesh is region)), 16 >> degree), terrain=mountain)
    found = pm.Model(started(jet(), mesh, degree=degree)).to_xarray()
    assert abs(found.altitude - jet_height(found.lat, found.p)).max() < 15
    assert abs(found.surface_altitude - jet_height(found.lat, found.surface_pressure)).max() < 15
    assert abs(found["T"] - T).max() < 0.5
    wind = found.u + 1j * found.v
    if mesh.region:
        wind = wind * np.exp(1j * mesh.region.turning(found.x.values, found.y.values[:, None]))
    assert abs(wind - SPEED * np.cos(np.radians(found.lat))).max() < 0.02 * SPEED


@degrees
@pytest.mark.parametrize("mesh", [globe((4, 8), terrain=mountain), region((8, 8, 8), terrain=mountain)])
def test_uniform_air_at_rest_stays_so_over_mountains(mesh, degree):
    humid = analysis_files.dataset({"q": lambda lon, lat, p, hours: 5e-3 * (p / 1e5) ** 4}, times=(0, 1))
    model = pm.Model(driven(humid, mesh, degree=degree))
    model.advance("20min")
    assert max(abs(model[name]).max() for name in "uvw") < 1e-6


def test_dry_air_keeps_the_heights_of_moist_air():
    humid = jet(q=0.005, t=T / (1 + 0.005 * (1 / pm.constants.EPSILON - 1)))
    found = pm.Model(started(humid, globe(), atmosphere="dry")).to_xarray()
    assert "r_v" not in found and abs(found["T"] - T).max() < 0.3


def test_no_air_starts_supersaturated():
    model = pm.Model(started(jet(q=0.008), region()))
    humidity = pm.thermodynamics.relative_humidity(*(model[name].values for name in ("T", "p", "r_v")))
    assert humidity[0].min() > 0.97 and humidity.max() < 1.001


def test_the_date_picks_the_record_and_follows_another_source():
    first = started(jet((0, 6), rising=10.0), globe((3, 6)))
    later = replace(first, date=datetime(2020, 3, 1, 6))
    assert first.date == datetime(2020, 3, 1)
    low, high = (pm.Model(each).to_xarray().surface_pressure for each in (first, later))
    np.testing.assert_allclose(high / low, np.exp(60 / SCALE_HEIGHT), rtol=1e-4)
    other = replace(first, start=pm.read_analysis(jet((12,), t=250.0)))
    assert other.date == datetime(2020, 3, 1, 12) and other.atmosphere.theta(0.0) < first.atmosphere.theta(0.0) - 20


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"mesh": pm.Mesh.box(1e5, 1e5, 1e4, (4, 4, 4))}, "must be a sphere, or a box with a centre"),
        ({"date": datetime(2020, 3, 1, 1)}, "no record at the run's date, 2020-03-01 01:00; the nearest is at"),
        ({"mesh": pm.Mesh.sphere(6e6, 60e3, (2, 10))}, "at 10 hPa, is only 3.... m high in places, but the lid"),
        ({"planet": pm.MARS}, "need the Earth's gravity and air"),
        ({"start": None, "atmosphere": None}, "needs an atmosphere"),
        ({"start": jet(), "atmosphere": pm.DryAir(theta=300.0)}, "read_analysis"),
        ({"mesh": region(), "digital_filter": "1h"}, "runs backwards"),
    ],
)
def test_what_cannot_start_is_refused(changes, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(replace(started(jet(), globe((2, 4))), **changes))


@pytest.mark.parametrize("steps", [4, 30])
def test_the_filter_keeps_slow_changes_and_stops_periods_under_its_span(steps):
    weights, periods = dolph(steps), 2 * steps * np.array([1e9, 10, *np.linspace(1, 1 / steps, 50)])
    response = 2 * np.cos(2 * np.pi * np.arange(steps + 1) / periods[:, None]) @ weights - weights[0]
    assert response[0] == pytest.approx(1) and response[1] > 0.98 and abs(response[2:]).max() < 0.09


@pytest.mark.parametrize("mesh", [globe((6, 4)), region((12, 12, 4))], ids=["globe", "region"])
def test_the_filter_takes_out_a_pulse_of_pressure_and_leaves_the_balanced_flow(mesh):
    radius = 0.25 if mesh.spherical else 0.03

    def pulse(lon, lat):
        return 30 * np.exp(-((pm.great_circle(lon, lat, 10, 50) / radius) ** 2))

    lon, lat = (None, None) if mesh.spherical else (np.arange(-10.0, 30), np.arange(38.0, 62))
    calm = jet(lon=lon, lat=lat)
    noisy = calm.assign(z=calm.z + analysis_files.G * pulse(calm.longitude, calm.latitude))
    settings = {"dt": 900.0, "digital_filter": "12h"} if mesh.spherical else {"dt": 120.0, "digital_filter": "2h"}

    def noise(source, **changes):
        start = pm.read_analysis(source)
        model = pm.Model(driven(None if mesh.spherical else calm, mesh, start=start, **settings | changes))
        before = model.to_xarray(["u", "v", "p"])
        model.advance(3 * model.dt)
        return before, abs(model.to_xarray().p - before.p).max()

    assert noise(noisy)[1] < 0.2 * noise(noisy, digital_filter=None)[1]
    filtered, plain = noise(calm)[0], noise(calm, digital_filter=None)[0]
    assert max(abs(filtered[name] - plain[name]).max() for name in "uv") < 0.02 * SPEED
