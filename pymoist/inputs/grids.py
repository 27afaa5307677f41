"""A prescribed input on a grid, as a case file gives it: written out, or as a variable of a netCDF file."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pymoist.errors import InputError, nearest
from pymoist.experiment.quantity.gridded import AXES
from pymoist.experiment.values import convert, parse_length, parse_time, shown
from pymoist.weather.analysis import read_analysis


class Grid(dict[str, Any]):
    """The keys `file` and `variable`, or `file` and an analysis's `surface`; or `values`,
    nested in the order of AXES, and a list for each of its axes."""

    @classmethod
    def read(cls, given: Mapping[str, Any], name: str) -> "Grid":
        if given.keys() in ({"file", "variable"}, {"file", "surface"}):
            return cls({key: convert(value, str, f"the {key} of {name}") for key, value in given.items()})
        if "values" not in given or len(given) < 2 or given.keys() - {"values", *AXES}:
            raise InputError(
                f"{name} needs a file and a variable, or values and their axes from {', '.join(AXES)}, "
                f"not {shown(list(given))}"
            )
        axes = {axis: convert(given[axis], list, f"the {axis} of {name}") for axis in AXES if axis in given}
        if "time" in axes:
            axes["time"] = [parse_time(each, f"each time of {name}") for each in axes["time"]]
        for axis in axes.keys() & set("xyz"):
            axes[axis] = [
                parse_length(at, f"each {axis} of {name}") if isinstance(at, str) else at for at in axes[axis]
            ]
        return cls(**axes, values=given["values"])

    def array(self, name: str) -> Any:
        """As a DataArray, or as a function of the longitude and the latitude."""
        import xarray

        if "surface" in self:
            return read_analysis(self["file"]).surface(self["surface"])
        if "file" in self:
            return _variable(Path(self["file"]), self["variable"])
        axes = {axis: line for axis, line in self.items() if axis != "values"}
        try:
            return xarray.DataArray(self["values"], axes, list(axes)).astype(float)
        except (TypeError, ValueError):
            counts = " by ".join(f"{len(line)} ({axis})" for axis, line in axes.items())
            raise InputError(f"the values of {name} must be numbers in nested lists, {counts}") from None


def with_arrays(value: Any, name: str) -> Any:
    """A setting with a DataArray for each of its grids."""
    if isinstance(value, tuple) and any(isinstance(each, Grid) for each in value):
        return tuple(with_arrays(each, name) for each in value)
    return value.array(name) if isinstance(value, Grid) else value


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A netCDF file as a Dataset, with its times as numbers. A failure to read it in the block is an InputError."""
    import xarray

    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset,
        ):
            yield dataset
    except Exception as error:  # the libraries raise all kinds on a damaged file
        cause = "permission denied" if isinstance(error, PermissionError) else "it is damaged, or of another kind"
        raise InputError(f"cannot read {path} as netCDF: {cause}") from error


def _variable(path: Path, name: str) -> Any:
    with opened(path) as dataset:
        names = list(map(str, dataset.data_vars))
        array = dataset[name].load() if name in names else None
    if array is None:
        raise InputError(f"{path} has no variable {name!r}{nearest(name, names)}; it has {', '.join(names)}")
    return array
