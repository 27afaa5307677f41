"""How PETSc's options reach a KSP, so that none gives a wrong answer."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.parallel.database import defaults, given, hidden, in_words, is_on, mark_read, restore_viewers
from pymoist.parallel.libraries import petsc_cause

MIXED = ("snes_", "npc_", "ksp_", "pc_", "fieldsplit_", "sub_", "mg_", "mat_")  # the options of the outermost solvers
PREFIXES = (*MIXED, "trace_", "hybrid_", "momentum_")
TOLERANCES = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")
REPORTS = ("monitor", "view", "converged_reason", "converged_rate", "error_if_not_converged")
# For a preconditioner that is no exact inverse. The norm is that of the true residual.
KRYLOV: dict[str, object] = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 100,
    "ksp_rtol": 1e-6,
    "ksp_max_it": 1000,
}
# The same as preonly, which calls its monitors only afterwards. That is too late for those that look at the solution.
MONITORED_ONCE = {
    "ksp_type": "richardson",
    "ksp_max_it": 1,
    "ksp_convergence_test": "skip",
    "ksp_norm_type": "unpreconditioned",
}
PLAIN_MONITORS = ("ksp_monitor", "ksp_monitor_short")
OWN_NORM = ("minres", "symmlq", "lcd", "pipecr", "pipelcg", "qcg", "bcgsl")  # which cannot measure the true residual
# With these PETSc would crash, or all but hang, where it could not be caught.
UNWORKABLE = {
    r".*snes_fd(_color|_function)?": "needs a stored Jacobian; use -snes_mf_operator",
    r".*snes_(grid_sequence .*|type fas)": "needs coarser meshes, and there are none",
    r".*snes_test_local_min": "takes an evaluation for every unknown, and spoils the state",
    r"(?!trace_pc_type).*(pc|snes)_type patch": "works only as the smoother on the traces; use --solver patch",
    r"hybrid_(fieldsplit_columns_pc_type|pc_type (?!fieldsplit)).*": "needs a stored matrix; use -pc_type",
    r"sf_type (?!basic).*": "cannot serve the solvers' scatters; leave it out",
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
            monitors = {name.removeprefix(prefix) for name in (*own, *settings)} - set(PLAIN_MONITORS)
            if any(name.startswith("ksp_monitor") for name in monitors):
                mark_read(f"{prefix}ksp_type")
                idle, settings = [*idle, f"{prefix}ksp_type"], {**settings, **MONITORED_ONCE}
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
        restore_viewers()
        raise refusal(petsc_cause(error)) from None


def refusal(cause: str) -> InputError:
    """Names the solvers' options, since PETSc's own words seldom do."""
    options = {name: value for name, value in given(*PREFIXES).items() if not reports(name)} or given(*PREFIXES)
    return InputError(f"the PETSc options {in_words(options)} cannot work here: {cause}")


def refuse_unworkable() -> None:
    for name, value in given(*PREFIXES, "sf_type").items():
        for pattern, cause in UNWORKABLE.items():
            if re.fullmatch(pattern, f"{name} {value}".strip()):
                raise InputError(f"the PETSc option {in_words({name: value})} {cause}")


def reason_of(solver: PETSc.KSP | PETSc.SNES) -> str:
    """PETSc's name for why the last solve ended."""
    reason = solver.getConvergedReason()
    return next((name for name, value in vars(solver.ConvergedReason).items() if value == reason), str(reason))


def failure_of(ksp: PETSc.KSP, system: str) -> str:
    """Why the last solve failed; empty if it did not."""
    if ksp.getConvergedReason() >= 0:
        return ""
    return f"on {system} after {ksp.getIterationNumber()} iterations ({reason_of(ksp)})"


def iterates(ksp: PETSc.KSP) -> bool:
    """Whether a KSP that is set up may do more than apply its preconditioner."""
    kind = ksp.getType()
    return not (kind in ("preonly", "none") or kind == "richardson" and ksp.getTolerances()[3] == 1)


def meets_a_tolerance(ksp: PETSc.KSP) -> bool:
    """Whether a KSP that is set up tests its residual."""
    prefix = ksp.getOptionsPrefix() or ""
    skips = given(prefix).get(f"{prefix}ksp_convergence_test") == "skip" or ksp.getNormType() == ksp.NormType.NONE
    return iterates(ksp) and not skips
