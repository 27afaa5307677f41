"""The vertical transport of theta_vd with finite-volume transport, and the inversions that need it."""

import copy

import numpy as np
import pytest
from swept import scheme

import pymoist as pm
from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, layer_stride


@pytest.mark.parametrize("dtype, tolerance", [(np.float64, 1e-7), (np.float32, 1e-5)])
@pytest.mark.parametrize("second", [False, True])
@pytest.mark.parametrize("layers", [1, 2, 15, 21])
def test_the_kernel_is_a_plain_quadrature_at_any_courant_number(layers, second, dtype, tolerance):
    random, columns, stride = np.random.default_rng(layers), 6, layer_stride(layers, dtype)
    kernels = compiled("lifting", np.dtype(dtype).itemsize)
    out, theta, volumes, air = (guarded_zeros((columns, planes, stride), dtype) for planes in (1, 1, 1, 3))
    volumes[..., :layers], theta[..., : layers + 1] = (random.uniform(0.5, 2, (columns, 1, layers + n)) for n in (0, 1))
    z = np.pad(np.cumsum(volumes[:, 0, :layers], axis=1, dtype=float), ((0, 0), (1, 0)))
    origins = z[:, -1:] * (z / z[:, -1:]) ** np.geomspace(0.4, 2.5, columns)[:, None]
    air[:, int(second), : layers + 1] = z - origins  # each cell holds its own volume as its sweep begins
    air[:, 2, :layers] = volumes[:, 0, :layers] + second * np.diff(z - origins)
    rises, work = (guarded_zeros((rows, 1, stride), dtype) for rows in (1, kernels.WORK_ROWS))
    kernels.lift(out, theta, air, volumes, rises, columns, second, work)
    for found, values, heights, origin in zip(out[:, 0], theta[:, 0, : layers + 1], z, origins, strict=True):
        fine = np.interp(np.linspace(0, layers, 4000 * layers + 1), np.arange(layers + 1), heights)
        points = (fine[1:] + fine[:-1]) / 2
        change = np.interp(np.interp(points, heights, origin), heights, values) - np.interp(points, heights, values)
        expected = [np.interp(points, heights, hat) * change @ np.diff(fine) for hat in np.eye(layers + 1)]
        np.testing.assert_allclose(found[: layers + 1], expected, atol=10 * tolerance)
        assert not found[layers + 1 :].any()


def capped(jump=8.0, noise=1e-6, lapse=1e-3, dt=6.0, base=1000, **parts):
    top, mesh = base + 62.5, pm.Mesh.slice(2400, 2000, (16, 32))
    theta = [[0, 300], [base, 300 + base * lapse], [top, 300 + top * lapse + jump], [2000, 304 + jump]]
    return pm.Experiment(
        atmosphere=pm.DryAir(theta=theta),
        perturbations=[pm.ThetaPerturbation(pm.Noise(noise))],
        **{"mesh": mesh, "dt": dt, "end": 1e5, "scheme": pm.Scheme.fast(), **parts},
    )


@pytest.mark.parametrize("arithmetic", ["double", "mixed"])
def test_stable_air_stays_at_rest_beside_an_inversion(arithmetic):
    model = pm.Model(capped(scheme=scheme(arithmetic=arithmetic)))
    model.advance(900.0)
    assert abs(model["w"]).max() < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("transport", ["finite_volume", "recovered"])
def test_a_convective_layer_gains_the_heat_that_is_put_in_and_keeps_its_cap(transport):
    physics, chosen = [pm.Smagorinsky(), pm.SurfaceFluxes(theta_flux=0.06)], pm.Scheme.fast(transport=transport)
    model = pm.Model(capped(noise=0.1, lapse=0.0, dt="auto", physics=physics, scheme=chosen))
    before, above = model.to_xarray(), model["theta_vd"].mean("x")[19]
    model.advance("1h")
    after = model.to_xarray()
    gained = 2000 * (after.rho_d * after.theta_vd - before.rho_d * before.theta_vd).mean()
    assert gained / (0.06 * 3600 * before.rho_d[0].mean()) == pytest.approx(1, abs=0.02)
    assert abs(model["theta_vd"].mean("x")[19] - above) < 0.2


