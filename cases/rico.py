"""Trade cumulus that rains, as in the intercomparison of vanZanten et al. (2011), in a frame that moves with it."""

import numpy as np

import pymoist as pm

HEIGHT, DAY = 4000.0, 86400.0
LEVELS, SPECIFIC_HUMIDITY = (0.0, 740.0, 3260.0, HEIGHT), (16.0e-3, 13.8e-3, 2.4e-3, 1.8e-3)
U, V = [(0.0, -9.9), (HEIGHT, -1.9)], -3.8  # m/s, geostrophic


def vapour(z: np.ndarray) -> np.ndarray:
    q = np.interp(z, LEVELS, SPECIFIC_HUMIDITY)
    return np.asarray(q / (1 - q))


def moistening(z: np.ndarray) -> np.ndarray:
    """The change of r_v that goes with the given one of specific humidity."""
    return np.asarray(np.interp(z, (0.0, 2980.0), (-1e-3 / DAY, 4e-9)) * (1 + vapour(z)) ** 2)


def rico(
    degree: int = 0, cells: tuple[int, ...] | None = None, side: float = 3200.0, droplets: float = 70e6
) -> pm.Experiment:
    """Shallow cumulus over the sea, with rain of two moments: RICO (vanZanten et al., 2011)."""
    if not 200 <= side <= 200e3:
        raise pm.InputError(f"side must be from 200 to 200e3 m, not {side:g}")
    cells = cells or (*[round(side / (100 * (degree + 1)))] * 2, 100 // (degree + 1))
    theta = [(0.0, 297.9), (740.0, 297.9), (HEIGHT, 317.0)]
    return pm.Experiment(
        name="rico",
        mesh=pm.Mesh.box(side, side, HEIGHT, cells, motion=(-6.0, -4.0)),
        degree=degree,
        dt="auto",
        end="8h",
        output_every="1h",
        profiles_every="10min",
        profiles_mean=True,
        atmosphere=pm.MoistAir(theta=theta, vapour=vapour, surface_pressure=101540.0, u=U, v=V),
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=1000.0))],
        physics=[
            pm.BulkFluxes(299.8, coefficient=0.001133, gustiness=0.0),
            pm.SurfaceDrag(coefficient=0.001229),
            pm.Subsidence([(0.0, 0.0), (2260.0, -5e-3), (HEIGHT, -5e-3)], means=True),
            pm.Tendency(theta_d=-2.5 / DAY, r_v=moistening),
            pm.TKE(),
            pm.TwoMoment(droplets, ice=False),
        ],
        coriolis=pm.Coriolis(0.451e-4, geostrophic=(U, V)),
        sponge=pm.Sponge(1000.0, 0.01, damps="w"),
        scheme=pm.Scheme.fast(limiter=True) if degree == 0 else pm.Scheme(limiter=True, water_transport="conservative"),
    )
