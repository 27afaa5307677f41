"""Sections of fields.nc. Only the plane that is asked for is read, so a field of any size can be drawn."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from pymoist.analysis.columns import interpolate
from pymoist.errors import InputError, nearest
from pymoist.plotting.section import ANGLES, ZONAL_MEAN, Array, Plane, Section, View, span

Index = tuple[int | slice, ...]
Reader = Callable[[Index], Array]


class Fields:
    """A run's fields.nc, open for reading while the run may still be writing it.

    Attributes:
        case: the experiment's name.
        times: of the finished records, s.
        coordinates: of the output points, in the order z, [y,] x, or z, lat, lon.
        ground: the terrain's height, m; None without terrain.
        names: of the variables that change in time.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = Path(folder) / "fields.nc"
        if not os.path.isfile(self.path):
            raise InputError(f"{folder} holds no fields.nc; name the folder that a run wrote")
        with self._reading():
            try:
                self._file = h5py.File(self.path, "r", locking=False)
            except OSError:  # HDF5 refuses if this process already has the file open with a lock, as xarray does
                self._file = h5py.File(self.path, "r")
        try:
            with self._reading():
                self.case = _text(self._file.attrs.get("case", ""))
                self.times: Array = self._file["time"][:]
                self.spherical = "x" not in self._file
                axes = ("z", "lat", "lon") if self.spherical else [name for name in "zyx" if name in self._file]
                self.coordinates: dict[str, Array] = {name: self._file[name][:] for name in axes}
                hilly = "altitude" in self._file and self._file["altitude"].ndim == len(axes)
                hilly = hilly and "surface_altitude" in self._file and self._file["surface_altitude"].ndim < len(axes)
                self.ground: Array | None = self._file["surface_altitude"][...] if hilly else None
                self.names = [name for name, item in self._file.items() if self._is_field(name, item)]
            if not len(self.times) or not self.names:
                raise InputError(f"{self.path} holds no record yet")
        except InputError:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def record(self, time: float | None = None) -> int:
        """The number of the record nearest to a time (s), or of the last."""
        if time is None:
            return len(self.times) - 1
        if time > self.times[-1] * (1 + 1e-9):
            raise InputError(f"{self.path} ends at {self.times[-1]:g} s, before {time:g} s")
        return int(np.argmin(np.abs(self.times - time)))

    def section(self, view: View, record: int = -1) -> Section:
        """Read a view from one record."""
        if view.name not in self.names:
            hint = nearest(view.name, self.names) or f"; it has {', '.join(self.names)}"
            raise InputError(f"{self.path} has no field {view.name!r}{hint}")
        record = range(len(self.times))[record]
        with self._reading():
            variable = self._file[view.name]
            dimensions = list(self.coordinates)[len(self.coordinates) + 1 - variable.ndim :]
            cut, plane = self._cut(view.name, view.plane or self._usual_plane(dimensions), dimensions)
            index = tuple(cut.get(name, slice(None)) for name in dimensions)
            axes = {name: self.coordinates[name] for name in dimensions if name not in cut}
            values = self._on_plane(self._reader(view.name, record, view.perturbation), plane, index)
            heights = ground = theta = None
            if self.ground is not None and plane != ZONAL_MEAN:
                ground = self.ground[index[-self.ground.ndim :]]
                heights = self._file["altitude"][index] if "z" in axes else None
            thetas = [name for name in ("theta_d", "theta_vd", "theta_e") if name in self.names]
            if view.isentropes and thetas and "z" in axes and len(axes) == 2:
                theta = self._on_plane(self._reader(thetas[0], record), plane, index)
            units, long_name = (_text(variable.attrs.get(name, "")) for name in ("units", "long_name"))
        described = _limits(view, axes), plane, units, long_name or view.name, self.neutral(view.name)
        return Section(view, self.case, float(self.times[record]), values, axes, *described, heights, ground, theta)

    def neutral(self, name: str) -> float | None:
        """A potential temperature's background if uniform to 0.02 K, or the first surface pressure if to 1 hPa."""
        with self._reading():
            if name == "surface_pressure" and name in self.names:
                first = self._file[name][0]
                return round(float(np.median(first)), -2) if np.ptp(first) < 100 else None
            if not name.startswith("theta") or f"{name}_reference" not in self._file:
                return None
            stored = self._file[f"{name}_reference"]
            background = stored[:, :, 0] if stored.ndim == 3 else stored[...]
        return round(float(np.median(background)), 2) if np.ptp(background) < 0.02 else None

    def strongest(self, name: str, record: int = -1) -> dict[str, float]:
        """The z and y at which a field of a box is largest in size, read level by level.

        Of points that differ only by a solver's tolerance, it takes the nearest to the middle in y.
        """
        record = range(len(self.times))[record]
        z, y, _ = self.coordinates.values()
        with self._reading():
            sizes = np.nan_to_num([np.abs(self._file[name][record, level]).max(axis=1) for level in range(len(z))])
        levels, rows = np.nonzero(sizes >= 0.999 * sizes.max())
        best = np.argmin(np.abs(rows - (len(y) - 1) // 2))
        return {"z": float(z[levels[best]]), "y": float(y[rows[best]])}

    def _is_field(self, name: str, item: Any) -> bool:
        if not isinstance(item, h5py.Dataset) or name.endswith("_reference") or item.ndim < len(self.coordinates):
            return False
        if name.removesuffix("_bounds") in self.coordinates:
            return False
        sizes = tuple(len(points) for points in self.coordinates.values())
        fixed = name == "altitude" and self.ground is not None
        return not fixed and item.shape[0] >= len(self.times) and item.shape[1:] in (sizes, sizes[1:])

    def _usual_plane(self, dimensions: list[str]) -> Plane | None:
        if len(dimensions) < 3:
            return None
        if self.spherical:
            return "level", 1
        y = self.coordinates["y"]
        crest = np.zeros(len(y)) if self.ground is None else self.ground.max(axis=1)
        highest = np.flatnonzero(crest >= crest.max() - 1e-6)
        return "y", float(y[highest[(len(highest) - 1) // 2]])

    def _cut(self, name: str, plane: Plane | None, dimensions: list[str]) -> tuple[dict[str, int], Plane | None]:
        """The plane's index and true place. One between two points takes the lower, as the paper's figures do."""
        if plane is None:
            return {}, None
        kind, position = plane
        axis = {"level": "z", "mean": dimensions[-1]}.get(kind, kind)
        if axis not in dimensions or len(dimensions) == 1:
            wanted = "zonal mean to draw" if plane == ZONAL_MEAN else f"section at one {kind}"
            raise InputError(f"{name} has the dimensions ({', '.join(dimensions)}), so it has no {wanted}")
        if plane == ZONAL_MEAN:
            return {axis: 0}, plane
        points = self.coordinates[axis]
        if kind == "level":
            if not 1 <= position <= len(points):
                raise InputError(f"the levels run from 1, the lowest, to {len(points)}, so there is no {position:g}")
            level = int(position) - 1
            return {axis: level}, (axis, float(points[level])) if self.ground is None else plane
        low, high = span(axis, points)
        ground = self.ground if axis == "z" else None
        low = low if ground is None else min(low, float(ground.min()))
        distances = points - (position - 1e-9 * high)
        if axis == "lon":
            distances = (distances + 180) % 360 - 180
        elif not low <= position <= high * (1 + 1e-9):
            unit = "°" if axis in ANGLES else " m"
            raise InputError(
                f"{axis} = {position:g}{unit} lies outside the domain, which spans {low:g} to {high:g}{unit}"
            )
        point = int(np.argmin(np.abs(distances)))
        return {axis: point}, (axis, float(points[point])) if ground is None else plane

    def _reader(self, name: str, record: int, perturbation: bool = False) -> Reader:
        def read(index: Index) -> Array:
            values = np.asarray(self._file[name][(record, *index)], dtype=float)
            # Over terrain the stored w_reference is only the first wind's way over the ground.
            subtract = perturbation and (name != "w" or self.ground is None)
            return values - self._background(name, index) if subtract else values

        return read

    def _on_plane(self, read: Reader, plane: Plane | None, index: Index) -> Array:
        if plane == ZONAL_MEAN:
            return self._zonal_mean(read) if len(index) == len(self.coordinates) else read((slice(None),) * 2).mean(-1)
        if plane and plane[0] == "z" and self.ground is not None:
            return self._at_height(read, plane[1], self.ground)
        return read(index)

    def _at_height(self, read: Reader, height: float, ground: Array) -> Array:
        """Only the levels that cross the height are read."""
        altitude = self._file["altitude"]
        ends = (
            altitude[(slice(None), *np.unravel_index(at, ground.shape))] for at in (ground.argmax(), ground.argmin())
        )
        first, last = (int(np.searchsorted(column, height)) for column in ends)
        index = (slice(max(first - 1, 0), last + 2), *[slice(None)] * ground.ndim)
        values, heights = (np.moveaxis(each, 0, -1) for each in (read(index), altitude[index]))
        return interpolate(values, heights, ground, np.array([height]))[..., 0]

    def _zonal_mean(self, read: Reader) -> Array:
        """One row at a time; over terrain, in the air at true heights."""
        z, *rows, _ = self.coordinates.values()
        means = np.empty((len(z), *map(len, rows)))
        for row in np.ndindex(means.shape[1:]):
            index: Index = (slice(None), *row, slice(None))
            values = read(index)
            if self.ground is not None:
                heights = self._file["altitude"][index].T
                heights[:, -1] = np.maximum(heights[:, -1], z[-1])
                values = np.ma.masked_invalid(interpolate(values.T, heights, self.ground[row], z).T)
            means[index[:-1]] = np.ma.filled(values.mean(axis=-1), np.nan)
        return means

    def _background(self, name: str, index: Index) -> Array:
        """The run's balanced background. A variable that has none takes its first record: on a flat box, its median."""
        first, reference = self._file[name], self._file.get(f"{name}_reference")
        if reference is not None and reference.ndim == len(index):
            return np.asarray(reference[index], dtype=float)
        if reference is not None:
            profile = np.asarray(reference[index[:-1]], dtype=float)
        elif self.ground is not None:
            return np.asarray(first[(0, *index)], dtype=float)
        elif isinstance(index[-1], slice):
            profile = np.median(first[(0, *index)], axis=-1)
        else:
            profile = np.array([np.median(first[0, level], axis=-1) for level in range(first.shape[1])])
        return profile[..., None] if isinstance(index[-1], slice) else profile

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, RuntimeError) as error:
            reason = " ".join(str(error).split())
            raise InputError(f"cannot read {self.path} as pymoist's output: {reason}") from None


def _limits(view: View, axes: dict[str, Array]) -> dict[str, tuple[float, float]]:
    limits = {name: span(name, points) for name, points in axes.items()}
    if view.top is not None and "z" in axes:
        if view.top <= axes["z"][0]:
            raise InputError(f"a top of {view.top:g} m lies below all output points")
        limits["z"] = 0.0, min(view.top, limits["z"][1])
    if view.between and (across := list(axes)[-1]) != "z":
        (low, high), (start, end) = view.between, limits[across]
        if across == "lon":
            start, end = max(-360, high - 360), min(720, low + 360)
        if not start <= low < high <= end * (1 + 1e-9):
            whole = " to ".join(f"{each:g}" for each in limits[across])
            raise InputError(f"{low:g} to {high:g} is no part of {across}, which spans {whole}")
        limits[across] = low, high
    return limits


def _text(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
