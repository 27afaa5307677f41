"""Checks of the cubed sphere's columns and ghosts, which hold on any number of ranks."""

import itertools

import numpy as np
from mpi4py import MPI

from pymoist.elements import ENDS, Basis, equispaced, gauss
from pymoist.mesh import Mesh
from pymoist.spaces import Domain
from pymoist.transport.pipeline import Pipeline

WORLD = MPI.COMM_WORLD
LOW, HIGH = ENDS


def globe(n, degree):
    return Domain(Mesh.sphere(1.0, 1.0, (n, 3)), degree)


def real(domain):
    """Which columns are cells: all but the diagonal ghosts at the cube's corners."""
    base, found = domain.base, np.ones(domain.base.size, dtype=bool)
    for i, j in itertools.product((0, 1), repeat=2):
        at_corner = base.position[: base.owned] % domain.mesh.cells[0] == (domain.mesh.cells[0] - 1) * np.array([i, j])
        found[base.neighbours[: base.owned][at_corner.all(axis=1), 6 * j + 2 * i]] = False
    return found


def scalar(domain, points):
    x, y, z = np.moveaxis(domain.geometry.directions(points), -1, 0)
    return 3 + x + 2 * y * z + 0.7 * z + 0.4 * x * y**2 + 0.3 * y


def flux(domain, points, axis):
    """Of a polynomial wind, through faces of the unit cell."""
    up = domain.geometry.directions(points)
    wind = up[..., [1, 2, 0]] ** 2 + up[..., [2, 0, 1]] + [0.3, -0.5, 0.8]
    side = domain.geometry.tangents(points)[..., 1 - axis, :]
    return (1 - 2 * axis) * (wind * np.cross(side, up)).sum(axis=-1)


def planes(domain, blocks, depth=None, length=None):
    """Values at horizontal nodes as an array in which every block, vertical node and layer differs."""
    depth, length = depth or domain.degree + 1, length or domain.stride
    upright = 1 + np.arange(depth * length).reshape(depth, length) / 7
    return np.hstack([(block[..., None, None] * upright).reshape(len(block), -1, length) for block in blocks])


def along(domain, axis, basis):
    return tuple(basis if a == axis else gauss(domain.degree + 1) for a in (0, 1))


def stale(domain, array):
    """A copy that lacks its ghosts, and is part of a larger array."""
    copy = np.full((len(array), array.shape[1] + 3, array.shape[2]), np.nan)[:, 1:-2]
    copy[: domain.owned] = array[: domain.owned]
    return copy


def check_neighbours(domain):
    """Each column shares its corners with its neighbours as on a plane."""
    base, cells = domain.base, real(domain)
    corners = domain.geometry.directions((equispaced(2),) * 2)
    assert (base.neighbours[: base.owned] == np.arange(base.owned)[:, None]).sum() == base.owned
    for j, i in itertools.product((-1, 0, 1), repeat=2):
        other = base.neighbours[:, 4 + 3 * j + i]
        both = cells & cells[other] & (other != np.arange(base.size))
        ours, theirs = ([{-1: [0], 0: [0, 1], 1: [1]}[sign * step] for step in (i, j)] for sign in (1, -1))
        np.testing.assert_allclose(
            corners[np.ix_(both, *ours)], corners[np.ix_(other[both], *theirs)], rtol=0, atol=1e-14
        )
        assert (base.neighbours[other[both], 4 - 3 * j - i] == np.flatnonzero(both)).all()


def check_ghosts(domain):
    base, lines, cells = domain.base, domain.geometry.lines, real(domain)
    stored = Basis((0.0, 0.5)[: domain.degree + 1])
    nodal = scalar(domain, lines)
    wanted = {
        "scalars": planes(domain, [nodal, nodal**2], length=5),
        "fluxes": planes(domain, [*(flux(domain, along(domain, a, stored), a) for a in (0, 1)), nodal, -nodal]),
        "traces": planes(domain, [scalar(domain, along(domain, a, LOW)) for a in (0, 1)]),
        "links": planes(domain, [*(flux(domain, lines, a) for a in (0, 1)), nodal] * 2),
        "plain": planes(domain, [scalar(domain, (gauss(1),) * 2)], depth=3, length=1),
    }
    found = {kind: stale(domain, array) for kind, array in wanted.items()}
    domain.exchange(found["scalars"], **{kind: array for kind, array in found.items() if kind != "scalars"})
    for kind, array in found.items():
        assert np.isfinite(array).all()
        np.testing.assert_allclose(array[cells], wanted[kind][cells], rtol=0, atol=1e-11, err_msg=kind)
    side = domain.degree + 1
    for axis in (0, 1):  # high faces, which the ghosts at the cube's corners hold too
        beyond = base.neighbours[:, 4 + 3**axis]
        have, face = cells & (beyond != np.arange(base.size)), along(domain, axis, HIGH)
        fluxes = found["fluxes"].reshape(base.size, -1, side, side, side, domain.stride)[:, axis].take(0, 1 + axis)
        traces = found["traces"].reshape(base.size, 2, -1)[:, axis]
        for held, values in (fluxes, flux(domain, face, axis)), (traces, scalar(domain, face)):
            np.testing.assert_allclose(held[beyond[have]].ravel(), planes(domain, [values])[have].ravel(), atol=1e-11)
    for reach, places in ("low", [1, 3]), ("high", [5, 7]), ("faces", [1, 3, 5, 7]):
        domain.exchange(array := stale(domain, wanted["scalars"]), reach=reach)
        near = base.neighbours[: base.owned, places]
        np.testing.assert_allclose(array[near], wanted["scalars"][near], rtol=1e-13)


