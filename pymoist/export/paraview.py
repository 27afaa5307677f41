"""A run's file as time series of VTK's XML files, which ParaView opens through their .pvd indices."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from uvw import DataArray, ParaViewData, RectilinearGrid, StructuredGrid, UnstructuredGrid
from uvw.unstructured import CellType

from pymoist.constants import P_REF
from pymoist.errors import InputError
from pymoist.export.space import Arrays, Space, closed
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import replacing
from pymoist.plotting.section import VERTICAL

COMPRESSION = 1  # zlib's quickest level; higher ones gain little on floats
BLOCK = 2**15  # bytes that uvw compresses at a time
SCALE_HEIGHT = 7e3  # m, of the log-pressure height at which pressure levels lie if the file has no altitude
MOST_PATH_POINTS = 2**20  # in one file of paths
PLACES = ("x", "y", "lon", "lat", "z")
FIXED = ("surface_altitude", "land")  # what the ground may have that has no records
SUFFIXES = {RectilinearGrid: ".vtr", StructuredGrid: ".vts", UnstructuredGrid: ".vtu"}
OWN_FILE = re.compile(r"[0-9]+(_[0-9]+)?\.vt[rsu]")
Piece = tuple[float, int, Any]  # a time in s, the number of a part, and a grid of uvw's with its values


def export(
    fields: Fields, names: Sequence[str], records: Sequence[int], space: Space, out: Path, overwrite: bool = False
) -> Iterator[Path]:
    """Write these variables and records into a folder. The index NAME.pvd lists the files of its folder NAME.

    The call only checks that nothing is in the way. The files are written as the indices are taken from the result.
    """
    stem, series = fields.path.stem, dict[str, Callable[[], Iterable[Piece]]]()
    if fields.has_parcels:
        series[stem] = partial(_parcels, fields, names, records, space)
        series[f"{stem}_paths"] = partial(_paths, fields, names, records, space)
    else:
        aloft = [name for name in names if VERTICAL & set(fields.dimensions(name))]
        below = [name for name in names if name not in aloft]
        if aloft:
            series[stem] = partial(_grids, fields, aloft, records, space, ground=False)
        if below or fields.ground is not None or fields.spherical:
            series[f"{stem}_ground"] = partial(_grids, fields, below, records, space, ground=True)
    if not overwrite and (old := [path for name in series for path in _earlier(out, name)]):
        raise InputError(f"{old[0]} exists; give --overwrite to replace that export, or another folder with --out")
    return (_write(out, name, pieces()) for name, pieces in series.items())


def _earlier(out: Path, name: str) -> list[Path]:
    """The files of an earlier export. Any others in its folder are the user's."""
    index = out / f"{name}.pvd"
    return [index] * os.path.lexists(index) + sorted(
        path for path in (out / name).glob("*") if OWN_FILE.fullmatch(path.name)
    )


def _write(out: Path, name: str, pieces: Iterable[Piece]) -> Path:
    try:
        (out / name).mkdir(parents=True, exist_ok=True)
        for path in _earlier(out, name):
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {(error.strerror or str(error)).lower()}") from None
    index, numbers = ParaViewData(""), dict[float, int]()
    for time, part, grid in pieces:
        file = f"{name}/{numbers.setdefault(time, len(numbers)):04}{f'_{part}' * bool(part)}{SUFFIXES[type(grid)]}"
        with replacing(out / file) as grid.filename:
            grid.write()
        index.addFile(file, time, part=part)
        del grid
    with replacing(out / f"{name}.pvd") as index.filename:
        index.write()
    return out / f"{name}.pvd"


def _add(grid: Any, values: Arrays, axes: int) -> Any:
    """Attach arrays whose first axes are those of the points, the last of them varying fastest."""
    for name, array in values.items():
        grid.addPointData(DataArray(_listed(array, axes), [0], name))
    return grid


def _listed(array: np.ndarray, axes: int) -> np.ndarray:
    """Point by point. uvw stores an array twice if it just fills its blocks, so it gains an entry that VTK skips."""
    listed = array.reshape(-1, *array.shape[axes:])
    return listed if listed.nbytes % BLOCK else np.concatenate([listed, listed[-1:]])


def _grids(fields: Fields, names: Sequence[str], records: Sequence[int], space: Space, ground: bool) -> Iterator[Piece]:
    """The air or the ground at each record. Each of an Output's vertical planes is a part of its own."""
    across = [axis for axis in fields.coordinates if axis not in VERTICAL]
    planes = {axis: [slice(n, n + 1) for n in range(len(points))] for axis, points in fields.slices.items()}
    for record in records:
        for part, window in enumerate(product(*(planes.get(axis, [slice(None)]) for axis in across))):
            at = {axis: fields.coordinates[axis][cut] for axis, cut in zip(across, window, strict=True)}
            yield float(fields.times[record]), part, _grid(fields, names, record, space, ground, at, window)


