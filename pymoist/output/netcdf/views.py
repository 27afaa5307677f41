"""Make records of an HDF5 file visible by one atomic write, which the HDF5 library cannot do.

The file's first root group holds several `views`, the `constants` that they share, and a `ledger` with a row for each.
A view is a whole netCDF header: datasets with attributes and dimensions, each with a length and the root of an index of
chunks. The superblock names one view as the root, and readers see nothing else. To publish a record, write it where no
view looks, bring a view that is not the root up to date, and then change the root's address. No byte that a reader
needs is ever in flux, so a kill does no harm, and a reader that is opening the file sees one length throughout.

Offsets are those of the HDF5 File Format Specification for superblock 0, object header 1 and layout message 3.
"""

import functools
import io
import os
import struct
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import h5py
import numpy as np

from pymoist.output.disk import updating, write_at
from pymoist.output.hdf5 import open_file

END, ROOT_ENTRY = 40, 64  # in the superblock
SWITCH = struct.Struct("<QqQQ24x")  # from END on: the end, no driver, the root's name and address, and no cache
FIRST_ROOT = 96  # the root group of a new file follows the superblock
DATASPACE, LAYOUT, CONTINUATION = 0x01, 0x08, 0x10
LENGTH, INDEX = (DATASPACE, 8), (LAYOUT, 3)  # a dataset's first size and its index: the message, and the offset in it
ROW = struct.Struct("<4Q")


@dataclass
class Ledger:
    """A view's number of records, and its account of the file: from `floor` to `free` lie records and nothing else.

    The rest, to the `end`, is unused. The HDF5 library puts whatever it adds, such as a user's attribute, at the end.
    """

    records: int
    floor: int
    free: int
    end: int


def first_root(file: h5py.File) -> h5py.Group:
    """The group that holds the views. No link leads to it, so it is opened by a reference."""
    return file[_first_root_reference()]


@functools.cache
def _first_root_reference() -> h5py.Reference:
    with h5py.File(io.BytesIO(), "w") as scratch:
        cell = scratch.create_dataset("reference", (1,), h5py.ref_dtype)
        cell.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array([FIRST_ROOT], "u8"), mtype=h5py.h5t.STD_REF_OBJ)
        return cell[0]


def all_views(file: h5py.File) -> list[h5py.Group]:
    views = first_root(file)["views"]
    return [views[name] for name in views]  # `values` would give None for a damaged one


def new_views(file: h5py.File, count: int) -> list[h5py.Group]:
    """Empty views in a new file. They keep the order of creation, as netCDF requires, but not the time."""
    properties = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    order = h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
    properties.set_link_creation_order(order)
    properties.set_attr_creation_order(order)
    properties.set_obj_track_times(False)
    file.create_dataset("ledger", data=np.zeros((count, 4), "<u8"), track_times=False)
    views = file.create_group("views")
    return [h5py.Group(h5py.h5g.create(views.id, str(number).encode(), gcpl=properties)) for number in range(count)]


def share_constants(path: Path) -> None:
    """In a new file, point the views' datasets at their namesakes among the constants, and show the first view."""
    with open_file(path) as file:
        views, constants = all_views(file), first_root(file)["constants"]
        pairs = [(_address(constants, name), _address(view, name)) for name in constants for view in views]
        first = _address(views[0])
    with updating(path) as descriptor:
        for stored, shown in pairs:
            (source, size), (target, room) = (_find_message(descriptor, each, LAYOUT) for each in (stored, shown))
            if size != room:
                raise ValueError("a view is not laid out as its constants are")
            write_at(descriptor, os.pread(descriptor, size, source), target)
        write_at(descriptor, SWITCH.pack(_number(descriptor, END), -1, 0, first), END)


class Views:
    """The views of one file, each known by its address, and their datasets of these names."""

    def __init__(self, path: Path, growing: Sequence[str]) -> None:
        with open_file(path) as file:
            self._headers = {_address(v): {name: _address(v, name) for name in growing} for v in all_views(file)}
            ledger = first_root(file)["ledger"].id.get_offset()
        self._rows = {view: ledger + number * ROW.size for number, view in enumerate(self._headers)}
        self.first = min(self._headers)

    def shown(self, descriptor: int) -> int:
        return _number(descriptor, ROOT_ENTRY)

    def hidden(self, descriptor: int) -> list[int]:
        """The other views, beginning with the one that has been out of sight for longest."""
        ring = list(self._headers)
        place = ring.index(self.shown(descriptor))
        return ring[place + 1 :] + ring[:place]

    def read(self, descriptor: int) -> tuple[Ledger, dict[str, int]]:
        """The ledger of the view in sight, and the roots of its indices."""
        view, end = self.shown(descriptor), _number(descriptor, END)
        ledger = Ledger(*ROW.unpack(os.pread(descriptor, ROW.size, self._rows[view])))
        lengths, roots = (
            {name: _number(descriptor, offset) for name, offset in self._offsets(descriptor, view, *part).items()}
            for part in (LENGTH, INDEX)
        )
        if set(lengths.values()) != {ledger.records}:
            raise OSError("another program has changed its number of records")
        return ledger if ledger.end == end else Ledger(ledger.records, end, end, end), roots

    def show(self, descriptor: int, views: Sequence[int], ledger: Ledger, roots: Mapping[str, int], sync: bool) -> None:
        """Bring these views up to date, and make the first of them the root."""
        for view in views:
            write_at(descriptor, ROW.pack(*astuple(ledger)), self._rows[view])
            for part, values in ((LENGTH, dict.fromkeys(roots, ledger.records)), (INDEX, roots)):
                for name, offset in self._offsets(descriptor, view, *part).items():
                    write_at(descriptor, struct.pack("<Q", values[name]), offset)
        if sync:
            os.fsync(descriptor)  # if the node dies, the new root must not reach the disk before what it shows
        write_at(descriptor, SWITCH.pack(ledger.end, -1, 0, views[0]), END)

    def _offsets(self, descriptor: int, view: int, message: int, within: int) -> dict[str, int]:
        """Found afresh each time, since the library moves messages when it adds an attribute."""
        return {name: _find_message(descriptor, at, message)[0] + within for name, at in self._headers[view].items()}


def _address(group: h5py.Group, name: str = ".") -> int:
    return h5py.h5o.get_info(group.id, name.encode()).addr


def _number(descriptor: int, offset: int) -> int:
    return int.from_bytes(os.pread(descriptor, 8, offset), "little")


def _find_message(descriptor: int, header: int, wanted: int) -> tuple[int, int]:
    """The offset and size of the body of an object header's message of one type."""
    version, size = struct.unpack("<B7xI4x", os.pread(descriptor, 16, header))
    chunks = [(header + 16, size)] if version == 1 else []
    for start, length in chunks:
        data, offset = os.pread(descriptor, length, start), 0
        while offset < length:
            kind, size = struct.unpack_from("<HH", data, offset)
            if kind == wanted:
                return start + offset + 8, size
            if kind == CONTINUATION:
                chunks.append(struct.unpack_from("<QQ", data, offset + 8))
            offset += 8 + size
    raise ValueError(f"the HDF5 object at {header} has no version-1 header with a message of type {wanted}")
