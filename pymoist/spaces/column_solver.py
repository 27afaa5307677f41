"""Solves with vertically continuous matrices, column by column."""

import numpy as np

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.spaces.domain import Domain
from pymoist.timing import timers


def factorise(elements: np.ndarray, stride: int, pinned: bool = False) -> np.ndarray:
    """(matrix, level, 3): 1/pivot, lower/pivot and upper/pivot, given elements indexed (matrix, layer, 2, 2)."""
    count, layers = elements.shape[:2]
    factors, padded = np.zeros((count, stride, 3)), np.pad(elements, ((0, 0), (1, 1), (0, 0), (0, 0)))
    for level in range(pinned, layers + 1 - pinned):
        below, above = padded[:, level], padded[:, level + 1]
        inverse = 1 / (below[:, 1, 1] + above[:, 0, 0] - below[:, 1, 0] * factors[:, level - 1, 2])
        factors[:, level] = np.stack([inverse, below[:, 1, 0] * inverse, above[:, 0, 1] * inverse], axis=1)
    return factors


def in_lanes(table: np.ndarray, unique_ids: np.ndarray, dtype: type = np.float64) -> tuple[np.ndarray, np.ndarray]:
    """A (unique id, level, entry) table for these lines, a vector's lanes side by side; and each such group's row."""
    count = lanes(dtype)
    groups = np.pad(unique_ids, (0, -len(unique_ids) % count), "edge" if len(unique_ids) else "constant")
    distinct, rows = np.unique(groups.reshape(-1, count), axis=0, return_inverse=True)
    together = guarded_zeros((len(distinct), table.shape[1], count * table.shape[2]), dtype)
    for lane in range(count):
        together[:, :, lane::count] = table[distinct[:, lane]]
    return together, rows.ravel().astype(np.int32)


class ColumnSolver:
    """The inverse of a matrix assembled from one element matrix for each layer.

    `elements` is indexed (unique id, layer, i, j), and `unique_ids` (column, line); by default all take the first.
    If `pinned`, the solution is zero on the floor and the lid. The `columns` are by default the owned ones.
    """

    def __init__(
        self,
        domain: Domain,
        elements: np.ndarray,
        unique_ids: np.ndarray | None = None,
        pinned: bool = False,
        columns: int | None = None,
    ) -> None:
        self._columns = columns = columns or domain.owned
        self._work = guarded_zeros((1, 2 * lanes(domain.dtype), domain.stride), domain.dtype)
        self._middles = None
        unique_ids = np.zeros((columns, 1), dtype=int) if unique_ids is None else unique_ids[:columns]
        if elements.shape[-1] == 3:
            inverse = 1 / elements[..., 1, 1, None]
            column, row = elements[..., ::2, 1] * inverse, elements[..., 1, ::2] * inverse
            table = np.pad(np.concatenate([column, inverse, row], axis=-1), ((0, 0), (0, 1), (0, 0)))
            table[..., 1] = np.roll(table[..., 1], 1, axis=1)
            parts = [domain.column_table(table, line) for line in unique_ids.T]
            shape = columns, 5 * len(parts), domain.stride
            self._middles = parts[0] if len(parts) == 1 else guarded_zeros(shape, domain.dtype)
            if len(parts) > 1:
                np.concatenate(parts, axis=1, out=self._middles)
            elements = elements[..., ::2, ::2] - column[..., None] * elements[..., 1, None, ::2]
        lines = np.broadcast_to(unique_ids, (columns, domain.surface.planes)).ravel()
        factors = factorise(elements, domain.stride, pinned)
        factors[:, 1 : domain.layers + 1, 1] = elements[:, :, 1, 0] * factors[:, : domain.layers, 0]
        self._factors: tuple[np.ndarray, np.ndarray]
        if len(elements) == 1:  # one line stands for every group, which leaves more of the cache to the lines
            self._factors = factors.astype(domain.dtype), np.zeros(len(lines), dtype=np.int32)
        else:
            self._factors = in_lanes(factors, lines, domain.dtype)
        self._passes = 2 if len(elements) == 1 else 5
        self._flops = len(lines) * (5 * (domain.layers + 1) + 9 * domain.layers * (self._middles is not None))

    def solve(self, array: np.ndarray) -> None:
        """Replace right-hand sides by the solution, in its columns."""
        timers.worked(self._flops, self._passes * self._columns * array[0].nbytes)
        compiled("columns", array.itemsize).solve(array, self._columns, *self._factors, self._middles, self._work)
