"""The ground's heat, moisture and drag as separate processes. `ground_inputs.py` has the forms of their settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from pymoist.constants import KARMAN
from pymoist.errors import InputError
from pymoist.experiment.fields import WARM
from pymoist.experiment.quantity import Given, Quantity
from pymoist.physics.contract import Action, Host
from pymoist.physics.environment.exchange import (
    CALM,
    FLUXES,
    STRESS,
    TEMPERATURE,
    Exchange,
    GroundProcess,
    Settings,
    virtual_ratio,
)
from pymoist.physics.environment.floor import Floor
from pymoist.physics.environment.ground_inputs import GUSTINESS, SETTINGS, check, given_to


def _conductance(now: Settings, air: Floor | None, depth: np.ndarray, speed: np.ndarray, convective: float) -> Any:
    """C U in m/s. From a roughness it is the logarithmic law's, times Louis' (1979) factor if the air is given."""
    if "coefficient" in now:
        return now["coefficient"] * speed
    height = depth / 2
    neutral = (KARMAN / np.log(height / now["roughness"])) ** 2
    if air is None:
        return neutral * speed
    speed = np.maximum(speed, CALM)
    richardson = air.state.domain.mesh.gravity * height * (1 - virtual_ratio(now, air)) / speed**2
    stable, unstable = np.maximum(richardson, 0), np.maximum(-richardson, 0)
    plumes = convective * 9.4 * neutral * np.sqrt(unstable * height / now["roughness"])
    return neutral * speed * (1 + 9.4 * unstable / (1 + plumes)) / (1 + 4.7 * stable) ** 2


@dataclass(frozen=True, kw_only=True)
class SurfaceFluxes(GroundProcess):
    """Prescribed fluxes of heat and vapour from the ground into the lowest layer.

    Give each flux in either of its two forms; one that is not given is zero. A value on the ground is a number, a table
    of [time, value] rows, or a function or xarray DataArray of `x`, `y` and `time` (on the sphere, `lon`, `lat` and
    `time`).

    Args:
        sensible: the upward sensible heat flux, in W/m2.
        latent: the upward latent heat flux, in W/m2. The evaporation is this divided by 2.5e6 J/kg.
        theta_flux: the kinematic flux of potential temperature, in K m/s, in place of `sensible`.
        vapour_flux: the kinematic flux of vapour, in kg/kg m/s, in place of `latent`.

    Example:
        >>> physics = [pm.SurfaceFluxes(sensible=[[0, 0.0], [21600, 200.0]], latent=100.0), pm.Smagorinsky()]
    """

    sensible: Given | None = None
    latent: Given | None = None
    theta_flux: Given | None = None
    vapour_flux: Given | None = None
    name: ClassVar[str] = "surface fluxes"
    _reports = FLUXES

    def __post_init__(self) -> None:
        check(self, "surface fluxes take", ("sensible", "theta_flux"), ("latent", "vapour_flux"), needed=False)
        if not given_to(self):
            raise InputError("surface fluxes need at least one of sensible, latent, theta_flux and vapour_flux")

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.latent is None and self.vapour_flux is None else WARM[:2]

    def attach(self, host: Host) -> Action:
        exchange = Exchange(self, host)
        return Action(lambda time, dt: exchange.heat_and_moisten(exchange.settings(time, dt), exchange.air(), dt))


@dataclass(frozen=True)
class BulkFluxes(GroundProcess):
    """Fluxes of heat and vapour from ground of a given temperature, by the bulk aerodynamic formulas.

    With the lowest layer's dry density rho_d, wind speed U, potential temperature theta_d and vapour r_v::

        flux of theta = rho_d C U (theta_s - theta_d),    flux of vapour = wetness rho_d C U (r_sat - r_v)

    theta_s and r_sat are the ground's potential temperature and saturation mixing ratio. It exerts no drag; add a
    `SurfaceDrag`, or use `SurfaceLayer` for both. A value on the ground is a number, a table of [time, value] rows, or
    a function or xarray DataArray of `x`, `y` and `time` (on the sphere, `lon`, `lat` and `time`).

    Args:
        temperature: of the ground, in K.
        roughness: the roughness length in metres, from which C follows with the stability functions of Louis (1979).
        coefficient: the exchange coefficient C itself, in place of `roughness`.
        wetness: 1 for water, and 0 for dry ground.
        gustiness: a speed in m/s whose square is added to U^2, so that calm air still has fluxes.
        prandtl: the turbulent Prandtl number of neutral air, which divides the C of a roughness. Louis has 0.74.

    Example:
        >>> physics = [pm.BulkFluxes(temperature=301.0, coefficient=1.2e-3), pm.Smagorinsky(), pm.Condensation()]
    """

    temperature: Given
    _: KW_ONLY
    roughness: Given | None = None
    coefficient: Given | None = None
    wetness: Given = 1.0
    gustiness: float = 1.0
    prandtl: float = 1.0
    name: ClassVar[str] = "bulk fluxes"
    _reports = FLUXES

    def __post_init__(self) -> None:
        for name in ("temperature", "wetness"):
            SETTINGS[name].check(getattr(self, name))
        check(self, "bulk fluxes need", ("roughness", "coefficient"))
        GUSTINESS.check_number(self.gustiness)
        Quantity("the surface layer's Prandtl number", 0.1, 10).check_number(self.prandtl)
        if self.prandtl != 1 and self.roughness is None:
            raise InputError("bulk fluxes use a Prandtl number only with a roughness; a coefficient is taken as it is")

    @property
    def species(self) -> tuple[str, ...]:
        return () if np.isscalar(self.wetness) and not self.wetness else WARM[:2]

    def attach(self, host: Host) -> Action:
        exchange = Exchange(self, host)

        def step(time: float, dt: float) -> None:
            now, air = exchange.settings(time, dt), exchange.air()
            speed = np.hypot(exchange.wind.speed(), self.gustiness)
            reach = dt / self.prandtl * _conductance(now, air, exchange.depth, speed, 5.3)
            exchange.heat_and_moisten(now, air, dt, reach)

        return Action(step)


@dataclass(frozen=True, kw_only=True)
class SurfaceDrag(GroundProcess):
    """The ground's stress on the lowest layer, against its wind.

    Give one of the first three arguments. Below, rho_d, U and z are that layer's dry density, its wind speed over the
    ground and the height of its middle. A value on the ground is a number, a table of [time, value] rows, or a function
    or xarray DataArray of `x`, `y` and `time` (on the sphere, `lon`, `lat` and `time`).

    Args:
        roughness: the roughness length z_0, in metres. The stress in neutral air is rho_d (0.4 U / ln(z / z_0))^2.
        friction_velocity: a fixed friction velocity, in m/s. The stress is rho_d times its square.
        coefficient: the drag coefficient C. The stress is rho_d C U^2.
        temperature: of the ground in K, to correct a roughness's stress for stability (Louis, 1979). By default the air
            is taken as neutral.
        wetness: of the ground from 0 to 1, for the effect of vapour on that stability. By default it is that of the
            run's `BulkFluxes`, or else 0.

    Example:
        >>> physics = [pm.SurfaceDrag(roughness=0.1), pm.Smagorinsky()]
    """

    roughness: Given | None = None
    friction_velocity: Given | None = None
    coefficient: Given | None = None
    temperature: Given | None = None
    wetness: Given | None = None
    name: ClassVar[str] = "surface drag"
    _reports = STRESS
    _is_source = None

    def __post_init__(self) -> None:
        check(self, "surface drag needs", ("roughness", "friction_velocity", "coefficient"))
        if self.temperature is not None and self.roughness is None:
            raise InputError("surface drag uses the ground's temperature only with a roughness")
        if self.wetness is not None and self.temperature is None:
            raise InputError("surface drag uses the ground's wetness only with its temperature")

    def attach(self, host: Host) -> Action:
        exchange = Exchange(self, host, self._among(host.physics))

        def step(time: float, dt: float) -> None:
            now, speed, conductance = exchange.settings(time, dt), exchange.wind.speed(), None
            if "friction_velocity" not in now:
                air = exchange.air() if "temperature" in now else None
                conductance = _conductance(now, air, exchange.depth, speed, 7.4)
            exchange.drag(now, speed, dt, conductance)
            exchange.record(TEMPERATURE, now.get("temperature"))

        return Action(step)

    def _among(self, physics: Sequence[Any]) -> SurfaceDrag:
        """With the wetness of the run's bulk fluxes, if it allows for stability and has none."""
        if self.temperature is None or self.wetness is not None:
            return self
        return replace(self, wetness=next((each.wetness for each in physics if isinstance(each, BulkFluxes)), None))


