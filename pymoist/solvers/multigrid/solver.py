"""The trace system T l = g of `hybridisation`, solved by cycles of multigrid until |g - T l| <= rtol |g|."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.parallel.database import given
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import Cycle, tolerance
from pymoist.solvers.options import PREFIX, TraceSolver
from pymoist.spaces.petsc_objects import PythonObjects, Shell
from pymoist.timing import timed, timers

# With these options PETSc's Richardson iteration repeats the cycles.
GENERAL = ("norm_type", "convergence_test", "pc_side", "initial_guess_nonzero", "guess_type", "richardson_scale")


class Cycling(Shell):
    """The Python context of a PC that takes one cycle, and of a KSP that repeats them.

    That KSP takes its first norm only when the tolerance should have been met, so most solves make one reduction.
    """

    def __init__(self, hybrid: Hybridisation, cycle: Cycle) -> None:
        super().__init__(hybrid.domain, hybrid.side_planes, cycle.precondition)
        self._cycle, self._monitored = cycle, bool(given("ksp_monitor", f"{PREFIX}ksp_monitor"))

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii" and isinstance(owner, PETSc.PC):
            self._cycle.view(viewer)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        (rtol, atol, dtol, most), owned, rhs = ksp.getTolerances(), self.domain.owned, self.ghosted(b)
        first = min(math.ceil(math.log(max(rtol, 1e-16)) / math.log(self._cycle.gain)), most)
        reasons, at_first = PETSc.KSP.ConvergedReason, np.vdot(rhs[:owned], rhs[:owned])
        self._monitor(ksp, 0, b, x)
        for count in range(1, max(most, 1) + 1):
            squares = np.array([at_first, self._cycle.run(rhs, fresh=count == 1)])
            if count >= first or self._monitored:
                x.array_w[:] = self._cycle.traces[:owned].reshape(-1)
                self._monitor(ksp, count, b, x)
            if count < first:
                continue
            with timed("reductions"):
                self.domain.comm.Allreduce(MPI.IN_PLACE, squares)
                timers.reduced()
            start, norm = np.sqrt(squares)
            ksp.setIterationNumber(count)
            ksp.setResidualNorm(norm if norm < math.inf else math.inf)
            if norm <= max(rtol * start, atol):
                return ksp.setConvergedReason(reasons.CONVERGED_ATOL if norm < atol else reasons.CONVERGED_RTOL)
            if not math.isfinite(start) or not norm <= dtol * start and count > 1:
                return ksp.setConvergedReason(reasons.DIVERGED_DTOL if norm < math.inf else reasons.DIVERGED_NANORINF)
        return ksp.setConvergedReason(reasons.DIVERGED_MAX_IT)

    def _monitor(self, ksp: PETSc.KSP, count: int, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Monitors get the true residual. The test takes that before a cycle's last sweep, which costs nothing."""
        if self._monitored:
            matrix, residual = ksp.getOperators()[0], b.duplicate()
            matrix.mult(x, residual)
            residual.aypx(-1.0, b)
            ksp.setIterationNumber(count)
            ksp.monitor(count, residual.norm())
            residual.destroy()


def cycling(
    ksp: PETSc.KSP, hybrid: Hybridisation, python: PythonObjects, cycle: Cycle | None = None
) -> dict[str, object]:
    """Make a KSP the solver of T, and return its defaults.

    By default it repeats cycles; any other type takes one as its preconditioner.
    """
    domain, context = hybrid.domain, Cycling(hybrid, cycle or Cycle(hybrid))
    size = domain.owned * hybrid.side_planes * domain.stride, PETSc.DECIDE
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(*[python.matrix(Shell(domain, hybrid.side_planes, hybrid.multiply), size)] * 2)
    python.iterate(ksp, context)
    python.precondition(ksp, context)
    general = given(PREFIX).keys() & {f"{PREFIX}ksp_{name}" for name in GENERAL}
    return {"ksp_rtol": tolerance(hybrid)} | ({"ksp_type": "richardson"} if general else {})


class Multigrid(Condensed):
    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(Hybridisation(linearisation))
        self._python, ksp = PythonObjects(self.domain.comm), PETSc.KSP().create(comm=self.domain.comm)
        self.traces = TraceSolver(ksp, cycling(ksp, self.hybrid, self._python))
