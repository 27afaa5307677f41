"""Open sides: waves leave, steady air stays steady, and the budgets count what crosses."""

import numpy as np
import pytest
from flows import advance, new_model
from open_air import budget_errors, open_mesh, stormy

import pymoist as pm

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
def test_a_gravity_wave_leaves_with_under_a_tenth_reflected(degree, wind, radius):
    assert reflection(degree, wind, radius=radius) < 0.1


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
@pytest.mark.parametrize("kind", ["slice", "box", "hill"])
@pytest.mark.parametrize("limiter", [True, False])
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
    model.state["rho_d"].assign(1.001 * model.state["rho_d"].values())
    assert abs(budget_errors(model, 50)["energy"]) < 2e-5  # of the 1.4e-3 that leaves with the excess pressure
    np.testing.assert_allclose(model.state["rho_d"].values().sum(), model.reference["rho_d"].values().sum(), rtol=1e-4)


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
