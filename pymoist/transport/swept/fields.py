"""The sweeps of the velocity, rho_d and theta_vd."""

import numpy as np

from pymoist.spaces import Domain
from pymoist.transport.dynamic.base import DynamicTransport
from pymoist.transport.scalars.substeps import parts
from pymoist.transport.swept.lattice import CELLS
from pymoist.transport.swept.wind import HALO_DEPTH, SweptWind


class SweptTransport(DynamicTransport):
    """The velocity and theta_vd go in advective form, each on its own volumes, and rho_d as `SplitContinuity` says.

    The first vertical sweep takes the old wind and the second the new, as the implicit solve expects. In them theta_vd
    is traced back by each level's own w: the fluxes between shifted volumes are means of two levels' w, and would not
    lift the stratification as buoyancy needs.
    """

    halo_depth = HALO_DEPTH
    _wind: SweptWind

    @staticmethod
    def make_wind(domain: Domain, dt: float) -> SweptWind:
        return SweptWind(domain, dt)

    def _set_up(self) -> None:
        domain = self._domain
        self._moved, self._expanded = domain.work.array("dynamics", "moved", domain.dim + 2), domain.zeros(1)
        self._expand, self._finish = domain.kernel("continuity.expand"), domain.kernel("swept.finish")
        self._estimate = domain.kernel("swept.estimate")
        self._depth = 0  # of the fresh ghosts of `star` and the expanded density

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        domain, wind, dim, moved = self._domain, self._wind, self._domain.dim, self._moved
        if quick and wind.allow_estimate(again):
            self._estimate(predicted, star, wind.fluxes, wind.dt)
            self._depth = 0
            return
        wind.prepare()
        run, targets, sources = wind.lattices.run, parts(moved, 1), parts(star, 1)
        if not (again and self._depth):
            self._depth, early = 0, (1 - self._scheme.off_centring) * wind.dt
            self._expand(self._expanded, sources[dim], old_velocity, old_velocity, early)
        if self._depth <= wind.reach:
            self._depth = wind.reach + 1
            domain.exchange(self._expanded, fluxes=star, depth=self._depth)
        run("rho", CELLS, [targets[dim]], [self._expanded], wind.air, wind.reach, fluxes=wind.passed)
        for axis in range(dim - 1):
            run("sideways", axis, [targets[axis]], [sources[axis]], wind.air, wind.reach)
        run("upward", dim - 1, targets[dim - 1 :: 2], sources[dim - 1 :: 2], wind.air, wind.reach, traced=1)
        wind.check(wind.lattices)
        domain.copy_edges(moved, star)
        domain.exchange(wind.passed, fluxes=moved[:, : dim - 1], reach="faces")
        self._finish(predicted, moved, star, wind.passed)
