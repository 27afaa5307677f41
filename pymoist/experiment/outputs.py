"""The files that a user asks for beside fields.nc and profiles.nc."""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pymoist.errors import InputError, check_count, nearest
from pymoist.experiment.values import check_seconds, parse_length, parse_number, parse_pressure, parse_whole, shown
from pymoist.mesh import Mesh
from pymoist.mesh.chart import Chart

FIELDS, PROFILES = "fields", "profiles"
TAKEN = (FIELDS, PROFILES, "last_good")
PRECISIONS = ("double", "single")
WITH_UNITS = {"x": parse_length, "y": parse_length, "z": parse_length, "pressure": parse_pressure}
COORDINATES = ("z", "pressure", "y", "x", "lat", "lon")
ANGLES = {"lon": (-180.0, 360.0), "lat": (-90.0, 90.0)}
BLOCKS = (("x", "z"), ("x", "y", "z"), ("lon", "lat", "z"))
GRAZING = 1e-6  # m: a parcel so little under the ground is on it

Positions: TypeAlias = float | Sequence[float] | Any  # given as one or several, and kept as a tuple


@dataclass(frozen=True)
class Output:
    """One more netCDF file, with its own variables, slices and interval. It goes in an experiment's `outputs`.

    Each coordinate takes one value or a list, to which the variables are interpolated. A coordinate that is not given
    keeps all its points. Open the file with `result.to_xarray(name)`.

    Args:
        name: of the file, without ".nc".
        variables: the names of the variables. By default they are the run's usual ones. On pressure levels, "altitude"
            gives the levels' heights.
        every: the time between records, in seconds or as text such as "10min". By default it is that of fields.nc.
        mean: whether each record is the mean over all the steps of its interval, or else an instant.
        x, y: the positions of vertical sections, in metres or as text such as "5km".
        z: the heights of horizontal sections above sea level, in metres or as text. Values under the ground are NaN.
        pressure: pressure levels in place of `z`, in Pa or as text such as "850hPa".
        lon, lat: the positions of vertical sections on the sphere, in degrees.
        precision: "double" or "single". By default it is that of fields.nc.

    Example:
        >>> outputs = [
        ...     pm.Output("aloft", ["w", "vorticity"], every="1min", z=["1km", "5km"]),
        ...     pm.Output("hourly", ["u", "T"], every="1h", mean=True, pressure="850hPa"),
        ... ]
    """

    name: str
    variables: Sequence[str] | None = None
    every: float | Any | None = None
    mean: bool = False
    _: KW_ONLY
    x: Positions | None = None
    y: Positions | None = None
    z: Positions | None = None
    pressure: Positions | None = None
    lon: Positions | None = None
    lat: Positions | None = None
    precision: str | None = None

    def __post_init__(self) -> None:
        owner = _check_file(self)
        if not isinstance(self.mean, bool):
            raise InputError(f"mean of {owner} must be true or false, not {shown(self.mean)}")
        for axis, given in self._slices.items():
            object.__setattr__(self, axis, _positions(given, axis, f"{axis} of {owner}"))
        if self.z and self.pressure:
            raise InputError(f"{owner} takes either z or pressure; give each an output of its own")

    @property
    def _slices(self) -> dict[str, tuple[float, ...]]:
        return {axis: given for axis in COORDINATES if (given := getattr(self, axis)) is not None}

    def _check(self, mesh: Mesh) -> None:
        """Refuse a slice that the mesh does not have. Pressures need the air, and so are checked at set-up."""
        for axis, positions in self._slices.items():
            if axis not in (*mesh.coordinates, "pressure"):
                raise InputError(f"output {self.name!r} picks {axis}, but this mesh has {', '.join(mesh.coordinates)}")
            low, high, unit = _span(mesh, axis)
            if outside := [each for each in positions if not low <= each <= high * (1 + 1e-12)]:
                raise InputError(
                    f"{axis} = {outside[0]:g}{unit} of output {self.name!r} lies outside the domain, "
                    f"which spans {low:g} to {high:g}{unit}"
                )


