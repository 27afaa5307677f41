"""The overturning, the eddies' fluxes and the spectrum on the sphere, against flows whose answers are known."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import pymoist as pm

RADIUS, GRAVITY, DEPTH = 6e6, 10.0, 1e4


def globe(rows=24, **vertical):
    lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(2 * rows) * 180 / rows
    planet = {"planet_radius": RADIUS, "planet_gravity": GRAVITY}
    data = xarray.Dataset(coords={**vertical, "lat": lat, "lon": lon}, attrs=planet)
    return data, np.radians(data.lat) + 0 * data.lon, np.radians(data.lon) + 0 * data.lat


def test_the_overturning_is_the_streamfunction_that_the_wind_came_from():
    data, lat, lon = globe(z=(np.arange(40) + 0.5) * DEPTH / 40)
    shape = np.sin(2 * lat) * 1e11
    data["rho_d"] = np.exp(-data.z / 8e3) + 0 * lat
    flux = -shape * np.pi / DEPTH * np.cos(np.pi * data.z / DEPTH) / (2 * np.pi * RADIUS * np.cos(lat))
    data["v"] = flux / data.rho_d + 5 * np.cos(3 * lon) + 2.0  # neither the wave nor the drift overturns
    exact = (shape * np.sin(np.pi * data.z / DEPTH)).mean("lon").transpose()
    found = pm.overturning(data)
    assert_allclose(found, exact, atol=2e8)
    assert found.units == "kg s-1"


@pytest.mark.parametrize("order", [1, -1])
def test_the_overturning_on_pressure_levels(order):
    data, lat, _ = globe(pressure=((np.arange(40) + 0.5) * 2500.0)[::order])
    data["v"] = np.cos(np.pi * data.pressure / 1e5) + 0 * lat
    exact = np.sin(np.pi * data.pressure / 1e5) * np.cos(lat.mean("lon")) * (2 * RADIUS * 1e5 / GRAVITY)
    assert_allclose(pm.overturning(data), exact, rtol=1e-3)


def test_a_wave_carries_what_is_in_phase_with_its_wind():
    data, lat, lon = globe()
    data["v"], data["u"] = 1 + 4 * np.cos(5 * lon), 30 + 2 * np.cos(5 * lon - np.pi / 3)
    data["T"] = (280 + 3 * np.sin(5 * lon) + lat).assign_attrs(units="K")
    found = pm.eddy_fluxes(data)
    assert_allclose(found.u_flux, 2.0)
    assert_allclose(found.T_flux, 0.0, atol=1e-12)
    assert_allclose(found.eddy_kinetic_energy, 5.0)
    assert found.T_flux.units == "K m s-1"


def test_a_tilted_rotation_and_a_spreading_wave_each_have_one_wavenumber():
    data, lat, lon = globe()
    # The gradient of cos^22(lat) sin(lat) cos(22 lon), which is the grid's last harmonic.
    east = -22 * np.cos(lat) ** 21 * np.sin(lat) * np.sin(22 * lon)
    north = np.cos(lat) ** 21 * (1 - 23 * np.sin(lat) ** 2) * np.cos(22 * lon)
    data["u"] = east + 10 * (0.6 * np.cos(lat) + 0.8 * np.sin(lat) * np.cos(lon))
    data["v"] = north - 8 * np.sin(lon)
    found = pm.kinetic_energy_spectrum(data)
    sine, weights = np.polynomial.legendre.leggauss(30)
    wave = 23 * 24 * weights @ ((1 - sine**2) ** 22 * sine**2) / 8
    assert_allclose(found.rotational, 100 / 3 * (found.wavenumber == 1), atol=1e-10)
    assert_allclose(found.divergent, wave * (found.wavenumber == 23), atol=1e-10)


def test_they_take_a_models_own_data_over_mountains():
    mesh = pm.Mesh.sphere(
        RADIUS, DEPTH, (6, 5), rotation=0.0, terrain=lambda lon, lat: 1500 * np.sin(np.radians(lat)) ** 2
    )
    air = pm.DryAir(theta=lambda z: 300 + 4e-3 * z, u=lambda lat: 10 * np.cos(np.radians(lat)))
    data = pm.Model(pm.Experiment(mesh=mesh, dt=600.0, end=600.0, atmosphere=air)).to_xarray()
    assert pm.kinetic_energy_spectrum(data).total.sum("wavenumber").values == pytest.approx(100 / 3, rel=0.1)
    assert pm.eddy_fluxes(data).eddy_kinetic_energy.max() < 0.1
    for each in (data, pm.at_pressures(data, [9e4, 7e4, 5e4, 4e4])):
        assert abs(pm.overturning(each)).max() < 3e9


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (pm.overturning, lambda data: data, "dimension z or pressure"),
        (pm.overturning, lambda data: data.expand_dims(z=[1.0, 2.0]), "variable rho_d"),
        (pm.eddy_fluxes, lambda data: data.mean("lon"), "dimension lon"),
        (pm.kinetic_energy_spectrum, lambda data: data.isel(lat=slice(4)), "whole globe"),
        (pm.kinetic_energy_spectrum, lambda data: data.where(data.lat > 0), "ground does not cut"),
    ],
)
def test_data_that_does_not_suit_is_refused(function, change, message):
    data, lat, _ = globe(8)
    with pytest.raises(pm.InputError, match=message):
        function(change(data.assign(u=lat, v=lat)))
