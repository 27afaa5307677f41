"""Real weather, from an analysis or an earlier run, on the globe or in a region."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import pymoist as pm

Metres = Annotated[float, "m"]  # so that --set takes 500km


def forecast(
    degree: int = 0,
    cells: tuple[int, ...] | None = None,
    date: datetime | None = None,
    file: tuple[Path, ...] | None = None,
    centre: tuple[float, float] | None = None,
    side: Metres | tuple[Metres, Metres] | None = None,
    spacing: Metres | None = None,
    height: Metres | None = None,
    terrain: tuple[Path, ...] | None = None,
    physics: Literal["full", "grey", "none"] = "full",
    nudge: bool = False,
    zone: int | None = None,
) -> pm.Experiment:
    """A weather forecast from ERA5, GFS or an earlier run, on the globe or in a region."""
    if file is None:
        raise pm.InputError("the forecast case needs an analysis or an earlier run: add --set file=PATH")
    domain: dict[str, Any] = {"centre": centre, "side": side, "spacing": spacing, "cells": cells, "height": height}
    domain |= {"terrain": terrain, "zone": zone}
    chosen = pm.Forecast(file, **domain, physics=physics, nudge=nudge, degree=degree, date=date)
    return pm.Experiment(
        name="forecast",
        mesh=chosen.mesh,
        degree=degree,
        dt="auto",
        end=chosen.end,
        date=date,
        start=chosen.source,
        digital_filter=chosen.digital_filter,
        boundaries=chosen.boundaries,
        atmosphere=chosen.atmosphere,
        physics=chosen.physics,
        sponge=chosen.sponge,
        scheme=chosen.scheme,
        output_every=chosen.output_every,
        variables=chosen.variables,
        diagnostics=chosen.diagnostics,
        precision="single",
        notes=chosen.notes,
    )
