"""The sweeps of the dynamic fields over terrain; kernels/forms/sloping.py has the method."""

import numpy as np

from pymoist.transport.scalars.substeps import parts
from pymoist.transport.swept.fields import SweptTransport


class SlopingTransport(SweptTransport):
    """Carries the true w in place of the flux through the floors, and lifts theta_vd by it."""

    def _set_up(self) -> None:
        super()._set_up()
        self._levels = self._domain.work.array("dynamics", "levels", 2)
        self._swept = self._domain.work.array("dynamics", "swept levels", 3)
        self._is_level = self._domain.mesh.terrain is None

    def _load(self, star: np.ndarray, old_velocity: np.ndarray, early: float) -> None:
        rho = parts(star, 1)[self._domain.dim]
        self._domain.kernel("sloping.load")(self._levels, self._expanded, star, rho, old_velocity, early)

    def _share(self, star: np.ndarray, depth: int, theta: np.ndarray) -> None:
        self._domain.exchange(self._expanded, self._levels, theta, fluxes=star[:, : self._domain.dim - 1], depth=depth)

    def _sweep_levels(self, star: np.ndarray) -> None:
        wind, targets, sources = self._wind, parts(self._swept, 1), [*parts(self._levels, 1), self._lifted]
        if self._is_level:
            del targets[1], sources[1]
        wind.lattices.run("levels", self._domain.dim - 1, targets, sources, wind.air, wind.reach, level=1)

    def _estimate(self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray) -> None:
        domain, wind = self._domain, self._wind
        self._prepare(star, old_velocity, 1, star[:, domain.dim :])
        *_, rho, theta = parts(star, 1)
        domain.kernel("sloping.estimate")(self._swept, wind.passed, self._levels, theta, rho, wind.fluxes, wind.dt)
        far, sides = domain.face_ghosts, slice(domain.dim - 1)
        inside = rho[domain.base.hosts[far]] + domain.sweeps.constants[0] * domain.single
        wind.passed[far, sides] = wind.dt * wind.fluxes[far, sides] * inside
        self._estimate_sides(star)
        self._finish(predicted, star, wind.fluxes, wind.dt)

    def _estimate_sides(self, star: np.ndarray) -> None:
        domain, wind = self._domain, self._wind
        domain.kernel("sloping.estimate_sides")(self._moved, star, wind.lattices.depths, wind.fluxes, wind.dt)

    def _finish(self, predicted: np.ndarray, star: np.ndarray, wind: np.ndarray, dt: float) -> None:
        super()._finish(predicted, star, wind, dt)
        if not self._is_level:
            self._domain.kernel("sloping.weigh")(predicted, self._swept, self._background)

    def _complete(self, star: np.ndarray, wind: np.ndarray, dt: float) -> None:
        domain, moved, up = self._domain, self._moved, self._domain.dim - 1
        domain.exchange(fluxes=moved[:, :up])
        ground = (self._levels if self._is_level else self._swept)[:, 1:2]
        domain.kernel("sloping.settle")(moved, self._swept, ground, self._levels, star, wind, self._background, dt)
        domain.exchange(moved[:, up : up + 1], moved[:, -1:], fluxes=self._wind.passed, reach="faces")
