"""Convection and condensation whose rain reaches the ground within the step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymoist.constants import C_PL, R_V
from pymoist.errors import InputError
from pymoist.experiment.description import Time
from pymoist.experiment.fields import RAIN, WARM, FieldSpec
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import check_seconds
from pymoist.physics.column.air import ColumnAir, kernels
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.surface import Surface
from pymoist.thermodynamics import latent_heat, saturation_pressure
from pymoist.timing import timed

NEWTON_STEPS = 4


class Raining(BaseProcess):
    """Its rain leaves the air at the temperature and the height of the lowest node."""

    species: ClassVar[tuple[str, ...]] = WARM[:2]
    fields: ClassVar[tuple[FieldSpec, ...]] = (RAIN,)
    _of_clouds = True

    def _rain(self, air: ColumnAir, T: np.ndarray, exner: np.ndarray, dt: float) -> np.ndarray:
        """Change the air, and return each line's rain in kg/m2."""
        raise NotImplementedError

    def attach(self, host: Host) -> Action:
        state, air = host.state, ColumnAir(host.state)
        surface = Surface.of(host) if "surface energy" in state.accounts else None
        fallen = state[RAIN.name].data[: state.domain.owned, :, 0]

        def step(time: float, dt: float) -> None:
            with timed("column physics"):
                air.weigh()
                exner = air.exner()
                T = air.gas.temperature(air["theta_vd"], exner, air["r_v"])
                rain = self._rain(air, T, exner, dt).reshape(fallen.shape)
                if surface:
                    surface.add_rain(rain, rain * (C_PL * T[:, 0] + air.potential[:, 0]).reshape(fallen.shape))
                else:
                    fallen[...] += rain

        return Action(step)


@dataclass(frozen=True, kw_only=True)
class BettsMiller(Raining):
    """Moist convection, as a relaxation towards the pseudo-adiabat of the lowest air (Frierson, 2007).

    Where that would need more water than the column has, convection is shallow: it mixes and does not rain.

    Attributes:
        timescale: of the relaxation.
        humidity: the relative humidity of the reference profile.
    """

    timescale: Time = 7200.0
    humidity: float = 0.7
    name: ClassVar[str] = "Betts-Miller convection"
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "timescale", check_seconds("the timescale of convection", self.timescale))
        Quantity("the humidity of the reference profile", 0.1, 1).check_number(self.humidity)

    def _rain(self, air: ColumnAir, T: np.ndarray, exner: np.ndarray, dt: float) -> np.ndarray:
        gas, water, found = air.gas, air.water(), np.zeros((len(T), 3, T.shape[1]))
        given = np.stack([air.mass, T, water[0], gas.pressure(exner), exner], axis=1)
        kernels().reference_profiles(found, given, self.humidity, gas.r_d, gas.c_pd)
        share = -math.expm1(-dt / float(self.timescale)) * found[:, 2]
        vapour, capacity = share * (found[:, 1] - water[0]), share * gas.heat_capacity_at_constant_pressure(*water)
        # Air that is given this enthalpy at fixed density has the intended temperature once it has expanded.
        gain = capacity * (found[:, 0] - T) + vapour * (latent_heat(T) + C_PL * T + air.potential)
        rain = np.maximum(-air.total(vapour), 0.0)
        excess = air.total(gain) + rain * (C_PL * T[:, 0] + air.potential[:, 0])
        shift = excess / np.maximum(air.total(capacity), 1e-300)  # of the reference temperature
        air.add(gain - capacity * shift[:, None], vapour)
        return np.asarray(rain)


@dataclass(frozen=True)
class LargeScaleRain(Raining):
    """Vapour beyond saturation condenses, and falls out at once together with any cloud. None evaporates on the way."""

    name: ClassVar[str] = "large-scale rain"

    def attach(self, host: Host) -> Action:
        if other := next((each for each in host.physics if each._saturates), None):
            raise InputError(f"both {self.name} and {other.name} condense the vapour; take only one of them")
        return super().attach(host)

    def _rain(self, air: ColumnAir, T: np.ndarray, exner: np.ndarray, dt: float) -> np.ndarray:
        gas, water = air.gas, air.water()
        humidity = gas.relative_humidity(T, gas.pressure(exner), water[0])
        wet, condensed, cloud = humidity > 1, np.zeros_like(T), np.maximum(air["r_c"], 0.0)
        if not (wet.any() or cloud.any()):
            return np.zeros(len(T))
        capacity = gas.heat_capacity_at_constant_volume(*water)
        condensed[wet] = _beyond_saturation(T[wet], water[0][wet], humidity[wet], capacity[wet])
        # Falling rain takes each node's temperature, and leaves its potential energy there as heat.
        falling = np.cumsum((air.mass * (condensed + cloud))[:, ::-1], axis=1)[:, ::-1]
        air.add(np.diff(falling * (C_PL * T + air.potential), append=0.0) / air.mass, -condensed, -cloud)
        return falling[:, 0]


def _beyond_saturation(T: np.ndarray, vapour: np.ndarray, humidity: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """What must condense at fixed density, where the saturation mixing ratio is proportional to e_sat / T."""
    scale, warming = vapour * T / (humidity * saturation_pressure(T)), (latent_heat(T) - R_V * T) / capacity
    amount = np.zeros_like(T)
    for _ in range(NEWTON_STEPS):
        now = T + warming * amount
        saturated = scale * saturation_pressure(now) / now
        amount += (vapour - amount - saturated) / (1 + warming * saturated * (latent_heat(now) / (R_V * now) - 1) / now)
    return amount
