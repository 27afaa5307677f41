"""What the titles and comments of a sounding say against its fixed columns and units.

Only units that the numbers themselves would not give away are looked for, and only where a word is plainly a column's
unit: "Ft. Worth", "elevation 650 ft" and "converted from knots" say nothing about the columns.
"""

import re
from collections.abc import Iterable, Iterator

from pymoist.experiment.values import plain, shown

_FOREIGN = {
    "heights must be in m": r"k?ft|feet|foot|km|kilomet(?:er|re)s?|dam",
    "winds must be in m/s": r"kn|kn?ts?|knots?|mph|kph|kmh|miles per hour|(?:km|mi|ft|cm)(?:/| per |[ _])(?:h|s)\w*",
    "the pressure must be in hPa": r"mm ?hg|torr",
}
_UNIT = re.compile(rf"(?<![a-z0-9])(?:{'|'.join(f'({words})' for words in reversed(_FOREIGN.values()))})(?![a-z0-9])")
_HEIGHT = r"z|h|height|hght|hgt|alt|altitude"
_COLUMN = rf"{_HEIGHT}|heights|agl|p|pres|pressure|[uv]|[uv]?winds?|speeds?|units?|g/kg|k|hpa|mb"
_BEFORE_A_UNIT = re.compile(rf"(?:[(\[_/]|\b(?:in|to)\s|\b(?:{_COLUMN})\b[\s,;:=\"']|^\W*)[\s,;\"']*$")
_OF_SOMETHING_ELSE = re.compile(r"\b(?:elev\w*|station|was|were|original\w*|from)\b(?!.*\bto\b)[^,;.]*$")
_A_VALUE = re.compile(r"[)\]]?\s*[:=]\s*[0-9]| ?[0-9]")
_A_PLACE = re.compile(r"ft\.? (?!(?:theta|th|pot\w*|temp\w*|agl|above|and|asl|msl)\b)[a-z]{3}")
_VAPOUR = r"qv?|r_?v|vapou?r|mixr|mixing"
_ORDER = (_HEIGHT, r"theta|th|potential", _VAPOUR, "u", "v")
_TITLES = re.compile(rf"\W*(?:{'|'.join(_ORDER)})(?![a-z])")
_INSTEAD = (
    (r"rh|relh|relative", _VAPOUR, "a relative humidity, not the vapour in g/kg"),
    (r"td|dwpt|dew\w*", _VAPOUR, "a dew point, not the vapour in g/kg"),
    (r"w?dir|drct|direction", r"u|uwind", "a wind's direction, not u and v"),
)


def contradictions(text: str) -> Iterator[tuple[int, str]]:
    """Each line that names another unit or column than the format's, and what is wrong."""
    for number, line in enumerate(plain(text).lower().split("\n"), start=1):
        for found in _UNIT.finditer(line):
            before = line[max(found.start() - 60, 0) : found.start()]
            named = _A_VALUE.match(line, found.end()) or _A_PLACE.match(line, found.start())
            if _BEFORE_A_UNIT.search(before) and not _OF_SOMETHING_ELSE.search(before) and not named:
                rule = list(_FOREIGN)[-(found.lastindex or 0)]
                yield number, f"a title says {shown(found[0])}, but {rule}; convert the numbers, or correct the title"
        if _TITLES.match(line):
            yield from ((number, fault) for fault in _column_faults(re.findall(r"r_v|[a-z]+", line)))


def _column_faults(words: list[str]) -> Iterator[str]:
    if _among(words, _HEIGHT):
        for wrong, right, meaning in _INSTEAD:
            if _among(words, wrong) and not _among(words, right):
                yield f"the titles name {meaning}; convert that column, or correct its title"
    rest = iter(words)  # each title is sought after the one before
    listed = "and" not in words and all(_among(words, title) for title in _ORDER)
    if listed and not all(_among(rest, title) for title in _ORDER):
        yield "the titles are in another order than height, theta, vapour, u, v; put the columns in that order"


def _among(words: Iterable[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)
