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
    """Physics of your own: a NumPy function that returns tendencies, which are applied by a forward step.

    Args:
        name: labels the process in messages and budgets.
        function: returns a dictionary of rates of change per second, for "theta_d" or any prognostic field but rho_d.
            The names of its parameters choose what it is given. They may be coordinates, `time`, `dt`, fields, `T`,
            `p`, `exner`, `theta_d`, `theta_e`, or `mass`, the dry air that each node stands for in kg/m2. They may
            also be `relative_humidity` and the ground's fluxes, such as `friction_velocity`, if the run has them. A
            field's name may end in `_reference` for its background or `_mean` for its horizontal mean. Each is a NumPy
            array in SI units of this MPI rank's columns at the nodes of theta, indexed (z, [y,] x). The function must
            not communicate, nor remember anything outside `fields`. A change of water brings no latent heat.
        species: the water that it needs, of "r_v", "r_c", "r_r", "r_i", "r_s" and "r_g", if the run might otherwise
            lack it.
        fields: a `FieldSpec` for each field of its own. List "surface_rain" or "surface_evaporation" too, if it adds to
            them.
        every: the time between calls of the function, in seconds or as text such as "10min". The rates are held in
            between. By default it is called in every step.
        longest_step: the longest time step for which the process is stable, in seconds. It may be a function like the
            first, whose least value counts. By default there is no limit.

    Example:
        >>> def friction(z, u, u_reference):
        ...     return {"u": (u_reference - u) * np.exp(-z / 500) / 3600}
        >>> physics = [pm.Process("friction", friction), pm.Process("cooling", lambda: {"theta_d": -2 / 86400})]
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
