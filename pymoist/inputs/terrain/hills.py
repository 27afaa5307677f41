"""Hills and ridges of the standard shapes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymoist.errors import InputError
from pymoist.mesh import FittedTerrain, Mesh, cube

# Of the distance from the centre in half widths.
PROFILES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "agnesi": lambda r: 1 / (1 + r**2),
    "bell": lambda r: (1 + r**2) ** -1.5,
    "gaussian": lambda r: np.exp(-(r**2)),
    "cosine": lambda r: np.where(r < 1, np.cos(np.pi / 2 * r) ** 2, 0.0),
    "schaer": lambda r: np.exp(-(r**2)),
}


@dataclass(frozen=True)
class Hill(FittedTerrain):
    """height x profile(r), times cos^2(pi distance / wavelength) if it has a wavelength. Lengths are in metres.

    Attributes:
        centre: (x,) for a ridge along y, (x, y), or (lon, lat) in degrees; None is the middle of the domain.
        half_width: one for all directions, or one for each entry of the centre.
    """

    shape: str
    height: float
    half_width: tuple[float, ...]
    centre: tuple[float, ...] | None = None
    wavelength: float | None = None

    def heights(self, mesh: Mesh) -> np.ndarray:
        offsets = [self._arcs(mesh)] if mesh.spherical else self._offsets(mesh)
        if len(self.half_width) not in (1, len(offsets)):
            raise InputError(f"half_width must be one number{', or [x, y]' if len(offsets) == 2 else ' here'}")
        widths = np.broadcast_to(self.half_width, len(offsets))
        for axis, width in enumerate(widths):
            _check_resolved("half_width", width, mesh.lengths[axis] / mesh.shape[axis] / 2)
        heights = PROFILES[self.shape](np.sqrt(sum((x / a) ** 2 for x, a in zip(offsets, widths, strict=True))))
        if self.wavelength is not None:
            _check_resolved("wavelength", self.wavelength, 2 * mesh.lengths[0] / mesh.shape[0])
            heights *= np.cos(np.pi * np.sqrt(sum(x**2 for x in offsets)) / self.wavelength) ** 2
        return self.height * heights

    def _offsets(self, mesh: Mesh) -> list[np.ndarray]:
        """Each vertex's distance from the centre along x [and y], the short way round between periodic sides."""
        lengths = mesh.lengths[: 1 if self.shape == "schaer" else -1]
        centre = tuple(length / 2 for length in lengths) if self.centre is None else self.centre
        if not 1 <= len(centre) < mesh.dim:
            raise InputError(f"the centre must be [x]{' for a ridge, or [x, y] for a hill' * (mesh.dim == 3)}")
        offsets = []
        for places, middle, length, wall in zip(
            mesh.vertices(wrapped=True)[0].values(), centre, mesh.lengths, mesh.bounded, strict=False
        ):
            if not 0 <= middle <= length:
                raise InputError(f"the centre {list(centre)} lies outside the domain of {list(mesh.lengths[:-1])} m")
            offsets.append(places - middle if wall else (places - middle + length / 2) % length - length / 2)
        return offsets

    def _arcs(self, mesh: Mesh) -> np.ndarray:
        """Each vertex's distance from the centre along a great circle."""
        if self.centre is None or len(self.centre) != 2 or abs(self.centre[0]) > 360 or abs(self.centre[1]) > 90:
            raise InputError("on a sphere it needs centre = [lon, lat], in degrees")
        east, north = cube.compass(*np.array(self.centre))
        points, middle = mesh.vertices()[1], np.cross(east, north)
        return np.asarray(mesh.radius * np.arctan2(np.hypot(points @ east, points @ north), points @ middle))


def _check_resolved(name: str, length: float, least: float) -> None:
    if length < least * (1 - 1e-9):
        hint = "; is it in km?" * bool(0 < length < least / 20)
        raise InputError(f"{name} is {length:g} m, but these cells need at least {least:.6g} m{hint}")
