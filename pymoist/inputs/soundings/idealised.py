"""The `input_sounding` files of WRF, CM1 and ERF.

The first line holds the surface pressure (hPa), potential temperature (K) and vapour mixing ratio (g/kg). Each later
line holds a height (m), the dry potential temperature (K), the vapour mixing ratio (g/kg), and u and v (m/s).
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.sounding import Sounding
from pymoist.inputs.soundings.rows import Row, read_rows
from pymoist.inputs.soundings.titles import contradictions

SURFACE_COLUMNS = "pressure in hPa, theta in K, vapour in g/kg"
LEVEL_COLUMNS = "height in m, theta in K, vapour in g/kg, u and v in m/s"
MISSING_VALUES = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -9999.9, -888888.0, 99999.0)
HIGHEST_LEVEL = 200e3  # m
FASTEST_WIND = 200.0  # m/s
MOST_VAPOUR = 60.0  # g/kg
LARGEST_THETA_FALL = 20.0  # K below the warmest level beneath; a desert's surface layer stays within it


def parse(text: str, source: str) -> Sounding:
    """The sounding in a text. The wind is extrapolated linearly to the ground, unless a level at z = 0 gives it."""
    rows = read_rows(text, source, first_width=3)
    if not rows:
        raise InputError(f"{source} holds no rows of numbers; a sounding starts with the surface's {SURFACE_COLUMNS}")
    surface, *levels = rows
    for row, fault in _faults(surface, levels, text):
        raise InputError(f"{source}, line {row.line}: {fault}")

    pressure, *ground = surface.numbers
    table = np.array([row.numbers for row in levels])
    if table[0, 0] > 0:
        wind = table[0, 3:]
        if len(table) > 1:
            wind = wind - (table[1, 3:] - wind) * table[0, 0] / (table[1, 0] - table[0, 0])
        if not np.all(np.abs(wind) <= FASTEST_WIND):
            raise InputError(
                f"{source}, line {levels[0].line}: the wind of the two lowest levels extrapolates to more than "
                f"{FASTEST_WIND:g} m/s at the ground; add a level at height 0"
            )
        table = np.vstack([[0.0, *ground, *wind], table])
    z, theta, vapour, u, v = table.T.copy()
    return Sounding(100 * pressure, z, theta, vapour / 1000, u, v, f"{source}, line {levels[-1].line}")


def _faults(surface: Row, levels: list[Row], text: str) -> Iterator[tuple[Row, str]]:
    """What is wrong and where. Each check relies on those before it, so only the first fault is meaningful."""
    if (count := len(surface.numbers)) != 3:
        cause = "is the surface line missing or mistyped?" if count == 5 else "is this an input_sounding file?"
        yield surface, f"the first row needs 3 numbers ({SURFACE_COLUMNS}) but has {count}; {cause}"
    for row in levels:
        if (count := len(row.numbers)) != 5:
            cause = "is one missing?" if count < 5 else "is there an extra column, or a thousands separator?"
            yield row, f"a level needs 5 numbers ({LEVEL_COLUMNS}) but this has {count}; {cause}"
    yield from ((Row(line, ()), fault) for line, fault in contradictions(text))
    for row in (surface, *levels):
        for number in set(row.numbers) & set(MISSING_VALUES):
            yield row, f"{number:g} marks a missing value; fill it in or remove the line"

    yield from ((surface, fault) for fault in _pressure_faults(surface.numbers[0]))
    for row in (surface, *levels):
        yield from ((row, fault) for fault in _value_faults(row.numbers))
    if not levels:
        yield surface, f"no levels follow the surface line; each needs {LEVEL_COLUMNS}"
    yield from _height_faults(levels)
    yield from _profile_faults(surface, levels)


def _pressure_faults(pressure: float) -> Iterator[str]:
    if not 400 <= pressure <= 1200:
        units = {"Pa": 0.01, "kPa": 10, "bar": 1000}
        causes = [f"; is it in {unit}?" for unit, hpa in units.items() if 400 <= pressure * hpa <= 1200]
        yield f"the surface pressure is {pressure:g} but must be 400 to 1200 hPa{''.join(causes)}"


def _value_faults(numbers: tuple[float, ...]) -> Iterator[str]:
    _, theta, vapour, *wind = numbers
    if not 150 <= theta <= 1e5:
        cause = "; is it in °C?" if -120 < theta < 150 else ""
        yield f"the potential temperature is {theta:g} but must be 150 to 100000 K{cause}"
    if vapour < 0:
        yield f"the vapour is negative ({vapour:g} g/kg); is this column a dew point or a wind?"
    if vapour > MOST_VAPOUR:
        yield f"the vapour is {vapour:g} but must be at most {MOST_VAPOUR:g} g/kg; is it a relative humidity?"
    for speed in wind:
        if abs(speed) > FASTEST_WIND:
            yield f"the wind is {speed:g} but must be within {FASTEST_WIND:g} m/s; is it a direction, not u or v?"


def _height_faults(levels: list[Row]) -> Iterator[tuple[Row, str]]:
    for row in levels:
        if not 0 <= row.numbers[0] <= HIGHEST_LEVEL:
            yield row, f"the height is {row.numbers[0]:g} but must be 0 to {HIGHEST_LEVEL:g} m above the ground"
    heights = [row.numbers[0] for row in levels]
    for below, row in pairwise(levels):
        if row.numbers[0] == below.numbers[0]:
            yield row, f"the height {row.numbers[0]:g} m repeats that of line {below.line}; remove one of the two"
        if row.numbers[0] < below.numbers[0]:
            cause = "is a digit wrong, or are the rows out of order?"
            if heights == sorted(heights, reverse=True):
                cause = "is the file upside down, or is this column a pressure?"
            yield row, f"the height falls from {below.numbers[0]:g} m to {row.numbers[0]:g} m; {cause}"
    rise = levels[-1].numbers[1] - levels[0].numbers[1]
    if heights[-1] <= 100 and rise > max(10, heights[-1] - heights[0]):  # more than 1 K/m, and for more than a skin
        yield levels[-1], f"theta rises by {rise:g} K in only {heights[-1]:g} m; are the heights in km?"


def _profile_faults(surface: Row, levels: list[Row]) -> Iterator[tuple[Row, str]]:
    if surface.numbers[1] > 400:
        yield surface, f"the potential temperature is {surface.numbers[1]:g} but must be under 400 K at the ground"
    height, *air = levels[0].numbers[:3]
    if height == 0 and not np.allclose(air, surface.numbers[1:], rtol=0, atol=1):
        yield (
            levels[0],
            f"this level at height 0 differs from line {surface.line} by over 1 K or 1 g/kg; make them agree",
        )
    warmest = surface
    for row in levels:
        if row.numbers[1] < warmest.numbers[1] - LARGEST_THETA_FALL:
            yield (
                row,
                (
                    f"the potential temperature falls to {row.numbers[1]:g} K from {warmest.numbers[1]:g} K on line "
                    f"{warmest.line}; is a digit wrong, or is this column a temperature?"
                ),
            )
        warmest = max(warmest, row, key=lambda level: level.numbers[1])
    # Polar air holds ten times this much, and the moistest air in kg/kg holds less.
    wettest = max(surface, *levels, key=lambda level: level.numbers[2])
    if 1e-4 < wettest.numbers[2] < 0.04 and surface.numbers[1] > 260:
        yield wettest, f"the vapour is at most {wettest.numbers[2]:g} g/kg; is it in kg/kg? (For dry air, write 0.)"
    if 0 < surface.numbers[2] < 0.04 and levels[0].numbers[2] > 1:
        yield surface, f"the vapour is {surface.numbers[2]:g} g/kg, far below the next level's; is it in kg/kg?"
