"""What is added to the balanced atmosphere at the start. Changes of heat and moisture leave the pressure as it was.

A change is a number, a table of [height, value] rows, or a function of any of the mesh's coordinates.
"""

from dataclasses import dataclass
from typing import ClassVar

from pymoist.experiment.quantity import Given, Quantity
from pymoist.mesh import Mesh

RELATIVE_TO = Quantity("relative_to", 50, 2e4, "K", earth=(150, 2e4))


class Perturbation:
    """The base class of the changes that are added to the balanced atmosphere at the start.

    List any of `ThetaPerturbation`, `TemperaturePerturbation`, `ThetaEPerturbation`, `HumidityPerturbation`,
    `WindPerturbation` and `StreamFunction` in an experiment's `perturbations`. They are applied in order. A change of
    heat or moisture adjusts the density, so that the pressure stays as it was.

    Example:
        >>> perturbations = [pm.ThetaPerturbation(pm.Noise(0.1, top=1e3)), pm.WindPerturbation(u=5.0)]
    """


@dataclass(frozen=True)
class AirPerturbation(Perturbation):
    """A perturbation of the thermodynamic state, which each column takes independently."""

    change: Given

    _quantity: ClassVar[Quantity]

    def __post_init__(self) -> None:
        self._quantity.check(self.change)

    def _check(self, mesh: Mesh) -> None:
        """Refuse what is out of range on this mesh's planet."""
        self._quantity.on(mesh).check(self.change)


@dataclass(frozen=True)
class ThetaPerturbation(AirPerturbation):
    """Adds to the initial potential temperature, at constant pressure.

    `SaturatedAir` and `CloudyAir` are then returned to saturation, as far as their water allows.

    Args:
        change: what is added, in K. It is a number, a table of [height, value] rows, a function of the coordinates, a
            `Bubble` or `Noise`.
        relative_to: a potential temperature in K. If it is given, theta_vd is instead multiplied by 1 + change /
            relative_to. Moist air then has the buoyancy that the change would give to dry air of that potential
            temperature (Bryan and Fritsch, 2002).

    Example:
        >>> perturbations = [pm.ThetaPerturbation(pm.Bubble(2.0, centre=(10e3, 2e3), radius=2e3))]
    """

    relative_to: float | None = None

    _quantity = Quantity("the perturbation of theta", -1e3, 1e3, "K", earth=(-100, 100))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relative_to is not None:
            RELATIVE_TO.check_number(self.relative_to)

    def _check(self, mesh: Mesh) -> None:
        super()._check(mesh)
        if self.relative_to is not None:
            RELATIVE_TO.on(mesh).check_number(self.relative_to)


@dataclass(frozen=True)
class TemperaturePerturbation(AirPerturbation):
    """Adds to the initial temperature, at constant pressure.

    `SaturatedAir` and `CloudyAir` are then returned to saturation, as far as their water allows.

    Args:
        change: what is added, in K. It is a number, a table of [height, value] rows, a function of the coordinates, a
            `Bubble` or `Noise`.

    Example:
        >>> perturbations = [pm.TemperaturePerturbation(pm.Bubble(-15.0, centre=(10e3, 3e3), radius=(4e3, 2e3)))]
    """

    _quantity = Quantity("the perturbation of temperature", -1e3, 1e3, "K", earth=(-100, 100))


@dataclass(frozen=True)
class ThetaEPerturbation(AirPerturbation):
    """Adds to the initial equivalent potential temperature of `SaturatedAir`, at constant pressure and total water.

    Args:
        change: what is added, in K. It is a number, a table of [height, value] rows, a function of the coordinates, a
            `Bubble` or `Noise`.

    Example:
        >>> atmosphere = pm.SaturatedAir(theta_e=320.0, total_water=0.02)
        >>> perturbations = [pm.ThetaEPerturbation(pm.Bubble(3.0, centre=(10e3, 2e3), radius=2e3))]
    """

    _quantity = Quantity("the perturbation of theta_e", -1e3, 1e3, "K", earth=(-100, 100))


@dataclass(frozen=True)
class HumidityPerturbation(AirPerturbation):
    """Adds to the initial relative humidity, at constant pressure and potential temperature.

    Args:
        change: what is added, as a fraction of saturation. It is a number, a table of [height, value] rows, a function
            of the coordinates, a `Bubble` or `Noise`.

    Example:
        >>> atmosphere = pm.HumidAir(theta=lambda z: 300 + 0.004 * z, relative_humidity=0.2)
        >>> perturbations = [pm.HumidityPerturbation(pm.Bubble(0.8, centre=(10e3, 2e3), radius=2e3))]
    """

    _quantity = Quantity("the perturbation of relative humidity", -1, 1)


@dataclass(frozen=True, kw_only=True)
class WindPerturbation(Perturbation):
    """Adds to the initial wind. No air passes through a wall, the ground or the lid, whatever is given there.

    Args:
        u, v, w: what is added along x, y and z (on the sphere, eastward, northward and upward), in m/s. Each is a
            number, a table of [height, value] rows, a function of the coordinates, a `Bubble` or `Noise`.

    Example:
        >>> perturbations = [pm.WindPerturbation(u=lambda x, z: 2 * np.exp(-(((x - 10e3) / 3e3) ** 2) - z / 1e3))]
    """

    u: Given = 0.0
    v: Given = 0.0
    w: Given = 0.0

    def __post_init__(self) -> None:
        for name in "uvw":
            self._quantity(name).check(getattr(self, name))

    @staticmethod
    def _quantity(name: str) -> Quantity:
        return Quantity(f"the perturbation of {name}", -300, 300, "m/s")


@dataclass(frozen=True)
class StreamFunction(Perturbation):
    """Adds an initial wind that has no divergence on the mesh, from its stream function psi.

    In a slice or a box the wind is u = -d(psi)/dz and w = d(psi)/dx. On the sphere it is the horizontal wind k x
    grad(psi), where k is the upward unit vector.

    Args:
        psi: in m2/s, as a function of any of `x`, `y` and `z`, or on the sphere of `lon`, `lat` and `z`. In a slice or
            a box it must be constant along the ground, the lid and any walls in x.

    Example:
        >>> def rolls(x, z):  # for a domain 20 km long and 10 km high
        ...     return 5e3 * np.sin(2 * np.pi * x / 20e3) * np.sin(np.pi * z / 10e3)
        >>> perturbations = [pm.StreamFunction(rolls)]
    """

    psi: Given

    _quantity = Quantity("the stream function")

    def __post_init__(self) -> None:
        self._quantity.check(self.psi)


Flow = WindPerturbation | StreamFunction
