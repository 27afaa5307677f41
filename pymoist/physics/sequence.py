"""A model's processes, applied in order at the end of each step."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.heating import Heating
from pymoist.physics.sources import Sources
from pymoist.spaces import Field

Task = Callable[[], None]
Around = Callable[[Sequence[Task], bool], Task]
Watch = Callable[[BaseProcess | None], None]


class ProcessSequence:
    """Methods are collective. With open sides, `around` wraps processes in a row, and is told if they are of clouds.

    `heating` is their coupling to the dynamics, if they have one. The dynamics call its first two methods.
    In the next step only, each of the `watchers` is given each process before it acts, and None after the last.
    """

    def __init__(self, host: Host, around: Around | None = None, moves: bool = True) -> None:
        self._state = host.state
        coupled = moves and host.long_steps and any(each._is_source is not None for each in host.physics)
        self.heating = Heating(host.state) if coupled else None
        self._attached: list[tuple[BaseProcess, Action]] = [(each, each.attach(host)) for each in host.physics]
        self.processes, self.watchers = host.physics, list[Watch]()
        self._times = [0.0, 0.0, 0.0]
        self._updated: list[Action] = []
        self._tasks: list[Task] = []
        sources = Sources(host.state) if host.state.accounts else None
        marks = [False]
        for each in host.physics:
            marks.append(marks[-1] if each._is_source is None else each._is_source)
        for counted, group in groupby(zip(marks[1:], self._attached, strict=True), lambda pair: pair[0]):
            tasks = list(self._in_rows([pair for _, pair in group], around))
            self._tasks += [sources.counting(tasks)] if sources and counted else tasks

    def _in_rows(self, attached: list[tuple[BaseProcess, Action]], around: Around | None) -> Iterator[Task]:
        """The sides follow each process, but those of clouds, which seldom push the air, only after several."""
        for of_clouds, pairs in groupby(attached, lambda pair: pair[0]._of_clouds):
            row: list[Task] = [partial(_act, *pair, self._times, self._updated, self.watchers) for pair in pairs]
            if around:
                row = [around(row, True)] if of_clouds else [around([task], False) for task in row]
            yield from row

    def step(self, start: float, time: float, dt: float) -> None:
        self._times[:] = start, time, dt
        if self.heating:
            self.heating.withdraw()
        for task in self._tasks:
            task()
        while self.watchers:
            self.watchers.pop()(None)

    def keep(self) -> None:
        """After a good step."""
        if self.heating:
            self.heating.end()
        self._updated.clear()

    def undo(self) -> None:
        """After a failed step: what it updated is due again."""
        for action in self._updated:
            del action.numbers["interval"]
        for _, action in self._attached:
            action.undo()
        self._updated.clear()
        self.watchers.clear()

    @property
    def attached(self) -> Sequence[tuple[BaseProcess, Action]]:
        return self._attached

    def longest_step(self) -> tuple[float, str]:
        """The least of the processes' limits, in seconds, and whose it is."""
        return min(((action.longest_step(), each.name) for each, action in self._attached), default=(math.inf, ""))

    def prepare(self, dt: float, fixed: bool) -> None:
        """Before the first step. One that the user has `fixed` is refused if any process cannot take it."""
        for _, action in self._attached:
            action.require(dt, fixed)

    def _keyed(self) -> Iterator[tuple[str, Action]]:
        """By name, so that a branch can add or drop others."""
        seen: Counter[str] = Counter()
        for process, action in self._attached:
            seen[process.name] += 1
            yield f"{process.name} {seen[process.name]}", action
        yield from self.heating.memory.items() if self.heating else ()

    def memory(self) -> tuple[dict[str, Any], dict[str, Field]]:
        """What the processes remember: for a checkpoint's header, and its arrays."""
        notes: dict[str, Any] = {}
        arrays: dict[str, Field] = {}
        for number, (key, action) in enumerate(self._keyed()):
            if action.numbers:
                names = {name: f"process {number}/{name}" for name in action.arrays}
                notes[key] = {"numbers": action.numbers, "arrays": names}
                arrays |= {stored: action.arrays[name] for name, stored in names.items()}
        return notes, arrays

    def recall(self, notes: Mapping[str, Any]) -> dict[str, Field]:
        """Take back the first part of that, and return the arrays that are to be filled."""
        state, arrays = self._state, {}
        for key, action in self._keyed():
            if key in notes and all(name in (*state, "theta_d") for name in notes[key]["arrays"]):
                action.numbers.update(notes[key]["numbers"])
                for name, stored in notes[key]["arrays"].items():
                    space = state.domain.surface if name in state.on_the_ground else state.domain.theta
                    arrays[stored] = action.arrays[name] = space.field()
        return arrays


def _act(
    process: BaseProcess, action: Action, times: Sequence[float], updated: list[Action], watchers: list[Watch]
) -> None:
    """A process is updated in the first step that starts in each interval of its cadence."""
    start, time, dt = times
    for watch in watchers:
        watch(process)
    if action.update and process.every is None:
        action.update(time, dt)
    elif action.update:
        now = {"every": process.every, "interval": math.floor(start / process.every + 1e-9)}
        if any(action.numbers.get(name) != value for name, value in now.items()):
            action.update(time, max(process.every, dt))
            action.numbers |= now
            updated.append(action)
    action.step(time, dt)
