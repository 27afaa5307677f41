"""Optional terms of the momentum equation."""

from dataclasses import dataclass
from numbers import Real

from pymoist.errors import InputError


def _check(name: str, value: float, low: float, high: float, unit: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g} {unit}, not {value!r}")


@dataclass(frozen=True)
class Coriolis:
    """Rotation about the vertical, in 3D: the parameter is f + beta (y - width/2), in 1/s."""

    f: float
    beta: float = 0.0

    def __post_init__(self) -> None:
        _check("the Coriolis parameter f", self.f, -1, 1, "1/s")
        _check("beta", self.beta, -1e-3, 1e-3, "1/(m s)")


@dataclass(frozen=True)
class Sponge:
    """A layer in the top `depth` metres that absorbs gravity waves.

    Attributes:
        rate: of the damping of w at the lid, 1/s.
        damps: "all" also relaxes u, v and theta_vd towards the background, which absorbs the long waves. "w" damps w
            alone, at a rate that rises as sin^2 (Klemp, Dudhia and Hassiotis, 2008).
    """

    depth: float
    rate: float
    damps: str = "all"

    def __post_init__(self) -> None:
        _check("the sponge's depth", self.depth, 1e-6, 1e6, "m")
        _check("the sponge's rate", self.rate, 0, 1e3, "1/s")
        if self.damps not in ("all", "w"):
            raise InputError(f"a sponge damps 'all' or 'w', not {self.damps!r}")
