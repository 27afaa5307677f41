"""Icy cloud in a wind between open sides."""

import numpy as np
from flows import advance, new_model
from mpi4py import MPI

import pymoist as pm
from pymoist.diagnostics import Diagnostics


def open_mesh(kind):
    if kind == "slice":
        return pm.Mesh.slice(8e3, 8e3, (8, 6), open=True)
    hill = (lambda x, y: 300 * np.exp(-((x - 1e3) ** 2 + (y - 4e3) ** 2) / 3e3**2)) if kind == "hill" else None
    return pm.Mesh.box(7e3, 5e3, 8e3, (7, 5, 6), open="xy", terrain=hill)


def storm_parts(mesh, **settings):
    """As keywords of an Experiment."""
    centre = (*[length - 1e3 for length in mesh.lengths[:-1]], 4e3)
    return {
        "atmosphere": pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=lambda z: 12 - 3e-3 * z, v=5.0),
        "perturbations": [pm.ThetaPerturbation(pm.Bubble(3.0, centre, 3e3))],
        "physics": [
            pm.SurfaceFluxes(sensible=100.0, latent=300.0),
            pm.SurfaceDrag(roughness=0.1),
            pm.Smagorinsky(),
            pm.Ice(),
        ],
        "scheme": pm.Scheme(**{"limiter": True, "water_transport": "conservative", **settings}),
    }


def stormy(mesh, degree, dt=5.0, comm=MPI.COMM_SELF, **settings):
    air, changes, physics, scheme = storm_parts(mesh, **settings).values()
    species = [name for process in physics for name in process.species]
    return new_model(mesh, degree, dt, air, changes, comm, scheme, species, physics=physics)


def budget_errors(model, steps):
    """Each budget's relative change."""
    diagnostics = Diagnostics(model.state)
    before = diagnostics.budgets()
    advance(model, steps)
    return {name: after / before[name] - 1 for name, after in diagnostics.budgets().items() if before[name]}
