"""The base mesh as a distributed DMPlex, and the tables that kernels take from it."""

import itertools

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.mesh import cube
from pymoist.mesh.description import Mesh
from pymoist.mesh.partition import Rectangle, partition
from pymoist.mesh.rings import Rings
from pymoist.parallel.handles import Handles


class _Blocks:
    """Every rank's rectangle, from which any rank can tell how another numbers its cells and then its vertices.

    Both run with x fastest. A periodic side reuses the vertices of the opposite one.
    """

    def __init__(self, mesh: Mesh, rectangles: list[Rectangle]) -> None:
        self.columns, self.walls = np.array(mesh.shape[:-1]), np.array(mesh.bounded)
        self.starts = np.array([[side.start for side in rectangle] for rectangle in rectangles])
        self.cells = np.array([[len(side) for side in rectangle] for rectangle in rectangles])
        self.vertices = self.cells + (self.walls | (self.cells < self.columns))

    def vertex_point(self, rank: np.ndarray | int, offset: np.ndarray) -> np.ndarray:
        """A rank's plex point for the vertex at an offset from its first."""
        offset = offset % self.vertices[rank]
        return self.cells[rank].prod(axis=-1) + (offset * _strides(self.vertices[rank])).sum(axis=-1)

    def owner(self, vertex: np.ndarray) -> np.ndarray:
        """The rank of the cell on a vertex's high side, or on its low side at a wall."""
        cell = np.minimum(vertex, self.columns - 1)
        if len(self.columns) == 2:
            cell[:, 1] = self.starts[np.searchsorted(self.starts[:, 1], cell[:, 1], side="right") - 1, 1]
        strides = _strides(self.columns)
        return np.searchsorted(self.starts @ strides, cell @ strides, side="right") - 1


def _strides(sizes: np.ndarray) -> np.ndarray:
    return sizes.cumprod(axis=-1) // sizes


