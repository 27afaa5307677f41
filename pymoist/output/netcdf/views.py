"""Make records of an HDF5 file visible by one atomic write, which the HDF5 library cannot do.

The file's first root group holds `store`, whose datasets have room for all records, and several `views`. A view is a
whole netCDF header: datasets with attributes and dimensions, which share the store's data but show only its first
records. The superblock names one view as the root, and readers see nothing else. To publish a record, write it to the
store, set the length of a view that is not the root, and then change the root's address. No byte that a reader needs is
ever in flux, so a kill does no harm, and a reader that is opening the file sees one length throughout.

Offsets are those of the HDF5 File Format Specification for superblock 0 and object header 1.
"""

import functools
import io
import os
import struct
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from pymoist.output.hdf5 import open_file

ROOT_ENTRY = 64  # in the superblock: the root's address, then 24 bytes of optional cache
FIRST_ROOT = 96  # the root group of a new file follows the superblock
DATASPACE, LAYOUT, CONTINUATION = 0x01, 0x08, 0x10


def first_root(file: h5py.File) -> h5py.Group:
    """The group that holds the store and the views. No link leads to it, so it is opened by a reference."""
    return file[_first_root_reference()]


@functools.cache
def _first_root_reference() -> h5py.Reference:
    with h5py.File(io.BytesIO(), "w") as scratch:
        cell = scratch.create_dataset("reference", (1,), h5py.ref_dtype)
        cell.id.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array([FIRST_ROOT], "u8"), mtype=h5py.h5t.STD_REF_OBJ)
        return cell[0]


def store(file: h5py.File) -> h5py.Group:
    return first_root(file)["store"]


def new_view(file: h5py.File) -> h5py.Group:
    """An empty view in a new file. It keeps the order of creation, as netCDF requires, but not the time."""
    properties = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
    order = h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
    properties.set_link_creation_order(order)
    properties.set_attr_creation_order(order)
    properties.set_obj_track_times(False)
    views = file.require_group("views")
    return h5py.Group(h5py.h5g.create(views.id, str(len(views)).encode(), gcpl=properties))


def share_store(path: Path) -> None:
    """Point each view's datasets, which were created empty, at the data of their namesakes in the store."""
    with open_file(path) as file:
        root = first_root(file)
        stored = {name: _address(dataset) for name, dataset in root["store"].items()}
        shown = [(name, _address(dataset)) for view in root["views"].values() for name, dataset in view.items()]
    with open(path, "r+b") as raw:
        for name, header in shown:
            source, size = _find_message(raw, stored[name], LAYOUT)
            target, room = _find_message(raw, header, LAYOUT)
            if size != room:
                raise ValueError(f"the view of {name} is not laid out as its store is")
            raw.seek(source)
            layout = raw.read(size)
            raw.seek(target)
            raw.write(layout)


class Views:
    """The views of one file: for each, its address and the offsets at which it states its number of records."""

    def __init__(self, path: Path) -> None:
        with open_file(path) as file, open(path, "rb") as raw:
            root = first_root(file)
            self.capacity = len(root["store/time"])
            growing = [name for name, dataset in root["store"].items() if dataset.maxshape[0] is None]
            self._lengths = {
                _address(view): [_find_message(raw, _address(view[name]), DATASPACE)[0] + 8 for name in growing]
                for view in root["views"].values()
            }

    def publish(self, path: Path, records: int) -> None:
        """Show the store's first records, through the view that has been out of sight for longest."""
        with open(path, "r+b", buffering=0) as raw:
            (current,) = struct.unpack("<Q", os.pread(raw.fileno(), 8, ROOT_ENTRY))
            ring = list(self._lengths)
            following = ring.index(current) + 1 if current in ring else 0
            self._show(raw.fileno(), ring[following % len(ring)], records)

    def settle(self, path: Path, records: int) -> None:
        """Give every view the published length, so that the file's bytes do not depend on where a run was stopped."""
        with open(path, "r+b", buffering=0) as raw:
            for view in self._lengths:
                self._set_length(raw.fileno(), view, records)
            self._show(raw.fileno(), min(self._lengths), records)

    def _set_length(self, descriptor: int, view: int, records: int) -> None:
        for offset in self._lengths[view]:
            os.pwrite(descriptor, struct.pack("<Q", records), offset)

    def _show(self, descriptor: int, view: int, records: int) -> None:
        self._set_length(descriptor, view, records)
        os.fsync(descriptor)  # if the node dies, the new root must not reach the disk before what it shows
        os.pwrite(descriptor, struct.pack("<Q24x", view), ROOT_ENTRY)


def _address(item: h5py.HLObject) -> int:
    return h5py.h5o.get_info(item.id).addr


def _find_message(raw: BinaryIO, header: int, wanted: int) -> tuple[int, int]:
    """The offset and size of the body of an object header's message of one type."""
    raw.seek(header)
    version, size = struct.unpack("<B7xI4x", raw.read(16))
    chunks = [(header + 16, size)] if version == 1 else []
    for start, length in chunks:
        offset = start
        while offset < start + length:
            raw.seek(offset)
            kind, size = struct.unpack("<HH4x", raw.read(8))
            if kind == wanted:
                return offset + 8, size
            if kind == CONTINUATION:
                chunks.append(struct.unpack("<QQ", raw.read(16)))
            offset += 8 + size
    raise ValueError(f"the HDF5 object at {header} has no version-1 header with a message of type {wanted}")
