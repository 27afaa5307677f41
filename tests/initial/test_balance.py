"""Initial states, checked against the equations that define them with a quadrature of the test's own."""

import numpy as np
import pytest
from mpi4py import MPI
from numpy.polynomial import Polynomial, legendre

import pymoist as pm
from pymoist import thermodynamics as th
from pymoist.constants import C_PD, GRAVITY
from pymoist.initial.state import initial_state
from pymoist.spaces import Domain
from pymoist.spaces.transfer import density_at_nodes

HEIGHT = 10e3
MESHES = {
    "slice": pm.Mesh.slice(20e3, HEIGHT, (9, 8)),
    "stretched box": pm.Mesh.box(20e3, 12e3, HEIGHT, (5, 3, 7), walls="y", levels=pm.stretched(HEIGHT, 7, 3.0)),
}
ATMOSPHERES = {
    "dry": pm.DryAir(theta=[[0, 290], [4e3, 295], [HEIGHT, 340]], surface_pressure=9.5e4),
    "moist": pm.MoistAir(theta=lambda z, y=0: 295 + 4e-3 * z + 5e-4 * y, vapour=lambda z: 0.01 * np.exp(-z / 2e3)),
    "humid": pm.HumidAir(theta=lambda height: 300 + 4e-3 * height, relative_humidity=0.7),
    "saturated": pm.SaturatedAir(theta_e=lambda z: 320 + 1e-3 * z, total_water=0.02),
    "cloudy": pm.CloudyAir(
        theta_l=lambda z: 295 + 5e-3 * z, total_water=[[0, 0.012], [3e3, 0.012], [5e3, 0], [1e4, 0]]
    ),
}
BUBBLE = pm.Bubble(1.0, centre=(10e3, 3e3), radius=(6e3, 3e3))

degrees = pytest.mark.parametrize("degree", [0, 1])
meshes = pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)


def build(mesh, degree, atmosphere, *perturbations, **options):
    return initial_state(Domain(mesh, degree, MPI.COMM_SELF), atmosphere, perturbations, **options)


def at_nodes(state):
    """T, p, r_v and r_t at V_theta's nodes, from the density that the physics sees."""
    rho = state.domain.theta.field()
    density_at_nodes(rho.data, state)
    theta_vd = state["theta_vd"].values()
    r_v, r_c = (state[name].values() if name in state else 0.0 for name in ("r_v", "r_c"))
    exner = th.exner(rho.values(), theta_vd)
    return th.temperature(theta_vd, exner, r_v), th.pressure(exner), r_v, r_v + r_c


def line_basis(edges, degree, continuous, derivative=0):
    """The matrix from a line's nodal values to its Gauss points, and those points' weights."""
    points, weights = legendre.leggauss(degree + 2)
    nodes = np.linspace(-1, 1, degree + 2) if continuous else legendre.leggauss(degree + 1)[0]
    shapes = [Polynomial.fit(nodes, row, len(nodes) - 1, domain=[-1, 1]) for row in np.eye(len(nodes))]
    local = np.array([shape.deriv(derivative)(points) for shape in shapes]).T
    widths = np.diff(edges)
    matrix = np.zeros((len(widths), len(points), len(widths) * (degree + 1) + continuous))
    for cell, width in enumerate(widths):
        matrix[cell, :, cell * (degree + 1) :][:, : len(nodes)] = local * (2 / width) ** derivative
    return matrix.reshape(-1, matrix.shape[-1]), np.outer(widths / 2, weights).ravel()


class Quadrature:
    def __init__(self, mesh, degree):
        edges = [mesh.edges(axis) for axis in reversed(range(mesh.dim))]
        self.rho, weights = zip(*(line_basis(line, degree, False) for line in edges), strict=True)
        self.theta, self.slope = ([line_basis(edges[0], degree, True, d)[0], *self.rho[1:]] for d in (0, 1))
        self.weights = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0)

    def at(self, matrices, values):
        for axis, matrix in enumerate(matrices):
            values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
        return values

    def tested(self, matrices, values):
        return self.at([matrix.T for matrix in matrices], self.weights * values)


