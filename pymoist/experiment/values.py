"""The values of settings, from a command line or a case file. Text is matched against patterns, never evaluated."""

import math
import re
import types
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

import numpy as np

from pymoist.errors import InputError, check_cell_counts, check_count, nearest

SECONDS = {
    **dict.fromkeys(("", "s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
LONGEST_TIME = 1000 * 365.25 * 86400  # s
LARGEST_NUMBER = 1e30
LONGEST_TEXT = 65_000  # bytes; an attribute of an HDF5 dataset must fit in 64 KiB
TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\u00ad]")
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"


def parse_number(value: object, name: str) -> float:
    """A finite number, given as one or as text."""
    number = value
    if isinstance(value, str) and re.fullmatch(_NUMBER, text := plain(value).strip()):
        number = float(re.sub("[dD]", "e", text))
    if isinstance(number, bool) or not isinstance(number, Real) or number != number or number in (math.inf, -math.inf):
        hint = "; the decimal mark is a point" if re.fullmatch(r"-?[0-9]+,[0-9]+", str(value)) else ""
        raise InputError(f"{name} must be a finite number, not {shown(value)}{hint}")
    if abs(cast(float, number)) > LARGEST_NUMBER:
        raise InputError(f"{name} is absurdly large: {shown(value)}")
    return float(number)


def parse_whole(value: object, name: str) -> int:
    """A whole number, given as one or as text."""
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,18}\s*", value):
        return int(value)
    try:
        number = parse_number(value, name)
    except InputError:
        number = math.nan
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    return int(value) if isinstance(value, Integral) else int(number)


def check_text(text: str, name: str) -> None:
    """Refuse text that a run's files could not keep."""
    try:
        stored = text.encode(errors="surrogateescape")
        stored.decode()
    except UnicodeError:
        raise InputError(f"{name}, {shown(text)}, cannot be stored as UTF-8; is it in another encoding?") from None
    if 0 in stored:
        raise InputError(f"{name}, {shown(text)}, holds a null character, which cannot be stored")
    if len(stored) > LONGEST_TEXT:
        raise InputError(f"{name} has {len(stored):,} bytes, but the limit is {LONGEST_TEXT:,}")


def parse_truth(value: object, name: str) -> bool:
    """True or false, given as such or as text."""
    if (text := str(value).strip().lower()) not in TRUTH:
        raise InputError(f"{name} must be true or false, not {shown(value)}{nearest(text, ('true', 'false'))}")
    return TRUTH[text]


def parse_time(value: object, name: str) -> float:
    """Seconds, zero or more, from a number or from text such as '15min' or '12 d'."""
    if isinstance(value, str):
        match = re.fullmatch(rf"({_NUMBER})\s*([a-z]*)", plain(value).strip().lower())
        if not match:
            raise InputError(f"{name} must be a time such as 90, 0.5s, 15min, 2h or 12d, not {shown(value)}")
        if match[2] not in SECONDS:
            hint = nearest(match[2], ("s", "min", "h", "d", "seconds", "minutes", "hours", "days"))
            raise InputError(f"{name} has the unit {shown(match[2])}, but times are in s, min, h or d{hint}")
        # Multiplying in decimal makes 1.1h exactly 3960 s.
        seconds = float(Decimal(repr(parse_number(match[1], name))) * SECONDS[match[2]])
    else:
        seconds = parse_number(value, name)
    if seconds < 0:
        raise InputError(f"{name} must not be negative, but is {shown(value)}")
    if seconds > LONGEST_TIME:
        raise InputError(f"{name} is absurdly long: {shown(value)} is more than 1000 years")
    return seconds


def check_seconds(name: str, value: object, zero: bool = False) -> float:
    """The seconds of a number, or of text such as "15min", which must be finite and positive (or zero, if allowed)."""
    given = parse_time(value, name) if isinstance(value, str) else value
    given = np.timedelta64(given) / np.timedelta64(1, "s") if isinstance(given, timedelta | np.timedelta64) else given
    number = float(given) if isinstance(given, Real) and not isinstance(given, bool) else math.nan
    if not (math.isfinite(number) and (number > 0 or zero and number == 0)):
        raise InputError(f"{name} must be {'zero or ' if zero else ''}a positive number of seconds, not {value!r}")
    return number


def parse_date(value: object, name: str) -> datetime:
    """A date and time in UTC, without a zone, from a date or from text such as '2011-01-15 12:00'."""
    try:
        if not isinstance(value, str | date):
            raise ValueError
        moment = datetime.fromisoformat(plain(str(value)).strip())
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a date such as 2011-01-15 or 2011-01-15T12:00, not {shown(value)}") from None


def parse_length(text: object, name: str) -> float:
    """Metres, from a number or from text such as '500', '500m' or '5km'."""
    if not isinstance(text, str):
        return parse_number(text, name)
    match = re.fullmatch(rf"({_NUMBER})\s*(k?m)?", plain(text).strip().lower())
    if not match:
        raise InputError(f"{name} must be a length such as 500, 500m or 5km, not {shown(text)}")
    return parse_number(match[1], name) * (1000 if match[2] == "km" else 1)


def parse_pressure(text: str, name: str) -> float:
    """Pascals, from text such as '85000', '85000Pa' or '850hPa'."""
    match = re.fullmatch(rf"({_NUMBER})\s*(h?pa)?", plain(text).strip().lower())
    if not match:
        raise InputError(f"{name} must be a pressure such as 85000, 85000Pa or 850hPa, not {shown(text)}")
    return float(Decimal(repr(parse_number(match[1], name))) * (100 if match[2] == "hpa" else 1))


def parse_cells(value: object, name: str = "cells") -> tuple[int, ...]:
    """Cell counts (nx, nz) or (nx, ny, nz), from a list or from text such as '200,100' or '200x100'."""
    parts = _items(re.sub("(?<=[0-9 ])[xX×]", ",", value) if isinstance(value, str) else value)
    if parts is None or len(parts) not in (2, 3):
        raise InputError(f"{name} needs two counts (NX,NZ) or three (NX,NY,NZ), not {shown(value)}")
    counts = tuple(parse_whole(part, f"each count in {name}") for part in parts)
    check_cell_counts(counts)
    return counts


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """The names and the still unparsed values of NAME=VALUE pairs. The last of a name counts."""
    pairs = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"--set needs NAME=VALUE, not {shown(assignment)}")
        pairs[name] = value
    return pairs


