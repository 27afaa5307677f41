"""Transport against exact solutions, and what must not change its answer."""

import numpy as np
import pytest
from flows import MESHES, Carrier, assert_close, box, label, random_state, values
from mpi4py import MPI
from scipy.integrate import solve_ivp

import pymoist as pm
from pymoist.dynamics.step import Stepper
from pymoist.spaces import Domain, State
from pymoist.transport import pipeline

both_degrees = pytest.mark.parametrize("degree", [0, 1])
PI = np.pi


def unit_box(cells, degree, stretch=1.0):
    levels = pm.stretched(1.0, cells[-1], stretch)
    mesh = pm.Mesh.slice(1.0, 1.0, cells, False, levels) if len(cells) == 2 else pm.Mesh.box(1, 1, 1, cells, "", levels)
    return Domain(mesh, degree, MPI.COMM_SELF)


def filled(domain, functions):
    state = State(domain, tracers=[name for name in functions if name == "smoke"])
    for name, function in functions.items():
        state[name].assign(function(*state[name].space.coordinates()))
    state.exchange()
    return state


def error(field, function):
    return np.sqrt(np.mean((field.values() - function(*field.space.coordinates())) ** 2))


# A wind that shears and converges, and fields for it to carry.
SWIRL = {
    "u": lambda x, z: 1 + 0.3 * np.sin(2 * PI * x) * np.cos(PI * z),
    "w": lambda x, z: 0.4 * np.cos(2 * PI * x) * np.sin(PI * z),
}
START = {
    "u": lambda x, z: np.cos(2 * PI * x) * np.cos(PI * z),
    "w": lambda x, z: np.sin(2 * PI * x) * np.sin(PI * z),
    "rho_d": lambda x, z: 2 + np.sin(2 * PI * x + 2 * z),
    "theta_vd": lambda x, z: 2 + np.cos(2 * PI * x - 3 * z),
}


def swirled(name, time):
    """The exact solution: follow the wind backwards, and integrate the divergence on the way for rho_d."""

    def backwards(_, y):
        x, z, _ = y.reshape(3, -1)
        return -np.concatenate([SWIRL["u"](x, z), SWIRL["w"](x, z), PI * np.cos(2 * PI * x) * np.cos(PI * z)])

    def solution(x, z):
        ends = np.array(np.broadcast_arrays(x, z, 0.0))
        path = solve_ivp(backwards, (0, time), ends.ravel(), "DOP853", rtol=1e-10, atol=1e-10)
        x, z, squeezing = path.y[:, -1].reshape(ends.shape)
        return START[name](x, z) * np.exp(squeezing * (name == "rho_d"))

    return solution


def errors_after(domain, wind, start, exact, time, steps, form="advective", continuity="split"):
    state, carrier = filled(domain, start), Carrier(filled(domain, wind), time / steps, form, 1e-6, continuity)
    for _ in range(steps):
        carrier.step(state)
    return {name: error(state[name], exact[name]) for name in exact}, carrier.wind


def assert_second_order(coarse, fine):
    """A pair of grids shows the order to about 0.1."""
    orders = {name: np.log2(coarse[name] / fine[name]) for name in coarse}
    assert min(orders.values()) > 1.9, orders


@both_degrees
@pytest.mark.parametrize(("stretch", "continuity"), [(1.0, "paper"), (3.0, "paper"), (3.0, "split")])
def test_second_order_in_a_deforming_wind(degree, stretch, continuity):
    exact = {name: swirled(name, 0.25) for name in START}
    sizes = [(32, 64), (16, 32)][degree]
    problem = SWIRL, START, exact, 0.25
    runs = [errors_after(unit_box((n, n), degree, stretch), *problem, 2 * n, continuity=continuity)[0] for n in sizes]
    assert_second_order(*runs)


@both_degrees
def test_second_order_across_the_diagonal_of_a_box(degree):
    def moved(time):
        def wave(x, y, z):
            return np.sin(2 * PI * (x - time)) * np.cos(2 * PI * (y + time / 2))

        return dict.fromkeys(["u", "v", "rho_d", "theta_vd"], wave) | {"w": lambda *at: wave(*at) * np.sin(PI * at[2])}

    wind = {"u": lambda *_: 1.0, "v": lambda *_: -0.5}
    problem = wind, moved(0), moved(0.25), 0.25
    assert_second_order(*(errors_after(unit_box((n, n, 2), degree), *problem, n)[0] for n in (16, 32)))