def rho_theta_moments(state):
    q = Quadrature(state.domain.mesh, state.domain.degree)
    return q.tested(q.rho, q.at(q.rho, state["rho_d"].values()) * q.at(q.theta, state["theta_vd"].values()))


@degrees
@meshes
@pytest.mark.parametrize("atmosphere", ATMOSPHERES.values(), ids=ATMOSPHERES)
def test_the_vertical_forcing_vanishes(mesh, degree, atmosphere):
    _, reference = build(mesh, degree, atmosphere)
    q, theta_nodes = Quadrature(mesh, degree), reference["theta_vd"].values()
    moist_nodes = 1 + at_nodes(reference)[3] + 0 * theta_nodes
    theta, moist = q.at(q.theta, theta_nodes), q.at(q.theta, moist_nodes)
    slope = q.at(q.slope, theta_nodes) / moist - theta * q.at(q.slope, moist_nodes) / moist**2
    exner = th.exner(q.at(q.rho, reference["rho_d"].values()), theta)
    force = q.tested(q.theta, C_PD * exner * slope - GRAVITY) + q.tested(q.slope, C_PD * exner * theta / moist)
    assert np.abs(force / q.tested(q.theta, GRAVITY))[1:-1].max() < 1e-11


@degrees
def test_the_balance_gives_the_exact_pressure_of_a_neutral_atmosphere(degree):
    def error(layers):
        state, _ = build(pm.Mesh.slice(1e3, HEIGHT, (1, layers)), degree, pm.DryAir(theta=300, surface_pressure=9e4))
        exner = th.exner_from_pressure(9e4) - GRAVITY * state.domain.theta.coordinates()[-1] / (C_PD * 300)
        return np.abs(at_nodes(state)[1] / th.pressure(exner) - 1).max()

    assert max(error(5), error(40)) < 1e-13


@degrees
@meshes
def test_saturated_air_has_its_theta_e_and_is_saturated(mesh, degree):
    state, _ = build(mesh, degree, ATMOSPHERES["saturated"])
    T, p, r_v, r_t = at_nodes(state)
    assert np.abs(th.theta_e(T, p, r_v, r_t) - 320 - 1e-3 * state.domain.theta.coordinates()[-1]).max() < 1e-10
    np.testing.assert_allclose(r_v, th.saturation_mixing_ratio(T, p), rtol=1e-12)
    np.testing.assert_allclose(r_t, 0.02, rtol=1e-14)


@degrees
@meshes
@pytest.mark.parametrize("warming", [0.0, 0.5])
def test_cloudy_air_is_saturated_where_it_has_cloud_and_nowhere_supersaturated(mesh, degree, warming):
    state, _ = build(mesh, degree, ATMOSPHERES["cloudy"], pm.ThetaPerturbation(warming))
    (T, p, r_v, r_t), z = at_nodes(state), state.domain.theta.coordinates()[-1]
    humidity, cloudy = th.relative_humidity(T, p, r_v), r_t > r_v
    assert cloudy.any() and not cloudy[0].any() and not cloudy[-1].any()
    assert np.abs(humidity[cloudy] - 1).max() < 1e-11 and humidity[~cloudy].max() < 1
    assert np.abs(r_t - np.interp(z, [3e3, 5e3], [0.012, 0])).max() < 1e-16
    theta_l = (T - 2.5e6 / C_PD * (r_t - r_v)) / th.exner_from_pressure(p)
    assert warming or np.abs(theta_l - 295 - 5e-3 * z).max() < 1e-10


