"""The air of each vertical line, and changes to it that are exact in the terms of the model's energy budget."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.experiment.fields import ICE, WARM
from pymoist.physics.environment.lines import as_lines, by_layer

if TYPE_CHECKING:
    from pymoist.spaces import State


def kernels() -> Any:
    """Imported late, since the build reads this package before there are any."""
    return importlib.import_module("pymoist.kernels.parametrised")


class ColumnAir:
    """This rank's lines. Arrays are indexed (line, node of V_theta), from the ground up.

    Attributes:
        z: the height over sea level; `potential` is g z.
        depths: (line, layer), in metres.
        mass: the dry air that a node stands for, kg/m2. It is set by `weigh`, as are the next two.
        rho_d: (line, layer, node of V_rho).
        lowest: the share of the lowest layer's air that each of its nodes stands for.
    """

    def __init__(self, state: State) -> None:
        self.state, self.domain, self.gas = state, state.domain, state.domain.gas
        domain, geometry = self.domain, self.domain.geometry
        self._nodes, self._cells = domain.theta.element[-1], domain.rho.element[-1]
        self.depths = geometry.depths(geometry.lines)[: domain.owned].reshape(-1, domain.layers)
        rises = np.repeat(self.depths / (domain.degree + 1), domain.degree + 1, axis=1)
        self.z = np.cumsum(np.hstack([geometry.ground(geometry.lines)[: domain.owned].reshape(-1, 1), rises]), axis=1)
        self.potential, self._work = domain.mesh.gravity * self.z, domain.theta.field().data

    def lines(self, data: np.ndarray) -> np.ndarray:
        """A copy of an array of V_theta."""
        return np.array(as_lines(by_layer(self.domain, data))[..., : self.z.shape[1]]).reshape(self.z.shape)

    def store(self, data: np.ndarray, values: np.ndarray) -> None:
        """Write the lowest nodes of an array of V_theta or V_rho."""
        view, parts = by_layer(self.domain, data), self.domain.degree + 1
        for part in range(parts):
            own = values[:, part::parts]
            view[:, :, : own.shape[1], part] = own.reshape(*view.shape[:2], -1)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.lines(self.state[name].data)

    def __setitem__(self, name: str, values: np.ndarray) -> None:
        self.store(self.state[name].data, values)

    def summed(self, *names: str) -> Any:
        """The sum of those of these mixing ratios that the air has."""
        return sum((self[name] for name in names if name in self.state.species), 0.0)

    def water(self) -> list[Any]:
        """The mixing ratios of vapour, liquid and ice."""
        return [self.summed(*names) for names in (WARM[:1], WARM[1:], ICE)]

    def weigh(self) -> None:
        """Read the density, which no process changes."""
        layered = by_layer(self.domain, self.state["rho_d"].data)[:, :, : self.domain.layers]
        self.rho_d = layered.reshape(*self.depths.shape, -1)

        def at_nodes(matrix: np.ndarray) -> np.ndarray:
            return np.asarray(sum(weights[:, None, None] * self.rho_d[..., i] for i, weights in enumerate(matrix.T)))

        masses = at_nodes(self._nodes.mass(self._cells)) * self.depths
        self.mass, self.lowest = self._assemble(masses), (masses[..., 0] / masses[..., 0].sum(axis=0)).T
        # As in `air.contents`, a node on a level has a temperature in each of its two cells, from that cell's density.
        own = at_nodes(self._cells.at(self._nodes)[: None if self.domain.degree else 1])
        self._compression = self._assemble(masses * self.gas.exner(own, 1.0)) / self.mass

    def _assemble(self, values: np.ndarray) -> np.ndarray:
        """Sum (node in the layer, line, layer) onto the nodes."""
        total, parts = np.zeros(self.z.shape), len(values) - 1
        for node, each in enumerate(values):
            total[:, node::parts][:, : self.domain.layers] += each
        return total

    def exner(self) -> np.ndarray:
        from pymoist.spaces import transfer

        transfer.exner_at_nodes(self._work, self.state)
        return self.lines(self._work)

    def budget_exner(self, theta_vd: np.ndarray) -> np.ndarray:
        """The Pi of the energy budget, which takes each cell's own density."""
        return np.asarray(self._compression * theta_vd ** (self.gas.r_d / self.gas.c_vd))

    def _temperature(self, theta_vd: np.ndarray, vapour: Any) -> np.ndarray:
        """The one in which a node's energy is linear."""
        return np.asarray(self.gas.temperature(theta_vd, self.budget_exner(theta_vd), vapour))

    def energy(self) -> np.ndarray:
        """(line): the internal and potential energy, J/m2."""
        water = self.water()
        internal = self.gas.internal_energy(self._temperature(self["theta_vd"], water[0]), *water)
        return self.total(internal + (1 + sum(water)) * self.potential)

    def total(self, values: np.ndarray) -> np.ndarray:
        """(line): for each m2, from values for each kg of dry air."""
        return np.asarray(np.einsum("ln,ln->l", self.mass, values))

    def add(self, energy: np.ndarray, vapour: Any = None, cloud: Any = None) -> None:
        """At fixed density, add water and so many J to each kg of dry air. The energy includes all of the water's."""
        gas, theta, old = self.gas, self["theta_vd"], self.water()
        T, new = self._temperature(theta, old[0]), list(old)
        for index, (name, gain) in enumerate(zip(WARM, (vapour, cloud), strict=False)):
            if gain is not None:
                self[name], new[index] = self[name] + gain, old[index] + gain
                energy = energy - gain * self.potential
        if vapour is not None or cloud is not None:
            energy = energy - (gas.internal_energy(T, *new) - gas.internal_energy(T, *old))
        warmer = 1 + energy / (gas.heat_capacity_at_constant_volume(*new) * T)
        ratio = warmer * (gas.virtual_factor(new[0]) / gas.virtual_factor(old[0]))
        self["theta_vd"] = theta * ratio ** (gas.c_vd / gas.c_pd)
