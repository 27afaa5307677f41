"""Notices about radiation, the sun, the surface and column physics."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.mesh import EARTH
from pymoist.physics import BettsMiller, Land, SlabOcean, SurfaceLayer
from pymoist.physics.environment.ground_inputs import is_sea
from pymoist.physics.radiation.base import RadiationProcess
from pymoist.physics.radiation.rrtmg import PROFILES
from pymoist.reporting.processes import DAY, Samples

LONG_STEP = 600.0  # s
OFF_CENTRING = 0.55
RENEWAL = 5 * DAY


def about_climate(experiment: Experiment) -> Iterator[str]:
    def first(kind: Any) -> Any:
        return next((each for each in experiment.physics if isinstance(each, kind)), None)

    if radiation := first(RadiationProcess):
        yield from _about_radiation(experiment, radiation)
    with suppress(InputError):  # a bad map is refused, under its own name, when the run is set up
        yield from _about_surface(experiment, first(Land), first(SlabOcean), first(SurfaceLayer))
    if (convection := first(BettsMiller)) and convection.timescale < 60:
        yield f'the timescale of convection is {convection.timescale:g} s; for hours, write it as "2h"'


def about_drift(experiment: Experiment, dt: float) -> Iterator[str]:
    """For typical steps of this length. Radiation takes the air far from the background."""
    scheme, radiates = experiment.scheme, any(isinstance(each, RadiationProcess) for each in experiment.physics)
    if not radiates or dt < LONG_STEP or float(experiment.end) < DAY or experiment.prescribed_wind:
        return
    wanted = [f"off_centring={OFF_CENTRING}"] * (scheme.off_centring < OFF_CENTRING)
    wanted += [f"relinearise={max(round(RENEWAL / dt), 1)}"] * (not scheme.relinearise)
    if wanted:
        yield (
            "radiation will take the air far from its background, and steps this long may then let w flip from step "
            f"to step, or end the run; take {' and '.join(wanted)}"
        )
    if experiment._species and scheme.transport == "recovered" and scheme.water_transport != "conservative":
        yield "over a long run, this transport may gain or lose much water; take water_transport=conservative"


def _about_radiation(experiment: Experiment, radiation: Any) -> Iterator[str]:
    sun = radiation.sun
    steady = sun.zenith is not None or sun.contrast is not None or sun.locked
    if experiment.date and sun.contrast is not None:
        yield f"the sun of {radiation.name} is an annual mean, which takes no notice of the date; give it sun=Sun()"
    placed = experiment.mesh.spherical or experiment.mesh.region or sun.latitude is not None
    if not placed and sun.constant and sun.zenith is None and sun.contrast != 0:
        yield (
            f"the sun of {radiation.name} has no latitude, so this domain gets the equator's sunlight; give it "
            "sun=Sun(latitude=...), or Sun(contrast=0) for the global mean"
        )
    if sun.zenith and sun.zenith < np.pi / 2 and not float(sun.zenith).is_integer():
        yield f"the sun's zenith angle is {sun.zenith:g} degrees; is it in radians?"
    if not (steady or sun.daily_mean or sun.day or experiment.mesh.planet._resembles(EARTH, "rotation")):
        yield "the sun rises every 24 hours, although this planet turns at another rate; give the Sun a day"
    for name in PROFILES:
        table = getattr(radiation, name, None)
        if isinstance(table, list | tuple | np.ndarray) and 100 < max(row[0] for row in table) <= 1100:
            yield f"the table of {name} ends at {max(row[0] for row in table):g} Pa; are its pressures in hPa?"


def _about_surface(experiment: Experiment, land: Any, sea: Any, layer: Any) -> Iterator[str]:
    if (cover := land or sea) and not layer:
        yield f"without a SurfaceLayer, the {cover.name} gives the air neither sensible heat nor vapour"
    if not land:
        return
    if 0 < land.bucket < 1:
        yield f"the land's bucket holds {land.bucket:g} kg/m2, or as many mm; is it in metres?"
    covered = Samples(experiment, 360).on_ground(land.where) >= 0.5
    if not covered.any():
        yield "the land's `where` chooses no ground" + "; longitudes run from 0 to 360" * experiment.mesh.spherical
    elif sea and covered.all():
        yield "the land covers all of the ground, and leaves none for the slab ocean; give it a `where`"
    if covered.any() and layer and is_sea(layer):
        yield 'roughness="sea" makes the land as smooth as water; give the surface layer a map of roughness'
