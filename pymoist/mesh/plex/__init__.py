"""The base mesh as a distributed DMPlex, the sections that lay columns out on it, and the tables that kernels take."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.mesh.description import Mesh
from pymoist.mesh.partition import partition
from pymoist.mesh.plex.forests import indices, to_leaves
from pymoist.mesh.plex.topology import CORNERS, distributed_plex, set_section
from pymoist.mesh.rings import Rings
from pymoist.parallel.handles import Handles


class BaseMesh:
    """This rank's columns: those it owns, x varying fastest, and then `depth` rings of ghosts, the nearest first.

    On a box the columns are the plex's cells, in the order of its sections. A cell has one column, however often a
    narrow periodic domain brings it round. On the sphere the ghosts are turned copies of the plex's cells: see `Rings`.

    A face belongs to the cell on its high side. So a column at the high end of an open axis has a face ghost, which
    is no cell, and stores that face as its own low one. Face ghosts come last.

    Attributes:
        plex: with an overlap of `depth` cells; one more on the sphere, where the next cell may store a ghost's face.
        points: the plex's cells in the order of its sections, which begins with the owned columns.
        handles: the communicators and datatypes that are made for this mesh.
        rings: the sphere's layout of ghosts; None on a box.
        patches: the owned columns as (row, x), panel by panel.
        rectangles: the columns that each rank owns; `rectangle` is this rank's.
        face_ghosts: their slice of the columns.
        shallow: slices of all columns but the rings beyond the first, which only a transport scheme reads.
        hosts: each column itself; for a face ghost, the column whose face it stores.
        ring: each column's distance in cells from the owned ones, a diagonal step counting as one.
        position: (column, axis), each column's global cell numbers.
        turns: for a ghost beyond an edge of the cube, the quarter turns of `cube.turned` to its owner's axes.
        neighbours: (column, 9), the column at offset (i, j) being at 3 (j + 1) + i + 1; itself if there is none.
            It ends at the first ring, so that kernels read no deeper ghost by chance. `shifted` goes further.
        far_faces: (column, 2), the neighbour or the face ghost that stores the high face along x and along y.
    """

    def __init__(self, mesh: Mesh, comm: MPI.Intracomm, depth: int = 1) -> None:
        _check_depth(mesh, depth)
        self.mesh, self.comm, self.depth, self.handles = mesh, comm, depth, Handles()
        self.rectangles = partition(mesh.shape[:-1], comm.size)
        self.rectangle = self.rectangles[comm.rank]
        self.plex, numbers = distributed_plex(mesh, self.rectangle, comm, depth + mesh.spherical)
        self.plex.setName(f"Base mesh of {mesh.counted} ({mesh.cells[-1]} layers, halo depth {depth})")
        is_ghost = np.isin(np.arange(len(numbers)), self.plex.getPointSF().getGraph()[1] if comm.size > 1 else [])
        self.owned = len(numbers) - int(is_ghost.sum())

        self.rings = rings = Rings(mesh.shape[0], self.rectangle, depth) if mesh.spherical else None
        around = np.empty((0, 9), dtype=int) if rings else _cells_around(self.plex)
        distance = is_ghost if rings else _distances(around, is_ghost)
        order = np.append(np.lexsort((numbers, distance)), np.arange(*self.plex.getDepthStratum(0)))
        self._permutation = PETSc.IS().createGeneral(indices(order), comm=PETSc.COMM_SELF)
        section = self.section({"column": 1})
        rows = np.fromiter(map(section.getOffset, range(len(numbers))), np.int32)
        self.points, self._numbers, self._rows = np.argsort(rows), np.sort(numbers), rows[np.argsort(numbers)]

        if rings:
            self.position, self.turns, self.ring, self._around = rings.position, rings.turns, rings.ring, rings.around
        else:
            cells = self.points
            self.position = np.column_stack(np.unravel_index(numbers[cells], mesh.shape[:-1], order="F"))
            self.turns, self.ring, self._around = np.zeros(len(cells), dtype=int), distance[cells], rows[around[cells]]
        self.patches = rings.patches if rings else [np.arange(self.owned).reshape(-1, len(self.rectangle[0]))]
        self.size = len(self.position)
        self.hosts = np.arange(self.size, dtype=np.int32)
        near = np.maximum(self.ring[:, None], self.ring[self._around]) <= 1
        self.neighbours = np.where(near, self._around, self.hosts[:, None])
        self.far_faces = self.neighbours[:, [5, 7]].copy(order="C")
        for axis in np.flatnonzero(mesh.open):
            self._add_face_ghosts(int(axis))
        self.face_ghosts = slice(len(self._around), self.size)
        first_rings = slice(np.count_nonzero(self.ring[: len(self._around)] <= 1))
        self.shallow = [first_rings, *[self.face_ghosts] * (self.size > len(self._around))]

    def _add_face_ghosts(self, axis: int) -> None:
        hosts = np.flatnonzero(self.position[: len(self._around), axis] == self.mesh.shape[axis] - 1)
        face_ghosts = np.arange(self.size, self.size + len(hosts), dtype=np.int32)
        neighbours = np.repeat(face_ghosts[:, None], 9, axis=1)
        self.far_faces[hosts, axis], neighbours[:, 4 - 3**axis] = face_ghosts, hosts
        self.neighbours = np.vstack([self.neighbours, neighbours])
        self.far_faces = np.vstack([self.far_faces, neighbours[:, [5, 7]]]).copy(order="C")
        self.hosts, self.size = np.append(self.hosts, hosts), self.size + len(hosts)
        self.position, self.turns, self.ring = self.position[self.hosts], self.turns[self.hosts], self.ring[self.hosts]

    def shifted(self, i: int, j: int = 0) -> np.ndarray:
        """For each column but the face ghosts, the column i cells along x and j along y from it.

        The way there stops at a wall, at an open side, and at the last ring. An owned column can go `depth` cells.
        """
        columns = np.arange(len(self._around), dtype=np.int32)
        for axis, steps in enumerate((i, j)):
            for _ in range(abs(steps)):
                columns = self._around[columns, 4 + np.sign(steps) * 3**axis]
        return columns

    def within(self, depth: int) -> np.ndarray:
        """The owned columns and so many rings, with their face ghosts."""
        return np.flatnonzero(self.ring <= depth)

    def rows_at(self, position: np.ndarray) -> np.ndarray:
        """Where sections keep the cells at these global cell numbers, which must lie within the overlap."""
        numbers = np.ravel_multi_index(tuple(position.T), self.mesh.shape[:-1], order="F")
        return np.asarray(self._rows[np.searchsorted(self._numbers, numbers)])

    def section(self, fields: Mapping[str, int | np.ndarray], comm: MPI.Intracomm = MPI.COMM_SELF) -> PETSc.Section:
        """A local section of the plex that gives each cell its whole column: so many values of each named field.

        A field may have a number for each owned column, and the call is then collective.
        """
        section = PETSc.Section().create(comm=comm)
        cells = self._permutation.getIndices()[: self.plex.getHeightStratum(0)[1]].tolist()
        section.setNumFields(len(fields))
        section.setChart(*self.plex.getChart())
        section.setPermutation(self._permutation)
        for field, (name, values) in enumerate(fields.items()):
            section.setFieldName(field, name)
            counts = to_leaves(self.column_sf, np.asarray(values)) if np.ndim(values) else np.full(len(cells), values)
            for cell, count in zip(cells, counts.tolist(), strict=True):
                section.setFieldDof(cell, field, count)
                section.addDof(cell, count)
        section.setUp()
        return section

    def dm(self, fields: Mapping[str, int | np.ndarray]) -> PETSc.DMPlex:
        """Collective: a clone of the plex with such a section."""
        dm = self.plex.clone()
        dm.setName(self.plex.getName())
        set_section(dm, self.section(fields, self.comm))
        return dm

    @cached_property
    def column_sf(self) -> PETSc.SF:
        """Collective: the section SF of one value a cell, which takes each rank's own rows to all rows of all ranks.

        Every space's section SF is this one with a column's values in place of the one, so it serves them all.
        """
        dm = self.dm({"column": 1})
        sf = dm.getSectionSF()
        dm.destroy()
        return sf


def _check_depth(mesh: Mesh, depth: int) -> None:
    if not isinstance(depth, Integral) or depth < 1:
        raise InputError(f"the halo's depth must be a whole number of cells, at least 1, not {depth!r}")
    if mesh.spherical and depth > mesh.cells[0]:
        raise InputError(
            f"a halo {depth} cells deep needs at least {depth} columns along a panel's side, not {mesh.cells[0]}"
        )


def _cells_around(plex: PETSc.DMPlex) -> np.ndarray:
    """(cell, 9) of a box. The neighbour at an offset is the cell whose opposite corner is this one's on that side."""
    corners, own = CORNERS[plex.getDimension()], np.arange(*plex.getHeightStratum(0))
    cones = np.array([plex.getCone(cell) for cell in range(len(own))])
    cell_at = np.full((len(corners), plex.getChart()[1]), -1)
    for corner in range(len(corners)):
        cell_at[corner, cones[:, corner]] = own
    table = np.repeat(own[:, None], 9, axis=1)
    for offset in itertools.product((-1, 0, 1), repeat=plex.getDimension()):
        ours = corners.index(tuple(int(step > 0) for step in offset))
        theirs = corners.index(tuple(int(step < 0) for step in offset))
        found = cell_at[theirs, cones[:, ours]]
        table[:, 4 + sum(step * 3**axis for axis, step in enumerate(offset))] = np.where(found < 0, own, found)
    return table


def _distances(around: np.ndarray, is_ghost: np.ndarray) -> np.ndarray:
    """The steps from each cell to the nearest owned one."""
    distance, left = is_ghost.astype(int), np.flatnonzero(is_ghost)
    while (left := left[distance[around[left]].min(axis=1) == distance[left]]).size:
        distance[left] += 1
    return distance
