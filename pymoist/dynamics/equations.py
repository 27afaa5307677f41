"""The equations of the inner loop, as a function F(x) of the change x in the state since the loop began:

    F_v   = M v - (predicted + weight forcing(state)),  in weak form
    F_rho = rho' + weight div(rho_bar v') - d_rho,      and its like for theta_vd

The last two are the rows of `solvers.linearisation`, with the residuals d that the loop began with: the linearised
change in transport stands for the transport that the loop does not repeat. They are linear, so a solve zeroes them.
x and F are scaled as `MixedSystem` says.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from pymoist.solvers.petsc.mixed_system import MixedSystem
from pymoist.spaces import State

Residual = Callable[[np.ndarray, State, bool], None]  # as `Forcing.residual`, with what is predicted


class Equations:
    """F. Its methods are collective, and work in the state itself."""

    def __init__(self, system: MixedSystem, state: State, residual: Residual) -> None:
        self.system, self._state, self._residual = system, state, residual
        domain = state.domain
        self._start, self._first, self._change, self._out = (domain.zeros(state.dynamic.shape[1]) for _ in range(4))
        self._scalars, self._f = np.s_[: domain.owned, domain.dim * domain.nodes :], system.vector()

    def begin(self) -> None:
        """Let x count from the present state, whose ghosts are fresh."""
        np.copyto(self._start, self._state.dynamic)
        self._residual(self._first, self._state, True)

    def __call__(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._move(x)
        self._evaluate(f)

    def of_the_state(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Set x and F from the state, which stays as it is."""
        np.subtract(self._state.dynamic, self._start, out=self._change)
        self.system.unknowns.pack(x, self._change)
        self._evaluate(f)

    def first_norm(self) -> float:
        self.system.residuals.pack(self._f, self._first)
        return float(self._f.norm())

    def round_off(self) -> float:
        """After `begin`: the norm of F that the last bits of the state make, below which no solver can go."""
        noise = np.random.default_rng(self._state.domain.comm.rank).choice([-1.0, 1.0], self._start.shape)
        self._state.dynamic[...] = self._start * (1 + noise * np.finfo(float).eps)
        self._state.domain.exchange(fluxes=self._state.dynamic)
        self._residual(self._out, self._state, True)
        self._state.dynamic[...] = self._start
        self.system.residuals.pack(self._f, self._out - self._first)
        return float(self._f.norm())

    def end(self, x: PETSc.Vec) -> float:
        """Leave the state at x, but with the linear rows met exactly, which keeps mass. Returns the norm of F(x)."""
        self(None, x, self._f)
        self._state.dynamic[self._scalars] += self._out[self._scalars]
        self._state.domain.exchange(fluxes=self._state.dynamic)
        return float(self._f.norm())

    def _move(self, x: PETSc.Vec) -> None:
        self.system.unknowns.unpack(self._change, x)
        np.add(self._start, self._change, out=self._state.dynamic)
        self._state.domain.exchange(fluxes=self._state.dynamic)

    def _evaluate(self, f: PETSc.Vec) -> None:
        self.system.operators.scalars(self._out, self._change)
        linear = self._first[self._scalars] - self._out[self._scalars]
        self._residual(self._out, self._state, False)
        self._out[self._scalars] = linear
        self.system.residuals.pack(f, self._out, sign=-1.0)
