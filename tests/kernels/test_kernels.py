"""Each kernel of the dynamical core against plain quadrature of the paper's weak forms, on random fields."""

from functools import cache

import numpy as np
import plain_forms as plain
import pytest
from flows import MESHES, Carrier, assert_close, assert_padding_is_zero, box, flat, label, random_state, winds
from mpi4py import MPI
from plain_elements import Grid

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.dynamics.forcing import Forcing
from pymoist.dynamics.step import Stepper
from pymoist.spaces import Domain, State, transfer
from pymoist.spaces.mass import Mass
from pymoist.timing import timers
from pymoist.transport.wind import Wind

ROUND_OFF = 1e-12
DT = 1.0  # a Courant number of about 0.15

everywhere = pytest.mark.parametrize("mesh", MESHES, ids=label)
both_degrees = pytest.mark.parametrize("degree", [0, 1])


@cache
def setting(mesh, degree):
    return Domain(mesh, degree, MPI.COMM_SELF), Grid(mesh, degree)


def spaces(grid):
    names = "uw" if grid.dim == 2 else "uvw"
    return {**dict(zip(names, grid.velocity, strict=True)), "rho_d": grid.rho, "theta_vd": grid.theta}


def plain_forcing(grid, state, coriolis):
    v = flat(state, winds(state))
    rho, theta, r_v, r_c, r_r = flat(state, ["rho_d", "theta_vd", "r_v", "r_c", "r_r"])
    rotation = [lambda y: coriolis.f + coriolis.beta * (y - grid.edges[1][-1] / 2)] if coriolis else []
    forcing = dict(
        zip(winds(state), plain.velocity_forcing(grid, v, rho, theta, r_v + r_c + r_r, *rotation), strict=True)
    )
    return {**forcing, "rho_d": 0 * rho, "theta_vd": plain.theta_forcing(grid, v, theta, r_v, r_c + r_r)}


@both_degrees
@pytest.mark.parametrize("mesh", [*MESHES, box((71, 2)), box((67, 2), "x"), box((1, 41, 1), "y")], ids=label)
def test_mass_solves(mesh, degree):
    """The long lines pass the distance at which the horizontal solver drops a right-hand side's influence."""
    domain, grid = setting(mesh, degree)
    state, rhs = random_state(domain), State(domain)
    for name, space in spaces(grid).items():
        weak = (grid.mass(space) @ state[name].values().ravel()).reshape(state[name].space.shape)
        rhs[name].set_dofs(weak / state[name].space.face_areas())
    Mass(domain).solve_dynamic(rhs.dynamic)
    for name in [*winds(state), "theta_vd"]:
        assert_close(rhs[name].values(), state[name].values(), ROUND_OFF, name)
    assert_padding_is_zero(rhs)


@both_degrees
@everywhere
def test_explicit_forcing(mesh, degree):
    domain, grid = setting(mesh, degree)
    coriolis = pm.Coriolis(0.3, 1e-3) if mesh.dim == 3 else None
    now, star = random_state(domain), State(domain)
    Forcing(now, Mass(domain), 5.0, 0.6, coriolis, pm.Sponge(50.0, 1.0, "w")).explicit(star.dynamic, now)
    for name, forcing in plain_forcing(grid, now, coriolis).items():
        assert_close(star[name].values(), now[name].values().ravel() + 2.0 * forcing, ROUND_OFF, name)
    assert_padding_is_zero(star)


@both_degrees
@everywhere
@pytest.mark.parametrize(("rate", "relaxation"), [(0.01, 0.01), (0.2, 0.002), (0, 0)])
def test_the_sponge_relaxes_the_explicit_half(mesh, degree, rate, relaxation):
    domain, lid = setting(mesh, degree)[0], mesh.lengths[-1]
    now, reference, free, relaxed = random_state(domain), random_state(domain, seed=1), State(domain), State(domain)
    for star, sponge in ((free, None), (relaxed, pm.Sponge(0.61 * lid, rate))):
        Forcing(reference, Mass(domain), 50.0, 1.0, None, sponge).explicit(star.dynamic, now)
    for name, field in relaxed.items():
        below = (1 - field.space.coordinates()[-1] / lid) / 0.61
        kept = np.exp(-50.0 * relaxation * (name not in ("w", "rho_d")) * (below < 1) * np.exp(-5 * below))
        assert_close(field.values(), kept * free[name].values() + (1 - kept) * reference[name].values(), ROUND_OFF)
    assert_padding_is_zero(relaxed)


