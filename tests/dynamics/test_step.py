"""The whole step on one rank: symmetry, conservation, its settings, and how it fails."""

import gc
import tracemalloc

import failures
import numpy as np
import pytest
import runs
from flows import advance, assert_padding_is_zero, box, label, new_model, petsc_options, thermal, values
from mpi4py import MPI

import pymoist as pm
from pymoist.diagnostics import Diagnostics
from pymoist.spaces import Domain

both_degrees = pytest.mark.parametrize("degree", [0, 1])
SIDE, LID = 3000.0, 2000.0


def warm(*offsets):
    """A smooth thermal of 3 K, given distances from its centre."""
    return 3 * np.exp(-sum(offset**2 for offset in offsets) / 500.0**2)


def bubble(cells, degree, **settings):
    mesh = pm.Mesh.slice(SIDE, LID, cells) if len(cells) == 2 else pm.Mesh.box(SIDE, SIDE, LID, cells)
    return thermal(mesh, degree, lambda x, z: warm(x - SIDE / 2, z - 700), **settings)


def departures(model, steps):
    """The sampled fields, as departures from the reference state so that a large mean hides nothing."""
    with petsc_options(ksp_rtol=1e-12):
        model = model()
    state = advance(model, steps)
    return {name: field.sample() - model.reference[name].sample() for name, field in state.items()}


def difference(actual, expected):
    return abs(actual - expected).max() / abs(expected).max()


@pytest.mark.parametrize(("degree", "form"), [(0, "advective"), (1, "advective"), (1, "vector_invariant")])
@pytest.mark.parametrize("walls", [False, True])
def test_a_box_uniform_along_x_or_y_is_the_slice(degree, form, walls):
    levels, wind = pm.stretched(LID, 7, 2.0), 0.0 if walls else 4.0

    def run(mesh, shape, wind):
        return departures(
            lambda: thermal(mesh, degree, shape, wind=wind, scheme=pm.Scheme(velocity_transport=form)), 12
        )

    flat = run(pm.Mesh.slice(SIDE, LID, (9, 7), walls, levels), lambda x, z: warm(x - 900, z - 700), (wind, 0))
    wide = run(
        pm.Mesh.box(SIDE, 900, LID, (9, 2, 7), "x" * walls, levels), lambda x, z: warm(x - 900, z - 700), (wind, 0)
    )
    turned = run(
        pm.Mesh.box(700, SIDE, LID, (3, 9, 7), "y" * walls, levels), lambda y, z: warm(y - 900, z - 700), (0, wind)
    )
    assert abs(flat["w"]).max() > 0.5
    for name, expected in flat.items():
        assert difference(wide[name], expected[:, None, :]) < 1e-9, name
        assert difference(turned["v" if name == "u" else name], expected[:, :, None]) < 1e-9, name
    assert max(abs(wide["v"]).max(), abs(turned["u"]).max()) < 1e-9 * abs(flat["w"]).max()


@both_degrees
def test_a_round_bubble_keeps_its_symmetry(degree):
    mesh = pm.Mesh.box(SIDE, SIDE, LID, [(10, 10, 8), (6, 6, 5)][degree])
    fields = departures(lambda: thermal(mesh, degree, lambda x, y, z: warm(x - 1500, y - 1500, z - 700)), 20)
    for name, field in fields.items():
        swapped = fields[{"u": "v", "v": "u"}.get(name, name)].transpose(0, 2, 1)
        images = swapped, field[:, :, ::-1] * (-1 if name == "u" else 1), field[:, ::-1] * (-1 if name == "v" else 1)
        assert max(difference(image, field) for image in images) < 1e-9, name


def wall_against_mirror(cells, degree, steps, dt):
    """How far w in a walled box differs from w in the periodic box that mirror images of it fill."""

    def shape(*at):
        return warm(*(SIDE / 2 - abs(x - SIDE / 2) - 1000 for x in at[:-1]), at[-1] - 700)

    doubled = (*(2 * n for n in cells[:-1]), cells[-1])
    if len(cells) == 2:
        meshes = pm.Mesh.slice(SIDE / 2, LID, cells, walls=True), pm.Mesh.slice(SIDE, LID, doubled)
    else:
        meshes = pm.Mesh.box(SIDE / 2, SIDE / 2, LID, cells, walls="xy"), pm.Mesh.box(SIDE, SIDE, LID, doubled)
    function = (lambda x, z: shape(x, z)) if len(cells) == 2 else (lambda x, y, z: shape(x, y, z))
    half, whole = (departures(lambda mesh=mesh: thermal(mesh, degree, function, dt=dt), steps)["w"] for mesh in meshes)
    return difference(half, whole[tuple(map(slice, half.shape))])


