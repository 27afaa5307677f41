"""The ground's heat, moisture and drag, which act on the lowest layer.

A setting is a number, a table of [time, value] rows, or a function or a DataArray of x, y and time; on the sphere, of
lon, lat and time. Fluxes are upward, and for each square metre of the map.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pymoist import thermodynamics as th
from pymoist.constants import L_V_REF
from pymoist.errors import InputError
from pymoist.experiment.fields import EVAPORATION, WARM, FieldSpec
from pymoist.experiment.quantity import Given, Quantity
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.floor import Floor, FloorWind, lowest_depths
from pymoist.physics.prescribed import Prescribed

if TYPE_CHECKING:
    from pymoist.spaces import State

KARMAN = 0.4
CALM = 1e-6  # m/s; keeps a division by the wind finite
_setting = partial(Quantity, along="time")
SETTINGS = {
    "sensible": _setting("the sensible heat flux", -5e3, 1e5, "W/m2"),
    "latent": _setting("the latent heat flux", -5e3, 1e4, "W/m2"),
    "theta_flux": _setting("theta_flux", -100, 100, "K m/s", earth=(-5, 5)),
    "vapour_flux": _setting("vapour_flux", -4e-3, 4e-3, "kg/kg m/s"),
    "temperature": _setting("the ground's temperature", 50, 2000, "K", earth=(150, 350)),
    "wetness": _setting("the ground's wetness", 0, 1),
    "roughness": _setting("the roughness length", 1e-6, 100, "m"),
    "coefficient": _setting("the coefficient of exchange with the ground", 0, 0.2),
    "friction_velocity": _setting("the friction velocity", 0, 10, "m/s"),
}


def _given(process: object) -> dict[str, Any]:
    return {name: value for name, value in vars(process).items() if name in SETTINGS and value is not None}


def _check(process: BaseProcess, label: str, *choices: tuple[str, ...], needed: bool = True) -> None:
    """Check each setting, and that no more than one of each group of choices is given."""
    given = _given(process)
    for name in given:
        process._accept(name, SETTINGS[name])
    for group in choices:
        if len(given.keys() & group) not in (needed, 1):
            raise InputError(f"{label} {'exactly' if needed else 'at most'} one of {', '.join(group)}")


def _boundaries(process: object, state: State, depths: np.ndarray) -> Prescribed:
    """Collective: the settings by name, as numbers or (column, line)."""
    # The logarithmic law needs air well above the roughness.
    thinnest = min(state.domain.comm.allgather(depths[..., 0].min()))
    limited = replace(SETTINGS["roughness"], name="the roughness length, under this lowest layer,", high=thinnest / 4)
    quantities = {name: each.on(state.domain.mesh) for name, each in SETTINGS.items()} | {"roughness": limited}
    ground, places = state.domain.surface, state.domain.surface.places()
    given: dict[str, Any] = _given(process)
    given |= {name: np.array(rows, float) for name, rows in given.items() if np.ndim(rows)}

    def on_ground(name: str, time: float) -> Any:
        values = quantities[name].evaluate(given[name], places, time)
        if values.size == 1:
            return values.item()
        field = ground.field()
        field.assign(values)
        return field.data[: state.domain.owned, :, 0]

    def evaluate(time: float) -> dict[str, Any]:
        return {name: on_ground(name, time) for name in given}

    for name, value in given.items():
        quantities[name].check(value)
    return Prescribed(state, given.values(), evaluate, tables_vary=True)


class GroundProcess(BaseProcess):
    _tables_vary = True

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        return (EVAPORATION,) if self.species else ()


def _saturated(temperature: Any, air: Floor) -> Any:
    """The saturation mixing ratio on the ground."""
    p = air.gas.pressure(air.ground_exner)
    return air.gas.vapour_mixing_ratio(np.minimum(th.saturation_pressure(temperature), 0.9 * p), p)


def _virtual_ratio(now: dict[str, Any], air: Floor) -> Any:
    """The virtual potential temperature on the ground over that of the air.

    The vapour on the ground is r_v + wetness (r_sat - r_v), the value that drives the evaporation.
    """
    ratio = now["temperature"] / (air.ground_exner * air.theta_d)
    if not air.state.species or "wetness" not in now:
        return ratio
    vapour = air.r_v + now["wetness"] * (_saturated(now["temperature"], air) - air.r_v)
    factor = air.gas.virtual_factor
    return ratio * ((factor(vapour) * (1 + air.r_v)) / (factor(air.r_v) * (1 + vapour)))


def _conductance(
    now: dict[str, Any], air: Floor | None, depths: np.ndarray, speed: np.ndarray, convective: float
) -> Any:
    """C U in m/s. From a roughness it is the logarithmic law's, times Louis' (1979) factor if the air is given."""
    if "coefficient" in now:
        return now["coefficient"] * speed
    height = depths[..., 0] / 2
    neutral = (KARMAN / np.log(height / now["roughness"])) ** 2
    if air is None:
        return neutral * speed
    speed = np.maximum(speed, CALM)
    richardson = air.state.domain.mesh.gravity * height * (1 - _virtual_ratio(now, air)) / speed**2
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

    def __post_init__(self) -> None:
        _check(self, "surface fluxes take", ("sensible", "theta_flux"), ("latent", "vapour_flux"), needed=False)
        if not _given(self):
            raise InputError("surface fluxes need at least one of sensible, latent, theta_flux and vapour_flux")

    @property
    def species(self) -> tuple[str, ...]:
        return () if self.latent is None and self.vapour_flux is None else WARM[:2]

    def attach(self, host: Host) -> Action:
        state = host.state
        depths = lowest_depths(state)
        boundaries = _boundaries(self, state, depths)

        def step(time: float, dt: float) -> None:
            now, air = boundaries(time, dt), Floor(state, depths)
            heat = air.rho_d * now.get("theta_flux", 0.0)
            if "sensible" in now:
                heat = now["sensible"] * air.gas.warming(air.exner, air.r_v, air.liquid)
            water = air.rho_d * now.get("vapour_flux", 0.0) + now.get("latent", 0.0) / L_V_REF
            air.add(dt * heat, dt * water if self.species else None)

        return Action(step)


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

    def __post_init__(self) -> None:
        for name in ("temperature", "wetness"):
            SETTINGS[name].check(getattr(self, name))
        _check(self, "bulk fluxes need", ("roughness", "coefficient"))
        Quantity("the gustiness", 0, 50, "m/s").check_number(self.gustiness)
        Quantity("the surface layer's Prandtl number", 0.1, 10).check_number(self.prandtl)
        if self.prandtl != 1 and self.roughness is None:
            raise InputError("bulk fluxes use a Prandtl number only with a roughness; a coefficient is taken as it is")

    @property
    def species(self) -> tuple[str, ...]:
        return () if np.isscalar(self.wetness) and not self.wetness else WARM[:2]

    def attach(self, host: Host) -> Action:
        state = host.state
        depths, wind = lowest_depths(state), FloorWind(state)
        boundaries = _boundaries(self, state, depths)

        def step(time: float, dt: float) -> None:
            now, air = boundaries(time, dt), Floor(state, depths)
            reach = dt / self.prandtl * _conductance(now, air, depths, np.hypot(wind.speed(), self.gustiness), 5.3)

            def exchanged(reach: Any) -> Any:
                """In kg/m2 of air. The step is implicit, so that the layer cannot overshoot the ground."""
                return air.rho_d * reach / (1 + reach / depths[..., 0])

            heat, water = exchanged(reach) * (now["temperature"] / air.ground_exner - air.theta_d), None
            if self.species:
                water = exchanged(now["wetness"] * reach) * (_saturated(now["temperature"], air) - air.r_v)
            air.add(heat, water)

        return Action(step)


@dataclass(frozen=True, kw_only=True)
class SurfaceDrag(BaseProcess):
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
    _is_source = None

    def __post_init__(self) -> None:
        _check(self, "surface drag needs", ("roughness", "friction_velocity", "coefficient"))
        if self.temperature is not None and self.roughness is None:
            raise InputError("surface drag uses the ground's temperature only with a roughness")
        if self.wetness is not None and self.temperature is None:
            raise InputError("surface drag uses the ground's wetness only with its temperature")

    def attach(self, host: Host) -> Action:
        state = host.state
        depths, wind = lowest_depths(state), FloorWind(state)
        boundaries = _boundaries(self._among(host.physics), state, depths)

        def step(time: float, dt: float) -> None:
            now, speed = boundaries(time, dt), wind.speed()
            if "friction_velocity" in now:
                wind.slow(
                    np.minimum(dt * now["friction_velocity"] ** 2 / (depths[..., 0] * np.maximum(speed, CALM)), 1)
                )
            else:
                air = Floor(state, depths) if "temperature" in now else None
                reach = dt * _conductance(now, air, depths, speed, 7.4)
                wind.slow(reach / (reach + depths[..., 0]))

        return Action(step)

    def _among(self, physics: Sequence[Any]) -> SurfaceDrag:
        """With the wetness of the run's bulk fluxes, if it allows for stability and has none."""
        if self.temperature is None or self.wetness is not None:
            return self
        return replace(self, wetness=next((each.wetness for each in physics if isinstance(each, BulkFluxes)), None))


@dataclass(frozen=True)
class NoSlip(BaseProcess):
    """The viscous stress of ground on which the wind is zero. It follows a `Diffusion` of this viscosity, in m2/s."""

    viscosity: float
    name: ClassVar[str] = "no slip"
    _is_source = None

    def __post_init__(self) -> None:
        Quantity("viscosity", 0, 1e8, "m2/s").check_number(self.viscosity)

    def attach(self, host: Host) -> Action:
        # The shear on the ground is a parabola's through the two lowest nodes: (u_1 - r^2 u_2) / (z_1 (1 - r)).
        state = host.state
        domain, wind, depth = state.domain, FloorWind(state), lowest_depths(state)[..., 0]
        nodes = domain.rho.element[-1]
        heights = domain.positions(domain.dim - 1, nodes)
        r = heights[0] / heights[1] if len(heights) > 1 else 0.0

        @lru_cache(maxsize=1)
        def shares(dt: float) -> list[np.ndarray]:
            reach = self.viscosity * dt / (nodes.nodes[0] * depth * (1 - r))
            return wind.on_faces(reach / (reach + nodes.weights[0] * depth))

        return Action(lambda time, dt: wind.pull(shares(dt), r**2))
