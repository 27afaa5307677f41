"""Run a built-in case, a .toml case file or a .py case."""

import argparse
import os
import re
import time
from typing import TYPE_CHECKING

from pymoist.errors import InputError, RunError
from pymoist.experiment.scheme import CHOICES
from pymoist.experiment.values import parse_time
from pymoist.parallel.startup import launched_rank, start_mpi, start_petsc
from pymoist.reporting.log import Log
from pymoist.running.result import STOPPED_STATUS
from pymoist.running.stopping import deferring, late_signal, setting_up

if TYPE_CHECKING:
    from pymoist.experiment.description import Experiment
    from pymoist.running.options import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "[mpiexec -n N] pymoist run CASE [options] [-- PETSc options]"
    parser.epilog = (
        "Times are model seconds, or have a unit: 15min, 2h, 12d. "
        "Exit status: 0 finished, 1 failed, 2 input refused, 75 stopped early (continue with --restart)."
    )
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs="?",
        help="a name from `pymoist cases`, a .toml file or a .py file; with --from or --restart, that run's by default",
    )
    add = parser.add_argument_group("the experiment (the defaults are the case's)").add_argument
    add("--degree", metavar="0|1", help="degree of the finite elements")
    add("--cells", metavar="NX[,NY],NZ", help="cells in each direction")
    add("--dt", metavar="S|auto", help="time step; auto lets the model choose each")
    add("--fast", action="store_true", help="the settings of Scheme.fast(), and --dt auto unless a step is given")
    add("--end", metavar="S", help="time at which to finish")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="a setting of the case; may be repeated")
    add("--solver", metavar="NAME", help=", ".join(CHOICES["solver"]))
    add("--from", dest="start", metavar="DIR|FILE", help="branch from a run's checkpoint, or start from a fields.nc")
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="folder for the output (default: runs/CASE)")
    add("--overwrite", action="store_true", help="replace the run that is in the folder")
    add("--output-every", metavar="S", help="time between records of fields.nc")
    add("--profiles-every", metavar="S", help="time between records of profiles.nc (default: that of fields.nc)")
    add("--profiles-mean", action=argparse.BooleanOptionalAction, help="make them means over their intervals")
    add("--variables", metavar="NAME,...", help="variables of fields.nc (default: all)")
    add("--precision", metavar="double|single", help="precision of fields.nc (default: double)")
    add("--writers", metavar="auto|all|first", default="auto", help="the ranks that write (default: all, but on NFS)")
    add("--no-picture", action="store_true", help="do not draw overview.png at the end")
    add = parser.add_argument_group("long runs").add_argument
    add("--checkpoint-every", metavar="S", help="time between checkpoints (default: only on stopping)")
    add("--max-walltime", metavar="HH:MM:SS", help="stop with a checkpoint before this much wall time has passed")
    add("--restart", action="store_true", help="continue the run that is in the folder; --end may move")


def parse_walltime(text: str) -> float:
    """Seconds from [D-]HH:MM:SS, or from a time with a unit. SLURM's shorter forms are ambiguous, and refused."""
    if match := re.fullmatch(r"(?:([0-9]{1,4})-)?([0-9]{1,6}):([0-5]?[0-9]):([0-5]?[0-9])", text.strip()):
        return sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if re.fullmatch(r"[0-9.]+\s*[a-z]+", text.strip()):
        return parse_time(text, "--max-walltime")
    raise InputError(f"--max-walltime must be HH:MM:SS, D-HH:MM:SS or a time with a unit such as 90min, not {text!r}")


def main(args: argparse.Namespace) -> int:
    started = time.monotonic()
    with deferring(exits=True):
        with setting_up(launched_rank(), exits=True):
            world = start_mpi().COMM_WORLD
        from pymoist.parallel.failure import Guard, one_line

        try:
            with Guard(world):
                with setting_up(world.rank, exits=True):
                    start_petsc(args.petsc_options)
                    from pymoist.running.api import execute

                    job = _job(args, started)
                if not execute(*job).summary["finished"]:
                    return STOPPED_STATUS
                if name := late_signal(world):
                    Log(world.rank).notice(f"{name} came too late to stop the run, which is complete")
                return 0
        except (Exception, SystemExit) as error:
            raise (InputError if isinstance(error, InputError) else RunError)(one_line(error)) from error


def _job(args: argparse.Namespace, started: float) -> tuple["Experiment", "Options"]:
    from pymoist.inputs.resolve import resolve
    from pymoist.running.options import Options
    from pymoist.running.sparing import sparing

    names = "variables", "precision", "profiles_every", "profiles_mean"
    output = [f"{name}={value}" for name in names if (value := getattr(args, name)) is not None]
    start = os.path.expanduser(args.start or "")
    folder = os.path.dirname(start) if os.path.isfile(start) else start
    if continues := args.restart and args.out and not args.start:
        folder = os.path.expanduser(args.out)
    case = args.case or os.path.join(folder, "case.toml")
    if args.case is None and not ((args.start or continues) and os.path.exists(case)):
        since = f", since there is no {case}" if args.start or continues else ""
        raise InputError(f"run needs a CASE{since}; `pymoist cases` lists them")
    common = args.degree, args.cells, args.dt, args.end, args.output_every, args.solver
    with sparing(args.start):
        experiment = resolve(case, *common, [*args.set, *output], args.start, args.fast)
    options = Options(
        out=args.out,
        overwrite=args.overwrite,
        restart=args.restart,
        checkpoint_every=None
        if args.checkpoint_every is None
        else parse_time(args.checkpoint_every, "--checkpoint-every"),
        max_walltime=None if args.max_walltime is None else parse_walltime(args.max_walltime),
        writers=args.writers,
        picture=not args.no_picture,
        started=started,
        exits=True,
    )
    return experiment, options
