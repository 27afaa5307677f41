"""The advecting wind, its Courant number, and the sub-steps that it needs."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.spaces import Domain
from pymoist.timing import timed, timers
from pymoist.transport.fast import FastColumns

MOST_SUBSTEPS = 20
BULK = 7 / 8  # of the columns; the rest are cheaper to sub-cycle by themselves
BINS = 64  # for each unit of the CFL ratio
# A step at degree 0 starts from a recovered field, which lacks the modes that limit DG to a Courant number of 0.409.
# By von Neumann's analysis one such step is stable up to 0.77.
RECOVERED_CFL_RATIO = 0.7 / 0.409


class Wind:
    """Fluxes with fresh ghosts. A column's CFL ratio is its Courant number over the limit of stable DG steps.

    Attributes:
        cfl_ratio: the largest.
        substeps: how many the whole domain takes; 0 if the wind has passed what they can sensibly mend.
        fast: the columns that divide each of those further.
    """

    def __init__(self, domain: Domain, dt: float) -> None:
        self._domain, self.dt = domain, dt
        self._blend = domain.kernel("transport.blend")
        self._everywhere = domain.sweeps.over(domain.base.within(1), np.arange(domain.base.size))
        self._cfl_ratios = np.zeros((domain.base.size, 1, 1))
        self.fluxes, self.fast = domain.zeros(domain.dim * domain.nodes), FastColumns(domain)
        self.courant, self.cfl_ratio, self.substeps = 0.0, 0.0, 1

    def measure(self, old: np.ndarray, new: np.ndarray, weight: float) -> None:
        """Collective: old + weight (new - old). Both have fresh ghosts, so the result needs no exchange."""
        (courant,) = self._blend.over(self._everywhere, self.fluxes, self._cfl_ratios, old, new, weight, self.dt)
        cfl_ratio = self._cfl_ratios[: self._domain.owned].max()
        largest = np.array([courant, cfl_ratio if cfl_ratio >= 0 else math.inf])
        with timed("reductions"):
            self._domain.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
            timers.reduced()
        self.courant, self.cfl_ratio = largest.tolist()

    def update(self, old: np.ndarray, new: np.ndarray, weight: float) -> None:
        """Collective: the same, and choose the sub-steps."""
        self.measure(old, new, weight)
        self.substeps = max(1, math.ceil(self.cfl_ratio)) if self.cfl_ratio <= MOST_SUBSTEPS else 0
        self.fast.clear()

    def bulk_cfl_ratio(self) -> float:
        """Collective: the CFL ratio that sets the sub-steps of the whole domain."""
        return self.cfl_ratio

    @property
    def too_fast(self) -> bool:
        return self.substeps == 0


class SubcyclingWind(Wind):
    """Lets the few fastest columns take sub-steps of their own."""

    def update(self, old: np.ndarray, new: np.ndarray, weight: float) -> None:
        super().update(old, new, weight)
        if self.substeps > 1:
            self.substeps = max(1, math.ceil(self.bulk_cfl_ratio()))
            limit = self.substeps * (1.0 if self._domain.degree else RECOVERED_CFL_RATIO)
            if self.cfl_ratio > limit:
                fast = self._cfl_ratios[: self._domain.owned, 0, 0] > limit
                self.fast.choose(fast, math.ceil(self.cfl_ratio / self.substeps))

    def bulk_cfl_ratio(self) -> float:
        """Collective: the CFL ratio that the BULK of the columns stay under, rounded up."""
        last = MOST_SUBSTEPS * BINS
        bins = np.ceil(np.fmin(BINS * self._cfl_ratios[: self._domain.owned, 0, 0], last)).astype(int)
        counts = np.bincount(bins, minlength=last + 1)
        with timed("reductions"):
            self._domain.comm.Allreduce(MPI.IN_PLACE, counts, MPI.SUM)
            timers.reduced()
        return float(np.searchsorted(counts.cumsum(), BULK * counts.sum())) / BINS
