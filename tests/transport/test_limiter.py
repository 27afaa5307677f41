"""The vertex-based limiters against a plain NumPy program, and the bounds that both kinds of limiter promise."""

import itertools

import numpy as np
import plain_forms
import pytest
from carrying import BOTH, LIMITED, SCHEMES, case_model, drop_the_guard, stirred
from flows import MESHES, advance, assert_close, assert_padding_is_zero, box, flat, label, new_model, winds
from plain_elements import Grid, gauss, kron

import pymoist as pm
from pymoist.cases import CASES
from pymoist.errors import RunError
from pymoist.transport.scalars.substeps import Survey

both_degrees = pytest.mark.parametrize("degree", [0, 1])
both_limiters = pytest.mark.parametrize("settings", [LIMITED, BOTH], ids=["vertex", "flux"])


def by_cell(grid, values):
    """(z, [y,] x) values of a broken space as (cells..., nodes...)."""
    cells = [len(edges) - 1 for edges in grid.edges[::-1]]
    shape = [size for count, length in zip(cells, values.shape, strict=True) for size in (count, length // count)]
    return values.reshape(shape).transpose([*range(0, 2 * grid.dim, 2), *range(1, 2 * grid.dim, 2)])


def shaped(space, q):
    return q.reshape([line.size for line in space[::-1]])


def plain_limit(grid, space, q, source, paper, nodal=None):
    """Cell by cell. `space` has its nodes on the vertical edges, and `source` is the (z, [y,] x) field of V_theta.

    Given a field at the broken nodes of V_theta as `nodal`, it is that field's nodes which are held to q's bounds.
    """
    q, n = shaped(space, q.copy()), grid.degree + 1
    cells = by_cell(grid, q)
    counts = cells.shape[: grid.dim]
    vertical = np.array([1, 4, 1]) / 6 if grid.degree else np.array([0.5, 0.5])
    means = np.tensordot(cells, vertical, (grid.dim, 0)).reshape(*counts, -1).mean(axis=-1)

    def offered(layer, *column):
        lines = tuple(slice(n * c, n * c + n) for c in column)
        if not 0 <= layer < counts[0]:
            return source[(0 if layer < 0 else -1, *lines)].ravel()
        return [means[layer, *column], *(() if paper else source[n * layer : n * layer + n + 1, *lines].flat)]

    def columns_at(axis, face):
        count = counts[-1 - axis]
        return [c % count for c in (face - 1, face) if 0 <= c < count or not grid.closed[axis]]

    def bounds(index, corner):
        level, *faces = np.add(index, corner)
        columns = [columns_at(grid.dim - 2 - place, face) for place, face in enumerate(faces)]
        around = np.concatenate([offered(*cell) for cell in itertools.product((level - 1, level), *columns)])
        return around.min(), around.max()

    corners = list(itertools.product((0, 1), repeat=grid.dim))
    if nodal is not None:
        for index in np.ndindex(counts):
            values, around = by_cell(grid, nodal)[index], np.array([bounds(index, corner) for corner in corners])
            mean = np.tensordot(vertical, values, 1).mean()
            ends = (around.min(), values.min()), (around.max(), values.max())
            factor = min([1, *((bound - mean) / (end - mean) for bound, end in ends if end != mean)])
            values[...] = mean + factor * (values - mean)
        return nodal.ravel()
    for index in np.ndindex(counts):
        values, factor = cells[index], 1.0
        if grid.degree:
            low, middle, high = values
            bulge = (low + high - 2 * middle) / 3
            cut = bulge - np.clip(bulge, -abs(high - low) / 6, abs(high - low) / 6)
            values -= np.multiply.outer([1, -0.5, 1], cut)
        for corner in corners:
            departure = values[-corner[0], *corner[1:]] - means[index]
            if departure:
                factor = min(factor, (bounds(index, corner)[int(departure > 0)] - means[index]) / departure)
        values[...] = means[index] + factor * (values - means[index])
    return q.ravel()


def edge_space(grid):
    """Broken V_theta, or dQ_1 at degree 0, with its nodes on the cells' vertical edges."""
    return (*grid.broken_linear[:-1], grid.broken_theta[-1])


def plain_limited_step(grid, source, wind, dt, paper):
    space = edge_space(grid)
    matrix = plain_forms.upwind_matrix(grid, space, wind)
    injected = grid.project(space, *plain_forms._injected(grid, grid.theta, source.ravel()))
    q = start = plain_limit(grid, space, injected, source, paper)
    for weight in (1, 1 / 4, 2 / 3):
        raw = (1 - weight) * start + weight * (q - dt * grid.solve(space, matrix @ q))
        q = plain_limit(grid, space, raw, source, paper)
    column, depths = grid.theta[-1], np.diff(grid.edges[-1])
    meeting = column.matrix(range(len(depths)), column.nodes).round().T * np.repeat(depths, len(column.nodes))
    sideways = [line.matrix(range(len(line.edges) - 1), gauss(grid.degree + 1)[0]) for line in space[:-1]]
    if not paper:
        points = [gauss(len(line.nodes))[0] if grid.degree else line.nodes for line in space]
        working = kron([line.matrix(range(len(line.edges) - 1), at) for line, at in zip(space, points, strict=True)])
        most_cut, most_moved = (
            abs(by_cell(grid, shaped(space, working @ each))).max(tuple(range(-grid.dim, 0)), keepdims=True)
            for each in (injected - start, raw - start)
        )
        cut = injected - start
        by_cell(grid, shaped(space, cut))[...] *= np.maximum(1 - most_moved / (most_cut + 1e-300), 0)
        q = raw + cut
    nodal = kron([*sideways, np.eye(space[-1].size)]) @ q
    nodal = plain_limit(grid, space, raw, source, paper, nodal.reshape(-1, *source.shape[1:]))
    return np.tensordot(meeting / meeting.sum(axis=1, keepdims=True), nodal.reshape(-1, *source.shape[1:]), 1)


@pytest.mark.parametrize(("degree", "continuity"), [(0, "split"), (0, "paper"), (1, "split")])
@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 3, 5, 6, 8, 9, 10)], ids=label)
def test_a_limited_step_matches_the_plain_program(mesh, degree, continuity):
    settings = LIMITED | {"continuity": continuity}
    model = stirred(mesh, degree, settings, speed=4.0, air=pm.DryAir(theta=300.0), prescribed_wind=True)
    field, grid = model.state["patchy"], Grid(mesh, degree)
    expected = np.random.default_rng(1).uniform(0, 1, field.space.shape) + sum(field.space.coordinates()) / 100
    field.assign(expected)
    substeps = model.step().substeps
    for _ in range(substeps):
        wind = flat(model.state, winds(model.state))
        expected = plain_limited_step(grid, expected, wind, model.dt / substeps, continuity == "paper")
    assert_close(field.values(), expected, 1e-11)
    assert_padding_is_zero({"patchy": field})


