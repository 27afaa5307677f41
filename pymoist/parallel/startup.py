"""Starting MPI and PETSc, which must happen once and before anything else imports them."""

import gc
import os
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import ModuleType
from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError
from pymoist.parallel.launcher import check_launcher, launcher
from pymoist.parallel.libraries import load, petsc_cause
from pymoist.parallel.option_words import option_words
from pymoist.parallel.profiling import log_request, petsc_log, start_late

if TYPE_CHECKING:
    from mpi4py import MPI

RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
# Alone, Open MPI need neither start a daemon nor probe the network. Other MPIs ignore these.
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
READ_AT_EXIT = ("-log_view", "-options_left")


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return launcher() is not None or any(name in os.environ for name in RANK_VARIABLES)


def launched_rank() -> int:
    """This process's rank by its launcher's word, which is known before MPI starts."""
    words = [os.environ.get(name, "") for name in (*RANK_VARIABLES, "SLURM_PROCID")] if launched() else []
    return next((int(word) for word in words if word.isdecimal()), 0)


def start_mpi() -> ModuleType:
    """Returns mpi4py.MPI."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    settings = load("mpi4py").rc
    if "thread_level" not in vars(settings):  # mpi4py would ask for "multiple", which some networks refuse
        settings.thread_level = "funneled"
    # Lone processes would share one session folder, which each removes as it exits.
    session = os.path.join(tempfile.gettempdir(), f"ompi.pymoist.{secrets.token_hex(8)}")
    alone = ALONE | {"OMPI_MCA_orte_top_session_dir": session}
    added = {} if launched() else {name: value for name, value in alone.items() if name not in os.environ}
    os.environ.update(added)
    try:
        return load("mpi4py.MPI")
    finally:
        for name in added:
            del os.environ[name]


def communicator(comm: "MPI.Intracomm | None") -> "MPI.Intracomm":
    """Start MPI, and return the ranks that the user gave, or all."""
    mpi = start_mpi()
    comm = mpi.COMM_WORLD if comm is None else comm
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError("comm must be a communicator that holds this rank; a rank with no part should skip the call")
    return comm


def start_petsc(options: Sequence[str] = (), comm: "MPI.Comm | None" = None) -> bool:
    """Start MPI, and PETSc with these options. False if PETSc was running already, and so has not seen them.

    Collective on `comm`. PETSc starts once in a process, and waits for all ranks that start it together. So unless
    the whole world is here, each rank starts it alone, which leaves it free to join any communicator later.
    """
    options, mpi = option_words(options), start_mpi()
    option_words(os.environ.get("PETSC_OPTIONS", ""))  # for its refusals
    comm = mpi.COMM_WORLD if comm is None else comm
    petsc = load("petsc4py.PETSc")
    load("h5py")
    running, request = bool(petsc.Sys.isInitialized()), log_request(options, comm)
    together = comm.allreduce(int(not running)) == mpi.COMM_WORLD.size
    if not running:
        import petsc4py

        arguments = ["pymoist", "-no_signal_handler", *options]  # PETSc's handler would abort on SIGTERM
        try:
            petsc4py.init(arguments, comm=None if together else mpi.COMM_SELF)
        except RuntimeError as error:
            raise InputError(f"PETSc cannot start with the options {' '.join(options)!r}") from error
    petsc_log()
    if running and request is not None:
        start_late(request, comm)
    return not running


@contextmanager
def petsc_options(options: Sequence[str], comm: "MPI.Comm | None" = None) -> Iterator[None]:
    """Options that hold within the block, and do not leak into the next run of a script or notebook."""
    first = start_petsc(options, comm)
    from petsc4py import PETSc

    database = PETSc.Options()
    before = {} if first else database.getAll()
    values = _parsed(options)
    for name, value in values.items():
        database.setValue(name, value or None)
    try:
        _check_viewers(values, start_mpi().COMM_WORLD if comm is None else comm)
        yield
    finally:
        for name in (name for name in values if f"-{name}" not in READ_AT_EXIT):
            if name in before:
                database.setValue(name, before[name] or None)
            else:
                database.delValue(name)


def check_ranks(comm: "MPI.Comm", collect: bool = True) -> None:
    """Collective, before a model is set up: refuse a launch that has gone wrong, and free what earlier ones held."""
    check_launcher(start_mpi().COMM_WORLD.size)
    free_garbage(comm, collect)


def free_garbage(comm: "MPI.Comm", collect: bool = True) -> None:
    """Collective. PETSc destroys a parallel object, and with the last its communicator, only when all ranks ask."""
    from petsc4py import PETSc

    if collect:
        gc.collect()
    PETSc.garbage_cleanup(comm)


def _parsed(options: Sequence[str]) -> dict[str, str]:
    """As PETSc reads a command line, with any files that it names."""
    from petsc4py import PETSc

    own = PETSc.Options().create()
    try:
        own.insertString(" ".join(f'"{word}"' if " " in word else word for word in options))
        return {name: own.getString(name, "") for name in own.getAll()}
    except PETSc.Error as error:
        raise InputError(f"PETSc cannot read the options {' '.join(options)!r}: {petsc_cause(error)}") from None
    finally:
        own.destroy()


def _check_viewers(options: dict[str, str], comm: "MPI.Comm") -> None:
    """Collective. Once PETSc has failed to open a viewer's file, it ignores most -*_view options in this process."""
    for name, value in options.items():
        file = "".join(value.split(":")[1:2]) if name.endswith("_view") else ""
        if file and not comm.bcast(os.path.isdir(os.path.dirname(file) or ".")):
            raise InputError(f"-{name} needs the name of a file in an existing folder, not {file}")


def blas_threads() -> Any:
    """What controls the threads of the libraries that are loaded now; None if the user has set their number."""
    if "OPENBLAS_NUM_THREADS" in os.environ:
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread(threads: Any = None) -> AbstractContextManager[Any]:
    """Ranks, not threads, fill the cores. A script has loaded BLAS already, so the environment is read too late."""
    threads = threads or blas_threads()
    return threads.limit(limits=1) if threads else nullcontext()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect at the end of the block. A second one interrupts it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def remember(number: int, frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if before is None else before)
        if len(received) == 1:
            signal.raise_signal(signal.SIGINT)
