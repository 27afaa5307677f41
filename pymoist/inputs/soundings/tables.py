"""Tables with titled columns: the Storm Prediction Center's, Wyoming's, and those of pandas and spreadsheets."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import shown
from pymoist.inputs.cells import Separator, is_number, split
from pymoist.inputs.soundings import columns
from pymoist.inputs.soundings.columns import Column, recognise, squash
from pymoist.inputs.soundings.launches import HUMIDITIES, WINDS, Launch, Levels
from pymoist.inputs.soundings.layout import PHRASES, WORDS, Alignment, visible_lines
from pymoist.inputs.soundings.rows import require_one_decimal_mark

SPC_TITLES = ["LEVEL (hPa)", "HGHT (m)", "TEMP (C)", "DWPT (C)", "WDIR (deg)", "WSPD (kt)"]
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SEPARATORS = ("\t", ";", ",", "|")
LONGEST_TITLES = 2000  # characters

_SPC_TIME = re.compile(r"([^\s,;\"]*)[\s,;\"]+([0-9]{2})([0-9]{2})([0-9]{2})/([0-9]{2})([0-9]{2})")
_WYOMING = re.compile(rf"(.*) at ([0-9]{{2}}) ?(?:Z|UTC) ([0-9]+) ({'|'.join(MONTHS)}) ([0-9]{{4}})", re.IGNORECASE)
_LABEL = re.compile(
    r"(?:launch|release|valid|obs|sounding|profile|station|site|stn|wmo)?(?:date)?(?:time)?(?:stamp|id|name|number)?"
    r"(?:utc)?|year|month|day|hour"
)
_THETA = re.compile(r"\b(?:th|theta|pot)", re.IGNORECASE)
_NO_LEVEL = re.compile(r"\s*\"?(?:[#!%](?!N/A|[A-Z/0]+[!?])|// |(?:totals?|sum|mean|average)\b)", re.IGNORECASE)
_PLAIN = r"(?!9999)[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]{1,2})?"  # no missing value
_COMMENT_MARK = re.compile(r"^\s*[#!%]+")

Line = tuple[int, str]
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    """A line of titles, and what separates them."""

    line: int
    text: str
    separator: Separator
    titles: list[str]

    @property
    def found(self) -> dict[int, Column]:
        """The columns that have a meaning, by their place."""
        return {place: column for place, title in enumerate(self.titles) if (column := recognise(title))}

    @property
    def quantities(self) -> set[str]:
        return {column.quantity for column in self.found.values()}


def launches(text: str, source: str) -> tuple[str, list[Launch]] | None:
    """The format's name and the launches, or None if no table is found."""
    lines = [line for line in enumerate(visible_lines(text), start=1) if any(map(str.isalnum, line[1]))]
    if any(_is_marker(line, "RAW") for _, line in lines):
        return "the Storm Prediction Center's text", list(_spc(lines, source))
    headers = {index: header for index in range(len(lines)) if (header := _header(lines, index))}
    if not headers:
        return None
    found, previous = [], 0
    for start, end in pairwise([*headers, len(lines)]):
        names = [name for _, line in lines[previous:start] if (name := _wyoming_name(line))]
        found += _table(headers[start], lines[start + 1 : end], names[-1] if names else "", source)
        previous = start
    return "a table", found


def _is_marker(line: str, name: str) -> bool:
    return line.strip(' \t",;').upper() == f"%{name}%"


def _spc(lines: list[Line], source: str) -> Iterator[Launch]:
    """Its columns and units are fixed, and what follows %END% is derived from them."""
    starts = [index for index, (_, line) in enumerate(lines) if _is_marker(line, "RAW")]
    for previous, start in pairwise([0, *starts]):
        ends = (index for index in range(start + 1, len(lines)) if lines[index][1].lstrip(' "').startswith("%"))
        body = lines[start + 1 : next(ends, None)]
        name, titles = "", SPC_TITLES
        for _, line in lines[max(previous, start - 4) : start]:
            if time := _SPC_TIME.search(line[:200]):
                station, year, month, day, hour, minute = time.groups()
                name = f"{station} {19 if year > '45' else 20}{year}-{month}-{day} {hour}:{minute}".strip()
        own = _header(lines, start - 1) if start else None
        usual = [squash(title.split()[0]) for title in titles]
        if own and len(own.found) >= len(titles) and list(map(squash, own.titles)) != usual:  # as edited by hand
            titles = [f"{title} (kt)" if squash(title) == "wspd" else title for title in own.titles]
        if body:
            separator = next((mark for mark in SEPARATORS if mark in body[0][1]), WORDS)
            yield from _table(Header(lines[start][0], "", separator, titles), body, name, source)


