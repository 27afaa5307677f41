"""Winds in which parcels' paths are known, and swaths worked out from every step."""

from dataclasses import replace

import numpy as np
from runs import run

import pymoist as pm
from pymoist.mesh import cube

NAMES = ["surface_wind_swath", "updraught_swath", "updraught_helicity_swath"]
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


def windy(degree, cells, **sides):
    """A thermal in a shear, which is slow relative to the mesh, with all swaths."""
    mesh, (u, v) = pm.Mesh.box(7e3, 5e3, 6e3, cells, **sides), sides.get("motion", (0, 0))
    air = pm.DryAir(theta=300.0, u=lambda z: u + z / 1e3, v=lambda z: v + 3 * np.cos(z / 2e3))
    bubble = pm.ThetaPerturbation(pm.Bubble(4.0, centre=(4e3, 2e3, 3e3), radius=2500))
    parts = {"atmosphere": air, "perturbations": [bubble], "variables": NAMES}
    return pm.Experiment(mesh=mesh, degree=degree, dt=20.0, end=80.0, **parts)


def greatest(model, steps):
    """Step a model, and paint each step's values onto a wide piece of ground. Returns the part under the last mesh."""
    mesh, painted, before = model.experiment.mesh, {}, 0
    motion = np.array(mesh.motion or (0.0,) * (mesh.dim - 1))[::-1]
    for step in range(steps + 1):
        model.advance(model.dt * (step > 0))
        now = model.to_xarray(["u", "w", "updraught_helicity", *["v"] * (mesh.dim == 3)])
        wind = np.sqrt(sum((now[name][0] + more) ** 2 for name, more in zip("uv", motion[::-1], strict=False)))
        shape = np.array(wind.shape)
        after = np.floor(motion * model.time / mesh.lengths[-2::-1] * shape + 0.5)
        for shift in np.linspace(before, after, max(int(np.abs(after - before).max()), 1) + 1)[1:]:
            places = np.indices(shape).T + before + np.round(shift - before)
            places = np.where(mesh.bounded[::-1], places + 40, places % shape).astype(int).T
            for name, values in zip(NAMES, (wind, now.w.max("z"), now.updraught_helicity), strict=True):
                np.maximum.at(painted.setdefault(name, np.zeros((80,) * len(shape))), tuple(places), values.values)
        before = after
    return {name: ground[tuple(places)] for name, ground in painted.items()}
