"""The trace system T l = g of `hybridisation`, solved by cycles of multigrid until |g - T l| <= rtol |g|."""

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.parallel.database import given
from pymoist.parallel.solver_options import PREFIXES
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import ForcedHybridisation, Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import Cycle, cycle_of, tolerance
from pymoist.solvers.options import PREFIX, TraceSolver
from pymoist.spaces.petsc_objects import PythonObjects, Shell
from pymoist.timing import timed, timers

# With these options PETSc's Richardson iteration repeats the cycles.
GENERAL = ("norm_type", "convergence_test", "pc_side", "initial_guess_nonzero", "guess_type", "richardson_scale")
ROUNDING = 2e-6  # of a residual in floats, over the traces


class Cycling(Shell):
    """The Python context of a PC that takes one cycle, and of a KSP that repeats them.

    That KSP takes its first norm only when the tolerance should have been met, so most solves make one reduction.
    """

    def __init__(self, hybrid: Hybridisation, cycle: Cycle) -> None:
        super().__init__(hybrid.domain, hybrid.side_planes, cycle.precondition)
        self._cycle, self._monitored = cycle, bool(given("ksp_monitor", f"{PREFIX}ksp_monitor"))
        self._least = ROUNDING if self.domain.single else 1e-16

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii" and isinstance(owner, PETSc.PC):
            self._cycle.view(viewer)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        owned, rhs = self.domain.owned, self.ghosted(b)

        def report(count: int) -> None:
            x.array_w[:] = self._cycle.traces[:owned].reshape(-1)
            self._monitor(ksp, count, b, x)

        self._monitor(ksp, 0, b, x)
        self.repeat(ksp, rhs, float(np.vdot(rhs[:owned], rhs[:owned])), report if self._monitored else None)
        x.array_w[:] = self._cycle.traces[:owned].reshape(-1)

    def repeat(self, ksp: PETSc.KSP, rhs: np.ndarray, at_first: float, report: Callable[[int], None] | None) -> None:
        """Collective: the cycles, for a right-hand side with this rank's sum of squares. The KSP is told the outcome.

        Floats cannot meet every tolerance, so a residual as small as the traces' rounding ends their solve too.
        """
        (rtol, atol, dtol, most), reasons = ksp.getTolerances(), PETSc.KSP.ConvergedReason
        first = min(math.ceil(math.log(max(rtol, self._least)) / math.log(self._cycle.gain)), most)
        for count in range(1, max(most, 1) + 1):
            squares = np.array([at_first, self._cycle.run(rhs, fresh=count == 1), 0.0])
            if report:
                report(count)
            if count < first:
                continue
            if self.domain.single and count > first:
                squares[2] = np.square(self._cycle.traces[: self.domain.owned], dtype=float).sum()
            with timed("reductions"):
                self.domain.comm.Allreduce(MPI.IN_PLACE, squares)
                timers.reduced()
            start, norm, size = np.sqrt(squares)
            ksp.setIterationNumber(count)
            ksp.setResidualNorm(norm if norm < math.inf else math.inf)
            if norm <= max(rtol * start, atol, self._least * size) < math.inf:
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
    domain, context = hybrid.domain, Cycling(hybrid, cycle or cycle_of(hybrid))
    size = domain.owned * hybrid.side_planes * domain.stride, PETSc.DECIDE
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(*[python.matrix(Shell(domain, hybrid.side_planes, hybrid.multiply), size)] * 2)
    python.iterate(ksp, context)
    python.precondition(ksp, context)
    general = given(PREFIX).keys() & {f"{PREFIX}ksp_{name}" for name in GENERAL}
    return {"ksp_rtol": tolerance(hybrid)} | ({"ksp_type": "richardson"} if general else {})


class Multigrid(Condensed):
    """Without PETSc's options nothing looks into the KSP's vectors, so the cycles work on the kernels' own arrays."""

    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__((Hybridisation if linearisation.domain.degree else ForcedHybridisation)(linearisation))
        self._python, ksp = PythonObjects(self.domain.comm), PETSc.KSP().create(comm=self.domain.comm)
        self._cycle = cycle_of(self.hybrid)
        self.traces = TraceSolver(ksp, cycling(ksp, self.hybrid, self._python, self._cycle))
        self._cycling = None if given(*PREFIXES) else ksp.getPythonContext()

    def _solve_traces(self, squares: float) -> bool:
        if not self._cycling:
            return super()._solve_traces(squares)
        with timed("trace solve"):
            self._cycling.repeat(self.traces.ksp, self._rhs, squares, None)
        self._sides = self._cycle.traces
        return self.traces.succeeded()
