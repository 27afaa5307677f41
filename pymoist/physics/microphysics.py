"""Warm rain after Kessler, as small processes that act at the nodes of V_theta (Bendall et al., 2020, section 4)."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.fields import LANDED, NUMBERS, WARM
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import convert
from pymoist.hydrometeors.single_moment import Fall
from pymoist.hydrometeors.two_moment import Sorting
from pymoist.physics.column.dissipation import Losses
from pymoist.physics.contract import Action, BaseProcess, Host, Step
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.spaces import Field, State

FALL_FLOPS = 68  # at a node in a sub-step of `sedimentation.fall`, with 25 each for its exp and its log
FallSpeed = Literal["spectrum", "kessler"]
FALL_SPEEDS = {
    # 362 Gamma(4.65) / (6 L^0.65) (1.22 / rho)^(1/2), where L^3 = 1000 pi N / (rho r)
    "spectrum": Fall(362 * math.gamma(4.65) / 6 * math.sqrt(1.22) / (1000 * math.pi * 1e5) ** (0.65 / 3), 0.65 / 3),
    "kessler": Fall(14.34 * math.sqrt(1.15), 0.1346),
}


def _refuse_ice(state: State, process: str) -> None:
    if state.frozen:
        raise InputError(f"{process} is for warm clouds, and this run has ice: give Ice() or TwoMoment() alone")


def _change_of_phase(state: State, process: str, kernel: str, needs: str | None = None) -> Action:
    """A kernel that knows nothing of ice. One that `needs` a species acts at a rate, and only where there is some."""
    from pymoist.spaces import transfer

    _refuse_ice(state, process)
    domain = state.domain
    compiled, exner = domain.kernel(f"microphysics.{kernel}"), domain.work.array("microphysics", "exner", domain.nodes)

    def step(time: float, dt: float) -> None:
        columns = domain.sweeps.holding(state[needs].data) if needs else domain.sweeps.owned
        domain.work.begin("microphysics")
        transfer.exner_at_nodes(exner, state, columns)
        compiled.over(columns, exner, state["theta_vd"].data, *state.water(), *[dt] * bool(needs))

    return Action(step)


def _to_rain(state: State, name: str, kernel: str, rate: float, *arguments: float) -> Action:
    """A kernel that turns cloud into rain, and changes nothing in columns without this species."""
    compiled, sweeps = state.domain.kernel(f"microphysics.{kernel}"), state.domain.sweeps
    water = state["r_c"].data, state["r_r"].data
    return Action(lambda time, dt: compiled.over(sweeps.holding(state[name].data), *water, rate * dt, *arguments))


def measurable(action: Action, rate: str, species: Field) -> Action:
    """Let an action that makes one conversion report it, as what this species gains."""
    plain = action.step

    def measure() -> dict[str, Field]:
        amount = species.space.field()

        def step(time: float, dt: float) -> None:
            np.copyto(amount.data, species.data)
            plain(time, dt)
            np.subtract(species.data, amount.data, out=amount.data)

        action.step = step
        return {rate: amount}

    action.measure = measure
    return action


def falling(host: Host, speeds: Mapping[str, Fall | Sorting], recovered: bool = False) -> Step:
    """Let these species fall with any numbers, and add what lands to surface_rain and any total of their own.

    If `recovered`, the work array has the density.
    """
    from pymoist.diagnostics import ground_areas
    from pymoist.spaces import transfer

    state, losses = host.state, Losses.of(host)
    domain, fall = state.domain, importlib.import_module("pymoist.kernels.sedimentation").fall
    density, masses = (domain.work.array("microphysics", name, domain.nodes) for name in ("density", "mass"))
    weigh = domain.kernel("transfer.nodal_mass")
    rest = density, masses, ground_areas(domain), np.zeros((2, domain.degree + 1, domain.stride))
    numbers = {name: state[number].data for name, number in NUMBERS.items() if number in state.numbers}
    parts = {name: state[part].data for name, part in LANDED.items() if numbers and name in speeds}
    line_nodes = (domain.degree + 1) * domain.layers + 1

    def step(time: float, dt: float) -> None:
        wet = domain.sweeps.owned  # weighing all takes less time than a search of several species
        domain.work.begin("microphysics")
        if not recovered:
            wet = domain.sweeps.within(np.any([domain.sweeps.near(state[name].data, 0) for name in speeds], axis=0))
            transfer.density_at_nodes(density, state, wet)
        weigh.over(wet, masses, state["rho_d"].data)
        with losses.falling():
            for name, speed in speeds.items():
                ground, water = state["surface_rain"].data, state[name].data
                before = ground.copy() if name in parts else ground
                lines = fall(ground, water, *rest, domain.owned, domain.layers, dt, *speed, numbers=numbers.get(name))
                timers.worked(FALL_FLOPS * lines * line_nodes, 0)
                if name in parts:
                    parts[name] += ground - before

    return step


@dataclass(frozen=True)
class Condensation(BaseProcess):
    """Saturation adjustment: vapour condenses to cloud and cloud evaporates, with latent heating.

    In each step the amount that condenses, in kg/kg, is (Rutledge and Hobbs, 1983)::

        (r_v - r_sat) / (1 + L_v^2 r_sat / (c_pd R_v T^2))

    Here r_v is the vapour mixing ratio, r_sat its saturation value over water, L_v the latent heat, c_pd the heat
    capacity of dry air, R_v the gas constant of vapour and T the temperature. No more cloud evaporates than is present.
    With finite-volume transport, the amount is instead that which saturates the air at fixed density, as long steps
    need. List it last in `physics`, so that a step ends without supersaturation.

    Example:
        >>> physics = [pm.Smagorinsky(), pm.Condensation()]  # clouds that do not rain
    """

    name: ClassVar[str] = "condensation"
    species: ClassVar[tuple[str, ...]] = ("r_v", "r_c")
    rates: ClassVar[Mapping[str, str]] = {"condensation": "condensation, less the evaporation of cloud"}
    _is_source, _of_clouds, _saturates, _changes = False, True, True, ("theta_vd", "r_v", "r_c")

    def attach(self, host: Host) -> Action:
        return measurable(self._adjusting(host), "condensation", host.state["r_c"])

    def _adjusting(self, host: Host) -> Action:
        state = host.state
        if not host.long_steps:
            return _change_of_phase(state, self.name, "condensation")
        _refuse_ice(state, self.name)
        adjust, air = state.domain.kernel("heating.adjustment"), (state["rho_d"].data, state["theta_vd"].data)
        return Action(lambda time, dt: adjust(*air, *state.water()))


@dataclass(frozen=True)
class Accretion(BaseProcess):
    """Rain collects cloud water (Klemp and Wilhelmson, 1978). It is one of the processes of `warm_rain`.

    For the mixing ratios r_c of cloud and r_r of rain, in kg/kg::

        d(r_r)/dt = -d(r_c)/dt = rate r_c r_r^0.875

    Args:
        rate: the coefficient, in 1/s.

    Example:
        >>> physics = [pm.Accretion(rate=1.1), pm.AutoAccumulation(), pm.Sedimentation(), pm.Condensation()]
    """

    rate: float = 2.2
    name: ClassVar[str] = "accretion"
    species: ClassVar[tuple[str, ...]] = WARM
    rates: ClassVar[Mapping[str, str]] = {"accretion": "collection of cloud by rain"}
    _is_source, _of_clouds, _changes = False, True, ("r_c", "r_r")

    def __post_init__(self) -> None:
        Quantity("the rate of accretion", 0, 1e3, "per second").check_number(self.rate)

    def attach(self, host: Host) -> Action:
        return measurable(_to_rain(host.state, "r_r", "accretion", self.rate), "accretion", host.state["r_r"])


@dataclass(frozen=True)
class AutoAccumulation(BaseProcess):
    """Autoconversion of cloud water to rain (Klemp and Wilhelmson, 1978). It is one of the processes of `warm_rain`.

    For the mixing ratios r_c of cloud and r_r of rain, in kg/kg::

        d(r_r)/dt = -d(r_c)/dt = rate max(r_c - threshold, 0)

    Args:
        rate: the coefficient, in 1/s.
        threshold: the mixing ratio of cloud above which rain forms, in kg/kg.

    Example:
        >>> physics = [pm.AutoAccumulation(threshold=5e-4), pm.Sedimentation(), pm.Condensation()]
    """

    rate: float = 1e-3
    threshold: float = 1e-3
    name: ClassVar[str] = "auto-accumulation"
    species: ClassVar[tuple[str, ...]] = WARM
    rates: ClassVar[Mapping[str, str]] = {"autoconversion": "autoconversion of cloud to rain"}
    _is_source, _of_clouds, _changes = False, True, ("r_c", "r_r")

    def __post_init__(self) -> None:
        Quantity("the rate of auto-accumulation", 0, 1, "per second").check_number(self.rate)
        Quantity("the threshold of auto-accumulation", 0, 0.05, "kg/kg").check_number(self.threshold)

    def attach(self, host: Host) -> Action:
        action = _to_rain(host.state, "r_c", "auto_accumulation", self.rate, self.threshold)
        return measurable(action, "autoconversion", host.state["r_r"])


@dataclass(frozen=True)
class Sedimentation(BaseProcess):
    """Rain falls, and what lands is added to `surface_rain` in kg/m2. It is one of the processes of `warm_rain`.

    For the density rho_d of dry air, the mixing ratio r_r of rain, and the fall speed V::

        d(rho_d r_r)/dt = d(rho_d r_r V)/dz

    Args:
        fall_speed: the formula for V. "spectrum" is the mass-weighted speed of an exponential spectrum of 1e5 drops per
            m3. "kessler" is 14.34 (rho_d r_r)^0.1346 (1.15 / rho_d)^(1/2) in SI units, as in the cloud model CM1, and
            is about twice as fast.

    Example:
        >>> physics = [pm.AutoAccumulation(), pm.Sedimentation(fall_speed="kessler"), pm.Condensation()]
    """

    fall_speed: FallSpeed = "spectrum"
    species: ClassVar[tuple[str, ...]] = WARM
    rates: ClassVar[Mapping[str, str]] = {"rain_sedimentation": "gain of rain by sedimentation"}
    _is_source, _of_clouds, _changes, _term = False, True, ("r_r",), "sedimentation"
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        convert(self.fall_speed, FallSpeed, "fall_speed")

    @property
    def name(self) -> str:
        """It tells the speeds apart, so that a restart cannot swap them."""
        return "sedimentation" + " at Kessler's speed" * (self.fall_speed == "kessler")

    def attach(self, host: Host) -> Action:
        action = Action(falling(host, {"r_r": FALL_SPEEDS[self.fall_speed]}))
        return measurable(action, "rain_sedimentation", host.state["r_r"])


@dataclass(frozen=True)
class RainEvaporation(BaseProcess):
    """Rain evaporates in unsaturated air, and cools it (Klemp and Wilhelmson, 1978). It is a part of `warm_rain`.

    In SI units, with q = rho_d r_r the mass of rain in a cubic metre, the vapour mixing ratio r_v rises at::

        (1 - r_v / r_sat) (1.6 + 30.3922 q^0.2046) q^0.525 / [rho_d (2.03e4 + 9.584e6 / (p r_sat))]

    Here r_sat is the saturation mixing ratio, rho_d the density of dry air and p the pressure. Evaporation stops when
    the rain is used up or the air is saturated.

    Example:
        >>> physics = [pm.AutoAccumulation(), pm.Sedimentation(), pm.RainEvaporation(), pm.Condensation()]
    """

    name: ClassVar[str] = "rain evaporation"
    species: ClassVar[tuple[str, ...]] = WARM
    rates: ClassVar[Mapping[str, str]] = {"rain_evaporation": "evaporation of rain"}
    _is_source, _of_clouds, _changes = False, True, ("theta_vd", "r_v", "r_r")
    _fitted_to_earth: ClassVar[bool] = True

    def attach(self, host: Host) -> Action:
        action = _change_of_phase(host.state, self.name, "evaporation", needs="r_r")
        return measurable(action, "rain_evaporation", host.state["r_v"])


def warm_rain(
    fall_speed: FallSpeed = "spectrum",
) -> list[Accretion | AutoAccumulation | Sedimentation | RainEvaporation | Condensation]:
    """Kessler's warm-rain microphysics, with vapour, cloud and rain, as in Bendall et al. (2020).

    Args:
        fall_speed: the formula for the fall speed of rain, "spectrum" or "kessler"; see `Sedimentation`. Take "kessler"
            to compare with CM1 or WRF.

    Returns:
        A list of `Accretion`, `AutoAccumulation`, `Sedimentation`, `RainEvaporation` and `Condensation`. Condensation
        is last, so that a step ends without supersaturation.

    Example:
        >>> physics = [pm.Smagorinsky(), *pm.warm_rain("kessler")]
    """
    return [Accretion(), AutoAccumulation(), Sedimentation(fall_speed), RainEvaporation(), Condensation()]
