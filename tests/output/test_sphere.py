"""Output on the sphere: the grid of longitudes and latitudes, the surface pressure, and restarts."""

import numpy as np
import pytest
import xarray
from runs import assert_same_output, hilly, planet, read, run

import pymoist as pm
from pymoist import thermodynamics
from pymoist.constants import C_PD, GRAVITY, R_D
from pymoist.diagnostics import surface_pressure
from pymoist.elements import gauss
from pymoist.mesh import cube
from pymoist.output.netcdf.lonlat import stencils
from pymoist.spaces import Domain, State


def smooth(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.sin(2 * x + y) + z * np.cos(y) + x


def test_interpolation_is_bounded_and_of_second_order_even_at_edges_and_corners():
    random, errors = np.random.default_rng(0), []
    for m in (2, 3, 16, 32, 64):
        signs = random.choice([-1.0, 1.0], (4000, 3))
        corners = signs * (1 + random.uniform(-3, 3, signs.shape) / m)
        edges = random.permuted(corners * np.where([1, 1, 0], 1, random.random(signs.shape)), axis=1)
        targets = np.stack(
            [corners, edges, random.normal(size=signs.shape), signs * (random.random(signs.shape) < 0.7)]
        )
        targets[~targets.any(axis=-1)] = 0, 0, 1
        targets /= np.linalg.norm(targets, axis=-1, keepdims=True)
        position, weights = stencils(m, targets.reshape(-1, 3))
        x, y = np.moveaxis(position, -1, 0)
        assert weights.min() >= 0 and np.allclose(weights.sum(axis=1), 1, rtol=0, atol=1e-14)
        found = (weights * smooth(cube.direction(m, y // m, x + 0.5, y % m + 0.5))).sum(axis=1)
        errors.append(np.abs(found.reshape(4, -1) - smooth(targets)).max(axis=1))
    assert (np.log2(errors[-3] / errors[-1]) / 2 > 1.9).all() and errors[-1].max() < (np.pi / 128) ** 2


@pytest.mark.parametrize("degree, n", [(0, 15), (1, 8)])
def test_the_file_has_longitudes_latitudes_and_clean_winds(tmp_path, degree, n):
    seen, own = [], [pm.Diagnostic("place", lambda lon, lat, z: lon + lat * z)]
    experiment = planet(degree, (n, 3), diagnostics=own, callbacks=[pm.Callback(seen.append, 10.0)])
    run(experiment, tmp_path)
    ds, m = xarray.load_dataset(tmp_path / "fields.nc").isel(time=0), n * (degree + 1)
    assert ds.u.dims == ds.u_reference.dims == ds.altitude.dims == ("z", "lat", "lon")
    assert ds.surface_pressure.dims == ("lat", "lon") and ds.surface_pressure.units == "Pa"
    assert (ds.lon.units, ds.lat.units, ds.v.standard_name) == ("degrees_east", "degrees_north", "northward_wind")
    np.testing.assert_allclose(ds.lon, np.linspace(0, 360, 4 * m, endpoint=False))
    np.testing.assert_allclose(ds.lat, np.linspace(-90, 90, 4 * m + 1)[1::2], atol=1e-12)
    air = experiment.atmosphere
    assert abs(ds.u - air.u(ds.lon, ds.lat)).max() < 0.06 and abs(ds.v - air.v(ds.lon)).max() < 0.06
    assert abs(ds.surface_altitude - experiment.mesh.terrain(ds.lon, ds.lat)).max() < 1
    assert ds.dye.min() == 0 or degree
    np.testing.assert_allclose(ds.place, (ds.lon + ds.lat * ds.altitude).transpose(*ds.u.dims), atol=1e-9)
    np.testing.assert_array_equal(ds.v, ds.v_reference)
    for name in ("u", "surface_pressure", "place"):
        xarray.testing.assert_equal(seen[0].to_xarray()[name].drop_vars("time"), ds[name].drop_vars("time"))


@pytest.mark.parametrize("degree", [0, 1])
def test_a_balanced_atmosphere_gives_back_its_surface_pressure(tmp_path, degree):
    air = pm.SaturatedAir(theta_e=320.0, total_water=0.02, surface_pressure=95e3)
    experiment = planet(degree, (2, 3), {"terrain": None, "gravity": 7.0}, atmosphere=air, physics=pm.warm_rain())
    ds = run(experiment, tmp_path / "sphere").to_xarray()
    assert abs(ds.surface_pressure - 95e3).max() < 0.01
    assert ds.surface_rain.dims == ("time", "lat", "lon") and "altitude" not in ds

    ds = run(hilly(degree, (20, 3), end=0.0, atmosphere=pm.DryAir(theta=300.0)), tmp_path / "slice").to_xarray()
    assert (
        abs(ds.surface_pressure - thermodynamics.pressure(1 - GRAVITY * ds.surface_altitude / C_PD / 300)).max() < 0.1
    )


def isothermal_error(degree, depth):
    """In Pa, from the exact fields, which are not in the model's discrete balance."""
    state, scale = State(Domain(pm.Mesh.sphere(1e6, 2 * depth, (2, 2)), degree)), R_D * 280 / GRAVITY
    rule, basis = gauss(5), gauss(degree + 1)
    density = 1e5 / (R_D * 280) * np.exp(-depth * np.add.outer([0, 1], rule.nodes) / scale)
    state["rho_d"].assign((density * rule.weights @ basis.at(rule) / basis.weights).reshape(-1, 1, 1))
    state["theta_vd"].assign(280 * np.exp(state.domain.theta.coordinates()[-1] / scale * R_D / C_PD))
    return np.abs(surface_pressure(state).values() - 1e5).max()


def test_the_surface_pressure_of_exact_fields_converges():
    assert isothermal_error(0, 80.0) < 5 and isothermal_error(0, 160.0) > 3.9 * isothermal_error(0, 80.0)
    assert isothermal_error(1, 1e3) < 5


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"radius": 6e4}, "planet.radius"),
        ({"rotation": 0.0}, "planet.rotation"),
        ({"gravity": 9.0}, "planet.gravity"),
        ({"flattening": 2}, "levels"),
        ({"terrain": None}, "levels"),
    ],
)
def test_a_restart_on_another_planet_is_refused(tmp_path, change, cause):
    run(planet(0, (2, 2)), tmp_path)
    with pytest.raises(pm.InputError, match=f"cannot restart: {cause} is"):
        run(planet(0, (2, 2), change), tmp_path, restart=True)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_a_restart_on_the_sphere_changes_no_byte(tmp_path, degree):
    for name, end, restart in ("whole", 20.0, False), ("parts", 10.0, False), ("parts", 20.0, True):
        run(planet(degree, (3, 2), end=end, prescribed_wind=False), tmp_path / name, restart=restart)
    assert_same_output(tmp_path / "parts", tmp_path / "whole")
    assert np.ptp(read(tmp_path / "whole")["u"], axis=0).max() > 1e-3


def test_a_failure_leaves_the_last_good_state_on_the_same_grid(tmp_path):
    broken = pm.Process("broken", lambda theta_vd: {"theta_vd": theta_vd * np.nan})
    with pytest.raises(pm.RunError, match="last_good.nc"):
        run(planet(end=10.0, physics=[broken]), tmp_path)
    np.testing.assert_equal(read(tmp_path, "last_good.nc"), read(tmp_path))


def test_the_header_and_the_memory_check_count_all_panels(tmp_path, capfd):
    run(planet(), tmp_path / "small", quiet=False)
    printed = "".join(capfd.readouterr())
    assert "6 x 4 x 4 x 3 cells, 19.6 km wide" in printed and "radius 50 km" in printed
    with pytest.raises(pm.InputError, match="6 x 40000 x 40000 x 3 cells at degree 0 need about"):
        run(planet(0, (40000, 3), {"terrain": None}), tmp_path / "large")
