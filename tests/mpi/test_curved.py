"""Over terrain and on the sphere, several ranks give one rank's answers."""

import pytest
from curved import globe, hilly, massif, stormy
from flows import advance, label
from linear_system import in_both_precisions, linearisation_of, sweep_misfit
from mpi4py import MPI

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", [hilly((9, 4)), hilly((5, 4, 3), "y"), globe(3, 2, terrain=massif)], ids=label)
def test_a_storm_is_that_of_one_rank(mesh, degree):
    alone, shared = (advance(stormy(mesh, degree, comm), 3) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    for name, field in shared.items():
        whole = alone[name].values()
        assert abs(field.values() - whole[field.space.window]).max() <= 1e-9 * abs(whole).max(), name


@pytest.mark.parametrize("degree", [0, pytest.param(1, marks=pytest.mark.long)])
def test_patches_on_the_sphere_are_those_of_one_rank(degree):
    """At the default tolerance, so that a patch that differed would show."""
    mesh = globe(3, 2, terrain=massif)
    models = (stormy(mesh, degree, comm, solver="patch") for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    whole, part = (advance(model, 1)["w"] for model in models)
    assert abs(part.values() - whole.values()[part.space.window]).max() <= 1e-9 * abs(whole.values()).max()


@pytest.mark.parametrize(("mesh", "weight"), [(hilly((9, 7, 3), "y"), 9.0), (globe(5, terrain=massif), 2e4)])
def test_multigrid_in_floats_gives_the_increment_of_doubles(mesh, weight):
    assert in_both_precisions(linearisation_of(mesh, 0, weight, mixed=True)).max() < 1e-3


@pytest.mark.parametrize("mesh", [hilly((9, 4)), hilly((3, 4, 3), "y"), globe(3, 2, terrain=massif)], ids=label)
def test_a_fused_sweep_is_that_of_the_blocks(mesh):
    assert sweep_misfit(mesh) < 1e-13
