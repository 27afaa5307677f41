"""At which steps a run does what. A time that is no multiple of the step is met by the first step that reaches it.

Apart from the last step itself, nothing depends on where the run ends. Time is counted in the ticks of a clock. A tick
is a step, unless the model chooses its steps: they are then many ticks long, and land on the ticks that are due.
A branch begins at a later tick than 0, but its schedules still count from time 0.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pymoist.experiment.description import AUTO, BUDGETS, Experiment
from pymoist.experiment.outputs import FIELDS, PROFILES, Parcels
from pymoist.experiment.quantity.gridded import Gridded

ROW_STEPS = 10  # between the rows of series.csv
TICK = 1e-6  # s, if the model chooses its steps
SNAP = 1e-12  # relative: 0.3 / 0.1 is three steps, although the floating-point quotient is not 3


def _simplest(value: Fraction) -> Fraction:
    for denominator in (1, 10**3, 10**6, 10**9):
        near = value.limit_denominator(denominator)
        if abs(near - value) <= SNAP * value:
            return near
    return value


class Clock:
    """Converts between ticks and model seconds in exact arithmetic, so that no error builds up.

    Attributes:
        first: the tick at which the run starts.
        phase: how far its start lies past a multiple of dt, in ticks.
    """

    def __init__(self, dt: float, start: float = 0.0) -> None:
        self._dt = _simplest(Fraction(float(dt)))
        self.first, self.phase = divmod(self.steps(start), 1)

    def time(self, tick: int) -> float:
        return float((tick + self.phase if self.phase else tick) * self._dt)

    def duration(self, ticks: int) -> float:
        return float(ticks * self._dt)

    def steps(self, seconds: float) -> Fraction:
        return _simplest(Fraction(float(seconds)) / self._dt)

    def ticks_in(self, seconds: float) -> int:
        """The fewest that last so long."""
        return math.ceil(self.steps(seconds))

    def first_step_at(self, seconds: float) -> int:
        return math.ceil(self.steps(seconds) - self.phase)

    def nearest(self, seconds: float) -> int:
        return round(seconds / self.duration(1) - self.phase)


class Schedule:
    """The first tick, and the first to reach each multiple of an interval (s). With no interval, the first alone.

    `first` is the run's first tick, or the first to reach the time `since` (s) if that is later.
    """

    def __init__(self, clock: Clock, every: float | None, since: float = 0.0) -> None:
        period = Fraction(1) if every is None else clock.steps(every)
        steps, events = (1, 0) if every is None else max(period, Fraction(1)).as_integer_ratio()
        late, parts = clock.phase.as_integer_ratio()
        self._events, self._late, self._steps = events * parts, events * late, steps * parts
        self.first = max(clock.first, clock.first_step_at(since))
        self._before = (self.first * self._events + self._late) // self._steps

    def count(self, tick: int) -> int:
        """How many ticks up to and including this one are due."""
        return (tick >= self.first) * (1 + (tick * self._events + self._late) // self._steps - self._before)

    def due(self, tick: int) -> bool:
        return self.count(tick) > self.count(tick - 1)

    def after(self, tick: int) -> int | None:
        """The next that is due."""
        if tick < self.first:
            return self.first
        due = (self.count(tick) + self._before) * self._steps - self._late
        return -(-due // self._events) if self._events else None


def _input_times(experiment: Experiment) -> Iterator[float]:
    """The times that its tables and grids list. Between two of them, each input is linear."""
    for given, tables_vary in experiment._inputs() if experiment.dt == AUTO else ():
        if isinstance(given, Gridded):
            yield from given.axes.get("time", ())
        elif tables_vary and np.ndim(given) == 2:
            yield from np.array(given, dtype=float)[:, 0]


class Plan:
    """The schedules of one experiment.

    Attributes:
        automatic: whether the model chooses its steps.
        first, last: the ticks at which the run starts and ends.
        first_step: the number of the steps before it starts.
        intervals, schedules: of each recorded file, by its name.
    """

    def __init__(
        self, experiment: Experiment, checkpoint_every: float | None = None, start: float = 0.0, first_step: int = 0
    ) -> None:
        self.automatic = experiment.dt == AUTO
        self.clock = clock = Clock(TICK if self.automatic else experiment.dt, start)
        self.first, self.first_step = clock.first, first_step
        self.last = max(clock.first_step_at(experiment.end), clock.first)
        own = {FIELDS: None, PROFILES: experiment.profiles_every, **{o.name: o.every for o in experiment.outputs}}
        own |= {BUDGETS: None} if experiment.budgets else {}
        self.intervals = {name: every or experiment.output_every for name, every in own.items()}
        since = {each.name: float(np.min(each.release)) for each in experiment.outputs if isinstance(each, Parcels)}
        self.schedules = {name: Schedule(clock, every, since.get(name, 0.0)) for name, every in self.intervals.items()}
        self.checkpoint = Schedule(clock, checkpoint_every)
        self.callbacks = [(Schedule(clock, each.every), each.function) for each in experiment.callbacks]
        cadences = [each.every for each in experiment.physics if hasattr(each, "attach") and each.every]
        self._cadences = [Schedule(clock, every) for every in cadences]
        self._knots = sorted({clock.first_step_at(time) for time in _input_times(experiment) if time > 0})
        self._experiment, self._checkpoint_every = experiment, checkpoint_every

    def count(self, schedule: Schedule) -> int:
        """How many of a schedule's times the run meets, the end included."""
        return schedule.count(self.last) + (not schedule.due(self.last))

    def has_record(self, tick: int, name: str = FIELDS) -> bool:
        return tick == self.last >= self.schedules[name].first or self.schedules[name].due(tick)

    def tick_of(self, step: int) -> int:
        """With fixed steps."""
        return step - self.first_step + self.first

    def has_row(self, step: int, tick: int) -> bool:
        return step % ROW_STEPS == 0 or self.has_record(tick)

    def next_stop(self, tick: int) -> int | None:
        """The next tick on which a chosen step must land. Checkpoints take no part, so that they change no answer."""
        schedules = *self.schedules.values(), *self._cadences, *(schedule for schedule, _ in self.callbacks)
        knot = bisect_right(self._knots, tick)
        stops = *(schedule.after(tick) for schedule in schedules), *self._knots[knot : knot + 1]
        return min(filter(None, stops), default=None)

    def notices(self) -> Iterator[str]:
        """A line for each time that is no multiple of the step, and one for a branch that has nothing to do."""
        experiment = self._experiment
        if self.first_step and self.last == self.first:
            yield "the run takes no step, since it starts at its end; a later --end, with --restart, continues it"
        if self.automatic:
            return
        uneven = f"s is no multiple of dt = {experiment.dt:.10g} s"
        if self.clock.phase:
            yield (
                f"the start at {self.clock.time(self.first):.10g} {uneven}, so each time is met by the first step "
                f"that reaches it, and the run ends at {self.clock.time(self.last):.10g} s"
            )
        elif self.clock.steps(experiment.end) != self.last:
            yield f"end = {experiment.end:.10g} {uneven}; the run ends at {self.clock.time(self.last):.10g} s"
        intervals = [("output_every", experiment.output_every), ("profiles_every", experiment.profiles_every)]
        intervals += [(f"every of output {each.name!r}", each.every) for each in experiment.outputs]
        intervals.append(("checkpoint_every", self._checkpoint_every))
        for name, every in [*intervals, *(("a callback's every", each.every) for each in experiment.callbacks)]:
            if every is not None and self.clock.steps(every).denominator != 1:
                yield f"{name} = {every:.10g} {uneven}; each of its times is met by the first step that reaches it"
