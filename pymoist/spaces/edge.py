"""One open side of the domain, as far as this rank owns it."""

from functools import cached_property

import numpy as np

from pymoist.elements import gauss, replaced, velocity_element
from pymoist.spaces.columns import Columns


class Edge:
    """The low (0) or high (1) end of a horizontal axis. Values there are indexed (column, line, z node, layer).

    The lines are those of a face: one in a slice, and k + 1 in a box. Methods take the array of one field.

    Attributes:
        columns: the owned ones along it; none on many ranks.
        stores: the columns that hold its faces.
        outward: the sign of a flux that leaves.
        width: of its cells along the axis, in metres.
    """

    def __init__(self, domain: Columns, axis: int, side: int) -> None:
        base = domain.base
        self._domain, self.axis, self.side, self.outward = domain, axis, side, 2 * side - 1
        self.columns = np.flatnonzero(base.position[: base.owned, axis] == side * (domain.mesh.shape[axis] - 1))
        self._beyond = base.far_faces[self.columns, axis]
        self.width = domain.mesh.lengths[axis] / domain.mesh.shape[axis]
        self.stores = self._beyond if side else self.columns
        first, last = self.columns[[0, -1]] if self.columns.size else (0, -1)
        self._along = slice(first, last + 1, len(base.rectangle[0]) if axis == 0 else 1)
        parts = domain.degree + 1
        self._nodes = parts, parts ** (domain.dim - 2), parts, domain.stride

    def zeros(self) -> np.ndarray:
        """A value for each node of the face."""
        return np.zeros((len(self.columns), *self._nodes[1:]))

    def _by_node(self, columns: np.ndarray) -> np.ndarray:
        """A view of some columns of a field, with a first index along the axis."""
        nodes = columns[:, : self._domain.nodes].reshape(len(columns), *self._nodes)
        return nodes.transpose((2, 0, 1, 3, 4) if self.axis else (1, 0, 2, 3, 4))

    def cells(self, field: np.ndarray) -> np.ndarray:
        """A copy of the nodes that the edge's cells own, with a first index along the axis."""
        return self._by_node(field[self._along]).copy()

    def set_cells(self, field: np.ndarray, values: np.ndarray) -> None:
        self._by_node(field[self._along])[...] = values

    def line(self, component: np.ndarray) -> np.ndarray:
        """The same for the velocity component along the axis, with the high face. Ghosts must be fresh."""
        beyond = component[self._beyond, : self._domain.nodes]
        return np.concatenate([self._by_node(component[self._along]), self._by_node(beyond)[:1]])

    def face(self, component: np.ndarray) -> np.ndarray:
        """A copy of that component on the edge itself."""
        return np.asarray(self._by_node(component[self.stores, : self._domain.nodes])[0])

    def set_face(self, component: np.ndarray, values: np.ndarray | float) -> None:
        self._by_node(component)[0, self.stores] = values

    def speeds(self, component: np.ndarray) -> np.ndarray:
        """That face's fluxes in m/s."""
        return np.asarray(self.face(component) * self._inverses[-self.side])

    def inwards(self, component: np.ndarray) -> np.ndarray:
        """The outward speeds at the nodes of `line`, from the side inwards. Ghosts must be fresh."""
        return np.asarray((self.line(component) * self._inverses)[:: -self.outward] * self.outward)

    def set_outflow(self, component: np.ndarray, speeds: np.ndarray) -> None:
        self.set_face(component, self.outward * speeds * self.areas[-self.side])

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.asarray(np.divide(1, self.areas, out=np.zeros_like(self.areas), where=self.areas > 0))

    @cached_property
    def areas(self) -> np.ndarray:
        """What turns speeds into the fluxes of `line`; zero in the padding."""
        domain, geometry = self._domain, self._domain.geometry
        along = velocity_element(domain.dim, domain.degree, self.axis)[self.axis]
        points = replaced((gauss(domain.degree + 1),) * (domain.dim - 1), self.axis, along)
        if not self.columns.size:
            return np.zeros((len(along), 0, self._nodes[1], 1, domain.stride))
        across = geometry.part(self.columns)
        areas = np.moveaxis(across.face_lengths(points, self.axis)[..., None] * across.depths(points), 1 + self.axis, 0)
        areas = areas.reshape(len(along), len(self.columns), self._nodes[1], 1, domain.layers)
        return np.pad(areas, [(0, 0)] * 4 + [(0, domain.stride - domain.layers)])
