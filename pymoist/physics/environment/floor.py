"""The lowest layer, through which the ground acts. Values on the ground are indexed (column, line)."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist import thermodynamics as th
from pymoist.physics.environment.lines import by_layer

if TYPE_CHECKING:
    from pymoist.spaces import State


class Floor:
    """The air of the lowest layer as it is now, and the way to change it.

    Attributes:
        depths: (column, line, 2), of the two lowest layers in metres; zero for a layer that is not there.
        rho_d, theta_vd, r_v, liquid: the layer's means.
        shares: (column, line, node): of the layer's air, for each of its nodes.
    """

    def __init__(self, state: State, depths: np.ndarray) -> None:
        self.state, self.depths, self.gas, domain = state, depths, state.domain.gas, state.domain
        # As in the budgets, a node stands for the integral of rho_d times its basis function.
        moments = domain.theta.element[-1].mass(domain.rho.element[-1])
        masses = np.tensordot(by_layer(domain, state["rho_d"].data)[:, :, :2] * depths[..., None], moments, (3, 1))
        own, self._masses = masses[:, :, 0], masses[:, :, 0].copy()
        self._masses[..., -1] += masses[:, :, 1, 0]
        total = own.sum(axis=-1)
        self.shares, self.rho_d = own / total[..., None], total / depths[..., 0]
        self._theta, self._vapour = self._nodes("theta_vd"), self._nodes("r_v")
        self.theta_vd, self.r_v = self.mean(self._theta), self.mean(self._vapour)

    def _nodes(self, name: str) -> np.ndarray:
        return self.nodes(self.state[name].data) if name in self.state else np.zeros_like(self._masses)

    def nodes(self, data: np.ndarray) -> np.ndarray:
        """(column, line, node): the layer's values of an array of V_theta."""
        view = by_layer(self.state.domain, data)
        return np.concatenate([view[:, :, 0], view[:, :, 1, :1]], axis=-1)

    def mean(self, nodes: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("cln,cln->cl", nodes, self.shares))

    @cached_property
    def liquid(self) -> np.ndarray:
        return self.mean(self._nodes("r_c") + self._nodes("r_r"))

    @cached_property
    def exner(self) -> np.ndarray:
        return np.asarray(self.gas.exner(self.rho_d, self.theta_vd))

    @cached_property
    def theta_d(self) -> np.ndarray:
        return np.asarray(self.theta_vd / self.gas.virtual_factor(self.r_v))

    @cached_property
    def ground_exner(self) -> np.ndarray:
        weight = self.state.domain.mesh.gravity * (1 + self.r_v + self.liquid)
        return np.asarray(self.exner + weight * self.depths[..., 0] / (2 * self.gas.c_pd * self.theta_vd))

    @cached_property
    def warming(self) -> np.ndarray:
        """The rise of theta_d for each J/kg."""
        return np.asarray(self.gas.warming(self.exner, self.r_v, self.liquid))

    def buoyancy_flux(self, heat: Any, water: Any) -> Any:
        """In m2/s3, from the fluxes of rho_d theta_d and of vapour."""
        lightness = 1 / (self.gas.epsilon + self.r_v) - 1 / (1 + self.r_v)  # d ln(theta_v) / d r_v
        return self.state.domain.mesh.gravity * (heat / self.theta_d + water * lightness) / self.rho_d

    def saturated(self, temperature: Any) -> Any:
        """The saturation mixing ratio on the ground."""
        p = self.gas.pressure(self.ground_exner)
        return self.gas.vapour_mixing_ratio(np.minimum(th.saturation_pressure(temperature), 0.9 * p), p)

    def add(self, heat: Any, water: Any = None) -> Any:
        """Spread amounts of rho_d theta_d and of vapour, for each m2 of ground, evenly through the layer.

        Dew takes no more than the air has, so this returns the vapour that was really added.
        """
        state, spread, evaporated = self.state, self.shares / self._masses, 0.0
        warming, factor = np.expand_dims(heat, -1) * spread, self.gas.virtual_factor(self._vapour)
        change = warming * factor
        if water is not None:
            gain = np.maximum(np.expand_dims(water, -1) * spread, -np.maximum(self._vapour, 0.0))
            change += (self._theta / factor + warming) * (self.gas.virtual_factor(gain) - 1)
            self._change("r_v", gain)
            evaporated = (gain * self._masses).sum(axis=-1)
            if "surface_evaporation" in state:
                state["surface_evaporation"].data[: state.domain.owned, :, 0] += evaporated
        self._change("theta_vd", change)
        return evaporated

    def _change(self, name: str, change: np.ndarray) -> None:
        view = by_layer(self.state.domain, self.state[name].data)
        view[:, :, 0] += change[..., :-1]
        view[:, :, 1, 0] += change[..., -1]


