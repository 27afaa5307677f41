"""The problem of one vertical line of nodes, in one horizontal mode of eigenvalue lambda:

    (V + lambda) Q = r

V is the vertical operator of `hybridisation`. With w broken, each cell's Q follows from the traces t on its floor and
top, and those are tridiagonal. The solve is exact, so thin layers cost no iterations.
"""

from dataclasses import dataclass

import numpy as np

from pymoist.kernels import columns
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.solvers.vertical import Matrices, small_inverse
from pymoist.spaces import Domain
from pymoist.spaces.column_solver import factorise, in_lanes
from pymoist.timing import timers


@dataclass(frozen=True)
class Cells:
    """Q = from_rhs r + from_traces t in each cell, and (condensed t - to_traces r) sums to zero on each level."""

    from_rhs: np.ndarray
    from_traces: np.ndarray
    to_traces: np.ndarray
    condensed: np.ndarray


class Vertical:
    """V for each unique column, given P / Q and the scale of r, both indexed (unique column, layer, node)."""

    def __init__(self, matrices: Matrices, moments: np.ndarray, scale: np.ndarray) -> None:
        local, lifting, jump, self._plain = matrices.hybridised()
        self._local = local * moments[..., None, :] / scale[..., None]
        self._lifting, self._jump = lifting / scale[..., None], jump * moments[..., None, :]

    def cells(self, unique_ids: np.ndarray, eigenvalues: np.ndarray) -> Cells:
        """For some lines, indexed (line, layer, row, column)."""
        inverse = small_inverse(
            self._local[unique_ids] + eigenvalues[:, None, None, None] * np.eye(self._local.shape[-1])
        )
        from_traces, jump = inverse @ self._lifting[unique_ids], self._jump[unique_ids]
        return Cells(inverse, from_traces, jump @ inverse, self._plain[unique_ids] - jump @ from_traces)


class Helmholtz:
    """Solves for lines with these `unique_ids` and eigenvalues. Lines that are alike share their factors."""

    def __init__(self, domain: Domain, vertical: Vertical, unique_ids: np.ndarray, eigenvalues: np.ndarray) -> None:
        self._count, self._layers, self._shape = len(unique_ids), domain.layers, (-1, domain.degree + 1, domain.stride)
        pairs, which = np.unique([unique_ids, eigenvalues], axis=1, return_inverse=True)
        cells = vertical.cells(pairs[0].astype(int), pairs[1])
        factors = factorise(cells.condensed, domain.stride)
        pivots = np.stack([factors[:, : domain.layers, 0], factors[:, 1 : domain.layers + 1, 0]], axis=-1)
        parts = cells.to_traces * pivots[..., None], np.concatenate([cells.from_traces, cells.from_rhs], axis=-1)
        entries = np.concatenate([part.reshape(*part.shape[:2], part.shape[2] * part.shape[3]) for part in parts], -1)
        entries = np.pad(entries, ((0, 0), (0, domain.stride - domain.layers), (0, 0)))
        self._table = in_lanes(np.concatenate([factors[..., 1:], entries], axis=-1), which.ravel())
        self._work = guarded_zeros((1, lanes(domain.dtype) * (domain.degree + 2), domain.stride))
        self._cost = (
            2 * (2 + entries.shape[-1]) * len(unique_ids) * domain.layers,
            16 * len(unique_ids) * self._work[0, 0].size,
        )

    def solve(self, out: np.ndarray, rhs: np.ndarray, keep: float = 0.0, step: float = 1.0) -> None:
        """out = keep out + step Q. `out` may be `rhs`."""
        if self._count:
            timers.worked(*self._cost)
            lines = out.reshape(self._shape), rhs.reshape(self._shape)
            columns.helmholtz(*lines, self._count, self._layers, *self._table, self._work, keep, step)
