"""The generated reference. A page asks for a part of it with a comment on a line of its own:

<!-- generated: docstrings -->   replaces the paragraph that follows, a list of `names`, by their docstrings
<!-- generated: commands -->     every command, with its options
<!-- generated: cases -->        every built-in case, with its settings
"""

import argparse
import importlib
import inspect
import re
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from sphinx.application import Sphinx

import pymoist
from pymoist.cases import CASES
from pymoist.cli.main import COMMANDS
from pymoist.inputs.parameters import REQUIRED, parameters, storable

DOCSTRINGS = re.compile(r"^<!-- generated: docstrings -->\n((?:.+\n)+)", re.MULTILINE)
KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file", dict: "table"}


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    text = DOCSTRINGS.sub(lambda found: _rst(_docstrings(re.findall(r"`([\w.]+)`", found[1]))), source[0])
    for name, lines in (("commands", _commands()), ("cases", _cases())):
        if (comment := f"\n<!-- generated: {name} -->\n") in text:
            text = text.replace(comment, "\n".join(["", *lines, ""]))
    source[0] = text


def _rst(lines: Iterable[str]) -> str:
    return "\n".join(["```{eval-rst}", ".. currentmodule:: pymoist", "", *lines, "```", ""])


def _docstrings(names: list[str]) -> Iterator[str]:
    """A name with a dot, such as `Mesh.box`, is shown inside its class."""
    for name in (name for name in names if "." not in name):
        value = getattr(pymoist, name)
        if inspect.ismodule(value):
            yield from _module(name)
        elif inspect.isclass(value):
            yield from (f".. autoclass:: {name}", "")
            for member in (each for each in names if each.startswith(f"{name}.")):
                kind = "property" if isinstance(attrgetter(member)(pymoist), property) else "method"
                yield from (f"   .. auto{kind}:: {member.partition('.')[2]}", "")
        elif callable(value):
            yield from (f".. autofunction:: {name}", "")
        else:
            yield from (f".. py:data:: {name}", "", f"   ``{value!r}``", "")


def _module(name: str) -> Iterator[str]:
    """Its docstring, and then its functions, or if it has none its source, whose comments give the units."""
    module = getattr(pymoist, name)
    functions = [key for key, value in vars(module).items() if inspect.isroutine(value) and not key.startswith("_")]
    yield from (f".. automodule:: pymoist.{name}", "")
    for function in functions:
        yield from (f".. autofunction:: {function}", "")
    if not functions:
        yield from (".. code-block:: python", "")
        yield from (f"   {line}" for line in inspect.getsource(module).split('"""\n\n', 1)[1].splitlines())


def _commands() -> Iterator[str]:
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


def _cases() -> Iterator[str]:
    for name, case in CASES.items():
        prose, _, arguments = (inspect.getdoc(case) or "").partition("Args:")
        meanings = described(arguments)
        rows = [
            (_code(key), _kind(setting.kind), _default(setting.default), meanings.get(key, ""))
            for key, setting in parameters(case).items()
        ]
        source = f"cases/{name}.py"
        yield from (f"## {name}", "", prose, "", f"Source: [`{source}`](../../{source})")
        yield from _table(("Setting", "Takes", "Default", "Meaning"), rows)


def described(arguments: str) -> dict[str, str]:
    """The entries of a docstring's `Args:`. One entry may serve several names, as in `u, v: the wind`."""
    entries = re.findall(r"(?m)^    ([\w, ]+): (.*(?:\n        .*)*)", arguments)
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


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


def setup(app: Sphinx) -> None:
    app.connect("source-read", expand)
