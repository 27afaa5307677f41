"""Collisions of ice with ice, droplets and drops, below 0 C."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels.forms._parcel import Parcel
from kernels.forms.morrison.flows import NOWHERE, Flows
from kernels.forms.morrison.spectra import Cloud, Spectrum
from kernels.generator import maximum, minimum, where
from pymoist.hydrometeors.two_moment import ICE, SNOW, USUAL_AIR, WATER_DENSITY

ICE_STICKS, DROPLETS_STICK = 0.1, 0.7  # collection efficiencies
PLENTY, THICK_CLOUD = 1e-4, 5e-4  # kg/kg, which graupel and splinters need (Rutledge and Hobbs, 1984)
SPLINTER, EMBRYO = 4 / 3 * math.pi * ICE.density * 5e-6**3, 1.6e-10  # kg, of new cloud ice and of new graupel
RIMING_TIME = 6.0  # s, within which rime must fill a snowflake to make it graupel


def meeting(rain: Spectrum, other: Spectrum) -> tuple[Any, Any, Any]:
    """The rates at which rain's mass, the other's mass and pairs of particles collide (Ikawa and Saito, 1991)."""
    fast, slow = rain.mass_speed, other.mass_speed
    closing = math.pi * np.sqrt((1.2 * fast - 0.95 * slow) ** 2 + 0.08 * fast * slow)
    of_rain, of_other = (
        closing * a.r * b.concentration * (5 * a.size**2 + 2 * (a.size * b.size) + 0.5 * b.size**2)
        for a, b in ((rain, other), (other, rain))
    )
    fast, slow = rain.number_speed, other.number_speed
    closing = math.pi / 2 * np.sqrt(1.7 * (fast - slow) ** 2 + 0.3 * fast * slow)
    pairs = closing * rain.n * other.concentration * (rain.size**2 + rain.size * other.size + other.size**2)
    return of_rain, of_other, pairs


def collect(flows: Flows, air: Parcel, cloud: Cloud, spectra: Mapping[str, Spectrum]) -> None:
    rain, ice, snow, graupel = (spectra[name] for name in ("rain", "ice", "snow", "graupel"))
    cold = where(air.freezing, 1.0, 0.0)
    _aggregate(flows, cold, ice, snow)
    _crystals_meet_rain(flows, cold, rain, ice)

    # PSACWI, PSACWS and PSACWG; PRACS and PRACG
    droplets = DROPLETS_STICK * cold * cloud.r
    flows.mass("ice_riming", where(ice.size > 100e-6, droplets * ice.sweep, 0.0))
    on_snow, hit, pairs = (cold * rate for rate in meeting(rain, snow))
    on_graupel, _, caught = (cold * rate for rate in meeting(rain, graupel))
    rime, on_snow = _splinter(flows, air, cloud, rain, snow, droplets * snow.sweep, on_snow)
    hard_rime, on_graupel = _splinter(flows, air, cloud, rain, graupel, droplets * graupel.sweep, on_graupel)

    # PGSACW, of Reisner et al. (1998): heavily rimed snow is graupel.
    denser = graupel.kind.density - SNOW.density
    filling = 3 * math.pi * USUAL_AIR * math.gamma(2 * SNOW.power + 2) * RIMING_TIME / denser
    filling = filling * snow.n * snow.size * (droplets * snow.speed) ** 2 / air.rho
    hardened = where(snow.r > PLENTY, where(cloud.r > THICK_CLOUD, minimum(filling, rime), 0.0), 0.0)
    flows.mass("snow_riming", rime - hardened)
    flows.mass("graupel_riming", hard_rime + hardened)
    flows.number("snow", "graupel", hardened * (SNOW.density / EMBRYO / denser))

    # PGRACS and PSACR: so is snow that meets drops which are heavier than itself.
    drop, flake = (WATER_DENSITY * rain.volume) ** 2, (SNOW.density * snow.volume) ** 2
    heavy = where(minimum(snow.r, rain.r) > PLENTY, drop / (drop + flake), 0.0)
    flows.mass("rain_to_snow", (1 - heavy) * on_snow)
    flows.mass("rain_to_graupel", heavy * on_snow + on_graupel)
    flows.mass("snow_to_graupel", heavy * hit)
    flows.number("rain", "graupel", heavy * pairs)
    flows.number("rain", NOWHERE, (1 - heavy) * pairs + caught)
    flows.number("snow", NOWHERE, heavy * pairs)


def _aggregate(flows: Flows, cold: Any, ice: Spectrum, snow: Spectrum) -> None:
    """PRAI, and NSAGG of Passarelli (1978)."""
    flows.mass("ice_to_snow", ICE_STICKS * cold * snow.sweep * ice.r)
    flows.number("ice", NOWHERE, ICE_STICKS * cold * snow.sweep * ice.n)
    merging = (1108 * math.pi / 2880 * ICE_STICKS) * snow.concentration * snow.size**2 * snow.speed
    flows.number("snow", NOWHERE, cold * merging * snow.n)


def _crystals_meet_rain(flows: Flows, cold: Any, rain: Spectrum, ice: Spectrum) -> None:
    """PIACR and PRACI: a drop freezes on meeting a crystal, to graupel in heavy rain and otherwise to snow."""
    b = rain.kind.power
    drop = math.pi / 6 * WATER_DENSITY * (3 + b) * (4 + b) * (5 + b) * rain.volume
    heavy = where(rain.r > PLENTY, cold, 0.0)
    for target, share in (("graupel", heavy), ("snow", cold - heavy)):
        pairs = share * (rain.sweep * ice.n)
        flows.mass(f"rain_to_{target}", pairs * drop)
        flows.mass(f"ice_to_{target}", share * (rain.sweep * ice.r))
        flows.number("rain", target, pairs)
    flows.number("ice", NOWHERE, cold * (rain.sweep * ice.n))


def _splinter(
    flows: Flows, air: Parcel, cloud: Cloud, rain: Spectrum, collector: Spectrum, of_cloud: Any, of_rain: Any
) -> tuple[Any, Any]:
    """QMULTS and its kin: a mg of rime throws off up to 350 crystals (Hallett and Mossop, 1974). Returns the rest."""
    warmth = maximum(minimum((270.16 - air.T) * 0.5, (air.T - 265.16) * (1 / 3)), 0.0)
    wet = where(maximum(cloud.r - THICK_CLOUD, rain.r - PLENTY) > 0.0, warmth, 0.0)
    share = where(collector.r > PLENTY, 3.5e8 * SPLINTER * wet, 0.0)
    flows.mass("cloud_splintering", share * of_cloud, 1 / SPLINTER)
    flows.mass("rain_splintering", share * of_rain, 1 / SPLINTER)
    return (1 - share) * of_cloud, (1 - share) * of_rain
