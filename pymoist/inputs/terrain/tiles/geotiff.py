"""GeoTIFF files through rasterio, and their projections through pyproj. Heights stay on disk until a mesh asks."""

import functools
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pymoist.errors import InputError, missing_package, nearest
from pymoist.inputs.terrain.grid import FOOT, is_mark
from pymoist.inputs.terrain.tiles import Tile

SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
SRTM = ".hgt"  # bare numbers, placed by the file's name
AXIS_UNITS = {"m": 1.0, "km": 1e3, "ft": FOOT, "degrees": np.pi / 180}


@contextmanager
def _opened(source: str) -> Iterator[Any]:
    try:
        import pyproj
        import rasterio
    except ImportError:
        raise missing_package(f"{source} is a GeoTIFF, which needs rasterio and pyproj", "rasterio", "pyproj") from None
    driver = "SRTMHGT" if source.lower().endswith(SRTM) else "GTiff"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GTIFF_REPORT_COMPD_CS=True, GDAL_CACHEMAX=2**26),
            rasterio.open(os.path.abspath(source), driver=driver) as file,
        ):
            yield file
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, pyproj.exceptions.ProjError) as error:
        cause = " ".join(str(error.__cause__ or error).split())[:200]
        raise InputError(f"cannot read {source} as a GeoTIFF; it may be cut short or damaged ({cause})") from None


@functools.cache
def _transformer(projection: str) -> Any:
    """From the longitudes and latitudes of WGS 84, or from another planet's own."""
    import pyproj

    crs = pyproj.CRS(projection).to_2d()
    try:
        return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    except pyproj.exceptions.ProjError:
        return pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)


class GeoTiff(Tile):
    """One band of a file.

    Attributes:
        transform: from the column and the row of a pixel's corner to x and y; None if the file does not say.
        axis_unit, units: of x and y, and of the heights, as far as the file states them.
        metres: in one unit of its heights, which its reader sets.
    """

    def __init__(self, source: str, band: str | None) -> None:
        self.source, self.metres = source, 1.0
        self.axis_unit: str | None = None
        with _opened(source) as file:
            import pyproj

            self._band, self.counts = _choose(file, band, source), (file.width, file.height)
            self.transform: Any = None if file.transform.is_identity or file.transform.is_degenerate else file.transform
            self.units: str | None = file.units[self._band - 1] or file.tags(self._band).get("units")
            crs = pyproj.CRS(file.crs.to_wkt(version="WKT2_2019")) if file.crs else None
        if crs and crs.geodetic_crs and self.transform:
            first, _, *vertical = crs.axis_info
            known = (unit for unit, size in AXIS_UNITS.items() if abs(first.unit_conversion_factor / size - 1) < 1e-5)
            self.projection, self.axis_unit = crs.to_wkt(), next(known, first.unit_name)
            self.units = self.units or next((axis.unit_name for axis in vertical), None)

    def space(self, steps: np.ndarray, first_row: str) -> None:
        """Give a bare picture its pixels' size, with the middle of the south-western one at 0."""
        from rasterio import Affine

        (x, y), northern = steps, first_row == "north"
        self.transform = Affine(x, 0, -x / 2, 0, -y if northern else y, y * (self.counts[1] * northern - 0.5))

    def projected(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.projection:
            return lon, lat
        x, y = (np.where(np.isfinite(at), at, np.nan) for at in _transformer(self.projection).transform(lon, lat))
        return x - 360 * np.round((x - lon) / 360) if self.axis_unit == "degrees" else x, y

    def indices(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, row = _applied(~self.transform, x, y)
        return column - 0.5, row - 0.5

    def bounds(self, in_degrees: bool = False) -> tuple[float, float, float, float]:
        x, y = _applied(self.transform, *np.meshgrid(*([0, count] for count in self.counts)))
        own = x.min(), y.min(), x.max(), y.max()
        if in_degrees and self.projection and self.axis_unit != "degrees":
            own = _transformer(self.projection).transform_bounds(*own, direction="INVERSE")
        return own

    def read(self, columns: slice, rows: slice, counts: tuple[int, int]) -> np.ndarray:
        """The library averages the pixels that have a height, and takes the file's overviews if it has any."""
        with _opened(self.source) as file:
            from rasterio.enums import MaskFlags, Resampling

            number, window = self._band - 1, ((rows.start, rows.stop), (columns.start, columns.stop))
            options = {"window": window, "out_shape": counts[::-1], "resampling": Resampling.average}
            stored = file.read(self._band, out_dtype=float, **options)
            if file.nodata is not None:
                stored[is_mark(stored, file.nodata)] = np.nan
            if MaskFlags.per_dataset in file.mask_flag_enums[number]:
                stored[file.read_masks(self._band, **options) == 0] = np.nan
            return np.asarray((stored * file.scales[number] + file.offsets[number]) * self.metres)


def _applied(transform: Any, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def _choose(file: Any, band: str | None, source: str) -> int:
    """The band that is named or numbered, or the only one."""
    bands = [number for number, kind in enumerate(file.colorinterp, start=1) if kind.name != "alpha"]
    names = {file.descriptions[number - 1] or str(number): number for number in bands}
    if band is None and len(bands) == 1:
        return bands[0]
    if number := (names | {str(number): number for number in bands}).get(str(band)):
        return number
    problem = f"has {len(bands)} bands" if band is None else f"has no band {band!r}{nearest(str(band), names)}"
    raise InputError(f"{source} {problem}; set variable to the one that holds heights: {', '.join(list(names)[:20])}")
