"""Small experiments at rest on every kind of mesh, and checks of their matrices that hold on any number of ranks."""

import numpy as np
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
        "hill": lambda: {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, layers), "x", terrain=hill), "coriolis": turning},
        "sphere": lambda: {"mesh": pm.Mesh.sphere(4e3, 3e3, (4 - degree, 2), rotation=0.01)},
        "mountain": lambda: {"mesh": pm.Mesh.sphere(4e3, 3e3, (2, 2), rotation=0.01, terrain=mountain), "sponge": sponge},
        "open": lambda: {"mesh": pm.Mesh.box(7e3, 5e3, 3e3, (4, 3, 2), open="xy", terrain=lambda x, y: (x + y) / 40)},
    }[kind]()
    return pm.Experiment(**{"degree": degree, "dt": 1.0, "end": 0, "atmosphere": ISOTHERMAL, **settings, **changes})


def whole(matrix):
    """On every rank, for SciPy."""
    rows = csr_matrix(matrix.getValuesCSR()[::-1], shape=(matrix.getLocalSize()[0], matrix.getSize()[1]))
    return vstack(matrix.getComm().tompi4py().allgather(rows)).tocsc()


def natural_sizes(unknowns):
    return np.array([SIZES[name] for name in unknowns.field.values])


def tendency_errors(kind, degree, comm, **scheme):
    """For each field, how far the model's own short steps are from M dx/dt = L x, for a random departure.

    The steps are centred, so they follow the trapezoidal rule. Over slopes their iterations must converge first.
    """
    dt, small = 1e-4, 1e-3
    experiment = at_rest(kind, degree, dt=dt, scheme=pm.Scheme(inner=12, **scheme))
    model = pm.Model(experiment, comm, petsc_options="-ksp_rtol 1e-12")
    unknowns, mass, operator = model.unknowns(), model.mass_matrix(), model.linear_operator()
    rest, sizes = unknowns.reference.values, natural_sizes(unknowns)
    departure = small * sizes * np.random.default_rng(comm.rank).uniform(-1, 1, rest.size)
    ends = []
    for sign in (1, -1):
        model = pm.Model(experiment, comm, petsc_options="-ksp_rtol 1e-12")
        model.from_vector(rest + sign * departure)
        model.step()
        ends.append(model.to_vector().array.copy())
    start, end, sizes, fields = (
        np.concatenate(comm.allgather(each))
        for each in (departure, (ends[0] - ends[1]) / 2, sizes, unknowns.field.values)
    )
    expected = spsolve(whole(mass), whole(operator) @ (start + end) / 2)
    errors = (end - start) / dt - expected
    return {name: abs(errors[fields == name]).max() / abs(expected[fields == name]).max() for name in set(fields)}