def _wyoming_name(line: str) -> str:
    if "observations" not in line.lower() or not (match := _WYOMING.match(line[:200])):
        return ""
    station = " ".join(re.sub(r'(?i)observations( for station)?|["#]', "", match[1]).split())
    return f"{station} {match[5]}-{MONTHS.index(match[4].lower()) + 1:02}-{int(match[3]):02} {match[2]}:00"


def _header(lines: list[Line], index: int) -> Header | None:
    """A line as titles, if it names a vertical coordinate and two more quantities."""
    number, text = lines[index]
    if len(text) > LONGEST_TITLES or len(re.findall(r"[^\W\d]+", text)) <= max(2, len(re.findall(r"[0-9.]+", text))):
        return None
    text = _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), text)
    below = [line for _, line in lines[index + 1 : index + 9]]

    def merit(header: Header) -> tuple[bool, bool, int]:
        marked = header.separator in SEPARATORS
        fits = marked or any(len(split(line, WORDS)) == len(header.titles) for line in below)
        return marked and len(header.quantities) > 2, fits and len(header.quantities) > 2, len(header.quantities)

    marks: tuple[Separator, ...] = (*SEPARATORS, PHRASES, WORDS)
    header = max((Header(number, text, mark, split(text, mark)) for mark in marks), key=merit)
    named = header.quantities
    if len(named) < 3 or not named & {"pressure", "height", "elevation"}:
        return None
    return None if "temperature" not in named and _THETA.search(text) else header  # those are an input_sounding's


def _table(header: Header, body: list[Line], name: str, source: str) -> list[Launch]:
    """The launches under a line of titles."""
    separator = header.separator if header.separator in SEPARATORS else WORDS
    cut = [(number, line, split(line, separator)) for number, line in body]
    levels = [each for each in cut if not _NO_LEVEL.match(each[1]) and _is_level(each[2], header)]
    if not levels:
        return []
    above = [(number, line) for number, line, _ in cut if number < levels[0][0]]
    try:
        rows = _rows(header, levels, source)
    except InputError as error:
        return [Launch(name or f"line {header.line}", partial(_refuse, error))]
    groups = _by_launch(header, rows)
    return [
        Launch(
            (label if len(groups) > 1 else name or label) or f"line {header.line}",
            partial(_read, header, above, group, source),
        )
        for label, group in groups.items()
    ]


def _refuse(error: InputError) -> Levels:
    raise error


def _is_level(cells: list[str], header: Header) -> bool:
    """Whether a line is mostly numbers. A mistyped level is, and so is never skipped as a remark."""
    if len(cells) == len(header.titles):
        cells = [cells[place] for place in header.found]
    filled = [cell for cell in cells if not columns.MISSING.fullmatch(cell)]
    numbers = sum(bool(re.match(r"[-+(]?\.?[0-9]", cell)) for cell in filled)
    return 2 * numbers > len(filled) + (len(cells) == 1) or (2 * numbers == len(filled) > 2)


def _rows(header: Header, levels: list[tuple[int, str, list[str]]], source: str) -> list[Row]:
    """A cell for each title on each line."""
    width = max(place for place, title in enumerate(header.titles) if title) + 1
    firsts = [cells[0] for _, _, cells in levels]
    counted = all(re.fullmatch("[0-9]{1,9}", cell) for cell in firsts) and all(
        int(after) - int(before) > 0 for before, after in pairwise(firsts)
    )
    # pandas and R number the rows in a column without a title
    skip = int(counted and all(len(cells) == len(header.titles) + 1 and cells[-1] for _, _, cells in levels[:1]))
    spaced = header.separator not in SEPARATORS
    alignment = Alignment(header.text, [line for _, line, _ in levels], width + skip) if spaced else None
    rows = []
    for number, line, cells in levels:
        if len(cells) < width + skip and header.separator == "\t":  # editors drop the tabs at a line's end
            cells = cells + [""] * (width + skip - len(cells))
        if len(cells) < width + skip and alignment:
            cells = alignment.place(line) or cells
        if len(cells) < width + skip or any(cells[width + skip :]):
            cause = "does a number hold a separator, or a title a space?"
            if len(cells) < width + skip:
                cause = "which is missing? Write NaN in its place"
            raise InputError(
                f"{source}, line {number}: there are {len(cells) - skip} values for {width} titles; {cause}"
            )
        rows.append((number, cells[skip:]))
    return rows


def _by_launch(header: Header, rows: list[Row]) -> dict[str, list[Row]]:
    """The rows of each station and time, if those cover the same heights; a time may also run on during one ascent."""
    places = [place for place, title in enumerate(header.titles) if squash(title) and _LABEL.fullmatch(squash(title))]
    groups = defaultdict(list)
    label = ""
    for row in rows:
        label = " ".join(" ".join(row[1][place] for place in places).split())[:60] or label  # blank means the same
        groups[label].append(row)
    vertical = [place for place, column in header.found.items() if column.quantity in ("pressure", "height")]

    def span(group: Sequence[Row], place: int) -> float:
        numbers = [float(cell.replace(",", ".")) for _, cells in group if re.fullmatch(_PLAIN, cell := cells[place])]
        return max(numbers, default=0) - min(numbers, default=0)

    if any(sum(span(group, place) for group in groups.values()) > 1.01 * span(rows, place) for place in vertical):
        return groups
    return {next(iter(groups)): rows}


