"""A storm's motion, the geostrophic wind, subsidence, tendencies and nudging."""

from dataclasses import replace

import numpy as np
import pytest
import runs
from landscapes import FLAT, LANDS, change, heights, look, ruffle, sheared
from numpy.testing import assert_allclose, assert_array_equal

import pymoist as pm
from pymoist.dynamics.step import Stepper

degrees = pytest.mark.parametrize("degree", [0, 1])
lands = pytest.mark.parametrize("land", LANDS)
flat = pytest.mark.parametrize("land", FLAT)


def level_means(values):
    return values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)


def column(motion=()):
    return pm.Mesh.box(1e3, 1e3, 2e3, (1, 1, 6), motion=motion)


def advance(state, reference, coriolis, dt, steps):
    model = Stepper(state, reference, dt, pm.Scheme(), coriolis=coriolis)
    for _ in range(steps):
        model.step()
    return state["u"].values() + 1j * state["v"].values()


@degrees
@pytest.mark.parametrize("geostrophic", ["background", (lambda z: 5 + 2e-3 * z, 3.0)])
def test_a_geostrophic_wind_stays_as_the_moving_mesh_sees_it(degree, geostrophic):
    state, reference = sheared(column((4.0, 1.0)), degree, v=3.0)
    wind = advance(state, reference, pm.Coriolis(1e-3, geostrophic=geostrophic), 50.0, 10)
    assert_allclose(wind, 1 + 2e-3 * heights(state, "u") + 2j, atol=1e-9)


@degrees
@pytest.mark.parametrize("motion", [(), (4.0, -2.0)])
@pytest.mark.parametrize("geostrophic", [None, (8.0, 1.0)])
def test_the_rest_of_the_wind_turns_at_the_inertial_frequency(degree, motion, geostrophic):
    state, reference = sheared(column(motion), degree, u=5.0)
    wind = advance(state, reference, pm.Coriolis(1e-3, geostrophic=geostrophic), 50.0, 20)
    centre = complex(*geostrophic or ())
    assert_allclose(wind + complex(*motion), centre + (5 - centre) * np.exp(-1j), atol=2e-3)


@degrees
def test_over_terrain_only_the_disturbance_turns(degree):
    state, reference = sheared(LANDS["hills"], degree)
    start = state["u"].values()
    plain = advance(state.copy(), reference, None, 5.0, 1)
    turned = advance(state, reference, pm.Coriolis(1e-3, geostrophic="background"), 5.0, 1)
    assert np.abs(turned - plain).max() < 5e-3 * np.abs(plain - start).max() < 5e-3 * np.abs(start).max() / 4


@degrees
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("land", "means"), [*((land, False) for land in LANDS), *((land, True) for land in FLAT)])
def test_subsidence_carries_straight_profiles_exactly(land, means, sign, degree):
    state, reference = sheared(LANDS[land], degree)
    z, u, z_u = heights(state), state["u"].values(), heights(state, "u")
    found = change(pm.Subsidence(lambda z: sign * 1e-5 * z, means), state, reference, 100.0)
    assert_allclose(found["theta_d"], -sign * 1e-3 * z * 4e-3, atol=1e-12)
    assert_allclose(found["r_v"], sign * 1e-3 * z * 3e-6, atol=1e-16)
    shear = (u[1] - u[0]) / (z_u[1] - z_u[0])
    assert_allclose(found["u"], -sign * 1e-3 * z_u * shear, atol=1e-13 if land in FLAT else 1e-7)
    assert np.abs(found["u"]).max() > 1e-3 and not found["w"].any() and not found["smoke"].any()


@degrees
def test_subsidence_lowers_a_layer_and_makes_no_new_extrema(degree):
    state, reference = sheared(pm.Mesh.slice(1e3, 2e3, (1, 40)), degree)
    z = heights(state)
    state["smoke"].assign(1.0 * (np.abs(z - 1400) < 210))
    step = pm.Subsidence(-0.1, wind=False).bind(state, reference, 100.0)
    for _ in range(50):
        step()
    smoke = state["smoke"].values()
    assert (smoke * z).sum() / smoke.sum() == pytest.approx(900, abs=0.1)
    assert 0 <= smoke.min() < smoke.max() <= 1
    assert_array_equal(state["u"].values(), reference["u"].values())


