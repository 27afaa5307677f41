"""The two ways in which pymoist gives up, each with a one-line message, and the limits on its input."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any

# Well above real use, and small enough that set-up takes seconds. docs/reference/case-files.md states them.
MOST_CELLS_ALONG, MOST_LAYERS = 100_000, 10_000
LIMITS = {
    "rows or values": 20_000,
    "commas": 500_000,
    "lines": 50_000,
    "perturbations": 2_000,
    "tracers": 300,
    "diagnostics": 200,
    "processes": 200,
    "callbacks": 200,
    "outputs": 100,
    "parcels": 100_000_000,
}


class InputError(ValueError):
    """The input was refused before anything was changed. The message names the cause, in one line.

    The `pymoist` command prints the message and exits with status 2.

    Example:
        >>> try:
        ...     pm.Scheme(off_centring=0.3)
        ... except pm.InputError as error:
        ...     print(error)
        off_centring must lie between 0.5 and 1, not 0.3
    """


class RunError(RuntimeError):
    """A run failed after it had started: the solution blew up, a process failed, or a file could not be written.

    It is raised on every MPI rank. The `pymoist` command prints the message and exits with status 1.

    Example:
        >>> from dataclasses import replace
        >>> from pymoist.cases import dry_bubble
        >>> faulty = pm.Process("heating", lambda z: {"theta_d": np.nan})
        >>> try:
        ...     pm.Model(replace(dry_bubble(cells=(20, 10)), physics=[faulty])).step()
        ... except pm.RunError:
        ...     print("the step failed")
        the step failed
    """


class ProcessError(RunError):
    """A user's process made a mistake, which a shorter step would not cure."""


class SolverError(RunError):
    """A solver did not converge."""


class BlowUp(RunError):
    """A step failed, on every rank.

    Attributes:
        courant: the Courant number of its last wind, or None if a process erred.
        moment: which step it was, in words.
    """

    moment = ""

    def __init__(self, problem: str, courant: float | None) -> None:
        super().__init__(problem if courant is None else f"{problem}; Courant number {courant:.3g}")
        self.courant = courant


def check_count(owner: str, count: int, things: str) -> None:
    """Refuse more of something than LIMITS allows."""
    if count > LIMITS[things]:
        raise InputError(f"{owner} has {count:,} {things}, but the limit is {LIMITS[things]:,}")


def check_cell_counts(cells: Sequence[object]) -> None:
    """Refuse counts (nx, nz) or (nx, ny, nz) that are not whole, or not within the limits."""
    for count, most in zip(reversed(cells), (MOST_LAYERS, MOST_CELLS_ALONG, MOST_CELLS_ALONG), strict=False):
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most:
            raise InputError(
                f"the counts of cells must be whole numbers from 1 to the limit of {MOST_CELLS_ALONG:,} along x or y "
                f"and {MOST_LAYERS:,} along z, not {count!r}"
            )


def nearest(name: str, choices: Iterable[str], likeness: float = 0.5) -> str:
    """A suffix for an error message that suggests the choice closest to a mistyped name, if one is close."""
    matches = difflib.get_close_matches(name, list(choices), n=1, cutoff=likeness)
    return f" (did you mean '{matches[0]}'?)" if matches else ""


@contextmanager
def refusing_together(comm: Any) -> Iterator[None]:
    """Collective: input that one rank refuses is refused on all."""
    try:
        yield
    except InputError as error:
        comm.allgather(str(error))
        raise
    for message in comm.allgather(None):
        if message is not None:
            raise InputError(message)


def missing_package(need: str, *requirements: str) -> InputError:
    """For an optional library. The command keeps NumPy's major version, for which PETSc and h5py were compiled."""
    from importlib import metadata  # slow to import

    pinned = f"numpy=={metadata.version('numpy').partition('.')[0]}.*"
    words = " ".join(f"'{each}'" for each in (*requirements, pinned))
    return InputError(f"{need}; install it with: {sys.executable} -m pip install {words}")
