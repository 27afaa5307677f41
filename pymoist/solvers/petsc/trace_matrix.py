"""The trace system as a sparse matrix, for PETSc's own preconditioners.

T of `hybridisation` is dense in each column. With the traces t between layers kept as unknowns it becomes the paper's
S, a sum over cells, and S (l, t) = (g, 0) has the solution of T l = g.
"""

import math
import os

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.spaces import Domain

COPIES = 6  # the matrix with its preconditioner and Krylov vectors, in units of the matrix alone


def refuse_if_too_large(domain: Domain, on_one_rank: float = 0) -> None:
    """Collective: raise InputError unless S, and so many entries more on one rank, fit in half of a node's memory."""
    cell_entries = (2 * domain.dim * domain.surface.planes) ** 2
    on_every_rank = COPIES * cell_entries * math.prod(domain.mesh.shape) / domain.comm.size
    node = domain.comm.Split_type(MPI.COMM_TYPE_SHARED)
    need = (node.size * on_every_rank + on_one_rank) * (8 + np.dtype(PETSc.IntType).itemsize)
    node.Free()
    need = domain.comm.allreduce(need, MPI.MAX)
    room = domain.comm.allreduce(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2, MPI.MIN)
    if need > room:
        raise InputError(
            f"this solver's matrices need about {need / 1e9:,.0f} GB on one node, which can spare {room / 1e9:,.0f} GB;"
            " use the solver auto or multigrid"
        )
    if max(on_every_rank, on_one_rank) > np.iinfo(PETSc.IntType).max:
        raise InputError("this solver's matrices are too large for PETSc's integers; use the solver auto or multigrid")


class TraceMatrix:
    """The unknowns and the element matrices of S. A cell's traces are ordered by axis, side and node.

    Attributes:
        indices: (column, layer, trace), the global number of each, ghosts included; -1 on a wall.
        solution, rhs: vectors of the unknowns.
    """

    def __init__(self, hybrid: Hybridisation) -> None:
        self._hybrid, self._domain = hybrid, (domain := hybrid.domain)
        nodes, layers, owned = domain.surface.planes, domain.layers, domain.owned
        unknown = np.zeros((owned, domain.dim, nodes, domain.stride), dtype=bool)
        unknown[:, -1, :, : layers + 1] = True
        is_open = hybrid.sideways.is_open
        unknown[:, :-1, :, :layers] = is_open[:owned, :, :1, None]
        self.solution, self.rhs = (PETSc.Vec().createMPI((unknown.sum(), None), comm=domain.comm) for _ in range(2))
        # Layer by layer within a column, so that its matrix is banded.
        numbers = np.full((domain.base.size, *unknown.shape[1:]), -1.0)
        np.moveaxis(numbers[:owned], -1, 1)[np.moveaxis(unknown, -1, 1)] = np.arange(*self.rhs.getOwnershipRange())
        self._stored = np.flatnonzero(unknown[:, :-1])
        self._sides = numbers[:owned, :-1].ravel()[self._stored].astype(int) - self.rhs.getOwnershipRange()[0]
        planes = numbers.reshape(len(numbers), -1, domain.stride)
        domain.exchange(traces=planes[:, : hybrid.side_planes], plain=planes[:, hybrid.side_planes :])
        faces = np.stack([numbers, np.roll(numbers, -1, axis=-1)], axis=2)
        for axis in range(domain.dim - 1):
            beyond = numbers[domain.base.neighbours[:, 4 + 3**axis], axis]
            faces[:, axis, 1] = np.where(is_open[:, axis, -1:, None], beyond, -1)
        domain.exchange(plain=(faces := faces.reshape(len(faces), -1, domain.stride)))
        self.indices = np.ascontiguousarray(faces[..., :layers].swapaxes(1, 2), dtype=PETSc.IntType)

    def elements(self, column: int) -> np.ndarray:
        """(layer, row, column). The side rows are scaled as T's, and those of the levels to a like diagonal."""
        hybrid, domain = self._hybrid, self._domain
        n, nodes, layers = domain.degree + 1, domain.surface.planes, domain.layers
        sideways, size = hybrid.sideways, 2 * hybrid.side_planes
        response = sideways.inverse_mass(slice(column, column + 1))[0] @ sideways.outflow.T
        gather = np.kron(sideways.to_modes[column] @ sideways.divergence @ response, np.eye(n))
        matrix, shares = np.zeros((layers, size + 2 * nodes, size + 2 * nodes)), []
        matrix[:, :size, :size] = np.kron(sideways.outflow @ response, np.eye(n))
        for axis in range(domain.dim - 1):
            near = domain.base.neighbours[column, [4, 4 - 3**axis, 4 + 3**axis]]
            own = hybrid.sigma[near, :, :layers] * sideways.faces[near, axis, None, None]
            share = hybrid.sigma[column, :, :layers] / (own[0] + own[1:])
            shares.append(np.tile(share, (1, nodes // n, 1)).reshape(-1, layers))
        cells = hybrid.vertical.cells(np.full(nodes, hybrid.unique_ids[column]), sideways.eigenvalues[column])
        by_line = gather.reshape(nodes, 1, n, size)
        spread = by_line.swapaxes(-1, -2) / n
        matrix[:, :size, :size] -= (spread @ cells.from_rhs @ by_line).sum(axis=0)
        matrix[:, :size, size:] = -(spread @ cells.from_traces).transpose(1, 2, 3, 0).reshape(layers, size, -1)
        matrix[:, size:, :size] = -(cells.to_traces @ by_line).transpose(1, 2, 0, 3).reshape(layers, -1, size)
        matrix[:, size:, size:] = np.einsum("mlab,mk->lambk", cells.condensed, np.eye(nodes)).reshape(
            layers, 2 * nodes, -1
        )
        matrix[:, :size] *= np.vstack(shares).T[..., None]
        matrix[..., size:] *= n * hybrid.moments[hybrid.unique_ids[column]].mean()  # t is a Q
        matrix[:, size:] /= 2 * np.einsum("lii->li", matrix)[:, size:].mean()
        return matrix

    def assembled(self) -> PETSc.Mat:
        size, in_row = self.rhs.getSizes(), 2 * self.indices.shape[-1] - self._domain.surface.planes
        room = min(in_row, size[0]), min(in_row, size[1] - size[0])
        matrix = PETSc.Mat().createAIJ((size, size), nnz=room, comm=self._domain.comm)
        for column, indices in enumerate(self.indices[: self._domain.owned]):
            matrix.setValuesRCV(indices, indices, self.elements(column).reshape(len(indices), -1), addv=True)
        matrix.assemble()
        return matrix

    def set_rhs(self, sides: np.ndarray) -> None:
        """rhs = (sides, 0)."""
        with self.rhs as values:
            values[self._sides] = sides.ravel().take(self._stored)

    def get_solution(self, sides: np.ndarray) -> None:
        sides.ravel()[self._stored] = self.solution.array_r.take(self._sides)
