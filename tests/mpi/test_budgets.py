"""The budgets of fields on several ranks."""

from dataclasses import replace

import numpy as np
import pytest
from budgeting import EXPERIMENTS, Measured
from mpi4py import MPI
from runs import read, run

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def test_the_terms_sum_to_the_change_on_the_sphere():
    Measured(replace(EXPERIMENTS["sphere"](), end=10.0, sponge=None, budgets=["theta_d", "vorticity"])).assert_closed()


def test_an_interval_goes_on_through_changes_of_ranks(tmp_path):
    folder = WORLD.bcast(tmp_path)
    experiment = replace(EXPERIMENTS["open, moving"](), budgets=["vorticity"], variables=["vorticity"], physics=[])
    run(replace(experiment, end=2.0), folder / "parts")
    if WORLD.rank == 0:
        run(replace(experiment, end=4.0), folder / "parts", restart=True, comm=MPI.COMM_SELF)
        run(experiment, folder / "whole", comm=MPI.COMM_SELF)
    WORLD.Barrier()
    run(experiment, folder / "parts", restart=True)
    found, expected = (read(folder / name, "budgets.nc") for name in ("parts", "whole"))
    assert np.abs(expected["vorticity_open_sides"]).max() > 1e-7
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-13, err_msg=name)
    WORLD.Barrier()
