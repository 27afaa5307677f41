"""Arrays that hold several fields of V_theta: how many sub-steps they need, and their way through them."""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pymoist.errors import RunError
from pymoist.spaces import Domain
from pymoist.timing import timed, timers
from pymoist.transport.wind import MOST_SUBSTEPS, Wind

MARGIN = 1.001  # keeps the weights of a convex combination clear of round-off


def parts(array: np.ndarray, planes: int) -> list[np.ndarray]:
    """Views of the fields, of so many planes each, that an array holds one after another."""
    return [array[:, start : start + planes] for start in range(0, array.shape[1], planes)]


def confine(
    domain: Domain, wind: Wind, out: np.ndarray, field: np.ndarray, reach: int, also: ArrayLike = ()
) -> np.ndarray:
    """A mask of the columns that a field can reach in a sub-step. `out` is set to zero in the others.

    It is taken to be in the columns that sub-cycle, in those listed `also`, and beyond this rank's own.
    """
    unknown = wind.fast.places >= 0
    unknown[domain.owned : domain.face_ghosts.start] = unknown[np.asarray(also, dtype=int)] = True
    mask = domain.sweeps.near(field, reach, unknown)
    out[np.flatnonzero(mask[: domain.owned] == 0)] = 0
    return mask


class Substeps:
    """Hands each sub-step its starting fields, and refreshes the ghosts of what it leaves in `out`."""

    def __init__(self, domain: Domain, fields: int) -> None:
        self._domain = domain
        self._midway = domain.zeros(fields * domain.nodes)  # untouched, so free, until a step sub-cycles

    def __call__(self, out: np.ndarray, source: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """Collective."""
        for substep in range(count):
            if substep:
                source = self._midway[:, : out.shape[1]]
                np.copyto(source, out)
            yield source
            self._domain.exchange(out)


class Survey:
    """The sub-steps that keep a scheme bounded, and each field's range.

    The schemes stay within that range in exact arithmetic. They clamp to it only so that round-off cannot turn an
    exact zero into -1e-20; a field that comes in negative keeps its negative values.
    """

    def __init__(self, domain: Domain, fields: int) -> None:
        self._comm = domain.comm
        self._extremes = domain.kernel("limiter.extremes")
        self._largest = np.zeros((1 + fields, 2))

    def __call__(self, fields: list[np.ndarray], cfl_ratio: float) -> tuple[int, list[tuple[float, float]]]:
        """Collective. `cfl_ratio` is this rank's step over the longest that is sure to be bounded."""
        largest = self._largest[: 1 + len(fields)]
        largest[0] = cfl_ratio
        for row, field in zip(largest[1:], fields, strict=True):
            row[:] = self._extremes(field)
        with timed("reductions"):
            self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
            timers.reduced()
        if not largest[0, 0] <= 2 * MOST_SUBSTEPS:
            raise RunError("the wind is too fast for bounded transport at this time step")
        return math.ceil(MARGIN * largest[0, 0]), [(-least, most) for least, most in largest[1:].tolist()]
