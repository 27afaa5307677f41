"""The budgets of fields: each term against a known answer, and their sum against the field's change."""

from dataclasses import replace

import numpy as np
import pytest
from budgeting import EXPERIMENTS, FAST, SWEPT, Measured, stirred
from runs import hilly

import pymoist as pm
from pymoist.constants import C_PD, GRAVITY

GAS = pm.Mesh.slice(1e3, 1e3, (2, 2)).gas
STABLE = pm.DryAir(theta=lambda z: 300 + 0.004 * z)
METHODS = pytest.mark.parametrize(
    "degree, scheme", [(0, pm.Scheme()), (1, pm.Scheme()), (0, FAST)], ids=["degree 0", "degree 1", "fast"]
)


def measured(mesh, budgets, degree=0, also=(), lead=0.0, **settings):
    """One step of a second, unless the settings differ. Both degrees have the same number of points."""
    mesh = mesh._with_cells(tuple(max(count // (degree + 1), 1) for count in mesh.cells))
    settings = {"dt": 1.0, "end": 1.0, "atmosphere": STABLE} | settings
    return Measured(pm.Experiment(mesh=mesh, degree=degree, budgets=budgets, **settings), also, lead)


def assert_near(found, expected, share):
    """Within a share of the largest expected value."""
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def assert_only(budgets, field, terms, share):
    """The field's other terms are under a share of the first of these."""
    others = [budgets[f"{field}_{term}"] for term in budgets.terms[field] if term not in terms]
    assert np.abs(others).max() <= share * np.abs(budgets[f"{field}_{terms[0]}"]).max()


def slope(budgets, values, axis):
    """In a flat box; along x and y it is periodic."""
    number = list(budgets.places).index(axis)
    step = np.diff(budgets.places[axis], axis=number).flat[0]
    if axis == "z":
        return np.gradient(values, step, axis=0, edge_order=2)
    return (np.roll(values, -1, number) - np.roll(values, 1, number)) / (2 * step)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_terms_sum_to_the_change_and_alter_no_bit(name):
    experiment = EXPERIMENTS[name]()
    budgets, plain = Measured(experiment), pm.Model(experiment)
    budgets.assert_closed()
    while plain.time < experiment.end:
        plain.step()
    for field, values in plain._state.items():
        np.testing.assert_array_equal(budgets.model._state[field].dofs(), values.dofs())


@METHODS
def test_air_at_rest_over_a_hill_has_no_terms(degree, scheme):
    air = pm.MoistAir(theta=lambda z: 300 + 0.004 * z, vapour=lambda z: 0.01 * np.exp(-z / 2e3))
    budgets = Measured(hilly(degree, atmosphere=air, scheme=scheme, budgets=["u", "w", "theta_d"]))
    assert "w_buoyancy" in budgets
    assert np.abs(list(budgets.values())).max() < (1e-6 if scheme is FAST else 1e-11)


@METHODS
def test_buoyancy_counts_the_water_and_the_pressure_gradient_is_of_the_perturbation(degree, scheme):
    bubble = pm.ThetaPerturbation(pm.Bubble(2.0, centre=(4e3, 2e3), radius=(3e3, 1.8e3)))
    loading = pm.Process("loading", lambda x, z: {"r_c": 1e-4 * np.exp(-((x - 3e3) ** 2 + (z - 2e3) ** 2) / 1e6)})
    settings = {"atmosphere": pm.SaturatedAir(theta_e=320.0, total_water=0.02), "physics": [loading], "lead": 30.0}
    mesh, also, scheme = pm.Mesh.slice(8e3, 4e3, (48, 32)), ("theta_vd", "r_t", "p"), replace(scheme, off_centring=0.6)
    budgets = measured(mesh, ["u", "w"], degree, also, perturbations=[bubble], scheme=scheme, **settings)
    air, resting = budgets.middle, {name: budgets.model._sampler.background.values(name) for name in also}
    loaded, neutral = (each["theta_vd"] / (1 + each["r_t"]) for each in (air, resting))
    exner = GAS.exner_from_pressure(air["p"]) - GAS.exner_from_pressure(resting["p"])
    assert_near(budgets["w_buoyancy"], GRAVITY * (loaded / neutral - 1), 0.02)
    assert_near(budgets["w_pressure_gradient"], -C_PD * loaded * slope(budgets, exner, "z"), 0.05)
    assert_near(budgets["u_pressure_gradient"], -C_PD * loaded * slope(budgets, exner, "x"), 0.05)


@METHODS
def test_an_inertial_oscillation_is_all_coriolis(degree, scheme):
    f, end, air = 1e-3, 200.0, replace(STABLE, u=10.0)
    rotation = pm.Coriolis(f, geostrophic=(4.0, 0.0))
    mesh = pm.Mesh.box(1e5, 1e5, 2e3, (4, 4, 2))
    budgets = measured(mesh, ["u", "v"], degree, atmosphere=air, coriolis=rotation, dt=20.0, end=end, scheme=scheme)
    assert_near(budgets["u_coriolis"], 6 * (np.cos(f * end) - 1) / end, 1e-3)
    assert_near(budgets["v_coriolis"], -6 * np.sin(f * end) / end, 1e-3)
    assert_only(budgets, "v", ["coriolis"], 1e-6)


@METHODS
def test_a_zonal_flow_on_the_sphere_is_in_gradient_wind_balance(degree, scheme):
    radius, rotation, speed, T = 6.371e6, 7.292e-5, 100.0, 300.0
    depth = (radius * rotation * speed + speed**2 / 2) / (GAS.r_d * T)

    def pressure(lat):
        return 1e5 * np.exp(-depth * np.sin(np.radians(lat)) ** 2)

    def theta(lat, z):
        return T * (1e5 / pressure(lat)) ** GAS.kappa * np.exp(GRAVITY * z / (C_PD * T))

    air = pm.DryAir(theta=theta, surface_pressure=pressure, u=lambda lat: speed * np.cos(np.radians(lat)))
    mesh = pm.Mesh.sphere(radius=radius, height=4e3, cells=(12, 4), rotation=rotation)
    budgets = measured(mesh, ["v"], degree, atmosphere=air, dt=300.0, end=300.0, scheme=scheme)
    lat = np.radians(budgets.places["lat"])
    coriolis, curvature = (-each * speed * np.sin(lat) * np.cos(lat) for each in (2 * rotation, speed / radius))
    assert_near(budgets["v_coriolis"], coriolis, 0.03)
    assert_near(budgets["v_transport"], curvature, 0.25 if degree else 0.05)  # its slopes have yet to adjust
    assert_near(budgets["v_pressure_gradient"], -coriolis - curvature, 0.03)


@METHODS
def test_a_uniform_wind_carries_a_tracer_and_the_wind_across_it(degree, scheme):
    k, wind = 2 * np.pi / 32e3, 10.0
    settings = {
        "atmosphere": replace(STABLE, u=wind),
        "perturbations": [pm.WindPerturbation(v=lambda x: np.sin(k * x))],
        "tracers": {"dye": lambda x: 2 + np.sin(k * x)},
    }
    mesh = pm.Mesh.box(32e3, 4e3, 2e3, (32, 4, 2))
    budgets = measured(
        mesh, ["dye", "v", "vorticity"], degree, scheme=scheme, dt=20.0, end=20.0, lead=200.0, **settings
    )
    phase = k * (budgets.places["x"] - wind * 210.0)
    for name in ("dye_transport", "v_transport"):
        assert_near(budgets[name], -wind * k * np.cos(phase), 0.03)
    assert_near(budgets["vorticity_advection"], wind * k**2 * np.sin(phase), 0.03)
    assert_only(budgets, "vorticity", ["advection"], 0.04)


@METHODS
def test_the_sponge_relaxes_and_damps_at_its_own_rates(degree, scheme):
    flow = pm.StreamFunction(lambda x, z: 1e3 * np.sin(2 * np.pi * x / 8e3) * np.sin(np.pi * z / 4e3))
    perturbations = [flow, pm.ThetaPerturbation(0.5)]
    settings = {"perturbations": perturbations, "sponge": pm.Sponge(4e3, 0.04), "scheme": scheme, "dt": 0.1, "end": 0.1}
    budgets = measured(pm.Mesh.slice(8e3, 4e3, (8, 40)), ["u", "w", "theta_d"], degree, **settings)
    profile, air = np.exp(-5 * (1 - budgets.places["z"] / 4e3)), budgets.middle
    assert_near(budgets["w_sponge"], -0.04 * profile * air["w"], 0.03)
    assert_near(budgets["u_sponge"], -0.01 * profile * air["u"], 0.01)  # N^2 / rate
    assert_near(budgets["theta_d_sponge"], -0.01 * profile * 0.5, 0.01)


@METHODS
def test_each_process_has_its_own_rate_and_none_leaks_into_the_dynamics(degree, scheme):
    """Finite-volume transport gives the dynamics an estimate of the heating. Vapour changes theta_vd, not theta_d."""
    physics = [
        pm.Process("Warm sun", lambda z: {"theta_d": 1e-3 + 0 * z}),
        pm.Process("mist", lambda z: {"r_v": 1e-6 + 0 * z}),
        pm.Process("mist", lambda z: {"r_v": -3e-7 + 0 * z}),
    ]
    air, mesh = pm.MoistAir(theta=300.0, vapour=0.005), pm.Mesh.slice(4e3, 2e3, (4, 4))
    budgets = measured(mesh, ["theta_d", "r_v"], degree, atmosphere=air, physics=physics, scheme=scheme, end=4.0)
    assert_near(budgets["theta_d_warm_sun"], 1e-3, 1e-6)
    assert_near(budgets["r_v_mist"], 1e-6, 1e-9)
    assert_near(budgets["r_v_mist_2"], -3e-7, 1e-9)
    assert_only(budgets, "theta_d", ["warm_sun"], 1e-4)


@METHODS
def test_theta_d_is_carried_without_its_vapour_and_moist_air_cools_as_it_expands(degree, scheme):
    air = pm.MoistAir(theta=lambda z: 300 + 0.004 * z, vapour=lambda z: 0.012 - 2e-6 * z)
    rising = pm.WindPerturbation(w=lambda z: np.sin(np.pi * z / 4e3))
    settings = {"atmosphere": air, "perturbations": [rising], "scheme": scheme, "dt": 0.05, "end": 0.05}
    budgets = measured(pm.Mesh.slice(4e3, 4e3, (4, 32)), ["theta_d", "r_v"], degree, ["w"], **settings)
    air = budgets.middle
    assert_near(budgets["theta_d_transport"], -0.004 * air["w"], 0.03)
    assert_near(budgets["r_v_transport"], 2e-6 * air["w"], 0.03)
    cooling = air["theta_d"] * GAS.divergence_coefficient(air["r_v"], 0.0) * slope(budgets, air["w"], "z")
    assert_near(budgets["theta_d_expansion"], -cooling, 0.03)


@METHODS
def test_the_terms_of_a_mountain_wave_are_at_constant_height(degree, scheme):
    mesh = pm.Mesh.slice(16e3, 6e3, (40, 24), terrain=lambda x: 100 * np.sin(2 * np.pi * x / 16e3))
    settings = {"atmosphere": replace(STABLE, u=10.0), "sponge": pm.Sponge(2e3, 0.1), "dt": 10.0}
    scheme = replace(scheme, off_centring=0.6)
    budgets = measured(mesh, ["u", "w"], degree, ["theta_d", "p"], scheme=scheme, end=10.0, lead=300.0, **settings)
    air, slopes = budgets.middle, budgets.model._sampler._points.slopes
    resting = budgets.model._sampler.background.values
    exner, inner = GAS.exner_from_pressure(air["p"]) - GAS.exner_from_pressure(resting("p")), np.s_[2:-2]
    expected = {
        "u_pressure_gradient": -C_PD * air["theta_d"] * slopes.horizontal(exner)[0],
        "w_pressure_gradient": -C_PD * air["theta_d"] * slopes.upward(exner),
        "w_buoyancy": GRAVITY * (air["theta_d"] / resting("theta_d") - 1),
    }
    for name in "uw":
        expected[f"{name}_transport"] = -air["u"] * slopes.horizontal(air[name])[0] - air["w"] * slopes.upward(
            air[name]
        )
    for name, values in expected.items():
        assert_near(budgets[name][inner], values[inner], 0.15 if degree else 0.06)


@pytest.mark.parametrize("degree, scheme", [(1, pm.Scheme()), (0, FAST)], ids=["degree 1", "fast"])
def test_shear_is_tilted_and_vorticity_stretched(degree, scheme):
    """Rolls along y, in a wind v that varies along x and z."""
    k, m, f = 2 * np.pi / 8e3, np.pi / 4e3, 1e-3
    rolls = pm.StreamFunction(lambda x, z: np.sin(k * x) * np.sin(m * z) / k)
    wind = pm.WindPerturbation(v=lambda x, z: 2 * np.cos(k * x) + 1e-3 * z)
    settings = {"perturbations": [rolls, wind], "coriolis": pm.Coriolis(f), "scheme": scheme, "dt": 0.1, "end": 0.1}
    budgets = measured(pm.Mesh.box(8e3, 2e3, 4e3, (32, 4, 16)), ["vorticity"], degree, **settings)
    x, z = k * budgets.places["x"], m * budgets.places["z"]
    u, spreading = -m / k * np.sin(x) * np.cos(z), -m * np.cos(x) * np.cos(z)
    assert_near(budgets["vorticity_advection"], u * 2 * k**2 * np.cos(x), 0.04)
    assert_near(budgets["vorticity_stretching"], 2 * k * np.sin(x) * spreading, 0.04)
    assert_near(budgets["vorticity_tilting"], 1e-3 * k * np.sin(x) * np.sin(z), 0.04)
    assert_near(budgets["vorticity_coriolis"], -f * spreading, 0.04)
    assert_only(budgets, "vorticity", ["stretching", "advection", "tilting", "coriolis"], 0.25 if degree else 0.1)


def test_crossed_gradients_of_pressure_and_density_make_vorticity():
    k = 2 * np.pi / 16e3
    air = pm.DryAir(theta=300.0, surface_pressure=lambda y: 1e5 + 100 * np.sin(k * y))
    settings = {"atmosphere": air, "perturbations": [pm.ThetaPerturbation(lambda x: 5 * np.sin(k * x))]}
    budgets = measured(
        pm.Mesh.box(16e3, 16e3, 1e3, (24, 24, 4)), ["vorticity"], 0, ["theta_d", "p"], dt=0.01, end=0.01, **settings
    )
    theta, exner = budgets.middle["theta_d"], GAS.exner_from_pressure(budgets.middle["p"])
    solenoids = slope(budgets, theta, "y") * slope(budgets, exner, "x") - slope(budgets, theta, "x") * slope(
        budgets, exner, "y"
    )
    assert_near(budgets["vorticity_baroclinic"], C_PD * solenoids, 0.03)


@pytest.mark.parametrize("scheme", [pm.Scheme(), SWEPT], ids=["recovered", "finite volume"])
def test_the_residual_is_small_and_vanishes_as_the_iteration_converges(scheme):
    bubble = pm.ThetaPerturbation(pm.Bubble(2.0, centre=(4e3, 2e3), radius=1.5e3))
    settings = {"perturbations": [bubble], "dt": 5.0, "end": 100.0}
    for changes, share in (({}, 1e-3), ({"outer": 5, "predictor": "full"}, 1e-10)):
        mesh = pm.Mesh.slice(8e3, 4e3, (24, 12))
        budgets = measured(mesh, ["w", "theta_d"], scheme=replace(scheme, **changes), **settings)
        for field, leading in (("w", "buoyancy"), ("theta_d", "transport")):
            residual, size = (np.abs(budgets[f"{field}_{term}"]).max() for term in ("iteration", leading))
            assert 0 < residual < share * size


def test_a_step_that_is_tried_again_is_counted_once(monkeypatch):
    faults = iter(["", "", "it is made to fail at its very end"])
    monkeypatch.setattr("pymoist.dynamics.health.Health.fault", lambda _: next(faults, ""))
    physics = [*pm.warm_rain(), pm.Process("heating", lambda z: {"theta_d": 1e-3 + 0 * z})]
    budgets = Measured(stirred(scheme=SWEPT, dt="auto", end=40.0, physics=physics))
    assert next(faults, None) is None
    budgets.assert_closed()
    assert_near(budgets["theta_d_heating"], 1e-3, 1e-3)


# For each rate of Ice, what it takes from and what it gives to.
EXCHANGES = {
    "graupel_riming": "cg", "cloud_to_rain": "cr", "snow_riming": "cs", "graupel_melting": "gr",
    "graupel_sublimation": "gv", "ice_to_graupel": "ig", "ice_to_snow": "is", "rain_to_graupel": "rg",
    "rain_to_snow": "rs", "rain_evaporation": "rv", "snow_to_graupel": "sg", "snow_melting": "sr",
    "snow_sublimation": "sv", "snow_deposition": "vs", "cloud_freezing": "ci", "condensation": "vc",
    "ice_deposition": "vi", "rain_sedimentation": " r", "snow_sedimentation": " s", "graupel_sedimentation": " g",
    "ice_sedimentation": " i",
}  # fmt: skip


@pytest.mark.parametrize("degree", [0, 1])
def test_the_single_rates_of_ice_make_up_its_terms(degree):
    def seeding(x, z):
        amount = 2e-3 * np.sin(np.pi * x / 4e3) ** 4 * (z < 9e3)
        return {"r_c": amount, "r_r": amount * (x < 2e3) / 9, "r_i": amount, "r_s": amount / 9, "r_g": amount}

    air = pm.HumidAir(theta=lambda z: 300 + 0.003 * z, relative_humidity=0.9)
    settings = {"atmosphere": air, "physics": [pm.Process("seeding", seeding), pm.Ice(cloud_falls=True)], "end": 2.0}
    mesh, species = pm.Mesh.slice(4e3, 10e3, (8, 12)), [f"r_{letter}" for letter in "vcrisg"]
    budgets = measured(mesh, [*species, "rates"], degree, **settings)
    budgets.assert_closed()
    assert EXCHANGES.keys() == pm.Ice(cloud_falls=True).rates.keys()
    assert all(budgets[rate].any() for rate in EXCHANGES)
    for name in species:
        total = sum(budgets[rate] * ((name[-1] == to) - (name[-1] == of)) for rate, (of, to) in EXCHANGES.items())
        assert_near(total, budgets[f"{name}_ice"], 1e-11)
    plain = pm.Model(budgets.model.experiment)
    plain.advance(2.0)
    np.testing.assert_array_equal(plain._state.scalars[:4], budgets.model._state.scalars[:4])


def test_two_moments_have_budgets_of_their_numbers_and_their_own_rates():
    names = ["theta_d", "u", "r_c", "r_r", "n_r", "autoconversion"]
    budgets = Measured(stirred(physics=[pm.TwoMoment(ice=False)], scheme=FAST, budgets=names))
    budgets.assert_closed()
    assert budgets["n_r_two_moment"].any() and budgets["n_r_transport"].any() and budgets["autoconversion"].any()
    assert "accretion" not in budgets and "u_two_moment" not in budgets


def test_each_process_of_warm_rain_is_one_rate():
    budgets = Measured(stirred())
    terms = {
        "accretion": "r_r_accretion",
        "autoconversion": "r_r_auto_accumulation",
        "condensation": "r_c_condensation",
    }
    terms |= {"rain_evaporation": "r_v_rain_evaporation", "rain_sedimentation": "r_r_sedimentation"}
    for rate, term in terms.items():
        assert budgets[rate].any() and np.array_equal(budgets[rate], budgets[term])
    assert_near(budgets["r_c_accretion"], -budgets["accretion"], 1e-9)
    assert "w_accretion" not in budgets and "theta_d_sedimentation" not in budgets
