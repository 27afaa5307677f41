"""Flux-form transport: against plain NumPy, and its promises of exact totals, uniformity and second order."""

import tracemalloc

import numpy as np
import plain_forms
import pytest
from carrying import AIR, BOTH, CONSERVATIVE, SCHEMES, case_model, stirred, total
from flows import MESHES, advance, assert_close, assert_padding_is_zero, box, flat, label, new_model, winds
from plain_elements import Grid, diagonal
from weather import masses

import pymoist as pm
from pymoist.cases import CASES
from pymoist.diagnostics import Diagnostics
from pymoist.spaces import Field
from pymoist.transport.scalars.substeps import parts

both_degrees = pytest.mark.parametrize("degree", [0, 1])
limited_or_not = pytest.mark.parametrize("settings", [CONSERVATIVE, BOTH], ids=["unlimited", "limited"])
SOME_MESHES = [MESHES[i] for i in (0, 1, 3, 5, 6, 7, 8, 10)]


def assert_flux_moved_the_density(model):
    state, domain = model.state, model.state.domain
    before, divergence = state["rho_d"].values(), domain.rho.field()
    report = model.step()
    domain.kernel("mass_flux.divergence")(divergence.data, model._transport.mass_flux.moments)
    assert abs(divergence.values()).max() > 1e-6
    assert_close(before - divergence.values(), state["rho_d"].values(), 1e-14)
    return report


@both_degrees
@pytest.mark.parametrize("mesh", SOME_MESHES, ids=label)
def test_the_mass_flux_is_the_one_that_moved_the_density(mesh, degree):
    assert_flux_moved_the_density(stirred(mesh, degree, CONSERVATIVE, speed=1.0))


