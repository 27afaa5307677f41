"""The generated reference. A page asks for a part of it with a comment on a line of its own:

<!-- generated: docstrings -->   replaces the paragraph that follows, a list of `names`, by their docstrings
<!-- generated: commands -->     every command, with its options
<!-- generated: cases -->        replaces the table that follows, of the settings' meanings, by one for each case
"""

import argparse
import importlib
import inspect
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import product
from operator import attrgetter
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

import pymoist
from pymoist.cases import CASES
from pymoist.cli.main import COMMANDS
from pymoist.inputs.parameters import REQUIRED, parameters, storable

REQUEST = re.compile(r"^<!-- generated: (\w+) -->\n((?:.+\n)*)", re.MULTILINE)
ABBREVIATIONS = {repr(pymoist.EARTH): "EARTH", repr(pymoist.Scheme()): "Scheme()", repr(pymoist.Sun()): "Sun()"}
ABBREVIATIONS |= {repr(pymoist.GreyRadiation.sun): "Sun(...)", "<factory>": "{}", repr(1 / 3): "1 / 3"}
KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file", datetime: "date"}


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    writers = {"docstrings": _docstrings, "commands": _commands, "cases": _cases}
    source[0] = REQUEST.sub(lambda found: "\n".join([*writers[found[1]](found[2]), ""]), source[0])


def _names(text: str) -> list[str]:
    return re.findall(r"`([\w.]+)`", text)


def _docstrings(paragraph: str) -> Iterator[str]:
    """A name with a dot, such as `Mesh.box`, is shown inside its class."""
    names = _names(paragraph)
    yield from ("```{eval-rst}", ".. currentmodule:: pymoist", "")
    for name in (name for name in names if "." not in name):
        value = getattr(pymoist, name)
        if inspect.ismodule(value):
            yield from _module(name)
        elif inspect.isclass(value):
            # Only a class that users call has arguments to show.
            yield from (f".. autoclass:: {name}{'' if 'Args:' in (value.__doc__ or '') else '()'}", "")
            for member in (each for each in names if each.startswith(f"{name}.")):
                kind = "property" if isinstance(attrgetter(member)(pymoist), property) else "method"
                yield from (f"   .. auto{kind}:: {member.partition('.')[2]}", "")
        elif callable(value):
            yield from (f".. autofunction:: {name}", "")
        else:
            yield from (f".. py:data:: {name}", "", f"   ``{value!r}``", "")
    yield "```"


def _module(name: str) -> Iterator[str]:
    """Its docstring, and then its functions, or if it has none its source, whose comments give the units."""
    module = getattr(pymoist, name)
    routines = {key: value for key, value in vars(module).items() if inspect.isroutine(value)}
    functions = [key for key, value in routines.items() if value.__module__ == module.__name__]
    yield from (f".. automodule:: pymoist.{name}", "")
    for function in functions:
        yield from (f".. autofunction:: {function}", "")
    if not functions:
        yield from (".. code-block:: python", "")
        yield from (f"   {line}" for line in inspect.getsource(module).split('"""\n\n', 1)[1].splitlines())


def _commands(_: str) -> Iterator[str]:
    for name, purpose in COMMANDS.items():
        parser = argparse.ArgumentParser(f"pymoist {name}", add_help=False)
        importlib.import_module(f"pymoist.cli.{name}").add_arguments(parser)
        formatter = argparse.HelpFormatter(parser.prog, width=100)
        formatter.add_usage(parser.usage, parser._actions, parser._mutually_exclusive_groups, prefix="")
        yield from (f"## pymoist {name}", "", f"{_sentence(purpose)}.", "", f"```text\n{formatter.format_help()}```")
        for group in (group for group in parser._action_groups if group._group_actions):
            rows = [
                (_code(formatter._format_action_invocation(action)), _plain(formatter._expand_help(action)))
                for action in group._group_actions
            ]
            yield from _table((_sentence(group.title or "options"), "Meaning"), rows)
        yield from (_plain(parser.epilog or ""), "")


def _cases(table: str) -> Iterator[str]:
    meanings: dict[tuple[str, str], str] = {}
    for row in table.splitlines()[2:]:
        settings, cases, meaning = row.strip("| ").split(" | ")
        meanings |= dict.fromkeys(product(_names(cases) or CASES, _names(settings)), meaning)
    for name, case in CASES.items():
        if missing := [key for key in parameters(case) if (name, key) not in meanings]:
            getLogger(__name__).warning("the table of the cases' settings lacks %s of %s", ", ".join(missing), name)
        rows = [
            (_code(key), _kind(setting.kind), _default(setting.default), meanings.get((name, key), ""))
            for key, setting in parameters(case).items()
        ]
        yield from (f"## {name}", "", f"{inspect.getdoc(case)} [Source](../../cases/{name}.py)")
        yield from _table(("Setting", "Takes", "Default", "Meaning"), rows)


def _kind(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return ", ".join(map(_code, parts))
    if origin in (Union, UnionType):
        parts = tuple(part for part in parts if part is not NoneType and not (part is str and Path in parts))
        return " or ".join(dict.fromkeys(map(_kind, parts)))
    if origin in (tuple, list):
        return f"{_kind(parts[0])}s"
    return KINDS.get(origin or kind) or getattr(kind, "__name__", "")


def _default(value: Any) -> str:
    if value is REQUIRED:
        return "required"
    if (stored := storable(value)) is None:
        return ""
    parts = stored if isinstance(stored, list) else [stored]
    return _code(",".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts) or '""')


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Iterator[str]:
    yield ""
    for row in (heads, ("---",) * len(heads), *rows):
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
    yield ""


def _code(text: object) -> str:
    return f"`{text}`"


def _plain(text: str) -> str:
    """Text in which Markdown must interpret only the backticks."""
    return re.sub(r"([\\*_<\[$])", r"\\\1", " ".join(text.split()))


def _sentence(text: str) -> str:
    return _plain(text[0].upper() + text[1:])


def shorten_signature(app: Sphinx, *details: Any) -> tuple[str | None, str | None]:
    """Abbreviate long defaults, and leave out a dataclass's private fields, which come last."""
    signature, returned = details[-2:]
    for long, short in ABBREVIATIONS.items():
        signature = signature and signature.replace(long, short)
    return signature and re.sub(r", _\w+=.*", ")", signature), returned


def punctuate(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx leaves the dash after an argument's name to its smart quotes, which are off."""
    for text in [text for text in doctree.findall(nodes.Text) if text.startswith(" -- ")]:
        text.parent.replace(text, nodes.Text(": " + text.removeprefix(" -- ")))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", punctuate)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("source-read", expand)
