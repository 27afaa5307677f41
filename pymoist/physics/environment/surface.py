"""A surface with a state: a slab of ocean, land with a bucket of water, and the energy that they receive."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pymoist.constants import C_PL, T_REF
from pymoist.errors import InputError
from pymoist.experiment.fields import APPLIED, BALANCE, EVAPORATION, ICE, LAND, RAIN_SEEN, WARM, FieldSpec
from pymoist.experiment.quantity import Given, Quantity, takes_time
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.floor import Floor, lowest_depths
from pymoist.physics.environment.ground_inputs import SETTINGS, on_ground

SEA_WATER = 4.0e6  # its heat capacity, J/(m3 K)
FREELY_EVAPORATING = 0.75  # the share of a bucket above which land is as wet as the sea (Manabe, 1969)
RADIATIVE = 10.0  # W/(m2 K): a bound on how the emission grows with the surface's temperature


class Cover(BaseProcess):
    """Ocean or land. Other processes warm and cool it through the run's `Surface`."""

    _tables_vary = True
    _is_source, _keeps_energy = None, True
    _temperature: ClassVar[str]  # the name of its field

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        return *self._own, APPLIED["surface_temperature"], *BALANCE, RAIN_SEEN, *[EVAPORATION] * bool(self.species)

    def _check(self, *constant: str) -> None:
        for name in (*constant, "temperature", *["albedo"] * (self.albedo is not None)):
            self._accept(name, SETTINGS[name])
            if name != "albedo" and (takes_time(value := getattr(self, name)) or np.ndim(value)):
                raise InputError(f"the {name} of the {self.name} must be a number or a map, and cannot vary in time")
        words = f"temperature of the {self.name}"
        object.__setattr__(
            self, "_own", (FieldSpec(self._temperature, "surface", self.temperature, units="K", long_name=words),)
        )

    def attach(self, host: Host) -> Action:
        surface = Surface.of(host)
        transport = on_ground(host.state, heat_transport=getattr(self, "heat_transport", 0.0))
        least = min(host.state.domain.comm.allgather(surface.capacity.min()))
        for each in host.physics:
            if getattr(each, "_is_radiation", False) and (each.every or 0) > least / RADIATIVE:
                raise InputError(
                    f"a surface with a heat capacity of {least:.3g} J/(m2 K) needs {each.name} at least every "
                    f"{least / RADIATIVE:.3g} s"
                )

        def step(time: float, dt: float) -> None:
            surface.warm(dt * transport(time, dt)["heat_transport"] * surface.covered(self))
            surface.take_rain()

        def refusal(dt: float) -> str:
            problem = f"a surface with a heat capacity of {least:.3g} J/(m2 K) needs dt <= {longest:.3g} s"
            return problem * bool(dt > longest)

        longest = least / RADIATIVE if any(getattr(each, "_is_radiation", False) for each in host.physics) else np.inf
        return Action(step, longest_step=lambda: longest, refusal=refusal)


@dataclass(frozen=True, kw_only=True)
class SlabOcean(Cover):
    """A mixed-layer ocean, whose temperature responds to radiation, surface fluxes and rain. It never freezes.

    Its temperature T_s is the field `slab_temperature`. With F the net downward flux of energy in W/m2::

        4e6 J/(m3 K) depth d(T_s)/dt = F + heat_transport

    A `SurfaceLayer` without a temperature of its own couples it to the air. Each argument but `wetness` may be a map,
    that is, a function or xarray DataArray of the horizontal coordinates.

    Args:
        depth: of the mixed layer, in metres.
        temperature: at time 0, in K.
        albedo: from 0 to 1. By default it is that of the radiation scheme.
        heat_transport: the heating by ocean currents (the "Q-flux"), in W/m2.
        wetness: the evaporation as a fraction of that from open water. 0 suits a dry planet.

    Example:
        >>> sea = pm.SlabOcean(depth=10.0, temperature=295.0)
        >>> physics = [pm.GreyRadiation(), sea, pm.SurfaceLayer(roughness="sea"), pm.Condensation()]
    """

    depth: Given = 2.5
    temperature: Given = 288.0
    albedo: Given | None = None
    heat_transport: Given = 0.0
    wetness: float = 1.0
    name: ClassVar[str] = "slab ocean"
    _temperature = "slab_temperature"

    def __post_init__(self) -> None:
        self._check("depth")
        self._accept("heat_transport", SETTINGS["heat_transport"])
        SETTINGS["wetness"].check_number(self.wetness)

    @property
    def species(self) -> tuple[str, ...]:
        return WARM[:2] * bool(self.wetness)


