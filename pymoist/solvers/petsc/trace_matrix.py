"""The trace system as a sparse matrix, for PETSc's own preconditioners.

T of `hybridisation` is dense in each column. With the traces t between layers kept as unknowns it becomes the paper's
S, a sum over cells, and S (l, t) = (g, 0) has the solution of T l = g.
"""

import math
import os
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.spaces import Domain

COPIES = 6  # the matrix with its preconditioner and Krylov vectors, in units of the matrix alone
ENTRIES_AT_ONCE = 2**17  # of element matrices, which then stay in the cache


def refuse_if_too_large(domain: Domain, on_one_rank: float = 0, in_each_column: float = 0) -> None:
    """Collective: raise InputError unless S, and so many entries more, fit in half of a node's memory."""
    cell_entries = (2 * domain.dim * domain.surface.planes) ** 2
    on_every_rank = (COPIES * cell_entries + in_each_column / domain.layers) * math.prod(domain.mesh.shape)
    on_every_rank /= domain.comm.size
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


def unknown_traces(hybrid: Hybridisation) -> np.ndarray:
    """(owned column, axis, node, layer): which of the traces on a cell's low faces are unknowns."""
    domain = hybrid.domain
    unknown = np.zeros((domain.owned, domain.dim, domain.surface.planes, domain.stride), dtype=bool)
    unknown[:, -1, :, : domain.layers + 1] = True
    unknown[:, :-1, :, : domain.layers] = hybrid.sideways.is_open[: domain.owned, :, :1, None]
    return unknown


