"""A long table of numbers from text, as spreadsheets, GIS programs and people write it."""

import re
from dataclasses import dataclass

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import plain, shown
from pymoist.inputs.cells import SPACE, to_number

_COMMENT = re.compile(r"#(?!N/A|DIV|VALUE|REF|NUM|NAME)|//|(^|\s)[!%]")
_MISSING = re.compile(r"|[+-]?nan|n/?a|null|none|nodata|\*+|-+|#.*", re.IGNORECASE)
_NUMERIC = re.compile(r"[\s\"',;|]*[-+]?[.,]?[0-9][-+0-9.,eEdD]*([\s\"',;|]|$)")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,][0-9]{3})+")


@dataclass(frozen=True)
class Line:
    """Lines count from 1. One that is all comment has a `remark` and no `text`."""

    number: int
    text: str
    remark: str = ""


def content(text: str) -> list[Line]:
    """The lines that are neither blank nor rules."""
    lines = []
    for number, line in enumerate(plain(text).split("\n"), start=1):
        comment = _COMMENT.search(line)
        kept, remark = (line[: comment.start()], line[comment.end() :]) if comment else (line, "")
        if re.search(r"[^\W_]", kept):
            lines.append(Line(number, kept))
        elif remark.strip():
            lines.append(Line(number, "", remark))
    return lines


class Cells:
    """The separator that these lines show, and their numbers, which must agree on a decimal mark."""

    def __init__(self, lines: list[Line], source: str) -> None:
        self.source = source
        numeric = [line.text for line in lines[-1000:] if _NUMERIC.match(line.text)][-20:]
        sample = "\n".join(re.sub(r'"[^"]*"', "0", text).strip(" ") for text in numeric)
        spaced = all(re.search(r"[0-9] +[-+.0-9]", text) for text in sample.split("\n"))
        self.separator = next((mark for mark in ";\t|" + "," * (not spaced) if mark in sample), SPACE)
        self._marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}  # examples of each mark
        self._decimal: set[str] = set()

    @staticmethod
    def is_number(cell: str) -> bool:
        return re.fullmatch(r"[-+]?[.,]?[0-9][0-9.,]*([eEdD][-+]?[0-9]+)?", cell) is not None

    @staticmethod
    def is_missing(cell: str) -> bool:
        return _MISSING.fullmatch(cell) is not None

    def numbers(self, cells: list[str], line: int) -> list[float]:
        """NaN stands for a missing one."""
        joined = "".join(cells)
        for mark in self._marked:
            if mark in joined and mark not in self._decimal:
                marked = [cell for cell in cells if mark in cell]
                self._marked[mark][1:] = [(line, marked[0])]
                if not all(map(_GROUPED.fullmatch, marked)):
                    self._decimal.add(mark)
        try:
            if "_" not in joined:
                return list(map(float, cells))
        except ValueError:
            pass
        return [np.nan if self.is_missing(cell) else to_number(cell, f"{self.source}, line {line}") for cell in cells]

    def check_marks(self) -> None:
        """Refuse numbers such as 1,200 unless the file shows whether that is a thousand or one."""
        points, commas = self._marked.values()
        doubtful = commas if points or "," not in self._decimal else []
        if self.separator == ";" and not self._decimal:
            doubtful = doubtful or points
        if doubtful:
            raise InputError(
                f"{self.source}, line {doubtful[0][0]}: {shown(doubtful[0][1])} is ambiguous; write numbers with "
                "decimal points and no thousands separator, between commas or spaces"
            )
