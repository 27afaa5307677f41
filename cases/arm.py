"""21 June 1997 at ARM's site in Oklahoma, from 11:30 UTC, which is just after dawn, until after sunset."""

from typing import Literal

import numpy as np

import pymoist as pm

HEIGHT, HOUR = 4400.0, 3600.0
LEVELS = (0.0, 50.0, 350.0, 650.0, 700.0, 1300.0, 2500.0, 5500.0)  # m
THETA = np.c_[LEVELS, (299.0, 301.5, 302.5, 303.53, 303.7, 307.13, 314.0, 343.2)].tolist()  # K
VAPOUR = np.c_[LEVELS, (15.2e-3, 15.17e-3, 14.98e-3, 14.8e-3, 14.7e-3, 13.5e-3, 3e-3, 3e-3)].tolist()  # kg/kg
FLUX_TIMES = HOUR * np.array([0, 4, 6.5, 7.5, 10, 12.5, 14.5])
SENSIBLE = np.c_[FLUX_TIMES, (-30, 90, 140, 140, 100, -10, -10)].tolist()  # W/m2
LATENT = np.c_[FLUX_TIMES, (5, 250, 450, 500, 420, 180, 0)].tolist()
WARMING = (-0.125, 0.0, 0.0, -0.08, -0.16, -0.26)  # K/h, by advection and radiation
MOISTENING = (8e-5, 2e-5, -4e-5, -10e-5, -16e-5, -30e-5)  # kg/kg in an hour


def forcing(hourly: tuple[float, ...], z: np.ndarray, time: float) -> np.ndarray:
    return np.interp(time / HOUR, (0, 3, 6, 9, 12, 14.5), hourly) / HOUR * np.interp(z, (1000, 3000), (1, 0))


def arm(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    closure: Literal["tke", "smagorinsky"] = "tke",
    side: float = 4800.0,
    stretch: float = 3.0,
) -> pm.Experiment:
    """A day of shallow cumulus over land, driven by the ground's fluxes (Brown et al., 2002)."""
    if not 500 <= side <= 500e3:
        raise pm.InputError(f"side must be from 500 to 500e3 m, not {side:g}")
    cells = cells or (*[round(side / (150 * (degree + 1)))] * 2, 63 // (degree + 1))
    return pm.Experiment(
        name="arm",
        mesh=pm.Mesh.box(side, side, HEIGHT, cells, levels=pm.stretched(HEIGHT, cells[-1], stretch), motion=(8.0, 0.0)),
        degree=degree,
        dt="auto",
        end="14.5h",
        output_every="30min",
        profiles_every="10min",
        profiles_mean=True,
        atmosphere=pm.MoistAir(theta=THETA, vapour=VAPOUR, surface_pressure=97000.0, u=10.0),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=200.0))],
        physics=[
            pm.SurfaceLayer(roughness=0.035, sensible=SENSIBLE, latent=LATENT),
            pm.Tendency(
                theta_d=lambda z, time: forcing(WARMING, z, time), r_v=lambda z, time: forcing(MOISTENING, z, time)
            ),
            pm.TKE(initial=lambda z: 0.15 * np.maximum(1 - z / 150, 0)) if closure == "tke" else pm.Smagorinsky(),
            pm.Condensation(),
        ],
        coriolis=pm.Coriolis(8.5e-5, geostrophic=(10.0, 0.0)),
        sponge=pm.Sponge(900.0, 0.01),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True, water_transport="conservative"),
    )
