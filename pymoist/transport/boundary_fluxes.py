"""The air, water and energy that leave through open sides, which the budgets count."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from pymoist.experiment.fields import ICE
from pymoist.kernels.sweep import Sweep
from pymoist.spaces import Domain, State
from pymoist.spaces.edge import Edge


class BoundaryFluxes:
    """Adds to a state's outflow_air, outflow_water and outflow_energy, for each m2 of the columns on the edge.

    What crosses has the values of the nodes of V_theta nearest the side, whichever way it goes.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        domain, geometry = state.domain, state.domain.geometry
        self._edges = [edge for edge in domain.edges if edge.columns.size]
        self._moments = domain.theta.element[-1].mass(domain.rho.element[-1]) / (domain.degree + 1) ** (domain.dim - 2)
        self._areas = geometry.areas.reshape(domain.base.size, -1).mean(axis=1)
        heights = domain.theta.field()
        heights.assign(domain.theta.coordinates()[-1])
        self._heights = {edge: edge.cells(heights.data) for edge in self._edges}
        self._sweeps = {edge: domain.sweeps.over(edge.columns, np.arange(domain.base.size)) for edge in self._edges}
        self._weigh, self._masses = (
            domain.kernel("transfer.nodal_mass"),
            domain.work.array("sides", "mass", domain.nodes),
        )

    def begin(self, flux: np.ndarray, now: State) -> None:
        """Count the dry air and the energy of a step with this mass flux."""
        nodes = now.domain.nodes
        leaving = [e.outward * e.face(flux[:, e.axis * nodes : (e.axis + 1) * nodes]) for e in self._edges]
        self._air = [_onto_nodes(self._moments @ each) for each in leaving]
        for edge, air in zip(self._edges, self._air, strict=True):
            water, energy, work = (values[-edge.side] for values in self._contents(edge, now))
            kinetic = (1 + water) * _at_nodes(now.domain, edge.speeds(now["uv"[edge.axis]].data)) ** 2 / 2
            self._add("outflow_air", edge, air)
            self._add("outflow_energy", edge, air * (energy + work + kinetic))

    def carry(
        self, water: np.ndarray, share: float = 1.0, offset: float = 0.0, besides: Sequence[np.ndarray] = ()
    ) -> None:
        """Count a species, of mixing ratio water + offset, in a share of the step, and these masses of it besides."""
        for edge, air in zip(self._edges, self._air, strict=True):
            self._add("outflow_water", edge, share * air * (edge.cells(water)[-edge.side] + offset))
        for edge, masses in zip(self._edges, besides, strict=False):
            self._add("outflow_water", edge, masses)

    def count_water(self, masses: np.ndarray) -> None:
        """Count the water that has left each column, given as (column, 1, 1)."""
        self._state["outflow_water"].data[...] += masses / self._areas[:, None, None]

    @contextmanager
    def adjusting(self, edge: Edge) -> Iterator[None]:
        """Count what the block takes out of an edge's theta_vd and water as having left."""
        state = self._state
        before = self._contents(edge, state)
        yield
        state.domain.work.begin("sides")
        self._weigh.over(self._sweeps[edge], self._masses, state["rho_d"].data)
        for name, old, new in zip(
            ("outflow_water", "outflow_energy"), before, self._contents(edge, state), strict=False
        ):
            if name in state:
                self._add(name, edge, (edge.cells(self._masses) * (old - new)).sum(axis=0))

    @contextmanager
    def relaxing(self, columns: np.ndarray, sweep: Sweep) -> Iterator[None]:
        """Count the air, the water and the energy at rest that the block takes out of some columns as having left."""
        before = self._totals(sweep)
        yield
        losses = (before - self._totals(sweep))[columns] / self._areas[columns, None, None]
        for entry, name in enumerate(("outflow_air", "outflow_water", "outflow_energy")):
            if name in self._state:
                self._state[name].data[columns] += losses[:, entry, None]

    @cached_property
    def _floors(self) -> np.ndarray:
        domain = self._state.domain
        return domain.layer_table(np.array(domain.mesh.levels))

    def _totals(self, sweep: Sweep) -> np.ndarray:
        """(column, air or water or energy, 1)."""
        state, domain = self._state, self._state.domain
        air, (masses, rest) = (state["rho_d"].data, state["theta_vd"].data), np.zeros((2, domain.base.size, 2, 1))
        domain.kernel("transfer.column_heat").over(sweep, masses, *air)
        domain.kernel("air.contents").over(sweep, rest, *air, *state.water(), state.frozen, self._floors)
        return np.concatenate([masses[:, 1:], rest], axis=1)

    def _add(self, name: str, edge: Edge, amounts: np.ndarray) -> None:
        by_column = amounts.reshape(len(amounts), -1).sum(axis=1) / self._areas[edge.columns]
        self._state[name].data[edge.columns] += by_column[:, None, None]

    def _contents(self, edge: Edge, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each kg of dry air in the edge's cells: the water, the internal and potential energy, and p / rho_d."""
        rho, theta = (
            np.abs(_at_nodes(state.domain, edge.cells(state["rho_d"].data))),
            edge.cells(state["theta_vd"].data),
        )
        water = {name: edge.cells(state[name].data) for name in state.species}
        r_v, total = water.get("r_v", 0.0), sum(water.values(), np.zeros_like(theta))
        ice = sum(water.get(name, 0.0) for name in ICE)
        gas = state.domain.gas
        T = gas.temperature(theta, gas.exner(rho, np.abs(theta)), r_v)
        potential = (1 + total) * (state.domain.mesh.gravity * self._heights[edge])
        internal = gas.internal_energy(T, r_v, total - r_v - ice, ice)
        return total, internal + potential, gas.gas_constant(r_v) * T


def _onto_nodes(broken: np.ndarray) -> np.ndarray:
    """Add each cell's top node to the floor of the next."""
    nodal = broken[..., :-1, :].copy()
    nodal[..., 0, 1:] += broken[..., -1, :-1]
    return nodal


def _at_nodes(domain: Domain, values: np.ndarray) -> np.ndarray:
    """From the heights of V_rho's nodes to those of V_theta's; on a level, the mean of the two sides."""
    nodal = _onto_nodes(domain.rho.element[-1].at(domain.theta.element[-1]) @ values)
    nodal[..., 0, 1 : domain.layers] /= 2
    return nodal
