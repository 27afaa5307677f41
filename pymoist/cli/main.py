"""The `pymoist` command: choose a subcommand, and turn its errors into one line and an exit status."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from pymoist.errors import InputError, RunError, nearest
from pymoist.parallel.startup import launched, launched_rank, start_mpi
from pymoist.running.result import STOPPED_STATUS
from pymoist.running.stopping import INTERRUPTED_STATUS
from pymoist.version import VERSION

PURPOSE = "A parallel compatible finite element model of the moist compressible atmosphere."
COMMANDS = {
    "run": "run a built-in case, a .toml case file or a .py case",
    "cases": "list the built-in cases and their settings",
    "plot": "draw the output of a run",
    "export": "write the output of a run for ParaView",
    "sounding": "describe a sounding file, with its CAPE and shear, and draw its skew-T",
    "bench": "measure the cost of a step on this machine",
    "doctor": "report on the installation",
}
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


class Parser(argparse.ArgumentParser):
    """Refuses bad arguments with an InputError, in place of a page of usage."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The options of one subcommand, with its name as `command` and whatever follows "--" as `petsc_options`."""
    own = list(arguments[: arguments.index("--")] if "--" in arguments else arguments)
    parser = Parser(prog="pymoist", description=PURPOSE, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"pymoist {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    chosen: argparse.ArgumentParser = parser
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if own[:1] == [name]:  # only this subcommand pays for its imports
            importlib.import_module(f"pymoist.cli.{name}").add_arguments(command)
            chosen = command
    if own and chosen is parser and not own[0].startswith("-"):
        raise InputError(f"no command {own[0]!r}{nearest(own[0], COMMANDS)}; choose from {', '.join(COMMANDS)}")
    args, unknown = parser.parse_known_args(own)
    if unknown:
        word = unknown[0].partition("=")[0]
        hint = nearest(word, chosen._option_string_actions) if word.startswith("--") else ""
        if word.startswith("-") and not word.startswith("--"):
            hint = " (PETSc's options go after '--')"
        chosen.error(f"unknown argument {unknown[0]!r}{hint}")
    args.petsc_options = list(arguments[len(own) + 1 :])
    return args


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 finished, 1 failed, 2 input refused, 75 stopped early, 130 interrupted."""
    own_process = arguments is None and os.path.basename(sys.argv[0]) == "pymoist"
    if own_process and sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])  # or it could name few files
    for name in THREAD_VARIABLES:  # BLAS reads these once, when NumPy loads it
        os.environ.setdefault(name, "1")
    try:
        args = parse(sys.argv[1:] if arguments is None else arguments)
        status = importlib.import_module(f"pymoist.cli.{args.command}").main(args)
    except (InputError, RunError) as error:
        _report(error)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _report("interrupted")
        return INTERRUPTED_STATUS
    except BrokenPipeError:  # the reader has gone, as `head` does; Python would flush to it again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    if own_process and status == STOPPED_STATUS:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # srun answers the first rank's status with this to the rest
    return status


def _report(message: object) -> None:
    """Print once for all ranks. Under a launcher MPI is started, so that no rank exits before the first has spoken."""
    rank = launched_rank()
    if "mpi4py.MPI" in sys.modules or launched():
        with suppress(InputError):
            rank = start_mpi().COMM_WORLD.rank
    if rank == 0:
        print(f"pymoist: error: {message}", file=sys.stderr, flush=True)
