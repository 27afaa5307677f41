"""Rows of numbers from text, as people type them and as spreadsheets and Fortran write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pymoist.errors import InputError
from pymoist.experiment.values import plain, shown
from pymoist.inputs.cells import MISSING, SPACE, is_number, split, to_number

_COMMENT = re.compile(r"[#!%]|//")
_QUOTED = re.compile(r"""["'][^"']*(?:["']|$)|[^,\s"']+""")  # a cell in quotes, or a bare one


@dataclass(frozen=True)
class Row:
    """The numbers on one line of a file; lines count from 1."""

    line: int
    numbers: tuple[float, ...]


def read_rows(text: str, source: str, first_width: int) -> list[Row]:
    """The rows of numbers in a text, without its comments, blank rows, rules and titles.

    Titles stand above the first row, which has `first_width` numbers, or straight after it. Any other line that is not
    all numbers is refused, so that a mistyped row is never dropped.
    """
    lines = [(number, _words(line)) for number, line in _content(text) if any(map(str.isalnum, line))]
    numeric = (index for index, (_, cells) in enumerate(lines) if len(cells) > 2 and all(map(is_number, cells)))
    first = next(numeric, None)
    if first is not None and len(lines[first][1]) == first_width:
        del lines[:first]
    rows: list[Row] = []
    for number, cells in lines:
        if len(rows) > 1 or not _is_title(cells):
            rows.append(Row(number, tuple(to_number(cell, f"{source}, line {number}") for cell in cells)))
    kept = {row.line for row in rows}
    require_one_decimal_mark([(number, cell) for number, cells in lines if number in kept for cell in cells], source)
    return rows


def widths(text: str) -> Iterator[int]:
    """The length of each row of three numbers or more."""
    rows = (_words(line) for _, line in _content(text))
    return (len(cells) for cells in rows if len(cells) > 2 and all(map(is_number, cells)))


def require_one_decimal_mark(cells: list[tuple[int, str]], source: str) -> None:
    """Beside 2.5, the number 1,200 may mean either of two things."""
    points, commas = ([(line, cell) for line, cell in cells if mark in cell] for mark in ".,")
    if points and commas:
        line, cell = min(commas, points, key=len)[0]
        raise InputError(
            f"{source}, line {line}: {shown(cell)} is ambiguous, as the file has both points and commas in its "
            "numbers; use one decimal mark and no thousands separator"
        )


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        # A spreadsheet's #N/A or #VALUE! stands for a missing number, and does not start a comment.
        line = re.sub(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)", "n/a", plain(line))
        yield number, _COMMENT.split(line, maxsplit=1)[0].strip(" ")


def _words(line: str) -> list[str]:
    """Spaces always separate numbers here. A comma is a decimal mark where something else already separates them."""
    line = line.strip().rstrip(",")
    if ";" in line:
        cells = split(line.replace('"', "").strip("'; "), ";")  # a spreadsheet may have quoted the whole line
    elif line.startswith(('"', "'")) or ',"' in line:
        cells = split(line, _QUOTED)
    else:
        cells = split(line, "," if re.search(r",\s|\s,|^\S*$", line) else SPACE)
    return SPACE.join(SPACE.join(cell.split()) for cell in cells).strip().split(SPACE)


def _is_title(cells: list[str]) -> bool:
    """Whether a line is mostly words, and so not a row of numbers with a mistake in it."""
    words = [cell for cell in cells if cell and not re.match(r"[-+.]?[0-9]", cell) and not MISSING.fullmatch(cell)]
    return len(words) > len(cells) / 2