@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 7, 8)], ids=label)
def test_the_drain_is_the_largest_loss_from_a_bernstein_coefficients_weight(mesh):
    state, grid = stirred(mesh, 1, LIMITED).state, Grid(mesh, 1)
    space = edge_space(grid)
    matrix = plain_forms.upwind_matrix(grid, space, flat(state, winds(state))).toarray()
    bernstein = np.kron([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], np.eye(2 ** (mesh.dim - 1)))
    weights = grid.exact.test(space, 1.0)
    cells = by_cell(grid, shaped(space, np.arange(len(weights)))).reshape(-1, len(bernstein))
    expected = max((matrix[np.ix_(c, c)].sum(axis=0) @ bernstein / (weights[c] @ bernstein)).max() for c in cells)
    assert state.domain.kernel("limiter.drain")(state.velocity, 3.0)[0] == pytest.approx(3 * expected, rel=1e-12)


@both_degrees
@both_limiters
@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 7, 8)], ids=label)
def test_rough_winds_make_no_new_extrema(mesh, degree, settings, monkeypatch):
    drop_the_guard(monkeypatch)
    for speed in (2.0, 5.0, 11.0):
        model = stirred(mesh, degree, settings, speed)
        for _ in range(3):
            before = model.state["patchy"].values()
            after = advance(model, 1)["patchy"].values()
            assert before.min() - 1e-15 <= after.min() and after.max() <= before.max() + 1e-15


def test_a_wind_that_diverges_within_cells_takes_more_substeps_than_stability_asks(monkeypatch):
    drop_the_guard(monkeypatch)
    model = stirred(box((4, 4)), 1, LIMITED, speed=0.0, dt=1.0, prescribed_wind=True)
    model.state["u"].assign(25.5 * np.array([1, 1, -1, -1, 1, 1, -1, -1]))
    model.state["w"].assign(9.4 * np.array([0, 0, 1, 1, -1, -1, 1, 1, 0])[:, None])
    assert model.step().substeps == 2 > model._wind.substeps
    patchy = model.state["patchy"].values()
    assert patchy.min() >= -1e-15 and patchy.max() <= 1 + 1e-15


