"""The step on the cubed sphere: rest, budgets, and orders of convergence across its edges and corners."""

from functools import partial

import numpy as np
import pytest
from curved import RADIUS, globe, massif, rms, rolling, sampled, stable, stormy
from flows import advance, assert_close, assert_padding_is_zero, new_model, petsc_options, values

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.dynamics.step import Stepper

both_degrees = pytest.mark.parametrize("degree", [0, 1])
CORNER = np.degrees(np.arctan(0.5**0.5))  # the latitude of the cube's corners


@both_degrees
@pytest.mark.parametrize("terrain", [None, massif])
def test_air_rests(degree, terrain):
    air = pm.HumidAir(theta=stable, relative_humidity=0.5)
    model = new_model(globe(4, terrain=terrain), degree, 3600.0, air)
    assert abs(sampled(advance(model, 24), "u")).max() < 1e-10


@both_degrees
@pytest.mark.parametrize("kind", [pm.DryAir, partial(pm.HumidAir, relative_humidity=0.5)], ids=["dry", "humid"])
@pytest.mark.parametrize("place", ["lat", "y"])
def test_air_that_is_nearly_level_nearly_rests(degree, kind, place):
    def theta(across, z):
        return stable(z) + 5e-3 * np.maximum(z - 4321, 0) + 1e-6 * np.sin(across)

    air, mesh = kind(theta=lambda lat, z: theta(lat / 57, z)), globe(4, terrain=massif)
    if place == "y":
        air = kind(theta=lambda y, z: theta(y / 1e6, z), surface_pressure=lambda y: 1e5 + 1e-10 * y)
        mesh = pm.Mesh.box(1e6, 4e6, 1e4, (3, 4, 6), walls="xy", terrain=lambda x, y: 1e-3 * x + 5e-4 * y)
    model = new_model(mesh, degree, 1800.0, air)
    uncorrected = Stepper(model.state.copy(), model.reference, 1800.0, pm.Scheme())
    winds = [abs(sampled(advance(each, 8), "v")).max() for each in (model, uncorrected)]
    assert winds[0] < 1e-5 and winds[1] > 1e-3, winds


@both_degrees
def test_budgets_and_bounds_hold(degree):
    model = stormy(globe(3, terrain=massif), degree)
    before = Diagnostics(model.state).budgets()
    state = advance(model, 6)
    after, found = Diagnostics(state).budgets(), values(state)
    for name in ("dry_mass", "water"):
        assert after[name] == pytest.approx(before[name], rel=1e-13)
    assert found["surface_rain"].max() > 0
    assert min(found[name].min() for name in ("r_v", "r_c", "r_r", "patchy")) >= 0 and found["patchy"].max() <= 1
    assert abs(found["uniform"] - 0.7).max() < 1e-13
    assert_padding_is_zero(state)


@both_degrees
def test_the_air_weighs_what_its_pressure_says(degree):
    mesh = pm.Mesh.sphere(1e5, 2e3, (3, 8), gravity=3.7)
    state = new_model(mesh, degree, 1.0, pm.DryAir(theta=300.0)).state
    lid = 1e5 * (1 - 3.7 * 2e3 / (pm.constants.C_PD * 300.0)) ** 3.5
    assert Diagnostics(state).budgets()["dry_mass"] == pytest.approx(4 * np.pi * 1e10 * (1e5 - lid) / 3.7, rel=1e-5)


