"""Winds in which parcels' paths are known."""

from dataclasses import replace

import numpy as np
from runs import run

import pymoist as pm
from pymoist.mesh import cube

RADIUS, TURN = 1e5, 2e4  # m and s
OVER_CORNERS = np.array([1.0, -1.0, 0.0]) / np.sqrt(2)  # an axis whose equator passes through four corners


def paths(experiment, folder, *parcels, restart=False, comm=None, **more):
    """parcels.nc of a run with these Parcels, loaded."""
    outputs = [pm.Parcels(*parcels, **more)] if parcels else experiment.outputs
    with run(replace(experiment, outputs=outputs), folder, restart=restart, comm=comm).to_xarray("parcels") as found:
        return found.load()


def scattered(mesh, count, seed=0):
    """Rows of positions all over the air."""
    ends = [*mesh.extent, (float(mesh.ground.max()), mesh.lengths[-1])]
    return np.random.default_rng(seed).uniform(*np.transpose(ends), (count, len(ends)))


def vectors(lon, lat):
    return np.cross(*np.moveaxis(cube.compass(np.asarray(lon), np.asarray(lat)), -2, 0))


def turned(points, axis, angle):
    along = (points @ axis)[..., None] * axis
    return along + np.cos(angle) * (points - along) + np.sin(angle) * np.cross(axis, points)


def spinning_globe(n, steps, degree=0, axis=OVER_CORNERS, layers=1):
    """One turn about an axis, in so many steps."""

    def wind(lon, lat, component):
        moving = 2 * np.pi * RADIUS / TURN * np.cross(axis, vectors(lon, lat))
        return (moving * cube.compass(lon, lat)[..., component, :]).sum(axis=-1)

    air = pm.DryAir(theta=300.0, u=lambda lon, lat: wind(lon, lat, 0), v=lambda lon, lat: wind(lon, lat, 1))
    mesh = pm.Mesh.sphere(RADIUS, 1e3, (n, layers), rotation=0.0)
    return fixed(mesh, degree, TURN / steps, TURN, atmosphere=air)


def fixed(mesh, degree, dt, end, **parts):
    """A wind that stays as it is given."""
    parts = {"atmosphere": pm.DryAir(theta=300.0), "variables": ["u"], **parts}
    return pm.Experiment(mesh=mesh, degree=degree, dt=dt, end=end, prescribed_wind=True, **parts)
