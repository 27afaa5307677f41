"""Which views of a run are weather maps, and what each map has besides its shaded field."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from pymoist.errors import InputError
from pymoist.mesh.region import Region
from pymoist.plotting import labels
from pymoist.plotting.section import Area, Array, Section, View, span
from pymoist.plotting.weather.chart import STYLES, Chart, Lines, Wind
from pymoist.plotting.weather.projections import Cylindrical, Flat, Polar, Projection
from pymoist.plotting.weather.quantities import Quantities

SMALL = 500e3  # m: the longer side of a region whose weather is the terrain's more than the highs' and lows'
SHORE = 1 / 1500  # of the grid's spacing: the highest contour of the terrain that may stand for the coast
FEWEST_LINES, MOST_LINES = 6, 24
WITH_ISOBARS = ("sea_level_pressure", "recent_rain", "surface_rain", "rain_rate", "cloud", "precipitable_water")
Beside = Callable[[str, int], Section]


class Weather(Quantities):
    """Fields whose plan views are `Chart`s, if the run is of real weather or a view asks for what only a chart has."""

    @cached_property
    def region(self) -> Region | None:
        """The map of a box that has a centre."""
        if self.mapping("grid_mapping_name") != "stereographic":
            return None
        lon, lat = (float(self.mapping(f"{angle}_of_projection_origin")) for angle in ("longitude", "latitude"))
        x, y = (float(self.mapping(f"false_{way}") or 0) for way in ("easting", "northing"))
        return Region((lon, lat), (x, y), self.radius)

    @property
    def is_real(self) -> bool:
        """Whether it is a region, or a sphere with a date."""
        return self.region is not None or self.spherical and self.date is not None

    @property
    def is_small(self) -> bool:
        return self.region is not None and 2 * max(self.region.middle) < SMALL

    def section(self, view: View, record: int = -1) -> Section:
        asked = view.wind or view.polar or view.area
        if asked and view.plane is None and len(self.coordinates) == 3 and not self.slices:
            self.require(view.name)
            view = replace(view, plane=("level", 1) if "z" in self.dimensions(view.name) else None)
        section = super().section(view, record)
        isobaric = view.plane is not None and view.plane[0] == "pressure"
        plan = list(section.axes) in (["lat", "lon"], ["y", "x"]) and not section.sparse
        wanted = self.is_real or asked or isobaric or view.name in ("sea_level_pressure", "recent_rain")
        if wanted and plan and min(section.values.shape) > 1:
            return self._chart(section, range(len(self.times))[record])
        return section

    def _chart(self, section: Section, record: int) -> Chart:
        view, projection = section.view, self._projection(section)
        if not projection.covers.any():
            raise InputError("that part of the map is too small to hold any of the run's columns")
        (units, factor, offset), palette = STYLES.get(view.name, ((section.units, 1.0, 0.0), ""))
        if view.perturbation:
            units, offset, palette = "K" if offset else units, 0.0, ""
        changes: dict[str, Any] = {"values": factor * section.values + offset, "units": units, "palette": palette}
        changes["neutral"] = section.neutral and factor * section.neutral + offset

        def beside(name: str, record: int) -> Section:
            """Another variable on the same plane; beside a field on the ground, on the lowest level."""
            aloft = len(self.dimensions(name)) == 3
            plane = view.plane or (("level", 1) if "z" in self.coordinates.keys() - self.slices.keys() else None)
            return self._section(View(name, plane=plane if aloft else None, at=view.at), record)

        masked = self.holds("land") and self._file["land"].shape[-2:] == section.values.shape
        land = self.read("land", record if "land" in self.names else ...) if masked else self._sketched_land
        coastal = land is not None and land[projection.covers].min() < 0.5 < land[projection.covers].max()
        hilly = self.ground is not None and not self.spherical and np.ptp(self.ground[projection.covers]) > 10
        relief = hilly and (self.is_small or not coastal) and view.name != "surface_altitude"
        lines, wind = self._lines(section, record, beside, projection), self._wind(view, record, beside, projection)
        changes["interval"] = lines.interval if lines and palette == "pressure" else None
        ground: dict[str, Any] = {"land": land, "sketched": not masked, "relief": relief, "zone": self._zone}
        return Chart(**vars(section) | changes | ground, projection=projection, lines=lines, wind=wind)

    def _projection(self, section: Section) -> Projection:
        view, (y, x) = section.view, section.axes.values()
        area = view.area and _ordered(view.area)
        if self.spherical:
            if view.polar:
                return Polar(x, y, 1.0 if view.polar == "north" else -1.0, area, self.radius)
            west, east = view.between or ((-180.0, 180.0) if self.is_real else (0.0, 360.0))
            return Cylindrical(x, y, area or (west, east, -90.0, 90.0))
        if view.polar:
            raise InputError(f"a polar view needs a run on the sphere, which {self.path} is not")
        if area and not self.region:
            raise InputError("an area of longitude and latitude needs the sphere or a region; in a box, use --between")
        return Flat(x, y, self.region, area, None if view.between is None else np.array(view.between))

    @cached_property
    def _sketched_land(self) -> Array | None:
        """Averaging to the grid spreads the land out to sea, the more so the higher it is and the wider the cells."""
        if not self.is_real or self.ground is None:
            return None
        *_, rows, _ = self.coordinates.values()
        highest = SHORE * np.diff(np.radians(rows) * self.radius if self.spherical else rows)[0]
        shore = np.clip(maximum_filter(self.ground, 5) / 3, highest / 8, highest)
        return np.asarray(np.clip(self.ground / (2 * shore), 0, 1))

    @cached_property
    def _zone(self) -> tuple[float, ...] | None:
        """Only open sides are driven; along any other axis the edges lie beyond the map."""
        width, edges = float(self.attribute("relaxation_width") or 0), list[float]()
        if self.spherical or not width:
            return None
        for axis in "xy":
            inset = width if self.attribute("sides", axis) == "open" else -width
            edges += inset, span(axis, self.coordinates[axis])[1] - inset
        return tuple(edges)

    def _lines(self, section: Section, record: int, beside: Beside, on: Projection) -> Lines | None:
        """The interval is the usual one, unless that suits the last record badly. So an animation keeps it."""
        pressure = dict(filter(None, (section.plane, *section.at))).get("pressure")
        if pressure is not None:
            name, words, usual = "altitude", "height", 3.0 if pressure > 6e4 else 6.0 if pressure > 3e4 else 12.0
        elif section.view.name in WITH_ISOBARS and not section.view.perturbation:
            name, words, usual = "sea_level_pressure", "sea-level pressure", 4.0
        else:
            return None
        if self.lacks(name) or self.is_small and name != section.view.name and pressure is None:
            return None
        (units, factor, _), _ = STYLES[name]
        last = factor * beside(name, len(self.times) - 1).values[on.covers]
        extent = float(np.ptp(last[np.isfinite(last)])) if np.isfinite(last).any() else 0.0
        choices = [usual, *(step for step in (3.0, 2.0, 1.0, 0.5, 0.2, 0.1) if step <= usual / 2)]
        interval = next((step for step in choices if extent >= FEWEST_LINES * step), choices[-1])
        interval *= 2 ** max(0, math.ceil(math.log2(max(extent, interval) / (MOST_LINES * interval))))
        return Lines(words, units, factor * beside(name, record).values, interval, pressure is None)

    def _wind(self, view: View, record: int, beside: Beside, on: Projection) -> Wind | None:
        aloft = len(self.dimensions(view.name)) == 3
        if view.wind in ("barbs", "arrows"):
            self.need("a map of the wind", "u", "v")
        elif view.wind == "none" or not aloft or self.lacks("wind_speed"):
            return None
        speeds = np.hypot(*(beside(name, len(self.times) - 1).values[on.covers] for name in "uv"))
        strong = float(np.quantile(np.nan_to_num(speeds), 0.95))
        typical = next((step for step in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50) if strong < 1.3 * step), 100)
        u, v = beside("u", record), beside("v", record)
        words = "wind" + ("" if aloft else labels.where(u))
        return Wind(words, u.values, v.values, view.wind or "barbs", typical)


def _ordered(area: Area) -> Area:
    """An area whose east is less than its west lies across the date line, or across Greenwich."""
    west, east, south, north = area
    east += 360 * (east < west)
    if not (-360 <= west <= 360 and 0 < east - west <= 360 and -90 <= south < north <= 90):
        given = " ".join(f"{angle:g}" for angle in area)
        raise InputError(f"an area is WEST EAST SOUTH NORTH in degrees, such as -30 40 30 70, unlike {given}")
    return west, east, south, north
