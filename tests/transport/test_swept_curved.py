"""Finite-volume transport over terrain and on the sphere."""

from dataclasses import replace

import numpy as np
import pytest
from curved import RADIUS, globe, hilly, massif, rms, rolling, stable
from flows import assert_padding_is_zero, petsc_options
from mpi4py import MPI
from sweep import growth_in
from swept import final, gale, gathered, hill_storm, scheme, storm

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.mesh import cube
from pymoist.spaces import Domain
from pymoist.transport.swept.continued import ContinuedHalo

STORMS = {
    "periodic": lambda **changes: hill_storm("periodic", **changes),
    "walls and open sides": lambda **changes: hill_storm("both", **changes),
    "sphere": gale,
    "smooth sphere": lambda **changes: gale(4, None, **changes),
}


@pytest.mark.parametrize("arithmetic", ["double", "mixed"])
@pytest.mark.parametrize("name", STORMS)
def test_mass_water_uniformity_and_bounds_are_kept_past_a_courant_number_of_one(name, arithmetic):
    experiment = STORMS[name](arithmetic=arithmetic)
    model = pm.Model(experiment)
    before = Diagnostics(model._state).budgets()
    model.advance(experiment.end)
    after = Diagnostics(model._state).budgets()
    assert model._tally.largest_courant > 1 and model._stepper._wind.reach > 3
    assert [after[name] / before[name] for name in ("dry_mass", "water")] == pytest.approx([1, 1], abs=1e-14)
    assert abs(model["uniform"] - 0.7).max() < 1e-14
    assert 0 <= model["block"].min() < model["block"].max() < 1 + 1e-14
    assert_padding_is_zero(model._state)


@pytest.mark.parametrize(("arithmetic", "most"), [("double", 1e-9), ("mixed", 1e-5)])
@pytest.mark.parametrize("mesh", [hilly((6, 5), "x", flattening=2.0), globe(3, terrain=massif)], ids=["ridge", "globe"])
def test_rest_stays_rest(mesh, arithmetic, most):
    dt, air = 900.0 if mesh.spherical else 2.0, pm.DryAir(theta=stable)
    model = final(pm.Experiment(mesh=mesh, atmosphere=air, scheme=scheme(arithmetic=arithmetic), dt=dt, end=10 * dt))
    assert max(abs(model[name]).max() for name in "uw") < most


def test_level_terrain_gives_the_flat_fields():
    flat = replace(storm("walls", (5, 6, 4), predictor="full"), end=80.0)
    with petsc_options(ksp_rtol=1e-13):
        expected, found = (final(replace(flat, mesh=replace(flat.mesh, terrain=ground))) for ground in (None, 0.0))
    for name in ("u", "v", "w", "theta_vd", "r_v", "block"):
        assert abs(found[name] - expected[name]).max() < 1e-9 * abs(expected[name]).max()


def transported(model, quick):
    """What one transport by the state's own wind adds to theta_vd, as an array (z, [y,] x)."""
    stepper, state = model._stepper, model._state
    state.exchange()
    result, transport = state.blank(), stepper._transport
    transport.update_wind(state, state)
    transport.advect_dynamic(result.dynamic, state.copy().dynamic, state, state, again=False, last=False, quick=quick)
    stepper._mass.theta.solve(result["theta_vd"].data)
    return result["theta_vd"].values() - state["theta_vd"].values()


@pytest.mark.parametrize("quick", [True, False])
@pytest.mark.parametrize("mesh", [hilly((7, 8), flattening=2.0), hilly((5, 4, 8))], ids=["slice", "box"])
def test_a_linear_profile_is_lifted_by_the_true_w(mesh, quick):
    """Air that keeps its height over rough ground leaves it alone, but on the floor, which the air must follow."""
    air = pm.DryAir(theta=lambda z: 300 + 0.01 * z)
    model = pm.Model(pm.Experiment(mesh=mesh, atmosphere=air, scheme=scheme(), dt=1e-3, end=0))
    state = model._state
    state["u"].assign(5.0)
    state["w"].assign(0.0)
    following = transported(model, quick)
    ground = (mesh.ground[1:] + mesh.ground[:-1]) / 2 if mesh.dim == 3 else mesh.ground
    climb = 5.0 * np.multiply.outer(mesh.following, np.diff(ground) * mesh.cells[0] / mesh.lengths[0])
    assert abs(following + 0.01 * 1e-3 * climb).max() < 0.02 * abs(following).max()
    state["w"].assign(following / (0.01 * 1e-3))
    assert abs(transported(model, quick)[1:]).max() < 1e-4 * abs(following).max()


@pytest.mark.parametrize("limiter", [False, True])
def test_a_linear_tracer_in_a_level_wind_errs_at_second_order_even_over_summits(limiter):
    def error(cells):
        mesh = pm.Mesh.slice(4e3, 10e3, (cells, 30), terrain=lambda x: 125 * np.sin(2 * np.pi * x / 4e3))
        parts = {"atmosphere": pm.DryAir(theta=300.0, u=10.0), "tracers": {"q": lambda z: z}, "prescribed_wind": True}
        model = pm.Model(pm.Experiment(mesh=mesh, scheme=scheme(limiter=limiter), dt=0.01, end=0.01, **parts))
        start = model["q"].values
        model.step()
        return abs(model["q"].values - start)[3:-1].max() / (0.01 * 10 * 125 * 2 * np.pi / 4e3)

    assert 3.8 * error(16) < error(8) < 0.05


