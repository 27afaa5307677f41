"""Small experiments at rest on every kind of mesh, and checks of their matrices that hold on any number of ranks."""

import numpy as np
from flows import assert_close
from scipy.sparse import csr_matrix, vstack
from scipy.sparse.linalg import spsolve

import pymoist as pm
from pymoist.constants import C_PD, GRAVITY

TEMPERATURE = 250.0
ISOTHERMAL = pm.DryAir(theta=lambda z: TEMPERATURE * np.exp(GRAVITY * z / (C_PD * TEMPERATURE)))
SIZES = {"u": 1.0, "v": 1.0, "w": 1.0, "rho_d": 1 / 300, "theta_vd": 1.0}  # of changes with a like energy


def hill(x, y=0.0):
    return 400 * np.sin(np.pi * x / 7e3) ** 2 * (1 + 0.3 * np.sin(2 * np.pi * y / 5e3))


def mountain(lon, lat):
    return 300 * np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + 200 * np.sin(np.radians(lat))


def at_rest(kind, degree, **changes):
    moist = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
    turning, sponge = pm.Coriolis(0.02, 4e-6), pm.Sponge(2e3, 0.2)
    layers = 5 - degree
    settings = {
        "slice": lambda: {"mesh": pm.Mesh.slice(7e3, 3e3, (7, layers), levels=pm.stretched(3e3, layers, 2.0))},
        "moist": lambda: {"mesh": pm.Mesh.slice(7e3, 3e3, (5, layers), walls=True), "atmosphere": moist},
        "ridge": lambda: {
            "mesh": pm.Mesh.slice(7e3, 3e3, (8, 6), terrain=hill),
            "sponge": pm.Sponge(2e3, 0.2, sides=2e3),
        },
        "channel": lambda: {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (6, 4, 2), "y"), "coriolis": turning, "sponge": sponge},
        "hill": lambda: {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, layers), "y", terrain=hill), "coriolis": turning},
        "sphere": lambda: {"mesh": pm.Mesh.sphere(4e3, 3e3, (4 - degree, 2), rotation=0.01)},
        "mountain": lambda: {
            "mesh": pm.Mesh.sphere(4e3, 3e3, (2, 2), rotation=0.01, terrain=mountain),
            "sponge": sponge,
        },
        "open": lambda: {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, 2), open="xy", terrain=lambda x, y: (x + y) / 40)},
    }[kind]()
    return pm.Experiment(**{"degree": degree, "dt": 1.0, "end": 0, "atmosphere": ISOTHERMAL, **settings, **changes})


def whole(matrix):
    """On every rank, for SciPy."""
    rows = csr_matrix(matrix.getValuesCSR()[::-1], shape=(matrix.getLocalSize()[0], matrix.getSize()[1]))
    return vstack(matrix.getComm().tompi4py().allgather(rows)).tocsc()


def natural_sizes(unknowns):
    return np.array([SIZES[name] for name in unknowns.field.values])


def random_departure(unknowns, seed=0):
    return natural_sizes(unknowns) * np.random.default_rng(seed).uniform(-1, 1, unknowns.field.size)


def stepped(model, departure, steps=1):
    """The part of the model's own steps that is linear in a departure from rest.

    Upwinding has odd terms of second order, such as |u| dq, which the two sizes cancel.
    """
    rest, total = model.unknowns().reference.values, 0.0
    for size, weight in ((0.5, 2), (-0.5, -2), (1, -0.5), (-1, 0.5)):
        model.from_vector(rest + size * departure)
        for _ in range(steps):
            model.step()
        total = total + weight * (model.to_vector().array - rest)
    return total


def check_tendencies(kind, degree, comm, **scheme):
    """A short step follows the trapezoidal rule for M dx/dt = L x. Over slopes its iterations must converge first."""
    experiment = at_rest(kind, degree, dt=1e-4, scheme=pm.Scheme(inner=12, **scheme))
    model = pm.Model(experiment, comm, petsc_options="-ksp_rtol 1e-12")
    unknowns = model.unknowns()
    departure = 0.1 * random_departure(unknowns, comm.rank)
    parts = departure, stepped(model, departure), unknowns.field.values
    start, end, fields = (np.concatenate(comm.allgather(each)) for each in parts)
    expected = spsolve(whole(model.mass_matrix()), whole(model.linear_operator()) @ (start + end) / 2)
    for name in set(fields):
        assert_close(((end - start) / model.dt)[fields == name], expected[fields == name], 1e-5, name)
