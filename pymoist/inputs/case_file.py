"""Case files in TOML, read as settings."""

import os
import re
import tomllib
from typing import Any

from pymoist.errors import InputError, check_count
from pymoist.experiment.values import plain, shown
from pymoist.inputs.text import SEPARATORS, decode, read_bytes
from pymoist.output.settings import FORMAT

DEEPEST = 32  # tables and lists within each other
_TEXT = r"""(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_SEPARATOR = re.compile(f"(?P<kept>#[^\n{SEPARATORS}]*|(?<!\\\\){_TEXT})|[{SEPARATORS}]")
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:[\w-]++|{_TEXT})[ \t]*+){{{10 * DEEPEST}}}")
_LIKELY_CAUSES = (
    (r"[“”‘’„]", "use straight quotes"),
    (r'"[^"]*\\', "write a backslash as /, or put the text in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE|\.true\.|\.false\.)", "write true and false in lower case"),
    (r"=\s*[-+]?[0-9]+\s*,\s*[0-9]", "put a list in square brackets; the decimal mark is a point"),
    (r"=\s*\(", "put a list in square brackets"),
    (r"[=\[,]\s*[-+]?(\.[0-9]|[0-9]+\.(?![0-9]))", "a decimal point needs a digit on each side"),
    (r"=\s*[-+]?[0-9.]+[dD][-+]?[0-9]", "write an exponent with e"),
    (r"=\s*([^\s\"'\[{0-9+-]|[0-9.]+\s*[a-df-zA-Z])", 'put text, and a time with a unit, in quotes: "15min"'),
    (r"^\s*[^=\[]*$", "write name = value, and start a comment with #"),
)


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a case file."""
    text = decode(read_bytes(path), os.fspath(path), separators=True)
    return loads(_SEPARATOR.sub(lambda found: found["kept"] or "\n", text), os.fspath(path))


def loads(text: str, source: str) -> dict[str, Any]:
    """The settings in the text of a case file, without its format version. A file that states none has format 1."""
    check_count(source, text.count(","), "commas")  # before parsing, which takes seconds for millions of values
    absurd = InputError(f"{source} holds a value that is absurdly long or deeply nested")
    if _LONG_KEY.search(plain(text)):  # the time to parse one grows with the square of its parts
        raise absurd
    try:
        settings = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(str(error), text, source)) from None
    except (RecursionError, ValueError):
        raise absurd from None
    if _is_deeper(settings, DEEPEST):
        raise absurd
    version = settings.pop("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format must be a whole number such as {FORMAT}, not {shown(version)}")
    if version > FORMAT:
        raise InputError(f"{source} has format {version}, but this pymoist reads up to {FORMAT}; upgrade pymoist")
    return settings


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in items)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page has no-break spaces and typographic minus signs. Quoted text stays as it is.
        return tomllib.loads("".join(part if part[:1] in "\"'" else plain(part) for part in _QUOTED.split(text)))


_QUOTED = re.compile(r"""("[^"\n]*"|'[^'\n]*')""")


def _syntax_message(error: str, text: str, source: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    lines = text.rstrip().split("\n")
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    problem = error[: place.start()] if place else error
    line = lines[number - 1].strip()
    causes = (cause for pattern, cause in _LIKELY_CAUSES if re.search(pattern, line.split("#")[0]))
    cause = "give each name once" if re.search("overwrite|twice|Duplicate", problem) else next(causes, "")
    message = f"{source}, line {number}: {problem[:1].lower()}{problem[1:]} in {shown(line, 60)}"
    return f"{message}; {cause}" if cause else message
