"""Background atmospheres.

A profile is a number, a table of [height, value] rows, an xarray DataArray along z, or a function of z, or of y and z;
on the sphere, of any of lon, lat and z. z is the true height above sea level.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.sounding import Sounding, SoundingProfile
from pymoist.mesh import EARTH, MARS, Mesh

# The Earth's ranges catch hPa and Celsius, but would refuse Mars, Venus and Titan.
QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("surface_pressure", 0.1, 1e8, "Pa", earth=(1e4, 2e5)),
        Quantity("u", -300, 300, "m/s"),
        Quantity("v", -300, 300, "m/s"),
        Quantity("theta", 50, 2e4, "K", earth=(150, 2e4)),
        Quantity("theta_e", 50, 2e4, "K", earth=(150, 2e4)),
        Quantity("theta_l", 50, 2e4, "K", earth=(150, 2e4)),
        Quantity("vapour", 0, 0.1, "kg/kg"),
        Quantity("max_vapour", 0, 0.1, "kg/kg"),
        Quantity("total_water", 0, 0.1, "kg/kg"),
        Quantity("relative_humidity", 0, 1),
    )
}
THINNEST_ON_MARS = 20.0  # Pa: under that on its highest summit, and over any of its pressures in hPa


def quantities(mesh: Mesh) -> dict[str, Quantity]:
    """The ranges of an atmosphere on this mesh's planet. A sphere that differs only in its radius is not the Earth."""
    if mesh.planet._resembles(MARS):
        pressure = replace(QUANTITIES["surface_pressure"], name="on Mars, surface_pressure", low=THINNEST_ON_MARS)
        return QUANTITIES | {"surface_pressure": pressure}
    if not mesh.planet._resembles(EARTH, "radius"):
        return QUANTITIES
    return {name: quantity.on(mesh) for name, quantity in QUANTITIES.items()}


@dataclass(frozen=True, kw_only=True)
class Atmosphere:
    """Air in hydrostatic balance that, at any one height, is the same all along x. Use one of its five kinds.

    Attributes:
        surface_pressure: at z = 0, or on a sounding's ground, Pa; a number, or a function of y, or of lon and lat.
        u, v: profiles of the wind, m/s; on the sphere, eastward and northward. A slice has no v and ignores it.
    """

    surface_pressure: float | Callable[..., Any] = 1e5
    u: Given = 0.0
    v: Given = 0.0

    species: ClassVar[tuple[str, ...]] = ("r_v", "r_c")

    def __post_init__(self) -> None:
        if type(self) is Atmosphere:
            raise TypeError("use one of DryAir, MoistAir, HumidAir, SaturatedAir and CloudyAir")
        for field in fields(self):
            given = getattr(self, field.name)
            object.__setattr__(self, field.name, QUANTITIES[field.name].accept(given))
        self._check(QUANTITIES)

    def _check(self, ranges: Mapping[str, Quantity]) -> None:
        if not callable(self.surface_pressure):
            ranges["surface_pressure"].check_number(self.surface_pressure)
        for field in fields(self):
            ranges[field.name].check(getattr(self, field.name))

    @property
    def _base(self) -> float:
        """The height at which the pressure is surface_pressure."""
        theta = getattr(self, "theta", None)
        return theta.base if isinstance(theta, SoundingProfile) else 0.0


@dataclass(frozen=True, kw_only=True)
class DryAir(Atmosphere):
    """Air without water, from its potential temperature theta (K)."""

    theta: Given

    species: ClassVar[tuple[str, ...]] = ()


@dataclass(frozen=True, kw_only=True)
class MoistAir(Atmosphere):
    """Clear air, from its dry potential temperature theta (K) and its vapour mixing ratio (kg/kg)."""

    theta: Given
    vapour: Given

    @classmethod
    def from_sounding(cls, sounding: Sounding) -> "MoistAir":
        """The air and the wind of a sounding, linear in height between its levels."""
        theta, vapour, u, v = (
            SoundingProfile(sounding, name, sounding.altitude or 0.0) for name in ("theta_d", "r_v", "u", "v")
        )
        return cls(surface_pressure=sounding.surface_pressure, theta=theta, vapour=vapour, u=u, v=v)


@dataclass(frozen=True, kw_only=True)
class HumidAir(Atmosphere):
    """Clear air, from its dry potential temperature theta (K) and its relative humidity (0 to 1).

    The vapour mixing ratio is held to at most max_vapour (kg/kg), as in a well-mixed boundary layer.
    """

    theta: Given
    relative_humidity: Given
    max_vapour: Given = 0.1


@dataclass(frozen=True, kw_only=True)
class SaturatedAir(Atmosphere):
    """Cloudy air, from its wet equivalent potential temperature theta_e (K) and its total water (kg/kg)."""

    theta_e: Given
    total_water: Given


@dataclass(frozen=True, kw_only=True)
class CloudyAir(Atmosphere):
    """Air from its liquid water potential temperature theta_l (K) and its total water (kg/kg).

    It is cloudy wherever that is more water than saturates it, and clear elsewhere.
    """

    theta_l: Given
    total_water: Given
