"""A user's own process, written in NumPy."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pymoist.errors import InputError, nearest
from pymoist.physics.ice import ALL_WATER
from pymoist.physics.microphysics import RAIN, Step

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pymoist.spaces import State


@dataclass(frozen=True)
class Process:
    """Rates of change of the user's own, applied by one forward step.

    Attributes:
        name: labels it in messages.
        function: its parameters name the fields and coordinates that it needs, and it returns rates per second by
            field, as in `lambda z, r_c: {"theta_d": -1e-2 * r_c * (z > 1e3)}`. It is given this rank's whole columns
            at the nodes of V_theta, as (z, [y,] x) arrays, and must not communicate or remember earlier steps.
            A change of vapour leaves theta_d as it was, unless the function returns a rate of theta_vd.
        species: the water that it needs, of "r_v", "r_c", "r_r", "r_i", "r_s" and "r_g", if the run may lack it.
    """

    name: str
    function: Callable[..., Mapping[str, ArrayLike]]
    species: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"a process needs a name and then a function, not {self.name!r} for its name")
        try:
            inspect.signature(self.function)
        except (TypeError, ValueError):
            raise InputError(f"process {self.name!r} needs a Python function, not {self.function!r}") from None
        if not isinstance(self.species, list | tuple):
            raise InputError(f"the species of process {self.name!r} must be a list, even of one name")
        for name in self.species:
            if name not in ALL_WATER:
                raise InputError(
                    f"process {self.name!r} asks for an unknown species {name!r}{nearest(str(name), ALL_WATER)}"
                )
        # A run has no water, or vapour and cloud, or rain too, or all six.
        enough = next(group for group in ((), RAIN[:2], RAIN, ALL_WATER) if set(self.species) <= set(group))
        object.__setattr__(self, "species", enough)

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from pymoist.physics.tendencies import Tendencies

        return Tendencies(self.name, self.function, state, reference, dt)
