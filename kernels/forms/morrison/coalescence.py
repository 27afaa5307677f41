"""Collisions of droplets and drops."""

import math

import numpy as np

from kernels.forms.morrison.flows import NOWHERE, Flows
from kernels.forms.morrison.spectra import Cloud, Spectrum
from kernels.generator import Expr, maximum
from pymoist.hydrometeors.two_moment import WATER_DENSITY

NEW_DROP = 4 / 3 * math.pi * WATER_DENSITY * 25e-6**3  # kg
BREAKING, STEEPNESS = 300e-6, 2300.0  # m and 1/m: the size from which drops break up, and how that grows
BALANCED = BREAKING + math.log(2) / STEEPNESS  # the size at which as many break up as merge


def coalesce(flows: Flows, cloud: Cloud, rain: Spectrum, rho: Expr, dt: Expr) -> None:
    # PRC and PRA, of Khairoutdinov and Kogan (2000)
    log_cloud, log_rain = (np.log(maximum(each.r, 1e-100)) for each in (cloud, rain))
    sparseness = (1e-6 * cloud.droplets.concentration) ** -1.79
    flows.mass(
        "autoconversion", 1350 * sparseness * cloud.r * np.exp(1.47 * log_cloud), 1 / maximum(cloud.mass, NEW_DROP)
    )
    flows.mass("accretion", 67 * cloud.r * rain.r * np.exp(0.15 * (log_cloud + log_rain)))

    # NRAGG, of Seifert and Beheng (2001) and Verlinde and Cotton (1993). No step takes the size past the balance.
    change = 5.78 * rho * rain.r * rain.n * (np.exp(STEEPNESS * maximum(rain.size - BREAKING, 0.0)) - 2)
    gap = abs(rain.r * (1 / rain.kind.mass(BALANCED)) - rain.n)
    flows.number(NOWHERE, "rain", change * gap / (gap + dt * abs(change) + 1e-200))
