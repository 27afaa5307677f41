"""Small balanced atmospheres on every kind of mesh, for the tests of the large-scale flow, the ground and radiation."""

import numpy as np
from mpi4py import MPI

import pymoist as pm
from pymoist.experiment.fields import EVAPORATION
from pymoist.initial.state import initial_state
from pymoist.physics.nodal import NodalView
from pymoist.spaces import Domain

LEVELS = pm.stretched(2e3, 6, 2.0)
LANDS = {
    "slice": pm.Mesh.slice(5e3, 2e3, (5, 6), levels=LEVELS),
    "channel": pm.Mesh.box(4e3, 6e3, 2e3, (4, 3, 6), "y", LEVELS),
    "hills": pm.Mesh.box(
        8e3, 6e3, 2e3, (4, 3, 6), "", LEVELS, lambda x, y: 150 * np.sin(np.pi * x / 8e3) * np.sin(np.pi * y / 6e3)
    ),
    "sphere": pm.Mesh.sphere(5e4, 2e3, (4, 6), LEVELS, lambda lat: 100 * np.cos(np.radians(lat))),
}
FLAT = ("slice", "channel")
SPECIES = ("r_v", "r_c", "r_r")


def sheared(mesh, degree, comm=MPI.COMM_SELF, species=SPECIES, **changes):
    """A state and its background, which is linear in height. On the sphere the wind goes round the axis."""
    u = (lambda lat, z: (5 + 2e-3 * z) * np.cos(np.radians(lat))) if mesh.spherical else (lambda z: 5 + 2e-3 * z)
    air = {"theta": lambda z: 300 + 4e-3 * z, "vapour": lambda z: 0.01 - 3e-6 * z, "u": u} | changes
    return initial_state(
        Domain(mesh, degree, comm), pm.MoistAir(**air), species=species, tracers={"smoke": 1.0}, declared=[EVAPORATION]
    )


def ruffle(state, seed=0):
    """Add eddies and cloud, the same on any number of ranks."""
    random = np.random.default_rng(seed)
    for name, size in {"u": 2, "v": 2, "theta_vd": 1, "r_v": 1e-3, "r_c": 2e-4, "smoke": 1}.items():
        if name in state:
            space = state[name].space
            state[name].assign(state[name].values() + random.uniform(0, size, space.shape)[space.window])


def look(state, *more):
    """The fields at their own nodes, theta_d, and any more of what a Process may ask for."""
    return {name: field.values() for name, field in state.items()} | NodalView(state).read(["theta_d", *more])


def change(process, state, reference, dt, *more):
    """What one step adds to each field."""
    old = look(state, *more)
    process.bind(state, reference, dt)()
    return {name: values - old[name] for name, values in look(state, *more).items()}


def heights(state, name="theta_vd"):
    space = state[name].space
    return np.broadcast_to(space.coordinates()[-1], space.local_shape)
