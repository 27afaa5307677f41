"""Transport of water and tracers, by the scheme that the settings choose."""

import numpy as np

from pymoist.experiment.scheme import Scheme
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.transport.upwind import REACH, Upwind
from pymoist.transport.water.boundary_fluxes import BoundaryFluxes
from pymoist.transport.water.conservative import ConservativeTransport
from pymoist.transport.water.limited import LimitedAdvection
from pymoist.transport.water.mass_flux import MassFlux
from pymoist.transport.water.substeps import Substeps, confine, parts
from pymoist.transport.wind import Wind


class ScalarTransport:
    """Mixing ratios in advective form, limited or not, or their masses in flux form.

    Attributes:
        mass_flux: what the transport of rho_d must report to, if masses are carried or the sides are open.
        substeps: how many the last transport took.
    """

    def __init__(
        self, state: State, mass_flux: MassFlux | None, mass: Mass, wind: Wind, scheme: Scheme, prescribed_wind: bool
    ) -> None:
        domain, count = state.domain, len(state.species + state.tracers)
        self._domain, self._mass, self._wind, self._off_centring = domain, mass, wind, scheme.off_centring
        conservative = count > 0 and scheme.water_transport == "conservative"
        self._boundary_fluxes = BoundaryFluxes(state) if domain.edges else None
        self.mass_flux = mass_flux
        self._limited = self._conservative = self._steady_density = None
        self.substeps = 1
        if count:
            self._upwind, self._substeps = Upwind(domain, wind, ["theta"] * count), Substeps(domain, count)
        if conservative and self.mass_flux:
            water = self._boundary_fluxes, len(state.species)
            self._conservative = ConservativeTransport(domain, mass, wind, self._upwind, count, scheme.limiter, *water)
            if prescribed_wind:
                self._steady_density = self.mass_flux.steady_density(state, wind.dt)
        elif count and scheme.limiter:
            self._limited = LimitedAdvection(domain, wind, count, paper=scheme.continuity == "paper")

    def prepare(self, state: State) -> None:
        """Call before the last outer iteration."""
        if self.mass_flux:
            self.mass_flux.begin(state.velocity, self._off_centring * self._wind.dt)

    def predict(self, new: State, now: State, quick: bool) -> None:
        """Collective: before the last outer iteration, when the water only weighs on the next one's forcing.

        So the tracers wait for the last, and so does the flux form.
        """
        if planes := len(now.species) * self._domain.nodes:
            out, source = new.scalars[:, :planes], now.scalars[:, :planes]
            if self._limited and not quick:
                self._limited.advect(out, source)
            else:
                self._advect_freely(out, source, quick)

    def advect(self, new: State, now: State) -> None:
        """Collective: in the last."""
        densities = now["rho_d"].data, new["rho_d"].data
        if flux := self.mass_flux:
            if self._steady_density is None:
                flux.end(new.velocity)
            else:
                flux.prescribe(self._steady_density, self._wind.fluxes, self._wind.dt)
                densities = self._steady_density, self._steady_density
            if self._boundary_fluxes:
                self._boundary_fluxes.begin(flux.moments, now)
            if self._conservative:
                self.substeps = self._conservative.advect(new.scalars, now.scalars, flux.moments, *densities)
                return
        if self._boundary_fluxes:
            for name in now.species:
                self._boundary_fluxes.carry(now[name].data)
        if self._limited:
            self.substeps = self._limited.advect(new.scalars, now.scalars)
        elif now.scalars.size:
            self._advect_freely(new.scalars, now.scalars, quick=False)

    def _advect_freely(self, out: np.ndarray, source: np.ndarray, quick: bool) -> None:
        domain, upwind = self._domain, self._upwind
        for start in self._substeps(out, source, self._wind.substeps):
            fields = list(zip(parts(out, domain.nodes), parts(start, domain.nodes), strict=True))
            masks = [confine(domain, self._wind, *field, REACH - quick * (2 - domain.degree)) for field in fields]
            upwind.pipeline.run([upwind.chain(index, *field, quick) for index, field in enumerate(fields)], masks)
            for field, _ in fields:
                self._mass.theta.solve(field)
