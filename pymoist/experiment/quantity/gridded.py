"""Values on a grid of coordinates and times, as a function that interpolates them."""

import inspect
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import SECONDS

AXES = ("time", "z", "y", "x", "lat", "lon")
METRES = ("m", "metre", "metres", "meter", "meters")
EPOCH = np.datetime64("2000-01-01")  # of a run's own files


class Gridded:
    """Linear along each axis. Its first and last times are held, and a longitude that goes all round is periodic.

    Its values may stand for cells, so in space it continues linearly for one more step at each end, within `bounds`.
    With `altitude`, the true heights on the same axes, z only labels levels that follow the ground.
    """

    altitude: "Gridded | None" = None

    def __init__(self, name: str, axes: Mapping[str, Any], values: Any, bounds: tuple[float, float]) -> None:
        self._name, self._bounds, self.axes = name, bounds, {}
        try:
            self.values, lines = np.array(values, dtype=float), [np.array(line, dtype=float) for line in axes.values()]
        except (TypeError, ValueError):
            raise InputError(f"the grid of {name} must hold numbers, in rows of equal length") from None
        if any(line.ndim != 1 for line in lines) or self.values.shape != tuple(map(len, lines)):
            lengths = " by ".join(f"{line.size} ({axis})" for axis, line in zip(axes, lines, strict=True))
            raise InputError(f"the grid of {name} is {lengths}, but its values have the shape {self.values.shape}")
        for number, (axis, line) in enumerate(zip(axes, lines, strict=True)):
            order = np.argsort(line)
            if len(line) < 2 or not np.isfinite(line).all() or not np.diff(line[order]).all():
                raise InputError(f"the grid of {name} needs two or more values of {axis}, each finite and given once")
            line, self.values = line[order], self.values.take(order, number)
            if axis == "lon" and 0 < line[0] + 360 - line[-1] < 1.5 * np.diff(line).max():
                line, self.values = np.append(line, line[0] + 360), self.values.take(range(-len(line), 1), number)
            self.axes[axis] = line
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(axis, inspect.Parameter.POSITIONAL_OR_KEYWORD) for axis in self.axes]
        )

    @classmethod
    def from_data_array(cls, name: str, array: Any, bounds: tuple[float, float]) -> "Gridded":
        for axis in array.dims:
            if axis not in AXES:
                raise InputError(
                    f"a DataArray for {name} needs dimensions named from {', '.join(AXES)}, and {axis!r} is not one; "
                    "rename it, or give a table or a function"
                )
            if axis not in array.coords:
                other = "take the model's to_xarray()" if "lon" in array.coords else "give a table or a function"
                raise InputError(f"the DataArray for {name} has no coordinate for {axis!r}; add one, or {other}")
        grid = cls(name, {axis: _in_model_units(name, axis, array[axis]) for axis in array.dims}, array, bounds)
        if "altitude" in array.coords and "z" in array["altitude"].dims:
            grid.altitude = cls.from_data_array(name, array["altitude"].drop_vars("altitude"), (-np.inf, np.inf))
        return grid

    def __call__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        places = self.__signature__.bind(*args, **kwargs).arguments
        if self.altitude:
            places["z"] = self.altitude._labels(places)
        values, cells = self.values, {axis: self._cells(axis, np.asarray(at)) for axis, at in places.items()}
        if "time" in cells and not cells["time"][0].ndim:  # first, since it leaves so much less to gather
            (low, share), number = cells.pop("time"), list(self.axes).index("time")
            values = (1 - share) * values.take(low, number) + share * values.take(low + 1, number)
        total = np.zeros(())
        for corner in np.ndindex((2,) * len(cells)):
            term = values[tuple(low + high for (low, _), high in zip(cells.values(), corner, strict=True))]
            for (_, share), high in zip(cells.values(), corner, strict=True):
                term = term * (share if high else 1 - share)
            total = total + term
        return np.asarray(total.clip(*self._bounds))

    def _labels(self, places: Mapping[str, Any]) -> np.ndarray:
        """The z at which these heights take the true heights of the places. Below its ground, a grid is held."""
        labels, true = self.axes["z"], np.asarray(places["z"])
        across = {axis: places[axis] for axis in self.axes if axis != "z"}
        heights = np.array([self(z=np.full((1,) * true.ndim, label), **across) for label in labels])
        low = np.asarray(sum(level < true for level in heights[:-1]) - 1).clip(0)
        below, above = (np.take_along_axis(heights, low[None] + up, 0)[0] for up in (0, 1))
        return np.asarray(labels[low] + np.diff(labels)[low] * np.maximum((true - below) / (above - below), -1 + 1e-12))

    def _cells(self, axis: str, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each point takes, and its place there."""
        line = self.axes[axis]
        first, last = 2 * line[0] - line[1], 2 * line[-1] - line[-2]
        if axis == "time":
            at = at.clip(line[0], line[-1])
        elif axis == "lon":
            west = (line[0] + line[-1] - 360) / 2
            at = (at - west) % 360 + west
        slack = 1e-9 * (last - first)
        if at.size and (at.min() < first - slack or at.max() > last + slack):
            raise InputError(
                f"the grid of {self._name} spans {axis} = {line[0]:g} to {line[-1]:g}, "
                f"but the model needs it at {at.min() if at.min() < first - slack else at.max():g}"
            )
        low = np.asarray((np.searchsorted(line, at) - 1).clip(0, len(line) - 2))
        return low, (at - line[low]) / np.diff(line)[low]

    def __repr__(self) -> str:
        """A restart compares this. Single precision, since another machine may compute the last digits differently."""
        numbers = np.concatenate([*self.axes.values(), self.values.ravel()]).astype(np.float32)
        text = f"a grid along {', '.join(self.axes)} with checksum {zlib.crc32(numbers.tobytes()):08x}"
        return f"{text}, at the heights of {self.altitude}" if self.altitude else text


def _in_model_units(name: str, axis: str, coordinate: Any) -> np.ndarray:
    values, units = np.asarray(coordinate), str(coordinate.attrs.get("units", "")).strip().lower()
    if values.dtype.kind == "M":
        if values.min().astype("datetime64[Y]") != EPOCH.astype("datetime64[Y]"):
            raise InputError(f"the times of {name} are dates; subtract the date at which the run starts")
        values = values - EPOCH
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    unit, _, since = units.partition(" since ")
    if since and values.min() > 0 and not since.startswith(str(EPOCH)):
        raise InputError(f"the times of {name} begin at {values.min():g} {units}; count them from the run's start")
    if axis == "time" and unit in SECONDS:
        return np.asarray(values * float(SECONDS[unit]))
    if units and axis not in ("lon", "lat") and (axis == "time" or units.split()[0] not in METRES):
        raise InputError(f"the {axis} of {name} is in {units}; give it in {'s' if axis == 'time' else 'm'}")
    return values
