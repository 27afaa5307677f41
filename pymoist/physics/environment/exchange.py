"""What the ground's processes share: passing heat, water and momentum to the lowest layer, and recording it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pymoist.constants import C_PL, L_V_REF, R_V
from pymoist.errors import InputError
from pymoist.experiment.fields import APPLIED, EVAPORATION, FieldSpec
from pymoist.physics.column.dissipation import Losses
from pymoist.physics.contract import BaseProcess, Host
from pymoist.physics.environment.floor import Floor, FloorWind, lowest_depths
from pymoist.physics.environment.ground_inputs import boundary_values
from pymoist.physics.environment.surface import Surface
from pymoist.thermodynamics import latent_heat

CALM = 1e-6  # m/s; keeps a division by the wind finite
STRESS, FLUXES, TEMPERATURE = ("friction_velocity",), ("sensible_heat_flux", "latent_heat_flux"), "surface_temperature"
Settings = Mapping[str, Any]  # those of `ground_inputs.py`, for one step


class GroundProcess(BaseProcess):
    """`_reports` names the variables to which it contributes, beside the temperature."""

    _tables_vary = True
    _is_subgrid = True
    _reports: ClassVar[tuple[str, ...]] = ()

    @property
    def _has_temperature(self) -> bool:
        return getattr(self, "temperature", None) is not None

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        names = *self._reports, *[TEMPERATURE] * self._has_temperature
        return *[EVAPORATION] * bool(self.species), *(APPLIED[name] for name in names)


class Exchange:
    """One process's dealings with the lowest layer. Values are numbers, or are indexed (column, line).

    A conductance, in m/s, times a difference between the ground and the air is a flux. Its step is implicit, so that
    the layer neither overshoots the ground nor reverses its wind.

    Attributes:
        settings: gives the process's own, for the step of some length that ends at some time.
        depth: of the lowest layer.
        surface: what pays for the fluxes, in a run that keeps an energy balance.
        losses: what takes the heat of friction.
    """

    def __init__(self, process: GroundProcess, host: Host, settings: object = None, coupled: bool = False) -> None:
        self._state = state = host.state
        self._depths, self._wet = lowest_depths(state), bool(process.species)
        self.surface = Surface.of(host) if "surface energy" in state.accounts else None
        if self.surface and (covers := self.surface.covers):
            self._wet |= coupled and any(each.species for each in covers)
            if any(getattr(process, name, None) is not None for name in ("temperature", "theta")):
                raise InputError(
                    f"both the {process.name} and the {covers[0].name} give the ground's temperature; "
                    "take a SurfaceLayer that has none"
                )
        self._capacity = self.surface.capacity if self.surface and coupled else None
        self.depth, self.wind, self.losses = self._depths[..., 0], FloorWind(state), Losses.of(host)
        self.settings = boundary_values(settings or process, state, self._depths)
        mine = [name for name, field in APPLIED.items() if field in process.fields and name in state.applied]
        self._records = {name: state.applied[name].data[: state.domain.owned, :, 0] for name in mine}
        if self.surface and self.surface.covers:
            self._records.pop(TEMPERATURE, None)
        self._adds = host.recorded - {TEMPERATURE}
        host.recorded.update(mine)
        if TEMPERATURE in self._records and not self._records[TEMPERATURE].any():  # before the first step
            air, now = self.air(), self.settings.values
            self.record(TEMPERATURE, now.get("temperature", now.get("theta", air.theta_d) * air.ground_exner))

    def air(self) -> Floor:
        return Floor(self._state, self._depths)

    def record(self, name: str, values: Any) -> None:
        """The fluxes of several processes add up. `friction_velocity` is kept as its square, which does so."""
        if name in self._records:
            self._records[name][...] = self._records[name] + values if name in self._adds else values

    def amounts(self, now: Settings, air: Floor, dt: float, reach: Any, depth: Any) -> tuple[Any, Any]:
        """A step's rho_d theta_d and vapour for each m2, if they go into air of this depth.

        A slab or land that gives them cools as it does so, and they are those of its temperature afterwards.
        """

        def exchanged(reach: Any) -> Any:
            """In kg/m2 of air."""
            return air.rho_d * reach / (1 + reach / depth)

        heat, water = (dt * flux for flux in given_fluxes(now, air))
        if "temperature" not in now:
            return heat, water
        T, mixed, moistened = now["temperature"], exchanged(reach), 0.0
        heat = mixed * (T / air.ground_exner - air.theta_d)
        if self._wet and "wetness" in now:
            saturated, moistened = air.saturated(T), exchanged(now["wetness"] * reach)
            water = moistened * (saturated - air.r_v)
        if self._capacity is None:
            return heat, water
        slope = moistened * saturated * latent_heat(T) / (R_V * T**2) if np.ndim(moistened) else 0.0
        growth = mixed / (air.ground_exner * air.warming) + latent_heat(T) * slope  # of the energy, for each K
        cooling = (heat / air.warming + latent_heat(T) * self.allowed(water, 0.0)) / (self._capacity + growth)
        return heat - mixed * cooling / air.ground_exner, water - slope * cooling

    def allowed(self, water: Any, dry: Any = None) -> Any:
        """As much of this evaporation as the ground can give; `dry` if it gives none at all."""
        return dry if not self._wet else np.minimum(water, self.surface.available) if self.surface else water

    def heat_and_moisten(self, now: Settings, air: Floor, dt: float, reach: Any = 0.0) -> None:
        """Apply the given fluxes, and those from the ground's temperature. `reach` is dt times the conductance."""
        warming, (heat, water) = air.warming, self.amounts(now, air, dt, reach, self.depth)
        if self.surface:
            with self.surface.giving() as given:
                evaporated = air.add(heat, self.allowed(water))
                T = air.theta_d * air.exner
                given |= {"water": evaporated, "estimate": heat / warming + evaporated * (latent_heat(T) + C_PL * T)}
        else:
            evaporated = air.add(heat, self.allowed(water))
        self.report(now, heat / warming, evaporated, dt)

    def report(self, now: Settings, heat: Any, evaporated: Any, dt: float) -> None:
        """Record a step's fluxes, from its J and kg for each m2."""
        if "temperature" in now:
            self.record(TEMPERATURE, now["temperature"])
        self.record("sensible_heat_flux", heat / dt)
        self.record("latent_heat_flux", evaporated * (L_V_REF / dt))

    def drag(self, now: Settings, speed: np.ndarray, dt: float, conductance: Any = None, reached: Any = None) -> None:
        """Collective: slow the wind, by the given friction velocity if there is one.

        If the caller spreads this change upwards, and returns its heat, `reached` is the depth of air that shares it.
        """
        most = 1.0 if reached is None else reached / self.depth
        if "friction_velocity" in now:
            shares = np.minimum(dt * now["friction_velocity"] ** 2 / (self.depth * np.maximum(speed, CALM)), most)
        else:
            reach = dt * conductance
            shares = reach / (reach / most + self.depth)
        self.wind.slow(shares)
        if reached is None and self.losses.wanted:
            self.losses.on_ground(speed**2 * shares * (1 - shares / 2))
        self.record("friction_velocity", shares * speed * self.depth / dt)


def given_fluxes(now: Settings, air: Floor) -> tuple[Any, Any]:
    """Of rho_d theta_d and of vapour, for each m2 and second."""
    heat = now["sensible"] * air.warming if "sensible" in now else air.rho_d * now.get("theta_flux", 0.0)
    return heat, air.rho_d * now.get("vapour_flux", 0.0) + now.get("latent", 0.0) / L_V_REF


def virtual_ratio(now: Settings, air: Floor) -> Any:
    """The virtual potential temperature on the ground over that of the air.

    The vapour on the ground is r_v + wetness (r_sat - r_v), the value that drives the evaporation.
    """
    ratio = now["temperature"] / (air.ground_exner * air.theta_d)
    if not air.state.species or "wetness" not in now:
        return ratio
    vapour = air.r_v + now["wetness"] * (air.saturated(now["temperature"]) - air.r_v)
    factor = air.gas.virtual_factor
    return ratio * ((factor(vapour) * (1 + air.r_v)) / (factor(air.r_v) * (1 + vapour)))
