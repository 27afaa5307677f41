"""The inner loop by one of PETSc's own nonlinear solvers, which runs to a tolerance."""

import math
from typing import TYPE_CHECKING

from petsc4py import PETSc

from pymoist.errors import SolverError
from pymoist.parallel.database import defaults, given, hidden, is_on, mark_read
from pymoist.parallel.solver_options import reason_of
from pymoist.solvers.outer_ksp import NEED_KRYLOV, Solver

if TYPE_CHECKING:
    from pymoist.dynamics.equations import Equations

# These make no sense for a fixed number of full steps, so they choose Newton's method.
FOR_NEWTON = {"snes_rtol", "snes_atol", "snes_stol", "snes_linesearch_type", "npc_snes_type"}
FLAGS_FOR_NEWTON = (*NEED_KRYLOV, "snes_test_jacobian")
WITH_LINEAR_SOLVES = ("newton", "ksp", "vinewton")
SETTINGS: dict[str, object] = {"snes_max_it": 100, "snes_stol": 0}
ONE_FULL_STEP: dict[str, object] = {"snes_type": "newtonls", "snes_linesearch_type": "basic"}
LEAST_GAIN = 0.1  # a solver that has not reduced F to this share has failed, whatever it says
MARGIN, STALLED = 4, 25  # a solver aims so far above round-off, and may stall so much higher still


def chosen_type() -> str:
    """The type of SNES that the options ask for; "python" is the paper's iteration."""
    asks = given().keys() & FOR_NEWTON or any(map(is_on, FLAGS_FOR_NEWTON))
    kind = given("snes_type").get("snes_type", "python")
    return "newtonls" if kind == "python" and asks else kind


class Converging:
    """A method that has no linear solves of its own takes one of the paper's iterations as its preconditioner.

    Attributes:
        shortfall: for the user, if the last solve came near its tolerance but ran out of iterations.
    """

    def __init__(self, snes: PETSc.SNES, solver: Solver, equations: "Equations") -> None:
        self._snes, self._solver, self._equations, self.shortfall = snes, solver, equations, ""
        self._x, kind, system = equations.system.vector(), chosen_type(), equations.system
        self._atol, self._forced = "snes_atol" in given("snes_"), is_on("snes_force_iteration")
        # Differences are most exact if each unknown changes by this share of the speed of sound.
        nudge = 1e-8 * system.operators.sound * math.sqrt(system.size[1])
        settings = SETTINGS | {"mat_mffd_err": nudge}
        if kind in ("newtonls", "qn"):  # near round-off, their own line searches stall
            settings["snes_linesearch_type"] = "basic"
        if "npc_snes_type" in given("npc_") or not kind.startswith(WITH_LINEAR_SOLVES):
            settings |= {f"npc_{name}": value for name, value in ONE_FULL_STEP.items()}
            snes.getNPC().setKSP(solver.ksp)
        snes.setType(kind)
        mark_read("snes_type")
        with hidden(["snes_type"]), defaults("", settings), solver.options():
            snes.setFromOptions()
            snes.setSolution(self._x)
            snes.setUp()
        self._adapts = snes.getUseEW()
        snes.setUseEW(False)

    def solve(self) -> int:
        """Collective. Returns the iterations."""
        snes, equations = self._snes, self._equations
        equations.begin()
        first, floor = equations.first_norm(), MARGIN * equations.round_off()
        if not self._atol:
            snes.setTolerances(atol=floor)
        snes.setForceIteration(first > floor or self._forced)  # or an absolute tolerance would freeze slight motion
        self._x.zeroEntries()
        tolerances = self._solver.ksp.getTolerances()
        snes.setUseEW(self._adapts)
        snes.solve(None, self._x)
        snes.setUseEW(False)  # the quick predictor's solve keeps its own tolerance
        self._solver.ksp.setTolerances(*tolerances)
        self._solver.check()
        last, reason, count = equations.end(self._x), snes.getConvergedReason(), snes.getIterationNumber()
        if last <= STALLED * floor or snes.getType() == "ksponly" and reason > 0:
            return int(count)
        outcome = f"ended after {count} iterations ({reason_of(snes)}) with {last / (first or 1):.1e} of its residual"
        if not last <= max(LEAST_GAIN, snes.getTolerances()[0]) * first:
            raise SolverError(f"the nonlinear solver ({snes.getType()}) {outcome}")
        if reason < 0:
            self.shortfall = f"the nonlinear solver ({snes.getType()}) fell short of its tolerance: it {outcome}"
        return int(count)
