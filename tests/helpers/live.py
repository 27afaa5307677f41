"""Experiments on every kind of mesh, and checks of a live model that hold on any number of ranks."""

from dataclasses import replace

import numpy as np
from runs import hilly, planet, storm

import pymoist as pm

SOIL = pm.FieldSpec("soil_temperature", "surface", initial=305.0, units="K")


def soil(soil_temperature, T, mass, exner):
    flux = 20 * (soil_temperature - T[0])
    heating = np.zeros_like(T)
    heating[0] = flux / (pm.constants.C_PD * mass[0] * exner[0])
    return {"soil_temperature": -flux / 2e4, "theta_d": heating}


def slow_heating(theta_d, theta_d_mean, surface_pressure_mean):
    return {"theta_d": 1e-2 * (theta_d_mean - theta_d), "anomaly": theta_d - theta_d_mean}


def own_processes():
    """One of each role, and one with a cadence that falls between the steps."""
    anomaly, age = pm.FieldSpec("anomaly", "stored", diagnosed=True), pm.FieldSpec("age", "advected", units="s")
    return [
        pm.Process("soil", soil, fields=[SOIL]),
        pm.Process("slow", slow_heating, fields=[anomaly], every=7.0),
        pm.Process("ageing", lambda z: {"age": 1.0 * (z > 1e3)}, fields=[age]),
    ]


def opened(degree=0):
    made = storm(degree, (6, 5, 4), coriolis=pm.Coriolis(1e-3, geostrophic=(lambda time: 3 + time / 10, 0.0)))
    return replace(made, mesh=replace(made.mesh, open=(True, True)))


def globe(degree=0):
    return planet(degree, prescribed_wind=False, end=40.0)


KINDS = {"slice": storm, "open": opened, "terrain": lambda degree: hilly(degree, (6, 5, 4), end=24.0), "sphere": globe}


def unknowns(model):
    return {name: field.dofs() for name, field in model._state.items()}


def assert_same_bits(model, other):
    assert model.time == other.time
    np.testing.assert_equal(unknowns(model), unknowns(other))


def check_setting_back(experiment, comm):
    model, twin = (pm.Model(experiment, comm) for _ in range(2))
    for each in (model, twin):
        each.advance(2 * experiment.dt)
    for name in (*model, "theta_d"):
        model[name] = model[name]
    for each in (model, twin):
        each.step()
    for name in model:
        expected = twin[name].values
        scale = comm.allreduce(np.abs(twin["u" if name in "uvw" else name].values).max())
        np.testing.assert_allclose(model[name], expected, 0, 1e-9 * scale, err_msg=name)
