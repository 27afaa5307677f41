"""Reasons to stop early: a signal on any rank, or the end of the wall time."""

import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from pymoist.errors import InputError
from pymoist.running.result import STOPPED_STATUS, Stopped
from pymoist.timing import timers

if TYPE_CHECKING:
    from mpi4py import MPI

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
INTERRUPTED_STATUS = 130
OUT_OF_TIME = 1000  # no signal has this number

_received: list[int] = []


def _remember(number: int, frame: FrameType | None) -> None:
    if number == signal.SIGINT and number in _received:
        raise KeyboardInterrupt
    _received.append(number)


def _give_up(number: int, frame: FrameType | None) -> None:
    _received.append(number)  # in case a finaliser or the user's code swallows the exception
    raise KeyboardInterrupt if number == signal.SIGINT else Stopped(_unstarted(number))


def _unstarted(number: int) -> str:
    return f"stopped by {signal.Signals(number).name} during set-up, before anything was written"


@contextmanager
def _handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[Sequence[int]]:
    # Python lets no other thread handle signals.
    numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield numbers
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextmanager
def deferring(exits: bool = False) -> Iterator[None]:
    """Within the block signals are only remembered, for `Stopper` and `late_signal`. A second Ctrl-C still interrupts.

    Unless the block ends by stopping, or the process `exits` after it, any that came are delivered again.
    """
    handled: Sequence[int] = ()
    try:
        with _handling(_remember) as handled:
            yield
    except (Stopped, KeyboardInterrupt):
        exits = True
        raise
    finally:
        unanswered = [number for number in _received if number in handled]
        _received[:] = [number for number in _received if number not in handled]
        for number in () if exits else dict.fromkeys(unanswered):
            signal.raise_signal(number)


def late_signal(comm: "MPI.Comm") -> str | None:
    """After a run: the name of a signal that any rank has had. Collective."""
    number = max(comm.allgather(max(_received, default=0)))
    return signal.Signals(number).name if number else None


@contextmanager
def setting_up(rank: int, exits: bool) -> Iterator[Callable[[Sequence[Path]], None]]:
    """A block with nothing to save, which a signal ends at once: by an exception, or if it `exits`, with the process.

    An exit needs no help from Python or from the other ranks, which the launcher then ends. Its status is that of an
    early stop, so that a chain of jobs goes on. Yields a function that takes what an exit is to remove.
    """
    with _handling(_give_up) as numbers:
        native = None
        if exits and numbers:
            with suppress(InputError):  # kernels that cannot run are refused later, by all ranks together
                native = importlib.import_module("pymoist.kernels.signals")
        if native:
            native.remove_on_exit([])
            for number in numbers:
                status = INTERRUPTED_STATUS if number == signal.SIGINT else STOPPED_STATUS
                native.exit_on(number, status, b"" if rank else f"The run was {_unstarted(number)}\n".encode())
        if numbers and _received:
            signal.raise_signal(_received[0])
        yield lambda paths: native.remove_on_exit([os.fsencode(path) for path in paths]) if native else None


class Stopper:
    """Decides with all ranks whether to stop. `deadline` is a reading of time.monotonic, or infinite."""

    def __init__(self, comm: "MPI.Comm", deadline: float) -> None:
        self._comm = comm
        self._deadline = deadline
        self._last = time.monotonic()
        self._longest = 0.0

    def reason(self) -> str | None:
        """Call after each step and its output. Leaves time for the slowest so far, and as much for the checkpoint."""
        now = time.monotonic()
        self._longest = max(self._longest, now - self._last)
        self._last = now
        code = max(_received, default=OUT_OF_TIME if now + 2 * self._longest >= self._deadline else 0)
        if self._comm.size > 1:
            from mpi4py import MPI

            shared = memoryview(bytearray(4)).cast("i")
            shared[0] = code
            self._comm.Allreduce(MPI.IN_PLACE, [shared, MPI.INT], op=MPI.MAX)
            timers.reduced()
            code = shared[0]
        if code == OUT_OF_TIME:
            return "the wall-time limit"
        return signal.Signals(code).name if code else None
