"""Two-moment microphysics in a model: falling, consistent numbers, long steps, outputs and refusals."""

from dataclasses import replace
from math import gamma, pi

import numpy as np
import pytest
from open_air import budget_errors, open_mesh, storm_parts
from runs import assert_same_output, run

import pymoist as pm
from pymoist.experiment.fields import WATER
from pymoist.hydrometeors.two_moment import CONVERSIONS
from pymoist.inputs.resolve import resolve
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.microphysics import falling

# For each species, the density of its particles and the limits of their mean diameter.
LIMITS = {"r": (997, 20e-6, 2.8e-3), "i": (500, 1e-6, 3.5e-4), "s": (100, 1e-5, 2e-3), "g": (900, 2e-5, 2e-3)}
CLOUDS = pm.TwoMoment()
FAST, PAPER = {"transport": "finite_volume", "arithmetic": "mixed"}, {"limiter": False, "water_transport": "advective"}


def column(T, humidity=1.0, dt=1e-3, degree=0, physics=(CLOUDS,), layers=10):
    air = pm.HumidAir(theta=lambda z: T + 4e-3 * z, relative_humidity=humidity)
    mesh = pm.Mesh.slice(1e3, 4e3, (1, layers))
    settings = {"degree": degree, "dt": dt, "end": 1e4, "prescribed_wind": True}
    return pm.Model(pm.Experiment(mesh=mesh, atmosphere=air, physics=list(physics), **settings))


def fill(model, letter, r, size):
    model[f"r_{letter}"], model[f"n_{letter}"] = r, r / (pi * LIMITS[letter][0] * size**3)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("letter", "size", "a", "b", "thinning", "fastest", "part"),
    [
        ("r", 4e-4, 841.99667, 0.8, 0.54, 9.1, "surface_liquid"),
        ("r", 2e-3, 841.99667, 0.8, 0.54, 9.1, "surface_liquid"),
        ("i", 1e-4, 700, 1, 0.35, 1.2, "surface_snow"),
        ("s", 4e-4, 11.72, 0.41, 0.54, 1.2, "surface_snow"),
        ("g", 1e-3, 114.5, 0.5, 0.54, 20, "surface_hail"),
    ],
)
def test_mass_and_number_fall_at_their_own_speeds_onto_their_own_totals(
    degree, letter, size, a, b, thinning, fastest, part
):
    model, scheme = column(260.0, degree=degree, layers=40), pm.TwoMoment()
    fill(model, letter, 1e-4, size)
    state, name = model._stepper.state, f"r_{letter}"
    before = {each: state[each].values()[-1].copy() for each in (name, f"n_{letter}")}
    falling(Host(state, state), {name: scheme._kinds[name].fall})(0.0, 0.01)
    speeds = [min(a * size**b * gamma(k + b) / gamma(k), fastest) for k in (4, 1)]
    ground, rho = model.to_xarray(), float(model["rho_d"][0, 0])
    flux = rho * 1e-4 * speeds[0] * (1.0841 / rho) ** thinning
    assert float(ground.surface_rain.mean()) == pytest.approx(0.01 * flux, rel=5e-3)
    for each in ("surface_liquid", "surface_snow", "surface_hail"):
        np.testing.assert_allclose(ground[each], ground.surface_rain * (each == part), rtol=1e-14)
    lost = [1 - state[each].values()[-1] / values for each, values in before.items()]
    np.testing.assert_allclose(lost[1] / lost[0], speeds[1] / speeds[0], rtol=1e-6)


def test_droplets_settle_by_stokes_law():
    model = column(290.0, physics=[pm.TwoMoment(1e8, ice=False)], layers=40)
    model["r_c"] = 5e-4
    model.step()
    rho, shape = float(model["rho_d"][0, 0]), 1 / (0.05714 + 0.2714) ** 2 - 1
    scale = (rho * 5e-4 / (pi / 6 * 997 * 1e8) * gamma(shape + 1) / gamma(shape + 4)) ** (1 / 3)
    speed = 9.81 * 997 / (18 * 1.8e-5) * scale**2 * gamma(shape + 6) / gamma(shape + 4)
    assert float(model["surface_rain"][0]) == pytest.approx(1e-3 * rho * 5e-4 * speed, rel=0.03)


