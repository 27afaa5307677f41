"""Chooses the transport schemes, and holds what they share. The step calls nothing else of this package."""

import numpy as np

from pymoist.errors import InputError, RunError
from pymoist.experiment.scheme import Scheme
from pymoist.mesh import Mesh
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.transport.boundary_fluxes import BoundaryFluxes
from pymoist.transport.dynamic.base import DynamicTransport
from pymoist.transport.dynamic.cartesian import CartesianTransport, TerrainTransport
from pymoist.transport.dynamic.galerkin import CurvedGalerkinTransport, GalerkinTransport
from pymoist.transport.dynamic.mixed import MixedTransport
from pymoist.transport.dynamic.runge_kutta import RecoveredTransport
from pymoist.transport.mass_flux import MassFlux, SteadyMassFlux
from pymoist.transport.scalars.advective import AdvectiveTransport
from pymoist.transport.scalars.base import ScalarTransport
from pymoist.transport.scalars.conservative import ConservativeTransport
from pymoist.transport.scalars.limited import LimitedTransport
from pymoist.transport.swept.fields import SweptTransport
from pymoist.transport.swept.scalars import ConservedSweptScalars, SweptMassFlux, SweptScalars
from pymoist.transport.swept.sloping import SlopingTransport
from pymoist.transport.swept.sphere import SphereTransport
from pymoist.transport.swept.wind import SweptWind


def dynamic_scheme(mesh: Mesh, degree: int, scheme: Scheme) -> type[DynamicTransport]:
    """The class that transports the velocity, rho_d and theta_vd."""
    if scheme.transport == "finite_volume":
        if degree or mesh.spherical and mesh.cells[0] < 3:
            where = "at degree 0" if degree else "with at least 3 columns along a panel's side"
            raise InputError(f"transport=finite_volume works only {where}; use transport=recovered")
        return SphereTransport if mesh.spherical else SlopingTransport if mesh.curved else SweptTransport
    if mesh.curved:
        return CurvedGalerkinTransport if degree else CartesianTransport if mesh.terrain is None else TerrainTransport
    return GalerkinTransport if degree else MixedTransport if scheme.arithmetic == "mixed" else RecoveredTransport


def scalar_scheme(scheme: Scheme, prescribed_wind: bool = False) -> type[ScalarTransport]:
    """The class that transports water and tracers."""
    if scheme.transport == "finite_volume":
        advective = prescribed_wind and scheme.water_transport == "advective"
        return SweptScalars if advective else ConservedSweptScalars
    if scheme.water_transport == "conservative":
        return ConservativeTransport
    return LimitedTransport if scheme.limiter else AdvectiveTransport


def halo_depth(mesh: Mesh, degree: int, scheme: Scheme) -> int:
    """The rings of ghosts that those two classes need the domain to have."""
    dynamic = dynamic_scheme(mesh, degree, scheme)
    if dynamic is SphereTransport:  # whose sweeps make do with as many as the next panel has
        return min(dynamic.halo_depth, mesh.cells[0])
    return max(dynamic.halo_depth, scalar_scheme(scheme).halo_depth)


class Transport:
    """All transport of one state. With `prescribed_wind` only the scalars move.

    In its methods, which are collective, `now` is the state at the start of the step and `new` the latest estimate of
    its end. `linearised` is the state about which the implicit step is linearised. In mixed arithmetic
    `mass` and the states are those of the step's working copies, except in `advect_scalars`.

    Attributes:
        wind: the advecting wind, and the length of the step.
        mass_flux: what moves rho_d in a step, if the scalars or open sides need it.
        boundary_fluxes: the count of what leaves through open sides, if there are any.
    """

    def __init__(
        self,
        state: State,
        reference: State,
        linearised: State,
        mass: Mass,
        dt: float,
        scheme: Scheme,
        prescribed_wind: bool,
    ) -> None:
        domain, self._off_centring = mass.domain, scheme.off_centring
        dynamic = dynamic_scheme(domain.mesh, domain.degree, scheme)
        scalars = scalar_scheme(scheme, prescribed_wind) if state.scalars.size else ScalarTransport
        self.wind = dynamic.make_wind(domain, dt)
        self.mass_flux: MassFlux | None = None
        if scalars.flux_form and prescribed_wind:
            self.mass_flux = SteadyMassFlux(state, self.wind)
        elif scalars.flux_form or domain.edges or domain.single:
            wind = self.wind
            self.mass_flux = SweptMassFlux(linearised, wind) if isinstance(wind, SweptWind) else MassFlux(linearised)
        if not prescribed_wind:
            self._dynamic = dynamic(domain, mass, self.wind, scheme, reference["theta_vd"].data, self.mass_flux)
        self.boundary_fluxes = BoundaryFluxes(state) if domain.edges else None
        self._scalars = scalars(state, mass, self.wind, scheme, self.mass_flux, self.boundary_fluxes)

    def update_wind(self, new: State, now: State) -> None:
        """First in each outer iteration."""
        self.wind.update(now.velocity, new.velocity, self._off_centring)
        if self.wind.too_fast:
            raise RunError("the wind is too fast for the time step")

    def advect_dynamic(
        self, predicted: np.ndarray, star: np.ndarray, new: State, now: State, *, again: bool, last: bool, quick: bool
    ) -> None:
        """Before the implicit solve of an outer iteration; see `DynamicTransport.advect`."""
        if last and self.mass_flux:
            self.mass_flux.begin(new.velocity, self._off_centring * self.wind.dt)
        self._dynamic.advect(predicted, star, now.velocity, again, quick)

    def predict_water(self, new: State, now: State, quick: bool) -> None:
        """After it, in the outer iterations before the last."""
        self._scalars.predict(new, now, quick)

    def close(self, new: State) -> None:
        """After the last, complete the mass flux."""
        if self.mass_flux:
            self.mass_flux.end(new.velocity)

    def advect_scalars(self, new: State, now: State) -> None:
        """Last of all."""
        if self.mass_flux and self.boundary_fluxes:
            self.boundary_fluxes.begin(self.mass_flux.moments, now)
        self._scalars.advect(new, now)

    def linearise(self, linearised: State) -> None:
        """Follow a new linearisation of the implicit step."""
        if self.mass_flux:
            self.mass_flux.linearise(linearised)

    @property
    def substeps(self) -> int:
        """The most that any column took in the last step."""
        return max(self.wind.substeps * self.wind.fast.substeps, self._scalars.substeps)
