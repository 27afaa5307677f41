"""The moist baroclinic wave of DCMIP 2016 (Ullrich, Melvin, Jablonowski and Staniforth, 2014), in shallow air."""

import numpy as np
from numpy import ndarray as Array

import pymoist as pm

RADIUS, ROTATION, G, HEIGHT = 6.37122e6, 7.292e-5, 9.80616, 30e3
T_EQUATOR, T_POLE, T_0, LAPSE_RATE = 310.0, 240.0, 275.0, 0.005  # K, K/m
B, C = (T_0 - T_POLE) / (T_0 * T_POLE), 2.5 * (T_EQUATOR - T_POLE) / (T_EQUATOR * T_POLE)
R_D = pm.constants.R_D


def air(lat: Array, z: Array) -> tuple[Array, Array, Array]:
    """The virtual temperature, the pressure and the eastward wind."""
    cos, s, warming = np.cos(np.radians(lat)), (G * z / (2 * R_D * T_0)) ** 2, np.exp(LAPSE_RATE * z / T_0)
    d, spin = (B - C * (cos**3 - 0.6 * cos**5)) * np.exp(-s), ROTATION * RADIUS * cos
    virtual = 1 / (warming / T_0 + d * (1 - 2 * s))
    p = 1e5 * np.exp(-G / R_D * ((warming - 1) / LAPSE_RATE + d * z))
    return virtual, p, np.sqrt(spin**2 + 3 * G * C * z * np.exp(-s) * virtual * (cos**3 - cos**5)) - spin


def vapour(lat: Array, z: Array) -> Array:
    """The mixing ratio."""
    p = air(lat, z)[1]
    q = np.where(p > 1e4, 0.018 * np.exp(-((lat / 40) ** 4) - ((p - 1e5) / 34e3) ** 2), 1e-12)
    return q / (1 - q)


def theta(lat: Array, z: Array) -> Array:
    """The dry potential temperature."""
    (virtual, p, _), r_v = air(lat, z), vapour(lat, z)
    return virtual * (1 + r_v) / pm.thermodynamics.virtual_factor(r_v) / pm.thermodynamics.exner_from_pressure(p)


def global_moist_wave(
    degree: int = 0, cells: tuple[int, ...] | None = None, amplitude: float = 1.0, fall_speed: str = "spectrum"
) -> pm.Experiment:
    """Cyclones on the globe that rain along their fronts (DCMIP 2016)."""
    cells = cells or ((32, 30) if degree == 0 else (16, 15))
    levels = HEIGHT * (np.sqrt(15 * np.linspace(0, 1, cells[-1] + 1) ** 2 + 1) - 1) / 3

    def trigger(lon: Array, lat: Array, z: Array) -> Array:
        r, y = 10 * pm.great_circle(lon, lat, 20.0, 40.0), np.minimum(z / 15e3, 1)
        return amplitude * (1 - 3 * y**2 + 2 * y**3) * np.exp(-(r**2)) * (r < 1)

    return pm.Experiment(
        name="global_moist_wave",
        mesh=pm.Mesh.sphere(RADIUS, HEIGHT, cells, levels.tolist(), rotation=ROTATION, gravity=G),
        degree=degree,
        dt=1200.0,
        end="15d",
        output_every="1d",
        atmosphere=pm.MoistAir(theta=theta, vapour=vapour, u=lambda lat, z: air(lat, z)[2]),
        perturbations=[pm.WindPerturbation(u=trigger)],
        physics=pm.warm_rain(fall_speed),  # type: ignore[arg-type]
        scheme=pm.Scheme(limiter=True, water_transport="conservative", off_centring=0.55, inner=1),
    )