@pytest.mark.parametrize("predictor", ["quick", "full"])
def test_nothing_grows_over_a_cliff(predictor):
    assert growth_in("cliff", "storms", 0, 0.0, 50.0, transport="finite_volume", predictor=predictor) < 1e-4


@pytest.mark.parametrize("predictor", ["quick", "full"])
def test_flow_over_a_ridge_agrees_with_the_papers_transport(predictor):
    mesh = pm.Mesh.slice(8e3, 4e3, (32, 16), terrain=lambda x: 150 * np.sin(2 * np.pi * x / 8e3))
    flow = pm.Experiment(mesh=mesh, atmosphere=pm.DryAir(theta=stable, u=10.0), dt=8.0, end=240.0)
    recovered, swept = (
        final(replace(flow, scheme=pm.Scheme(transport=name, predictor=predictor, off_centring=0.55)))["w"]
        for name in ("recovered", "finite_volume")
    )
    assert abs(swept - recovered).max() < 0.01 * recovered.max()


def test_continued_ghosts_converge_at_fourth_order_beyond_edges_and_corners():
    errors = []
    for n in (12, 24):
        domain = Domain(globe(n), 0, MPI.COMM_SELF, halo_depth=3)
        panels, x, y = domain.base.rings.places.T
        exact, field = np.sin(cube.direction(n, panels, x + 0.5, y + 0.5) @ [1.0, 2.0, -1.5]), domain.zeros(1)
        field[: domain.owned] = exact[: domain.owned, None, None]
        ContinuedHalo(domain.base, 3, air=False).fill(field)
        errors.append(abs(field[:, 0, 0] - exact).max())
    assert np.log2(errors[0] / errors[1]) > 3.5


def once_round(n, **changes):
    """The error in a smooth hill that has crossed four of the cube's corners, at Courant numbers above one."""
    day = 2 * np.pi * RADIUS / 40
    experiment = pm.Experiment(
        mesh=globe(n, 1, rotation=0.0),
        atmosphere=pm.DryAir(theta=300.0),
        perturbations=[rolling(40.0, 35.26)],
        tracers={"hill": lambda lon, lat: np.exp(-2 * pm.great_circle(lon, lat, 45.0, 35.26) ** 2)},
        prescribed_wind=True,
        scheme=scheme(**changes),
        dt=day / (4 * n),
        end=day,
    )
    return abs(final(experiment)["hill"].values - pm.Model(experiment)["hill"].values).max()


@pytest.mark.parametrize(("water_transport", "order", "most"), [("advective", 1.8, 0.02), ("conservative", 1.5, 0.03)])
def test_a_tracer_crosses_the_corners(water_transport, order, most):
    coarse, fine = (once_round(n, water_transport=water_transport) for n in (8, 16))
    assert np.log2(coarse / fine) > order and fine < most


@pytest.mark.parametrize("quick", [True, False])
def test_solid_body_rotation_over_the_corners_is_turned_as_it_should_be(quick):
    """Transport alone adds minus the wind's acceleration, which points to the axis."""

    def error(n):
        mesh, dt = globe(n, 1, rotation=0.0), 5e4 / n
        parts = {"atmosphere": pm.DryAir(theta=300.0), "perturbations": [rolling(40.0, 55.0)], "scheme": scheme()}
        stepper = pm.Model(pm.Experiment(mesh=mesh, dt=dt, end=0, **parts))._stepper
        state, transport = stepper.state, stepper._transport
        state.exchange()
        result, expected = state.blank(), state.blank()
        transport.update_wind(state, state)
        star = state.copy().dynamic
        transport.advect_dynamic(result.dynamic, star, state, state, again=False, last=False, quick=quick)
        geometry, pole = state.domain.geometry, np.cross(*cube.compass(225.0, 35.0))
        for axis, name in enumerate("uv"):
            face = tuple(pm.elements.ENDS[0] if other == axis else geometry.lines[0] for other in range(2))
            up, along = geometry.directions(face)[:, 0, 0], geometry.tangents(face)[:, 0, 0, 1 - axis]
            turning = np.cross(along, up) @ pole * (up @ pole) * (1 - 2 * axis)
            expected[name].data[:, 0, 0] = -dt * 40.0**2 / RADIUS * turning * mesh.lengths[-1]
        found = transport._dynamic._moved[: state.domain.owned, :2, 0] - state.velocity[: state.domain.owned, :2, 0]
        wanted = expected.velocity[: state.domain.owned, :2, 0]
        return rms(found - wanted) / rms(wanted)

    coarse, fine = error(8), error(16)
    assert fine < 0.02 and np.log2(coarse / fine) > 0.9


@pytest.mark.parametrize("name", [pytest.param("walls and open sides", marks=pytest.mark.long), "smooth sphere"])
def test_a_restart_repeats_a_run(name, tmp_path):
    experiment, how = STORMS[name](), {"picture": False, "quiet": True}
    experiment = replace(experiment, end=2 * experiment.dt, output_every=experiment.dt)
    whole = pm.run(experiment, tmp_path / "whole", **how).summary["extrema"]
    pm.run(replace(experiment, end=experiment.dt), tmp_path / "parts", **how)
    assert pm.run(experiment, tmp_path / "parts", restart=True, **how).summary["extrema"] == whole


def test_on_a_coarse_sphere_the_panels_limit_the_step():
    model = pm.Model(replace(gale(3), dt=9e4))
    before = gathered(model)
    with pytest.raises(pm.RunError, match="crosses more than one column"):
        model.step()
    np.testing.assert_equal(gathered(model), before)
