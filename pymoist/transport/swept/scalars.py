"""The sweeps of water and tracers, and the mass flux that they follow."""

from typing import Any

import numpy as np

from pymoist.kernels import sweeps
from pymoist.spaces import State
from pymoist.transport.mass_flux import MassFlux, SteadyMassFlux
from pymoist.transport.scalars.base import ScalarTransport
from pymoist.transport.scalars.substeps import parts
from pymoist.transport.swept.lattice import Lattices
from pymoist.transport.swept.wind import HALO_DEPTH, SweptWind


class SweptMassFlux(MassFlux):
    """What the sweeps of rho_d have `passed`, plus what the solves then move. It has a plane for each vertical sweep.

    Its ghosts are left stale.
    """

    def __init__(self, reference: State, wind: SweptWind) -> None:
        self._domain, self._wind, self.moments = wind.domain, wind, wind.passed
        self.linearise(reference)

    def begin(self, velocity: np.ndarray, weight: float) -> None:
        """The air remembers that velocity."""
        self._weight = weight

    def end(self, velocity: np.ndarray) -> None:
        wind, correct = self._wind, self._domain.kernel("swept.correct")
        correct(self.moments, wind.air, wind.old, velocity, self._reference, wind.dt - self._weight, self._weight)


class SweptScalars(ScalarTransport):
    """Mixing ratios in advective form, on volumes that are shifted to the levels.

    In mixed arithmetic only the predictor's are floats: rounded fluxes could not keep both mass and bounds.
    """

    halo_depth = HALO_DEPTH
    _wind: SweptWind

    def _set_up(self) -> None:
        self._lattices = self._wind.lattices if self._wind.domain is self._domain else Lattices(self._domain)

    def predict(self, new: State, now: State, quick: bool) -> None:
        domain, wind = new.domain, self._wind
        targets, sources = (state.scalars[:, : len(state.species)] for state in (new, now))
        if not new.species:
            return
        if wind.is_prepared:
            wind.share(sources, depth=wind.reach)
            self._sweep(wind.lattices, targets, sources, wind.air)
        else:
            for target, source in zip(parts(targets, 1), parts(sources, 1), strict=True):
                domain.kernel("swept.estimate_scalar")(target, source, wind.fluxes, wind.dt)
        domain.exchange(targets)

    def advect(self, new: State, now: State) -> None:
        wind, bounded = self._wind, self._scheme.limiter
        wind.prepare()
        if bounded:  # which interpolated ghosts are not
            self._domain.exchange(now.scalars, fluxes=wind.air, depth=wind.reach)
        else:
            wind.share(now.scalars, depth=wind.reach)
        self._sweep(self._lattices, new.scalars, now.scalars, wind.air, bounded=bounded, bent=bounded)
        self._domain.exchange(new.scalars)

    def _sweep(
        self, lattices: Lattices, targets: np.ndarray, sources: np.ndarray, air: np.ndarray, **more: Any
    ) -> None:
        most, up = sweeps.FIELDS_AT_ONCE, self._domain.dim - 1
        for first in range(0, sources.shape[1], most):
            counted = 0 if more.get("ledger") is None else min(max(self._species - first, 0), most)
            some = (parts(array[:, first : first + most], 1) for array in (targets, sources))
            lattices.run("levels", up, next(some), next(some), air, self._wind.reach, counted=counted, **more)
        self._wind.check(lattices)


class ConservedSweptScalars(SweptScalars):
    """Their masses, by the step's own mass flux."""

    flux_form = True

    def advect(self, new: State, now: State) -> None:
        domain, wind, flux = self._domain, self._wind, self._mass_flux
        assert flux is not None
        wind.prepare()
        air, density = wind.passed, flux.densities(now, new)[0]
        if isinstance(flux, SteadyMassFlux):
            air[:, : domain.dim - 1], air[:, domain.dim - 1 :] = flux.moments[:, :-1], flux.moments[:, -1:] / 2
        domain.exchange(now.scalars, density, fluxes=air, depth=wind.reach)
        ledger = np.zeros((domain.base.size, 1, 1)) if self._boundary_fluxes and self._species else None
        more = {"bounded": self._scheme.limiter, "density": density, "ledger": ledger, "bent": True}
        self._sweep(self._lattices, new.scalars, now.scalars, air, **more)
        domain.exchange(new.scalars)
        if self._boundary_fluxes and ledger is not None:
            self._boundary_fluxes.count_water(ledger)
