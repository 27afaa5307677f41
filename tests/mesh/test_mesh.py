"""The mesh, its partition, and the settings of the scheme: what they accept, and what they refuse."""

import itertools
import math

import numpy as np
import pytest
from flows import box, label, random_state
from mpi4py import MPI

import pymoist as pm
from pymoist.dynamics.step import Stepper
from pymoist.mesh.partition import is_regular, partition
from pymoist.spaces import Domain, State

NAN, INF = math.nan, math.inf


@pytest.mark.parametrize(
    "columns", [(1,), (7,), (12,), (31,), *itertools.product((1, 2, 3, 5, 8, 13), repeat=2)], ids=str
)
def test_every_rank_gets_columns_and_every_column_one_rank(columns):
    for ranks in range(1, math.prod(columns) + 1):
        rectangles, owners = partition(columns, ranks), np.zeros(columns, dtype=int)
        for rectangle in rectangles:
            owners[np.ix_(*rectangle)] += 1
        assert len(rectangles) == ranks and all(len(side) for rectangle in rectangles for side in rectangle)
        assert np.all(owners == 1)
    with pytest.raises(pm.InputError, match=f"{ranks + 1} ranks are too many for {ranks} columns"):
        partition(columns, ranks + 1)


@pytest.mark.parametrize(
    ("columns", "ranks", "block"),
    [((200,), 8, (25,)), ((100, 100), 4, (50, 50)), ((512, 512), 1024, (16, 16)), ((80, 12), 4, (20, 12))],
)
def test_blocks_are_equal_and_compact_when_they_can_be(columns, ranks, block):
    rectangles = partition(columns, ranks)
    assert {tuple(map(len, rectangle)) for rectangle in rectangles} == {block} and is_regular(rectangles)


@pytest.mark.parametrize("ranks", [2, 3, 5, 6, 7, 12, 17, 30])
def test_the_load_is_balanced_on_prime_counts(ranks):
    sizes = [math.prod(map(len, rectangle)) for rectangle in partition((211, 101), ranks)]
    assert max(sizes) < 1.1 * np.mean(sizes)


@pytest.mark.parametrize("ranks", [11, 13, 34, 127, 254, 1021, 4078, 4093])
def test_blocks_are_compact_and_balanced_on_awkward_counts(ranks):
    sides = np.array([list(map(len, rectangle)) for rectangle in partition((2048, 2048), ranks)])
    assert sides.sum(axis=1).max() < 1.1 * 2 * 2048 / math.sqrt(ranks)
    assert sides.prod(axis=1).max() < 1.1 * 2048**2 / ranks


@pytest.mark.parametrize("ranks", [*range(1, 11), 12, 14, 22, 24, 48, 96, 128, 1000])
def test_a_grid_is_kept_where_it_is_nearly_as_compact(ranks):
    assert is_regular(partition((200, 200), ranks))


@pytest.mark.parametrize(("columns", "ranks"), [((2, 2), 3), ((3, 3), 5), ((3, 3), 7), ((3, 3), 8)])
def test_some_counts_of_ranks_form_no_grid(columns, ranks):
    assert not is_regular(partition(columns, ranks))


@pytest.mark.parametrize(
    "mesh",
    [box((n, 1), walls) for n in (1, 2, 7) for walls in ("", "x")]
    + [box((*n, 1), walls) for n in ((1, 1), (2, 1), (2, 2), (3, 5)) for walls in ("", "x", "y", "xy")],
    ids=label,
)
def test_neighbours_wrap_round_periodic_sides(mesh):
    base = Domain(mesh, 0, MPI.COMM_SELF).base
    columns = np.array(mesh.cells[:-1])
    for offset in itertools.product((-1, 0, 1), repeat=mesh.dim - 1):
        wanted = base.position + offset
        exists = ~(((wanted < 0) | (wanted >= columns)) & mesh.walls).any(axis=1)
        found = base.position[base.neighbours[:, 4 + np.dot(offset, (1, 3)[: mesh.dim - 1])]]
        np.testing.assert_array_equal(found[exists], wanted[exists] % columns)


def test_stretched_layers_grow_geometrically():
    levels = pm.stretched(1500.0, 4, 8.0)
    assert levels == pytest.approx([0, 100, 300, 700, 1500]) and levels[-1] == 1500.0
    assert pm.stretched(900.0, 3, 1) == pytest.approx(pm.Mesh.slice(1.0, 900.0, (1, 3)).levels)
    assert pm.stretched(900.0, 1, 5.0) == (0.0, 900.0)


def test_a_mesh_takes_numpy_numbers_and_lists():
    given = pm.Mesh.box(np.float32(4), 5, np.int64(2), np.array([3, 1, 2]), "y", np.array([0, 0.5, 2]))
    assert given == pm.Mesh((4.0, 5.0, 2.0), (3, 1, 2), (False, True), (0.0, 0.5, 2.0))


