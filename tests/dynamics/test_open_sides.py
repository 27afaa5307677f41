"""Open sides: waves leave, steady air stays steady, and the budgets count what crosses."""

import numpy as np
import pytest
from eigenvalues import growth, steady_model
from flows import advance, new_model
from open_air import budget_errors, open_mesh, stormy

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.reporting import notices

both_degrees = pytest.mark.parametrize("degree", [0, 1])
N, LID = 0.01, 10e3


def stable(**wind):
    return pm.DryAir(theta=lambda z: 300 * np.exp(N**2 * z / pm.constants.GRAVITY), **wind)


def reflection(degree, wind=0.0, mode=1, radius=10e3, dx=2e3, **sides):
    """The largest error that a warm pulse leaves in 120 km of open slice, over the wave that reaches a side.

    The error is theta's difference from that in a periodic slice which is so wide that nothing comes round. The six
    nodes beside each side are left out.
    """
    speed, dt, n = N * LID / (np.pi * mode), dx / 100, degree + 1
    steps = round(130e3 / (speed - wind) / dt)
    models = []
    for width, options in [
        (120e3, {"open": True, **sides}),
        (120e3 + 24e3 * np.ceil(steps * dt * (speed + wind) / 24e3 + 1), {}),
    ]:
        mesh = pm.Mesh.slice(width, LID, (round(width / dx / n), 12 // n), **options)
        pulse = pm.ThetaPerturbation(
            lambda x, z: 0.01 * np.sin(mode * np.pi * z / LID) * np.exp(-(((x - 60e3) / radius) ** 2))
        )
        models.append(new_model(mesh, degree, dt, stable(u=wind), [pulse]))
    wave = error = 0.0
    for _ in range(steps // 5):
        narrow, wide = (advance(m, 5)["theta_vd"].values() - m.reference["theta_vd"].values() for m in models)
        count = narrow.shape[1]
        wave = max(wave, np.abs(wide[:, [0, count - 1]]).max())
        error = max(error, np.abs(narrow - wide[:, :count])[:, 6:-6].max())
    return error / wave


@both_degrees
@pytest.mark.parametrize(("wind", "radius"), [(0.0, 10e3), (10.0, 20e3)])
@pytest.mark.long
def test_a_gravity_wave_leaves_with_under_a_tenth_reflected(degree, wind, radius):
    assert reflection(degree, wind, radius=radius) < 0.1


@pytest.mark.long
def test_the_wave_speed_tunes_the_sides_to_slower_waves():
    assert reflection(0, mode=2, wave_speed=16.0) < 0.1 < reflection(0, mode=2)


@both_degrees
@pytest.mark.parametrize("solver", ["auto", "multigrid", "patch", "direct"])
def test_a_sheared_wind_blows_through_unchanged(degree, solver):
    mesh = pm.Mesh.box(8e3, 6e3, 4e3, (4, 3, 4), open="xy")
    air = stable(u=lambda z: 5e-3 * z - 8, v=6.0)
    model = new_model(mesh, degree, 10.0, air, scheme=pm.Scheme(solver=solver), physics=[pm.Smagorinsky()])
    state = advance(model, 10)
    for name in "uvw":
        np.testing.assert_allclose(state[name].sample(), model.reference[name].sample(), atol=1e-8)
    assert np.ptp(state["u"].sample(), axis=(1, 2)).max() < 1e-8 and np.abs(state["v"].sample() - 6).max() < 1e-8


@both_degrees
@pytest.mark.parametrize("limiter", [False, True])
def test_a_profile_of_vapour_blows_through_unchanged_in_flux_form(degree, limiter):
    mesh = pm.Mesh.box(8e3, 6e3, 4e3, (4, 3, 4), open="xy")
    vapour = [(0.0, 0.014), (1e3, 0.014), (2e3, 0.006), (4e3, 0.002)]
    air = pm.MoistAir(theta=lambda z: 300 + z / 200, vapour=vapour, u=lambda z: 5e-3 * z - 8, v=6.0)
    model = new_model(mesh, degree, 10.0, air, scheme=pm.Scheme(limiter=limiter, water_transport="conservative"))
    state = advance(model, 10)
    np.testing.assert_allclose(state["r_v"].values(), model.reference["r_v"].values(), rtol=0, atol=1e-12)


@both_degrees
@pytest.mark.parametrize("kind", ["slice", "box", "hill"])
@pytest.mark.parametrize("limiter", [True, False])
@pytest.mark.long
def test_air_and_water_close_with_ice_and_surface_fluxes(degree, kind, limiter):
    model = stormy(open_mesh(kind), degree, limiter=limiter)
    errors = budget_errors(model, 8)
    assert abs(errors["dry_mass"]) < 1e-14 and abs(errors["water"]) < 1e-13
    assert np.abs(model.state["outflow_water"].values()).max() > 0.1 and model.state["r_s"].values().max() > 0


def test_they_close_through_substeps_too():
    model = stormy(open_mesh("box"), 0, dt=40.0)
    assert model.step().substeps > 1
    assert max(abs(budget_errors(model, 3)[name]) for name in ("dry_mass", "water")) < 1e-13


@both_degrees
def test_the_energy_that_leaves_is_counted(degree):
    """A cold bubble is blown out, and the warmer air that replaces it is less dense."""
    mesh = pm.Mesh.slice(20e3, 5e3, (20 >> degree, 10 >> degree), open=True)
    bubble = pm.ThetaPerturbation(pm.Bubble(-1.0, (15e3, 2.5e3), (3e3, 2e3)))
    model = new_model(mesh, degree, 10.0, pm.DryAir(theta=300.0, u=20.0), [bubble])
    diagnostics = Diagnostics(model.state)
    assert abs(budget_errors(model, 50)["energy"]) < 2e-5
    left = (model.state["outflow_air"].values() * mesh.lengths[0] / model.state.domain.surface.shape[0]).sum()
    assert left > 5e-5 * diagnostics.budgets()["dry_mass"]


def sheared():
    return stable(u=lambda z: 5 + 2e-3 * z, v=-3.0)


UNIFORM = {
    "turning": lambda: {"coriolis": pm.Coriolis(1e-4)},
    "a sponge": lambda: {
        "changes": [pm.WindPerturbation(u=1.0, v=3.0)],
        "coriolis": pm.Coriolis(1e-4, geostrophic="background"),
        "sponge": pm.Sponge(2e3, 0.05),
    },
    "an Ekman layer": lambda: {
        "coriolis": pm.Coriolis(1e-4, geostrophic=(12.0, 0.0)),
        "physics": [pm.SurfaceDrag(roughness=0.1), pm.Diffusion(20.0, mixes="whole")],
    },
    "nudging": lambda: {"physics": [pm.Nudging(1 / 1800, u=15.0, v=2.0)]},
    "a process": lambda: {"physics": [pm.Process("push", lambda z: {"u": 1e-3, "v": 1e-7 * z, "theta_vd": -1e-4})]},
    "cooling under a sponge": lambda: {"physics": [pm.Tendency(theta_d=-1e-3)], "sponge": pm.Sponge(2e3, 0.05)},
    "heating": lambda: {"physics": [pm.SurfaceFluxes(sensible=300.0)]},
}


def twins(degree, air, steps, terrain=None, **terms):
    """The states after some steps between periodic and between open sides, and the reference."""
    meshes = (pm.Mesh.box(40e3, 30e3, 4e3, (4, 3, 6 >> degree), terrain=terrain, open=sides) for sides in ("", "xy"))
    models = [new_model(mesh, degree, 60.0, air, **terms) for mesh in meshes]
    return *(advance(model, steps) for model in models), models[0].reference


@both_degrees
@pytest.mark.parametrize("forces", UNIFORM)
@pytest.mark.long
def test_uniform_forces_give_what_periodic_sides_give(degree, forces):
    periodic, opened, reference = twins(degree, sheared(), 30, **UNIFORM[forces]())
    for names in (["u", "v", "w", "theta_vd"], ["rho_d"]):
        error, effect = (
            max(np.abs(other[name].sample() - periodic[name].sample()).max() for name in names)
            for other in (opened, reference)
        )
        assert error < max(0.01 * effect, 1e-5)


@both_degrees
@pytest.mark.parametrize("forces", ["turning", "a sponge", "an Ekman layer", "cooling under a sponge"])
@pytest.mark.long
def test_the_anchor_of_a_low_hill_does_not_hold_them_back(degree, forces):
    def hill(x, y):
        return 5 * (np.sin(np.pi * x / 40e3) * np.sin(np.pi * y / 30e3)) ** 2

    periodic, opened, reference = twins(degree, stable(u=10.0), 90, hill, **UNIFORM[forces]())
    error, effect = (
        max(np.abs(other[name].sample() - periodic[name].sample()).max() for name in ("u", "v", "theta_vd"))
        for other in (opened, reference)
    )
    assert error < 0.04 * effect + 0.05  # the hill's own waves, of N h, leave the one box and stay in the other


@both_degrees
def test_uniform_rain_falls_as_between_periodic_sides(degree):
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=10.0)
    periodic, opened, _ = twins(degree, air, 10, physics=pm.warm_rain(), species=["r_v", "r_c", "r_r"])
    assert periodic["surface_rain"].values().min() > 1
    for name in ("surface_rain", "r_c", "theta_vd", "rho_d"):
        np.testing.assert_allclose(opened[name].values(), periodic[name].values(), rtol=1e-9, atol=1e-12)


def test_walls_keep_the_coriolis_force_from_turning_a_channel():
    mesh = pm.Mesh.box(80e3, 6e3, 4e3, (4, 3, 4), open="x", walls="y")
    state = advance(new_model(mesh, 0, 120.0, stable(u=10.0), coriolis=pm.Coriolis(1e-4)), 100)
    np.testing.assert_allclose(state["u"].sample(), 10, atol=0.01)


def test_a_wind_in_balance_with_the_pressure_blows_through_unchanged():
    f, T = 1e-4, 250.0
    air = pm.DryAir(
        theta=lambda y, z: T * np.exp(pm.constants.KAPPA * (pm.constants.GRAVITY * z + f * 10 * y) / (287 * T)),
        surface_pressure=lambda y: 1e5 * np.exp(-f * 10 * y / (287 * T)),
        u=10.0,
    )
    mesh = pm.Mesh.box(400e3, 400e3, 8e3, (4, 4, 8), open="xy")
    state = advance(new_model(mesh, 0, 300.0, air, coriolis=pm.Coriolis(f)), 48)
    assert np.abs(state["u"].sample() - 10).max() < 0.1 and np.abs(state["v"].sample()).max() < 0.1


def test_local_heating_leaves_the_pressure_as_it_was():
    def rise(**sides):
        heating = pm.Process("heating", lambda x: {"theta_vd": 1e-3 * np.exp(-(((x - 20e3) / 5e3) ** 2))})
        model = new_model(pm.Mesh.slice(40e3, 4e3, (16, 4), **sides), 0, 20.0, stable(), physics=[heating])
        now, then = (Diagnostics(each).sample("p").mean() for each in (advance(model, 180), model.reference))
        return now - then

    assert abs(rise(open=True)) < 0.1 * rise()


@both_degrees
@pytest.mark.parametrize("summit", [15e3, 105e3], ids=["inflow", "outflow"])
@pytest.mark.long
def test_the_inflow_lasts_where_a_side_cuts_a_hill(degree, summit):
    """N h / U is 0.3, so the wind that the hill itself raises is about 3 m/s."""

    def hill(x):
        return 300 * np.cos(np.pi / 2 * np.clip((x - summit) / 30e3, -1, 1)) ** 2

    mesh = pm.Mesh.slice(120e3, 12e3, (16 >> degree, 12 >> degree), open=True, terrain=hill)
    model = new_model(mesh, degree, 150.0, stable(u=10.0), sponge=pm.Sponge(6e3, 0.05), tracers={"height": lambda z: z})
    state = advance(model, 288)
    u, rho, lifted = (state[name].sample()[:, 0] for name in ("u", "rho_d", "height"))
    assert abs((rho * u).sum() / rho.sum() - 10) < 0.3 and np.abs(u - 10).max() < 3
    assert np.abs(lifted - np.linspace(500, 11500, 12)).max() < 500


def test_a_hill_in_the_middle_does_not_hold_a_cold_pool_in():
    def left(height):
        mesh = pm.Mesh.slice(24e3, 4e3, (24, 8), open=True, terrain=lambda x: height * np.exp(-((x / 3e3 - 4) ** 2)))
        pool = pm.ThetaPerturbation(pm.Bubble(-5.0, (12e3, 0.0), (6e3, 2e3)))
        model = new_model(mesh, 0, 25.0, pm.DryAir(theta=300.0), [pool], physics=[pm.Diffusion(100.0, 100.0)])
        return 300 - advance(model, 200)["theta_vd"].sample().mean()

    assert left(50.0) == pytest.approx(left(0.0), rel=0.1)


def test_sound_does_not_grow_where_a_wind_comes_in_over_a_ridge_at_degree_1():
    def ridge(x):
        return 1e3 * np.exp(-(((x - 15e3) / 25e3) ** 2))

    mesh = pm.Mesh.slice(150e3, 14e3, (15, 8), levels=pm.stretched(14e3, 8, 3), open=True, terrain=ridge)
    air = pm.DryAir(theta=lambda z: 285 * np.exp(0.012**2 * z / pm.constants.GRAVITY), u=15.0)
    model = new_model(mesh, 1, 60.0, air, sponge=pm.Sponge(6e3, 0.02))
    before, after = (advance(model, steps)["w"].values() for steps in (330, 1))
    assert np.abs(after - before)[:, :2].max() < 0.1


def test_at_degree_1_the_inflow_does_not_prolong_a_slope_of_the_wind_along_the_side():
    mesh, jet = pm.Mesh.box(24e3, 6e3, 2e3, (6, 1, 2), open="x"), pm.WindPerturbation(v=lambda x: np.exp(-x / 4e3))
    v = advance(new_model(mesh, 1, 60.0, stable(u=10.0), [jet]), 100)["v"].sample()
    assert v.min() > 0.4 and v.max() < 1


def test_a_side_on_a_slope_gets_a_notice():
    def told(terrain):
        mesh = pm.Mesh.box(8e3, 8e3, 4e3, (8, 8, 4), open="xy", terrain=terrain)
        return "".join(notices.about_settings(pm.Experiment(mesh=mesh, dt=1, end=1, atmosphere=stable())))

    assert "side to the east, and" in told(lambda x, y: np.maximum(x - 6e3, 0) * (abs(y - 4e3) < 1.5e3) / 10)
    assert not told(lambda x, y: 100.0 * (np.hypot(x - 4e3, y - 4e3) < 1e3))


@both_degrees
@pytest.mark.parametrize(
    ("dx", "dt", "wind"), [(20e3, 300, 0), (20e3, 200, 1), (20e3, 200, 25), (2e3, 16, [[0, -15], [LID, 25]])]
)
@pytest.mark.long
def test_no_disturbance_grows_between_open_sides(degree, dx, dt, wind):
    mesh = pm.Mesh.slice(6 * dx, LID, (6 >> degree, 4 >> degree), open=True)
    assert growth(steady_model(mesh, degree, dt, stable(u=wind))) < 1e-5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Mesh.slice(1e3, 1e3, (4, 4), walls=True, open=True), "both walls and open"),
        (lambda: pm.Mesh.slice(1e3, 1e3, (4, 4), open="x"), "open must be true or false"),
        (lambda: pm.Mesh.box(1e3, 1e3, 1e3, (4, 4, 4), open=True), "open must be '', 'x'"),
        (lambda: pm.Mesh.box(1e3, 1e3, 1e3, (4, 1, 4), open="xy"), "in y need at least 3 cells"),
        (lambda: pm.Mesh.slice(1e3, 1e3, (4, 4), open=True, wave_speed=-1), "wave_speed must be a positive"),
        (
            lambda: pm.Experiment(mesh=open_mesh("slice"), dt=1, end=1, atmosphere=stable(), prescribed_wind=True),
            "prescribed wind needs periodic sides or walls",
        ),
    ],
)
def test_what_open_sides_cannot_do_is_refused(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()


def test_a_side_on_a_slope_shares_the_heating_of_a_tendency_that_also_moistens():
    mesh = pm.Mesh.slice(40e3, 4e3, (16, 4), open=True, terrain=lambda x: x / 100)
    air = pm.MoistAir(theta=lambda z: 300 + z / 200, vapour=1e-3, u=10.0)
    heated = [new_model(mesh, 0, 30.0, air, physics=[pm.Tendency(theta_d=1e-3, r_v=rate)]) for rate in (None, 0.0)]
    np.testing.assert_allclose(*(advance(model, 30)["theta_vd"].values() for model in heated), atol=1e-9)
