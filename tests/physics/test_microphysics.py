"""Warm rain against known values, against its formulas in NumPy, and for conservation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from weather import MESHES, WATER, apply, density, masses, new_state, rough_air, uniform_air, values

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.constants import C_PD, R_D, R_V
from pymoist.diagnostics import Diagnostics

R_SAT = 0.0135692437  # at 290 K and 900 hPa
degrees = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", ["slice", "walled box"])


def air_of(state):
    now, rho = values(state), density(state)
    exner = th.exner(rho, now["theta_vd"])
    T, p = th.temperature(now["theta_vd"], exner, now["r_v"]), th.pressure(exner)
    r_sat = th.saturation_mixing_ratio(T, p)
    excess = (now["r_v"] - r_sat) / (1 + th.latent_heat(T) ** 2 * r_sat / (C_PD * R_V * T**2))
    return now, rho, p, r_sat, excess, now["theta_vd"] * th.latent_heating(T, now["r_v"], now["r_c"] + now["r_r"])


@degrees
@meshes
def test_condensation_follows_its_formula(mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    old, *_, excess, heating = air_of(state)
    amount = np.maximum(excess, -old["r_c"])
    assert (amount > 0).any() and (amount > excess).any()
    new = apply([pm.Condensation()], state, 1.0)
    assert_allclose(new["r_c"], old["r_c"] + amount, atol=1e-15)
    assert_allclose(new["r_v"], old["r_v"] - amount, atol=1e-15)
    assert_allclose(new["theta_vd"], old["theta_vd"] + heating * amount, rtol=1e-13)


def test_latent_heating_has_its_known_value():
    state = uniform_air(r_v=R_SAT * (1 + 1e-6), r_c=0.02 - R_SAT)
    old, new = values(state), apply([pm.Condensation()], state, 1.0)
    assert_allclose((new["theta_vd"] / old["theta_vd"] - 1) / (new["r_c"] - old["r_c"]), 6.383408, rtol=1e-6)


def test_negative_vapour_does_not_become_negative_cloud():
    new = apply([pm.Condensation()], uniform_air(r_v=-1e-5), 1.0)
    assert (new["r_v"] == -1e-5).all() and (new["r_c"] == 0).all()


def test_negative_cloud_is_paid_for_by_vapour_and_negative_rain_is_left():
    new = apply(pm.warm_rain(), uniform_air(r_v=1e-3, r_c=-1e-5, r_r=-2e-5), 10.0)
    assert (new["r_c"] == 0).all() and (new["r_r"] == -2e-5).all() and (new["surface_rain"] == 0).all()
    assert_allclose(new["r_v"], 1e-3 - 1e-5, rtol=1e-14)


@degrees
@meshes
@pytest.mark.parametrize("dt", [2.0, 3000.0])
def test_cloud_becomes_rain_at_kesslers_rates(mesh, degree, dt):
    for process, rate in [
        (pm.Accretion(), lambda r_c, r_r: 2.2 * r_c * r_r**0.875),
        (pm.AutoAccumulation(), lambda r_c, r_r: 1e-3 * np.maximum(r_c - 1e-3, 0)),
        (pm.AutoAccumulation(rate=2e-3, threshold=5e-4), lambda r_c, r_r: 2e-3 * np.maximum(r_c - 5e-4, 0)),
    ]:
        state = rough_air(MESHES[mesh], degree)
        old, new = values(state), apply([process], state, dt)
        amount = np.minimum(dt * rate(old["r_c"], old["r_r"]), old["r_c"])
        assert_allclose(new["r_c"], old["r_c"] - amount, atol=1e-17)
        assert_allclose(new["r_r"], old["r_r"] + amount, atol=1e-17)


@degrees
@meshes
@pytest.mark.parametrize("dt", [2.0, 3000.0])
def test_rain_evaporates_by_its_formula(mesh, degree, dt):
    state = rough_air(MESHES[mesh], degree)
    old, rho, p, r_sat, excess, heating = air_of(state)
    content = rho * old["r_r"]
    rate = (1 - old["r_v"] / r_sat) * (1.6 + 30.3922 * content**0.2046) * content**0.525
    rate /= rho * (2.03e4 + 9.584e6 / (p * r_sat))
    amount = np.clip(dt * rate, 0, np.minimum(old["r_r"], np.maximum(-excess, 0)))
    new = apply([pm.RainEvaporation()], state, dt)
    assert_allclose(new["r_r"], old["r_r"] - amount, atol=1e-15)
    assert_allclose(new["r_v"], old["r_v"] + amount, atol=1e-15)
    assert_allclose(new["theta_vd"], old["theta_vd"] - heating * amount, rtol=1e-13)


def test_evaporation_has_its_known_value():
    # The value is quoted for a density of 1 kg/m3, which air at this T and p does not have: scale to it.
    rho = 9e4 / (290 * (R_D + R_V * R_SAT / 2))
    new = apply([pm.RainEvaporation()], uniform_air(r_v=R_SAT / 2, r_r=1e-3 / rho), 1.0)
    assert_allclose(rho * (1e-3 / rho - new["r_r"]), 4.251539e-6, rtol=2e-7)


@degrees
@meshes
def test_rain_lands_at_its_known_speed(mesh, degree):
    state = new_state(MESHES[mesh], degree, rho_d=1.0, r_r=1e-3)
    new = apply([pm.Sedimentation()], state, 0.5)
    assert_allclose(new["surface_rain"] / (0.5 * 1e-3), 3.090364, rtol=2e-7)
    assert_allclose(new["r_r"][:-1], 1e-3, rtol=1e-14)


@degrees
@pytest.mark.parametrize(("rho", "rain", "speed"), [(1.0, 1e-3, 6.06873), (0.5, 2e-2, 11.7007), (1.15, 1e-4, 4.22979)])
def test_rain_lands_at_kesslers_speed(degree, rho, rain, speed):
    state = new_state(MESHES["box"], degree, rho_d=rho, theta_vd=300.0, r_r=rain)
    new = apply(pm.warm_rain("kessler")[2:3], state, 0.5)
    assert_allclose(new["surface_rain"] / (0.5 * rho * rain), speed, rtol=1e-5)


def test_an_unknown_fall_speed_is_refused():
    with pytest.raises(pm.InputError, match="one of spectrum, kessler, not 'kesler'"):
        pm.warm_rain("kesler")


@degrees
@meshes
def test_one_short_fall_is_upwind(mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    old, rho, mass = values(state), density(state), masses(state)
    slope = (1000 * np.pi * 1e5 / (rho * np.maximum(old["r_r"], 1e-10))) ** (1 / 3)
    flux = rho * old["r_r"] * 362 * math.gamma(4.65) / (6 * slope**0.65) * np.sqrt(1.22 / rho)
    area = math.prod(MESHES[mesh].lengths[:-1]) / flux[0].size
    new = apply([pm.Sedimentation()], state, 1.0)
    assert_allclose(new["r_r"], old["r_r"] + np.diff(flux, axis=0, append=0) * area / mass, atol=1e-16)
    assert_allclose(new["surface_rain"], old["surface_rain"] + flux[0], rtol=1e-13)


@degrees
def test_a_long_step_of_falling_is_like_many_short_ones(degree):
    landed = []
    for steps in (1, 300):
        state = new_state(pm.Mesh.slice(100.0, 2000.0, (1, 100)), degree, rho_d=1.0)
        state["r_r"].assign(2e-3 * np.exp(-(((state.domain.theta.coordinates()[-1] - 1000) / 300) ** 2)))
        step = pm.Sedimentation().bind(state, state, 400.0 / steps)
        for _ in range(steps):
            step()
        landed.append(state["surface_rain"].values().mean())
    assert landed[0] > 0.5 * 2e-3 * 300 * math.sqrt(math.pi)
    assert landed[0] == pytest.approx(landed[1], rel=0.02)


@degrees
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("dt", [1.0, 120.0, 1e9])
def test_water_is_conserved_and_never_negative(mesh, degree, dt):
    state = rough_air(MESHES[mesh], degree)
    diagnostics, old = Diagnostics(state), values(state)
    water = diagnostics.budgets()["water"]
    for process in pm.warm_rain():
        new = apply([process], state, dt)
        assert min(new[name].min() for name in WATER) >= 0
        assert diagnostics.budgets()["water"] == pytest.approx(water, rel=3e-15 if dt < 1e9 else 1e-13)
    assert (new["surface_rain"] > old["surface_rain"]).any()
    assert_array_equal(new["smoke"], old["smoke"])


@degrees
@pytest.mark.parametrize("water", [{}, {"r_v": 0.02}, {"r_c": 2e-3}, {"r_r": 1e-3}])
@pytest.mark.parametrize("T, p", [(290.0, 9e4), (270.0, 100.0), (30.0, 100.0)])
def test_zeros_and_thin_air_give_no_nan(degree, water, T, p):
    state = uniform_air(degree, T, p, **water)
    old, new = values(state), apply(pm.warm_rain(), state, 10.0)
    assert np.isfinite(state.dynamic).all() and np.isfinite(state.scalars).all() and state.scalars.min() >= 0
    if not water:
        assert_array_equal(new["theta_vd"], old["theta_vd"])


def test_condensation_keeps_energy_to_second_order():
    errors = []
    for excess in (2e-3, 1e-3):
        state = uniform_air(r_v=R_SAT + excess)
        diagnostics = Diagnostics(state)
        before = diagnostics.budgets()["energy"]
        apply([pm.Condensation()], state, 1.0)
        errors.append(abs(diagnostics.budgets()["energy"] / before - 1))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("make", [lambda: pm.Accretion(-1), lambda: pm.AutoAccumulation(threshold=1.0)])
def test_bad_rates_are_refused(make):
    with pytest.raises(pm.InputError, match="must lie between"):
        make()
