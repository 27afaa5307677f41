"""The attributes of fields.nc: pymoist's own, and those that a user has added or changed, which a restart keeps."""

import functools
import re
from collections.abc import Mapping

import h5py
import numpy as np

# These describe the run, so a restart writes them afresh.
RENEWED = ("source", "case", "settings", "restart_settings", "format_version")
# How HDF5 and netCDF tie variables to their dimensions, which holds for one file only.
STRUCTURAL = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict")
ITSELF = "."  # a group's name within it
END_ROOM = 40  # bytes, for the line of the settings that gives the end


def read_attributes(item: h5py.HLObject) -> dict[str, object]:
    items = item.attrs.items()
    return {key: value.decode(errors="surrogateescape") if isinstance(value, bytes) else value for key, value in items}


def text_of(item: h5py.HLObject, key: str) -> str:
    """One attribute, or nothing."""
    value = item.attrs.get(key, "")
    return value.decode(errors="surrogateescape") if isinstance(value, bytes) else str(value)


def editable(view: h5py.Group) -> dict[str, dict[str, str]]:
    """The attributes that a user may have touched, in a form that compares: the view's own, and each variable's."""
    found = {}
    for name in (ITSELF, *view):
        item, keys = h5py.h5o.open(view.id, name.encode()), list[bytes]()
        h5py.h5a.iterate(item, keys.append)
        fixed = STRUCTURAL + RENEWED * (name == ITSELF)
        own = [key for key in map(bytes.decode, keys) if key not in fixed and not key.startswith("_Netcdf4")]
        found[name] = {key: repr(_read(h5py.h5a.open(item, key.encode()))[0].tolist()) for key in own}
    return found


def _read(attribute: h5py.h5a.AttrID) -> tuple[np.ndarray, h5py.h5t.TypeID | None]:
    """Its values, and their type in memory. h5py's own way takes several times as long, and a file has thousands."""
    kind, shape = attribute.get_type(), attribute.shape
    values = np.zeros(shape or (), kind.dtype)
    in_memory = None if values.dtype.hasobject else kind
    if shape is not None:
        attribute.read(values, mtype=in_memory)
    return values, in_memory


@functools.lru_cache(maxsize=1024)
def _text_type(size: int, is_ascii: bool) -> h5py.h5t.TypeID:
    return h5py.h5t.py_create(h5py.string_dtype("ascii" if is_ascii else "utf-8", size), logical=True)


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
        kind, place = _text_type(size, text.isascii()), (item.id, key.encode())
        old = h5py.h5a.open(*place) if h5py.h5a.exists(*place) else None
        if old and old.get_type() != kind:
            old = None
            h5py.h5a.delete(*place)
        attribute = old or h5py.h5a.create(*place, kind, h5py.h5s.create(h5py.h5s.SCALAR))
        attribute.write(np.array(encoded, f"S{size}"), mtype=kind)


def copy_edits(view: h5py.Group, source: h5py.Group, removals: bool) -> None:
    """Give a view and its variables the attributes that the user has added or changed in another."""
    theirs = editable(source)
    for name, found in editable(view).items():
        if (wanted := theirs.get(name, found)) != found:
            item = view[name]
            for key in found:
                if found[key] != wanted.get(key) and (removals or key in wanted):
                    del item.attrs[key]
            for key in wanted:
                if key not in item.attrs:
                    _copy(item, source[name], key)


def _copy(target: h5py.HLObject, source: h5py.HLObject, key: str) -> None:
    """With its very type, by which netCDF tells text from strings."""
    old = source.attrs.get_id(key)
    new = h5py.h5a.create(target.id, key.encode(), old.get_type().copy(), old.get_space())
    if old.shape is not None:
        values, kind = _read(old)
        new.write(values, mtype=kind)