@degrees
@meshes
def test_humid_air_has_its_theta_and_humidity_up_to_the_cap(mesh, degree):
    state, _ = build(mesh, degree, pm.HumidAir(theta=300.0, relative_humidity=0.9, max_vapour=0.012))
    T, p, r_v, _ = at_nodes(state)
    np.testing.assert_allclose(T / th.exner_from_pressure(p), 300, rtol=1e-13)
    np.testing.assert_allclose(th.relative_humidity(T, p, r_v)[r_v < 0.012], 0.9, rtol=1e-11)
    assert r_v.max() == 0.012 > r_v.min()


@degrees
@meshes
@pytest.mark.parametrize("kind", [pm.ThetaPerturbation, pm.TemperaturePerturbation, pm.ThetaEPerturbation])
def test_warmed_cloud_keeps_its_pressure_saturation_and_water(mesh, degree, kind):
    state, reference = build(mesh, degree, ATMOSPHERES["saturated"], kind(BUBBLE))
    T, p, r_v, r_t = at_nodes(state)
    assert (state["theta_vd"].values() - reference["theta_vd"].values()).max() > 0.3
    np.testing.assert_allclose(rho_theta_moments(state), rho_theta_moments(reference), rtol=1e-13)
    np.testing.assert_allclose(r_v, th.saturation_mixing_ratio(T, p), rtol=1e-12)
    np.testing.assert_allclose(r_t, 0.02, rtol=1e-14)


@degrees
@meshes
def test_each_perturbation_adds_to_its_own_quantity(mesh, degree):
    def change(atmosphere, perturbation, quantity):
        state, reference = build(mesh, degree, ATMOSPHERES[atmosphere], perturbation)
        return quantity(*at_nodes(state)) - quantity(*at_nodes(reference))

    def theta(T, p, r_v, r_t):
        return T / th.exner_from_pressure(p)

    bubble = BUBBLE(*Domain(mesh, degree, MPI.COMM_SELF).theta.coordinates())
    moistening = pm.HumidityPerturbation(pm.Bubble(0.25, BUBBLE.centre, BUBBLE.radius))
    humidity = change("humid", moistening, lambda T, p, r_v, r_t: th.relative_humidity(T, p, r_v))
    assert np.abs(humidity - 0.25 * bubble).max() < 1e-11
    assert np.abs(change("humid", moistening, theta)).max() < 1e-10
    assert np.abs(change("moist", pm.ThetaPerturbation(BUBBLE), theta) - bubble).max() < 1e-10
    assert np.abs(change("saturated", pm.ThetaEPerturbation(BUBBLE), th.theta_e) - bubble).max() < 1e-10

    state, reference = build(mesh, degree, ATMOSPHERES["dry"], pm.TemperaturePerturbation(BUBBLE))
    warming = (theta(*at_nodes(state)) - theta(*at_nodes(reference))) * th.exner_from_pressure(at_nodes(reference)[1])
    assert np.abs(warming - bubble).max() < 1e-10
    state, reference = build(mesh, degree, ATMOSPHERES["saturated"], pm.ThetaPerturbation(BUBBLE, relative_to=300))
    assert np.abs(state["theta_vd"].values() / reference["theta_vd"].values() - 1 - bubble / 300).max() < 1e-14


def test_a_strong_bubble_evaporates_its_cloud_and_no_more():
    bubble = pm.Bubble(60.0, BUBBLE.centre, BUBBLE.radius)
    state, _ = build(MESHES["slice"], 0, ATMOSPHERES["saturated"], pm.ThetaPerturbation(bubble))
    assert state["r_c"].values().min() == 0
    np.testing.assert_allclose(at_nodes(state)[3], 0.02, rtol=1e-14)


@degrees
def test_a_perturbation_of_zero_changes_no_bit(degree):
    state, reference = build(MESHES["slice"], degree, ATMOSPHERES["saturated"], pm.ThetaEPerturbation(0.0))
    for name in state:
        np.testing.assert_array_equal(state[name].dofs(), reference[name].dofs())


