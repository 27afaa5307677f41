"""Small waves in a uniform wind: none may grow, and all converge to the exact ones."""

import eigenvalues
import numpy as np
import pytest
from flows import advance, new_model
from scipy.linalg import expm

import pymoist as pm
from pymoist.constants import C_PD, C_VD, GRAVITY, R_D

both_degrees = pytest.mark.parametrize("degree", [0, 1])


def growth(degree, dx, dz, dt, wind, levels, columns=16, **settings):
    """In a step, of the fastest small disturbance. Spacings are the nodes'."""
    n = degree + 1
    mesh = pm.Mesh.slice(columns * n * dx, levels * dz, (columns, levels // n))
    air = pm.DryAir(theta=lambda z: 300 * np.exp(1e-5 * z), u=wind)
    return eigenvalues.growth(eigenvalues.steady_model(mesh, degree, dt, air, pm.Scheme(**settings)))


# dx, dz, dt, wind and levels
BREEZE, GALE, JET = (100.0, 100.0, 1.0, 24.0, 4), (100.0, 100.0, 1.0, 80.0, 4), (125e3, 750.0, 300.0, 100.0, 24)
LONG_STEP = 20e3, 1e3, 200.0, 80.0, 12


@both_degrees
@pytest.mark.parametrize("flow", [BREEZE, GALE, JET, LONG_STEP], ids=["breeze", "gale", "jet", "long step"])
@pytest.mark.long
def test_no_disturbance_grows_in_a_steady_wind(degree, flow):
    assert growth(degree, *flow) < 1e-5


@both_degrees
def test_the_papers_transport_amplifies_sound_in_a_breeze(degree):
    assert growth(degree, *BREEZE, continuity="paper") > 1e-3


TEMPERATURE, WIDTH, LID, WIND = 250.0, 20e3, 10e3, 20.0
H = R_D * TEMPERATURE / GRAVITY
C, N = np.sqrt(C_PD / C_VD * R_D * TEMPERATURE), GRAVITY / np.sqrt(C_PD * TEMPERATURE)


def exact_wave(name, x, z, time):
    """A solution of the equations linearised about isothermal air in a uniform wind; rho_d and theta_vd are relative.

    With (U, W, P, B) = exp(-z/2H) (u', w', p'/(rho c), g theta'/(theta N)), G = g/c^2 - 1/2H and D = d/dt + wind d/dx,
    the coefficients are constant (as in Baldauf and Brdar, 2013):

        DU = -c P_x,   DW = -c (P_z + G P) + N B,   DP = -c (U_x + W_z - G W),   DB = -N W.

    W and B go as sin(m z), and U and P as (m cos(m z) - G sin(m z))/M with M^2 = m^2 + G^2. The four amplitudes of
    exp(i k x) then hold two sound waves and two gravity waves, all of which this start excites.
    """
    k, m, G = 2 * np.pi / WIDTH, np.pi / LID, GRAVITY / C**2 - 1 / (2 * H)
    M = np.hypot(m, G)
    rates = np.array([[0, 0, -1j * k * C, 0], [0, 0, C * M, N], [-1j * k * C, -C * M, 0, 0], [0, -N, 0, 0]])
    amplitudes = expm(rates * time) @ [0, 1e-4, 0, 0]
    U, W, P, B = ((a * np.exp(1j * k * (x - WIND * time) + z / (2 * H))).real for a in amplitudes)
    odd, even = np.sin(m * z), (m * np.cos(m * z) - G * np.sin(m * z)) / M
    theta = B * odd * N / GRAVITY
    return {"u": U * even, "w": W * odd, "rho_d": P * even / C - theta, "theta_vd": theta}[name]


def wave_errors(degree, levels, time=100.0):
    """Relative L2 errors at the nodes. The step shrinks with the cells."""
    mesh, steps = pm.Mesh.slice(WIDTH, LID, (2 * levels >> degree, levels >> degree)), 8 * levels
    air = pm.DryAir(theta=lambda z: TEMPERATURE * np.exp(GRAVITY * z / (C_PD * TEMPERATURE)), u=WIND)
    start = pm.WindPerturbation(w=lambda x, z: exact_wave("w", x, z, 0.0))
    model = new_model(mesh, degree, time / steps, air, [start])
    errors = {}
    for name, field in advance(model, steps).items():
        background, exact = model.reference[name].values(), exact_wave(name, *field.space.coordinates(), time)
        found = (field.values() - background) / (1 if name in "uw" else background)
        errors[name] = np.linalg.norm(found - exact) / np.linalg.norm(exact)
    return errors


@both_degrees
@pytest.mark.long
def test_sound_and_gravity_waves_in_a_wind_converge_at_second_order(degree):
    coarse, fine = wave_errors(degree, 24), wave_errors(degree, 48)
    orders = {name: np.log2(coarse[name] / fine[name]) for name in fine}
    assert min(orders.values()) >= 1.9 and max(fine.values()) < 0.03, (orders, fine)
