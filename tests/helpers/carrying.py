"""Rough winds and sharp tracers for the tests of limited and conservative transport."""

import math

import numpy as np
from flows import new_model, winds
from mpi4py import MPI
from weather import masses

import pymoist as pm
from pymoist.transport.scalars.substeps import Survey

AIR = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
LIMITED = {"limiter": True}
CONSERVATIVE = {"water_transport": "conservative"}
BOTH = LIMITED | CONSERVATIVE
SCHEMES = {"limited": LIMITED, "conservative": CONSERVATIVE, "both": BOTH}


def stirred(mesh, degree, settings, speed=8.0, dt=2.0, comm=MPI.COMM_SELF, air=AIR, **terms):
    """A model with a random wind, a tracer of random zeros and ones, and a uniform one; the same on any ranks."""
    scheme, tracers = pm.Scheme(**settings), terms.pop("tracers", {"patchy": 0.0, "uniform": 0.7})
    model = new_model(mesh, degree, dt, air, comm=comm, scheme=scheme, tracers=tracers, **terms)
    random = np.random.default_rng(0)
    for name in [*winds(model.state), "patchy"]:
        field = model.state[name]
        noise = random.uniform(-1, 1, field.space.shape)[field.space.window]
        field.assign(1.0 * (noise > 0.2) if name == "patchy" else speed * noise)
    model.state.exchange()
    return model


def total(state, name):
    """The integral of rho_d times a mixing ratio."""
    return state.domain.comm.allreduce(math.fsum((masses(state) * state[name].values()).ravel()))


def drop_the_guard(monkeypatch):
    """Without the clamp against round-off, only the scheme itself keeps a field within bounds."""
    survey = Survey.__call__

    def unguarded(self, fields, cfl_ratio):
        return survey(self, fields, cfl_ratio)[0], [(-math.inf, math.inf)] * len(fields)

    monkeypatch.setattr(Survey, "__call__", unguarded)


def case_model(case, degree, cells, dt, comm=MPI.COMM_SELF, tracers=None, **settings):
    """A built-in case on a coarse grid."""
    made = case(degree, cells)
    species = {*made.atmosphere.species, *(name for process in made.physics for name in process.species)}
    scheme, tracers = pm.Scheme(**settings), {**made.tracers, **(tracers or {})}
    terms = {name: getattr(made, name) for name in ("physics", "sponge", "coriolis", "prescribed_wind")}
    return new_model(
        made.mesh, degree, dt, made.atmosphere, made.perturbations, comm, scheme, species, tracers, **terms
    )
