"""Advective transport that makes no new extrema."""

import math
from functools import partial

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.spaces import State
from pymoist.transport.pipeline import Chain, Pipeline, working_planes
from pymoist.transport.scalars.advective import AdvectiveTransport
from pymoist.transport.scalars.substeps import Survey, confine, parts

# Shu and Osher's SSPRK-3: each stage is this much of a forward Euler step, and the rest is the starting field.
EULER_WEIGHTS = (1.0, 1 / 4, 2 / 3)
STAGES = 8


class LimitedTransport(AdvectiveTransport):
    """Upwind DG, limited before the first stage and after each, and returned to V_theta by averaging.

    A limited polynomial lies within earlier values around it, and a forward Euler step leaves each mean a convex
    combination of such polynomials' values. At degree 0 that holds up to a Courant number of 1/2, more than `Wind`
    allows. At degree 1 it depends on how the wind varies within a cell, so `limiter.drain` measures it.

    What the first limiting cuts off is given back at the end, less as much as the wind changed the cell, so that only a
    wind changes a field. The `paper`'s limiter, at degree 0, gives nothing back, and so wears peaks down even at rest.

    The limiter is not linear, so all columns take the sub-steps of the fastest. A quick estimate is not limited.
    """

    def _set_up(self) -> None:
        super()._set_up()
        domain, fields = self._domain, self._fields
        self._survey, self._paper = Survey(domain, fields), self._scheme.continuity == "paper" and domain.degree == 0
        self._pipeline = Pipeline(domain, fields, STAGES, working_planes(domain) + 2)
        self._inject, self._stage = (domain.kernel(f"transport.{name}", space="theta") for name in ("inject", "stage"))
        self._mix = domain.kernel("limiter.mix", means_only=self._paper)
        self._limit, self._settle = domain.kernel("limiter.limit"), domain.kernel("limiter.settle")
        self._drain = domain.kernel("limiter.drain") if domain.degree else None

    def advect(self, new: State, now: State) -> None:
        self._count_outflow(now)
        self.substeps = self._advect(new.scalars, now.scalars)

    def _estimate(self, out: np.ndarray, source: np.ndarray, quick: bool) -> None:
        if quick:
            super()._estimate(out, source, quick)
        else:
            self._advect(out, source)

    def _advect(self, out: np.ndarray, source: np.ndarray) -> int:
        """Collective: step the fields of `source`, with fresh ghosts, and return the number of sub-steps."""
        wind, nodes = self._wind, self._domain.nodes
        needed, ranges = self._survey(parts(source, nodes), self._drain(wind.fluxes, wind.dt)[0] if self._drain else 0)
        count = max(needed, math.ceil(wind.cfl_ratio), 1)
        for start in self._substeps(out, source, count):
            fields = list(zip(parts(out, nodes), parts(start, nodes), ranges, strict=True))
            masks = [confine(self._domain, wind, new, old, STAGES) for new, old, _ in fields]
            self._pipeline.run([self._chain(*field, wind.dt / count) for field in fields], masks)
        return count

    def _chain(self, out: np.ndarray, q: np.ndarray, bounds: tuple[float, float], dt: float) -> Chain:
        """Stages take turns: one finds cells' bounds, which the next needs from the neighbouring columns to limit."""
        raw, limited = self._pipeline.stores[::2], self._pipeline.stores[1::2]

        def inject(sweep: Sweep) -> None:
            self._inject.over(sweep, raw[0], q)
            self._mix.over(sweep, raw[0], raw[0], q, 1.0)

        def limit(stage: int, sweep: Sweep) -> None:
            self._limit.over(sweep, limited[stage], raw[stage])

        def step(stage: int, sweep: Sweep) -> None:
            self._stage.over(sweep, raw[stage + 1], limited[stage], limited[stage], self._wind.fluxes, dt)
            self._mix.over(sweep, raw[stage + 1], limited[0], q, EULER_WEIGHTS[stage])

        def finish(sweep: Sweep) -> None:
            if self._paper:
                self._limit.over(sweep, raw[-1], raw[-1])
            self._settle.over(sweep, out, raw[-1], limited[0] if self._paper else raw[0], limited[0], *bounds)

        return [inject, *(partial(action, stage) for stage in range(3) for action in (limit, step)), finish]
