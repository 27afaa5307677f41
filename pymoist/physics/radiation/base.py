"""What the radiation schemes share: the columns that they see, and the heating that they leave between two calls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.fields import BALANCE, ICE, RADIATIVE, RAIN_SEEN, WARM, FieldSpec
from pymoist.experiment.values import check_seconds, shown
from pymoist.physics.column.air import ColumnAir
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.ground_inputs import SETTINGS, on_ground
from pymoist.physics.environment.surface import Surface
from pymoist.physics.radiation.sun import Sun
from pymoist.timing import timed

if TYPE_CHECKING:
    from pymoist.spaces import State


class Air:
    """This rank's vertical lines, as they are now. Each node of V_theta stands for a layer around it.

    Attributes:
        mass, T: (line, node), from the ground up: the dry air in kg/m2, and the temperature of the layer's middle.
        p: (line, node + 1), between the layers: that at the lid, plus the weight of the air and water above.
    """

    def __init__(self, lines: ColumnAir) -> None:
        domain, gas, state = lines.domain, lines.gas, lines.state
        lines.weigh()
        self._lines, self.mass = lines, lines.lines(lines.mass)
        self.T, pressure = map(lines.lines, lines.observe()[:2])
        if domain.degree == 0:  # the nodes on the ground and the lid lie at the edges of their layers
            self.T[:, [0, -1]] += (self.T[:, [1, -2]] - self.T[:, [0, -1]]) / 4
        water = self.water("r_v"), self.water(*WARM[1:]), self.water(*ICE)
        weights = domain.mesh.gravity * self.mass * (1 + sum(water))
        self.p = np.cumsum(np.hstack([pressure[:, -1:], weights[:, ::-1]]), axis=1)[:, ::-1].copy()
        exner = lines.lines(lines.T_mean) / lines.lines(state["theta_vd"].data)  # over the virtual factor
        self.warming = gas.warming(exner, *water)  # of theta_vd, by 1 J/kg
        self.heat_capacity = gas.heat_capacity_at_constant_pressure(*water)

    def water(self, *names: str) -> Any:
        """The sum of those of these mixing ratios, or numbers of particles, that the air has."""
        state = self._lines.state
        return sum((self._lines.lines(state[n].data) for n in names if n in state.species + state.numbers), 0.0)


@dataclass(frozen=True)
class Bounds:
    """What lies below and above each line. `sunlight` is in W/m2 of ground, and `cosine` is of its zenith angle.

    `turn` counts the calls since time 0.
    """

    temperature: np.ndarray
    albedo: np.ndarray
    sunlight: np.ndarray
    cosine: np.ndarray
    latitude: np.ndarray
    turn: int


@dataclass(frozen=True)
class Fluxes:
    """In W/m2. `net` is downward, between the layers of `Air`. The others are those of `RADIATIVE`, for each line."""

    net: np.ndarray
    outgoing_longwave: np.ndarray
    absorbed_shortwave: np.ndarray
    surface_shortwave: np.ndarray
    surface_longwave: np.ndarray


Transfer = Callable[[Air, Bounds], Fluxes]  # collective


class RadiationProcess(BaseProcess):
    """A scheme has a `sun`, an `albedo` and a cadence, and gives a `_transfer`."""

    _is_radiation = _keeps_energy = True
    _tables_vary = True
    _usual_albedo = 0.0
    _changes = ("theta_vd",)

    @property
    def fields(self) -> tuple[FieldSpec, ...]:
        return *RADIATIVE.values(), *BALANCE, RAIN_SEEN

    def _check(self) -> None:
        if not isinstance(self.sun, Sun):
            raise InputError(f"the sun of {self.name} must be a Sun(...), not {shown(self.sun)}")
        if self.every is not None:
            object.__setattr__(self, "every", check_seconds(f"the every of {self.name}", self.every))
        if self.albedo is not None:
            self._accept("albedo", SETTINGS["albedo"])

    def _transfer(self, host: Host) -> Transfer:
        raise NotImplementedError

    def attach(self, host: Host) -> Action:
        state, domain, surface = host.state, host.state.domain, Surface.of(host)
        if sum(isinstance(each, RadiationProcess) for each in host.physics) > 1:
            raise InputError("a run takes only one of Radiation and GreyRadiation")
        if "surface_temperature" not in state.applied:
            raise InputError(
                f"{self.name} needs the ground's temperature: add a SlabOcean or Land, or a SurfaceLayer or BulkFluxes "
                "with a temperature"
            )
        if self.albedo is not None and any(each.albedo is not None for each in surface.covers):
            raise InputError(f"both {self.name} and the surface have an albedo; give only one of them")
        albedo = on_ground(state, albedo=self._usual_albedo if self.albedo is None else self.albedo)
        transfer, (lon, lat), lines = self._transfer(host), self._place(state), ColumnAir.of(host)
        kept = {name: state.applied[name].data for name in RADIATIVE}
        ground = {name: data[: domain.owned, :, 0] for name, data in kept.items()}
        shape, theta, due = ground["top_flux"].shape, state["theta_vd"].data[: domain.owned], [0.0]

        def radiate(start: float, span: float) -> None:
            albedos = surface.albedo(albedo(start + span, span)["albedo"])
            T, albedos = (np.broadcast_to(values, shape).ravel() for values in (surface.temperature, albedos))
            sunlight, cosine = self.sun._light(lon, lat, host.date, start, span)
            air = Air(lines)
            fluxes = transfer(air, Bounds(T, albedos, sunlight, cosine, lat, int(start / span + 1e-6)))
            heating = np.diff(fluxes.net) / air.mass
            lines.store(kept["radiative_tendency"], heating * air.warming)
            lines.store(kept["radiative_heating"], heating / air.heat_capacity)
            for name, values in (vars(fluxes) | {"top_flux": fluxes.net[:, -1]}).items():
                if name in ground:
                    ground[name][...] = values.reshape(shape)

        def update(time: float, span: float) -> None:
            due[0] = span  # the step knows when that span begins

        def step(time: float, dt: float) -> None:
            with timed("radiation"):
                span, due[0] = due[0], 0.0
                if span:
                    radiate(time - dt, span)
                theta[...] += dt * kept["radiative_tendency"][: domain.owned]
                surface.count("top energy", dt * ground["top_flux"])
                surface.receive(dt * (ground["surface_shortwave"] + ground["surface_longwave"]))
                surface.take_rain()

        return Action(step, update)

    def _place(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and the latitude of each line."""
        domain, given = state.domain, (self.sun.longitude, self.sun.latitude)
        if region := domain.mesh.region:
            for name, angle, own in zip(("longitude", "latitude"), given, region.centre, strict=True):
                if angle is not None and abs((angle - own + 180) % 360 - 180) > 0.01:
                    raise InputError(
                        f"the sun's {name} is {angle:g}, but the region's centre has {own:g}; leave it out, since each "
                        "column has its own"
                    )
        elif not domain.mesh.spherical:
            lon, lat = (np.full(domain.owned * domain.surface.planes, float(angle or 0)) for angle in given)
            return lon, lat
        elif given != (None, None):
            raise InputError("the sun takes a latitude and a longitude only in a slice or a box")
        places = domain.mesh.named(*domain.geometry.coordinates(domain.geometry.lines))
        return places["lon"][: domain.owned].ravel(), places["lat"][: domain.owned].ravel()
