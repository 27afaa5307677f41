"""Small experiments to start from one another's fields."""

import numpy as np

import pymoist as pm
from pymoist.cases.supercell import humidity, theta

STORMY = pm.HumidAir(theta=theta, relative_humidity=humidity, max_vapour=0.014)
SMOOTH = pm.MoistAir(theta=lambda z: 300 * np.exp(1.2e-5 * z), vapour=lambda z: 0.008 * np.exp(-z / 1.8e3))
OTHER = pm.MoistAir(theta=lambda z: 295 + 0.005 * z, vapour=lambda z: 0.004 * np.exp(-z / 2e3), surface_pressure=101e3)
HEIGHT = 15e3


def hill(x):
    return 800 * np.exp(-(((x - 20e3) / 6e3) ** 2))


def massif(lon, lat):
    return 2e3 * np.exp(-((pm.great_circle(lon, lat, 90, 30) / 0.6) ** 2))


def mesh_of(kind, across, layers, **more):
    if kind in ("sphere", "massif"):
        return pm.Mesh.sphere(6.371e6, HEIGHT, (across // 3, layers), terrain=massif if kind == "massif" else None)
    if kind == "box":
        return pm.Mesh.box(40e3, 30e3, HEIGHT, (across, across * 3 // 4, layers), **more)
    return pm.Mesh.slice(40e3, HEIGHT, (across, layers), terrain=hill if kind == "hill" else None, **more)


def experiment(mesh, degree=0, air=SMOOTH, **more):
    return pm.Experiment(
        **{"mesh": mesh, "degree": degree, "dt": 600 if mesh.spherical else 5, "end": 0, "atmosphere": air, **more}
    )


def fields(*args, **more):
    return pm.Model(experiment(*args, **more)).to_xarray()


def stirred(mesh, degree=0, **more):
    """With smooth departures of everything, which are periodic."""
    if mesh.spherical:  # the wind turns about an axis through the equator, and so crosses the poles

        def wave(lon, lat, z):
            return np.cos(np.radians(lat)) * np.sin(np.radians(lon)) * np.sin(np.pi * z / HEIGHT)

        wind = pm.WindPerturbation(
            u=lambda lon, lat: 10 * np.sin(np.radians(lat)) * np.cos(np.radians(lon)),
            v=lambda lon: -10 * np.sin(np.radians(lon)),
        )
    else:

        def wave(x, z):
            return np.sin(2 * np.pi * x / 40e3 + 1) * np.sin(np.pi * z / HEIGHT)

        across = {"v": lambda y: np.sin(2 * np.pi * y / 30e3)} if mesh.dim == 3 else {}
        wind = pm.WindPerturbation(u=lambda x, z: 10 * wave(x, z), w=wave, **across)
    return experiment(mesh, degree, perturbations=[pm.ThetaPerturbation(wave), wind], tracers={"dye": wave}, **more)