def convert(value: object, kind: Any, name: str) -> Any:
    """A value as the type annotation `kind` asks for it. Text from --set and values from TOML both come this way."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        return _convert_to_any(value, [option for option in arguments if option is not type(None)], name)
    if origin is Annotated:
        parsers = {(float, "m"): parse_length, (float, "s"): parse_time}
        parse = next((each for key, each in parsers.items() if key == arguments), None)
        return parse(value, name) if parse else convert(value, arguments[0], name)
    if kind in _SCALARS:
        return _SCALARS[kind](value, name)
    if origin is Literal:
        choices = {str(choice): choice for choice in arguments}
        if str(value) not in choices:
            listed = ", ".join(choices)
            raise InputError(f"{name} must be one of {listed}, not {shown(value)}{nearest(str(value), choices)}")
        return choices[str(value)]
    if (origin or kind) in (tuple, list, Sequence, Iterable):
        return _convert_sequence(value, origin or kind, arguments, name)
    if kind is Any:
        return _guess(value, name)
    raise InputError(f"{name} cannot be given as a setting; set it in a Python case")


def is_path(kind: Any) -> bool:
    """Whether a type annotation stands for the name of a file."""
    return (get_origin(kind) or kind) in (Path, PathLike) or any(map(is_path, get_args(kind)))


def _parse_text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {shown(value)}")
    return value


_SCALARS = {float: parse_number, int: parse_whole, bool: parse_truth, str: _parse_text, datetime: parse_date}


def _convert_to_any(value: object, kinds: list[Any], name: str) -> Any:
    """The first conversion that succeeds. Text is tried last, because everything on a command line is text."""
    errors = []
    listed = isinstance(value, list | tuple)
    bare = [get_args(kind)[0] if get_origin(kind) is Annotated else kind for kind in kinds]
    order = [(each is str, listed == (each in _SCALARS)) for each in bare]
    for _, kind in sorted(zip(order, kinds, strict=True), key=lambda pair: pair[0]):
        try:
            return convert(value, kind, name)
        except InputError as error:
            errors.append(error)
    raise min(errors, key=lambda error: "in a Python case" in str(error))


def _convert_sequence(value: object, container: Any, kinds: tuple[Any, ...], name: str) -> Any:
    items = _items(value)
    if items is None:
        raise InputError(f"{name} must be a list, not {shown(value)}")
    check_count(name, len(items), "rows or values")
    if container is not tuple or Ellipsis in kinds or not kinds:
        kinds = (kinds[0] if kinds else Any,) * len(items)
    if len(items) != len(kinds):
        raise InputError(f"{name} needs {len(kinds)} values, not {shown(value)}")
    each = name if name.startswith("each ") else f"each value in {name}"
    converted = [convert(item, kind, each) for item, kind in zip(items, kinds, strict=True)]
    return converted if container is list else tuple(converted)


def _items(value: object) -> list[Any] | None:
    if isinstance(value, str):
        return [item.strip() for item in value.strip().strip("[]()").split(",")]
    return list(value) if isinstance(value, list | tuple) else None


def _guess(value: object, name: str) -> Any:
    """The natural reading of a value for a parameter that has neither an annotation nor a default."""
    if isinstance(value, list | tuple):
        return tuple(_guess(item, name) for item in value)
    if isinstance(value, bool) or str(value).lower() in ("true", "false"):
        return parse_truth(value, name)
    if isinstance(value, int) or re.fullmatch(r"[+-]?[0-9]+", str(value)):
        return parse_whole(value, name)
    if isinstance(value, str) and not re.fullmatch(rf"{_NUMBER}|[+-]?(nan|inf)", value.lower()):
        return value
    return parse_number(value, name)


def plain(text: str) -> str:
    """Text with typographic spaces, minus signs and full-width digits as ASCII, and without invisible characters."""
    if text.isascii():
        return text
    return "".join(map(_plain_character, _INVISIBLE.sub("", text)))


def shown(value: object, longest: int = 40) -> str:
    """A value as an error message quotes it: on one line, and not too long."""
    text = str(value).lower() if isinstance(value, bool) else re.sub(r"\s*\n\s*", " ", repr(value))
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _plain_character(character: str) -> str:
    if unicodedata.category(character) == "Zs":
        return " "
    if character in "\u2010\u2011\u2012\u2013\u2212":
        return "-"
    # Only the full-width forms: normalising a superscript would turn 10² into 102.
    return unicodedata.normalize("NFKC", character) if "\uff01" <= character <= "\uff5e" else character


def check_truth(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool):
            raise InputError(f"{name} must be true or false, not {flag!r}")
