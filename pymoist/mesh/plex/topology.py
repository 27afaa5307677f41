"""Makes the DMPlex of the base mesh. Each rank builds its own rectangle, and PETSc adds the overlap."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.mesh import cube
from pymoist.mesh.description import Mesh
from pymoist.mesh.partition import Rectangle
from pymoist.mesh.plex.forests import forest, indices, to_leaves, to_roots
from pymoist.parallel.database import given, hidden

# Of an interval and of a quadrilateral, in the order of their cones.
CORNERS: dict[int, list[tuple[int, ...]]] = {1: [(0,), (1,)], 2: [(0, 0), (1, 0), (1, 1), (0, 1)]}


def distributed_plex(
    mesh: Mesh, rectangle: Rectangle, comm: MPI.Intracomm, overlap: int
) -> tuple[PETSc.DMPlex, np.ndarray]:
    """Collective: the plex, and the global number of each of its cells, counted with x fastest."""
    position = np.stack([axis.ravel() for axis in np.meshgrid(*rectangle)], axis=1)
    numbers, count, coordinates = (_sphere_vertices if mesh.spherical else _box_vertices)(mesh, position)
    vertices, first, cones = np.unique(numbers, return_index=True, return_inverse=True)
    plex = _local_plex(len(position) + cones.reshape(numbers.shape), len(vertices), comm)
    _set_coordinates(plex, coordinates.reshape(numbers.size, -1)[first])
    cells = np.ravel_multi_index(tuple(position.T), mesh.shape[:-1], order="F")
    if comm.size > 1:
        _share_vertices(plex, vertices, count, comm)
        plex.setBasicAdjacency(False, True)  # cells that share a vertex
        with hidden(given("dist_", "sf_")):  # no option may change the overlap, or the kind of its SF
            migration = plex.distributeOverlap(overlap)
        cells = to_leaves(migration, np.append(cells, vertices))[: plex.getHeightStratum(0)[1]]
        migration.destroy()
    return plex, cells


def set_section(dm: PETSc.DM, section: PETSc.Section) -> None:
    """Give a DM its local section. PETSc 3.18 has only the second name, and the newest only the first."""
    (getattr(dm, "setLocalSection", None) or dm.setSection)(section)


def _box_vertices(mesh: Mesh, position: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """The global numbers (cell, corner) of the cells' vertices, how many the mesh has, and their points on the ground.

    A periodic side reuses the vertices of the opposite one.
    """
    counts = tuple(np.add(mesh.shape[:-1], mesh.bounded).tolist())
    places = tuple(np.moveaxis((position[:, None] + CORNERS[mesh.dim - 1]) % counts, -1, 0))
    points = [*(mesh.edges(axis)[place] for axis, place in enumerate(places)), mesh.ground[places[::-1]]]
    return np.ravel_multi_index(places, counts, order="F"), math.prod(counts), np.stack(points, axis=-1)


def _sphere_vertices(mesh: Mesh, position: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """The same at sea level. A vertex on an edge of the cube has its number in the first of its panels."""
    n, (x, stacked), (dx, dy) = mesh.shape[0], position.T[..., None], np.transpose(CORNERS[2])
    panel, *place = cube.unfolded(n, cube.lattice(n, stacked // n, x + dx, stacked % n + dy))
    numbers = ((panel * (n + 1) + place[1]) * (n + 1) + place[0]).astype(int)
    return numbers, cube.PANELS * (n + 1) ** 2, mesh.radius * cube.direction(n, panel, *place)


def _local_plex(cones: np.ndarray, vertices: int, comm: MPI.Intracomm) -> PETSc.DMPlex:
    """This rank's intervals or quadrilaterals, and then their vertices."""
    cells, corners = cones.shape
    plex = PETSc.DMPlex().create(comm=comm)
    plex.setDimension(corners // 2)
    plex.setChart(0, cells + vertices)
    for cell in range(cells):
        plex.setConeSize(cell, corners)
    plex.setUp()
    for cell, cone in enumerate(cones.astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()
    return plex


def _set_coordinates(plex: PETSc.DMPlex, points: np.ndarray) -> None:
    components, vertices = points.shape[1], plex.getDepthStratum(0)
    plex.setCoordinateDim(components)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, components)
    section.setChart(*vertices)
    for vertex in range(*vertices):
        section.setDof(vertex, components)
        section.setFieldDof(vertex, 0, components)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(points.size, bsize=components, comm=PETSc.COMM_SELF)
    coordinates.setName("coordinates")
    coordinates.setArray(points.ravel())
    plex.setCoordinatesLocal(coordinates)


def _share_vertices(plex: PETSc.DMPlex, numbers: np.ndarray, count: int, comm: MPI.Intracomm) -> None:
    """Set the point SF. The ranks that hold a vertex meet at its global number, and the highest of them owns it."""
    points, each = np.arange(*plex.getDepthStratum(0)), -(-count // comm.size)
    meeting = forest(comm, each, *np.divmod(numbers, each))
    owners, roots = np.divmod(to_leaves(meeting, to_roots(meeting, comm.rank * 2**32 + points)), 2**32)
    meeting.destroy()
    shared, sf = owners != comm.rank, plex.getPointSF()
    sf.setGraph(plex.getChart()[1], indices(points[shared]), indices(np.column_stack([owners, roots])[shared]))
    plex.setPointSF(sf)
