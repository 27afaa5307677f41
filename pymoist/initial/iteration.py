"""Iterating to round-off."""

from collections.abc import Callable

import numpy as np

from pymoist.errors import InputError

MOST_ITERATIONS = 200
ROUND_OFF = 4e-15
NOISE = 1e-11  # a change below this that no longer falls is the round-off of a long column


def converge(improve: Callable[[], float], what: str) -> None:
    """Call improve, which returns the relative change that it made, until that change is round-off."""
    last = np.inf
    for _ in range(MOST_ITERATIONS):
        try:
            with np.errstate(all="ignore"):
                change = improve()
        except np.linalg.LinAlgError:
            change = np.nan
        if change < ROUND_OFF or last <= change < NOISE:
            return
        if not np.isfinite(change):
            break
        last = change
    raise InputError(
        f"{what} does not converge (last relative change {change:.1e}): "
        "check that the air is physical and that the layers are thin enough to resolve it"
    )
