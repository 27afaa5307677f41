"""Terrain from a file: netCDF, an ESRI ASCII grid, or CSV."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import convert, shown
from pymoist.inputs.terrain import degrees
from pymoist.inputs.terrain.cells import content
from pymoist.inputs.terrain.esri import is_esri, read_esri
from pymoist.inputs.terrain.fitting import TerrainMap
from pymoist.inputs.terrain.grid import METRES, Grid, unit_of
from pymoist.inputs.terrain.netcdf import ENGINES, read_netcdf
from pymoist.inputs.terrain.table import read_table
from pymoist.inputs.text import decode, read_bytes
from pymoist.mesh import FittedTerrain

LARGEST_TEXT = 64 * 2**20  # bytes
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00")
Rows = Literal["north", "south"]


def read_terrain(
    file: str | os.PathLike[str],
    *,
    variable: str | None = None,
    units: str | None = None,
    coordinate_units: str | None = None,
    spacing: float | Sequence[float] | None = None,
    first_row: Rows | None = None,
    origin: float | Sequence[float] | None = None,
    smooth: float = 0.0,
    taper: float = 0.0,
    fill: float | None = None,
    lowest: float | None = None,
) -> FittedTerrain:
    """The ground in a netCDF, ESRI ASCII or CSV file, for the `terrain` of any mesh, which averages it to its cells.

    Args:
        file: its kind is told from its contents.
        variable: the netCDF variable, or the column, that holds the heights.
        units: of the heights, in place of the file's: "m", "km", "ft" or "m2 s-2".
        coordinate_units: likewise: "m", "km", "ft" or "degrees".
        spacing: for a matrix without coordinates, the step along x and y, or one for each.
        first_row: for such a matrix, whether it starts in the "north" or in the "south".
        origin: the file's coordinates of the domain's corner.
        smooth: the standard deviation of a Gaussian mean, m.
        taper: the width within which the ground is brought to one height at the periodic sides, m.
        fill: the height of missing points, m.
        lowest: the height to which lower ground is raised, m.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"read_terrain needs the name of a file, not {shown(file)}")
    smooth, taper = convert(smooth, float, "smooth"), convert(taper, float, "taper")
    if min(smooth, taper) < 0:
        raise InputError("smooth and taper are lengths in metres, and cannot be negative")
    source = os.fspath(file)
    grid = _read(source, variable, matrix=spacing is not None)
    _arrange(grid, source, _numbers(spacing, "spacing"), first_row)
    metres = METRES[_unit(source, "units", units, grid.units, tuple(METRES)) or "m"]
    choices = ("m", "km", "ft", "degrees")
    stated = {_unit(source, "coordinate_units", coordinate_units, each, choices) for each in grid.axis_units}
    if len(stated) > 1:
        raise InputError(f"{source} does not give x and y the same units; set coordinate_units if they are the same")
    _sort(grid, source, geographic=stated == {"degrees"} and grid.heights.ndim == 2)
    heights = grid.heights * metres
    if fill is not None:
        heights[np.isnan(heights)] = convert(fill, float, "fill")
    corner = _numbers(origin, "origin")
    if corner is not None and len(corner) != heights.ndim:
        raise InputError(f"origin must be {'[x, y]' if heights.ndim == 2 else '[x]'} for {source}")
    floor = None if lowest is None else convert(lowest, float, "lowest")
    return TerrainMap(source, heights, grid.axes, stated.pop(), corner, smooth, taper, floor)


def _read(source: str, variable: str | None, matrix: bool) -> Grid:
    start = b""
    with suppress(OSError, ValueError), open(source, "rb") as file:  # `read_bytes` words the failure
        start = file.read(4)
    if start in ENGINES:
        return read_netcdf(source, ENGINES[start], variable)
    if start in TIFF:
        raise InputError(f"{source} is a TIFF; convert it with `gdal_translate -of netCDF`")
    lines = content(decode(read_bytes(source, LARGEST_TEXT), source))
    return read_esri(lines, source) if is_esri(lines) else read_table(lines, source, variable, matrix)


def _arrange(grid: Grid, source: str, spacing: tuple[float, ...] | None, first_row: Rows | None) -> None:
    """Give the grid an axis for each of its dimensions."""
    if grid.axes and (spacing or first_row):
        raise InputError(f"{source} has coordinates of its own, so it takes neither spacing nor first_row")
    if not grid.axes:
        if not spacing or len(spacing) not in (1, grid.heights.ndim) or min(spacing) <= 0:
            raise InputError(f"{source} has no coordinates; set spacing to the distance between its points")
        steps = np.broadcast_to(spacing, grid.heights.ndim)
        grid.axes = [step * np.arange(count) for step, count in zip(steps, grid.heights.shape[::-1], strict=True)]
        if grid.heights.ndim == 2:
            if not (first := first_row or grid.first_row):
                raise InputError(f'{source} does not say which way is north; set first_row to "north" or "south"')
            grid.heights = grid.heights[:: -1 if convert(first, Rows, "first_row") == "north" else 1]
    if grid.heights.ndim == 2 and len(grid.heights) == 1:
        grid.heights, grid.axes, grid.axis_units = grid.heights[0], grid.axes[:1], grid.axis_units[:1]


def _sort(grid: Grid, source: str, geographic: bool) -> None:
    """Make its axes rise."""
    if geographic:
        degrees.drop_repeated_seam(grid)
    for axis, points in enumerate(grid.axes):
        order = np.argsort(points)
        if len(points) < 2 or not np.isfinite(points).all() or not np.diff(points[order]).all():
            raise InputError(f"{source} needs two or more points along {'xy'[axis]}, none of them missing or repeated")
        grid.axes[axis], grid.heights = points[order], grid.heights.take(order, -1 - axis)
    if geographic:
        degrees.unwrap(grid)
        degrees.mark_holes(grid)


def _unit(source: str, key: str, given: str | None, stated: str | None, choices: tuple[str, ...]) -> str | None:
    text = stated if given is None else str(given)
    if text is None or (unit := unit_of(text)) in choices:
        return text and unit
    what = "heights" if key == "units" else "coordinates"
    problem = f"{source} gives its {what} {f'the unit {shown(text)}' if text else 'no unit'}"
    raise InputError(
        f"{problem if given is None else f'{shown(given)} will not do'}; set {key} to one of {', '.join(choices)}"
    )


def _numbers(value: Any, name: str) -> tuple[float, ...] | None:
    listed = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return None if value is None else convert(listed, tuple[float, ...], name)
