"""Set-ups for finite-volume transport."""

from dataclasses import replace

import numpy as np
from curved import globe, massif, rolling, stable

import pymoist as pm

SIDES = {"periodic": {}, "walls": {"walls": "xy"}, "open": {"open": "xy"}, "both": {"walls": "y", "open": "x"}}


def scheme(**changes):
    return pm.Scheme(transport="finite_volume", **changes)


def storm(sides, cells=(9, 8, 7), dt=40.0, **changes):
    """A moist bubble on stretched layers, whose wind crosses more than a column and a layer in a step."""
    mesh = pm.Mesh.box(
        cells[0] * 500, cells[1] * 500, 4e3, cells, levels=pm.stretched(4e3, cells[2], 3), **SIDES[sides]
    )
    wind = {name: 0.0 if mesh.walls[axis] else 16.0 - 23 * axis for axis, name in enumerate("uv")}
    return pm.Experiment(
        mesh=mesh,
        atmosphere=pm.HumidAir(theta=lambda z: 300 + 0.001 * z, relative_humidity=0.3, **wind),
        perturbations=[pm.ThetaPerturbation(pm.Bubble(4.0, (1.7e3, 2.2e3, 1.2e3), 1.4e3))],
        tracers={"block": lambda x, y, z: 1.0 * ((x < 2e3) & (y > 1e3) & (z < 2e3)), "uniform": 0.7},
        scheme=scheme(**{"limiter": True, **changes}),
        dt=dt,
        end=6 * dt,
    )


def hill_storm(sides, cells=(9, 8, 7), **changes):
    """The same over ground that slopes everywhere."""
    flat = storm(sides, cells, 30.0, **changes)

    def ground(x, y):
        along, across = (2 * np.pi * at / length for at, length in zip((x, y), flat.mesh.lengths, strict=False))
        return 60 * np.sin(along + 0.4) + 40 * np.cos(along + across)

    return replace(flat, mesh=replace(flat.mesh, terrain=ground, flattening=1.5))


def gale(n=7, terrain=massif, **changes):
    """Humid air that crosses more than a column in a step, on its way over the cube's corners."""
    return pm.Experiment(
        mesh=globe(n, 4, terrain=terrain, rotation=0.0),
        atmosphere=pm.HumidAir(theta=stable, relative_humidity=0.3),
        perturbations=[rolling(45.0, 55.0)],
        tracers={"block": lambda lon, lat: 1.0 * ((lon < 100) & (lat > 20)), "uniform": 0.7},
        scheme=scheme(**{"limiter": True, "off_centring": 0.55, **changes}),
        dt=2.1e5 / n,
        end=4 * 2.1e5 / n,
    )


def final(experiment, comm=None):
    model = pm.Model(experiment, comm)
    model.advance(experiment.end)
    return model


def gathered(model):
    return {name: np.asarray(values) for name, values in model.to_xarray().data_vars.items()}