@pytest.mark.parametrize("degree", [0, 1])
def test_no_velocity_passes_through_a_wall(degree):
    state = State(Domain(box((3, 2, 4), "y", 2.0), degree, MPI.COMM_SELF))
    for name in "uvw":
        state[name].assign(3.0)
    u, v, w = (state[name].values() for name in "uvw")
    assert not v[:, 0].any() and not w[[0, -1]].any()
    for inside in (u, v[:, 1:], w[1:-1]):
        np.testing.assert_allclose(inside, 3.0, rtol=1e-15)


def model_on(mesh, **terms):
    state = random_state(Domain(mesh, 0, MPI.COMM_SELF))
    return Stepper(state, state.copy(), 1.0, pm.Scheme(), **terms)


REFUSALS = [
    *(
        (pm.Mesh.slice, (size, 1.0, (2, 2)), {}, "width must be a positive")
        for size in (0, -1, NAN, INF, "1", True, None)
    ),
    (pm.Mesh.box, (1, 1, -1, (2, 2, 2)), {}, "height must be a positive"),
    (pm.Mesh.box, (0, 1, 1, (2, 2, 2)), {}, "length must be a positive"),
    *((pm.Mesh.slice, (1, 1, cells), {}, "needs 2 cell counts") for cells in ((2,), (2, 2, 2), 4, None)),
    (pm.Mesh.box, (1, 1, 1, (2, 2)), {}, "needs 3 cell counts"),
    *((pm.Mesh.slice, (1, 1, (2, n)), {}, "whole numbers") for n in (0, -3, 2.5, NAN, "2", True, 10**12)),
    (pm.Mesh.slice, (1, 1, (2, 2)), {"walls": "x"}, "true or false"),
    *((pm.Mesh.box, (1, 1, 1, (2, 2, 2)), {"walls": walls}, "walls must be") for walls in (True, "z", None, ["x"])),
    (pm.Mesh.slice, (1, 1, (2, 2)), {"levels": [0, 1]}, "2 layers need 3 levels, not 2"),
    *((pm.Mesh.slice, (1, 1, (2, 2)), {"levels": levels}, "list of heights") for levels in ("abc", [0, [1], 1])),
    *(
        (pm.Mesh.slice, (1, 1, (2, 2)), {"levels": levels}, "rise strictly from 0")
        for levels in ([0, 0, 1], [0, 2, 1], [0.1, 0.5, 1], [0, 0.5, 0.9], [0, NAN, 1], [0, 0.5, INF], [1, 0.5, 0])
    ),
    *((pm.stretched, (1.0, 4, ratio), {}, "stretching ratio") for ratio in (0, -2, NAN, 1e9, "2")),
    (pm.stretched, (NAN, 4, 2.0), {}, "height must be a positive"),
    (pm.stretched, (1.0, 0, 2.0), {}, "whole numbers"),
    *((Domain, (box((2, 2)), degree, MPI.COMM_SELF), {}, "degree must be 0 or 1") for degree in (2, -1, "1", None)),
    *(
        (pm.Scheme, (), {name: n}, f"{name} must be a whole")
        for name in ("outer", "inner")
        for n in (0, 1.5, True, 10**6)
    ),
    *((pm.Scheme, (), {"off_centring": value}, "between 0.5 and 1") for value in (0.49, 1.01, NAN, "0.5", True)),
    *((pm.Scheme, (), {"limiter": value}, "true or false") for value in ("no", 1, None)),
    (pm.Scheme, (), {"solver": "multigird"}, "did you mean 'multigrid'"),
    (pm.Scheme, (), {"velocity_transport": "vector-invariant"}, "did you mean 'vector_invariant'"),
    (pm.Scheme, (), {"water_transport": None}, "one of advective, conservative"),
    *((pm.Coriolis, (f,), {}, "Coriolis parameter") for f in (NAN, INF, 45.0, "1e-4", None)),
    *((pm.Coriolis, (1e-4, beta), {}, "beta") for beta in (NAN, 1.0)),
    *((pm.Sponge, (depth, 0.1), {}, "sponge's depth") for depth in (0, -1.0, NAN, INF)),
    *((pm.Sponge, (1e3, rate), {}, "sponge's rate") for rate in (-0.1, NAN, INF, True)),
    (model_on, (box((2, 2)),), {"sponge": pm.Sponge(181.0, 0.1)}, "181 m, is more than the height of the lid, 180 m"),
    (model_on, (box((2, 2)),), {"coriolis": pm.Coriolis(1e-4)}, "needs three dimensions"),
]


@pytest.mark.parametrize(("make", "arguments", "keywords", "message"), REFUSALS)
def test_bad_settings_are_refused_in_one_line(make, arguments, keywords, message):
    with pytest.raises(pm.InputError, match=message) as refusal:
        make(*arguments, **keywords)
    assert "\n" not in str(refusal.value)
