"""The Coriolis force in the implicit solve, by approximate factorisation.

With b the implicit part of the step, C v = -f k x v, and L the terms of the linear system S = 1 - b L,

    1 - b L - b C  ~  (1 - b C) S,     (1 - b C)^-1 = 1 + (b C - b^2 f^2) / (1 + b^2 f^2).

So the horizontal force that a residual stands for is turned before any solver sees it. A zero residual stays zero,
so no steady state changes. Only the iterations converge faster: an inertial oscillation needs just one.
"""

import numpy as np
from mpi4py import MPI

from pymoist.elements import gauss
from pymoist.spaces import Domain


class Turning:
    """Applies (1 - b C)^-1, given b f at each column's vertices."""

    def __init__(self, domain: Domain, angles: np.ndarray) -> None:
        angle = angles.mean(axis=1)[..., None]
        shape = domain.geometry.metric((gauss(1),) * 2)[1].reshape(-1, 2, 2)  # a weak form has covariant components
        matrices = angle * (shape @ [[0.0, 1.0], [-1.0, 0.0]] - angle * np.eye(2)) / (1 + angle**2)
        self._domain, self._matrices = domain, matrices.reshape(-1, 4, 1)
        self._kernel, self._turned = domain.kernel("coriolis.turn"), domain.zeros(2 * domain.nodes)

    def __call__(self, residual: np.ndarray) -> None:
        """Collective: in place."""
        domain, horizontal = self._domain, residual[:, : self._turned.shape[1]]
        domain.exchange(fluxes=horizontal)
        self._kernel(self._turned, residual, self._matrices)
        horizontal[: domain.owned] = self._turned[: domain.owned]


def turning(domain: Domain, parameter: np.ndarray | None, weight: float, solves: int) -> Turning | None:
    """Collective: nothing if so many solves would take the force in to round-off anyway. Each leaves b f of it."""
    if parameter is None:
        return None
    largest = domain.comm.allreduce(weight * np.abs(parameter).max(), MPI.MAX)
    return Turning(domain, weight * parameter) if largest**solves > np.finfo(np.float32).eps else None