class TraceElements:
    """The element matrices of S, given the global number of each of `unknown_traces`, and -1 elsewhere.

    A cell's traces are ordered by axis, side and node. A ghost has its owner's axes.

    Attributes:
        indices: (column, layer, trace), the global number of each, ghosts included; -1 on a wall.
    """

    def __init__(self, hybrid: Hybridisation, owned_numbers: np.ndarray) -> None:
        self._hybrid, self._domain = hybrid, (domain := hybrid.domain)
        layers, is_open = domain.layers, hybrid.sideways.is_open
        numbers = np.full((domain.base.size, *owned_numbers.shape[1:]), -1.0)
        numbers[: domain.owned] = owned_numbers
        planes = numbers.reshape(len(numbers), -1, domain.stride)
        domain.exchange(traces=planes[:, : hybrid.side_planes], plain=planes[:, hybrid.side_planes :])
        faces = np.stack([numbers, np.roll(numbers, -1, axis=-1)], axis=2)
        for axis in range(domain.dim - 1):
            beyond = numbers[domain.base.neighbours[:, 4 + 3**axis], axis]
            faces[:, axis, 1] = np.where(is_open[:, axis, -1:, None], beyond, -1)
        domain.exchange(plain=(faces := faces.reshape(len(faces), -1, domain.stride)))
        self.indices = np.ascontiguousarray(faces[..., :layers].swapaxes(1, 2), dtype=PETSc.IntType)
        self._parts = self._horizontal_parts()

    def _horizontal_parts(self) -> list[np.ndarray]:
        """Collective: each column's G, E, eigenvalues and scales of rows, from its owner."""
        hybrid, domain, sideways = self._hybrid, self._domain, self._hybrid.sideways
        owned, sigma, shares = slice(domain.owned), hybrid.sigma[..., : domain.layers], []
        for axis in range(domain.dim - 1):
            near = domain.base.neighbours[owned, [4, 4 - 3**axis, 4 + 3**axis]]
            own = sigma[near] * sideways.faces[near, axis, None, None]
            share = sigma[owned, None] / (own[:, :1] + own[:, 1:])
            shares.append(np.tile(share, (1, 1, domain.surface.planes // (domain.degree + 1), 1)))
        response = sideways.inverse_mass(owned) @ sideways.outflow.T
        gather, parts = sideways.to_modes[owned] @ sideways.divergence @ response, []
        for part in sideways.outflow @ response, gather, sideways.eigenvalues[owned], np.stack(shares, axis=1):
            parts.append(np.zeros((domain.base.size, *part.shape[1:])))
            parts[-1][owned] = part
            domain.exchange(plain=parts[-1].reshape(domain.base.size, 1, -1))
        return parts

    def elements(self, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """These columns a few at a time, each lot with its matrices, as (column, layer, entry)."""
        entries = len(columns) * self.indices[0].size * self.indices.shape[-1]
        for lot in np.array_split(columns, min(len(columns), -(-entries // ENTRIES_AT_ONCE))):
            yield lot, self._elements(lot).reshape(len(lot), self._domain.layers, -1)

    def _elements(self, columns: np.ndarray) -> np.ndarray:
        """The side rows are scaled as T's, and those of the levels to a like diagonal."""
        hybrid, domain, count = self._hybrid, self._domain, len(columns)
        n, nodes, layers, size = domain.degree + 1, domain.surface.planes, domain.layers, 2 * hybrid.side_planes
        sides, gather, eigenvalues, shares = (part[columns] for part in self._parts)
        matrix, unique_ids = np.zeros((count, layers, size + 2 * nodes, size + 2 * nodes)), hybrid.unique_ids[columns]
        cells = hybrid.vertical.cells(unique_ids.repeat(nodes), eigenvalues.ravel())
        from_rhs, from_traces, to_traces, condensed = (
            part.reshape(count, nodes, *part.shape[1:])
            for part in (cells.from_rhs, cells.from_traces, cells.to_traces, cells.condensed)
        )
        by_line = np.kron(gather, np.eye(n)).reshape(count, nodes, 1, n, size)
        spread = by_line.swapaxes(-1, -2) / n
        matrix[..., :size, :size] = np.kron(sides, np.eye(n))[:, None] - (spread @ from_rhs @ by_line).sum(axis=1)
        matrix[..., :size, size:] = -np.moveaxis(spread @ from_traces, 1, -1).reshape(count, layers, size, -1)
        matrix[..., size:, :size] = -np.moveaxis(to_traces @ by_line, 1, -2).reshape(count, layers, -1, size)
        for line in range(nodes):
            matrix[..., size + line :: nodes, size + line :: nodes] = condensed[:, line]
        matrix[..., :size, :] *= shares.reshape(count, size, layers).swapaxes(1, 2)[..., None]
        for each, unique_id in zip(matrix, unique_ids, strict=True):
            each[..., size:] *= n * hybrid.moments[unique_id].mean()  # t is a Q
            each[:, size:] /= 2 * np.einsum("lii->li", each)[:, size:].mean()
        return matrix


class TraceMatrix(TraceElements):
    """S, numbered layer by layer within a column, so that a column's matrix is banded.

    Attributes:
        solution, rhs: vectors of the unknowns.
    """

    def __init__(self, hybrid: Hybridisation) -> None:
        unknown, comm = unknown_traces(hybrid), hybrid.domain.comm
        self.solution, self.rhs = (PETSc.Vec().createMPI((unknown.sum(), None), comm=comm) for _ in range(2))
        numbers = np.full(unknown.shape, -1)
        np.moveaxis(numbers, -1, 1)[np.moveaxis(unknown, -1, 1)] = np.arange(*self.rhs.getOwnershipRange())
        self._stored = np.flatnonzero(unknown[:, :-1])
        self._sides = numbers[:, :-1].ravel()[self._stored] - self.rhs.getOwnershipRange()[0]
        super().__init__(hybrid, numbers)

    def assembled(self) -> PETSc.Mat:
        size, in_row = self.rhs.getSizes(), 2 * self.indices.shape[-1] - self._domain.surface.planes
        room = min(in_row, size[0]), min(in_row, size[1] - size[0])
        matrix = PETSc.Mat().createAIJ((size, size), nnz=room, comm=self._domain.comm)
        for columns, entries in self.elements(np.arange(self._domain.owned)):
            indices = self.indices[columns].reshape(-1, self.indices.shape[-1])
            matrix.setValuesRCV(indices, indices, entries.reshape(len(indices), -1), addv=True)
        matrix.assemble()
        return matrix

    def set_rhs(self, sides: np.ndarray) -> None:
        """rhs = (sides, 0)."""
        with self.rhs as values:
            values[self._sides] = sides.ravel().take(self._stored)

    def get_solution(self, sides: np.ndarray) -> None:
        sides.ravel()[self._stored] = self.solution.array_r.take(self._sides)
