"""The sun, grey radiation, and the surface with a state."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymoist as pm
from pymoist.constants import C_PL, STEFAN_BOLTZMANN, T_REF
from pymoist.diagnostics import Diagnostics, ground_areas
from pymoist.inputs.resolve import resolve

BOX = pm.Mesh.box(2e5, 2e5, 2e4, (2, 2, 8))
MESHES = {
    "box": BOX,
    "hill": pm.Mesh.slice(2e5, 2e4, (4, 8), terrain=lambda x: 300 * np.sin(np.pi * x / 2e5) ** 2),
    "sphere": pm.Mesh.sphere(6.4e6, 2e4, (2, 8)),
}
AIR = pm.MoistAir(theta=lambda z: 290 + 6e-3 * z, vapour=lambda z: 6e-3 * np.exp(-z / 2e3), u=0.0)
SEA = pm.SurfaceLayer(roughness=1e-3, gustiness=5.0)


def experiment(*physics, mesh=BOX, **changes):
    return pm.Experiment(**{"dt": 60.0, "end": 240.0, "atmosphere": AIR} | changes, mesh=mesh, physics=list(physics))


def total(model, field):
    domain = model._state.domain
    return (field.data * ground_areas(domain))[: domain.owned].sum()


def physics_alone(model, dt):
    """The gain of energy in one step of the processes, counted from liquid water at the freezing point."""

    def energy():
        state = model._state
        budgets = Diagnostics(state).budgets()
        evaporated = total(model, state["surface_evaporation"])
        return budgets["energy"] - C_PL * T_REF * evaporated

    before = energy()
    model._stepper.processes.step(0.0, dt, dt)
    return energy() - before


def test_the_sun_follows_the_almanac():
    """At the June solstice the pole has S sin(23.44) / 1.0163^2, and on 3 November noon comes 16.4 minutes early."""
    lat = np.array([90.0, -70.0])
    flux, _ = pm.Sun(daily_mean=True)._light(0 * lat, lat, datetime(2021, 6, 21), 0.0, 60.0)
    assert_allclose(flux, [1361 * np.sin(np.radians(23.44)) / 1.0163**2, 0], atol=0.3)
    lon = np.linspace(0, 10, 1001)
    flux, _ = pm.Sun()._light(lon, 0 * lon, datetime(2021, 11, 3, 12), -1800.0, 60.0)
    assert lon[flux.argmax()] == pytest.approx((29.5 - 16.45) / 4, abs=0.03)


@pytest.mark.parametrize(
    "sun", [pm.Sun(declination=20), pm.Sun(daily_mean=True), pm.Sun(locked=True), pm.Sun(contrast=1.4)]
)
def test_a_planet_intercepts_a_quarter_of_the_constant(sun):
    lon, sine = np.meshgrid(np.arange(0.5, 360), (np.arange(200) + 0.5) / 100 - 1)
    flux, cosine = sun._light(lon, np.degrees(np.arcsin(sine)), None, 5e3, 1e4)
    assert flux.mean() == pytest.approx(1361 / 4, rel=1e-3)
    assert (flux * cosine).sum() / flux.sum() == pytest.approx(2 / 3, abs=0.07 if sun.contrast else 1e-3)


def test_a_grey_isothermal_column_has_the_exact_fluxes():
    air = pm.DryAir(theta=lambda z: 250 * np.exp(pm.constants.GRAVITY * z / (pm.constants.C_PD * 250)))
    grey = pm.GreyRadiation(sun=pm.Sun(zenith=60, constant=1000), albedo=0.2, equator=1.0, shortwave=0.3)
    ground = pm.SlabOcean(temperature=300.0, wetness=0)
    model = pm.Model(experiment(grey, ground, atmosphere=air, mesh=pm.Mesh.slice(1e5, 6e4, (1, 120)), dt=1.0))
    model.step()
    found = model.to_xarray(["outgoing_longwave", "surface_longwave", "surface_shortwave", "absorbed_shortwave"])
    B, surface, beam = STEFAN_BOLTZMANN * 250.0**4, STEFAN_BOLTZMANN * 300.0**4, 500 * np.exp(-0.3)
    exact = [B + (surface - B) / np.e, B * (1 - 1 / np.e) - surface, 0.8 * beam, 500 - 0.2 * beam]
    names = ["outgoing_longwave", "surface_longwave", "surface_shortwave", "absorbed_shortwave"]
    assert_allclose([found[name].mean() for name in names], exact, atol=0.1)


@pytest.mark.parametrize(("mesh", "degree"), [("box", 0), ("hill", 1), ("sphere", 0), ("sphere", 1)])
def test_the_air_and_the_slab_gain_what_comes_through_the_lid(mesh, degree):
    slab = pm.SlabOcean(depth=1.0, temperature=300.0, heat_transport=20.0)
    model = pm.Model(experiment(pm.GreyRadiation(), SEA, slab, mesh=MESHES[mesh], degree=degree))
    state, before = model._state, total(model, model._state["slab_temperature"])
    air, area = physics_alone(model, 10.0), before / 300
    top, surface, carried = (total(model, state.accounts[f"{name} energy"]) for name in ("top", "surface", "carried"))
    assert 4e6 * (total(model, state["slab_temperature"]) - before) == pytest.approx(surface + 200 * area, rel=1e-6)
    assert abs(air + surface + carried - top) / (10 * area) < (0.05 if degree else 1e-3)  # W/m2
    assert total(model, state["surface_evaporation"]) > 0 and abs(surface) / (10 * area) > 10


def test_land_gives_what_its_bucket_holds_and_takes_the_rain():
    land = pm.Land(where=lambda x: x < 1e5, temperature=305.0, bucket=1e-3, albedo=0.5)
    sun = pm.GreyRadiation(sun=pm.Sun(zenith=0, constant=400))
    model = pm.Model(experiment(sun, SEA, *pm.warm_rain(), land, pm.SlabOcean(temperature=295.0)))
    model.step()
    found = model.to_xarray(["surface_shortwave", "surface_temperature", "soil_water", "surface_evaporation"])
    assert_allclose(found.surface_shortwave.squeeze()[0], [200, 400 * 0.69])
    assert_allclose(found.surface_temperature.squeeze()[0], [305, 295], atol=0.1)
    assert_allclose(found.surface_evaporation.squeeze()[0, 0], 5e-4)
    assert_allclose(found.soil_water.squeeze()[0], [0, 5e-4], atol=1e-15)
    model["r_r"] = 1e-3
    model.step()
    assert_allclose(model["soil_water"][0], [1e-3, 5e-4])


def test_a_restart_between_two_calls_is_exact(tmp_path):
    physics = pm.GreyRadiation(sun=pm.Sun(), every=180), SEA, pm.SlabOcean(temperature=300.0), *pm.warm_rain()
    whole = experiment(*physics, date=datetime(2020, 1, 1, 9), variables=["T", "radiative_heating", "slab_temperature"])
    first = pm.run(whole, tmp_path / "whole", quiet=True).to_xarray()
    pm.run(replace(whole, end=120.0), tmp_path / "parts", quiet=True)
    with pytest.raises(pm.InputError, match="date is"):
        pm.run(replace(whole, date=None), tmp_path / "parts", restart=True, quiet=True)
    second = pm.run(whole, tmp_path / "parts", restart=True, quiet=True).to_xarray()
    for name in whole.variables:
        assert_array_equal(first[name][-1], second[name][-1])
    assert first.radiative_heating[-1].any()


def test_a_case_file_has_a_sun(tmp_path):
    (tmp_path / "case.toml").write_text("""
        cells = [1, 4]
        dt = 60
        end = 60
        mesh = {size = [1e4, 1e4]}
        atmosphere = {kind = "dry", theta = 300}
        physics = [{kind = "grey_radiation", every = "1h", sun = {zenith = 42}}, {kind = "land", bucket = 0}]
    """)
    found = resolve(str(tmp_path / "case.toml"))
    assert list(found.physics) == [pm.GreyRadiation(sun=pm.Sun(zenith=42), every=3600), pm.Land(bucket=0)]
    assert found.settings["physics"][0]["sun"]["zenith"] == 42


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        (lambda: [pm.GreyRadiation()], "needs the ground's temperature"),
        (lambda: [pm.GreyRadiation(sun=pm.Sun(zenith=10, locked=True))], "zenith takes no locked"),
        (lambda: [pm.GreyRadiation(albedo=0.1), pm.SlabOcean(albedo=0.2)], "give only one"),
        (lambda: [pm.SlabOcean(), pm.BulkFluxes(300.0, coefficient=1e-3)], "a SurfaceLayer that has none"),
        (lambda: [pm.GreyRadiation(every="1h"), pm.SlabOcean(depth=1e-3)], "at least every 400 s"),
        (lambda: [pm.SlabOcean(temperature=lambda x: 25 + 0 * x)], "between 150 and 350 K"),
        (lambda: [pm.Land(where=0)], "add a SlabOcean"),
    ],
)
def test_refusals(physics, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Model(experiment(*physics()))


def test_a_run_reports_its_energy_balance(tmp_path, capsys):
    """The air starts at rest, and alike in all columns, so the dynamics have next to nothing to lose."""
    mesh = pm.Mesh.slice(1e5, 2e4, (1, 40))
    physics = pm.GreyRadiation(), SEA, pm.SlabOcean(temperature=300.0)
    names = ["absorbed_shortwave", "outgoing_longwave", "slab_temperature"]
    result = pm.run(experiment(*physics, mesh=mesh, variables=names), tmp_path)
    balance, last = result.summary["energy_balance"], result.to_xarray().isel(time=-1).squeeze()
    assert balance["top"] == pytest.approx(float(last.absorbed_shortwave - last.outgoing_longwave), abs=0.1)
    assert balance["surface"] == pytest.approx(1e7 * float(last.slab_temperature - 300) / 240, rel=1e-6)
    assert balance["air"] > 100 and abs(balance["lost"]) < 0.005 * balance["air"]
    assert "at the top" in "".join(capsys.readouterr())
    assert "lost_energy" in (tmp_path / "series.csv").read_text()
