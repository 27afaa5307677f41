"""The trace system S l = g, preconditioned by PCPATCH: the sum of R^T (R S R^T)^-1 R, R picking one column's faces."""

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pymoist.solvers.hybrid.column_kernels import PLACE
from pymoist.solvers.hybrid.mixed_system import face_of_fluxes
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.options import TraceSolver, trace_ksp
from pymoist.solvers.petsc.trace_matrix import TOLERANCE, AssembledTraces

SETTINGS = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_rtol": TOLERANCE,
    "pc_type": "patch",
    "pc_patch_save_operators": True,
    "pc_patch_sub_mat_type": "seqaij",
    "sub_ksp_type": "preonly",
    "sub_pc_type": "lu",
}


def _integers(values: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


def _section(start: int, count: int, values: int, chart: int) -> PETSc.Section:
    """A section with the same number of values on each of a run of points."""
    section = PETSc.Section().create(comm=PETSc.COMM_SELF)
    section.setChart(0, chart)
    for point in range(start, start + count):
        section.setDof(point, values)
    section.setUp()
    return section


class Patch(AssembledTraces):
    """PCPATCH sees a DMPlex of depth one: this rank's cells, ghosts included, whose cones are their faces.

    A section numbers the traces of the faces that lie in a patch, and an SF ties them to the trace vector. All other
    faces share one last number, which PCPATCH is told to leave out.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(linearisation)
        domain, nodes = self.domain, self.hybrid.face_nodes
        axis, normal = face_of_fluxes(domain)
        by_face = np.argsort((2 * axis + (normal > 0))[normal != 0], kind="stable")
        traces = self._traces_in_patches()[..., by_face].reshape(-1, 2 * domain.dim, nodes)
        cells, inside = len(traces), traces[..., 0] >= 0
        _, example, face = np.unique(traces[inside][:, 0], return_index=True, return_inverse=True)
        faces, others = len(example), np.count_nonzero(~inside)
        cones = np.empty(inside.shape, dtype=int)
        cones[inside], cones[~inside] = face, faces + np.arange(others)
        plex = PETSc.DMPlex().createFromCellList(
            domain.dim, _integers(cones), np.zeros((faces + others, domain.dim)), False, comm=PETSc.COMM_SELF
        )
        set_section = getattr(plex, "setLocalSection", None) or plex.setSection  # its name in older PETSc
        set_section(_section(cells, faces, nodes, cells + faces + others))
        plex.setSectionSF(self._star_forest(traces[inside][example].ravel()))
        left_out = faces * nodes
        node_map = np.minimum(cones[..., None] * nodes + np.arange(nodes), left_out).reshape(cells, -1)

        columns = cones.reshape(domain.base.size, -1)[: domain.owned]
        patches = [_integers(cells + np.unique(column[column < faces])) for column in columns]
        matrices = self.hybrid.condensed[..., by_face[:, None], by_face]
        of_column, layers = self.hybrid.classes.of_column, domain.layers

        def construct(_: PETSc.PC) -> tuple[list[PETSc.IS], PETSc.IS]:
            sets = [PETSc.IS().createGeneral(patch, comm=PETSc.COMM_SELF) for patch in patches if len(patch)]
            return sets, PETSc.IS().createStride(len(sets), 0, 1, comm=PETSc.COMM_SELF)

        def assemble(
            _: PETSc.PC, __: int, x: PETSc.Vec, matrix: PETSc.Mat, cell_set: PETSc.IS, *maps: np.ndarray
        ) -> None:
            column, layer = np.divmod(cell_set.getIndices(), layers)
            indices, entries = maps[0].reshape(len(column), -1), matrices[of_column[column], layer]
            matrix.setValuesRCV(indices, indices, entries.reshape(len(column), -1), addv=True)

        ksp = trace_ksp(self.matrix)
        pc = ksp.getPC()
        pc.setType("patch")
        pc.setDM(plex)
        pc.setPatchCellNumbering(_section(0, cells, 1, cells))
        pc.setPatchDiscretisationInfo(
            [plex],
            _integers([1]),
            [_integers(node_map)],
            _integers([0, left_out + 1]),
            _integers([left_out]),
            _integers([]),
        )
        pc.setPatchComputeOperator(assemble)
        pc.setPatchConstructType(PETSc.PC.PatchConstructType.PYTHON, operator=construct)
        self.traces = TraceSolver(ksp, SETTINGS)

    def _traces_in_patches(self) -> np.ndarray:
        """(column, layer, trace): global numbers, with -1 for a trace that no column of this rank has."""
        domain, places = self.domain, self.hybrid.classes.places
        traces = np.stack([self.indices(column, self.numbers) for column in range(domain.base.size)])
        # A ghost that lacks a neighbour names itself instead.
        lacking = (places == places[:, :1]) & (np.array([1, *domain.mesh.cells[:-1]]) > 1)
        return np.where(np.isin(traces, traces[: domain.owned]) & ~lacking[:, None, self.ports[:, PLACE]], traces, -1)

    def _star_forest(self, traces: np.ndarray) -> PETSc.SF:
        """Leaves in the order given, on the trace vector's entries as roots."""
        starts = self.load.getOwnershipRanges()
        owners = np.searchsorted(starts, traces, side="right") - 1
        forest = PETSc.SF().create(comm=self.domain.comm)
        forest.setGraph(
            self.load.getLocalSize(), None, _integers(np.stack([owners, traces - starts[owners]], 1).ravel())
        )
        return forest
