"""fields.nc and its like: records are appended so that the file is whole at every moment (see `views`)."""

import math
import shutil
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.output.blocks import Block, Place, write_blocks
from pymoist.output.disk import named, on_root, replacing, updating, write_at
from pymoist.output.hdf5 import UNREADABLE, is_cached, open_file
from pymoist.output.netcdf.attributes import RENEWED, copy_edits, editable, read_attributes, set_attributes, text_of
from pymoist.output.netcdf.layout import FORMAT_VERSION, Layout
from pymoist.output.netcdf.records import Records
from pymoist.output.netcdf.views import all_views

COPIED_VALUES = 2**22


@dataclass(frozen=True)
class Contents:
    """What an existing file holds. `names` has the long name of each variable."""

    times: list[float]
    attributes: dict[str, object]
    names: dict[str, str]


def read_contents(path: Path) -> Contents:
    try:
        with open_file(path) as file:
            names = {name: text_of(file[name], "long_name") for name in file}
            contents = Contents(file["time"][()].tolist(), read_attributes(file), names)
            version = int(np.ravel(file.attrs["format_version"])[0])
            own = list(names)
            with suppress(*UNREADABLE):  # a file that another tool rewrote has no views
                own = list(set.intersection(*map(set, all_views(file))))
    except UNREADABLE:
        raise InputError(f"{path} is damaged or is not pymoist's; move it away to continue without it") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, but this pymoist writes format {FORMAT_VERSION}; upgrade it")
    refuse_additions(path, contents.names, own)
    return contents


def refuse_additions(path: Path, names: Iterable[str], own: Iterable[str]) -> None:
    if added := sorted(set(names) - set(own)):
        raise InputError(
            f"{named(path)} holds {added[0]!r}, which pymoist did not write and a restart would drop; "
            "move the file away, and the run goes on into a new one"
        )


class FieldsFile:
    """The file of a run that plans so many records, keeping the first `kept` that are there. Methods are collective."""

    def __init__(
        self, path: Path, comm: MPI.Comm, layout: Layout, planned: int, kept: int = 0, through_root: bool = False
    ) -> None:
        self.path, self.comm, self.layout = path, comm, layout
        self.planned, self.records, self.through_root = planned, kept, through_root
        if unwritten := on_root(comm, path, self._open):  # no record shows yet, so a kill here loses nothing
            write_blocks(path, comm, layout.fixed_blocks(), unwritten, through_root)

    def append(self, time: float, blocks: Iterable[Block]) -> None:
        places = on_root(self.comm, self.path, lambda: self._stored.begin(self.planned))
        write_blocks(self.path, self.comm, chain([("time", (), np.array(time))], blocks), places, self.through_root)
        on_root(self.comm, self.path, lambda: self._stored.publish())
        self.records += 1

    def finish(self) -> None:
        on_root(self.comm, self.path, lambda: self._stored.settle(self.records))

    def _open(self) -> dict[str, Place]:
        """Returns the places of the fixed variables that are still to be written."""
        if self.records and is_cached(self.path):  # whoever opened it next would be shown the old records
            with replacing(self.path) as new:
                shutil.copy(self.path, new)
        stale, unwritten = None, {}
        # This fails on a file of the first release, on one that another tool has rewritten or lengthened,
        # and on a view that a kill during `_renew` has spoilt.
        with suppress(*UNREADABLE):
            if self.records:
                self._stored = Records(self.path, self.layout.recorded)
                stale = self._staleness()
        if stale is None:
            unwritten = self._rebuild()
            self._stored = Records(self.path, self.layout.recorded)
        elif any(stale):
            self._renew(edited=stale[1])
        self._stored.settle(self.records, self.planned)
        return unwritten

    def _staleness(self) -> tuple[bool, bool]:
        """Whether any view has old settings; and whether any lacks a user's edit, which reaches only that in sight."""
        with open_file(self.path) as file:
            views, shown, renewed = all_views(file), editable(file["/"]), self._renewed
            old = [{key: found.get(key) for key in renewed} != renewed for found in map(read_attributes, views)]
            return any(old), any([editable(view) != shown for view in views])  # noqa: C419  (any may be damaged)

    @property
    def _renewed(self) -> dict[str, str]:
        return {key: text for key, text in self.layout.attributes.items() if key in RENEWED}

    def _renew(self, edited: bool) -> None:
        """Update the attributes of the views that are out of sight, and then of the one that was in it."""
        for _ in range(2):
            with open_file(self.path, "r+") as file:
                for view in all_views(file):
                    if view != file["/"]:
                        set_attributes(view, self._renewed)
                        if edited:
                            copy_edits(view, file["/"], removals=True)
            self._stored.turn()

    def _rebuild(self) -> dict[str, Place]:
        """Begin a new file, with a copy of the records that are kept."""
        with replacing(self.path) as new, open_file(self.path) if self.records else nullcontext() as old:
            fixed = self.layout.create(new, old)
            with updating(new) as descriptor:
                for name, source in {name: old[name] for name in fixed}.items() if old else ():
                    _copy(descriptor, fixed.pop(name), source)
            stored = Records(new, self.layout.recorded)
            sources = {name: old[name] for name in self.layout.recorded} if old else {}
            for record in range(self.records):
                with updating(new) as descriptor:
                    for name, place in stored.begin(self.planned).items():
                        _copy(descriptor, place, sources[name], record)
                stored.publish(sync=False)
        return fixed


def _copy(descriptor: int, place: Place, source: h5py.Dataset, *record: int) -> None:
    """In pieces, so that no whole field of a large grid is in memory."""
    offset, step = place.offset, max(1, COPIED_VALUES // math.prod(place.shape[1:]))
    for part in [(slice(start, start + step),) for start in range(0, place.shape[0], step)] if place.shape else [()]:
        data = np.asarray(source[(*record, *part)], place.dtype).tobytes()
        write_at(descriptor, data, offset)
        offset += len(data)
