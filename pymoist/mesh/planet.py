"""A planet: its size, its gravity, its rotation and its dry gas."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from pymoist.constants import C_PD, EARTH_RADIUS, EARTH_ROTATION, GRAVITY, R_D
from pymoist.errors import InputError

UNITS = {"radius": "m", "gravity": "m/s2", "rotation": "rad/s", "gas_constant": "J/(kg K)", "heat_capacity": "J/(kg K)"}
GAS = ("gas_constant", "heat_capacity")


@dataclass(frozen=True, kw_only=True)
class Planet:
    """A planet's size, gravity, rotation and dry gas. It is an experiment's `planet`.

    The defaults are the Earth's. `EARTH` and `MARS` are ready-made. Potential temperature refers to 1000 hPa on every
    planet.

    Args:
        radius: in metres, for the map projection of a region. A sphere keeps the radius of its `Mesh`.
        gravity: the acceleration of gravity, in m/s2.
        rotation: the angular velocity, in rad/s. It turns a sphere or a region; a plain box needs `Coriolis`.
        gas_constant: the specific gas constant of the dry gas, in J/(kg K).
        heat_capacity: the dry gas's specific heat capacity at constant pressure, in J/(kg K).

    Example:
        >>> slow_earth = pm.Planet(rotation=pm.EARTH.rotation / 4)
        >>> round(pm.MARS.gas_constant * 210.0 / pm.MARS.gravity)  # the scale height at 210 K, m
        10690
    """

    radius: float = EARTH_RADIUS
    gravity: float = GRAVITY
    rotation: float = EARTH_ROTATION
    gas_constant: float = R_D
    heat_capacity: float = C_PD

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value, sign = getattr(self, name), "" if name == "rotation" else "positive "
            number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if not number or sign and value <= 0:
                raise InputError(f"a planet's {name} must be a {sign}number in {UNITS[name]}, not {value!r}")
            object.__setattr__(self, name, float(value))
        if abs(self.rotation) > 1:
            raise InputError(f"a planet's rotation must lie between -1 and 1 radians a second, not {self.rotation:g}")
        if not 20 <= self.gas_constant <= 1e4:
            raise InputError(
                f"a planet's gas_constant must lie between 20 and 10000 J/(kg K), not {self.gas_constant:g}; "
                "it is 8314 over the molar mass in g/mol"
            )
        if not 2 <= self.heat_capacity / self.gas_constant <= 100:
            raise InputError(
                f"a planet's heat_capacity, at constant pressure in J/(kg K), must be 2 to 100 times its gas_constant "
                f"of {self.gas_constant:g}, not {self.heat_capacity:g}"
            )

    @property
    def _attributes(self) -> dict[str, float]:
        """As a file or a Dataset states it."""
        return {f"planet_{name}": value for name, value in vars(self).items()}

    def _resembles(self, other: "Planet", *names: str) -> bool:
        """Whether these values, by default gravity and the gas, are within 1% of another planet's."""
        names = names or ("gravity", *GAS)
        return all(math.isclose(getattr(self, name), getattr(other, name), rel_tol=0.01) for name in names)

    def _in_words(self, *names: str) -> str:
        return ", ".join(f"{name} {getattr(self, name):.7g} {UNITS[name]}" for name in names or UNITS)


EARTH = Planet()
# The mean radius and the sidereal rotation; the gas is carbon dioxide at 200 K.
MARS = Planet(radius=3.3895e6, gravity=3.711, rotation=7.088e-5, gas_constant=188.9, heat_capacity=735.0)
