"""The dry convective boundary layer. In theory its depth is (2 (1 + 2 A) heat_flux t / lapse_rate)^(1/2), A = 0.2."""

from typing import Literal

import pymoist as pm

SIDE, HEIGHT = 3200.0, 2000.0  # m


def convective_layer(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    closure: Literal["tke", "smagorinsky"] = "tke",
    heat_flux: float = 0.1,
    lapse_rate: float = 0.003,
) -> pm.Experiment:
    """Thermals from heated ground deepen a mixed layer in calm, dry, stratified air."""
    return pm.Experiment(
        name="convective_layer",
        mesh=pm.Mesh.box(SIDE, SIDE, HEIGHT, cells or ((48, 48, 63) if degree == 0 else (24, 24, 31))),
        degree=degree,
        dt="auto",
        end="3h",
        output_every="30min",
        profiles_every="5min",
        profiles_mean=True,
        atmosphere=pm.DryAir(theta=lambda z: 300.0 + lapse_rate * z),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=300.0))],
        physics=[
            pm.SurfaceLayer(roughness=0.1, theta_flux=heat_flux),
            pm.TKE() if closure == "tke" else pm.Smagorinsky(),
        ],
        sponge=pm.Sponge(500.0, 0.01),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True),
    )
