"""The ground's heat, moisture and drag."""

from dataclasses import replace

import numpy as np
import pytest
import runs
from landscapes import LANDS, LEVELS, change, heights, look, ruffle, sheared
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.diagnostics import Diagnostics, surface_pressure
from pymoist.dynamics.step import Stepper

degrees = pytest.mark.parametrize("degree", [0, 1])
lands = pytest.mark.parametrize("land", LANDS)
THIN = pm.Mesh.box(400.0, 300.0, 100.0, (2, 3, 5))  # the lowest layer's middle is at 10 m


def gained(process, state, reference, dt):
    """The rho_d theta_d and the vapour that enter each line of nodes in a second."""
    mass, found = look(state, "mass")["mass"], change(process, state, reference, dt)
    return [(mass * found[name]).sum(axis=0) / dt for name in ("theta_d", "r_v")]


def windy(degree, mesh=THIN):
    return sheared(mesh, degree, theta=300.0, vapour=0.01, u=3.0, v=-4.0)


def louis(temperature, wetness, convective):
    """C U for `windy` air over a roughness of 0.1 m."""
    vapour = 0.01 + wetness * (th.saturation_mixing_ratio(temperature, 1e5) - 0.01)
    ground, air = (T * (1 + r * 461 / 287) / (1 + r) for T, r in ((temperature, vapour), (300.0, 0.01)))
    richardson, neutral = pm.constants.GRAVITY * 10 * (air - ground) / (air * 25), (0.4 / np.log(100)) ** 2
    if richardson > 0:
        return 5 * neutral / (1 + 4.7 * richardson) ** 2
    return 5 * neutral * (1 - 9.4 * richardson / (1 + 9.4 * convective * neutral * np.sqrt(-100 * richardson)))


@degrees
@lands
def test_prescribed_fluxes_bring_their_energy_and_water(land, degree):
    state, reference = sheared(LANDS[land], degree)
    ruffle(state)
    diagnostics, area = Diagnostics(state), state.domain.geometry.areas[: state.domain.owned].sum()
    old, area = diagnostics.budgets(), area / state.domain.surface.planes
    change(pm.SurfaceFluxes(sensible=200.0), state, reference, 10.0)
    lapse = 9.81 * LEVELS[1] / (1004.5 * 300)  # of Pi over the lowest layer, whose top node the next layer shares
    assert diagnostics.budgets()["energy"] - old["energy"] == pytest.approx(2e3 * area, rel=lapse / 2)
    heat, water = gained(pm.SurfaceFluxes(latent=500.0), state, reference, 1e3)
    assert_allclose(heat, 0, atol=1e-12)
    assert_allclose(water, 2e-4, rtol=1e-12)
    assert_allclose(state["surface_evaporation"].values(), 0.2, rtol=1e-14)
    assert diagnostics.budgets()["water"] == pytest.approx(old["water"], rel=1e-14)


@degrees
@pytest.mark.parametrize("layers", [1, 5])
def test_kinematic_fluxes_follow_place_and_time(degree, layers):
    state, reference = windy(degree, pm.Mesh.box(400.0, 300.0, 20.0 * layers, (2, 3, layers)))
    state.time, x = 30.0, state.domain.surface.coordinates()[0]
    rho = state["rho_d"].values()[: degree + 1].mean(axis=0)
    fluxes = pm.SurfaceFluxes(theta_flux=lambda x, time: 1e-5 * x * time, vapour_flux=[[0, 0], [100, 4e-4]])
    heat, water = gained(fluxes, state, reference, 10.0)
    assert_allclose(heat, rho * 25e-5 * x, rtol=1e-9)
    assert_allclose(water, rho * 1e-4, rtol=1e-12)


@degrees
def test_dew_takes_no_more_than_the_air_has(degree):
    state, reference = windy(degree)
    water = Diagnostics(state).budgets()["water"]
    change(pm.SurfaceFluxes(latent=-1e3), state, reference, 1e4)
    assert state["r_v"].values().min() == 0 and state["surface_evaporation"].values().max() < -0.2
    assert Diagnostics(state).budgets()["water"] == pytest.approx(water, rel=1e-14)


