"""Writing that leaves either the old file or the new one, and fails with one line on every rank."""

import ctypes
import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from pymoist.errors import InputError, RunError

PARTIAL = ".partial"
MOUNTS = Path("/proc/self/mountinfo")
DESCRIPTORS = Path("/proc/self/fd")  # a path through one of these leads into an open folder, wherever it has gone
Value = TypeVar("Value")


def on_root(comm: MPI.Comm, path: Path, action: Callable[[], Value]) -> Value:
    """Do something to `path` on the first rank, and return its value or raise its error on all."""
    outcome: object = None
    if comm.rank == 0:
        try:
            outcome = action()
        except OSError as error:
            outcome = write_failure(path, error)
        except (InputError, RunError) as error:
            outcome = error
    shared = comm.bcast(outcome)
    if isinstance(shared, InputError | RunError):
        raise shared
    return shared


def write_failure(path: Path, error: Exception) -> RunError:
    code = getattr(error, "errno", None)
    cause = os.strerror(code).lower() if code else " ".join(str(error).split())
    return RunError(f"cannot write {str(named(path)).removesuffix(PARTIAL)}: {cause}")


def named(path: Path) -> Path:
    """A path as the user would now write it, if it goes through a descriptor."""
    if not path.is_relative_to(DESCRIPTORS):
        return path
    descriptor, *rest = path.relative_to(DESCRIPTORS).parts
    return Path(os.readlink(DESCRIPTORS / descriptor).removesuffix(" (deleted)"), *rest)


def partial(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(path.name + PARTIAL)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if not path.exists():
        return  # a user who has moved the series away should still get a checkpoint
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def install(path: Path) -> None:
    """Give the finished partial file its name, in one atomic step."""
    sync(partial(path))
    partial(path).replace(path)
    sync(path.parent)


def discard(path: Path) -> None:
    with suppress(OSError):
        partial(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A partial file to write, which replaces `path` if the block succeeds and is removed if not."""
    try:
        yield partial(path)
        install(path)
    finally:
        discard(path)


def replace_text(path: Path, text: str) -> None:
    with replacing(path) as new:
        new.write_text(text, encoding="utf-8", errors="surrogateescape")  # a file name keeps its bytes


@contextmanager
def updating(path: Path) -> Iterator[int]:
    """The descriptor of a file that is to be changed in place."""
    with open(path, "r+b", buffering=0) as file:
        yield file.fileno()


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count


def reserve(path: Path, offset: int, size: int) -> None:
    """Claim the disk space of a range now, so that a full disk shows before any rank writes.

    posix_fallocate is avoided: where a file system cannot reserve, it writes to every block.
    """
    allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    with updating(path) as descriptor:
        if allocate and allocate(descriptor, 0, ctypes.c_int64(offset), ctypes.c_int64(size)) == 0:
            return
        code = ctypes.get_errno() if allocate else errno.ENOTSUP
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    if size > shutil.disk_usage(path).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def file_system(path: Path) -> str:
    """The type of the file system that holds a path, as Linux names it; empty if that is not known."""
    with suppress(OSError):
        device = path.stat().st_dev
        for line in MOUNTS.read_text(errors="replace").splitlines():
            if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return line.partition(" - ")[2].split()[0]
    return ""
