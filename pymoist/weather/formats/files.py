"""From what a user names to the files themselves, and the format of each."""

import glob
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from pymoist.errors import InputError
from pymoist.weather.catalogue import damaged
from pymoist.weather.formats.grib import first_message
from pymoist.weather.formats.netcdf import CLASSIC, HDF5

SUFFIXES = (".nc", ".nc4", ".grib", ".grib1", ".grib2", ".grb", ".grb2", ".zip")
REFUSED = {
    b"CDF\x05": "is in netCDF's format CDF-5; convert it with `nccopy -k nc4`",
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
    b"BZh": "is compressed; unpack it with bunzip2",
    b"<": "is a web page, which a failed download leaves; fetch it again",
}


def format_of(path: Path, label: str) -> str:
    """One of "netcdf", "grib" and "zip"."""
    try:
        with path.open("rb") as stream:
            head = stream.read(1024)
    except OSError as error:
        raise damaged(label, error) from None
    if head.startswith((HDF5, *CLASSIC)):
        return "netcdf"
    if head.startswith(b"PK\3\4"):
        return "zip"
    if first_message(head) >= 0:
        return "grib"
    problem = next((words for start, words in REFUSED.items() if head.lstrip().startswith(start)), None)
    raise InputError(f"{label} {problem or ('is neither GRIB nor netCDF' if head else 'is empty; fetch it again')}")


def _is_data(path: Path) -> bool:
    """False for indexes, notes and the like, which lie beside downloads."""
    if not path.is_file() or path.name.startswith("."):
        return False
    try:
        return path.suffix in SUFFIXES or not path.stat().st_size or bool(format_of(path, ""))
    except InputError:
        return False


def named(given: str | os.PathLike[str]) -> list[Path]:
    """The files that a path, a folder or a pattern stands for. A run's folder stands for its fields.nc."""
    path = Path(os.path.expanduser(given))
    if (path / "fields.nc").is_file():
        return [(path / "fields.nc").absolute()]
    if path.is_file():
        return [path.absolute()]
    if path.is_dir():
        found = sorted(path.iterdir())
    elif glob.has_magic(str(path)):
        found = [Path(each) for each in sorted(glob.glob(str(path), recursive=True))]
        found = [each / "fields.nc" if each.is_dir() else each for each in found]
    else:
        raise InputError(f"cannot read {given}: there is no such file")
    if not (found := [each.absolute() for each in found if _is_data(each)]):
        raise InputError(f"{given} {'holds' if path.is_dir() else 'matches'} no GRIB or netCDF file")
    return found


def unzipped(path: Path, label: str, owner: object) -> Iterator[tuple[Path, str]]:
    """An archive's files and their labels, in a temporary folder that lasts as long as `owner`."""
    folder = tempfile.mkdtemp(prefix="pymoist-")
    weakref.finalize(owner, _remove, folder, os.getpid())
    try:
        with zipfile.ZipFile(path) as archive:
            files = [Path(archive.extract(name, folder)) for name in sorted(archive.namelist())]
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise damaged(label, error) from None
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot unpack {label} in {folder}: {error}; unzip it yourself") from None
    if not (files := [each for each in files if _is_data(each)]):
        raise InputError(f"{label} holds no GRIB or netCDF file")
    yield from ((each, f"{each.name} in {label}") for each in files)


def _remove(folder: str, maker: int) -> None:
    if os.getpid() == maker:  # and not a forked worker
        shutil.rmtree(folder, ignore_errors=True)
