"""The first GABLS intercomparison: a moderately stable Arctic night, which is nearly steady in its ninth hour."""

from typing import Literal

import numpy as np

import pymoist as pm

SIDE = 400.0  # m
WIND = 8.0  # m/s, geostrophic
COOLING = 0.25 / 3600  # K/s, of the ground


def gabls1(
    degree: int = 0, cells: tuple[int, ...] | None = None, closure: Literal["tke", "smagorinsky"] = "tke"
) -> pm.Experiment:
    """A stable boundary layer with a low-level jet, over ground that cools steadily (Beare et al., 2006)."""
    return pm.Experiment(
        name="gabls1",
        mesh=pm.Mesh.box(SIDE, SIDE, SIDE, cells or (32 // (degree + 1),) * 3, motion=(5.0, 1.0)),
        degree=degree,
        dt="auto",
        end="9h",
        output_every="1h",
        profiles_every="10min",
        profiles_mean=True,
        atmosphere=pm.DryAir(theta=[(0.0, 265.0), (100.0, 265.0), (SIDE, 268.0)], surface_pressure=101320.0, u=WIND),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=50.0))],
        physics=[
            pm.SurfaceLayer(roughness=0.1, theta=lambda time: 265.0 - COOLING * time, stable_slopes=(4.8, 7.8)),
            pm.TKE(initial=lambda z: 0.4 * np.maximum(1 - z / 250, 0) ** 3) if closure == "tke" else pm.Smagorinsky(),
        ],
        coriolis=pm.Coriolis(1.39e-4, geostrophic=(WIND, 0.0)),
        sponge=pm.Sponge(100.0, 0.01),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True),
    )