@degrees
@pytest.mark.parametrize("slab_points", [1, 1 << 20])
def test_winds_are_projected(degree, slab_points, monkeypatch):
    """The error of each component is orthogonal to its space; v vanishes on the walls, and w on floor and lid."""
    monkeypatch.setattr("pymoist.initial.winds.SLAB_POINTS", slab_points)
    mesh = MESHES["stretched box"]

    def gust(x, y, z):
        return np.cos(x / 3e3 + y / 5e3) * (1 + z / HEIGHT)

    air = pm.DryAir(theta=300, u=lambda y, z: y * z / 1e7)
    state, reference = build(mesh, degree, air, pm.WindPerturbation(u=gust, v=gust, w=gust))
    q, edges = Quadrature(mesh, degree), [mesh.edges(axis) for axis in (2, 1, 0)]
    within = (legendre.leggauss(degree + 2)[0] + 1) / 2
    z, y, x = np.ix_(*((line[:-1, None] + np.diff(line)[:, None] * within).ravel() for line in edges))
    cases = [(state, "w", 0, gust(x, y, z)), (state, "v", 1, gust(x, y, z))]
    cases += [(state, "u", 2, gust(x, y, z) + y * z / 1e7), (reference, "u", 2, y * z / 1e7)]
    for fields, name, axis, exact in cases:
        matrices, line = list(q.rho), line_basis(edges[axis], degree, True)[0]
        if name == "u":
            line[:, 0] += line[:, -1]
        matrices[axis] = line if name == "w" else line[:, :-1]
        moments = q.tested(matrices, q.at(matrices, fields[name].values()) - exact) / q.tested(matrices, 1.0)
        free = {"w": slice(1, -1), "v": slice(1, None), "u": slice(None)}[name]
        assert np.abs(np.moveaxis(moments, axis, 0)[free]).max() < 1e-12


@degrees
@meshes
def test_a_stream_function_gives_no_divergence(mesh, degree):
    def psi(x, z):
        return 1e4 * np.sin(np.pi * z / HEIGHT) * np.sin(2 * np.pi * x / 20e3)

    state, _ = build(mesh, degree, pm.DryAir(theta=300), pm.StreamFunction(psi))
    q, slope = Quadrature(mesh, degree), line_basis(mesh.edges(0), degree, True, derivative=1)[0]
    slope[:, 0] += slope[:, -1]
    du_dx, dw_dz = q.at([*q.rho[:-1], slope[:, :-1]], state["u"].values()), q.at(q.slope, state["w"].values())
    assert np.abs(du_dx + dw_dz).max() < 1e-12 * np.abs(dw_dz).max()
    x, *_, z = state["w"].space.coordinates()
    assert np.abs(state["w"].values() - np.pi * np.sin(np.pi * z / HEIGHT) * np.cos(2 * np.pi * x / 20e3)).max() < 0.25


def test_tracers_take_their_coordinates_by_name_or_in_order():
    tracers = {"a": lambda z, x: x - z, "b": lambda p, q, r: p - r, "c": lambda x: x > 5e3, "d": 2}
    state, reference = build(MESHES["stretched box"], 1, pm.DryAir(theta=300), tracers=tracers)
    x, _, z = state.domain.theta.coordinates()
    for name, expected in {"a": x - z, "b": x - z, "c": x > 5e3, "d": 2}.items():
        assert (state[name].values() == expected).all()
        assert not reference[name].values().any()


@degrees
def test_interpolated_is_exact_in_its_space_and_at_its_nodes(degree):
    mesh = MESHES["stretched box"]
    y, z = np.ix_(np.linspace(0, 12e3, 11), np.linspace(0, HEIGHT, 13))
    inside = pm.interpolated(lambda y, z: y**degree * z ** (degree + 1), mesh, degree)
    np.testing.assert_allclose(inside(y, z), y**degree * z ** (degree + 1), rtol=1e-12, atol=1e-3)
    outside = pm.interpolated(lambda y, z: np.sin(y / 3e3 + z / 2e3), mesh, degree)
    assert np.abs(outside(y, z) - np.sin(y / 3e3 + z / 2e3)).max() > 0.01
    _, y, z = Domain(mesh, degree, MPI.COMM_SELF).theta.coordinates()
    np.testing.assert_allclose(outside(z=z, y=y), np.sin(y / 3e3 + z / 2e3), atol=1e-13)