@pytest.mark.parametrize("cells", [(6, 7), (3, 4, 4)], ids=str)
def test_a_wall_is_a_mirror_at_degree_one(cells):
    assert wall_against_mirror(cells, 1, 20, 2.0) < 1e-9


def test_a_wall_tends_to_a_mirror_at_degree_zero():
    """Recovery extrapolates to a wall where a mirror holds the field level: a first-order difference, in one cell."""
    coarse, fine = (wall_against_mirror((n, n), 0, 10, 4.0) for n in (12, 24))
    assert fine < coarse / 1.5 and coarse < 2e-3
    assert wall_against_mirror((6, 6, 6), 0, 10, 4.0) < 2e-3


@both_degrees
@pytest.mark.parametrize("mesh", [box((11, 8), stretch=3.0), box((5, 4, 5), "y", 0.5)], ids=label)
def test_dry_mass_is_exact_with_every_term_at_work(mesh, degree):
    terms = {"sponge": pm.Sponge(200.0, 0.2), "coriolis": pm.Coriolis(1e-2, 1e-5) if mesh.dim == 3 else None}
    model = thermal(mesh, degree, lambda x, z: warm(2 * (x - 300), 2 * (z - 200)), wind=(5.0, 0.0), **terms)
    depths = np.repeat(np.diff(mesh.levels), degree + 1)
    before = np.sum(model.state["rho_d"].values().T * depths)
    state = advance(model, 100)
    assert abs(state["w"].values()).max() > 0.1
    assert np.sum(state["rho_d"].values().T * depths) == pytest.approx(before, rel=1e-12)
    assert_padding_is_zero(state)


@both_degrees
@pytest.mark.parametrize("off_centring", [0.5, 0.6, 1.0])
def test_off_centring_damps_sound_as_the_theta_method_does(degree, off_centring):
    """A step multiplies a wave's energy by (1 + ((1 - a) omega dt)^2)/(1 + (a omega dt)^2)."""
    dt, steps, k = 1.5, 6, 2 * np.pi / 6400
    push = pm.WindPerturbation(u=lambda x: 1e-3 * np.sin(k * x))
    scheme = pm.Scheme(off_centring=off_centring)
    model = new_model(pm.Mesh.slice(6400.0, 2.0, (128, 1)), degree, dt, pm.DryAir(theta=300.0), [push], scheme=scheme)
    speed = np.sqrt(1.4 * pm.constants.R_D * 300)
    state, turn = advance(model, steps), speed * k * dt
    squeeze = state["rho_d"].values() / model.reference["rho_d"].values() - 1
    energy = np.mean(state["u"].values() ** 2) + np.mean((speed * squeeze) ** 2)
    gain = (1 + ((1 - off_centring) * turn) ** 2) / (1 + (off_centring * turn) ** 2)
    assert energy / 0.5e-6 == pytest.approx(gain**steps, rel=2e-3)


@both_degrees
@pytest.mark.parametrize("loop", ["outer", "inner"])
def test_more_iterations_converge(degree, loop):
    results = []
    for count in (1, 2, 3, 8):
        with petsc_options(ksp_rtol=1e-12):
            model = bubble((8, 8), degree, wind=(10.0, 0.0), scheme=pm.Scheme(predictor="full", **{loop: count}))
        assert model.step().linear_solves == 2 * count
        results.append(advance(model, 3)["w"].values())
    one, two, three = (difference(w, results[-1]) for w in results[:-1])
    assert 0 < three < two / 3 and two < one / 3


@both_degrees
def test_the_iterations_converge_sooner_about_the_state_than_about_a_distant_background(degree):
    def updraught(**settings):
        model = thermal(
            box((8, 8)), degree, lambda x: 15 + np.sin(x * 2 * np.pi / 1040), dt=1.0, scheme=pm.Scheme(**settings)
        )
        model.relinearise()
        return advance(model, 1)["w"].values()

    converged = updraught(outer=8)
    assert difference(updraught(relinearise=1, outer=1), converged) < difference(updraught(outer=1), converged) / 4