def storm(kind, degree=0, clouds=CLOUDS, **settings):
    mesh = pm.Mesh.sphere(2e4, 8e3, (3, 6), rotation=0.0) if kind == "sphere" else open_mesh(kind)
    parts = storm_parts(mesh, **settings)
    parts["physics"][-1] = clouds
    if kind == "sphere":
        parts |= {"atmosphere": pm.SaturatedAir(theta_e=300.0, total_water=0.014), "perturbations": []}
    return pm.Experiment(mesh=mesh, degree=degree, dt=15.0, end=60.0, **parts)


@pytest.mark.parametrize(
    ("kind", "degree", "settings"),
    [
        ("box", 0, FAST),
        ("slice", 1, {}),
        ("slice", 0, PAPER),
        ("hill", 0, FAST),
        ("sphere", 0, FAST),
        ("sphere", 1, {}),
    ],
)
def test_a_step_leaves_numbers_that_suit_the_masses_and_keeps_the_water(kind, degree, settings):
    stepper = pm.Model(storm(kind, degree, **settings))._stepper
    assert abs(budget_errors(stepper, 5)["water"]) < 1e-13 or settings is PAPER
    for letter, (density, smallest, largest) in LIMITS.items():
        r, n = (stepper.state[f"{moment}_{letter}"].values() for moment in "rn")
        sizes = np.cbrt(r[r > 0] / (pi * density * n[r > 0]))
        assert not n[r <= 0].any() and smallest < sizes.min() * 1.0001 and sizes.max() < largest * 1.0001


class Carrying(BaseProcess):
    """The fields of two moments, and none of their rates."""

    name, species, fields, _is_source = "carrying", WATER, pm.TwoMoment().fields, False

    def attach(self, host):
        return Action(lambda time, dt: None)


@pytest.mark.parametrize(
    ("degree", "settings", "other"),
    [
        (0, FAST, pm.TKE(1.0)),
        (0, {}, pm.Diffusion(300.0)),
        (1, {}, pm.Subsidence([(0, 0.0), (8e3, -1.0)])),
        (0, FAST, pm.Subsidence([(0, 0.0), (8e3, -1.0)], means=True)),
        (0, FAST, pm.BoundaryLayer()),
    ],
)
def test_drops_of_one_size_keep_it_through_transport_mixing_and_the_sponge(degree, settings, other):
    case = storm("slice", degree, Carrying(), **settings)
    physics = [pm.SurfaceLayer(roughness=0.1, sensible=100.0), other, case.physics[-1]]
    model = pm.Model(replace(case, physics=physics, sponge=pm.Sponge(2e3, 0.1, sides=2e3, restores_water=True)))
    model["r_r"] = first = 1e-3 * (abs(model["r_r"].x - 5e3) < 2.5e3) * (model["r_r"].z < 3e3) + 0 * model["r_r"]
    model["n_r"] = 1e7 * model["r_r"]
    model.advance(45.0)
    assert abs(model["r_r"] - first).max() > 1e-4
    np.testing.assert_allclose(model["n_r"], 1e7 * model["r_r"], atol=1e-6)


def test_long_steps_bring_down_the_same_rain_and_hail():
    def landed(dt):
        model = column(292.0, 0.8, dt, layers=16)
        model["r_c"] = lambda z: 4e-3 * (z > 1.5e3)
        model["r_g"] = lambda z: 2e-3 * (z > 3e3)
        model.advance(1200.0)
        return np.array([float(model[name][0]) for name in ("surface_rain", "surface_hail")])

    short = landed(2.0)
    assert short[0] > 2 and short[1] > 0.1
    for dt in (10.0, 60.0, 600.0):
        assert (abs(landed(dt) / short - 1) < [0.02, 0.1]).all()