@pytest.mark.parametrize("jump, most", [(8.0, 57.0), (16.0, 38.0)])
def test_chosen_steps_resolve_the_waves_on_an_inversion_that_forms_later(jump, most):
    """1.2 radians of (g' k / 2)^(1/2), for the shortest wave and the jump beyond N = g / c, which is 1.5 K here."""
    mesh = pm.Mesh.slice(12e3, 2000, (16, 32))
    at_first, later = (pm.Model(capped(each, dt="auto", mesh=mesh)) for each in (jump, 0.0))
    later.advance(1000.0)
    assert later.dt > 70  # above both limits, so that only the inversion can bring the step within them
    for name in ("theta_vd", "rho_d"):
        later[name] = at_first[name]
    for _ in range(5):
        later.step()
        at_first.step()
    assert 0.7 * most < later.dt < 1.02 * most
    assert at_first.dt < 1.02 * most  # its background's gravity waves may shorten the step further


@pytest.mark.parametrize("transport", ["finite_volume", "recovered"])
def test_long_steps_are_stable_once_an_inversion_has_left_the_backgrounds(transport):
    """N dt is 1.5. Linearised about the sharp inversion, the step would amplify noise from N dt = 0.55."""
    model, risen = (
        pm.Model(capped(dt=24.0, base=base, scheme=pm.Scheme(transport=transport))) for base in (1000, 1062.5)
    )
    for name in ("theta_vd", "rho_d"):
        model[name] = risen[name]
    model.advance(2400.0)
    assert abs(model["w"]).max() < 1e-4


@pytest.mark.parametrize("dt, told", [(30.0, False), (45.0, True)])
def test_a_fixed_step_that_is_long_for_an_inversion_gets_a_notice(dt, told, capsys):
    pm.Model(capped(dt=dt))
    assert ("sharpest inversion" in "".join(capsys.readouterr())) == told


def over_a_hill(height):
    mesh = pm.Mesh.slice(26e3, 12e3, (13, 17), open=True, terrain=lambda x: height * np.exp(-(((x - 13e3) / 3e3) ** 2)))
    air = pm.DryAir(theta=lambda z: 295 + 4e-3 * z, u=10.0)
    return pm.Model(pm.Experiment(mesh=mesh, atmosphere=air, dt=30.0, end=1e4, scheme=scheme()))


def test_a_uniform_wind_passes_open_sides_over_terrain():
    model = over_a_hill(1e-3)
    model.advance(90.0)
    assert abs(model["w"]).max() < 1e-5


def test_a_twin_repeats_a_run_between_open_sides_over_terrain():
    model = over_a_hill(900.0)
    model.advance(150.0)
    twin = copy.copy(model)
    for each in (model, twin):
        each.advance(60.0)
    np.testing.assert_array_equal(twin["w"], model["w"])


def test_a_heated_valley_with_a_sharp_bottom_gains_the_heat_that_is_put_in():
    levels = pm.stretched(2e3, 40, 40)
    mesh = pm.Mesh.slice(4e3, 2e3, (10, 40), levels=levels, walls=True, terrain=lambda x: 0.2 * x)
    physics = [pm.SurfaceLayer(roughness=0.05, theta_flux=0.1), pm.TKE(lengths="separate")]
    air = pm.DryAir(theta=lambda z: 290 + 0.012 * z)
    model = pm.Model(pm.Experiment(mesh=mesh, dt="auto", end=1e4, atmosphere=air, physics=physics, scheme=scheme()))
    before = model.to_xarray().squeeze()
    model.advance(1800.0)
    after, depths = model.to_xarray().squeeze(), np.diff(levels)[:, None] * (1 - before.surface_altitude.values / 2e3)
    gained = (depths * (after.rho_d * after.theta_d - before.rho_d * before.theta_d)).sum("z").mean()
    assert gained / (0.1 * 1800 * before.rho_d[0].mean()) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("wind", [15.0, 25.0])
def test_nothing_grows_in_an_inflow_that_crosses_a_cell_in_a_step(wind):
    mesh, air = pm.Mesh.slice(10e3, 3e3, (20, 15), open=True), pm.DryAir(theta=lambda z: 255 + 0.007 * z, u=wind)
    noise = [pm.ThetaPerturbation(pm.Noise(1e-6))]
    model = pm.Model(pm.Experiment(mesh=mesh, dt=30.0, end=1e4, atmosphere=air, perturbations=noise, scheme=scheme()))
    model.advance(3000.0)
    assert abs(model["u"] - wind).max() < 1e-6


@pytest.mark.parametrize("height, told", [(50.0, False), (1200.0, True)])
def test_an_inversion_that_cuts_steep_layers_gets_a_notice(height, told, capsys):
    ridge = pm.Mesh.slice(2400, 2000, (16, 32), terrain=lambda x: height * np.sin(np.pi * x / 2400) ** 2)
    pm.Model(capped(mesh=ridge))
    assert ("false winds" in "".join(capsys.readouterr())) == told
