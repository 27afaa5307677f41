"""What the jobs share that hold several studies, each of which gives a table of docs/validation.md."""

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray
from options import markdown_table
from peer_benchmark import BenchmarkError

import pymoist as pm
from pymoist.parallel.startup import launched_rank
from pymoist.plotting.budgets import read_series

Row = dict[str, Any]
Study = Callable[[argparse.Namespace], Iterable[Row]]
INPUTS = "cm1", "configs", "gabls", "files"  # the options that name files to read


def parser_for(description: str | None, with_cm1: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if with_cm1:
        parser.add_argument("--cm1", type=Path, help="a serial build of CM1")
        parser.add_argument("--configs", type=Path, help="CM1's config_files (default: beside the executable)")
    parser.add_argument("--pictures", type=Path, help="a folder to draw in")
    return parser


def run_studies(parser: argparse.ArgumentParser, studies: Mapping[str, Study], out: str) -> None:
    """Print the table of each study that is named. Only the first rank draws, or runs CM1."""
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(studies)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path(out), help=f"folder for the runs (default: {out})")
    args = parser.parse_args()
    if unknown := set(args.names) - set(studies):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(studies)}")
    for given in filter(None, (getattr(args, name, None) for name in INPUTS)):
        if not given.exists():
            parser.error(f"there is no {given}")
    if launched_rank():
        args.cm1 = args.pictures = None
    try:
        if getattr(args, "pictures", None):
            args.pictures.mkdir(parents=True, exist_ok=True)
        tables = [f"{name}\n\n{markdown_table(list(studies[name](args)))}" for name in args.names or studies]
    except (BenchmarkError, OSError, pm.InputError, pm.RunError) as error:
        sys.exit(f"{parser.prog}: {error}")
    if not launched_rank():
        print("", *tables, sep="\n\n")


def finished(case: pm.Experiment, folder: Path) -> pm.Result:
    """Run a case, or resume it, with its fields in single precision."""
    return pm.run(replace(case, precision="single"), folder, restart=True, checkpoint_every=1800, picture=False)


def largest_w(folder: Path) -> xarray.DataArray:
    series = read_series(folder)
    return xarray.DataArray(series["w_max"], {"time": series["time"]})