def test_the_echo_follows_the_sizes_and_a_mass_alone_has_marshall_and_palmers():
    model = column(300.0)
    model["r_r"] = 1e-3
    rho, echo = float(model["rho_d"][0, 0]), lambda: float(model.to_xarray().reflectivity[0, 0])
    assert echo() == pytest.approx(43.1 + 17.5 * np.log10(rho), abs=0.1)
    model.step()
    assert echo() == pytest.approx(43.1 + 17.5 * np.log10(rho), abs=0.1)
    fill(model, "r", 1e-3, 1e-3)
    assert echo() == pytest.approx(10 * np.log10(720 * rho * float(model["n_r"][0, 0])), abs=0.01)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_measured_conversions_are_those_of_the_last_step(degree):
    stepper = pm.Model(replace(storm("slice", degree), physics=[pm.TwoMoment()], scheme=pm.Scheme()))._stepper
    state, action = stepper.state, pm.TwoMoment().attach(Host(stepper.state, stepper.reference))
    amounts = action.measure()
    for _ in range(2):
        before = {name: state[name].values() for name in WATER}
        action.step(0.0, 25.0)
    for name, word in zip(WATER, ("vapour", "cloud", "rain", "ice", "snow", "graupel"), strict=True):
        signs = {rate: (each.target == word) - (each.source == word) for rate, each in CONVERSIONS.items()}
        signs[f"{word}_sedimentation"] = 1
        gain = sum(signs.get(rate, 0) * field.values() for rate, field in amounts.items())
        assert np.abs(gain).max() > 1e-6
        np.testing.assert_allclose(state[name].values() - before[name], gain, atol=1e-16)


def test_a_restart_is_exact_and_a_start_from_the_output_takes_the_numbers(tmp_path):
    case = replace(storm("slice", **FAST), dt="auto", output_every=30.0)
    whole = run(case, tmp_path / "whole")
    run(replace(case, end=30.0), tmp_path / "parts")
    run(case, tmp_path / "parts", restart=True)
    assert_same_output(tmp_path / "parts", tmp_path / "whole")
    with whole.to_xarray() as last:
        again = pm.Model(replace(case, start=last)).to_xarray()
        for name in ("n_r", "surface_hail"):
            assert float(again[name].sum()) == pytest.approx(float(last[name][-1].sum()), rel=0.1)


def test_the_warm_form_in_a_case_file_has_no_ice(tmp_path):
    (path := tmp_path / "warm.toml").write_text(
        'cells = [2, 4]\ndt = 1\nend = 1\nmesh = {size = [1e3, 1e3]}\natmosphere = {kind = "dry", theta = 300}\n'
        'physics = [{kind = "two_moment", droplets = 7e7, ice = false}]\n'
    )
    case = resolve(str(path))
    names = set(pm.Model(case).to_xarray())
    assert case.physics == [pm.TwoMoment(7e7, ice=False)] and "n_r" in names and not {"r_i", "surface_snow"} & names


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        (lambda: [pm.TwoMoment(droplets=250)], "number of droplets must lie"),
        (lambda: [pm.TwoMoment(substep=0)], "substep must be a positive"),
        (lambda: [pm.TwoMoment(hail="graupel")], "hail"),
        (lambda: [pm.TwoMoment(ice=False), *pm.warm_rain()], "leave out the process 'accretion'"),
        (lambda: [pm.Ice(), pm.TwoMoment()], "leave out the process 'ice'"),
        (lambda: [pm.TwoMoment()] * 2, "leave out the process 'two-moment"),
        (lambda: [pm.TwoMoment(ice=False), Carrying()], "another process of this run needs ice"),
    ],
)
def test_refusals(physics, message):
    with pytest.raises(pm.InputError, match=message):
        column(300.0, physics=physics())
