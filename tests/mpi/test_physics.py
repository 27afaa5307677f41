"""The physics and the diagnostics give one rank's answers on several."""

import numpy as np
import pytest
from curved_weather import CURVED
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from weather import MESHES, apply, rough_air

import pymoist as pm
from pymoist.diagnostics import Diagnostics

pytestmark = [pytest.mark.mpi, pytest.mark.long]
ENERGY = pm.TKE(wall=True, lengths="separate")


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", MESHES)
def test_ranks_agree_to_the_bit(mesh, degree):
    drag = pm.Process("drag", lambda x, u, u_reference, T: {"u": (u_reference - u) * x / 1e5, "smoke": T / 1e4})
    processes = [pm.Smagorinsky(), ENERGY, pm.Diffusion(300.0, 200.0), drag, *pm.warm_rain()]
    results = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        state, reference = (rough_air(MESHES[mesh], degree, seed, comm, ENERGY.fields) for seed in (0, 1))
        fields, diagnostics = apply(processes, state, 30.0, reference), Diagnostics(state)
        results.append((fields, diagnostics.extrema(), diagnostics.budgets()))
    (whole, extrema, budgets), parts = results
    for name, field in state.items():
        assert_array_equal(parts[0][name], whole[name][field.space.window], err_msg=name)
    assert parts[1] == extrema and parts[2] == pytest.approx(budgets, rel=1e-14)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", ["walled ridge", "hill", "continents"])
def test_ranks_agree_on_curved_meshes(mesh, degree):
    drag = pm.Process("drag", lambda z, u, w, mass: {"u": -u * z / 1e5, "w": -w / 100, "smoke": mass / 1e4})
    processes, results = [pm.Smagorinsky(), ENERGY, pm.Diffusion(300.0, 200.0, 30.0), drag, *pm.warm_rain()], []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        state, reference = (rough_air(CURVED[mesh], degree, seed, comm, ENERGY.fields) for seed in (0, 1))
        state["smoke"].assign(np.maximum(state["smoke"].values(), 0.0))
        results.append(apply(processes, state, 3.0, reference))
    for name, field in state.items():
        whole = results[0][name]
        assert_allclose(
            results[1][name], whole[field.space.window], rtol=0, atol=1e-13 * abs(whole).max(), err_msg=name
        )


def test_a_fault_on_one_rank_is_raised_on_all():
    state = rough_air(MESHES["slice"], 0, comm=MPI.COMM_WORLD)
    faulty = pm.Process("mine", lambda x: {"smoke": np.where(x > 800, np.nan, 0.0)})
    with pytest.raises(pm.RunError, match="nan for the rate of smoke at x = 810 m"):
        apply([faulty], state, 1.0)


def test_a_push_on_one_rank_does_not_hang_the_others():
    push = pm.Process("push", lambda x: {"u": 1.0 * (x > 800)} if x.max() > 800 else {})
    states = [rough_air(MESHES["slice"], 0, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)]
    whole, part = (apply([push], state, 1.0)["u"] for state in states)
    assert_array_equal(part, whole[states[1]["u"].space.window])


@pytest.mark.parametrize("theta", ["theta_d", "theta_vd"])
def test_heat_that_one_rank_returns_decides_what_vapour_does_on_all(theta):
    source = pm.Process("source", lambda x: {"r_v": 1e-3} | ({theta: 1.0 * (x > 800)} if x.max() > 800 else {}))
    states = [rough_air(MESHES["slice"], 0, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)]
    whole, part = (apply([source], state, 1.0)["theta_vd"] for state in states)
    assert_array_equal(part, whole[states[1]["theta_vd"].space.window])


def test_both_thetas_are_refused_even_from_different_ranks():
    def rates(x):
        return {name: 0.0 for name, here in (("theta_d", x.min() < 100), ("theta_vd", x.max() > 800)) if here}

    with pytest.raises(pm.RunError, match="both theta_d and theta_vd"):
        apply([pm.Process("mine", rates)], rough_air(MESHES["slice"], 0, comm=MPI.COMM_WORLD), 1.0)
