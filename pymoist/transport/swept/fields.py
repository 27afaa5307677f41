"""The sweeps of each field."""

import numpy as np

from pymoist.kernels import sweeps
from pymoist.spaces import Domain, State
from pymoist.transport.dynamic.base import DynamicTransport
from pymoist.transport.mass_flux import SteadyMassFlux
from pymoist.transport.scalars.base import ScalarTransport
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
        wind.check()
        domain.copy_edges(moved, star)
        domain.exchange(wind.passed, fluxes=moved[:, : dim - 1], reach="faces")
        self._finish(predicted, moved, star, wind.passed)
        if self._mass_flux:
            self._mass_flux.add(wind.passed[:, :dim], wind.passed[:, dim])


class SweptScalars(ScalarTransport):
    """Mixing ratios in advective form, on volumes that are shifted to the levels."""

    halo_depth = HALO_DEPTH
    _wind: SweptWind

    def predict(self, new: State, now: State, quick: bool) -> None:
        domain, wind, count = self._domain, self._wind, self._species
        if count and not wind.is_prepared:
            for target, source in zip(*(parts(state.scalars[:, :count], 1) for state in (new, now)), strict=True):
                domain.kernel("swept.estimate_scalar")(target, source, wind.fluxes, wind.dt)
            domain.exchange(new.scalars[:, :count])
        elif count:
            self._step(new, now, count, bounded=False)

    def advect(self, new: State, now: State) -> None:
        self._wind.prepare()
        self._step(new, now, self._fields, self._scheme.limiter)

    def _step(self, new: State, now: State, count: int, bounded: bool, ledger: np.ndarray | None = None) -> None:
        domain, wind, most = self._domain, self._wind, sweeps.FIELDS_AT_ONCE
        domain.exchange(now.scalars[:, :count], depth=wind.reach)
        for first in range(0, count, most):
            targets, sources = (parts(state.scalars[:, first : min(first + most, count)], 1) for state in (new, now))
            counted = 0 if ledger is None else min(max(self._species - first, 0), most)
            more = {"bounded": bounded, "ledger": ledger, "counted": counted}
            wind.lattices.run("scalars", domain.dim - 1, targets, sources, wind.air, wind.reach, **more)
        wind.check()
        domain.exchange(new.scalars[:, :count])


class ConservedSweptScalars(SweptScalars):
    """Their masses, by the step's own mass flux."""

    flux_form = True

    def advect(self, new: State, now: State) -> None:
        domain, wind, flux = self._domain, self._wind, self._mass_flux
        assert flux is not None
        wind.prepare()
        steady, up = isinstance(flux, SteadyMassFlux), domain.dim - 1
        air = wind.air  # whose volumes have done their work
        first = (flux.moments if steady else wind.passed)[:, up : up + 1]
        domain.kernel("swept.masses")(air, flux.moments, first, 0.5 if steady else 1.0, flux.densities(now, new)[0])
        air[domain.face_ghosts, :up] = flux.moments[domain.face_ghosts, :up]
        domain.exchange(fluxes=air, depth=wind.reach)
        ledger = np.zeros((domain.base.size, 1, 1)) if self._boundary_fluxes and self._species else None
        self._step(new, now, self._fields, self._scheme.limiter, ledger)
        if self._boundary_fluxes and ledger is not None:
            self._boundary_fluxes.count_water(ledger)
