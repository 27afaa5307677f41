"""Radiation on every n-th column. The blocks are counted from the mesh's corner, so the ranks do not matter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymoist.constants import STEFAN_BOLTZMANN
from pymoist.physics.radiation.base import Bounds

if TYPE_CHECKING:
    from pymoist.spaces import Domain


class Blocks:
    """Collective. Each block of n by n columns takes the fluxes of one of them; none crosses a panel's edge.

    The columns take turns, from the middle one on, so that a mean in time favours none.

    Attributes:
        lines: this rank's vertical lines that are in the columns whose turn it is.
        lit: for each of those, whether the sun shines on it or on any other line that takes its fluxes.
    """

    def __init__(self, domain: Domain, stride: int, bounds: Bounds) -> None:
        self._comm, self._planes, self._stride, self._bounds = domain.comm, domain.surface.planes, stride, bounds
        mesh, axes = domain.mesh, domain.dim - 1
        position = domain.base.position[: domain.owned, :axes].astype(np.int64)
        sides = np.array(mesh.cells[:1] * 2 if mesh.spherical else mesh.cells[:-1])
        within = position % sides
        widths = np.minimum(sides - within + within % stride, stride)
        turns = bounds.turn // widths[:, :1] ** np.arange(axes)
        chosen = position - within % stride + ((widths - 1) // 2 + turns) % widths
        own, wanted = (each @ sides[0] ** np.arange(axes) for each in (position, chosen))
        sampled = own == wanted
        self.lines = np.flatnonzero(np.repeat(sampled, self._planes))
        self.lit = bounds.sunlight > 0
        if stride > 1:
            in_sun = wanted[self.lit.reshape(-1, self._planes).any(axis=1)]
            needs, lit = zip(*self._comm.allgather((np.unique(wanted), np.unique(in_sun))), strict=True)
            self.lit = np.repeat(np.isin(own[sampled], np.concatenate(lit)), self._planes)
            self._sent = [np.flatnonzero(np.isin(own[sampled], each)) for each in needs]
            keys = np.concatenate(self._comm.alltoall([own[sampled][rows] for rows in self._sent]))
            order = np.argsort(keys)
            self._taken = order[np.searchsorted(keys[order], wanted)]

    def spread(self, sampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Collective: all lines' net longwave and shortwave, from the sampled lines' (line, band, interface).

        The shortwave is given for a unit of sunlight, and each line takes its own. Its ground also emits by its own
        temperature, and the difference from the sampled line's goes to space.
        """
        found, emitted = sampled, STEFAN_BOLTZMANN * self._bounds.temperature[:, None] ** 4
        if self._stride > 1:
            sampled[:, 0] += emitted[self.lines]
            columns = sampled.reshape(-1, self._planes, *sampled.shape[1:])
            received = np.concatenate(self._comm.alltoall([columns[rows] for rows in self._sent]))
            found = received[self._taken].reshape(-1, *sampled.shape[1:])
            found[:, 0] -= emitted
        return found[:, 0], found[:, 1] * self._bounds.sunlight[:, None]
