"""Where a run's columns lie on the page, which way its winds point there, and the frame with its graticule."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Annulus, Circle
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import map_coordinates

from pymoist.errors import InputError
from pymoist.mesh.region import Region
from pymoist.plotting import labels
from pymoist.plotting.draw import scale_axis
from pymoist.plotting.section import Area, Array

GRATICULE: dict[str, Any] = {"color": "0.35", "linewidth": 0.4, "linestyle": (0, (2, 4)), "zorder": 2.1}
POLAR_EDGE = 20.0  # degrees from the equator
POLAR_POINTS = 300  # at least, across a polar map
ABOVE_ALL = 5.0


class Projection:
    """A map on a regular raster, to which `sample` takes any field on the run's horizontal grid.

    Attributes:
        x, y: the raster's points across and up the page.
        limits: the left, right, bottom and top of the map.
        shape: its width over its height.
        lat: the latitude of each point of the raster.
        visible: which of those the map shows.
        covers: which of the run's columns it shows.
    """

    x: Array
    y: Array
    limits: tuple[float, float, float, float]
    shape: float
    lat: Array
    visible: np.ndarray
    covers: np.ndarray

    def sample(self, values: Array) -> Array:
        raise NotImplementedError

    def turn(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The run's winds as components across and up the page, on its own grid. They keep their speed."""
        return u, v

    def frame(self, axes: Axes) -> None:
        """Set the limits, and draw and label the graticule."""
        raise NotImplementedError

    def _within(self, x: Array, y: Array) -> np.ndarray:
        left, right, bottom, top = self.limits
        return np.asarray((left <= x) & (x <= right) & (bottom <= y) & (y <= top))


