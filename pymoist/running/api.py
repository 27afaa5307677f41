"""`pymoist.run`, which the command line shares. The model is imported only once MPI and PETSc have started."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from pymoist.errors import InputError
from pymoist.experiment.description import BUDGETS, Experiment, require_experiment
from pymoist.model import Model
from pymoist.output.settings import with_scheme
from pymoist.parallel import startup
from pymoist.parallel.option_words import option_words
from pymoist.parallel.profiling import staged
from pymoist.reporting.log import Log
from pymoist.running.options import Options
from pymoist.running.result import Result, Stopped
from pymoist.running.sparing import refuse_spared
from pymoist.running.stopping import deferring, late_signal, setting_up

if TYPE_CHECKING:
    from mpi4py import MPI

    from pymoist.output.folder import Folder
    from pymoist.parallel.failure import Guard
    from pymoist.running.simulation import Simulation


def run(
    experiment: Experiment | Model,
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
    """Run an experiment to its end, and write its output to a folder.

    Under mpiexec, every MPI rank makes the same call.

    Args:
        experiment: an `Experiment`. It may also be a `Model`, which goes on from its present time and is left at the
            end.
        out: the folder for the output. By default it is runs/NAME, from the experiment's name.
        overwrite: whether to replace a run that is already in the folder.
        restart: whether to continue the run in the folder from its checkpoint. If it has none yet, the run begins.
        checkpoint_every: the model time between checkpoints, in seconds or as text such as "10min". By default a
            checkpoint is written only when the run ends or is stopped.
        max_walltime: the real time after which the run must have stopped, counted from this call, in seconds or as
            text. By default there is no limit.
        petsc_options: options for PETSc as on a command line, such as "-ksp_view".
        writers: the ranks that write the files, "all" or the "first". "auto" chooses by the file system.
        picture: whether to draw overview.png at the end.
        quiet: whether to print only notices, and no header, progress or summary.
        comm: the MPI communicator of the ranks that take part, as for one member of an ensemble. By default all do.

    Returns:
        A `Result`, which opens the output.

    Raises:
        InputError: the input was refused, and the folder is as it was.
        RunError: the model blew up, or a file could not be written.
        Stopped: a signal or `max_walltime` ended the run early; `restart` continues it. A signal that comes too late to
            stop the run raises this too, so that the script does not go on.

    Example:
        >>> from dataclasses import replace
        >>> from pymoist.cases import dry_bubble
        >>> experiment = replace(dry_bubble(cells=(20, 10)), end=10.0)
        >>> result = pm.run(experiment, "runs/bubble", quiet=True, picture=False)
        >>> result.summary["time"]
        10.0
    """
    words = option_words(petsc_options)
    if isinstance(experiment, Model):
        if words or comm not in (None, experiment._comm):
            raise InputError("a model has its ranks and its solvers already; give comm and petsc_options to Model")
        words, comm = experiment._petsc_options, experiment._comm
    else:
        require_experiment("run", experiment)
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
    with deferring(), ExitStack() as stack:
        comm = startup.communicator(comm)
        from pymoist.parallel.failure import Guard, guard_script

        with setting_up(comm.rank, exits=comm.size > 1):
            guard_script(comm)
            with Guard(comm):
                stack.enter_context(startup.petsc_options(words, comm))
        return _unless_stopped(experiment, options, comm)


def _unless_stopped(experiment: Experiment | Model, options: Options, comm: MPI.Intracomm) -> Result:
    """The result of a finished run, if no rank has had a signal. A script may catch errors, but must not miss that."""
    from pymoist.parallel.failure import AGREED, Guard, one_line

    def stop(reason: str) -> BaseException:
        Log(comm.rank, options.quiet).notice(reason)
        return Guard.agreed(Stopped(reason))

    try:
        result = execute(experiment, options, comm)
    except BaseException as error:
        if hasattr(error, AGREED) and (name := late_signal(comm)) and isinstance(error, Exception):
            raise stop(f"stopped by {name}, and the run failed: {one_line(error)}") from error
        raise
    summary, name = result.summary, late_signal(comm)
    if not summary["finished"]:
        reasons = " and ".join(dict.fromkeys(filter(None, [summary["stopped_by"], name])))
        raise Stopped(f"stopped by {reasons} at t = {summary['time']:g} s")
    if name:
        raise stop(f"stopped by {name} after the run had finished; its files in {result.folder} are complete")
    return result


def execute(experiment: Experiment | Model, options: Options, comm: MPI.Intracomm | None = None) -> Result:
    """Take the folder and do one job, which may stop early. PETSc must have started."""
    from mpi4py import MPI

    from pymoist.output.folder import Folder, portable
    from pymoist.parallel.failure import AGREED, Guard, let_go
    from pymoist.parallel.handles import freeing_handles

    comm = MPI.COMM_WORLD if comm is None else comm
    described = experiment.experiment if isinstance(experiment, Model) else experiment
    path = portable(options.out or Path("runs", described.name)).expanduser()
    refuse_spared(path)
    folder = Folder(path, [output.name for output in described.outputs] + [BUDGETS] * bool(described.budgets))
    handles = nullcontext() if isinstance(experiment, Model) else freeing_handles()  # a model keeps its own
    try:
        with handles, Guard(comm) as guard, startup.one_blas_thread():
            result = _job(experiment, options, folder, comm, guard)
    except BaseException as error:
        if comm.size > 1 and hasattr(error, AGREED):
            let_go(error)
            startup.free_garbage(comm)
        raise
    finally:
        folder.release()
    if comm.size > 1:
        startup.free_garbage(comm)
    comm.Barrier()
    return result


def _job(experiment: Experiment | Model, options: Options, folder: Folder, comm: MPI.Intracomm, guard: Guard) -> Result:
    log = Log(comm.rank, options.quiet)
    with setting_up(comm.rank, options.exits or comm.size > 1) as remove_on_exit:
        simulation = _set_up(experiment, options, folder, comm, log, remove_on_exit)
    comm.Barrier()  # no rank writes while a signal could still end another
    summary = simulation.run(guard, log)
    if comm.rank == 0:
        _show_files(folder, options.picture and summary["finished"], log)
    return Result(comm.bcast(folder.present().path.absolute()), summary)


@staged("Set-up")
def _set_up(
    given: Experiment | Model,
    options: Options,
    folder: Folder,
    comm: MPI.Intracomm,
    log: Log,
    remove_on_exit: Callable[[Sequence[Path]], None],
) -> Simulation:
    from mpi4py import MPI

    from pymoist.model.memory import check_memory
    from pymoist.output.disk import on_root
    from pymoist.parallel.failure import same_everywhere
    from pymoist.running.restart import examine
    from pymoist.running.simulation import Simulation

    live = given if isinstance(given, Model) else None
    experiment = given.experiment if isinstance(given, Model) else given
    startup.check_ranks(comm)
    if live is None:
        check_memory(experiment, comm)
    if not same_everywhere(comm, os.path.abspath(folder.path)):
        raise InputError("the ranks were given different folders; choose the name on one rank and broadcast it")
    if isinstance(experiment.start, Path) and os.path.realpath(experiment.start) == os.path.realpath(folder.path):
        raise InputError(f"a branch needs a folder of its own, and {folder.path} is the one that it starts from")
    if isinstance(experiment.start, Path) and os.path.realpath(experiment.start) == os.path.realpath(folder.fields):
        raise InputError(f"the run would replace {folder.fields}, which it starts from; give it a folder of its own")
    for source in (source for source in experiment._sources if source._is_run_in(folder.path)):
        raise InputError(
            f"the run would replace {source._label}, which it starts from or follows; give it another folder"
        )
    if not on_root(comm, folder.path, folder.lock):
        log.notice(f"the file system of {folder.path} has no locks, so nothing keeps a second job out of it")
    folder.pin()
    remove_on_exit(folder.scaffolding())
    direct = folder.takes_writers() if options.writers == "auto" else options.writers == "all"
    folder.through_root = folder.pinned.through_root = not comm.allreduce(direct, op=MPI.LAND)
    past = on_root(comm, folder.path, lambda: examine(folder, experiment, options))
    model = live or Model.__new__(Model)
    if past.header or live is None:
        model._set_up(with_scheme(experiment, past.scheme), comm, folder.checkpoint if past.header else None)
    else:
        model._begin_here()
    return Simulation(model, options, folder, past)


@staged("Output")
def _show_files(folder: Folder, picture: bool, log: Log) -> None:
    if folder.has_moved():
        log.notice(f"{folder.path} was moved during the run, whose files are now in {folder.present().path}")
    log.say(f"Fields:  {folder.present().fields}")
    if picture and not folder.takes(folder.pinned.picture):
        log.notice(f"no picture was drawn: {folder.present().picture} was not written by pymoist, and stays as it is")
    elif picture:
        try:
            from pymoist.plotting import overview

            overview(folder.pinned.path)
            log.say(f"Picture: {folder.present().picture}")
        except Exception as error:  # the run itself has succeeded
            cause = " ".join(str(error).split()).replace(str(folder.pinned.path), str(folder.present().path))
            log.notice(f"no picture was drawn: {cause or type(error).__name__}")
