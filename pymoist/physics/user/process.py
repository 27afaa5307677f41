"""The description of a user's process."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from pymoist.errors import InputError, nearest
from pymoist.experiment.description import Time, check_seconds
from pymoist.experiment.fields import EVAPORATION, RAIN, WARM, WATER, FieldSpec
from pymoist.physics.contract import Action, BaseProcess, Host

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

TOTALS = {total.name: total for total in (RAIN, EVAPORATION)}


@dataclass(frozen=True)
class Process(BaseProcess):
    """Rates of change of the user's own, applied by one forward step.

    Attributes:
        name: labels it in messages.
        function: its parameters name the fields and coordinates that it needs, and it returns rates per second by
            field, as in `lambda z, r_c: {"theta_d": -1e-2 * r_c * (z > 1e3)}`. It is given this rank's whole columns
            at the nodes of V_theta, as (z, [y,] x) arrays, and must not communicate or remember anything
            outside its `fields`.
            A change of vapour leaves theta_d as it was, unless the function returns a rate of theta_vd.
        species: the water that it needs, of "r_v", "r_c", "r_r", "r_i", "r_s" and "r_g", if the run may lack it.
        fields: a FieldSpec for each of its own; also "surface_rain" or "surface_evaporation", if it adds to them.
        every: the time between calls of the function, whose rates are held meanwhile; by default, every step.
        longest_step: that it can take, in seconds; or a function like the first, whose least value counts.
    """

    name: str
    function: Callable[..., Mapping[str, ArrayLike]]
    species: Sequence[str] = ()
    _: KW_ONLY
    fields: Sequence[FieldSpec | str] = ()
    every: Time | None = None
    longest_step: Time | Callable[..., Any] | None = None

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
            if name not in WATER:
                raise InputError(
                    f"process {self.name!r} asks for an unknown species {name!r}{nearest(str(name), WATER)}"
                )
        # A run has no water, or vapour and cloud, or rain too, or all six.
        enough = next(group for group in ((), WARM[:2], WARM, WATER) if set(self.species) <= set(group))
        object.__setattr__(self, "species", enough)
        self._check_fields()
        for name in ("every", *["longest_step"] * (not callable(self.longest_step))):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_seconds(f"the {name} of process {self.name!r}", given))

    def _check_fields(self) -> None:
        if not isinstance(self.fields, list | tuple):
            raise InputError(f"the fields of process {self.name!r} must be a list, even of one FieldSpec")
        fields = tuple(TOTALS.get(each, each) if isinstance(each, str) else each for each in self.fields)
        for each in fields:
            if not isinstance(each, FieldSpec):
                raise InputError(
                    f'each field of process {self.name!r} must be a FieldSpec(name, role), "surface_rain" or '
                    f'"surface_evaporation", not {each!r}'
                )
        object.__setattr__(self, "fields", fields)

    @property
    def _of_clouds(self) -> bool:
        return bool(self.species)

    def attach(self, host: Host) -> Action:
        from pymoist.physics.user.limit import longest_step
        from pymoist.physics.user.tendencies import Tendencies

        label = f"process {self.name!r}"
        rates, limit = Tendencies(label, self.function, host), longest_step(label, self.longest_step, host)

        def refusal(dt: float) -> str:
            longest = limit()
            return f"{label} takes steps of at most {longest:.3g} s: shorten dt, or make it auto" * (dt > longest)

        if self.every is None:
            return Action(rates.step, None, limit, refusal)
        return Action(rates.apply_held, rates.hold, limit, refusal, arrays=rates.held)
