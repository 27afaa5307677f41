"""The KSP on the traces, and the options that reach it."""

from collections.abc import Mapping
from contextlib import nullcontext

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.parallel.database import defaults, given, mark_read, was_read
from pymoist.parallel.solver_options import (
    TOLERANCES,
    failure_of,
    is_applied_once,
    iterates,
    ksp_options,
    meets_a_tolerance,
    reports,
)
from pymoist.timing import timed, timers

PREFIX = "trace_"
# Given without a prefix, these reach the solver on the traces too, since that is the one which iterates.
INHERITED = ("rtol", "atol", "max_it", "monitor", "monitor_short", "monitor_true_residual", "converged_reason")
MOST_ITERATIONS = 2000
# These allow a preconditioner that iterates to a loose tolerance. Under the others it must act as a fixed matrix.
FLEXIBLE = ("preonly", "none", "richardson", "fgmres", "pipefgmres", "gcr", "pipegcr", "fbcgs", "fbcgsr", "python")
AS_IF_EXACT = 1e-10
TIGHTER = 0.01


def trace_ksp(matrix: PETSc.Mat) -> PETSc.KSP:
    """A KSP that has its prefix before any solver nested in it can take one."""
    ksp = PETSc.KSP().create(comm=matrix.comm)
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(matrix)
    return ksp


class TraceSolver:
    """The KSP on the traces, with the prefix `trace_`. Every solve starts from zero.

    Attributes:
        outermost: the KSP to view and to call: the same one, unless that is nested in another.
        converges: whether a solve is exact or meets a tolerance. Otherwise it is only a preconditioner.
        corrected: whether a Krylov method corrects a solve, which may then stop short of its tolerance.
        failure: why the last solve failed; empty if it did not.
    """

    def __init__(self, ksp: PETSc.KSP, settings: Mapping[str, object], exact: bool = False) -> None:
        self.ksp, self.outermost, self.failure, self.corrected = ksp, ksp, "", False
        options, once = given(), is_applied_once(PREFIX, settings.get("ksp_type"))
        names = [name for name in (f"ksp_{end}" for end in INHERITED) if reports(name) or not once]
        inherited = {name: options[name] or None for name in names if name in options and PREFIX + name not in options}
        for name in inherited:
            mark_read(name)
        if any(options.get(f"{outer}ksp_type", "preonly") not in FLEXIBLE for outer in ("", "hybrid_")):
            settings = {**settings, "ksp_rtol": AS_IF_EXACT}
        # PETSc 3.18 looks for this one after each solve.
        late = options.get(f"{PREFIX}ksp_converged_reason", options.get("ksp_converged_reason"))
        self._read_late = {} if late is None else {"ksp_converged_reason": late or None}
        with ksp_options(PREFIX, {"ksp_max_it": MOST_ITERATIONS, **settings, **inherited}):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.getPC().setUpOnBlocks()
        self.converges = exact or meets_a_tolerance(ksp)
        self._default = float(str(settings.get("ksp_rtol", 0.0)))
        self._chosen = "ksp_rtol" in inherited or f"{PREFIX}ksp_rtol" in options
        self._reductions = {"preonly": 0, "chebyshev": 1, "richardson": 1, "python": None}.get(ksp.getType(), 2)

    def secure(self) -> str:
        """Collective, once all is set up: tighten the default tolerance if need be. Returns a notice if it is loose.

        The default is safe for the default method, which overshoots it. One that stops just there can be unstable.
        """
        if self.corrected or not iterates(self.ksp):
            return ""
        methods = [name for name in given(PREFIX) if not reports(name) and name[len(PREFIX) :] not in TOLERANCES]
        changed = bool(methods) and self.ksp.comm.tompi4py().allreduce(any(map(was_read, methods)), MPI.LOR)
        if changed and not self._chosen:
            self.ksp.setTolerances(rtol=TIGHTER * self._default)
        safe, rtol = self._default * (10 * TIGHTER if changed else 1), self.ksp.getTolerances()[0]
        if rtol <= safe:
            return ""
        return f"a tolerance of {rtol:g} on the traces may make the step unstable; take {safe:.1g} or less"

    def nest_in(self, outermost: PETSc.KSP, exact: bool) -> None:
        """Become part of another KSP's preconditioner, which is `exact` if this is."""
        self.outermost, self.corrected = outermost, iterates(outermost)
        self.converges = meets_a_tolerance(outermost) or self.converges and exact

    def succeeded(self) -> bool:
        """Whether the KSP's last solve did. This sets `failure`."""
        excused = self.corrected and self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        self.failure = "" if excused else failure_of(self.ksp, "the traces")
        return not self.failure

    def solve(self, solution: PETSc.Vec, rhs: PETSc.Vec) -> bool:
        """Collective: whether it succeeded."""
        with timed("trace solve"), defaults(PREFIX, self._read_late) if self._read_late else nullcontext():
            self.outermost.solve(rhs, solution)
            self.succeeded()
            if self.outermost is not self.ksp:
                self.failure = self.failure or failure_of(self.outermost, "the hybridised system")
            if self._reductions == 0 and not (np.isfinite(solution.norm()) or self.failure):
                self.failure = "on the traces, which are not finite"
        if self.failure:  # a preconditioner remembers a failure until it is set up again
            self.outermost.getOperators()[1].stateIncrease()
        if self._reductions is not None:  # the cycles count their own
            timers.reduced(1 + self._reductions * self.ksp.getIterationNumber(), by_petsc=True)
        return not self.failure
