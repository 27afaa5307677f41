"""Where a mesh lies in a source of weather, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from pymoist.errors import InputError
from pymoist.mesh import EARTH, Mesh
from pymoist.mesh.planet import GAS
from pymoist.weather.analysis import Analysis
from pymoist.weather.places import Places

ON_RECORD = 1e-3  # s


@dataclass(frozen=True)
class Placing:
    """A mesh at one degree in a source.

    Attributes:
        origin: in a plain box or slice, the x [and y] of the mesh's corner.
        date: of the model's time 0. If either has none, that is the time of the source's first record.
    """

    source: Analysis
    mesh: Mesh
    degree: int
    origin: tuple[float, ...] = ()
    date: datetime | None = None

    def __post_init__(self) -> None:
        source, mesh = self.source, self.mesh
        if source._geographic and not (mesh.spherical or mesh.centre):
            raise InputError(
                f"{source._label} is placed by longitude and latitude, so the mesh must be a sphere, or a box with a "
                "centre=(lon, lat)"
            )
        if mesh.spherical and not source._global:
            raise InputError(f"{source._label} does not cover the globe; take a box with a centre=(lon, lat) inside it")
        if mesh.motion or any(source._motion):
            raise InputError(f"neither {source._label} nor a mesh that takes its weather can have a motion")
        if source._hydrostatic and not mesh.planet._resembles(EARTH, "gravity", *GAS):
            raise InputError(f"the heights of {source._label} need the Earth's gravity and air")

    @property
    def spacing(self) -> float:
        """Between the mesh's nodes, in metres."""
        return self.mesh.spacing(self.degree)

    def at(self, *places: np.ndarray) -> Places:
        """The source at points with these horizontal coordinates of the mesh, as flat arrays."""
        return self.source._at(*self._located(places), self.spacing)

    def nearest(self, *places: np.ndarray) -> Places:
        """The source's own columns that are nearest to those points."""
        return self.source._at(*self._located(places), None)

    def _located(self, places: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        flat = [each.ravel() for each in np.broadcast_arrays(*places[: self.mesh.dim - 1])]
        if self.source._geographic and self.mesh.region:
            return self.mesh.region.degrees(*flat)
        x, *rest = (at + shift for at, shift in zip(flat, self.origin or (0, 0), strict=False))
        return x, rest[0] if rest else None

    @property
    def times(self) -> np.ndarray:
        """Of the source's records, in the model's seconds."""
        source = self.source
        if self.date is None or source.date is None:
            return np.asarray(source._seconds - source._seconds[0])
        return np.asarray(source._seconds + (source.date - self.date.replace(tzinfo=None)).total_seconds())

    @property
    def first(self) -> int:
        """The record nearest to the model's time 0."""
        return int(np.abs(self.times).argmin())

    def require_start(self) -> None:
        if abs(miss := self.times[self.first]) > ON_RECORD and self.date:
            nearest = self.date + timedelta(seconds=float(miss))
            raise InputError(
                f"{self.source._label} has no record at the run's date, {self.date:%Y-%m-%d %H:%M}; "
                f"the nearest is at {nearest:%Y-%m-%d %H:%M}"
            )

    def require_until(self, end: float) -> None:
        """A source of one record holds at all times."""
        if len(times := self.times) > 1:
            start = float(self.source._seconds[0] - times[0])
            self.source._require(start, start + end)
