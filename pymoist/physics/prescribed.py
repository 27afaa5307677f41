"""What a process makes of its prescribed inputs, worked out again only when the time or the step requires it."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.errors import InputError, ProcessError, refusing_together
from pymoist.experiment.quantity import takes_time

if TYPE_CHECKING:
    from pymoist.spaces import State


class Prescribed:
    """Creating it and calling it are collective.

    Args:
        inputs: the user's, from which `evaluate(time)` makes its values.
        scale: makes of those values, and the step's length, what the step needs.
        tables_vary: the inputs' tables are of time, and not of height.
    """

    def __init__(
        self,
        state: "State",
        inputs: Iterable[Any],
        evaluate: Callable[[float], Any],
        scale: Callable[[Any, float], Any] = lambda values, dt: values,
        tables_vary: bool = False,
    ) -> None:
        inputs = list(inputs)
        self._comm, self._evaluate, self._scale = state.domain.comm, evaluate, scale
        self._may_fail = any(map(takes_time, inputs))
        self.varies = self._may_fail or tables_vary and any(np.ndim(each) == 2 for each in inputs)
        with refusing_together(self._comm):
            self.values = evaluate(state.time)
        self._dt: float | None = None

    def __call__(self, time: float, dt: float) -> Any:
        """For the step that ends at this time. The inputs are taken in its middle."""
        if self.varies:
            self.values = self.at(time - dt / 2)
        if self.varies or dt != self._dt:
            self._dt, self._scaled = dt, self._scale(self.values, dt)
        return self._scaled

    def at(self, time: float) -> Any:
        try:
            with refusing_together(self._comm) if self._may_fail else nullcontext():
                return self._evaluate(time)
        except InputError as error:
            raise ProcessError(str(error)) from error
