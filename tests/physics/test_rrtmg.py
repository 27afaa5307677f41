"""Radiation by RRTMG, and the energy balance that a run reports."""

import sys
from dataclasses import replace

import dephy_files
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist.cases import CASES
from pymoist.constants import STEFAN_BOLTZMANN
from pymoist.physics.radiation import library

pytest.importorskip("climt")
SUN, SUNLIGHT = pm.Sun(zenith=60, constant=800), 400.0
NAMES = ["outgoing_longwave", "absorbed_shortwave", "surface_longwave", "surface_shortwave", "radiative_heating"]


def model(lid=30e3, cells=(1, 30), degree=0, ground=300.0, clouds=None, **settings):
    def theta(z):
        T = np.maximum(300 - 6.5e-3 * z, 200)
        return T * (300 / T) ** 1.503 * np.exp(np.maximum(z - 100 / 6.5e-3, 0) * 4.883e-5)

    air = pm.MoistAir(theta=theta, vapour=lambda z: np.maximum(0.012 * (1 - np.minimum(z, 4e4) / 46154) ** 18.4, 3e-6))
    physics = [pm.Radiation(sun=SUN, **settings), pm.SlabOcean(temperature=ground), clouds or pm.Ice()]
    mesh = pm.Mesh.slice(1e5, lid, cells)
    return pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=0.01, end=1, atmosphere=air, physics=physics))


def fluxes(model):
    model.step()
    return model.to_xarray(NAMES).squeeze()


def test_doubled_co2_holds_back_about_four_watts():
    assert 3 < fluxes(model()).outgoing_longwave - fluxes(model(co2=696e-6)).outgoing_longwave < 5.5


def test_the_air_above_a_low_lid_stands_in_for_the_models_own():
    whole, low = fluxes(model(cells=(1, 60))), fluxes(model(lid=2e3, cells=(1, 2), degree=1))
    assert_allclose([low[name].mean() for name in NAMES[:4]], [whole[name] for name in NAMES[:4]], atol=3)


@pytest.mark.parametrize("degree", [0, 1])
def test_two_moments_give_their_effective_radii(degree):
    def cloudy(**settings):
        air = model(degree=degree, **settings)
        air["r_c"], air["r_i"] = lambda z: 5e-5 * (abs(z - 2e3) < 100), lambda z: 5e-5 * (abs(z - 10e3) < 100)
        if "clouds" in settings:
            air["n_i"] = air["r_i"] / (np.pi * 500 * 6e-5**3)
        return fluxes(air)[NAMES[:2]].mean().to_array()

    shape = 1 / (0.0005714 * 50 + 0.2714) ** 2 - 1  # and the air's density is about 0.96 kg/m3
    scale = (0.96 * 5e-5 / (np.pi / 6 * 997 * 50e6 * (shape + 1) * (shape + 2) * (shape + 3))) ** (1 / 3)
    given = cloudy(droplet_radius=(shape + 3) / 2 * scale, ice_radius=9e-5)
    assert_allclose(cloudy(clouds=pm.TwoMoment(50e6)), given, atol=0.5)
    assert (abs(cloudy() - given) > 5).all()


def test_a_thick_cloud_is_nearly_black_and_cools_at_its_top():
    cloudy = model(cells=(2, 30))
    cloudy["r_c"] = lambda x, z: 1e-3 * (abs(z - 1500) < 600) * (x < 5e4)
    cloudy["r_i"] = lambda x, z: 1e-3 * (abs(z - 13e3) < 100) * (x > 5e4)
    found = fluxes(cloudy)
    assert 200 < (found.outgoing_longwave[1] / STEFAN_BOLTZMANN) ** 0.25 < 216  # the stratosphere's and the ice's
    assert -20 < found.surface_longwave[0] < 0 and found.surface_shortwave[0] < 0.1 * SUNLIGHT
    heating = cloudy._state.applied["radiative_heating"].values()[:, 0]
    assert heating[:10].argmin() == 2


