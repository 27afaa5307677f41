"""A backward step of the boundary layer's mixing and of the ground's fluxes together.

The diffusivities and the ground's conductances come from the air before the step. The step is then linear, and has two
parts: the air mixed with no flux, and the response to a unit flux. The fluxes are found from the first, with an
implicit factor for the depth of air that the second shows them to reach.
"""

from functools import partial
from typing import Any

import numpy as np

from pymoist.constants import C_PL
from pymoist.diagnostics import Diagnostics, ground_areas
from pymoist.diagnostics.winds import wind_fields
from pymoist.experiment.fields import ENERGY_SOURCE, EVAPORATION
from pymoist.physics.column.air import ColumnAir, kernels
from pymoist.physics.contract import Host
from pymoist.physics.environment.floor import Floor
from pymoist.physics.environment.surface_layer import SurfaceLayer
from pymoist.physics.mixing.region import Region
from pymoist.physics.mixing.stencils import SphereStencils, Stencils
from pymoist.physics.mixing.vertical import VerticalMixing
from pymoist.thermodynamics import latent_heat
from pymoist.timing import timed


class Turbulence:
    """The arguments are those of `BoundaryLayer`. Arrays are indexed as in `ColumnAir`, or (column, line)."""

    def __init__(self, host: Host, critical: float, length: float, heats: bool) -> None:
        state, domain = self._state, self._domain = host.state, host.state.domain
        self._common, self._constants = host.common, (domain.degree, critical, length)
        self._air, self._vertical = ColumnAir(state), VerticalMixing(state, domain, Region(domain))
        self._heights = self._air.z - self._air.z[:, :1]
        self._gaps, self._winds = np.diff(self._heights), wind_fields(state)
        self._viscosity, self._masses, self._links, self._unit = (domain.theta.field().data for _ in range(4))
        stencils = SphereStencils if domain.mesh.spherical else Stencils
        self._ground = stencils(domain).ground() if domain.mesh.curved else None
        self._budgets = Diagnostics(state) if heats else None
        self._areas = ground_areas(domain)[: domain.owned].sum(axis=(1, 2))

    def step(self, time: float, dt: float) -> None:
        """Collective."""
        with timed("column physics"):
            self._step(time, dt)

    def _step(self, time: float, dt: float) -> None:
        state, domain, air = self._state, self._domain, self._air
        exchange, conductances = self._common[SurfaceLayer]
        now, before, speed, drag, conductance = conductances(time, dt)
        stress = now["friction_velocity"] ** 2 if "friction_velocity" in now else drag * speed
        air.weigh()
        found = self._diffusivities(before, stress, *exchange.amounts(now, before, 1.0, conductance, np.inf))
        rho_d, shape = air.rho_d.reshape(self._gaps.shape), speed.shape
        viscosity, diffusivity = rho_d * found[:, 0, :-1], rho_d * found[:, 1, :-1]
        kinetic, energy, pressures = self._kinetic(), air.energy(), (before.exner, before.ground_exner)

        air.store(self._viscosity, viscosity)
        domain.exchange(self._viscosity)
        wind = state.velocity[: domain.owned]
        unmixed = wind.copy()
        self._mix_wind(dt)
        unmixed -= wind
        reached = self._reached_by_stress(rho_d, dt * viscosity).reshape(shape)
        exchange.drag(now, exchange.wind.speed(), dt, drag, reached)
        wind += unmixed
        self._mix_wind(dt)

        response = self._mix_scalars(dt * diffusivity / self._gaps, found[:, 2])
        if self._budgets:
            domain.exchange(fluxes=state.velocity)
            friction = kinetic - self._kinetic()
            energy += np.repeat(friction, shape[1])
            state.accounts[ENERGY_SOURCE.name].data[: domain.owned, :, 0] -= friction[:, None]  # it was the air's own
        within = np.clip((found[:, 0, -1:] - self._heights) / self._gaps[:, :1] + 1, 0, 1)
        self._dissipate(energy, within)

        floor = exchange.air()
        floor.exner, floor.ground_exner = pressures  # mixing at fixed density has changed them, until the air expands
        add = partial(self._spread, floor, response, energy, within)
        felt = (air.lowest * response[:, : domain.degree + 2]).sum(axis=1).reshape(shape) * floor.rho_d
        exchange.heat_and_moisten(now, floor, dt, dt * conductance, 1 / np.maximum(felt, 1e-30), add)

    def _kinetic(self) -> np.ndarray:
        """(column), J/m2. The wind's ghosts must be fresh."""
        if not self._budgets:
            return np.zeros(0)
        return np.asarray(self._budgets.by_column()[: self._domain.owned, 3, 0] / self._areas)

    def _dissipate(self, energy: np.ndarray, within: np.ndarray) -> None:
        """Bring each line to this energy, by heating its boundary layer evenly.

        Besides friction's heat that returns the work of buoyancy, which mixing theta_d hands to the eddies.
        """
        air = self._air
        air.add(within * ((energy - air.energy()) / air.total(within))[:, None])

    def _diffusivities(self, floor: Floor, stress: Any, heat: Any, water: Any) -> np.ndarray:
        """The kernel's result, for u_*^2 and these fluxes of rho_d theta_d and of vapour."""
        state, domain, air = self._state, self._domain, self._air
        domain.kernel("winds.at_nodes")(self._winds[0], state.velocity)
        theta, gravity = air["theta_vd"], domain.mesh.gravity
        winds = [air.lines(self._winds[1][name].data) if name in state else 0 * theta for name in "uv"]
        given = np.stack([self._heights, gravity * np.log(theta / (1 + sum(air.water()))), *winds], axis=1)
        ground = np.stack(np.broadcast_arrays(np.sqrt(stress), floor.buoyancy_flux(heat, water)), axis=-1)
        found = np.zeros((len(theta), 3, theta.shape[1]))
        kernels().diffusivities(found, given, ground.reshape(-1, 1, 2), *self._constants)
        return found

    def _mix_wind(self, dt: float) -> None:
        self._domain.work.begin("mixing")
        self._vertical.level_wind(self._state.velocity, self._viscosity, dt, self._ground)

    def _solve(self, source: np.ndarray, masses: np.ndarray, links: np.ndarray, *fields: np.ndarray) -> np.ndarray:
        """Mix some of the state's arrays in place, and return what becomes of a source for each m2."""
        for data, values in ((self._unit, source / masses), (self._masses, masses), (self._links, links)):
            self._air.store(data, values)
        self._vertical.weighted([self._unit, *fields], self._masses, self._links, masses.shape[1])
        return self._air.lines(self._unit)

    def _mix_scalars(self, links: np.ndarray, non_local: np.ndarray) -> np.ndarray:
        """Mix theta_d, the water and the tracers. Returns their response to a unit from the ground."""
        state, air = self._state, self._air
        source = -np.diff(non_local, prepend=0.0)
        source[:, : air.lowest.shape[1]] += air.lowest
        if state.species:
            air["theta_vd"] /= air.gas.virtual_factor(air["r_v"])
        fields = (state[name].data for name in ("theta_vd", *state.species, *state.tracers))
        response = self._solve(source, air.mass, links, *fields)
        if state.species:
            air["theta_vd"] *= air.gas.virtual_factor(air["r_v"])
        return response

    def _reached_by_stress(self, rho_d: np.ndarray, viscosity: np.ndarray) -> np.ndarray:
        """(line): the depth of air that would slow as much as the lowest layer does. `viscosity` is rho_d K dt."""
        masses, parts = rho_d * self._gaps, self._domain.degree + 1
        links = (viscosity[:, 1:] + viscosity[:, :-1]) / (self._gaps[:, 1:] + self._gaps[:, :-1])
        response = self._solve(masses * (np.arange(masses.shape[1]) < parts), masses, links)
        return np.asarray(self._air.depths[:, 0] / response[:, :parts].mean(axis=1))

    def _spread(
        self, floor: Floor, response: np.ndarray, energy: np.ndarray, within: np.ndarray, heat: Any, water: Any = None
    ) -> Any:
        """Takes the place of `Floor.add`: the ground's heat and vapour go where the mixing takes them."""
        air, factor, zeros = self._air, self._air.gas.virtual_factor, np.zeros_like(floor.rho_d)
        vapour, evaporated = air["r_v"] if self._state.species else 0.0, zeros
        theta = air["theta_vd"] / factor(vapour) + (heat + zeros).reshape(-1, 1) * response
        if water is not None:
            due = (water + zeros).ravel()
            gain = np.maximum(due[:, None] * response, -np.maximum(vapour, 0.0))  # no node gives more than it has
            gain *= np.divide(due, air.total(gain), out=np.ones_like(due), where=due > 1e-200)[:, None]
            air["r_v"] = vapour = vapour + gain
            evaporated = air.total(gain).reshape(zeros.shape)
            self._state[EVAPORATION.name].data[: self._domain.owned, :, 0] += evaporated
        air["theta_vd"] = theta * factor(vapour)
        T = floor.theta_d * floor.exner
        enthalpy = latent_heat(T) + C_PL * T + air.potential[:, 0].reshape(zeros.shape)
        self._dissipate(energy + (heat / floor.warming + evaporated * enthalpy).ravel(), within)
        return evaporated
