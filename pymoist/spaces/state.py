"""The prognostic fields."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from mpi4py import MPI

from pymoist.experiment.fields import ICE, WARM, FieldSpec, Registry
from pymoist.mesh import storage
from pymoist.spaces.domain import Domain
from pymoist.spaces.edge import Edge
from pymoist.spaces.space import Field

GAIN = "gain of "  # and a field's name, in `State.outside`


class State(Mapping[str, Field]):
    """The fields of a `registry`, by name. `declared` are those that processes have asked for.

    The air's are views of two arrays: `dynamic` holds what the implicit step solves for, and `scalars` holds the water
    and then the tracers, which are only transported. Both have halos. `time` is in seconds.
    `accounts` has the registry's unlisted fields, and `applied` what the ground and radiation did in the last step.
    `outside` has, for each open side, what `dynamics/sides/` remembers of the air beyond its faces.
    """

    def __init__(
        self,
        domain: Domain,
        species: Sequence[str] = (),
        tracers: Sequence[str] = (),
        declared: Sequence[FieldSpec] = (),
    ) -> None:
        self.domain, self.time, self._contents = domain, 0.0, (species, tracers, declared)
        self.registry = registry = Registry(domain.mesh, species, tracers, declared)
        self.species, self.tracers, self.on_the_ground = registry.species, registry.tracers, registry.surface
        self.frozen, self.numbers = "r_i" in self.species, registry.numbers
        self.outside = {edge: {name: edge.zeros() for name in self._remembered(edge)} for edge in domain.edges}
        self.accounts = {name: domain.surface.field() for name in registry.unlisted}
        self.applied = {
            name: (domain.theta if each.role == "stored" else domain.surface).field()
            for name, each in registry.applied.items()
        }
        self._still = {name: domain.surface.field() for name in registry.surface}
        self._still |= {name: domain.theta.field() for name in registry.stored}
        self._groups = [domain.dynamic, dict.fromkeys(self.species + self.tracers, domain.theta)]
        sizes = [sum(space.section.getDof(0) for space in group.values()) for group in self._groups]
        self._hold(*(domain.zeros(size // domain.stride) for size in sizes))

    def _remembered(self, edge: Edge) -> list[str]:
        winds = "uv"[: self.domain.dim - 1]
        brought = (*winds.replace(winds[edge.axis], ""), "theta_vd", *self.species, *self.tracers)
        anchored = ("slip", *(GAIN + name for name in brought)) if np.ptp(self.domain.mesh.ground) else ()
        return [*winds, "excess", *anchored]

    def _hold(self, dynamic: np.ndarray, scalars: np.ndarray) -> None:
        domain, nodes = self.domain, self.domain.nodes
        self.dynamic, self.scalars, self.velocity = dynamic, scalars, dynamic[:, : domain.dim * nodes]
        self._fields = {
            name: Field(space, array[:, index * nodes : (index + 1) * nodes])
            for array, group in zip((dynamic, scalars), self._groups, strict=True)
            for index, (name, space) in enumerate(group.items())
        }
        self._fields |= self._still

    def compacted(self) -> "State":
        """Collective: this state, whose ghosts are fresh. If all columns are alike, a read-only one that stores one."""
        domain, base = self.domain, self.domain.base
        fresh = base.shallow[0].stop
        first = domain.comm.bcast([array[:1].copy() for array in (self.dynamic, self.scalars)])
        alike = not domain.mesh.curved and all(
            (array[:fresh].view(np.uint64) == column.view(np.uint64)).all()
            for array, column in zip((self.dynamic, self.scalars), first, strict=True)
        )
        for edge in domain.edges:
            component = self["uv"[edge.axis]].data
            alike = alike and np.array_equal(edge.face(component), edge.cells(component)[0])
        if not domain.comm.allreduce(alike, MPI.LAND):
            return self
        twin = self.blank()
        arrays = [storage.guarded_zeros(column.shape, column.dtype) for column in first]
        for array, column in zip(arrays, first, strict=True):
            array[...] = column
        twin._hold(*(np.broadcast_to(array, (base.size, *array.shape[1:])) for array in arrays))
        return twin

    def __getitem__(self, name: str) -> Field:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def water(self, by_phase: bool = True) -> list[np.ndarray]:
        """The arrays of vapour, cloud and rain, with zeros for those that this state lacks.

        If it is `frozen`, the last two are sums, which the next call overwrites: the liquid and the ice or, if not
        `by_phase`, what floats and what falls.
        """
        domain = self.domain
        if not self.frozen:
            return [self[name].data if name in self else domain.nothing(domain.nodes) for name in WARM]
        sums = [domain.scratch(name, domain.nodes) for name in ("first sum", "second sum")]
        groups = (WARM[1:], ICE) if by_phase else (("r_c", "r_i"), ("r_r", "r_s", "r_g"))
        for total, (first, second, *rest) in zip(sums, groups, strict=True):
            np.add(self[first].data, self[second].data, out=total)
            for name in rest:
                total += self[name].data
        return [self["r_v"].data, *sums]

    def exchange(self, depth: int = 1) -> None:
        """Collective: refresh so many rings of ghost columns."""
        self.domain.exchange(self.scalars, fluxes=self.dynamic, depth=depth)

    def assign(self, other: "State") -> None:
        """Take the values of a state with the same fields; of their ghosts, the first ring."""
        for rows in self.domain.base.shallow:
            self.dynamic[rows], self.scalars[rows] = other.dynamic[rows], other.scalars[rows]
        self.time = other.time
        for mine, theirs in (
            (self._still, other._still),
            (self.accounts, other.accounts),
            (self.applied, other.applied),
        ):
            for name, field in mine.items():
                np.copyto(field.data, theirs[name].data)
        for edge, arrays in self.outside.items():
            for name, array in arrays.items():
                np.copyto(array, other.outside[edge][name])

    def blank(self) -> "State":
        """The same fields, all zero."""
        return State(self.domain, *self._contents)

    def copy(self) -> "State":
        twin = self.blank()
        twin.assign(self)
        return twin
