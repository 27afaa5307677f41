"""PETSc's options on several ranks."""

import pytest
from mpi4py import MPI
from option_sets import REFUSED, WORKING, check, experiment, in_turn

import pymoist as pm

pytestmark = [pytest.mark.mpi, pytest.mark.long, pytest.mark.skipif(MPI.COMM_WORLD.size > 3, reason="three suffice")]


@pytest.mark.parametrize(
    ("mesh", "solver", "options", "like", "tolerance"), [case for n in range(3) for case in in_turn(WORKING, shift=n)]
)
def test_options_give_the_direct_solvers_step(mesh, solver, options, like, tolerance):
    check(mesh, solver, options, like, tolerance)


@pytest.mark.parametrize(("mesh", "solver", "options", "cause"), in_turn(REFUSED))
def test_every_rank_refuses_what_cannot_work(mesh, solver, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment(mesh, solver), petsc_options=options)
