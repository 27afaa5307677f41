"""A source's horizontal grid: where its points lie, and where other places lie among them."""

import numpy as np
from numpy.typing import ArrayLike

from pymoist.constants import EARTH_RADIUS
from pymoist.errors import InputError
from pymoist.weather.cubic import Array
from pymoist.weather.projections import Projection

ROUNDING = 2e-3  # of a step: what single precision, or GRIB's thousandths of a degree, may do to a coordinate


class Axis:
    """The points along one direction.

    Attributes:
        points: rising, and each once.
        stored: the number that each has in the file.
        step: the greatest distance between two neighbours.
        period: the length after which they repeat, or 0.
        ends: between these, places count as within the data. The `margin` beyond the outermost points is in steps.
        poles: whether the points go on over a pole, at the low and at the high end.
    """

    def __init__(self, given: ArrayLike, period: float = 0.0, margin: float = 0.0) -> None:
        self.points, self.stored = np.unique(np.asarray(given, float), return_index=True)
        steps = np.diff(self.points)
        self.step = float(steps.max()) if len(steps) else np.inf
        closes = len(steps) and period and 0.01 < (self.points[0] + period - self.points[-1]) / self.step < 1.5
        self.period, self.poles = period if closes else 0.0, (False, False)
        self.ends = (-np.inf, np.inf)
        if len(steps) and not closes:
            self.ends = self.points[0] - margin * steps[0], self.points[-1] + margin * steps[-1]

    @classmethod
    def of_longitudes(cls, given: ArrayLike, margin: float = 0.0) -> "Axis":
        """A part of the circle starts after its widest gap, whichever meridians it crosses."""
        circle, stored = np.unique(np.asarray(given, float) % 360, return_index=True)
        gaps = np.diff(circle, append=circle[0] + 360)
        distinct = gaps > 1e-4  # a first column may be repeated as the last
        circle, stored, gaps = circle[distinct], stored[distinct], gaps[distinct]
        whole = len(gaps) > 1 and gaps.max() < 1.5 * np.median(gaps)
        if not whole:
            circle = np.where(circle > circle[gaps.argmax()], circle - 360, circle)
        axis = cls(circle, 360.0 * whole, margin)
        axis.stored = stored[axis.stored]
        return axis

    def __len__(self) -> int:
        return len(self.points)

    def matches(self, other: "Axis") -> bool:
        return len(self) == len(other) and bool(np.all(np.abs(self.points - other.points) <= 0.02 * self.step))

    def holds(self, places: Array) -> np.ndarray:
        slack = ROUNDING * self.step
        return np.asarray((places >= self.ends[0] - slack) & (places <= self.ends[1] + slack))


