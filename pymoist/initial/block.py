"""A rank's nodes of V_theta, column by column."""

import math
from functools import cached_property

import numpy as np

from pymoist.experiment.quantity import Array, Coordinates
from pymoist.spaces import Domain


class Block:
    """This rank's rectangle of columns, in the layout (column, vertical node, horizontal node) with x fastest.

    Attributes:
        across: the horizontal coordinates.
        places: those of them on which an atmosphere may depend.
        ground: its height.
        levels: the nodes' heights over ground at sea level.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self._per_cell, self._dim = domain, domain.degree + 1, domain.dim
        mesh, surface = domain.mesh, domain.surface
        self.counts = [nodes // self._per_cell for nodes in surface.local_shape]
        self.size = math.prod(self.counts)
        grids = (self.to_columns(np.broadcast_to(at, (1, *surface.local_shape))) for at in surface.coordinates())
        self.across = dict(zip(mesh.coordinates, grids, strict=False))
        self.places = {name: at for name, at in self.across.items() if name != "x"}
        self.levels = domain.positions(mesh.dim - 1, domain.theta.element[-1]).reshape(1, -1, 1)
        self.ground = self.to_columns(surface.spread(domain.geometry.ground(surface.across))[None])

    @cached_property
    def nodes(self) -> Coordinates:
        """The coordinates of all the nodes."""
        return self.domain.mesh.named(*self.across.values(), self.domain.mesh.raised(self.levels, self.ground))

    def profile_nodes(self, columns: slice | np.ndarray) -> Coordinates:
        """The coordinates that an atmosphere sees in some columns."""
        z = self.domain.mesh.raised(self.levels, self.ground[columns])
        return {**{name: at[columns] for name, at in self.places.items()}, "z": z}

    def to_columns(self, values: Array) -> Array:
        """The same values, from the axes (z, [y,] x)."""
        split = values.reshape(len(values), *(n for count in self.counts for n in (count, self._per_cell)))
        order = (1, 0, 2) if self._dim == 2 else (1, 3, 0, 2, 4)
        return split.transpose(order).reshape(self.size, len(values), -1)

    def to_nodal(self, columns: Array) -> Array:
        """The same values with the axes (z, [y,] x)."""
        split = columns.reshape(*self.counts, columns.shape[1], *[self._per_cell] * (self._dim - 1))
        order = (1, 0, 2) if self._dim == 2 else (2, 0, 3, 1, 4)
        return split.transpose(order).reshape(-1, *(count * self._per_cell for count in self.counts))
