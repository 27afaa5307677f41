"""Initial states over terrain and on the sphere."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.constants import C_PD, R_D
from pymoist.elements import equispaced, gauss
from pymoist.initial.state import depends_on_height_alone, initial_state
from pymoist.mesh.geometry import Geometry, true_heights
from pymoist.reporting.notices import about_start
from pymoist.spaces import Domain

HEIGHT, RADIUS = 10e3, 50e3
LEVELS = pm.stretched(HEIGHT, 8, 2.0)


def hills(x, y=0.0):
    return 400 + 900 * np.sin(2 * np.pi * x / 20e3) * np.cos(2 * np.pi * y / 12e3)


def continents(lon, lat):
    return 300 + 800 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))


MESHES = {
    "slice": pm.Mesh.slice(20e3, HEIGHT, (9, 8), levels=LEVELS, terrain=hills),
    "box": pm.Mesh.box(20e3, 12e3, HEIGHT, (5, 4, 8), levels=LEVELS, terrain=hills, flattening=2),
    "sphere": pm.Mesh.sphere(RADIUS, HEIGHT, (3, 8), LEVELS, continents, gravity=7.0),
}
GLOBE = pm.Mesh.sphere(RADIUS, HEIGHT, (6, 3))
ATMOSPHERES = {
    "dry": pm.DryAir(theta=[[0, 290], [4e3, 295], [HEIGHT, 340]], surface_pressure=9.5e4),
    "moist": pm.MoistAir(theta=lambda height: 295 + 4e-3 * height, vapour=lambda z: 0.01 * np.exp(-z / 2e3)),
    "humid": pm.HumidAir(theta=lambda z: 300 + 4e-3 * z, relative_humidity=0.7),
    "saturated": pm.SaturatedAir(theta_e=lambda z: 320 + 1e-3 * z, total_water=0.02),
}
STILL = pm.DryAir(theta=300)

degrees = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)
boxes = pytest.mark.parametrize("mesh", [MESHES["slice"], MESHES["box"]], ids=["slice", "box"])
atmospheres = pytest.mark.parametrize("atmosphere", ATMOSPHERES.values(), ids=ATMOSPHERES)


def build(mesh, degree, atmosphere, *perturbations, **options):
    return initial_state(Domain(mesh, degree, MPI.COMM_SELF), atmosphere, perturbations, **options)[0]


def at(field, points, derivative=None):
    """(column, x point, [y point,] z point, layer): a field's unknowns on the unit cell, interpolated."""
    space, domain = field.space, field.space.domain
    values = field.data[: domain.owned].reshape(domain.owned, *(basis.stored for basis in space.element), -1)
    for axis, basis in enumerate(space.element):
        if basis.continuous:
            values = np.concatenate([values, field._high_face(field.data, values, axis)], axis=1 + axis)
    for axis, basis in enumerate(space.element):
        matrix = basis.at(points[axis], axis == derivative)
        values = np.moveaxis(np.tensordot(matrix, values, (1, 1 + axis)), 0, 1 + axis)
    return values[..., : domain.layers]


def owned(state):
    """The geometry of the columns that are not ghosts."""
    domain, whole = state.domain, state.domain.geometry
    return Geometry(domain.mesh, domain.degree, whole.position[: domain.owned], whole.turns[: domain.owned])


def divergence(state):
    """In each layer, the largest net flux out of a cell over the largest through a side."""
    names, points = "uw" if state.domain.dim == 2 else "uvw", state.domain.rho.element
    net = sum(at(state[name], points, axis) for axis, name in enumerate(names))
    return np.abs(net).reshape(-1, net.shape[-1]).max(axis=0) / np.abs(state["u"].dofs()).max()


def true_wind(state, points):
    """The horizontal components (..., component) and w, by the Piola map."""
    geometry, across = owned(state), points[:-1]
    area, depth = geometry.metric(across)[0][..., None, None], geometry.depths(across)[..., None, :]
    following = geometry.in_layers(state.domain.mesh.following, points[-1])
    wind, w = 0, at(state["w"], points) / area
    for axis in geometry.axes:
        rate = at(state["uv"[axis]], points) / (area * depth)
        wind = wind + rate[..., None] * geometry.compass_tangents(across)[..., None, None, axis, :]
        w = w + rate * following * geometry.ground(across, axis)[..., None, None]
    return wind, w


