"""The inner loop of the semi-implicit step, as a PETSc SNES that solves the F(x) = 0 of `equations`."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from pymoist.dynamics.coriolis import turning
from pymoist.dynamics.forcing import Forcing
from pymoist.dynamics.nonlinear import Converging, chosen_type
from pymoist.errors import SolverError
from pymoist.experiment.scheme import Scheme
from pymoist.parallel.database import given, hidden
from pymoist.parallel.libraries import petsc_cause
from pymoist.parallel.solver_options import refusal, refuse_unworkable, refusing_bad_options, reports
from pymoist.solvers import make_solver
from pymoist.solvers.linearisation import Linearisation
from pymoist.spaces import State
from pymoist.spaces.petsc_objects import PythonObjects, as_vector, weakly
from pymoist.timing import timed, timers


def _iterations(scheme: Scheme) -> int:
    """Of the inner loop, if their number is fixed."""
    if chosen_type() == "ksponly":
        return 1
    if "snes_max_it" not in given("snes_"):
        return scheme.inner
    if (count := PETSc.Options().getInt("snes_max_it", scheme.inner)) < 1:
        raise refusal("a step needs at least one iteration")
    return int(count)


class ImplicitStep:
    """By default the paper's fixed number of quasi-Newton iterations, whose Jacobian is that at the reference.

    That SNES is of type python. It takes no norm, and skips the rows of rho_d and theta_vd once a solve has zeroed
    them. PETSc's options can choose any other. An outer iteration that is only a quick estimate always takes one solve.
    """

    def __init__(self, state: State, reference: State, predicted: np.ndarray, forcing: Forcing, scheme: Scheme) -> None:
        domain = state.domain
        self._state, self._predicted, self._forcing = state, predicted, forcing
        self.solves, self._once = 0, False
        self._residual, self._increment = (
            domain.work.array("dynamics", name, state.dynamic.shape[1]) for name in ("residual", "increment")
        )
        self._dynamic, self._b, self._y = (
            as_vector(domain, each) for each in (state.dynamic, self._residual, self._increment)
        )
        self._failure: Exception | None = None
        self._python = PythonObjects(domain.comm)
        self._snes = self._python.snes(FixedIterations(weakly(self._iterate)))
        refuse_unworkable()
        with refusing_bad_options():
            self._inner = _iterations(scheme)
            counts = scheme._solves, scheme._solves_with(self._inner)
            stiff = any(n % 2 for n in counts)
            linearisation = Linearisation(reference, forcing.weight, forcing.w_mass, stiff, domain.single)
            self.solver = make_solver(scheme.solver, linearisation, scheme.relinearise > 0, self._snes.getKSP())
            self._set_up_snes()
        parameter = forcing.parameter if scheme.implicit_coriolis else None
        self._turn = turning(domain, parameter, forcing.weight, min(counts))

    def _set_up_snes(self) -> None:
        snes, system = self._snes, self.solver.system
        self._x, self._f, self._equations = self._dynamic, self._b, None
        if system:
            from pymoist.dynamics.equations import Equations

            self._equations = Equations(system, self._state, weakly(self._residual_of))
            self._x, self._f = system.vector(), system.vector()
            snes.setDM(system.dm)
            snes.setFunction(weakly(self._equations.__call__), self._f)
        snes.setJacobian(_keep_jacobian, *self.solver.operators)
        self._converging = None
        if self._equations and chosen_type() != "python":
            self._converging = Converging(snes, self.solver, self._equations)
            return
        self._watched = self._equations if given("snes_monitor", "snes_view") else None
        idle = [name for name in given("snes_") if not reports(name) and name not in ("snes_type", "snes_max_it")]
        snes.setTolerances(max_it=self._inner)
        with hidden(idle), self.solver.options():
            snes.setFromOptions()

    @property
    def shortfall(self) -> str:
        """For the user, if a solve has run out of iterations near its tolerance."""
        return self._converging.shortfall if self._converging else ""

    def correct(self, once: bool = False) -> None:
        """Collective: move the state, whose ghosts are and stay fresh, towards predicted + weight F(state)."""
        try:
            if not self._converging:
                self._once = once
                self._snes.solve(None, self._x)
            elif once:
                self._improve(first=True)
            else:
                self.solves += self._converging.solve()
            if self._failure:
                failure, self._failure = self._failure, None
                raise failure
        except PETSc.Error as error:
            raise SolverError(f"PETSc stopped the implicit solve: {petsc_cause(error)}") from None

    def _residual_of(self, out: np.ndarray, state: State, scalars: bool) -> None:
        with timed("forcing"):
            self._forcing.residual(out, self._predicted, state, scalars)

    def _improve(self, first: bool) -> None:
        """One iteration. The residual is -F."""
        self._residual_of(self._residual, self._state, first)
        if self._turn:
            self._turn(self._residual)
        self._b.stateIncrease()
        self.solver.solve(self._y, self._b)
        self.solves += 1
        own = self._state.dynamic[: self._state.domain.owned]
        own += self._increment[: len(own)]
        self._dynamic.stateIncrease()
        timers.worked(own.size, 3 * own.nbytes)
        self._state.domain.exchange(fluxes=self._state.dynamic)

    def _iterate(self, snes: PETSc.SNES, *_: PETSc.Vec | None) -> None:
        """Called by PETSc, which would wrap an exception in its own, so one is kept for `correct` to raise."""
        try:
            if self._watched:
                self._watched.begin()
            self._report(snes, 0)
            for iteration in range(1 if self._once else self._inner):
                self._improve(first=iteration == 0)
                self._report(snes, iteration + 1)
        except Exception as failure:
            self._failure = failure
        reasons = PETSc.SNES.ConvergedReason
        snes.setConvergedReason(reasons.DIVERGED_LINEAR_SOLVE if self._failure else reasons.CONVERGED_ITS)

    def _report(self, snes: PETSc.SNES, iteration: int) -> None:
        snes.setIterationNumber(iteration)
        if self._watched:
            update = snes.getSolutionUpdate()
            self._x.copy(update)
            self._watched.of_the_state(self._x, self._f)
            update.axpby(-float(iteration > 0), float(iteration > 0), self._x)
            snes.setFunctionNorm(norm := self._f.norm())
            snes.monitor(iteration, norm)


def _keep_jacobian(_: PETSc.SNES, __: PETSc.Vec, jacobian: PETSc.Mat, ___: PETSc.Mat) -> None:
    """The linearisation never changes, but differences must follow the iterate."""
    if jacobian.getType() == "mffd":
        jacobian.assemble()


class FixedIterations:
    """The context of the default SNES."""

    def __init__(self, solve: Callable[..., None]) -> None:
        self.solve = solve

    def view(self, _: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII("  full quasi-Newton steps; the tolerances and the counts of work below are not used\n")
