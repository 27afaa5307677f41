"""From a line of a user's table to its cells, and from a cell to its number."""

import csv
import re
from contextlib import suppress

from pymoist.errors import InputError
from pymoist.experiment.values import shown

SPACE = " "
MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|\*+|-+", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_IN_SINGLE_QUOTES = re.compile(r"(?<![^\s,;|])'[^']*[^'\s,;|]'(?![^\s,;|])")  # unlike an apostrophe

Separator = str | re.Pattern[str]


def split(line: str, separator: Separator) -> list[str]:
    """A line's cells, without their quotes and padding: those between a mark or any spaces, or a pattern's matches."""
    if not isinstance(separator, str):
        cells = separator.findall(line.expandtabs())
    else:
        cells = line.split(None if separator == SPACE else separator)
        if quote := '"' if '"' in line else "'" if "'" in line and _IN_SINGLE_QUOTES.search(line) else "":
            line = SPACE.join(cells) if separator == SPACE else line
            with suppress(csv.Error):  # a cell of absurd length
                cells = next(csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=True))
    return [cell.strip(" \t\r\"'") for cell in cells]


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma, and Fortran's exponents too."""
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str, place: str) -> float:
    if not cell or MISSING.fullmatch(cell):
        what = f"{shown(cell)} marks a missing value" if cell else "a value is missing between two separators"
        raise InputError(f"{place}: {what}; fill it in or remove the line")
    if not is_number(cell):
        cause = "correct it, or start a comment with #"
        if re.fullmatch(r"\([0-9.,]+\)|[0-9.,]+-", cell):
            cause = "write a negative number with its minus sign in front"
        elif cell.count(",") + cell.count(".") > 1 or re.search(r"'|[0-9] [0-9]", cell):
            cause = "write numbers without thousands separators, and keep the columns apart"
        elif re.match(r"[-+.]?[0-9]", cell):
            cause = "write numbers without units, and keep the columns apart"
        raise InputError(f"{place}: {shown(cell)} is not a number; {cause}")
    return float(re.sub("[dD]", "e", cell.replace(",", ".")))