def _offsets(numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(number, axis): the places of points that are numbered with x fastest."""
    return numbers[:, None] // _strides(sizes) % sizes


def ask(comm: MPI.Intracomm, ranks: np.ndarray, items: np.ndarray) -> list[np.ndarray]:
    """Collective: send each item to its rank, of a sorted list. Returns what each rank sent here."""
    return list(comm.alltoall(np.split(items, np.searchsorted(ranks, np.arange(1, comm.size)))))


def _box_plex(mesh: Mesh, blocks: _Blocks, comm: MPI.Intracomm) -> PETSc.DMPlex:
    base, rank = mesh.dim - 1, comm.rank
    cells, vertices = (
        _offsets(np.arange(sizes.prod()), sizes) for sizes in (blocks.cells[rank], blocks.vertices[rank])
    )
    cones = blocks.vertex_point(rank, cells[:, None] + np.array(_corners(base)))
    places = (blocks.starts[rank] + vertices) % (blocks.columns + blocks.walls)
    owners = blocks.owner(places)
    roots = np.stack([owners, blocks.vertex_point(owners, places - blocks.starts[owners])], axis=1)
    return _plex(cones, np.stack([mesh.edges(axis)[places[:, axis]] for axis in range(base)], axis=1), roots, comm)


def _sphere_plex(mesh: Mesh, blocks: _Blocks, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """Panels share the vertices that fall on the same point of the cube. Their owners say how they number them."""
    n, sizes = mesh.shape[0], blocks.cells[comm.rank]
    x, stacked = (blocks.starts[comm.rank] + _offsets(np.arange(sizes.prod()), sizes)).T[..., None]
    dx, dy = np.transpose(_corners(2))
    corners = cube.lattice(n, stacked // n, x + dx, stacked % n + dy).reshape(-1, 3)
    keys, first, cones = np.unique(corners @ (2 * n + 1) ** np.arange(3), return_index=True, return_inverse=True)
    panel, *place = cube.unfolded(n, corners[first])
    column, row = np.minimum(place, n - 1).astype(int)
    owners = blocks.owner(np.stack([column, panel * n + row], axis=1))
    order, roots = np.argsort(owners, kind="stable"), np.stack([owners, owners], axis=1)
    answers = [len(x) + np.searchsorted(keys, asked) for asked in ask(comm, owners[order], keys[order])]
    roots[order, 1] = np.concatenate(comm.alltoall(answers))
    return _plex(len(x) + cones.reshape(-1, 4), mesh.radius * cube.direction(n, panel, *place), roots, comm)


def _plex(cones: np.ndarray, places: np.ndarray, roots: np.ndarray, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """This rank's intervals or quadrilaterals, joined to the other ranks' at their shared vertices.

    For each vertex, `places` has its coordinates, and `roots` its owner and its point there.
    """
    cells, points, components = len(cones), len(cones) + len(places), places.shape[1]
    plex = PETSc.DMPlex().create(comm=comm)
    plex.setDimension(cones.shape[1] // 2)
    plex.setChart(0, points)
    for cell in range(cells):
        plex.setConeSize(cell, cones.shape[1])
    plex.setUp()
    for cell, cone in enumerate(cones.astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()

    if comm.size > 1:
        shared, forest = np.flatnonzero(roots[:, 0] != comm.rank), plex.getPointSF()
        forest.setGraph(points, (cells + shared).astype(PETSc.IntType), roots[shared].astype(PETSc.IntType).ravel())
        plex.setPointSF(forest)

    plex.setCoordinateDim(components)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, components)
    section.setChart(cells, points)
    for point in range(cells, points):
        section.setDof(point, components)
        section.setFieldDof(point, 0, components)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(places.size, bsize=components, comm=PETSc.COMM_SELF)
    coordinates.setArray(places.ravel())
    plex.setCoordinatesLocal(coordinates)
    return plex


def _corners(base: int) -> list[tuple[int, ...]]:
    return [(0,), (1,)] if base == 1 else [(0, 0), (1, 0), (1, 1), (0, 1)]


class BaseMesh:
    """This rank's columns: those it owns, x varying fastest, and then a ring of ghosts.

    A face belongs to the cell on its high side. So a column at the high end of an open axis has a face ghost, which
    is no cell, and stores that face as its own low one. Face ghosts come last.

    Attributes:
        plex: the DMPlex, with an overlap of one cell; two on the sphere, where the next cell may store a ghost's face.
        handles: the communicators and datatypes that are made for this mesh.
        owners, numbers: for each cell of the plex, its rank and its place among that rank's own.
        rings: the sphere's layout of ghosts, in which one cell may fill several columns; None on a box.
        patches: the owned columns as (row, x), panel by panel.
        rectangles: the columns that each rank owns; `rectangle` is this rank's.
        points: the plex point of each column but the face ghosts.
        hosts: each column itself; for a face ghost, the column whose face it stores.
        far_faces: (column, 2), the column that stores the high face along x and along y.
        position: (column, axis), each column's global cell numbers.
        turns: for a ghost beyond an edge of the cube, the quarter turns of `cube.turned` to its owner's axes.
        neighbours: (column, 9), the column at offset (i, j) being at 3 (j + 1) + i + 1; itself if there is none.
    """

    def __init__(self, mesh: Mesh, comm: MPI.Intracomm) -> None:
        self.mesh, self.comm, self.handles = mesh, comm, Handles()
        self.rectangles = partition(mesh.shape[:-1], comm.size)
        self.rectangle = self.rectangles[comm.rank]
        blocks = _Blocks(mesh, self.rectangles)
        self.plex = (_sphere_plex if mesh.spherical else _box_plex)(mesh, blocks, comm)
        self.owned = int(blocks.cells[comm.rank].prod())
        owners, numbers = self._add_overlap() if comm.size > 1 else (np.zeros(self.owned, int), np.arange(self.owned))
        position = blocks.starts[owners] + _offsets(numbers, blocks.cells[owners])
        self.owners, self.numbers = owners, numbers
        self._stacked = position @ _strides(blocks.columns)
        self._sorter = np.argsort(self._stacked)
        self.rings = rings = Rings(mesh.shape[0], self.rectangle) if mesh.spherical else None
        self.points = self.cells_at(rings.position) if rings else np.lexsort((*position.T, owners != comm.rank))
        self.size, self.position = len(self.points), position[self.points]
        self.turns = rings.turns if rings else np.zeros(self.size, dtype=int)
        self.neighbours = rings.neighbours if rings else self._neighbours()
        self.patches = rings.patches if rings else [np.arange(self.owned).reshape(-1, len(self.rectangle[0]))]
        self.hosts, self.far_faces = np.arange(self.size), self.neighbours[:, [5, 7]].copy(order="C")
        for axis in np.flatnonzero(mesh.open):
            self._add_face_ghosts(int(axis))

    def _add_face_ghosts(self, axis: int) -> None:
        hosts = np.flatnonzero(self.position[: len(self.points), axis] == self.mesh.shape[axis] - 1)
        face_ghosts = np.arange(self.size, self.size + len(hosts), dtype=np.int32)
        neighbours = np.repeat(face_ghosts[:, None], 9, axis=1)
        self.far_faces[hosts, axis], neighbours[:, 4 - 3**axis] = face_ghosts, hosts
        self.neighbours = np.vstack([self.neighbours, neighbours])
        self.far_faces = np.vstack([self.far_faces, neighbours[:, [5, 7]]]).copy(order="C")
        self.hosts, self.size = np.append(self.hosts, hosts), self.size + len(hosts)
        self.position, self.turns = self.position[self.hosts], self.turns[self.hosts]

    def owner_of(self, position: np.ndarray) -> np.ndarray:
        """The ranks that own the columns at any global cell numbers (column, axis)."""
        return _Blocks(self.mesh, self.rectangles).owner(position)

    def cells_at(self, position: np.ndarray) -> np.ndarray:
        """The plex points at these global cell numbers, which must lie within the overlap."""
        stacked = position @ _strides(np.array(self.mesh.shape[:-1]))
        return np.asarray(self._sorter[np.searchsorted(self._stacked, stacked, sorter=self._sorter)])

    def _add_overlap(self) -> tuple[np.ndarray, np.ndarray]:
        """Fetch the ring of ghosts. Returns each cell's owner, and its number among that rank's own."""
        self.plex.setBasicAdjacency(False, True)
        migration = self.plex.distributeOverlap(1 + self.mesh.spherical)
        _, leaves, sources = migration.getGraph()
        origin = np.empty((len(leaves), 2), dtype=int)
        origin[leaves] = sources.reshape(-1, 2)
        migration.destroy()
        owners, numbers = origin[: self.plex.getHeightStratum(0)[1]].T
        return owners, numbers

    def _neighbours(self) -> np.ndarray:
        """The neighbour at an offset is the cell whose opposite corner is this cell's corner on that side."""
        base = self.mesh.dim - 1
        corners = _corners(base)
        cones = np.array([self.plex.getCone(point) for point in self.points])
        own = np.arange(self.size)
        cell_at = np.full((len(corners), self.plex.getChart()[1]), -1)
        for corner in range(len(corners)):
            cell_at[corner, cones[:, corner]] = own
        table = np.repeat(own[:, None], 9, axis=1).astype(np.int32)
        for offset in itertools.product((-1, 0, 1), repeat=base):
            ours = corners.index(tuple(int(step > 0) for step in offset))
            theirs = corners.index(tuple(int(step < 0) for step in offset))
            found = cell_at[theirs, cones[:, ours]]
            table[:, 4 + sum(step * 3**axis for axis, step in enumerate(offset))] = np.where(found < 0, own, found)
        return table

    def section(self, values: int) -> PETSc.Section:
        """A section that gives each cell of the base mesh a whole column of values, in the order of the columns.

        On the sphere its points are the columns themselves.
        """
        section = PETSc.Section().create(comm=PETSc.COMM_SELF)
        section.setChart(0, self.size)
        if not self.rings:
            order = np.append(self.points, np.arange(len(self.points), self.size)).astype(PETSc.IntType)
            section.setPermutation(PETSc.IS().createGeneral(order, comm=PETSc.COMM_SELF))
        for point in range(self.size):
            section.setDof(point, values)
        section.setUp()
        return section
