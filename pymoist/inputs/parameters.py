"""A function's keyword parameters as settings: their names, types and defaults."""

import glob
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, get_args, get_type_hints

from pymoist.errors import InputError, nearest
from pymoist.experiment.values import convert, is_path, shown
from pymoist.inputs.grids import Grid
from pymoist.physics import Sun

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Parameter:
    """A setting's type annotation and its default, which may be REQUIRED."""

    kind: Any
    default: Any

    def read(self, value: object, name: str, folder: Path) -> Any:
        """A user's value as this type. A file's name is taken from `folder` and made absolute."""
        if isinstance(value, dict) and Grid in get_args(self.kind):
            grid = Grid.read(value, name)
            return Grid(grid, file=str(locate(grid["file"], folder))) if "file" in grid else grid
        if self.kind in (Sun, Sun | None):
            if not isinstance(value, dict):
                raise InputError(f"{name} must be a table, such as {{zenith = 42}}, not {shown(value)}")
            return Sun(**read_arguments(parameters(Sun), value, "the sun", folder))
        if isinstance(value, list) and any(isinstance(each, dict) for each in value):  # such as a wind's u and v
            parts = next((get_args(kind) for kind in get_args(self.kind) if len(get_args(kind)) == len(value)), ())
            if parts and all(Grid in get_args(part) for part in parts):
                return tuple(
                    Parameter(part, None).read(each, name, folder) for part, each in zip(parts, value, strict=True)
                )
        if not is_path(self.kind):
            return convert(value, self.kind, name)
        if tuple[Path, ...] in (self.kind, *get_args(self.kind)):
            return _locate_all(value, name, folder)
        return locate(convert(value, str, name), folder)


def locate(name: str, folder: Path) -> Path:
    """The absolute path of a file that a user names from within a folder."""
    if not name.strip() or not name.isprintable():
        raise InputError(f"{shown(name)} is not a usable file name")
    return Path(os.path.realpath(folder / os.path.expanduser(name)))


def _locate_all(value: object, name: str, folder: Path) -> tuple[Path, ...]:
    """From a list, or from names between commas. A pattern stays one, so that it takes in files that come later."""
    if isinstance(value, str):
        is_one = os.path.exists(folder / os.path.expanduser(value))
        value = [value] if is_one else [each.strip() for each in value.split(",")]
    if not (names := convert(value, list[str], name)):
        raise InputError(f"{name} names no file")
    # The folder's own name may have brackets, which are no part of a pattern.
    literal = Path(glob.escape(os.path.realpath(folder)))
    return tuple(
        locate(each, literal if glob.has_magic(each) and not os.path.exists(folder / each) else folder)
        for each in names
    )


def parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    """The parameters that a function or class takes by keyword. One without an annotation has its default's type."""
    owner = inspect.unwrap(function.func if isinstance(function, partial) else function)
    namespace = getattr(owner, "__globals__", None) or vars(inspect.getmodule(owner) or inspect)
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            found[name] = Parameter(_kind(parameter, namespace), parameter.default)
    return found


def refuse_unknown(names: Iterable[str], known: Iterable[str], owner: str) -> None:
    """Refuse the first name that is not known, suggesting the nearest one that is."""
    choices = list(known)
    for name in names:
        if name not in choices:
            hint = nearest(name.lower(), choices) or f"; it takes {', '.join(choices) or 'none'}"
            raise InputError(f"{owner} has no setting {shown(name)}{hint}")


def read_arguments(
    known: Mapping[str, Parameter], given: Mapping[str, Any], owner: str, folder: Path
) -> dict[str, Any]:
    """Keyword arguments from users' values."""
    refuse_unknown(given, known, owner)
    for name, parameter in known.items():
        if parameter.default is REQUIRED and name not in given:
            raise InputError(f"{owner} needs the setting '{name}'")
    return {name: known[name].read(value, name, folder) for name, value in given.items()}


def record(known: Mapping[str, Parameter], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments and the remaining defaults as a case file holds them, without defaults that it cannot hold."""
    settings = {name: storable(value) for name, value in arguments.items()}
    for name, parameter in known.items():
        if name not in arguments and (default := storable(parameter.default)) is not None:
            try:
                if parameter.read(default, name, Path.cwd()) == parameter.default:
                    settings[name] = default
            except InputError:
                continue
    return {name: settings[name] for name in known if name in settings}


def storable(value: Any) -> Any:
    """A value in the plain types that TOML and JSON share, or None if it has no such form."""
    if isinstance(value, list | tuple):
        items = [storable(item) for item in value]
        return None if None in items else items
    if isinstance(value, Grid):
        return dict(value)
    if isinstance(value, Sun):
        return {name: each for name, each in vars(value).items() if each is not None}
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return next((kind(value) for kind in (bool, int, float, str) if isinstance(value, kind)), None)


def _kind(parameter: inspect.Parameter, namespace: dict[str, Any]) -> Any:
    if parameter.annotation is not parameter.empty:
        # One annotation at a time, since another may name a type that is imported only for type checkers.
        holder = SimpleNamespace(__annotations__={"kind": parameter.annotation})
        try:
            return get_type_hints(holder, namespace, include_extras=True)["kind"]
        except (NameError, AttributeError, TypeError, SyntaxError):
            pass
    if isinstance(parameter.default, Path):
        return Path
    if type(parameter.default) is int:
        return int | float
    return type(parameter.default) if type(parameter.default) in (bool, float, str, tuple, list) else Any
