"""checkpoint.h5: the raw unknowns as global arrays, and a JSON header with all else that a restart needs."""

import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.errors import InputError, RunError
from pymoist.output.blocks import Block, Place, Window, read_block, row_numbers, strip_of, write_blocks
from pymoist.output.checkpoint.side_arrays import SideArray
from pymoist.output.disk import discard, install, on_root, partial, reserve
from pymoist.output.hdf5 import UNREADABLE, lay_out, open_file
from pymoist.spaces import Field

FORMAT_VERSION = 2  # format 1 is the same, but with every array at its full width
REVISION = 2  # of the numerics; `reporting.corrections` lists what each revision changed
BLANK_SUM = 2**64 - 1  # as long in the header as any checksum


class _FieldArray:
    """A field, with the attributes and methods of a `SideArray`."""

    def __init__(self, field: Field) -> None:
        self._field, self.dofs = field, field.dofs
        self.shape, self.window = field.space.shape, field.space.window
        self.narrow_shape = (*self.shape[:-1], field.space.element[0].stored)

    def set_dofs(self, values: np.ndarray) -> None:
        self._field.set_dofs(_staggered(values))

    def western_cell(self, comm: MPI.Comm) -> np.ndarray | None:
        """This rank's rows of the first cell along x, if all cells of every row have the same bits. Collective."""
        space = self._field.space
        bits = space.by_cell(self._field.data).view(np.uint64)
        first = bits[..., :1, :].copy(order="K")
        with strip_of(comm, space.window) as strip:
            same = np.array_equal(strip.bcast(first), first) and bool((bits == first).all())
        if not comm.allreduce(same, op=MPI.LAND):
            return None
        shape = (*space.local_shape[:-1], first.shape[-1])
        return np.ascontiguousarray(first).view(np.float64).ravel()[: math.prod(shape)].reshape(shape)


class BlockArray:
    """Any array of which each rank has a block, which may be empty. Its `values` start at zero."""

    def __init__(self, shape: tuple[int, ...], window: Window) -> None:
        self.shape, self.narrow_shape, self.window = shape, shape, window
        self.values = np.zeros([part.stop - part.start for part in window])

    def dofs(self) -> np.ndarray:
        return self.values

    def set_dofs(self, values: np.ndarray) -> None:
        self.values[...] = values

    def western_cell(self, comm: MPI.Comm) -> None:
        """It is never stored one cell wide."""


Saved = Mapping[str, Field | SideArray | BlockArray]
_Array = _FieldArray | SideArray | BlockArray


def _arrays(fields: Saved) -> dict[str, _Array]:
    return {name: _FieldArray(field) if isinstance(field, Field) else field for name, field in fields.items()}


def write_checkpoint(
    path: Path,
    comm: MPI.Comm,
    fields: Saved,
    header: Mapping[str, Any],
    through_root: bool = False,
) -> None:
    """Write a new file and rename it, so that `path` is always a whole checkpoint. Collective.

    A field outside the group `state` that is the same all along x is stored one cell wide.
    """
    arrays = _arrays(fields)
    edges = {name: array.western_cell(comm) for name, array in arrays.items() if not name.startswith("state/")}
    shapes = {name: array.shape if edges.get(name) is None else array.narrow_shape for name, array in arrays.items()}
    sums = dict.fromkeys(fields, 0)

    def text(checksums: Mapping[str, int]) -> bytes:
        return json.dumps({**header, "checksums": checksums}).encode()

    room = len(text(dict.fromkeys(fields, BLANK_SUM)))

    def prepare() -> dict[str, Place]:
        places = {}
        with open_file(partial(path), "w", oldest="v108") as file:  # this format checksums its own metadata
            file.attrs["source"] = np.bytes_("pymoist checkpoint")
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["header_crc32"] = 0
            lay_out(file, "header", (), f"S{room}")
            for name, shape in shapes.items():
                group, _, leaf = name.rpartition("/")
                places[name] = Place(lay_out(file.require_group(group), leaf, shape, "f8").id.get_offset(), shape)
        reserve(partial(path), 0, partial(path).stat().st_size)
        return places

    def blocks() -> Iterator[Block]:
        for name, array in arrays.items():
            window, values = array.window, edges.get(name)
            if values is None:
                values = array.dofs()
            else:
                values = values[..., : 0 if window[-1].start else None]
                window = (*window[:-1], slice(0, values.shape[-1]))
            sums[name] = _checksum(values, window, shapes[name])
            yield name, window, values

    def seal(whole: bytes) -> None:
        with open_file(partial(path), "r+", oldest="v108") as file:
            file["header"][()] = np.bytes_(whole)
            file.attrs.modify("header_crc32", zlib.crc32(whole))
        install(path)

    try:
        write_blocks(partial(path), comm, blocks(), on_root(comm, path, prepare), through_root)
        totals = _total(comm, sums)
        on_root(comm, path, lambda: seal(text(totals).ljust(room)))
    except RunError:
        if comm.rank == 0:
            discard(path)
        raise


