"""How the processes' heating meets the dynamics, if steps are to be long.

Processes act after the dynamics, and heat the air at fixed density. That has two faults, which grow with the step.

The dynamics lift saturated air dry-adiabatically, so an updraught loses the buoyancy of half a step's condensation.
Therefore the solve is given the heating of the step before, as an estimate. It is then taken out of theta_vd again, and
the processes put in the true heating.

What the estimate missed raises the pressure, which sound would level in a small part of a step. The explicit half
would turn it into a large wind instead, which the implicit half no longer cancels once transport has moved it.
Therefore the explicit half finds its forces in air that has already expanded, and leaves the expansion to the solve.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.physics.contract import Action
from pymoist.spaces import State
from pymoist.timing import timed


class Heating:
    """Its methods are called in this order in a step. Until `end`, a failure changes nothing that it remembers.

    Attributes:
        memory: for checkpoints, the last step's change of theta_vd by all processes, and its remainder.
    """

    def __init__(self, state: State) -> None:
        self._domain = domain = state.domain
        self._theta, self._solved = state["theta_vd"].data, domain.zeros(1)
        self._combine, self._last = domain.kernel("heating.combine"), {"dt": 0.0}
        self._heated: Sweep = domain.sweeps.owned
        self._dt = self._share = 0.0
        self.memory = {
            name: Action(lambda time, dt: None, numbers=self._last, arrays={"theta_vd": domain.theta.field()})
            for name in ("heating", "remainder of the heating")
        }

    @property
    def _arrays(self) -> list[np.ndarray]:
        """The estimate and the remainder. A restart replaces them."""
        return [action.arrays["theta_vd"].data for action in self.memory.values()]

    @contextmanager
    def explicit_half(self, star: np.ndarray, now: State, new: State, dt: float) -> Iterator[None]:
        """Collective: a block that makes `star` from `now`, whose air `new` has too. Ghosts must be fresh."""
        domain, (estimate, remainder) = self._domain, self._arrays
        self._dt, self._share = dt, dt / self._last["dt"] if self._last["dt"] else 0.0
        with timed("physics"):
            domain.exchange(remainder)
            mask = domain.sweeps.near(estimate, 0, domain.sweeps.near(remainder, 0))
            self._heated = domain.sweeps.within(mask)
            columns = domain.sweeps.over(np.flatnonzero(mask * (domain.base.ring <= 1)), np.arange(len(mask)))
            now.domain.kernel("heating.expand").over(columns, now["rho_d"].data, now["theta_vd"].data, remainder)
        try:
            yield
        finally:
            with timed("physics"):
                restore = now.domain.kernel("heating.restore")
                restore.over(columns, now["rho_d"].data, star[:, domain.dim :], new["rho_d"].data)

    def anticipate(self, predicted: np.ndarray) -> None:
        """Add the estimate to the transported fields of an outer iteration."""
        self._domain.narrow.kernel("heating.anticipate").over(self._heated, predicted, self._arrays[0], self._share)

    def withdraw(self) -> None:
        """Before the processes: take it out of the state."""
        np.copyto(self._solved[: self._domain.owned], self._theta[: self._domain.owned])
        self._combine.over(self._heated, self._theta, self._theta, self._arrays[0], -self._share)

    def end(self) -> None:
        """After them, if the step was good."""
        with timed("physics"):
            self._domain.kernel("heating.measure")(*self._arrays, self._theta, self._solved, self._share)
        self._last["dt"] = self._dt
