"""Means along the levels, by area, with the same bits however the columns are shared among the ranks."""

import numpy as np
from mpi4py import MPI

from pymoist.spaces import Domain
from pymoist.timing import timers

BITS = 30  # in each of two integers that stand for a term; 2^33 columns can then be added without overflow


class LevelMeans:
    """Creating one and calling it are collective."""

    def __init__(self, domain: Domain) -> None:
        self._comm, self._areas = domain.comm, domain.surface.spread(domain.geometry.areas)
        self._whole = self._sum(self._areas)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From this rank's ([z,] [y,] x) nodes, with length one along y and x."""
        return self._sum(values * self._areas) / self._whole

    def _sum(self, terms: np.ndarray) -> np.ndarray:
        """In fixed point, where the order of addition does not matter."""
        across = tuple(range(-self._areas.ndim, 0))
        largest = np.nan_to_num(np.abs(terms).max(across, keepdims=True), nan=np.inf, posinf=np.inf)
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        finite = np.isfinite(largest)
        shift = BITS - np.frexp(largest)[1]
        scaled = np.ldexp(terms if finite.all() else np.where(finite, terms, 0.0), shift)
        high = np.rint(scaled)
        parts = high, np.rint((scaled - high) * 2.0**BITS)
        sums = np.array([part.sum(across, dtype=np.int64, keepdims=True) for part in parts])
        self._comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        timers.reduced(2)
        return np.where(finite, np.ldexp(sums[0] + sums[1] * 2.0**-BITS, -shift), np.nan)
