"""The air that a step of mixing can change. A closure's viscosity is zero in most of a stably stratified domain."""

import numpy as np

from pymoist.kernels import occupancy
from pymoist.kernels.sweep import Sweep
from pymoist.mesh.storage import lanes
from pymoist.spaces import Domain


class Region:
    """Everywhere, until it is told where the mixing is.

    Attributes:
        columns, tops: the owned columns that can change, and (column, 1, 1) how many of their lowest layers.
        around: the columns that those read, with ghosts.
        everywhere: the owned columns and the first ring.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, self._rows = domain, np.arange(domain.base.size)
        self.around = self.everywhere = domain.sweeps.over(domain.base.within(1), self._rows)
        self.columns = domain.sweeps.owned
        self.tops, self._mixed, self._read = np.full((3, domain.base.size, 1, 1), float(domain.stride))
        self._read[domain.base.ring > 1] = 0

    def follow(self, mixing: np.ndarray) -> None:
        """Shrink to the cells beside those where this array, which has fresh ghosts, is not zero."""
        domain, near = self._domain, (self._domain.base.neighbours, self._domain.owned)
        occupancy.depths(self._mixed, mixing.view(np.float64))  # floats go in pairs
        self._mixed *= 8 // mixing.itemsize
        occupancy.widen(self.tops, self._mixed, *near, 1)
        self.tops[domain.owned :] = 0
        occupancy.widen(self._read, self.tops, *near, lanes(np.float64))
        self.columns = domain.sweeps.within(self.tops.ravel())
        self.around = domain.sweeps.over(np.flatnonzero(self._read), self._rows)

    def copy(self, out: np.ndarray, field: np.ndarray) -> None:
        """What a step reads of a field."""
        occupancy.copy(out, field, self._read)

    def holding(self, water: np.ndarray) -> Sweep:
        """Those of the columns beside any of this water, since a node without water gives none; if it pays to look."""
        sweeps = self._domain.sweeps
        if 2 * self.columns.count < self._domain.owned:
            return self.columns
        return sweeps.within(sweeps.near(water, 1) * self.tops.ravel())
