"""Opening fields.nc as it is now. HDF5 gives all who open a file by name in one process the view that the first had."""

import io
import os
import weakref
from pathlib import Path
from typing import Any

import h5netcdf
import xarray
from xarray.backends import CachingFileManager, H5NetCDFStore


class _Reader(io.FileIO):
    """A file that keeps its own position, so that forked workers cannot move each other's."""

    position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self.position = offset + (0, self.position, os.fstat(self.fileno()).st_size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position

    def readinto(self, buffer: Any, /) -> int:
        count = os.preadv(self.fileno(), [buffer], self.position)
        self.position += count
        return count


class _File(h5netcdf.File):
    """HDF5 cannot tell that two streams are one file, so this one shares nothing."""

    def __init__(self, path: str, mode: str) -> None:
        stream = _Reader(path)
        super().__init__(stream, mode, decode_vlen_strings=True)
        self._release = weakref.finalize(self, _close, self._h5file, stream)

    def close(self) -> None:
        super().close()
        self._release()


def _close(file: Any, stream: _Reader) -> None:
    """At the latest as Python exits, since HDF5 would call on the stream after that."""
    file.close()
    stream.close()


def open_dataset(path: Path) -> xarray.Dataset:
    """Like xarray's own, it reads lazily, can be pickled, and opens the file again when used after `close`."""
    store = H5NetCDFStore(CachingFileManager(_File, str(path), mode="r"), mode="r")
    dataset = xarray.open_dataset(store, decode_times=False)
    dataset.encoding["source"] = str(path)
    return dataset
