"""The inner loop of the semi-implicit step, as a PETSc SNES."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from pymoist.dynamics.forcing import Forcing
from pymoist.experiment.scheme import Scheme
from pymoist.solvers import make_solver
from pymoist.solvers.linearisation import Linearisation
from pymoist.spaces import State
from pymoist.spaces.petsc_objects import PythonObjects, as_vector, weakly
from pymoist.timing import timed, timers


class ImplicitStep:
    """A fixed number of quasi-Newton iterations, whose Jacobian is the linearisation about the reference.

    The SNES is of type python. PETSc's own Newton would add a norm, two copies and a last residual
    to every loop, and could not drop the residuals of rho_d and theta_vd after the first iteration. They are dropped
    because the first solve has already allowed for the change in their transport.
    """

    def __init__(self, state: State, reference: State, predicted: np.ndarray, forcing: Forcing, scheme: Scheme) -> None:
        domain = state.domain
        self._state, self._predicted, self._forcing = state, predicted, forcing
        linearisation = Linearisation(reference, forcing.weight, forcing.w_mass, stiff=scheme._solves % 2 == 1)
        self.solver = make_solver(scheme.solver, linearisation, renewed=scheme.relinearise > 0)
        self.solves, self._once = 0, False
        self._residual, increment = (
            domain.work.array("dynamics", name, state.dynamic.shape[1]) for name in ("residual", "increment")
        )
        self._x, self._f, self._y = (as_vector(domain, array) for array in (state.dynamic, self._residual, increment))
        self._failure: Exception | None = None
        self._monitored = any(name.startswith("snes_monitor") for name in PETSc.Options().getAll())
        operators = self.solver.ksp.getOperators()
        self._python = PythonObjects(domain.comm)
        self._snes = self._python.snes(SimpleNamespace(solve=weakly(self._iterate)))
        self._snes.setKSP(self.solver.ksp)
        self._snes.setFunction(weakly(self._function), self._f)
        self._snes.setJacobian(lambda *_: None, *operators)  # they never change
        self._snes.setTolerances(max_it=scheme.inner)
        self._snes.setFromOptions()

    def correct(self, once: bool = False) -> None:
        """Collective: move the state, whose ghosts are and stay fresh, towards predicted + weight F(state)."""
        self._once = once
        self._snes.solve(None, self._x)
        if self._failure:
            failure, self._failure = self._failure, None
            raise failure

    def _function(self, snes: PETSc.SNES, _: PETSc.Vec, residual: PETSc.Vec) -> None:
        with timed("forcing"):
            self._forcing.residual(self._residual, self._predicted, self._state, snes.getIterationNumber() == 0)
        residual.stateIncrease()

    def _iterate(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        """Called by PETSc, which would wrap an exception in its own, so one is kept for `correct` to raise."""
        try:
            for iteration in range(1 if self._once else snes.getTolerances()[3]):
                snes.setIterationNumber(iteration)
                snes.computeFunction(x, self._f)
                if self._monitored:
                    snes.monitor(iteration, self._f.norm())
                self.solver.solve(self._y, self._f)
                self.solves += 1
                x.axpy(1.0, self._y)
                timers.worked(x.getLocalSize(), 24 * x.getLocalSize())
                self._state.domain.exchange(fluxes=self._state.dynamic)
            snes.setIterationNumber(iteration + 1)
        except Exception as failure:
            self._failure = failure
        snes.setConvergedReason(PETSc.SNES.ConvergedReason.CONVERGED_ITS)
