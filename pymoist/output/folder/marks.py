"""Telling pymoist's files from a user's files of the same names, by what they hold. In doubt a file is the user's."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

from pymoist.errors import InputError
from pymoist.experiment.outputs import TAKEN
from pymoist.output.checkpoint import read_header, revision_of
from pymoist.output.disk import PARTIAL
from pymoist.output.hdf5 import UNREADABLE, open_file
from pymoist.output.netcdf.attributes import text_of
from pymoist.output.series import FIRST_COLUMNS

CASE_FILE_MARK = "# The settings of a pymoist run."
PROFILES_MARK = "profiles of a pymoist run"
OUTPUT_MARK = "pymoist_output"  # the attribute that holds an Output's name
HDF5 = b"\x89HDF\r\n\x1a\n"
MARKED_PICTURE = b"tEXtSource\0pymoist"
MARKS_PICTURES = 2  # the first revision that does
OLD_PICTURE = (b"tEXtSoftware\0Matplotlib", b"pHYs" + 2 * (5118).to_bytes(4))  # 130 dots per inch, in dots per metre
# A traceback that Python itself prints begins in the user's script.
TRACEBACK = re.compile(rb'Traceback \(most recent call last\):\n[ |]*File "[^"]*/pymoist/(running|driver)/\w+\.py"')
BEGINNINGS = {".toml": CASE_FILE_MARK.encode(), ".csv": FIRST_COLUMNS.encode(), ".json": b'{\n  "pymoist": '}


def output_title(name: str) -> str:
    return f"output {name} of a pymoist run"


def is_own(path: Path) -> bool:
    """Whether pymoist wrote this file of a run's folder."""
    try:
        with open(path, "rb") as file:
            head = file.read(2**16)
    except OSError:
        return False
    match path.name:
        case name if name.endswith(PARTIAL):  # it may end anywhere, and an HDF5 file gets its signature last
            text = BEGINNINGS.get(Path(path.stem).suffix)
            return any(start.startswith(head[: len(start)]) for start in ([text] if text else [HDF5, bytes(8)]))
        case "case.toml":
            return CASE_FILE_MARK.encode() in head
        case name if name.endswith(".nc") and path.stem not in TAKEN:
            return _is_output(path, head)
        case _ if not head:  # as a crash or a full disk leaves one
            return is_own(path.with_name("case.toml"))
        case "series.csv":  # a copy may be cut short
            return FIRST_COLUMNS.encode().startswith(head.removeprefix(b"\xef\xbb\xbf")[: len(FIRST_COLUMNS)])
        case "summary.json":
            with suppress(ValueError, AttributeError):
                return {"pymoist", "case", "finished", "steps"} <= json.loads(path.read_bytes()).keys()
            return head.startswith(BEGINNINGS[".json"] + b'"') and b'\n  "case": ' in head
        case "checkpoint.h5":
            return head.startswith(HDF5) and b"pymoist checkpoint" in head
        case "overview.png":
            return MARKED_PICTURE in head or all(mark in head for mark in OLD_PICTURE) and _is_old(path.parent)
        case "traceback.txt":
            return TRACEBACK.search(head) is not None
    with suppress(*UNREADABLE), open_file(path) as stored:
        titled = path.name != "profiles.nc" or PROFILES_MARK in str(stored.attrs.get("title"))
        return titled and "restart_settings" in stored.attrs
    return head.startswith(HDF5) and b"pymoist run of " in head  # it is damaged


def _is_output(path: Path, head: bytes) -> bool:
    """A copy of an Output's file under another name is the user's."""
    with suppress(*UNREADABLE), open_file(path) as stored:
        return text_of(stored, OUTPUT_MARK) == path.stem and "restart_settings" in stored.attrs
    return head.startswith(HDF5) and os.fsencode(output_title(path.stem)) in head  # it is damaged


def _is_old(folder: Path) -> bool:
    """Whether a release that left its pictures unmarked wrote the checkpoint."""
    with suppress(InputError):
        return revision_of(read_header(folder / "checkpoint.h5")) < MARKS_PICTURES
    return False
