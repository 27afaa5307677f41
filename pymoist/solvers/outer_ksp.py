"""The KSP on the whole system of `linearisation`, for which each method is a preconditioner:

J (v', rho', theta') = (d_v, d_rho, d_theta)
"""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from pymoist.errors import SolverError
from pymoist.parallel.database import given, is_on
from pymoist.parallel.solver_options import (
    KRYLOV,
    MIXED,
    TOLERANCES,
    chosen_preconditioner,
    failure_of,
    is_applied_once,
    iterates,
    ksp_options,
)
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.options import TraceSolver
from pymoist.spaces.petsc_objects import Map, PythonObjects, Shell, weakly

if TYPE_CHECKING:
    from pymoist.solvers.petsc.mixed_system import MixedSystem

# With no other option, nothing looks into the vectors. They are then the kernels' arrays, unscaled.
BLIND = (*TOLERANCES, "ksp_view", "ksp_converged_reason", "snes_max_it")
# These change the operator or the tolerance, and so need an iteration.
NEED_KRYLOV = ("snes_mf", "snes_mf_operator", "snes_ksp_ew")
# The Schur complement takes two fields: the velocity, and the rest.
SCHUR = {"pc_fieldsplit_0_fields": "0", "pc_fieldsplit_1_fields": "1,2", "pc_fieldsplit_schur_precondition": "selfp"}
# PETSc would nest two Krylov methods of 10,000 iterations inside the outer one.
SPLITS = {f"fieldsplit_{name}_ksp_type": "preonly" for name in ("0", "1", "velocity", "rho_d", "theta_vd")}


class Solver:
    """Solves the system of a `Linearisation`, by its `inverse` or else by the `chosen_preconditioner`.

    Attributes:
        name: the method.
        ksp: the solver of the mixed system, without an options prefix. By default it applies the method once.
            Whoever calls it directly, as a SNES does, calls `check` afterwards.
        caution: for the user, if a tolerance is too loose.
        operators: its matrices.
        system: the layout of its vectors; None if they are the kernels' arrays.
    """

    def __init__(
        self,
        name: str,
        linearisation: Linearisation,
        inverse: Map | None,
        traces: TraceSolver | None = None,
        ksp: PETSc.KSP | None = None,
    ) -> None:
        self.name, self.linearisation, domain = name, linearisation, linearisation.domain
        self.ksp, self._python = ksp or PETSc.KSP().create(comm=domain.comm), PythonObjects(domain.comm)
        self._method = _Method(inverse, traces)
        self._exact = bool(inverse) and (not traces or traces.converges) and not any(map(is_on, NEED_KRYLOV))
        self.iterates = not (self._exact and is_applied_once("", "preonly"))
        self.system: MixedSystem | None = None
        if self.iterates or given(*MIXED).keys() - BLIND:
            self._set_up_scaled()
        else:
            planes = linearisation.reference.dynamic.shape[1]
            size = domain.owned * planes * domain.stride // (1 + domain.single), PETSc.DECIDE
            self.operators = (self._python.matrix(object(), size),) * 2  # which is never applied
            self._method.context = Shell(domain, planes, weakly(self._method.solve))
        self.ksp.setOperators(*self.operators)
        if inverse:
            self._python.precondition(self.ksp, self._method)
        else:
            self.ksp.setMonitor(weakly(self._method.count))
        if traces and self.iterates:
            traces.corrected = True
        self.caution = traces.secure() if traces else ""
        with self.options():
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.getPC().setUpOnBlocks()

    def _set_up_scaled(self) -> None:
        from pymoist.solvers.petsc.mixed_system import MixedSystem

        self.system = system = MixedSystem(self.linearisation)
        matrix = self._python.matrix(system.product(), system.size)
        self.operators = matrix, matrix if chosen_preconditioner("") in ("", "none") else system.assembled()
        self._method.context = system.inverse(weakly(self._method.solve))
        self._vectors = system.vector(), system.vector()
        self.ksp.getPC().setDM(system.dm)

    def options(self) -> AbstractContextManager[None]:
        """A block in which the KSP may be set from the options."""
        options = given("pc_")
        settings = KRYLOV if self.iterates else {"ksp_type": "preonly"}
        if options.get("pc_fieldsplit_type") == "schur":
            settings = settings | SPLITS | ({} if "pc_fieldsplit_0_fields" in options else SCHUR)
        if chosen_preconditioner("") == "none":
            settings = settings | {"pc_type": "none"}
        return ksp_options("", settings, self._exact)

    @property
    def deciding(self) -> PETSc.KSP | None:
        """The outermost KSP that iterates, whose test decides how exact a solve is."""
        traces = self._method.traces
        nested = (traces.outermost, traces.ksp) if traces else ()
        return self.ksp if self.iterates else next(filter(iterates, nested), None)

    @property
    def iterations(self) -> int:
        """So far: on the traces, or of the KSP if it has another preconditioner. An exact method counts one a solve."""
        return self._method.iterations

    def solve(self, increment: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Collective: set the increment's owned columns. Both vectors are from `as_vector`.

        Raises SolverError on every rank if the solve fails.
        """
        if self.system is None:
            self.ksp.solve(residual, increment)
            return self.check()
        (b, x), arrays = self._vectors, [vector.getAttr("ghosted") for vector in (increment, residual)]
        self.ksp.setOperators(*self.operators)  # a SNES may have given it the true Jacobian
        self.system.residuals.pack(b, arrays[1])
        x.zeroEntries()
        self.ksp.solve(b, x)
        self.check()
        self.system.unknowns.unpack(arrays[0], x)
        if self.iterates:
            self.system.finish(*arrays)
        return increment.stateIncrease()

    def check(self) -> None:
        """Raise SolverError if a solve has failed since the last check. All ranks agree, with no communication."""
        failure, self._method.failure = self._method.failure or failure_of(self.ksp, "the mixed system"), ""
        if failure:
            raise SolverError(f"the linear solver ({self.name}) failed {failure}")


class _Method:
    """The PC's context. It counts iterations and notes a failure: an exception would have to pass through PETSc."""

    context: Any

    def __init__(self, inverse: Map | None, traces: TraceSolver | None) -> None:
        self._inverse, self.traces = inverse, traces
        self.iterations, self.failure = 0, ""

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.context.apply(pc, x, y)

    def solve(self, increment: np.ndarray, residual: np.ndarray) -> None:
        if self._inverse:
            self._inverse(increment, residual)
        self.iterations += self.traces.ksp.getIterationNumber() if self.traces else 1
        if self.traces:
            self.failure = self.failure or self.traces.failure

    def count(self, _: PETSc.KSP, iteration: int, __: float) -> None:
        self.iterations += iteration > 0

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != "ascii":
            return
        viewer.printfASCII("hybridisation, solved by:\n" if self.traces else "the transform: an exact inverse\n")
        if self.traces:
            viewer.pushASCIITab()
            self.traces.outermost.view(viewer)
            viewer.popASCIITab()
