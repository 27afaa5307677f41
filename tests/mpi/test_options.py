"""PETSc's options on several ranks.

The meshes and the solvers take turns. With PYMOIST_ALL_OPTIONS=1 each set runs on all of them, which takes minutes.
"""

import pytest
from mpi4py import MPI
from option_sets import ALL, REFUSED, WORKING, check, everywhere, experiment, in_turn

import pymoist as pm

pytestmark = [pytest.mark.mpi, pytest.mark.long, pytest.mark.skipif(MPI.COMM_WORLD.size > 3, reason="three suffice")]
CHOSEN = everywhere(WORKING) if ALL else in_turn(WORKING, shift=1)


@pytest.mark.parametrize(("mesh", "solver", "options", "like", "tolerance"), CHOSEN)
def test_options_give_the_direct_solvers_step(mesh, solver, options, like, tolerance):
    check(mesh, solver, options, like, tolerance)


@pytest.mark.parametrize(("mesh", "solver", "options", "cause"), in_turn(REFUSED))
def test_every_rank_refuses_what_cannot_work(mesh, solver, options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment(mesh, solver), petsc_options=options)
