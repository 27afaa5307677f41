"""The trace system T l = g by multigrid, with PCPATCH as its smoother:

    l += 1/2 the sum over columns of R^T (R S R^T)^-1 R (g - T l, 0)

R picks the faces of one column from the S of `trace_matrix`. Each side lies in two patches, hence the half.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import Cycle, tolerance
from pymoist.solvers.multigrid.solver import cycling
from pymoist.solvers.options import PREFIX, TraceSolver, defaults
from pymoist.solvers.petsc.trace_matrix import TraceMatrix, refuse_if_too_large
from pymoist.spaces.petsc_objects import PythonObjects, weakly

SETTINGS = {
    "pc_patch_save_operators": True,
    "pc_patch_sub_mat_type": "seqaij",
    "sub_ksp_type": "preonly",
    "sub_pc_type": "lu",
    "sub_pc_factor_mat_ordering_type": "natural",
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


class Smoother:
    """PCPATCH sees a DMPlex of depth one: this rank's cells, ghosts included, whose cones are their faces.

    A section numbers the traces of the faces that lie in a patch, and an SF ties them to the trace vector. All other
    faces share one last number, which PCPATCH is told to leave out.
    """

    def __init__(self, hybrid: Hybridisation) -> None:
        self._matrix = system = TraceMatrix(hybrid)
        domain, nodes = hybrid.domain, hybrid.domain.surface.planes
        traces = np.where(np.isin(system.indices, system.indices[: domain.owned]), system.indices, -1)
        traces = traces.reshape(-1, 2 * domain.dim, nodes)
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
        elements = lru_cache(3 * len(domain.base.rectangle[0]))(weakly(system.elements))
        layers = domain.layers

        def construct(_: PETSc.PC) -> tuple[list[PETSc.IS], PETSc.IS]:
            sets = [PETSc.IS().createGeneral(patch, comm=PETSc.COMM_SELF) for patch in patches if len(patch)]
            return sets, PETSc.IS().createStride(len(sets), 0, 1, comm=PETSc.COMM_SELF)

        def assemble(
            _: PETSc.PC, __: int, x: PETSc.Vec, matrix: PETSc.Mat, cell_set: PETSc.IS, *maps: np.ndarray
        ) -> None:
            column, layer = np.divmod(cell_set.getIndices(), layers)
            distinct, which = np.unique(column, return_inverse=True)
            indices, entries = maps[0].reshape(len(column), -1), np.array(list(map(elements, distinct)))[which, layer]
            matrix.setValuesRCV(indices, indices, entries.reshape(len(column), -1), addv=True)

        self._python, self.pc = PythonObjects(domain.comm), (pc := PETSc.PC().create(comm=domain.comm))
        pc.setOptionsPrefix(PREFIX)
        pc.setOperators(self._python.matrix(object(), system.rhs.getSizes()))  # PCPATCH takes only its size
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
        self._weight = 1.0 if PETSc.Options(PREFIX).getBool("pc_patch_partition_of_unity", False) else 0.5
        with defaults(PREFIX, SETTINGS):
            pc.setFromOptions()
            pc.setUp()
            pc.apply(system.rhs, system.solution)  # the patches read their options now
        elements.cache_clear()

    def __call__(self, out: np.ndarray, residual: np.ndarray) -> None:
        self._matrix.set_rhs(residual)
        self.pc.apply(self._matrix.rhs, self._matrix.solution)
        self._matrix.get_solution(out)
        out *= self._weight

    def view(self, viewer: PETSc.Viewer) -> None:
        self.pc.view(viewer)

    def _star_forest(self, traces: np.ndarray) -> PETSc.SF:
        """Leaves in the order given, on the trace vector's entries as roots."""
        starts = self._matrix.rhs.getOwnershipRanges()
        owners = np.searchsorted(starts, traces, side="right") - 1
        forest = PETSc.SF().create(comm=self._matrix.rhs.comm)
        forest.setGraph(
            self._matrix.rhs.getLocalSize(), None, _integers(np.stack([owners, traces - starts[owners]], 1).ravel())
        )
        return forest


class Patch(Condensed):
    def __init__(self, linearisation: Linearisation) -> None:
        if linearisation.reference.domain.mesh.spherical:
            raise InputError("the solver patch does not work on the sphere; use auto, multigrid, fieldsplit or direct")
        refuse_if_too_large(linearisation.reference.domain)
        PETSc.Options(PREFIX).delValue("pc_type")  # if it is "patch", it means the smoother
        super().__init__(Hybridisation(linearisation))
        self._python, ksp = PythonObjects(self.domain.comm), PETSc.KSP().create(comm=self.domain.comm)
        cycling(ksp, self.hybrid, self._python, Cycle(self.hybrid, Smoother(self.hybrid)))
        self.traces = TraceSolver(
            ksp, {"ksp_type": "fgmres", "ksp_gmres_restart": 10, "ksp_rtol": tolerance(self.hybrid)}
        )
