"""Values on a grid of coordinates and times, as a function that interpolates them."""

import inspect
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymoist.errors import InputError

AXES = ("time", "z", "y", "x", "lat", "lon")
METRES = ("m", "metre", "metres", "meter", "meters")
EPOCH = np.datetime64("2000-01-01")  # of a run's own files


class Gridded:
    """Linear along each axis. Its first and last times are held, and a longitude that goes all round is periodic.

    Its values may stand for cells, so in space it continues linearly for one more step at each end, within `bounds`.
    """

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
        if unknown := [axis for axis in array.dims if axis not in AXES or axis not in array.coords]:
            raise InputError(
                f"a DataArray for {name} needs a coordinate for each dimension, named from {', '.join(AXES)}, and "
                f"{unknown[0]!r} is not one; rename it, or give a table or a function"
            )
        return cls(name, {axis: _in_model_units(name, axis, array[axis]) for axis in array.dims}, array, bounds)

    def __call__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        places = self.__signature__.bind(*args, **kwargs).arguments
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
        return f"a grid along {', '.join(self.axes)} with checksum {zlib.crc32(numbers.tobytes()):08x}"


def _in_model_units(name: str, axis: str, coordinate: Any) -> np.ndarray:
    values, units = np.asarray(coordinate), str(coordinate.attrs.get("units", "")).strip().lower()
    if values.dtype.kind == "M":
        if values.min().astype("datetime64[Y]") != EPOCH.astype("datetime64[Y]"):
            raise InputError(f"the times of {name} are dates; subtract the date at which the run starts")
        values = values - EPOCH
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    known = ("s", "sec", "second", "seconds") if axis == "time" else METRES
    if units and axis not in ("lon", "lat") and units.split()[0] not in known:
        raise InputError(f"the {axis} of {name} is in {units}; give it in {known[0]}")
    return values
