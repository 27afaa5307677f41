"""The parcels that are in this rank's columns. Their order changes no answer."""

import numpy as np
from mpi4py import MPI

from pymoist.kernels import trajectories
from pymoist.mesh.chart import PANEL, X, Y
from pymoist.mesh.partition import split
from pymoist.output.parcels.lattice import Lattice
from pymoist.output.parcels.wind import Wind

LEFT, NUMBER, WIDTH = PANEL + 1, PANEL + 2, PANEL + 3  # after a point of the chart, in the kernel's `Parcel`
SORT_EVERY = 16  # steps. Parcels in the order of their columns find the wind in the cache


class Flock:
    """Methods are collective."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice, self._comm = lattice, lattice.domain.comm
        self._store, self._spare = np.empty((2, 0, WIDTH))
        self._count = self._steps = 0

    @property
    def parcels(self) -> np.ndarray:
        return self._store[: self._count]

    def place(self, parcels: np.ndarray) -> None:
        """Replace all parcels by those that any rank gives."""
        self._count = self._steps = 0
        self._append(self._to_owners(parcels))[:, LEFT] = 1

    def advance(self, wind: Wind, dt: float, released: np.ndarray) -> None:
        """Through a step, which those that any rank has `released` join with a share of it LEFT."""
        if self._steps % SORT_EVERY == 0:
            order = _ordering(self._lattice.line_numbers(self.parcels))
            self.parcels.take(order, axis=0, out=self._spare[: self._count], mode="clip")
            self._store, self._spare = self._spare, self._store
        self._steps += 1
        travelling = np.concatenate([self._move(self.parcels, wind, dt), released])
        while self._comm.allreduce(len(travelling)):
            travelling = self._move(self._append(self._to_owners(travelling)), wind, dt)

    def interpolate(self, samples: np.ndarray) -> np.ndarray:
        """The parcels' values of a variable at the output points, which the next call or step overwrites."""
        found = self._spare.ravel()[: self._count]
        self._lattice.patches.interpolate(found, self.parcels, self._lattice.of_samples(samples))
        return found

    def _move(self, last: np.ndarray, wind: Wind, dt: float) -> np.ndarray:
        """Move the last of the parcels. Returns those that have left this rank's patches, but not the domain."""
        gone = self._lattice.patches.advance(last, self._spare, wind.before, wind.after, dt)
        self._count -= gone
        return self._lattice.chart.brought_back(self._spare[:gone].copy())

    def _append(self, parcels: np.ndarray) -> np.ndarray:
        kept, count = self.parcels, self._count + len(parcels)
        if count > len(self._store):
            self._store, self._spare = (np.empty((count + count // 4, WIDTH)) for _ in range(2))
            self._store[: len(kept)] = kept
        self._store[len(kept) : count], self._count = parcels, count
        return self._store[len(kept) : count]

    def _to_owners(self, parcels: np.ndarray) -> np.ndarray:
        return Delivery(self._comm, self._lattice.owners(*(parcels[:, axis] for axis in (X, Y, PANEL))))(parcels)


class Delivery:
    """Sends the rows of arrays to these ranks, and returns those that arrive. Creating and calling are collective."""

    def __init__(self, comm: MPI.Comm, ranks: np.ndarray) -> None:
        self._comm = comm
        if comm.size > 1:
            self._order = _ordering(ranks)
            self._sent, self._received = np.bincount(ranks, minlength=comm.size), np.empty(comm.size, int)
            comm.Alltoall(self._sent, self._received)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        arrived, width = np.empty((self._received.sum(), *rows.shape[1:]), rows.dtype), int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv([rows[self._order], self._sent * width], [arrived, self._received * width])
        return arrived


class ByNumber:
    """Puts the values of a flock's parcels in the order of their numbers, a `share` of them on each rank. Collective.

    A parcel that is not in the air has NaN. Each call overwrites the last one's result.
    """

    def __init__(self, comm: MPI.Comm, parcels: np.ndarray, total: int) -> None:
        numbers, shares = parcels[:, NUMBER].astype(np.int32), split(total, comm.size)
        ranks = ((numbers.astype(int) + 1) * comm.size - 1) // total if comm.size > 1 else numbers
        self._deliver = Delivery(comm, ranks)
        self._places, self._found = self._deliver(numbers), np.full(len(shares[comm.rank]), np.nan)
        self._places -= shares[comm.rank].start

    def __call__(self, values: np.ndarray) -> np.ndarray:
        trajectories.scatter(self._found, self._places, self._deliver(values))
        return self._found


def _ordering(keys: np.ndarray) -> np.ndarray:
    """What sorts whole numbers from 0. NumPy sorts those of 16 bits by their digits, in linear time."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    if keys.max(initial=0) >> 16:
        order = order[np.argsort((keys[order] >> 16).astype(np.uint16), kind="stable")]
    return order
