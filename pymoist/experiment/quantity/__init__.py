"""Evaluating and checking what a user gives for a field: a number, a table, a function or a DataArray."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pymoist.errors import InputError, check_count
from pymoist.experiment.quantity.gridded import Gridded
from pymoist.experiment.values import parse_time, shown
from pymoist.mesh import EARTH, Mesh
from pymoist.mesh.terrain import in_order

Array: TypeAlias = NDArray[np.float64]
Coordinates: TypeAlias = Mapping[str, Array]  # broadcastable, as `Mesh.named` gives them


class Labelled(Protocol):
    """An xarray DataArray, known without importing xarray."""

    @property
    def dims(self) -> Any: ...

    def __array__(self) -> NDArray[Any]: ...


Given: TypeAlias = float | Sequence[Sequence[float]] | Callable[..., Any] | Labelled


@dataclass(frozen=True)
class Quantity:
    """The name and the physical range of something that a user gives."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    unit: str = ""
    along: str = "height"  # what its tables depend on
    earth: tuple[float, float] | None = None  # a narrower range, which catches mistaken units there

    def on(self, mesh: Mesh) -> "Quantity":
        """With the range that holds on a mesh's planet."""
        narrow = self.earth if mesh.planet._resembles(EARTH) else None
        return replace(self, low=narrow[0], high=narrow[1]) if narrow else self

    def check_number(self, value: object) -> None:
        """Refuse anything but a number within the range."""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{self.name} must be a number, not {shown(value)}")
        self._check_range(np.array(float(value)))

    def check(self, given: Given) -> None:
        """Refuse a bad number or table. A function is checked when it is evaluated."""
        if _is_data_array(given):
            self.accept(given)
        elif isinstance(given, Gridded):
            self._check_range(given.values)
        elif isinstance(given, list | tuple | np.ndarray):
            self._check_range(self._table(given)[1])
        elif isinstance(given, Real):
            self.check_number(given)
        elif not callable(given):
            raise InputError(
                f"{self.name} must be a number, not {shown(given)}; "
                f"a table of [{self.along}, value] rows, a DataArray or a function will also do"
            )

    def accept(self, given: Any) -> Any:
        """The same, and return what was given; a DataArray as a number, or as a function that interpolates it.

        A table's times may be text, such as "6h", and are returned in seconds.
        """
        if _is_data_array(given):
            array = given.squeeze()
            given = Gridded.from_data_array(self.name, array, (self.low, self.high)) if array.ndim else array.item()
        elif self.along == "time" and isinstance(given, list | tuple) and any(map(_has_text, given)):
            label = f"a time in the table of {self.name}"
            given = [[parse_time(row[0], label), *row[1:]] if _has_text(row) else row for row in given]
        self.check(given)
        return given

    def evaluate(self, given: Given, coordinates: Coordinates, time: float | None = None) -> Array:
        """The values at the coordinates, with length one along each axis on which they do not depend.

        Only if there is a `time`, in seconds, may they depend on it.
        """
        given = self.accept(given) if _is_data_array(given) else given
        if callable(given):
            clock = {"time": np.array(time)} if time is not None and takes_time(given) else {}
            values = self._call(given, {**coordinates, **clock})
        elif isinstance(given, list | tuple | np.ndarray) and self.along == "time":
            values = np.array(np.interp(time or 0.0, *self._table(given)))
        elif isinstance(given, list | tuple | np.ndarray):
            z, (heights, column) = coordinates["z"], self._table(given)
            if max(z.min(), 0) < heights[0] or z.max() > heights[-1] * (1 + 1e-12):
                raise InputError(
                    f"the table of {self.name} spans {heights[0]:g} to {heights[-1]:g} m, "
                    f"but must reach from z = 0 to the lid; add a row {'at 0' if heights[0] > 0 else 'at the lid'}"
                )
            values = np.interp(z, heights, column)
        else:
            values = np.array(given, dtype=float)
        self._check_range(values)
        axes = max((at.ndim for at in coordinates.values()), default=0)
        return values.reshape((1,) * (axes - values.ndim) + values.shape)

    def _check_range(self, values: Array) -> None:
        for value in (values.min(), values.max()):
            if not np.isfinite(value):
                raise InputError(f"{self.name} must be finite everywhere, not {value}")
            if not self.low <= value <= self.high:
                span = f"{self.low:g} and {self.high:g} {self.unit}".rstrip()
                raise InputError(f"{self.name} must lie between {span}, not {value:g}")

    def _table(self, rows: Any) -> tuple[Array, Array]:
        check_count(f"the table of {self.name}", len(rows) if getattr(rows, "ndim", 1) else 0, "rows or values")
        try:
            heights, column = np.array(rows, dtype=float).T
            if heights.ndim == 1 and len(heights) > 1 and np.isfinite(heights).all() and (np.diff(heights) > 0).all():
                return heights, column
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"a table of {self.name} must be two or more [{self.along}, value] rows with rising {self.along}s"
        )

    def _call(self, function: Callable[..., Any], coordinates: Coordinates) -> Array:
        positional, named = self._arguments(function, coordinates)
        try:
            with np.errstate(all="ignore"):
                result = function(*positional, **named)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the function for {self.name}, called with NumPy arrays, raised {type(error).__name__}: {error}"
            ) from error
        shape = np.broadcast_shapes(*(array.shape for array in coordinates.values()))
        try:
            values = np.asarray(result).astype(float, casting="same_kind", copy=False)
            np.broadcast_to(values, shape)
        except (TypeError, ValueError):
            raise InputError(f"the function for {self.name} must return one real number for each point") from None
        return values

    def _arguments(self, function: Callable[..., Any], coordinates: Coordinates) -> tuple[list[Array], Coordinates]:
        """Parameters named after coordinates get those; a function with none of them gets all, in order."""
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            return in_order(coordinates), {}
        required = [
            p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ]
        gridded = isinstance(function, Gridded)
        by_name = gridded or {"time", "lon", "lat"} & set(required)
        if by_name or any(p.name in ("x", "y", "z", *coordinates) for p in parameters):
            if set(required) <= set(coordinates):
                known = [p for p in parameters if p.name in coordinates]
                positional = [coordinates[p.name] for p in known if p.kind is p.POSITIONAL_ONLY]
                return positional, {p.name: coordinates[p.name] for p in known if p.kind is not p.POSITIONAL_ONLY}
        elif len(required) == len(in_order(coordinates)) or any(p.kind is p.VAR_POSITIONAL for p in parameters):
            return in_order(coordinates), {}
        elif len(required) == 1 and "z" in coordinates and "x" not in coordinates:
            return [coordinates["z"]], {}
        if gridded:
            raise InputError(
                f"the grid of {self.name} lies along ({', '.join(required)}), but here it can depend only on "
                f"({', '.join(coordinates)}); select one value of each other coordinate, or give a table or a function"
            )
        raise InputError(
            f"the function for {self.name} takes ({', '.join(required)}), "
            f"but its parameters must be among ({', '.join(coordinates)}) here"
        )


def takes_time(given: object) -> bool:
    """Whether an input is a function with a parameter of that name."""
    with suppress(TypeError, ValueError):
        return callable(given) and "time" in inspect.signature(given).parameters
    return False


def _has_text(row: object) -> bool:
    return isinstance(row, list | tuple) and len(row) > 0 and isinstance(row[0], str)


def _is_data_array(given: object) -> bool:
    return hasattr(given, "dims") and hasattr(given, "to_numpy")
