"""A live model, its branches and its processes on several ranks."""

from dataclasses import replace

import numpy as np
import pytest
from live import KINDS, check_setting_back, own_processes
from mpi4py import MPI
from runs import run, storm

import pymoist as pm
from pymoist.diagnostics.means import LevelMeans

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def with_own(kind):
    made = KINDS[kind](0)
    return replace(made, physics=[*made.physics, *own_processes()])


@pytest.mark.parametrize("kind", ["open", "sphere"])
def test_setting_fields_back(kind):
    check_setting_back(with_own(kind), WORLD)


@pytest.mark.parametrize("kind", ["open", "sphere"])
def test_a_changed_model_is_run_and_branched_on_other_ranks(kind, mpi_tmp_path):
    made = with_own(kind)
    model, alone = pm.Model(replace(made, end=2 * made.dt), WORLD), pm.Model(made, MPI.COMM_SELF)
    for each in (model, alone):
        each["u"] = lambda z: z / 1e3
        each["dye"] = each["dye"] ** 2
    folder = run(model, mpi_tmp_path).folder
    branch = pm.Model(replace(made, start=folder), MPI.COMM_SELF)
    for each, steps in ((model, 2), (branch, 2), (alone, 4)):
        each.advance(steps * made.dt)
    expected = alone.to_xarray()
    for each in (model, branch):
        for name, found in each.to_xarray(["u", "dye", "soil_temperature", "anomaly", "age"]).data_vars.items():
            np.testing.assert_allclose(found, expected[name], 0, 1e-5 * abs(expected[name].values).max(), err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_means_have_the_same_bits_on_any_ranks(kind):
    means = []
    for comm in (WORLD, MPI.COMM_SELF):
        space = pm.Model(KINDS[kind](1), comm)._state["theta_vd"].space
        values = np.random.default_rng(0).standard_cauchy(space.shape)
        means.append(LevelMeans(space.domain)(values[space.window]))
    np.testing.assert_array_equal(*means)


def test_a_value_that_one_rank_refuses_is_refused_on_all():
    model = pm.Model(storm(), WORLD)
    with pytest.raises(pm.InputError, match="rho_d must lie between"):
        model["rho_d"] = lambda x: 6.0 - x / 1e3
    model.step()


def test_one_rank_alone_can_read_the_wind():
    model = pm.Model(replace(KINDS["sphere"](0), physics=[pm.SurfaceDrag(coefficient=0.1)]), WORLD)
    model.step()
    alone = [model[name].values for name in "uw"] if WORLD.rank == 0 else None
    model.to_xarray()
    np.testing.assert_equal(alone or [model[name].values for name in "uw"], [model[name].values for name in "uw"])
