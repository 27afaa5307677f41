"""The launches in a file of observations, and the choice of one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.experiment.values import shown

MOST_LISTED = 6
# The ways to give a level's humidity and its wind, best first
HUMIDITIES = ("dew point", "dew point depression", "mixing ratio", "specific humidity", "relative humidity")
WINDS = (("wind direction", "wind speed"), ("u", "v"))


@dataclass
class Levels:
    """One launch's rows as the file has them, in SI units and with NaN for what is missing.

    Attributes:
        lines: each row's line in the file.
        values: a column for each quantity that the file has, by the names of `columns.QUANTITIES`.
        notes: what a user should know about how they were read.
        above_ground: whether the heights are said to count from the ground, not from sea level.
    """

    lines: list[int]
    values: dict[str, Array]
    notes: list[str] = field(default_factory=list)
    above_ground: bool = False


@dataclass(frozen=True)
class Launch:
    """A launch, which is read only if chosen, so that a fault in another does no harm."""

    name: str
    read: Callable[[], Levels]


def choose(launches: Sequence[Launch], choice: int | str | None, source: str) -> Launch:
    """The launch with this number, from 1, or with this text in its name, whatever the punctuation."""
    numbered = list(enumerate(launches, start=1))
    if not launches:
        raise InputError(f"{source} has titles but no levels below them")
    if choice is None:
        if len(launches) == 1:
            return launches[0]
        raise InputError(
            f"{source} holds {len(launches)} launches: {_listed(numbered)}; choose one by its number or its time, "
            "as in --set launch=1 (for `pymoist sounding`, --launch 1)"
        )
    text = str(choice).strip()
    found = [(number, launch) for number, launch in numbered if str(number) == text]
    if not found and not re.fullmatch(r"-?[0-9]{1,4}", text) and (key := _key(text)):
        found = [(number, launch) for number, launch in numbered if key in _key(launch.name)]
    if len(found) > 1:
        raise InputError(f"{source} has {len(found)} launches that match {shown(choice)}: {_listed(found)}; choose one")
    if not found:
        raise InputError(f"{source} has no launch {shown(choice)}, only {_listed(numbered)}")
    return found[0][1]


def _key(name: str) -> str:
    """The same for 2011-04-27T12Z, 2011-04-27 12 UTC and 2011042712."""
    return re.sub(r"(?<=[0-9])(?:t(?=[0-9])| ?(?:z|utc)\b)|[\W_]", "", name.lower())


def _listed(numbered: Sequence[tuple[int, Launch]]) -> str:
    names = [f"{number} ({launch.name})" for number, launch in numbered]
    if len(names) > MOST_LISTED:
        names[MOST_LISTED // 2 : -MOST_LISTED // 2] = ["..."]
    return ", ".join(names)
