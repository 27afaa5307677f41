"""The output points in the kernels' layout, where sums along the levels are quick."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from pymoist.diagnostics.measures import DERIVED
from pymoist.diagnostics.points import Points
from pymoist.kernels import moments
from pymoist.mesh import storage
from pymoist.spaces import State

Term = tuple[str, ...]  # the names of up to three factors
Operand = np.ndarray | tuple[np.ndarray, np.ndarray, int, np.ndarray]  # a field as kernels/moments.pyx takes it


def level_sums(
    weight: np.ndarray,
    fields: Mapping[str, Operand],
    terms: Sequence[Term],
    means: Mapping[str, np.ndarray] = {},
    lightness: float = 0.0,
) -> np.ndarray:
    """(term, plane, layer): over this rank's columns, the weight times each product. Fields lose any `means` first."""
    rows = storage.guarded_zeros((len(terms) + 2 * len(fields) + 1, *weight.shape[1:]))
    found, centres, work = rows[: len(terms)], rows[len(terms) : -len(fields) - 1], rows[-len(fields) - 1 :]
    for name, centre in zip(fields, centres, strict=True):
        if name in means:
            centre[0, : len(means[name])] = means[name]
    factors = _numbered(tuple(fields), tuple(terms))
    moments.sums(found, weight, list(fields.values()), centres, factors, lightness, work)
    return found


@cache
def _numbered(names: tuple[str, ...], terms: tuple[Term, ...]) -> np.ndarray:
    return np.array([[*(1 + names.index(name) for name in term), 0, 0, 0][:3] for term in terms], np.int32)


class Lines(Points):
    """Arrays are indexed (vertical line of points, 1, z), and padded along z. The state's ghosts must be fresh.

    `sample` gives the same array again, until `forget`. Unless it `keeps` its memory, that also frees it.

    Attributes:
        count: of the points along z.
        area: of the whole ground, m2.
        shares: ([y,] x), each line's share of that.
    """

    def __init__(self, state: State, keeps: bool) -> None:
        super().__init__(state)
        domain, self._keeps = self.domain, keeps
        self.sample, self.count = self._sample, domain.samples.shape[0]
        self._plain = domain.degree == 0 and not domain.mesh.curved  # where a point lies midway between two nodes
        stride = domain.stride if self._plain else storage.layer_stride(self.count)
        self._shape = domain.owned * domain.surface.planes, 1, stride
        areas = domain.samples.spread(domain.geometry.areas) / domain.surface.planes
        self.area = domain.comm.allreduce(areas.sum())
        self.shares = areas[0] / self.area
        self._arrays: dict[str, np.ndarray] = {}
        self._tables: dict[str, np.ndarray] = {}
        self._fresh: set[str] = set()

    def forget(self) -> None:
        self._fresh.clear()
        if not self._keeps:
            self._arrays.clear()
            self._tables.clear()

    def array(self, name: str) -> np.ndarray:
        """Room for a field."""
        if name not in self._arrays:
            self._arrays[name] = storage.guarded_zeros(self._shape)
        return self._arrays[name]

    @property
    def weights(self) -> np.ndarray:
        """Each line's share of the whole ground."""
        return self._table("weights", lambda: self.shares[None])

    @property
    def volumes(self) -> np.ndarray:
        """The same times the depth of each point's part of a layer, in metres."""
        return self._table("volumes", lambda: self.shares * self.depths())

    @property
    def above_ground(self) -> np.ndarray:
        """In metres."""
        return self._table("heights", self.heights)

    def water(self, *species: str) -> np.ndarray:
        first, *rest = [self.sample(name) for name in species if name in self.state.species] or [np.zeros(())]
        return sum(rest, first)

    def sums(
        self, weight: np.ndarray, fields: Mapping[str, Operand], terms: Sequence[Term], means: Mapping = {}
    ) -> np.ndarray:
        """(term, z) of `level_sums`."""
        return level_sums(weight, fields, terms, means)[:, 0, : self.count]

    def operand(self, name: str, room: str = "") -> Operand:
        """One of the model's fields, T, p or theta_e, for `sums`. If it must be stored, it may take this `array`."""
        if not self._plain:
            if name not in self._fresh:
                self.array(room or name)[:, 0, : self.count] = self.diagnostics.sample(name).reshape(self.count, -1).T
                self._fresh.update(() if room else [name])
            return self.array(room or name)
        if name in DERIVED and "nodes" not in self._fresh:
            self._nodes = self.diagnostics.fields()
            self._fresh.add("nodes")
        nodes = (self._nodes if name in DERIVED else self.state)[name].data
        if name != "p":
            return nodes, *self._pairs.get(name, self._pairs["theta_vd"])
        # As in `Diagnostics.sample`, the pressure is exponential within a layer.
        nodes, out = nodes[: self.domain.owned].ravel(), self.array(name)
        np.multiply(nodes[:-1], nodes[1:], out=out.ravel()[:-1])
        return np.sqrt(out, out=out)

    def _sample(self, name: str) -> np.ndarray:
        if name not in self._fresh:
            moments.copy(self.array(name), self.operand(name))
            self._fresh.add(name)
        return self._arrays[name]

    @cached_property
    def _pairs(self) -> dict[str, tuple[np.ndarray, int, np.ndarray]]:
        """The rest of an `Operand`, for each of the dynamic fields."""
        domain, base, found = self.domain, self.domain.base, {}
        for name, space in domain.dynamic.items():
            axis, beyond = space.flux_axis, np.arange(domain.owned)
            areas = np.asarray(space.centres.face_areas())
            scale = 0.5 / np.broadcast_to(areas.reshape(len(areas), -1)[:, 0] if areas.ndim else areas, self.count)
            if axis is not None and axis < domain.dim - 1:
                walled = domain.mesh.walls[axis] & (base.position[beyond, axis] == domain.mesh.shape[axis] - 1)
                beyond = np.where(walled, -1, base.far_faces[beyond, axis])
            found[name] = beyond.astype(np.int32), int(space.element[-1].continuous), domain.layer_table(scale)
        return found

    def _table(self, name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
        """From fixed values at the points. In a flat box one line stands for all."""
        if name not in self._tables:
            values = make()
            lines = values.reshape(len(values), -1).T[: None if self.domain.mesh.curved else 1]
            table = storage.guarded_zeros((len(lines), *self._shape[1:]))
            table[:, 0, : self.count] = lines
            self._tables[name] = np.broadcast_to(table, self._shape)
        return self._tables[name]
