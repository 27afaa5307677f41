"""The standard pictures of long runs: a planet's climate, a box in equilibrium, and a cyclone."""

from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from pymoist.errors import InputError
from pymoist.plotting.budgets import read_series
from pymoist.plotting.fields import Fields

SHORTEST = 10 * 86400.0  # s, of a run whose overview is its climate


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
            case, length = fields.case, fields.times[-1] - fields.times[0]
        if case == "tropical_cyclone":
            return storm(folder)
        if length >= SHORTEST and "top_energy" in read_series(folder):
            return climate(folder)
    return None