@both_degrees
@pytest.mark.parametrize(
    "settings",
    [{"solver": name} for name in ("multigrid", "patch", "fieldsplit", "direct")]
    + [{"outer": 1, "inner": 3}, {"outer": 3, "inner": 1, "off_centring": 0.7}],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_so_it_is_with_any_solver_and_loops_and_with_substeps(degree, settings):
    model = stirred(MESHES[0], degree, CONSERVATIVE | settings, speed=15.0)
    assert assert_flux_moved_the_density(model).substeps > 1


@both_degrees
def test_so_it_is_when_the_reference_varies_across_a_channel(degree):
    assert_flux_moved_the_density(
        case_model(CASES["baroclinic_wave"], degree, (4, 5, 8 >> degree), 600.0, **CONSERVATIVE)
    )


def advected_by_a_given_flux(mesh, degree, settings):
    """One step of a random tracer by a random wind, and by a mass flux that is another. Gives what went in, too."""
    model = stirred(mesh, degree, settings, speed=1.0, dt=1.0, air=pm.DryAir(theta=300.0), tracers={"patchy": 0.0})
    state, transport, random = model.state, model._transport, np.random.default_rng(2)
    domain, old, moving = state.domain, state.copy(), state.copy()
    for name in winds(state):
        # The flux keeps its sign over each face, so that any rule picks the same upwind side.
        signs = np.kron(random.choice([-1, 1], np.add(mesh.cells[::-1], 1)), np.ones((degree + 1,) * mesh.dim))
        shape = moving[name].space.shape
        moving[name].assign(random.uniform(0.9, 1.2, shape) * signs[tuple(map(slice, shape))])
    moving["rho_d"].assign(1.0)
    old["rho_d"].assign(random.uniform(0.9, 1.2, domain.rho.shape))
    old["patchy"].assign(random.uniform(0, 1, domain.theta.shape))
    transport.mass_flux.prescribe(moving["rho_d"].data, moving.velocity, 1.0)
    domain.kernel("mass_flux.divergence")(state["rho_d"].data, transport.mass_flux.moments)
    state["rho_d"].assign(old["rho_d"].values() - state["rho_d"].values())
    model._wind.update(state.velocity, state.velocity, 0.5)
    arrays = state.scalars, old.scalars, transport.mass_flux.moments, old["rho_d"].data, state["rho_d"].data
    assert transport._scalars._advect(*arrays) == 1
    assert_padding_is_zero({"patchy": state["patchy"]})
    return model, old, flat(moving, winds(state))


@both_degrees
@pytest.mark.parametrize("mesh", SOME_MESHES, ids=label)
def test_an_unlimited_step_is_the_galerkin_flux_form(mesh, degree):
    model, old, flux = advected_by_a_given_flux(mesh, degree, CONSERVATIVE)
    grid, new, r = Grid(mesh, degree), model.state, old["patchy"].values().ravel()
    dx, space = grid.exact, grid.theta
    working, injected = plain_forms._injected(grid, space, r)
    stepped, mean = plain_forms.ssprk3(grid, working, injected, flat(new, winds(new)), 1.0)
    outflow = grid.solve(working, plain_forms.upwind_matrix(grid, working, flux, continuity=True) @ mean)
    old_mass, new_mass = (
        dx(space).T @ diagonal(dx.weights * (dx(grid.rho) @ state["rho_d"].values().ravel())) @ dx(space)
        for state in (old, new)
    )
    predicted = grid.project(space, working, stepped)
    residual = old_mass @ r - dx.test(space, dx(working) @ outflow) - new_mass @ predicted
    assert_close(new["patchy"].values(), predicted + residual / (new_mass @ np.ones(len(r))), 1e-12)


@both_degrees
@pytest.mark.parametrize("mesh", SOME_MESHES, ids=label)
def test_a_limited_step_is_zalesaks_correction_of_the_unlimited(mesh, degree):
    model, old, _ = advected_by_a_given_flux(mesh, degree, BOTH)
    domain, scheme = old.domain, model._transport._scalars
    air, excess = (
        [Field(domain.theta, part).values().ravel() for part in parts(array, domain.nodes)[: mesh.dim]]
        for array in (scheme._air, scheme._links)
    )
    r, mass = old["patchy"].values().ravel(), masses(model.state).ravel()
    nodes = np.arange(len(r)).reshape(domain.theta.shape)
    low_end = np.tile(nodes.ravel(), mesh.dim)
    high_end = np.concatenate([np.roll(nodes, -1, -1 - axis).ravel() for axis in range(mesh.dim)])
    air, excess = np.concatenate(air), np.concatenate(excess)

    def gain(flow):
        return np.bincount(high_end, flow) - np.bincount(low_end, flow)

    assert_close(masses(old).ravel() + gain(air), mass, 1e-14)
    upwinded = (masses(old).ravel() * r + gain(air * np.where(air > 0, r[low_end], r[high_end]))) / mass
    unlimited = advected_by_a_given_flux(mesh, degree, CONSERVATIVE)[0].state["patchy"].values()
    assert_close(upwinded + gain(excess) / mass, unlimited, 1e-13)

    least, most = np.minimum(r, upwinded), np.maximum(r, upwinded)
    linked = np.ones((mesh.dim, *nodes.shape), dtype=bool)
    for axis, closed in enumerate([*mesh.walls, True]):
        np.moveaxis(linked[axis], -1 - axis, 0)[-1] = not closed
    ends = low_end[linked.ravel()], high_end[linked.ravel()]
    for here, there in (ends, ends[::-1]):
        np.minimum.at(least, here, r[there])
        np.maximum.at(most, here, r[there])
    columns, upright = len(r) // len(nodes), slice(-(len(nodes) - 1) * (len(r) // len(nodes)), None)
    for here, there in ((ends[0][upright], ends[1][upright]), (ends[1][upright], ends[0][upright])):
        assert (abs(here - there) == columns).all()
        np.minimum.at(least, here, upwinded[there])
        np.maximum.at(most, here, upwinded[there])
    giver, taker = np.where(excess > 0, low_end, high_end), np.where(excess > 0, high_end, low_end)
    may_gain = mass * (most - upwinded) / (np.bincount(taker, abs(excess), len(r)) + 1e-100)
    may_lose = mass * (upwinded - least) / (np.bincount(giver, abs(excess), len(r)) + 1e-100)
    shares = np.minimum(1, np.minimum(may_gain[taker], may_lose[giver]))
    assert_close(model.state["patchy"].values(), upwinded + gain(shares * excess) / mass, 1e-13)

    inflow = np.bincount(np.where(air > 0, high_end, low_end), abs(air), len(r))
    expected = (inflow / np.minimum(mass, masses(old).ravel())).max()
    assert scheme._overturning.measure(scheme._air, *scheme._masses) == pytest.approx(expected, rel=1e-13)


@both_degrees
@limited_or_not
@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 7, 8)], ids=label)
def test_totals_are_exact_and_a_uniform_tracer_stays_so_through_substeps(mesh, degree, settings):
    model = stirred(mesh, degree, settings, speed=15.0 / (degree + 1))
    names = "patchy", "r_v", "r_c"
    before = [total(model.state, name) for name in names]
    assert model.step().substeps > 1
    state = advance(model, 4)
    assert [total(state, name) for name in names] == pytest.approx(before, rel=1e-14, abs=0)
    assert abs(state["uniform"].values() - 0.7).max() < 2e-16


