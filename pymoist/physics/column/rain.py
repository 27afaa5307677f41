"""Convection and condensation whose rain reaches the ground within the step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymoist.constants import C_PL
from pymoist.errors import InputError
from pymoist.experiment.description import Time
from pymoist.experiment.fields import RAIN, WARM, FieldSpec
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import check_seconds
from pymoist.physics.column.air import ColumnAir
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.surface import Surface
from pymoist.timing import timed


class Raining(BaseProcess):
    """Its rain leaves the air at the temperature and the height of the lowest node."""

    species: ClassVar[tuple[str, ...]] = WARM[:2]
    fields: ClassVar[tuple[FieldSpec, ...]] = (RAIN,)
    _of_clouds, _changes = True, ("theta_vd", *WARM[:2])

    def _rain(self, air: ColumnAir, dt: float) -> np.ndarray:
        """Change the air, and return each line's rain in kg/m2 and its energy in J/m2."""
        raise NotImplementedError

    def attach(self, host: Host) -> Action:
        state, air = host.state, ColumnAir.of(host)
        surface = Surface.of(host) if "surface energy" in state.accounts else None
        fallen = state[RAIN.name].data[: state.domain.owned, :, 0]

        def step(time: float, dt: float) -> None:
            with timed("column physics"):
                air.weigh()
                rain, energy = self._rain(air, dt)
                if surface:
                    surface.add_rain(rain, energy)
                else:
                    fallen[...] += rain

        return Action(step)


@dataclass(frozen=True, kw_only=True)
class BettsMiller(Raining):
    """The simplified Betts-Miller convection scheme (Frierson, 2007), for grids too coarse to resolve convection.

    An unstable column's temperature T and vapour r_v relax towards reference profiles::

        dT/dt = (T_ref - T) / timescale,    d(r_v)/dt = (r_ref - r_v) / timescale

    T_ref is the pseudo-adiabat of the lowest air, up to its level of neutral buoyancy, and r_ref has a fixed relative
    humidity. The relaxation is corrected to conserve energy, and the water that it removes is added to `surface_rain`
    at once. Where it would need more water than the column has, convection is shallow and does not rain.

    Args:
        timescale: of the relaxation, in seconds or as text such as "2h".
        humidity: the relative humidity of the reference profile, as a fraction.

    Example:
        >>> physics = [pm.BettsMiller(timescale="2h"), pm.LargeScaleRain()]
    """

    timescale: Time = 7200.0
    humidity: float = 0.7
    name: ClassVar[str] = "Betts-Miller convection"
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "timescale", check_seconds("the timescale of convection", self.timescale))
        Quantity("the humidity of the reference profile", 0.1, 1).check_number(self.humidity)

    def _rain(self, air: ColumnAir, dt: float) -> np.ndarray:
        (T, p, exner), gains = air.observe(), (air.work("energy"), air.work("water"))
        numbers = -math.expm1(-dt / float(self.timescale)), self.humidity, air.gas.r_d, air.gas.c_pd
        landed = air.scan("convect", (0, 0), gains, (air.mass, air.potential, T, air.vapour, p, exner), *numbers)
        air.change("moisten", *gains)
        return landed


@dataclass(frozen=True)
class LargeScaleRain(Raining):
    """Grid-scale condensation for coarse grids, which makes rain but no cloud.

    Vapour in excess of saturation over water condenses and heats the air. The condensate and any cloud water are added
    to `surface_rain` in the same step, and none evaporates on the way down. It takes the place of `Condensation`,
    `warm_rain` and `Ice`. List it after `BettsMiller`.

    Example:
        >>> physics = [pm.BettsMiller(), pm.LargeScaleRain()]
    """

    name: ClassVar[str] = "large-scale rain"

    def attach(self, host: Host) -> Action:
        if other := next((each for each in host.physics if each._saturates), None):
            raise InputError(f"both {self.name} and {other.name} condense the vapour; take only one of them")
        return super().attach(host)

    def _rain(self, air: ColumnAir, dt: float) -> np.ndarray:
        heat, lost = air.work("energy"), air.work("water")
        air.change("rain_out", lost, air.state["r_c"].data, air.exner())
        heat.fill(0.0)
        landed = air.hand_down(heat, lost, C_PL)
        air.change("warm", heat)
        return landed
