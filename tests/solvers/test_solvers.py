"""The linear solvers against a direct solve of the unhybridised system, and the promises made of each."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flows import advance, petsc_options
from linear_system import (
    direct_solution,
    exact_solution,
    linearisation_of,
    mass_change,
    mesh_of,
    misfits,
    random_residual,
    solve,
)
from petsc4py import PETSc

import pymoist as pm
from launch import launch_python
from pymoist.dynamics.step import Stepper
from pymoist.errors import InputError, RunError
from pymoist.initial.state import initial_state
from pymoist.mesh import Mesh
from pymoist.solvers import make_solver
from pymoist.solvers.petsc import direct
from pymoist.spaces import Domain, State
from pymoist.timing import timers

ITERATIVE = ["multigrid", "patch", "fieldsplit"]
SOLVERS = ["auto", *ITERATIVE, "direct"]
SOUND = 345.0  # m/s, about the fastest in the tests' atmosphere
# Cells, walls, and whether the reference differs in every column.
GRIDS = [
    ((5, 3), "", False),
    ((4, 4), "x", False),
    ((1, 1), "", False),
    ((1, 2), "x", False),
    ((2, 7), "", False),
    ((2, 1, 2), "", False),
    ((3, 2, 3), "x", False),
    ((2, 3, 2), "xy", False),
    ((3, 4, 3), "y", True),
    ((1, 3, 2), "xy", True),
    ((2, 3, 1), "", True),
    ((5, 3), "x", True),
]


@cache
def problem(cells=(3, 4, 3), walls="y", rows=True, degree=0, weight=4.0):
    linearisation = linearisation_of(mesh_of(cells, walls), degree, weight, rows)
    residual = random_residual(linearisation)
    return linearisation, residual, exact_solution(linearisation, residual)


def view(solver, path):
    viewer = PETSc.Viewer().createASCII(str(path))
    solver.ksp.view(viewer)
    viewer.destroy()
    return " ".join(path.read_text().split())


def iterations(mesh, degree, courant, rows=False, name="multigrid"):
    weight = courant * mesh.lengths[0] / mesh.cells[0] / (degree + 1) / SOUND
    linearisation = linearisation_of(mesh, degree, weight, rows)
    with petsc_options(ksp_rtol=1e-6):
        solver = make_solver(name, linearisation)
    solve(solver, random_residual(linearisation))
    return solver.iterations


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(("cells", "walls", "rows"), GRIDS)
def test_solution_is_that_of_the_unhybridised_system(name, degree, cells, walls, rows):
    linearisation, residual, expected = problem(cells, walls, rows, degree)
    given = residual.dynamic.copy()
    with petsc_options(ksp_rtol=1e-12):
        solver = make_solver(name, linearisation)
    increment = solve(solver, residual)
    assert solver.name == (name if name != "auto" else "fieldsplit" if rows else "transform")
    assert max(misfits(increment, expected).values()) < 1e-10
    np.testing.assert_array_equal(residual.dynamic, given)
    unpadded = State(increment.domain)
    for field in increment:
        unpadded[field].set_dofs(increment[field].dofs())
    np.testing.assert_array_equal(increment.dynamic, unpadded.dynamic)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(("cells", "walls", "rows"), GRIDS)
@pytest.mark.long
def test_short_steps_need_no_coarse_level(degree, cells, walls, rows, tmp_path):
    linearisation, residual, expected = problem(cells, walls, rows, degree, weight=0.5)
    with petsc_options(ksp_rtol=1e-12):
        solver = make_solver("multigrid", linearisation)
    assert max(misfits(solve(solver, residual), expected).values()) < 1e-10
    assert solver.iterations <= 12
    assert "coarse levels: none" in view(solver, tmp_path / "view")


@pytest.mark.parametrize("degree", [0, 1])
def test_where_columns_differ_the_system_tends_to_the_papers(degree):
    def misfit(columns):
        linearisation = linearisation_of(mesh_of((columns, 3), "x"), degree, rows=True)
        residual = random_residual(linearisation)
        found = solve(make_solver("direct", linearisation), residual)
        return max(misfits(found, direct_solution(linearisation, residual)).values())

    coarse, fine = misfit(8), misfit(64)
    assert fine < coarse / 4 and fine < 3e-3


@pytest.mark.parametrize("name", ITERATIVE)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_mass_is_exact_at_a_loose_tolerance(name, degree):
    linearisation, residual, expected = problem(degree=degree)
    with petsc_options(ksp_rtol=0.3):
        increment = solve(make_solver(name, linearisation), residual)
    assert misfits(increment, expected)["rho_d"] > 1e-3
    assert mass_change(increment, residual) < 1e-14


@pytest.mark.parametrize(("degree", "cells"), [(0, (12, 8)), (1, (4, 3, 4))])
@pytest.mark.long
def test_the_solvers_agree_on_a_run_at_their_default_tolerances(degree, cells):
    mesh = mesh_of(cells, width=500.0)
    bubble = pm.Bubble(2.0, centre=[0.4 * side for side in mesh.lengths], radius=1.2e3)
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
    state, reference = initial_state(Domain(mesh, degree), air, [pm.ThetaPerturbation(bubble)], air.species, {})
    w = {}
    for name in SOLVERS:
        model = Stepper(state.copy(), reference, 5.0, pm.Scheme(solver=name), [pm.Condensation()])
        for _ in range(10):
            model.step()
        w[name] = model.state["w"].values()
    assert w["direct"].max() > 0.1
    for name in SOLVERS:
        np.testing.assert_allclose(w[name], w["direct"], atol=1e-3 * w["direct"].max(), rtol=0, err_msg=name)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solve_is_linear_down_to_rest_and_remembers_nothing(name):
    linearisation, residual, _ = problem((5, 3), "", False)
    solver, small = make_solver(name, linearisation), residual.copy()
    first = solve(solver, residual).dynamic
    small.dynamic *= 2.0**-60
    np.testing.assert_allclose(solve(solver, small).dynamic * 2.0**60, first, rtol=1e-9)
    assert not solve(solver, State(residual.domain)).dynamic.any()
    np.testing.assert_array_equal(solve(solver, residual).dynamic, first)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("weight", [0.5, 10.0])
def test_multigrid_keeps_a_channel_uniform_along_x(degree, weight):
    linearisation = linearisation_of(mesh_of((7, 5, 3), "y"), degree, weight, rows="y")
    residual = random_residual(linearisation)
    for field in residual.values():
        field.set_dofs(field.dofs()[..., :1])
    residual["u"].set_dofs(0.0)
    w = solve(make_solver("multigrid", linearisation), residual)["w"].values()
    assert np.ptp(w, axis=-1).max() < 1e-12 * np.abs(w).max()


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("grid", [GRIDS[0], GRIDS[8]])
def test_an_outer_krylov_solver_corrects_a_loose_inner_one(degree, grid):
    linearisation, residual, expected = problem(*grid, degree)
    with petsc_options(ksp_type="fgmres", ksp_rtol=1e-13, trace_ksp_rtol=1e-2):
        solver = make_solver("multigrid", linearisation)
    assert max(misfits(solve(solver, residual), expected).values()) < 1e-8
    assert solver.ksp.getIterationNumber() > 2


@pytest.mark.parametrize("degree", [0, 1])
def test_multigrid_iterations_do_not_grow_with_the_grid(degree):
    counts = [iterations(mesh_of((n, n, 2), height=2000.0), degree, 1.7) for n in (8, 16, 47)]
    assert max(counts) <= min(counts) + 2 <= 10


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("courant", [2, 10])
@pytest.mark.parametrize(
    "mesh",
    [mesh_of((101, 8)), mesh_of((19, 13, 4), "xy", ratio=20.0), mesh_of((19, 13, 6), "y", width=1e5, height=2e4)],
    ids=["slice", "stretched", "thin"],
)
def test_multigrid_iterations_stay_moderate_in_long_steps(mesh, courant, degree):
    assert iterations(mesh, degree, courant, rows=mesh.dim == 3) <= 10


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("name", ["fieldsplit", "patch"])
def test_iterations_do_not_grow_with_the_courant_number(name, degree):
    counts = [iterations(mesh_of((24 >> degree,) * 2 + (3,)), degree, courant, True, name) for courant in (2, 30)]
    assert counts[1] <= counts[0] + 2, counts


@pytest.mark.parametrize("degree", [0, 1])
def test_the_default_tolerance_holds_in_very_long_steps(degree):
    """Sound crosses 34 nodes in half a step. The tolerance of a short step would blow this run up."""
    mesh, air = pm.Mesh.slice(20e3, 6e3, (64 >> degree, 16 >> degree)), pm.DryAir(theta=lambda z: 300 + 0.003 * z)
    state, reference = initial_state(
        Domain(mesh, degree), air, [pm.ThetaPerturbation(pm.Bubble(0.1, (1e4, 2e3), 1.5e3))]
    )
    models = [Stepper(state.copy(), reference, 60.0, pm.Scheme(solver=name)) for name in ("auto", "fieldsplit")]
    exact, found = (advance(model, 40)["w"].values() for model in models)
    np.testing.assert_allclose(found, exact, atol=1e-3 * exact.max(), rtol=0)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("multigrid", ["(trace_) 1 MPI process type: python", "5 Chebyshev sweeps on the traces; coarse levels: 2 x"]),
        ("patch", ["(trace_) 1 MPI process type: patch", "(trace_sub_) 1 MPI process type: lu", "levels: 3 x"]),
        ("fieldsplit", ["(hybrid_) 1 MPI process type: fieldsplit", "Schur", "coarse levels: 2 x"]),
        ("direct", ["(trace_) 1 MPI process type: lu"]),
    ],
)
def test_view_shows_the_nested_solvers(name, shown, tmp_path):
    linearisation, residual, _ = problem()
    before = PETSc.Options().getAll()
    solver = make_solver(name, linearisation)
    solve(solver, residual)
    text = view(solver, tmp_path / "view")
    assert [part for part in shown if part not in text] == []
    assert "esteig" not in text  # an estimate starts from noise, which differs with the number of ranks
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize("name", ITERATIVE)
def test_a_prefixed_option_beats_a_plain_one(name):
    linearisation, residual, expected = problem()
    with petsc_options(ksp_rtol=0.5, trace_ksp_rtol=1e-12):
        solver = make_solver(name, linearisation)
    assert max(misfits(solve(solver, residual), expected).values()) < 1e-10


@pytest.mark.parametrize("name", ["multigrid", "fieldsplit"])
def test_a_solve_at_the_default_tolerance_makes_one_reduction(name):
    linearisation, residual, _ = problem()
    solver, before = make_solver(name, linearisation), timers.counts["reductions"]
    solve(solver, residual)
    assert timers.counts["reductions"] - before == 1 < solver.iterations


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("patch", {"trace_pc_type": "gamg"}),
        ("patch", {"trace_pc_type": "patch"}),
        ("patch", {"trace_pc_patch_partition_of_unity": True}),
        ("fieldsplit", {"trace_pc_type": "bjacobi", "trace_sub_pc_type": "lu"}),
        ("fieldsplit", {"trace_ksp_type": "fgmres"}),
        ("fieldsplit", {"hybrid_ksp_type": "fgmres", "hybrid_ksp_rtol": 1e-11, "trace_ksp_rtol": 0.1}),
        ("multigrid", {"trace_mg_levels_ksp_max_it": 1, "trace_mg_coarse_ksp_max_it": 5}),
    ],
    ids=str,
)
def test_petscs_options_change_the_method_and_not_the_answer(name, options, degree):
    linearisation, residual, expected = problem(degree=degree)
    with petsc_options(ksp_rtol=1e-11, **options):
        solver = make_solver(name, linearisation)
    assert max(misfits(solve(solver, residual), expected).values()) < 1e-8


@pytest.mark.parametrize("name", ITERATIVE)
def test_running_out_of_iterations_is_an_error(name):
    linearisation, residual, _ = problem()
    with petsc_options(ksp_max_it=1, ksp_rtol=1e-9):
        solver = make_solver(name, linearisation)
    with pytest.raises(RunError, match=rf"\({name}\) failed on the traces after 1 iterations \(DIVERGED_"):
        solve(solver, residual)


@pytest.mark.parametrize("name", [*ITERATIVE, "direct"])
@pytest.mark.parametrize("weight", [0.5, 4.0])
@pytest.mark.parametrize("layers", [3, 4])  # with 4, the last vector is all padding
def test_a_nan_is_an_error_that_leaves_the_solver_sound(name, weight, layers):
    linearisation, residual, _ = problem((3, 4, layers), weight=weight)
    solver, spoilt = make_solver(name, linearisation), residual.copy()
    expected = solve(solver, residual).dynamic
    spoilt["rho_d"].assign(np.nan)
    with pytest.raises(RunError, match="on the traces"):
        solve(solver, spoilt)
    np.testing.assert_array_equal(solve(solver, residual).dynamic, expected)


@pytest.mark.parametrize("options", [{"ksp_type": "gmress"}, {"trace_pc_type": "lou"}, {"ksp_rtol": "tight"}])
def test_bad_options_are_refused_in_one_line(options):
    with petsc_options(**options), pytest.raises(InputError, match=r"^the PETSc options -.* cannot work here[^\n]*$"):
        make_solver("multigrid", problem()[0])


def test_direct_refuses_a_grid_whose_factors_would_not_fit():
    small = problem()[0]
    domain = Domain(mesh_of((2, 2, 2)), 0)
    domain.mesh = Mesh.box(1e4, 1e4, 1e4, (200, 200, 200))  # only the size is looked at
    with pytest.raises(InputError, match="use the solver auto or multigrid"):
        make_solver("direct", replace(small, reference=State(domain)))


@pytest.mark.parametrize(("cells", "degree"), [((40, 20), 0), ((8, 8, 8), 0), ((5, 5, 4), 1)])
def test_the_estimate_of_the_factors_is_a_fair_bound(cells, degree):
    method = direct.Direct(linearisation_of(mesh_of(cells), degree))
    entries = method.traces.ksp.getPC().getFactorMatrix().getInfo()["nz_used"]
    assert entries < direct.factor_entries(mesh_of(cells), degree) < 3 * entries


def test_solvers_are_freed_and_the_process_ends_cleanly():
    script = f"""
