"""Radiation by RRTMG: the gases, the clouds and the air above the lid that `library.py` is given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from pymoist.errors import InputError, ProcessError, refusing_together
from pymoist.experiment.description import Time
from pymoist.experiment.quantity import Given, Quantity
from pymoist.experiment.values import shown
from pymoist.mesh.planet import EARTH, GAS
from pymoist.physics.contract import Host
from pymoist.physics.radiation import library
from pymoist.physics.radiation.base import Air, Bounds, Fluxes, RadiationProcess, Transfer
from pymoist.physics.radiation.blocks import Blocks
from pymoist.physics.radiation.sun import Sun
from pymoist.physics.two_moment import TwoMoment

PROFILES = {
    name: Quantity(name, low, high, unit, along="pressure")
    for name, low, high, unit in (
        ("co2", 0, 0.1, "mol/mol"),
        ("ozone", 0, 1e-4, "mol/mol"),
        ("methane", 0, 1e-3, "mol/mol"),
        ("nitrous_oxide", 0, 1e-4, "mol/mol"),
        ("temperature_above", 150, 350, "K"),
        ("vapour_above", 0, 0.1, "kg/kg"),
    )
}
TROPOPAUSE, STRATOSPHERIC_VAPOUR = 200.0, 3e-6  # K, kg/kg
LAPSE, DRYING = 0.19, 3.5  # powers of the pressure: 6.5 K/km, and a scale height of 2.3 km


def tropical_ozone(p: np.ndarray) -> np.ndarray:
    """RCEMIP's mole fraction (Wing et al., 2018), at pressures in Pa."""
    return np.asarray(3.6478e-6 * (p / 100) ** 0.83209 * np.exp(-p / 1135.15))


def continued(share: Any, T: Any, vapour: Any) -> tuple[np.ndarray, np.ndarray]:
    """The temperature and the vapour of a standard atmosphere, at a share of the pressure of air that has these."""
    floors = np.minimum(T, TROPOPAUSE), np.minimum(vapour, STRATOSPHERIC_VAPOUR)
    return np.maximum(T * share**LAPSE, floors[0]), np.maximum(vapour * share**DRYING, floors[1])


