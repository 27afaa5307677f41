"""The first research flight of DYCOMS-II: a deck of cloud that its own cooling stirs, under a sharp, dry inversion."""

from typing import Literal

import numpy as np

import pymoist as pm

HEIGHT, INVERSION = 1500.0, 840.0  # m
DIVERGENCE = 3.75e-6  # 1/s
U, V = 7.0, -5.5  # m/s, geostrophic
DEPTHS = (0, 150, 600, 800, 900, HEIGHT), (15, 25, 25, 5, 5, 115)  # heights, and how deep 79 layers are there


def levels(layers: int) -> list[float]:
    z = np.linspace(0, HEIGHT, 3001)
    below = np.append(0, np.cumsum(1 / np.interp((z[1:] + z[:-1]) / 2, *DEPTHS)))
    return list(np.interp(np.linspace(0, below[-1], layers + 1), below, z))


def dycoms(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    closure: Literal["tke", "smagorinsky"] = "tke",
    side: float = 1120.0,
) -> pm.Experiment:
    """Marine stratocumulus at night, without drizzle: DYCOMS-II RF01 (Stevens et al., 2005)."""
    if not 100 <= side <= 100e3:
        raise pm.InputError(f"side must be from 100 to 100e3 m, not {side:g}")
    cells = cells or (*[round(side / (35 * (degree + 1)))] * 2, 79 // (degree + 1))
    return pm.Experiment(
        name="dycoms",
        mesh=pm.Mesh.box(side, side, HEIGHT, cells, levels=levels(cells[-1]), motion=(6.5, -5.0)),
        degree=degree,
        dt="auto",
        end="4h",
        output_every="30min",
        profiles_every="5min",
        profiles_mean=True,
        atmosphere=pm.CloudyAir(
            theta_l=lambda z: np.where(z <= INVERSION, 289.0, 297.5 + np.cbrt(z - INVERSION)),
            total_water=lambda z: np.where(z <= INVERSION, 9e-3, 1.5e-3),
            surface_pressure=101780.0,
            u=U,
            v=V,
        ),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=INVERSION))],
        physics=[
            pm.SurfaceLayer(coefficient=0.0011, sensible=15.0, latent=115.0),
            pm.Subsidence(lambda z: -DIVERGENCE * z),
            pm.LongWave(divergence=DIVERGENCE),
            (pm.TKE if closure == "tke" else pm.Smagorinsky)(lengths="separate"),
            pm.Condensation(),
        ],
        coriolis=pm.Coriolis(7.62e-5, geostrophic=(U, V)),
        sponge=pm.Sponge(500.0, 0.01),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True, water_transport="conservative"),
    )
