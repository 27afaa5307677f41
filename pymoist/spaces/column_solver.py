"""Solves with vertically continuous matrices, column by column."""

import numpy as np

from pymoist.kernels import columns
from pymoist.mesh.storage import LANES, guarded_zeros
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


def in_lanes(table: np.ndarray, unique_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A (unique id, level, entry) table for these lines, four side by side; and the row that each four take."""
    fours = np.pad(unique_ids, (0, -len(unique_ids) % LANES), "edge" if len(unique_ids) else "constant").reshape(
        -1, LANES
    )
    distinct, rows = np.unique(fours, axis=0, return_inverse=True)
    lanes = guarded_zeros((len(distinct), table.shape[1], LANES * table.shape[2]))
    for lane in range(LANES):
        lanes[:, :, lane::LANES] = table[distinct[:, lane]]
    return lanes, rows.ravel().astype(np.int32)


class ColumnSolver:
    """The inverse of a matrix assembled from one element matrix for each layer.

    `elements` is indexed (unique id, layer, i, j), and `unique_ids` (column, line); by default all take the first.
    If `pinned`, the solution is zero on the floor and the lid.
    """

    def __init__(
        self, domain: Domain, elements: np.ndarray, unique_ids: np.ndarray | None = None, pinned: bool = False
    ) -> None:
        self._domain = domain
        self._work = guarded_zeros((1, LANES, domain.stride))
        self._middles = None
        unique_ids = np.zeros((domain.owned, 1), dtype=int) if unique_ids is None else unique_ids[: domain.owned]
        if elements.shape[-1] == 3:
            inverse = 1 / elements[..., 1, 1, None]
            column, row = elements[..., ::2, 1] * inverse, elements[..., 1, ::2] * inverse
            table = np.pad(np.concatenate([column, inverse, row], axis=-1), ((0, 0), (0, 1), (0, 0)))
            table[..., 1] = np.roll(table[..., 1], 1, axis=1)
            parts = [domain.column_table(table, line) for line in unique_ids.T]
            self._middles = parts[0] if len(parts) == 1 else domain.zeros(5 * len(parts))[: domain.owned]
            if len(parts) > 1:
                np.concatenate(parts, axis=1, out=self._middles)
            elements = elements[..., ::2, ::2] - column[..., None] * elements[..., 1, None, ::2]
        lines = np.broadcast_to(unique_ids, (domain.owned, domain.surface.planes)).ravel()
        self._factors = in_lanes(factorise(elements, domain.stride, pinned), lines)
        self._bytes = 16 if len(elements) == 1 else 40
        self._flops = len(lines) * (5 * (domain.layers + 1) + 9 * domain.layers * (self._middles is not None))

    def solve(self, array: np.ndarray) -> None:
        """Replace right-hand sides by the solution, in the owned columns."""
        timers.worked(self._flops, self._bytes * self._domain.owned * array[0].size)
        columns.solve(array, self._domain.owned, *self._factors, self._middles, self._work)