@dataclass(frozen=True, kw_only=True)
class Land(Cover):
    """A land surface with one temperature at each place, and Manabe's (1969) bucket of soil water.

    Its state is in the fields `land_temperature` and `soil_water`. Its wetness is the soil water divided by three
    quarters of the bucket, up to 1. A `SurfaceLayer` without a temperature of its own couples it to the air. Each
    argument but `bucket` may be a map, that is, a function or xarray DataArray of the horizontal coordinates.

    Args:
        where: there is land where this is 0.5 or more, and the run's `SlabOcean` elsewhere. By default all is land.
        heat_capacity: of the surface, in J/(m2 K).
        temperature: at time 0, in K.
        albedo: from 0 to 1. By default it is that of the radiation scheme.
        bucket: the most water that the soil holds, in kg/m2; any more runs off. 0 suits a dry planet.
        water: in the soil at time 0, in kg/m2. By default the bucket is half full.

    Example:
        >>> coast = [pm.SlabOcean(temperature=293.0), pm.Land(where=lambda x: x > 10e3, temperature=295.0)]
        >>> physics = [pm.GreyRadiation(), *coast, pm.SurfaceLayer(roughness=0.01), pm.Condensation()]
    """

    where: Given = 1.0
    heat_capacity: Given = 1e6
    temperature: Given = 288.0
    albedo: Given | None = None
    bucket: float = 150.0
    water: Given | None = None
    name: ClassVar[str] = "land"
    _temperature = "land_temperature"

    def __post_init__(self) -> None:
        self._check("where", "heat_capacity")
        Quantity("the bucket", 0, 1e5, "kg/m2").check_number(self.bucket)
        if self.water is not None:
            self._accept("water", Quantity("the water in the bucket", 0, self.bucket, "kg/m2"))
        water = self.bucket / 2 if self.water is None else self.water
        soil = FieldSpec("soil_water", "surface", water, units="kg m-2", long_name="water in the land's bucket")
        object.__setattr__(self, "_own", (*self._own, soil, LAND))

    @property
    def species(self) -> tuple[str, ...]:
        return WARM[:2] * bool(self.bucket)


