"""Sweeps l += omega (g - T l) on the traces of `hybridisation`, in place.

At degree 0 a column's outflows through its sides are sigma A (Q - l), with A = c B c^T and Q = H^-1 E l. A side's
residual is g plus its two columns' outflows, over T's diagonal. So one pass over the columns does a whole sweep, each
handing its high sides' outflows to the next. Where two ranks meet, each sends the other its part, and both step the
trace. A sweep therefore takes one round of messages, with one value each way for each such face.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.sideways import Sideways
from pymoist.spaces import Domain
from pymoist.timing import timed, timers


class Handover:
    """The lines of `passed` in kernels/traces.pyx, who reads and writes each, and their way between the ranks."""

    def __init__(self, domain: Domain, sideways: Sideways) -> None:
        base, axes, columns = domain.base, np.arange(domain.dim - 1), np.arange(domain.owned)[:, None]
        behind, ahead = (base.neighbours[: domain.owned, 4 + step * 3**axes] for step in (-1, 1))
        low_open, high_open = (sideways.is_open[: domain.owned, :, end] for end in (0, -1))
        lines, waits, rank = columns * len(axes) + axes, behind >= columns, domain.comm.rank
        # Outflows that a later column takes are soon spent, so they take turns in a few lines, which stay in the cache.
        self._count = (len(base.rectangle[0]) * (domain.dim - 2) + 2) * len(axes)
        given = lines % self._count
        given = np.maximum(given, self._new_lines((ahead <= columns) | (ahead >= domain.owned)))
        held, sent = self._new_lines(waits), self._new_lines(waits)
        # A ghost learns where its owner keeps them.
        links, traces = (np.zeros((base.size, planes, 3)) for planes in (domain.dim, len(axes)))
        links[: domain.owned, :-1] = np.stack(np.broadcast_arrays(rank, given, 0), axis=-1)
        traces[: domain.owned] = np.stack(np.broadcast_arrays(rank, sent, lines), axis=-1)
        domain.exchange(links=links, traces=traces)
        low, high = links[behind, axes].astype(int), traces[ahead, axes].astype(int)
        from_low, from_high = low_open & (low[..., 0] != rank), high_open & (high[..., 0] != rank)
        first, outflows, stepped = self._count, self._new_lines(from_low), self._new_lines(from_high)
        beyond = np.where(from_high, ahead * len(axes) + axes, high[..., 2])
        places = np.stack([beyond, np.where(from_low, outflows, low[..., 1]), given, held], axis=-1)
        waiting = np.stack([lines, np.where(from_low, sent, -1)], axis=-1)[waits & low_open]
        ghosts = np.stack([beyond, stepped, given], axis=-1)[from_high]
        self.places, self.waiting, self.ghosts = (
            each.astype(np.int32, order="C") for each in (places, waiting, ghosts)
        )
        self.passed = guarded_zeros((self._count, 1, domain.stride), domain.dtype)
        self._sf = None
        if domain.comm.size > 1:
            roots = np.vstack([low[from_low], high[from_high]])[:, :2]
            self._sf = PETSc.SF().create(comm=domain.comm)
            self._sf.setGraph(first, None, roots.astype(PETSc.IntType).ravel())
            self._unit, self._arrivals = domain.halo.unit(self.passed[0].nbytes // 8), self.passed[first:]
            self._messages = len(np.unique(roots[:, 0])), self._arrivals.nbytes

    def _new_lines(self, wanted: np.ndarray) -> np.ndarray:
        """One for each true entry, and -1 for the others."""
        lines = np.where(wanted, self._count + np.cumsum(wanted).reshape(wanted.shape) - 1, -1)
        self._count += np.count_nonzero(wanted)
        return lines

    def exchange(self) -> None:
        if self._sf:
            with timed("halo exchange"):
                self._sf.bcastBegin(self._unit, self.passed, self._arrivals, MPI.REPLACE)
                self._sf.bcastEnd(self._unit, self.passed, self._arrivals, MPI.REPLACE)
            timers.sent(*self._messages)


def _entries(domain: Domain, sideways: Sideways) -> np.ndarray:
    """Those of kernels/traces.pyx."""
    matrix = sideways.outflow @ sideways.inverse_mass(slice(domain.owned)) @ sideways.outflow.T
    low, sums = 2 * np.arange(domain.dim - 1), matrix.sum(axis=2)
    across = matrix[:, low, low[::-1]] * sideways.skew
    block = np.array([matrix[:, low, low], matrix[:, low, low + 1], matrix[:, low + 1, low + 1], across])
    entries = np.stack([*block / sideways.faces[: domain.owned], sums[:, low], sums[:, low + 1]], axis=-1)
    return np.ascontiguousarray(entries, domain.dtype)


def _shares(hybrid: Hybridisation) -> np.ndarray:
    """For each low side, the share of the column behind it in T's diagonal."""
    domain, axes = hybrid.domain, np.arange(hybrid.side_planes)
    count = domain.base.size if hybrid.sigma.strides[0] else 1  # columns that are all alike store one
    behind, shares = domain.base.neighbours[:count, 4 - 3**axes], domain.zeros(len(axes))[:count]
    sigma, faces = hybrid.sigma[:, 0, : domain.layers], hybrid.sideways.faces
    ratios = (faces[:count] / faces[behind, axes]).astype(domain.dtype)
    shares[..., : domain.layers] = 1 / (1 + ratios[..., None] * sigma[:count, None] / sigma[behind])
    return np.broadcast_to(shares, (domain.base.size, *shares.shape[1:]))


class FusedSweep:
    """Methods are collective."""

    def __init__(self, hybrid: Hybridisation) -> None:
        self._domain = domain = hybrid.domain
        self._handover = lines = domain.kept(Handover, hybrid.sideways)
        work = guarded_zeros((1, 3 * lanes(domain.dtype), domain.stride), domain.dtype)
        tables = *hybrid.columns.table, _shares(hybrid), domain.kept(_entries, hybrid.sideways)
        kernel = compiled("traces", work.itemsize).Sweep
        self._kernel = kernel(domain.layers, *tables, lines.places, lines.passed, lines.waiting, lines.ghosts, work)
        axes, cells = hybrid.side_planes, domain.owned * domain.layers
        self._cost = cells * (12 + 22 * axes), 4 * axes * cells * work.itemsize + hybrid.columns.table[0].nbytes

    def refresh(self, traces: np.ndarray) -> None:
        """Before a sweep of traces that anything else has changed."""
        if self._domain.halo.parallel:
            self._domain.exchange(traces=traces, reach="high")

    def __call__(self, traces: np.ndarray, rhs: np.ndarray, step: float, residual: np.ndarray | None = None) -> float:
        """Returns this rank's squared residual before the sweep, which `residual` gets if it is given."""
        timers.worked(*self._cost)
        squares = self._kernel.begin(traces, rhs, residual, step)
        self._handover.exchange()
        return float(squares + self._kernel.finish())
