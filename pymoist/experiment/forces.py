"""Optional terms of the momentum equation."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np

from pymoist.elements import Element
from pymoist.errors import InputError
from pymoist.experiment.quantity import Given, Quantity
from pymoist.mesh import Mesh
from pymoist.mesh.geometry import Geometry

GEOSTROPHIC = Quantity("the geostrophic wind", -300, 300, "m/s")


def _check(name: str, value: float, low: float, high: float, unit: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g} {unit}, not {value!r}")


@dataclass(frozen=True)
class Coriolis:
    """The Coriolis force in a three-dimensional box, on an f-plane or a beta-plane. It is an experiment's `coriolis`.

    With k the upward unit vector and v_g the geostrophic wind, the acceleration is::

        -[f + beta (y - width / 2)] k x (v - v_g)

    A sphere and a region take no `Coriolis`, since they turn with their planet.

    Args:
        f: the Coriolis parameter in the middle of the box, in 1/s.
        beta: its northward gradient, in 1/(m s). It needs walls in y, since f would jump at a periodic side.
        geostrophic: the pair of profiles (u, v) of v_g over the ground, in m/s, which stands for a large-scale pressure
            gradient. A profile is a number, a table of [height, value] rows, or a function or xarray DataArray of the
            coordinates and `time`. "background" takes the atmosphere's own wind. By default v_g is zero.

    Example:
        >>> coriolis = pm.Coriolis(f=1e-4, geostrophic=(10.0, 0.0))
    """

    f: float
    beta: float = 0.0
    geostrophic: Sequence[Given] | str | None = None

    def __post_init__(self) -> None:
        _check("the Coriolis parameter f", self.f, -1, 1, "1/s")
        _check("beta", self.beta, -1e-3, 1e-3, "1/(m s)")
        wind = self.geostrophic
        if isinstance(wind, list | tuple) and len(wind) == 2:
            object.__setattr__(self, "geostrophic", tuple(map(GEOSTROPHIC.accept, wind)))
        elif not (wind is None or isinstance(wind, str) and wind == "background"):
            raise InputError(f'geostrophic must be "background", or two profiles (u, v), not {wind!r}')


def largest_parameter(mesh: Mesh, coriolis: Coriolis | None) -> float:
    """The largest |f| anywhere."""
    if mesh.region:
        return 2 * abs(mesh.planet.rotation) * math.sin(math.radians(mesh.region.highest_latitude))
    return abs(coriolis.f) + abs(coriolis.beta) * mesh.lengths[1] / 2 if coriolis else 2 * abs(mesh.rotation)


def coriolis_parameter(geometry: Geometry, coriolis: Coriolis | None, points: Element) -> np.ndarray | None:
    """f at some points of each column, if there is any rotation."""
    mesh = geometry.mesh
    if mesh.rotation:
        return np.asarray(2 * mesh.rotation * geometry.directions(points)[..., 2])
    if mesh.region and mesh.planet.rotation:
        latitude = mesh.region.degrees(*geometry.coordinates(points))[1]
        return np.asarray(2 * mesh.planet.rotation * np.sin(np.radians(latitude)))
    if coriolis is None:
        return None
    if mesh.dim == 2:
        raise InputError("the Coriolis force needs three dimensions: use a box that is one cell wide in y")
    return np.asarray(coriolis.f + coriolis.beta * (geometry.coordinates(points)[1] - mesh.lengths[1] / 2))


@dataclass(frozen=True)
class Sponge:
    """Rayleigh damping that absorbs gravity waves under the lid and along the sides. It is an experiment's `sponge`.

    Make the layer under the lid at least as deep as the waves' vertical wavelength.

    Args:
        depth: of the layer under the lid, in metres.
        rate: of the damping of w at the lid, in 1/s. It falls off towards the base of the layer.
        damps: "all" also relaxes u, v and theta_vd towards the background, which absorbs long waves better. "w" damps w
            alone, with a sin^2 profile (Klemp, Dudhia and Hassiotis, 2008).
        sides: the width in metres of a strip along each side, in which the wind and theta_vd are relaxed towards the
            background. A periodic or walled domain then behaves like an open one. 0 gives no strips.
        sides_in: the directions whose sides have strips, "x", "y" or "xy".
        side_rate: of that relaxation at the sides themselves, in 1/s. By default it is 160 m/s divided by `sides`.
        restores_water: whether the strips also relax vapour, cloud and rain, so that inflowing air stays moist. Total
            water is then no longer conserved.

    Example:
        >>> sponge = pm.Sponge(depth=5e3, rate=0.2)
        >>> with_sides = pm.Sponge(depth=5e3, rate=0.2, sides=20e3, sides_in="x")
    """

    depth: float
    rate: float
    damps: str = "all"
    _: KW_ONLY
    sides: float = 0.0
    sides_in: str = "xy"
    side_rate: float | None = None
    restores_water: bool = False

    def __post_init__(self) -> None:
        _check("the sponge's depth", self.depth, 1e-6, 1e6, "m")
        _check("the sponge's rate", self.rate, 0, 1e3, "1/s")
        if self.damps not in ("all", "w"):
            raise InputError(f"a sponge damps 'all' or 'w', not {self.damps!r}")
        _check("the sponge's sides", self.sides, 0, 1e9, "m")
        if self.side_rate is not None:
            _check("the sponge's side_rate", self.side_rate, 0, 1e3, "1/s")
        if self.sides_in not in ("x", "y", "xy"):
            raise InputError(f"a sponge's sides_in must be 'x', 'y' or 'xy', not {self.sides_in!r}")
        if not isinstance(self.restores_water, bool):
            raise InputError(f"a sponge's restores_water must be true or false, not {self.restores_water!r}")
        if not self.sides and (self.restores_water or self.side_rate is not None or self.sides_in != "xy"):
            raise InputError("a sponge's sides_in, side_rate and restores_water need sides, a width in metres")

    def _side_axes(self, mesh: Mesh) -> list[int]:
        """The axes that have strips. Those that do not fit the mesh are refused."""
        if not self.sides:
            return []
        if mesh.spherical:
            raise InputError("a sphere has no sides for the sponge")
        axes = [axis for axis in range(mesh.dim - 1) if "xy"[axis] in self.sides_in]
        if not axes:
            raise InputError("a slice has no sides in y for the sponge")
        for axis in axes:
            if self.sides > mesh.lengths[axis] / 2:
                raise InputError(
                    f"the sponge's sides, {self.sides:g} m wide, overlap in the {mesh.lengths[axis]:g} m of "
                    f"{'xy'[axis]}: narrow them{', or choose one direction with sides_in' * (len(axes) > 1)}"
                )
        return axes
