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
    """The base class of the background states, which the model puts in hydrostatic balance on its own mesh.

    Use one of `DryAir`, `MoistAir`, `HumidAir`, `SaturatedAir` and `CloudyAir` as an experiment's `atmosphere`. They
    take keyword arguments, most of which are profiles. A profile is a number, a table of [height, value] rows from z =
    0 to the lid, an xarray DataArray along `z`, or a function. The function's parameters may be `z` and `y` in metres,
    but not `x`; on the sphere they may be `lon`, `lat` and `z`. Heights are above sea level.

    Args:
        surface_pressure: the pressure at z = 0, or at a sounding's ground, in Pa. It is a number, or a function of `y`,
            or of `lon` and `lat`.
        u, v: profiles of the wind along x and y (on the sphere, eastward and northward), in m/s. A slice ignores v.

    Example:
        >>> atmosphere = pm.DryAir(theta=300.0, surface_pressure=95e3, u=[[0, 0.0], [3e3, 15.0], [20e3, 15.0]])
        >>> isinstance(atmosphere, pm.Atmosphere)
        True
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
    """A background without water, given by its potential temperature.

    Each profile is a number, a table of [height, value] rows, or a function of `z` in metres; see `Atmosphere`.

    Args:
        theta: the potential temperature, in K.
        surface_pressure: the pressure at z = 0, in Pa.
        u, v: the wind along x and y (on the sphere, eastward and northward), in m/s.

    Example:
        >>> N = 0.01  # the buoyancy frequency, 1/s
        >>> atmosphere = pm.DryAir(theta=lambda z: 300 * np.exp(N**2 * z / pm.constants.GRAVITY), u=10.0)
    """

    theta: Given

    species: ClassVar[tuple[str, ...]] = ()


@dataclass(frozen=True, kw_only=True)
class MoistAir(Atmosphere):
    """A background without cloud, given by its potential temperature and its vapour mixing ratio.

    Each profile is a number, a table of [height, value] rows, or a function of `z` in metres; see `Atmosphere`.

    Args:
        theta: the ordinary (dry) potential temperature, in K.
        vapour: the mixing ratio of water vapour, in kg per kg of dry air.
        surface_pressure: the pressure at z = 0, in Pa.
        u, v: the wind along x and y (on the sphere, eastward and northward), in m/s.

    Example:
        >>> atmosphere = pm.MoistAir(theta=lambda z: 300 + 0.005 * z, vapour=lambda z: 0.012 * np.exp(-z / 2e3))
    """

    theta: Given
    vapour: Given

    @classmethod
    def from_sounding(cls, sounding: Sounding) -> "MoistAir":
        """The background that has a sounding's air, wind and surface pressure, linear in height between its levels.

        Args:
            sounding: a `Sounding`, as from `read_sounding`.

        Returns:
            A `MoistAir`.

        Example:
            >>> atmosphere = pm.MoistAir.from_sounding(pm.read_sounding("examples/afternoon_sounding.txt"))
        """
        theta, vapour, u, v = (
            SoundingProfile(sounding, name, sounding.altitude or 0.0) for name in ("theta_d", "r_v", "u", "v")
        )
        return cls(surface_pressure=sounding.surface_pressure, theta=theta, vapour=vapour, u=u, v=v)


@dataclass(frozen=True, kw_only=True)
class HumidAir(Atmosphere):
    """A background without cloud, given by its potential temperature and its relative humidity.

    Each profile is a number, a table of [height, value] rows, or a function of `z` in metres; see `Atmosphere`.

    Args:
        theta: the ordinary (dry) potential temperature, in K.
        relative_humidity: over liquid water, from 0 to 1.
        max_vapour: an upper limit on the vapour mixing ratio in kg/kg, which gives a well-mixed boundary layer. The
            default is too large to matter on the Earth.
        surface_pressure: the pressure at z = 0, in Pa.
        u, v: the wind along x and y (on the sphere, eastward and northward), in m/s.

    Example:
        >>> atmosphere = pm.HumidAir(theta=lambda z: 300 + 0.004 * z, relative_humidity=0.8, max_vapour=0.014)
    """

    theta: Given
    relative_humidity: Given
    max_vapour: Given = 0.1


@dataclass(frozen=True, kw_only=True)
class SaturatedAir(Atmosphere):
    """A background that is cloudy everywhere, given by its equivalent potential temperature and its total water.

    Each profile is a number, a table of [height, value] rows, or a function of `z` in metres; see `Atmosphere`.

    Args:
        theta_e: the wet equivalent potential temperature (Emanuel, 1994), in K.
        total_water: the mixing ratio of vapour plus cloud, in kg per kg of dry air.
        surface_pressure: the pressure at z = 0, in Pa.
        u, v: the wind along x and y (on the sphere, eastward and northward), in m/s.

    Example:
        >>> atmosphere = pm.SaturatedAir(theta_e=320.0, total_water=0.02)  # Bryan and Fritsch (2002)
    """

    theta_e: Given
    total_water: Given


@dataclass(frozen=True, kw_only=True)
class CloudyAir(Atmosphere):
    """A background given by its liquid water potential temperature and its total water, as for stratocumulus.

    Water in excess of saturation is cloud, and the rest of the air is clear. Each profile is a number, a table of
    [height, value] rows, or a function of `z` in metres; see `Atmosphere`.

    Args:
        theta_l: the liquid water potential temperature, in K.
        total_water: the mixing ratio of vapour plus cloud, in kg per kg of dry air.
        surface_pressure: the pressure at z = 0, in Pa.
        u, v: the wind along x and y (on the sphere, eastward and northward), in m/s.

    Example:
        >>> atmosphere = pm.CloudyAir(
        ...     theta_l=lambda z: np.where(z < 840, 289.0, 297.5 + np.cbrt(z - 840)),
        ...     total_water=lambda z: np.where(z < 840, 9e-3, 1.5e-3),
        ... )
    """

    theta_l: Given
    total_water: Given
