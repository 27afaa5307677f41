"""Checks of halos of any depth, on any number of ranks. The right values come from a rank's rectangle alone."""

import itertools
from copy import copy
from dataclasses import replace

import numpy as np
from flows import box
from mpi4py import MPI

import pymoist as pm
from pymoist.cases import CASES
from pymoist.mesh import cube
from pymoist.spaces import Domain
from pymoist.timing import timers
from pymoist.transport import schemes

WORLD = MPI.COMM_WORLD
KINDS = ("scalars", "fluxes", "traces", "links", "plain")
DIRECTIONS = {"low": [(-1, 0), (0, -1)], "high": [(1, 0), (0, 1)], "faces": [(-1, 0), (0, -1), (1, 0), (0, 1)]}


def opened(mesh, axes):
    return replace(mesh, open=tuple(axis in axes for axis in "xy"[: mesh.dim - 1]))


def hilly(mesh):
    return replace(mesh, terrain=lambda x: 20 * np.sin(np.pi * x / mesh.lengths[0]) ** 2)


# On three or four ranks most of these leave a rank fewer than three cells along an axis.
BOXES = {
    "slice": box((29, 2)),
    "narrow slice": box((5, 2)),
    "slice between walls": box((7, 2), "x"),
    "open slice over a hill": hilly(opened(box((9, 2)), "x")),
    "box": box((15, 14, 2)),
    "box narrower than the halo": box((2, 2, 2)),
    "one row": box((9, 1, 2)),
    "channel": box((5, 9, 2), "y"),
    "open box over a hill": hilly(opened(box((7, 5, 2)), "xy")),
    "open and periodic": opened(box((4, 9, 2)), "y"),
    "open and walled": opened(box((3, 3, 2), "y"), "x"),
}


def offsets(domain, reach, depth):
    if reach == "around":
        found = itertools.product(range(-depth, depth + 1), repeat=2)
    else:
        found = [(n * i, n * j) for i, j in DIRECTIONS[reach] for n in range(depth + 1)]
    return [(i, j) for i, j in found if domain.dim == 3 or j == 0]


def owned_cells(domain):
    """x and y of each owned column."""
    along, rows = (*domain.base.rectangle, range(1))[:2]
    return np.tile(along, len(rows)), np.repeat(rows, len(along))


def exchanged(domain, owned, **how):
    """For each kind, an array that had NaN in all columns but these first ones."""
    arrays = {kind: np.full((domain.base.size, *values.shape[1:]), np.nan) for kind, values in owned.items()}
    for kind, values in owned.items():
        arrays[kind][: len(values)] = values
    domain.exchange(arrays["scalars"], **{kind: arrays[kind] for kind in KINDS[1:]}, **how)
    return arrays


def check_box(mesh, degree, depth):
    """Each exchange fills what its reach and its depth ask for, in one round, and moves nothing else."""
    domain = Domain(mesh, degree, halo_depth=depth)
    base, (nx, ny), bounded = domain.base, (*mesh.shape[:-1], 1)[:2], (*mesh.bounded, False)[:2]

    def values(kind, x, y):
        planes = np.arange((1 + KINDS.index(kind)) * domain.nodes * 4).reshape(-1, 4)
        return (x + 100 * y)[:, None, None] + planes / 1024

    def stored(i, j):
        """Rows and their cell numbers. The face at the high end of an open axis counts as the next cell's."""
        x, y = (
            np.clip(cells + step, 0, n - 1) if ends else (cells + step) % n
            for cells, step, n, ends in zip(owned_cells(domain), (i, j), (nx, ny), bounded, strict=True)
        )
        rows = base.shifted(i, j)[: base.owned]
        yield rows, x, y
        for axis in np.flatnonzero(mesh.open):
            last = (x, y)[axis] == (nx, ny)[axis] - 1
            yield base.far_faces[rows[last], axis], x[last] + 1 - axis, y[last] + axis

    own = {kind: np.full_like(values(kind, *np.zeros((2, base.size))), np.nan) for kind in KINDS}
    for kind, (rows, x, y) in itertools.product(KINDS, stored(0, 0)):
        own[kind][rows] = values(kind, x, y)
    for reach, rings in itertools.product(("around", *DIRECTIONS), {1, depth - 1, depth} - {0}):
        timers.reset()
        found, read = exchanged(domain, own, reach=reach, depth=rings), np.zeros(base.size, dtype=bool)
        for offset in offsets(domain, reach, rings):
            for rows, x, y in stored(*offset):
                read[rows] = True
                for kind in KINDS:
                    np.testing.assert_array_equal(found[kind][rows], values(kind, x, y), f"{kind} {reach} {offset}")
        assert all(np.isnan(array[~read]).all() for array in found.values()) and timers.counts["rounds"] <= 1
        if reach == "around":
            assert read.all() or rings < depth
            arrived = sum(np.isnan(array[read]).sum() for array in own.values())
            assert WORLD.allreduce(timers.counts["bytes"]) == 8 * WORLD.allreduce(arrived)


