"""PETSc's options: defaults that give way to the user's, and the Krylov solver on the traces."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.parallel.libraries import petsc_cause
from pymoist.timing import timed, timers

PREFIX = "trace_"
# Given without a prefix, these reach the solver on the traces too, since that is the one which iterates.
INHERITED = ("rtol", "atol", "max_it", "monitor", "monitor_short", "monitor_true_residual", "converged_reason")
MOST_ITERATIONS = 2000


@contextmanager
def defaults(prefix: str, values: Mapping[str, object]) -> Iterator[None]:
    """Within the block, the options database also holds those of these values that the user has not set."""
    options = PETSc.Options(prefix)
    added = [name for name in values if not options.hasName(name)]
    for name in added:
        options.setValue(name, values[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


@contextmanager
def refusing_bad_options() -> Iterator[None]:
    """Turn PETSc's complaint about a solver's set-up into one line."""
    try:
        yield
    except PETSc.Error as error:
        raise InputError(f"PETSc cannot set up the linear solver with these options: {petsc_cause(error)}") from None


def trace_ksp(matrix: PETSc.Mat) -> PETSc.KSP:
    """A KSP that has its prefix before any solver nested in it can take one."""
    ksp = PETSc.KSP().create(comm=matrix.comm)
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(matrix)
    return ksp


def failure_of(ksp: PETSc.KSP, system: str) -> str:
    """Why the last solve failed, with PETSc's name for the reason; empty if it did not."""
    reason = ksp.getConvergedReason()
    if reason >= 0:
        return ""
    name = next((name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason), reason)
    return f"on {system} after {ksp.getIterationNumber()} iterations ({name})"


class TraceSolver:
    """The KSP on the traces, with the prefix `trace_`. Every solve starts from zero.

    Attributes:
        outermost: the KSP to view and to call: the same one, unless that is nested in another.
        failure: why the last solve failed; empty if it did not.
    """

    def __init__(self, ksp: PETSc.KSP, settings: Mapping[str, object], outermost: PETSc.KSP | None = None) -> None:
        self.ksp, self.outermost, self.failure = ksp, outermost or ksp, ""
        plain = PETSc.Options()
        names = [f"ksp_{name}" for name in INHERITED if plain.hasName(f"ksp_{name}")]
        inherited = {name: plain.getString(name, "") or None for name in names}
        with defaults(PREFIX, {"ksp_max_it": MOST_ITERATIONS, **settings, **inherited}):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.getPC().setUpOnBlocks()

    def solve(self, solution: PETSc.Vec, rhs: PETSc.Vec) -> bool:
        """Collective: whether it succeeded."""
        with timed("trace solve"):
            self.outermost.solve(rhs, solution)
            kind = self.ksp.getType()
            self.failure = failure_of(self.ksp, "the traces") or failure_of(self.outermost, "the hybridised system")
            if kind == "preonly" and not (np.isfinite(solution.norm()) or self.failure):
                self.failure = "on the traces, which are not finite"
        if self.failure:  # a preconditioner remembers a failure until it is set up again
            self.outermost.getOperators()[1].stateIncrease()
        each = {"preonly": 0, "chebyshev": 1, "richardson": 1}.get(kind, 2)
        if kind != "python":  # which counts its own
            timers.counts["reductions"] += 1 + each * self.ksp.getIterationNumber()
        return not self.failure