@dataclass(frozen=True, kw_only=True)
class Radiation(RadiationProcess):
    """Longwave and shortwave radiation by RRTMG (Iacono et al., 2008), with vapour, cloud and trace gases.

    It needs the Earth's air and gravity, and the package climt, which `make extras` installs. The ground's temperature
    is that of the run's `SlabOcean` or `Land`, or else of its `SurfaceLayer` or `BulkFluxes`. Each gas, and the air
    above the lid, is a number, a table of [pressure, value] rows, or a function of `p`, with pressures in Pa.

    Args:
        sun: the sunlight, a `Sun`. By default it has days, and seasons if the experiment has a date.
        every: the time between calls, in seconds or as text such as "10min". The heating is held in between. None calls
            it in every step.
        albedo: of a surface that has none of its own, from 0 to 1. By default it is 0.07.
        co2, methane, nitrous_oxide: the mole fraction of each gas. The defaults are those of RCEMIP.
        ozone: its mole fraction. By default it has RCEMIP's tropical profile.
        droplet_radius, ice_radius: the effective radii of cloud water and cloud ice, in metres. With `TwoMoment`, that
            scheme's own radii are used.
        temperature_above: of the air above the lid, in K. By default it continues each column, falling by 6.5 K/km to
            200 K.
        vapour_above: the mixing ratio above the lid, in kg/kg. By default it continues each column, falling to 3e-6.
        stride: to save time, each call computes only one column in each block of stride x stride columns, in turn, and
            the others take its fluxes.

    Example:
        >>> doubled = pm.Radiation(sun=pm.Sun(constant=551.58, zenith=42.05), co2=2 * 348e-6)
        >>> tropics = [doubled, pm.SurfaceLayer(roughness="sea", temperature=300.0), pm.Ice(cloud_falls=True)]
    """

    sun: Sun = Sun()
    every: Time | None = 900.0
    albedo: Given | None = None
    co2: Given = 348e-6
    ozone: Given | None = None
    methane: Given = 1650e-9
    nitrous_oxide: Given = 306e-9
    droplet_radius: float = 1e-5
    ice_radius: float = 3e-5
    temperature_above: Given | None = None
    vapour_above: Given | None = None
    stride: int = 1
    name: ClassVar[str] = "radiation"
    _usual_albedo = 0.07

    def __post_init__(self) -> None:
        self._check()
        for name, quantity in PROFILES.items():
            if hasattr(given := getattr(self, name), "dims"):
                raise InputError(f"{name} takes a number, a table of [pressure, value] rows or a function, not a grid")
            if given is not None or name in ("co2", "methane", "nitrous_oxide"):
                quantity.check(given)
        library.DROPLETS.check_number(self.droplet_radius)
        library.CRYSTALS.check_number(self.ice_radius)
        if isinstance(self.stride, bool) or not isinstance(self.stride, Integral) or not 1 <= self.stride <= 10**6:
            raise InputError(f"the radiation's stride must be a whole number from 1 to 1e6, not {shown(self.stride)}")

    def _profile(self, name: str, p: np.ndarray, otherwise: Any = None) -> np.ndarray:
        given, quantity = getattr(self, name), PROFILES[name]
        if given is None or not p.size:
            return np.asarray(p if otherwise is None else otherwise)
        if isinstance(given, list | tuple | np.ndarray):
            pressures, values = quantity._table(given)
            return np.asarray(np.interp(np.log(p), np.log(np.maximum(pressures, 1e-30)), values))
        return np.broadcast_to(quantity.evaluate(given, {"p": p}), p.shape)

    def _columns(self, air: Air, bounds: Bounds, lines: np.ndarray, shares: np.ndarray) -> dict[str, np.ndarray]:
        """Some lines for the library, continued to these shares of the lid's pressure."""
        vapour, liquid, ice = (np.maximum(air.water(name) + 0 * air.T, 0.0)[lines] for name in ("r_v", "r_c", "r_i"))
        p, T, mass = np.hstack([air.p[lines], air.p[lines, -1:] * shares]), air.T[lines], air.mass[lines]
        middles = (p[:, 1:] + p[:, :-1]) / 2
        high = middles[:, -len(shares) :]
        warmth, moisture = continued(high / air.p[lines, -1:], T[:, -1:], vapour[:, -1:])
        return {
            "p": p,
            "T": np.hstack([T, self._profile("temperature_above", high, warmth)]),
            "vapour": np.hstack([vapour, self._profile("vapour_above", high, moisture)]),
            "liquid": np.hstack([liquid * mass, 0 * high]),
            "ice": np.hstack([ice * mass, 0 * high]),
            **{name: self._profile(name, middles, tropical_ozone(middles)) for name in library.GASES},
            "ground": bounds.temperature[lines],
            **{name: getattr(bounds, name)[lines] for name in ("albedo", "cosine")},
        }

    def _transfer(self, host: Host) -> Transfer:
        domain = host.state.domain
        if not domain.mesh.planet._resembles(EARTH, "gravity", *GAS):
            raise InputError("Radiation needs the Earth's air and gravity; take GreyRadiation on this planet")
        with refusing_together(domain.comm):
            library.components()
        # Layers that deepen upwards, to about 10 Pa, and then one with all the rest.
        depth = max(math.log(1e4) - domain.mesh.levels[-1] / 7e3, 2.0)
        shares = np.exp(-depth * np.linspace(0, 1, math.ceil(1.5 * depth) + 1)[1:] ** 2)
        shares = np.append(shares, 1e-3 * shares[-1])

        clouds = next((each for each in host.physics if isinstance(each, TwoMoment)), None)
        if clouds and (self.droplet_radius, self.ice_radius) != (Radiation.droplet_radius, Radiation.ice_radius):
            host.notices.append("radiation takes the radii of TwoMoment's cloud, not droplet_radius and ice_radius")

        def radii(air: Air, lines: np.ndarray) -> Sequence[Any]:
            if not clouds:
                return self.droplet_radius, self.ice_radius
            rho = (air.p[:, 1:] + air.p[:, :-1]) / (2 * domain.gas.gas_constant(air.water("r_v")) * air.T)
            cloud = np.broadcast_arrays(rho, *map(air.water, ("r_c", "r_i", "n_i")))
            found = clouds._radii(*(each[lines] for each in cloud))
            return [np.pad(each, ((0, 0), (0, len(shares))), "edge") for each in found]

        def computed(air: Air, bounds: Bounds, blocks: Blocks) -> np.ndarray:
            """(sampled line, band, interface): the net downward flux, last at the top; the shortwave's for 1 W/m2."""
            lines, interfaces = blocks.lines, [*range(air.p.shape[1]), -1]
            if not np.isfinite(air.T.sum() + air.p.sum()):  # the step's own check reports a state that has blown up
                return np.full((len(lines), 2, len(interfaces)), np.nan)
            columns = self._columns(air, bounds, lines, shares) | {"sunlight": blocks.lit.astype(float)}
            found = library.fluxes(columns, *radii(air, lines))[..., interfaces]
            return np.asarray(found[:, :, 1] - found[:, :, 0])

        def transfer(air: Air, bounds: Bounds) -> Fluxes:
            blocks = Blocks(domain, self.stride, bounds)
            try:
                with refusing_together(domain.comm):
                    sampled = computed(air, bounds, blocks)
            except InputError as error:
                raise ProcessError(f"Radiation cannot go on: {error}") from None
            longwave, shortwave = blocks.spread(sampled)
            net = (longwave + shortwave)[:, :-1]
            return Fluxes(net, -longwave[:, -1], shortwave[:, -1], shortwave[:, 0], longwave[:, 0])

        return transfer