def check_divergence(domain):
    """What leaves one cell enters another."""
    fluxes, nodes = domain.zeros(2 * domain.nodes), (domain.degree + 1,) * 3
    fluxes[:] = np.random.default_rng(WORLD.rank).normal(size=fluxes.shape)
    domain.exchange(fluxes=fluxes, reach="high")
    total = 0.0
    for axis in (0, 1):
        low = fluxes.reshape(len(fluxes), 2, *nodes, -1)[:, axis].take(0, 1 + axis)
        total += (low[domain.base.neighbours[: domain.owned, 4 + 3**axis]] - low[: domain.owned]).sum(axis=(0, 1))
    np.testing.assert_allclose(WORLD.allreduce(total), 0, atol=1e-11)


def check_plex(domain):
    """The plex is closed, and every point has one owner that agrees on its place."""
    base, plex, n = domain.base, domain.base.plex, domain.mesh.cells[0]
    cells = plex.getHeightStratum(0)[1]
    vertices = plex.getCoordinatesLocal().array.reshape(-1, 3)
    cones = np.array([plex.getCone(point) for point in range(cells)]) - cells
    corners = domain.geometry.directions((equispaced(2),) * 2)[: base.owned, [0, 1, 1, 0], [0, 0, 1, 1]]
    np.testing.assert_allclose(vertices[cones[: base.owned]], corners, atol=1e-14)
    places = [tuple(place) for place in np.vstack([vertices[cones].mean(axis=1), vertices]).round(9) + 0.0]
    _, leaves, roots = plex.getPointSF().getGraph() if WORLD.size > 1 else (0, [], np.empty(0))
    owned = WORLD.allgather({point: place for point, place in enumerate(places) if point not in leaves})
    assert [owned[rank][point] for rank, point in roots.reshape(-1, 2)] == [places[leaf] for leaf in leaves]
    sides = {frozenset(places[cells + cone[k - d]] for d in (0, 1)) for cone in cones for k in range(4)}
    edges, points = set().union(*WORLD.allgather(sides)), sum(map(len, owned))
    assert len(edges) == 12 * n**2 and points - len(edges) == 2  # Euler's characteristic


def check_pipeline(domain):
    """Each stage finds its neighbours' nodes turned, and the planes after them as they were."""
    base, depths, cells = domain.base, [3, 2, 3], real(domain)
    pipeline = Pipeline(domain, 3, 3, 14, depths=depths)
    centres = scalar(domain, (gauss(1),) * 2)
    visits = np.zeros((3, 3, base.owned))

    def stage(field, number):
        nodes = planes(domain, [scalar(domain, (gauss(2),) * 2) + field], depths[field])
        values = np.hstack([nodes, planes(domain, [centres], 14 - nodes.shape[1])])

        def work(sweep):
            columns, slots = sweep
            visits[field, number, columns] += 1
            if number:
                near = base.neighbours[columns][cells[base.neighbours[columns]]]
                np.testing.assert_allclose(pipeline.stores[number - 1][slots[near]], number * values[near], rtol=1e-13)
            if number < 2:
                pipeline.stores[number][slots[columns]] = (number + 1) * values[columns]

        return work

    pipeline.run([[stage(field, number) for number in range(3)] for field in range(3)])
    assert (visits == 1).all()


def check_all(n, degree):
    domain = globe(n, degree)
    domain.sweeps.over = lambda columns, slots, idle=-1: (columns, slots)  # for stages in Python
    for check in (check_neighbours, check_ghosts, check_divergence, check_plex, check_pipeline):
        check(domain)
