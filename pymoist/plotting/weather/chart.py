"""What a weather map shows, in the units that forecasters use."""

from dataclasses import dataclass

import numpy as np

from pymoist.plotting.section import Array, Section
from pymoist.plotting.weather.projections import Projection

CELSIUS = ("°C", 1.0, -273.15)
HECTOPASCALS = ("hPa", 0.01, 0.0)
# name: (units, factor, offset), and the palette that `choose_contours` takes
STYLES = {
    "T": (CELSIUS, "temperature"),
    "surface_temperature": (CELSIUS, "temperature"),
    "p": (HECTOPASCALS, ""),
    "surface_pressure": (HECTOPASCALS, ""),
    "sea_level_pressure": (HECTOPASCALS, "pressure"),
    "altitude": (("dam", 0.1, 0.0), "pressure"),
    "surface_altitude": (("m", 1.0, 0.0), "terrain"),
    "wind_speed": (("m s-1", 1.0, 0.0), "speed"),
    "w": (("m s-1", 1.0, 0.0), "motion"),
    "vorticity": (("10⁻⁵ s-1", 1e5, 0.0), "motion"),
    "divergence": (("10⁻⁵ s-1", 1e5, 0.0), "motion"),
    "relative_humidity": (("%", 100.0, 0.0), "humidity"),
    "recent_rain": (("mm", 1.0, 0.0), "rain"),
    "surface_rain": (("mm", 1.0, 0.0), "rain"),
    "rain_rate": (("mm h-1", 3600.0, 0.0), "rain"),
    **dict.fromkeys(("cloud", "r_v", "r_c", "r_r", "r_i", "r_s", "r_g"), (("g kg-1", 1e3, 0.0), "")),
}


@dataclass(frozen=True, eq=False)
class Lines:
    """Contours over the shading: the height of a pressure level in dam, or the sea-level pressure in hPa."""

    words: str
    units: str
    values: Array
    interval: float
    marks_centres: bool


@dataclass(frozen=True, eq=False)
class Wind:
    """The run's u and v in m/s, as "barbs" or "arrows". `typical` is the speed of the arrows' key."""

    words: str
    u: Array
    v: Array
    style: str
    typical: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(Section):
    """A plan view as a weather map. Its arrays are all on the run's own grid.

    Attributes:
        land: more than 0.5 on land and less at sea; None if the run knows no coast.
        sketched: whether that is only guessed from the terrain.
        relief: whether the ground's contours are drawn.
        zone: the left, right, bottom and top of what lies within a region's relaxation zone, in m.
    """

    projection: Projection
    lines: Lines | None
    wind: Wind | None
    land: Array | None
    sketched: bool
    relief: bool
    zone: tuple[float, ...] | None

    @property
    def shown(self) -> Array:
        return self.values[self.projection.covers & np.isfinite(self.values)]