@pytest.mark.parametrize(("continuity", "a"), [("paper", 0.5), ("split", 1.0)])
def test_the_vector_invariant_form_is_second_order(continuity, a):
    """For a wind of one along x it reads u_t + a u_x = 0 and w_t + w_x = (1 - a) u_z."""

    def solution(time):
        return {
            "u": lambda x, z: np.cos(2 * PI * (x - a * time)) * np.cos(PI * z),
            "w": lambda x, z: (np.cos(2 * PI * (x - time)) - np.sin(2 * PI * (x - a * time)) / 2) * np.sin(PI * z),
        }

    problem = {"u": lambda *_: 1.0}, solution(0), solution(0.25), 0.25
    runs = [errors_after(unit_box((n, n), 1), *problem, n, "vector_invariant", continuity)[0] for n in (16, 32)]
    assert_second_order(*runs)


@both_degrees
def test_sub_steps_keep_a_courant_number_of_one_and_a_half_accurate(degree):
    """The degree-1 velocity takes one implicit step instead, whose error in time is not at issue here."""
    domain = unit_box((24, 24), degree)
    exact = {name: swirled(name, 0.5) for name in START if degree == 0 or name not in SWIRL}
    (short, gentle), (long, fierce) = (errors_after(domain, SWIRL, START, exact, 0.5, steps) for steps in (100, 11))
    assert gentle.substeps == 1 and fierce.substeps >= 4 and 1.5 <= fierce.courant < 1.6
    for name in exact:
        assert long[name] < 1.2 * short[name], name


@both_degrees
@pytest.mark.parametrize("cells", [(12, 12), (6, 6, 6)])
@pytest.mark.parametrize("courant", [0.2, 0.4, 0.8, 1.5])
def test_noise_does_not_grow_at_any_courant_number(cells, degree, courant):
    """The wind is a steady overturning cell. The smaller numbers lie just under those that need another sub-step."""
    domain = unit_box(cells, degree)
    state = random_state(domain, species=(), tracers=["smoke"])
    overturning = {
        "u": lambda x, *at: np.sin(2 * PI * x) * np.cos(PI * at[-1]) / 2,
        "w": lambda x, *at: -np.cos(2 * PI * x) * np.sin(PI * at[-1]),
    }
    state.velocity[...] = filled(domain, overturning).velocity
    dt = courant / Carrier(state, 1.0).wind.courant
    model, start = Stepper(state, state.copy(), dt, pm.Scheme(), prescribed_wind=True), state["smoke"].values().std()
    for _ in range(100):
        report = model.step()
    assert report.courant == pytest.approx(courant)
    assert state["smoke"].values().std() < start


@both_degrees
@pytest.mark.parametrize("mesh", MESHES, ids=label)
def test_no_wind_changes_nothing(mesh, degree):
    domain = Domain(mesh, degree, MPI.COMM_SELF)
    state = random_state(domain, species=())
    before = values(state)
    for name, after in values(Carrier(State(domain), 10.0).step(state)).items():
        assert_close(after, before[name], 1e-14, name)


@both_degrees
@pytest.mark.parametrize("mesh", [MESHES[0], MESHES[1], MESHES[7], MESHES[8]], ids=label)
def test_any_wind_keeps_the_mass_and_a_uniform_theta(mesh, degree):
    domain = Domain(mesh, degree, MPI.COMM_SELF)
    state, depths = random_state(domain, species=()), np.repeat(np.diff(mesh.levels), degree + 1)
    state["theta_vd"].assign(300.0)
    before = np.sum(state["rho_d"].values().T * depths)
    Carrier(random_state(domain, seed=1), 10.0).step(state)
    assert np.sum(state["rho_d"].values().T * depths) == pytest.approx(before, rel=1e-14)
    assert_close(state["theta_vd"].values(), np.full(domain.theta.shape, 300.0), 1e-14)


@both_degrees
@pytest.mark.parametrize(
    "mesh", [box((37, 5)), box((23, 3), "x"), box((4, 19, 3)), box((3, 14, 2), "xy"), box((1, 17, 2), "x")], ids=label
)
def test_the_size_of_the_chunks_changes_no_bit(mesh, degree, monkeypatch):
    """Small chunks wrap the pipeline's ring many times, and put the periodic seam in its band."""
    domain, results, rows = Domain(mesh, degree, MPI.COMM_SELF), [], []
    for size in (10**9, 1, 700, 2000, 5000, 12000):
        monkeypatch.setattr(pipeline, "CHUNK_BYTES", size)
        carrier = Carrier(random_state(domain, seed=1), 3.0, tolerance=1e-2)
        results.append(carrier.step(random_state(domain)).dynamic)
        rows.append(len(pipeline.Pipeline(domain, 1, 4, 8).stores[0]))
    assert rows[1] < rows[0] == 1 + domain.owned
    for result in results[1:]:
        np.testing.assert_array_equal(result, results[0])
