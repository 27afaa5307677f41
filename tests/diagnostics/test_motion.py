"""The derived variables of the wind and the pressure, against flows whose derivatives are known."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from curved import RADIUS, globe, massif, rms, rolling
from numpy.testing import assert_allclose

import pymoist as pm
from pymoist.constants import EARTH_ROTATION, GRAVITY, R_D

DEGREES = pytest.mark.parametrize("degree", [0, 1])
SIDE, HEIGHT = 20e3, 8e3
K = 2 * np.pi / SIDE


def started(mesh, degree, atmosphere=None, **settings):
    air = atmosphere or pm.DryAir(theta=lambda z: 290 + 4e-3 * z)
    return pm.Model(pm.Experiment(mesh=mesh, degree=degree, dt=2.0, end=2.0, atmosphere=air, **settings))


def on_mesh(model, *names):
    """Variables before the sphere's interpolation, and then the coordinates of their points."""
    model._state.exchange()
    return *map(model._sampler.on_mesh, names), *model._state.domain.samples.coordinates()


def hill(x, y=0.0):
    return 600 * (1 + np.sin(K * x + 0.4)) * (0.7 + 0.3 * np.cos(K * y))


def box(n, layers=None, **settings):
    layers = layers or n
    return pm.Mesh.box(SIDE, SIDE, HEIGHT, (n, n, layers), levels=pm.stretched(HEIGHT, layers, 2.0), **settings)


def order(errors):
    return np.log2(np.divide(*errors))


@DEGREES
@pytest.mark.parametrize("motion", [(), (5.0, -3.0)])
def test_solid_rotation_and_strain_in_a_box_are_exact_up_to_its_open_sides(degree, motion):
    wind = pm.WindPerturbation(u=lambda x, y: -1e-3 * y + 2e-4 * x, v=lambda x, y: 1e-3 * x + 1e-4 * y)
    mesh = pm.Mesh.box(SIDE, SIDE / 2, HEIGHT, (5, 4, 3), open="xy", motion=motion)
    found = started(mesh, degree, perturbations=[wind]).to_xarray(["vorticity", "divergence"])
    assert_allclose(found.vorticity, 2e-3, rtol=1e-12)
    assert_allclose(found.divergence[:, :-2, :-2], 3e-4, rtol=1e-12)  # a far side starts with the wind next to it


@DEGREES
@pytest.mark.parametrize("across", [1, 2, 3])
def test_a_shear_between_walls_a_few_cells_apart(degree, across):
    mesh = pm.Mesh.box(SIDE, SIDE, HEIGHT, (1, across, 1), walls="y")
    model = started(mesh, degree, perturbations=[pm.WindPerturbation(u=lambda y: 1e-3 * y)])
    seen = across * (degree + 1) > 1
    assert_allclose(model.to_xarray("vorticity").vorticity, -1e-3 * seen, atol=1e-15)


def test_at_degree_0_vorticity_is_the_mean_circulation_round_the_corners():
    model = started(box(5, 2), 0, perturbations=[pm.WindPerturbation(u=pm.Noise(3.0, 1), v=pm.Noise(3.0, 2))])
    u, v = model["u"].values, model["v"].values
    corners = (v - np.roll(v, 1, 2) - u + np.roll(u, 1, 1)) / (SIDE / 5)
    mean = sum(np.roll(corners, shift, (1, 2)) for shift in ((0, 0), (0, -1), (-1, 0), (-1, -1))) / 4
    assert_allclose(model.to_xarray("vorticity").vorticity, mean, atol=1e-16)


