"""The tables of a case file that name a source of weather. Each function's parameters are a table's keys."""

from pathlib import Path
from typing import Annotated, Any

from pymoist.experiment.driving.boundaries import Boundaries
from pymoist.experiment.driving.implied import DRY
from pymoist.experiment.values import parse_time
from pymoist.weather.analysis import read_analysis

Metres = Annotated[float, "m"]


def analysis(file: tuple[Path, ...], dry: bool = False) -> dict[str, Any]:
    """Returns arguments of Experiment, as does the next."""
    return {"start": read_analysis(file, dry=dry), "atmosphere": DRY if dry else None}


def boundaries(
    file: tuple[Path, ...],
    width: int | None = None,
    timescale: float | str | None = None,
    origin: Metres | tuple[Metres, ...] | None = None,
    wavelength: Metres | None = None,
    above: Metres = Boundaries.above,
) -> dict[str, Any]:
    seconds = None if timescale is None else parse_time(timescale, "timescale")
    settings: dict[str, Any] = {"width": width, "origin": origin, "wavelength": wavelength, "above": above}
    return {"boundaries": Boundaries(file, timescale=seconds, **settings)}
