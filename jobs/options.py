"""What the scripts in this folder share: argument types, the command that they time, tables and pictures."""

import argparse
import platform
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from pymoist.errors import InputError
from pymoist.experiment.scheme import Scheme
from pymoist.inputs.scheme import scheme_changes

PYMOIST = [str(Path(sys.executable).with_name("pymoist"))]


def with_petsc_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The command line's arguments, with whatever follows "--" as `petsc_options`."""
    words = sys.argv[1:]
    own = words[: words.index("--")] if "--" in words else words
    parser.epilog = "PETSc's options follow --, as for pymoist."
    args = parser.parse_args(own)
    args.petsc_options = words[len(own) + 1 :]
    return args


def with_scheme(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The command line's arguments, with what --fast and --set ask of the scheme as `changes`."""
    parser.add_argument("--fast", action="store_true", help="take the settings of Scheme.fast()")
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help="a setting of the scheme")
    args = parser.parse_args()
    try:
        args.changes = scheme_changes(args.set, args.fast, getattr(args, "degree", 0))
        Scheme(**args.changes)
    except InputError as error:
        parser.error(str(error))
    return args


def processor() -> str:
    """Its name, for the heading of a table."""
    with suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    return platform.machine()


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def counts(text: str) -> tuple[int, ...]:
    return tuple(count(word) for word in text.split(","))


def cell_counts(text: str) -> tuple[int, ...]:
    if len(cells := counts(text)) not in (2, 3):
        raise argparse.ArgumentTypeError(f"{text!r} is neither NX,NZ nor NX,NY,NZ")
    return cells


def small_copy(source: Path, target: Path, pixels: int) -> None:
    """A picture for the manual, with 256 colours and no side longer than `pixels`."""
    with Image.open(source) as picture:
        picture.thumbnail((pixels, pixels))
        picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def markdown_table(rows: list[dict[str, Any]]) -> str:
    """Rows that share their keys, as a table that also reads well on a terminal."""
    lines = [[key.replace("_", " ") for key in rows[0]]]
    lines += [[_figure(value) for value in row.values()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.rjust, line, widths))} |" for line in lines)


def _figure(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.3g}" if abs(float(value)) < 100 else f"{value:.0f}"
    return str(value)