@both_degrees
@everywhere
@pytest.mark.parametrize("extras", [False, True], ids=["bare", "rotation-and-sponge"])
def test_implicit_residual(mesh, degree, extras):
    """predicted + off_centring dt F(new) - new, with the sponge acting on w for the whole step."""
    domain, grid = setting(mesh, degree)
    lid, mass = mesh.lengths[-1], Mass(domain)
    coriolis = pm.Coriolis(-0.3, 1e-3) if extras and mesh.dim == 3 else None
    new, predicted, weak = random_state(domain), random_state(domain, seed=1), State(domain)
    forcing = Forcing(new, mass, 5.0, 0.6, coriolis, pm.Sponge(0.6 * lid, 2.0, "w") if extras else None)
    expected = {}
    for name, change in plain_forcing(grid, new, coriolis).items():
        given, field = predicted[name].values(), weak[name]
        expected[name] = given.ravel() + 3.0 * change - new[name].values().ravel()
        rhs = given if name == "rho_d" else (grid.mass(spaces(grid)[name]) @ given.ravel()).reshape(given.shape)
        field.set_dofs(rhs / field.space.face_areas())
    if extras:
        expected["w"] -= 5.0 * plain.damping(
            grid, *flat(new, "w"), lambda z: 2.0 * (z > 0.4 * lid) * np.sin(np.pi / 2 * (z / lid - 0.4) / 0.6) ** 2
        )
    for scalars in (True, False):
        residual = random_state(domain, seed=2)
        forcing.residual(residual.dynamic, weak.dynamic, new, scalars)
        mass.velocity_matrix.precondition(residual.dynamic)
        for name, value in expected.items():
            assert_close(residual[name].values(), value * (scalars or name in winds(new)), 10 * ROUND_OFF, name)
        assert_padding_is_zero(residual)


@everywhere
@pytest.mark.parametrize(("degree", "form"), [(0, "advective"), (1, "advective"), (1, "vector_invariant")])
def test_the_papers_transport_of_velocity_density_and_theta(mesh, degree, form):
    domain, grid = setting(mesh, degree)
    state, moving = random_state(domain), random_state(domain, seed=1)
    wind, carrier = flat(moving, winds(state)), Carrier(moving, DT, form, continuity="paper")
    assert carrier.wind.substeps == 1
    names = ["rho_d", "theta_vd", *(winds(state) if degree == 0 else "")]
    expected = {name: plain.transported(grid, spaces(grid)[name], *flat(state, [name]), wind, DT) for name in names}
    if degree:
        velocity = plain.theta_method(grid, flat(state, winds(state)), wind, DT, form, "paper")
        expected.update(zip(winds(state), velocity, strict=True))
    carrier.step(state)
    for name, value in expected.items():
        assert_close(state[name].values(), value, ROUND_OFF, name)
    assert_padding_is_zero(state)


@pytest.mark.parametrize("mesh", [MESHES[0], MESHES[8]], ids=label)
def test_a_later_outer_iteration_starts_from_the_last_midpoint(mesh):
    domain, grid = setting(mesh, 1)
    state, first, second = (random_state(domain, seed=seed) for seed in range(3))
    carrier = Carrier(first, DT)
    carrier.step(state.copy())
    carrier.wind.update(second.velocity, second.velocity, 0.5)
    expected = plain.theta_method(grid, flat(state, winds(state)), flat(second, winds(state)), DT, "vector_invariant")
    reductions = []
    for _ in range(2):
        before = timers.counts["reductions"]
        moved = carrier.step(state.copy(), again=True)
        reductions.append(timers.counts["reductions"] - before)
        assert_close(np.concatenate(flat(moved, winds(state))), np.concatenate(expected), ROUND_OFF)
    assert reductions[1] < reductions[0] / 4


@both_degrees
@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 3, 7, 9, 10)], ids=label)
def test_transport_of_density_in_split_form(mesh, degree):
    domain, grid = setting(mesh, degree)
    state, moving = random_state(domain), random_state(domain, seed=1)
    carrier = Carrier(moving, 7.0, tolerance=0.1)
    substeps = carrier.wind.substeps
    expected = plain.split_continuity(grid, *flat(state, ["rho_d"]), flat(moving, winds(state)), 7.0, substeps)
    assert substeps > 1
    assert_close(carrier.step(state)["rho_d"].values(), expected, ROUND_OFF)
    assert_padding_is_zero(state)


@pytest.mark.parametrize("mesh", [MESHES[0], MESHES[8]], ids=label)
def test_the_vector_invariant_form_takes_the_mean_on_faces_that_no_wind_crosses(mesh):
    domain, grid = setting(mesh, 1)
    state, moving = random_state(domain), random_state(domain, seed=1)
    moving["w"].assign(0.0)
    expected = plain.theta_method(grid, flat(state, winds(state)), flat(moving, winds(state)), DT, "vector_invariant")
    moving["w"].assign(1e-13 * state["w"].values())
    Carrier(moving, DT).step(state)
    assert_close(np.concatenate(flat(state, winds(state))), np.concatenate(expected), ROUND_OFF)


