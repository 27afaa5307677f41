"""Heights from an ESRI ASCII grid."""

import re

import numpy as np

from pymoist.errors import InputError
from pymoist.inputs.cells import split
from pymoist.inputs.terrain.cells import Cells, Line
from pymoist.inputs.terrain.grid import Grid, is_mark

_ENTRY = re.compile(
    r"""[\s"',;]*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)["']?"""
    r"""[\s=:,;]+["']?([^\s;"']*[^\s,;"'])[\s"',;]*""",
    re.IGNORECASE,
)


def is_esri(lines: list[Line]) -> bool:
    return any((entry := _ENTRY.fullmatch(line.text)) and entry[1].lower() in ("ncols", "nrows") for line in lines[:30])


def read_esri(lines: list[Line], source: str) -> Grid:
    """Values belong to the centres of cells, and run from the north-west. Rows may be broken over lines."""
    entries = {at: entry for at, line in enumerate(lines[:40]) if (entry := _ENTRY.fullmatch(line.text))}
    header = {}
    for at, entry in entries.items():
        name = entry[1].lower().replace("centre", "center").removesuffix("_value")
        if name in header:
            raise InputError(f"{source}, line {lines[at].number}: {entry[1]} is given twice")
        header[name] = Cells([], source).numbers([entry[2]], lines[at].number)[0]

    def value(*names: str, positive: bool = True) -> float:
        found = next((header[name] for name in names if name in header), np.nan)
        if not np.isfinite(found) or positive and found <= 0 or names[0][0] == "n" and found % 1:
            raise InputError(f"{source}: the header lacks a usable {' or '.join(names)}")
        return found

    counts = int(value("ncols")), int(value("nrows"))
    body = [line for line in lines[max(entries) + 1 :] if line.text]
    cells = Cells(body, source)
    rows = [np.array(cells.numbers(split(line.text.strip(" \t,;"), cells.separator), line.number)) for line in body]
    cells.check_marks()
    widths = [len(row) for row in rows]
    odd = next((line.number for line, width in zip(body, widths, strict=True) if width != counts[0]), None)
    if sum(widths) != counts[0] * counts[1] or odd and widths == [counts[1]] * counts[0]:
        hint = f"; line {odd} is the first that has not {counts[0]}" if odd else ""
        raise InputError(f"{source} has {sum(widths)} heights, but ncols x nrows is {counts[0]} x {counts[1]}{hint}")
    heights = np.concatenate(rows).reshape(counts[::-1])[::-1]
    heights[is_mark(heights, header.get("nodata", -9999))] = np.nan
    axes = []
    for axis, count in zip("xy", counts, strict=True):
        first, size = value(f"{axis}llcorner", f"{axis}llcenter", positive=False), value("cellsize", f"d{axis}")
        axes.append(first + size * (np.arange(count) + 0.5 * (f"{axis}llcorner" in header)))
    return Grid(heights, axes)