@dataclass(frozen=True, eq=False)
class Parcels:
    """Air parcels that move with the resolved wind and sample variables. They go in an experiment's `outputs`.

    Their positions and variables are written against `time` and `parcel`. Open the file with
    `result.to_xarray("parcels")`. A parcel has NaN before its release, and after it has left through an open side.

    Args:
        positions: where they start. Give rows of (x, z) or (x, y, z) in metres, or on the sphere of (lon, lat, z) in
            degrees and metres, with z above sea level. Or give a dictionary with a value, a list or {"from": a, "to":
            b, "count": n} for each coordinate, which puts a parcel at every combination.
        variables: the names of the variables to sample along the paths. By default only the positions are written.
        every: the time between records, in seconds or as text such as "10min". By default it is that of fields.nc.
        release: the model time at which they start, or a list with one time for each parcel.
        name: of the file, without ".nc".
        precision: "double" or "single". By default it is that of fields.nc.

    Example:
        >>> line = {"x": {"from": 5e3, "to": 15e3, "count": 11}, "y": 10e3, "z": [250.0, 750.0]}
        >>> outputs = [pm.Parcels(line, ["w", "theta_e"], every="30s")]
    """

    positions: Any
    variables: Sequence[str] = ()
    every: float | Any | None = None
    _: KW_ONLY
    release: float | Any = 0.0
    name: str = "parcels"
    precision: str | None = None
    _rows: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", () if self.variables is None else self.variables)
        owner = _check_file(self)
        is_block = isinstance(self.positions, Mapping)
        rows = _block(self.positions, owner) if is_block else _table(self.positions, owner)
        rows.flags.writeable = False
        object.__setattr__(self, "_rows", rows)
        object.__setattr__(self, "positions", dict(self.positions) if is_block else rows)
        object.__setattr__(self, "release", _times(self.release, len(rows), f"the release of {owner}"))

    @cached_property
    def _identity(self) -> dict[str, str]:
        """What decides their paths, rounded since another machine may compute the last digits differently."""
        rows, times = (zlib.crc32((np.round(each, 6) + 0.0).tobytes()) for each in (self._rows, self.release))
        release = f"times with checksum {times:08x}" if np.ndim(self.release) else f"{self.release:.12g} s"
        return {"positions": f"{len(self._rows)} rows with checksum {rows:08x}", "release": release}

    def _check(self, mesh: Mesh) -> None:
        """Refuse a position that is not in the air."""
        owner, rows, axes = f"output {self.name!r}", self._rows, mesh.coordinates
        if rows.shape[1] != len(axes) or isinstance(self.positions, Mapping) and self.positions.keys() != set(axes):
            given = ", ".join(self.positions) if isinstance(self.positions, Mapping) else f"rows of {rows.shape[1]}"
            raise InputError(f"the positions of {owner} must be ({', '.join(axes)}) on this mesh, not {given}")
        for axis, values in zip(axes, rows.T, strict=True):
            low, high, unit = _span(mesh, axis)
            if (wrong := np.flatnonzero((values < low - GRAZING * (axis == "z")) | (values > high * (1 + 1e-12)))).size:
                raise InputError(
                    f"parcel {wrong[0]} of {owner} has {axis} = {values[wrong[0]]:g}{unit}, outside the domain, "
                    f"which spans {low:g} to {high:g}{unit}"
                )
        if mesh.terrain is not None:
            ground = Chart(mesh).ground_under(rows)
            if (wrong := np.flatnonzero(rows[:, -1] < ground - GRAZING)).size:
                raise InputError(
                    f"parcel {wrong[0]} of {owner} has z = {rows[wrong[0], -1]:.9g} m, under the ground, which is "
                    f"{ground[wrong[0]]:.9g} m high there; z counts from sea level"
                )


def _check_file(output: Output | Parcels) -> str:
    """Check what every kind of output has, and return how messages name it."""
    name, owner = output.name, f"output {output.name!r}"
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise InputError(f"an output's name must be up to 64 of A-Z, a-z, 0-9 and then _ . -, not {shown(name)}")
    if name.lower().endswith(".nc"):
        raise InputError(f"an output's name goes without its suffix: write {name[:-3]!r}, not {name!r}")
    if name.lower() in TAKEN:
        raise InputError(f"{name.lower()}.nc is one of the run's own files; give the output {name!r} another name")
    names = [output.variables] if isinstance(output.variables, str) else output.variables
    if names is not None:
        listed = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
        if not (listed and (names or isinstance(output, Parcels))):
            raise InputError(f"the variables of {owner} must be a list of at least one name, not {shown(names)}")
        object.__setattr__(output, "variables", tuple(names))
    if output.every is not None:
        object.__setattr__(output, "every", check_seconds(f"every of {owner}", output.every))
    if output.precision not in (None, *PRECISIONS):
        hint = nearest(str(output.precision), PRECISIONS)
        raise InputError(f"the precision of {owner} must be double or single, not {shown(output.precision)}{hint}")
    return owner


