"""A run's points and winds in Cartesian space, with the heights stretched."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pymoist.mesh import cube

Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Space:
    """A box keeps its x, y and z, and a slice lies in the plane y = 0. A sphere has its centre at the origin, its x
    axis through longitude 0 and its z axis through the north pole.

    Attributes:
        radius: of the sphere in m, or None for a slice or a box.
        exaggeration: the factor by which heights are stretched.
    """

    radius: float | None
    exaggeration: float

    def points(self, at: Arrays) -> np.ndarray:
        """The three coordinates, along a last axis, of places with a true height z, and x [and y] or lon and lat."""
        z = self.exaggeration * at["z"]
        if self.radius is None:
            return np.stack(np.broadcast_arrays(at.get("x", 0.0), at.get("y", 0.0), z), axis=-1)
        return np.asarray((self.radius + z)[..., None] * _compass(at)[2])

    def winds(self, values: Arrays, at: Arrays) -> dict[str, np.ndarray]:
        """`wind`, of whichever of u, v and w there are, and `stretched_wind`, whose w is stretched as heights are."""
        if not {"u", "v"} & values.keys():
            return {}
        units = np.eye(3) if self.radius is None else _compass(at)
        pairs = zip("uvw", units, strict=True)
        parts = {name: values[name][..., None] * unit.astype(np.float32) for name, unit in pairs if name in values}
        wind = np.asarray(sum(parts.values()))
        if "w" not in parts or self.exaggeration == 1:
            return {"wind": wind}
        return {"wind": wind, "stretched_wind": wind + (self.exaggeration - 1) * parts["w"]}


def _compass(at: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unit vectors to the east, to the north and upwards."""
    east, north = np.moveaxis(cube.compass(*np.broadcast_arrays(at["lon"], at["lat"])), -2, 0)
    return east, north, np.cross(east, north)


def closed(values: np.ndarray, at_poles: bool) -> np.ndarray:
    """Values on (level, lat, lon[, component]) with the first longitude repeated, and at each pole the nearest mean."""
    if at_poles:
        south, north = (row.mean(axis=2, keepdims=True) + np.zeros_like(row) for row in (values[:, :1], values[:, -1:]))
        values = np.concatenate([south, values, north], axis=1)
    return np.concatenate([values, values[:, :, :1]], axis=2)
