"""A user's own process."""

import re
from dataclasses import replace

import numpy as np
import pytest
import runs
from numpy.testing import assert_allclose, assert_array_equal
from weather import MESHES, apply, density, new_state, rough_air, values

import pymoist as pm
from pymoist.diagnostics import Diagnostics

degrees = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", ["slice", "walled box"])


@degrees
@meshes
def test_parameters_pick_fields_and_rates_are_applied_together(mesh, degree):
    def rates(z, T, p, rho_d, exner, theta_d, r_c, smoke, dt, scale=2.0):
        assert_allclose(theta_d * exner, T)
        assert_allclose(pm.thermodynamics.pressure(exner), p)
        r_c *= scale  # its own copy
        return {"theta_vd": -1e-4 * z, "smoke": -smoke / dt + rho_d, "r_c": -r_c / 100, "r_r": r_c / 100}

    state = rough_air(MESHES[mesh], degree)
    old, new = values(state), apply([pm.Process("mine", rates)], state, 5.0)
    assert_allclose(new["theta_vd"], old["theta_vd"] - 5e-4 * state.domain.theta.coordinates()[-1], rtol=1e-15)
    assert_allclose(new["smoke"], 5 * density(state))
    assert_allclose(new["r_r"], old["r_r"] + 0.1 * old["r_c"])
    assert_allclose(new["r_c"], 0.9 * old["r_c"])
    assert_array_equal(new["u"], old["u"])


@degrees
@meshes
@pytest.mark.parametrize("rates", [{"r_v": 2e-4}, {"r_v": 2e-4, "theta_d": 0.3}, {"theta_d": 0.3}, {"r_c": 2e-4}])
def test_theta_d_changes_by_its_own_rate_alone(mesh, degree, rates):
    state = rough_air(MESHES[mesh], degree)
    old, new = values(state), apply([pm.Process("mine", lambda: rates)], state, 5.0)
    before, after = (each["theta_vd"] / (1 + each["r_v"] / pm.constants.EPSILON) for each in (old, new))
    assert_allclose(after, before + 5 * rates.get("theta_d", 0), rtol=2e-15)
    assert_array_equal(new["r_v"], old["r_v"] + 5 * rates.get("r_v", 0))


def test_a_rate_of_theta_vd_is_its_whole_change():
    state = rough_air(MESHES["slice"], 0)
    old, new = values(state), apply([pm.Process("mine", lambda: {"r_v": 2e-4, "theta_vd": 0.25})], state, 4.0)
    assert_array_equal(new["theta_vd"], old["theta_vd"] + 1)


def test_in_dry_air_theta_d_is_theta_vd():
    state = new_state(MESHES["slice"], 0, species=(), rho_d=1.0, theta_vd=300.0)
    assert_array_equal(apply([pm.Process("mine", lambda: {"theta_d": 0.25})], state, 4.0)["theta_vd"], 301)


def test_moistened_air_rises(tmp_path):
    blob = pm.Bubble(1e-4, centre=(3.5e3, 1.5e3), radius=1e3)
    source = pm.Process("source", lambda x, z: {"r_v": blob(x, z)})
    runs.run(runs.storm(atmosphere=pm.MoistAir(theta=300, vapour=1e-4), perturbations=[], physics=[source]), tmp_path)
    assert runs.read(tmp_path)["w"][-1, 2:4, 3].min() > 0.005


def test_a_mistake_is_not_blamed_on_the_time_step(tmp_path):
    with pytest.raises(pm.RunError, match="step 1 .*process 'mine' raised ZeroDivisionError.*last_good.nc$") as caught:
        runs.run(runs.storm(physics=[pm.Process("mine", lambda: 1 / 0)]), tmp_path)
    assert "Courant" not in str(caught.value)


def test_a_blow_up_names_the_users_processes_beside_the_time_step(tmp_path):
    gale = pm.Process("gale", lambda x: {"u": 1e3 * x})
    with pytest.raises(pm.RunError, match="rates of process 'gale' are per second.*try --dt"):
        runs.run(runs.storm(physics=[gale]), tmp_path)


