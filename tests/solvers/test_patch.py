"""PCPATCH as the smoother: what it computes, how often it is applied, and its options."""

import numpy as np
import pytest
from curved import globe, hilly, massif, stormy
from flows import advance, new_model, petsc_options
from linear_system import exact_solution, linearisation_of, mesh_of, misfits, random_residual, solve
from mpi4py import MPI

import pymoist as pm
from pymoist.errors import InputError
from pymoist.parallel import startup
from pymoist.solvers import make_solver
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.petsc.patch import Smoother
from pymoist.solvers.petsc.trace_matrix import TraceMatrix, unknown_traces

both_degrees = pytest.mark.parametrize("degree", [0, 1])
MESHES = {
    "narrow": mesh_of((2, 1, 2)),
    "walls": mesh_of((3, 3, 1), "y"),
    "hill": hilly((5, 3)),
    "sphere": globe(2, 2, terrain=massif),
}


def linearised(mesh, degree, weight):
    reference = stormy(mesh, degree, MPI.COMM_SELF, solver="multigrid").reference
    mass = reference.domain.theta.element[-1].mass()
    return Linearisation(reference, weight, np.ones((mesh.cells[-1], 1, 1)) * mass)


def options(text):
    """Names lack their prefix: those that start with sub_ are the patches' own, and the others PCPATCH's."""
    words = (
        text.replace("-", "-trace_pc_patch_").replace("pc_patch_sub_pc", "sub_pc").replace("pc_patch_sub_k", "sub_k")
    )
    return startup.petsc_options(["-ksp_rtol", "1e-11", *words.split()])


@both_degrees
@pytest.mark.parametrize("kind", MESHES)
def test_the_smoother_is_half_the_sum_of_exact_solves_on_each_columns_faces(kind, degree):
    hybrid = Hybridisation(linearised(MESHES[kind], degree, 5e3 if kind == "sphere" else 4.0))
    system, domain = TraceMatrix(hybrid), hybrid.domain
    residual, found, expected = (domain.zeros(hybrid.side_planes) for _ in range(3))
    unknown = unknown_traces(hybrid)[:, :-1].reshape(residual[: domain.owned].shape)
    residual[: domain.owned] = unknown * np.random.default_rng(0).standard_normal(unknown.shape)
    Smoother(hybrid)(found, residual)

    system.set_rhs(residual)
    matrix, total = system.assembled().convert("dense").getDenseArray().copy(), np.zeros(system.rhs.getSize())
    for indices in system.indices[: domain.owned]:
        own = np.unique(indices[indices >= 0])
        total[own] += np.linalg.solve(matrix[np.ix_(own, own)], system.rhs.array_r[own]) / 2
    system.solution.array_w[:] = total
    system.get_solution(expected)
    assert abs(found - expected).max() < 1e-11 * abs(expected).max()


@both_degrees
@pytest.mark.parametrize("courant", [0.3, 1.0, 2.0])
def test_a_solve_at_the_default_tolerance_applies_the_patches_once_or_twice(degree, courant):
    linearisation = linearisation_of(mesh_of((8 >> degree, 8 >> degree, 3)), degree, courant * 1e3 / 345 / (degree + 1))
    solver = make_solver("patch", linearisation)
    solve(solver, random_residual(linearisation))
    assert solver.iterations <= 1 + (degree == 0 and courant >= 1)


@both_degrees
def test_on_the_sphere_iterations_stay_few_on_a_finer_grid_and_in_a_longer_step(degree):
    for cells, courant in (2, 1), (4, 1), (4, 20):
        linearisation = linearised(globe(cells, 2, terrain=massif), degree, courant * 1e7 / cells / 345 / (degree + 1))
        solver, residual = make_solver("patch", linearisation), linearisation.reference.copy()
        solve(solver, residual)
        assert solver.iterations <= (3 if courant > 10 else 1), (cells, courant)


@pytest.fixture(scope="module")
def problem():
    linearisation = linearisation_of(mesh_of((3, 3, 3), "y"), 0, rows=True)
    residual = random_residual(linearisation)
    return linearisation, residual, exact_solution(linearisation, residual)


@pytest.mark.parametrize(
    ("text", "changes_the_smoother"),
    [
        ("-local_type multiplicative", True),
        ("-local_type multiplicative -symmetrise_sweep", True),
        ("-sub_pc_type jacobi", True),
        ("-sub_pc_type cholesky", True),
        ("-sub_ksp_type gmres -sub_pc_type none -sub_ksp_max_it 2", True),
        ("-partition_of_unity", False),
        ("-symmetrise_sweep", False),
        ("-save_operators 0", False),
        ("-dense_inverse", False),
        ("-precompute_element_tensors", False),
        ("-sub_mat_type dense", False),
        ("-sub_pc_factor_mat_ordering_type nd", False),
    ],
)
def test_options_reach_pcpatch_and_leave_the_answer(text, changes_the_smoother, problem):
    linearisation, residual, expected = problem
    with options(text):
        solver = make_solver("patch", linearisation)
        with petsc_options(ksp_rtol=0.5):
            loose = make_solver("patch", linearisation)
    assert max(misfits(solve(solver, residual), expected).values()) < 1e-8
    with petsc_options(ksp_rtol=0.5):
        usual = solve(make_solver("patch", linearisation), residual)["w"].values()
    change = misfits(solve(loose, residual), {"w": usual})["w"]
    assert change > 1e-6 if changes_the_smoother else change < 1e-11


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-construct_type vanka", "construct_type cannot be used.*one patch for each column"),
        ("-construct_dim 0", "construct_dim cannot be used"),
        ("-local_type schur", "additive or multiplicative, not 'schur'"),
        ("-save_operators 0 -local_type multiplicative", "multiplicative needs the patches' matrices saved"),
        ("-save_operators 0 -precompute_element_tensors", "tensors needs the patches' matrices saved"),
        ("-dense_inverse -sub_mat_type aij", "seqdense, dense with -trace_pc_patch_dense_inverse, not 'aij'"),
        ("-sub_mat_type sbaij", "not 'sbaij'"),
        ("-sub_pc_type luu", "luu"),
        ("-sub_ksp_type richardson -sub_pc_type none -sub_ksp_richardson_scale 9", "solver of the patches fails"),
    ],
)
def test_options_that_cannot_work_are_refused_in_one_line(text, cause, problem):
    with options(text), pytest.raises(InputError, match=rf"^[^\n]*{cause}[^\n]*$"):
        make_solver("patch", problem[0])


def test_dense_patches_that_would_not_fit_are_refused(problem, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: {"SC_PHYS_PAGES": 40, "SC_PAGE_SIZE": 4096}[name])
    make_solver("patch", problem[0])
    with options("-dense_inverse"), pytest.raises(InputError, match="matrices need about"):
        make_solver("patch", problem[0])


@both_degrees
@pytest.mark.long
def test_the_default_tolerance_holds_in_very_long_steps(degree):
    """Sound crosses 34 nodes in half a step."""
    mesh, air = pm.Mesh.slice(20e3, 6e3, (64 >> degree, 16 >> degree)), pm.DryAir(theta=lambda z: 300 + 0.003 * z)
    bubble = pm.ThetaPerturbation(pm.Bubble(0.1, (1e4, 2e3), 1.5e3))
    models = [new_model(mesh, degree, 60.0, air, [bubble], scheme=pm.Scheme(solver=name)) for name in ("auto", "patch")]
    exact, found = (advance(model, 100)["w"].values() for model in models)
    np.testing.assert_allclose(found, exact, atol=1e-3 * exact.max(), rtol=0)
