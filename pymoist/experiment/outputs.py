"""The files that a user asks for beside fields.nc and profiles.nc."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from pymoist.errors import InputError, check_count, nearest
from pymoist.experiment.values import check_seconds, parse_length, parse_number, parse_pressure, shown
from pymoist.mesh import Mesh

FIELDS, PROFILES = "fields", "profiles"
TAKEN = (FIELDS, PROFILES, "last_good")
PRECISIONS = ("double", "single")
WITH_UNITS = {"x": parse_length, "y": parse_length, "z": parse_length, "pressure": parse_pressure}
COORDINATES = ("z", "pressure", "y", "x", "lat", "lon")
ANGLES = {"lon": (-180.0, 360.0), "lat": (-90.0, 90.0)}

Positions: TypeAlias = float | Sequence[float] | Any  # given as one or several, and kept as a tuple


@dataclass(frozen=True)
class Output:
    """A file of the run's folder, NAME.nc, with its own variables, places and schedule.

    Each coordinate takes one value or a list, to which the variables are interpolated. Several coordinates give the
    points where their slices cross.

    Attributes:
        name: of the file, without ".nc".
        variables: the names to write; None writes the case's usual ones. On pressure levels, "altitude" is one.
        every: the time between records; by default that of fields.nc.
        mean: write the mean over the steps of each interval, at its end, and not the values of that moment.
        x, y: in metres, or as text such as "5km".
        z: true heights, likewise. Under the ground the values are NaN.
        pressure: levels in Pa, or as text such as "850hPa", in place of z.
        lon, lat: in degrees, on the sphere.
        precision: "double" or "single"; by default that of fields.nc.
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
        self._check_name()
        owner = f"output {self.name!r}"
        names = [self.variables] if isinstance(self.variables, str) else self.variables
        if names is not None:
            if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
                raise InputError(f"the variables of {owner} must be a list of at least one name, not {shown(names)}")
            object.__setattr__(self, "variables", tuple(names))
        if self.every is not None:
            object.__setattr__(self, "every", check_seconds(f"every of {owner}", self.every))
        if not isinstance(self.mean, bool):
            raise InputError(f"mean of {owner} must be true or false, not {shown(self.mean)}")
        if self.precision not in (None, *PRECISIONS):
            hint = nearest(str(self.precision), PRECISIONS)
            raise InputError(f"the precision of {owner} must be double or single, not {shown(self.precision)}{hint}")
        for axis, given in self._slices.items():
            object.__setattr__(self, axis, _positions(given, axis, f"{axis} of {owner}"))
        if self.z and self.pressure:
            raise InputError(f"{owner} takes either z or pressure; give each an output of its own")

    @property
    def _slices(self) -> dict[str, tuple[float, ...]]:
        return {axis: given for axis in COORDINATES if (given := getattr(self, axis)) is not None}

    def _check_name(self) -> None:
        name = self.name
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
            raise InputError(f"an output's name must be up to 64 of A-Z, a-z, 0-9 and then _ . -, not {shown(name)}")
        if name.lower().endswith(".nc"):
            raise InputError(f"an output's name goes without its suffix: write {name[:-3]!r}, not {name!r}")
        if name.lower() in TAKEN:
            raise InputError(f"{name.lower()}.nc is one of the run's own files; give the output {name!r} another name")

    def _check(self, mesh: Mesh) -> None:
        """Refuse a slice that the mesh does not have. Pressures need the air, and so are checked at set-up."""
        ends = dict(zip(mesh.coordinates, ((0.0, length) for length in mesh.lengths), strict=True))
        ends |= {"z": (mesh.lowest, mesh.lengths[-1]), "pressure": (0.0, np.inf), **ANGLES}
        for axis, positions in self._slices.items():
            if axis not in (*mesh.coordinates, "pressure"):
                raise InputError(f"output {self.name!r} picks {axis}, but this mesh has {', '.join(mesh.coordinates)}")
            (low, high), unit = ends[axis], {"pressure": " Pa", **dict.fromkeys(ANGLES, " degrees")}.get(axis, " m")
            if outside := [each for each in positions if not low <= each <= high * (1 + 1e-12)]:
                raise InputError(
                    f"{axis} = {outside[0]:g}{unit} of output {self.name!r} lies outside the domain, "
                    f"which spans {low:g} to {high:g}{unit}"
                )


def check_outputs(outputs: object, mesh: Mesh) -> None:
    if not isinstance(outputs, list | tuple):
        raise InputError("outputs must be a list, even of one item")
    check_count("the experiment", len(outputs), "outputs")
    seen: dict[str, str] = {}
    for output in outputs:
        if not isinstance(output, Output):
            raise InputError(f"outputs takes Output(name, variables), not {shown(output)}")
        if (other := seen.get(output.name.lower())) is not None:
            case = "" if other == output.name else f" and {output.name!r}, which some file systems take for one name"
            raise InputError(f"two outputs are named {other!r}{case}")
        seen[output.name.lower()] = output.name
        output._check(mesh)


def _positions(given: Any, axis: str, name: str) -> tuple[float, ...]:
    """In their own order if they rise or fall throughout, and otherwise rising, since CF's coordinates must."""
    given = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    items = given if isinstance(given, list | tuple | range) else [given]
    check_count(name, len(items), "rows or values")
    values = [
        WITH_UNITS[axis](item, name) if isinstance(item, str) and axis in WITH_UNITS else parse_number(item, name)
        for item in items
    ]
    if not values:
        raise InputError(f"{name} needs at least one value")
    if len(set(values)) < len(values):
        raise InputError(f"{name} lists {max(values, key=values.count):g} twice")
    return tuple(values if values == sorted(values, reverse=True) else sorted(values))
