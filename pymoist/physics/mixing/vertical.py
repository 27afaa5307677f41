"""Backward steps of mixing along the vertical, which no layer is too thin for."""

from collections.abc import Sequence

import numpy as np

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros, lanes
from pymoist.physics.mixing.region import Region
from pymoist.spaces import Domain, State
from pymoist.timing import timers

FLOPS = 6  # at a node, for each field and for the factors


class VerticalMixing:
    """Acts on the owned columns of a region. `mixing` is rho_d K in the precision of `narrow`, and `strength` is dt."""

    def __init__(self, state: State, narrow: Domain, region: Region) -> None:
        domain = self._domain = state.domain
        self._narrow, self._region, self._rho = narrow, region, state["rho_d"].data
        self._links, self._masses, self._depths = (
            domain.work.array("mixing", name, domain.nodes) for name in ("conductance", "mass", "old")
        )
        self._parts, self._diffuse = domain.degree + 1, compiled("columns", 8).diffuse
        self._work = guarded_zeros((1, 5 * lanes(np.float64) * self._parts, domain.stride), np.float64)

    def nodes(self, fields: Sequence[np.ndarray], mixing: np.ndarray, strength: float, pinned: bool = False) -> None:
        """Fields of V_theta, whose masses are in the work array. If `pinned` they keep their values at both ends."""
        self._narrow.kernel("diffusion.node_conductances").over(self._region.columns, self._links, mixing, strength)
        self._solve(fields, None, self._parts * self._domain.layers + 1, pinned)

    def level_wind(
        self, winds: Sequence[np.ndarray], mixing: np.ndarray, strength: float, ground: np.ndarray | None
    ) -> None:
        """The horizontal fluxes. It overwrites the work arrays. A curved mesh gives its table of the `ground`."""
        domain, arrays = self._domain, (self._links, self._masses, self._depths, mixing, self._rho)
        for axis in range(domain.dim - 1):
            weigh = self._narrow.kernel("diffusion.face_conductances", axis=axis)
            weigh.over(self._region.columns, *arrays, strength, ground)
            fluxes = [wind[:, axis * domain.nodes : (axis + 1) * domain.nodes] for wind in winds]
            self._solve(fluxes, self._depths, self._parts * domain.layers, False)

    def weighted(self, fields: Sequence[np.ndarray], masses: np.ndarray, links: np.ndarray, count: int) -> None:
        """The lowest `count` nodes of some fields, with the caller's own masses and conductances."""
        self._diffuse(self._region.columns, fields, None, masses, links, self._parts, count, False, self._work)

    def _solve(self, fields: Sequence[np.ndarray], depths: np.ndarray | None, count: int, pinned: bool) -> None:
        columns = self._region.columns
        self._diffuse(columns, fields, depths, self._masses, self._links, self._parts, count, pinned, self._work)
        nodes = columns.count * self._domain.nodes * self._domain.layers * (len(fields) + 1)
        timers.worked(FLOPS * nodes, 16 * nodes)
