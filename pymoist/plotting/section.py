"""What to draw, and the values that were read for it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Plane = tuple[str, float]
Area = tuple[float, float, float, float]
ANGLES = {"lon": (0.0, 360.0), "lat": (-90.0, 90.0)}
VERTICAL = frozenset({"z", "pressure"})
ZONAL_MEAN: Plane = ("mean", 0.0)
DOTS_PER_INCH = 130


@dataclass(frozen=True)
class View:
    """A field, or its departure from the balanced background, on a plane.

    Attributes:
        plane: such as ("z", 500.0), a true height; ("lat", 45.0); ("level", 1), the lowest points; or ZONAL_MEAN.
            By default it is the slice itself, in a box the middle in y or the summit, and on a sphere the lowest level.
        isentropes: whether a vertical section shows them.
        top: the height at which a vertical section ends, m.
        between: the ends of the axis that runs across the page.
        at: in a file of slices, those to show, such as (("pressure", 5e4),); by default the first on each axis.
        history: show a line at every record, against time. A single point always is.
        wind: on a weather map, "barbs", "arrows" or "none"; by default barbs, but none with a field on the ground.
        polar: "north" or "south", for a stereographic weather map of the sphere.
        area: the west, east, south and north of a weather map, in degrees.
    """

    name: str
    perturbation: bool = False
    plane: Plane | None = None
    isentropes: bool = False
    top: float | None = None
    between: tuple[float, float] | None = None
    at: tuple[Plane, ...] = ()
    history: bool = False
    wind: str | None = None
    polar: str | None = None
    area: Area | None = None


@dataclass(frozen=True, eq=False)
class Section:
    """A view's values at one time (s).

    Attributes:
        axes: the name and the coordinates (m, degrees, Pa or s) of each dimension of `values`; the last runs across.
        limits: the ends of each axis as it is drawn.
        plane: where the cut really lies, as the nearest output point; None if nothing was cut.
        neutral: the background's value, for a potential temperature or a surface pressure, if it is uniform.
        heights: over terrain, the true height of each value of a vertical section.
        ground: over terrain, its height along the horizontal axes.
        theta: for isentropes, the potential temperature at each value.
        at: the slices of the file on which it lies.
        sparse: the axes whose points stand for no cells, and so are not drawn out to the domain's edges.
        since: for a mean, the start of its interval.
        floor: where the ground lies on the vertical axis of a section, in m or Pa, if the file tells. Under a zonal
            mean it is the lowest ground.
        date: of time 0, in UTC, if the run has one.
        palette: on a weather map, the name of the colours that are usual for the field, if any are.
        interval: on a weather map that has lines of this same field, theirs.
    """

    view: View
    case: str
    time: float
    values: Array
    axes: dict[str, Array]
    limits: dict[str, tuple[float, float]]
    plane: Plane | None
    units: str
    long_name: str
    neutral: float | None = None
    heights: Array | None = None
    ground: Array | None = None
    theta: Array | None = None
    at: tuple[Plane, ...] = ()
    sparse: tuple[str, ...] = ()
    since: float | None = None
    floor: Array | None = None
    date: datetime | None = None
    palette: str = ""
    interval: float | None = None

    @property
    def shown(self) -> Array:
        """The finite values that lie within the limits."""
        places = dict(zip(self.axes, np.ix_(*self.axes.values()), strict=True))
        places |= {} if self.heights is None else {"z": self.heights}
        inside = np.isfinite(self.values)
        for name, (low, high) in self.limits.items():
            beyond = (places[name] - low) % 360 if name == "lon" else places[name] - low
            inside &= (beyond <= high - low) & ((beyond >= 0) | (name == "z"))
        return self.values[inside]


def span(name: str, points: Array) -> tuple[float, float]:
    """The ends of a direction. One in metres starts at 0, and its points are the centres of its parts."""
    edge = 0.0
    for point in points:
        edge = 2 * point - edge
    return ANGLES.get(name, (0.0, float(edge)))
