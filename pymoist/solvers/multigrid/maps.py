"""Sparse horizontal maps between the grids of multigrid."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pymoist.kernels import compiled
from pymoist.solvers.multigrid.grids import Grid
from pymoist.timing import timed, timers


def transposed(matrix: sparse.spmatrix, source: Grid, target: Grid) -> sparse.csr_matrix:
    """Collective: this rank's rows of the transpose of a map from the source's columns to lines of the target's."""
    comm, entries, lines = source.domain.comm, matrix.tocoo(), matrix.shape[0] // target.size
    column, line = np.divmod(entries.row, lines)
    total, numbers = math.prod(target.counts), source.numbers(entries.col.astype(np.int64))
    table = np.stack([numbers, line * total + target.natural(target.cells)[column], entries.data], axis=1)
    table = table[np.argsort(numbers, kind="stable")]
    row, index, values = np.vstack(comm.alltoall(np.split(table, np.searchsorted(table[:, 0], source.first[1:])))).T
    places = row.astype(np.int64) - source.first[comm.rank], index.astype(np.int64)
    return sparse.csr_matrix((values, places), shape=(source.size, lines * total))


class HorizontalMap:
    """A sparse matrix between vertical lines that treats all layers alike. It talks only to the lines' owners.

    Args:
        source, lines: the grid that it acts on, and the lines in each of its columns.
        matrix: this rank's rows. Its columns run over the whole source grid: x fastest, then y, then the line.
    """

    def __init__(self, source: Grid, matrix: sparse.spmatrix, lines: int = 1) -> None:
        domain, matrix = source.domain, sparse.csr_matrix(matrix)
        matrix.eliminate_zeros()
        matrix.sort_indices()  # so that no sum depends on the ranks
        self._shape, self._own = (-1, domain.degree + 1, domain.stride), source.size * lines
        line, column = np.divmod(matrix.indices.astype(np.int64), math.prod(source.counts))
        numbers = source.numbers(column) * lines + line - source.first[domain.comm.rank] * lines
        own = (numbers >= 0) & (numbers < self._own)
        wanted = np.unique(numbers[~own])
        sources = np.where(own, numbers, self._own + np.searchsorted(wanted, numbers))
        self._table = matrix.indptr.astype(np.int32), sources.astype(np.int32), matrix.data.reshape(1, 1, -1)
        self._ghosts: np.ndarray = np.zeros((max(len(wanted), 1), *self._shape[1:]), domain.dtype)
        self._zeros = np.broadcast_to(np.zeros_like(self._ghosts[0]), (matrix.shape[0], *self._shape[1:]))
        self._combine = compiled("rows", self._ghosts.itemsize).combine
        self._cost = 2 * matrix.nnz * self._ghosts[0].size, (self._own + 2 * matrix.shape[0]) * self._ghosts[0].nbytes
        self._sf = None
        if domain.comm.size > 1:
            wanted += source.first[domain.comm.rank] * lines
            owners = np.searchsorted(source.first * lines, wanted, side="right") - 1
            roots = np.stack([owners, wanted - source.first[owners] * lines], axis=1)
            self._sf = PETSc.SF().create(comm=domain.comm)
            self._sf.setGraph(self._own, None, roots.astype(PETSc.IntType).ravel())
            self._unit = domain.halo.unit(self._ghosts[0].nbytes // 8)
            self._messages = len(np.unique(owners)), len(wanted) * self._ghosts[0].nbytes

    def apply(self, out: np.ndarray, x: np.ndarray, base: np.ndarray | None = None, keep: float = 1.0) -> None:
        """Collective: out = keep base + matrix x."""
        if self._sf:
            with timed("halo exchange"):
                self._sf.bcastBegin(self._unit, x, self._ghosts, MPI.REPLACE)
                self._sf.bcastEnd(self._unit, x, self._ghosts, MPI.REPLACE)
            timers.sent(*self._messages)
        if count := len(self._zeros):
            shape = self._shape
            timers.worked(*self._cost)
            base, own = self._zeros if base is None else base.reshape(shape), x.reshape(shape)[: self._own]
            self._combine(out.reshape(shape)[:count], base, keep, own, self._ghosts, *self._table)
