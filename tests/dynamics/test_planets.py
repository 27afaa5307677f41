"""Another gravity and another gas: rest, waves, and flows that must be alike."""

from dataclasses import replace

import numpy as np
import pytest
from runs import read, run, series

import pymoist as pm
from pymoist.mesh import tables

MARS, T, GROUND = pm.MARS, 210.0, 610.0
SCALE_HEIGHT = MARS.gas_constant * T / MARS.gravity
KAPPA = MARS.gas_constant / MARS.heat_capacity
ISOTHERMAL = pm.DryAir(
    theta=lambda z: T * (1e5 / GROUND) ** KAPPA * np.exp(KAPPA * z / SCALE_HEIGHT), surface_pressure=GROUND
)
MESHES = {
    "slice": lambda: pm.Mesh.slice(2e4, 2e4, (4, 20)),
    "box": lambda: pm.Mesh.box(2e4, 2e4, 2e4, (3, 3, 20), walls="y", open="x"),
    "terrain": lambda: pm.Mesh.slice(4e4, 2e4, (8, 20), terrain=lambda x: 2e3 * np.sin(np.pi * x / 4e4) ** 2),
    "sphere": lambda: pm.Mesh.sphere(MARS.radius, 2e4, (2, 20)),
}


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.long
def test_carbon_dioxide_on_mars_has_its_scale_height_and_stays_at_rest(mesh, degree, tmp_path):
    experiment = pm.Experiment(mesh=MESHES[mesh](), planet=MARS, degree=degree, dt=20, end=200, atmosphere=ISOTHERMAL)
    run(experiment, tmp_path)
    found = read(tmp_path)
    z = found.get("altitude", found["z"].reshape(-1, *[1] * (experiment.mesh.dim - 1)))
    assert np.abs(found["p"] / (GROUND * np.exp(-z / SCALE_HEIGHT)) - 1).max() < 2e-3
    assert np.abs(found["rho_d"] * MARS.gas_constant * T / found["p"] - 1).max() < 2e-3
    assert np.abs(found["T"] / T - 1).max() < 1e-3
    assert max(np.abs(found[name]).max() for name in "uw") < 1e-9


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("wave", ["sound", "buoyancy"])
@pytest.mark.long
def test_waves_have_the_frequencies_of_their_gas(wave, degree, tmp_path):
    """In isothermal air between plates, omega^4 - omega^2 c^2 (k^2 + m^2 + 1 / 4H^2) + c^2 N^2 k^2 = 0."""
    size, cells = 2e3, 32 // (1 + degree)
    k, m = 2 * np.pi / size, np.pi / size
    c2, n2 = MARS.gas_constant * T / (1 - KAPPA), MARS.gravity**2 / (MARS.heat_capacity * T)
    if wave == "sound":  # Lamb's wave, which has no w
        frequency, name = np.sqrt(c2) * k, "u"
        push = pm.WindPerturbation(u=lambda x, z: 1e-3 * np.sin(k * x) * np.exp(n2 / MARS.gravity * z))
    else:
        frequency = np.sqrt(np.roots([1, -c2 * (k**2 + m**2 + 0.25 / SCALE_HEIGHT**2), c2 * n2 * k**2]).min())
        push = pm.ThetaPerturbation(lambda x, z: 1e-3 * np.sin(k * x) * np.sin(m * z) * np.exp(z / SCALE_HEIGHT / 2))
        name = "theta_vd"
    dt, mesh = 0.05 / frequency, pm.Mesh.slice(size, size, (cells, cells // 2))
    times = {"dt": dt, "end": 34 * dt, "output_every": dt, "variables": [name]}
    run(
        pm.Experiment(mesh=mesh, planet=MARS, degree=degree, atmosphere=ISOTHERMAL, perturbations=[push], **times),
        tmp_path,
    )
    found = read(tmp_path)
    departure = found[name] - found[name].mean(axis=-1, keepdims=True)
    quarter = np.interp(0, -(departure * departure[0]).sum(axis=(1, 2)), found["time"])
    assert np.pi / 2 / quarter == pytest.approx(frequency, rel=0.01)


def stormy(kind, degree, planet=pm.EARTH, length=1.0, speed=1.0, **changes):
    """Cloud, mixing, a sponge and warm ground, with all lengths and speeds scaled."""
    time, wide, high = length / speed, 8e3 * length, 4e3 * length
    sides = {"open": "x", "wave_speed": 30 * speed}
    if kind == "sphere":
        mesh = pm.Mesh.sphere(wide, high, (2, 5), rotation=1e-3 / time)
    else:
        hill = (lambda x: 300 * length * np.sin(2 * x / wide)) if kind == "hill" else None
        mesh = pm.Mesh.box(wide, wide / 2, high, (5, 3, 5), terrain=hill, **sides)
    experiment = pm.Experiment(
        mesh=mesh,
        planet=planet,
        degree=degree,
        dt=4 * time,
        end=40 * time,
        atmosphere=pm.HumidAir(
            theta=lambda z: 300 + 4e-3 * z / length,
            relative_humidity=0.99,
            u=0.0 if kind == "sphere" else lambda z: speed * (3 + 8 * z / high),
        ),
        perturbations=[
            pm.TemperaturePerturbation(
                pm.Bubble(-3.0, (0, 0, high / 3) if kind == "sphere" else (wide / 4, wide / 4, high / 3), wide)
            )
        ],
        physics=[
            pm.BulkFluxes(305.0, roughness=0.1 * length, gustiness=speed),
            pm.Smagorinsky(),
            pm.Cooling(1e-3 / time),
            pm.Condensation(),
        ],
        sponge=pm.Sponge(high / 2, 0.2 / time),
    )
    return replace(experiment, **changes)


def assert_alike(found, expected, tolerance, **factors):
    for name in ("u", "w", "rho_d", "theta_vd", "r_v", "r_c", "r_r", "r_s", "T", "p", "theta_e", "relative_humidity"):
        if name in expected:
            error = np.abs(found[name] / factors.get(name, 1) - expected[name]).max()
            assert error <= tolerance * np.ptp(expected[name]), name


@pytest.mark.parametrize("kind, degree", [("box", 0), ("box", 1), ("hill", 0), ("hill", 1), ("sphere", 0)])
@pytest.mark.long
def test_twice_the_gravity_halves_all_lengths_and_times(kind, degree, tmp_path):
    run(stormy(kind, degree), tmp_path / "earth")
    run(stormy(kind, degree, pm.Planet(gravity=2 * pm.EARTH.gravity), length=0.5), tmp_path / "heavy")
    assert read(tmp_path / "earth")["r_c"].max() > 1e-4
    assert_alike(read(tmp_path / "heavy"), read(tmp_path / "earth"), 1e-8)


@pytest.mark.parametrize("kind, degree", [("box", 0), ("hill", 1), ("sphere", 0)])
def test_a_gas_four_times_as_light_has_twice_the_speeds_in_four_times_the_lengths(kind, degree, tmp_path):
    light = pm.Planet(gas_constant=4 * pm.EARTH.gas_constant, heat_capacity=4 * pm.EARTH.heat_capacity)
    for name, experiment in {"air": stormy(kind, degree), "light": stormy(kind, degree, light, 4.0, 2.0)}.items():
        dry = pm.DryAir(theta=experiment.atmosphere.theta, u=experiment.atmosphere.u)
        ground, *others, _ = experiment.physics
        run(replace(experiment, atmosphere=dry, physics=[replace(ground, wetness=0.0), *others]), tmp_path / name)
    assert_alike(read(tmp_path / "light"), read(tmp_path / "air"), 1e-8, u=2, w=2, rho_d=0.25)


@pytest.mark.parametrize(
    "kind, degree, ice", [("box", 0, True), ("box", 1, False), ("hill", 0, False), ("hill", 1, True)]
)
@pytest.mark.long
def test_the_powers_for_any_planet_repeat_the_earths(kind, degree, ice, tmp_path, monkeypatch):
    clouds = [pm.Ice()] if ice else [pm.AutoAccumulation(0.01, 0.0), *pm.warm_rain()]
    experiment = stormy(kind, degree, physics=[pm.Smagorinsky(), *clouds])
    run(experiment, tmp_path / "quick")
    monkeypatch.setattr(
        tables, "planet_arguments", lambda mesh: (mesh.gravity, mesh.gas.r_d * (1 + 1e-14), mesh.gas.c_pd)
    )
    run(experiment, tmp_path / "general")
    found, expected = read(tmp_path / "general"), read(tmp_path / "quick")
    assert (found["w"] != expected["w"]).any()
    assert_alike(found, expected, 1e-8)
    np.testing.assert_allclose(*(series(tmp_path / name)["energy"] for name in ("general", "quick")), rtol=1e-13)


def test_vapour_condenses_in_carbon_dioxide_until_it_is_saturated_and_keeps_the_energy(tmp_path):
    air = pm.MoistAir(theta=290.0, vapour=9e-3)
    mesh = pm.Mesh.slice(1e3, 100.0, (1, 4))
    run(pm.Experiment(mesh=mesh, planet=MARS, dt=1e-3, end=0.01, atmosphere=air, physics=[pm.Condensation()]), tmp_path)
    found = {name: values[:, 1, 0] for name, values in read(tmp_path).items() if values.ndim == 3}
    vapour_pressure = found["rho_d"] * found["r_v"] * pm.constants.R_V * found["T"]
    assert vapour_pressure[-1] == pytest.approx(pm.thermodynamics.saturation_pressure(found["T"][-1]), rel=1e-4)
    capacity = MARS.heat_capacity - MARS.gas_constant + 9e-3 * pm.constants.C_VV
    heat = found["r_c"][-1] * (pm.thermodynamics.latent_heat(290.0) - pm.constants.R_V * 290.0)
    assert heat > 100 and capacity * np.diff(found["T"]) == pytest.approx(heat, rel=0.01)
