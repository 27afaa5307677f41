"""Means in time. Each step adds the sample at its end times its length, and a checkpoint keeps those sums."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import BlockArray
from pymoist.output.folder import Folder
from pymoist.output.netcdf.layout import BOUNDS, CELL_ENDS, ENDS, Layout, Variable
from pymoist.output.streams.stream import Arrays, Kept, Source, Stream

TIME_BOUNDS = "time" + BOUNDS


class MeanStream(Stream):
    """A record is the mean since the one before, or since the stream began. `identity` says what it sums, in JSON."""

    follows_steps = averages = True

    def __init__(
        self, name: str, source: Source, plan: Plan, folder: Folder, kept: Kept, tick: int, identity: Any
    ) -> None:
        super().__init__(name, source, plan, folder, kept, tick)
        self._sums = {key: BlockArray(*extent) for key, extent in source.extents.items()}
        self._identity = [identity, {key: list(array.shape) for key, array in self._sums.items()}]
        self._tick, self._since, self._seconds = tick, plan.clock.time(tick), 0.0

    def observe(self, tick: int) -> None:
        if tick == self._tick:
            return
        seconds = self._plan.clock.duration(tick - self._tick)
        for name, _, values in self.source.sample():
            self._sums[name].values += seconds * values
        self._tick, self._seconds = tick, self._seconds + seconds

    def is_due(self, tick: int) -> bool:
        return self._seconds > 0 and tick >= self.first and super().is_due(tick)

    def write(self, tick: int) -> None:
        """The sums outlast an end that cuts their interval short, since a restart may move it."""
        time = self._plan.clock.time(tick)
        means = ((name, array.window, array.values / self._seconds) for name, array in self._sums.items())
        self._file.append(time, chain([(TIME_BOUNDS, (), np.array([self._since, time]))], self.source.arranged(means)))
        if self._plan.schedules[self.name].due(tick):
            self._since, self._seconds = time, 0.0
            for array in self._sums.values():
                array.values.fill(0.0)

    def memory(self) -> tuple[dict[str, Any], Arrays]:
        notes = super().memory()[0] | {"of": self._identity, "since": self._since, "seconds": self._seconds}
        return notes, self._stored if self._seconds else {}

    def recall(self, notes: Mapping[str, Any], fill: Callable[[Arrays], None]) -> None:
        if notes.get("of") == self._identity and notes["seconds"]:
            self._since, self._seconds = notes["since"], notes["seconds"]
            fill(self._stored)

    @property
    def _stored(self) -> Arrays:
        return {f"sums/{self.name}/{name}": array for name, array in self._sums.items()}

    def _described(self) -> Layout:
        return averaged(self.source.layout)


def averaged(layout: Layout) -> Layout:
    """That of a file of means in time."""

    def marked(variable: Variable) -> Variable:
        added = {"bounds": TIME_BOUNDS} if variable.name == "time" else {"cell_methods": "time: mean"}
        return replace(variable, attributes={**variable.attributes, **added})

    variables = [marked(each) if "time" in each.dimensions else each for each in layout.variables]
    variables += [CELL_ENDS] * all(each.name != ENDS for each in variables)
    return replace(layout, variables=(*variables, Variable(TIME_BOUNDS, ("time", ENDS), {})))
