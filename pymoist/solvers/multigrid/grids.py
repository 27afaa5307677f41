"""Uniform grids of columns for multigrid, and sparse horizontal maps between them."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pymoist.kernels import rows
from pymoist.spaces import Domain
from pymoist.timing import timed, timers


class Grid:
    """Equal columns over the domain, as many as we like. Each belongs to the rank that owns the ground at its centre.

    A coarse grid therefore needs no cell count to be even, and leaves some ranks with nothing.
    """

    def __init__(self, domain: Domain, counts: Sequence[int]) -> None:
        self.domain, self.counts = domain, tuple(counts)
        self.spacing = [length / count for length, count in zip(domain.mesh.lengths, counts, strict=False)]
        ends = np.array([[(cells.start, cells.stop) for cells in rectangle] for rectangle in domain.base.rectangles])
        fine = np.array(domain.mesh.cells[:-1])[:, None]
        self._ends = (2 * ends * np.array(counts)[:, None] + fine - 1) // (2 * fine)
        sizes = np.diff(self._ends).prod(axis=(1, 2))
        self.first = np.cumsum(sizes) - sizes
        self.size, self.window = int(sizes[domain.comm.rank]), [slice(*e) for e in self._ends[domain.comm.rank]]

    def numbers(self, natural: np.ndarray) -> np.ndarray:
        """Turn columns' numbers across the whole grid, x varying fastest, into their numbers counted rank by rank."""
        position = np.stack(np.unravel_index(natural, self.counts[::-1])[::-1], axis=1)
        near = np.ones(len(self._ends), dtype=bool)
        for axis, cells in enumerate(position.T):
            near &= np.diff(np.searchsorted(np.unique(cells), self._ends[:, axis]))[:, 0] > 0
        numbers = np.empty_like(natural)
        for rank in np.flatnonzero(near):
            low, high = self._ends[rank].T
            inside = np.all((position >= low) & (position < high), axis=1)
            numbers[inside] = self.first[rank] + (position[inside] - low) @ np.cumprod([1, *(high - low)[:-1]])
        return numbers

    def centres(self, axis: int) -> np.ndarray:
        """As fractions of the domain's length."""
        return (np.arange(self.counts[axis]) + 0.5) / self.counts[axis]

    def interpolation(self, axis: int, points: np.ndarray) -> sparse.csr_matrix:
        """Linear interpolation along one axis from the centres to points; constant between the last and a wall."""
        count = self.counts[axis]
        below, weight = np.divmod(points * count - 0.5, 1)
        cells = below.astype(int) + np.array([[0], [1]])
        cells = np.clip(cells, 0, count - 1) if self.domain.mesh.bounded[axis] else cells % count
        entries = np.concatenate([1 - weight, weight]), (np.tile(np.arange(len(points)), 2), cells.ravel())
        matrix = sparse.csr_matrix(entries, shape=(len(points), count))
        matrix.data[matrix.data < 1e-9] = 0
        matrix.eliminate_zeros()
        return matrix

    def averaging(self, axis: int, finer: "Grid") -> sparse.csr_matrix:
        """The mean over each column, along one axis, of a finer grid's values."""
        counts = self.counts[axis], finer.counts[axis]
        cuts = np.union1d(np.arange(counts[0] + 1) * counts[1], np.arange(counts[1] + 1) * counts[0])
        return sparse.csr_matrix((np.diff(cuts) / counts[1], (cuts[:-1] // counts[1], cuts[:-1] // counts[0])))

    def beneath(self) -> np.ndarray:
        """The model's column at the centre of each of this rank's."""
        index = np.zeros(1, dtype=int)
        for axis in reversed(range(len(self.counts))):
            cells, count = self.domain.base.rectangle[axis], self.domain.mesh.cells[axis]
            centres = (2 * np.arange(self.counts[axis])[self.window[axis]] + 1) * count // (2 * self.counts[axis])
            index = np.add.outer(index * len(cells), centres - cells.start).ravel()
        return index

    def second_difference(self, axis: int) -> sparse.csr_matrix:
        """-d2/dx2 along one axis, with no flux through a wall."""
        count = self.counts[axis]
        identity = sparse.identity(count, format="csr")
        slope = (identity - identity[np.roll(np.arange(count), 1)])[int(self.domain.mesh.bounded[axis]) :]
        return sparse.csr_matrix(slope.T @ slope / self.spacing[axis] ** 2)

    def rows(self, lines: Sequence[sparse.spmatrix]) -> sparse.csr_matrix:
        """This rank's rows of the tensor product of a matrix for each axis."""
        product = sparse.csr_matrix(np.ones((1, 1)))
        for line, window in zip(lines, self.window, strict=True):
            product = sparse.kron(sparse.csr_matrix(line)[window], product, format="csr")
        return product


class HorizontalMap:
    """A sparse matrix between vertical lines that treats all layers alike. It talks only to the lines' owners.

    Args:
        source, lines: the grid that it acts on, and the lines in each of its columns.
        matrix: this rank's rows. Its columns run over the whole source grid: x fastest, then y, then the line.
    """

    def __init__(self, source: Grid, matrix: sparse.spmatrix, lines: int = 1) -> None:
        domain, matrix = source.domain, sparse.csr_matrix(matrix)
        matrix.eliminate_zeros()
        self._shape, self._own = (-1, domain.degree + 1, domain.stride), source.size * lines
        line, column = np.divmod(matrix.indices.astype(np.int64), math.prod(source.counts))
        numbers = source.numbers(column) * lines + line - source.first[domain.comm.rank] * lines
        own = (numbers >= 0) & (numbers < self._own)
        wanted = np.unique(numbers[~own])
        sources = np.where(own, numbers, self._own + np.searchsorted(wanted, numbers))
        self._table = matrix.indptr.astype(np.int32), sources.astype(np.int32), matrix.data.reshape(1, 1, -1)
        self._ghosts = np.zeros((max(len(wanted), 1), *self._shape[1:]))
        self._zeros = np.broadcast_to(np.zeros((1, *self._shape[1:])), (matrix.shape[0], *self._shape[1:]))
        self._sf = None
        if domain.comm.size > 1:
            wanted += source.first[domain.comm.rank] * lines
            owners = np.searchsorted(source.first * lines, wanted, side="right") - 1
            roots = np.stack([owners, wanted - source.first[owners] * lines], axis=1)
            self._sf = PETSc.SF().create(comm=domain.comm)
            self._sf.setGraph(self._own, None, roots.astype(PETSc.IntType).ravel())
            self._unit = domain.halo.unit(self._ghosts[0].size)
            self._messages = len(np.unique(owners)), len(wanted) * self._ghosts[0].nbytes

    def apply(self, out: np.ndarray, x: np.ndarray, base: np.ndarray | None = None, keep: float = 1.0) -> None:
        """Collective: out = keep base + matrix x."""
        if self._sf:
            with timed("halo exchange"):
                self._sf.bcastBegin(self._unit, x, self._ghosts, MPI.REPLACE)
                self._sf.bcastEnd(self._unit, x, self._ghosts, MPI.REPLACE)
            timers.sent(*self._messages)
        if count := len(self._zeros):
            base = self._zeros if base is None else base.reshape(self._shape)
            own = x.reshape(self._shape)[: self._own]
            timers.worked(2 * len(self._table[1]) * base[0].size, (len(own) + 2 * count) * base[0].nbytes)
            rows.combine(out.reshape(self._shape)[:count], base, keep, own, self._ghosts, *self._table)
