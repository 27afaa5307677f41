"""Uniform grids of columns for multigrid, and sparse horizontal maps between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pymoist.kernels import hybrid
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import Adding, PythonObjects
from pymoist.timing import timers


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
        self._first = np.cumsum(sizes) - sizes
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
            numbers[inside] = self._first[rank] + (position[inside] - low) @ np.cumprod([1, *(high - low)[:-1]])
        return numbers

    def centres(self, axis: int) -> np.ndarray:
        """As fractions of the domain's length."""
        return (np.arange(self.counts[axis]) + 0.5) / self.counts[axis]

    def interpolation(self, axis: int, points: np.ndarray) -> sparse.csr_matrix:
        """Linear interpolation along one axis from the centres to points; constant between the last and a wall."""
        count = self.counts[axis]
        below, weight = np.divmod(points * count - 0.5, 1)
        cells = below.astype(int) + np.array([[0], [1]])
        cells = np.clip(cells, 0, count - 1) if self.domain.mesh.walls[axis] else cells % count
        entries = np.concatenate([1 - weight, weight]), (np.tile(np.arange(len(points)), 2), cells.ravel())
        matrix = sparse.csr_matrix(entries, shape=(len(points), count))
        matrix.data[matrix.data < 1e-9] = 0
        matrix.eliminate_zeros()
        return matrix

    def second_difference(self, axis: int) -> sparse.csr_matrix:
        """-d2/dx2 along one axis, with no flux through a wall."""
        count = self.counts[axis]
        identity = sparse.identity(count, format="csr")
        slope = (identity - identity[np.roll(np.arange(count), 1)])[int(self.domain.mesh.walls[axis]) :]
        return sparse.csr_matrix(slope.T @ slope / self.spacing[axis] ** 2)

    def rows(self, lines: Sequence[sparse.spmatrix]) -> sparse.csr_matrix:
        """This rank's rows of the tensor product of a matrix for each axis."""
        rows = sparse.csr_matrix(np.ones((1, 1)))
        for line, window in zip(lines, self.window, strict=True):
            rows = sparse.kron(sparse.csr_matrix(line)[window], rows, format="csr")
        return rows


@dataclass(frozen=True)
class Layout:
    """Vectors on a grid. A column holds `lines` vertical lines, each of `planes` planes.

    Horizontal maps pass over the first `skipped` planes of a line.
    """

    grid: Grid
    lines: int
    planes: int
    skipped: int = 0

    @property
    def width(self) -> int:
        return self.planes * self.grid.domain.stride

    @property
    def size(self) -> tuple[int, int]:
        """The local and the global length."""
        return self.grid.size * self.lines * self.width, math.prod(self.grid.counts) * self.lines * self.width

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """A vector's values, indexed (line, plane, layer)."""
        return values.reshape(-1, self.planes, self.grid.domain.stride)


class _Transfer(Adding):
    """PCMG tells a transfer's direction from its shape, and PETSc's versions guess differently for a square one."""

    multTranspose, multTransposeAdd = Adding.mult, Adding.multAdd


class HorizontalMap:
    """A sparse matrix between vertical lines that treats all layers alike. It talks only to the lines' owners.

    Args:
        matrix: this rank's rows. Its columns run over the whole source grid: x fastest, then y, then the line.
    """

    def __init__(self, target: Layout, source: Layout, matrix: sparse.spmatrix) -> None:
        self.target, self.source = target, source
        comm, matrix = source.grid.domain.comm, sparse.csr_matrix(matrix)
        line, column = np.divmod(matrix.indices.astype(np.int64), math.prod(source.grid.counts))
        numbers = source.grid.numbers(column) * source.lines + line
        example = PETSc.Vec().createMPI(source.size, comm=comm)
        starts = example.getOwnershipRanges() // source.width
        first, last = starts[comm.rank : comm.rank + 2]
        own = (numbers >= first) & (numbers < last)
        wanted = np.unique(numbers[~own])
        sources = np.where(own, numbers - first, last - first + np.searchsorted(wanted, numbers))
        self._table = matrix.indptr.astype(np.int32), sources.astype(np.int32), matrix.data.reshape(1, 1, -1)
        self._ghosts = PETSc.Vec().createSeq(len(wanted) * source.width, comm=PETSc.COMM_SELF)
        blocks = PETSc.IS().createBlock(source.width, wanted.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(example, blocks, self._ghosts, None) if comm.size > 1 else None
        self._messages = len(np.unique(np.searchsorted(starts, wanted, side="right"))), 8 * self._ghosts.size

    def add(self, out: np.ndarray, x: PETSc.Vec) -> None:
        """Collective: out += matrix x."""
        if self._scatter:
            self._scatter.scatter(x, self._ghosts)
            timers.sent(*self._messages)
        if len(self._table[1]):
            own, ghosts = (self.source.shaped(v.array_r)[:, self.source.skipped :] for v in (x, self._ghosts))
            hybrid.combine(self.target.shaped(out)[:, self.target.skipped :], own, ghosts, *self._table)

    def matrix(self, python: PythonObjects) -> PETSc.Mat:
        return python.matrix(_Transfer(self.add), self.target.size, self.source.size)
