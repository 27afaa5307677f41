"""Values as a base and a departure from it, whose arithmetic never takes the difference of two wholes."""

from dataclasses import dataclass
from typing import Any

from kernels.generator.expression import Compound


@dataclass(frozen=True)
class Departure(Compound):
    """A form that runs on these finds how its result changes, with a rounding error in proportion to the changes."""

    base: Any
    change: Any

    def __neg__(self) -> "Departure":
        return Departure(-self.base, -self.change)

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
        return Departure(self.base * other, self.change * other)

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, other: Any) -> "Departure":
        inverse = 1 / self.base
        return Departure(inverse, -(self.change * inverse) / (self.base + self.change)) * other
