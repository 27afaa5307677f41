"""`pymoist.run`, which the command line shares. The model is imported only once MPI and PETSc have started."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.settings import with_scheme
from pymoist.parallel import startup
from pymoist.parallel.launcher import check_launcher
from pymoist.reporting.log import Log
from pymoist.running.options import Options
from pymoist.running.result import Result, Stopped
from pymoist.running.stopping import QUEUE_SIGNALS, deferring, setting_up

if TYPE_CHECKING:
    from mpi4py import MPI

    from pymoist.output.folder import Folder
    from pymoist.running.simulation import Simulation


def run(
    experiment: Experiment,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    restart: bool = False,
    checkpoint_every: float | None = None,
    max_walltime: float | None = None,
    petsc_options: str | Sequence[str] = (),
    writers: str = "auto",
    picture: bool = True,
    quiet: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Result:
    """Run an experiment to its end. Under mpiexec, every rank makes the same call.

    Args:
        experiment: what to run.
        out: the folder for the output; runs/NAME by default.
        overwrite: replace a run that is in the folder.
        restart: continue the run that is in the folder, or begin it if it has no checkpoint yet.
        checkpoint_every: model seconds between checkpoints. There is always one when the run ends or is stopped.
        max_walltime: stop before so many seconds have passed since this call.
        petsc_options: as on a command line, such as "-ksp_view".
        writers: the ranks that write the files: "all", the "first", or by the file system ("auto").
        picture: draw overview.png at the end.
        quiet: print nothing but notices.
        comm: the ranks that take part; all by default. The others need not call.

    Raises:
        InputError: the input was refused, and the folder is as it was.
        RunError: the model blew up, or a file could not be written.
        Stopped: a signal or `max_walltime` ended the run early; `restart` continues it.
    """
    if not isinstance(experiment, Experiment):
        hint = "; call the function first" if callable(experiment) else ""
        raise InputError(f"run takes an Experiment, not a {type(experiment).__name__}{hint}")
    options = Options(
        out=out,
        overwrite=overwrite,
        restart=restart,
        checkpoint_every=checkpoint_every,
        max_walltime=max_walltime,
        writers=writers,
        picture=picture,
        quiet=quiet,
    )
    words = shlex.split(petsc_options) if isinstance(petsc_options, str) else [str(word) for word in petsc_options]
    with deferring(*QUEUE_SIGNALS), ExitStack() as stack:
        mpi = startup.start_mpi()
        from pymoist.parallel.failure import Guard, guard_script

        comm = mpi.COMM_WORLD if comm is None else comm
        if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
            raise InputError("comm must be a communicator that holds this rank; a rank with no part should skip run")
        with setting_up(comm.rank, exits=comm.size > 1):
            guard_script(comm)
            with Guard(comm):
                stack.enter_context(startup.petsc_options(words, comm))
        result = execute(experiment, options, comm)
    if not result.summary["finished"]:
        raise Stopped(f"stopped by {result.summary['stopped_by']} at t = {result.summary['time']:g} s")
    return result


def execute(experiment: Experiment, options: Options, comm: MPI.Intracomm | None = None) -> Result:
    """Take the folder and do one job, which may stop early. PETSc must have started."""
    from mpi4py import MPI

    from pymoist.output.folder import Folder, portable
    from pymoist.parallel.failure import Guard

    comm = MPI.COMM_WORLD if comm is None else comm
    folder = Folder(portable(options.out or Path("runs", experiment.name)).expanduser())
    log = Log(comm.rank, options.quiet)
    try:
        with Guard(comm) as guard, startup.one_blas_thread():
            with setting_up(comm.rank, options.exits or comm.size > 1) as remove_on_exit:
                simulation = _set_up(experiment, options, folder, comm, log, remove_on_exit)
            comm.Barrier()  # no rank writes while a signal could still end another
            result = simulation.run(guard, log)
            if comm.rank == 0:
                _show_files(folder.path, options.picture and result.summary["finished"], log)
    finally:
        folder.release()
    comm.Barrier()
    return result


def _set_up(
    experiment: Experiment,
    options: Options,
    folder: Folder,
    comm: MPI.Intracomm,
    log: Log,
    remove_on_exit: Callable[[Sequence[Path]], None],
) -> Simulation:
    from mpi4py import MPI

    from pymoist.output.disk import on_root
    from pymoist.parallel.failure import same_everywhere
    from pymoist.running.memory import check_memory
    from pymoist.running.restart import examine
    from pymoist.running.simulation import Simulation

    check_launcher(MPI.COMM_WORLD.size)
    startup.free_earlier_runs(comm)
    check_memory(experiment, comm)
    if not same_everywhere(comm, os.path.abspath(folder.path)):
        raise InputError("the ranks were given different folders; choose the name on one rank and broadcast it")
    plan = Plan(experiment, options.checkpoint_every)
    if not on_root(comm, folder.path, folder.lock):
        log.notice(f"the file system of {folder.path} has no locks, so nothing keeps a second job out of it")
    remove_on_exit(folder.scaffolding())
    direct = folder.takes_writers() if options.writers == "auto" else options.writers == "all"
    folder.through_root = not comm.allreduce(direct, op=MPI.LAND)
    past = on_root(comm, folder.path, lambda: examine(folder, experiment, options, plan))
    return Simulation(with_scheme(experiment, past.scheme), options, plan, folder, past, comm)


def _show_files(folder: Path, picture: bool, log: Log) -> None:
    log.say(f"Fields:  {folder / 'fields.nc'}")
    if picture:
        try:
            from pymoist.plotting import overview

            log.say(f"Picture: {overview(folder)}")
        except Exception as error:  # the run itself has succeeded
            log.notice(f"no picture was drawn: {' '.join(str(error).split()) or type(error).__name__}")
