"""The flat map on which a box stands for a region of a planet: the stereographic projection about its centre."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymoist.errors import InputError
from pymoist.mesh import cube

MOST_STRETCH = 0.05  # of lengths, at the corners
DEGREES = ("lon", "lat")


def check_centre(centre: Any) -> tuple[float, ...]:
    """The longitude and the latitude that a user gave."""
    angles = list(centre) if isinstance(centre, list | tuple) or np.ndim(centre) else []
    if len(angles) != 2 or not all(isinstance(each, Real) and not isinstance(each, bool) for each in angles):
        raise InputError(f"a region's centre must be two numbers, (lon, lat) in degrees, not {centre!r}")
    lon, lat = map(float, angles)
    if not (-180 <= lon <= 360 and abs(lat) <= 90):
        hint = "; the longitude comes first" * (abs(lon) <= 90 and -180 <= lat <= 360)
        raise InputError(
            f"a region's centre must have a longitude from -180 to 360 and a latitude from -90 to 90 degrees, "
            f"not ({lon:g}, {lat:g}){hint}"
        )
    return lon, lat


@dataclass(frozen=True)
class Region:
    """It keeps angles. At a distance r from the centre, it stretches lengths by the factor 1 + (r / 2 radius)^2.

    Attributes:
        centre: the longitude and the latitude, in degrees. There x points east and y north.
        middle: the x and y of that centre, in metres.
        radius: of the planet, in metres.
    """

    centre: tuple[float, float]
    middle: tuple[float, float]
    radius: float

    @cached_property
    def _frame(self) -> np.ndarray:
        """The unit vectors to the east, to the north and upwards, at the centre."""
        east, north = cube.compass(*map(np.array, self.centre))
        return np.array([east, north, np.cross(east, north)])

    @property
    def stretch(self) -> float:
        """The share by which the map lengthens distances at the corners of the box."""
        return (math.hypot(*self.middle) / (2 * self.radius)) ** 2

    @property
    def highest_latitude(self) -> float:
        """The greatest distance from the equator within the box, in degrees."""
        return min(abs(self.centre[1]) + math.degrees(2 * math.atan(self.middle[1] / (2 * self.radius))), 90.0)

    def check_size(self) -> None:
        """Refuse a box that is too large for a flat map."""
        if self.stretch > MOST_STRETCH:
            length, width = (2e-3 * half for half in self.middle)
            side = math.sqrt(8 * MOST_STRETCH) * self.radius / 1e3
            raise InputError(
                f"a region of {length:g} x {width:g} km is too large for a flat map, which would stretch its corners "
                f"by {self.stretch:.1%}; the limit is {MOST_STRETCH:.0%}, or a square of {math.floor(side)} km on this "
                "planet, so make it smaller or use the sphere"
            )

    def _scaled(self, x: ArrayLike, y: ArrayLike) -> list[np.ndarray]:
        pairs = zip(np.broadcast_arrays(x, y), self.middle, strict=True)
        return [(at - middle) / (2 * self.radius) for at, middle in pairs]

    def _in_space(self, *parts: np.ndarray) -> np.ndarray:
        """(..., 3): vectors of these parts along the frame. A matrix product's last bits would depend on the ranks."""
        return np.asarray(sum(np.multiply.outer(part, unit) for part, unit in zip(parts, self._frame, strict=True)))

    def degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and the latitude of points of the box. The longitude is within 180 of the centre's."""
        a, b = self._scaled(x, y)
        lon, lat = cube.degrees(self._in_space(2 * a, 2 * b, 1 - a**2 - b**2))
        return lon - 360 * np.round((lon - self.centre[0]) / 360), lat

    def metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of places on the planet."""
        places = cube.upward(lon, lat)
        east, north, up = ((places * unit).sum(axis=-1) for unit in self._frame)  # likewise without a matrix product
        scale = 2 * self.radius / np.maximum(1 + up, 1e-12)
        return self.middle[0] + scale * east, self.middle[1] + scale * north

    def turning(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The angle from the east to the x axis, anticlockwise: east + i north = (u + i v) exp(i angle)."""
        a, b = self._scaled(x, y)
        along_x = self._in_space(1 - a**2 + b**2, -2 * a * b, -2 * a)
        east, north = np.einsum("...dc,...c->d...", cube.compass(*self.degrees(x, y)), along_x, order="C")
        return np.asarray(np.arctan2(north, east))
