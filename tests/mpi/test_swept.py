"""Finite-volume transport on several ranks, whose rectangles are narrower than its halo."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from mpi4py import MPI
from swept import SIDES, final, gale, gathered, hill_storm, storm

import pymoist as pm

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("cells", [(9, 8, 7), pytest.param((20, 18, 5), marks=pytest.mark.long)])
def test_the_answer_is_that_of_one_rank(sides, cells):
    experiment = storm(sides, cells)
    if sides == "both":  # with a cloud, whose heating the solve foresees
        air = replace(experiment.atmosphere, relative_humidity=0.95)
        experiment = replace(experiment, atmosphere=air, physics=[pm.Smagorinsky(), *pm.warm_rain()], dt=20.0)
    assert_alike(experiment)


@pytest.mark.parametrize("make", [partial(hill_storm, "both"), gale], ids=["hills", "sphere"])
@pytest.mark.parametrize("share", [1.0, pytest.param(0.25, marks=pytest.mark.long)], ids=["swept", "quick"])
def test_so_it_is_on_curved_meshes(make, share):
    experiment = make()
    assert_alike(replace(experiment, dt=share * experiment.dt, end=2 * share * experiment.dt))


@pytest.mark.parametrize("make", [partial(storm, "both"), partial(hill_storm, "periodic"), partial(gale, 9)])
def test_and_in_mixed_arithmetic_to_its_rounding(make):
    experiment = make(arithmetic="mixed")
    assert_alike(replace(experiment, dt=experiment.dt / 2, end=2 * experiment.dt), 1e-3)


def assert_alike(experiment, tolerance=1e-9):
    shared, alone = (gathered(final(experiment, comm)) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for name, values in alone.items():
        np.testing.assert_allclose(shared[name], values, rtol=0, atol=tolerance * abs(values).max(), err_msg=name)
