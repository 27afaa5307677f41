"""PETSc's PCFIELDSPLIT on the system of `hybridisation`, matrix-free, by the full Schur factorisation:

    [  H   -E ] [ Q ]   [ r ]
    [ -E*   G ] [ l ] = [ g ]

The columns' block is solved exactly, and the Schur complement T by multigrid.
"""

from functools import cache

import numpy as np
from petsc4py import PETSc

from pymoist.mesh.storage import guarded_zeros
from pymoist.parallel.database import given, hidden
from pymoist.parallel.solver_options import KRYLOV, ksp_options
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.operators import Operators
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import tolerance
from pymoist.solvers.multigrid.solver import cycling
from pymoist.solvers.options import PREFIX, TraceSolver
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import Map, PythonObjects, Shell
from pymoist.timing import timed

HYBRID, ON_TRACES = "hybrid_", "hybrid_fieldsplit_traces_"
EXACT: dict[str, object] = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_columns_ksp_type": "preonly",
}
TOLERANCE: dict[str, object] = {"ksp_rtol": 1e-8}  # the columns' rows weigh far more in this norm than the traces'
# Until the blocks are given their own preconditioners, PETSc must not try to factorise them.
SHELLS: dict[str, object] = {
    "pc_fieldsplit_schur_precondition": "self",
    "fieldsplit_columns_pc_type": "none",
    "fieldsplit_traces_pc_type": "none",
}


def _joined(domain: Domain, first: int, second: int) -> tuple[PETSc.Vec, np.ndarray, np.ndarray]:
    """A Vec of the owned columns of two arrays with so many planes. The first's ghosts must not be used."""
    size, start = domain.base.size, domain.owned * first
    rows = guarded_zeros((max(size * first, start + size * second), domain.stride))
    vector = PETSc.Vec().createWithArray(rows[: start + domain.owned * second].ravel(), comm=domain.comm)
    arrays = rows[: size * first], rows[start : start + size * second]
    return vector, arrays[0].reshape(size, first, -1), arrays[1].reshape(size, second, -1)


class FieldSplit(Condensed):
    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(hybrid := Hybridisation(linearisation))
        domain, nothing, operators = self.domain, hybrid.nothing, cache(lambda: Operators(linearisation))
        self._python = python = PythonObjects(domain.comm)
        planes = domain.nodes, hybrid.side_planes
        sizes = [(domain.owned * count * domain.stride, PETSc.DECIDE) for count in planes]

        def block(row: int, column: int, product: Map) -> PETSc.Mat:
            return python.matrix(Shell(domain, planes[column], product, planes[row]), sizes[row], sizes[column])

        def on_sides(out: np.ndarray, traces: np.ndarray) -> None:
            domain.exchange(traces=traces, reach="high")
            hybrid.sides(out, nothing, traces, nothing, 0.0, -1.0)

        h = block(0, 0, lambda out, q: operators().columns(out, q))
        minus_e = block(0, 1, lambda out, traces: hybrid.gather(out, nothing, traces, -1.0))
        minus_e_star = block(1, 0, lambda out, q: hybrid.sides(out, nothing, nothing, q, 0.0, -1.0))
        system = PETSc.Mat().createNest([[h, minus_e], [minus_e_star, block(1, 1, on_sides)]], comm=domain.comm)
        self._f, self._columns, self._rhs = _joined(domain, *planes)
        self._x, self._pressure, self._sides = _joined(domain, *planes)

        ksp = PETSc.KSP().create(comm=domain.comm)
        ksp.setOptionsPrefix(HYBRID)
        ksp.setOperators(system)
        pc = ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip(("columns", "traces"), system.getNestISs()[0], strict=True))
        self.traces = self._set_up(ksp)
        self._to_share = not given(HYBRID, PREFIX)  # an option may make the solves iterate, or start from the last

    def _set_up(self, ksp: PETSc.KSP) -> TraceSolver:
        """Any but the full factorisation is only a preconditioner, and gets a Krylov method around it."""
        options, pc, python, hybrid = given(HYBRID), ksp.getPC(), self._python, self.hybrid
        # The traces bring their own matrix and preconditioner.
        idle = given(f"{HYBRID}pc_fieldsplit_schur_precondition")
        exact = all(options.get(HYBRID + name, value) == value for name, value in EXACT.items())
        settings = KRYLOV | TOLERANCE | EXACT | SHELLS | ({"ksp_type": "preonly"} if exact else {})
        with hidden(idle), ksp_options(HYBRID, settings, exact):
            ksp.setFromOptions()
            ksp.setUp()
        in_columns, on_traces = pc.getFieldSplitSubKSP()
        python.precondition(in_columns, Shell(self.domain, self.domain.nodes, hybrid.columns.solve))
        if options.get(f"{HYBRID}pc_fieldsplit_type", "schur") == "schur":
            traces = TraceSolver(on_traces, cycling(on_traces, hybrid, python))
        else:  # the block G, whose diagonal is one
            on_traces.setOptionsPrefix(PREFIX)
            traces = TraceSolver(on_traces, {"ksp_type": "gmres", "ksp_rtol": tolerance(hybrid)})
        traces.nest_in(ksp, exact)
        return traces

    def _solve(self) -> bool:
        self._f.stateIncrease()
        if not self.traces.solve(self._x, self._f):
            return False  # PETSc has filled the answer with infinities, which would stay in the pressure's padding
        with timed("recover"):
            self.hybrid.pressure[: self.domain.owned] = self._pressure[: self.domain.owned]
        if self._to_share:
            self._share_memory()
        return True

    def _share_memory(self) -> None:
        """Let each block's solver write where its answer belongs, which leaves PETSc's last scatters nothing to copy.

        Only a solve shows their vectors. The ghosts of Q lie in l, but are used only before l is solved for.
        """
        blocks = self.traces.outermost.getPC().getFieldSplitSubKSP()
        for ksp, array in zip(blocks, (self._pressure, self._sides), strict=True):
            solution = ksp.getSolution()
            solution.placeArray(array[: self.domain.owned].reshape(-1))
            solution.setAttr("ghosted", array)
        self._to_share = False
