"""Values as a base and a departure from it, whose arithmetic never takes the difference of two wholes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kernels.generator.expression import Compound

ORDER = 4  # of the Pade approximant of a power: for 2/5 it is good to 1e-6 from half the base to twice it


def _series(power: Any) -> list[Any]:
    """The coefficients of that approximant's numerator. Its denominator is the same for minus the power."""
    terms = [1.0]
    for k in range(ORDER):
        terms.append(terms[-1] * (ORDER - k + power) * ((ORDER - k) / ((k + 1) * (2 * ORDER - k))))
    return terms


def _horner(coefficients: list[Any], x: Any) -> Any:
    return coefficients[0] + x * _horner(coefficients[1:], x) if coefficients else 0.0


@dataclass(frozen=True)
class Departure(Compound):
    """A form that runs on these finds how its result changes, with a rounding error in proportion to the changes."""

    base: Any
    change: Any

    def map(self, linear: Callable[[Any], Any]) -> "Departure":
        return Departure(linear(self.base), linear(self.change))

    def __neg__(self) -> "Departure":
        return self.map(lambda part: -part)

    def __add__(self, other: Any) -> "Departure":
        if isinstance(other, Departure):
            return Departure(self.base + other.base, self.change + other.change)
        return Departure(self.base + other, self.change)

    def __sub__(self, other: Any) -> "Departure":
        return self + -other

    def __mul__(self, other: Any) -> "Departure":
        if isinstance(other, Departure):
            change = self.change * (other.base + other.change) + self.base * other.change
            return Departure(self.base * other.base, change)
        return self.map(lambda part: part * other)

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, other: Any) -> "Departure":
        inverse = 1 / self.base
        return Departure(inverse, -(self.change * inverse) / (self.base + self.change)) * other

    def __pow__(self, power: Any) -> "Departure":
        raised, ratio, upper, lower = self.base**power, self.change / self.base, _series(power), _series(-power)
        gain = _horner([a - b for a, b in zip(upper, lower, strict=True)], ratio) / _horner(lower, ratio)
        return Departure(raised, raised * gain)