def _read(header: Header, above: list[Line], rows: list[Row], source: str) -> Levels:
    place = f"{source}, line {header.line}"
    chosen = _chosen(header, _with_units(header, above, source), place)
    require_one_decimal_mark(
        [(line, cells[at]) for line, cells in rows for at in chosen if is_number(cells[at])], source
    )
    levels = Levels([line for line, _ in rows], {})
    used, doubtful = [], []
    for at, column in chosen.items():
        numbers, unit = columns.read_column(column, [(line, cells[at]) for line, cells in rows], source)
        if np.isnan(numbers).all():
            continue
        if taken := unit or columns.evident_unit(column.quantity, numbers):
            levels.values[column.quantity] = columns.in_si(numbers, column.quantity, taken)
            levels.above_ground |= column.quantity == "height" and bool(re.search("agl|ground", squash(column.title)))
            used.append(f"{column.quantity} in {taken}{'' if unit else ' (assumed)'}")
        else:
            doubtful.append(column.title)
    if doubtful and not any(levels.values.keys() >= set(pair) for pair in WINDS):
        raise InputError(
            f"{place}: {shown(doubtful[0])} has no unit, and may be in knots or in m/s; "
            f"write its title as {shown(doubtful[0] + '_kt')} or {shown(doubtful[0] + '_m/s')}"
            + (", and the other speeds' likewise" if len(doubtful) > 1 else "")
        )
    levels.notes.append(f"the columns are {', '.join(used)}")
    if others := [shown(title) for at, title in enumerate(header.titles) if title and at not in chosen]:
        levels.notes.append(f"not used: {', '.join(others)}")
    return levels


def _with_units(header: Header, above: list[Line], source: str) -> dict[int, Column]:
    """The columns, with the units of a row below the titles."""
    found = header.found
    marked = header.separator in SEPARATORS
    for number, line in above:
        cells = split(_COMMENT_MARK.sub("", line) if line[0] != "%" else line, header.separator if marked else WORDS)
        known = [cell for cell in cells if any(columns.unit_named(cell, each.quantity) for each in found.values())]
        if 2 * len(known) < sum(map(bool, map(squash, cells))) - len(header.titles) + len(found) or not known:
            continue
        if not marked and len(cells) != len(header.titles):
            cells = Alignment(header.text, [], len(header.titles)).place(line) or []
            if not cells:
                raise InputError(f"{source}, line {number}: give each title one unit, or a - if it has none")
        for at, column in found.items():
            if at < len(cells) and squash(cells[at]) not in ("", "dimensionless", "nounit", "none"):
                unit = columns.unit_named(cells[at], column.quantity)
                if unit is None or column.unit not in (None, unit):
                    units = column.unit or " or ".join(columns.QUANTITIES[column.quantity][2])
                    if not column.weak:
                        raise InputError(
                            f"{source}, line {number}: {shown(column.title)} is in {shown(cells[at])}, not in {units}"
                        )
                    found = {place: other for place, other in found.items() if place != at}
                else:
                    found[at] = replace(column, unit=unit)
    return found


def _chosen(header: Header, found: dict[int, Column], place: str) -> dict[int, Column]:
    """One column for each quantity, and all that a sounding needs."""
    best: dict[str, int] = {}
    for at, column in sorted(found.items(), key=lambda item: item[1].weak):
        first = found[best.setdefault(column.quantity, at)]
        rival = best[column.quantity] != at and first.weak == column.weak and column.quantity != "height"
        if rival and (first.unit is None or column.unit in (None, first.unit)):  # else it is the same in another unit
            raise InputError(
                f"{place}: both {shown(first.title)} and {shown(column.title)} name the {column.quantity}; "
                "rename or remove one"
            )
    named = set(best)
    for need, present in {
        "a pressure or a height": named & {"pressure", "height", "elevation"},
        "a temperature": "temperature" in named,
        "a dew point or a humidity": named & set(HUMIDITIES),
        "a wind's direction and speed, or u and v": any(named >= set(pair) for pair in WINDS),
    }.items():
        if not present:
            others = [shown(title, 25) for at, title in enumerate(header.titles) if title and at not in found]
            hint = f" (not understood: {', '.join(others[:6])})" if others else ""
            raise InputError(f"{place}: no title names {need}{hint}; add or rename a column")
    if not named & {"pressure", "height"}:
        found[best["elevation"]] = replace(found[best["elevation"]], quantity="height")
    return {at: found[at] for at in sorted(best.values())}
