"""Heights as a file holds them, and the names and units by which files describe them."""

import re
from dataclasses import dataclass, field

import numpy as np

from pymoist.errors import InputError

MOST_POINTS = 50_000_000  # every rank holds them
HUGE = 1e30  # marks beyond this stand for the largest number of some type
FOOT, STANDARD_GRAVITY = 0.3048, 9.80665
METRES = {"m": 1.0, "km": 1000.0, "ft": FOOT, "m2 s-2": 1 / STANDARD_GRAVITY}
_UNITS = {
    "m": r"(m|gpm|met(er|re)s?)(\.?(a\.?m?\.?s\.?l\.?|msl|above(mean)?sealevel))?|masl",
    "km": r"km|kilomet(er|re)s?",
    "ft": r"(us-?(survey)?|international)?(ft|foot|feet)(us)?",
    "m2 s-2": r"m2s-2|m2/s2",
    "degrees": r"°[en]?|deg(rees?)?(e|n|east|north)?",
}
_ROLES = {
    "x": r"x|xh|xf|x?east(ing)?|westeast|dist(ance)?|utmx|projectionxcoordinate",
    "y": r"y|yh|yf|y?north(ing)?|southnorth|utmy|projectionycoordinate",
    "lon": r"lon|long|lng|(grid)?longitude",
    "lat": r"lat|(grid)?latitude",
    "height": r"[hz]s?|hgtm?|hsurf|phis|dem|dtm|ground|(surface|terrain|ground)?(height|alt(itude)?|elev(ation)?)|"
    r"terrain|topo(graphy)?|orog(raphy)?|(surface)?geopotential",
}


def _match(text: str, patterns: dict[str, str]) -> str | None:
    bare = re.sub(r"[\s_*^]", "", text.lower()).replace("²", "2")
    return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, bare)), None)


def unit_of(text: str) -> str | None:
    """The usual spelling of a unit, if it is a known one."""
    return _match(text, _UNITS)


def role_of(name: str) -> str | None:
    """Which of x, y, lon, lat and height a column or a variable of this name is, if any."""
    return _match(name, _ROLES)


def is_mark(values: np.ndarray, mark: float) -> np.ndarray:
    """Where values are a file's mark for missing ones, although its writer may have rounded either."""
    if values.dtype.kind != "f":
        return np.asarray(values == mark)
    if abs(mark) > HUGE:
        return np.asarray(values > HUGE / 2 if mark > 0 else values < -HUGE / 2)
    return np.asarray(np.abs(values - mark) <= abs(mark) * (1e-3 if abs(mark) >= 1e6 else 1e-6))


@dataclass
class Grid:
    """Heights, indexed ([y,] x), with NaN where they are missing.

    Attributes:
        axes: the points along x [and y], in any order; empty if the file gives none.
        units, axis_units: as the file spells them; "" if it should state them but does not, and None if it need not.
        first_row: "north" or "south" for a matrix, if its format says which.
    """

    heights: np.ndarray
    axes: list[np.ndarray] = field(default_factory=list)
    units: str | None = None
    axis_units: tuple[str | None, ...] = (None,)
    first_row: str | None = None


def check_size(source: str, points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"{source} has {points:,} points, but the limit is {MOST_POINTS:,}; crop it or thin it")
