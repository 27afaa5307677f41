"""A region: its map, its rotation, its sunlight, and the places that users' functions are given."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist.experiment.forces import largest_parameter

CENTRES = [(-105.0, 40.0), (179.0, -35.0), (300.0, 89.5), (0.0, -90.0)]
STABLE = pm.DryAir(theta=lambda z: 300 + 4e-3 * z)


def region(centre=(-105.0, 40.0), side=600e3, cells=(6, 5, 3), **options):
    return pm.Mesh.box(side, 0.8 * side, 9e3, cells, centre=centre, **options)


def experiment(mesh, **changes):
    return pm.Experiment(**{"mesh": mesh, "dt": 60, "end": 60, "atmosphere": STABLE, **changes})


@pytest.mark.parametrize("centre", CENTRES)
def test_the_map_is_the_stereographic_projection(centre):
    mesh = region(centre, 4000e3)
    theirs = pyproj.Proj(proj="stere", lon_0=centre[0], lat_0=centre[1], x_0=2000e3, y_0=1600e3, R=pm.EARTH.radius)
    x, y, lon, lat = mesh.vertices()[0].values()
    assert_allclose(theirs(lon, lat), (x, y), atol=1e-4)
    assert_allclose(mesh.region.metres(lon, lat), (x, y), atol=1e-4)
    assert np.abs(lon - centre[0]).max() <= 180
    factors = theirs.get_factors(lon, lat)
    assert mesh.region.stretch == pytest.approx(factors.meridional_scale.max() - 1, rel=1e-6)
    northward = np.arctan2(factors.dx_dphi, factors.dy_dphi)
    assert_allclose(np.exp(1j * mesh.region.turning(x, y)), np.exp(1j * northward), atol=1e-6)
    highest = np.abs(region(centre, 4000e3, (200, 200, 1)).vertices()[0]["lat"]).max()
    assert largest_parameter(mesh, None) == pytest.approx(2 * pm.EARTH.rotation * np.sin(np.radians(highest)), 1e-5)


@pytest.mark.parametrize(
    ("centre", "planet", "changes"),
    [
        ((10, 45), pm.EARTH, {}),
        ((150, -30), pm.EARTH, {"degree": 1}),
        ((0, 89.9), pm.EARTH, {"scheme": pm.Scheme.fast()}),
        ((10, 45), pm.MARS, {}),
    ],
)
def test_a_uniform_wind_turns_at_the_coriolis_parameter_of_the_centre(centre, planet, changes):
    air = replace(STABLE, u=5.0)
    model = pm.Model(experiment(region(centre, 10e3, (3, 3, 2)), dt=200, atmosphere=air, planet=planet, **changes))
    model.advance(3000)
    found = model.to_xarray(["u", "v"]).mean()
    f = 2 * planet.rotation * np.sin(np.radians(centre[1]))
    assert abs(found.u + 1j * found.v - 5 * np.exp(-1j * f * 3000)) < 5e-3


def test_the_potential_vorticity_of_air_at_rest_has_each_latitudes_rotation():
    found = pm.Model(experiment(region((30, 5), 3000e3))).to_xarray(["potential_vorticity", "rho_d"])
    f = 2 * pm.EARTH.rotation * np.sin(np.radians(found.lat))
    assert f.min() < 0 < f.max()
    assert abs(found.potential_vorticity * found.rho_d / 4e-3 - f).max() < 1e-12


def test_sunrise_crosses_the_region():
    """At the equinox it lies along a meridian; on 20 March the sun is 7.4 minutes late."""
    physics = [pm.SlabOcean(wetness=0), pm.GreyRadiation(sun=pm.Sun(latitude=40), albedo=0)]
    date = datetime(2024, 3, 20, 13, 7)
    model = pm.Model(experiment(region(side=3000e3, cells=(12, 4, 3)), physics=physics, date=date))
    for minutes in (1, 21):
        model.advance(60 * minutes - model.time)
        found = model.to_xarray("absorbed_shortwave")
        hour = np.radians(found.lon + 105 + (minutes - 0.9) / 4)
        expected = 1361 * 1.008 * np.cos(np.radians(found.lat)) * np.maximum(np.sin(hour), 0)
        assert expected.min() == 0 and expected.max() > 250
        assert abs(found.absorbed_shortwave - expected).max() < 4


@pytest.mark.parametrize("degree", [0, 1])
def test_functions_and_maps_may_name_lon_and_lat(degree):
    import xarray

    north = xarray.DataArray([[0.0, 0.0], [1.0, 1.0]], {"lat": [30.0, 50.6], "lon": [240.0, 270.0]}, ["lat", "lon"])
    mesh = region(terrain=lambda lon, y: 100 * (lon + 110) + 1e-4 * y)
    model = pm.Model(
        experiment(
            mesh,
            degree=degree,
            tracers={"east": lambda lon: lon, "along": lambda a, b, c: a, "gained": 0.0},
            perturbations=[pm.WindPerturbation(v=lambda lat: lat / 4), pm.ThetaPerturbation(lambda lat, z: lat / 40)],
            physics=[
                pm.SlabOcean(temperature=lambda lat: 250 + lat, wetness=0),
                pm.Land(where=north, bucket=0),
                pm.Process("source", lambda lat: {"gained": lat}),
            ],
            diagnostics=[pm.Diagnostic("latitude", lambda lat: lat)],
        )
    )
    found = model.to_xarray(["east", "along", "v", "slab_temperature", "latitude", "land"])
    for name, expected in {
        "east": found.lon,
        "along": found.x,
        "v": found.lat / 4,
        "slab_temperature": 250 + found.lat,
        "latitude": found.lat,
        "surface_altitude": 100 * (found.lon + 110) + 1e-4 * found.y,
    }.items():
        assert abs(found[name] - expected).isel(y=slice(-2)).max() < 5e-3, name  # v is held beside the open side
    assert_allclose(found.land[[0, -1]], [[0] * found.x.size, [1] * found.x.size], atol=1e-14)
    model["east"] = lambda lon, lat: lon * lat
    assert abs(model["east"] - model["east"].lon * model["east"].lat).max() == 0
    model.step()
    assert abs(model["gained"] - 60 * model["gained"].lat).max() < 1e-9


def test_the_limit_of_size_is_that_of_the_experiments_planet():
    square = pm.Mesh.box(4000e3, 4000e3, 9e3, (3, 3, 2), centre=(0, 0))
    assert experiment(square).mesh.region.stretch == pytest.approx(0.0493, abs=1e-4)
    with pytest.raises(pm.InputError, match="a square of 2143 km on this planet.* use the sphere"):
        experiment(square, planet=pm.MARS)
    with pytest.raises(pm.InputError, match="9000 x 7200 km is too large"):
        experiment(region(side=9000e3))
    assert experiment(region(side=9000e3), planet=pm.Planet(radius=2e7)).mesh.region.radius == 2e7


def test_a_wind_that_nothing_balances_gets_a_notice(capsys):
    for speed in (0.0, 5.0):
        pm.Model(experiment(region(), atmosphere=replace(STABLE, v=speed)))
        assert ("the wind will turn" in capsys.readouterr().err) == bool(speed)


def test_sides_are_open_unless_they_are_walls():
    assert region().open == region(open="x").open == (True, True)
    assert region(walls="y").open == (True, False)


SUNNY = [pm.SlabOcean(wetness=0), pm.GreyRadiation(sun=pm.Sun(latitude=30))]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: region((40, -105)), "the longitude comes first"),
        (lambda: region((np.nan, 0)), "from -180 to 360"),
        (lambda: region("Denver"), "two numbers"),
        (lambda: region(45), "two numbers"),
        (lambda: region(motion=(5, 0)), "can have no motion"),
        (lambda: experiment(region(), coriolis=pm.Coriolis(1e-4)), "a region takes no coriolis"),
        (lambda: experiment(region(), tracers={"lat": 1.0}), "the model's own on this mesh"),
        (lambda: pm.Model(experiment(region(), physics=SUNNY)), "latitude is 30, but the region's centre has 40"),
        (lambda: pm.Model(experiment(region(), atmosphere=pm.DryAir(theta=lambda lat: 300 - lat))), r"among \(y, z\)"),
        (lambda: pm.Model(experiment(region(), atmosphere=replace(STABLE, u=lambda lon: lon))), r"among \(y, z\)"),
        (lambda: pm.Model(experiment(region(None))).to_xarray("u_east"), "only a region"),
        (lambda: pm.Model(experiment(region())).to_xarray("land"), "has no Land"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()
