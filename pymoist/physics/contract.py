"""The one contract between the model and a process, built-in or the user's.

A process is a frozen description. The model `attach`es it once, and then calls the `Action` that this returns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

from pymoist.errors import InputError, ProcessError
from pymoist.experiment.scheme import Scheme

if TYPE_CHECKING:
    from pymoist.experiment.fields import FieldSpec
    from pymoist.experiment.quantity import Quantity
    from pymoist.spaces import Field, State

Shared = TypeVar("Shared")
Step = Callable[[float, float], None]  # takes the time at the end of the step, and the step's length, in seconds


@dataclass(frozen=True)
class Host:
    """What a process is attached to.

    Attributes:
        reference: the background.
        physics: all of the model's processes.
        notices: for the user. A process appends each on all ranks.
        scheme: the numerical choices.
        date: of time 0, if the experiment has one.
        common: what several processes share, by its class.
        recorded: the variables of the ground to which the processes attached so far contribute.
    """

    state: State
    reference: State
    physics: Sequence[Any] = ()
    notices: list[str] = field(default_factory=list)
    scheme: Scheme = Scheme()
    recorded: set[str] = field(default_factory=set)
    date: datetime | None = None
    common: dict[type, Any] = field(default_factory=dict)

    def shared(self, kind: type[Shared], *arguments: Any) -> Shared:
        """The one of this class that all of a model's processes share. The first to ask makes it."""
        if kind not in self.common:
            self.common[kind] = kind(*arguments)
        return self.common[kind]

    @property
    def long_steps(self) -> bool:
        """Whether heating is coupled to the dynamics as `heating.py` says. The paper's transport keeps its coupling."""
        return self.scheme.transport == "finite_volume"


@dataclass
class Action:
    """A process at work on one state. Its functions are collective, and none of them is tied to one length of step.

    Attributes:
        step: advances the owned columns.
        update: the part that is done only at the process's cadence, before that step. It is given the step's time,
            and how long its result will be used.
        longest_step: in seconds, for the state as it is.
        refusal: why a step of this length cannot be taken, and what to do; empty if it can.
        undo: forgets what a failed step has left outside the state.
        numbers, arrays: what it remembers beside its declared fields, which checkpoints keep. A restart gives back
            each array in the space of the field that it is named after.
        measure: if the process declares `rates`. It is called once, by whoever wants them, and returns a field in
            V_theta for each. Every later step overwrites these with the amounts that it converted, in kg/kg.
    """

    step: Step
    update: Step | None = None
    longest_step: Callable[[], float] = lambda: math.inf
    refusal: Callable[[float], str] = lambda dt: ""
    _: KW_ONLY
    undo: Callable[[], None] = lambda: None
    numbers: dict[str, float] = field(default_factory=dict)
    arrays: dict[str, Field] = field(default_factory=dict)
    measure: Callable[[], dict[str, Field]] | None = None

    def require(self, dt: float, fixed: bool = True) -> None:
        """At set-up: refuse a step that the user has fixed, if it is too long."""
        try:
            problem = self.refusal(dt) * fixed
        except ProcessError as error:  # before any step, it is bad input
            problem = str(error)
        if problem:
            raise InputError(problem)


class BaseProcess:
    """What a process declares beside its `name`, with the values that most have."""

    if TYPE_CHECKING:  # a subclass may make each a field, a constant or a property

        def __getattr__(self, name: str) -> Any: ...

    else:
        species: Sequence[str] = ()  # the water that it needs
        fields: Sequence[FieldSpec] = ()
        rates: Mapping[str, str] = {}  # the conversions that it can report singly: each one's name and long name
        every: float | None = None  # its cadence in seconds; None is every step
        _changes: Sequence[str] | None = None  # the only fields of the air that it may change; None is any
        _term: str = ""  # the name of its term in a field's budget, if that is not made from its own
        # Whether it may bring water or heat from outside the air, which is then measured. None: it changes neither.
        _is_source: bool | None = True
        # Whether it follows the air's own ascent, so that the air outside open sides does not share its heating.
        _of_clouds: bool = False
        # Whether it stands for unresolved eddies or for the ground, so that what it does counts as a subgrid flux.
        _is_subgrid: bool = False
        _saturates: bool = False  # whether it adjusts vapour and cloud to saturation in every step
        _has_similarity: bool = False  # whether it is a surface layer, near which a closure shortens its eddies
        _applies_fluxes: bool = False  # whether it takes that layer's fluxes into its own implicit step
        _keeps_energy: bool = False  # whether a run with it returns the heat of dissipation by default
        _tables_vary: bool = False  # whether the tables among its inputs are of time, and not of height
        _accepted: tuple[str, ...] = ()

    def attach(self, host: Host) -> Action:
        """Collective. What cannot work on this model raises InputError on all ranks."""
        raise NotImplementedError

    def bind(self, state: State, reference: State, dt: float) -> Callable[[], None]:
        """The process by itself, as a function that takes one step of this length to `state.time`."""
        action = self.attach(Host(state, reference, [self]))
        action.require(dt)

        def step() -> None:
            for part in filter(None, (action.update, action.step)):
                part(state.time, dt)

        return step

    def _accept(self, name: str, quantity: Quantity) -> None:
        """Check a prescribed input, and keep it in the form that `Quantity.evaluate` is quickest with."""
        object.__setattr__(self, name, quantity.accept(getattr(self, name)))
        object.__setattr__(self, "_accepted", (*self._accepted, name))

    def _inputs(self) -> list[tuple[Any, bool]]:
        return [(getattr(self, name), self._tables_vary) for name in self._accepted]


class Rebound(BaseProcess):
    """A process that has only `bind`, as the first two releases asked. It is bound again when the step changes."""

    def __init__(self, process: Any) -> None:
        self._process = process
        self.name, self.species = getattr(process, "name", type(process).__name__), getattr(process, "species", ())
        self._of_clouds = "r_c" in self.species

    def attach(self, host: Host) -> Action:
        bound = lru_cache(maxsize=1)(partial(self._process.bind, host.state, host.reference))
        return Action(lambda time, dt: bound(dt)(), refusal=lambda dt: bound(dt) and "")


def under_contract(process: Any) -> BaseProcess:
    """A subclass that replaces `bind` wants its own to be called."""
    return process if getattr(type(process), "bind", None) is BaseProcess.bind else Rebound(process)
