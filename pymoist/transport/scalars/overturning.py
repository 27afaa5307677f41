"""First-order upwinding where a node's air is replaced more than once in a step."""

import math

import numpy as np

from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces import Domain
from pymoist.transport.scalars.substeps import MARGIN


class Overturning:
    """Such columns take shorter steps, and hand on their mean over those. The others hand on their old values.

    Attributes:
        columns: this rank's that do so.
        substeps: how many they take; 1 if there are none on any rank.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, self._turnovers = domain, np.zeros((domain.base.size, 1, 1))
        self._turnover, self._upwind = domain.kernel("conservative.turnover"), domain.kernel("conservative.upwind")
        self._donor = domain.work.array("water", "donor", domain.nodes)
        self.columns, self.substeps = np.zeros(0, dtype=int), 1

    def measure(self, air: np.ndarray, old_mass: np.ndarray, new_mass: np.ndarray) -> float:
        """This rank's largest turnover in the whole step."""
        self._turnover(self._turnovers, air, old_mass, new_mass)
        return float(np.nan_to_num(self._turnovers[: self._domain.owned].max(), nan=math.inf))

    def choose(self, needed: int, taken: int) -> None:
        """Given the sub-steps that the fastest column on any rank needs, and those that all columns take."""
        domain = self._domain
        self.substeps = max(1, math.ceil(needed / taken))
        self.columns = np.flatnonzero(MARGIN * self._turnovers[: domain.owned, 0, 0] > taken)
        if self.substeps > 1:
            slots = np.zeros(domain.base.size, dtype=np.int32)
            slots[self.columns] = np.arange(len(self.columns))
            self._sweep = domain.sweeps.over(self.columns, slots)
            self._latest = guarded_zeros((len(self.columns) + 1, domain.nodes, domain.stride))

    def donor(self, old: np.ndarray, air: np.ndarray, masses: list[np.ndarray], share: float) -> np.ndarray:
        """Collective: what upwinding carries in a sub-step with this share of the flux. Both have fresh ghosts."""
        if self.substeps == 1:
            return old
        donor, latest, total = self._donor, self._latest[:-1], old[self.columns]
        np.copyto(donor, old)
        for done in range(1, self.substeps):
            self._upwind.over(
                self._sweep, self._latest, donor, air, *masses, share / self.substeps, done / self.substeps
            )
            total += latest
            donor[self.columns] = latest if done < self.substeps - 1 else total / self.substeps
            self._domain.exchange(donor)
        return donor
