"""What a table's titles mean, and a titled column of text as numbers in SI units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pymoist.constants import T_REF
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.experiment.values import shown
from pymoist.inputs.cells import to_number

# Titles and units are matched in lower case, without spaces and punctuation. A unit is (spellings, scale, offset).
Units = dict[str, tuple[str, float, float]]

_DEGREES = "(?:deg(?:rees?)?|o)?"
_METRES = "m|met(?:er|re)s?"
_PRESSURE: Units = {
    "hPa": ("hpa|mb|mbar|millibars?|hectopascals?", 100, 0),
    "Pa": ("pa|pascals?", 1, 0),
    "kPa": ("kpa|kilopascals?", 1000, 0),
    "mmHg": ("mmhg|torr", 133.322, 0),
    "inHg": ("inhg", 3386.39, 0),
}
_LENGTH: Units = {
    "m": (f"{_METRES}|gpm", 1, 0),
    "km": ("km|kilomet(?:er|re)s?", 1000, 0),
    "dam": ("dam", 10, 0),
    "ft": ("ft|feet|foot", 0.3048, 0),
    "kft": ("kft", 304.8, 0),
}
_TEMPERATURE: Units = {
    "°C": (f"{_DEGREES}(?:c|celsius|centigrade)", 1, T_REF),
    "K": (f"{_DEGREES}(?:k|kelvins?)", 1, 0),
    "°F": (f"{_DEGREES}(?:f|fahrenheit)", 5 / 9, T_REF - 32 * 5 / 9),
}
_DIFFERENCE: Units = {name: (f"(?:delta)?{words}", scale, 0) for name, (words, scale, _) in _TEMPERATURE.items()}
_FRACTION: Units = {"%": ("%|percent|pct|pc", 0.01, 0), "fractions": ("1|01|frac|fraction", 1, 0)}
_RATIO: Units = {
    "g/kg": ("g(?:per)?kg1?|grams?(?:per)?kilogram", 1e-3, 0),
    "kg/kg": ("kg(?:per)?kg1?|gg1?|1|kilograms?(?:per)?kilogram", 1, 0),
}
_ANGLE: Units = {"degrees": ("deg(?:rees?)?(?:true|n|north)?|o", 1, 0), "radians": ("rad|radians?", 180 / np.pi, 0)}
_SPEED: Units = {
    "m/s": (f"(?:{_METRES})(?:per|p)?(?:s|sec|seconds?)1?", 1, 0),
    "knots": ("kn|kn?ts?|knots?", 1852 / 3600, 0),
    "km/h": ("kph|(?:km|kilomet(?:er|re)s?)(?:per|p)?(?:h|hr|hour)1?", 1 / 3.6, 0),
    "mph": ("mph|(?:mi|miles?)(?:per)?(?:h|hr|hour)", 0.44704, 0),
}
_TEMP = "temperature|temp|tmp"
_DEW = f"(?:dewpoint|dewpt|dewp|dew|dwpt|dwp|dpt|dp|tdew|td)(?:{_TEMP})?"
_DATUM = "(?:a?msl|asl|agl|above(?:mean)?sealevel|aboveground(?:level)?)?"
_WIND = "(?:winds?|wnd)?"

# Each quantity's titles, those that count only if it has no other, and its units
QUANTITIES: dict[str, tuple[str, str, Units]] = {
    "pressure": ("(?:air|atmospheric|baro(?:metric)?)?(?:pressure|press?|prs)(?:level)?", "p|p?lev(?:el)?", _PRESSURE),
    "height": (
        f"(?:geo(?:po(?:t(?:ential)?)?|metric)?|gps|msl)?(?:height|hght|hgt|altitude|alt|gph){_DATUM}",
        f"(?:z|h|gh|zg){_DATUM}",
        _LENGTH,
    ),
    "elevation": ("(?:station)?(?:elevation|elev)", "", _LENGTH),
    "temperature": (f"(?:air|drybulb)?(?:{_TEMP})|tair|tdry|drybulb", "t|ta", _TEMPERATURE),
    "dew point": (_DEW, "", _TEMPERATURE),
    "dew point depression": (f"(?:{_DEW})?(?:depression|depr?)|dpdp?", "", _DIFFERENCE),
    "mixing ratio": ("(?:humidity|(?:water)?vapou?r)?mix(?:ing)?ratio|mixr|qvapor", "qv|rv|w?mr|vapou?r", _RATIO),
    "specific humidity": ("spec(?:ific)?hum(?:idity)?|spfh", "q|hus", _RATIO),
    "relative humidity": ("rel(?:ative)?hum(?:idity)?|relh|rhum|rh", "humidity|hum|hur", _FRACTION),
    "wind direction": (f"(?:{_WIND}|w)(?:from)?(?:direction|dir|drct)", "wd|dd|deg", _ANGLE),
    "wind speed": (f"(?:{_WIND}|w)(?:speed|spd)", "ws|ff|wind", _SPEED),
    "u": (f"{_WIND}(?:u|zonal|eastward)(?:comp(?:onent)?(?:of)?)?{_WIND}(?:speed|comp(?:onent)?)?|ugrd", "ua", _SPEED),
    "v": (
        f"{_WIND}(?:v|meridional|northward)(?:comp(?:onent)?(?:of)?)?{_WIND}(?:speed|comp(?:onent)?)?|vgrd",
        "va",
        _SPEED,
    ),
}
_GEMPAK = {"sknt": "speedknots", "sped": "speedms", "smps": "speedms"}  # names that carry their unit; Wyoming uses them

MISSING = re.compile(r"[-+]?nan|#?n/?a|<na>|null|none|missing|masked|m|[-*/.?—]*|#[A-Z/0]+[!?]", re.IGNORECASE)
_MARKS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -8888, -888888, -32768)
_SMALL_MARKS = (-99, -99.9, 999, 999.9, 9999, 9999.9, 99999)  # where no true value is near them
_WITH_UNIT = re.compile(r"([-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?|nan) *([^-+0-9.,\s].*)")


@dataclass(frozen=True)
class Column:
    """A title's meaning. A weak title, such as t or level, may well mean something else."""

    title: str
    quantity: str
    unit: str | None
    weak: bool


