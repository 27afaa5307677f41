"""Reading a part of one level of a netCDF variable, from a file or from a Dataset."""

import gc
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.weather.catalogue import damaged
from pymoist.weather.stencil import Window

if TYPE_CHECKING:
    import xarray

HDF5, CLASSIC = b"\x89HDF", (b"CDF\x01", b"CDF\x02")
CHUNK_CACHE = 2**26  # bytes; a compressed chunk often spans many levels
VERSIONS = "expver"  # ERA5 and its preliminary release, of which each time has only one


@contextmanager
def described(path: Path, label: str) -> Iterator["xarray.Dataset"]:
    """A file with nothing decoded. HDF5 is given a stream, so that it shares no stale view with other readers."""
    import xarray

    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        is_hdf5 = stream.read(4) == HDF5
        stream.seek(0)
        source, engine = (stream, "h5netcdf") if is_hdf5 else (path, "scipy")
        try:
            dataset = xarray.open_dataset(source, engine=engine, decode_cf=False, cache=False)
        except Exception as error:  # the libraries raise all kinds on a damaged file
            if is_hdf5:
                raise damaged(label, error) from None
            dataset = None
        if dataset is None:
            gc.collect()  # SciPy's half-opened file would otherwise complain later
            raise damaged(label, ValueError("it does not hold what its header says"))
        with dataset:
            yield dataset


@contextmanager
def _stored(home: "Path | xarray.Dataset", name: str) -> Iterator[Any]:
    """A function from an index to a copy of those values."""
    if not isinstance(home, Path):
        yield lambda index: np.array(home.variables[name][index])
        return
    with home.open("rb") as stream:
        if stream.read(4) == HDF5:
            import h5py

            with h5py.File(stream, "r", rdcc_nbytes=CHUNK_CACHE) as file:
                yield file[name].__getitem__
        else:
            from scipy.io import netcdf_file

            with netcdf_file(home, mmap=True) as file:
                yield lambda index: np.array(file.variables[name].data[index])


@dataclass(frozen=True)
class Slabs:
    """The levels of one variable.

    Attributes:
        home: its file or its Dataset.
        sizes: of its dimensions, in their order.
        x, y, z: the names of those, which it need not have.
        clock: those along which its times lie.
        packing: its attributes that say how it is stored.
    """

    home: "Path | xarray.Dataset"
    name: str
    sizes: Mapping[str, int]
    x: str
    y: str
    z: str | None
    clock: tuple[str, ...]
    packing: Mapping[str, Any]

    @classmethod
    def of(cls, home: "Path | xarray.Dataset", variable: "xarray.DataArray", *axes: Any) -> "Slabs":
        keys = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
        packing = {key: variable.attrs[key] for key in keys if key in variable.attrs}
        x, y, z, clock = axes
        return cls(home, str(variable.name), {str(d): n for d, n in variable.sizes.items()}, x, y, z, clock, packing)

    def __call__(self, record: int, levels: Sequence[int]) -> Iterator[Window]:
        when = np.unravel_index(record, [self.sizes[each] for each in self.clock]) if self.clock else ()
        fixed: dict[str | None, Any] = dict(zip(self.clock, map(int, when), strict=True))
        with _stored(self.home, self.name) as take:
            for level in levels:
                yield partial(self._window, take, fixed | {self.z: level})

    def _window(self, take: Any, fixed: dict[str | None, Any], rows: slice, columns: slice) -> np.ndarray:
        index, values = fixed | {self.y: rows, self.x: columns}, np.array(np.nan)
        for version in range(self.sizes.get(VERSIONS, 1)):
            index[VERSIONS] = version
            values = np.fmax(values, self._unpacked(take(tuple(index.get(each, 0) for each in self.sizes))))
        plane = [each for each in self.sizes if each in (self.x, self.y)]
        values = values[..., None] if plane == [self.y] else values.T if plane == [self.x, self.y] else values
        return np.broadcast_to(values, (rows.stop - rows.start, columns.stop - columns.start))

    def _unpacked(self, stored: np.ndarray) -> np.ndarray:
        stored, packing = np.asarray(stored), self.packing
        marks = [
            mark for key in ("_FillValue", "missing_value") for mark in np.ravel(packing.get(key, [])).astype(float)
        ]
        missing = np.isin(stored, np.array(marks).astype(stored.dtype) if stored.dtype.kind == "f" else marks)
        if stored.dtype.kind == "i" and str(packing.get("_Unsigned")).lower() == "true":
            stored = stored.astype(f"u{stored.itemsize}")
        factor, offset = (float(np.ravel(packing.get(*each))[0]) for each in (("scale_factor", 1), ("add_offset", 0)))
        values = stored.astype(float) * factor + offset
        return np.where(
            missing | (np.abs(values) > 1e36), np.nan, values
        )  # netCDF leaves 9.97e36 where none was written
