"""The share of an upward gravity wave that comes back from the lid."""

import numpy as np
import pytest
from flows import advance, new_model
from scipy.optimize import minimize_scalar

import pymoist as pm
from pymoist.constants import C_PD, GRAVITY

TEMPERATURE, LID, DT = 250.0, 16e3, 40.0
BUOYANCY_FREQUENCY = GRAVITY / np.sqrt(C_PD * TEMPERATURE)


def reflection(degree, sponge, width=20e3, wavelength=4e3, periods=16):
    """Heat isothermal air near the ground in a travelling pattern, and split the steady wave above into up and down.

    There w sqrt(rho) = (A exp(-i m z) + B exp(i m z)) exp(i (k x - omega t)), and A carries energy upwards.
    """
    k, m = 2 * np.pi / width, 2 * np.pi / wavelength
    omega = BUOYANCY_FREQUENCY * k / np.hypot(k, m)
    air = pm.DryAir(theta=lambda z: TEMPERATURE * np.exp(GRAVITY * z / (C_PD * TEMPERATURE)))
    model = new_model(pm.Mesh.slice(width, LID, [(12, 80), (6, 40)][degree]), degree, DT, air, sponge=sponge)
    theta, w = model.state["theta_vd"], model.state["w"]
    x, z = theta.space.coordinates()
    heating = 1e-6 * DT * np.sin(np.pi * np.minimum(z / 2e3, 1)) ** 2
    for phase in np.arange(0, 2 * np.pi * periods, omega * DT):
        ramp = np.sin(np.pi / 2 * min(phase / (np.pi * periods), 1)) ** 2
        theta.assign(theta.values() + ramp * heating * np.cos(k * x - phase))
        model.step()
    z, wave = z[:, 0], np.sum(w.values() * np.exp(-1j * k * x), axis=1)
    clear = (z > 2.5e3) & (z < 9e3)
    wave = (wave * np.exp(-GRAVITY * z / (2 * pm.constants.R_D * TEMPERATURE)))[clear]

    def fit(wavenumber):
        return np.linalg.lstsq(np.exp(1j * wavenumber * np.outer(z[clear], [-1, 1])), wave, rcond=None)

    best = minimize_scalar(lambda ratio: fit(ratio * m)[1][0], bounds=(0.8, 1.2))
    up, down = abs(fit(best.x * m)[0])
    return down / up, np.sqrt(best.fun) / np.linalg.norm(wave)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(("width", "wavelength"), [(10e3, 5e3), (20e3, 4e3), (60e3, 5e3)])
@pytest.mark.long
def test_the_sponge_reflects_under_a_twentieth_of_waves_as_tall_as_itself(degree, width, wavelength):
    share, misfit = reflection(degree, pm.Sponge(5e3, 0.2), width, wavelength)
    assert share < 0.05 and misfit < 0.02


@pytest.mark.long
def test_damping_w_alone_misses_a_long_wave():
    sponge = pm.Sponge(5e3, 0.2, damps="w")
    assert reflection(0, sponge)[0] < 0.05 < reflection(0, sponge, 60e3, 5e3)[0]


def test_the_measurement_sees_a_bare_lid():
    """The share stays short of one because the trapped wave is still growing."""
    assert reflection(0, None)[0] > 0.5


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("damps", ["all", "w"])
def test_over_high_ground_it_acts_as_on_a_flat_mesh_of_the_same_heights(degree, damps):
    """The air is the same too, so the two differ only in what they call the ground."""

    def last(ground):
        lift, levels = 3e3 - ground, 12 >> degree
        mesh = pm.Mesh.slice(8e3, 12e3 - lift, (4, levels), terrain=(lambda x: ground + 0 * x) if ground else None)
        air = pm.DryAir(theta=300.0, surface_pressure=1e5 * (1 - GRAVITY * lift / (C_PD * 300)) ** 3.5)
        gust = pm.WindPerturbation(u=1.0, w=lambda x: 0.1 * np.sin(2 * np.pi * x / 8e3))
        state = advance(new_model(mesh, degree, 5.0, air, [gust], sponge=pm.Sponge(4e3, 0.05, damps)), 10)
        return np.concatenate([state[name].sample() for name in "uw"])

    np.testing.assert_allclose(last(3e3), last(0.0), atol=2e-3)
