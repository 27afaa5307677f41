"""GRIB 1 and 2. The messages are found here, so that only headers are read at first, and ecCodes decodes them."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pymoist.errors import InputError, missing_package
from pymoist.weather.catalogue import EPOCH, GROUND, Catalogue, Stack
from pymoist.weather.formats.names import STANDARD_GRAVITY, recognised
from pymoist.weather.grids import Axis, Grid, LonLat, Projected
from pymoist.weather.projections import Unusable, from_grib
from pymoist.weather.stencil import Window

Parts = list[tuple[int, int]]  # the offset and the length of each section of one field
END = b"7777"
# The WMO's numbers, with ecCodes's short names. These are quicker than its own search, and do not change with it.
GRIB2 = {
    (0, 0): {0: "t", 17: "skt"},
    (0, 1): {0: "q", 1: "r", 2: "r_v", 22: "clwmr", 23: "icmr", 24: "rwmr", 25: "snmr", 32: "grle", 82: "icmr"}
    | {83: "clwc", 84: "ciwc", 85: "crwc", 86: "cswc"},
    (0, 2): {2: "u", 3: "v"},
    (0, 3): {0: "pres", 4: "z", 5: "gh", 6: "orog"},
    (2, 0): {0: "lsm", 7: "orog", 25: "vsw", 192: "soilw"},
    (10, 2): {0: "ci"},
    (10, 3): {0: "sst"},
}
GRIB1 = {1: "pres", 6: "z", 7: "gh", 11: "t", 33: "u", 34: "v", 51: "q", 52: "r", 80: "sst", 81: "lsm", 91: "ci"}
# Kinds of level, by edition.
ISOBARIC, SURFACE, SEA_LEVEL = 100, 1, {1: 102, 2: 101}
ABOVE_GROUND, SOIL, HYBRID = {1: 105, 2: 103}, {1: (111, 112), 2: (106, 151)}, {1: (109,), 2: (105, 118, 150)}
CENTRES = {98: "ecmwf", 7: "ncep"}


def _eccodes() -> Any:
    try:
        import eccodes
    except (ImportError, RuntimeError):  # the second, if its compiled library is missing
        raise missing_package("reading GRIB needs ecCodes", "eccodes") from None
    return eccodes


def first_message(data: bytes) -> int:
    """Where one begins, or -1. Some files have a bulletin's heading, or padding, between their messages."""
    at = data.find(b"GRIB")
    while at >= 0 and data[at + 7 : at + 8] not in (b"\1", b"\2", b""):
        at = data.find(b"GRIB", at + 1)
    return at


def _number(stream: BinaryIO, offset: int, length: int) -> int:
    return int.from_bytes(os.pread(stream.fileno(), length, offset))


def _fields(stream: BinaryIO, label: str) -> Iterator[Parts]:
    """The last part of each is its data."""
    size, start, count = os.fstat(stream.fileno()).st_size, 0, 0
    while ahead := os.pread(stream.fileno(), 4096, start):
        if (skipped := 0 if b"GRIB".startswith(ahead) else first_message(ahead)) < 0:
            start += max(len(ahead) - 8, 8)  # a message may begin in the last few bytes
            continue
        start, count = start + skipped, count + 1
        end, fields = (_edition_1 if _number(stream, start + 7, 1) == 1 else _edition_2)(stream, start)
        if not fields or not start < end <= size or _number(stream, end - 4, 4) != int.from_bytes(END):
            raise InputError(f"{label} is truncated or damaged: its message {count} has no end; fetch it again")
        yield from fields
        start = end


def _edition_1(stream: BinaryIO, start: int) -> tuple[int, list[Parts]]:
    """A message's end, and its one field."""
    length, data, flags = _number(stream, start + 4, 3), start + 8, _number(stream, start + 15, 1)
    for present in (True, flags & 128, flags & 64):  # the product, the grid and the bitmap
        data += _number(stream, data, 3) if present else 0
    if length >> 23 and (spare := _number(stream, data, 3)) < 120:  # ECMWF's way to state a length of over 8 MB
        length = (length - 2**23) * 120 - spare + 4
    return start + length, [[(start, data + 11 - start), (data + 11, start + length - data - 11)]]


