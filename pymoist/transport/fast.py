"""Sub-steps for the few columns that are too fast for the step.

Transport is linear, so a step ends on q + L q_mean, where q_mean is the field's mean over the step. Only that mean is
found by sub-steps here. All columns then finish alike, so both sides of a face see the same flux.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from pymoist.kernels.sweep import Sweep
from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces import Domain
from pymoist.spaces.halo import REACHES
from pymoist.spaces.kernel import Kernel
from pymoist.transport.pipeline import working_planes

Inject = Callable[[Sweep, np.ndarray], object]  # puts a field into a staged array


class FastColumns:
    """The fast columns, a ring round them that is held at the middle of the step, and a second that it reads.

    Attributes:
        substeps: how many they take; 1 if there are none on any rank.
        places: each fast column's row in what `mean` returns, and -1 for the others.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._stores = [guarded_zeros((0, working_planes(domain), domain.stride), domain.dtype)] * 3
        self.places = np.full(domain.base.size, -1, dtype=np.int32)
        self.substeps = 1

    def clear(self) -> None:
        if self.substeps > 1:
            self.substeps = 1
            self.places.fill(-1)

    def choose(self, fast: np.ndarray, substeps: int) -> None:
        """Collective: take a mask of the owned columns."""
        domain, owned = self._domain, self._domain.owned
        beside = domain.base.neighbours[:owned, REACHES["faces"]]
        reached, groups = np.zeros((domain.base.size, 1, 1)), [np.flatnonzero(fast)]
        for _ in range(2):
            reached[groups[-1]] = 1
            domain.exchange(plain=reached, reach="faces")
            groups.append(np.flatnonzero(reached[beside, 0, 0].any(axis=1) & (reached[:owned, 0, 0] == 0)))
        ghosts = np.unique(beside[np.concatenate(groups[:2])])
        columns = np.concatenate([*groups, ghosts := ghosts[ghosts >= owned]])
        slots = np.full(domain.base.size, len(columns), dtype=np.int32)  # a spare row, for the rest of the messages
        slots[columns] = np.arange(len(columns))
        if len(self._stores[0]) <= len(columns):
            shape = 2 * len(columns) + 1, *self._stores[0].shape[1:]
            self._stores = [guarded_zeros(shape, domain.dtype) for _ in self._stores]

        self.substeps, self.places[groups[0]] = substeps, slots[groups[0]]
        self._fast, self._ring, self._all = (
            domain.sweeps.over(c, slots) for c in (*groups[:2], np.concatenate(groups))
        )
        crosses = domain.comm.allreduce(ghosts.size > 0, MPI.LOR)
        self._pieces = [domain.halo.pieces_of(store, [slots], "faces") if crosses else [] for store in self._stores]

    def mean(self, inject: Inject, stage: Kernel, wind: np.ndarray, dt: float) -> np.ndarray:
        """Collective: a field's mean over dt in the fast columns, in its working space."""
        (start, first, mean), count, step = self._stores, self._fast.count, dt / self.substeps

        def share(store: int) -> None:
            self._domain.halo.exchange_pieces(self._pieces[store], "faces")

        inject(self._all, start)
        share(0)
        stage.over(self._ring, first, start, start, wind, dt / 2)
        ring = slice(count, count + self._ring.count)
        start[ring] = mean[ring] = first[ring]
        total = np.zeros_like(mean[:count])
        for substep in range(self.substeps):
            if substep:
                share(2)
                stage.over(self._fast, start, start, mean, wind, step)
            share(0)
            stage.over(self._fast, first, start, start, wind, step / 3)
            share(1)
            stage.over(self._fast, mean, start, first, wind, step / 2)
            total += mean[:count]
        total /= self.substeps
        return total
