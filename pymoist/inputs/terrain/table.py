"""Heights from CSV and its kin: columns of x, [y,] and height, or a matrix."""

import re

import numpy as np

from pymoist.errors import InputError, nearest
from pymoist.inputs.cells import SPACE, split
from pymoist.inputs.terrain.cells import Cells, Line
from pymoist.inputs.terrain.grid import Grid, role_of, unit_of

Row = tuple[int, list[str]]  # a line's number, and its cells


def read_table(lines: list[Line], source: str, variable: str | None, matrix: bool) -> Grid:
    """Words above the first numbers are titles. Below them, every line must be a row."""
    cells = Cells(lines, source)
    first = next((at for at, line in enumerate(lines) if _is_data(split(line.text, cells.separator))), None)
    if first is None:
        raise InputError(f"{source} holds no rows of numbers")
    if first and _is_spoilt_row(split(lines[first - 1].text, cells.separator), _titles(lines[: first - 1], cells)):
        first -= 1
    rows = _trimmed([(line.number, split(line.text, cells.separator)) for line in lines[first:] if line.text])
    titles = _titles(lines[:first], cells)
    if not titles and len(rows[0][1]) > 2 and not Cells.is_number(rows[0][1][0]) and not matrix:
        rows[0][1][0] = ""  # the corner of a matrix with x along its top and y down its side
        table = _numbers(rows, cells)
        grid = Grid(table[1:, 1:], [table[0, 1:], table[1:, 0]])
    elif matrix and len(titles) < 2:
        table = _numbers(rows, cells)
        grid = Grid(table.ravel() if 1 in table.shape else table, units=titles[0][1] if titles else None)
    else:
        grid = _columns(rows, titles, variable, cells)
    cells.check_marks()
    return grid


def _is_data(cells: list[str]) -> bool:
    """Whether a line is mostly numbers, so that a row with a slip in it is not taken for a title."""
    given = [cell for cell in cells if not Cells.is_missing(cell)]
    numbers = sum(re.match(r"[-+]?[.,]?[0-9]", cell) is not None for cell in given)
    return 2 * numbers > len(given) or 2 * numbers == len(given) > 0 and Cells.is_number(given[0])


def _is_spoilt_row(cells: list[str], titles: list[tuple[str, str | None]]) -> bool:
    """Whether a line under these titles has a cell for each, and a number among them."""
    return len(cells) == len(titles) > 1 and any(map(Cells.is_number, cells))


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without columns at either side that are empty throughout."""
    for side in (0, -1):
        while not any(row[side] for _, row in rows):
            for _, row in rows:
                del row[side]
    return rows


def _titles(lines: list[Line], cells: Cells) -> list[tuple[str, str | None]]:
    """The name and the unit of each column, from the last line that names any; a line of units may follow it."""
    units: list[str] = []
    for line in reversed(lines):
        text = line.text or line.remark
        words = split(text, cells.separator)
        if len(words) == 1 or cells.separator == SPACE:
            words = re.findall(r"""[^\s,;(\["']+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]""", text)
        words = [word for word in words if word]
        if all(unit_of(word.strip("()[]")) for word in words):
            units = [word.strip("()[]") for word in words]
            continue
        titles = [_title(word) for word in words]
        known = sum(role_of(name) is not None for name, _ in titles)
        if 2 * known >= len(titles) or line.text and (known > 1 or any(unit and unit_of(unit) for _, unit in titles)):
            if len(units) == len(titles):
                return [(name, unit) for (name, _), unit in zip(titles, units, strict=True)]
            return titles
    return [("", unit) for unit in units]


def _title(word: str) -> tuple[str, str | None]:
    """The name and the unit in x (km), x [km], x_km, x/km or x in km."""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", word):
        return bracketed[1], bracketed[2]
    suffixed = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/]+)([^\s_/]+)", word)
    if suffixed and (unit_of(suffixed[2]) or role_of(suffixed[1]) and suffixed[2] in ("cm", "mm", "mi", "miles", "yd")):
        return suffixed[1], suffixed[2]
    return word, None


def _numbers(rows: list[Row], cells: Cells, columns: list[int] | None = None) -> np.ndarray:
    width = len(rows[0][1])
    table = np.empty((len(rows), width if columns is None else len(columns)))
    for at, (line, row) in enumerate(rows):
        if len(row) < width or any(row[width:]):
            raise InputError(f"{cells.source}, line {line}: has {len(row)} values, but line {rows[0][0]} has {width}")
        table[at] = cells.numbers([row[column] for column in columns or range(width)], line)
    return table


def _columns(rows: list[Row], titles: list[tuple[str, str | None]], variable: str | None, cells: Cells) -> Grid:
    source, width = cells.source, len(rows[0][1])
    if len(titles) == width - 1 and [row[0] for _, row in rows[:2]] in (["0", "1"], ["1", "2"]):
        titles = [("row", None), *titles]  # as pandas and R number them
    if titles and len(titles) != width:
        raise InputError(f"{source}, line {rows[0][0]}: has {width} values, under the titles of {len(titles)} columns")
    titles = titles or [("", None)] * width
    columns = _choose([name for name, _ in titles], variable, source)
    *places, heights = _numbers(rows, cells, columns).T
    if not (known := np.isfinite(places).all(axis=0)).all():
        raise InputError(f"{source}, line {rows[known.argmin()][0]}: a coordinate is missing")
    axes, indices = zip(*(np.unique(each, return_inverse=True) for each in places), strict=True)
    shape = [len(axis) for axis in axes[::-1]]
    if np.prod(shape) > 4 * len(heights):
        raise InputError(f"{source}: its points do not lie in rows along x and y; interpolate them to a grid first")
    numbers, grid = np.ravel_multi_index(indices[::-1], shape), np.full(shape, np.nan)
    grid.flat[numbers] = heights
    if (clash := (grid.flat[numbers] != heights) & ~np.isnan(heights)).any():
        raise InputError(f"{source}, line {rows[clash.argmax()][0]}: a later line gives this point another height")
    units = [titles[at][1] or ("degrees" if role_of(titles[at][0]) in ("lon", "lat") else None) for at in columns]
    return Grid(grid, list(axes), units[-1], tuple(units[:-1]))


def _choose(names: list[str], variable: str | None, source: str) -> list[int]:
    """The columns of x, [y] and the height: by their names, and those that are left by their order."""
    roles = [{"lon": "x", "lat": "y"}.get(role or "", role) for role in map(role_of, names)]
    if variable is not None:
        if variable not in names:
            raise InputError(f"{source} has no column {variable!r}{nearest(variable, names)}")
        roles = [
            "height" if n == variable else r and r.replace("height", "other") for n, r in zip(names, roles, strict=True)
        ]
    for wanted in (["x", "y", "height"], ["x", "height"], ["y", "height"]):
        if all(roles.count(role) == (role in wanted) for role in ("x", "y", "height")):
            return [roles.index(role) for role in wanted]
    usual = {2: ["x", "height"], 3: ["x", "y", "height"]}.get(len(names))
    if usual and all(role in (None, expected) for role, expected in zip(roles, usual, strict=True)):
        return list(range(len(names)))
    if any(names):
        raise InputError(f"{source} has the columns {', '.join(names)}; name them x, [y,] height, or set variable")
    raise InputError(
        f"{source} has {len(names)} untitled columns, not x, [y,] height; for a matrix of heights, set spacing"
    )
