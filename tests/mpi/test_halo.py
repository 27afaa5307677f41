"""Halos from the plex's overlap, cut among ranks."""

import halos
import pytest
from flows import petsc_options
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.mesh.plex.options import inspect
from pymoist.parallel.database import was_read
from pymoist.spaces import Domain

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


def test_options_that_would_change_the_mesh_are_not_read():
    options = {"dm_refine": 1, "dm_distribute_overlap": 2, "petscpartitioner_type": "simple"}
    options |= {"dm_plex_box_faces": "3,3", "dist_dm_distribute_overlap": 2, "petscsection_point_major": 0}
    with petsc_options(dm_plex_check_all=True, **options):
        with petsc_options(sf_type="window"):
            halos.check_box(halos.BOXES["box"], 0, 3)
        pm.Model(CASES["dry_bubble"](cells=(24, 12)))
        assert was_read("dm_plex_check_all") and list(filter(was_read, options)) == []


def test_petsc_finds_the_plex_sound(mesh):
    domain = Domain(mesh, 0, halo_depth=3)
    with petsc_options(dm_plex_check_all=True):
        inspect(lambda: domain.dm(domain.dynamic))
    assert domain.base.plex.isDistributed() == (MPI.COMM_WORLD.size > 1)
