"""The wind outside the open sides, which feels the same forces as the edge but none of its waves.

The Coriolis force and the sponge act on it, and each face changes as it does. Turning a face with the edge's own wind
would feed the waves that run along the side, since the pressure gradient that balances them is not known there.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pymoist.dynamics.forcing import Forcing
from pymoist.spaces import State
from pymoist.spaces.edge import Edge

LARGE = 2.0**60  # a departure beside which the background is round-off


def kept_by_sponge(edges: Sequence[Edge], forcing: Forcing) -> dict[tuple[Edge, str], np.ndarray]:
    """The share of a departure that a step's relaxation leaves, for each field beside each side."""
    reference = forcing.reference
    domain = reference.domain
    beside = np.zeros(domain.base.size, dtype=bool)
    for edge in edges:
        beside[edge.columns] = True
    probe = domain.work.array("probing", "state", reference.dynamic.shape[1])
    domain.work.begin("probing")
    probe[beside] = reference.dynamic[beside] + LARGE
    if forcing.relax:
        forcing.relax(probe, domain.sweeps.within(beside))
    fields = {**dict(zip("uv", range(domain.dim - 1), strict=False)), "theta_vd": domain.dim + 1}
    kept = {
        (edge, name): (_nearest(edge, probe[:, index * domain.nodes :]) - _nearest(edge, reference[name].data)) / LARGE
        for edge in edges
        for name, index in fields.items()
    }
    probe[beside] = 0  # other phases count on zeros in the padding
    return kept


def start_outside(state: State, reference: State) -> None:
    """Collective: give the air outside the mean of the edges' departures from the background's wind."""
    domain, edges = state.domain, [edge for edge in state.domain.edges if edge.columns.size]
    count = domain.comm.allreduce(sum(edge.columns.size for edge in edges))
    for name in "uv"[: domain.dim - 1]:
        areas = areas_of(state, name)
        fluxes = state[name].data - reference[name].data
        departures = (_nearest(edge, fluxes) * _inverse(_nearest(edge, areas)) for edge in edges)
        mean = domain.comm.allreduce(sum(each.mean(axis=1).sum(axis=0) for each in departures)) / count
        for edge in edges:
            state.outside[edge][name][...] = mean


class OutsideWind:
    """Keeps u and v of `State.outside`, as departures from the background in m/s."""

    def __init__(self, state: State, reference: State, edges: Sequence[Edge]) -> None:
        self._state, self._reference, self._edges = state, reference, edges
        self._names = "uv"[: state.domain.dim - 1]
        self._inverses = {
            (edge, name): _inverse(_nearest(edge, areas))
            for name in self._names
            for areas in [areas_of(state, name)]
            for edge in edges
        }
        self._pushes = np.empty(0)
        self._steps: dict[Edge, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self._relaxed: dict[Edge, np.ndarray] = {}
        self._noted: dict[tuple[Edge, str], np.ndarray] = {}

    def bind(self, dt: float, forcing: Forcing, kept: Mapping[tuple[Edge, str], np.ndarray], renewed: bool) -> None:
        """Collective: work out the model's own step for a uniform wind, as u + i v -> gain (u + i v) + push."""
        self._steps = {}
        turns = forcing.parameter is not None and not any(self._state.domain.mesh.walls)
        if not (turns or forcing.relax):
            return
        if turns and (renewed or not self._pushes.size):
            self._pushes = forcing.accelerations()
        for edge in self._edges:
            share = kept[edge, "uv"[edge.axis]]
            f = push = np.zeros(1)
            if turns and forcing.parameter is not None:
                f = forcing.parameter[edge.columns].mean(axis=1)[..., None, None]
                push = self._pushes[edge.columns][:, None]
            explicit, implicit = dt - forcing.weight, 1 / (1 + 1j * f * forcing.weight)
            gain = share * (1 - 1j * f * explicit) * implicit
            self._steps[edge] = share, gain, push * (share * explicit + forcing.weight) * implicit

    def advance(self, edge: Edge) -> dict[str, np.ndarray]:
        """Take a step, and return each component's change in m/s, if any."""
        if not self._steps:
            return {}
        outside, (share, gain, push) = self._state.outside[edge], self._steps[edge]
        self._relaxed[edge] = (share - 1) * outside["uv"[edge.axis]] * edge.areas[-edge.side]
        change = (gain - 1) * (outside["u"] + 1j * outside.get("v", 0.0)) + push
        changes = dict(zip(self._names, (change.real, change.imag), strict=False))
        for name, part in changes.items():
            outside[name] += part
        return changes

    def relax(self, star: np.ndarray) -> None:
        """Give the faces of the explicit half the sponge's part of that change."""
        for edge, change in self._relaxed.items():
            component = star[:, edge.axis * self._state.domain.nodes :]
            edge.set_face(component, edge.face(component) + change)

    def note(self) -> None:
        """Before a process."""
        if self._steps:
            self._noted = {key: _nearest(key[0], self._state[key[1]].data) for key in self._inverses}

    def follow(self) -> None:
        """After it: change as the edge did."""
        for (edge, name), old in self._noted.items():
            change = _nearest(edge, self._state[name].data) - old
            self._state.outside[edge][name] += change * self._inverses[edge, name]


def areas_of(state: State, name: str) -> np.ndarray:
    """A component's fluxes at 1 m/s."""
    field = state[name].space.field()
    field.assign(1.0)
    return field.data


def _nearest(edge: Edge, component: np.ndarray) -> np.ndarray:
    """Those of the nodes that the edge's cells own which lie nearest the side."""
    return np.asarray(edge.cells(component)[-edge.side])


def _inverse(areas: np.ndarray) -> np.ndarray:
    return np.asarray(np.divide(1, areas, out=np.zeros_like(areas), where=areas > 0))
