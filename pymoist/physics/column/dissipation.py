"""The energy that friction, mixing and falling water would lose, returned to the air as heat."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.constants import C_PI, C_PL
from pymoist.experiment.scheme import Scheme
from pymoist.physics.column.air import ColumnAir
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.lines import by_layer
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.diagnostics import Diagnostics


def returns_heat(scheme: Scheme, physics: Sequence[BaseProcess]) -> bool:
    if scheme.dissipative_heating == "auto":
        return any(each._keeps_energy for each in physics)
    return scheme.dissipative_heating == "on"


class Dissipation(BaseProcess):
    """The last process of a run that returns that heat. The others have left it in the run's `Losses`."""

    name = "dissipation"
    _is_source, _changes = False, ("theta_vd",)

    @classmethod
    def among(cls, scheme: Scheme, physics: Sequence[BaseProcess]) -> list[Dissipation]:
        """One if these processes need it."""
        return [cls()] * (returns_heat(scheme, physics) and bool(physics))

    def attach(self, host: Host) -> Action:
        losses = Losses.of(host)
        return Action(lambda time, dt: losses.release(), undo=losses.forget)


class Losses:
    """Collects a step's heat. In a run that does not return it, the methods do nothing."""

    @classmethod
    def of(cls, host: Host) -> Losses:
        """The one that all of a model's processes share."""
        return host.shared(cls, host)

    def __init__(self, host: Host) -> None:
        self._state, self._domain, self._any = host.state, host.state.domain, False
        self.wanted = any(isinstance(each, Dissipation) for each in host.physics)
        if self.wanted:
            self._air, self._held = ColumnAir.of(host), self._domain.zeros(self._domain.nodes)

    def _heat(self) -> np.ndarray:
        """This step's, in J/kg at the nodes, to be added to."""
        self._any = True
        return self._held

    def release(self) -> None:
        if self._any:
            self._air.weigh()
            self._air.change("warm", self._held)
            self.forget()

    def forget(self) -> None:
        self._held.fill(0.0)
        self._any = False

    def on_ground(self, heat: np.ndarray) -> None:
        """So many J for each kg of the lowest layer. The node on its top shares its part with the next layer's air."""
        if self.wanted:
            nodes, z, parts = by_layer(self._domain, self._heat()), self._air.z, self._domain.degree + 1
            nodes[:, :, 0] += heat[..., None]
            own, both = (z[:, min(count * parts, z.shape[1] - 1)] - z[:, 0] for count in (1, 2))
            nodes[:, :, 1, 0] += heat * (own / both).reshape(heat.shape)

    @contextmanager
    def mixing(self, stirred: Callable[[], np.ndarray]) -> Iterator[None]:
        """Collective: a block that mixes the air, whose ghosts must be fresh.

        What the whole domain loses in it is shared in proportion to `stirred`, which gives a power for each m3 in
        V_rho. A column's own loss would not do, since mixing also moves energy from one column to the next.
        """
        if not self.wanted:
            yield
            return
        air, domain = self._air, self._domain
        parts = air.lines(stirred())[:, :-1] * np.diff(air.z)
        before = self._energy()
        yield
        domain.exchange(fluxes=self._state.velocity)
        totals = domain.comm.allreduce(np.array([(before - self._energy()).sum(), self._areas @ parts.sum(axis=1)]))
        timers.reduced()
        if totals[1] > 0:
            parts *= totals[0] / totals[1] / 2
            air.weigh()
            heat = np.pad(parts, ((0, 0), (0, 1))) + np.pad(parts, ((0, 0), (1, 0)))
            air.store(self._heat(), air.lines(self._heat()) + heat / air.lines(air.mass))

    @contextmanager
    def falling(self) -> Iterator[None]:
        """A block in which water falls at the air's own temperature, and nothing else changes."""
        if not self.wanted:
            yield
            return
        air, state = self._air, self._state
        phases = [(air.work("water"), C_PL), (air.work("energy"), C_PI if state.frozen else C_PL)]
        for (before, _), water in zip(phases, state.water()[1:], strict=True):
            before[...] = water
        yield
        air.weigh()
        for (lost, capacity), water in zip(phases, state.water()[1:], strict=True):
            lost -= water
            air.hand_down(self._heat(), lost, capacity)

    @cached_property
    def _budgets(self) -> Diagnostics:
        from pymoist.diagnostics import Diagnostics

        return Diagnostics(self._state)

    @cached_property
    def _areas(self) -> np.ndarray:
        from pymoist.diagnostics import ground_areas

        return ground_areas(self._domain)[: self._domain.owned].ravel()

    def _energy(self) -> Any:
        return self._budgets.by_column()[: self._domain.owned, 2, 0]
