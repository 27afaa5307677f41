"""Monin-Obukhov similarity, and the variables that record what the ground applied."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import runs
from landscapes import LANDS
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import brentq

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.diagnostics.surface import surface_value
from pymoist.experiment.fields import APPLIED
from pymoist.initial.state import initial_state
from pymoist.inputs.resolve import resolve
from pymoist.kernels import similarity
from pymoist.physics.contract import Host
from pymoist.physics.nodal import NodalView
from pymoist.spaces import Domain

G, Z, THETA, VAPOUR = pm.constants.GRAVITY, 10.0, 300.0, 0.01
MESH = pm.Mesh.box(200.0, 200.0, 60.0, (2, 2, 3))  # the lowest layer's middle is at Z, and cells are 100 m wide


def applied(processes, speed=5.0, dt=1e-3, degree=0, mesh=MESH, pressure=1e5):
    """After one step in uniform air: the kinematic fluxes that it gained, the variables, and the notices."""
    air = pm.MoistAir(theta=THETA, vapour=VAPOUR, u=0.6 * speed, v=-0.8 * speed, surface_pressure=pressure)
    declared = [field for each in processes for field in each.fields]
    state, reference = initial_state(Domain(mesh, degree, MPI.COMM_SELF), air, declared=declared)

    def look():
        return NodalView(state).read(["theta_d", "r_v", "mass"]) | {"u": state["u"].values()}

    old, host, rho = look(), Host(state, reference, processes), state["rho_d"].values()[: degree + 1].mean()
    for action in [each.attach(host) for each in processes]:
        action.step(dt, dt)
    change = {name: values - old[name] for name, values in look().items()}
    heat, water = ((old["mass"] * change[name]).sum(axis=0).mean() / (rho * dt) for name in ("theta_d", "r_v"))
    stress = -change["u"].sum(axis=0).mean() * 2 * Z / (0.6 * (degree + 1) * dt)
    variables = {name: surface_value(state, name).values().mean() for name in state.applied}
    return {"stress": stress, "heat": heat, "water": water, "rho": rho, "notices": host.notices, **variables}


def integral(zeta, roughness, heat, slopes):
    """Of phi / z, from the roughness to Z."""

    def phi(x):
        if x < 0:
            return (1 - 16 * x) ** (-0.5 if heat else -0.25)
        if slopes:
            return 1 + slopes[heat] * x
        return 1 + x * ((1 + 2 * x / 3) ** (heat / 2) + 2 / 3 * np.exp(-0.35 * x) * (6 - 0.35 * x))

    return quad(lambda log: phi(zeta * np.exp(log)), np.log(roughness / Z), 0)[0]


def from_fluxes(friction, heat, water, z0, z0h, slopes=None):
    """The wind and the ground's temperature that go with these fluxes: similarity's easy direction."""
    buoyancy = G * (heat / THETA + water * (461 / 287 - 1) / ((1 + VAPOUR * 461 / 287) * (1 + VAPOUR)))
    zeta = -0.4 * Z * buoyancy / friction**3
    resistance = integral(zeta, z0h, True, slopes) / (0.4 * friction)
    return friction / 0.4 * integral(zeta, z0, False, slopes), THETA + heat * resistance, resistance


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("given", ["temperature", "theta_flux"])
@pytest.mark.parametrize(
    ("friction", "heat", "water", "slopes"),
    [(0.4, 0.0, 0.0, None), (0.3, 0.2, 1e-4, None), (0.3, -0.03, 0.0, None), (0.25, -0.012, 0.0, (4.8, 7.8))],
)
def test_it_finds_the_fluxes_of_a_similarity_profile(friction, heat, water, slopes, given, degree):
    speed, temperature, _ = from_fluxes(friction, heat, water, 0.1, 0.002, slopes)
    setting = {given: temperature if given == "temperature" else heat}
    layer = pm.SurfaceLayer(roughness=0.1, heat_roughness=0.002, vapour_flux=water, stable_slopes=slopes, **setting)
    found = applied([layer], speed, degree=degree)
    assert_allclose([found["stress"], found["friction_velocity"] ** 2], friction**2, rtol=5e-4)
    assert_allclose([found["heat"], found["water"]], [heat, water], rtol=5e-4, atol=1e-9 if heat else 1e-6)
    assert found["surface_temperature"] == pytest.approx(temperature, abs=2e-3)


def test_a_potential_temperature_holds_at_any_pressure():
    speed, theta, _ = from_fluxes(0.3, 0.1, 0.0, 0.1, 0.1)
    found = applied([pm.SurfaceLayer(roughness=0.1, theta=theta)], speed, pressure=8e4)
    assert found["heat"] == pytest.approx(0.1, rel=5e-4)
    assert found["surface_temperature"] == pytest.approx(theta * 0.8 ** (2 / 7), abs=1e-3)


@pytest.mark.parametrize("zeta", [3.0, 50.0])
def test_very_stable_air_keeps_its_small_fluxes(zeta):
    heat = -zeta * 0.02**3 * THETA / (0.4 * Z * G)
    speed, temperature, _ = from_fluxes(0.02, heat, 0.0, 0.1, 0.1)
    found = applied([pm.SurfaceLayer(roughness=0.1, temperature=temperature)], speed, dt=0.1)
    assert_allclose([found["friction_velocity"], found["heat"]], [0.02, heat], rtol=5e-4)


@pytest.mark.parametrize(("friction", "heat"), [(0.06, 1e-4), (0.3, 0.01), (1.2, -0.02)])
def test_the_sea_is_as_rough_as_its_stress_makes_it(friction, heat):
    z0 = 0.011 * friction**2 / G + 0.11 * 1.5e-5 / friction
    z0h, water = min(1.1e-4, 5.5e-5 * (z0 * friction / 1.5e-5) ** -0.6), 0.0
    for _ in range(20):
        speed, temperature, resistance = from_fluxes(friction, heat, water, z0, z0h)
        water = (water + (th.saturation_mixing_ratio(temperature, 1e5) - VAPOUR) / resistance) / 2
    found = applied([pm.SurfaceLayer(roughness="sea", temperature=temperature)], speed)
    assert_allclose([found["friction_velocity"], found["heat"], found["water"]], [friction, heat, water], rtol=2e-3)


@pytest.mark.parametrize("drag", ["friction_velocity", "coefficient"])
def test_a_given_drag_takes_the_place_of_a_roughness(drag):
    setting = {drag: 0.3 if drag == "friction_velocity" else 0.09 / 25}
    temperature = from_fluxes(0.3, 0.1, 0.0, 0.01, 0.01)[1]
    found = applied([pm.SurfaceLayer(heat_roughness=0.01, temperature=temperature, **setting)])
    assert_allclose([found["stress"], found["heat"]], [0.09, 0.1], rtol=5e-4)
    found = applied([pm.SurfaceLayer(sensible=15.0, latent=115.0, **setting)])
    assert_allclose([found[name] for name in list(APPLIED)[:3]], [0.3, 15.0, 115.0], rtol=1e-5)
    assert "surface_temperature" not in found


@pytest.mark.parametrize(("cells", "eddy"), [((2, 2, 3), 100.0), ((1, 1, 3), 1000.0)])
def test_free_convection_makes_its_own_wind(cells, eddy):
    gust = (G * 0.1 / THETA * eddy) ** (1 / 3)
    friction = brentq(lambda friction: from_fluxes(friction, 0.1, 0.0, 0.1, 0.1)[0] - gust, 0.01, 1.0)
    layer = pm.SurfaceLayer(roughness=0.1, temperature=from_fluxes(friction, 0.1, 0.0, 0.1, 0.1)[1])
    found = applied([layer], speed=0.0, mesh=replace(MESH, cells=cells))
    assert found["heat"] == pytest.approx(0.1, rel=5e-4) and found["friction_velocity"] == 0


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_a_downward_flux_that_the_wind_cannot_carry_is_applied_with_a_notice(speed):
    found = applied([pm.SurfaceLayer(roughness=0.1, theta_flux=-0.05, stable_slopes=(5, 5))], speed)
    assert found["heat"] == pytest.approx(-0.05) and THETA - 1 < found["surface_temperature"] <= THETA + 1e-3
    assert found["friction_velocity"] == pytest.approx(2 / 3 * 0.4 * speed / np.log(100), rel=1e-4)
    assert len(found["notices"]) == 1 and "more than the wind can carry" in found["notices"][0]
    assert not applied([pm.SurfaceLayer(roughness=0.1, theta_flux=-0.05)], 10.0)["notices"]


@pytest.mark.parametrize("slopes", [(0.0, 0.0), (4.8, 7.8)])
@pytest.mark.parametrize("of_flux", [False, True])
def test_the_solver_is_sound_in_any_weather(slopes, of_flux):
    random, count = np.random.default_rng(0), 20_000

    def spread(low, high, signed=False):
        return 10 ** random.uniform(low, high, count) * (random.choice([-1, 0, 1], count) if signed else 1)

    z, sea = spread(0, 2.5), random.random(count) < 0.3
    places = [z, abs(spread(-4, 1.9, True)), spread(-8, -1.5, True), spread(-5, 0, True) * (not of_flux)]
    places += [z * spread(-6, -0.31) * ~sea, z * spread(-9, -0.31) * ~sea, np.full(count, -1.0)]
    found = np.zeros((3, count))
    similarity.solve(found[:, None], np.array(places)[:, None], *slopes, 0.011 / G, 100.0, of_flux)
    assert (found > 0).all() and (found[:2] < 200).all() and (found[2] <= 1).all()


@pytest.mark.parametrize("degree", [0, 1])
def test_a_long_step_overshoots_nothing_and_reports_what_it_applied(degree):
    found = applied([pm.SurfaceLayer(roughness=1.0, temperature=305.0, wetness=1.0)], dt=1e6, degree=degree)
    deficit = th.saturation_mixing_ratio(305.0, 1e5) - VAPOUR
    for name, most in (("stress", 5.0), ("heat", 5.0), ("water", deficit)):
        assert 0.999 < found[name] * 1e6 / (2 * Z * most) < 1
    assert found["friction_velocity"] ** 2 == pytest.approx(found["stress"])
    assert found["latent_heat_flux"] == pytest.approx(2.5e6 * found["rho"] * found["water"])


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("motion", [(), (1.0, 2.0)])
def test_the_variables_add_up_what_each_process_applied(degree, motion):
    drags = [pm.SurfaceDrag(roughness=0.1, temperature=301.0), pm.NoSlip(1.0)]
    heaters = [pm.SurfaceFluxes(sensible=100.0, latent=-50.0), pm.BulkFluxes(301.0, coefficient=1e-3)]
    found = applied(2 * drags + heaters, degree=degree, mesh=replace(MESH, motion=motion))
    assert found["friction_velocity"] ** 2 == pytest.approx(found["stress"])
    assert found["sensible_heat_flux"] == pytest.approx(1004.5 * found["rho"] * found["heat"], rel=0.025)
    assert found["latent_heat_flux"] == pytest.approx(2.5e6 * found["rho"] * found["water"])
    assert found["surface_temperature"] == 301


@pytest.mark.parametrize(("degree", "land"), [(0, "channel"), (1, "hills")])
def test_the_variables_pass_through_a_restart(tmp_path, degree, land):
    physics = [pm.SurfaceLayer(roughness="sea", temperature=[[0, 300], [8, 308]])]
    air = pm.MoistAir(theta=300.0, vapour=0.005, u=3.0)
    experiment = pm.Experiment(
        mesh=LANDS[land], degree=degree, dt=2.0, end=6.0, output_every=2.0, atmosphere=air, physics=physics
    )
    assert not APPLIED.keys() & pm.Model(experiment).to_xarray().keys()
    experiment = replace(experiment, variables=["theta_vd", *APPLIED])
    runs.run(experiment, tmp_path / "whole")
    runs.run(replace(experiment, end=4.0), tmp_path / "parts")
    with h5py.File(tmp_path / "parts" / "checkpoint.h5") as file:
        assert file["applied"].keys() == APPLIED.keys()
    runs.run(experiment, tmp_path / "parts", restart=True)
    runs.assert_same_output(tmp_path / "parts", tmp_path / "whole")
    fields = runs.read(tmp_path / "parts")
    assert_allclose(fields["surface_temperature"][:, 0, 0], [300, 301, 303, 305])
    assert not fields["latent_heat_flux"][0].any() and fields["latent_heat_flux"][1:].min() > 10


def test_a_users_own_names_come_first_and_missing_variables_are_refused():
    own = pm.Diagnostic("friction_velocity", lambda u: 0 * u[0] + 7)
    experiment = pm.Experiment(mesh=MESH, dt=1.0, end=1.0, atmosphere=pm.DryAir(theta=300.0), diagnostics=[own])
    physics = [pm.SurfaceLayer(roughness=0.1, sensible=50.0)]
    model = pm.Model(replace(experiment, physics=physics, tracers={"surface_temperature": 2.0}))
    model.step()
    found = model.to_xarray(list(APPLIED))
    assert_array_equal(found.friction_velocity, 7)
    assert_allclose(found.surface_temperature, 2)
    assert_allclose(found.sensible_heat_flux, 50)
    with pytest.raises(pm.InputError, match="gives the ground a temperature"):
        pm.Model(replace(experiment, physics=[pm.NoSlip(1.0)])).to_xarray(["surface_temperature"])


def test_a_case_file_takes_every_setting(tmp_path):
    (tmp_path / "case.toml").write_text("""cells = [2, 3]
