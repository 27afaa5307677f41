"""The problem of one vertical line of nodes, in one horizontal mode of eigenvalue lambda:

    (V + lambda) Q = r

V is the vertical operator of `hybridisation`. With w broken, each cell's Q follows from the traces t on its floor and
top, and those are tridiagonal. The solve is exact, so thin layers cost no iterations.

At degree 0, w itself can stand for t. That gives w with Q, and no small difference is formed however thin the layers.
"""

from dataclasses import dataclass

import numpy as np

from pymoist.kernels import compiled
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

    pinned = False  # whether t is zero on the floor and the lid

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


class VerticalByFlux(Vertical):
    """At degree 0, with w for t: (C + lambda) Q + E w = r in each cell, and W w - G Q = force on the levels."""

    pinned = True

    def __init__(self, matrices: Matrices, moments: np.ndarray, scale: np.ndarray) -> None:
        self._local = matrices.compressibility * (moments / scale)[..., None]
        self._lifting, self._jump = matrices.coupling / -scale[..., None], matrices.gradient * moments[..., None]
        self._plain = matrices.w


class Helmholtz:
    """Solves for lines with these `unique_ids` and eigenvalues. Lines that are alike share their factors."""

    def __init__(self, domain: Domain, vertical: Vertical, unique_ids: np.ndarray, eigenvalues: np.ndarray) -> None:
        self._count, self._layers, self._shape = len(unique_ids), domain.layers, (-1, domain.degree + 1, domain.stride)
        pairs, which = np.unique(unique_ids + 1j * eigenvalues, return_inverse=True)
        cells = vertical.cells(pairs.real.astype(int), pairs.imag)
        factors = factorise(cells.condensed, domain.stride, vertical.pinned)
        pivots = np.stack([factors[:, : domain.layers, 0], factors[:, 1 : domain.layers + 1, 0]], axis=-1)
        parts = cells.to_traces * pivots[..., None], np.concatenate([cells.from_traces, cells.from_rhs], axis=-1)
        entries = np.concatenate([part.reshape(*part.shape[:2], part.shape[2] * part.shape[3]) for part in parts], -1)
        entries = np.pad(entries, ((0, 0), (0, domain.stride - domain.layers), (0, 0)))
        self.table = in_lanes(np.concatenate([factors[..., 1:], entries], axis=-1), which, domain.dtype)
        self._work = guarded_zeros((1, lanes(domain.dtype) * (domain.degree + 2), domain.stride), domain.dtype)
        self._kernel = compiled("columns", self._work.itemsize).helmholtz
        self._cost = (
            2 * (2 + entries.shape[-1]) * len(unique_ids) * domain.layers,
            2 * len(unique_ids) * (domain.degree + 1) * self._work[0, 0].nbytes + self.table[0].nbytes,
        )
        self._take_pivots(domain, factors[..., 0], which)

    def _take_pivots(self, domain: Domain, inverses: np.ndarray, which: np.ndarray) -> None:
        """Only a force needs them."""

    def solve(
        self,
        out: np.ndarray,
        rhs: np.ndarray,
        keep: float = 0.0,
        step: float = 1.0,
        force: np.ndarray | None = None,
        last: bool = False,
    ) -> None:
        """out = keep out + step Q. `out` may be `rhs`. If `last`, w takes the place of the force."""
        if self._count:
            timers.worked(*self._cost)
            lines = out.reshape(self._shape), rhs.reshape(self._shape)
            self._kernel(*lines, self._count, self._layers, *self.table, self._work, keep, step, force, last)


class ForcedHelmholtz(Helmholtz):
    """For the owned columns at degree 0. A force comes multiplied by the table `inverse_pivots`."""

    def _take_pivots(self, domain: Domain, inverses: np.ndarray, which: np.ndarray) -> None:
        self.inverse_pivots = domain.column_table(inverses, np.pad(which, (0, domain.base.size - len(which))))