@degrees
@meshes
@atmospheres
def test_the_vertical_forcing_vanishes(mesh, degree, atmosphere):
    state = build(mesh, degree, atmosphere)
    domain, up = state.domain, mesh.dim - 1
    rule = (gauss(degree + 2),) * mesh.dim
    water, water_slope = (sum(at(state[name], rule, d) for name in state.species) for d in (None, up))
    theta = at(state["theta_vd"], rule)
    exner, loaded = th.exner(at(state["rho_d"], rule), theta), theta / (1 + water)
    slope = (at(state["theta_vd"], rule, up) - loaded * water_slope) / (1 + water)
    weight = mesh.gravity * owned(state).depths(rule[:-1])[..., None, :]

    def tested(values, derivative):
        for axis, basis in enumerate(domain.theta.element):
            matrix = basis.at(rule[axis], derivative and axis == up).T * rule[axis].weights
            values = np.moveaxis(np.tensordot(matrix, values, (1, 1 + axis)), 0, 1 + axis)
        return values

    force = tested(C_PD * exner * slope - weight, False) + tested(C_PD * exner * loaded, True)
    assert np.abs(force[..., 0, 1:] + force[..., -1, :-1]).max() < 1e-12 * weight.max()
    assert np.abs(force[..., 1:-1, :]).max(initial=0) < 1e-12 * weight.max()


@degrees
@meshes
def test_an_isothermal_atmosphere_has_its_pressure_at_the_true_heights(mesh, degree):
    scale = R_D * 270 / mesh.gravity
    state = build(mesh, degree, pm.DryAir(theta=lambda z: 270 * np.exp(pm.constants.KAPPA * z / scale)))
    z = state.domain.rho.coordinates()[-1]
    expected = 1e5 * np.exp(-z / scale) / (R_D * 270)
    assert state["rho_d"].values() == pytest.approx(expected, rel=1e-4 if degree else 3e-3)


@atmospheres
@pytest.mark.parametrize("ground", [-500.0, 2000.0])
def test_air_over_a_plain_is_that_of_the_whole_atmosphere(atmosphere, ground):
    """Both meshes have layers of 25 m."""
    whole = build(pm.Mesh.slice(1e3, 5e3, (1, 200)), 1, atmosphere)
    plain = build(pm.Mesh.slice(1e3, 5e3, (1, int(200 - ground / 25)), terrain=ground), 1, atmosphere)
    assert plain["rho_d"].values()[-200:] == pytest.approx(whole["rho_d"].values()[-200:], rel=2e-7)


@degrees
@atmospheres
@pytest.mark.parametrize("walls", ["", "y"])
def test_ground_at_zero_gives_the_flat_state(degree, atmosphere, walls):
    changes = [
        pm.ThetaPerturbation(pm.Bubble(1.0, (10e3, 6e3, 3e3), 5e3)),
        pm.StreamFunction(lambda x, z: 1e3 * np.sin(np.pi * z / HEIGHT) * np.cos(2 * np.pi * x / 20e3)),
        pm.WindPerturbation(u=pm.Noise(0.1), v=lambda x, z: x * z / 1e8, w=lambda y: y / 1e4),
    ]
    air = replace(atmosphere, u=lambda y, z: (y + z) / 1e3)
    flat, curved = (
        build(
            pm.Mesh.box(20e3, 12e3, HEIGHT, (5, 3, 6), walls, terrain=h),
            degree,
            air,
            *changes,
            tracers={"n": pm.Noise(1)},
        )
        for h in (None, 0.0)
    )
    for name in flat:
        assert np.abs(curved[name].values() - flat[name].values()).max() <= 1e-12 * np.abs(flat[name].values()).max()


