"""The standard pictures of long runs: a planet's climate, a box in equilibrium, and a cyclone."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pymoist.errors import InputError
from pymoist.plotting.budgets import read_series
from pymoist.plotting.fields import Fields

SHORTEST = 10 * 86400.0  # s, of a run whose overview is its climate
SHORTEST_DATED = 31 * 86400.0  # s; a shorter run with a date is a forecast


def climate(folder: Path) -> Figure:
    """Like the next, it imports xarray only when it is called."""
    from pymoist.plotting.climate.equilibrium import equilibrium
    from pymoist.plotting.climate.panels import Run
    from pymoist.plotting.climate.planet import planet

    with Run(folder) as run:
        return (planet if "lat" in run.fields.dims else equilibrium)(run)


def storm(folder: Path) -> Figure:
    from pymoist.plotting.climate.cyclone import cyclone
    from pymoist.plotting.climate.panels import Run

    with Run(folder) as run:
        return cyclone(run)


def standard(folder: Path) -> Figure | None:
    """The picture that is a run's overview, if one of these is and the run has written what it needs."""
    with suppress(InputError):
        with Fields(folder) as fields:
            vortex, length = _starts_from_a_vortex(fields), fields.times[-1] - fields.times[0]
            shortest = SHORTEST_DATED if fields.date and fields.attribute("grid_mapping", fields.names[0]) else SHORTEST
        if vortex:
            return storm(folder)
        if length >= shortest and "top_energy" in read_series(folder):
            return climate(folder)
    return None


def _starts_from_a_vortex(fields: Fields) -> bool:
    """Whether the first surface pressure, over flat ground, is level but for one small low of at least 1 hPa."""
    if "surface_pressure" not in fields.names or fields.ground is not None:
        return False
    first = fields.read("surface_pressure", 0)
    depths = np.median(first) - first
    deepest = depths.max()
    return bool(deepest > 100 and depths.min() > -deepest / 4 and np.mean(depths > deepest / 2) < 0.05)