@degrees
@pytest.mark.parametrize(
    ("temperature", "settings", "conductance"),
    [
        (303.0, {"coefficient": 1e-3, "gustiness": 12.0, "wetness": 0.5}, 0.013),
        (303.0, {"roughness": 0.1, "gustiness": 0.0, "wetness": 0.0}, 0.045698),  # Ri = -0.03924; 0.037722 if neutral
        (297.0, {"roughness": 0.1, "gustiness": 0.0, "wetness": 0.0}, 0.026889),
        (303.0, {"roughness": 0.1, "gustiness": 0.0}, louis(303.0, 1.0, 5.3)),
        (303.0, {"roughness": 0.1, "gustiness": 0.0, "prandtl": 0.74}, louis(303.0, 1.0, 5.3) / 0.74),
        (297.0, {"roughness": 0.1, "gustiness": 0.0, "wetness": 0.4}, louis(297.0, 0.4, 5.3)),
    ],
)
def test_bulk_fluxes_follow_their_formula(degree, temperature, settings, conductance):
    state, reference = windy(degree)
    rho = state["rho_d"].values()[: degree + 1].mean(axis=0)
    assert_allclose(surface_pressure(state).values(), 1e5, rtol=1e-6)
    heat, water = gained(pm.BulkFluxes(temperature, **settings), state, reference, 0.01)
    deficit = th.saturation_mixing_ratio(temperature, 1e5) - 0.01
    assert_allclose(heat, rho * conductance * (temperature - 300), rtol=3e-4)
    assert_allclose(water, settings.get("wetness", 1) * rho * conductance * deficit, rtol=3e-4)


@degrees
def test_vapour_makes_the_air_over_a_slightly_cooler_sea_unstable(degree):
    sea, land = (
        gained(pm.BulkFluxes(299.5, roughness=0.1, gustiness=0.0, wetness=wetness), *windy(degree), 0.01)[0]
        for wetness in (1.0, 0.0)
    )
    neutral = -0.5 * 0.037722 * windy(degree)[0]["rho_d"].values()[0].mean()
    assert sea.max() < 1.05 * neutral and land.min() > 0.97 * neutral


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("own", "expected"), [(None, 0.6), (0.0, 0.0)])
def test_drag_takes_the_wetness_of_the_bulk_fluxes_unless_it_has_its_own(own, expected, order):
    state, reference = windy(0)
    processes = [
        pm.BulkFluxes(299.5, coefficient=0.0, wetness=0.6),
        pm.SurfaceDrag(roughness=0.1, temperature=299.5, wetness=own),
    ]
    Stepper(state, reference, 0.01, pm.Scheme(), physics=processes[::order]).step()
    assert_allclose((3 - state["u"].values()[0]) * 20 / 0.01, 3 * louis(299.5, expected, 7.4), rtol=1e-4)


@degrees
def test_a_long_step_neither_overshoots_the_ground_nor_reverses_the_wind(degree):
    for drag in (pm.SurfaceDrag(roughness=1.0), pm.SurfaceDrag(friction_velocity=1.0)):
        state, reference = windy(degree)
        for process in (pm.BulkFluxes(305.0, roughness=1.0), drag):
            change(process, state, reference, 1e6)
        assert 304.9 < look(state)["theta_d"].max() < 305.001
        assert 0 <= state["u"].values().min() < 0.01


@degrees
@pytest.mark.parametrize("motion", [(), (3.0, 2.0)])
@pytest.mark.parametrize(
    ("drag", "stress"),
    [
        (pm.SurfaceDrag(friction_velocity=0.3), 0.09),
        (pm.SurfaceDrag(coefficient=2e-3), 0.05),
        (pm.SurfaceDrag(roughness=0.1), (0.4 * 5 / np.log(100)) ** 2),
        (pm.SurfaceDrag(roughness=0.1, temperature=303.0), 0.222724),
        (pm.SurfaceDrag(roughness=0.1, temperature=299.5, wetness=1.0), 5 * louis(299.5, 1.0, 7.4)),
    ],
)
def test_drag_opposes_the_wind_over_the_ground(degree, motion, drag, stress):
    found = change(drag, *windy(degree, replace(THIN, motion=motion)), 0.01)
    for name, direction in (("u", 0.6), ("v", -0.8)):
        assert_allclose(found[name].sum(axis=0) * 20 / (degree + 1) / 0.01, -stress * direction, rtol=1e-4)


@degrees
@pytest.mark.parametrize("land", ["channel", "hills", "sphere"])
def test_drag_finds_the_true_speed_on_any_mesh(land, degree):
    mesh = replace(LANDS[land], cells=(12, 6) if land == "sphere" else (12, 9, 6))
    around = (lambda lat: 10 * np.cos(np.radians(lat))) if mesh.spherical else 10.0
    state, reference = sheared(mesh, degree, u=around)
    space, old = state["u"].space, state["u"].values()[0]
    speed = around(space.coordinates()[1][0]) if mesh.spherical else around
    depth = space.spread(state.domain.geometry.depths(space.across))[0]
    found = change(pm.SurfaceDrag(coefficient=1e-3), state, reference, 1.0)["u"]
    expected = -1e-3 * speed * old / depth
    assert_allclose(found[0], expected, atol=(0.02 if mesh.curved else 1e-4) * np.abs(expected).max())
    assert not found[degree + 1 :].any()


