"""The model's wind on the faces of the lattice, as the rates at which it changes a point's coordinates in the chart.

The unknowns are fluxes through the faces of the unit cell, so the rate along an axis is the flux over the Jacobian,
which is the cell's area times its depth. It is zero through the floor, the lid and a wall.
"""

import numpy as np

from pymoist.elements import equispaced, replaced
from pymoist.mesh.chart import X, Y, Z
from pymoist.output.parcels.lattice import Lattice
from pymoist.spaces import Field, State


class Wind:
    """`before` and `after` are those at the ends of the last step that it was told to `follow`. All is collective."""

    def __init__(self, lattice: Lattice, state: State) -> None:
        axes = (X, Z) if state.domain.dim == 2 else (X, Y, Z)
        self._components = {axis: Component(lattice, state["uvw"[axis]], axis) for axis in axes}
        self._state, rows = state, lattice.shape[0]
        self.before, self.after = (np.zeros((3 * rows, *lattice.shape[1:])) for _ in range(2))
        self.follow()

    def follow(self) -> None:
        self.before, self.after = self.after, self.before
        self._state.domain.exchange(fluxes=self._state.velocity)
        for axis, component in self._components.items():
            component.load(np.split(self.after, 3)[axis])


class Component:
    """One component, along an axis of the chart."""

    def __init__(self, lattice: Lattice, fluxes: Field, axis: int) -> None:
        domain = lattice.domain
        self._lattice, self._fluxes, self._axis, self._domain = lattice, fluxes, axis, domain
        self._nodes = [basis.stored for basis in fluxes.space.element]
        if domain.dim == 2:
            self._nodes.insert(Y, 1)
        self._to_points = domain.rho.element[0].at(domain.sample_basis)
        self._ends_in_wall = (
            axis != Z and domain.mesh.walls[axis] and domain.base.rectangle[axis].stop == domain.mesh.shape[axis]
        )
        self._scales = [self._scale(patch) for patch in domain.base.patches]

    def load(self, values: np.ndarray) -> None:
        lattice, axis, data, base = self._lattice, self._axis, self._fluxes.data, self._domain.base
        for patch, scale, (_, out) in zip(base.patches, self._scales, lattice.interiors(values, axis), strict=True):
            own = self._on_faces(data[patch[0, 0] : patch[-1, -1] + 1], patch.shape)[..., : out.shape[2]]
            if axis == Z:
                np.multiply(own, scale, out=out)
                continue
            last = patch.take([-1], 1 - axis)
            beyond = self._on_faces(data[base.far_faces[last.ravel(), axis]], last.shape)[..., : out.shape[2]]
            own, beyond, scale, out = (each.swapaxes(0, 1 - axis) for each in (own, beyond, scale, out))
            np.multiply(own, scale[:-1], out=out[:-1])
            np.multiply(beyond[0], 0.0 if self._ends_in_wall else scale[-1], out=out[-1])
        lattice.complete(values, axis)

    def _on_faces(self, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """(row, x, z), from a rectangle of columns of the unknowns. At degree 0 it is a view."""
        values = columns.reshape(*shape, *self._nodes, -1)
        for axis, count in enumerate(self._nodes):
            if count > 1 and axis != self._axis:
                values = np.moveaxis(np.tensordot(self._to_points, values, (1, 2 + axis)), 0, 2 + axis)
        return values.transpose(0, 3, 1, 2, 5, 4).reshape(shape[0] * self._nodes[Y], shape[1] * self._nodes[X], -1)

    def _scale(self, patch: np.ndarray) -> np.ndarray:
        """What turns the fluxes of a patch into rates, on all of its faces."""
        domain, axis, levels = self._domain, self._axis, self._lattice.levels
        mesh, geometry, parts = domain.mesh, domain.geometry.part(patch.ravel()), domain.degree + 1
        points = domain.samples.across
        points = points if axis == Z else replaced(points, axis, equispaced(parts + 1))
        area, ground = (self._spread(each, patch) for each in (geometry.metric(points)[0], geometry.ground(points)))
        following, shape = np.interp(levels, mesh.levels, mesh.following), area.shape[:2]
        if not mesh.curved:  # one column stands for all
            area, ground = area[:1, :1], ground[:1, :1]
        if axis == Z:
            depth = 1 + ground * np.gradient(following, levels)  # of a layer that is 1 m deep over sea level
        else:
            depth = np.diff(levels) + ground * np.diff(following)
        return np.broadcast_to(1 / (area * depth), (*shape, depth.shape[-1]))

    def _spread(self, values: np.ndarray, patch: np.ndarray) -> np.ndarray:
        """(row, x, 1), from Geometry's values on a patch. Of a face that two cells share, the later cell's is kept."""
        values = values.reshape(*patch.shape, values.shape[1], -1).transpose(0, 3, 1, 2)
        values = values.reshape(values.shape[0] * values.shape[1], -1)
        if self._axis != Z:
            each = self._nodes[self._axis] + 1
            values = np.delete(values, np.s_[each - 1 : -1 : each], axis=1 - self._axis)
        return values[..., None]
