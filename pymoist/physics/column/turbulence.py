"""A backward step of the boundary layer's mixing and of the ground's fluxes together.

The diffusivities and the ground's conductances come from the air before the step. The step is then linear, and has two
parts: the air mixed with no flux, and the response to a unit flux. The fluxes are found from the first, with an
implicit factor for the depth of air that the second shows them to reach.
"""

from typing import Any

import numpy as np

from pymoist.constants import C_PL
from pymoist.diagnostics import Diagnostics, ground_areas
from pymoist.diagnostics.winds import wind_fields
from pymoist.experiment.fields import ENERGY_SOURCE, EVAPORATION
from pymoist.physics.column.air import ColumnAir
from pymoist.physics.contract import Host
from pymoist.physics.environment.exchange import Exchange, Settings
from pymoist.physics.environment.floor import Floor
from pymoist.physics.environment.lines import by_layer
from pymoist.physics.environment.surface_layer import SurfaceLayer
from pymoist.physics.mixing.region import Region
from pymoist.physics.mixing.stencils import SphereStencils, Stencils
from pymoist.physics.mixing.vertical import VerticalMixing
from pymoist.thermodynamics import latent_heat
from pymoist.timing import timed


class Turbulence:
    """The first arguments are those of `BoundaryLayer`. Values on the ground are indexed (column, line)."""

    def __init__(self, host: Host, critical: float, length: float, heats: bool) -> None:
        state, domain = self._state, self._domain = host.state, host.state.domain
        self._common, self._constants, self._heats = host.common, (domain.degree, critical, length), heats
        air = self._air = ColumnAir.of(host)
        self._vertical, self._budgets = VerticalMixing(state, domain, Region(domain)), Diagnostics(state)
        self._winds, self._heights = wind_fields(state), domain.zeros(domain.nodes)
        air.store(self._heights, air.z - air.z[:, :1])
        self._viscosity, self._links, self._response, self._spread = map(air.work, ("T", "p", "water", "energy"))
        self._braked = domain.zeros((domain.dim - 1) * domain.nodes)
        stencils = SphereStencils if domain.mesh.spherical else Stencils
        self._ground = stencils(domain).ground() if domain.mesh.curved else None
        self._areas = ground_areas(domain)[: domain.owned, :, 0]

    def step(self, time: float, dt: float) -> None:
        """Collective."""
        with timed("column physics"):
            exchange, conductances = self._common[SurfaceLayer]
            now, before, speed, drag, conductance = conductances(time, dt)
            first = self._energies()
            self._air.weigh()
            stress = now["friction_velocity"] ** 2 if "friction_velocity" in now else drag * speed
            buoyancy = before.buoyancy_flux(*exchange.amounts(now, before, 1.0, conductance, np.inf))
            reached = self._prepare(np.sqrt(stress), buoyancy, before, dt)
            self._mix_wind(exchange, now, drag, reached, dt)
            given = self._mix_scalars(exchange, now, before, conductance, dt)
            self._close(first, given)

    def _energies(self) -> np.ndarray:
        """(all or kinetic, column, 1), J/m2. The wind's ghosts must be fresh."""
        energies = self._budgets.by_column()[: self._domain.owned, 2:4].swapaxes(0, 1)
        return np.asarray(energies / self._areas.sum(axis=1, keepdims=True))

    def _prepare(self, friction: Any, buoyancy: Any, floor: Floor, dt: float) -> np.ndarray:
        """Set the coefficients from u_* and the flux of buoyancy. Returns the depth of air that a stress reaches."""
        state, domain, air = self._state, self._domain, self._air
        domain.kernel("winds.at_nodes")(self._winds[0], state.velocity)
        winds = [self._winds[1][name].data if name in state else domain.nothing(domain.nodes) for name in "uv"]
        stability = air.work("exner")
        air.pointwise("buoyancy", (stability, state["theta_vd"].data, *state.water()), domain.mesh.gravity)
        ground = friction, buoyancy, 0.0, *np.moveaxis(floor.shares, -1, 0)
        written = self._viscosity, self._links, self._response, self._spread
        read = self._heights, air.mass, state["rho_d"].data, stability, *winds
        reached = air.scan("turbulence", ground, written, read, *self._constants, dt)[2]
        domain.exchange(self._viscosity)
        return reached

    def _mix_wind(self, exchange: Exchange, now: Settings, drag: Any, reached: np.ndarray, dt: float) -> None:
        domain, braked = self._domain, self._braked[: self._domain.owned]
        wind = self._state.velocity[: domain.owned, : braked.shape[1]]
        braked.fill(0.0)
        braked[..., 0] = 1.0
        domain.work.begin("mixing")
        self._vertical.level_wind([self._state.velocity, self._braked], self._viscosity, dt, self._ground)
        lowest = wind[..., 0].copy()
        exchange.drag(now, exchange.wind.speed(), dt, drag, reached)
        push = (wind[..., 0] - lowest).reshape(len(wind), -1, domain.degree + 1).mean(axis=2)
        wind[..., 0] = lowest
        braked *= np.repeat(push, domain.degree + 1, axis=1)[..., None]
        wind += braked
        domain.exchange(fluxes=self._state.velocity)

    def _mix_scalars(self, exchange: Exchange, now: Settings, before: Floor, conductance: Any, dt: float) -> np.ndarray:
        """Mix heat, water and tracers, with the ground's fluxes. Returns the energy that these bring, in J/m2."""
        state, domain, air = self._state, self._domain, self._air
        fields = [state[name].data for name in ("theta_vd", *state.species, *state.tracers)]
        self._vertical.weighted([self._response, *fields], air.mass, self._links, air.z.shape[1])

        floor = exchange.air()
        floor.exner, floor.ground_exner = before.exner, before.ground_exner  # the mixed air has yet to expand
        felt = floor.mean(floor.nodes(self._response)) * floor.rho_d
        heat, water = exchange.amounts(now, floor, dt, dt * conductance, 1 / np.maximum(felt, 1e-30))
        written = fields[0], air.vapour if state.species else air.work("none")
        ground, read = (heat, exchange.allowed(water, 0.0)), (self._response, air.mass)
        evaporated = air.scan("supply", ground, written, read, 1 / air.gas.epsilon)[1]
        if EVAPORATION.name in state:
            state[EVAPORATION.name].data[: domain.owned, :, 0] += evaporated
        T = floor.theta_d * floor.exner
        enthalpy = latent_heat(T) + C_PL * T + by_layer(domain, air.potential)[:, :, 0, 0]
        energy = heat / floor.warming + evaporated * enthalpy
        if exchange.surface:
            exchange.surface.receive(-energy, -evaporated)
        exchange.report(now, heat / floor.warming, evaporated, dt)
        return np.asarray(energy)

    def _close(self, first: np.ndarray, given: np.ndarray) -> None:
        """Give each column the energy that it should have, by heating its boundary layer evenly.

        That returns the work of buoyancy, which mixing hands to the eddies, and friction's heat if that is wanted.
        """
        air, (lost, friction) = self._air, first - self._energies()
        lost += np.average(given, axis=1, weights=self._areas)[:, None]
        if self._heats:  # it was the air's own energy, and is no source
            self._state.accounts[ENERGY_SOURCE.name].data[: self._domain.owned, :, 0] -= friction
        self._spread[: self._domain.owned] *= (lost if self._heats else lost - friction)[..., None]
        air.weigh()
        air.change("warm", self._spread)
