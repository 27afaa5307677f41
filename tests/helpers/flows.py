"""Small meshes, random states and short runs for the tests of the dynamical core."""

from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import pymoist as pm
from pymoist.physics.contract import Action, BaseProcess
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.transport.schemes import dynamic_scheme

RANGES = {"rho_d": (0.9, 1.2), "theta_vd": (290, 320), "r_v": (0, 0.03), "r_c": (0, 0.01), "r_r": (0, 0.01)}


def box(cells, walls="", stretch=1.0):
    """A slice or a box with cells of 130 m [by 170 m] by about 90 m."""
    height = 90.0 * cells[-1]
    levels = pm.stretched(height, cells[-1], stretch)
    if len(cells) == 2:
        return pm.Mesh.slice(130.0 * cells[0], height, cells, bool(walls), levels)
    return pm.Mesh.box(130.0 * cells[0], 170.0 * cells[1], height, cells, walls, levels)


def label(mesh):
    walls = "".join(axis for axis, wall in zip("xy", mesh.walls, strict=False) if wall)
    return "x".join(map(str, mesh.cells)) + (f"-walls-{walls}" if walls else "")


# Layers are stored in fours, with the lid's level after them, so their counts take every remainder.
MESHES = [
    box((5, 7), stretch=3.0),
    box((4, 8), "x", 0.4),
    box((3, 4)),
    box((1, 5), stretch=2.0),
    box((2, 2), "x", 2.0),
    box((2, 1)),
    box((1, 3), "x"),
    box((3, 4, 3), stretch=2.0),
    box((3, 3, 4), "xy", 0.5),
    box((2, 3, 2), "x", 1.5),
    box((1, 2, 5), "y", 3.0),
    box((2, 1, 6), stretch=2.0),
    box((1, 2, 1), "x"),
]


def random_state(domain, seed=0, species=("r_v", "r_c", "r_r"), tracers=()):
    """Independent values at every node, the same on any number of ranks, with fresh ghosts."""
    state, random = State(domain, species, tracers), np.random.default_rng(seed)
    for name, field in state.items():
        field.assign(random.uniform(*RANGES.get(name, (-5, 5)), field.space.shape)[field.space.window])
    state.exchange()
    return state


def winds(state):
    return "uw" if state.domain.dim == 2 else "uvw"


def flat(state, names):
    return [state[name].values().ravel() for name in names]


def values(state):
    return {name: field.values() for name, field in state.items()}


def assert_close(actual, expected, tolerance, name=""):
    """The largest difference is within a fraction of the largest value."""
    actual, expected = np.ravel(actual), np.ravel(expected)
    np.testing.assert_allclose(actual, expected, 0, tolerance * abs(expected).max(), equal_nan=False, err_msg=name)


def assert_padding_is_zero(fields):
    """Nothing is stored but the nodes: a field rebuilt from its unknowns has the same memory."""
    for name, field in fields.items():
        rebuilt, owned = field.space.field(), field.space.domain.owned
        rebuilt.set_dofs(field.dofs())
        np.testing.assert_array_equal(field.data[:owned], rebuilt.data[:owned], err_msg=name)


@contextmanager
def petsc_options(**settings):
    options = PETSc.Options()
    for name, value in settings.items():
        options.setValue(name, value)
    try:
        yield
    finally:
        for name in settings:
            options.delValue(name)


class Carrier:
    """Steps the velocity, rho_d and theta_vd of a state, in place, with the velocity of another."""

    def __init__(self, moving, dt, form="vector_invariant", tolerance=1e-13, continuity="split"):
        domain = moving.domain
        scheme = pm.Scheme(velocity_transport=form, continuity=continuity)
        chosen = dynamic_scheme(domain.mesh, domain.degree, scheme)
        self.mass, self.wind = Mass(domain), chosen.make_wind(domain, dt)
        self.wind.update(moving.velocity, moving.velocity, 0.5)
        with petsc_options(ksp_rtol=tolerance):
            self.transport = chosen(domain, self.mass, self.wind, scheme, domain.nothing(domain.nodes), None)
        self.weak = domain.zeros(moving.dynamic.shape[1])

    def step(self, state, again=False):
        self.transport.advect(self.weak, state.dynamic, self.wind.fluxes, again, False)
        self.mass.solve_dynamic(self.weak)
        state.dynamic[...] = self.weak
        state.exchange()
        return state


class Needing(BaseProcess):
    """A process that only asks for water."""

    name, _is_source = "water", False

    def __init__(self, species):
        self.species = tuple(species)

    def attach(self, host):
        return Action(lambda time, dt: None)


def new_model(mesh, degree, dt, air, changes=(), comm=MPI.COMM_SELF, scheme=None, species=None, tracers=None, **terms):
    """The stepper of a user's model, for tests that look inside the step."""
    terms["physics"] = [*terms.get("physics", ()), *[Needing(species or ())] * bool(species)]
    parts = {
        "atmosphere": air,
        "perturbations": list(changes),
        "tracers": tracers or {},
        "scheme": scheme or pm.Scheme(),
    }
    return pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=dt, end=0, **parts, **terms), comm)._stepper


def thermal(mesh, degree, shape, comm=MPI.COMM_SELF, dt=2.0, wind=(0.0, 0.0), **settings):
    """Cloudy air that is warmer by `shape`, a function of the coordinates, in K."""
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=wind[0], v=wind[1])
    return new_model(
        mesh, degree, dt, air, [pm.ThetaPerturbation(shape)], comm, physics=[pm.Condensation()], **settings
    )


def advance(model, steps):
    for _ in range(steps):
        model.step()
    model.state.exchange()
    return model.state
