"""MPI's communicators and datatypes, of which it has a fixed supply and which Python never frees by itself."""

import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from mpi4py import MPI

Handle = TypeVar("Handle", bound=MPI.Comm | MPI.Datatype)

_of_this_run: ContextVar[list[Any] | None] = ContextVar("handles", default=None)


class Handles:
    """Those of one mesh. Each is made once, however often the solver that uses it is rebuilt.

    They are freed with the run in which this was created or, outside any, when this is.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        run = _of_this_run.get()
        self._owned: list[Any] = [] if run is None else run
        if run is None:
            weakref.finalize(self, _free, self._owned).atexit = False

    def get(self, key: Hashable, make: Callable[[], Handle]) -> Handle:
        if key not in self._made:
            self._made[key] = make()
            self._owned.append(self._made[key])
        return self._made[key]


@contextmanager
def freeing_handles() -> Iterator[None]:
    """Free the handles that are made within the block, when it ends in any way. All ranks must leave it."""
    owned: list[Any] = []
    token = _of_this_run.set(owned)
    try:
        yield
    finally:
        _of_this_run.reset(token)
        _free(owned)


def _free(handles: list[Any]) -> None:
    for handle in () if MPI.Is_finalized() else handles:
        handle.Free()
