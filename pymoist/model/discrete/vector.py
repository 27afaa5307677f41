"""The unknowns of the velocity, rho_d and theta_vd as one vector, and where each entry lies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray

from pymoist.mesh.geometry import true_heights
from pymoist.output.checkpoint.side_arrays import far_faces
from pymoist.output.netcdf.layout import describe
from pymoist.solvers.petsc.probing import Entries
from pymoist.spaces import Space, State

DESCRIPTIONS = {
    "field": {"long_name": "field that the entry belongs to"},
    "reference": {"long_name": "value in the reference state at rest, in the field's units"},
    "normal_east": {"long_name": "eastward component of the face's unit normal", "units": "1"},
    "normal_north": {"long_name": "northward component of the face's unit normal", "units": "1"},
}


class Layout(Entries):
    """This rank's entries: field after field, each in (z, [y,] x) order. A velocity is a speed.

    Attributes:
        parts: for each field's name, its slice of the entries.
    """

    def __init__(self, state: State) -> None:
        self._names, marked = state.registry.dynamic, State(state.domain)
        self._spaces = {name: marked[name].space for name in self._names}
        for name in self._names:
            marked[name].assign(1.0)  # which leaves zeros on walls, the floor and the lid
        self._free = {name: _stored(marked, name) != 0 for name in self._names}
        areas = self._entries(lambda name: _stored(marked, name))
        marked.dynamic.reshape(-1)[:] = np.arange(marked.dynamic.size)
        super().__init__(state.domain, self._entries(lambda name: _stored(marked, name)).astype(np.intp), areas)
        ends = np.cumsum([0, *map(np.count_nonzero, self._free.values())]).tolist()
        self.parts = dict(zip(self._names, map(slice, ends, ends[1:]), strict=True))

    def _entries(self, values: Callable[[str], Any]) -> np.ndarray:
        """Join what a function gives at the nodes of each field."""
        return np.concatenate([np.broadcast_to(values(name), free.shape)[free] for name, free in self._free.items()])

    def at_rest(self, reference: State) -> np.ndarray:
        """The entries of a state without its wind."""
        return self._entries(lambda name: 0.0 if name in "uvw" else reference[name].dofs())

    def described(self, reference: State) -> xarray.Dataset:
        """What `Model.unknowns` returns."""
        mesh = self.domain.mesh
        found = {"field": self._entries(lambda name: name), "reference": self.at_rest(reference)}
        for index, key in enumerate(("normal_east", "normal_north") * mesh.spherical):
            found[key] = self._entries(lambda name, index=index: _normal(self._spaces[name], index))  # type: ignore[misc]
        nodes = {name: _coordinates(space) for name, space in self._spaces.items()}
        return xarray.Dataset(
            {key: ("entry", values, DESCRIPTIONS[key]) for key, values in found.items()},
            {
                key: ("entry", self._entries(lambda name, key=key: nodes[name][key]), describe(key))  # type: ignore[misc]
                for key in mesh.coordinates
            },
        )


def _far_axis(space: Space) -> int | None:
    """The axis of a field's (z, [y,] x) array that goes on to the high end of an open axis, if this rank has that."""
    edge = space.far_edge
    return -1 - edge.axis if edge and edge.columns.size else None


def _stored(state: State, name: str) -> np.ndarray:
    """A field's unknowns, with those on that end."""
    dofs, axis = state[name].dofs(), _far_axis(state[name].space)
    if axis is None:
        return dofs
    return np.concatenate([dofs, far_faces(state)[f"far {name}"].dofs().reshape(dofs.take([0], axis).shape)], axis)


def _coordinates(space: Space) -> dict[str, np.ndarray]:
    """Of the same nodes."""
    axis, domain = _far_axis(space), space.domain
    nodes = dict(zip(domain.mesh.coordinates, space.coordinates(), strict=True))
    if axis is None:
        return nodes
    nodes = {key: np.broadcast_to(at, space.local_shape) for key, at in nodes.items()}
    *across, z = (at.take([-1], axis) for at in nodes.values())
    across[-1 - axis][...] = domain.mesh.lengths[-1 - axis]
    z.T[...] = domain.positions(domain.dim - 1, space.element[-1])
    far = *across, true_heights(domain.mesh, *across, z)
    return {key: np.concatenate([at, end], axis) for (key, at), end in zip(nodes.items(), far, strict=True)}


def _normal(space: Space, component: int) -> np.ndarray | float:
    """On the sphere, the eastward (0) or northward (1) part of the direction in which a field's entries blow."""
    if space.flux_axis not in (0, 1):
        return 0.0
    normal = np.linalg.inv(space.domain.geometry.compass_tangents(space.across))[..., space.flux_axis]
    return space.spread(normal[..., component] / np.linalg.norm(normal, axis=-1))
