"""The attributes of fields.nc: pymoist's own, and those that a user has added or changed, which a restart keeps."""

from collections.abc import Mapping

import h5py
import numpy as np

# These describe the run, so a restart writes them afresh.
RENEWED = ("source", "case", "settings", "restart_settings", "format_version")
# How HDF5 and netCDF tie variables to their dimensions, which holds for one file only.
STRUCTURAL = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict")


def read_attributes(item: h5py.HLObject) -> dict[str, object]:
    items = item.attrs.items()
    return {key: value.decode(errors="surrogateescape") if isinstance(value, bytes) else value for key, value in items}


def editable(item: h5py.HLObject) -> dict[str, str]:
    """The attributes that a user may have touched, in a form that compares."""
    renewed = RENEWED if isinstance(item, h5py.Group) else ()
    return {
        key: repr(value.tolist() if isinstance(value, np.ndarray) else value)
        for key, value in read_attributes(item).items()
        if key not in (*renewed, *STRUCTURAL) and not key.startswith("_Netcdf4")
    }


def set_attributes(item: h5py.HLObject, own: Mapping[str, str], earlier: h5py.HLObject | None = None) -> None:
    """Write pymoist's as strings of fixed length, which netCDF takes for its classic text, and copy the user's."""
    found = {} if earlier is None else editable(earlier)
    edited = {key: earlier for key, value in found.items() if key not in own or value != repr(own[key])}
    for key, text in own.items():
        if key not in edited:
            encoded = text.encode(errors="surrogateescape")
            kind = h5py.string_dtype("ascii" if text.isascii() else "utf-8", len(encoded) or 1)
            item.attrs[key] = np.array(encoded, kind)
    for key, source in edited.items():
        _copy(item, source, key)


def _copy(target: h5py.HLObject, source: h5py.HLObject, key: str) -> None:
    """With its very type, by which netCDF tells text from strings."""
    old = source.attrs.get_id(key)
    new = h5py.h5a.create(target.id, key.encode(), old.get_type().copy(), old.get_space())
    if old.shape is not None:
        values, kind = np.zeros(old.shape, old.dtype), None if old.dtype.hasobject else old.get_type()
        old.read(values, mtype=kind)
        new.write(values, mtype=kind)
