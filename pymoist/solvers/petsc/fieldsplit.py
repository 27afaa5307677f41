"""PCFIELDSPLIT on the whole hybridised system, whose Schur complement is the trace system S l = g:

A x + C^T l = f,     -C x = 0
"""

import numpy as np
from petsc4py import PETSc

from pymoist.solvers.hybrid.column_kernels import Pipeline, on, plane_ports, product
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.options import PREFIX, TraceSolver, defaults
from pymoist.solvers.petsc.trace_matrix import TOLERANCE, AssembledTraces
from pymoist.spaces.petsc_objects import Adder, Adding, as_vector
from pymoist.timing import timed

SETTINGS = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_rtol": TOLERANCE, "pc_type": "bjacobi"}
SPLIT_SETTINGS = {
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_cells_ksp_type": "preonly",
    "fieldsplit_cells_pc_type": "none",
}


class FieldSplit(AssembledTraces):
    """Solves [A C^T; -C 0] (x, l) = (f, 0) by the full Schur factorisation.

    A and its inverse act through kernels, cell by cell. The assembled S preconditions the Schur complement.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(linearisation)
        domain, hybrid = self.domain, self.hybrid
        self._planes = planes = hybrid.broken.shape[-1]
        broken, velocity = plane_ports(planes), hybrid.cell.velocity
        self._cell_load, self._cell_solution = domain.zeros(planes), domain.zeros(planes)
        self._spread = Pipeline(hybrid.classes.owned, product([broken], hybrid.load, [on(1, hybrid.cell.ports)]))
        halves = hybrid.shares[..., None] * np.eye(velocity.stop)
        mean = product([hybrid.cell.ports[velocity]], halves, [on(2, broken[velocity])])
        self._join = Pipeline(hybrid.classes.touching, mean, *hybrid.lifting)

        size = as_vector(domain, self._cell_load).getSizes()
        forces = self._forces(size)
        jumps = forces.transpose(PETSc.Mat())
        jumps.scale(-1)
        unused = PETSc.Mat().createAIJ(self.matrix.getSizes(), nnz=(1, 0), comm=domain.comm)
        unused.setValuesRCV(self.unused, self.unused, np.ones(self.unused.shape))
        unused.assemble()
        cells = hybrid.python.matrix(Adding(self._by_cell(hybrid.broken)), size)
        system = PETSc.Mat().createNest([[cells, forces], [jumps, unused]], comm=domain.comm)
        total = size[0] + self.load.getLocalSize(), size[1] + self.load.getSize()
        self._x, self._f = (PETSc.Vec().createMPI(total, comm=domain.comm) for _ in range(2))

        ksp = PETSc.KSP().create(comm=domain.comm)
        ksp.setOptionsPrefix("hybrid_")
        ksp.setOperators(system)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip(("cells", "traces"), system.getNestISs()[0], strict=True))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        choices = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType  # its older name
        pc.setFieldSplitSchurPreType(choices.USER, self.matrix)
        with defaults("hybrid_", SPLIT_SETTINGS):
            ksp.setFromOptions()
            ksp.setUp()
        in_cells, on_traces = pc.getFieldSplitSubKSP()
        hybrid.python.precondition(in_cells, Adding(self._by_cell(hybrid.inverse)))
        on_traces.setOptionsPrefix(PREFIX)
        self.traces = TraceSolver(on_traces, SETTINGS, outermost=ksp)

    def _by_cell(self, matrices: np.ndarray) -> Adder:
        ports, shape = plane_ports(self._planes), (-1, self._planes, self.domain.stride)
        pipeline, ghosts = (
            Pipeline(self.hybrid.classes.owned, product([ports], matrices, [on(1, ports)])),
            self._cell_load,
        )
        return lambda out, x: pipeline((out.reshape(shape), ghosts), (x.array_r.reshape(shape), ghosts))

    def _forces(self, size: tuple[int, int]) -> PETSc.Mat:
        """C^T, which has one entry for each open flux."""
        domain, hybrid = self.domain, self.hybrid
        matrix = PETSc.Mat().createAIJ((size, self.load.getSizes()), nnz=(1, 1), comm=domain.comm)
        entries, flux = hybrid.constraints.sum(axis=-1), np.abs(hybrid.constraints).argmax(axis=-1)
        for column, kind in enumerate(hybrid.classes.of_column[: domain.owned]):
            rows = (self.numbers[column] * self._planes + flux[kind]) * domain.stride + np.arange(domain.layers)[
                :, None
            ]
            triples = rows.astype(PETSc.IntType), self.indices(column, self.numbers), entries[kind]
            matrix.setValuesRCV(*(values.reshape(-1, 1) for values in triples))
        matrix.assemble()
        return matrix

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        load, solution = (array[: self.domain.owned].reshape(-1) for array in (self._cell_load, self._cell_solution))
        self.domain.exchange(residual)
        with timed("condense"):
            out.fill(0)
            load.fill(0)
            self._spread(self._cell_load, residual)
            self._f.array[: len(load)] = load
        if self.traces.solve(self._x, self._f):
            with timed("recover"):
                solution[:] = self._x.array_r[: len(solution)]
                self.domain.exchange(self._cell_solution)
                self._join(out, residual, self._cell_solution)
                self.hybrid.recover_density(out, residual)
