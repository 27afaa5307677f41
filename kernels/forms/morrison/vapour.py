"""Growth from vapour, evaporation and sublimation.

Each is a backward step of the vapour's surplus, which therefore never changes its sign. Cloud evaporates as fast as
ice takes the vapour, and holds the air at saturation over water for as long as it lasts.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels.forms._parcel import Parcel
from kernels.forms.morrison.flows import NOWHERE, Flows
from kernels.forms.morrison.spectra import Medium, Spectrum
from kernels.generator import maximum, minimum, where
from pymoist.constants import R_V
from pymoist.hydrometeors.two_moment import ICE, MOST_CRYSTALS

FROZEN = ("ice", "snow", "graupel")
SNOWFLAKE = 125e-6  # m, the diameter from which a crystal is snow
NEW_CRYSTAL = 4 / 3 * math.pi * ICE.density * 10e-6**3  # kg


def _drive(air: Parcel, medium: Medium, surface: Any, dt: Any, frozen: bool, beyond: Any = 0.0) -> Any:
    """What multiplies a class's surface to give its growth, when all together have this `surface`.

    It counts the share `beyond` of any vapour over saturation with respect to water.
    """
    saturated, heat = (air.over_ice, air.vaporisation + air.fusion) if frozen else (air.over_water, air.vaporisation)
    c_p = air.gas.c_pd * (1 + 0.887 * air.present["vapour"])
    conductance = medium.diffusivity / (1 + heat**2 * saturated / (c_p * R_V * air.T**2))
    feedback = air.feedback(float(not frozen), float(frozen))
    surplus = air.r["vapour"] - saturated + feedback * air.present["cloud"]
    surplus = surplus / (1 + dt * feedback * conductance * surface)
    most = maximum(air.over_water - saturated, 0.0) + beyond * maximum(air.r["vapour"] - air.over_water, 0.0)
    return conductance * minimum(surplus, most)


def evaporate(
    flows: Flows, air: Parcel, medium: Medium, spectra: Mapping[str, Spectrum], melting: Mapping[str, Any], dt: Any
) -> dict[str, Any]:
    """PRE; and EVPMS and EVPMG, which take a part of what is `melting`. Returns the rest of that."""
    surface = spectra["rain"].surface + sum(where(air.freezing, 0.0, spectra[name].surface) for name in melting)
    drying = -_drive(air, medium, surface, dt, frozen=False)
    _lose(flows, "rain_evaporation", "rain", spectra["rain"], drying * spectra["rain"].surface)
    rest = {}
    for name, rate in melting.items():
        lost = minimum(drying * spectra[name].surface, rate)
        _lose(flows, f"{name}_sublimation", name, spectra[name], lost)
        rest[name] = rate - lost
    return rest


def _lose(flows: Flows, conversion: str, name: str, spectrum: Spectrum, rate: Any) -> None:
    flows.mass(conversion, rate)
    flows.number(name, NOWHERE, spectrum.particles_in(rate))


def is_nucleating(air: Parcel) -> Any:
    """1 in cloud below -8 C, and in air that is 25% supersaturated over ice; otherwise 0."""
    cloudy = where(air.T < 265.15, where(air.r["vapour"] + air.r["cloud"] > 0.999 * air.over_water, 1.0, 0.0), 0.0)
    return where(air.r["vapour"] > 1.25 * air.over_ice, where(air.freezing, 1.0, 0.0), cloudy)


def deposit(
    flows: Flows, air: Parcel, medium: Medium, spectra: Mapping[str, Spectrum], dt: Any, beyond: Any = 0.0
) -> dict[str, Any]:
    """Returns the amounts that ice takes from vapour, by conversion. Sublimation and growth into snow are flows."""
    ice, snow, graupel = (spectra[name] for name in FROZEN)
    surface = ice.surface + snow.surface + graupel.surface
    drive = where(air.freezing, _drive(air, medium, surface, dt, frozen=True, beyond=beyond), 0.0)
    growing, drying = maximum(drive, 0.0), maximum(-drive, 0.0)
    for name in FROZEN:  # EPRD, EPRDS and EPRDG
        _lose(flows, f"{name}_sublimation", name, spectra[name], drying * spectra[name].surface)

    # PRCI, of Harrington et al. (1995): the crystals that grow past the size of snow.
    reach = SNOWFLAKE / ice.size
    beyond = np.exp(-reach)
    crossing = (4 / (ICE.density * SNOWFLAKE**2)) * growing * ice.concentration * reach * beyond
    flows.mass("ice_to_snow", math.pi / 6 * ICE.density * SNOWFLAKE**3 * crossing)
    flows.number("ice", "snow", crossing)

    # PRD, PRDS and PRDG. What the crystals beyond that size gain is snow, if there is any.
    tail = where(snow.r > 0.0, ice.surface * beyond * (1 + reach), 0.0)
    surfaces = {"ice": ice.surface - tail, "snow": snow.surface + tail, "graupel": graupel.surface}
    amounts = {f"{name}_deposition": dt * growing * surface for name, surface in surfaces.items()}

    # MNUCCD: new crystals make up the number of Cooper (1986), as far as the surplus goes.
    active = minimum(5 * np.exp(-0.304 * air.celsius), MOST_CRYSTALS) / air.rho
    wanted = is_nucleating(air) * NEW_CRYSTAL * (active - ice.n - snow.n - graupel.n)
    left = air.excess(0.0, 1.0) + air.present["cloud"] - sum(amounts.values())
    nucleated = maximum(minimum(wanted, left), 0.0)
    flows.number(NOWHERE, "ice", nucleated / (NEW_CRYSTAL * dt))
    return amounts | {"ice_nucleation": nucleated}
