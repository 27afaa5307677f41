"""Which file holds each variable, at which times and on which levels. It keeps no field and no open file."""

from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from pymoist.errors import InputError
from pymoist.weather.cubic import Array
from pymoist.weather.grids import Grid
from pymoist.weather.stencil import Cells, Window

EPOCH = datetime(1970, 1, 1)
GROUND = 0.0  # the level of a field on the ground


@dataclass(frozen=True)
class Stack:
    """One variable of one file.

    Attributes:
        name: ours.
        label: the file's name, for messages.
        times: in seconds, since EPOCH for an analysis; None if it holds for all.
        levels: pressures in Pa, or a run's z, or only GROUND.
        windows: given the number of a time and those of some levels, it opens each of those levels in turn.
        units: the factor and the offset that take it to SI units; None if the file does not say.
        along_grid: for a wind, whether it follows the axes of a map rather than east and north.
        centre: "ecmwf" or "ncep", if that is known to have made it.
        rank: of two that overlap, the lower counts. It is the length of a forecast, where that is known.
    """

    name: str
    label: str
    grid: Grid
    times: Array | None
    levels: Array
    windows: Callable[[int, Sequence[int]], Iterator[Window]]
    units: tuple[float, float] | None = (1.0, 0.0)
    along_grid: bool = False
    centre: str = ""
    rank: float = 0.0


class Catalogue:
    """The stacks of a source, by name. Of two that overlap and have one rank, the earlier file counts.

    Attributes:
        passed_over: for a variable of the air that is there but cannot be used, the reason in words.
        folders: those that hold its files.
    """

    def __init__(self) -> None:
        self._stacks: dict[str, list[Stack]] = defaultdict(list)
        self._grids: list[Grid] = []
        self.passed_over: dict[str, str] = {}
        self.folders: set[str] = set()

    def add(self, stack: Stack) -> None:
        insort(self._stacks[stack.name], replace(stack, grid=self._shared(stack.grid)), key=lambda each: each.rank)

    def _shared(self, grid: Grid) -> Grid:
        """One object for all files that hold the same points in the same order."""
        for known in self._grids:
            pairs = (known.x, grid.x), (known.y, grid.y)
            if known is grid or (known.matches(grid) and all(np.array_equal(a.stored, b.stored) for a, b in pairs)):
                return known
        self._grids.append(grid)
        return grid

    def __contains__(self, name: str) -> bool:
        return name in self._stacks

    def __iter__(self) -> Iterator[str]:
        return iter(self._stacks)

    def __getitem__(self, name: str) -> list[Stack]:
        return self._stacks.get(name, [])

    def grid(self, *names: str) -> Grid:
        """The one that these variables share."""
        first, *others = (stack for name in names for stack in self[name])
        for other in others:
            if other.grid is not first.grid and not other.grid.matches(first.grid):
                raise InputError(
                    f"the files are on different grids: {first.label} has {first.grid}, but {other.label} has "
                    f"{other.grid}; download them for one area and resolution"
                )
        return first.grid

    def times(self, *names: str) -> Array:
        """At which any of these is given, rising."""
        given = [stack.times for name in names for stack in self[name] if stack.times is not None]
        return np.unique(np.concatenate([[], *given]))

    def levels(self, *names: str) -> Array:
        return np.unique(np.concatenate([stack.levels for name in names for stack in self[name]]))

    def counts(self, name: str, times: Array, levels: Array) -> np.ndarray:
        """(time, level): how many of the files give it, up to two."""
        found = np.zeros((len(times), len(levels)), np.uint8)
        for stack in self[name]:
            when = np.ones(len(times), bool) if stack.times is None else np.isin(times, stack.times)
            part = np.ix_(when, np.isin(levels, stack.levels))
            found[part] = np.minimum(found[part] + 1, 2)
        return found

    def homes(self, name: str, time: float) -> dict[float, tuple[int, int, int]]:
        """For each level that is given at a time, the numbers of its stack, and of its time and its level in that."""
        homes: dict[float, tuple[int, int, int]] = {}
        for number, stack in enumerate(self[name]):
            for record in [0] if stack.times is None else np.flatnonzero(stack.times == time)[:1]:
                homes = {level: (number, int(record), k) for k, level in enumerate(stack.levels)} | homes
        return homes

    def read(self, name: str, time: float, levels: Iterable[float], cells: Cells) -> Iterator[Array]:
        """Some levels, one at a time, in SI units and with NaN for what is missing."""
        homes = self.homes(name, time)
        for (number, record), group in groupby((homes[level] for level in levels), key=lambda home: home[:2]):
            stack = self[name][number]
            factor, offset = stack.units or (1.0, 0.0)
            try:
                for window in stack.windows(record, [home[2] for home in group]):
                    yield cells.read(stack.grid, window) * factor + offset
            except (InputError, MemoryError):
                raise
            except Exception as error:  # the libraries raise all kinds on a damaged file
                raise damaged(stack.label, error) from None


def damaged(label: str, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError | PermissionError):
        return InputError(f"cannot read {label}: {error.strerror}")
    return InputError(f"{label} is truncated or damaged ({' '.join(str(error).split())[:120]}); fetch it again")


def date_at(time: float) -> datetime:
    return EPOCH + timedelta(seconds=float(time))


def in_words(date: datetime) -> str:
    return date.isoformat(" ", "seconds" if date.second else "minutes")