import gc, sys, weakref
sys.path.insert(0, {__file__.rpartition("/")[0] + "/../helpers"!r})
from linear_system import *
from pymoist.solvers import make_solver
for name in {SOLVERS}:
    linearisation = linearisation_of(mesh_of((4, 3)), 0)
    solver = make_solver(name, linearisation)
    solve(solver, random_residual(linearisation))
    domain = weakref.ref(linearisation.reference.domain)
    del solver, linearisation
    gc.collect(), gc.collect()
    assert domain() is None, name
kept = [make_solver(name, linearisation_of(mesh_of((4, 3)), 0)) for name in {SOLVERS}]
"""
    result = launch_python(script)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("cells", [(5, 4), (3, 4, 3)])
def test_fieldsplit_gives_the_same_bits_once_its_vectors_share_memory(cells, degree):
    """They do from the second solve on, and must survive a failure. Open sides give these meshes ghosts."""
    mesh = replace(mesh_of(cells), open=(True,) * (len(cells) - 1))
    linearisation = linearisation_of(mesh, degree, rows=True)
    solver, residual = make_solver("fieldsplit", linearisation), random_residual(linearisation)
    residual.dynamic[residual.domain.owned :] = 0
    broken = residual.copy()
    broken["rho_d"].assign(np.nan)
    first, second = solve(solver, residual), solve(solver, residual)
    with pytest.raises(RunError):
        solve(solver, broken)
    assert np.abs(first["w"].values()).max() > 0
    for later in second, solve(solver, residual):
        for name in first:
            np.testing.assert_array_equal(later[name].values(), first[name].values())
