"""Trade cumulus as in the intercomparison of Siebesma et al. (2003), in a frame that moves with the clouds."""

import numpy as np

import pymoist as pm

SIDE, HEIGHT, DAY = 6400.0, 3000.0, 86400.0
LEVELS = (0.0, 520.0, 1480.0, 2000.0, HEIGHT)
THETA = (298.7, 298.7, 302.4, 308.2, 311.85)  # K
SPECIFIC_HUMIDITY = (17.0e-3, 16.3e-3, 10.7e-3, 4.2e-3, 3.0e-3)
PER_HUMIDITY = 1 / (1 - SPECIFIC_HUMIDITY[0]) ** 2  # the change of r_v for one of specific humidity, near the sea


def vapour(z: np.ndarray) -> np.ndarray:
    q = np.interp(z, LEVELS, SPECIFIC_HUMIDITY)
    return np.asarray(q / (1 - q))


def bomex(degree: int = 0, cells: tuple[int, ...] | None = None) -> pm.Experiment:
    """Shallow cumulus over the sea, held steady by subsidence and radiation (Siebesma et al., 2003)."""
    cells = cells or ((64, 64, 75) if degree == 0 else (32, 32, 38))
    wind = [(0.0, -8.75), (700.0, -8.75), (HEIGHT, -4.61)]
    air = pm.MoistAir(theta=list(zip(LEVELS, THETA, strict=True)), vapour=vapour, surface_pressure=101500.0, u=wind)
    drying = -1.2e-8 * PER_HUMIDITY
    return pm.Experiment(
        name="bomex",
        mesh=pm.Mesh.box(SIDE, SIDE, HEIGHT, cells, motion=(-7.0, 0.0)),
        degree=degree,
        dt=5.0,
        end=21600.0,
        output_every=1800.0,
        profiles_every=120.0,
        atmosphere=air,
        perturbations=[pm.ThetaPerturbation(pm.Noise(0.1, top=1600.0))],
        physics=[
            pm.SurfaceFluxes(theta_flux=8e-3, vapour_flux=5.2e-5 * PER_HUMIDITY),
            pm.SurfaceDrag(friction_velocity=0.28),
            pm.Subsidence([(0.0, 0.0), (1500.0, -6.5e-3), (2100.0, 0.0), (HEIGHT, 0.0)], means=True),
            pm.Tendency(
                theta_d=[(0.0, -2 / DAY), (1500.0, -2 / DAY), (HEIGHT, 0.0)],
                r_v=[(0.0, drying), (300.0, drying), (500.0, 0.0), (HEIGHT, 0.0)],
            ),
            pm.Smagorinsky(),
            pm.Condensation(),
        ],
        coriolis=pm.Coriolis(0.376e-4, geostrophic=([(0.0, -10.0), (HEIGHT, -4.6)], 0.0)),
        sponge=pm.Sponge(600.0, 0.02, damps="w"),
        scheme=pm.Scheme(limiter=True, water_transport="conservative"),
    )
