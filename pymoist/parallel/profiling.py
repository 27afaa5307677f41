"""PETSc's -log_view: an event for each phase of `timing`, and stages. PETSc must have started before any call."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from pymoist.errors import InputError
from pymoist.timing import PHASES, timers

if TYPE_CHECKING:
    from mpi4py import MPI

Stage = Literal["Set-up", "Stepping", "Output"]
NESTED = ("ascii_xml", "ascii_flamegraph")
FORMATS = ("", "default", "ascii_info", "ascii_info_detail", "ascii_csv", *NESTED)


class PetscLog:
    """PETSc matches the ranks' events and stages by number, so all are registered at once, in one order."""

    def __init__(self) -> None:
        from petsc4py import PETSc

        self._error, self._library = PETSc.Error, ctypes.CDLL(PETSc.__file__)
        self.is_active, self.add_flops = PETSc.Log.isActive, PETSc.Log.logFlops
        self.stages = {name: PETSc.Log.Stage(name) for name in get_args(Stage)}
        self._events = {name: PETSc.Log.Event(name, PETSc.Log.Class("pymoist")) for name in PHASES}
        self._parallel = PETSc.COMM_WORLD.size > 1

    def begin(self, phase: str) -> None:
        if phase in self._events:
            self._events[phase].begin()

    def end(self, phase: str) -> None:
        if phase in self._events:
            with self.closing():
                self._events[phase].end()

    def closing(self) -> suppress:
        """An error inside PETSc leaves its own events open. A nested log's complaint must not hide that error."""
        return suppress(self._error)

    def add_messages(self, messages: int, size: int) -> None:
        """PETSc counts each message at both ends, and halves the sum."""
        self._add("isend_ct", 2 * messages)
        self._add("isend_len", 2 * size)

    def add_reductions(self, count: int) -> None:
        self._add("allreduce_ct", count * self._parallel)

    def _add(self, counter: str, amount: int) -> None:
        """PETSc's MPI macros add to these public counters, for which it has no function. Newer ones keep two."""
        for name in f"petsc_{counter}", f"petsc_{counter}_th":
            if hasattr(self._library, name):
                ctypes.c_double.in_dll(self._library, name).value += amount

    def start(self, nested: bool) -> None:
        """petsc4py can start only the plain log."""
        (self._library.PetscLogNestedBegin if nested else self._library.PetscLogDefaultBegin)()


petsc_log = cache(PetscLog)


@contextmanager
def staged(stage: Stage) -> Iterator[None]:
    """A block, or a function, whose phases PETSc logs in this stage if it logs at all. An enclosing stage prevails."""
    if timers.log or not (log := petsc_log()).is_active():
        yield
        return
    log.stages[stage].push()
    timers.log = log
    try:
        yield
    finally:
        timers.log = None
        with log.closing():
            log.stages[stage].pop()


def log_request(options: Sequence[str], comm: "MPI.Comm") -> str | None:
    """Collective: the value of any -log_view. PETSc opens its file only at the very end, too late to refuse it."""
    if "-log_view" not in options:
        return None
    value = [*options, ""][len(options) - list(options)[::-1].index("-log_view")]
    value = "" if value.startswith("-") else value
    for viewer in value.split(","):
        kind, file, form, *_ = *viewer.split(":"), "", ""
        if kind not in ("", "ascii"):
            raise InputError(f"-log_view takes :FILE or :FILE:FORMAT, with the first colon, not {value!r}")
        if form.lower() not in FORMATS:
            raise InputError(f"-log_view has no format {form!r}; choose from {', '.join(FORMATS[1:])}")
        if file and comm.bcast(Path(file).is_dir() or not Path(file).parent.is_dir()):
            raise InputError(f"-log_view needs the name of a file in an existing folder, not {file}")
    return value


def start_late(request: str, comm: "MPI.Comm") -> None:
    """Begin the log that a -log_view asks for, in a PETSc that started without seeing it."""
    from petsc4py import PETSc

    earlier = PETSc.Options().getString("log_view", "")
    if petsc_log().is_active():
        if _is_nested(request) != _is_nested(earlier or ""):
            raise InputError("a process keeps one PETSc log, so -log_view cannot change to or from a nested format")
    elif comm.size < PETSc.COMM_WORLD.size:
        raise InputError(
            "all the ranks that started PETSc write its log together; give -log_view to the first run or model"
        )
    else:
        petsc_log().start(_is_nested(request))


def _is_nested(request: str) -> bool:
    return any(f":{form}" in request.lower() for form in NESTED)
