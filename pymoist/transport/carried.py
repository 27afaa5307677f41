"""Transport of water and tracers, by the scheme that the settings choose."""

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.transport.conservative import ConservativeTransport
from pymoist.transport.limited import LimitedAdvection
from pymoist.transport.mass_flux import MassFlux
from pymoist.transport.substeps import Substeps, parts
from pymoist.transport.upwind import Upwind
from pymoist.transport.wind import Wind


class CarriedTransport:
    """Mixing ratios in advective form, limited or not, or their masses in flux form.

    Attributes:
        mass_flux: what the transport of rho_d must report to, if masses are carried.
        substeps: how many the last transport took.
    """

    def __init__(
        self, state: State, reference: State, mass: Mass, wind: Wind, scheme: Scheme, prescribed_wind: bool
    ) -> None:
        domain, count = state.domain, len(state.species + state.tracers)
        self._domain, self._mass, self._wind = domain, mass, wind
        self.mass_flux, self.substeps = None, 1
        self._limited = self._steady_density = None
        if not count:
            return
        conservative = scheme.water_transport == "conservative"
        if scheme.limiter and not conservative:
            self._limited = LimitedAdvection(domain, wind, count, paper=scheme.continuity == "paper")
            return
        self._upwind, self._substeps = Upwind(domain, ["theta"] * count), Substeps(domain, count)
        if conservative:
            self.mass_flux = MassFlux(reference, scheme.off_centring * wind.dt)
            self._conservative = ConservativeTransport(domain, mass, wind, self._upwind, count, scheme.limiter)
            if prescribed_wind:
                self._steady_density = self.mass_flux.steady_density(state, wind.dt)

    def prepare(self, state: State) -> None:
        """Call before the last outer iteration."""
        if self.mass_flux:
            self.mass_flux.begin(state.velocity)

    def advect(self, new: State, now: State, last: bool) -> None:
        """Collective. Before the last outer iteration the result only weighs on the next one's forcing.

        So the tracers wait for the last, and so does the flux form.
        """
        planes = now.carried.shape[1] if last else len(now.species) * self._domain.nodes
        if not planes:
            return
        out, source = new.carried[:, :planes], now.carried[:, :planes]
        if self._limited:
            self.substeps = self._limited.advect(out, source)
        elif self.mass_flux and last:
            self.substeps = self._conserve(self.mass_flux, new, now)
        else:
            self.substeps = self._advect_freely(out, source)

    def _advect_freely(self, out: np.ndarray, source: np.ndarray) -> int:
        wind = self._wind
        for start in self._substeps(out, source, wind.substeps):
            self._upwind.pipeline.run(self._upwind.chains(out, start, wind.fluxes, wind.dt / wind.substeps))
            for field in parts(out, self._domain.nodes):
                self._mass.theta.solve(field)
        return wind.substeps

    def _conserve(self, flux: MassFlux, new: State, now: State) -> int:
        if self._steady_density is None:
            flux.end(new.velocity)
            densities = now["rho_d"].data, new["rho_d"].data
        else:
            flux.prescribe(self._steady_density, self._wind.fluxes, self._wind.dt)
            densities = self._steady_density, self._steady_density
        return self._conservative.advect(new.carried, now.carried, flux.moments, *densities)
