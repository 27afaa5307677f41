"""Heights from a netCDF file."""

import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.errors import InputError, nearest
from pymoist.inputs.terrain.grid import Grid, check_size, is_mark, role_of

if TYPE_CHECKING:
    import xarray

ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
# What netCDF leaves where nothing was written, by type. Bytes have no such value.
DEFAULT_FILLS = {"i2": -32767, "u2": 2**16 - 1, "i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}
DEFAULT_FILLS |= dict.fromkeys(("f4", "f8"), 15 * 2**119)
AXIS_UNITS = {"lon": r"degrees?_?e(ast)?", "lat": r"degrees?_?n(orth)?"}


def read_netcdf(source: str, engine: str, name: str | None) -> Grid:
    import xarray

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xarray.open_dataset(source, engine=engine, decode_cf=False) as stored,
        ):
            dataset = xarray.decode_cf(stored.copy(), decode_times=False, decode_timedelta=False)
            name = _choose(dataset, name, source)
            return _grid(dataset, stored[name], source)
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        cause = "convert it with `nccopy -k nc4`" if engine == "netcdf4" else " ".join(str(error).split())[:200]
        raise InputError(f"cannot read {source} as netCDF: {cause}") from None


def _roles(variable: "xarray.DataArray") -> list[str]:
    """What a variable is by its units, its standard name, its axis and its name, in CF's order of trust."""
    units = str(variable.attrs.get("units", "")).strip().lower()
    hints = [role for role, pattern in AXIS_UNITS.items() if re.fullmatch(pattern, units)]
    hints += [variable.attrs.get("standard_name", ""), variable.attrs.get("axis", ""), str(variable.name)]
    if variable.dims == (variable.name,):  # such as g0_lon_1
        hints += [variable.attrs.get("long_name", ""), *re.findall("lon|lat", str(variable.name).lower())]
    return [role for hint in hints if (role := role_of(str(hint)))]


def _role(variable: "xarray.DataArray") -> str | None:
    return next(iter(_roles(variable)), None)


def _choose(dataset: "xarray.Dataset", name: str | None, source: str) -> str:
    """The variable that is named, or the only one that can be the ground."""
    bounds = [each.attrs.get("bounds") for each in dataset.variables.values()]
    names = [
        str(key)
        for key, each in dataset.variables.items()
        if key not in (*dataset.dims, *bounds) and each.dtype.kind in "iuf" and each.size > 1
    ]
    if name is None:
        flat = [key for key in names if dataset[key].squeeze().ndim < 3]
        likely = (
            [key for key in flat if dataset[key].attrs.get("standard_name") == "surface_altitude"]
            or [key for key in flat if _role(dataset[key]) == "height"]
            or [key for key in flat if _role(dataset[key]) is None]
        )
        if len(likely) == 1:
            return likely[0]
        names = likely or names
    elif name in names:
        return name
    problem = "does not show which variable is the ground" if name is None else f"has no {name!r}{nearest(name, names)}"
    raise InputError(f"{source} {problem}; set variable to one of: {', '.join(names[:20]) or 'it has none'}")


def _grid(dataset: "xarray.Dataset", stored: "xarray.DataArray", source: str) -> Grid:
    name, variable = stored.name, dataset[stored.name].squeeze()
    if variable.ndim > 2:
        raise InputError(f"{source}: {name} has the dimensions {variable.dims}, but the ground has one or two")
    check_size(source, variable.size)
    lines = [_coordinate(dataset, str(dimension)) for dimension in variable.dims]
    roles = [role_of(str(d)) if line is None else _role(line) for d, line in zip(variable.dims, lines, strict=True)]
    if len(set(roles)) == 1:  # as when one axis's attributes were copied to the other
        roles = [role_of(str(d if line is None else line.name)) for d, line in zip(variable.dims, lines, strict=True)]
    heights = variable.to_numpy().astype(np.result_type(variable.dtype, np.float32))
    heights[_missing(stored.squeeze(), heights)] = np.nan
    if roles[0] in ("x", "lon") or roles[-1] in ("y", "lat"):
        heights = heights.T
    else:
        lines = lines[::-1]
    grid = Grid(heights, units=str(variable.attrs.get("units", "")))
    if variable.attrs.get("positive") == "down":
        grid.heights = -grid.heights
    found = [line for line in lines if line is not None]
    if len(found) < len(lines):
        grid.first_row = "south" if "south_north" in variable.dims else None
        return grid
    grid.axes = [line.to_numpy().astype(float) for line in found]
    grid.axis_units = tuple(
        str(line.attrs.get("units", "degrees" * any(role in AXIS_UNITS for role in _roles(line)))) for line in found
    )
    return grid


def _missing(stored: "xarray.DataArray", unpacked: np.ndarray) -> np.ndarray:
    """Where a variable is missing by netCDF's conventions, of which xarray applies only exact matches of a mark."""
    values, attributes = stored.to_numpy(), stored.attrs
    kind = values.dtype
    missing = np.zeros(values.shape, bool)
    default: Any = DEFAULT_FILLS.get(kind.str[1:], [])
    for mark in (*np.ravel(attributes.get("_FillValue", default)), *np.ravel(attributes.get("missing_value", []))):
        missing |= is_mark(values, _number(mark))
    if kind.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        values = values.astype(f"u{kind.itemsize}")
    packed = kind.kind != "f" and bool({"scale_factor", "add_offset"} & attributes.keys())
    ends = np.ravel(attributes.get("valid_range", []))
    low, high = ends if len(ends) == 2 else (attributes.get(key, np.nan) for key in ("valid_min", "valid_max"))
    for end, beyond in ((low, np.less), (high, np.greater)):
        if packed and isinstance(end, float | np.floating):  # a limit of the unpacked type is in unpacked units
            rounding = abs(float(attributes.get("scale_factor", 1))) / 2
            missing |= beyond(unpacked, end) & (np.abs(unpacked - end) > rounding)
        elif isinstance(end, np.integer) and end.itemsize == kind.itemsize and values.dtype.kind == "u":
            missing |= beyond(values, end.astype(values.dtype))
        else:
            missing |= beyond(values, _number(end))
    return missing


def _number(attribute: Any) -> float:
    """Some writers store their numbers as text."""
    try:
        return float(attribute)
    except ValueError:
        return np.nan


def _coordinate(dataset: "xarray.Dataset", dimension: str) -> "xarray.DataArray | None":
    """The variable of a dimension's name, or else an axis along it; but one that has units before one that has none."""
    along = [dataset[key] for key, each in dataset.variables.items() if each.dims == (dimension,)]
    named = [each for each in along if each.name == dimension]
    axes = [each for each in along if _role(each) not in (None, "height")]
    return min(named + axes, key=lambda each: "units" not in each.attrs, default=None)
