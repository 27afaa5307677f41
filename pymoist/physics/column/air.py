"""The air of each vertical line, and changes to it that are exact in the terms of the model's energy budget."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.physics.environment.lines import as_lines, by_layer

if TYPE_CHECKING:
    from pymoist.physics.contract import Host
    from pymoist.spaces import State


class ColumnAir:
    """This rank's vertical lines of nodes. Arrays are those of V_theta, unless they are called lines.

    Attributes:
        z: lines of the height over sea level; `potential` is g z.
        mass, T_mean: the dry air that a node stands for in kg/m2, and its temperature in the energy budget.
            `weigh` sets them, and the methods that change the air keep them up to date.
        work: gives an array by its name, which any process may overwrite.
    """

    @classmethod
    def of(cls, host: Host) -> ColumnAir:
        """The one that all of a model's processes share."""
        return host.shared(cls, host.state)

    def __init__(self, state: State) -> None:
        self.state, self.domain, self.gas = state, state.domain, state.domain.gas
        domain, geometry = self.domain, self.domain.geometry
        depths = geometry.depths(geometry.lines)[: domain.owned].reshape(-1, domain.layers)
        rises = np.repeat(depths / (domain.degree + 1), domain.degree + 1, axis=1)
        self.z = np.cumsum(np.hstack([geometry.ground(geometry.lines)[: domain.owned].reshape(-1, 1), rises]), axis=1)
        self.work, self._form = cache(lambda name: domain.zeros(domain.nodes)), cache(domain.pointwise)
        self.mass, self.T_mean, self.potential = map(self.work, ("mass", "T_mean", "potential"))
        self.store(self.potential, domain.mesh.gravity * self.z)
        self._scans = importlib.import_module("pymoist.kernels.parametrised")

    def lines(self, data: np.ndarray) -> np.ndarray:
        """(line, node), from the ground up: at degree 0 a view of an array, and at degree 1 a copy."""
        return as_lines(by_layer(self.domain, data))[..., : self.z.shape[1]].reshape(self.z.shape)

    def store(self, data: np.ndarray, lines: np.ndarray) -> None:
        """Write the lowest nodes of an array of V_theta or V_rho."""
        view, parts = by_layer(self.domain, data), self.domain.degree + 1
        for part in range(parts):
            own = lines[:, part::parts]
            view[:, :, : own.shape[1], part] = own.reshape(*view.shape[:2], -1)

    def pointwise(self, form: str, arrays: Sequence[np.ndarray], *numbers: float) -> None:
        """Run one of kernels/forms/column.py."""
        for plane in range(self.domain.nodes):
            self._form(f"column.{form}")(*(array[:, plane : plane + 1] for array in arrays), *numbers)

    def scan(
        self, name: str, ground: Sequence[Any], written: Sequence[np.ndarray], read: Sequence[np.ndarray], *numbers: Any
    ) -> np.ndarray:
        """Run one of kernels/parametrised.pyx. The `ground`'s entries, given and returned, are (column, line)."""
        entries = np.empty((self.domain.owned, self.domain.surface.planes, len(ground)))
        for place, values in enumerate(ground):
            entries[..., place] = values
        lines = [self.lines(data) for data in (*written, *read)]
        getattr(self._scans, name)(entries.reshape(-1, 1, len(ground)), (*(each[:, None] for each in lines),), *numbers)
        for data, values in zip(written, lines, strict=False) if self.domain.degree else ():
            self.store(data, values)
        return np.moveaxis(entries, -1, 0)

    @property
    def vapour(self) -> np.ndarray:
        return self.state["r_v"].data if self.state.species else self.domain.nothing(self.domain.nodes)

    def weigh(self) -> None:
        dry = self.state["rho_d"].data, self.state["theta_vd"].data
        self.domain.kernel("column.weigh")(self.mass, self.T_mean, *dry, self.vapour)

    def exner(self) -> np.ndarray:
        from pymoist.spaces import transfer

        transfer.exner_at_nodes(self.work("exner"), self.state)
        return self.work("exner")

    def observe(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """T, p and Pi, as they are recovered at the nodes."""
        found = self.work("T"), self.work("p"), self.exner()
        self.pointwise("observe", (*found, self.state["theta_vd"].data, self.vapour))
        return found

    def change(self, form: str, *arrays: np.ndarray) -> None:
        """Run one of those forms that change the air at fixed density, with its own arrays."""
        state = self.state
        self.pointwise(form, (state["theta_vd"].data, self.T_mean, *arrays, *state.water()), state.frozen)

    def hand_down(self, heat: np.ndarray, lost: np.ndarray, capacity: float) -> np.ndarray:
        """Add to `heat` what water of this heat capacity leaves in falling. Returns what lands, and its energy."""
        return self.scan("hand_down", (0, 0), [heat], (lost, self.mass, self.potential, self.T_mean), capacity)
