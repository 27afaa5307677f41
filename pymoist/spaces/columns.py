"""A mesh spread over ranks, and the arrays and kernels on it."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar, cast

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

Made = TypeVar("Made")


class Columns:
    """This rank's columns of a mesh, with their halo and the kernels of one degree.

    Kernels' arrays are indexed (column, plane, layer). The first `owned` columns are this rank's and the rest
    are `halo_depth` rings of ghosts, and then `face_ghosts`. A field takes `nodes` planes, one for each node that a
    cell owns; a face belongs to the cell on its high side. "Fresh ghosts" are those of the first ring.

    Layers are padded with zeros to `stride`, and the lid's nodes sit in the first place past the top layer.
    For `mixed` arithmetic the stride suits floats too, and `narrow` differs from these columns.
    """

    dtype: type = np.float64

    def __init__(self, mesh: Mesh, degree: int, comm: MPI.Intracomm, halo_depth: int = 1, mixed: bool = False) -> None:
        if degree not in (0, 1):
            raise InputError(f"the degree must be 0 or 1, not {degree!r}")
        self.mesh, self.degree, self.comm, self.dim = mesh, int(degree), comm, mesh.dim
        self.gas = mesh.gas
        self.base = BaseMesh(mesh, comm, halo_depth)
        self.halo = make_halo(self.base, self.degree)
        self.exchange = self.halo.exchange
        self.geometry = Geometry(mesh, self.degree, self.base.position, self.base.turns)
        self.mixed = mixed
        self.stride = storage.layer_stride(mesh.cells[-1], np.float32 if mixed else np.float64)
        self.sweeps = Sweeps(self.base, self.geometry, self.stride)
        self._kernels: dict[tuple[Any, ...], Kernel] = {}
        self.owned, self.layers = self.base.owned, mesh.cells[-1]
        self.face_ghosts = self.base.face_ghosts
        self._scratch: dict[tuple[str, int], np.ndarray] = {}
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._narrow: Self | None = None
        self.nodes = (degree + 1) ** self.dim
        self.work = Workspace((self.base.size, (self.dim + 2) * self.nodes, self.stride), self.layers, self.owned)
        self.sample_basis = elements.Basis(tuple((i + 0.5) / (degree + 1) for i in range(degree + 1)))
        self.sample_coordinates = tuple(self.positions(axis, self.sample_basis) for axis in range(self.dim))

    @property
    def single(self) -> bool:
        return self.dtype is np.float32

    @property
    def narrow(self) -> Self:
        """The same columns, with arrays, tables and kernels for floats. Without mixed arithmetic, these themselves."""
        if self.single or not self.mixed:
            return self
        if self._narrow is None:
            self._narrow = twin = copy.copy(self)
            twin.dtype, twin._scratch, twin._kernels = np.float32, {}, {}
            twin.work = Workspace((self.base.size, self.dim + 2, self.stride), self.layers, self.owned, np.float32)
        return self._narrow

    def positions(self, axis: int, basis: elements.Basis) -> np.ndarray:
        """The coordinates of a basis's nodes along a whole axis. A continuous one has its last only on the lid."""
        edges = self.mesh.edges(axis)
        inner = (edges[:-1, None] + np.diff(edges)[:, None] * np.array(basis.nodes[: basis.stored])).ravel()
        return np.append(inner, edges[-1]) if basis.continuous and axis == self.dim - 1 else inner

    def levels_of(self, layers: range) -> slice:
        """The levels of output points in some layers."""
        return slice(layers.start * (self.degree + 1), layers.stop * (self.degree + 1))

    def zeros(self, planes: int) -> np.ndarray:
        """A new array for kernels."""
        return storage.guarded_zeros((self.base.size, planes, self.stride), self.dtype)

    def scratch(self, name: str, planes: int, rows: int | None = None) -> np.ndarray:
        """One array for all who ask by this name, and keep nothing in it. Asking for more rows makes a new one."""
        rows = self.base.size if rows is None else rows
        if len(self._scratch.get((name, planes), ())) < rows:
            self._scratch[name, planes] = storage.guarded_zeros((rows, planes, self.stride), self.dtype)
        return self._scratch[name, planes][:rows]

    def kept(self, make: Callable[..., Made], *arguments: Hashable) -> Made:
        """`make(self, *arguments)`, made only once: for what outlasts a change of the step or of the reference."""
        if (key := (make, self.dtype, *arguments)) not in self._kept:
            self._kept[key] = make(self, *arguments)
        return cast(Made, self._kept[key])

    def nothing(self, planes: int) -> np.ndarray:
        """A read-only array of zeros that takes the memory of one column."""
        shape = self.base.size, planes, self.stride
        if ("nothing", planes) not in self._scratch:
            column = storage.guarded_zeros((1, *shape[1:]), self.dtype)
            self._scratch["nothing", planes] = np.broadcast_to(column, shape)
        return self._scratch["nothing", planes]

    def layer_table(self, values: np.ndarray) -> np.ndarray:
        """Values indexed (layer or level, ...) as a table for kernels, the other indices running over its planes."""
        table = storage.guarded_zeros((1, values[0].size, self.stride), self.dtype)
        table[0, :, : len(values)] = values.reshape(len(values), -1).T
        return table

    def column_table(self, values: np.ndarray, unique_ids: np.ndarray) -> np.ndarray:
        """The same for each column, from (unique column, layer or level, ...). A lone unique column is stored once."""
        flat = values.reshape(*values.shape[:2], -1).swapaxes(1, 2)
        table = storage.guarded_zeros((len(unique_ids) if len(flat) > 1 else 1, flat.shape[1], self.stride), self.dtype)
        table[..., : flat.shape[2]] = flat[unique_ids[: len(table)]]
        return np.broadcast_to(table, (len(unique_ids), *table.shape[1:]))

    def column_means(self, field: np.ndarray) -> np.ndarray:
        """(column, vertical node, layer): a field's mean across each column."""
        return np.asarray(field.reshape(len(field), -1, self.degree + 1, self.stride).mean(axis=1))

    def kernel(self, name: str, **options: Any) -> Kernel:
        """The form "module.function" of kernels/forms, as compiled for this dimension and degree. It is found once."""
        key = name, *options.items()
        if key not in self._kernels:
            self._kernels[key] = Kernel(self.sweeps, name, self.dim, self.degree, options, self.single)
        return self._kernels[key]

    def pointwise(self, name: str, **options: Any) -> Kernel:
        """A form that is compiled for a single plane of nodes."""
        return Kernel(self.sweeps, name, 2, 0, options, self.single)
