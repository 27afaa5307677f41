"""The clouds' heating, foreseen by the implicit solve.

Processes act after the dynamics. By themselves the dynamics would therefore lift saturated air dry-adiabatically, and
an updraught would lose the buoyancy of half a step's condensation. So the solve is given the heating of the step
before, and the air accelerates and expands as it should. That estimate is then taken out of theta_vd again, and the
processes put in the true heating. Only the heating's change from step to step is left as an error.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.physics.contract import Action
from pymoist.spaces import State


class LatentHeating:
    """It needs no ghosts, and does not communicate.

    Attributes:
        action: its step takes the estimate out. It remembers the last step's change of theta_vd, and its length.
    """

    def __init__(self, state: State) -> None:
        self._domain, self._theta = state.domain, state["theta_vd"].data
        self._anticipate, self._combine = (state.domain.kernel(f"heating.{name}") for name in ("anticipate", "combine"))
        self._measured, self._is_measuring = state.domain.theta.field(), False
        self._heated: Sweep | None = None
        self._dt = 0.0
        self.action = Action(self._withdraw, arrays={"theta_vd": state.domain.theta.field()})

    def anticipate(self, predicted: np.ndarray, dt: float) -> None:
        """Add the estimate to the transported fields of an outer iteration."""
        if last := self.action.numbers.get("dt"):
            estimate = self.action.arrays["theta_vd"].data
            self._heated = self._heated or self._domain.sweeps.holding(estimate)
            self._anticipate.over(self._heated, predicted, estimate, dt / last)

    def _withdraw(self, time: float, dt: float) -> None:
        self._dt = dt
        if self._heated:
            estimate, share = self.action.arrays["theta_vd"].data, dt / self.action.numbers["dt"]
            self._combine.over(self._heated, self._theta, self._theta, estimate, -share)

    def measuring(self, tasks: Sequence[Callable[[], None]]) -> Callable[[], None]:
        """Some processes in a row, whose heating counts."""
        return partial(self._measure, tasks)

    def _measure(self, tasks: Sequence[Callable[[], None]]) -> None:
        total = self._measured.data
        self._combine(total, total if self._is_measuring else self._domain.nothing(1), self._theta, -1.0)
        self._is_measuring = True
        for task in tasks:
            task()
        self._combine(total, total, self._theta, 1.0)

    def end(self, keep: bool) -> None:
        """After a step. One that failed leaves the estimate as it was."""
        if keep:
            self._measured, self.action.arrays["theta_vd"] = self.action.arrays["theta_vd"], self._measured
            self.action.numbers["dt"] = self._dt
        self._heated, self._is_measuring = None, False
