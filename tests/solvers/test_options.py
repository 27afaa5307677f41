"""PETSc's options give the right step or a refusal, and what PETSc then reports is true."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from option_sets import ALL, MESHES, REFUSED, WORKING, check, everywhere, experiment, in_pairs, in_turn, stepped

import pymoist as pm

TIGHT = "-ksp_rtol 1e-12"


def printed(capfd, options, mesh="box", solver="fieldsplit", degree=0, **scheme):
    stepped(mesh, solver, options, degree, **scheme)
    return capfd.readouterr()


@pytest.mark.parametrize(("mesh", "solver", "options", "like", "tolerance"), in_turn(WORKING))
def test_options_give_the_direct_solvers_step(mesh, solver, options, like, tolerance):
    check(mesh, solver, options, like, tolerance)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mesh", "solver", "options", "like", "tolerance"),
    [c for c in (everywhere if ALL else in_pairs)(WORKING) if c not in in_turn(WORKING)],
)
def test_options_give_it_with_every_solver_and_on_every_mesh(mesh, solver, options, like, tolerance):
    check(mesh, solver, options, like, tolerance)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mesh", "solver", "options", "like", "tolerance"),
    [c for c in in_turn(WORKING, shift=2) if c[0] != "sphere" or "-pc_" not in c[2]],
)
def test_options_give_it_at_degree_1(mesh, solver, options, like, tolerance):
    check(mesh, solver, options, like, tolerance, degree=1)


@pytest.mark.parametrize(("mesh", "solver", "options", "cause"), in_turn(REFUSED) + in_turn(REFUSED, shift=1))
def test_what_cannot_work_is_refused_before_anything_is_written(mesh, solver, options, cause, tmp_path):
    with pytest.raises(pm.InputError, match=rf"^the PETSc options? [^\n]*{cause}[^\n]*$") as refusal:
        pm.run(experiment(mesh, solver), tmp_path / "run", petsc_options=options, quiet=True)
    assert all(word in str(refusal.value) for word in options.split()) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-trace_pc_type gamg -trace_ksp_atol 1e9", "of its true residual left"),
        ("-pc_type none -ksp_rtol 0.99", "a linear solve is .* out"),
        ("-snes_type newtonls -snes_linesearch_damping 0.1 -snes_max_it 2", r"\(newtonls\) ended after 2 iterations"),
        ("-ksp_type bicg", "(?i)transpose"),
        ("-pc_type fieldsplit -fieldsplit_velocity_pc_type patch", "use --solver patch"),
        ("-momentum_ksp_convergence_test skip", "must test its residual"),
    ],
)
def test_a_solver_that_would_stop_far_from_the_answer_is_refused(options, cause):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment("box", "fieldsplit", degree=1), petsc_options=options)


@pytest.mark.parametrize("predictor", ["quick", "full"])
@pytest.mark.parametrize(("mesh", "degree"), [("box", 0), ("terrain", 1), ("sphere", 0)])
def test_newtons_method_and_the_default_iteration_reach_the_same_step(mesh, degree, predictor):
    newton = "-snes_type newtonls -snes_mf_operator -snes_rtol 1e-12 -ksp_rtol 1e-12"
    found, fixed, two = (
        stepped(mesh, "direct", options, degree, predictor=predictor)[0]
        for options in (newton, f"{TIGHT} -snes_max_it 30", TIGHT)
    )
    assert abs(found - fixed).max() < 1e-8 * abs(found).max() < 0.1 * abs(found - two).max()


def test_the_function_depends_on_x_alone_and_its_jacobian_is_nearly_the_operator():
    model = pm.Model(experiment("box", "auto"), petsc_options="-snes_type newtonls")
    model.step()
    snes = model._stepper._implicit._snes
    x, zero, first, other, again, product = (snes.getSolution().duplicate() for _ in range(6))
    x.array[:] = 1e-3 * np.random.default_rng(0).standard_normal(x.getLocalSize())
    zero.zeroEntries()
    for at, into in ((x, first), (zero, other), (x, again)):
        snes.computeFunction(at, into)
    np.testing.assert_array_equal(first.array, again.array)
    snes.getJacobian()[0].mult(x, product)
    assert (first - other - product).norm() < 0.05 * product.norm()


@pytest.mark.parametrize("mesh", MESHES)
def test_monitors_change_no_bit_and_end_at_the_true_residual(mesh, capfd):
    watched = stepped(mesh, "fieldsplit", "-snes_monitor -ksp_monitor_true_residual -hybrid_ksp_monitor_true_residual")[
        0
    ]
    np.testing.assert_array_equal(watched, stepped(mesh, "fieldsplit", "")[0])
    text = capfd.readouterr().out
    counts, norms = np.array(re.findall(r"(\d+) SNES Function norm (\S+)", text), dtype=float).T
    assert counts.tolist() == [0, 1, 0, 1, 2] and norms[4] < 0.1 * norms[3] < 0.02 * norms[2]
    rows = np.array(re.findall(r"(\d+) KSP \w+ resid norm (\S+) true resid norm (\S+) \S+ (\S+)", text), dtype=float)
    np.testing.assert_allclose(rows[:, 1], rows[:, 2], rtol=1e-6)
    np.testing.assert_allclose(rows[rows[:, 0] == 0, 3], 1.0)
    assert len(rows) > 12


@pytest.mark.parametrize("solver", ["multigrid", "fieldsplit", "patch"])
def test_a_converged_reason_is_given_at_every_level_for_the_real_solves_alone(solver, capfd):
    text = printed(capfd, "-ksp_converged_reason -snes_rtol 1e-3 -snes_converged_reason", solver=solver).out
    (count,) = re.findall(r"Nonlinear solve converged due to CONVERGED_FNORM_RELATIVE iterations (\d+)", text)
    assert text.count("trace_ solve converged due to CONVERGED_RTOL") == text.count("Linear solve") == 1 + int(count)


@pytest.mark.parametrize(
    ("options", "shown", "absent"),
    [
        ("-trace_pc_type jacobi", ["(trace_) 1 MPI process type: fgmres", "type: jacobi"], "Chebyshev"),
        ("-pc_type fieldsplit", ["type: fgmres", "fieldsplit_velocity_", "fieldsplit_theta_vd_"], "hybridisation"),
        ("-hybrid_pc_fieldsplit_type additive", ["(hybrid_) 1 MPI process type: fgmres", "ADDITIVE"], "Chebyshev"),
        ("-snes_type anderson", ["type: anderson", "(npc_) 1 MPI process type: newtonls", "Chebyshev"], "fgmres"),
    ],
)
def test_the_view_shows_what_runs(options, shown, absent, capfd):
    text = " ".join(printed(capfd, f"{options} -snes_view").out.split())
    assert [part for part in shown if part not in text] == [] and absent not in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-dm_view :nowhere/mesh.txt", "-dm_view needs .* an existing folder, not nowhere/mesh.txt"),
        ("-snes_view ascii:nowhere/solver.txt", "-snes_view needs .* an existing folder"),
        ("-trace_pc_patch_save_operators 0 -trace_sub_pc_type luu", "luu"),
    ],
)
def test_a_refusal_does_not_silence_later_views(options, cause, capfd):
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment("box", "patch"), petsc_options=options)
    assert "SNES Object" in printed(capfd, "-snes_view").out


@pytest.mark.parametrize(
    ("solver", "degree", "used", "idle", "cause"),
    [
        ("fieldsplit", 0, "-ksp_rtol 1e-4", "-kps_type gmres", "nothing has read it"),
        ("fieldsplit", 0, "-snes_max_it 3", "-snes_lag_jacobian 2", "none of the solvers"),
        ("direct", 0, "-snes_view", "-trace_ksp_rtol 1e-3", "none of the solvers"),
        ("multigrid", 0, "-trace_ksp_type gmres", "-hybrid_ksp_type gmres", "none of the solvers"),
        ("auto", 0, "-ksp_converged_reason", "-ksp_rtol 1e-9", "the transform solves exactly"),
        ("auto", 0, "-pc_type none", "-ksp_type preonly", "the preconditioner is no exact inverse"),
        ("auto", 1, "-ksp_rtol 1e-9", "-momentum_ksp_type preonly", "the preconditioner is no exact inverse"),
    ],
)
def test_an_option_that_had_no_effect_gets_one_notice(solver, degree, used, idle, cause, capfd):
    model = pm.Model(experiment("box", solver, degree), petsc_options=f"{used} {idle}")
    model.advance(16.0)
    (notice,) = (line for line in capfd.readouterr().err.splitlines() if "PETSc" in line)
    assert notice.startswith(f"note: the PETSc option {idle} had no effect: {cause}")


def test_running_out_of_nonlinear_iterations_near_the_tolerance_gets_one_notice(capfd):
    pm.Model(experiment("box", "auto"), petsc_options="-snes_rtol 1e-12 -snes_max_it 2").advance(16.0)
    assert capfd.readouterr().err.count("(newtonls) fell short of its tolerance") == 1


@pytest.mark.parametrize("options", ["-snes_type newtonls -snes_rtol 1e-20", "-snes_type anderson", "-pc_type none"])
def test_air_at_rest_is_no_failure(options, capfd):
    still = replace(experiment("box", "auto"), perturbations=[], atmosphere=pm.DryAir(theta=300.0))
    model = pm.Model(still, petsc_options=options)
    model.advance(16.0)
    assert abs(model["w"]).max() < 1e-10 and "solver" not in capfd.readouterr().err


def test_the_options_in_force_are_in_the_header_and_the_summary(tmp_path, capfd):
    (tmp_path / "options").write_text("-snes_type ngmres  # from a file\n")
    options = ["-trace_pc_type", "sor", "-mistyped", "-options_file", str(tmp_path / "options")]
    pm.run(experiment("terrain", "auto"), tmp_path / "run", petsc_options=options, picture=False)
    text = " ".join(capfd.readouterr().out.split())
    assert "solver sor on the traces PETSc -" in text and "-snes_type ngmres" in text
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["solver"] == "sor on the traces" and "-mistyped" not in summary["petsc_options"]
    assert "-snes_type ngmres" in summary["petsc_options"] and "-trace_pc_type sor" in summary["petsc_options"]
    assert pm.run(experiment("terrain", "auto"), tmp_path / "next", picture=False).summary["petsc_options"] == ""


def thin_layers(solver):
    """Sound crosses two columns, and thousands of the lowest layer, in half a step."""
    mesh = pm.Mesh.slice(240e3, 8e3, (24, 12), levels=pm.stretched(8e3, 12, 1000))
    air = pm.DryAir(theta=lambda z: 300 * np.exp(1e-5 * z))
    bubble = pm.ThetaPerturbation(pm.Bubble(3.0, (80e3, 2e3), (40e3, 1.5e3)))
    scheme = pm.Scheme(solver=solver)
    return pm.Experiment(mesh=mesh, atmosphere=air, perturbations=[bubble], dt=120.0, end=7200.0, scheme=scheme)


@pytest.mark.parametrize(
    "options",
    [
        "-trace_ksp_type gmres",
        "-trace_ksp_type richardson",
        "-trace_mg_levels_ksp_max_it 1",
        "-trace_pc_type sor",
        pytest.param("-trace_pc_type gamg", marks=pytest.mark.long),
    ],
)
def test_another_solver_on_the_traces_keeps_a_long_run_right(options):
    found, exact = pm.Model(thin_layers("fieldsplit"), petsc_options=options), pm.Model(thin_layers("direct"))
    for model in (found, exact):
        model.advance(7200.0)
    assert abs(found["w"] - exact["w"]).max() < 1e-3 * abs(exact["w"]).max()


@pytest.mark.parametrize("options", ["-ksp_rtol 0.1", "-trace_ksp_type gmres -trace_ksp_rtol 0.01"])
def test_a_tolerance_that_is_too_loose_gets_a_notice(options, capfd):
    pm.Model(thin_layers("fieldsplit"), petsc_options=options)
    assert "on the traces may make the step unstable" in capfd.readouterr().err


@pytest.mark.parametrize(
    "idle", ["-snes_rtoll 1e-3", "-npc_snes_max_it 3", "-hybrid_typo 1", "-trace_typo", "-snes_mf_operator false"]
)
def test_an_option_with_no_effect_changes_no_bit(idle):
    np.testing.assert_array_equal(*(stepped("terrain", "auto", options)[0] for options in (idle, "")))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-ksp_view", "\u2013snes_type", "newtonls"], "typographic dash"),
        ("-ksp_rtol 1e-3 snes_type newtonls", "'snes_type' is neither"),
        ("-ksp_rtol nan", "needs a number"),
        ("--ksp_rtol=nan", "needs a number"),
        ({"-trace_pc_type": "gamg"}, "not as a dictionary"),
        ("-snes_rtol -snes_monitor", "needs a number"),
        ("-ksp_type 'gmres", "no closing quotation"),
        ("-options_file {missing}", "cannot be read"),
        ("-options_file {marked}", "byte-order mark"),
    ],
)
def test_mistakes_in_typing_are_refused(options, cause, tmp_path):
    (tmp_path / "marked").write_text("-ksp_view\n", encoding="utf-8-sig")
    if isinstance(options, str):
        options = options.format(missing=tmp_path / "missing", marked=tmp_path / "marked")
    with pytest.raises(pm.InputError, match=cause):
        pm.Model(experiment("box", "auto"), petsc_options=options)


@pytest.mark.parametrize("typed", ["-trace_pc_type=ilu", "--trace_pc_type ilu", "--trace_pc_type=ilu"])
def test_an_option_may_be_typed_as_for_other_programs(typed):
    found, expected = (stepped("terrain", "auto", options)[0] for options in (typed, "-trace_pc_type ilu"))
    np.testing.assert_array_equal(found, expected)


def test_the_name_that_the_header_gives_the_transform_leads_to_auto():
    with pytest.raises(pm.InputError, match="solver=auto takes it"):
        pm.Scheme(solver="transform")


def test_options_in_one_quoted_word_are_taken_apart():
    options = "-snes_type newtonls -snes_rtol 1e-3"
    np.testing.assert_array_equal(*(stepped("box", "auto", given)[0] for given in ([options], options)))


def test_a_restart_repeats_a_run_with_the_same_options_and_tells_of_others(tmp_path, capfd):
    options, whole = "-snes_mf_operator -snes_ksp_ew", replace(experiment("terrain", "auto"), end=24.0)
    how = {"picture": False, "quiet": True}
    expected = pm.run(whole, tmp_path / "whole", petsc_options=options, **how).summary["extrema"]
    pm.run(replace(whole, end=8.0), tmp_path / "parts", petsc_options=options, **how)
    assert pm.run(whole, tmp_path / "parts", restart=True, petsc_options=options, **how).summary["extrema"] == expected
    assert "PETSc" not in capfd.readouterr().err
    pm.run(replace(whole, end=32.0), tmp_path / "parts", restart=True, **how)
    assert "options were -snes_ksp_ew -snes_mf_operator, and are now none" in capfd.readouterr().err