@degrees
@meshes
def test_rain_out_by_nodal_mass_conserves_water(mesh, degree):
    state = rough_air(MESHES[mesh], degree)
    water = Diagnostics(state).budgets()["water"]
    rain_out = pm.Process("out", lambda r_r, mass: {"r_r": -r_r / 4, "surface_rain": (mass * r_r / 4).sum(axis=0)})
    assert apply([rain_out], state, 4.0)["r_r"].max() == 0
    assert Diagnostics(state).budgets()["water"] == pytest.approx(water, rel=1e-14)


@degrees
@pytest.mark.parametrize("dim", [2, 3])
def test_drag_towards_the_background_is_second_order(degree, dim):
    def errors(n):
        mesh = pm.Mesh.slice(2, 1, (n, n)) if dim == 2 else pm.Mesh.box(2, 2, 1, (n, n, n), walls="y")
        state = new_state(mesh, degree, species=(), rho_d=1.0, theta_vd=300.0, u=7.0)
        reference, winds = state.copy(), [name for name in "uvw" if name in state]
        for name in winds:
            lines = enumerate(state[name].space.coordinates())
            waves = [(np.sin if axis == winds.index(name) else np.cos)(np.pi * line) for axis, line in lines]
            state[name].assign(state[name].values() + np.prod(np.broadcast_arrays(*waves), axis=0))

        def drag(u, u_reference, w, v=None):
            return {"u": u_reference - u, "w": -w} | ({} if v is None else {"v": -v})

        new = apply([pm.Process("drag", drag)], state, 1.0, reference)
        return max(abs(new[name] - reference[name].values()).max() for name in winds)

    assert errors(24) < min(0.03, errors(12) / 3.5)


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda z: -z, "must return rates by field"),
        (lambda: None, "not NoneType"),
        (lambda z: {"theta": z}, "did you mean 'theta_d'"),
        (lambda: {"theta_d": 0.0, "theta_vd": 0.0}, "both theta_d and theta_vd"),
        (lambda theta_d: {"theta_d": -2 * theta_d}, "cools theta_d below 0 K"),
        (lambda z: {"T": z}, "over exner"),
        (lambda r_c: {"smoke": r_c[0]}, "level 0 of an array of zeros"),
        (lambda z: {"rho_d": z}, "can change only u, w, theta_vd"),
        (lambda z: {"theta_vd": z.ravel()}, r"shape \(8,\), not a number or \(8, 5\)"),
        (lambda r_c: {"r_c": r_c[1:]}, r"shape \(7, 5\)"),
        (lambda r_c: {"surface_rain": r_c}, r"not a number or \(5,\)"),
        (lambda z: {"r_c": 1.0, "smoke": 1 / (z - 300)}, "inf for the rate of smoke at x = 90 m, z = 300 m"),
        (lambda: {"u": np.nan}, "nan for the rate of u"),
        (lambda z: {"smoke": 1j * z}, "real numbers"),
        (lambda: {"smoke": "warm"}, "real numbers"),
        (lambda z: {"smoke": 1.0 if z > 100 else 0.0}, "raised ValueError: The truth value"),
        (lambda z: z.fill(0), "read-only"),
    ],
)
def test_a_fault_gets_one_line_and_changes_nothing(function, message):
    state = rough_air(MESHES["slice"], 0)
    old = values(state)
    with pytest.raises(pm.RunError, match=f"^process 'mine' .*{message}") as caught:
        apply([pm.Process("mine", function)], state, 1.0)
    assert "\n" not in str(caught.value)
    for name, new in values(state).items():
        assert_array_equal(new, old[name])


def test_bad_descriptions_are_refused():
    dry = new_state(MESHES["slice"], 0, species=())
    for message, make in {
        "needs a name": lambda: pm.Process(len, "mine"),
        "needs a Python function": lambda: pm.Process("mine", 3.0),
        "must be a list": lambda: pm.Process("mine", lambda: {}, species="r_v"),
        "unknown species 'r_h'": lambda: pm.Process("mine", lambda: {}, species=["r_h"]),
        "asks for 'r_c', but this run has only x, z": lambda: pm.Process("mine", lambda r_c: {}).bind(dry, dry, 1.0),
    }.items():
        with pytest.raises(pm.InputError, match=message):
            make()
    assert pm.Process("mine", lambda: {}, species=["r_v"]).species == ("r_v", "r_c")


