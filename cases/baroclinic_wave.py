"""The moist baroclinic wave of Ullrich, Reed and Jablonowski (2015), as in section 6.5 of Bendall et al. (2020).

The jet is given in the pressure coordinate eta = p / p_s, in which it is in exact thermal wind balance.
"""

import numpy as np
from numpy import ndarray as Array

import pymoist as pm

LENGTH, WIDTH, HEIGHT = 40e6, 6e6, 30e3
F_0 = 2 * 7.292e-5 * np.sin(np.pi / 4)  # in the middle of the channel, 1/s
T_0, LAPSE_RATE = 288.0, 0.005  # K, K/m
U_0, DEPTH = 35.0, 2.0  # the jet's scale of speed, m/s, and of ln(eta)
Q_0, MOIST_WIDTH, MOIST_TOP = 0.016, 3.2e6, 0.3  # kg/kg, m, eta
G, R_D = pm.constants.GRAVITY, pm.constants.R_D


def baroclinic_wave(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    amplitude: float = 1.0,
    beta: float = 0.0,
    continuity: str = "split",
) -> pm.Experiment:
    """A jet in a rotating channel that breaks into moist cyclones (Ullrich, Reed and Jablonowski, 2015)."""
    mesh = pm.Mesh.box(LENGTH, WIDTH, HEIGHT, cells or ((200, 30, 30) if degree == 0 else (160, 24, 20)), walls="y")
    if abs(beta) > 1e-10:
        raise pm.InputError(f"beta must lie within 1e-10 /(m s) of zero, not {beta:g}; at 45 N it is 1.619e-11")

    def across(y: Array) -> Array:
        """The integral of f u_0 sin^2(pi y / W) in y, with a mean of zero."""
        s, phase = y - WIDTH / 2, 2 * np.pi * y / WIDTH
        wave = WIDTH / (2 * np.pi)
        on_beta = s**2 / 2 - WIDTH**2 / 24 - wave * s * np.sin(phase) - wave**2 * (np.cos(phase) + 1)
        return U_0 / 2 * (F_0 * (s - wave * np.sin(phase)) + beta * on_beta)

    def upward(eta: Array) -> Array:
        return np.log(eta) * np.exp(-((np.log(eta) / DEPTH) ** 2))

    def virtual_temperature(y: Array, eta: Array) -> Array:
        square = (np.log(eta) / DEPTH) ** 2
        return T_0 * eta ** (R_D * LAPSE_RATE / G) + across(y) / R_D * (2 * square - 1) * np.exp(-square)

    def eta_at(y: Array, z: Array) -> Array:
        """Newton's method on geopotential(y, eta) = g z, with d(geopotential)/d(eta) = -R_d T_v / eta."""
        eta = np.full(np.broadcast(y, z).shape, 1e-7)
        for _ in range(25):
            geopotential = T_0 * G / LAPSE_RATE * (1 - eta ** (R_D * LAPSE_RATE / G)) + across(y) * upward(eta)
            eta = eta + (geopotential - G * z) * eta / (R_D * virtual_temperature(y, eta))
        return eta

    def vapour(y: Array, z: Array) -> Array:
        fall = np.minimum((1 - eta_at(y, z)) / (1 - MOIST_TOP), 1)
        q = Q_0 / 2 * np.exp(-((y / MOIST_WIDTH) ** 4)) * (1 + np.cos(np.pi * fall))
        return q / (1 - q)

    def theta(y: Array, z: Array) -> Array:
        eta, r_v = eta_at(y, z), vapour(y, z)
        temperature = virtual_temperature(y, eta) * (1 + r_v) / pm.thermodynamics.virtual_factor(r_v)
        return temperature / eta**pm.constants.KAPPA

    def jet(y: Array, z: Array) -> Array:
        return -U_0 * np.sin(np.pi * y / WIDTH) ** 2 * upward(pm.interpolated(eta_at, mesh, degree)(y, z))

    def trigger(x: Array, y: Array) -> Array:
        return amplitude * np.exp(-((x - 2e6) ** 2 + (y - 2.5e6) ** 2) / 6e5**2)

    # At degree 1 condensation makes the columns ring with vertical sound, which the paper's centred step cannot damp.
    off_centring = 0.55 if degree == 1 and continuity != "paper" else 0.5
    return pm.Experiment(
        name="baroclinic_wave",
        mesh=mesh,
        degree=degree,
        dt=300.0,
        end=12 * 86400.0,
        output_every=86400.0,
        atmosphere=pm.MoistAir(theta=theta, vapour=vapour, u=jet),
        perturbations=[pm.WindPerturbation(u=trigger)],
        physics=[pm.Condensation()],
        coriolis=pm.Coriolis(F_0, beta),
        scheme=pm.Scheme(outer=4, inner=1, off_centring=off_centring, continuity=continuity),
    )