@degrees
@pytest.mark.parametrize(
    ("mesh", "pressure"),
    [
        (pm.Mesh.box(20e3, 12e3, 2e3, (2, 3, 8)), lambda y: 1e5 - y / 10),
        (pm.Mesh.sphere(RADIUS, 2e3, (4, 8)), lambda lon, lat: 1e5 + 10 * lat + 500 * np.cos(np.radians(lon))),
    ],
)
def test_the_surface_pressure_may_vary(mesh, pressure, degree):
    air = pm.DryAir(theta=300, surface_pressure=pressure)
    state = build(mesh, degree, air)
    *across, z = state.domain.rho.coordinates()
    exner = th.exner_from_pressure(pressure(*across[not mesh.spherical :])) - mesh.gravity * z / (C_PD * 300)
    assert np.abs(th.exner(state["rho_d"].values(), 300) - exner).max() < 1e-5
    assert not depends_on_height_alone(air, state.domain)


def test_whether_an_atmosphere_depends_on_height_alone():
    box, sphere = (Domain(MESHES[name], 0, MPI.COMM_SELF) for name in ("box", "sphere"))
    assert all(depends_on_height_alone(air, domain) for air in ATMOSPHERES.values() for domain in (box, sphere))
    assert depends_on_height_alone(pm.DryAir(theta=lambda y, z: 300 + 0 * y + z / 1e3, u=lambda y: y / 1e3), box)
    assert not depends_on_height_alone(pm.MoistAir(theta=300, vapour=lambda y: 1e-3 * (y > 9e3)), box)
    assert not depends_on_height_alone(pm.DryAir(theta=lambda lat: 300 + (lat < -60)), sphere)


@degrees
@boxes
def test_a_uniform_wind_is_level_and_diverges_only_in_the_lowest_layer(mesh, degree):
    state = build(mesh, degree, pm.DryAir(theta=300, u=7, v=-4), pm.WindPerturbation(u=3))
    wind, w = true_wind(state, state.domain.rho.element)
    assert np.abs(wind - [10, -4][: mesh.dim - 1]).max() < 1e-12
    assert divergence(state)[0] > 0.05 and divergence(state)[1:].max() < 1e-13
    assert np.abs(w[..., 1:]).max() < 1e-12 < np.abs(w).max()
    assert not state["w"].dofs()[[0, -1]].any()


@degrees
@meshes
def test_a_sheared_wind_is_taken_at_the_true_heights(mesh, degree):
    def shear(z, lat=0.0):
        return z / 1e3 * np.cos(np.radians(lat))

    mesh = replace(mesh, **({"cells": (12, 8)} if mesh.spherical else {}))
    state = build(mesh, degree, pm.DryAir(theta=300, u=shear))
    geometry, points = owned(state), state.domain.rho.element
    lat = geometry.coordinates(points[:-1])[1][..., None, None] if mesh.spherical else 0.0
    wind, w = true_wind(state, points)
    assert np.abs(wind[..., 0] - shear(geometry.heights(points), lat)).max() < 0.04
    assert np.abs(w[..., 1:]).max() < 0.05 * np.abs(state["w"].values()).max()


@degrees
@boxes
def test_a_stream_function_over_terrain(mesh, degree):

    def psi(*at):
        floor = true_heights(mesh, *at[:-1], np.zeros(1))
        return -1e5 * (at[-1] - floor) / (HEIGHT - floor)

    state = build(mesh, degree, STILL, pm.StreamFunction(psi))
    assert divergence(state).max() < 1e-13
    assert state["u"].dofs().sum(axis=0) / (degree + 1) == pytest.approx(1e5 * (3e3 if mesh.dim == 3 else 1))
    with pytest.raises(pm.InputError, match="constant along the boundaries in z"):
        build(mesh, degree, STILL, pm.StreamFunction(lambda z: -10 * z))


def tilted(lon, lat):
    """The stream function, u and v of a rotation about an axis that is 0.7 radians from the pole."""
    lon, lat, cos, sin = np.radians(lon), np.radians(lat), 20 * np.cos(0.7), 20 * np.sin(0.7)
    psi = -RADIUS * (np.sin(lat) * cos - np.cos(lon) * np.cos(lat) * sin)
    return psi, np.cos(lat) * cos + np.cos(lon) * np.sin(lat) * sin, -np.sin(lon) * sin + 0 * lat


