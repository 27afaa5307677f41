"""What PETSc's options show of the mesh."""

import pytest
from flows import box, petsc_options
from mpi4py import MPI

import pymoist as pm
from launch import launch
from pymoist.mesh.plex.options import inspect
from pymoist.spaces import Domain


@pytest.mark.long
def test_a_run_describes_its_distributed_mesh_once(tmp_path):
    settings = ["--set", "cells=12,4", "--set", "solver=fieldsplit", "--end", "2", "--dt", "1", "--no-picture"]
    finished = launch(["run", "dry_bubble", *settings, "--", "-dm_view"], ranks=3, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    for line in ("12 x 4 cells (4 layers, halo depth 1) in 1 dimension", "1-cells per rank: 6 6 6", "Field rho_d"):
        assert finished.stdout.count(line) == 1, finished.stdout


def test_the_checks_find_a_broken_plex():
    domain = Domain(box((4, 3, 2)), 0, MPI.COMM_SELF)
    plex = domain.base.plex
    plex.setCone(0, plex.getCone(6))
    with petsc_options(dm_plex_check_all=True), pytest.raises(pm.InputError, match="-dm_plex_check_all failed"):
        inspect(lambda: domain.dm(domain.dynamic))


def test_a_viewer_that_fails_is_named(tmp_path):
    """In a process of its own, since PETSc would show no later view."""
    finished = launch(["run", "dry_bubble", "--cells", "12,4", "--", "-dm_view", f":{tmp_path}"], cwd=tmp_path)
    assert finished.returncode == 2 and "PETSc's option -dm_view failed" in finished.stderr
