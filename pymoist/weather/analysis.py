"""`read_analysis`: real weather, or an earlier run, as the source of a start and of driven sides."""

import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymoist.errors import InputError, nearest
from pymoist.weather import earlier
from pymoist.weather.catalogue import Catalogue, date_at, in_words
from pymoist.weather.cubic import Array
from pymoist.weather.formats import cf, files, grib, netcdf
from pymoist.weather.ground import FIELDS, Ground
from pymoist.weather.isobaric import Isobaric
from pymoist.weather.places import Places
from pymoist.weather.stencil import Cells

LONGER = 1.4  # an interval is a gap if it is so many times as long as those on either side


def read_analysis(paths: Any, *, dry: bool = False) -> "Analysis":
    """Open weather analyses on pressure levels, such as ERA5 or GFS, or the output of an earlier run.

    Only the files' headers are read here. Each MPI rank later reads the part of a field that it needs.

    Args:
        paths: a GRIB or netCDF file, a zip archive, a pattern such as `gfs.*.grib2`, a folder or an xarray Dataset. It
            may be a list of those, among which the times, variables and levels are split. For an earlier run, give its
            folder, its `Result`, or a file or Dataset of its whole fields.
        dry: whether to leave out all water, so that the files need no humidity.

    Returns:
        An `Analysis`, for an experiment's `start` or `boundaries`.

    Raises:
        InputError: a file is truncated, a variable or a level is missing, or the grids differ.

    Example:
        >>> weather = pm.read_analysis("era5.nc")
        >>> mesh = pm.Mesh.sphere(pm.EARTH.radius, 25e3, cells=(24, 20))
        >>> experiment = pm.Experiment(mesh=mesh, start=weather, dt="auto", end="2d")
    """
    if isinstance(paths, Analysis):
        return Analysis(paths._catalogue, paths._label, paths._run, dry) if dry and "r_v" in paths._air else paths
    catalogue, labels, runs, members = Catalogue(), [], [], set[int]()
    for home, label in _sources(paths, catalogue):
        labels.append(label)
        if path := home if isinstance(home, Path) else home.encoding.get("source"):
            catalogue.folders.add(os.path.dirname(os.path.realpath(path)))
        try:
            if not isinstance(home, Path):
                runs.append(_scan(home, home, label, catalogue))
            elif files.format_of(home, label) == "grib":
                grib.scan(home, label, catalogue, members)
                runs.append(None)
            else:
                with netcdf.described(home, label) as dataset:
                    runs.append(_scan(dataset, home, label, catalogue))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries raise all kinds on a file that breaks their conventions
            raise InputError(f"cannot read {label}: {' '.join(str(error).split())[:200]}") from error
    if not labels:
        raise InputError("read_analysis was given no file")
    for label, run in zip(labels, runs, strict=True):
        if (run and (run.date, run.motion)) != (runs[0] and (runs[0].date, runs[0].motion)):
            raise InputError(f"{labels[0]} and {label} are not parts of one run or analysis; read them apart")
    more = {1: "", 2: f" with {labels[-1]}"}.get(len(labels), f" with {len(labels) - 1} more files")
    return Analysis(catalogue, labels[0] + more, runs[0], dry)


def _scan(dataset: Any, home: Any, label: str, catalogue: Catalogue) -> earlier.Run | None:
    if earlier.is_run(dataset):
        return earlier.scan(dataset, home, label, catalogue)
    cf.scan(dataset, home, label, catalogue)
    return None


def _sources(given: Any, owner: object) -> Iterator[tuple[Any, str]]:
    """Each file or Dataset, with its label."""
    if hasattr(given, "data_vars"):
        yield given, "the Dataset"
    elif hasattr(given, "to_xarray") and hasattr(given, "folder"):
        yield from _sources(given.folder, owner)
    elif isinstance(given, str | os.PathLike):
        for path in files.named(given):
            label = f"{path.parent.name}/{path.name}" if path.name == "fields.nc" else path.name
            yield from files.unzipped(path, label, owner) if files.format_of(path, label) == "zip" else [(path, label)]
    elif isinstance(given, Sequence | Iterator | set) and not isinstance(given, bytes):
        for each in given if isinstance(given, Sequence) else sorted(given, key=str):
            yield from _sources(each, owner)
    else:
        raise InputError(f"read_analysis takes paths, a Dataset or a run's Result, not a {type(given).__name__}")


