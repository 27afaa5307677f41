"""Ending all ranks when any of them fails, with one message.

A rank that meets an exception waits briefly for the others at a barrier of its own. If all arrive, the exception goes
on its way on each. If not, the rest are waiting for it in some collective call, and it aborts the job.
"""

import os
import sys
import sysconfig
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import NoReturn, Self

from mpi4py import MPI

from pymoist.errors import InputError, RunError
from pymoist.parallel.libraries import petsc_cause

PATIENCE = 2.0  # seconds to wait for the other ranks to fail too
ELECTION = 0.5  # seconds for the ranks that have failed to hear of each other, in each round
REACH = 16  # how much further each round of the election reaches
AGREED = "_pymoist_on_every_rank"  # marks an exception once all ranks are known to have one
LIBRARIES = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep)

_script_guard: "Guard | None" = None


def one_line(error: BaseException) -> str:
    """The message, with the type and the place in the user's code if the error is not one of pymoist's own."""
    text = " ".join(str(error).split())
    if type(error).__module__ == "petsc4py.PETSc":
        text = f"PETSc: {petsc_cause(error)}"
    elif not isinstance(error, InputError | RunError):
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "<frozen" not in frame.filename]
        own = [f for f in frames[1:] if not f.filename.startswith(LIBRARIES) and "-packages" not in f.filename]
        text = ": ".join(filter(None, [type(error).__name__, text]))
        text += "".join(f" in {frame.filename}, line {frame.lineno}" for frame in (own or frames)[-1:])
    return "; ".join([text, *getattr(error, "__notes__", ())])


def same_everywhere(comm: MPI.Comm, value: object) -> bool:
    """Whether all ranks have this value. Collective."""
    return comm.allreduce(comm.bcast(value) == value, op=MPI.LAND)


def is_lowest_to_fail(comm: MPI.Comm) -> bool:
    """An election among the ranks that call, in which the others take no part.

    Each tells the next few ranks, and drops out on hearing from a lower one. Those left are far apart, and so can
    tell many more: no round has more than REACH messages for each rank of the job.
    """
    told, sends = 0, []
    while told < comm.size - 1:
        reach = REACH * max(told, 1)
        sends += [comm.Isend(b"", rank) for rank in range(comm.size)[comm.rank + 1 :][told:reach]]
        if _completes(comm.Iprobe, ELECTION):
            return False
        told = reach
    return True


class Guard:
    """A block that either every rank leaves or none. Entering it is collective.

    `traceback_file`, once set, says where the traceback of an unexpected exception goes, or raises if it cannot.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self.traceback_file: Callable[[], Path] | None = None
        self._comm = comm.Dup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is not None and not hasattr(error, AGREED):
            self.agree(error)
        self._comm.Free()

    def agree(self, error: BaseException) -> bool:
        """Return only if every rank has failed, and then say whether all have the same kind of error."""
        if not _completes(self._comm.Ibarrier().Test, PATIENCE):
            self._abort(error)
        self.agreed(error)
        if self._comm.rank == 0:
            self._save_traceback(error)
        return same_everywhere(self._comm, type(error).__name__)

    @staticmethod
    def agreed(error: BaseException) -> BaseException:
        """Mark an exception that every rank is known to have, so that no guard waits for the others again."""
        setattr(error, AGREED, True)
        return error

    def _abort(self, error: BaseException) -> NoReturn:
        comm = self._comm
        if not is_lowest_to_fail(comm):
            time.sleep(10 * PATIENCE)  # a lower rank speaks, and ends the job
        with suppress(Exception):
            self._save_traceback(error)
            sys.stdout.flush()
            print(f"pymoist: error: on rank {comm.rank}: {one_line(error)}", file=sys.stderr, flush=True)
        comm.Abort(2 if isinstance(error, InputError) else 1)
        raise error

    def _save_traceback(self, error: BaseException) -> None:
        if self.traceback_file and isinstance(error, Exception) and not isinstance(error, InputError | RunError):
            with suppress(OSError, InputError, RunError):
                path = self.traceback_file()
                path.write_text("".join(traceback.format_exception(error)), "utf-8", "backslashreplace")
                error.add_note(f"the traceback is in {path}")


def let_go(error: BaseException | None) -> None:
    """Drop the variables of pymoist's own frames from a traceback, which would keep a failed run's objects alive."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_filename.startswith(LIBRARIES):
                with suppress(RuntimeError):  # it is still running
                    frame.clear()
        error = error.__cause__ or error.__context__


def guard_script(comm: MPI.Comm) -> None:
    """Extend the same care to the rest of a script that runs on several ranks. Collective on `comm`.

    Until all ranks have met in one run they have no barrier of their own, so an uncaught exception aborts at once.
    """
    global _script_guard
    world, previous = MPI.COMM_WORLD, sys.excepthook
    if world.size == 1:
        return
    if comm.size == world.size and _script_guard is None:
        _script_guard = Guard(comm)
    if getattr(previous, "__module__", None) == __name__:
        return

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if MPI.Is_finalized():
            previous(kind, error, trace)
        elif _script_guard is None:
            previous(kind, error, trace)
            sys.stderr.flush()
            world.Abort(1)
        else:
            _script_guard.agree(error)
            if world.rank == 0:
                previous(kind, error, trace)

    sys.excepthook = hook


def _completes(test: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
