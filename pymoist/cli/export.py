"""Write a run's fields or parcels for ParaView."""

import argparse
import sys
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from pymoist.cli.plot import named_file
from pymoist.errors import InputError
from pymoist.experiment.values import parse_number
from pymoist.parallel.libraries import load

if TYPE_CHECKING:
    from pymoist.plotting.fields import Fields

SHELL = 128e3  # m: by default a sphere's heights are stretched so that this one would equal its radius


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Prints the .pvd files, which are the ones to open in ParaView."
    parser.add_argument("folder", metavar="DIR", help="the folder that a run wrote or is writing, or a file in it")
    parser.add_argument("name", nargs="?", metavar="NAME", help="an output (default: fields, and any parcels)")
    parser.add_argument("--vtk", action="store_true", required=True, help="as VTK's XML files, one for each record")
    parser.add_argument("--field", action="append", metavar="NAME[,NAME]", help="the variables (default: all)")
    times = parser.add_mutually_exclusive_group()
    times.add_argument("--time", metavar="S", help="only the record nearest to this time or date")
    times.add_argument("--times", nargs=2, metavar=("FROM", "TO"), help="only the records between these")
    parser.add_argument(
        "--exaggeration", metavar="FACTOR", help="stretch the heights (default: 1, and 50 on a sphere like the Earth)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="where the files go (default: DIR/vtk)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier export")


def main(args: argparse.Namespace) -> int:
    load("h5py")
    from pymoist.export.paraview import export
    from pymoist.export.space import Space
    from pymoist.plotting.fields import Fields

    folder, file = named_file(args)
    stretch = None if args.exaggeration is None else parse_number(args.exaggeration, "--exaggeration")
    if stretch is not None and stretch <= 0:
        raise InputError(f"--exaggeration must be positive, not {stretch:g}")
    everything = Path(args.folder) == folder and not (args.name or args.field or args.time or args.times)
    files = [file, *["parcels.nc"] * (everything and (folder / "parcels.nc").exists())]
    with ExitStack() as stack:
        jobs = []
        for fields in (stack.enter_context(Fields(folder, name)) for name in files):
            names = list(dict.fromkeys(name.strip() for names in args.field or () for name in names.split(",")))
            for name in names:
                fields.require(name)
            if "pressure" in fields.coordinates and "altitude" not in fields.names:
                print(f"note: {fields.path} has no altitude, so its levels lie at 7 km ln(1000 hPa/p)", file=sys.stderr)
            radius = fields.radius if fields.spherical or fields.has_parcels and "x" not in fields.names else None
            space = Space(radius, stretch or max(round((radius or 0) / SHELL), 1))
            out = Path(args.out or folder / "vtk")
            jobs.append(export(fields, names or fields.names, _records(fields, args), space, out, args.overwrite))
        for index in chain(*jobs):
            print(index, flush=True)
    return 0


def _records(fields: "Fields", args: argparse.Namespace) -> list[int]:
    if args.time is not None:
        return [fields.record(fields.seconds(args.time, "--time"))]
    first, last = (fields.seconds(end, "--times") for end in args.times) if args.times else (0.0, fields.times[-1])
    records = [record for record, time in enumerate(fields.times) if first * (1 - 1e-9) <= time <= last * (1 + 1e-9)]
    if not records:
        has = f"its times run from {fields.times[0]:g} to {fields.times[-1]:g} s"
        raise InputError(f"{fields.path} has no record from {first:g} to {last:g} s; {has}")
    return records
