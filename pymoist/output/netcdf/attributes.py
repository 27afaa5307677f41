"""The attributes of fields.nc: pymoist's own, and those that a user has added or changed, which a restart keeps."""

import re
from collections.abc import Mapping

import h5py
import numpy as np

# These describe the run, so a restart writes them afresh.
RENEWED = ("source", "case", "settings", "restart_settings", "format_version")
# How HDF5 and netCDF tie variables to their dimensions, which holds for one file only.
STRUCTURAL = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict")
END_ROOM = 40  # bytes, for the line of the settings that gives the end


def read_attributes(item: h5py.HLObject) -> dict[str, object]:
    items = item.attrs.items()
    return {key: value.decode(errors="surrogateescape") if isinstance(value, bytes) else value for key, value in items}


def text_of(item: h5py.HLObject, key: str) -> str:
    """One attribute, or nothing."""
    value = item.attrs.get(key, "")
    return value.decode(errors="surrogateescape") if isinstance(value, bytes) else str(value)


def editable(item: h5py.HLObject) -> dict[str, str]:
    """The attributes that a user may have touched, in a form that compares."""
    renewed = RENEWED if isinstance(item, h5py.Group) else ()
    return {
        key: repr(value.tolist() if isinstance(value, np.ndarray) else value)
        for key, value in read_attributes(item).items()
        if key not in (*renewed, *STRUCTURAL) and not key.startswith("_Netcdf4")
    }


def set_attributes(item: h5py.HLObject, own: Mapping[str, str | float]) -> None:
    """Write strings of fixed length, which netCDF takes for its classic text. One that fits is changed in place."""
    for key, text in own.items():
        if not isinstance(text, str):
            item.attrs[key] = text if isinstance(text, np.floating) else np.float64(text)
            continue
        encoded = text.encode(errors="surrogateescape")
        size = max(len(encoded), 1)
        if key == "settings":  # padded with zeros to a length that does not depend on the end
            size = max(size, len(re.sub(rb"(?m)^end = .*\n", b"", encoded)) + END_ROOM)
        values = np.array(encoded, h5py.string_dtype("ascii" if text.isascii() else "utf-8", size))
        kind = h5py.h5t.py_create(values.dtype, logical=True)
        if key in item.attrs and item.attrs.get_id(key).get_type() != kind:
            del item.attrs[key]
        if key not in item.attrs:
            h5py.h5a.create(item.id, key.encode(), kind, h5py.h5s.create(h5py.h5s.SCALAR))
        item.attrs.get_id(key).write(values, mtype=kind)


def copy_edits(view: h5py.Group, source: h5py.Group, removals: bool) -> None:
    """Give a view and its variables the attributes that the user has added or changed in another."""
    for item, other in [(view, source), *((view[name], source[name]) for name in view if name in source)]:
        found, wanted = editable(item), editable(other)
        for key in found:
            if found[key] != wanted.get(key) and (removals or key in wanted):
                del item.attrs[key]
        for key in wanted:
            if key not in item.attrs:
                _copy(item, other, key)


def _copy(target: h5py.HLObject, source: h5py.HLObject, key: str) -> None:
    """With its very type, by which netCDF tells text from strings."""
    old = source.attrs.get_id(key)
    new = h5py.h5a.create(target.id, key.encode(), old.get_type().copy(), old.get_space())
    if old.shape is not None:
        values, kind = np.zeros(old.shape, old.dtype), None if old.dtype.hasobject else old.get_type()
        old.read(values, mtype=kind)
        new.write(values, mtype=kind)
