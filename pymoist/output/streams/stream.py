"""A recorded file: a source says what it samples, the plan says when, and the stream's class how it reduces in time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from pymoist.experiment.plan import Plan
from pymoist.output.blocks import Block, Window
from pymoist.output.checkpoint import BlockArray
from pymoist.output.folder import Folder
from pymoist.output.netcdf.fields import FieldsFile, refuse_additions
from pymoist.output.netcdf.layout import Layout

Extent = tuple[tuple[int, ...], Window]  # an array's whole shape, and this rank's part, which may be empty
Arrays = dict[str, BlockArray]


@dataclass(frozen=True)
class Kept:
    """What a job keeps of a file that is there.

    Attributes:
        ticks: those of its records.
        names: the long name of each of its variables. A file with records gains no others.
        began: the tick at which the run began to write it; None if this job does.
    """

    ticks: tuple[int, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    began: int | None = None


class Source(ABC):
    """What a file samples. Creating one checks the user's choices. That and its methods are collective.

    Attributes:
        layout: of a file of its values at single moments.
        extents: of each of the arrays that `sample` gives.
        notices: for the log.
    """

    layout: Layout
    extents: dict[str, Extent]
    notices: tuple[str, ...] = ()

    def expect(self, wanted: bool) -> None:  # noqa: B027
        """Before each try of a step: whether a sample will be taken after it."""

    @abstractmethod
    def sample(self) -> Iterator[Block]:
        """This rank's part of each array now. Ghosts must be fresh."""

    @abstractmethod
    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        """The file's blocks, from samples or from their means. It must be linear."""


class Stream:
    """NAME.nc, with the source's values at the times of its schedule. Only `open` begins to write. Collective.

    Attributes:
        first: the earliest tick at which it may have a record. The job begins at `tick`.
        follows_steps: whether it samples every step, and so needs fresh ghosts to `observe`.
        averages: whether a record stands for the interval before it, so that there is none at the start. Only then
            does it `observe`.
    """

    follows_steps = averages = False

    def __init__(self, name: str, source: Source, plan: Plan, folder: Folder, kept: Kept, tick: int) -> None:
        self.name, self.source, self.path = name, source, folder.records(name)
        self._began = tick if kept.began is None else kept.began
        self.first = max(self._began + self.averages, plan.schedules[name].first)
        self._plan, self._through_root, self._kept = plan, folder.through_root, kept
        self._layout = self._described()
        if kept.ticks:
            refuse_additions(self.path, kept.names, [variable.name for variable in self._layout.variables])

    @property
    def planned(self) -> int:
        """How many records it will have at the end."""
        plan, schedule = self._plan, self._plan.schedules[self.name]
        return (plan.count(schedule) - schedule.count(self.first - 1)) * (self.first <= plan.last)

    def open(self, comm: MPI.Comm) -> None:
        self._file = FieldsFile(self.path, comm, self._layout, self.planned, len(self._kept.ticks), self._through_root)

    def expect(self, step: int, tick: int) -> None:
        """Before each try of the step of this number, which is to end at this tick."""
        self.source.expect(self.follows_steps or self._plan.has_record(tick, self.name))

    def follow(self, tick: int) -> None:
        """After every step, and before any stream observes or writes: move whatever goes with the air."""

    def observe(self, tick: int) -> None:
        """Take in the step that ended at this tick."""

    def is_due(self, tick: int) -> bool:
        """Whether a record should be written now, and is not there yet."""
        return self._plan.has_record(tick, self.name) and tick not in self._kept.ticks[-1:]

    def write(self, tick: int) -> None:
        self._file.append(self._plan.clock.time(tick), self.source.arranged(self.source.sample()))

    def finish(self) -> None:
        self._file.finish()

    def memory(self) -> tuple[dict[str, Any], Arrays]:
        """What a checkpoint must keep: JSON values, and arrays by names that are the stream's own."""
        return {"began": self._began, "averages": self.averages}, {}

    def recall(self, notes: Mapping[str, Any], fill: Callable[[Arrays], None]) -> None:
        """Take up the `memory` of a stream of this name, in this run or in the one that it branches from."""

    def _described(self) -> Layout:
        return self.source.layout
