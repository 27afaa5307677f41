"""Terrain from a file: netCDF, GeoTIFF, an ESRI ASCII grid, or CSV."""

import glob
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
from pymoist.inputs.terrain.tiles.geotiff import SIGNATURES, SRTM, GeoTiff
from pymoist.inputs.text import decode, read_bytes
from pymoist.mesh import FittedTerrain
from pymoist.mesh.description import Terrain
from pymoist.mesh.terrain import STEEPEST

LARGEST_TEXT = 64 * 2**20  # bytes
AXIS_UNITS = ("m", "km", "ft", "degrees")
Rows = Literal["north", "south"]


def read_terrain(
    file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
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
    outside: Terrain = None,
    steepest: float | None = None,
) -> FittedTerrain:
    """Read the height of the ground from a netCDF, GeoTIFF, ESRI ASCII or CSV file.

    The mesh averages the heights to its own cells. Under a region or a sphere, a file in degrees or a GeoTIFF in any
    projection lies at its true place on the planet.

    Args:
        file: the file, whose format is recognised from its contents. GeoTIFF tiles may be a list, or a pattern such as
            `srtm/*.tif`.
        variable: the netCDF variable, the column or the band that holds the heights. By default it is found by its
            name, or as the only one.
        units: of the heights, "m", "km", "ft", or "m2 s-2" for geopotential. By default they are the file's, or else
            metres.
        coordinate_units: of the coordinates, "m", "km", "ft" or "degrees". By default they are the file's.
        spacing: for a matrix without coordinates, the distance between its points, or a pair for x and y.
        first_row: for such a matrix, whether its first row is in the "north" or in the "south".
        origin: the file's coordinates of the domain's corner, for a plain slice or box. By default it is 0, or the
            file's south-west corner if the file is in degrees or would miss the domain.
        smooth: the standard deviation of a Gaussian filter on the heights, in metres.
        taper: the width in metres over which the ground is brought to one height at periodic sides, so that they meet.
        fill: the height in metres of missing points. By default they are refused.
        lowest: lower ground is raised to this height in metres; 0 covers the sea bed. By default none is raised.
        outside: the ground where the file does not reach or has no data, as a height in metres, a function of the
            coordinates, or another `read_terrain`. The two are blended over four cells inside the file's edge. By
            default the file must cover the domain.
        steepest: the greatest slope, in degrees. Only steeper ground is smoothed. By default there is no such
            smoothing.

    Returns:
        An object to give as the `terrain` of any `Mesh`.

    Example:
        >>> x = np.linspace(0, 30e3, 61)
        >>> np.savetxt("ridge.csv", np.c_[x, 800 * np.exp(-(((x - 15e3) / 3e3) ** 2))], delimiter=",")
        >>> mesh = pm.Mesh.slice(30e3, 10e3, cells=(60, 20), terrain=pm.read_terrain("ridge.csv", smooth=500))
    """
    sources = _sources(file)
    smooth, taper = convert(smooth, float, "smooth"), convert(taper, float, "taper")
    if min(smooth, taper) < 0:
        raise InputError("smooth and taper are lengths in metres, and cannot be negative")
    fill, lowest, steepest = (
        None if value is None else convert(value, float, name)
        for name, value in (("fill", fill), ("lowest", lowest), ("steepest", steepest))
    )
    if steepest is not None and not 1 <= steepest <= STEEPEST:
        raise InputError(f"steepest must be an angle from 1 to {STEEPEST:g} degrees, not {steepest:g}")
    if not (outside is None or callable(outside) or isinstance(outside, FittedTerrain)):
        if isinstance(outside, str | os.PathLike):
            raise InputError(f"outside takes a terrain, and not a file's name; give it read_terrain({shown(outside)})")
        outside = convert(outside, float, "outside")
    source, corner = sources[0] + f" (with {len(sources) - 1} more)" * (len(sources) > 1), _numbers(origin, "origin")
    settings = corner, smooth, taper, lowest, fill, outside, steepest
    if len(sources) > 1 or _is_tile(source):
        tiles = [_tile(each, variable, units, coordinate_units, spacing, first_row) for each in sources]
        _check_origin(corner, 2, source)
        return TerrainMap(source, np.empty((0, 0)), _spanning(tiles, source), tiles[0].axis_unit, *settings, tiles)
    grid = _read(source, variable, matrix=spacing is not None)
    _arrange(grid, source, _numbers(spacing, "spacing"), first_row)
    metres = METRES[_unit(source, "units", units, grid.units, tuple(METRES)) or "m"]
    stated = {_unit(source, "coordinate_units", coordinate_units, each, AXIS_UNITS) for each in grid.axis_units}
    if len(stated) > 1:
        raise InputError(f"{source} does not give x and y the same units; set coordinate_units if they are the same")
    _sort(grid, source, geographic=stated == {"degrees"} and grid.heights.ndim == 2)
    heights = grid.heights * metres
    if fill is not None:
        heights[np.isnan(heights)] = fill
    _check_origin(corner, heights.ndim, source)
    return TerrainMap(source, heights, grid.axes, stated.pop(), *settings)


