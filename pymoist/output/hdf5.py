"""Opening HDF5 files on one rank, without locks. The library handles only metadata: `blocks` moves the values."""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from pymoist.output.disk import write_at

# What reading a damaged file raises.
UNREADABLE = (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError, struct.error)


class _Stream(io.FileIO):
    """A file that keeps a failed write to itself, since HDF5 may crash in closing a file that it cannot write.

    It also holds back the superblock, which must never promise more than the file has.
    """

    failure: OSError | None = None
    superblock = b""
    length: int | None = None

    def write(self, data: Any, /) -> int:
        values, offset = memoryview(data).cast("B"), self.tell()
        try:
            if offset == 0:
                self.superblock = bytes(values)
            elif not self.failure:
                write_at(self.fileno(), values, offset)
        except OSError as error:
            self.failure = error
        self.seek(offset + len(values))
        return len(values)

    def truncate(self, size: int | None = None, /) -> int:
        self.length = size
        return size or 0

    def commit(self) -> None:
        if self.length is not None and self.length > os.fstat(self.fileno()).st_size:
            os.ftruncate(self.fileno(), self.length)
        if self.superblock:
            write_at(self.fileno(), self.superblock, 0)


@contextmanager
def open_file(path: Path, mode: str = "r", oldest: str = "earliest") -> Iterator[h5py.File]:
    """An HDF5 file on this rank alone. It takes no lock, so it neither shuts readers out nor is shut out by them."""
    with _Stream(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode, libver=None if mode == "r" else (oldest, "v108")) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure
            stream.commit()


def is_cached(path: Path) -> bool:
    """Whether h5py has this file open by name in this process, and so would share its view with the next to open it."""
    for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with suppress(*UNREADABLE):
            by_name = file.get_access_plist().get_driver() == h5py.h5fd.SEC2
            if by_name and os.path.samestat(os.fstat(file.get_vfd_handle()), path.stat()):
                return True
    return False


def lay_out(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: str) -> h5py.Dataset:
    """A contiguous dataset whose place in the file is fixed now, and left unwritten."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    space = h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), h5py.h5t.py_create(dtype), space, dcpl=properties))