@dataclass(frozen=True)
class NoSlip(GroundProcess):
    """A no-slip lower boundary: the viscous stress of ground on which the wind is zero.

    It suits laminar flows, such as an Ekman layer. List it after a `Diffusion` of the same viscosity.

    Args:
        viscosity: the kinematic viscosity, in m2/s.

    Example:
        >>> physics = [pm.Diffusion(viscosity=10.0, mixes="whole"), pm.NoSlip(viscosity=10.0)]
    """

    viscosity: float
    name: ClassVar[str] = "no slip"
    _reports = STRESS
    _is_source = None

    def __post_init__(self) -> None:
        Quantity("viscosity", 0, 1e8, "m2/s").check_number(self.viscosity)

    def attach(self, host: Host) -> Action:
        # The shear on the ground is a parabola's through the two lowest nodes: (u_1 - r^2 u_2) / (z_1 (1 - r)).
        exchange = Exchange(self, host)
        domain, wind, depth = host.state.domain, exchange.wind, exchange.depth
        nodes = domain.rho.element[-1]
        heights = domain.positions(domain.dim - 1, nodes)
        r = heights[0] / heights[1] if len(heights) > 1 else 0.0

        @lru_cache(maxsize=1)
        def shares(dt: float) -> tuple[np.ndarray, list[np.ndarray]]:
            reach = self.viscosity * dt / (nodes.nodes[0] * depth * (1 - r))
            on_lines = reach / (reach + nodes.weights[0] * depth)
            return on_lines, wind.on_faces(on_lines)

        def step(time: float, dt: float) -> None:
            on_lines, on_faces = shares(dt)
            speed = wind.speed() if exchange.losses.wanted else None
            gap = wind.pull(on_faces, r**2)
            if speed is not None:
                exchange.losses.on_ground((speed**2 - wind.speed() ** 2) / 2)
            exchange.record("friction_velocity", on_lines * gap * nodes.weights[0] * depth / dt)

        # Within this, `Diffusion` takes no sub-steps, between which the ground would not act.
        thinnest = min(domain.comm.allgather(float(depth.min())))
        longest = (0.06 if domain.degree else 0.2) * thinnest**2 / self.viscosity if self.viscosity else np.inf
        return Action(step, longest_step=lambda: longest)