def test_an_endless_number_of_substeps_is_refused():
    state = stirred(MESHES[0], 0, LIMITED).state
    for cfl_ratio in (1e6, np.nan):
        with pytest.raises(RunError, match="too fast"):
            Survey(state.domain, 1)([state["patchy"].data], cfl_ratio)


@both_degrees
@pytest.mark.parametrize("name", ["unlimited", *SCHEMES])
@pytest.mark.long
def test_the_slotted_cylinder_keeps_its_bounds_only_with_a_limiter(degree, name, monkeypatch):
    drop_the_guard(monkeypatch)
    settings = SCHEMES.get(name, {})
    model = case_model(CASES["solid_body_rotation"], degree, (64 >> degree,) * 2, 1 / 200, **settings)
    start, least, most = model.state["tracer"].values(), 0.0, 1.0
    for _ in range(200):
        values = advance(model, 1)["tracer"].values()
        least, most = min(least, values.min()), max(most, values.max())
    overshoots = -least, most - 1
    assert max(overshoots) < 1e-14 if settings.get("limiter") else min(overshoots) > 0.05
    # Wiping the shapes out would score 1.
    assert abs(values - start).sum() / start.sum() < 0.55


@both_degrees
@both_limiters
@pytest.mark.long
def test_many_short_steps_make_the_shapes_neither_rougher_nor_worse(degree, settings):
    def turned(steps):
        model = case_model(CASES["solid_body_rotation"], degree, (64 >> degree,) * 2, 1 / steps, **settings)
        return model.state["tracer"].values(), advance(model, steps)["tracer"].values()

    def variation(values):
        return sum(abs(np.diff(values, axis=axis)).sum() for axis in (0, 1))

    (start, few), (_, many) = turned(400), turned(4000)
    assert variation(many) < variation(start)
    assert abs(many - start).sum() < 1.1 * abs(few - start).sum()


@both_degrees
@both_limiters
def test_no_water_is_ever_negative_in_the_rain_bubble(degree, settings):
    model = case_model(CASES["rain_bubble"], degree, (36 >> degree, 24 >> degree), 5.0, **settings)
    for name in ("r_c", "r_r"):
        model.state[name].assign(1e-3 * (model.state["r_v"].values() > 4e-3))
    cloud = 0.0
    for _ in range(60):
        state = advance(model, 1)
        cloud = max(cloud, state["r_c"].values().max())
        assert min(state[name].values().min() for name in state.species) >= 0
    assert cloud > 1e-5 and state["r_r"].values().max() > 0


@both_degrees
@both_limiters
def test_negative_values_are_carried_like_any_others(degree, settings):
    plain, shifted = (stirred(MESHES[0], degree, settings) for _ in range(2))
    shifted.state["patchy"].assign(plain.state["patchy"].values() - 0.5)
    assert_close(advance(shifted, 2)["patchy"].values() + 0.5, advance(plain, 2)["patchy"].values(), 1e-12)


@both_degrees
@pytest.mark.parametrize("name", ["unlimited", *SCHEMES])
@pytest.mark.parametrize("mesh", [MESHES[i] for i in (0, 1, 7, 8)], ids=label)
@pytest.mark.long
def test_no_wind_changes_nothing_and_a_light_wind_little(mesh, degree, name):
    """Random zeros and ones are as rough as a field can be."""
    for speed in (0.0, 1e-6, 1e-3):
        model = stirred(mesh, degree, SCHEMES.get(name, {}), speed)
        before = model.state["patchy"].values()
        courant = model.step().courant
        assert abs(model.state["patchy"].values() - before).max() < 1e-12 + 10 * courant


@both_degrees
@both_limiters
def test_a_wind_along_layers_leaves_them_alone(degree, settings):
    tracers, scheme = {"layers": lambda z: np.cos(z / 40) + (z > 300)}, pm.Scheme(**settings)
    air = pm.DryAir(theta=300.0, u=20.0)
    model = new_model(MESHES[0], degree, 1.0, air, scheme=scheme, tracers=tracers, prescribed_wind=True)
    before = model.state["layers"].values()
    assert_close(advance(model, 5)["layers"].values(), before, 1e-13)
