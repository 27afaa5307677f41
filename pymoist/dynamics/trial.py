"""A trial step with the solvers that PETSc's options choose, so that what cannot work is refused before a run."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

import numpy as np
from petsc4py import PETSc

from pymoist.dynamics.step import Stepper
from pymoist.errors import RunError, SolverError
from pymoist.parallel.database import given, hidden, in_words
from pymoist.parallel.solver_options import PREFIXES, refusal, refusing_bad_options, reports
from pymoist.solvers.outer_ksp import Solver
from pymoist.spaces import State
from pymoist.spaces.petsc_objects import as_vector

REMEMBERING = r"(npc_)?snes_type qn|(trace|hybrid)_ksp_initial_guess_nonzero .*|\w*ksp_guess_type .*"
HARMLESS = ("ksp_view", "snes_view", "ksp_monitor", "snes_monitor", "converged_reason")  # as bare flags
STIR = 0.01  # m/s, so that air at rest gives the solvers work too
SLACK, NEGLIGIBLE = 10, 0.01  # a true residual may be so many times its tolerance, or this share
LOOSE = 0.5  # the error of a solve for pure noise; with the default tolerances it is under 0.2


def try_options(state: State, make_stepper: Callable[[State], Stepper]) -> list[str]:
    """Collective: raise InputError if the options fail on a copy of this state. Returns notices."""
    options = given(*PREFIXES)
    if all(name.endswith(HARMLESS) and not value for name, value in options.items()):
        return []
    stirred, generator = state.copy(), np.random.default_rng(state.domain.comm.rank)
    stirred["w"].assign(stirred["w"].values() + STIR * generator.standard_normal(stirred["w"].space.local_shape))
    files = [name for name, value in options.items() if reports(name) and "".join(value.split(":")[1:2])]
    notices = [
        f"the PETSc option {in_words({name: value})} carries something from solve to solve, so a restart will not "
        "repeat this run to the last bit"
        for name, value in options.items()
        if re.fullmatch(REMEMBERING, f"{name} {value}")
    ]
    with hidden(files), _silence(), refusing_bad_options():
        stepper = make_stepper(stirred)
        try:
            notices += _check(stepper.solver, generator) if stepper.solver else []
            for start in (stirred.copy(), state):
                stirred.assign(start)
                stepper.move()
        except SolverError as error:
            raise refusal(f"in a trial step {error}") from None
        except RunError:  # the run itself will say what else is wrong
            pass
    return notices


def _check(solver: Solver, generator: np.random.Generator) -> list[str]:
    """Solve for a known increment."""
    from pymoist.solvers.petsc.mixed_system import MixedSystem

    system = solver.system or MixedSystem(solver.linearisation)
    known, found, domain = system.vector(), system.vector(), system.domain
    known.array_w[:] = STIR * generator.standard_normal(system.size[0])
    increment, residual = (domain.zeros((domain.dim + 2) * domain.nodes) for _ in range(2))
    system.unknowns.unpack(increment, known)
    system.operators.mixed(residual, increment)
    solver.solve(as_vector(domain, increment), as_vector(domain, residual))
    if ksp := solver.deciding:
        left = _true_residual(ksp)
        if not left <= max(SLACK * ksp.getTolerances()[0], NEGLIGIBLE):
            named = f"-{ksp.getOptionsPrefix() or ''}ksp_type {ksp.getType()}"
            raise SolverError(f"{named} stopped with {left:.2g} of its true residual left")
    system.unknowns.pack(found, increment)
    found.axpy(-1.0, known)
    error = found.norm() / known.norm()
    if not error < 1:
        raise SolverError(f"a linear solve is {error:.0%} out")
    loose = f"with these PETSc options a trial solve is {error:.0%} out: tighten them" * (error > LOOSE)
    return [text] if (text := solver.caution or loose) else []


def _true_residual(ksp: PETSc.KSP) -> float:
    """Of the last solve, over its right-hand side."""
    rhs = ksp.getRhs()
    residual = rhs.duplicate()
    ksp.getOperators()[0].mult(ksp.getSolution(), residual)
    residual.axpy(-1.0, rhs)
    return float(residual.norm() / (rhs.norm() or 1))


@contextmanager
def _silence() -> Iterator[None]:
    """Monitors are for the real steps. PETSc prints past Python's streams, and flushes each line."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept, 1)
            os.close(kept)
