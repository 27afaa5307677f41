"""The tropical cyclone of DCMIP 2016 (Reed and Jablonowski, 2011), with the model's own surface and boundary layer."""

import numpy as np
from numpy import ndarray as Array

import pymoist as pm

R_D, G, HEIGHT, TROPOPAUSE = pm.constants.R_D, pm.EARTH.gravity, 30e3, 15e3
SEA, PRESSURE, LAPSE, DEPTH, WIDTH, TOP = 302.15, 101500.0, 7e-3, 1115.0, 282e3, 7e3  # K, Pa, K/m; the low's Pa, m, m
T_0, LON, LAT = SEA * (1 + 0.608 * 0.021), 180.0, 10.0
VARIABLES = ["u", "v", "w", "T", "p", "r_v", "surface_pressure", "rain_rate", "surface_rain", "latent_heat_flux"]


def air(lon: Array, lat: Array, z: Array) -> dict[str, Array]:
    """The vortex, which is in hydrostatic and gradient-wind balance."""
    r, low = pm.EARTH.radius * pm.great_circle(lon, lat, LON, LAT), np.minimum(z, TROPOPAUSE)
    share = DEPTH / PRESSURE * np.exp(-((r / WIDTH) ** 1.5) - (z / TOP) ** 2) * (z <= TROPOPAUSE)
    around, spin = T_0 - LAPSE * low, r * pm.EARTH.rotation * np.sin(np.radians(LAT))
    p = PRESSURE * (1 - share) * (around / T_0) ** (G / (R_D * LAPSE)) * np.exp(-G * (z - low) / (R_D * around))
    core = 1 - share * (1 + 2 * R_D * around * z / (G * TOP**2))
    swirl = np.sqrt(spin**2 + 1.5 * (r / WIDTH) ** 1.5 * R_D * around * share / core) - spin
    q, (east, north, centre) = 0.021 * np.exp(-z / 3e3 - (z / 8e3) ** 2), map(np.radians, (lon - LON, lat, LAT))
    u = np.sin(centre) * np.cos(north) - np.cos(centre) * np.sin(north) * np.cos(east)
    v, q = np.cos(centre) * np.sin(east), np.where(z <= TROPOPAUSE, q, 1e-11)
    theta = around * (1 - share) / core / (1 + 0.608 * q) / pm.thermodynamics.exner_from_pressure(p)
    swirl = swirl / np.maximum(np.hypot(u, v), 1e-25)
    return {"theta": theta, "vapour": q / (1 - q), "u": swirl * u, "v": swirl * v, "p": p}


def tropical_cyclone(degree: int = 0, cells: tuple[int, ...] | None = None) -> pm.Experiment:
    """A weak vortex that deepens over a warm sea, and drifts to the north-west (DCMIP 2016)."""
    cells = cells or (64 >> degree, 20 >> degree)
    levels = HEIGHT * (np.sqrt(15 * np.linspace(0, 1, cells[-1] + 1) ** 2 + 1) - 1) / 3
    fields = {name: lambda lon, lat, z, name=name: air(lon, lat, z)[name] for name in ("theta", "vapour", "u", "v")}
    kind = pm.Scheme if degree else pm.Scheme.fast
    return pm.Experiment(
        name="tropical_cyclone",
        mesh=pm.Mesh.sphere(pm.EARTH.radius, HEIGHT, cells, levels.tolist(), rotation=pm.EARTH.rotation),
        degree=degree,
        dt="auto",
        end="10d",
        output_every="12h",
        variables=VARIABLES,
        precision="single",
        outputs=[pm.Output("means", ["surface_pressure", "rain_rate", "latent_heat_flux"], every="1d", mean=True)],
        atmosphere=pm.MoistAir(**fields, surface_pressure=lambda lon, lat: air(lon, lat, 0 * lat)["p"]),
        physics=[pm.SurfaceLayer(roughness="sea", temperature=SEA), pm.BoundaryLayer(), pm.LargeScaleRain()],
        scheme=kind(off_centring=0.55, inner=1, limiter=True, water_transport="conservative"),
    )
