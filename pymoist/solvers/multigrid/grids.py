"""Uniform grids of columns for multigrid, in a box and on the sphere.

A matrix has this rank's rows. Its columns run over a whole grid in their natural order, x varying fastest.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymoist.mesh import cube
from pymoist.spaces import Domain

NEGLIGIBLE = 1e-9


class Grid:
    """Equal columns over the domain, as many as we like. Each belongs to the rank that owns the ground at its centre.

    A coarse grid therefore needs no cell count to be even, and leaves some ranks with nothing.

    Attributes:
        cells: (column, axis), the cell numbers of this rank's columns.
    """

    def __init__(self, domain: Domain, counts: Sequence[int]) -> None:
        self.domain, self.counts = domain, tuple(counts)
        self.spacing = [length / count for length, count in zip(domain.mesh.lengths, counts, strict=False)]
        ends = np.array([[(cells.start, cells.stop) for cells in rectangle] for rectangle in domain.base.rectangles])
        fine = np.array(domain.mesh.shape[:-1])[:, None]
        self._ends = (2 * ends * np.array(counts)[:, None] + fine - 1) // (2 * fine)
        sizes = np.diff(self._ends).prod(axis=(1, 2))
        self.first = np.cumsum(sizes) - sizes
        self.size, self.window = int(sizes[domain.comm.rank]), [slice(*e) for e in self._ends[domain.comm.rank]]
        self.cells = np.mgrid[tuple(self.window[::-1])].reshape(len(counts), -1)[::-1].T

    @property
    def widths(self) -> list[float]:
        """The spacing along each axis; infinite where there is only one column."""
        return [size if count > 1 else math.inf for size, count in zip(self.spacing, self.counts, strict=True)]

    def coarser(self) -> "Grid":
        """With half the columns in the directions in which they are narrowest."""
        pairs, narrow = zip(self.counts, self.widths, strict=True), math.sqrt(2) * min(self.widths)
        return Grid(self.domain, [-(-count // 2) if width < narrow else count for count, width in pairs])

    def areas(self) -> np.ndarray:
        """Of this rank's columns."""
        return np.full(self.size, math.prod(self.spacing))

    def natural(self, cells: np.ndarray, steps: np.ndarray | int = 0) -> np.ndarray:
        """The natural numbers of the columns so many steps from some cells. The way there stops at a wall."""
        modes: Any = tuple("clip" if wall else "wrap" for wall in self.domain.mesh.bounded)
        return np.asarray(np.ravel_multi_index(tuple((cells + steps).T), self.counts, modes, "F"))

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

    def beneath(self) -> np.ndarray:
        """The model's column at the centre of each of this rank's."""
        rectangle, counts = self.domain.base.rectangle, np.array(self.counts)
        centres = (2 * self.cells + 1) * self.domain.mesh.shape[:-1] // (2 * counts) - [r.start for r in rectangle]
        return np.asarray(np.ravel_multi_index(tuple(centres.T), [len(r) for r in rectangle], order="F"))

    def interpolation(self, other: "Grid", points: np.ndarray, even: bool = False) -> sparse.csr_matrix:
        """Linear interpolation from the centres to these points (point, axis) of each of another grid's columns.

        If `even`, the weights are scaled so that all centres have the same sum, as they have if the grids are nested.
        The other grid may then be up to twice as fine.
        """
        cells, counts = np.repeat(other.cells, len(points), axis=0), np.array(self.counts)
        holder, rest = np.divmod((cells + np.tile(points, (other.size, 1))) * counts, other.counts)
        below, weight = np.divmod(rest / other.counts - 0.5, 1)
        shares = np.array([1 - weight, weight])
        if even:
            ratio = counts / other.counts
            shares /= ratio * sum(np.maximum(1 - abs(1 - shares + step * ratio), 0) for step in range(-4, 3))
        corners, axes = np.array(list(itertools.product((0, 1), repeat=len(counts)))), np.arange(len(counts))
        columns = [self.natural(holder.astype(int), below.astype(int) + corner) for corner in corners]
        return self._matrix(columns, [shares[corner, :, axes].prod(axis=0) for corner in corners])

    def averaging(self, finer: "Grid") -> sparse.csr_matrix:
        """The mean over each column of a finer grid's values."""
        product = sparse.csr_matrix(np.ones((1, 1)))
        for own, fine, window in zip(self.counts, finer.counts, self.window, strict=True):
            cuts = np.union1d(np.arange(own + 1) * fine, np.arange(fine + 1) * own)
            line = sparse.csr_matrix((np.diff(cuts) / fine, (cuts[:-1] // fine, cuts[:-1] // own)))
            product = sparse.kron(line[window], product, format="csr")
        return product

    def neighbours(self) -> sparse.csr_matrix:
        """The Laplacian without its diagonal, which is minus the sum of a row. Nothing flows through a wall."""
        steps = np.vstack([sign * np.eye(len(self.counts), dtype=int) for sign in (-1, 1)])
        columns, own = [self.natural(self.cells, step) for step in steps], self.natural(self.cells)
        weights = np.tile(np.power(self.spacing, -2.0), 2)
        return self._matrix(columns, [(each != own) * weight for each, weight in zip(columns, weights, strict=True)], 0)

    def _matrix(
        self, columns: list[np.ndarray], weights: list[np.ndarray], least: float = NEGLIGIBLE
    ) -> sparse.csr_matrix:
        """From a list of terms, each with an entry for every row."""
        values, count = np.ravel(weights), len(columns[0])
        kept = np.abs(values) > least
        places = np.tile(np.arange(count), len(columns))[kept], np.ravel(columns)[kept]
        return sparse.csr_matrix((values[kept], places), shape=(count, math.prod(self.counts)))


class CubeGrid(Grid):
    """A cubed sphere with any n, numbered like the model's. One column for the whole sphere follows n = 1."""

    def __init__(self, domain: Domain, counts: Sequence[int]) -> None:
        super().__init__(domain, (counts[0], cube.PANELS * counts[0]))

    def coarser(self) -> Grid:
        return CubeGrid(self.domain, [-(-self.counts[0] // 2)]) if self.counts[0] > 1 else Grid(self.domain, (1, 1))

    def areas(self) -> np.ndarray:
        n = self.counts[0]
        x = np.tan(np.pi / 4 * np.linspace(-1, 1, n + 1))
        solid_angles = np.diff(np.diff(np.arctan(np.outer(x, x) / np.sqrt(1 + np.add.outer(x**2, x**2)))), axis=0)
        return np.asarray(self.domain.mesh.radius**2 * solid_angles[tuple(self.cells.T % n)])

    def natural(self, cells: np.ndarray, steps: np.ndarray | int = 0) -> np.ndarray:
        """Beyond both edges of a panel there is no cell, and the way there stops at its corner."""
        n = self.counts[0]
        moved = cells % n + steps
        inside = np.clip(moved, 0, n - 1)
        moved = np.where((moved != inside).all(axis=1, keepdims=True), inside, moved)
        panels, beyond = cells[:, 1] // n, (moved != inside).any(axis=1)
        numbers = moved @ (1, n) + panels * n**2
        numbers[beyond] = cube.cell_at(n, panels[beyond], *moved[beyond].T)[0] @ (1, n)
        return np.asarray(numbers)

    def neighbours(self) -> sparse.csr_matrix:
        """Linear elements on the Delaunay triangles of the centres, which need no square or straight grid lines.

        A side's weight is half the cotangent of each angle that faces it. Four centres lie round a vertex of the grid,
        and make two triangles; round a corner of the cube there are three.
        """
        n, own, columns, weights = self.counts[0], self.natural(self.cells), [], []

        def cotangent(tip: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
            sine = np.linalg.norm(np.cross(first - tip, second - tip), axis=1)
            return np.asarray(((first - tip) * (second - tip)).sum(axis=1) / np.maximum(sine, 1e-300))

        for i, j in itertools.product((-1, 1), repeat=2):
            around = [self.natural(self.cells, np.array(step)) for step in ((i, 0), (0, j), (i, j))]
            here, x, y, far = (cube.direction(n, c // n**2, c % n + 0.5, c // n % n + 0.5) for c in (own, *around))
            across = np.where(around[2] == own, 0.0, cotangent(x, here, far) + cotangent(y, here, far))
            joined = (across > NEGLIGIBLE)[:, None]
            columns += around
            weights += [cotangent(np.where(joined, far, y), here, x), cotangent(np.where(joined, far, x), here, y)]
            weights.append(np.maximum(across, 0))
        return sparse.csr_matrix(self._matrix(columns, weights).multiply(0.5 / self.areas()[:, None]))


def grid_of(domain: Domain, counts: Sequence[int]) -> Grid:
    return CubeGrid(domain, counts) if domain.mesh.spherical else Grid(domain, counts)