def lowest_depths(state: State) -> np.ndarray:
    """`Floor`'s depths."""
    domain = state.domain
    depths = domain.geometry.depths(domain.geometry.lines)[: domain.owned, ..., :2]
    depths = depths.reshape(domain.owned, domain.surface.planes, -1)
    return np.concatenate([depths, 0 * depths], axis=-1)[..., :2].copy()


class FloorWind:
    """The lowest layer's horizontal wind over the ground."""

    def __init__(self, state: State) -> None:
        self._state = state
        domain = self._domain = state.domain
        mesh, geometry, owned = domain.mesh, domain.geometry, domain.owned
        self._axes, self._shape = geometry.axes, (domain.degree + 1,) * (domain.dim - 1)
        volumes = geometry.metric(geometry.lines)[0][:owned] * lowest_depths(state)[..., 0].reshape(owned, *self._shape)
        self._piola = np.moveaxis(geometry.compass_tangents(geometry.lines)[:owned], (-2, -1), (0, 1)) / volumes
        self._motion = mesh.motion or (0.0,) * len(self._axes)
        self._to_lines = domain.velocity[0].element[0].at(geometry.lines[0])
        self._shared = np.zeros((domain.base.size, domain.surface.planes, 1))
        self._fluxes = [  # (column, x node, [y node,] z node, layer)
            state["uv"[axis]].data.reshape(-1, *self._shape, domain.degree + 1, domain.stride) for axis in self._axes
        ]
        widths = np.divide(mesh.lengths, mesh.shape)[:-1]
        self._moving = self._motion * (mesh.levels[1] * widths.prod() / widths)  # as fluxes

    def _beside(self, values: np.ndarray, axis: int, side: int) -> np.ndarray:
        """The nearest nodes of the next cell on the high side (1) or the low (-1)."""
        nearest = values.take([min(side, 0)], 1 + axis)
        base = self._domain.base
        columns = base.far_faces[:, axis] if side > 0 else base.neighbours[:, 4 - 3**axis]
        return np.asarray(nearest[columns[: base.owned]])

    def speed(self) -> np.ndarray:
        """Collective: the speed of the layer's mean wind, m/s."""
        self._domain.exchange(fluxes=self._state.velocity)
        return self._speed_of([fluxes[..., 0].mean(axis=-1) for fluxes in self._fluxes], self._motion)

    def _speed_of(self, components: list[np.ndarray], offset: Any) -> np.ndarray:
        """On the lines, from fluxes on the faces of all columns, and a wind that is added everywhere."""
        domain, owned = self._domain, self._domain.owned
        wind = np.reshape(offset, (-1, 1, *[1] * len(self._axes)))
        for axis, mean in enumerate(components):
            beyond = self._beside(mean, axis, 1)
            if domain.mesh.walls[axis]:
                beyond[domain.base.position[:owned, axis] == domain.mesh.shape[axis] - 1] = 0
            nodes = np.concatenate([mean[:owned], beyond], axis=1 + axis)
            wind = wind + self._piola[axis] * np.moveaxis(
                np.tensordot(self._to_lines, nodes, (1, 1 + axis)), 0, 1 + axis
            )
        return np.asarray(np.sqrt((wind**2).sum(axis=0)).reshape(owned, -1))

    def on_faces(self, values: np.ndarray) -> list[np.ndarray]:
        """Collective: values on the ground at each component's nodes, as the mean of the lines either side."""
        owned, found = self._domain.owned, []
        self._shared[:owned, :, 0] = values
        self._domain.exchange(self._shared)
        lines = self._shared.reshape(-1, *self._shape)
        for axis in self._axes:
            line = np.concatenate([self._beside(lines, axis, -1), lines[:owned]], axis=1 + axis)
            found.append((np.delete(line, 0, 1 + axis) + np.delete(line, -1, 1 + axis)) / 2)
        return found

    def slow(self, shares: np.ndarray) -> None:
        """Collective: take these shares off the layer's wind."""
        for axis, share in enumerate(self.on_faces(shares)):
            fluxes = self._fluxes[axis][: self._domain.owned, ..., 0]
            fluxes -= share[..., None] * (fluxes + self._moving[axis])

    def pull(self, shares: list[np.ndarray], ratio: float) -> np.ndarray:
        """Collective: move the wind at the lowest node, by these shares on the faces, towards `ratio` times the next's.

        Returns how far from that it was, in m/s on the lines.
        """
        domain, levels = self._domain, self._domain.mesh.levels
        layer = int(domain.degree == 0 and domain.layers > 1)
        thinner = levels[1] / (levels[layer + 1] - levels[layer])
        domain.exchange(fluxes=self._state.velocity)
        gaps = []
        for fluxes, share, moving in zip(self._fluxes, shares, self._moving, strict=True):
            lowest, above = fluxes[..., 0, 0], fluxes[..., -1, layer]
            gaps.append(ratio * (above * thinner + moving) - (lowest + moving))
            lowest[: domain.owned] += share * gaps[-1][: domain.owned]
        return self._speed_of(gaps, np.zeros(len(gaps)))
