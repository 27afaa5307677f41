"""Moving each rank's block of an array to and from its place in a file, with no library and no lock between.

A block's rows are short and far apart in the file. So the ranks of a strip, which lie side by side along x, trade
them for whole rows, and each then needs one system call for each layer that it is left with.
"""

import errno
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pymoist.mesh.partition import split
from pymoist.output.disk import write_at, write_failure

TAG = 7341

Window = tuple[slice, ...]
Block = tuple[str, Window, np.ndarray]  # with the window (), the first rank's values are the whole array
Run = tuple[int, slice]  # an offset in the file, and the rows that lie there end to end


@dataclass(frozen=True)
class Place:
    """Where a file holds a whole array, in C order."""

    offset: int
    shape: tuple[int, ...]
    dtype: str = "f8"


def row_numbers(window: Window, shape: tuple[int, ...]) -> np.ndarray:
    """For each row of a block, its number among the rows of the whole array."""
    numbers = np.zeros(1, np.int64)
    for part, size in zip(window[:-1], shape, strict=False):
        numbers = (numbers[:, None] * size + np.arange(part.start, part.stop)).ravel()
    return numbers


@contextmanager
def strip_of(comm: MPI.Comm, window: Window) -> Iterator[MPI.Comm]:
    """The ranks whose blocks have the same rows as this one's, from west to east. Collective."""
    rows = window[-2] if len(window) > 1 else slice(0, 0)
    strip = comm.Split(rows.stop if rows.stop > rows.start else 0, comm.rank)
    try:
        yield strip
    finally:
        strip.Free()


class _Rows:
    """This rank's share of its strip's whole rows. Creating one and its methods are collective on the strip."""

    def __init__(self, strip: MPI.Comm, window: Window, place: Place) -> None:
        numbers = row_numbers(window, place.shape)
        shares = split(len(numbers), strip.size)
        mine = numbers[shares[strip.rank].start : shares[strip.rank].stop]
        self.shape, self.dtype = (len(mine), place.shape[-1]), np.dtype(place.dtype)
        starts = np.flatnonzero(np.diff(mine, prepend=-2) != 1).tolist()
        row_bytes = place.shape[-1] * self.dtype.itemsize
        self.runs = [(place.offset + int(mine[a]) * row_bytes, slice(a, b)) for a, b in pairwise([*starts, len(mine)])]
        self._strip, self._spans = strip, strip.allgather(window[-1])
        self._block = [part.stop - part.start for part in window]
        self._block_counts = [len(share) * self._block[-1] for share in shares]
        self._row_counts = [len(mine) * (span.stop - span.start) for span in self._spans]

    def from_block(self, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, self.dtype)
        if self._strip.size == 1:
            return values.reshape(self.shape)
        parts, rows = np.empty(sum(self._row_counts), self.dtype), np.empty(self.shape, self.dtype)
        self._strip.Alltoallv([values, self._block_counts], [parts, self._row_counts])
        for span, (start, stop) in zip(self._spans, pairwise([0, *accumulate(self._row_counts)]), strict=True):
            rows[:, span] = parts[start:stop].reshape(rows[:, span].shape)
        return rows

    def to_block(self, rows: np.ndarray) -> np.ndarray:
        if self._strip.size == 1:
            return rows.reshape(self._block)
        parts, values = (
            np.concatenate([rows[:, span].ravel() for span in self._spans]),
            np.empty(self._block, self.dtype),
        )
        self._strip.Alltoallv([parts, self._row_counts], [values, self._block_counts])
        return values


class _Stretch:
    """The same for an array with a single axis, of which each rank moves its own part."""

    def __init__(self, part: slice, place: Place) -> None:
        self.shape, self.dtype = (part.stop - part.start,), np.dtype(place.dtype)
        self.runs = [(place.offset + part.start * self.dtype.itemsize, slice(None))] * (part.stop > part.start)

    def from_block(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, self.dtype)

    def to_block(self, rows: np.ndarray) -> np.ndarray:
        return rows


def _share(strip: MPI.Comm, window: Window, place: Place) -> _Rows | _Stretch:
    return _Rows(strip, window, place) if len(window) > 1 else _Stretch(window[0], place)


def write_blocks(
    path: Path, comm: MPI.Comm, blocks: Iterable[Block], places: Mapping[str, Place], through_root: bool = False
) -> None:
    """Store each (name, window, values) of each rank. Collective; a failure on any rank is raised on all.

    What the other ranks write is on the disk on return. The first rank is left to sync its own part.
    """
    writer = _Writer(path)
    try:
        for name, window, values in blocks:
            if not window:
                whole = np.ascontiguousarray(values, places[name].dtype)
                writer.write([(places[name].offset, slice(None))] * (comm.rank == 0), whole)
                continue
            with strip_of(comm, window) as strip:
                share = _share(strip, window, places[name])
                rows = share.from_block(values)
            if through_root and comm.rank > 0:
                comm.ssend((share.runs, rows.shape), dest=0, tag=TAG)
                comm.Send(rows, dest=0, tag=TAG)
                continue
            writer.write(share.runs, rows)
            for source in range(1, comm.size if through_root else 0):
                runs, shape = comm.recv(source=source, tag=TAG)
                rows = np.empty(shape, share.dtype)
                comm.Recv(rows, source=source, tag=TAG)
                writer.write(runs, rows)
    finally:
        writer.close(sync=comm.rank > 0)
    if code := comm.allreduce(writer.failure, op=MPI.MAX):
        raise write_failure(path, OSError(code, os.strerror(code)))


class _Writer:
    """A file that keeps its first failure as an error number, so that its rank stays in step with the others."""

    def __init__(self, path: Path) -> None:
        self.failure = 0
        self._path = path
        self._descriptor: int | None = None

    def write(self, runs: list[Run], rows: np.ndarray) -> None:
        with self._noting():
            for offset, part in () if self.failure else runs:
                if self._descriptor is None:
                    self._descriptor = os.open(self._path, os.O_WRONLY)
                write_at(self._descriptor, rows[part].data, offset)

    def close(self, sync: bool) -> None:
        if self._descriptor is not None:
            if sync:
                with self._noting():
                    os.fsync(self._descriptor)
            with self._noting():
                os.close(self._descriptor)

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error.errno or errno.EIO


def read_block(path: Path, comm: MPI.Comm, window: Window, place: Place) -> np.ndarray:
    """This rank's block. Collective. What cannot be read comes back as NaN, for a checksum to find."""
    with strip_of(comm, window) as strip:
        share = _share(strip, window, place)
        rows, whole = np.empty(share.shape, share.dtype), False
        with suppress(OSError), open(path, "rb") as file:
            whole = all(
                file.seek(offset) == offset and file.readinto(rows[part].data) == rows[part].nbytes
                for offset, part in share.runs
            )
        if not whole:
            rows.fill(math.nan)
        return share.to_block(rows)
