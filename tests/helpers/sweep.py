"""The settings of the stability sweep."""

import numpy as np
from eigenvalues import growth, steady_model

import pymoist as pm

N, POLAR = 0.01, 1.46e-4
SHEARED = -20.0  # a negative wind is that on the ground, and changes linearly to as much the other way at the lid
# Between the nodes, sideways and upwards.
SPACINGS = {"eddies": (50, 50), "storms": (1e3, 500), "thin layers": (5e3, 20), "thick layers": (200e3, 3e3)}


def ridge(slope, width):
    return {"terrain": lambda x: slope * width / np.pi * np.sin(np.pi * x / width) ** 2}


def flat(sides, columns):
    def make(dx, dz, degree):
        return pm.Mesh.slice(columns * dx, 6 * dz, (columns >> degree, 6 >> degree), **sides)

    return make


def hilly(share, **sides):
    """The ridge rises by this share of a layer from node to node."""

    def make(dx, dz, degree):
        return pm.Mesh.slice(8 * dx, 8 * dz, (8 >> degree, 8 >> degree), **ridge(share * dz / dx, 8 * dx), **sides)

    return make


def sphere(dx, dz, degree):
    return pm.Mesh.sphere(8 * dx / np.pi, (3 + degree) * dz, (3 - degree, 3 - degree), rotation=0.0)


def rotating(dx, dz, degree):
    """One row of a box, in which `growth_in` lets f be that of the poles."""
    return pm.Mesh.box(12 * dx, dx, 6 * dz, (12 >> degree, 1, 6 >> degree))


MESHES = {
    "periodic": flat({}, 32),
    "walls": flat({"walls": True}, 6),
    "open": flat({"open": True}, 6),
    "hill": hilly(0.2),
    "cliff": hilly(1.0),
    "sphere": sphere,
    "rotating": rotating,
}


def settings_of(mesh, spacing, implicit_coriolis=False, off_centring=0.5, **_):
    """Winds and steps, the steps being the longest that dt = "auto" would take, and a quarter of it."""
    dx, dz = SPACINGS[spacing]
    damped, frequency = implicit_coriolis and off_centring >= 0.51, min(N, N * 6 * dz / (4 * dx))
    calm = min(20 * dx / 340, 0.5 / frequency)
    if mesh == "rotating":
        longest = min(calm * (5 if damped else 1), (0.6 if implicit_coriolis else 0.2) / POLAR)
        return [(wind, min(longest, 0.4 * dx / max(wind, 1e-9))) for wind in (0.0, 20.0, 60.0) if dx > 1e5]
    calm = min(40 * dx / 340, 1 / frequency) if damped and mesh in ("periodic", "walls") else calm
    # A shear is swept where its Richardson number is over 4, so that it is plainly stable itself.
    winds = (0.0, 5.0, 30.0, 80.0, *[SHEARED] * (N * 6 * dz > -4 * SHEARED)) if mesh in ("periodic", "open") else (0.0,)
    shares = (1.0,) if mesh == "sphere" else (1.0, 0.25)
    return [(wind, share * min(calm, 0.4 * dx / max(abs(wind), 1e-9))) for wind in winds for share in shares]


def growth_in(mesh, spacing, degree, wind, dt, **scheme):
    cells = MESHES[mesh](*SPACINGS[spacing], degree)
    u = [[0, wind], [cells.lengths[-1], -wind]] if wind < 0 else wind
    air = pm.DryAir(theta=lambda z: 290 * np.exp(N**2 * z / pm.constants.GRAVITY), u=u)
    scheme = pm.Scheme(**{"solver": "direct" if cells.curved else "auto", **scheme})
    coriolis = pm.Coriolis(POLAR, geostrophic="background") if mesh == "rotating" else None
    return growth(steady_model(cells, degree, dt, air, scheme, coriolis=coriolis))