def read_header(path: Path) -> dict[str, Any]:
    try:
        with open_file(path) as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                text = bytes(file["header"][()])
                if zlib.crc32(text) != file.attrs["header_crc32"]:
                    raise ValueError("the header fails its checksum")
                return json.loads(text)
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except UNREADABLE:
        raise InputError(f"{path} is damaged or is not a checkpoint; nothing was changed") from None
    raise InputError(f"{path} has format {version}, but this pymoist reads up to format {FORMAT_VERSION}; upgrade it")


def revision_of(header: Mapping[str, Any]) -> int:
    """That of the numerics which wrote a checkpoint. The two releases that stored none differ in their settings."""
    return int(header.get("revision", "continuity" in header["settings"]))


def read_fields(path: Path, comm: MPI.Comm, fields: Saved, header: Mapping[str, Any]) -> None:
    """Fill this rank's part of each field, and refuse on all ranks if any value has changed on the disk."""
    if not comm.allreduce(os.access(path, os.R_OK), op=MPI.LAND):
        raise InputError(f"some ranks cannot read {path}; a restart needs a folder that all nodes share")
    arrays, sums = _arrays(fields), dict.fromkeys(fields, 0)
    for name, (offset, shape) in on_root(comm, path, lambda: _find(path, arrays)).items():
        array = arrays[name]
        narrow = shape != array.shape
        window = (*array.window[:-1], slice(0, shape[-1])) if narrow else array.window
        if offset is None:
            values = _read_repacked(path, name, window)
        else:
            values = read_block(path, comm, window, Place(offset, shape))
        if not (narrow and array.window[-1].start):
            sums[name] = _checksum(values, window, shape)
        if narrow and shape[-1] > 1:
            values = np.tile(values, (array.window[-1].stop - array.window[-1].start) // shape[-1])
        array.set_dofs(values)
    for name, total in _total(comm, sums).items():
        if total != header["checksums"].get(name):
            raise InputError(f"{path} is damaged: {name} fails its checksum; nothing was changed")


def _find(path: Path, arrays: Mapping[str, _Array]) -> dict[str, tuple[int | None, tuple[int, ...]]]:
    """The offset and shape of each field's array. One that is left out fails its checksum."""
    found = {}
    with suppress(*UNREADABLE), open_file(path) as file:
        for name, array in arrays.items():
            dataset = file[name]
            if dataset.shape in (array.shape, array.narrow_shape):
                found[name] = dataset.id.get_offset() if dataset.dtype == np.float64 else None, dataset.shape
    return found


def _read_repacked(path: Path, name: str, window: Window) -> np.ndarray:
    """A block of an array that another tool has cut into chunks, to compress it, say."""
    values = np.full([part.stop - part.start for part in window], np.nan)
    with suppress(*UNREADABLE), open_file(path) as file:
        values[...] = file[name][window]
    return values


def _staggered(values: np.ndarray) -> np.ndarray:
    """A copy with a cache line between its layers. Were they a power of two apart, a column would thrash the cache."""
    copy = np.empty((len(values), values[0].size + 8))[:, :-8].reshape(values.shape)
    copy[...] = values
    return copy


def _checksum(values: np.ndarray, window: Window, shape: tuple[int, ...]) -> int:
    """A block's share of the sum of (2 i + 1) (bits of value i + 1) modulo 2^64, over the global C index i.

    The weight is a number of the row plus a number of the column, so sums along each are all that is needed.
    """
    rows = 2 * shape[-1] * row_numbers(window, shape).astype(np.uint64)
    columns = 2 * np.arange(window[-1].start, window[-1].stop, dtype=np.uint64) + 1
    bits = np.ascontiguousarray(values).view(np.uint64).reshape(len(rows), len(columns))
    return int(rows @ (bits.sum(axis=1) + len(columns))) + int(columns @ (bits.sum(axis=0) + len(rows)))


def _total(comm: MPI.Comm, shares: Mapping[str, int]) -> dict[str, int]:
    """Added as Python integers, because MPI may saturate where it should wrap round."""
    totals = comm.allreduce(np.array(list(shares.values()), dtype=object))
    return {name: total % 2**64 for name, total in zip(shares, totals, strict=True)}