DRY, SLICE = pm.DryAir(theta=300), MESHES["slice"]
REFUSALS = {
    "theta must lie between 50": lambda: pm.DryAir(theta=25.0),
    "theta must lie between 150": lambda: build(SLICE, 0, pm.DryAir(theta=80.0)),
    "surface_pressure must be a number": lambda: pm.DryAir(theta=300, surface_pressure=[[0, 1e5], [1, 1e5]]),
    "vapour must lie between 0 and 0.1 kg/kg": lambda: pm.MoistAir(theta=300, vapour=14),
    "relative_humidity must lie between 0 and 1,": lambda: pm.HumidAir(theta=300, relative_humidity=80),
    "must be a number, not 'warm'": lambda: pm.DryAir(theta="warm"),
    "rising heights": lambda: pm.DryAir(theta=[[1e4, 340], [0, 300]]),
    r"\[height, value\] rows": lambda: pm.DryAir(theta=[300, 340]),
    "from z = 0 to the lid; add a row at the lid": lambda: build(SLICE, 0, pm.DryAir(theta=[[0, 300], [5e3, 320]])),
    "must be finite": lambda: build(SLICE, 0, pm.DryAir(theta=lambda z: 300 + np.sqrt(5e3 - z))),
    r"takes \(x, z\)": lambda: build(SLICE, 0, pm.DryAir(theta=lambda x, z: 300 + x)),
    r"takes \(x, y, z\)": lambda: build(SLICE, 0, DRY, pm.ThetaPerturbation(lambda x, y, z: 0)),
    "called with NumPy arrays": lambda: build(SLICE, 0, pm.DryAir(theta=lambda z: 300 if z < 1e3 else 310)),
    "one real number for each point": lambda: build(SLICE, 0, pm.DryAir(theta=lambda z: None)),
    "lower the lid": lambda: build(pm.Mesh.slice(1e3, 40e3, (1, 40)), 0, DRY),
    "to be saturated": lambda: build(SLICE, 0, pm.SaturatedAir(theta_e=320, total_water=0.005)),
    "needs a saturated atmosphere": lambda: build(SLICE, 0, DRY, pm.ThetaEPerturbation(1.0)),
    "carries water": lambda: build(SLICE, 0, DRY, pm.HumidityPerturbation(0.1)),
    "humidity negative": lambda: build(SLICE, 0, ATMOSPHERES["humid"], pm.HumidityPerturbation(-0.8)),
    "is not a perturbation": lambda: build(SLICE, 0, DRY, BUBBLE),
    "blows through the walls in y": lambda: build(MESHES["stretched box"], 0, pm.DryAir(theta=300, v=5)),
    "no v to perturb": lambda: build(SLICE, 0, DRY, pm.WindPerturbation(v=1)),
    "constant along the boundaries": lambda: build(SLICE, 0, DRY, pm.StreamFunction(lambda x: np.sin(x / 1e3))),
    "radius must be positive": lambda: pm.Bubble(1, (0, 0), 0),
    "one radius or as many": lambda: pm.Bubble(1, (0, 0), (1, 1, 1)),
    "with no y": lambda: build(SLICE, 0, DRY, pm.ThetaPerturbation(pm.Bubble(1, (0, 0, 0), 1e3))),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(pm.InputError, match=message):
        REFUSALS[message]()


def test_a_balance_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("pymoist.initial.iteration.MOST_ITERATIONS", 3)
    with pytest.raises(pm.InputError, match="hydrostatic balance does not converge"):
        build(SLICE, 0, ATMOSPHERES["saturated"])
