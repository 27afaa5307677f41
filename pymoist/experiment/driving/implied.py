"""What an experiment takes from its source of weather, unless it is given: its start, its date and its atmosphere."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from pymoist.errors import InputError
from pymoist.experiment.driving.air import MeanAir, mean_air
from pymoist.experiment.driving.boundaries import Boundaries
from pymoist.experiment.driving.ground import blended, unblended
from pymoist.experiment.driving.placing import Placing
from pymoist.weather.analysis import Analysis

DRY, MEAN = "dry", "the mean air"


def placing_of(given: Mapping[str, Any], source: Analysis) -> Placing:
    """`given` are an experiment's attributes."""
    boundaries = given["boundaries"]
    origin = boundaries.origin if boundaries and not source._geographic else None
    return Placing(source, given["mesh"], given["degree"], origin or (), given["date"])


def mean_of(given: Mapping[str, Any]) -> MeanAir | None:
    """The source's mean air, if that is the experiment's atmosphere."""
    atmosphere, mean = given["_implied"].get(MEAN, (None, None))
    return mean if atmosphere is given["atmosphere"] else None


def completed(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """An experiment's attributes, with those filled in.

    Its `_implied` keeps what each was and what it became, so that a copy with another source implies them anew.
    """
    given, implied = dict(attributes), dict(attributes["_implied"])
    if given["boundaries"] is not None and not isinstance(given["boundaries"], Boundaries):
        given["boundaries"] = Boundaries(given["boundaries"])
    boundaries: Boundaries | None = given["boundaries"]

    def imply(name: str, value: Any) -> None:
        implied[name], given[name] = (given[name], value), value

    def forget(name: str) -> None:
        if name in implied and given[name] is (pair := implied.pop(name))[1]:
            given[name] = pair[0]

    if boundaries:
        forget("start")
        if given["start"] is None:
            imply("start", boundaries.source)
    source = given["start"] if isinstance(given["start"], Analysis) else boundaries and boundaries.source
    if source:
        forget("date")
        forget("atmosphere")
        if given["date"] is None and source.date is not None:
            imply("date", source.date + timedelta(seconds=float(source._seconds[0])))
    given["mesh"] = boundaries._opened(given["mesh"]) if boundaries else unblended(given["mesh"])
    if source is given["start"] and source:
        placing_of(given, source).require_start()
    if boundaries:
        placing, mesh = placing_of(given, boundaries.source), given["mesh"]
        placing.require_until(given["end"])
        if mesh.spherical:
            boundaries._waves(mesh, given["degree"])
        else:
            given["mesh"] = blended(placing, boundaries._cells(mesh, given["degree"]))
    if given["atmosphere"] is None or isinstance(given["atmosphere"], str) and given["atmosphere"] == DRY:
        if not source:
            raise InputError("an experiment needs an atmosphere, unless it starts from read_analysis or has boundaries")
        mean = mean_air(placing_of(given, source), given["atmosphere"] is None)
        imply("atmosphere", mean.atmosphere)
        implied[MEAN] = mean.atmosphere, mean
    return given | {"_implied": implied}
