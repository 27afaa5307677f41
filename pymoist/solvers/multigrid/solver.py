"""The trace system T l = g of `hybridisation`, solved by cycles of multigrid until |g - T l| <= rtol |g|."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import Cycle, tolerance
from pymoist.solvers.options import PREFIX, TraceSolver
from pymoist.spaces.petsc_objects import PythonObjects, Shell
from pymoist.timing import timed, timers


class Cycling(Shell):
    """The Python context of a PC that takes one cycle, and of a KSP that repeats them.

    That KSP takes its first norm only when the tolerance should have been met, so most solves make one reduction.
    """

    def __init__(self, hybrid: Hybridisation, cycle: Cycle) -> None:
        super().__init__(hybrid.domain, hybrid.side_planes, cycle.precondition)
        self._cycle = cycle

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii" and isinstance(owner, PETSc.PC):
            self._cycle.view(viewer)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        (rtol, atol, dtol, most), owned, rhs = ksp.getTolerances(), self.domain.owned, self.ghosted(b)
        first = min(math.ceil(math.log(max(rtol, 1e-16)) / math.log(self._cycle.gain)), most)
        reasons, given = PETSc.KSP.ConvergedReason, np.vdot(rhs[:owned], rhs[:owned])
        for count in range(1, max(most, 1) + 1):
            squares = np.array([given, self._cycle.run(rhs, fresh=count == 1)])
            if count < first:
                continue
            with timed("reductions"):
                self.domain.comm.Allreduce(MPI.IN_PLACE, squares)
            timers.counts["reductions"] += 1
            start, norm = np.sqrt(squares)
            x.array_w[:] = self._cycle.traces[:owned].reshape(-1)
            if count <= max(first, 1):
                ksp.monitor(0, start)
            ksp.setIterationNumber(count)
            ksp.setResidualNorm(norm if norm < math.inf else math.inf)
            ksp.monitor(count, norm)
            if norm <= max(rtol * start, atol):
                return ksp.setConvergedReason(reasons.CONVERGED_RTOL)
            if not math.isfinite(start) or not norm <= dtol * start and count > 1:
                return ksp.setConvergedReason(reasons.DIVERGED_DTOL if norm < math.inf else reasons.DIVERGED_NANORINF)
        return ksp.setConvergedReason(reasons.DIVERGED_MAX_IT)


def cycling(ksp: PETSc.KSP, hybrid: Hybridisation, python: PythonObjects, cycle: Cycle | None = None) -> None:
    """Make a KSP the solver of T. By default it repeats cycles; any other type takes one as its preconditioner."""
    domain, context = hybrid.domain, Cycling(hybrid, cycle or Cycle(hybrid))
    size = domain.owned * hybrid.side_planes * domain.stride, PETSc.DECIDE
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(*[python.matrix(Shell(domain, hybrid.side_planes, hybrid.multiply), size)] * 2)
    python.iterate(ksp, context)
    python.precondition(ksp, context)


class Multigrid(Condensed):
    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(Hybridisation(linearisation))
        self._python, ksp = PythonObjects(self.domain.comm), PETSc.KSP().create(comm=self.domain.comm)
        cycling(ksp, self.hybrid, self._python)
        self.traces = TraceSolver(ksp, {"ksp_rtol": tolerance(self.hybrid)})
