"""Adding records to fields.nc in place, and taking them away. Only the first rank does this.

Records follow each other in the file, each with the nodes that it adds to the indices. So no byte of a finished file
depends on how many were planned, or on where the run was stopped.
"""

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pymoist.output.blocks import Place
from pymoist.output.disk import reserve, updating, write_at
from pymoist.output.netcdf.index import Chunks, Index
from pymoist.output.netcdf.views import Ledger, Views

AHEAD = 4096  # records; a reader cannot follow the file beyond the end that it had when it was opened
SMALL_FILE = 2**26  # bytes


class Records:
    """The records of a file with these variables. Each change starts from what the file says."""

    def __init__(self, path: Path, variables: Mapping[str, Chunks]) -> None:
        self.path, self._variables = path, variables
        self._views = Views(path, list(variables))
        with updating(path) as descriptor:
            self._load(descriptor)

    def begin(self, planned: int) -> dict[str, Place]:
        """Claim the disk space of the next record, and return where its variables go."""
        with updating(self.path) as descriptor:
            self._load(descriptor)
            record, start = self._ledger.records, self._ledger.free
            self._look_ahead(descriptor, max(planned, record + 1))
            places = {
                name: Place(index.add(record, self._allocate), index.chunks.shape, index.chunks.dtype)
                for name, index in self._indices.items()
            }
        reserve(self.path, start, self._ledger.free - start)
        self._ledger.records += 1
        return places

    def publish(self, sync: bool = True) -> None:
        """Show the record that was begun, once its values are in place."""
        with updating(self.path) as descriptor:
            for index in self._indices.values():
                index.save(descriptor)
            self._show(descriptor, self._views.hidden(descriptor)[:1], sync)

    def turn(self) -> None:
        """Show the same records through another view."""
        with updating(self.path) as descriptor:
            self._load(descriptor)
            self._show(descriptor, self._views.hidden(descriptor)[:1])

    def settle(self, records: int, planned: int = 0) -> None:
        """Keep the first records in every view, and no trace of later ones. The file ends after those `planned`."""
        with updating(self.path) as descriptor:
            self._load(descriptor, records)
            self._ledger.end = self._ledger.free
            shown = self._views.shown(descriptor)
            self._show(descriptor, self._views.hidden(descriptor))
            self._show(descriptor, sorted({self._views.first, shown}))
            os.fsync(descriptor)  # nothing is cut away while the disk may still show it
            for index in self._indices.values():
                index.save(descriptor)
                size, each = index.chunks.size, index.chunks.chunk[0]
                if used := records % each * size // each:
                    write_at(descriptor, bytes(size - used), index.last_chunk + used)
            os.ftruncate(descriptor, self._ledger.end)
            if planned > records:
                self._look_ahead(descriptor, planned)
                self._show(descriptor, self._views.hidden(descriptor)[:1])

    def _load(self, descriptor: int, records: int | None = None) -> None:
        found, roots = self._views.read(descriptor)
        records = found.records if records is None else records
        free = max(found.floor, found.free - self._room(found.records) + self._room(records))
        self._ledger: Ledger = replace(found, records=records, free=free)
        self._indices = {name: Index(descriptor, each, roots[name], records) for name, each in self._variables.items()}

    def _show(self, descriptor: int, views: list[int], sync: bool = True) -> None:
        self._views.show(descriptor, views, self._ledger, {name: i.root for name, i in self._indices.items()}, sync)

    def _room(self, records: int) -> int:
        return sum(chunks.room(records) for chunks in self._variables.values())

    def _allocate(self, size: int) -> int:
        self._ledger.free += size
        return self._ledger.free - size

    def _look_ahead(self, descriptor: int, planned: int) -> None:
        """Keep the file's end well beyond its records. The room is a hole, which takes no disk space."""
        ledger = self._ledger
        near, far = (
            ledger.free + self._room(min(planned, ledger.records + count)) - self._room(ledger.records)
            for count in (AHEAD // 2, AHEAD)
        )
        if near > ledger.end:
            ledger.end = far
            os.ftruncate(descriptor, far)
            if far <= min(SMALL_FILE, shutil.disk_usage(self.path).free / 10):
                reserve(self.path, 0, far)  # in one piece: a file of thousands of fragments takes seconds to delete
