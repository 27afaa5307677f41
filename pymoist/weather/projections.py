"""The conformal maps on which regional analyses come. Each has the methods of a mesh's `Region`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymoist.constants import EARTH_RADIUS
from pymoist.mesh.region import Region


class Unusable(Exception):
    """A field is of a kind that is not read. The words follow "it has", in case nothing else can take its place."""


@dataclass(frozen=True)
class Cone:
    """Lambert's conformal conic projection of a sphere. The polar stereographic one is its limit, a flat cone.

    Attributes:
        meridian: the longitude along which y points north.
        constant: the angle on the map between two meridians, over that on the globe; negative in the south.
        equator: the radius of the equator on the map, in metres, with the same sign.
        pole: the x and y of the cone's apex.
    """

    meridian: float
    constant: float
    equator: float
    pole: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def lambert(cls, meridian: float, first: float, second: float, radius: float) -> "Cone":
        """True to scale at two latitudes, which may be the same."""
        a, b = np.radians([first, second])
        ratio = _tangent(first) / _tangent(second)
        constant = np.sin(a) if abs(a - b) < 1e-8 else np.log(np.cos(a) / np.cos(b)) / np.log(ratio)
        return cls(meridian, float(constant), float(radius * np.cos(a) / (constant * _tangent(first) ** constant)))

    @classmethod
    def polar(cls, meridian: float, true: float, radius: float) -> "Cone":
        """True to scale at one latitude, whose sign tells the pole."""
        sign = float(np.copysign(1, true))
        return cls(meridian, sign, sign * radius * float(1 + np.sin(np.radians(abs(true)))))

    def metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        angle = self.constant * np.radians((np.asarray(lon) - self.meridian + 180) % 360 - 180)
        distance = self.equator * _tangent(lat) ** self.constant
        return self.pole[0] + distance * np.sin(angle), self.pole[1] - distance * np.cos(angle)

    def degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        distance = np.hypot(np.subtract(x, self.pole[0]), np.subtract(y, self.pole[1]))
        tangent = np.maximum(distance / abs(self.equator), 1e-30) ** (1 / self.constant)
        lon = self.meridian - np.degrees(self.turning(x, y)) / self.constant
        return lon % 360, 90 - 2 * np.degrees(np.arctan(tangent))

    def turning(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The angle from the east to the x axis, anticlockwise."""
        sign = np.sign(self.constant)
        return np.asarray(-np.arctan2(sign * np.subtract(x, self.pole[0]), sign * np.subtract(self.pole[1], y)))


Projection = Cone | Region


def _tangent(lat: ArrayLike) -> np.ndarray:
    """Of half the angle from the north pole."""
    return np.asarray(np.maximum(np.tan(np.radians(90 - np.asarray(lat)) / 2), 1e-30))


def from_cf(attributes: Mapping[str, Any], unit: float = 1.0) -> Projection:
    """The projection of a CF grid mapping, whose false easting and northing are in this unit of metres."""

    def number(*keys: str, default: float | None = None) -> float:
        found = next((attributes[key] for key in keys if key in attributes), default)
        if found is None:
            raise Unusable(f"a grid mapping without its {keys[0]}")
        return float(np.ravel(found)[0])

    kind = attributes.get("grid_mapping_name")
    radius = number("earth_radius", "semi_major_axis", default=EARTH_RADIUS)
    if number("inverse_flattening", default=0) or number("semi_minor_axis", default=radius) != radius:
        raise Unusable("a projection of an ellipsoid")
    radius *= 1000 if radius < 1e4 and unit == 1000 else 1
    east, north = (unit * number(key, default=0) for key in ("false_easting", "false_northing"))
    if kind not in ("stereographic", "polar_stereographic", "lambert_conformal_conic"):
        raise Unusable(f"a grid of the kind {kind}")
    lat = number("latitude_of_projection_origin")
    lon = number(
        "longitude_of_central_meridian", "straight_vertical_longitude_from_pole", "longitude_of_projection_origin"
    )
    scale = number("scale_factor_at_projection_origin", default=1)
    if kind == "stereographic":
        return Region((lon, lat), (east, north), radius * scale)
    if kind == "polar_stereographic":
        cone = Cone.polar(lon, np.copysign(number("standard_parallel", default=90), lat), radius * scale)
    else:
        parallels = np.ravel(attributes.get("standard_parallel", lat))
        cone = Cone.lambert(lon, float(parallels[0]), float(parallels[-1]), radius)
    return Cone(lon, cone.constant, cone.equator, (east, north - float(cone.metres(lon, lat)[1])))


def from_grib(key: Callable[..., Any]) -> Cone:
    """The projection that ecCodes's keys describe. `key` gives one by its name, or else a default."""
    kind, radius = key("gridType"), float(key("radius", EARTH_RADIUS))
    if kind in ("lambert", "polar_stereographic") and key("earthIsOblate"):
        raise Unusable("a projection of an ellipsoid")
    if kind == "lambert":
        return Cone.lambert(key("LoVInDegrees"), key("Latin1InDegrees"), key("Latin2InDegrees"), radius)
    if kind == "polar_stereographic" and (meridian := key("orientationOfTheGridInDegrees")) is not None:
        is_south = key("projectionCentreFlag", 0) & 128
        return Cone.polar(meridian, abs(key("LaDInDegrees", 60.0)) * (-1 if is_south else 1), radius)
    words = {"sh": "spectral coefficients", "reduced_gg": "a reduced Gaussian grid", "rotated_ll": "a rotated pole"}
    raise Unusable(words.get(str(kind), f"a grid of the kind {kind}"))
