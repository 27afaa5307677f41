"""The vector of unknowns and its matrices on several ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from operators import at_rest, check_tendencies, random_departure, whole

import pymoist as pm

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def sorted_matrices(experiment, comm):
    """In an order that does not depend on the ranks."""
    model = pm.Model(experiment, comm)
    unknowns, x = model.unknowns(), model.to_vector()
    keys = [unknowns.field.values, *(unknowns[name].values.round(6) for name in unknowns.coords)]
    order = np.lexsort([np.concatenate(comm.allgather(key)) for key in keys])
    matrices = [model.mass_matrix(), *([] if any(experiment.mesh.open) else [model.linear_operator()])]
    assert all(matrix.getSizes() == (x.getSizes(),) * 2 for matrix in matrices)
    return [whole(matrix)[order][:, order] for matrix in matrices]


@pytest.mark.parametrize(
    ("kind", "degree"),
    [
        ("ridge", 1),
        *((kind, 0) for kind in ("hill", "open", "sphere")),
        *(pytest.param(kind, 1, marks=pytest.mark.long) for kind in ("channel", "open", "mountain")),
    ],
)
def test_the_matrices_are_those_of_one_rank(kind, degree):
    experiment = at_rest(kind, degree)
    for found, expected in zip(*(sorted_matrices(experiment, comm) for comm in (WORLD, MPI.COMM_SELF)), strict=True):
        assert (abs(found - expected).max(axis=1).toarray() <= 1e-10 * abs(expected).max(axis=1).toarray()).all()


@pytest.mark.long
def test_the_operator_gives_the_tendencies_of_the_step():
    check_tendencies("ridge", 0, WORLD)


def test_a_vector_that_one_rank_refuses_is_refused_on_all():
    model = pm.Model(at_rest("open", 0), WORLD)
    alone = model.unknowns() if WORLD.rank == 0 else None
    good = model.to_vector().array + random_departure(alone or model.unknowns())
    for bad, cause in ((good[1:], "on rank 0"), (good * np.nan, "finite")):
        with pytest.raises(pm.InputError, match=cause):
            model.from_vector(good if WORLD.rank else bad)
    model.from_vector(good)
    np.testing.assert_array_equal(model.to_vector().array, good)