class Cylindrical(Projection):
    """Longitude against latitude. Distances east and north have the same scale halfway up the map."""

    def __init__(self, lon: Array, lat: Array, area: Area) -> None:
        west, east, south, north = self.limits = area
        turns, self._lat = np.concatenate([lon + 360 * turn for turn in range(-2, 3)]), lat
        columns, self._rows = _reaching(turns, west, east), _reaching(rows := np.array([-90, *lat, 90]), south, north)
        self.x, self.y, self._columns = turns[columns], rows[self._rows], columns % len(lon)
        self._squeeze = math.cos(math.radians((south + north) / 2))
        self.shape = self._squeeze * (east - west) / (north - south)
        self.lat = np.broadcast_to(self.y[:, None], (len(self.y), len(self.x)))
        self.visible = self._within(self.x, self.lat) & (np.abs(self.lat) < 82)  # the poles are drawn out into lines
        self.covers = self._within(west + (lon - west) % 360, lat[:, None])

    def sample(self, values: Array) -> Array:
        return _with_poles(values)[np.ix_(self._rows, self._columns)]

    def turn(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The way in which the air moves over this stretched map, so that a wind along a contour is drawn along it."""
        angle, speed = np.arctan2(v, u * self._squeeze / np.cos(np.radians(self._lat))[:, None]), np.hypot(u, v)
        return speed * np.cos(angle), speed * np.sin(angle)

    def frame(self, axes: Axes) -> None:
        scale_axis(axes.xaxis, "lon", *self.limits[:2])
        scale_axis(axes.yaxis, "lat", *self.limits[2:])
        axes.grid(**GRATICULE)


class Flat(Projection):
    """A box as it is, in km. A region has a graticule in place of x and y."""

    def __init__(self, x: Array, y: Array, region: Region | None, area: Area | None, between: Array | None) -> None:
        left, right, bottom, top = _bounds(region, area) if region and area else (-np.inf, np.inf, -np.inf, np.inf)
        left, right = (left, right) if between is None else (max(left, between[0]), min(right, between[1]))
        left, right, bottom, top = max(left, x[0]), min(right, x[-1]), max(bottom, y[0]), min(top, y[-1])
        if left >= right or bottom >= top:
            centre = region and f", whose centre is at {', '.join(map(labels.angle, ('lon', 'lat'), region.centre))}"
            raise InputError(f"that part of the map lies outside the domain{centre or ''}")
        self.limits, self._region = (left / 1e3, right / 1e3, bottom / 1e3, top / 1e3), region
        self._rows, self._columns = _reaching(y, bottom, top), _reaching(x, left, right)
        self.x, self.y, self.shape = x[self._columns] / 1e3, y[self._rows] / 1e3, (right - left) / (top - bottom)
        self.covers = self._within(x / 1e3, y[:, None] / 1e3)
        self.visible = self.covers[np.ix_(self._rows, self._columns)]
        self.lat = region.degrees(1e3 * self.x, 1e3 * self.y[:, None])[1] if region else np.zeros(self.visible.shape)

    def sample(self, values: Array) -> Array:
        return values[np.ix_(self._rows, self._columns)]

    def frame(self, axes: Axes) -> None:
        axes.set(xlim=self.limits[:2], ylim=self.limits[2:])
        if self._region:
            _graticule(axes, self._region, self.limits)
        else:
            axes.set(xlabel="x (km)", ylabel="y (km)")


class Polar(Projection):
    """Stereographic about a pole, in km: a disc with Greenwich upright, or a rectangle around an area."""

    def __init__(self, lon: Array, lat: Array, pole: float, area: Area | None, radius: float) -> None:
        if area and min(pole * area[2], pole * area[3]) < -30:
            raise InputError("a polar map cannot reach more than 30° beyond the equator")
        self._round, self._pole = area is None or area[1] - area[0] == 360, pole
        self._edge = min(pole * area[2], pole * area[3]) if area else POLAR_EDGE
        self._region = region = Region(((area[0] + area[1]) / 2 if area else 0.0, 90 * pole), (0.0, 0.0), radius)
        reach = float(np.hypot(*region.metres(0.0, pole * self._edge)))
        left, right, bottom, top = _bounds(region, area) if area and not self._round else (-reach, reach) * 2
        self.limits, self.shape = (left / 1e3, right / 1e3, bottom / 1e3, top / 1e3), (right - left) / (top - bottom)
        spacing = min(radius * math.radians(lat[1] - lat[0]), max(right - left, top - bottom) / POLAR_POINTS) / 1e3
        self.x, self.y = (np.arange(a, b + spacing, spacing) for a, b in (self.limits[:2], self.limits[2:]))
        east, self.lat = region.degrees(1e3 * self.x, 1e3 * self.y[:, None])
        rows = np.interp(self.lat, [-90, *lat, 90], np.arange(len(lat) + 2.0))
        self._places = rows, (east - lon[0]) % 360 / (lon[1] - lon[0])
        x, y = region.metres(*np.meshgrid(lon, lat))
        self._turning = np.exp(-1j * region.turning(x, y))
        self.visible, self.covers = self._within(self.x, self.y[:, None]), self._within(x / 1e3, y / 1e3)

    def _within(self, x: Array, y: Array) -> np.ndarray:
        return np.asarray(np.hypot(x, y) <= self.limits[1]) if self._round else super()._within(x, y)

    def sample(self, values: Array) -> Array:
        closed = np.pad(_with_poles(values), ((0, 0), (0, 1)), mode="wrap")
        return np.asarray(map_coordinates(closed, self._places, order=1, mode="nearest"))

    def turn(self, u: Array, v: Array) -> tuple[Array, Array]:
        turned = (u + 1j * v) * self._turning
        return turned.real, turned.imag

    def frame(self, axes: Axes) -> None:
        if not self._round:
            axes.set(xlim=self.limits[:2], ylim=self.limits[2:])
            _graticule(axes, self._region, self.limits)
            return
        reach, pole, around = self.limits[1], self._pole, np.arange(361.0)
        axes.add_patch(Annulus((0, 0), 2 * reach, reach, color="white", linewidth=0, zorder=ABOVE_ALL))
        axes.add_patch(Circle((0, 0), reach, fill=False, linewidth=0.8, zorder=ABOVE_ALL))
        text: dict[str, Any] = {"ha": "center", "va": "center", "size": 8, "zorder": ABOVE_ALL}
        for lon in np.arange(0.0, 360, 30):
            x, y = np.divide(self._region.metres(lon, pole * self._edge), 1e3)
            axes.plot([0, x], [0, y], **GRATICULE)
            tilt = (math.degrees(math.atan2(y, x)) + 1e-6) % 180 - 90
            axes.text(1.035 * x, 1.035 * y, labels.angle("lon", lon), rotation=tilt, **text)
        for lat in pole * _round_angles(self._edge, 90.0, 5):
            x, y = np.divide(self._region.metres(around, np.full(361, lat)), 1e3)
            axes.plot(x, y, **GRATICULE)
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            axes.text(x[195], y[195], labels.angle("lat", lat), bbox=box, c="0.3", **text)
        axes.set(xlim=(-1.07 * reach, 1.07 * reach), ylim=(-1.07 * reach, 1.07 * reach), xticks=[], yticks=[])
        axes.spines[:].set_visible(False)


def _reaching(points: Array, low: float, high: float) -> np.ndarray:
    """The numbers of the fewest points that span these ends."""
    first, last = np.searchsorted(points, low, "right") - 1, np.searchsorted(points, high)
    return np.arange(max(first, 0), min(last + 1, len(points)))


def _with_poles(values: Array) -> Array:
    """With a row at each pole, which is the mean of the nearest."""
    south, north = (np.full_like(row, row.mean()) for row in values[[0, -1]])
    return np.vstack([south, values, north])


def _bounds(region: Region, area: Area) -> Area:
    """The left, right, bottom and top of an area on that map, in metres."""
    x, y = region.metres(*np.meshgrid(np.linspace(*area[:2], 91), np.linspace(*area[2:], 91)))
    return x.min(), x.max(), y.min(), y.max()


def _round_angles(low: float, high: float, most: int) -> Array:
    steps = [1, 1.5, 2, 3, 6, 10] if high - low > 10 * most else [1, 2, 5, 10]
    ticks = np.asarray(MaxNLocator(most, steps=steps).tick_values(low, high))
    return ticks[(low < ticks) & (ticks < high)]


def _graticule(axes: Axes, region: Region, limits: Area) -> None:
    """Meridians are labelled where they cross the bottom of the map, and parallels where they cross its left side."""
    x, y = np.linspace(*limits[:2], 200), np.linspace(*limits[2:], 200)
    lon, lat = region.degrees(1e3 * x, 1e3 * y[:, None])
    lon = (lon - region.centre[0] + 180) % 360 - 180 + region.centre[0]
    around_pole = np.ptp(lon) > 300
    meridians = np.arange(-180.0, 180, 30) if around_pole else _round_angles(lon.min(), lon.max(), 8)
    parallels = _round_angles(lat.min(), lat.max(), 7)
    along = np.linspace(lon.min(), lon.max(), 200), np.linspace(lat.min(), lat.max(), 200)
    for lines in (np.meshgrid(meridians, along[1]), np.meshgrid(along[0], parallels, indexing="ij")):
        axes.plot(*np.divide(region.metres(*lines), 1e3), scalex=False, scaley=False, **GRATICULE)
    for axis, name, side, edge, angles in (
        (axes.xaxis, "lon", x, lon[0], meridians),
        (axes.yaxis, "lat", y, lat[:, 0], parallels),
    ):
        beyond = (edge - angles[:, None] + 180) % 360 - 180
        which, at = np.nonzero((np.diff(beyond > 0)) & (np.abs(np.diff(beyond)) < 180))
        places = side[at] - beyond[which, at] / np.diff(beyond)[which, at] * (side[1] - side[0])
        axis.set_ticks(places, [labels.angle(name, angle) for angle in angles[which]])
