"""The panels of a weather overview, chosen by what the run's file holds."""

import numpy as np

from pymoist.errors import InputError
from pymoist.plotting.section import Plane, View
from pymoist.plotting.weather.fields import Weather

LEVELS = (500e2, 850e2, 250e2)  # Pa
SECTION_TOP, CLEARANCE = 12e3, 500.0  # m: of a small region's section; and of its map of w, over the highest ground
TRACES = {"recent_rain": 0.2, "cloud": 0.001}  # mm and g/kg: less is not worth a panel


def weather_views(fields: Weather, plane: Plane | None = None) -> list[View]:
    """The overview of real weather, or with a plane of pressure that level's usual map; none for any other."""
    if plane is not None:
        return _on_level(fields, plane[1]) if plane[0] == "pressure" else []
    if not fields.is_real:
        return []
    if fields.is_small:
        return _of_mountains(fields)
    surface = _first(fields, "recent_rain", "sea_level_pressure", "surface_pressure")
    if fields.lacks("p"):
        return [View(name) for name in surface] + [View(name, plane=("level", 1)) for name in _first(fields, "T")]
    levels = [view for pressure in LEVELS for view in _on_level(fields, pressure) if _share(fields, view) > 0.1]
    return [View(name) for name in surface] + levels


def lacking(fields: Weather) -> list[str]:
    """The variables that a weather overview would use, and that the file does not hold."""
    wanted = ["u", "v", "w"] if fields.is_small else ["sea_level_pressure", "p", "T", "u", "v"]
    return [name for name in wanted if fields.is_real and name not in fields.names]


def _first(fields: Weather, *names: str) -> list[str]:
    return [name for name in names if not fields.lacks(name)][:1]


def _share(fields: Weather, view: View, least: float = -np.inf) -> float:
    """Of a map, the share that has values above this; none if it cannot be drawn, as on a level above the lid."""
    try:
        return float(np.mean(fields.section(view).values > least))
    except InputError:
        return 0.0


def _along_the_wind(fields: Weather, height: float) -> Plane:
    """The plane through the summit, along whichever of x and y is nearer to the wind at this height."""
    if fields.lacks("wind_speed"):
        return fields.through_summit("y")
    u, v = (abs(np.nanmean(fields.section(View(name, plane=("z", height))).values)) for name in "uv")
    return fields.through_summit("y" if u >= v else "x")


def _on_level(fields: Weather, pressure: float) -> list[View]:
    """Temperature low down, vorticity in the middle of the troposphere, and the jet above that."""
    usual = (
        "T" if pressure > 600e2 or len(fields.coordinates) < 3 else "vorticity" if pressure >= 400e2 else "wind_speed"
    )
    (name,) = _first(fields, usual, "T") or ["altitude"]
    return [View(name, plane=("pressure", pressure), wind="none" if name == "vorticity" else None)]


def _of_mountains(fields: Weather) -> list[View]:
    """The wind over the ground, the waves above it, any rain or cloud, and a section through the summit."""
    lowest, z = ("level", 1), fields.coordinates["z"]
    summit = 0.0 if fields.ground is None else float(fields.ground.max())
    height = min(max(CLEARANCE * np.ceil(summit / CLEARANCE + 1), 1500.0), z[-1])
    wet = [name for name, least in TRACES.items() if _share(fields, View(name), least) > 0.01]
    arrows = None if fields.lacks("wind_speed") else "arrows"
    views = [
        View("surface_altitude", wind=arrows) if summit > 10 else View("wind_speed", plane=lowest, wind=arrows),
        View("w", plane=("z", float(height)), wind=arrows),
        View(wet[0]) if wet else View("T", plane=lowest, wind="none"),
        View("w", plane=_along_the_wind(fields, float(height)), isentropes=True, top=SECTION_TOP),
    ]
    return [view for view in views if not fields.lacks(view.name)]
