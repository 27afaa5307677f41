"""fields.nc: records are appended so that the file is whole at every moment (see `views`)."""

import itertools
import shutil
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.output.disk import on_root, replacing, reserve
from pymoist.output.hdf5 import UNREADABLE, Block, open_file, write_blocks
from pymoist.output.netcdf import views
from pymoist.output.netcdf.attributes import RENEWED, editable, read_attributes
from pymoist.output.netcdf.layout import FORMAT_VERSION, Layout

FIRST_CAPACITY = 4096  # a longer file doubles its room when it is full
SMALL_FILE = 2**26  # bytes


@dataclass(frozen=True)
class Contents:
    """What an existing file holds."""

    times: list[float]
    attributes: dict[str, object]
    names: list[str]


def read_contents(path: Path) -> Contents:
    try:
        with open_file(path) as file:
            contents = Contents(file["time"][()].tolist(), read_attributes(file), list(file))
            version = int(file.attrs["format_version"])
            own = contents.names
            with suppress(*UNREADABLE):  # a file that another tool rewrote has no store
                own = list(views.store(file))
    except UNREADABLE:
        raise InputError(f"{path} is damaged or is not pymoist's; move it away to continue without it") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, but this pymoist writes format {FORMAT_VERSION}; upgrade it")
    _refuse_additions(path, contents.names, own)
    return contents


def _refuse_additions(path: Path, names: Iterable[str], own: Iterable[str]) -> None:
    if added := sorted(set(names) - set(own)):
        raise InputError(
            f"{path} holds {added[0]!r}, which pymoist did not write and a restart would drop; "
            "move the file away, and the run goes on into a new one"
        )


class FieldsFile:
    """The file of a run that plans so many records, keeping the first `kept` that are there. Methods are collective."""

    def __init__(self, path: Path, comm: MPI.Comm, layout: Layout, planned: int, kept: int = 0) -> None:
        self.path, self.comm, self.layout = path, comm, layout
        self.planned = planned
        self.records = kept
        self._views = on_root(comm, path, self._open)

    def append(self, time: float, blocks: Iterable[Block]) -> None:
        if self.records == self._views.capacity:
            self._views = on_root(self.comm, self.path, self._rebuild)
        on_root(self.comm, self.path, lambda: self._begin_record(time))
        write_blocks(self.path, self.comm, blocks, views.store, (self.records,))
        on_root(self.comm, self.path, lambda: self._views.publish(self.path, self.records + 1))
        self.records += 1

    def finish(self) -> None:
        on_root(self.comm, self.path, lambda: self._views.settle(self.path, self.records))

    def _open(self) -> views.Views:
        if self.records:
            names = [variable.name for variable in self.layout.variables]
            _refuse_additions(self.path, read_contents(self.path).names, names)
        if not (self.records and self._is_current()):
            return self._rebuild()
        existing = views.Views(self.path)
        existing.publish(self.path, self.records)
        return existing

    def _is_current(self) -> bool:
        """Whether the file can go on as it is. A user's edit reaches only the view that was in sight."""

        def edits(view: h5py.Group) -> list[dict[str, str]]:
            return [editable(item) for item in (view, *view.values())]

        # Another tool may have rewritten the file, which then has no views.
        with suppress(*UNREADABLE), open_file(self.path) as file:
            found, shown = read_attributes(file), edits(file["/"])
            renewed = all(found.get(key) == text for key, text in self.layout.attributes.items() if key in RENEWED)
            return renewed and all(edits(view) == shown for view in views.first_root(file)["views"].values())
        return False

    def _rebuild(self) -> views.Views:
        """Replace the file by one with more room or new attributes, and the same records."""
        capacity = FIRST_CAPACITY
        while capacity <= self.records:
            capacity *= 2
        if self.records <= self.planned:
            capacity = min(capacity, max(self.planned, 1))
        with replacing(self.path) as new:
            with open_file(self.path) if self.records else nullcontext() as old:
                self.layout.create(new, capacity, old)
            size = new.stat().st_size
            if size <= min(SMALL_FILE, shutil.disk_usage(new).free / 10):
                reserve(new, [(0, size)])  # in one piece: a file of thousands of fragments takes seconds to delete
            if self.records:
                with open_file(self.path) as old, open_file(new, "r+") as file:
                    for name in self.layout.recorded:
                        _copy(views.store(file)[name], old[name], self.records)
            made = views.Views(new)
            made.publish(new, self.records)
        return made

    def _begin_record(self, time: float) -> None:
        with open_file(self.path, "r+") as file:
            store = views.store(file)
            ranges = [place for name in self.layout.recorded for place in _places(store[name], self.records)]
            reserve(self.path, ranges)
            store["time"][self.records] = time


def _places(dataset: h5py.Dataset, record: int) -> list[tuple[int, int]]:
    """The offset and size in the file of each chunk of one record."""
    starts = [range(0, size, step) for size, step in zip(dataset.shape[1:], dataset.chunks[1:], strict=True)]
    corners = itertools.product([record - record % dataset.chunks[0]], *starts)
    return [(chunk.byte_offset, chunk.size) for chunk in map(dataset.id.get_chunk_info_by_coord, corners)]


def _copy(target: h5py.Dataset, source: h5py.Dataset, records: int) -> None:
    """Chunk by chunk, so that no whole field of a large grid is in memory."""
    for chunk in target.iter_chunks(tuple(slice(0, size) for size in (records, *target.shape[1:]))):
        target[chunk] = source[chunk]
