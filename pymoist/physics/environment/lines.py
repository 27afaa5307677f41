"""Fields as vertical lines of nodes, for NumPy to work on in the kernels' own arrays.

Such values are indexed (column, line, node), with the nodes rising and then padded with zeros.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.experiment.quantity import Coordinates, Given, Quantity
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.spaces import Domain, State
    from pymoist.spaces.columns import Columns
    from pymoist.spaces.space import Space

BATCH = 12_000  # values at a time, so that temporary arrays stay in the cache
ALL = slice(None)
Reader = Callable[[str, slice], np.ndarray]


def kernels() -> Any:
    """Imported late, since the build reads this package before there are any."""
    return importlib.import_module("pymoist.kernels.increments")


def batches(domain: Domain) -> Iterator[slice]:
    """This rank's columns, a few at a time."""
    count = max(1, BATCH // (domain.nodes * domain.stride))
    return (slice(first, first + count) for first in range(0, domain.owned, count))


def by_layer(domain: Columns, data: np.ndarray) -> np.ndarray:
    """A view of a field's owned columns, indexed (column, line, layer, node in the layer)."""
    return data[: domain.owned].reshape(domain.owned, -1, domain.degree + 1, domain.stride).swapaxes(2, 3)


def as_lines(layered: np.ndarray) -> np.ndarray:
    """At degree 0 a view, and at degree 1 a copy, made node by node because NumPy is slow along so short an axis."""
    if layered.shape[3] > 1:
        layered = np.stack([layered[..., node] for node in range(layered.shape[3])], -1, out=np.empty(layered.shape))
    return layered.reshape(*layered.shape[:2], -1)


def as_planes(domain: Columns, lines: np.ndarray) -> np.ndarray:
    """Lines as kernels store them. One line may stand for all, and columns that are broadcast become one."""
    lines = lines if lines.strides[0] else lines[:1]
    layered = np.broadcast_to(lines, (len(lines), domain.nodes // (domain.degree + 1), lines.shape[2]))
    layered = layered.reshape(len(lines), -1, domain.stride, domain.degree + 1)
    return np.ascontiguousarray(layered.swapaxes(2, 3)).reshape(len(lines), domain.nodes, domain.stride)


def compact(values: np.ndarray) -> np.ndarray:
    """A read-only copy, which takes the memory of one column if all are alike."""
    return np.broadcast_to(np.array(values[:1] if (values == values[:1]).all() else values, order="C"), values.shape)


def table(space: Space, values: Any) -> np.ndarray:
    """Values that broadcast against this rank's (z, [y,] x) nodes, as lines."""
    domain, values = space.domain, np.asarray(values)
    if values.ndim and values.size == len(values):  # which depend on height alone
        line = np.zeros((domain.degree + 1) * domain.stride)
        line[: space.shape[0]] = values.ravel()
        lines = np.tile(line, (space.planes // (domain.degree + 1), 1))
        return np.broadcast_to(lines, (domain.owned, *lines.shape))
    field = space.field()
    field.set_dofs(values)
    return compact(as_lines(by_layer(domain, field.data)))


def background_exner(reference: State) -> np.ndarray:
    """Pi at this rank's (z, [y,] x) nodes of V_theta."""
    from pymoist.physics.nodal import NodalView

    return NodalView(reference).read(["exner"])["exner"]


def places(space: Space, only_z: bool = False) -> Coordinates:
    """This rank's nodes, as users' functions take them."""
    return {"z": space.places()["z"]} if only_z else space.places()


def face_speeds(space: Space, u: Given, v: Given, quantity: Quantity, time: float, only_z: bool = False) -> np.ndarray:
    """The speed of a horizontal vector through the faces of a velocity component, against its (z, [y,] x) nodes."""
    geometry, axis, nodes = space.domain.geometry, int(space.flux_axis or 0), places(space, only_z)
    if not space.domain.mesh.spherical:
        return quantity.evaluate(v if axis else u, nodes, time)
    along = geometry.compass_tangents(space.across)[..., 1 - axis, :]
    east, north = (space.spread(along[..., i] / geometry.face_lengths(space.across, axis)) for i in (0, 1))
    return (quantity.evaluate(u, nodes, time) * north - quantity.evaluate(v, nodes, time) * east) * (1 - 2 * axis)


class Lines:
    """Reads and changes theta_d, the water, the tracers, and u and v as speeds through the sides of the cells.

    Attributes:
        winds: the names of the horizontal components.
    """

    def __init__(self, state: State) -> None:
        self.state, self.domain = state, state.domain
        self.winds = tuple("uv"[: self.domain.dim - 1])
        self._views = {name: by_layer(self.domain, field.data) for name, field in state.items() if field.space.extruded}
        self._areas: dict[str, tuple[np.ndarray, ...]] = {}
        self._ones = np.ones((1, self.domain.nodes, self.domain.stride))

    def space(self, name: str) -> Space:
        return self.state[name].space if name in self.winds else self.domain.theta

    def _faces(self, name: str) -> tuple[np.ndarray, ...]:
        """The areas of a component's faces as planes; their inverses as lines, zero on a wall; and the largest."""
        if name not in self._areas:
            field = self.space(name).field()
            field.assign(1.0)
            areas = as_lines(by_layer(self.domain, field.data))
            inverses = np.divide(1, areas, out=0 * areas, where=areas != 0)
            self._areas[name] = compact(field.data[: self.domain.owned]), compact(inverses), inverses.max(axis=0)
        return self._areas[name]

    def read(self, name: str, part: slice = ALL) -> np.ndarray:
        """Some columns of a field. The result may be a view."""
        if name == "theta_d":
            theta = self.read("theta_vd", part)
            return theta / self.domain.gas.virtual_factor(self.read("r_v", part)) if self.state.species else theta
        values = as_lines(self._views[name][part])
        return values * self._faces(name)[1][part] if name in self.winds else values

    def means(self, names: Iterable[str], of: Reader | None = None) -> dict[str, np.ndarray]:
        """Collective: the horizontal means in a flat slice or box, each as one line. `of` stands in for `read`."""
        domain, sums = self.domain, {}
        for name in names:
            # A node on a face also stands for part of the cell behind it.
            along = [np.bincount(np.arange(len(b)) % b.stored, b.weights) for b in self.space(name).across]
            total = sum(of(name, part).sum(axis=0) for part in batches(domain)) if of else self._total(name)
            sums[name] = np.einsum("l,ln->n", reduce(np.kron, along), total)
        totals = domain.comm.allreduce(np.array(list(sums.values()))) / np.prod(domain.mesh.cells[:-1])
        timers.reduced()
        return dict(zip(sums, totals[:, None, None], strict=True))

    def add_to_means(self, changes: Mapping[str, np.ndarray]) -> None:
        """Collective: change the horizontal means by these lines, in every column alike as far as that is possible.

        Water, and a tracer that is nowhere negative, stay so. What a node cannot give is taken from the others at its
        height, in proportion to what they have left, so that the mean still changes by the full amount.
        """
        short = self._short_of(changes)

        def left(name: str, part: slice) -> np.ndarray:
            return np.asarray(np.maximum(self.read(name, part) + np.minimum(changes[name], 0.0), 0.0))

        def held(name: str, part: slice) -> np.ndarray:
            return np.asarray(np.maximum(self.read(name, part), 0.0))

        kept = {}
        if short:
            have, remain = self.means(short, held), self.means(short, left)
            for name in short:
                due = np.maximum(have[name] + np.minimum(changes[name], 0.0), 0.0)
                kept[name] = np.divide(due, remain[name], out=np.ones_like(due), where=remain[name] > due)
        for part in batches(self.domain) if short else [ALL]:
            limited = {n: kept[n] * left(n, part) - held(n, part) + np.maximum(changes[n], 0.0) for n in short}
            self.add(part, {**changes, **limited})

    def _short_of(self, changes: Mapping[str, np.ndarray]) -> list[str]:
        """Collective: the water and the non-negative tracers of which some node holds less than it is to lose."""
        from mpi4py import MPI

        state = self.state
        names = [name for name in (*state.species, *state.tracers) if name in changes]
        if not names:
            return []
        lowest = np.array([self.read(name).min(axis=0).min(axis=0) for name in names])
        self.domain.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        timers.reduced()
        return [
            name
            for name, low in zip(names, lowest, strict=True)
            if (name in state.species or low.min() >= 0) and (np.maximum(low, 0.0) + changes[name] < 0).any()
        ]

    def add(self, part: slice, changes: Mapping[str, np.ndarray]) -> None:
        """No more water is taken than a node has, and a change of vapour leaves theta_d as it was."""
        domain, state, passes = self.domain, self.state, kernels()
        zeros = self._data(None, part)
        planes = {name: np.broadcast_to(as_planes(domain, change), zeros.shape) for name, change in changes.items()}
        if state.species and planes.keys() & {"theta_d", "r_v"}:
            air, gains = (self._data(name, part) for name in ("theta_vd", "r_v")), ("theta_d", "r_v")
            passes.add_to_air(*air, *(planes.pop(name, zeros) for name in gains), 1 / domain.gas.epsilon)
        for name, change in planes.items():
            scale = self._faces(name)[0][part] if name in self.winds else np.broadcast_to(self._ones, zeros.shape)
            passes.add(self._data(name, part), change, scale, name in state.species)

    def _data(self, name: str | None, part: slice = ALL) -> np.ndarray:
        """Some owned columns as kernels store them: theta_vd for theta_d, and zeros for what the state lacks."""
        field = self.state.get("theta_vd" if name == "theta_d" else name or "")
        return (field.data if field else self.domain.nothing(self.domain.nodes))[: self.domain.owned][part]

    def _total(self, name: str) -> np.ndarray:
        """(line, node): the sum of `read` over this rank's columns of a flat slice or box."""
        domain, sums = self.domain, np.zeros_like(self._ones)
        lightness = 1 / domain.gas.epsilon if name == "theta_d" else 0.0
        kernels().total(sums, self._data(name), self._data("r_v"), lightness)
        lines = as_lines(sums.reshape(1, -1, domain.degree + 1, domain.stride).swapaxes(2, 3))[0]
        return np.asarray(lines * self._faces(name)[2] if name in self.winds else lines)
