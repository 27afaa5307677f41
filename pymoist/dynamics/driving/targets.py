"""The source's weather as states of the model, two records at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymoist.errors import InputError, ProcessError
from pymoist.experiment.driving.boundaries import Boundaries
from pymoist.spaces import State
from pymoist.timing import timed


@dataclass(frozen=True)
class Drive:
    """What a run follows.

    Attributes:
        times: of the records, in the model's seconds. A single record holds at all times.
        load: collective; gives a record's state, with fresh ghosts.
        scalars: the water and the tracers that follow the source.
    """

    boundaries: Boundaries
    times: np.ndarray
    load: Callable[[int], State]
    scalars: tuple[str, ...] = ()


class Targets:
    """Some arrays that `keep` takes from each record's state, linear in time between the records."""

    def __init__(self, drive: Drive, keep: Callable[[State], list[np.ndarray]]) -> None:
        self._drive, self._keep, self._held = drive, keep, dict[int, list[np.ndarray]]()
        self._weight, self._interval = 0.0, np.inf

    def move(self, time: float, dt: float) -> None:
        """Collective: to the end of a step, which may pass the last record if it began before that."""
        times = self._drive.times
        if len(times) > 1 and time - dt > times[-1] - 1e-6 * dt:
            raise ProcessError(f"the boundaries end at t = {times[-1]:.10g} s; give them later records")
        last = int(np.clip(np.searchsorted(times, time - 1e-6 * dt), min(1, len(times) - 1), len(times) - 1))
        self._pair = max(last - 1, 0), last
        self._held = {record: self._held[record] for record in self._pair if record in self._held}
        for record in sorted({*self._pair} - {*self._held}):
            try:
                with timed("boundaries"):
                    self._held[record] = self._keep(self._drive.load(record))
            except InputError as error:
                raise ProcessError(str(error)) from error
        if last:
            self._interval = times[last] - times[last - 1]
            self._weight = min((time - times[last - 1]) / self._interval, 1.0)

    def __getitem__(self, number: int) -> np.ndarray:
        """A new array."""
        values = self.change(number)
        values *= self._weight
        values += self._held[self._pair[0]][number]
        return values

    def change(self, number: int) -> np.ndarray:
        """From the earlier record to the later."""
        first, last = (self._held[record][number] for record in self._pair)
        return np.asarray(last - first)

    def rate(self, number: int) -> np.ndarray:
        return self.change(number) / self._interval