dt = 1
end = 1
mesh = {size = [200, 60]}
atmosphere = {kind = "dry", theta = 300}
physics = [
    {kind = "surface_layer", roughness = "sea", sensible = [[0, 1], [9, 2]], stable_slopes = [4.8, 7.8]},
    {kind = "bulk_fluxes", temperature = 300, roughness = 0.1, prandtl = 0.74},
    {kind = "surface_drag", temperature = 300, roughness = 0.1, wetness = 0.5},
]""")
    layer, fluxes, drag = resolve(tmp_path / "case.toml").physics
    assert layer == pm.SurfaceLayer(roughness="sea", sensible=((0, 1), (9, 2)), stable_slopes=(4.8, 7.8))
    assert (fluxes.prandtl, drag.wetness) == (0.74, 0.5)
    assert resolve(tmp_path / "case.toml", assignments=["physics.1.roughness=0.2"]).physics[0].roughness == 0.2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"roughness": None}, "exactly one of roughness, friction_velocity, coefficient"),
        ({"roughness": "ocean"}, 'a length in metres or "sea"'),
        ({"temperature": 300.0, "sensible": 1.0}, "at most one of temperature"),
        ({"temperature": 300.0, "wetness": 1.0, "latent": 1.0}, "at most one of wetness"),
        ({"wetness": 1.0}, "only with a temperature"),
        ({"roughness": None, "coefficient": 1e-3, "temperature": 300.0}, "heat_roughness"),
        ({"stable_slopes": 5.0}, "two numbers"),
        ({"charnock": 0.018}, "only with roughness"),
        ({"heat_roughness": 6.0}, "for heat, under this lowest layer"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(pm.InputError, match=cause):
        applied([pm.SurfaceLayer(**{"roughness": 0.1} | settings)])
