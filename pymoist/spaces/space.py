"""Spaces and fields, and the way between kernels' arrays and plain (z, [y,] x) ones."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from pymoist.elements import Element
from pymoist.mesh import storage
from pymoist.spaces.columns import Columns
from pymoist.spaces.edge import Edge


class Space:
    """A tensor-product element on every cell, or on every column's floor if it lacks the vertical direction.

    Attributes:
        flux_axis: for a velocity component, its direction; the unknowns are then fluxes on the unit cell.
        far_edge: the high end of that direction, if it is open.
        across: the element's horizontal bases.
        shape: the nodes of the whole domain, (z, [y,] x). Those on a high wall or open side are left out.
        window: the slices of that shape which this rank owns.
    """

    def __init__(
        self, domain: Columns, element: Element, flux_axis: int | None = None, far_edge: Edge | None = None
    ) -> None:
        self.domain, self.element, self.flux_axis, self.far_edge = domain, element, flux_axis, far_edge
        self.extruded = len(element) == domain.dim
        self.across = element[: domain.dim - 1]
        self._cells = (*domain.base.rectangle, range(domain.layers))[: len(element)]
        self._positions = [domain.positions(axis, basis) for axis, basis in enumerate(element)]
        windows = [slice(r.start * b.stored, r.stop * b.stored) for r, b in zip(self._cells, element, strict=True)]
        if self.extruded:
            windows[-1] = slice(0, len(self._positions[-1]))
        self.shape = tuple(len(positions) for positions in self._positions[::-1])
        self.window = tuple(windows[::-1])
        self.local_shape = tuple(window.stop - window.start for window in self.window)
        self.planes = math.prod(basis.stored for basis in element)
        self.stride = domain.stride if self.extruded else 1

    @cached_property
    def section(self) -> PETSc.Section:
        """Where each cell of the plex keeps its column of this space."""
        return self.domain.base.section({"values": self.planes * self.stride})

    @cached_property
    def centres(self) -> "Space":
        """Its like at the output points."""
        return Space(self.domain, (self.domain.sample_basis,) * len(self.element), self.flux_axis)

    def field(self) -> "Field":
        """A new field of zeros."""
        data = storage.guarded_zeros((self.domain.base.size, self.section.getDof(0)))
        return Field(self, data.reshape(-1, self.planes, self.stride))

    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The `mesh.coordinates` of this rank's nodes, shaped to broadcast against its values. z is the true height."""
        mesh, geometry = self.domain.mesh, self.domain.geometry
        lines = [positions[window] for positions, window in zip(self._positions[::-1], self.window, strict=True)]
        found = list(np.ix_(*lines)[::-1])
        if mesh.spherical:
            found[:2] = map(self.spread, geometry.coordinates(self.across))
        if self.extruded:
            found[-1] = mesh.raised(found[-1], self.spread(geometry.ground(self.across)))
        return tuple(found)

    def places(self) -> dict[str, np.ndarray]:
        """The same by name, as users' functions take them. On a region, lon and lat follow."""
        return self.domain.mesh.named(*self.coordinates())

    def spread(self, values: np.ndarray) -> np.ndarray:
        """`Geometry`'s values at the points `across`, with or without a last axis of layers, as ([z,] [y,] x)."""
        domain, base = self.domain, self.domain.dim - 1
        own = values[(slice(domain.owned), *(slice(basis.stored) for basis in self.across))]
        view = own.reshape(*map(len, domain.base.rectangle[::-1]), *own.shape[1 : 1 + base], -1)
        pairs = [index for axis in reversed(range(base)) for index in (base - 1 - axis, base + axis)]
        plain = view.transpose(2 * base, *pairs).reshape(-1, *self.local_shape[-base:])
        if values.ndim > 1 + base:
            return np.repeat(plain, self.element[-1].stored, axis=0)
        return plain if self.extruded else plain[0]

    def face_areas(self, layers: range | None = None) -> np.ndarray | float:
        """What turns this rank's nodal values into unknowns; in all layers, or only in these."""
        geometry, axis = self.domain.geometry, self.flux_axis
        if axis is None:
            return 1.0
        if axis == self.domain.dim - 1:
            return self._faces_from_above
        mesh, part = self.domain.mesh, slice(layers.start, layers.stop) if layers else slice(None)
        depths = np.repeat(np.diff(mesh.levels)[part], self.domain.degree + 1).reshape(-1, *[1] * len(self.across))
        if mesh.terrain is not None:
            depths = self.spread(geometry.depths(self.across, part))
        return np.asarray(self._faces_from_above * depths)

    @cached_property
    def _faces_from_above(self) -> np.ndarray:
        """The areas of the floors, or the widths of the sides."""
        geometry, axis = self.domain.geometry, self.flux_axis
        if axis is not None and axis < self.domain.dim - 1:
            return self.spread(geometry.face_lengths(self.across, axis))
        return self.spread(geometry.areas if self.across == geometry.lines else geometry.metric(self.across)[0])

    def by_cell(self, data: np.ndarray) -> np.ndarray:
        """A view of the owned columns, indexed (layer, z node, [row, y node,] cell, x node)."""
        base = self.domain.dim - 1
        columns = [len(cells) for cells in self.domain.base.rectangle[::-1]]
        nodes = [basis.stored for basis in self.element] + [1] * (not self.extruded)
        view = data[: self.domain.owned].reshape(*columns, *nodes, data.shape[-1])
        pairs = [index for axis in reversed(range(base)) for index in (base - 1 - axis, base + axis)]
        return view.transpose(2 * base + 1, 2 * base, *pairs)