def _grid(
    fields: Fields,
    names: Sequence[str],
    record: int,
    space: Space,
    ground: bool,
    lines: Arrays,
    window: tuple[slice, ...],
) -> Any:
    rows, columns = (lines.get(a, lines.get(b, np.zeros(1))) for a, b in (("y", "lat"), ("x", "lon")))
    isobaric = "pressure" in fields.coordinates
    z = -fields.coordinates["pressure"] if isobaric else fields.coordinates.get("z", np.zeros(1))
    upward = np.argsort(z)

    def read(name: str, *record: int) -> np.ndarray:
        """As (level, row, column), from the bottom up."""
        values = fields.read(name, *record, ..., *window).reshape(-1, len(rows), len(columns))
        return values[upward] if len(values) > 1 else values

    floor = np.zeros((1, 1, 1)) if fields.ground is None else read("surface_altitude")
    if ground:
        heights = floor
    elif isobaric and "altitude" not in fields.names:
        heights = SCALE_HEIGHT * np.log(-P_REF / z[upward, None, None])
    elif isobaric:  # where a level has no values it keeps its mean height, or lies on the ground
        heights = read("altitude", record)
        means = np.ma.masked_invalid(heights).mean(axis=(1, 2), keepdims=True).filled(0.0)
        heights = np.maximum.accumulate(np.where(np.isnan(heights), np.maximum(floor, means), heights))
    else:
        heights = read("altitude") if fields.ground is not None and "z" not in fields.slices else z[upward, None, None]

    def places() -> dict[str, np.ndarray]:
        first, second = ("lat", "lon") if fields.spherical else ("y", "x")
        return {"z": heights, first: rows[:, None], second: columns}

    values = {name: read(name, record) for name in names}
    values |= {name: each for name, each in space.winds(values, places()).items() if name not in values}
    if ground:
        values |= {name: read(name) for name in FIXED if fields.holds(name) and name not in fields.names}
    elif (fields.spherical or space.exaggeration != 1) and not isobaric:
        values.setdefault("altitude", np.broadcast_to(heights, values[names[0]].shape).astype(np.float32))
    if fields.spherical and "lon" not in fields.slices:
        whole = "lat" not in fields.slices
        values = {name: closed(each, whole) for name, each in values.items()}
        heights = closed(np.broadcast_to(heights, (len(heights), len(rows), len(columns))), whole)
        rows, columns = np.array([-90, *rows, 90]) if whole else rows, np.append(columns, columns[0])
    if not fields.spherical and heights.shape[1:] == (1, 1):
        grid = RectilinearGrid("", [columns, rows, space.exaggeration * heights.ravel()], compression=COMPRESSION)
    else:
        points = space.points(places()).astype(np.float32)
        grid = StructuredGrid("", _listed(points, 3), points.shape[2::-1], compression=COMPRESSION)
    return _add(grid, values, 3)


def _of_parcels(fields: Fields, names: Sequence[str], *index: Any) -> dict[str, np.ndarray]:
    """Their places, numbers and variables."""
    values = {name: fields.read(name, *index) for name in (*PLACES, *names) if name in fields.names}
    return values | {"parcel": np.broadcast_to(fields.read("parcel", index[-1]).astype(np.int32), values["z"].shape)}


def _cloud(values: Mapping[str, np.ndarray], space: Space, kind: CellType, cells: Sequence[np.ndarray]) -> Any:
    ragged = np.empty(len(cells), object)
    for number, cell in enumerate(cells):
        ragged[number] = cell
    grid = UnstructuredGrid("", space.points(values).astype(np.float32), {kind: ragged}, compression=COMPRESSION)
    return _add(grid, {**space.winds(values, values), **values}, 1)


def _parcels(fields: Fields, names: Sequence[str], records: Sequence[int], space: Space) -> Iterator[Piece]:
    """At each record, those that are in the air, as points."""
    for record in records:
        values = _of_parcels(fields, names, record, slice(None))
        there = np.isfinite(values["z"])
        values = {name: each[there] for name, each in values.items()}
        cells = [np.arange(len(values["z"]))] if there.any() else []
        yield float(fields.times[record]), 0, _cloud(values, space, CellType.POLY_VERTEX, cells)


def _paths(fields: Fields, names: Sequence[str], records: Sequence[int], space: Space) -> Iterator[Piece]:
    """Polylines through these records, some of the parcels in each part. A line breaks at a periodic side."""
    count, batch = len(fields.read("parcel")), max(MOST_PATH_POINTS // len(records), 1)
    for part, first in enumerate(range(0, count, batch)):
        values = _of_parcels(fields, names, list(records), slice(first, first + batch))
        values = {name: each.T for name, each in values.items()}
        values["time"] = np.broadcast_to(fields.times[list(records)], values["z"].shape)
        there = np.isfinite(values["z"])
        values = {name: each[there] for name, each in values.items()}
        breaks = np.diff(values["parcel"]) != 0
        for axis in values.keys() & {"x", "y"}:
            breaks |= np.abs(np.diff(values[axis])) > fields.period(axis) / 2
        lines = np.split(np.arange(len(values["z"])), 1 + np.flatnonzero(breaks))
        yield 0.0, part, _cloud(values, space, CellType.POLY_LINE, [line for line in lines if len(line) > 1])
