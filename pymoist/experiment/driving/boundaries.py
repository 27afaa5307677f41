"""The description of driven sides, and of the nudging of a globe."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.values import check_seconds, shown
from pymoist.mesh import Mesh
from pymoist.weather.analysis import read_analysis

NODES = 8  # across the relaxation zone, by default
WAVES, MOST_WAVES = 16, 40  # round a great circle: the shortest that are nudged by default, and at most


@dataclass(frozen=True)
class Boundaries:
    """Weather that a run follows in time. It is an experiment's `boundaries`.

    In a box or a slice it gives the lateral boundary conditions, through a relaxation zone along the sides. On a sphere
    the large scales are nudged towards it (spectral nudging). Giving an experiment the source itself is short for
    `Boundaries(source)`.

    Args:
        source: analyses or an earlier run, as an `Analysis` or anything that `read_analysis` takes.
        width: of the relaxation zone, in cells. By default it is 8 at degree 0 and 4 at degree 1, but at most a quarter
            of the domain.
        timescale: the e-folding time of the relaxation, in seconds or as text such as "6h". In a box it holds on the
            sides themselves, and is by default the time that sound takes to go from one node to the next. On a sphere
            the default is 6 h.
        origin: if the source is a run in a plain box or slice, the x [and y] in it of this mesh's corner, in metres.
        wavelength: on a sphere, the shortest wavelength that is nudged, in metres. By default it is a sixteenth of the
            circumference, or 2500 km on the Earth. 0 nudges all scales.
        above: on a sphere, the height over the ground below which nothing is nudged, in metres. The nudging has its
            full strength from twice that height.

    Example:
        >>> region = pm.Mesh.box(1200e3, 1200e3, 20e3, cells=(60, 60, 30), centre=(8.0, 46.0))
        >>> boundaries = pm.Boundaries("era5.nc", width=10)
        >>> experiment = pm.Experiment(mesh=region, boundaries=boundaries, dt="auto", end="6h")
    """

    source: Any
    _: KW_ONLY
    width: int | None = None
    timescale: float | Any = None
    origin: Sequence[float] | float | None = None
    wavelength: float | None = None
    above: float = 1500.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", read_analysis(self.source))
        width = self.width
        if width is not None and (isinstance(width, bool) or not isinstance(width, Integral) or width < 2):
            raise InputError(f"the boundaries' width must be a whole number of cells, 2 or more, not {shown(width)}")
        if self.timescale is not None:
            object.__setattr__(self, "timescale", check_seconds("the boundaries' timescale", self.timescale))
        for name in ("above", *["wavelength"] * (self.wavelength is not None)):
            if not (_is_number(value := getattr(self, name)) and value >= 0):
                raise InputError(f"the boundaries' {name} must be a number of metres, 0 or more, not {shown(value)}")
        if self.origin is not None:
            origin = tuple(self.origin) if isinstance(self.origin, Sequence | np.ndarray) else (self.origin,)
            if not all(map(_is_number, origin)):
                raise InputError(f"the boundaries' origin must be x [and y] in metres, not {shown(self.origin)}")
            if self.source._geographic:
                raise InputError(f"{self.source._label} is placed by longitude and latitude, so it takes no origin")
            object.__setattr__(self, "origin", tuple(map(float, origin)))

    def _opened(self, mesh: Mesh) -> Mesh:
        """The mesh with the sides that are to be driven: its open ones, or else all that are not walls."""
        if self.origin is not None and np.size(self.origin) != mesh.dim - 1:
            raise InputError(f"the boundaries' origin needs {'x alone' if mesh.dim == 2 else 'x and y'} on this mesh")
        if mesh.spherical:
            if self.width is not None:
                raise InputError("a sphere has no sides, so its boundaries take no width; they nudge its large scales")
            return mesh
        if self.wavelength is not None:
            raise InputError(
                "only a sphere's large scales can be nudged, so the boundaries of a box take no wavelength"
            )
        if any(mesh.open):
            return mesh
        driven = tuple(not wall and count > 1 for wall, count in zip(mesh.walls, mesh.cells, strict=False))
        if not any(driven):
            raise InputError("boundaries need sides to drive, but this mesh has only walls, or is one cell wide")
        return replace(mesh, open=driven)

    def _cells(self, mesh: Mesh, degree: int) -> int:
        """The width of the zone."""
        fewest = min(count for count, driven in zip(mesh.cells, mesh.open, strict=False) if driven)
        width = self.width or max(2, min(NODES // (degree + 1), fewest // 4))
        if 2 * width >= fewest:
            raise InputError(
                f"two relaxation zones of {width} cells leave nothing of the {fewest} between the sides; "
                "take more cells" + ", or a smaller width" * (width > 2)
            )
        return width

    def _attributes(self, mesh: Mesh, degree: int) -> dict[str, float]:
        """For the output files: the zone's width in metres."""
        sizes = [
            length / count for length, count, driven in zip(mesh.lengths, mesh.cells, mesh.open, strict=False) if driven
        ]
        return {"relaxation_width": self._cells(mesh, degree) * max(sizes)} if sizes else {}

    def _in_words(self, mesh: Mesh, degree: int) -> str:
        if not mesh.spherical:
            return f"follow {self.source._label}, through a relaxation zone of {self._cells(mesh, degree)} cells"
        waves = self._waves(mesh, degree)
        return f"{f'waves up to number {waves}' if waves else 'all scales'} are nudged towards {self.source._label}"

    def _waves(self, mesh: Mesh, degree: int) -> int | None:
        """The highest degree of the spherical harmonics that are nudged; None for all scales."""
        circumference, resolved = 2 * np.pi * mesh.radius, min(mesh.cells[0] * (degree + 1), MOST_WAVES)
        if not self.wavelength:
            return min(WAVES, resolved) if self.wavelength is None else None
        waves = int(circumference / self.wavelength + 1e-9)
        if not 1 <= waves <= resolved:
            raise InputError(
                f"the boundaries' wavelength must be from {circumference / resolved:.4g} to {circumference:.4g} m on "
                f"this sphere, or 0 for all scales, not {self.wavelength:g}"
            )
        return waves


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def cells_from_sides(mesh: Mesh, places: Sequence[np.ndarray]) -> np.ndarray:
    """How far points at this x [and y] lie from the nearest open side."""
    distance = np.array(np.inf)
    for at, length, count, is_open in zip(places, mesh.lengths, mesh.cells, mesh.open, strict=False):
        if is_open:
            distance = np.minimum(distance, np.minimum(at, length - at) * (count / length))
    return distance