def _sources(file: Any) -> list[str]:
    """The names that were given, with each pattern's matches in its place."""
    given = file if isinstance(file, list | tuple) and file else [file]
    if not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError(f"read_terrain needs the name of a file, not {shown(file)}")
    names = []
    for name in map(os.fspath, given):
        is_pattern = glob.escape(name) != name and not os.path.exists(name)
        if not (matches := sorted(glob.glob(os.path.expanduser(name))) if is_pattern else [name]):
            raise InputError(f"no file matches {name}")
        names += matches
    return names


def _check_origin(corner: tuple[float, ...] | None, axes: int, source: str) -> None:
    if corner is not None and len(corner) != axes:
        raise InputError(f"origin must be {'[x, y]' if axes == 2 else '[x]'} for {source}")


def _signature(source: str) -> bytes:
    with suppress(OSError, ValueError), open(source, "rb") as file:  # `read_bytes` words the failure
        return file.read(4)
    return b""


def _is_tile(source: str) -> bool:
    return (start := _signature(source)) in SIGNATURES or bool(start) and source.lower().endswith(SRTM)


def _tile(
    source: str, band: str | None, units: str | None, axis_units: str | None, spacing: Any, first_row: Rows | None
) -> GeoTiff:
    if not _is_tile(source):
        if not _signature(source):
            read_bytes(source, LARGEST_TEXT)
        raise InputError(f"several files must all be GeoTIFF tiles, and {source} is not one")
    tile, steps = GeoTiff(source, band), _numbers(spacing, "spacing")
    if tile.transform and (steps or first_row):
        raise InputError(f"{source} has coordinates of its own, so it takes neither spacing nor first_row")
    if not tile.transform:
        if not steps or len(steps) > 2 or min(steps) <= 0:
            raise InputError(f"{source} has no coordinates; set spacing to the distance between its points")
        tile.space(np.broadcast_to(steps, 2), convert(first_row or "north", Rows, "first_row"))
    given = _unit(source, "coordinate_units", axis_units, None, AXIS_UNITS)
    if given and tile.axis_unit not in (None, given):
        raise InputError(f"the projection of {source} is in {tile.axis_unit}, not {given}; leave coordinate_units out")
    tile.axis_unit = tile.axis_unit or given
    unstated = "" if tile.axis_unit == "ft" else None  # maps in feet have their heights in feet or in metres
    tile.metres = METRES[_unit(source, "units", units, tile.units or unstated, tuple(METRES)) or "m"]
    return tile


def _spanning(tiles: Sequence[GeoTiff], source: str) -> list[np.ndarray]:
    """The first two and the last two points along x and y, of a grid that would hold the tiles."""
    if len({(tile.axis_unit == "degrees", bool(tile.projection)) for tile in tiles}) > 1:
        raise InputError(f"the tiles of {source} have different kinds of coordinates; give some of them as outside")
    bounds = np.array([tile.bounds() for tile in tiles])
    steps = (bounds[0, 2:] - bounds[0, :2]) / np.maximum(tiles[0].counts, 4)
    ends = zip(bounds.min(axis=0)[:2], bounds.max(axis=0)[2:], steps, strict=True)
    return [np.array([low, low, high, high]) + step * np.array([0.5, 1.5, -1.5, -0.5]) for low, high, step in ends]


def _read(source: str, variable: str | None, matrix: bool) -> Grid:
    if (start := _signature(source)) in ENGINES:
        return read_netcdf(source, ENGINES[start], variable)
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
