"""Long steps: the saturation adjustment, and the heating that the implicit solve foresees."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from runs import storm
from swept import scheme
from weather import WATER, density, values

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.cases import CASES
from pymoist.constants import R_V
from pymoist.errors import RunError
from pymoist.physics.contract import Host


@pytest.mark.parametrize("cells", [(7, 13), (3, 4, 9)])
def test_the_adjustment_saturates_the_air_and_keeps_its_energy(cells):
    state, random = pm.Model(storm(cells=cells, scheme=scheme()))._state, np.random.default_rng(0)
    shape = state["r_v"].values().shape
    state["r_v"].assign(state["r_v"].values() + random.uniform(-3e-3, 3e-3, shape))
    state["r_c"].assign(np.maximum(random.uniform(-1e-3, 3e-3, shape), 0))
    state["r_r"].assign(random.uniform(0, 2e-3, shape))
    old, rho = values(state), density(state)
    pm.Condensation().attach(Host(state, state, scheme=scheme())).step(0.0, 1.0)

    def energy_and_excess(air):
        T = th.temperature(air["theta_vd"], th.exner(rho, air["theta_vd"]), air["r_v"])
        saturated = th.saturation_pressure(T) / (rho * R_V * T)
        return th.internal_energy(T, air["r_v"], air["r_c"] + air["r_r"]), air["r_v"] - saturated

    new = values(state)
    (energy, excess), (new_energy, left) = energy_and_excess(old), energy_and_excess(new)
    cloudy = new["r_c"] > 0
    assert 0.3 < cloudy.mean() < 0.9 and (left[~cloudy] < 0).all() and (new["r_c"] >= 0).all()
    assert (abs(left) <= 0.01 * abs(excess))[cloudy].all()
    assert_allclose(new_energy, energy, rtol=1e-10)
    assert_allclose(sum(new[name] for name in WATER), sum(old[name] for name in WATER), rtol=1e-15)


@pytest.mark.parametrize("physics", [[pm.Condensation()], [pm.Ice()]], ids=["warm", "ice"])
def test_a_moist_thermal_keeps_its_updraught_with_long_steps(physics):
    """With the heating after the dynamics alone, the errors would be 0.06 and 0.14."""
    mesh = pm.Mesh.slice(10e3, 3e3, (30, 12))  # too low to freeze
    parts = {"mesh": mesh, "perturbations": [pm.ThetaPerturbation(pm.Bubble(2.0, (5e3, 1e3), 1e3))], "physics": physics}
    air, found = pm.HumidAir(theta=lambda z: 295 + 0.004 * z, relative_humidity=1.0), []
    for dt in (2.0, 8.0, 16.0):
        model = pm.Model(replace(CASES["moist_bubble"](), **parts, atmosphere=air, scheme=scheme(), dt=dt))
        model.advance(320.0)
        found.append(model["w"].values)
    short, long = (np.std(w - found[0]) / np.std(found[0]) for w in found[1:])
    assert short < 0.015 and long < 0.04


def test_sudden_heating_in_shear_lifts_air_no_faster_than_its_buoyancy_can():
    """Sound crosses 85 layers in a step, and the explicit half would make five times that w of the pressure."""
    mesh, air = pm.Mesh.slice(1600.0, 800.0, (16, 20)), pm.DryAir(theta=300.0, u=lambda z: 6 * np.tanh((z - 300) / 100))
    spot = pm.Bubble(0.01, (800.0, 300.0), (200.0, 80.0))
    heat = pm.Process("heat", lambda x, z, time: {"theta_d": spot(x, z) * (time < 11)})
    model = pm.Model(pm.Experiment(mesh=mesh, atmosphere=air, physics=[heat], scheme=scheme(), dt=10.0, end=40.0))
    model.advance(20.0)
    assert 0.1 < abs(model["w"]).max() / (9.81 * 0.1 / 300 * 15) < 1


def test_a_copy_and_a_failed_step_keep_the_estimate():
    failing = []
    trouble = pm.Process("trouble", lambda z: {"theta_d": np.nan if failing else 0.0})
    model = pm.Model(storm(scheme=scheme(), physics=[*pm.warm_rain(), trouble]))
    model.advance(6.0)
    twin = copy.copy(model)
    failing.append(True)
    with pytest.raises(RunError):
        model.step()
    failing.clear()
    for each in (model, twin):
        each.advance(4.0)
    assert_array_equal(model["w"], twin["w"])