@degrees
def test_an_ekman_layer_settles_on_its_spiral(degree):
    f, viscosity, scale = 1e-2, 50.0, 100.0
    state, reference = sheared(pm.Mesh.box(1e5, 1e5, 600.0, (1, 1, 20 // (degree + 1))), degree, u=10.0)
    physics = [pm.Diffusion(viscosity), pm.NoSlip(viscosity)]
    model = Stepper(
        state, reference, 2.0, pm.Scheme(outer=1, inner=2), physics, pm.Coriolis(f, geostrophic=(10.0, 0.0))
    )
    winds = []
    for _ in range(2 * 314):
        model.step()
        winds.append(state["u"].values() + 1j * state["v"].values())
    spiral = 10 * (1 - np.exp(-(1 + 1j) * heights(state, "u") / scale))
    error = np.abs(np.mean(winds[314:], axis=0) - spiral)  # over the second inertial period
    assert (error < 0.02 * np.abs(spiral)).all()


@degrees
@pytest.mark.parametrize("motion", [(), (3.0,)])
def test_no_slip_finds_a_parabolas_shear_on_the_ground(degree, motion):
    state, reference = sheared(replace(LANDS["slice"], motion=motion), degree)
    z = heights(state, "u")
    state["u"].assign(0.01 * z + 2e-6 * z**2 - sum(motion))
    found = change(pm.NoSlip(5.0), state, reference, 0.01)["u"]
    assert_allclose(found.sum(axis=0) * LEVELS[1] / (degree + 1) / 0.01, -0.05, rtol=1e-4)


@pytest.mark.parametrize(("degree", "land"), [(0, "slice"), (1, "hills")])
@pytest.mark.long
def test_water_closes_through_a_restart(tmp_path, degree, land):
    physics = [pm.BulkFluxes([[0, 300], [20, 305]], roughness=0.1), pm.SurfaceDrag(roughness=0.1), *pm.warm_rain()]
    experiment = runs.storm(degree, mesh=LANDS[land], physics=physics, perturbations=(), tracers={}, end=16.0)
    experiment = replace(experiment, scheme=pm.Scheme(water_transport="conservative"))
    runs.run(experiment, tmp_path / "whole")
    runs.run(replace(experiment, end=8.0), tmp_path / "parts")
    summary = runs.run(experiment, tmp_path / "parts", restart=True).summary
    runs.assert_same_output(tmp_path / "parts", tmp_path / "whole")
    assert abs(summary["drift"]["water"]) < 1e-13
    fields = runs.read(tmp_path / "parts")
    assert fields["surface_evaporation"][-1].min() > 1e-4 and fields["surface_rain"][-1].min() > 0


def test_dry_ground_adds_no_water_to_a_dry_run(tmp_path):
    physics = [pm.BulkFluxes(305.0, coefficient=1e-3, wetness=0), pm.SurfaceFluxes(sensible=10.0)]
    summary = runs.run(runs.hilly(physics=physics), tmp_path).summary
    assert "r_v" not in summary["extrema"] and summary["drift"]["energy"] > 0


def test_a_function_that_goes_wrong_later_stops_the_run(tmp_path):
    physics = [pm.SurfaceFluxes(sensible=lambda time: np.sqrt(2 - time))]
    with pytest.raises(pm.RunError, match="step 2 .*sensible heat flux must be finite"):
        runs.run(runs.hilly(physics=physics), tmp_path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pm.SurfaceFluxes(), "at least one"),
        (lambda: pm.SurfaceFluxes(sensible=1.0, theta_flux=0.1), "at most one of sensible, theta_flux"),
        (lambda: pm.SurfaceFluxes(latent=[[10, 1], [0, 1]]), "rising times"),
        (lambda: pm.BulkFluxes(27.0, roughness=0.1), "50 and 2000 K"),
        (lambda: pm.BulkFluxes(300.0), "exactly one of roughness, coefficient"),
        (lambda: pm.BulkFluxes(300.0, coefficient=1e-3, prandtl=0.74), "Prandtl number only with a roughness"),
        (lambda: pm.SurfaceDrag(roughness=0.1, friction_velocity=0.3), "exactly one"),
        (lambda: pm.SurfaceDrag(coefficient=1e-3, temperature=300.0), "only with a roughness"),
        (lambda: pm.SurfaceDrag(roughness=0.1, wetness=1.0), "only with its temperature"),
        (lambda: pm.SurfaceDrag(roughness=6.0).bind(*windy(0), 1.0), "under this lowest layer, .* 5 m, not 6"),
        (lambda: pm.SurfaceDrag(roughness=lambda z: z).bind(*windy(0), 1.0), r"among \(x, y\)"),
    ],
)
def test_bad_settings_are_refused(make, cause):
    with pytest.raises(pm.InputError, match=cause):
        make()
