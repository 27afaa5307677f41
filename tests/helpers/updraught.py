"""One narrow, fast updraught with smoke and rain in it, in a wide slice of calm air."""

import numpy as np
from flows import new_model
from mpi4py import MPI

import pymoist as pm

WIDTH, HEIGHT = 160e3, 10e3


def updraught(degree, dt, comm=MPI.COMM_SELF, physics=(), centre=WIDTH / 2, **settings):
    mesh = pm.Mesh.slice(WIDTH, HEIGHT, (160 >> degree, 40 >> degree))

    def psi(x, z):
        return 6e4 * (s := (x - centre) / 2.5e3) * np.exp(-(s**2) / 2) * np.sin(np.pi * z / HEIGHT) * np.exp(z / 2e4)

    puff = pm.Bubble(1.0, (centre, 4e3), (5e3, 2.5e3))
    air = pm.MoistAir(theta=300.0, vapour=1e-5)
    species = ("r_v", "r_c", "r_r")
    model = new_model(
        mesh,
        degree,
        dt,
        air,
        [pm.StreamFunction(psi)],
        comm,
        pm.Scheme(**settings),
        species,
        {"smoke": puff},
        physics=physics,
    )
    model.state["r_r"].assign(1e-3 * model.state["smoke"].values())
    return model
