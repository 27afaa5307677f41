"""Building the initial state and the reference state on each rank's columns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.atmospheres import Atmosphere
from pymoist.experiment.perturbations import AirPerturbation, Perturbation, StreamFunction, WindPerturbation
from pymoist.experiment.quantity import Array, Coordinates, Given, Quantity
from pymoist.initial.background import balance
from pymoist.initial.column import Air, Column
from pymoist.initial.perturbed import perturbed
from pymoist.initial.winds import Component, added_wind, background_wind
from pymoist.spaces import Domain, State

NAMES = [field.name for field in fields(Air)]
BATCH_NODES = 1 << 14  # columns are perturbed in batches that stay in the cache


def initial_state(
    domain: Domain,
    atmosphere: Atmosphere,
    perturbations: Sequence[Perturbation] = (),
    species: Sequence[str] | None = None,
    tracers: Mapping[str, Given] | None = None,
) -> tuple[State, State]:
    """The perturbed state and the balanced reference state, whose tracers are zero.

    Collective: input that one rank refuses raises InputError on all of them.
    """
    tracers = tracers or {}
    species = tuple(atmosphere.species if species is None else species)
    state, reference = (State(domain, species, tuple(tracers)) for _ in range(2))
    column, block = Column(domain.mesh, domain.degree), _Block(domain)
    with _refusing_together(domain.comm):
        for each in perturbations:
            if not isinstance(each, AirPerturbation | WindPerturbation | StreamFunction):
                raise InputError(f"{each!r} is not a perturbation; a function needs a kind, as in ThetaPerturbation(f)")
        background = balance(atmosphere, column, block.background_nodes)
        air = Air(*(block.spread(getattr(background, name)) for name in NAMES))
        _assign(reference, block, air)
        for each in perturbations:
            if isinstance(each, AirPerturbation):
                _perturb(air, column, each, each._quantity.evaluate(each.change, block.nodes), atmosphere)
        _assign(state, block, air)
        for name, given in tracers.items():
            values = Quantity(f"the tracer {name}").evaluate(given, block.nodes)
            state[name].assign(block.to_nodal(np.broadcast_to(values, air.theta_vd.shape)))
        flows = [each for each in perturbations if isinstance(each, WindPerturbation | StreamFunction)]
        for direction, space in enumerate(domain.velocity):
            component = Component(domain.mesh, domain.degree, direction, space.window)
            wind = background_wind(atmosphere, component)
            reference[component.name].assign(wind)
            state[component.name].assign(sum((added_wind(each, component) for each in flows), wind))
    state.exchange()
    reference.exchange()
    return state, reference


@contextmanager
def _refusing_together(comm: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        comm.allgather(str(error))
        raise
    for message in comm.allgather(None):
        if message is not None:
            raise InputError(message)


class _Block:
    """This rank's rectangle of columns, in the layout (column, vertical node, horizontal node) with x fastest."""

    def __init__(self, domain: Domain) -> None:
        self.per_cell, self.dim = domain.degree + 1, domain.mesh.dim
        *horizontal, z = (np.ravel(at) for at in domain.theta.coordinates())
        self.counts = [len(at) // self.per_cell for at in reversed(horizontal)]
        grids = np.meshgrid(*reversed(horizontal), indexing="ij")[::-1]
        nodes = {name: self._to_columns(grid[None]) for name, grid in zip("xy", grids, strict=False)}
        self.nodes: Coordinates = {**nodes, "z": z.reshape(1, -1, 1)}
        self.background_nodes = {name: at[:: self.counts[-1]] for name, at in self.nodes.items() if name != "x"}

    def spread(self, background: Array) -> Array:
        """Every column's values, from those of one column for all or one for each row."""
        return np.repeat(background, np.prod(self.counts) // len(background), axis=0)

    def _to_columns(self, values: Array) -> Array:
        split = values.reshape(len(values), *(n for count in self.counts for n in (count, self.per_cell)))
        order = (1, 0, 2) if self.dim == 2 else (1, 3, 0, 2, 4)
        return split.transpose(order).reshape(np.prod(self.counts), len(values), -1)

    def to_nodal(self, columns: Array) -> Array:
        """The same values with the axes (z, [y,] x)."""
        split = columns.reshape(*self.counts, columns.shape[1], *[self.per_cell] * (self.dim - 1))
        order = (1, 0, 2) if self.dim == 2 else (2, 0, 3, 1, 4)
        return split.transpose(order).reshape(-1, *(count * self.per_cell for count in self.counts))


def _assign(state: State, block: _Block, air: Air) -> None:
    for name in NAMES:
        if name in state:
            state[name].assign(block.to_nodal(getattr(air, name)))


def _perturb(air: Air, column: Column, perturbation: AirPerturbation, change: Array, atmosphere: Atmosphere) -> None:
    """Perturb the columns in which the change is not zero; the others keep their balance to the last bit."""
    change = np.broadcast_to(change, air.theta_vd.shape)
    touched = np.flatnonzero(change.any(axis=(1, 2)))
    size = max(1, BATCH_NODES // change[0].size)
    for start in range(0, len(touched), size):
        batch = touched[start : start + size]
        before = Air(*(getattr(air, name)[batch] for name in NAMES))
        after = perturbed(perturbation, column, before, change[batch], atmosphere)
        for name in NAMES:
            getattr(air, name)[batch] = getattr(after, name)
