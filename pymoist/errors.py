"""The two ways in which pymoist gives up, each with a one-line message."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input was refused before it could do harm (exit status 2)."""


class RunError(RuntimeError):
    """The run failed (exit status 1)."""


class ProcessError(RunError):
    """A user's process made a mistake, which a shorter step would not cure."""


def nearest(name: str, choices: Iterable[str]) -> str:
    """A suffix for an error message that suggests the choice closest to a mistyped name, if one is close."""
    matches = difflib.get_close_matches(name, list(choices), n=1, cutoff=0.5)
    return f" (did you mean '{matches[0]}'?)" if matches else ""