@both_degrees
@pytest.mark.parametrize("water_transport", ["advective", "conservative"])
def test_a_tracer_goes_round_over_the_corners_at_second_order(degree, water_transport):
    tracers = {"q": lambda lon, lat: np.exp(4 * (np.cos(pm.great_circle(lon, lat, 45.0, CORNER)) - 1)), "uniform": 0.7}
    scheme, errors = pm.Scheme(water_transport=water_transport), []
    for n in (8 // (degree + 1), 16 // (degree + 1)):
        steps, flow = 22 * n * (degree + 1), [rolling(40.0, CORNER)]
        dt, air = 2 * np.pi * RADIUS / 40 / steps, pm.DryAir(theta=300.0)
        model = new_model(globe(n, 1), degree, dt, air, flow, scheme=scheme, tracers=tracers, prescribed_wind=True)
        start = model.state["q"].values()
        assert rms(advance(model, steps // 2)["q"].values() - start) > rms(start)
        errors.append(rms(advance(model, steps // 2)["q"].values() - start))
        assert abs(model.state["uniform"].values() - 0.7).max() < 1e-12
    assert np.log2(errors[0] / errors[1]) > 1.8, errors


def spinning(n, degree, tilt, rotation):
    """Isothermal air in solid-body rotation, which its surface pressure balances exactly."""
    speed, T = 40.0, 280.0

    def pressure(lon, lat):
        squared = np.cos(pm.great_circle(lon, lat, 225.0, 90.0 - tilt)) ** 2
        return 1e5 * np.exp(-(speed**2 / 2 + rotation * RADIUS * speed) * squared / (pm.constants.R_D * T))

    def theta(lon, lat, z):
        p = pressure(lon, lat) * np.exp(-pm.constants.GRAVITY * z / (pm.constants.R_D * T))
        return T / pm.thermodynamics.exner_from_pressure(p)

    mesh, air = (
        pm.Mesh.sphere(RADIUS, 1e3, (n, 2), rotation=rotation),
        pm.DryAir(theta=theta, surface_pressure=pressure),
    )
    model = new_model(mesh, degree, 43200 / n / (degree + 1), air, [rolling(speed, tilt)])
    start = [sampled(model.state, name) for name in "uv"]
    state = advance(model, n * (degree + 1) // 2)
    return np.hypot(*(rms(sampled(state, name) - first) for name, first in zip("uv", start, strict=True)))


@both_degrees
@pytest.mark.parametrize(("tilt", "rotation"), [(0.0, 7.292e-5), (CORNER, 0.0)])
def test_a_balanced_spin_stays_steady_to_second_order(degree, tilt, rotation):
    """With rotation this needs the Coriolis force, and without it the curvature of the wind's path."""
    coarse, fine = (spinning(n // (degree + 1), degree, tilt, rotation) for n in (16, 32))
    assert fine < 0.1 and np.log2(coarse / fine) > 1.7, (coarse, fine)


@both_degrees
def test_a_quarter_turn_about_the_axis_changes_nothing(degree):
    """It takes every edge of the cube to another, whose panels meet in another way."""
    found = []
    for east in (0.0, 90.0):
        bump = pm.ThetaPerturbation(lambda lon, lat, east=east: 5 * massif(lon - east, lat) / 1500)
        mesh = globe(4, terrain=lambda lon, lat, east=east: massif(lon - east + 70, -lat))
        air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, u=lambda lat: 30 * np.cos(np.radians(lat)))
        scheme = pm.Scheme(limiter=True, water_transport="conservative")
        with petsc_options(ksp_rtol=1e-12):
            state = advance(new_model(mesh, degree, 4e3, air, [bump], scheme=scheme), 3)
        found.append({name: np.sort(sampled(state, name).ravel()) for name in ("u", "v", "w", "r_c")})
    for name in found[0]:
        assert_close(found[1][name], found[0][name], 1e-8, name)


@both_degrees
@pytest.mark.parametrize("solver", ["fieldsplit", "patch", "direct"])
def test_the_general_solvers_agree(degree, solver):
    with petsc_options(ksp_rtol=1e-12):
        models = [stormy(globe(2, terrain=massif), degree, solver=name) for name in ("multigrid", solver)]
    assert_close(*(advance(model, 2)["w"].values() for model in models), 1e-8)


@both_degrees
def test_one_polynomial_solves_the_traces(degree):
    report = stormy(globe(6 // (degree + 1)), degree).step()
    assert report.linear_iterations == report.linear_solves