def test_a_block_takes_its_middle_columns_heating_and_keeps_its_own_emission():
    full, thinned = (fluxes(model(cells=(4, 12), ground=lambda x: 298 + x / 25e3, stride=n)) for n in (1, 3))
    assert_allclose(thinned.radiative_heating, full.radiative_heating[:, [1, 1, 1, 3]], rtol=1e-6, atol=1e-12)
    assert_allclose(thinned.surface_longwave, full.surface_longwave, atol=1)


def test_the_columns_of_a_block_take_turns():
    found = []
    for stride in (1, 3):
        run = model(cells=(3, 12), ground=lambda x: 290 + x / 5e3, stride=stride, every=None)
        found.append([fluxes(run).radiative_heating for _ in range(3)])
    for full, thinned, column in zip(*found, (1, 2, 0), strict=True):
        assert_allclose(thinned, full[:, [column] * 3], rtol=1e-4, atol=1e-10)


def test_each_column_of_a_block_has_its_own_day_and_night():
    found = []
    for stride in (1, 2):
        physics = [pm.Radiation(stride=stride), pm.SlabOcean()]
        run = pm.Model(replace(model().experiment, mesh=pm.Mesh.sphere(6.4e6, 3e4, (4, 8)), physics=physics))
        run.step()
        found.append(run._state.applied["absorbed_shortwave"].values())
    assert ((found[0] > 0) == (found[1] > 0)).all()
    assert found[1].mean() == pytest.approx(found[0].mean(), rel=0.03)


@pytest.mark.parametrize(("name", "settings"), [("rcemip", {}), ("aquaplanet", {"radiation": "rrtmg"})])
def test_a_restart_between_two_calls_is_exact(name, settings, tmp_path):
    case = CASES[name](cells=(3, 3, 12) if name == "rcemip" else (3, 8), **settings)
    every = next(each.every for each in case.physics if isinstance(each, pm.Radiation))
    whole = replace(case, dt=every / (15 if name == "rcemip" else 3), end=every * 5 / 3)
    pm.run(replace(whole, end=every * 2 / 3), tmp_path / "parts", quiet=True, picture=False)
    runs = [pm.run(whole, tmp_path / each, restart=True, quiet=True, picture=False) for each in ("whole", "parts")]
    assert runs[0].summary["energy_balance"] == runs[1].summary["energy_balance"]
    for file in ("fields", "means"):
        first, second = (run.to_xarray(file).isel(time=-1) for run in runs)
        assert first.equals(second)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"co2": 400}, "co2 must lie"), ({"ice_radius": 30}, "ice_radius must lie"), ({"stride": 0}, "stride must")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Radiation(**settings)


def test_air_beyond_the_tables_stops_the_run_with_its_cause():
    hot = model()
    hot["theta_vd"] = 1.3 * hot["theta_vd"]
    with pytest.raises(pm.RunError, match="Radiation cannot go on: the air's temperature must lie"):
        hot.step()


def test_without_the_library_one_line_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "climt", None)
    monkeypatch.setattr(library, "components", library.components.__wrapped__)
    with pytest.raises(pm.InputError, match=r"^[^\n]*pip install 'climt[^\n]*$"):
        model()


def test_a_dephy_case_has_the_sun_of_its_place_and_date(tmp_path):
    """At 6 UTC on 1 June it is noon at 90 E, where the sun stands 23 degrees from the zenith of 45 N."""
    switches = {"radiation": "on"}
    experiment = CASES["dephy"](
        file=dephy_files.write(tmp_path / "a.nc", "DEF", switches, lon=90.0, alb=0.0), column=True
    )
    found = fluxes(pm.Model(replace(experiment, dt=1.0)))
    assert 0.93 < found.absorbed_shortwave / (1361 / 1.014**2 * np.cos(np.radians(23))) < 0.98


def test_rcemip_starts_with_the_protocols_clear_sky():
    """RRTMG alone gives its 300 K sounding 271.6 W/m2 of outgoing longwave, and 300.2 W/m2 of sunlight at the sea."""
    found = fluxes(pm.Model(CASES["rcemip"](cells=(1, 1, 58))))
    assert_allclose([found.outgoing_longwave, found.surface_shortwave], [271.6, 300.2 * (1 - 0.07)], atol=2)
