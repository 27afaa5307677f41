"""A sounding from a file of any format, which its content shows."""

import os
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from pymoist import convective_indices
from pymoist.constants import C_PD, GRAVITY, KAPPA
from pymoist.errors import InputError, check_count
from pymoist.experiment.sounding import Gap, Sounding
from pymoist.inputs.soundings import idealised, igra, tables
from pymoist.inputs.soundings.launches import Launch, choose
from pymoist.inputs.soundings.observed import Ascent
from pymoist.inputs.soundings.rows import widths
from pymoist.inputs.text import read_text

EXTENDED_TOP, EXTENDED_STEP = 50e3, 100.0  # m
TROPOPAUSE = 25e3  # Pa, roughly; isothermal air suits only a sounding that ends higher
NO_TITLES = "(An observed sounding needs titles: pressure or height, temperature, dew point or humidity, and wind.)"


@dataclass(frozen=True)
class Reading:
    """A sounding, the names of its format and its launch, and notes on how it was read."""

    sounding: Sounding
    format: str
    launch: str = ""
    notes: tuple[str, ...] = ()


def read_sounding(
    path: str | os.PathLike[str],
    lid: float | None = None,
    *,
    launch: int | str | None = None,
    extend: bool = False,
    altitude: float | None = None,
) -> Sounding:
    """Read an observed sounding, or an idealised one in the `input_sounding` format of CM1 and WRF.

    Args:
        path: the file, whose format is recognised from its contents.
        lid: a height in metres that the sounding must reach, or else it is refused. By default any height is accepted.
        launch: which launch to take from a file that has several. Give its number, from 1, or its time, as in
            "2011-04-27 12".
        extend: whether to continue the sounding to 50 km, with the temperature and the wind of its top.
        altitude: the model's z in metres at which the sounding's ground lies. By default that is the station's height
            over terrain from a file, and otherwise 0.

    Returns:
        A `Sounding`, in SI units.

    Example:
        >>> sounding = pm.read_sounding("examples/afternoon_sounding.txt", lid=18e3)
        >>> atmosphere = pm.MoistAir.from_sounding(sounding)
    """
    sounding = replace(read(path, launch).sounding, altitude=altitude)
    if extend:
        sounding = _extended(sounding)
    if lid is not None:
        sounding.require_height(lid)
    return sounding


def read(path: str | os.PathLike[str], launch: int | str | None = None) -> Reading:
    """The sounding in a file, and how it was read."""
    source = os.fspath(path)
    if igra.is_station_file(path):
        return _observed("IGRA 2", igra.launches(partial(igra.stream, path), source), launch, source)
    return parse(read_text(path), source, launch)


def parse(text: str, source: str, launch: int | str | None = None) -> Reading:
    """The sounding in a text, and how it was read."""
    check_count(source, text.rstrip().count("\n") + 1, "lines")
    if not text.strip():
        raise InputError(f"{source} is empty, with no rows of numbers")
    try:
        sounding = idealised.parse(text, source)
    except InputError as error:
        first = list(islice(widths(text), 2))
        if first == [3, 5]:
            raise
        if igra.HEADER.search(text):
            return _observed("IGRA 2", igra.launches(partial(text.split, "\n"), source), launch, source)
        if found := tables.launches(text, source):
            return _observed(*found, launch, source)
        if first[:1] == [3]:
            raise
        raise InputError(f"{error} {NO_TITLES}") from None
    if str(launch) not in ("None", "1"):
        raise InputError(f"{source} is an input_sounding file, which has no launches to choose from")
    return Reading(sounding, "input_sounding", notes=(f"{len(sounding.z)} levels, with the ground",))


def _observed(name: str, launches: list[Launch], choice: int | str | None, source: str) -> Reading:
    launch = choose(launches, choice, source)
    ascent = Ascent(launch.read(), source)
    return Reading(ascent.sounding(), name, launch.name, tuple(ascent.describe()))


def _extended(sounding: Sounding) -> Sounding:
    """Isothermal above the top, where the vapour falls off as the pressure does."""
    air = convective_indices.Environment.of(sounding)
    rise = np.arange(EXTENDED_TOP, sounding.z[-1], -EXTENDED_STEP)[::-1] - sounding.z[-1]
    exner = np.exp(-GRAVITY * rise / (C_PD * air.T[-1]))  # over that at the top
    above = {
        "z": (sounding.z[-1] + rise).round(6),
        "theta_d": sounding.theta_d[-1] / exner,
        "r_v": sounding.r_v[-1] * exner ** (1 / KAPPA),
        "u": np.full_like(rise, sounding.u[-1]),
        "v": np.full_like(rise, sounding.v[-1]),
    }
    z, theta_d, r_v, u, v = (np.concatenate([getattr(sounding, name), more]) for name, more in above.items())
    gaps = sounding._gaps
    if air.p[-1] > TROPOPAUSE:
        filling = "the air is isothermal, in the last wind"
        gaps += tuple(Gap(column, sounding.z[-1], z[-1], filling) for column in ("temperature", "humidity", "wind"))
    return replace(sounding, z=z, theta_d=theta_d, r_v=r_v, u=u, v=v, _gaps=gaps)
