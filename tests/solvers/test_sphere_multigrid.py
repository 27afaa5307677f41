"""Multigrid's coarse levels on the sphere."""

import numpy as np
import pytest
from curved import global_system, globe
from flows import petsc_options
from linear_system import misfits, random_residual, solve

from pymoist.mesh import cube
from pymoist.solvers import make_solver
from pymoist.solvers.multigrid.grids import CubeGrid
from pymoist.spaces import Domain


def test_the_coarse_laplacian_is_symmetric_and_has_the_spheres_eigenvalues():
    grid = CubeGrid(Domain(globe(2), 0), [9])
    weak = grid.neighbours().toarray() * grid.areas()[:, None]
    np.testing.assert_allclose(weak, weak.T, atol=1e-9)
    radius, roots = grid.domain.mesh.radius, np.sqrt(grid.areas())
    assert grid.areas().sum() == pytest.approx(4 * np.pi * radius**2)
    found = np.linalg.eigvalsh((np.diag(weak.sum(axis=1)) - weak) / np.outer(roots, roots))[:9] * radius**2
    np.testing.assert_allclose(found, [0] + [2] * 3 + [6] * 5, rtol=0.03, atol=1e-9)


def test_interpolation_crosses_the_cubes_edges():
    coarse, fine = (CubeGrid(Domain(globe(2), 0), [n]) for n in (10, 19))
    given, expected = (
        cube.direction(n := grid.counts[0], grid.cells[:, 1] // n, *(grid.cells.T % n + 0.5)) for grid in (coarse, fine)
    )
    assert np.abs(coarse.interpolation(fine, np.full((1, 2), 0.5)) @ given - expected).max() < 0.03


@pytest.mark.parametrize(("degree", "n"), [(0, 3), (1, 2)])
@pytest.mark.parametrize("name", ["multigrid", "patch", "fieldsplit"])
def test_a_long_step_gives_the_direct_solution(name, degree, n):
    system = global_system(n, degree, 6.0)
    with petsc_options(ksp_rtol=1e-11):
        found, exact = (solve(make_solver(each, system), random_residual(system)) for each in (name, "direct"))
    assert max(misfits(found, {key: field.values() for key, field in exact.items()}).values()) < 1e-8


@pytest.mark.parametrize(("degree", "n"), [(0, 4), (0, 13), (1, 7)])
@pytest.mark.parametrize("courant", [2, 10, 50])
def test_the_cycles_do_not_grow_with_the_grid_or_the_step(courant, degree, n):
    system = global_system(n, degree, courant)
    with petsc_options(ksp_rtol=1e-6):
        solver = make_solver("multigrid", system)
    solve(solver, random_residual(system))
    assert 3 < solver.iterations <= 9
