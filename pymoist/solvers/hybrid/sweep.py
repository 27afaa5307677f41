"""Sweeps l += omega (g - T l) on the traces of `hybridisation`, in place.

At degree 0 a column's outflows through its sides are sigma A (Q - l), with A = c B c^T and Q = H^-1 E l. A side's
residual is g plus its two columns' outflows, over T's diagonal. So one pass over the columns does a whole sweep, each
handing its high sides' outflows to the next. Only the sides on the low edges of a rank's columns wait for an exchange.
"""

import numpy as np

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.sideways import Sideways
from pymoist.spaces import Domain
from pymoist.timing import timers


def _tables(domain: Domain, sideways: Sideways) -> tuple[np.ndarray, ...]:
    """The entries, places, passed and waiting of kernels/traces.pyx."""
    base, axes, columns = domain.base, np.arange(domain.dim - 1), np.arange(domain.owned)[:, None]
    behind, ahead = (base.neighbours[: domain.owned, 4 + step * 3**axes] for step in (-1, 1))
    matrix = sideways.outflow @ sideways.inverse_mass(slice(domain.owned)) @ sideways.outflow.T
    low, high, sums = 2 * axes, 2 * axes + 1, matrix.sum(axis=2)
    across = matrix[:, low, low[::-1]] * sideways.skew
    block = np.array([matrix[:, low, low], matrix[:, low, high], matrix[:, high, high], across])
    entries = np.stack([*block / sideways.faces[: domain.owned], sums[:, low], sums[:, high]], axis=-1)
    # Columns within take turns in a few rows, which stay in the cache.
    turns, rows = len(base.rectangle[0]) * (domain.dim - 2) + 2, np.arange(base.size)
    within = np.flatnonzero(((columns < ahead) & (ahead < domain.owned)).all(axis=1))
    rows[within] = base.size + within % turns
    places = np.stack(np.broadcast_arrays(ahead, np.where(behind < columns, rows[behind], -1), rows[columns]), axis=-1)
    waits = (behind >= columns) & sideways.is_open[: domain.owned, :, 0]
    waiting = np.column_stack([np.argwhere(waits), behind[waits]])
    passed = guarded_zeros((base.size + turns, 2 * len(axes), domain.stride), domain.dtype)
    places, waiting = (np.ascontiguousarray(each, np.int32) for each in (places, waiting))
    return np.ascontiguousarray(entries, domain.dtype), places, passed, waiting


def _shares(hybrid: Hybridisation) -> np.ndarray:
    """For each low side, the share of the column behind it in T's diagonal."""
    domain, axes = hybrid.domain, np.arange(hybrid.side_planes)
    count = domain.owned if hybrid.sigma.strides[0] else 1  # columns that are all alike store one
    behind, shares = domain.base.neighbours[:count, 4 - 3**axes], domain.zeros(len(axes))[:count]
    sigma, faces = hybrid.sigma[:, 0, : domain.layers], hybrid.sideways.faces
    ratios = (faces[:count] / faces[behind, axes]).astype(domain.dtype)
    shares[..., : domain.layers] = 1 / (1 + ratios[..., None] * sigma[:count, None] / sigma[behind])
    return np.broadcast_to(shares, (domain.owned, *shares.shape[1:]))


class FusedSweep:
    def __init__(self, hybrid: Hybridisation) -> None:
        self._domain = domain = hybrid.domain
        tables, axes, cells = domain.kept(_tables, hybrid.sideways), hybrid.side_planes, domain.owned * domain.layers
        work = guarded_zeros((1, 3 * lanes(domain.dtype), domain.stride), domain.dtype)
        kernel = compiled("traces", work.itemsize).Sweep
        self._kernel = kernel(domain.layers, *hybrid.columns.table, _shares(hybrid), *tables, work)
        self._passed = tables[2][: domain.base.size, :axes]
        self._cost = cells * (12 + 22 * axes), 4 * axes * cells * work.itemsize + hybrid.columns.table[0].nbytes

    def __call__(self, traces: np.ndarray, rhs: np.ndarray, step: float, residual: np.ndarray | None = None) -> float:
        """Collective. Returns this rank's squared residual before the sweep, which `residual` gets if it is given."""
        timers.worked(*self._cost)
        self._domain.exchange(traces=traces, reach="high")
        squares = self._kernel.begin(traces, rhs, residual, step)
        self._domain.exchange(links=self._passed, reach="low")
        return float(squares + self._kernel.finish())