class Analysis:
    """Weather at one or more times, as `read_analysis` returns it. It holds no fields in memory, and no open file.

    Attributes:
        date: the first valid time, a `datetime` in UTC. For an earlier run it is the date of that run's time 0, or None
            if it had none.

    Example:
        >>> weather = pm.read_analysis("era5.nc")
        >>> hours = [(date - weather.date).total_seconds() / 3600 for date in weather.dates]
    """

    def __init__(self, catalogue: Catalogue, label: str, run: earlier.Run | None, dry: bool) -> None:
        self._catalogue, self._label, self._run = catalogue, label, run
        air = earlier.EarlierRun(catalogue, label, run, dry) if run else Isobaric(catalogue, label, dry)
        self._aloft, self._below = air, Ground(catalogue, air.times, label, is_run=bool(run))
        if isinstance(air, Isobaric):
            self.date, self._seconds = date_at(air.times[0]) if air.dated else None, air.times - air.times[0]
        else:
            self.date, self._seconds = run.date if run else None, air.times
        self._air, self._ground = air.names, self._below.names
        self._notices = air.notices + self._below.notices
        self._hydrostatic, self._geographic, self._global = not run, air.grid.geographic, air.grid.is_global
        self._spacing, self._centre = air.grid.spacing, air.grid.centre
        self._motion = run.motion if run else ()

    @property
    def dates(self) -> list[datetime]:
        """A list of the valid time of each record, in UTC. It is empty if the source has no date."""
        return [self.date + timedelta(seconds=float(each)) for each in self._seconds] if self.date else []

    def __repr__(self) -> str:
        count, first, last = len(self._seconds), *map(self._moment, self._seconds[[0, -1]])
        span = f"{count} times from {first} to {last}" if count > 1 else first
        ground = ", ".join(name for name in FIELDS if name in self._ground) or "nothing"
        return f"<Analysis of {self._label}: {span}; {self._shape}; on the ground {ground}>"

    @property
    def _shape(self) -> str:
        return f"{len(self._aloft.levels)} levels of {self._aloft.grid}"

    def surface(self, name: str, date: datetime | str | None = None) -> Callable[..., Array]:
        """One of the source's surface fields, as a map for `Land`, `SlabOcean` or `SurfaceLayer`.

        Args:
            name: "land" (0 to 1), "sea_temperature" (K), "skin_temperature" (K), "sea_ice" (0 to 1), "soil_wetness" (0
                to 1), "surface_pressure" (Pa) or "surface_altitude" (m).
            date: a `datetime` in UTC, or text such as "2011-01-15 12:00". The field is interpolated between the
                records. By default it is that of the first record.

        Returns:
            A function of `lon` and `lat` in degrees. If the source is a run in a plain box, it is a function of `x` and
            `y`.

        Example:
            >>> weather = pm.read_analysis("era5.nc")
            >>> land = pm.Land(where=weather.surface("land"), temperature=weather.surface("skin_temperature"))
        """
        if date is None:
            return self._surface(name, 0)
        try:
            date = datetime.fromisoformat(str(date))
        except ValueError:
            raise InputError(f"the date must be a datetime, or text such as '2011-01-15 12:00', not {date!r}") from None
        if self.date is None:
            raise InputError(f"{self._label} has no date, so surface takes none")
        seconds = ((date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date) - self.date).total_seconds()
        self._require(seconds, seconds)
        return self._surface(name, float(np.interp(seconds, self._seconds, np.arange(len(self._seconds)))))

    @property
    def terrain(self) -> Callable[..., Array]:
        """The height of the source's ground in metres, as a function of `lon` and `lat` for a mesh's `terrain`."""
        if "surface_altitude" not in self._ground:
            raise InputError(
                f"{self._label} has no orography; give a terrain file, or add {FIELDS['surface_altitude'][2]}"
            )
        return self._surface("surface_altitude", 0)

    def _surface(self, name: str, record: float) -> Callable[..., Array]:
        """A record that is not whole lies between two."""
        if name not in FIELDS:
            raise InputError(f"surface takes one of {', '.join(FIELDS)}, not {name!r}{nearest(str(name), FIELDS)}")
        if name not in self._ground:
            raise InputError(f"{self._label} has no {name}" + f"; add {FIELDS[name][2]}" * self._hydrostatic)
        first, share = int(record), record % 1

        def on_plane(x: ArrayLike, y: ArrayLike = 0.0) -> Array:
            x, y = np.broadcast_arrays(x, y)
            places = self._at(x.ravel(), y.ravel(), 0.0)
            values = places.ground(name, first)
            if share:
                values += share * (places.ground(name, first + 1) - values)
            return values.reshape(x.shape)

        def on_globe(lon: ArrayLike, lat: ArrayLike) -> Array:
            return on_plane(lon, lat)

        return on_globe if self._geographic else on_plane

    def _at(self, x: ArrayLike, y: ArrayLike | None, spacing: float | None) -> Places:
        """For flat arrays of longitude and latitude, or of metres, on a model with this spacing in metres."""
        x = np.array(x, float)
        if y is None and len(self._aloft.grid.y) > 1:
            raise InputError(f"{self._label} has two horizontal dimensions, so it cannot drive a slice")
        y = np.zeros_like(x) if y is None else np.array(y, float)
        return Places(self._aloft, self._below, self._label, x, y, spacing)

    @cached_property
    def _identity(self) -> str:
        """The same wherever the files lie, and when later times are added."""
        air, grid = self._aloft, self._aloft.grid
        cells = Cells(*(np.arange(1, 8) * len(axis) // 8 for axis in (grid.y, grid.x)))
        level = air.levels[len(air.levels) // 2]
        names = [name for name in ("u", "T", "theta_vd") if name in self._catalogue]
        sample = [next(self._catalogue.read(name, air.times[0], [level], cells)) for name in names]
        checksum = zlib.crc32((np.round(np.nan_to_num(sample), 4) + 0.0).tobytes())
        return f"{self._shape}, from {self._moment(self._seconds[0])}, checksum {checksum:08x}"

    def _is_run_in(self, folder: Path) -> bool:
        return bool(self._run) and os.path.realpath(folder) in self._catalogue.folders

    def _moment(self, seconds: float) -> str:
        return in_words(self.date + timedelta(seconds=float(seconds))) if self.date else f"{seconds:g} s"

    def _require(self, start: float, end: float) -> None:
        """Refuse unless the records cover these seconds without a gap."""
        times, moment, slack = self._seconds, self._moment, 1e-6 + 1e-9 * abs(end)
        if start < times[0] - slack or end > times[-1] + slack:
            held = f"covers {moment(times[0])} to" if len(times) > 1 else "has only"
            wanted = f"{moment(start)} to {moment(end)}" if end > start else moment(start)
            raise InputError(f"{self._label} {held} {moment(times[-1])}, but is needed for {wanted}")
        for first, usual in _gaps(times, self._run.cadence if self._run else 0.0):
            if times[first] < end - slack and times[first + 1] > start + slack:
                raise InputError(
                    f"{self._label} has a gap in time: {moment(times[first] + usual)} is missing, between "
                    f"{moment(times[first])} and {moment(times[first + 1])}"
                )


def _gaps(times: Array, cadence: float) -> Iterator[tuple[int, float]]:
    """The record before each gap, and the interval that is usual there.

    A gap is a stretch of long intervals between shorter ones, or a single one at either end. So the interval may
    change for good, as a forecast's does. One that is shorter than a run's `cadence` counts as that.
    """
    intervals = np.round(np.maximum(np.diff(times), cadence), 3)
    for length, stretch in groupby(range(len(intervals)), intervals.__getitem__):
        records = list(stretch)
        beside = [intervals[k] for k in (records[0] - 1, records[-1] + 1) if 0 <= k < len(intervals)]
        if not beside or (len(beside) == 1 and len(records) > 1):
            continue
        is_slowing = records[-1] == len(intervals) - 1 and (beside[0], length) == (3600, 10800)  # as GFS's does
        # Next to another gap, an interval must still be told from the usual one beyond that.
        usual = max(intervals[: records[0]].min(initial=np.inf), intervals[records[-1] + 1 :].min(initial=np.inf))
        usual = usual if len(beside) == 2 else beside[0]
        if length > LONGER * usual and not is_slowing:
            yield from ((record, float(min(beside))) for record in records)