@dataclass(frozen=True)
class Field:
    """A function in a space. `data` is in the kernels' layout; the methods give and take (z, [y,] x) arrays."""

    space: Space
    data: np.ndarray

    def dofs(self) -> np.ndarray:
        """A copy of this rank's unknowns, exactly as they are stored."""
        shape = self.space.local_shape
        copy = self.space.by_cell(self.data).copy()
        return copy.reshape(-1, *shape[1:])[: shape[0]] if self.space.extruded else copy.reshape(shape)

    def set_dofs(self, dofs: ArrayLike) -> None:
        """Set this rank's unknowns. Its ghosts elsewhere are stale until the next exchange."""
        target = self.space.by_cell(self.data)
        source = np.broadcast_to(dofs, self.space.local_shape)
        if not self.space.extruded:
            source = source[None]
        for node in range(target.shape[1]):
            part = source[node :: target.shape[1]]
            target[: len(part), node] = part.reshape(len(part), *target.shape[2:])

    def values(self) -> np.ndarray:
        """This rank's nodal values in SI units, as a new array. A velocity's are its speeds through the faces."""
        values = self.dofs()
        if self.space.flux_axis is not None:
            values /= self.space.face_areas()
        return values

    def assign(self, values: ArrayLike) -> None:
        """Set this rank's nodal values. A velocity through a wall, the floor or the lid is set to zero.

        The high end of an open axis takes the speed of the nodes next to it.
        """
        axis, domain = self.space.flux_axis, self.space.domain
        if axis is None:
            self.set_dofs(values)
            return
        fluxes = np.broadcast_to(values, self.space.local_shape) * self.space.face_areas()
        if axis == domain.dim - 1:
            fluxes[[0, -1]] = 0
        elif domain.mesh.walls[axis] and domain.base.rectangle[axis].start == 0:
            np.moveaxis(fluxes, -1 - axis, 0)[0] = 0
        self.set_dofs(fluxes)
        if edge := self.space.far_edge:
            *_, last, far = edge.areas
            edge.set_face(self.data, edge.line(self.data)[-2] * (far / np.where(last > 0, last, 1)))

    def sample(self, derivative: int | None = None, layers: range | None = None) -> np.ndarray:
        """The values at the centres of k + 1 equal parts of each of this rank's cells. Ghosts must be fresh.

        With `derivative`, the unknowns are first differentiated along that axis of the unit cell. With `layers`, only
        those are sampled.
        """
        space, domain = self.space, self.space.domain
        layers = layers or range(domain.layers)
        data = self.data[..., layers.start : layers.stop + 1]
        values = data[: domain.owned].reshape(domain.owned, *(basis.stored for basis in space.element), -1)
        plain = domain.degree == 0 and derivative is None  # the mean of two faces, without products of matrices
        for axis, basis in enumerate(space.element):
            if basis.continuous:
                high = self._high_face(data, values, axis)
                values = 0.5 * np.add(high, values, out=high) if plain else np.concatenate([values, high], 1 + axis)
        for axis, basis in enumerate(() if plain else space.element):
            matrix = basis.at(domain.sample_basis, axis == derivative)
            values = np.moveaxis(np.tensordot(matrix, values, (1, 1 + axis)), 0, 1 + axis)
        sampled = Field(space.centres, values.reshape(domain.owned, -1, data.shape[-1])[..., : len(layers)]).dofs()
        if space.flux_axis is not None:
            sampled /= space.centres.face_areas(layers)
        return sampled

    def _high_face(self, data: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
        domain = self.space.domain
        if axis == domain.dim - 1:
            return np.roll(values[..., :1, :], -1, axis=-1)
        beyond = data[domain.base.far_faces[: domain.owned, axis]].reshape(values.shape)
        if domain.mesh.walls[axis]:
            beyond[domain.base.position[: domain.owned, axis] == domain.mesh.shape[axis] - 1] = 0
        return beyond.take([0], 1 + axis)
