"""Cloud, rain, ice, snow and graupel, after Lin, Farley and Orville (1983); kernels/forms/ice.py has the rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pymoist.experiment.fields import WATER
from pymoist.experiment.values import check_truth
from pymoist.hydrometeors.single_moment import CLOUD_ICE, PRECIPITATION, Fall
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.microphysics import falling

if TYPE_CHECKING:
    from pymoist.spaces import Field

# The single rates, in the order in which the kernels write them.
CONVERTED = {
    "graupel_riming": "cloud that freezes on graupel",
    "cloud_to_rain": "cloud that becomes rain by autoconversion, accretion and shedding",
    "snow_riming": "cloud that becomes snow by riming and the Bergeron process",
    "graupel_melting": "melting of graupel",
    "graupel_sublimation": "sublimation of graupel",
    "ice_to_graupel": "cloud ice that collisions turn into graupel",
    "ice_to_snow": "cloud ice that growth and collisions turn into snow",
    "rain_to_graupel": "rain that freezing and collisions turn into graupel",
    "rain_to_snow": "rain that collisions turn into snow",
    "rain_evaporation": "evaporation of rain",
    "snow_to_graupel": "snow that aggregation and collisions turn into graupel",
    "snow_melting": "melting of snow",
    "snow_sublimation": "sublimation of snow",
    "snow_deposition": "deposition on snow",
}
ADJUSTED = {
    "cloud_freezing": "freezing of cloud, less the melting of cloud ice",
    "condensation": "condensation, less the evaporation of cloud",
    "ice_deposition": "deposition on cloud ice, less its sublimation",
}
FALLING = {"r_r": "rain", "r_s": "snow", "r_g": "graupel", "r_i": "ice"}


@dataclass(frozen=True)
class Ice(BaseProcess):
    """Single-moment microphysics with cloud, rain, cloud ice, snow and graupel (Lin, Farley and Orville, 1983).

    It takes the place of `warm_rain`, and adds the mixing ratios `r_i`, `r_s` and `r_g`. Each step applies the
    conversions, then sedimentation, and then the saturation adjustment of Tao, Simpson and McCumber (1989). Changes of
    phase conserve internal energy. All precipitation that lands is added to `surface_rain`, in kg/m2.

    Args:
        cloud_falls: whether cloud ice falls too (Heymsfield and Donner, 1990). Runs of several days need it, or their
            anvils never clear.

    Example:
        >>> physics = [pm.Smagorinsky(), pm.Ice()]
    """

    cloud_falls: bool = False
    name: ClassVar[str] = "ice"
    species: ClassVar[tuple[str, ...]] = WATER
    _is_source, _of_clouds, _saturates = False, True, True
    _changes = ("theta_vd", *WATER)
    _fitted_to_earth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_truth(cloud_falls=self.cloud_falls)

    @property
    def _speeds(self) -> dict[str, Fall]:
        return {name: kind.fall for name, kind in PRECIPITATION.items()} | (
            {"r_i": CLOUD_ICE} if self.cloud_falls else {}
        )

    @property
    def rates(self) -> Mapping[str, str]:
        kinds = (FALLING[name] for name in self._speeds)
        return CONVERTED | ADJUSTED | {f"{kind}_sedimentation": f"gain of {kind} by sedimentation" for kind in kinds}

    def attach(self, host: Host) -> Action:
        microphysics = _Microphysics(self, host)
        return Action(microphysics.step, measure=microphysics.measure)


class _Microphysics:
    """Runs the kernels on each plane of nodes. Rates are measured by others, so that asking for them changes no bit."""

    def __init__(self, scheme: Ice, host: Host) -> None:
        state, domain = host.state, host.state.domain
        self._scheme, self._state, self._domain = scheme, state, domain
        self._density = domain.work.array("microphysics", "density", domain.nodes)
        air = self._density, state["theta_vd"].data, *(state[name].data for name in WATER)
        self._planes = [[array[:, plane : plane + 1] for array in air] for plane in range(domain.nodes)]
        self._kernels = {
            name: domain.pointwise(f"ice.{name}") for name in ("conversions", "converted", "adjustment", "adjusted")
        }
        self._fall = falling(host, scheme._speeds, recovered=True)
        self._amounts: list[np.ndarray] = []  # of each group of rates: (plane of nodes, column, rate, layer)

    def measure(self) -> dict[str, Field]:
        from pymoist.spaces import Field

        domain, names = self._domain, self._scheme.rates
        amounts = domain.zeros(domain.nodes * len(names)).reshape(-1, domain.nodes, len(names), domain.stride)
        self._amounts = np.split(amounts.swapaxes(0, 1), np.cumsum([len(CONVERTED), len(ADJUSTED)]), axis=2)
        return {name: Field(domain.theta, amounts[:, :, index]) for index, name in enumerate(names)}

    def step(self, time: float, dt: float) -> None:
        from pymoist.spaces import transfer

        state, domain, kernels = self._state, self._domain, self._kernels
        domain.work.begin("microphysics")
        transfer.density_at_nodes(self._density, state)
        clouds = domain.sweeps.holding(state.scalars[:, domain.nodes : len(WATER) * domain.nodes])
        if self._amounts:
            converted, adjusted, fallen = self._amounts
            converted.fill(0.0)
            for out, arrays in zip(converted, self._planes, strict=True):
                kernels["converted"].over(clouds, out, *arrays, dt)
        for arrays in self._planes:
            kernels["conversions"].over(clouds, *arrays, dt)
        before = {name: state[name].data.copy() for name in self._scheme._speeds} if self._amounts else {}
        self._fall(time, dt)
        if self._amounts:
            for index, (name, old) in enumerate(before.items()):
                np.subtract(state[name].data, old, out=fallen[:, :, index].swapaxes(0, 1))
            for out, arrays in zip(adjusted, self._planes, strict=True):
                kernels["adjusted"](out, *arrays)
        for arrays in self._planes:
            kernels["adjustment"](*arrays)