def squash(text: str) -> str:
    """A title or a unit in the form that the patterns match."""
    return re.sub("[^a-z0-9%]", "", unicodedata.normalize("NFKC", text).lower())


@lru_cache(maxsize=1000)
def recognise(title: str) -> Column | None:
    """The column that a title such as 'Dew point (°F)', 'wspd_kt' or 'SKNT' names, if any."""
    text = squash(title)
    text = _GEMPAK.get(text, text)
    for quantity, (strong, weak, units) in QUANTITIES.items():
        spellings = "|".join(words for words, _, _ in units.values())
        for names in filter(None, (strong, weak)):
            if match := re.fullmatch(
                f"(?:{names})(?:(?:in|units?)?(?P<unit>{spellings}){_DATUM}|dimensionless)?", text
            ):
                return Column(title.strip(), quantity, unit_named(match["unit"] or "", quantity), names is weak)
    return None


def unit_named(text: str, quantity: str) -> str | None:
    """The quantity's unit that a text spells, if any."""
    units = QUANTITIES[quantity][2].items()
    return next((name for name, (words, _, _) in units if re.fullmatch(f"(?:{words}){_DATUM}", squash(text))), None)


def read_column(column: Column, cells: Sequence[tuple[int, str]], source: str) -> tuple[Array, str | None]:
    """The numbers in cells, each with its line, and their unit, which the cells may carry themselves."""
    numbers, unit = np.full(len(cells), np.nan), column.unit
    for row, (line, cell) in enumerate(cells):
        if (match := _WITH_UNIT.fullmatch(cell)) and (own := unit_named(match[2], column.quantity)):
            if unit not in (None, own):
                raise InputError(f"{source}, line {line}: {shown(cell)} is in a column of {unit}; use one unit")
            cell, unit = match[1], own
        if not MISSING.fullmatch(cell):
            numbers[row] = to_number(cell, f"{source}, line {line}, under {shown(column.title)}")
    marks: tuple[float, ...] = _MARKS + _SMALL_MARKS
    if column.quantity in ("height", "elevation"):
        marks = (*_MARKS, 99999)
    elif column.quantity == "pressure":
        marks = (*_MARKS, 9999, 99999) if (numbers < 2000).sum() > len(numbers) / 2 else _MARKS
    numbers[np.isin(numbers, marks) | (np.abs(numbers) >= 1e20)] = np.nan
    return numbers, unit


def evident_unit(quantity: str, numbers: Array) -> str | None:
    """The unit that untitled numbers show by their size, or else the customary one. A speed has neither."""
    largest = np.nanmax(numbers)
    if quantity == "pressure":
        return "Pa" if np.nanmedian(numbers) > 1200 or largest > 4e4 else "hPa" if largest > 120 else "kPa"
    if quantity in ("temperature", "dew point"):
        return "K" if np.nanmedian(numbers) > 140 else "°C"
    if quantity == "relative humidity":
        return "%" if largest > 1.5 else "fractions"
    if quantity in ("mixing ratio", "specific humidity"):
        return "g/kg" if largest > 0.04 else "kg/kg"
    if QUANTITIES[quantity][2] is _SPEED:
        return None if np.nan_to_num(numbers).any() else "m/s"
    return next(iter(QUANTITIES[quantity][2]))


def in_si(numbers: Array, quantity: str, unit: str) -> Array:
    """Numbers in SI units; a direction stays in degrees."""
    _, scale, offset = QUANTITIES[quantity][2][unit]
    return numbers * scale + offset
