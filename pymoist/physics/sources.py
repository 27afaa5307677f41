"""The water and the energy that processes bring into the air from outside it, which the budgets count."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymoist.diagnostics import ground_areas
from pymoist.experiment.fields import ENERGY_SOURCE, WATER_SOURCE
from pymoist.spaces import State


class Sources:
    """Adds to a state's accounts, for each m2 of a column's ground. It needs no ghosts, and does not communicate.

    The energy is the internal and the potential. Water that a process books as rain or evaporation is no source.
    """

    def __init__(self, state: State) -> None:
        self._state, domain = state, state.domain
        self._integrate, self._floors = domain.kernel("air.contents"), domain.layer_table(np.array(domain.mesh.levels))
        self.areas = ground_areas(domain)[: domain.owned]
        self.per_area = 1 / self.areas.sum(axis=1, keepdims=True)
        self._totals = [(state[name].data[: domain.owned], sign) for name, sign in state.registry.totals("water")]
        self._accounts = [
            (entry, state.accounts[field.name].data[: domain.owned])
            for entry, field in enumerate((WATER_SOURCE, ENERGY_SOURCE))
            if field.name in state.accounts
        ]

    def contents(self) -> np.ndarray:
        """(column, water or energy, 1)."""
        state, domain = self._state, self._state.domain
        columns = np.zeros((domain.base.size, 2, 1))
        self._integrate(
            columns, state["rho_d"].data, state["theta_vd"].data, *state.water(), state.frozen, self._floors
        )
        for total, sign in self._totals:
            columns[: domain.owned, 0] += sign * (total * self.areas).sum(axis=1)
        return columns[: domain.owned]

    def counting(self, tasks: list[Callable[[], None]]) -> Callable[[], None]:
        """Some processes in a row, whose change of those contents is counted."""
        return partial(self._count, tasks)  # a closure would let a failure's traceback keep the model alive

    def _count(self, tasks: list[Callable[[], None]]) -> None:
        before = self.contents()
        for task in tasks:
            task()
        with np.errstate(invalid="ignore"):  # the step's own check reports a state that has blown up
            change = (self.contents() - before) * self.per_area
        for entry, account in self._accounts:
            account += change[:, entry, None]