def _span(mesh: Mesh, axis: str) -> tuple[float, float, str]:
    """The least and the greatest value of one of the mesh's coordinates or of the pressure, and their unit."""
    if axis in ANGLES:
        return *ANGLES[axis], " degrees"
    if axis == "pressure":
        return 0.0, np.inf, " Pa"
    return mesh.lowest if axis == "z" else 0.0, mesh.lengths[mesh.coordinates.index(axis)], " m"


def check_outputs(outputs: object, mesh: Mesh) -> None:
    if not isinstance(outputs, list | tuple):
        raise InputError("outputs must be a list, even of one item")
    check_count("the experiment", len(outputs), "outputs")
    seen: dict[str, str] = {}
    for output in outputs:
        if not isinstance(output, Output | Parcels):
            raise InputError(
                f"outputs takes Output(name, variables) or Parcels(positions, variables), not {shown(output)}"
            )
        if (other := seen.get(output.name.lower())) is not None:
            case = "" if other == output.name else f" and {output.name!r}, which some file systems take for one name"
            raise InputError(f"two outputs are named {other!r}{case}")
        seen[output.name.lower()] = output.name
        output._check(mesh)


def _positions(given: Any, axis: str, name: str) -> tuple[float, ...]:
    """In their own order if they rise or fall throughout, and otherwise rising, since CF's coordinates must."""
    values = _numbers(given, axis, name)
    if len(set(values)) < len(values):
        raise InputError(f"{name} lists {max(values, key=values.count):g} twice")
    return tuple(values if values == sorted(values, reverse=True) else sorted(values))


def _numbers(given: Any, axis: str, name: str) -> list[float]:
    """One value of a coordinate or several, each a number or text with a unit."""
    given = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    items = given if isinstance(given, list | tuple | range) else [given]
    check_count(name, len(items), "rows or values")
    if not items:
        raise InputError(f"{name} needs at least one value")
    return [
        WITH_UNITS[axis](item, name) if isinstance(item, str) and axis in WITH_UNITS else parse_number(item, name)
        for item in items
    ]


def _table(given: Any, owner: str) -> np.ndarray:
    """A copy of the rows of parcels' positions."""
    try:
        rows = np.array(given)
    except (TypeError, ValueError):  # rows of different lengths
        rows = np.empty(0)
    if rows.dtype.kind not in "iuf" or rows.ndim != 2 or not len(rows) or rows.shape[1] not in (2, 3):
        found = f"an array of shape {rows.shape}" if rows.size and rows.dtype.kind in "iuf" else shown(given)
        raise InputError(f"the positions of {owner} must be rows of 2 or 3 numbers, one for each parcel, not {found}")
    check_count(owner, len(rows), "parcels")
    if not (finite := np.isfinite(rows)).all():
        number = int(finite.all(axis=1).argmin())
        raise InputError(f"parcel {number} of {owner} must have a finite position, not {rows[number].tolist()}")
    return np.ascontiguousarray(rows, float)


def _block(given: Mapping[str, Any], owner: str) -> np.ndarray:
    """The rows of all combinations of some values of each coordinate, the first coordinate varying fastest."""
    axes = next((each for each in BLOCKS if given.keys() == set(each)), None)
    if axes is None:
        raise InputError(f"the positions of {owner} need x, [y] and z, or lon, lat and z, not {shown(list(given))}")
    lines = [_line(given[axis], axis, f"{axis} of {owner}") for axis in axes]
    check_count(owner, math.prod(map(len, lines)), "parcels")
    return np.stack(np.meshgrid(*lines[::-1], indexing="ij", copy=False)[::-1], axis=-1).reshape(-1, len(axes))


def _line(given: Any, axis: str, name: str) -> np.ndarray:
    if not isinstance(given, Mapping):
        return np.array(_numbers(given, axis, name))
    if given.keys() != {"from", "to", "count"} or (count := parse_whole(given["count"], f"the count of {name}")) < 1:
        raise InputError(f"a range of {name} needs from, to and a count of at least 1, not {shown(dict(given))}")
    check_count(name, count, "parcels")
    first, last = _numbers([given["from"], given["to"]], axis, name)
    return np.linspace(first, last, count)


def _times(given: Any, count: int, name: str) -> float | np.ndarray:
    """The seconds of one time, or of one for each of so many parcels."""
    if not (isinstance(given, list | tuple | range) or np.ndim(given)):
        return check_seconds(name, given, zero=True)
    if len(given) != count:
        raise InputError(f"{name} needs one time, or one for each of its {count:,} parcels, not {len(given):,}")
    plain = isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "iuf"
    if not (plain and ((given >= 0) & (given < np.inf)).all()):
        given = [check_seconds(name, each, zero=True) for each in (given.tolist() if plain else given)]
    return np.array(given, float)
