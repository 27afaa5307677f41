"""Halos from the plex's overlap, cut among ranks."""

import halos
import pytest
from mpi4py import MPI

pytestmark = pytest.mark.mpi


@pytest.fixture(params=halos.BOXES)
def mesh(request):
    if MPI.COMM_WORLD.size > 4 and "narrow" in request.param:
        pytest.skip("more ranks than columns")
    return halos.BOXES[request.param]


@pytest.mark.parametrize(("degree", "depth"), [(0, 1), (0, 3), (1, 3), (0, 6)])
def test_every_ghost_of_a_box_is_right(mesh, degree, depth):
    halos.check_box(mesh, degree, depth)


@pytest.mark.parametrize(("n", "degree", "depth"), [(3, 0, 3), (3, 1, 3), (5, 1, 3), (8, 0, 3), (7, 0, 6), (2, 1, 1)])
def test_every_ghost_of_the_sphere_is_right(n, degree, depth):
    halos.check_sphere(n, degree, depth)


@pytest.mark.parametrize(("degree", "depth"), [(1, 1), (0, 3)])
def test_a_dm_scatters_as_the_halo_does(mesh, degree, depth):
    halos.check_dm(mesh, degree, depth)


@pytest.mark.parametrize(("name", "degree"), [("squall_line", 1), ("orographic_rain", 0), ("global_moist_wave", 0)])
def test_a_deep_halo_changes_no_bit(monkeypatch, name, degree):
    halos.check_same_steps(monkeypatch, name, degree)
