"""The longest step of a user's process."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymoist.errors import ProcessError
from pymoist.physics.contract import Host
from pymoist.physics.user.arguments import Arguments


def longest_step(label: str, given: Callable[..., Any] | float | None, host: Host) -> Callable[[], float]:
    """A collective function that gives it in seconds. Of the user's function, the least value anywhere counts."""
    if not callable(given):
        return lambda: math.inf if given is None else given
    label, state = f"the longest_step of {label}", host.state
    arguments = Arguments(label, given, host)

    def least() -> float | str:
        try:
            values = np.asarray(arguments.call(arguments.read(state.time, math.nan)), dtype=float)
        except ProcessError as error:
            return str(error)
        except (TypeError, ValueError):
            return f"{label} must give seconds, as a number or an array"
        seconds = float(values.min(initial=math.inf))
        return seconds if seconds > 0 else f"{label} must be positive, not {seconds:g}"

    def everywhere() -> float:
        found = state.domain.comm.allgather(least())
        if faults := [each for each in found if isinstance(each, str)]:
            raise ProcessError(faults[0])
        return float(min(found))

    return everywhere
