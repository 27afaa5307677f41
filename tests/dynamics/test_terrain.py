"""The step over terrain: it is the flat one on level ground, keeps rest and budgets, and converges."""

from dataclasses import replace

import numpy as np
import pytest
from curved import hilly, rms, sampled, stable, stormy
from flows import (
    advance,
    assert_close,
    assert_padding_is_zero,
    box,
    label,
    new_model,
    petsc_options,
    random_state,
    values,
)
from mpi4py import MPI

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.spaces import Domain, State
from pymoist.spaces.mass import Mass

both_degrees = pytest.mark.parametrize("degree", [0, 1])
HILLS = [
    hilly((7, 5)),
    hilly((6, 4), "x", flattening=2.0),
    hilly((5, 4, 4), flat_above=300.0, top=60.0),
    hilly((4, 3, 3), "y"),
]


@both_degrees
@pytest.mark.parametrize("mesh", [box((6, 5), stretch=2.0), box((4, 3, 4), "y", 1.5)], ids=label)
@pytest.mark.parametrize("settings", [{}, {"water_transport": "advective", "limiter": False, "continuity": "paper"}])
def test_level_terrain_gives_the_flat_fields(mesh, degree, settings):
    with petsc_options(ksp_rtol=1e-13):
        flat, level = (stormy(each, degree, **settings) for each in (mesh, replace(mesh, terrain=0.0)))
    assert (flat.solver_name, level.solver_name) == ("transform", "fieldsplit")
    expected, found = values(advance(flat, 3)), values(advance(level, 3))
    for name in expected:
        assert_close(found[name], expected[name], 1e-9, name)


@both_degrees
def test_rotation_and_sub_steps_over_level_terrain_are_the_flat_ones(degree):
    mesh, air, changes = box((4, 3, 3), "y"), pm.DryAir(theta=stable, u=40.0), [pm.WindPerturbation(v=pm.Noise(5.0))]
    with petsc_options(ksp_rtol=1e-13):
        meshes = mesh, replace(mesh, terrain=0.0)
        flat, level = (new_model(m, degree, 2.0, air, changes, coriolis=pm.Coriolis(0.05, 1e-4)) for m in meshes)
    assert flat.step().substeps == level.step().substeps > 1
    for name, expected in values(flat.state).items():
        assert_close(level.state[name].values(), expected, 1e-9, name)


@both_degrees
@pytest.mark.parametrize("mesh", HILLS, ids=label)
def test_the_mass_matrix_is_symmetric_and_its_solve_inverts_it(mesh, degree):
    domain = Domain(mesh, degree, MPI.COMM_SELF)
    with petsc_options(ksp_rtol=1e-12):
        mass = Mass(domain).velocity_matrix
    a, b = (random_state(domain, seed).velocity for seed in (0, 1))
    on_a, on_b = (domain.zeros(a.shape[1]) for _ in range(2))
    mass.multiply(on_a, a)
    mass.multiply(on_b, b)
    assert np.vdot(a, on_b) == pytest.approx(np.vdot(b, on_a), rel=1e-11)
    mass.solve(on_a, b)
    assert_close(on_a, a, 1e-9)


@both_degrees
def test_the_mass_matrix_measures_the_true_wind(degree):
    """A flux along the layers alone climbs the slopes: |v|^2 = u^2 (1 + slope^2), and the slope fades linearly."""
    length, height, top = 1000.0, 500.0, 100.0
    mesh = pm.Mesh.slice(length, height, (64, 8), terrain=lambda x: top * np.sin(2 * np.pi * x / length))
    state = State(domain := Domain(mesh, degree, MPI.COMM_SELF))
    state["u"].assign(2.0)
    Mass(domain).velocity_matrix.multiply(weak := domain.zeros(state.velocity.shape[1]), state.velocity)
    exact = 4 * length * height * (1 + (2 * np.pi * top / length) ** 2 / 6)
    assert np.vdot(state.velocity, weak) == pytest.approx(exact, rel=2e-4)


def klemp(z):
    return 288.0 * np.exp((1e-4 * z + 3e-4 * np.clip(z - 2e3, 0, 1e3)) / pm.constants.GRAVITY)