class Grid:
    """The rectangular grid of a plain box or slice, in metres.

    Attributes:
        units: the metres in one unit of x, and of y.
    """

    geographic = False
    units = (1.0, 1.0)

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y = x, y

    @property
    def spacing(self) -> float:
        """In metres."""
        steps = [axis.step * unit for axis, unit in zip((self.x, self.y), self.units, strict=True) if len(axis) > 1]
        return max(steps, default=np.inf)

    @property
    def is_global(self) -> bool:
        return all(self.y.poles)

    @property
    def centre(self) -> tuple[float, float] | None:
        """The longitude and the latitude of a limited grid's middle."""
        return None

    def __str__(self) -> str:
        return f"{len(self.x)} x {len(self.y)} points over {self._extent()}"

    def matches(self, other: "Grid") -> bool:
        """Whether it has the same points, in whatever order the files hold them."""
        return type(self) is type(other) and self.x.matches(other.x) and self.y.matches(other.y)

    def locate(self, x: Array, y: Array, label: str) -> tuple[Array, Array]:
        """The grid's own coordinates of some places, which must lie within the data of the source with this label."""
        own = self._own(x, y)
        outside = ~(self.x.holds(own[0]) & self.y.holds(own[1]))
        if outside.any():
            first = outside.argmax()
            raise InputError(
                f"the region lies outside the data: it needs {self._span(x, y)}, but {label} covers {self._extent()}"
                + self._example(x[first], y[first])
            )
        x, y = (at % axis.period if axis.period else at for at, axis in zip(own, (self.x, self.y), strict=True))
        return x, y

    def turning(self, x: Array, y: Array) -> Array | None:
        """At these longitudes and latitudes, the angle from the east to its x axis, if there is one."""
        return None

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> Array:
        """(point, coordinate), in a space where nearness can be measured."""
        return np.column_stack([self.x.points[columns], self.y.points[rows]])

    def _own(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x, y

    def _span(self, x: ArrayLike, y: ArrayLike) -> str:
        spans = [f"{name} = {np.min(at):g} to {np.max(at):g} m" for name, at in (("x", x), ("y", y))]
        return " and ".join(spans[: 1 + (len(self.y) > 1)])

    def _extent(self) -> str:
        return self._span(*(axis.ends if np.isfinite(axis.ends[0]) else (0, axis.period) for axis in (self.x, self.y)))

    def _example(self, x: float, y: float) -> str:
        return ""


class Geographic(Grid):
    """A grid on which places are given by longitude and latitude."""

    geographic = True

    def _span(self, x: ArrayLike, y: ArrayLike) -> str:
        lon = Axis.of_longitudes(np.asarray(x, float).round(2))
        west, east = lon.points[[0, -1]] + 360 * (lon.points[0] < -180) - 360 * (lon.points[0] >= 180)
        along = "all longitudes" if lon.period or east - west > 350 else f"longitudes {west:g} to {east:g}"
        return f"{along} and latitudes {np.min(y):.4g} to {np.max(y):.4g}"


class LonLat(Geographic):
    """A regular or Gaussian grid."""

    def __init__(self, lon: ArrayLike, lat: ArrayLike, radius: float = EARTH_RADIUS, margin: float = 0.0) -> None:
        super().__init__(Axis.of_longitudes(lon, margin), Axis(lat, margin=margin))
        south, north = self.y.points[[0, -1]]
        if self.x.period:
            self.y.poles = bool(south + 90 <= 1.01 * self.y.step), bool(90 - north <= 1.01 * self.y.step)
            self.y.ends = -90 if self.y.poles[0] else self.y.ends[0], 90 if self.y.poles[1] else self.y.ends[1]
        degree = float(np.radians(radius))
        typical = 0.0 if self.x.period else (south + north) / 2  # round the globe, a stencil widens its means itself
        self.units = degree * float(np.cos(np.radians(np.clip(typical, south, north)))), degree

    @property
    def centre(self) -> tuple[float, float] | None:
        lon, lat = (float(axis.points[0] + axis.points[-1]) / 2 for axis in (self.x, self.y))
        if self.x.period and any(self.y.poles):
            return None if self.is_global else (0.0, 90.0 if self.y.poles[1] else -90.0)
        return (lon + 180) % 360 - 180, lat

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> Array:
        lon, lat = np.radians(self.x.points), np.radians(self.y.points)
        around = np.cos(lat)[rows]
        return np.column_stack([around * np.cos(lon)[columns], around * np.sin(lon)[columns], np.sin(lat)[rows]])

    def _own(self, x: Array, y: Array) -> tuple[Array, Array]:
        middle = (self.x.points[0] + self.x.points[-1]) / 2
        return x - 360 * np.round((x - middle) / 360), y

    def _extent(self) -> str:
        return self._span(self.x.points, self.y.points)


class Projected(Geographic):
    """A rectangular grid on a map."""

    def __init__(self, x: Axis, y: Axis, projection: Projection) -> None:
        super().__init__(x, y)
        self.projection = projection

    @property
    def centre(self) -> tuple[float, float]:
        lon, lat = self.projection.degrees(*((axis.points[0] + axis.points[-1]) / 2 for axis in (self.x, self.y)))
        return float(lon + 180) % 360 - 180, float(lat)

    def matches(self, other: Grid) -> bool:
        if not (isinstance(other, Projected) and super().matches(other)):
            return False
        return bool(np.allclose(self.centre, other.centre, rtol=0, atol=0.01))

    def turning(self, x: Array, y: Array) -> Array:
        own = self.projection.metres(x, y)
        # At a pole the map cannot tell the longitude, which says where east is.
        beyond = (self.projection.degrees(*own)[0] - x + 180) % 360 - 180
        return np.asarray(self.projection.turning(*own) + np.radians(beyond) * np.sign(y))

    def _own(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.projection.metres(x, y)

    def _extent(self) -> str:
        lon, lat = self.projection.degrees(*np.meshgrid(*(np.linspace(*axis.ends, 65) for axis in (self.x, self.y))))
        return f"a part of {self._span(lon.ravel(), lat)}"

    def _example(self, x: float, y: float) -> str:
        return f", without ({(x + 180) % 360 - 180:.4g}, {y:.4g})"