class Surface:
    """The ground under one model, with or without a state. Values are indexed (column, line).

    Water arrives and leaves at the surface's own temperature and height. The energy that it has there is counted as
    "carried", and only the rest warms or cools the surface.

    Attributes:
        covers: the run's SlabOcean and Land, if any.
        capacity: their heat capacity, J/(m2 K).
    """

    @classmethod
    def of(cls, host: Host) -> Surface:
        """Collective: the one that all of a model's processes share."""
        return host.shared(cls, host)

    def __init__(self, host: Host) -> None:
        self._state = state = host.state
        self.covers = [each for each in host.physics if isinstance(each, Cover)]
        self._land = next((each for each in self.covers if isinstance(each, Land)), None)
        self._sea = next((each for each in self.covers if isinstance(each, SlabOcean)), None)
        self._is_land = np.zeros((state.domain.owned, state.domain.surface.planes), bool)
        self.capacity: Any = np.inf
        if self._sea:
            self.capacity = SEA_WATER * on_ground(state, depth=self._sea.depth).values["depth"]
        if land := self._land:
            maps = on_ground(state, where=land.where, heat_capacity=land.heat_capacity).values
            self._is_land |= maps["where"] >= 0.5
            self._lines(state.applied["land"])[...] = self._is_land
            self.capacity = np.where(self._is_land, maps["heat_capacity"], self.capacity)
            if not self._sea and not all(state.domain.comm.allgather(self._is_land.all())):
                raise InputError("the land does not cover all of the ground; add a SlabOcean for the rest")
        self.capacity = np.asarray(self.capacity)
        self._albedos = [
            (each, on_ground(state, albedo=each.albedo)) for each in self.covers if each.albedo is not None
        ]
        for each in self.covers:
            on_ground(state, temperature=each.temperature)  # which checks a map's range
        self.warm(0.0)
        # One more than the rain, so that zero marks a run that has just begun, or has branched from one without this.
        if RAIN_SEEN.name in state.applied and "surface_rain" in state:
            seen = self._lines(state.applied[RAIN_SEEN.name])
            seen[...] = np.where(seen > 0, seen, 1 + self._lines(state["surface_rain"]))

    def _lines(self, field: Any) -> np.ndarray:
        return field.data[: self._state.domain.owned, :, 0]

    def covered(self, cover: Cover) -> np.ndarray:
        return self._is_land == (cover is self._land)

    @property
    def temperature(self) -> np.ndarray:
        if not self.covers:
            return self._lines(self._state.applied["surface_temperature"])
        land, sea = (self._lines(self._state[each._temperature]) if each else 0.0 for each in (self._land, self._sea))
        return np.where(self._is_land, land, sea)

    @property
    def wetness(self) -> Any:
        sea = self._sea.wetness if self._sea else 0.0
        if not self._land or not self._land.bucket:
            return sea * ~self._is_land
        share = self._lines(self._state["soil_water"]) / (FREELY_EVAPORATING * self._land.bucket)
        return np.where(self._is_land, np.clip(share, 0, 1), sea)

    @property
    def available(self) -> Any:
        """The water that can evaporate, kg/m2."""
        return np.where(self._is_land, self._lines(self._state["soil_water"]), np.inf) if self._land else np.inf

    def albedo(self, otherwise: Any) -> Any:
        """Collective."""
        for cover, given in self._albedos:
            now = given.at(self._state.time) if given.varies else given.values
            otherwise = np.where(self.covered(cover), now["albedo"], otherwise)
        return otherwise

    def count(self, account: str, energy: Any) -> None:
        self._lines(self._state.accounts[account])[...] += energy

    def warm(self, energy: Any) -> None:
        """By so many J/m2."""
        for cover in self.covers:
            self._lines(self._state[cover._temperature])[...] += energy * self.covered(cover) / self.capacity
        if self.covers:
            self._lines(self._state.applied["surface_temperature"])[...] = self.temperature

    def receive(self, energy: Any, water: Any = None) -> None:
        """Take so many J/m2 from the air, in the terms of its energy budget; and with them so many kg/m2 of water."""
        if water is not None:
            carried = water * (C_PL * (self.temperature - T_REF) + self._geopotential)
            energy = energy - carried - water * (C_PL * T_REF)
            self.count("carried energy", carried)
            if self._land:
                soil = self._lines(self._state["soil_water"])
                soil[...] = np.clip(soil + water * self._is_land, 0, self._land.bucket)
        self.count("surface energy", energy)
        self.warm(energy)

    @contextmanager
    def giving(self) -> Iterator[dict[str, Any]]:
        """A block that warms the lowest layer, and sets "water" to what evaporated. The surface pays for both.

        Each line pays its own "estimate" of the energy, and a column's lines share what that missed of the budget's.
        """
        given, before = dict[str, Any](), self._sources.contents()[:, 1]
        yield given
        with np.errstate(invalid="ignore"):  # the step's own check reports a state that has blown up
            gain = (self._sources.contents()[:, 1] - before) * self._sources.per_area[:, 0]
        estimate = given["estimate"] + np.zeros(self._is_land.shape)
        areas = self._sources.areas[..., 0] * self._sources.per_area[:, 0]
        self.receive(-(estimate + gain - (estimate * areas).sum(axis=1, keepdims=True)), -given["water"])

    def add_rain(self, rain: np.ndarray, energy: np.ndarray) -> None:
        """Add to surface_rain, and receive it with the energy that the air has lost."""
        self.take_rain()
        total = self._lines(self._state["surface_rain"])
        total += rain
        self._lines(self._state.applied[RAIN_SEEN.name])[...] = 1 + total
        self.receive(energy, rain)

    def take_rain(self) -> None:
        """Receive what has fallen since the last call, at the temperature of the lowest layer; as ice if it is so."""
        state = self._state
        if "surface_rain" not in state:
            return
        seen, total = self._lines(state.applied[RAIN_SEEN.name]), 1 + self._lines(state["surface_rain"])
        rain, seen[...] = total - seen, total
        if rain.any():
            air, gas = Floor(state, self._depths), state.domain.gas
            T, frozen = air.theta_d * air.exner, 0.0
            if state.frozen:
                ice = np.maximum(sum(self._lines(state[name]) for name in ICE), 0.0)
                frozen = ice / (ice + np.maximum(self._lines(state["r_r"]), 0.0) + 1e-300)
                frozen = frozen[:, :: state.domain.degree + 1]
            energy = gas.internal_energy(T, 0.0, 1 - frozen, frozen) - gas.internal_energy(T, 0.0, 0.0)
            self.receive(rain * (energy + self._geopotential), rain)

    @cached_property
    def _depths(self) -> np.ndarray:
        return lowest_depths(self._state)

    @cached_property
    def _geopotential(self) -> np.ndarray:
        domain = self._state.domain
        heights = domain.geometry.ground(domain.geometry.lines)[: domain.owned]
        return np.asarray(domain.mesh.gravity * heights.reshape(domain.owned, -1))

    @cached_property
    def _sources(self) -> Any:
        from pymoist.physics.sources import Sources

        return Sources(self._state)
