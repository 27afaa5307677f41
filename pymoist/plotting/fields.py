"""Sections of a recorded file. Only the plane that is asked for is read, so a field of any size can be drawn."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from pymoist.analysis.columns import interpolate
from pymoist.dates import date_at
from pymoist.errors import InputError, nearest
from pymoist.experiment.values import parse_date, parse_time
from pymoist.mesh.planet import EARTH
from pymoist.output.netcdf.attributes import text_of
from pymoist.plotting.section import ANGLES, VERTICAL, ZONAL_MEAN, Array, Plane, Section, View, span
from pymoist.plotting.slices import against_time, pick

AXES = ("z", "pressure", "y", "x", "lat", "lon")
THETAS = ("theta_d", "theta_vd", "theta_e")
TENDENCY = "_tendency"  # after a field's name, in budgets.nc
FALLEN = ("surface_rain", "surface_snow", "surface_hail", "surface_liquid")
Index = tuple[int | slice, ...]
Reader = Callable[[Index], Array]


class Fields:
    """A run's fields.nc, or another of its files by name, open for reading while the run may still be writing it.

    Attributes:
        case: the experiment's name.
        date: of time 0, in UTC; None if the run has no date.
        times: of the finished records, s.
        starts: of their intervals, if they are means in time; otherwise None.
        coordinates: of the output points, in the order z, [y,] x, or z, lat, lon. An Output may have pressure for
            z, or neither, and profiles.nc has z alone.
        slices: those of the coordinates whose values an Output chose.
        chosen: whether it is an Output's.
        has_parcels: whether it holds trajectories, which have `paths` and no sections.
        ground: the terrain's height, m; None without terrain.
        names: of the variables that change in time.
    """

    def __init__(self, folder: str | os.PathLike[str], name: str = "fields.nc") -> None:
        self.path = Path(folder) / name
        if not os.path.isfile(self.path):
            others = ", ".join(sorted(path.name for path in Path(folder).glob("*.nc")))
            hint = f"it has {others}" if others and name != "fields.nc" else "name the folder that a run wrote"
            raise InputError(f"{folder} holds no {name}; {hint}")
        with self._reading():
            try:
                self._file = h5py.File(self.path, "r", locking=False)
            except OSError:  # HDF5 refuses if this process already has the file open with a lock, as xarray does
                self._file = h5py.File(self.path, "r")
        try:
            with self._reading():
                self._survey()
            if not len(self.times) or not self.names:
                raise InputError(f"{self.path} holds no record yet")
        except InputError:
            self._file.close()
            raise

    def _survey(self) -> None:
        file = self._file
        self.case, self.chosen = text_of(file, "case"), "pymoist_output" in file.attrs
        self.date = datetime.fromisoformat(date) if (date := text_of(file, "start_date")) else None
        self.times: Array = file["time"][:]
        self.coordinates: dict[str, Array] = {n: file[n][:] for n in AXES if n in file and file[n].ndim == 1}
        self.spherical = "lon" in self.coordinates
        self.slices = {axis: self.coordinates[axis] for axis in text_of(file, "slices").split()}
        count, across = len(self.coordinates), len(self.coordinates.keys() - VERTICAL)
        hilly = "surface_altitude" in file and file["surface_altitude"].ndim == across
        self.ground: Array | None = file["surface_altitude"][...] if hilly else None
        self._follows_ground = hilly and "z" in self.coordinates.keys() - self.slices.keys()
        self.starts = file["time_bounds"][:, 0] if text_of(file["time"], "bounds") else None
        fixed = ["time", *self.coordinates, *["surface_altitude"] * hilly, *["altitude"] * self._follows_ground]
        fixed += [f"{name}_bounds" for name in fixed if text_of(file[name], "bounds")]
        sizes = tuple(len(points) for points in self.coordinates.values())
        self.has_parcels = text_of(file, "featureType") == "trajectory"
        sizes = file["parcel"].shape if self.has_parcels else sizes
        self.names = [
            name
            for name, item in file.items()
            if isinstance(item, h5py.Dataset) and name not in fixed and not name.endswith("_reference")
            if item.ndim and item.shape[0] >= len(self.times) and item.shape[1:] in (sizes, sizes[count - across :])
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def seconds(self, text: str, name: str) -> float:
        """The model time of what a user gave for an option of this name: a time such as "36h", or a date in UTC."""
        if not re.match(r"\s*[0-9]{4}-[0-9]", text):
            return parse_time(text, name)
        if self.date is None:
            raise InputError(f"{self.path} has no date, so {name} must be a time such as 90, 15min, 2h or 12d")
        time = (parse_date(text.upper().removesuffix("UTC"), name) - self.date).total_seconds()
        if not 0 <= time <= self.times[-1] * (1 + 1e-9):
            first, last = (date_at(self.date, self.times[end]) for end in (0, -1))
            raise InputError(f"{self.path} runs from {first} to {last} UTC, so it has no record near {text}")
        return time

    def record(self, time: float | None = None) -> int:
        """The number of the record nearest to a time (s), or of the last."""
        if time is None:
            return len(self.times) - 1
        if time > self.times[-1] * (1 + 1e-9):
            raise InputError(f"{self.path} ends at {self.times[-1]:g} s, before {time:g} s")
        return int(np.argmin(np.abs(self.times - time)))

    def section(self, view: View, record: int = -1) -> Section:
        """Read a view from one record."""
        if self.has_parcels:
            raise InputError(f"{self.path} holds parcels' paths, and has no sections")
        self.require(view.name)
        if view.name == "reflectivity":  # a logarithm, whose background is only the floor of its scale
            view = replace(view, perturbation=False)
        section = self._section(view, range(len(self.times))[record])
        if section.axes and not view.history:
            return section
        if len(section.axes) > 1:
            raise InputError(
                f"{view.name} has ({', '.join(section.axes)}) here; cut it to a line to draw its history, "
                f"as with --{next(iter(section.axes))}"
            )
        return against_time([self._section(view, each) for each in range(len(self.times))])

    def budget(self, field: str) -> list[str]:
        """In budgets.nc, a field's tendency and then its terms; otherwise nothing."""
        if self.path.stem != "budgets" or field + TENDENCY not in self.names:
            return []
        with self._reading():
            return [field + TENDENCY, *(name for name in self.names if text_of(self._file[name], "budget") == field)]

    def lacks(self, name: str) -> list[str]:
        """What the file would have to hold for this variable to be drawn."""
        return [name] * (name not in self.names)

    def attribute(self, key: str, name: str = "/") -> str:
        """A global attribute as text, or one of a variable; nothing if there is none."""
        with self._reading():
            return text_of(self._file[name], key) if name in self._file else ""

    @property
    def radius(self) -> float:
        """The planet's, in m."""
        stated = self.attribute("planet_radius") or self.mapping("earth_radius")
        return float(stated or EARTH.radius)

    def mapping(self, key: str) -> str:
        """An attribute of the CF grid mapping, or nothing."""
        return self.attribute(key, self.attribute("grid_mapping", self.names[0]) or "crs")

    def holds(self, name: str) -> bool:
        """Whether the file has this variable, with records or without."""
        return name in self._file

    def read(self, name: str, *index: object) -> Array:
        """Part of any variable, in the precision in which it is stored. The first index of a field is its record."""
        with self._reading():
            return np.asarray(self._file[name][index])

    def _described(self, name: str, record: int) -> tuple[str, str]:
        moves = name in FALLEN and any(json.loads(self.attribute("restart_settings") or "{}").get("motion", ()))
        return self.attribute("units", name), self.attribute("long_name", name) + ", moving with the mesh" * moves

    def require(self, name: str) -> None:
        """Refuse a variable that the file lacks."""
        if name not in self.names:
            hint = nearest(name, self.names, likeness=0.7) + f"; it has {', '.join(self.names)}"
            if self.chosen or len(self.coordinates) > 1:  # profiles.nc has no choice
                hint += f"; for another, name it in the {'output' if self.chosen else 'run'}'s `variables`"
            raise InputError(f"{self.path} has no field {name!r}{hint}")

    def of_parcels(self, name: str, record: int) -> Array:
        """A variable of all parcels."""
        self.require(name)
        with self._reading():
            return np.asarray(self._file[name][record], dtype=float)

    def paths(self, name: str, records: int, parcels: np.ndarray) -> Section:
        """A variable of the parcels of these numbers, in the first records."""
        values = np.array([self.of_parcels(name, record)[parcels] for record in range(records)])
        axes = {"time": self.times[:records], "parcel": parcels}
        units, long_name = (text_of(self._file[name], key) for key in ("units", "long_name"))
        return Section(View(name), self.case, float(axes["time"][-1]), values, axes, {}, None, units, long_name, None)

    def period(self, axis: str) -> float:
        """That of a coordinate; infinite if it has none."""
        return 360.0 if axis == "lon" else float(text_of(self._file[axis], "period") or np.inf)

    def history(self, name: str) -> Array:
        """A whole variable, with time as its first axis."""
        with self._reading():
            return np.asarray(self._file[name][: len(self.times)], dtype=float)

    def dimensions(self, name: str) -> list[str]:
        """Those of a field, without time."""
        return list(self.coordinates)[len(self.coordinates) + 1 - self._file[name].ndim :]

    def _section(self, view: View, record: int) -> Section:
        with self._reading():
            dimensions = self.dimensions(view.name)
            picked = pick(view, dimensions, self.slices)
            free = [name for name in dimensions if name not in picked]
            cut, plane = self._cut(view.name, view.plane or self._usual_plane(free), dimensions)
            numbers: dict[str, int | slice] = {name: {**picked, **cut}.get(name, slice(None)) for name in dimensions}
            index, axes = tuple(numbers.values()), {name: self.coordinates[name] for name in free if name not in cut}
            values = self._on_plane(self._reader(view.name, record, view.perturbation), plane, numbers, record)
            heights = ground = theta = None
            if self.ground is not None and plane != ZONAL_MEAN and (self._follows_ground or not VERTICAL & set(axes)):
                ground = self.ground[index[-self.ground.ndim :]]
                heights = self._file["altitude"][index] if "z" in axes else None
            floor = self._floor(next(iter(axes)), plane, index, record) if len(axes) == 2 else None
            thetas = [name for name in THETAS if name in self.names]
            if view.isentropes and thetas and "z" in axes and len(axes) == 2:
                theta = self._on_plane(self._reader(thetas[0], record), plane, numbers, record)
            units, long_name = self._described(view.name, record)
        sparse = tuple(name for name in axes if name in self.slices)
        described = _limits(view, axes, sparse), plane, units, long_name or view.name, self.neutral(view.name)
        at = tuple((name, float(self.slices[name][number])) for name, number in picked.items())
        since = None if self.starts is None else float(self.starts[record])
        time = float(self.times[record])
        found = view, self.case, time, values, axes, *described
        return Section(*found, heights, ground, theta, at, sparse, since, floor, self.date)

    def _floor(self, upward: str, plane: Plane | None, index: Index, record: int) -> Array | None:
        """The ground under a section, on the axis that runs up the page."""
        if upward == "z" and self.ground is not None:
            ground, lowest = self.ground, np.min
        elif upward == "pressure" and "surface_pressure" in self.names:
            ground, lowest = self._file["surface_pressure"][record], np.max
        else:
            return None
        return np.asarray(lowest(ground, axis=-1)[index[1:-1]] if plane == ZONAL_MEAN else ground[index[1:]])

    def neutral(self, name: str) -> float | None:
        """A potential temperature's background if uniform to 0.02 K, or the first surface pressure if to 1 hPa.

        A tendency's is zero.
        """
        with self._reading():
            if name.endswith(TENDENCY) or name in self.names and text_of(self._file[name], "budget"):
                return 0.0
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

    def _usual_plane(self, dimensions: list[str]) -> Plane | None:
        if len(dimensions) < 3:
            return None
        return ("level", 1) if self.spherical else self.through_summit("y")

    def through_summit(self, axis: str) -> Plane:
        """The plane of a box at one "x" or "y" that goes through its highest ground, or else through its middle."""
        points = self.coordinates[axis]
        crest = np.zeros(len(points)) if self.ground is None else self.ground.max(axis=int(axis == "y"))
        highest = np.flatnonzero(crest >= crest.max() - 1e-6)
        return axis, float(points[highest[(len(highest) - 1) // 2]])

    def _cut(self, name: str, plane: Plane | None, dimensions: list[str]) -> tuple[dict[str, int], Plane | None]:
        """The plane's index and true place. One between two points takes the lower, as the paper's figures do."""
        if plane is None:
            return {}, None
        kind, position = plane
        zonal = "lon" if "lon" in dimensions else "x"
        axis = {"level": "z", "mean": zonal}.get(kind, kind)
        if axis not in dimensions or axis in self.slices or dimensions == ["x"] and not self.chosen:
            wanted = "zonal mean to draw" if plane == ZONAL_MEAN else f"section at one {kind}"
            has = f"slices of {axis}" if axis in self.slices else f"the dimensions ({', '.join(dimensions) or 'time'})"
            raise InputError(f"{name} has {has}, so it has no {wanted}")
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

    def _on_plane(self, read: Reader, plane: Plane | None, numbers: dict[str, int | slice], record: int) -> Array:
        index = tuple(numbers.values())
        if plane == ZONAL_MEAN and self._follows_ground and "z" in numbers:
            return np.asarray(self._zonal_mean(read, self._file["surface_altitude"])[index[:-1]])
        if plane == ZONAL_MEAN:
            return _row_means(read, index, [len(self.coordinates[name]) for name in numbers])
        if plane and plane[0] == "z" and self.ground is not None:
            return np.asarray(self._at_height(read, plane[1], self.ground)[index[1:]])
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

    def _zonal_mean(self, read: Reader, ground: Array) -> Array:
        """Over terrain: one row at a time, in the air at true heights."""
        z, *rows, _ = self.coordinates.values()
        means = np.empty((len(z), *map(len, rows)))
        for row in np.ndindex(means.shape[1:]):
            index: Index = (slice(None), *row, slice(None))
            heights = self._file["altitude"][index].T
            heights[:, -1] = np.maximum(heights[:, -1], z[-1])
            means[index[:-1]] = _finite_mean(interpolate(read(index).T, heights, ground[row], z).T)
        return means

    def _background(self, name: str, index: Index) -> Array:
        """The run's balanced background. A variable that has none takes its first record: on a flat box, its median."""
        first, reference = self._file[name], self._file.get(f"{name}_reference")
        if reference is not None and reference.ndim == len(index):
            return np.asarray(reference[index], dtype=float)
        if reference is not None:
            profile = np.asarray(reference[index[:-1]], dtype=float)
        elif self.ground is not None or self.slices or len(self.coordinates) == 1:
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


def _row_means(read: Reader, index: Index, sizes: list[int]) -> Array:
    """Along the last axis; of three, one level at a time."""
    if len(index) < 3 or not isinstance(index[0], slice):
        return _finite_mean(read((*index[:-1], slice(None))))
    return np.array([_finite_mean(read((level, index[1], slice(None)))) for level in range(sizes[0])])


def _finite_mean(values: Array) -> Array:
    return np.asarray(np.ma.filled(np.ma.masked_invalid(values).mean(axis=-1), np.nan))


def _limits(view: View, axes: dict[str, Array], sparse: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    limits = {name: span(name, points) for name, points in axes.items()}
    limits |= {name: (float(axes[name].min()), float(axes[name].max())) for name in sparse}
    if view.top is not None and "z" in axes:
        if view.top <= axes["z"].min():
            raise InputError(f"a top of {view.top:g} m lies below all output points")
        limits["z"] = limits["z"][0], min(view.top, limits["z"][1])
    if view.between and axes and (across := list(axes)[-1]) not in VERTICAL:
        (low, high), (start, end) = view.between, limits[across]
        if across == "lon":
            start, end = max(-360, high - 360), min(720, low + 360)
        if not start <= low < high <= end * (1 + 1e-9):
            whole = " to ".join(f"{each:g}" for each in limits[across])
            raise InputError(f"{low:g} to {high:g} is no part of {across}, which spans {whole}")
        limits[across] = low, high
    return limits