def ridge(degree, top, changes=()):
    """The middle of Klemp's (2011) domain, at his spacing."""

    def ground(x):
        return top * np.exp(-(((x - 8e3) / 5e3) ** 2)) * np.cos(np.pi * (x - 8e3) / 4e3) ** 2

    mesh = pm.Mesh.slice(16e3, 12e3, (32 // (degree + 1), 24 // (degree + 1)), walls=True, terrain=ground)
    return new_model(mesh, degree, 25.0, pm.DryAir(theta=klemp), changes)


@both_degrees
def test_air_rests_over_a_steep_ridge(degree):
    assert abs(sampled(advance(ridge(degree, 1000.0), 100), "w")).max() < 1e-10


@pytest.mark.parametrize(("degree", "top"), [(0, 1400.0), (1, 2050.0)])
def test_ripples_stay_small_over_slopes_of_45_degrees(degree, top):
    """Without kernels/forms/climbing.py they grow sevenfold at degree 0 in these three hours."""
    model = ridge(degree, top, [pm.ThetaPerturbation(pm.Noise(1e-5))])
    assert abs(np.diff(model.state.domain.mesh.ground)).max() > 500 * (degree + 1)
    first = max(rms(sampled(advance(model, 4), "w")) for _ in range(5))
    assert rms(sampled(advance(model, 412), "w")) < (3 if degree else 2) * first


@both_degrees
@pytest.mark.parametrize("mesh", HILLS, ids=label)
def test_budgets_and_bounds_hold(mesh, degree):
    model = stormy(mesh, degree)
    before = Diagnostics(model.state).budgets()
    state = advance(model, 8)
    after, found = Diagnostics(state).budgets(), values(state)
    for name in ("dry_mass", "water"):
        assert after[name] == pytest.approx(before[name], rel=1e-13)
    assert found["surface_rain"].min() > 0
    assert min(found[name].min() for name in ("r_v", "r_c", "r_r", "patchy")) >= 0 and found["patchy"].max() <= 1
    assert abs(found["uniform"] - 0.7).max() < 1e-13
    assert_padding_is_zero(state)


@both_degrees
def test_a_tracer_crosses_a_ridge_at_second_order(degree):
    """The wind follows the ground, so once round the periodic domain every parcel is back after the same time."""
    length, height, errors = 1000.0, 500.0, []

    def ridge(x):
        return 80 * np.sin(2 * np.pi * x / length)

    def tracer(x, z):
        return np.cos(2 * np.pi * x / length) * np.sin(np.pi * z / height)

    for n in (16, 32):
        mesh, steps = pm.Mesh.slice(length, height, (n, n // 2), terrain=ridge, flattening=2.0), 8 * n

        def psi(x, z, mesh=mesh):
            ground = np.interp(x, mesh.edges(0), mesh.ground)
            return -height * (z - ground) / (height - ground)

        flow = pm.StreamFunction(psi)
        model = new_model(
            mesh, degree, length / steps, pm.DryAir(theta=300.0), [flow], tracers={"q": tracer}, prescribed_wind=True
        )
        start = model.state["q"].values()
        errors.append(rms(advance(model, steps)["q"].values() - start))
    assert np.log2(errors[0] / errors[1]) > 1.8, errors


@both_degrees
def test_a_thermal_over_a_ridge_converges_at_second_order(degree):
    """The step shrinks with the cells, from one that resolves the sound which the thermal sets off."""

    def warm(x, z):
        return np.cos(2 * np.pi * x / 8e3 - 1) * np.sin(np.pi * z / 4e3) ** 2

    found = []
    for n in (8, 16, 32):
        cells = (2 * n // (degree + 1), n // (degree + 1))
        mesh = pm.Mesh.slice(8e3, 4e3, cells, terrain=lambda x: 300 * np.sin(2 * np.pi * x / 8e3))
        model = new_model(mesh, degree, 4 / n, pm.DryAir(theta=stable), [pm.ThetaPerturbation(warm)])
        found.append(sampled(advance(model, 15 * n // 2), "w").reshape(4, n // 4, 8, n // 4).mean(axis=(1, 3)))
    assert np.log2(rms(found[0] - found[1]) / rms(found[1] - found[2])) > 1.8


@pytest.mark.parametrize("mesh", [HILLS[0], HILLS[2]], ids=label)
def test_a_linear_profile_is_lifted_by_the_true_w(mesh):
    """So a uniform wind leaves it alone above the lowest layers, however rough the ground.

    The step is so short that what the lowest layers gain is not carried further up.
    """
    mesh = replace(hilly((*mesh.cells[:-1], 12)), terrain=mesh.terrain)
    air, tracers = pm.DryAir(theta=300.0, u=5.0), {"q": lambda z: z}
    model = new_model(mesh, 0, 1e-4, air, scheme=pm.Scheme(limiter=True), tracers=tracers, prescribed_wind=True)
    start = model.state["q"].values()
    change = abs(advance(model, 1)["q"].values() - start)
    assert change[3:-1].max() < 1e-6 * change[0].max()


@both_degrees
@pytest.mark.parametrize("solver", ["fieldsplit", "patch", "direct"])
@pytest.mark.parametrize("mesh", [HILLS[1], HILLS[2]], ids=label)
def test_the_general_solvers_agree(mesh, degree, solver):
    with petsc_options(ksp_rtol=1e-12):
        models = [stormy(mesh, degree, solver=name) for name in ("multigrid", solver)]
    assert_close(*(advance(model, 2)["w"].values() for model in models), 1e-8)


def test_what_needs_a_flat_box_is_refused():
    with pytest.raises(pm.InputError, match="velocity_transport=vector_invariant"):
        stormy(HILLS[0], 1, velocity_transport="advective")
