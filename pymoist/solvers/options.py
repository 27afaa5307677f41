"""How PETSc's options reach a KSP, so that none gives a wrong answer; and the KSP on the traces."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

import numpy as np
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.parallel.database import defaults, given, hidden, in_words, is_on, mark_read
from pymoist.parallel.libraries import petsc_cause
from pymoist.timing import timed, timers

PREFIX = "trace_"
MIXED = ("snes_", "npc_", "ksp_", "pc_", "fieldsplit_", "sub_", "mg_", "mat_")  # the options of the outermost solvers
PREFIXES = (*MIXED, PREFIX, "hybrid_", "momentum_")
TOLERANCES = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")
REPORTS = ("monitor", "view", "converged_reason", "converged_rate", "error_if_not_converged")
# Given without a prefix, these reach the solver on the traces too, since that is the one which iterates.
INHERITED = ("rtol", "atol", "max_it", "monitor", "monitor_short", "monitor_true_residual", "converged_reason")
MOST_ITERATIONS = 2000
# For a preconditioner that is no exact inverse. The norm is that of the true residual.
KRYLOV: dict[str, object] = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 100,
    "ksp_rtol": 1e-6,
    "ksp_max_it": 1000,
}
# These allow a preconditioner that iterates to a loose tolerance. Under the others it must act as a fixed matrix.
FLEXIBLE = ("preonly", "none", "richardson", "fgmres", "pipefgmres", "gcr", "pipegcr", "fbcgs", "fbcgsr", "python")
AS_IF_EXACT = 1e-10
OWN_NORM = ("minres", "symmlq", "lcd", "pipecr", "pipelcg", "qcg", "bcgsl")  # which cannot measure the true residual
# With these PETSc would crash, or all but hang, where it could not be caught.
UNWORKABLE = {
    r".*snes_fd(_color|_function)?": "needs a stored Jacobian; use -snes_mf_operator",
    r".*snes_(grid_sequence .*|type fas)": "needs coarser meshes, and there are none",
    r".*snes_test_local_min": "takes an evaluation for every unknown, and spoils the state",
    r"(?!trace_pc_type).*(pc|snes)_type patch": "works only as the smoother on the traces; use --solver patch",
    r"pc_type (redistribute|deflation)": "needs the operator itself as a stored matrix; use it as -trace_pc_type",
}


def reports(name: str) -> bool:
    """Whether an option only tells what a solver does."""
    return any(word in name for word in REPORTS)


def chosen_preconditioner(prefix: str) -> str:
    """That of the user's choice for the KSP with this prefix, in place of pymoist's own; empty if there is none."""
    options = given(prefix)
    if not prefix and is_on("snes_mf") and not is_on("snes_mf_operator"):
        return "none"
    kind = options.get(f"{prefix}pc_type", "python")
    return options.get(f"{prefix}pc_python_type", "") if kind == "python" else kind


def is_applied_once(prefix: str, default: object = "") -> bool:
    """Whether the KSP with this prefix is to be one that does not iterate."""
    return given(prefix).get(f"{prefix}ksp_type", default) in ("preonly", "none")


@contextmanager
def ksp_options(prefix: str, settings: Mapping[str, object], exact: bool = True) -> Iterator[None]:
    """A block in which to set up a KSP, with these defaults.

    Unless its preconditioner is `exact`, it iterates whatever the user says. One that does not iterate reads no
    options of the iteration. One that does measures the true residual, unless the user asks for another.
    """
    ignored = [f"{prefix}ksp_type"] if is_applied_once(prefix) and not exact else []
    with hidden(ignored):
        own, idle = given(f"{prefix}ksp_"), []
        if is_applied_once(prefix, settings.get("ksp_type")):
            idle = [name for name in own if not reports(name) and name != f"{prefix}ksp_type"]
        elif own.get(f"{prefix}ksp_type", "") not in ("", *OWN_NORM) and f"{prefix}ksp_pc_side" not in own:
            settings = {"ksp_norm_type": "unpreconditioned", **settings}
        with hidden(idle), defaults(prefix, settings):
            yield


@contextmanager
def refusing_bad_options() -> Iterator[None]:
    """Turn PETSc's complaint about a solver's set-up into one line."""
    try:
        yield
    except PETSc.Error as error:
        raise refusal(petsc_cause(error)) from None


def refusal(cause: str) -> InputError:
    """Names the solvers' options, since PETSc's own words seldom do."""
    options = {name: value for name, value in given(*PREFIXES).items() if not reports(name)} or given(*PREFIXES)
    return InputError(f"the PETSc options {in_words(options)} cannot work here: {cause}")


def refuse_unworkable() -> None:
    for name, value in given(*PREFIXES).items():
        for pattern, cause in UNWORKABLE.items():
            if re.fullmatch(pattern, f"{name} {value}".strip()):
                raise InputError(f"the PETSc option {in_words({name: value})} {cause}")


def trace_ksp(matrix: PETSc.Mat) -> PETSc.KSP:
    """A KSP that has its prefix before any solver nested in it can take one."""
    ksp = PETSc.KSP().create(comm=matrix.comm)
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(matrix)
    return ksp


def reason_of(solver: PETSc.KSP | PETSc.SNES) -> str:
    """PETSc's name for why the last solve ended."""
    reason = solver.getConvergedReason()
    return next((name for name, value in vars(solver.ConvergedReason).items() if value == reason), str(reason))


def failure_of(ksp: PETSc.KSP, system: str) -> str:
    """Why the last solve failed; empty if it did not."""
    if ksp.getConvergedReason() >= 0:
        return ""
    return f"on {system} after {ksp.getIterationNumber()} iterations ({reason_of(ksp)})"


def meets_a_tolerance(ksp: PETSc.KSP) -> bool:
    """Whether a KSP that is set up tests its residual."""
    prefix = ksp.getOptionsPrefix() or ""
    skips = given(prefix).get(f"{prefix}ksp_convergence_test") == "skip" or ksp.getNormType() == ksp.NormType.NONE
    return bool(ksp.getType() not in ("preonly", "none") and not skips)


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
        self._reductions = {"preonly": 0, "chebyshev": 1, "richardson": 1, "python": None}.get(ksp.getType(), 2)

    def nest_in(self, outermost: PETSc.KSP) -> None:
        self.outermost = outermost
        if outermost.getType() not in ("preonly", "none"):
            self.converges, self.corrected = meets_a_tolerance(outermost), True

    def solve(self, solution: PETSc.Vec, rhs: PETSc.Vec) -> bool:
        """Collective: whether it succeeded."""
        with timed("trace solve"), defaults(PREFIX, self._read_late) if self._read_late else nullcontext():
            self.outermost.solve(rhs, solution)
            self.failure = failure_of(self.ksp, "the traces")
            if self.corrected and self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                self.failure = ""
            if self.outermost is not self.ksp:
                self.failure = self.failure or failure_of(self.outermost, "the hybridised system")
            if self._reductions == 0 and not (np.isfinite(solution.norm()) or self.failure):
                self.failure = "on the traces, which are not finite"
        if self.failure:  # a preconditioner remembers a failure until it is set up again
            self.outermost.getOperators()[1].stateIncrease()
        if self._reductions is not None:  # the cycles count their own
            timers.reduced(1 + self._reductions * self.ksp.getIterationNumber(), by_petsc=True)
        return not self.failure
