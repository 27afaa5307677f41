"""A source's values at some places."""

import numpy as np

from pymoist.weather.cubic import Array
from pymoist.weather.earlier import EarlierRun
from pymoist.weather.grids import Axis, Grid
from pymoist.weather.ground import Ground
from pymoist.weather.isobaric import Isobaric
from pymoist.weather.stencil import Stencil


class Places:
    """It keeps stencils, and no field. Its methods raise InputError if the values that they read are bad or missing.

    Args:
        x, y: flat arrays of longitude and latitude, or of metres if the source is not geographic.
        spacing: the model's, in metres; or None to take the source's nearest points, and not interpolate.
    """

    def __init__(
        self, air: Isobaric | EarlierRun, ground: Ground, label: str, x: Array, y: Array, spacing: float | None
    ) -> None:
        self._air, self._ground, self._label = air, ground, label
        self._x, self._y, self._spacing = x, y, spacing
        self._stencils: dict[Grid, Stencil] = {}
        air.grid.locate(x, y, label)
        angle = air.grid.turning(x, y) if air.along_grid else None
        self._turn = None if angle is None else (np.cos(angle), np.sin(angle))

    def _stencil(self, grid: Grid) -> Stencil:
        grid = next((each for each in self._stencils if each.matches(grid)), grid)
        if grid not in self._stencils:
            x, y = grid.locate(self._x, self._y, self._label)
            if self._spacing is None:
                x, y = _nearest(grid.x, x), _nearest(grid.y, y)
            along_x, along_y = ((self._spacing or 0.0) / unit for unit in grid.units)
            self._stencils[grid] = Stencil(grid, x, y, (along_x, along_y))
        return self._stencils[grid]

    def air(self, name: str, record: int) -> Array:
        """(level, place), from the ground up. Winds are eastward and northward if the source is geographic."""
        if name not in self._air.names:
            raise KeyError(name)
        stencil = self._stencil(self._air.grid)
        if not self._turn or name.removesuffix("_reference") not in ("u", "v"):
            return self._air.values(name, record, stencil)
        (cos, sin), (u, v) = self._turn, (self._air.values(each + name[1:], record, stencil) for each in "uv")
        return u * cos - v * sin if name[0] == "u" else u * sin + v * cos

    def ground(self, name: str, record: int) -> Array:
        """(place,)."""
        if name not in self._ground.names:
            raise KeyError(name)
        return self._ground.values(name, record, self._stencil(self._ground.grid(name) or self._air.grid))


def _nearest(axis: Axis, at: Array) -> Array:
    points = axis.points
    within = points[0] + (at - points[0]) % axis.period if axis.period else at
    return np.asarray(points[np.rint(np.interp(within, points, np.arange(len(points)))).astype(int)])