@degrees
@pytest.mark.parametrize("kind", ["atmosphere", "stream function"])
def test_a_solid_body_wind_on_the_sphere(degree, kind):
    psi, u, v = ((lambda lon, lat, n=n: tilted(lon, lat)[n]) for n in range(3))
    parts = [pm.DryAir(theta=300, u=u, v=v)] if kind == "atmosphere" else [STILL, pm.StreamFunction(psi)]
    state = build(GLOBE, degree, *parts)
    assert divergence(state).max() < 1e-13
    points = state.domain.rho.element
    expected = np.stack(tilted(*owned(state).coordinates(points[:-1]))[1:], axis=-1)
    assert np.abs(true_wind(state, points)[0] - expected[..., None, None, :]).max() < (0.02 if degree else 0.4)


@degrees
def test_a_random_stream_function_over_continents_has_no_divergence(degree):
    assert divergence(build(MESHES["sphere"], degree, STILL, pm.StreamFunction(pm.Noise(1e4)))).max() < 1e-13


def test_a_bubble_on_the_sphere_is_round_across_the_meridian_and_the_pole():
    bubble = pm.Bubble(2.0, (-5, 70, 5e3), (40e3, 40e3, 6e3))
    state = build(GLOBE, 1, STILL, pm.ThetaPerturbation(bubble), tracers={"dye": bubble})
    lon, lat, z = state.domain.theta.coordinates()
    lon, lat, centre = np.radians(lon + 5), np.radians(lat), np.radians(70)
    arc = RADIUS * np.arccos(np.sin(lat) * np.sin(centre) + np.cos(lat) * np.cos(centre) * np.cos(lon))
    expected = 2 * np.cos(np.pi / 2 * np.minimum(np.hypot(arc / 40e3, (z - 5e3) / 6e3), 1)) ** 2
    assert expected.max() > 1.5
    assert np.abs(state["dye"].values() - expected).max() < 1e-12
    assert np.abs(state["theta_vd"].values() - 300 - expected).max() < 1e-12
    with pytest.raises(pm.InputError, match=r"\[lon, lat, z\]"):
        build(GLOBE, 0, STILL, pm.ThetaPerturbation(pm.Bubble(1.0, (10e3, 6e3, 3e3), 5e3)))


def test_a_bubble_inside_a_hill_gets_a_notice():
    for x, count in ((5.5e3, 1), (14.5e3, 0)):
        changes = [pm.ThetaPerturbation(pm.Bubble(1.0, (x, 300), (1.5e3, 600)))]
        experiment = pm.Experiment(mesh=MESHES["slice"], dt=1, end=0, atmosphere=STILL, perturbations=changes)
        assert len(about_start(experiment, build(experiment.mesh, 0, STILL))) == count


@degrees
@meshes
def test_an_interpolated_function_is_the_field_of_its_nodal_values(mesh, degree):
    def function(z, **named):
        return np.sin(z / 2e3) + sum(np.cos(at / (60 if mesh.spherical else 5e3)) for at in named.values())

    given = (lambda lat, z: function(z, lat=lat)) if mesh.spherical else (lambda z, x: function(z, x=x))
    field = pm.interpolated(given, mesh, degree)
    state = build(mesh, degree, STILL, tracers={"given": given, "field": field})
    assert np.abs(state["field"].values() - state["given"].values()).max() < 1e-12
    geometry, points = owned(state), (*[gauss(3)] * (mesh.dim - 1), equispaced(4))
    across = (values[..., None, None] for values in geometry.coordinates(points[:-1]))
    assert np.abs(field(*across, geometry.heights(points)) - at(state["given"], points)).max() < 1e-12


def test_names_and_rotation_that_clash_with_the_mesh_are_refused():
    def describe(mesh, **options):
        return pm.Experiment(mesh=mesh, dt=1, end=0, atmosphere=STILL, **options)

    describe(pm.Mesh.slice(1, 1, (1, 1)), tracers=dict.fromkeys(["lat", "altitude", "surface_pressure"], 0.0))
    for mesh, name in ((GLOBE, "lat"), (GLOBE, "surface_pressure"), (MESHES["slice"], "altitude")):
        with pytest.raises(pm.InputError, match="the model's own"):
            describe(mesh, tracers={name: 0.0})
    with pytest.raises(pm.InputError, match="its mesh has the rotation"):
        describe(GLOBE, coriolis=pm.Coriolis(1e-4))
