"""PETSc's options as users type and paste them. PETSc itself would pass over most mistakes in silence."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from pymoist.errors import InputError

NAME = re.compile(r"--?[A-Za-z]")
PASTED_DASH = re.compile("[\u2010-\u2015\u2212]")
TOLERANCE = re.compile(r"-(\w*_)?(ksp|snes)_(r|a|s|div)tol", re.IGNORECASE)


def option_words(options: str | Sequence[str]) -> list[str]:
    """Each option and each value as one word. A word may hold several options, as a quoted shell variable does."""
    if isinstance(options, Mapping):
        raise InputError('give PETSc\'s options as text, such as "-ksp_rtol 1e-8", and not as a dictionary')
    try:
        given = shlex.split(options) if isinstance(options, str) else [str(word) for word in options]
        words = [part for word in given if word for part in (shlex.split(word) if NAME.match(word) else [word])]
    except ValueError as error:
        raise InputError(f"the PETSc options cannot be read: {str(error).lower()}") from None
    words = [part for word in words for part in _in_petscs_form(word)]
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if PASTED_DASH.match(word):
            raise InputError(f"the PETSc option {word!r} begins with a typographic dash; type a plain hyphen")
        if not NAME.match(word) and not NAME.match(before):
            raise InputError(f"{word!r} is neither a PETSc option, which begins with a hyphen, nor an option's value")
        if TOLERANCE.fullmatch(word):
            _check_tolerance(word, after)
        if word == "-options_file":
            _check_file(after)
    return words


def _in_petscs_form(word: str) -> list[str]:
    """PETSc would take --name and -name=value, which other programs accept, for the names of other options."""
    if not NAME.match(word):
        return [word]
    name, _, value = word.lstrip("-").partition("=")
    return [f"-{name}", value] if value else [f"-{name}"]


def _check_tolerance(name: str, value: str) -> None:
    try:
        if 0 <= float(value) < math.inf:
            return
    except ValueError:
        if value.lower().removeprefix("petsc_") in ("default", "determine", "unlimited"):
            return
    raise InputError(f"the PETSc option {name} needs a number that is not negative, not {value!r}")


def _check_file(name: str) -> None:
    """PETSc takes the file's bytes as they are."""
    try:
        text = Path(name).read_bytes().decode("latin-1")
    except OSError as error:
        raise InputError(f"-options_file {name} cannot be read: {error.strerror}") from None
    if not re.sub("#.*", "", text).isascii() or "\0" in text:
        raise InputError(
            f"-options_file {name} has a byte-order mark, a typographic dash or other characters that PETSc cannot "
            "read; save it as plain ASCII"
        )