def test_a_process_is_given_the_time_across_a_restart(tmp_path):
    clock = pm.Process("clock", lambda time: {"dye": time})
    experiment = runs.storm(physics=[clock], tracers={"dye": 0.0}, end=4.0)
    runs.run(experiment, tmp_path)
    runs.run(replace(experiment, end=8.0), tmp_path, restart=True)
    assert runs.read(tmp_path)["dye"][-1] == pytest.approx(2 * (2 + 4 + 6 + 8))


def calm(*physics, **changes):
    mesh, air = pm.Mesh.slice(4e3, 2e3, (6, 4)), pm.MoistAir(theta=300.0, vapour=0.005, u=5.0)
    return pm.Experiment(mesh=mesh, dt=10.0, end=0.0, atmosphere=air, physics=physics, **changes)


@pytest.mark.parametrize(
    "function, every, notice",
    [
        (lambda q: {"q": -q / 4}, None, "changes q on a time scale of 4 s.*longest_step=4 or less"),
        (lambda q: {"q": -q / 8}, 20, "steps of 20 s.*every=8 or less"),
        (lambda u: {"u": (4.9 - u) / 5}, None, "changes u on a time scale of 5 s"),
        (lambda q, dt: {"q": (0.3 - q) / dt}, None, None),
        (lambda wave: {"wave": -wave / 1e3}, None, None),
    ],
)
def test_a_step_that_keeps_overshooting_gets_one_notice(function, every, notice, capsys):
    q = pm.FieldSpec("q", "stored", initial=lambda x: 1.0 * (x > 3e3))
    wave = pm.FieldSpec("wave", "stored", initial=1.0)
    sound = pm.Process("sound", lambda time: {"wave": 0.2 * np.cos(np.pi * time / 10)}, fields=[wave])
    pm.Model(calm(sound, pm.Process("sink", function, fields=[q], every=every))).advance(120.0)
    found = [line for line in capsys.readouterr().err.splitlines() if "overshoot" in line]
    assert len(found) == bool(notice) and all(re.search(notice, line) for line in found), found


@degrees
def test_a_process_reads_the_humidity_and_the_grounds_fluxes(degree):
    seen = {}

    def dust(friction_velocity, sensible_heat_flux_mean, relative_humidity, T, p):
        seen.update(u_star=friction_velocity, heat=sensible_heat_flux_mean, humidity=relative_humidity, T=T, p=p)
        return {}

    ground = pm.SurfaceLayer(friction_velocity=0.3, sensible=120.0)
    pm.Model(calm(pm.Process("dust", dust), ground, degree=degree)).advance(20.0)
    assert seen["u_star"].shape == seen["T"].shape[1:]
    assert_allclose(seen["u_star"], 0.3)
    assert_allclose(seen["heat"], 120)
    vapour = seen["p"] * 0.005 / (pm.constants.EPSILON + 0.005)
    saturated = 610.9 * np.exp(17.27 * (seen["T"] - 273.15) / (seen["T"] - 35.86))
    assert_allclose(seen["humidity"], vapour / saturated, rtol=1e-3)


def test_a_name_that_the_run_lacks_gets_its_cure():
    for function, cure in {
        lambda r_r: {}: r'species=\["r_r"\]',
        lambda friction_velocity: {}: "such as SurfaceLayer",
        lambda rho: {}: "did you mean 'rho_d'",
        lambda radon: {}: "needs a FieldSpec",
    }.items():
        state = new_state(MESHES["slice"], 0, species=())
        with pytest.raises(pm.InputError, match=cure):
            pm.Process("mine", function).bind(state, state, 1.0)
    with pytest.raises(pm.InputError, match=r"Process\(name, function\)"):
        calm(lambda u: {"u": -u})
