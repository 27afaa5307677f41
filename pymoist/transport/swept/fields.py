"""The sweeps of the velocity, rho_d and theta_vd."""

import numpy as np

from pymoist.spaces import Domain
from pymoist.transport.dynamic.base import DynamicTransport
from pymoist.transport.scalars.substeps import parts
from pymoist.transport.swept.lattice import CELLS
from pymoist.transport.swept.lifting import Lifting
from pymoist.transport.swept.wind import HALO_DEPTH, SweptWind


class SweptTransport(DynamicTransport):
    """The velocity and theta_vd go in advective form, each on its own volumes, and rho_d as `SplitContinuity` says.

    The first vertical sweep takes the old wind and the second the new, as the implicit solve expects. In their place
    theta_vd takes the two halves of `Lifting`.
    """

    halo_depth = HALO_DEPTH
    _wind: SweptWind

    @staticmethod
    def make_wind(domain: Domain, dt: float) -> SweptWind:
        return SweptWind(domain, dt)

    def _set_up(self) -> None:
        domain = self._domain
        # The implicit solve's increment is spent by the time of each transport.
        self._moved, self._expanded = domain.work.array("dynamics", "increment", domain.dim + 2), domain.zeros(1)
        self._lifting, self._lifted = Lifting(self._mass, self._wind), domain.zeros(1)
        self._is_loaded = False

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        wind = self._wind
        self._is_loaded &= again
        if quick and wind.allow_estimate(again):
            self._estimate(predicted, star, old_velocity)
            return
        wind.prepare()
        self._lifting.first(self._lifted, star[:, -1:])
        self._prepare(star, old_velocity, wind.rings, self._lifted)
        self._sweep_layers(star)
        self._sweep_levels(star)
        wind.check(wind.lattices)
        self._finish(predicted, star, wind.air, 1.0)
        self._lifting.second(predicted[:, -1:], self._moved[:, -1:])

    def _prepare(self, star: np.ndarray, old_velocity: np.ndarray, depth: int, theta: np.ndarray) -> None:
        if not self._is_loaded:
            self._load(star, old_velocity, (1 - self._scheme.off_centring) * self._wind.dt)
            self._is_loaded = True
        self._share(star, depth, theta)

    def _load(self, star: np.ndarray, old_velocity: np.ndarray, early: float) -> None:
        """Make what the sweeps carry besides `star`."""
        rho = parts(star, 1)[self._domain.dim]
        self._domain.kernel("continuity.expand")(self._expanded, rho, old_velocity, old_velocity, early)

    def _share(self, star: np.ndarray, depth: int, theta: np.ndarray) -> None:
        """Give so many rings of ghosts to all that is carried."""
        self._domain.exchange(self._expanded, theta, fluxes=star[:, : self._domain.dim], depth=depth)

    def _sweep_layers(self, star: np.ndarray) -> None:
        """rho_d and the horizontal wind."""
        wind, dim, targets, sources = self._wind, self._domain.dim, parts(self._moved, 1), parts(star, 1)
        wind.lattices.run("rho", CELLS, [targets[dim]], [self._expanded], wind.air, wind.reach, fluxes=wind.passed)
        for axis in range(dim - 1):
            wind.lattices.run("uv"[axis], axis, [targets[axis]], [sources[axis]], wind.air, wind.reach)

    def _sweep_levels(self, star: np.ndarray) -> None:
        """w and theta_vd."""
        wind, up = self._wind, self._domain.dim - 1
        targets, sources = parts(self._moved, 1)[up::2], [parts(star, 1)[up], self._lifted]
        wind.lattices.run("upward", up, targets, sources, wind.air, wind.reach, level=1)

    def _estimate(self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray) -> None:
        self._domain.kernel("swept.estimate")(predicted, star, self._wind.fluxes, self._wind.dt)

    def _finish(self, predicted: np.ndarray, star: np.ndarray, wind: np.ndarray, dt: float) -> None:
        """`dt` times `wind` is the air that has moved through the sides."""
        self._domain.copy_edges(self._moved, star)
        self._complete(star, wind, dt)
        self._domain.kernel("swept.finish")(predicted, self._moved, star, self._wind.passed, self._background)
        self._moved[self._domain.face_ghosts] = 0

    def _complete(self, star: np.ndarray, wind: np.ndarray, dt: float) -> None:
        """Leave the nodal answer in `_moved`, with the ghosts that its weak form needs."""
        moved = self._moved
        self._domain.exchange(self._wind.passed, moved[:, -1:], fluxes=moved[:, : self._domain.dim - 1], reach="faces")
