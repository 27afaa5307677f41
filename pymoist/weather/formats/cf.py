"""An analysis in netCDF or in a Dataset: which variables it has, and what their coordinates are."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.errors import InputError
from pymoist.weather.catalogue import EPOCH, GROUND, Catalogue, Stack
from pymoist.weather.cubic import Array
from pymoist.weather.formats.names import conversion, metres, pascals, recognised
from pymoist.weather.formats.netcdf import VERSIONS, Slabs
from pymoist.weather.grids import Axis, Grid, LonLat, Projected
from pymoist.weather.projections import Unusable, from_cf, from_grib

if TYPE_CHECKING:
    from xarray import DataArray, Dataset, Variable

# For each horizontal coordinate, patterns of its units and of its name or standard name.
HORIZONTAL = {
    "lon": (r"degrees?_?e(ast)?", r"lon|longitude"),
    "lat": (r"degrees?_?n(orth)?", r"lat|latitude"),
    "x": ("", r"x|projection_x_coordinate"),
    "y": ("", r"y|projection_y_coordinate"),
}
LEVELS = r"lev|levels?|plev|p|pressure(_level)?|isobaric.*"
MODEL_LEVELS = r"hybrid|model.level|sigma|\blayer\b"
MEMBERS = r"number|member|realization|ens.*"
NEAR_GROUND = r"ground|depth|soil"  # along such a dimension, the first value is taken
LEADS = ("step", "prediction_timedelta", "lead_time")
SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "mil": 1e-3, "mic": 1e-6, "n": 1e-9}  # by first letters
CENTRES = {"ecmwf": r"ecmf|ecmwf|european centre|era-?5", "ncep": r"kwbc|ncep|\bgfs\b"}
SINCE = r"\s*(\w+) since (\d+)-(\d+)-(\d+)(?:[ T]+(\d+)(?::(\d+))?(?::([\d.]+))?)?\s*(?:([+-]\d\d?):?(\d\d)?)?"


def scan(dataset: "Dataset", home: "Path | Dataset", label: str, catalogue: Catalogue) -> None:
    """Add its variables, whose values will be read from `home`."""
    grids: dict[tuple[Any, ...], tuple[Grid, str, str]] = {}
    for key in dataset.variables:
        variable = dataset[key]
        names = key, variable.attrs.get("standard_name")
        if variable.ndim < 1 or key in dataset.dims or not (recognised(True, *names) or recognised(False, *names)):
            continue
        try:
            if variable.dims not in grids:
                grids[variable.dims] = _grid(dataset, variable)
            if stack := _stack(dataset, variable, home, label, *grids[variable.dims]):
                catalogue.add(stack)
        except Unusable as kind:
            catalogue.passed_over.setdefault(recognised(True, *names) or "", f"{label} has {kind}")


def _stack(
    dataset: "Dataset", variable: "DataArray", home: "Path | Dataset", label: str, grid: Grid, x: str, y: str
) -> Stack | None:
    key, attributes = str(variable.name), variable.attrs
    times, clock = _times(dataset, variable, label)
    others = [str(each) for each in variable.dims if each not in (x, y, VERSIONS, *clock)]
    z, levels = _levels(dataset, variable, others)
    name = recognised(levels is not None, key, attributes.get("standard_name"))
    if levels is None:
        kind = str(attributes.get("GRIB_typeOfLevel", attributes.get("level_desc", "surface"))).lower()
        name = "skin_temperature" if key == "t" and kind == "surface" and "GRIB_typeOfLevel" in attributes else name
        if name in ("surface_altitude", "surface_pressure") and kind != "surface":
            return None
        if name == "screen_temperature" and not re.match("surface|heightaboveground|2 m", kind):
            return None
    for each in (each for each in others if each != z and variable.sizes[each] > 1):
        if re.fullmatch(MEMBERS, each):
            raise InputError(f"{label} holds an ensemble of {variable.sizes[each]}; select one {each} of it")
        if name not in ("screen_temperature", "soil_moisture") or not re.search(NEAR_GROUND, each.lower()):
            raise Unusable(f"{key} along {each}, which is no pressure or time")
    if not name:
        return None
    if attributes.get("GRIB_stepType", "instant") != "instant":
        raise Unusable("means over time")
    if not variable.size:
        raise InputError(f"{label} has no values of {key}: one of its dimensions is empty")
    units = conversion(name, key, str(attributes.get("units", "")), label)
    about = " ".join(map(str, [*dataset.attrs.values(), attributes.get("dataset", "")])).lower()
    centre = next((centre for centre, pattern in CENTRES.items() if re.search(pattern, about)), "")
    slabs = Slabs.of(home, variable, x, y, z, clock)
    levels = np.array([GROUND]) if levels is None else levels
    rank = 0.0 if recognised(bool(levels.any()), key) else np.inf  # ERA5's soil has the skin's standard name
    return Stack(name, label, grid, times, levels, slabs, units, _follows_grid(variable), centre, rank)


def _follows_grid(variable: "DataArray") -> bool:
    """Whether a wind is along a map's axes. THREDDS drops GRIB's flag, which NCEP sets on all its maps."""
    attributes = variable.attrs
    if "GRIB_uvRelativeToGrid" in attributes:
        return bool(attributes["GRIB_uvRelativeToGrid"])
    return attributes.get("standard_name") in ("x_wind", "y_wind") or "Grib_Variable_Id" in attributes


def _coordinate(dataset: "Dataset", variable: "DataArray", role: str, ndim: int = 1) -> "Variable | None":
    units, names = HORIZONTAL[role]
    for key, each in dataset.variables.items():
        if each.ndim == ndim and set(each.dims) <= set(variable.dims):
            own = (str(name).lower() for name in (key, each.attrs.get("standard_name")))
            if re.fullmatch(units, str(each.attrs.get("units")).lower()) or any(re.fullmatch(names, n) for n in own):
                return each
    return None


def mapping_of(dataset: "Dataset", variable: "DataArray") -> dict[Any, Any]:
    """The attributes of its CF grid mapping, if it has one."""
    key = variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
    stated = [each for each in dataset.variables.values() if "grid_mapping_name" in each.attrs]
    return dict(dataset.variables[key].attrs if key in dataset.variables else stated[0].attrs if stated else {})


def _grid(dataset: "Dataset", variable: "DataArray") -> tuple[Grid, str, str]:
    """Its grid, and the names of its dimensions along x and y."""
    lon, lat, x, y = (_coordinate(dataset, variable, role) for role in HORIZONTAL)
    mapping = mapping_of(dataset, variable)
    grid: Grid | None = None
    keys = {key.removeprefix("GRIB_"): value for key, value in variable.attrs.items()}
    if lon is not None and lat is not None and lon.dims != lat.dims:
        grid, dims = LonLat(_line(lon), _line(lat)), (*lon.dims, *lat.dims)
    elif mapping:
        unit = (x is not None and metres(x.attrs.get("units"))) or 1.0
        projection = from_cf(mapping, unit)
        if x is None or y is None:
            raise Unusable("a grid mapping without its x and y")
        grid, dims = Projected(Axis(unit * _line(x)), Axis(unit * _line(y)), projection), (*x.dims, *y.dims)
    elif "gridType" in keys:  # as cfgrib opens a map
        projection = from_grib(keys.get)
        lon, lat = (_coordinate(dataset, variable, role, ndim=2) for role in ("lon", "lat"))
        if lon is not None and lat is not None:
            east, north = projection.metres(lon.values, lat.values)
            dims = lon.dims[::-1]
            if np.ptp(east[0]) < np.ptp(east[:, 0]):
                east, north, dims = east.T, north.T, lon.dims
            grid = Projected(Axis(east[0]), Axis(north[:, 0]), projection)
    if grid is None:
        raise Unusable("a grid with neither axes of longitude and latitude nor a CF grid mapping")
    if min(len(grid.x), len(grid.y)) < 2:
        raise Unusable("a single row or column of points")
    return grid, str(dims[0]), str(dims[1])


def _line(coordinate: "Variable") -> Array:
    """Single precision is taken to stand for the nearest short decimal, such as 0.1."""
    values = np.atleast_1d(coordinate.values)
    values = (values.astype(str) if values.dtype.itemsize == 4 else values).astype(float)
    if not values.size or not np.isfinite(values).all():
        raise Unusable(f"no values, or missing ones, along {''.join(map(str, coordinate.dims))}")
    return values


def _levels(dataset: "Dataset", variable: "DataArray", dimensions: list[str]) -> tuple[str | None, Array | None]:
    """The dimension of its pressures, if they have one, and those pressures."""
    single = [str(key) for key, each in dataset.variables.items() if each.ndim == 0 and re.fullmatch(LEVELS, str(key))]
    is_aloft = recognised(True, variable.name, variable.attrs.get("standard_name"))
    for key in [each for each in dimensions if each in dataset.variables] + single * bool(is_aloft):
        line = dataset.variables[key]
        words = " ".join(str(line.attrs.get(each, "")) for each in ("long_name", "standard_name", "units"))
        factor = pascals(line.attrs.get("units"))
        if re.search(MODEL_LEVELS, f"{key} {words}".lower()) and is_aloft:
            raise Unusable("model levels")
        if not factor and re.fullmatch(LEVELS, key) and not line.attrs.get("units"):
            if line.size > 5 and np.all(np.abs(np.diff(_line(line))) == 1):
                raise Unusable("model levels")
            factor = 1.0 if _line(line).max() > 1100 else 100.0
        if factor and not re.search("ground|difference", key):
            return key if line.ndim else None, np.round(factor * _line(line), 3)
    return None, None


def _times(dataset: "Dataset", variable: "DataArray", label: str) -> tuple[Array | None, tuple[str, ...]]:
    """Its valid times in seconds since EPOCH, and the dimensions along which they lie."""
    import xarray

    def fits(key: Any) -> bool:
        return key in dataset.variables and set(dataset.variables[key].dims) <= set(variable.dims)

    def in_seconds(key: Any) -> "Variable":
        return xarray.Variable(dataset.variables[key].dims, seconds(dataset.variables[key], label))

    keys = [key for key in ("valid_time", *variable.dims, "time") if fits(key) and _is_date(dataset.variables[key])]
    if not keys:
        return None, ()
    key = max(keys, key=lambda each: dataset.variables[each].size)
    valid = in_seconds(key)
    if key != "valid_time":
        valid = sum((in_seconds(lead) for lead in LEADS if fits(lead)), valid)
    if not np.isfinite(valid.values).all():
        raise InputError(f"{label} has missing values of {key}")
    return np.round(valid.values.ravel()), tuple(map(str, valid.dims))


def _is_date(line: "Variable") -> bool:
    is_cftime = line.dtype.kind == "O" and line.size and hasattr(line.values.flat[0], "calendar")
    return bool(line.dtype.kind == "M" or is_cftime or " since " in str(line.attrs.get("units")))


def seconds(line: "Variable", label: str) -> Array:
    """Dates since EPOCH, or spans of time, whether xarray has decoded them or not."""
    values, units = line.values, str(line.attrs.get("units", "s"))
    if values.dtype.kind in "mM":
        return np.asarray(
            (values - np.datetime64(EPOCH) if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
        )
    calendar = str(getattr(values.flat[0], "calendar", "") if values.size else "") or line.attrs.get(
        "calendar", "standard"
    )
    if calendar.lower() not in ("standard", "gregorian", "proleptic_gregorian"):
        raise InputError(
            f"{label} has the calendar {calendar}; open it with xarray and use convert_calendar('standard')"
        )
    if values.dtype.kind == "O":
        dates = [np.datetime64(each.isoformat()) for each in values.flat]
        return np.reshape((np.array(dates) - np.datetime64(EPOCH)) / np.timedelta64(1, "s"), values.shape)
    unit = next((length for start, length in SECONDS.items() if units.strip().lower().startswith(start)), None)
    found = re.match(SINCE, units)
    if unit is None or (" since " in units and not found):
        raise InputError(f"{label} gives its times in {units!r}, which is not understood")
    if not found:
        return np.asarray(values * unit, float)
    year, month, day, hour, minute, second, zone, zone_minute = (float(each or 0) for each in found.groups()[1:])
    since = datetime(int(year), int(month), int(day)) - EPOCH + timedelta(hours=hour, minutes=minute, seconds=second)
    since -= timedelta(hours=zone, minutes=float(np.copysign(zone_minute, zone)))
    if year < 1583 and calendar.lower() != "proleptic_gregorian":  # a Julian date, as in NCEP's older files
        since += timedelta(days=year // 100 - year // 400 - 2)
    return np.asarray(values.astype(float) * unit + since.total_seconds())