@DEGREES
@pytest.mark.parametrize("sides", [{}, {"terrain": hill}, {"terrain": hill, "open": "xy"}])
def test_sheared_vortices_converge_along_true_horizontals(degree, sides):
    """The shear is so strong that derivatives along the sloping levels would be wrong by their own size."""
    wind = pm.WindPerturbation(
        u=lambda x, y, z: z * z / 1e6 + 3 * np.sin(K * y) + 2 * np.sin(K * x),
        v=lambda x, z: -5e-3 * z + 4 * np.cos(K * x) * (1 + z / HEIGHT),
    )
    errors = []
    for n in (16 >> degree, 32 >> degree):
        model = started(box(n, **sides), degree, perturbations=[wind])
        vorticity, divergence, x, y, z = on_mesh(model, "vorticity", "divergence")
        curl = -4 * K * np.sin(K * x) * (1 + z / HEIGHT) - 3 * K * np.cos(K * y)
        inside = abs(divergence - 2 * K * np.cos(K * x))[:, :-2, :-2]
        errors.append([abs(vorticity - curl).max() / (11 * K), inside.max() / (2 * K)])
    assert min(order(errors)) > 1.7 and max(errors[1]) < 0.03


@DEGREES
def test_a_slice_has_divergence_but_no_vertical_vorticity(degree):
    errors = []
    for n in (16, 32):
        mesh = pm.Mesh.slice(SIDE, HEIGHT, (n, n), terrain=hill)
        model = started(mesh, degree, perturbations=[pm.WindPerturbation(u=lambda x, z: np.sin(K * x) * z / 1e3)])
        *nothing, divergence, x, z = on_mesh(model, "vorticity", "potential_vorticity", "divergence")
        errors.append(abs(divergence - K * np.cos(K * x) * z / 1e3).max() / (8 * K))
        assert not np.any(nothing)
    assert order(errors) > 1.7 and errors[1] < 0.01


@DEGREES
def test_solid_rotation_over_the_cubes_corners_and_the_poles(degree):
    """An odd n puts a cell's centre on each pole. The wind's own error jumps between panels, which costs an order."""
    errors, counts = [], (13, 25) if degree == 0 else (7, 13)
    for n in counts:
        model = started(globe(n, 2), degree, perturbations=[rolling(40.0, 54.7)])
        vorticity, divergence, lon, lat, _ = on_mesh(model, "vorticity", "divergence")
        error = vorticity * RADIUS / 80 - np.cos(pm.great_circle(lon, lat, 225.0, 90.0 - 54.7))
        errors.append([rms(error), abs(error).max()])
        assert abs(divergence).max() < 1e-17
    mean, largest = order(errors) / np.log2(counts[1] / counts[0])
    assert mean > 1.5 and largest > 0.8 and errors[1][1] < 0.01


