"""Radiation on every n-th column. The blocks are counted from the mesh's corner, so the ranks do not matter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymoist.constants import STEFAN_BOLTZMANN
from pymoist.physics.radiation.base import Fluxes

if TYPE_CHECKING:
    from pymoist.spaces import Domain


class Blocks:
    """Collective. Each block of n by n columns takes the fluxes of one of them; none crosses a panel's edge.

    The columns take turns, from the middle one on, so that the blocks leave no mark on a mean in time.

    Attributes:
        lines: this rank's vertical lines that are in the columns whose turn it is.
    """

    def __init__(self, domain: Domain, stride: int, turn: int) -> None:
        self._comm, self._planes, self._stride = domain.comm, domain.surface.planes, stride
        mesh, axes = domain.mesh, domain.dim - 1
        position = domain.base.position[: domain.owned, :axes].astype(np.int64)
        sides = np.array(mesh.cells[:1] * 2 if mesh.spherical else mesh.cells[:-1])
        within = position % sides
        widths = np.minimum(sides - within + within % stride, stride)
        turns = turn // widths[:, :1] ** np.arange(axes)
        chosen = position - within % stride + ((widths - 1) // 2 + turns) % widths
        own, wanted = (each @ sides[0] ** np.arange(axes) for each in (position, chosen))
        sampled = own == wanted
        self.lines = np.flatnonzero(np.repeat(sampled, self._planes))
        if stride > 1:
            needs = self._comm.allgather(np.unique(wanted))
            self._sent = [np.flatnonzero(np.isin(own[sampled], each)) for each in needs]
            keys = np.concatenate(self._comm.alltoall([own[sampled][rows] for rows in self._sent]))
            order = np.argsort(keys)
            self._taken = order[np.searchsorted(keys[order], wanted)]

    def spread(self, sampled: np.ndarray, temperature: np.ndarray) -> Fluxes:
        """Collective: from those lines' net fluxes, each followed by the four others of `Fluxes`, to all lines'.

        Each line's ground emits by its own temperature, and the difference from the sampled line's goes to space.
        """
        if self._stride == 1:
            return Fluxes(sampled[:, :-4], *sampled[:, -4:].T)
        emitted = STEFAN_BOLTZMANN * temperature**4
        columns = np.column_stack([sampled, emitted[self.lines]]).reshape(-1, self._planes, sampled.shape[1] + 1)
        received = np.concatenate(self._comm.alltoall([columns[rows] for rows in self._sent]))
        found = received[self._taken].reshape(len(emitted), -1)
        outgoing, absorbed, shortwave, longwave, theirs = found[:, -5:].T
        excess = emitted - theirs
        return Fluxes(found[:, :-5] - excess[:, None], outgoing + excess, absorbed, shortwave, longwave - excess)
