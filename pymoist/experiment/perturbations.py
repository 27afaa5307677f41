"""What is added to the balanced atmosphere at the start. Changes of heat and moisture leave the pressure as it was.

A change is a number, a table of [height, value] rows, or a function of any of the mesh's coordinates.
"""

from dataclasses import dataclass
from typing import ClassVar

from pymoist.experiment.quantity import Given, Quantity
from pymoist.mesh import Mesh

RELATIVE_TO = Quantity("relative_to", 50, 2e4, "K", earth=(150, 2e4))


class Perturbation:
    """Something added to the balanced atmosphere at the start. Use one of its kinds."""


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
    """Add change (K) to the dry potential temperature. A saturated atmosphere is then returned to saturation.

    With relative_to (K), theta_vd is instead multiplied by 1 + change / relative_to, which gives the buoyancy that the
    change would have in dry air of that potential temperature (Bryan and Fritsch, 2002).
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
    """Add change (K) to the temperature. A saturated atmosphere is then returned to saturation."""

    _quantity = Quantity("the perturbation of temperature", -1e3, 1e3, "K", earth=(-100, 100))


@dataclass(frozen=True)
class ThetaEPerturbation(AirPerturbation):
    """Add change (K) to theta_e of a saturated atmosphere, which stays saturated and keeps its total water."""

    _quantity = Quantity("the perturbation of theta_e", -1e3, 1e3, "K", earth=(-100, 100))


@dataclass(frozen=True)
class HumidityPerturbation(AirPerturbation):
    """Add change to the relative humidity (1 is saturation), leaving the dry potential temperature as it was."""

    _quantity = Quantity("the perturbation of relative humidity", -1, 1)


@dataclass(frozen=True, kw_only=True)
class WindPerturbation(Perturbation):
    """Add a wind (m/s), given by its true components; on the sphere, eastward, northward and upward."""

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
    """Add the wind u = -d(psi)/dz, w = d(psi)/dx, whose discrete divergence is zero.

    psi (m2/s) is a function of any of x, y and z. It must be constant along the floor, the lid and any walls in x.
    On the sphere it is a function of lon, lat [and z], and the wind is k x grad(psi), along the levels.
    """

    psi: Given

    _quantity = Quantity("the stream function")

    def __post_init__(self) -> None:
        self._quantity.check(self.psi)


Flow = WindPerturbation | StreamFunction
