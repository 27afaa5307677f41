"""The base mesh, which each rank builds for itself, is one distributed DMPlex."""

import itertools

import numpy as np
import pytest
from flows import box, label
from mpi4py import MPI

from pymoist.mesh.plex import BaseMesh

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
MESHES = [box((n, 1), walls) for n in (4, 9) for walls in ("", "x")] + [
    box((*n, 1), walls) for n in ((2, 2), (1, 5), (4, 1), (7, 6), (9, 3)) for walls in ("", "x", "y", "xy")
]


@pytest.fixture(params=MESHES, ids=label)
def base(request):
    if np.prod(request.param.cells) < WORLD.size:
        pytest.skip("more ranks than columns")
    return BaseMesh(request.param, WORLD)


def test_a_rank_holds_its_rectangle_and_one_ring(base):
    columns, walls = np.array(base.mesh.cells[:-1]), base.mesh.walls
    owned = [place[::-1] for place in itertools.product(*base.rectangle[::-1])]
    assert list(map(tuple, base.position[: base.owned])) == owned
    near = set()
    for offset in itertools.product((-1, 0, 1), repeat=len(columns)):
        wanted = np.array(owned) + offset
        exists = ~(((wanted < 0) | (wanted >= columns)) & walls).any(axis=1)
        found = base.position[base.neighbours[: base.owned, 4 + np.dot(offset, (1, 3)[: len(columns)])]]
        np.testing.assert_array_equal(found[exists], wanted[exists] % columns)
        near |= set(map(tuple, found[exists]))
    assert sorted(map(tuple, base.position)) == sorted(near)


def test_every_point_has_one_owner_that_agrees_on_its_place(base):
    plex, mesh = base.plex, base.mesh
    axes = range(mesh.dim - 1)
    vertices = plex.getCoordinatesLocal().array.reshape(-1, mesh.dim)
    rows = [base.section({"column": 1}).getOffset(cell) for cell in range(base.size)]
    corners = vertices[[plex.getCone(cell)[0] - base.size for cell in range(base.size)], :-1]
    np.testing.assert_array_equal(corners.T, [mesh.edges(axis)[base.position[rows, axis]] for axis in axes])

    places = [("cell", *place) for place in base.position[rows]]
    places += [("vertex", *place) for place in vertices]
    _, leaves, roots = plex.getPointSF().getGraph()
    owned = WORLD.allgather({point: place for point, place in enumerate(places) if point not in leaves})
    assert [owned[rank][point] for rank, point in roots.reshape(-1, 2)] == [places[leaf] for leaf in leaves]
    every = [place for part in owned for place in part.values()]
    assert len(every) == len(set(every)) == np.prod(mesh.cells[:-1]) + np.prod(np.add(mesh.cells[:-1], mesh.walls))
