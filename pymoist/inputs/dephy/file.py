"""A DEPHY file's switches and variables. In a DEF file each variable has its own axes, and in an SCM file all share."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import SECONDS, shown
from pymoist.inputs.grids import opened

MISSING = 1e19  # netCDF's and CMIP's marks are larger
REQUIRED = ("start_date", "end_date", "radiation", "surface_forcing_temp")


@dataclass(frozen=True)
class Profile:
    """`levels` and `values` are indexed (time, level). The levels are in metres above the ground, or are pressures."""

    times: np.ndarray
    levels: np.ndarray
    values: np.ndarray
    on_pressures: bool


class DephyFile:
    """Its errors speak of the file as "it". Times are in seconds from `start`."""

    def __init__(self, path: Path) -> None:
        with opened(path) as dataset:
            self._attributes = dict(dataset.attrs)
            lacking = [name for name in REQUIRED if name not in self._attributes]
            self._variables = {} if lacking else dict(dataset.load().variables)
        if lacking:
            raise InputError(f"it is not in version 1 of the DEPHY format, since it lacks the attribute {lacking[0]}")
        self.start = _date(self.word("start_date"), "start_date")
        self.duration = (_date(self.word("end_date"), "end_date") - self.start).total_seconds()
        if self.duration <= 0:
            raise InputError("its end_date is not after its start_date")

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def word(self, name: str) -> str:
        return str(self._attributes.get(name, "none")).strip()

    def choice(self, name: str, known: tuple[str, ...]) -> str:
        if (word := self.word(name)) not in known:
            raise InputError(f"its switch {name} is {shown(word)}, and must be one of {', '.join(known)}")
        return word

    def number(self, name: str) -> float:
        """A switch that is left out is off."""
        try:
            if np.isfinite(value := float(self._attributes.get(name, 0))):
                return value
        except (TypeError, ValueError):
            pass
        raise InputError(f"its attribute {name} must be a number, not {shown(self.word(name))}")

    def switched(self, prefix: str, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.number(prefix + name)]

    def first(self, *names: str) -> str:
        """Of some variables, one of which it must have."""
        if found := [name for name in names if name in self]:
            return found[0]
        raise InputError(f"it lacks the variable {' or '.join(names)}")

    def series(self, *names: str) -> np.ndarray:
        """The first of these variables that it has, as [time, value] rows."""
        values = self._values(name := self.first(*names), 1)
        rows = np.c_[self._times(name), values][np.isfinite(values)]
        if not len(rows):
            raise InputError(f"all values of its {name} are missing")
        return np.asarray(rows)

    def profile(self, name: str) -> Profile:
        values, axis = self._values(self.first(name), 2), self._axis(name)
        levels, units = self._values(axis), self._units(axis)
        if levels.shape[-1:] != values.shape[1:] or levels.size not in (values.size, values.shape[1]):
            raise InputError(f"its {axis} does not have the shape of its {name}")
        levels = np.broadcast_to(levels, values.shape)
        if units not in ("m", "Pa"):
            raise InputError(f"the levels of its {name} must be in m or Pa, not {shown(units)}")
        usable = np.isfinite(values + levels) & ((levels > 0) | (units == "m"))
        if not usable.any(axis=1).all():
            raise InputError(f"at some time all values of its {name} are missing")
        return Profile(self._times(name), np.where(usable, levels, np.nan), values, units == "Pa")

    def _axis(self, name: str) -> str:
        """The variable that has its heights or its pressures: the kind that it names, unless that is unusable."""
        variable = self._variables[name]
        named = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates", "")))
        kinds = ("pa", "zh") if " pa" in named else ("zh", "pa")
        shared = "" if variable.dims[0] == "t0" else "_forc"
        for axis in (kind + end for end in (f"_{name}", shared) for kind in kinds):
            if axis in self and self._variables[axis].shape == variable.shape and (self._values(axis) > 0).any():
                return axis
        return self.first(str(variable.dims[1]))

    def _units(self, name: str) -> str:
        return str(self._variables[name].attrs.get("units", "")).strip()

    def _values(self, name: str, rank: int | None = None) -> np.ndarray:
        """In double precision, with NaN for what is missing."""
        values: Any = self._variables[name].values
        if values.dtype.kind not in "iuf" or rank not in (None, values.ndim) or not values.size:
            raise InputError(f"its {name} must hold numbers along {'time and a level' if rank == 2 else 'time'}")
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(values) < MISSING, values.astype(float), np.nan)

    def _times(self, name: str) -> np.ndarray:
        """To the nearest second, since chosen steps land on them, and single precision blurs them."""
        axis = self.first(str(self._variables[name].dims[0]))
        unit, _, since = self._units(axis).partition(" since ")
        if unit not in SECONDS or not since:
            raise InputError(f"its {axis} must be in seconds since a date, not {shown(self._units(axis))}")
        times = self._values(axis, 1) * float(SECONDS[unit]) + (_date(since, axis) - self.start).total_seconds()
        if not (np.isfinite(times).all() and (np.diff(times.round()) > 0).all()):
            raise InputError(f"the times of its {name} must rise")
        return np.asarray(times.round())


def _date(text: str, name: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"its {name} must have a date such as 2000-01-31 12:00:00, not {shown(text)}") from None