@DEGREES
def test_a_sheared_meridional_flow_over_a_massif(degree):
    wind = pm.WindPerturbation(
        u=lambda lat, z: 4e-3 * z * np.cos(np.radians(lat)), v=lambda lat, z: 2e-3 * z * np.cos(np.radians(lat))
    )
    errors = []
    for n in (12 >> degree, 24 >> degree):
        model = started(globe(n, n // 2, terrain=massif), degree, perturbations=[wind])
        vorticity, divergence, _, lat, z = on_mesh(model, "vorticity", "divergence")
        shape = np.sin(np.radians(lat)) * z / 1e4
        errors.append([rms(vorticity * RADIUS / 80 - shape), rms(divergence * RADIUS / 40 + shape)])
    assert min(order(errors)) > 1.5 and max(errors[1]) < 2e-3


@DEGREES
@pytest.mark.parametrize("terrain", [None, hill])
def test_potential_vorticity_has_all_three_components_and_the_beta_plane(degree, terrain):
    errors = []
    for n in (16 >> degree, 32 >> degree):
        wind = pm.WindPerturbation(u=lambda y, z: 4e-3 * z + np.sin(K * y), v=lambda z: -3e-3 * z)
        coriolis = pm.Coriolis(3e-4, beta=1e-8)
        model = started(box(n, terrain=terrain), degree, perturbations=[wind], coriolis=coriolis)
        model["theta_vd"] = lambda x, y, z: 300 + 4e-3 * z + 2 * np.sin(K * x) + np.cos(K * y)
        model["w"] = lambda x, y: 5 * np.sin(K * (x + y))
        found, rho, x, y, _ = on_mesh(model, "potential_vorticity", "rho_d")
        w_slope, absolute = 5 * K * np.cos(K * (x + y)), 3e-4 + 1e-8 * (y - SIDE / 2) - K * np.cos(K * y)
        exact = (w_slope + 3e-3) * 2 * K * np.cos(K * x) - (4e-3 - w_slope) * K * np.sin(K * y) + absolute * 4e-3
        errors.append(abs(found * rho - exact)[4:-4].max() / abs(exact).max())  # w stops at the floor and the lid
    assert order(errors) > 1.7 and errors[1] < 0.02


@DEGREES
@pytest.mark.parametrize("planet", [pm.EARTH, pm.MARS])
def test_potential_vorticity_of_a_jet_on_a_planet(degree, planet):
    mesh = pm.Mesh.sphere(planet.radius, 10e3, (12 >> degree, 6))
    jet = pm.WindPerturbation(u=lambda lat, z: 5e-3 * z * np.cos(np.radians(lat)))
    model = started(mesh, degree, perturbations=[jet], planet=planet)
    model["theta_vd"] = lambda lat, z: 290 + 4e-3 * z - 40 * np.sin(np.radians(lat)) ** 2
    found, rho, _, lat, z = on_mesh(model, "potential_vorticity", "rho_d")
    sin, cos = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    exact = 2 * (planet.rotation + 5e-3 * z / planet.radius) * sin * 4e-3 - 5e-3 * 80 * sin * cos**2 / planet.radius
    assert_allclose(found * rho, exact, atol=3e-3 * exact.max())


@DEGREES
@pytest.mark.parametrize("terrain", [None, hill])
def test_omega_of_hydrostatic_air_is_its_weight_times_w(degree, terrain):
    """Over the hill, the wind along the sloping levels must add nothing."""
    errors = []
    for n in (16 >> degree, 32 >> degree):
        model = started(pm.Mesh.slice(SIDE, HEIGHT, (n, n), terrain=terrain), degree)
        model["u"], model["w"] = 20.0, lambda x, z: np.sin(np.pi * z / HEIGHT) * np.cos(K * x)
        omega, rho, w, *_ = on_mesh(model, "omega", "rho_d", "w")
        errors.append(abs(omega + rho * GRAVITY * w).max() / abs(omega).max())
    assert order(errors) > 1.6 and errors[1] < 1e-3


def test_omega_vanishes_where_the_wind_carries_a_balanced_jet_along():
    """The local change cancels the advection. Setting a field leaves no local change."""
    f, speed, c_pd = 5e-3, 20.0, pm.constants.C_PD
    jet, turning = pm.WindPerturbation(v=lambda x: 10 * np.sin(K * x)), pm.Coriolis(f, geostrophic=(speed, 0.0))
    mesh = pm.Mesh.box(SIDE, SIDE, HEIGHT, (48, 1, 4))
    model = started(mesh, 0, pm.DryAir(theta=300.0, u=speed), perturbations=[jet], coriolis=turning)
    rho, exner = model["rho_d"], (model.to_xarray("p").p / 1e5) ** (R_D / c_pd)
    model["rho_d"] = rho * (1 - f * 10 / K * np.cos(K * rho.x.values) / (c_pd * 300 * exner.values)) ** (c_pd / R_D - 1)
    advection = speed * rho * f * 10 * np.sin(K * rho.x)
    assert_allclose(model.to_xarray("omega").omega, advection, atol=0.02)
    model.step()
    assert abs(model.to_xarray("omega").omega).max() < 0.01 * advection.max()


@DEGREES
@pytest.mark.parametrize(("planet", "lapse"), [(pm.EARTH, 6.5e-3), (pm.MARS, 3.36e-3)])
def test_sea_level_pressure_under_a_mountain_is_that_of_the_standard_air_beside_it(degree, planet, lapse):
    scale = planet.gravity / planet.heat_capacity

    def theta(z):
        return 288 * (1 - lapse * z / 288) ** (1 - scale / lapse)

    mesh = pm.Mesh.slice(10 * SIDE, HEIGHT, (16, 20), terrain=lambda x: 1500 + 1800 * np.sin(K * x / 10))
    found = started(mesh, degree, pm.DryAir(theta=theta), planet=planet)
    found = found.to_xarray(["sea_level_pressure", "surface_pressure"])
    assert found.surface_pressure.min() < 0.85e5 and found.surface_pressure.max() > 1e5
    assert_allclose(found.sea_level_pressure, 1e5, atol=15)


def test_sea_level_pressure_takes_the_standard_lapse_rate_down_from_500_m_above_the_ground():
    planet = pm.EARTH
    air = pm.DryAir(theta=lambda z: 250 * np.exp(planet.gravity * z / (250 * planet.heat_capacity)))
    found = started(pm.Mesh.slice(SIDE, HEIGHT, (3, 40), terrain=2000.0), 0, air)
    found = found.to_xarray(["sea_level_pressure", "surface_pressure"])
    ratio = ((250 + 6.5 * 2.5) / (250 + 6.5 * 0.5)) ** (planet.gravity / (planet.gas_constant * 6.5e-3))
    assert_allclose(found.sea_level_pressure / found.surface_pressure, ratio, rtol=2e-5)


@DEGREES
def test_flat_ground_is_at_sea_level(degree):
    air = pm.MoistAir(theta=300.0, vapour=1e-5, surface_pressure=101300.0)
    found = started(box(2, 8), degree, air).to_xarray(["sea_level_pressure", "surface_pressure"])
    assert_allclose(found.surface_pressure, 101300.0, rtol=1e-9)
    assert found.sea_level_pressure.dims == ("y", "x") and (found.sea_level_pressure == found.surface_pressure).all()


@DEGREES
def test_updraught_helicity_is_taken_above_the_ground(degree):
    mesh = pm.Mesh.box(SIDE, SIDE, HEIGHT, (4, 4, 23), open="xy", terrain=700.0)
    model = started(mesh, degree, perturbations=[pm.WindPerturbation(v=lambda x: 5e-3 * x)])
    model["w"] = lambda z: 2e-3 * z
    exact = 5e-3 * 1e-3 * (5700**2 - 2700**2)
    assert_allclose(model.to_xarray("updraught_helicity").updraught_helicity, exact, rtol=2e-3)


def first_row(experiment, folder):
    pm.run(replace(experiment, end=0.0), folder, quiet=True, picture=False)
    with open(folder / "series.csv") as file:
        return {name: float(value) for name, value in next(csv.DictReader(file)).items()}


@DEGREES
def test_the_series_has_the_energy_and_the_angular_momentum_of_a_spinning_shell(degree, tmp_path):
    """The means of cos^2(latitude) and of cos(latitude) u are 2/3 and 2/3 U cos(tilt)."""
    air = pm.MoistAir(theta=300.0, vapour=0.01)
    experiment = started(globe(16 >> degree), degree, air, perturbations=[rolling(40.0, 30.0)]).experiment
    row = first_row(experiment, tmp_path)
    mass = row["dry_mass"] + row["water"]
    assert list(row)[-2:] == ["kinetic_energy", "angular_momentum"]
    assert row["kinetic_energy"] == pytest.approx(mass * 40**2 / 3, rel=3e-3)
    relative = row["angular_momentum"] - 2 / 3 * mass * EARTH_ROTATION * RADIUS**2
    assert relative == pytest.approx(2 / 3 * mass * RADIUS * 40 * np.cos(np.radians(30)), rel=3e-3)


def test_a_box_has_kinetic_energy_alone(tmp_path):
    row = first_row(started(box(3), 0, pm.DryAir(theta=300.0, u=3.0, v=4.0)).experiment, tmp_path)
    assert list(row)[-1] == "kinetic_energy" and row["kinetic_energy"] == pytest.approx(12.5 * row["dry_mass"])