@both_degrees
@pytest.mark.parametrize(("mesh", "dt"), [*((mesh, DT) for mesh in MESHES[::3]), (MESHES[1], 9.0), (MESHES[9], 6.0)])
def test_transport_of_water_and_tracers(mesh, degree, dt):
    domain, grid = setting(mesh, degree)
    state, names = random_state(domain, species=["r_v", "r_c"], tracers=["smoke"]), ["r_v", "r_c", "smoke"]
    before = state.copy()
    substeps = Stepper(state, state.copy(), dt, pm.Scheme(), prescribed_wind=True).step().substeps
    assert (substeps > 1) == (dt > DT)
    for name, q in zip(names, flat(before, names), strict=True):
        for _ in range(substeps):
            q = plain.transported(grid, grid.theta, q, flat(before, winds(state)), dt / substeps)
        assert_close(state[name].values(), q, ROUND_OFF, name)
    np.testing.assert_array_equal(state.dynamic, before.dynamic)
    assert_padding_is_zero(state)


@both_degrees
@everywhere
def test_the_papers_density_at_nodes_and_nodal_masses(mesh, degree):
    domain, grid = setting(mesh, degree)
    state, out = random_state(domain), domain.theta.field()
    (rho,) = flat(state, ["rho_d"])
    domain.paper_recovery = True
    transfer.density_at_nodes(out.data, state)
    assert_close(out.values(), plain.recovered_density(grid, rho), ROUND_OFF)
    assert_padding_is_zero({"rho": out})
    transfer.nodal_mass(out, state["rho_d"])
    assert_close(out.values(), grid.exact.test(grid.theta, grid.exact(grid.rho) @ rho), ROUND_OFF)
    assert_padding_is_zero({"mass": out})


@both_degrees
@everywhere
def test_sampling(mesh, degree):
    domain, grid = setting(mesh, degree)
    state, points = random_state(domain), np.array([[0.5], [0.25, 0.75]][degree])
    for name, space in {**spaces(grid), "surface_rain": grid.rho[:-1]}.items():
        assert_close(state[name].sample(), grid.evaluate(space, *flat(state, [name]), points), ROUND_OFF, name)
    for edges, coordinates in zip(grid.edges, domain.sample_coordinates, strict=True):
        assert_close(coordinates, edges[:-1, None] + np.diff(edges)[:, None] * points, ROUND_OFF)


@both_degrees
@everywhere
def test_nodes_lie_where_the_spaces_say(mesh, degree):
    """A linear function given at the nodes is that function throughout the cells."""
    domain, grid = setting(mesh, degree)
    for space, lines in ((domain.rho, grid.rho), (domain.theta, grid.theta)):
        for axis, coordinate in enumerate(space.coordinates()):
            nodal = np.broadcast_to(coordinate, space.shape).ravel()
            expected = grid.solve(lines, grid.exact.test(lines, grid.exact.coordinates[axis]))
            assert_close(nodal, expected, ROUND_OFF)


@both_degrees
@pytest.mark.parametrize("mesh", [box((4, 4)), box((3, 4, 5))], ids=label)
def test_the_wind_is_the_weighted_mean_and_its_courant_number_sums_the_directions(mesh, degree):
    domain, _ = setting(mesh, degree)
    old, new, wind = random_state(domain), random_state(domain, seed=1), Wind(domain, 2.0)
    wind.update(old.velocity, new.velocity, 0.7)
    assert_close(wind.fluxes, 0.3 * old.velocity + 0.7 * new.velocity, ROUND_OFF)
    speeds = {"u": -13.0, "v": 8.5, "w": 4.5}
    for name in winds(new):
        new[name].assign(speeds[name])
    wind.update(old.velocity, new.velocity, 1.0)
    assert wind.courant == pytest.approx(2.0 * (0.1 + 0.05 * (mesh.dim - 1)))


@pytest.mark.parametrize("decades", [1, 29])
def test_the_power_in_the_exner_function_is_right_to_round_off(decades):
    """Dry air has T = theta_vd Pi. The reference is taken in extended precision, where there is any."""
    state = State(Domain(box((4001, 1)), 0, MPI.COMM_SELF, paper_recovery=True))
    argument = np.logspace(-decades, decades, 4001)
    state["rho_d"].assign(argument * (pm.constants.P_REF / pm.constants.R_D / 256))
    state["theta_vd"].assign(256.0)
    expected = argument.astype(np.longdouble) ** (np.longdouble(2) / 5)
    tolerance = 1e-15 + 70 * np.finfo(np.longdouble).eps
    np.testing.assert_allclose(Diagnostics(state).field("T").values()[0] / 256, expected.astype(float), rtol=tolerance)