@degrees
@flat
@pytest.mark.parametrize("name", ["smoke", "r_v"])
def test_subsidence_of_means_lowers_a_plume_and_takes_nothing_from_clear_air(name, land, degree):
    state, reference = sheared(LANDS[land], degree)
    z, x = heights(state), state.domain.theta.coordinates()[0]
    reference["r_v"].assign(0.0)
    state[name].assign(0.01 * (x == x.min()) * (z > 0) * (z < 0.6 * z.max()))
    old = state[name].values()
    pm.Subsidence(-0.1, means=True).bind(state, reference, 100.0)()
    new = state[name].values()
    expected = 10 * np.diff(level_means(old), axis=0) / np.diff(level_means(z), axis=0)
    assert new.min() == 0 and expected.min() < 0 < expected.max()
    assert_allclose(level_means(new - old)[:-1], expected, rtol=0, atol=1e-17)


def test_subsidence_of_means_changes_every_column_of_a_signed_tracer_alike():
    state, reference = sheared(LANDS["slice"], 0)
    z, x = heights(state), state.domain.theta.coordinates()[0]
    state["smoke"].assign(np.where(x == x.min(), 1 - 2 * z / z.max(), 0.0))
    found = change(pm.Subsidence(-0.1, means=True), state, reference, 100.0)["smoke"]
    assert_allclose(found[:-1], -20 / z.max() / x.size)


@degrees
def test_nudging_of_means_dries_patchy_air_at_its_full_rate(degree):
    state, reference = sheared(LANDS["slice"], degree)
    x = state.domain.theta.coordinates()[0]
    state["r_v"].assign(0.01 * (x == x.min()))
    old = state["r_v"].values()
    pm.Nudging(1e-2, r_v=0.0, means=True).bind(state, reference, 100.0)()
    assert_allclose(state["r_v"].values(), old / np.e, rtol=1e-13, atol=0)


@degrees
@flat
def test_subsidence_of_means_carries_cloud_as_vapour_and_cold(land, degree):
    state, reference = sheared(LANDS[land], degree)
    ruffle(state)
    old, z, exner = look(state), heights(state), look(reference, "exner")["exner"]
    found = change(pm.Subsidence(-0.01, means=True), state, reference, 100.0)
    conserved = {"r_v": old["r_v"] + old["r_c"], "theta_d": old["theta_d"] - 2.5e6 / 1004.5 * old["r_c"] / exner}
    for name, values in conserved.items():
        assert_allclose(found[name][:-1], np.diff(level_means(values), axis=0) / np.diff(z, axis=0), rtol=1e-8)
    assert not found["r_c"].any()


@degrees
@lands
def test_tendencies_add_their_rates_and_drying_stops_at_nothing(land, degree):
    state, reference = sheared(LANDS[land], degree)
    z, vapour = heights(state), state["r_v"].values()
    tendency = pm.Tendency(theta_d=[[0, -1e-3], [2e3, 0]], r_v=lambda z: -1e-5 * (z > 1e3))
    found = change(tendency, state, reference, 1e3)
    assert_allclose(found["theta_d"], z / 2e3 - 1, atol=1e-12)
    assert_array_equal(found["r_v"], -vapour * (z > 1e3))
    found = change(pm.Tendency(theta_d=1e-3), state, reference, 10.0)
    assert_allclose(found["theta_d"], 0.01, rtol=1e-9)


@degrees
@pytest.mark.parametrize("process", [pm.Tendency, lambda **wind: pm.Nudging(10.0, **wind)])
def test_a_wind_on_the_sphere_points_east_and_north(process, degree):
    wind = {
        "u": lambda lon, lat: 0.01 * np.sin(np.radians(lat)) * np.cos(np.radians(lon)),
        "v": lambda lon: -0.01 * np.sin(np.radians(lon)),
    }
    mesh = pm.Mesh.sphere(5e4, 2e3, (6, 2))
    (state, reference), (expected, _) = sheared(mesh, degree, u=0.0), sheared(mesh, degree, **wind)
    found = change(process(**wind), state, reference, 1.0)
    for name in "uv":
        assert_allclose(found[name], expected[name].values(), atol=1e-4)