def _edition_2(stream: BinaryIO, start: int) -> tuple[int, list[Parts]]:
    """A message's end, and its fields, which share the sections that are not repeated. It has none if it is damaged."""
    end, at, fields = start + _number(stream, start + 8, 8), start + 16, []
    sections, bitmap = {0: (start, 16)}, (0, 0)
    while at < end - len(END):
        length, kind, which = (_number(stream, at + offset, count) for offset, count in ((0, 4), (4, 1), (5, 1)))
        if not 1 <= kind <= 7 or not 5 <= length <= end - at:
            return end, []
        sections[kind] = bitmap if (kind, which) == (6, 254) else (at, length)  # 254 stands for the last bitmap
        bitmap = sections[kind] if (kind, which) == (6, 0) else bitmap
        fields += [[sections[each] for each in sorted(sections)]] * (kind == 7)
        at += length
    return end, fields


class Keys:
    """One field's keys, which ecCodes gives when they are asked for."""

    def __init__(self, handle: int) -> None:
        self.handle, self._library = handle, _eccodes()

    def __getitem__(self, key: str) -> Any:
        return self._library.codes_get(self.handle, key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if self._library.codes_is_defined(self.handle, key) else default

    def whole(self, key: str) -> int:
        """As a number, where ecCodes would give a word."""
        return int(self._library.codes_get_long(self.handle, key))


@contextmanager
def _opened(stream: BinaryIO, parts: Parts, data: bool) -> Iterator[Keys]:
    """A field as a message of its own, with or without its data."""
    library = _eccodes()
    pieces = [os.pread(stream.fileno(), length, offset) for offset, length in (parts if data else parts[:-1])]
    if pieces[0][7] == 2:
        pieces += [b"\0\0\0\5\7"] * (not data) + [END]
        pieces[0] = pieces[0][:8] + sum(map(len, pieces)).to_bytes(8)
    elif not data:  # the data's section keeps its first 11 bytes, and gets one more
        head, section = pieces[0][:-11], (12).to_bytes(3) + pieces[0][-8:] + b"\0"
        pieces = [head[:4], (len(head) + len(section) + len(END)).to_bytes(3), head[7:], section, END]
    handle = library.codes_new_from_message(b"".join(pieces))
    try:
        yield Keys(handle)
    finally:
        library.codes_release(handle)


@dataclass(frozen=True)
class Messages:
    """Those of one variable at one time. `parts` is (level, section, 2)."""

    path: Path
    parts: Sequence[np.ndarray]

    def __call__(self, record: int, levels: Sequence[int]) -> Iterator[Window]:
        with self.path.open("rb") as stream:
            for level in levels:
                with _opened(stream, self.parts[level].tolist(), data=True) as keys:
                    values = _values(keys)
                yield lambda rows, columns, values=values: values[rows, columns]  # type: ignore[misc]


def _values(keys: Keys) -> np.ndarray:
    """(row, column)."""
    library, mark = _eccodes(), 1e36  # its own mark, 9999, can be a height
    library.codes_set(keys.handle, "missingValue", mark)
    values = library.codes_get_values(keys.handle)
    values[values == mark] = np.nan
    values = values.reshape((keys["Nj"], keys["Ni"]), order="F" if keys["jPointsAreConsecutive"] else "C")
    return np.asarray(values)


def _grid(keys: Keys) -> Grid:
    kind = keys["gridType"]
    projection = None if kind in ("regular_ll", "regular_gg") else from_grib(keys.get)
    if keys.get("alternativeRowScanning"):
        raise Unusable("rows that run in alternate directions")
    lon, lat = keys["longitudeOfFirstGridPointInDegrees"], keys["latitudeOfFirstGridPointInDegrees"]
    columns, rows, east = keys["Ni"], keys["Nj"], -1 if keys["iScansNegatively"] else 1
    if min(columns, rows) < 2:
        raise Unusable("a single row or column of points")
    if projection:
        x, y = projection.metres(lon, lat)
        x = x + east * keys["DxInMetres"] * np.arange(columns)
        y = y + (1 if keys["jScansPositively"] else -1) * keys["DyInMetres"] * np.arange(rows)
        return Projected(Axis(x), Axis(y), projection)
    span = east * (keys["longitudeOfLastGridPointInDegrees"] - lon) % 360 or 360
    if abs(span * columns / (columns - 1) - 360) < 0.01:  # the last longitude is rounded
        span = 360 * (columns - 1) / columns
    lats = np.linspace(lat, keys["latitudeOfLastGridPointInDegrees"], rows)
    if kind == "regular_gg":
        roots = np.array(list(_eccodes().codes_get_gaussian_latitudes(keys["N"])))
        first, last = (np.abs(roots - end).argmin() for end in lats[[0, -1]])
        lats = roots[np.linspace(first, last, rows).round().astype(int)]
    return LonLat(lon + east * np.linspace(0, span, columns), lats)


def _short_name(keys: Keys) -> str | None:
    if keys["edition"] == 1:
        is_wmo = keys["table2Version"] < 128 or (keys.whole("centre"), keys["table2Version"]) == (34, 200)  # or JMA's
        return (is_wmo and GRIB1.get(keys["indicatorOfParameter"])) or str(keys["shortName"])
    if keys["discipline"] == 192:  # ECMWF's own
        return str(keys["shortName"])
    return GRIB2.get((keys["discipline"], keys["parameterCategory"]), {}).get(keys["parameterNumber"])


def _place(keys: Keys, short: str) -> tuple[str | None, float]:
    """Our name for a field, if it is of use, and its level."""
    edition = keys["edition"]
    if edition == 1:
        kind, is_layer = keys.whole("indicatorOfTypeOfLevel"), False
        value = keys["topLevel" if kind == 112 else "level"] * (100 if kind == ISOBARIC else 1)
    else:
        kind, is_layer = keys.whole("typeOfFirstFixedSurface"), keys.whole("typeOfSecondFixedSurface") != 255
        value = keys["scaledValueOfFirstFixedSurface"] / 10.0 ** min(keys["scaleFactorOfFirstFixedSurface"], 30)
    ground = recognised(False, short)
    if kind == ISOBARIC and not is_layer:
        return recognised(True, short), round(value, 3)
    if kind in HYBRID[edition]:
        raise Unusable("model levels")
    if kind == SURFACE and not is_layer:
        return "skin_temperature" if short == "t" else ground, GROUND
    if kind == ABOVE_GROUND[edition] and value == 2 and short in ("t", "2t"):
        return "screen_temperature", GROUND
    is_top_soil = kind in SOIL[edition] and value == 0 and ground == "soil_moisture"
    return ground if is_top_soil or (kind == SEA_LEVEL[edition] and short in ("sst", "ci")) else None, GROUND


def _seconds(day: int, clock: int) -> float:
    return (datetime(day // 10000, day // 100 % 100, day % 100, *divmod(clock, 100)) - EPOCH).total_seconds()


def scan(path: Path, label: str, catalogue: Catalogue, members: set[int]) -> None:
    """Add a file's fields. `members` are those of an ensemble that have been met so far."""
    grids: dict[str, Grid] = {}
    found: dict[tuple[Any, ...], dict[float, np.ndarray]] = defaultdict(dict)
    with path.open("rb") as stream:
        for parts in _fields(stream, label):
            with _opened(stream, parts, data=False) as keys:
                if not (short := _short_name(keys)):
                    continue
                try:
                    name, level = _place(keys, short)
                    if not name:
                        continue
                    if keys["stepType"] != "instant":
                        raise Unusable("means over time")
                    if (mark := keys["md5GridSection"]) not in grids:
                        grids[mark] = _grid(keys)
                except Unusable as kind:
                    catalogue.passed_over.setdefault(recognised(True, short) or "", f"{label} has {kind}")
                    continue
                members |= {keys.get("perturbationNumber", 0)} if level != GROUND else set()
                if len(members) > 1:
                    raise InputError(f"{label} adds a second member of an ensemble; give the files of one member")
                time = _seconds(keys["validityDate"], keys["validityTime"])
                lead = time - _seconds(keys["dataDate"], keys["dataTime"])
                factor = {"z": 1 / STANDARD_GRAVITY, "r": 0.01}.get(short, 1.0)
                along_grid = name in ("u", "v") and bool(keys["resolutionAndComponentFlags"] & 8)
                about = (factor, 0.0), along_grid, CENTRES.get(keys.whole("centre"), ""), lead
                found[name, mark, time, about].setdefault(level, np.array(parts))
    for (name, mark, time, about), levels in found.items():
        messages = Messages(path, list(levels.values()))
        catalogue.add(Stack(name, label, grids[mark], np.array([time]), np.array(list(levels)), messages, *about))