@both_degrees
@pytest.mark.parametrize(("case", "cells", "dt"), [("rain_bubble", (36, 24), 5.0), ("squall_line", (80, 20), 15.0)])
def test_raining_cases_keep_their_water(case, cells, dt, degree):
    model = case_model(CASES[case], degree, tuple(count >> degree for count in cells), dt, **BOTH)
    model.state["r_r"].assign(2e-3 * (model.state["r_v"].values() > 1.5e-3))
    before = Diagnostics(model.state).budgets()["water"]
    for _ in range(40):
        state = advance(model, 1)
        assert min(state[name].values().min() for name in state.species) >= 0
    assert state["surface_rain"].values().max() > 0
    assert Diagnostics(state).budgets()["water"] == pytest.approx(before, rel=1e-13, abs=0)


def swirled(cells, degree, settings):
    """The mean error of a smooth tracer that a steady, wavy wind should leave as it is."""
    mesh = pm.Mesh.slice(1e3, 1e3, (cells, cells), levels=pm.stretched(1e3, cells, 2.0))

    def psi(x, z):
        return 2e3 * np.sin(2e-3 * np.pi * x) * np.sin(1e-3 * np.pi * z) + 5 * z

    terms = {"scheme": pm.Scheme(**settings), "tracers": {"q": psi}, "prescribed_wind": True}
    model = new_model(mesh, degree, 8 / cells, pm.DryAir(theta=300.0), [pm.StreamFunction(psi)], **terms)
    before = model.state["q"].values()
    return abs(advance(model, 5 * cells)["q"].values() - before).mean()


@both_degrees
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.long
def test_a_tracer_along_streamlines_converges_at_second_order(degree, name):
    # The extrema lie on floor and lid, where flux correction is of first order; at degree 0 that row fades slowly.
    cells = 64 if (name, degree) == ("both", 0) else 32 >> degree
    coarse, fine = (swirled(count, degree, SCHEMES[name]) for count in (cells, 2 * cells))
    assert np.log2(coarse / fine) > 1.8


@both_degrees
def test_in_a_rising_thermal_the_two_forms_agree_to_second_order(degree):
    def difference(cells):
        mesh, bubble = pm.Mesh.slice(4e3, 4e3, (cells, cells)), pm.Bubble(6.0, (2e3, 2e3), 1.8e3)
        terms = {"changes": [pm.ThetaPerturbation(bubble)], "tracers": {"q": lambda x, z: np.cos(np.pi * x / 2e3) * z}}
        models = [
            new_model(mesh, degree, 32 / cells / (degree + 1), pm.DryAir(theta=300.0), scheme=pm.Scheme(**s), **terms)
            for s in ({}, CONSERVATIVE)
        ]
        return abs(np.subtract(*(advance(model, round(60 / model.dt))["q"].values() for model in models))).mean()

    coarse, fine = difference(16 >> degree), difference(32 >> degree)
    assert np.log2(coarse / fine) > 1.8


@both_degrees
def test_a_prescribed_wind_carries_water_if_it_keeps_the_density(degree):
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=lambda z: z / 30)
    model = new_model(MESHES[0], degree, 2.0, air, scheme=pm.Scheme(**BOTH), prescribed_wind=True)
    cloud = model.state["r_c"]
    cloud.assign(1e-3 * (cloud.space.coordinates()[0] < 200))
    before, start = total(model.state, "r_c"), cloud.values()
    assert total(advance(model, 10), "r_c") == pytest.approx(before, rel=1e-14, abs=0)
    assert abs(cloud.values() - start).max() > 5e-4


@pytest.mark.parametrize(
    ("air", "wind", "named"),
    [
        (AIR, pm.StreamFunction(lambda x, z: z * (630 - z) * np.sin(x * np.pi / 325) / 100), r"div\(rho_d u\)"),
        (pm.DryAir(theta=300.0), pm.WindPerturbation(w=1.0), r"div\(u\)"),
    ],
)
def test_a_prescribed_wind_that_would_change_the_density_is_refused(air, wind, named):
    with pytest.raises(pm.InputError, match=f"conservative needs a prescribed wind with {named} = 0"):
        new_model(MESHES[0], 0, 1.0, air, [wind], scheme=pm.Scheme(**BOTH), tracers={"q": 1.0}, prescribed_wind=True)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_step_allocates_no_field(name):
    model = stirred(box((512, 100)), 0, SCHEMES[name], speed=15.0)
    assert model.step().substeps > 1
    tracemalloc.start()
    model._transport.close(model.state)
    model._transport.advect_scalars(model.state, model.before)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < model.state["patchy"].data.nbytes / 2  # NumPy's own buffers take 130 kB
