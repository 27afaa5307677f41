"""The linear solvers on several ranks, against the unhybridised system on one."""

from functools import cache

import numpy as np
import pytest
from curved import global_system
from flows import advance, petsc_options, thermal
from linear_system import exact_solution, linearisation_of, mass_change, mesh_of, misfits, random_residual, solve
from mpi4py import MPI

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.errors import RunError
from pymoist.solvers import make_solver

pytestmark = [pytest.mark.mpi, pytest.mark.long]
HYBRIDISED = ["multigrid", "patch", "fieldsplit", "direct"]
# Cells, walls, and whether the reference differs in every column. Three ranks cut 2 x 2 columns irregularly.
GRIDS = [((5, 3), "", False), ((4, 2), "x", False), ((2, 2, 3), "", False), ((4, 5, 2), "y", True)]


@cache
def problem(cells, walls, rows, degree, weight=4.0):
    alone, shared = (
        linearisation_of(mesh_of(cells, walls), degree, weight, rows, comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    return alone, shared


@cache
def exact(*case):
    alone, _ = problem(*case)
    return exact_solution(alone, random_residual(alone))


@pytest.mark.parametrize("name", ["auto", *HYBRIDISED])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("grid", GRIDS)
def test_solution_is_that_of_the_unhybridised_system(name, degree, grid):
    _, shared = problem(*grid, degree)
    with petsc_options(ksp_rtol=1e-12):
        solver = make_solver(name, shared)
    assert max(misfits(solve(solver, random_residual(shared)), exact(*grid, degree)).values()) < 1e-10


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("weight", [0.5, 40.0])
@pytest.mark.parametrize("grid", [((23, 3), "x", False), ((11, 7, 3), "y", True)])
def test_multigrid_takes_the_same_iterations_as_one_rank_and_keeps_the_mass(grid, weight, degree):
    """The long step coarsens until some ranks have no column."""
    alone, shared = problem(*grid, degree, weight)
    serial, parallel = make_solver("multigrid", alone), make_solver("multigrid", shared)
    expected, residual = solve(serial, random_residual(alone)), random_residual(shared)
    increment = solve(parallel, residual)
    assert parallel.iterations == serial.iterations
    assert max(misfits(increment, {name: field.values() for name, field in expected.items()}).values()) < 1e-10
    assert mass_change(increment, residual) < 1e-14


@pytest.mark.parametrize(("degree", "n"), [(0, 5), (1, 3)])
def test_the_spheres_coarse_levels_are_those_of_one_rank(degree, n):
    """At the default tolerance, so that a level that differed would show."""
    systems = (global_system(n, degree, 12.0, comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    whole, part = (solve(make_solver("multigrid", system), random_residual(system)) for system in systems)
    assert max(misfits(part, {name: field.values() for name, field in whole.items()}).values()) < 1e-10


@pytest.mark.parametrize("degree", [0, 1])
def test_a_renewed_linearisation_keeps_water_exact_and_gives_one_ranks_answer(degree):
    def run(comm):
        scheme = pm.Scheme(relinearise=2, water_transport="conservative")
        model = thermal(mesh_of((6, 4, 4)), degree, pm.Bubble(8.0, (2e3, 2e3, 1e3), 2e3), comm, dt=8.0, scheme=scheme)
        before = Diagnostics(model.state).budgets()["water"]
        for _ in range(3):
            advance(model, 2)
            model.relinearise()
        assert Diagnostics(model.state).budgets()["water"] == pytest.approx(before, rel=1e-13)
        return model.state

    alone, shared = run(MPI.COMM_SELF), run(MPI.COMM_WORLD)
    assert misfits(shared, {"w": alone["w"].values()})["w"] < 1e-9


def test_an_outer_krylov_solver_corrects_a_loose_inner_one():
    _, shared = problem(*GRIDS[-1], 1)
    with petsc_options(ksp_type="fgmres", ksp_rtol=1e-13, trace_ksp_rtol=1e-2):
        solver = make_solver("multigrid", shared)
    assert max(misfits(solve(solver, random_residual(shared)), exact(*GRIDS[-1], 1)).values()) < 1e-8


@pytest.mark.parametrize("name", HYBRIDISED)
def test_a_nan_on_one_rank_is_an_error_on_all(name):
    _, shared = problem(*GRIDS[-1], 0)
    residual = random_residual(shared)
    if MPI.COMM_WORLD.rank == 1:
        residual["rho_d"].data[0, 0, 0] = np.nan
    with pytest.raises(RunError, match="on the traces"):
        solve(make_solver(name, shared), residual)