def on_panel(n, panel, x, y, within):
    """The unit vector at a point of a panel's cell. Beyond an edge, the next panel is this one's mirror image in it."""
    place, normal = [x + within[0], y + within[1]], np.zeros((len(x), 3))
    for axis, cell in enumerate((x, y)):
        side = 1 * (cell >= n) - (cell < 0)
        place[axis] = np.where(side, (1 + side) * n - place[axis], place[axis])
        normal += abs(side)[:, None] * (cube.FRAMES[panel, 0] - side[:, None] * cube.FRAMES[panel, 1 + axis])
    point = cube.direction(n, panel, *place)
    return point - normal * (point * normal).sum(axis=1, keepdims=True)


def on_sphere(domain, kind, panel, x, y):
    """An array's rows at a panel's cells, from smooth functions of the place, and the rule of the corner blocks."""
    n, side = domain.mesh.cells[0], domain.degree + 1
    in_block = (x % n != x) & (y % n != y)

    def at(within, axis=None, is_flux=False):
        cells, within, along = [x, y], [np.full(len(x), part) for part in within], axis or 0
        if within[along][0] == 0:
            within[along][in_block & (cells[along] >= n)] = 1
        cells[along] = np.where(in_block, np.clip(cells[along], 0, n - 1), cells[along])
        up = on_panel(n, panel, *cells, within)
        if not is_flux:
            return 3 + up[:, 0] + 2 * up[:, 1] * up[:, 2] + 0.7 * up[:, 2] + 0.3 * up[:, 1]
        within[1 - axis] = within[1 - axis] + 1e-30j
        across = on_panel(n, panel, *cells, within).imag / 1e-30
        wind = up[:, [1, 2, 0]] ** 2 + up[:, [2, 0, 1]] + [0.3, -0.5, 0.8]
        return (1 - 2 * axis) * (wind * np.cross(across, up)).sum(axis=1)

    inside, from_face = (np.arange(side) + 0.5) / side, np.arange(side) / side
    nodal = [at(point) for point in itertools.product(inside, inside)]

    def fluxes(along):
        return [at(p, a, True) for a in (0, 1) for p in itertools.product(*[along, inside][:: 1 - 2 * a])]

    lines = {
        "scalars": lambda: nodal + [value**2 for value in nodal],
        "fluxes": lambda: fluxes(from_face) + nodal,
        "traces": lambda: [at((0.0, node)[:: 1 - 2 * axis], axis) for axis in (0, 1) for node in inside],
        "links": lambda: fluxes(inside) + nodal,
        "plain": lambda: [at((0.5, 0.5))],
    }[kind]()
    upright = 1 + np.arange(side * 4).reshape(side, 4) / 7
    return np.hstack([line[:, None, None] * upright for line in lines])


