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
    """Prescribed fluxes of heat and of vapour, each in either of two forms.

    Attributes:
        sensible, latent: in W/m2. The evaporation is `latent` over 2.5e6 J/kg.
        theta_flux, vapour_flux: the kinematic fluxes of theta_d in K m/s, and of r_v in kg/kg m/s.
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
    """The fluxes rho_d C U (theta_s - theta_d) and wetness rho_d C U (r_sat - r_v), from ground of a given temperature.

    Attributes:
        temperature: of the ground, K.
        roughness: a length in metres, from which C follows with the air's stability.
        coefficient: C itself, in place of a roughness.
        wetness: 1 for water, and 0 for dry ground.
        gustiness: m/s; U^2 is its square plus that of the lowest layer's wind.
        prandtl: the turbulent Prandtl number of neutral air, which divides the C of a roughness. Louis (1979) has 0.74.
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
    """A stress against the lowest layer's wind over the ground, from one of the first three settings.

    Attributes:
        roughness: a length z_0 in metres; the stress is rho_d (0.4 U / ln(z / z_0))^2 in neutral air.
        friction_velocity: u_* in m/s; the stress is rho_d u_*^2.
        coefficient: C; the stress is rho_d C U^2.
        temperature: of the ground in K, with a roughness, to allow for the air's stability.
        wetness: of the ground, with a temperature, since vapour adds to the buoyancy. By default it is that of the
            run's BulkFluxes, and 0 if there are none.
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
    """The viscous stress of ground on which the wind is zero. It follows a `Diffusion` of this viscosity, in m2/s."""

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
