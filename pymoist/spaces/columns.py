"""A mesh spread over ranks, and the arrays and kernels on it."""

import copy
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from pymoist import elements
from pymoist.errors import InputError
from pymoist.mesh import Mesh, storage
from pymoist.mesh.geometry import Geometry
from pymoist.mesh.plex import BaseMesh
from pymoist.mesh.workspace import Workspace
from pymoist.spaces.cube_halo import make_halo
from pymoist.spaces.kernel import Kernel, Sweeps


class Columns:
    """This rank's columns of a mesh, with their halo and the kernels of one degree.

    Kernels' arrays are indexed (column, plane, layer). The first `owned` columns are this rank's and the rest
    are `halo_depth` rings of ghosts, and then `face_ghosts`. A field takes `nodes` planes, one for each node that a
    cell owns; a face belongs to the cell on its high side. "Fresh ghosts" are those of the first ring.

    Layers are padded with zeros to `stride`, and the lid's nodes sit in the first place past the top layer.
    """

    def __init__(self, mesh: Mesh, degree: int, comm: MPI.Intracomm, halo_depth: int = 1) -> None:
        if degree not in (0, 1):
            raise InputError(f"the degree must be 0 or 1, not {degree!r}")
        self.mesh, self.degree, self.comm, self.dim = mesh, int(degree), comm, mesh.dim
        self.gas = mesh.gas
        self.base = BaseMesh(mesh, comm, halo_depth)
        self.halo = make_halo(self.base, self.degree)
        self.exchange = self.halo.exchange
        self.geometry = Geometry(mesh, self.degree, self.base.position, self.base.turns)
        self.sweeps = Sweeps(self.base, self.geometry)
        self._kernels: dict[tuple[Any, ...], Kernel] = {}
        self.owned, self.layers = self.base.owned, mesh.cells[-1]
        self.face_ghosts = self.base.face_ghosts
        self._scratch: dict[tuple[str, int], np.ndarray] = {}
        self.stride = storage.layer_stride(self.layers)
        self.nodes = (degree + 1) ** self.dim
        self.work = Workspace((self.base.size, (self.dim + 2) * self.nodes, self.stride), self.layers, self.owned)
        self.sample_basis = elements.Basis(tuple((i + 0.5) / (degree + 1) for i in range(degree + 1)))
        self.sample_coordinates = tuple(self.positions(axis, self.sample_basis) for axis in range(self.dim))

    def in_single_precision(self) -> Self:
        """The same columns with the kernels of kernels/forms/single.py. Arrays are typed as doubles: see `numbers`."""
        twin = copy.copy(self)
        twin.stride, twin._scratch, twin._kernels = storage.layer_stride(self.layers, single=True), {}, {}
        twin.sweeps = Sweeps(self.base, self.geometry, single=True)
        twin.work = Workspace((self.base.size, (self.dim + 2) * self.nodes, twin.stride), 0, self.owned)
        return twin

    def numbers(self, array: np.ndarray) -> np.ndarray:
        """A view of an array, for NumPy to compute with."""
        return array.view(np.float32) if self.sweeps.single else array

    def positions(self, axis: int, basis: elements.Basis) -> np.ndarray:
        """The coordinates of a basis's nodes along a whole axis. A continuous one has its last only on the lid."""
        edges = self.mesh.edges(axis)
        inner = (edges[:-1, None] + np.diff(edges)[:, None] * np.array(basis.nodes[: basis.stored])).ravel()
        return np.append(inner, edges[-1]) if basis.continuous and axis == self.dim - 1 else inner

    def zeros(self, planes: int) -> np.ndarray:
        """A new array for kernels."""
        return storage.guarded_zeros((self.base.size, planes, self.stride))

    def scratch(self, name: str, planes: int, rows: int | None = None) -> np.ndarray:
        """One array for all who ask by this name, and keep nothing in it. Asking for more rows makes a new one."""
        rows = self.base.size if rows is None else rows
        if len(self._scratch.get((name, planes), ())) < rows:
            self._scratch[name, planes] = storage.guarded_zeros((rows, planes, self.stride))
        return self._scratch[name, planes][:rows]

    def nothing(self, planes: int) -> np.ndarray:
        """A read-only array of zeros that takes the memory of one column."""
        shape = self.base.size, planes, self.stride
        if ("nothing", planes) not in self._scratch:
            self._scratch["nothing", planes] = np.broadcast_to(storage.guarded_zeros((1, *shape[1:])), shape)
        return self._scratch["nothing", planes]

    def layer_table(self, values: np.ndarray) -> np.ndarray:
        """Values indexed (layer or level, ...) as a table for kernels, the other indices running over its planes."""
        table = storage.guarded_zeros((1, values[0].size, self.stride))
        table[0, :, : len(values)] = values.reshape(len(values), -1).T
        return table

    def column_table(self, values: np.ndarray, unique_ids: np.ndarray) -> np.ndarray:
        """The same for each column, from (unique column, layer or level, ...). A lone unique column is stored once."""
        flat = values.reshape(*values.shape[:2], -1).swapaxes(1, 2)
        table = storage.guarded_zeros((len(unique_ids) if len(flat) > 1 else 1, flat.shape[1], self.stride))
        table[..., : flat.shape[2]] = flat[unique_ids[: len(table)]]
        return np.broadcast_to(table, (len(unique_ids), *table.shape[1:]))

    def column_means(self, field: np.ndarray) -> np.ndarray:
        """(column, vertical node, layer): a field's mean across each column."""
        return np.asarray(field.reshape(len(field), -1, self.degree + 1, self.stride).mean(axis=1))

    def kernel(self, name: str, **options: Any) -> Kernel:
        """The form "module.function" of kernels/forms, as compiled for this dimension and degree. It is found once."""
        key = name, *options.items()
        if key not in self._kernels:
            self._kernels[key] = Kernel(self.sweeps, name, self.dim, self.degree, options)
        return self._kernels[key]

    def pointwise(self, name: str) -> Kernel:
        """A form that is compiled for a single plane of nodes."""
        return Kernel(self.sweeps, name, 2, 0, {})