def check_sphere(n, degree, depth):
    mesh = pm.Mesh.sphere(1.0, 1.0, (n, 2))
    domain = Domain(mesh, degree, halo_depth=depth)
    base, (x, stacked) = domain.base, owned_cells(domain)
    places = np.full((base.size, 3), -99)  # the panel, x and y
    for i, j in offsets(domain, "around", depth):
        rows, there = base.shifted(i, j)[: base.owned], np.column_stack([stacked // n, x + i, stacked % n + j])
        assert ((places[rows] == -99) | (places[rows] == there)).all()
        places[rows] = there
    spare = np.flatnonzero(places[:, 0] == -99)
    places[spare] = base.rings.places[spare]
    wanted = {kind: on_sphere(domain, kind, *places.T) for kind in KINDS}
    own = {kind: array[: base.owned] for kind, array in wanted.items()}
    for reach, rings in itertools.product(("around", *DIRECTIONS), {1, depth}):
        timers.reset()
        found = exchanged(domain, own, reach=reach, depth=rings)
        for kind, array in found.items():
            whole = "around" if kind in ("fluxes", "traces") else reach
            read = np.unique([base.shifted(*offset)[: base.owned] for offset in offsets(domain, whole, rings)])
            read = np.append(read, spare[(base.ring[spare] <= rings) & (whole == "around")])
            np.testing.assert_allclose(array[read], wanted[kind][read], rtol=0, atol=1e-11, err_msg=f"{kind} {reach}")
            assert np.isnan(np.delete(array, read, axis=0)).all()
        assert timers.counts["rounds"] == (WORLD.size > 1)
    real = (places[:, 1:] % n == places[:, 1:]).any(axis=1)
    for corner in np.ndindex(2, 2):
        found = domain.geometry.directions(domain.geometry.corners)[(real, *corner)]
        np.testing.assert_allclose(found, on_panel(n, *places[real].T, corner), rtol=0, atol=1e-14)
    vertices = domain.geometry.directions(domain.geometry.corners).reshape(-1, 4, 3)
    for along_x, along_y in base.rings.lines:  # next cells on a line share two vertices, past the corners too
        for cells in (vertices[along_x], vertices[along_y.T]):
            shared = np.linalg.norm(cells[:, 1:, :, None] - cells[:, :-1, None], axis=-1) < 1e-12
            assert (shared.sum(axis=(2, 3)) == 2).all()


def check_dm(mesh, degree, depth):
    """PETSc's own scatter, from the plex and a section, gives what the exchange does."""
    domain = Domain(mesh, degree, halo_depth=depth)
    for spaces in (domain.dynamic, {"rain": domain.surface}):
        fields = [space.field().data for space in spaces.values()]
        array = np.random.default_rng(WORLD.rank).normal(size=np.hstack(fields).shape)
        dm = domain.dm(spaces)
        whole, local = dm.createGlobalVec(), dm.createLocalVec()
        whole.array[:] = array[: domain.owned].ravel()
        dm.globalToLocal(whole, local)
        domain.exchange(array, depth=depth)
        np.testing.assert_array_equal(local.array, array[: domain.face_ghosts.start].ravel())
        names, parts, _ = dm.createFieldDecomposition()
        assert names == list(spaces)
        for part, field in zip(parts, np.split(array, len(spaces), axis=1), strict=True):
            np.testing.assert_array_equal(
                whole.array[part.indices - whole.owner_range[0]], field[: domain.owned].ravel()
            )


def deepen(monkeypatch, depth=3):
    """Make the scalars' scheme one that reads so many rings, and leaves nonsense in all but the first."""
    choose, calls = schemes.scalar_scheme, []

    def deep(*settings):
        class Deep(choose(*settings)):
            halo_depth = depth

            def advect(self, new, now):
                base = self._domain.base
                now.exchange(depth)
                calls.append(now["rho_d"].data[: base.face_ghosts.start, :, 0].min())
                for array in (new.dynamic, new.scalars, now.dynamic, now.scalars):
                    array[base.ring > 1, :, : self._domain.layers] = 1e30
                super().advect(new, now)

        return Deep

    monkeypatch.setattr(schemes, "scalar_scheme", deep)
    return calls


def experiment(name, degree):
    cells = {"squall_line": (24, 8), "orographic_rain": (10, 7, 6), "global_moist_wave": (3, 6)}[name]
    made = CASES[name](degree=degree, cells=cells)
    return replace(made, physics=[*made.physics, pm.Smagorinsky()], scheme=replace(made.scheme, relinearise=1))


def check_same_steps(monkeypatch, name, degree):
    """A deep halo changes no bit, in a model or in its copy."""
    shallow = pm.Model(experiment(name, degree))
    calls, deep = deepen(monkeypatch), pm.Model(experiment(name, degree))
    deep.step()
    for model in (shallow, shallow, deep := copy(deep)):
        model.step()
    assert deep._state.domain.base.depth == 3 and len(calls) == 2 and min(calls) > 0.1
    assert deep._stepper._wind.courant == shallow._stepper._wind.courant
    for field in shallow:
        np.testing.assert_array_equal(deep._state[field].dofs(), shallow._state[field].dofs(), field)