@degrees
@lands
def test_nudging_decays_departures_exactly(land, degree):
    state, reference = sheared(LANDS[land], degree)
    ruffle(state)
    old, rest = look(state), look(reference)
    names = [name for name in ("u", "v", "r_v") if name in state]
    nudging = pm.Nudging(lambda z: 1e-5 * z, theta_d=305.0, **dict.fromkeys(names, "background"))
    found = change(nudging, state, reference, 100.0)
    for name, target in ({name: rest[name] for name in names} | {"theta_d": 305.0}).items():
        share = -np.expm1(-1e-3 * heights(state, name.replace("_d", "_vd")))
        assert_allclose(found[name], share * (target - old[name]), atol=1e-12)


@degrees
def test_nudging_of_means_spares_eddies_and_takes_the_wind_over_the_ground(degree):
    state, reference = sheared(pm.Mesh.box(4e3, 6e3, 2e3, (4, 3, 6), motion=(2.0, 0.0)), degree)
    ruffle(state)
    found = change(pm.Nudging(1.0, u=7.0, theta_d="background", means=True), state, reference, 100.0)
    state.exchange()
    assert_allclose(level_means(look(state)["theta_d"]), level_means(look(reference)["theta_d"]), rtol=1e-14)
    u = state["u"].values()
    assert_allclose(level_means(u * np.resize([2 / 3, 4 / 3] if degree else [1], u.shape[-1])), 5.0, rtol=1e-13)
    for name in ("u", "theta_d"):
        assert np.ptp(found[name], axis=(1, 2)).max() < 1e-12


def bound(process, land="slice"):
    return process.bind(*sheared(LANDS[land], 0), 1e3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pm.Mesh.slice(1e3, 1e3, (4, 4), terrain=1.0, motion=3), "ground would move"),
        (lambda: pm.Mesh.box(1e3, 1e3, 1e3, (4, 4, 4), "y", motion=(1, 1)), "no motion along y"),
        (lambda: column(3.0), "two speeds"),
        (lambda: column(("3", np.nan)), "two speeds"),
        (lambda: pm.Coriolis(1e-4, geostrophic=10.0), "two profiles"),
        (lambda: advance(*sheared(LANDS["channel"], 0), pm.Coriolis(1e-4, 0, (1, 1)), 1, 0), "through the walls in y"),
        (lambda: pm.Subsidence(-5.0), "between -1 and 1 m/s"),
        (lambda: bound(pm.Subsidence(-0.65)), "passes .* nodes in a step"),
        (lambda: bound(pm.Subsidence(-0.01, True), "hills"), "needs a flat slice or box"),
        (lambda: pm.Tendency(theta_d=-2.0), "K/s"),
        (lambda: pm.Tendency(), "at least one"),
        (lambda: bound(pm.Tendency(v=1e-4)), "a slice has no v"),
        (lambda: pm.Nudging(3600.0, u=0.0), "per second"),
        (lambda: pm.Nudging(1e-3, u="initial"), 'a profile or "background"'),
        (lambda: bound(pm.Nudging(1e-3, u=0.0), "sphere"), "nudged together"),
        (lambda: bound(pm.Nudging(lambda x: 0 * x, u=0.0, means=True)), r"among \(z\)"),
    ],
)
def test_what_has_no_meaning_is_refused(make, cause):
    with pytest.raises(pm.InputError, match=cause):
        make()


@pytest.mark.long
def test_a_restart_is_exact_and_keeps_its_settings(tmp_path):
    physics = [pm.Subsidence(-0.1), pm.Nudging(0.01, u=1.0, r_v="background", means=True), *pm.warm_rain("kessler")]
    experiment = runs.storm(cells=(4, 3, 5), physics=physics, coriolis=pm.Coriolis(1e-3, 0, (3.0, 1.0)), end=16.0)
    runs.run(experiment, tmp_path / "whole")
    runs.run(replace(experiment, end=8.0), tmp_path / "parts")
    for changed, cause in [
        ({"coriolis": pm.Coriolis(1e-3)}, "geostrophic"),
        ({"mesh": replace(experiment.mesh, motion=(1.0, 0.0))}, "motion"),
        ({"physics": physics[:2] + pm.warm_rain()}, "Kessler"),
    ]:
        with pytest.raises(pm.InputError, match=f"cannot restart: .*{cause}"):
            runs.run(replace(experiment, **changed), tmp_path / "parts", restart=True)
    runs.run(experiment, tmp_path / "parts", restart=True)
    runs.assert_same_output(tmp_path / "parts", tmp_path / "whole")