@pytest.mark.parametrize(("degree", "form"), [(0, "advective"), (1, "advective"), (1, "vector_invariant")])
@pytest.mark.parametrize("courant", [0.3, 0.75, 1.5])
def test_noise_does_not_grow_in_a_gale(degree, form, courant):
    """Sound crosses 4 to 20 cells in a step, so the outer loop must converge on it while the wind carries it."""
    mesh, air = pm.Mesh.slice(1500.0, 750.0, (12, 6)), pm.DryAir(theta=300.0, u=25.0)
    model = new_model(mesh, degree, 5 * courant, air, scheme=pm.Scheme(velocity_transport=form))
    w = model.state["w"]
    w.assign(1e-6 * np.random.default_rng(0).normal(size=w.space.shape))
    start = w.values().std()
    assert advance(model, 30)["w"].values().std() < 2 * start


@both_degrees
@pytest.mark.parametrize("cells", [(12, 7), (5, 4, 5)], ids=str)
def test_dry_air_and_conservative_water_are_exact_in_a_gale(cells, degree):
    scheme = pm.Scheme(water_transport="conservative", limiter=True)
    model = bubble(cells, degree, dt=15.0, wind=(35.0, 0.0), scheme=scheme, tracers={"uniform": lambda z: 1 + 0 * z})
    before = Diagnostics(model.state).budgets()
    assert min(model.step().substeps for _ in range(8)) > 1
    after = Diagnostics(model.state).budgets()
    for name in ("dry_mass", "water"):
        assert after[name] == pytest.approx(before[name], rel=1e-13)
    assert abs(model.state["uniform"].values() - 1).max() < 1e-12


@both_degrees
def test_a_thermal_in_a_gale_is_accurate_at_a_courant_number_of_one_and_a_half(degree):
    def warming(dt):
        air, heat = pm.DryAir(theta=300.0, u=25.0), pm.ThetaPerturbation(lambda x, z: warm(x - 1500, z - 700))
        model = new_model(pm.Mesh.slice(SIDE, LID, (24, 16)), degree, dt, air, [heat])
        reports = [model.step() for _ in range(round(135 / dt))]
        return model.state["theta_vd"].values() - 300, reports[-1]

    (short, _), (long, report) = warming(2.5), warming(7.5)
    assert 1.5 < report.courant < 2.5 and report.substeps >= 4
    assert difference(long, short) < 0.1


@both_degrees
@pytest.mark.parametrize("cells", [(12, 7), (4, 3, 5)], ids=str)
@pytest.mark.parametrize("wind", [3.0, 20.0])
def test_a_step_depends_on_nothing_but_the_state(cells, degree, wind):
    used, fresh = (bubble(cells, degree, dt=8.0, wind=(wind, 0.0)) for _ in range(2))
    fresh.state.time = 1e6
    for name, field in advance(used, 3).items():
        fresh.state[name].set_dofs(field.dofs())
    failures.assert_same(advance(fresh, 2), values(advance(used, 2)))


@pytest.mark.parametrize(
    ("cells", "degree"), [((512, 127), 0), ((128, 127), 1), ((48, 48, 31), 0), ((16, 16, 31), 1)], ids=str
)
def test_a_step_allocates_nothing_the_size_of_a_field(cells, degree):
    model = bubble(cells, degree, dt=0.5, wind=(5.0, 0.0))
    model.step()
    tracemalloc.start()
    try:
        model.step()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < model.state["rho_d"].values().nbytes / 2


@pytest.mark.parametrize(("cells", "degree"), [((5, 4), 0), ((3, 2, 3), 1)], ids=str)
@pytest.mark.parametrize(("name", "value", "problem"), failures.FAULTS)
def test_a_spoiled_node_is_named_and_undone(cells, degree, name, value, problem):
    failures.check_a_spoiled_node(cells, degree, MPI.COMM_SELF, name, value, problem)


@both_degrees
@pytest.mark.parametrize("dt", [100.0, 1e4])
def test_too_long_a_step_is_reported_and_undone(degree, dt):
    failures.check_too_long_a_step((8, 6), degree, MPI.COMM_SELF, dt)


def test_a_process_that_fails_leaves_the_last_good_state():
    model = failures.stirred((5, 4), 0, MPI.COMM_SELF, physics=[pm.Process("faulty", lambda: {"smoke": np.nan})])
    good = values(model.state)
    with pytest.raises(pm.RunError, match="faulty"):
        model.step()
    failures.assert_same(model.state, good)


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.long
def test_a_finished_run_is_freed(tmp_path, degree, solver):
    experiment = runs.storm(degree, end=2.0, scheme=pm.Scheme(solver=solver))
    runs.run(experiment, tmp_path)
    gc.collect()
    assert not [each for each in gc.get_objects() if type(each) is Domain and each.mesh is experiment.mesh]
