"""Frierson's moist aquaplanet, spun up from rest."""

from typing import Any, Literal

import numpy as np
from numpy import ndarray as Array

import pymoist as pm

HEIGHT, TROPOPAUSE = 30e3, 13e3  # m
FIELDS = ("u", "v", "T", "p", "rho_d", "r_v", "surface_pressure", "surface_temperature", "rain_rate")
FLUXES = ("latent_heat_flux", "sensible_heat_flux", "outgoing_longwave", "absorbed_shortwave")


def theta(z: Array) -> Array:
    """A start at 294 K on the ground, under a stratosphere at about 200 K."""
    stratosphere = np.exp(pm.EARTH.gravity * np.maximum(z - TROPOPAUSE, 0) / (pm.constants.C_PD * 200.0))
    return (294.0 + 3.3e-3 * np.minimum(z, TROPOPAUSE)) * stratosphere


def aquaplanet(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    depth: float = 2.5,
    radiation: Literal["grey", "rrtmg"] = "grey",
    seed: int = 0,
) -> pm.Experiment:
    """A moist climate over a slab ocean, with grey radiation (Frierson et al., 2006; Frierson, 2007)."""
    cells = cells or ((24, 24) if degree == 0 else (12, 12))
    levels = HEIGHT * (np.sqrt(15 * np.linspace(0, 1, cells[-1] + 1) ** 2 + 1) - 1) / 3
    rrtmg = pm.Radiation(sun=pm.Sun(daily_mean=True), every="4h", albedo=0.25, stride=2)
    both: dict[str, Any] = {"off_centring": 0.55, "inner": 1, "relinearise": 180, "limiter": True}
    both["water_transport"] = "conservative"
    return pm.Experiment(
        name="aquaplanet",
        mesh=pm.Mesh.sphere(pm.EARTH.radius, HEIGHT, cells, levels.tolist(), rotation=pm.EARTH.rotation),
        degree=degree,
        dt=2400.0,
        end="360d",
        output_every="5d",
        variables=[*FIELDS, "precipitable_water", "surface_rain", "surface_evaporation"],
        precision="single",
        outputs=[pm.Output("means", [name for name in FIELDS if name != "p"] + [*FLUXES], every="30d", mean=True)],
        atmosphere=pm.MoistAir(theta=theta, vapour=lambda z: 0.013 * np.exp(-z / 2.7e3 - (z / 8e3) ** 2)),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, seed, top=TROPOPAUSE))],
        physics=[
            pm.SlabOcean(depth=depth, temperature=lambda lat: 300 - 40 * np.sin(np.radians(lat)) ** 2),
            pm.GreyRadiation(every="2h") if radiation == "grey" else rrtmg,
            pm.SurfaceLayer(roughness=3.21e-5),
            pm.BoundaryLayer(),
            pm.BettsMiller(),
            pm.LargeScaleRain(),
        ],
        scheme=pm.Scheme.fast(**both) if degree == 0 else pm.Scheme(**both),
    )
