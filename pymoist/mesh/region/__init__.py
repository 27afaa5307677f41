"""The flat map on which a box stands for a region of a planet: the stereographic projection about its centre."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pymoist.mesh import cube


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

    def _scaled(self, x: ArrayLike, y: ArrayLike) -> list[np.ndarray]:
        pairs = zip(np.broadcast_arrays(x, y), self.middle, strict=True)
        return [(at - middle) / (2 * self.radius) for at, middle in pairs]

    def degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The longitude, from 0 to 360, and the latitude of points of the box."""
        a, b = self._scaled(x, y)
        return cube.degrees(np.stack([2 * a, 2 * b, 1 - a**2 - b**2], axis=-1) @ self._frame)

    def metres(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of places on the planet."""
        compass = cube.compass(np.asarray(lon), np.asarray(lat))
        east, north, up = np.moveaxis(np.cross(compass[..., 0, :], compass[..., 1, :]) @ self._frame.T, -1, 0)
        scale = 2 * self.radius / np.maximum(1 + up, 1e-12)
        return self.middle[0] + scale * east, self.middle[1] + scale * north

    def turning(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """The angle from the east to the x axis, anticlockwise: east + i north = (u + i v) exp(i angle)."""
        a, b = self._scaled(x, y)
        along_x = np.stack([1 - a**2 + b**2, -2 * a * b, -2 * a], axis=-1) @ self._frame
        east, north = np.einsum("...dc,...c->d...", cube.compass(*self.degrees(x, y)), along_x, order="C")
        return np.asarray(np.arctan2(north, east))
