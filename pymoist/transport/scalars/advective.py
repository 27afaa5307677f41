"""Transport of mixing ratios in advective form, with no limiter."""

import numpy as np

from pymoist.spaces import State
from pymoist.transport.scalars.base import ScalarTransport
from pymoist.transport.scalars.substeps import Substeps, confine, parts
from pymoist.transport.upwind import REACH, Upwind


class AdvectiveTransport(ScalarTransport):
    """Each field goes as theta_vd does, but only in the columns that it can reach."""

    halo_depth = 1

    def _set_up(self) -> None:
        self._upwind = Upwind(self._domain, self._wind, ["theta"] * self._fields)
        self._substeps = Substeps(self._domain, self._fields)

    def predict(self, new: State, now: State, quick: bool) -> None:
        if planes := self._species * self._domain.nodes:
            self._estimate(new.scalars[:, :planes], now.scalars[:, :planes], quick)

    def advect(self, new: State, now: State) -> None:
        self._count_outflow(now)
        self._estimate(new.scalars, now.scalars, quick=False)

    def _count_outflow(self, now: State) -> None:
        if self._boundary_fluxes:
            for name in now.species:
                self._boundary_fluxes.carry(now[name].data)

    def _estimate(self, out: np.ndarray, source: np.ndarray, quick: bool) -> None:
        domain, upwind = self._domain, self._upwind
        for start in self._substeps(out, source, self._wind.substeps):
            fields = list(zip(parts(out, domain.nodes), parts(start, domain.nodes), strict=True))
            masks = [confine(domain, self._wind, *field, REACH - quick * (2 - domain.degree)) for field in fields]
            upwind.pipeline.run([upwind.chain("theta", *field, quick) for field in fields], masks)
            for field, _ in fields:
                self._mass.theta.solve(field)
