"""Small meshes with hills, and spheres, and air to put on them."""

from dataclasses import replace

import numpy as np
from flows import box, new_model
from linear_system import linearisation_of
from mpi4py import MPI

import pymoist as pm
from pymoist.diagnostics import Diagnostics

RADIUS = pm.constants.EARTH_RADIUS


def stable(z):
    return 288.0 * np.exp(1e-4 * z / pm.constants.GRAVITY)


def hilly(cells, walls="", stretch=1.5, top=90.0, **flattening):
    """`box` with a lopsided hill."""
    mesh = box(cells, walls, stretch)

    def hill(*place):
        phases = [2 * np.pi * at / length for at, length in zip(place, mesh.lengths, strict=False)]
        return top * (0.3 + 0.5 * np.sin(phases[0] + 0.4) + 0.2 * np.cos(sum(phases)))

    return replace(mesh, terrain=hill, **flattening)


def massif(lon, lat):
    """Over a corner of the cube."""
    return 1500.0 * np.exp(-((pm.great_circle(lon, lat, 50.0, 30.0) / 0.6) ** 2))


def globe(n, layers=3, **settings):
    return pm.Mesh.sphere(RADIUS, 10e3, (n, layers), pm.stretched(10e3, layers, 2.0), **settings)


def rolling(speed, tilt):
    """The stream function of solid-body rotation about an axis that leans towards 225 E, over the cube's corners."""

    def psi(lon, lat):
        return -speed * RADIUS * np.cos(pm.great_circle(lon, lat, 225.0, 90.0 - tilt))

    return pm.StreamFunction(psi)


def stormy(mesh, degree, comm=MPI.COMM_SELF, **settings):
    """Raining cloud in a wind, with a patchy and a uniform tracer, under a sponge."""
    sphere = mesh.spherical
    wind = (lambda lat: 25 * np.cos(np.radians(lat))) if sphere else 0.0 if mesh.walls[0] else 8.0
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=wind)
    changes = [pm.ThetaPerturbation(pm.Noise(0.5)), pm.WindPerturbation(u=pm.Noise(3.0, 1))]
    tracers = {"patchy": lambda *place: 1.0 * (np.sin(1e4 * sum(place)) > 0.2), "uniform": 0.7}
    scheme = pm.Scheme(**{"limiter": True, "water_transport": "conservative", "off_centring": 0.55, **settings})
    terms = {"physics": pm.warm_rain(), "sponge": pm.Sponge(mesh.lengths[-1] / 3, 0.05)}
    dt = 1e4 / mesh.cells[0] if sphere else 2.0
    return new_model(mesh, degree, dt, air, changes, comm, scheme, ("r_v", "r_c", "r_r"), tracers, **terms)


def sampled(state, name):
    state.exchange()
    return Diagnostics(state).sample(name)


def rms(values):
    return np.sqrt(np.mean(values**2))


def global_system(n, degree, courant, comm=MPI.COMM_WORLD):
    """The linear system over a massif, with so long a step that sound crosses `courant` nodes in its implicit part."""
    mesh = globe(n, terrain=massif)
    return linearisation_of(mesh, degree, courant * 0.75 * mesh.lengths[0] / n / (degree + 1) / 345, comm=comm)
