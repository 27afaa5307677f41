"""Small states for the tests of the physics."""

import numpy as np
from mpi4py import MPI

from pymoist import Mesh, stretched, thermodynamics
from pymoist.spaces import Domain, State, transfer

WATER = ("r_v", "r_c", "r_r")
MESHES = {
    "slice": Mesh.slice(900.0, 700.0, (5, 7)),
    "walled slice": Mesh.slice(900.0, 700.0, (4, 4), walls=True, levels=stretched(700.0, 4, 3.0)),
    "box": Mesh.box(900.0, 600.0, 700.0, (4, 3, 3), levels=stretched(700.0, 3, 0.5)),
    "walled box": Mesh.box(900.0, 600.0, 700.0, (3, 4, 5), walls="xy", levels=stretched(700.0, 5, 2.0)),
}


def new_state(mesh, degree, species=WATER, tracers=(), comm=MPI.COMM_SELF, declared=(), **values):
    """Such air is far from hydrostatic, so it takes the paper's recovery, which leaves a uniform density as it is."""
    state = State(Domain(mesh, degree, comm, paper_recovery=True), species, tracers, declared)
    for name, value in values.items():
        state[name].assign(value)
    return state


def uniform_air(degree=0, T=290.0, p=9e4, mesh=MESHES["slice"], **water):
    """Air at one temperature and pressure."""
    exner = thermodynamics.exner_from_pressure(p)
    theta_vd = T * thermodynamics.virtual_factor(water.get("r_v", 0.0)) / exner
    return new_state(mesh, degree, rho_d=thermodynamics.dry_density(exner, theta_vd), theta_vd=theta_vd, **water)


def rough_air(mesh, degree, seed=0, comm=MPI.COMM_SELF, declared=()):
    """Random wind and air, with water that is zero in places; the same on any number of ranks."""
    state = new_state(mesh, degree, tracers=["smoke"], comm=comm, declared=declared)
    random = np.random.default_rng(seed)
    ranges = {"rho_d": (1.0, 1.1), "theta_vd": (303, 305), "r_v": (-2e-3, 0.025), "smoke": (-1, 1)}
    ranges |= {"r_c": (-2e-3, 3e-3), "r_r": (-2e-3, 5e-3), "surface_rain": (0, 1), "subgrid_tke": (0, 2)}
    for name, field in state.items():
        values = random.uniform(*ranges.get(name, (-5, 5)), field.space.shape)[field.space.window]
        field.assign(np.maximum(values, 0) if name in WATER else values)
    return state


def density(state):
    field = state.domain.theta.field()
    transfer.density_at_nodes(field.data, state)
    return field.values()


def masses(state):
    field = state.domain.theta.field()
    transfer.nodal_mass(field, state["rho_d"])
    return field.values()


def values(state):
    return {name: field.values() for name, field in state.items()}


def apply(processes, state, dt, reference=None):
    for process in processes:
        process.bind(state, reference or state.copy(), dt)()
    return values(state)
