"""Droplets and drops that freeze by themselves, below -4 C."""

import math

import numpy as np

from kernels.forms._parcel import Parcel
from kernels.forms.morrison.flows import Flows
from kernels.forms.morrison.spectra import Cloud, Medium, Spectrum
from kernels.generator import maximum, where

BOLTZMANN = 1.38e-23  # J/K
NUCLEUS = 1e-7  # m, the radius of those that freeze droplets by contact


def freeze(flows: Flows, air: Parcel, medium: Medium, cloud: Cloud, rain: Spectrum) -> None:
    chill, cold = -maximum(air.celsius, -60.0), air.celsius < -4.0
    # Bigg (1953): a drop freezes at this rate times the cube of its diameter.
    immersion = where(cold, (100 * math.pi / 6) * (np.exp(0.66 * chill) - 1), 0.0)
    # The nuclei of Meyers et al. (1992) diffuse to a droplet at this rate times its diameter.
    free_path = 7.37 / 288e3 * air.T / medium.p
    diffusivity = (2 * BOLTZMANN / (3 * NUCLEUS)) * air.T * (1 + free_path * (1 / NUCLEUS)) / medium.viscosity
    contact = where(cold, 2e3 * math.pi * diffusivity * np.exp(0.262 * chill - 2.8), 0.0)

    by_number, by_mass = (  # NNUCCC and MNUCCC
        contact * cloud.scale * cloud.droplets.moment(1, weight)
        + immersion * cloud.volume * cloud.droplets.moment(3, weight)
        for weight in (0, 3)
    )
    flows.mass("cloud_freezing", by_mass * cloud.r, by_number / (by_mass * cloud.mass + 1e-200))

    flows.number("rain", "graupel", 6 * immersion * rain.volume * rain.n)  # NNUCCR and MNUCCR
    flows.mass("rain_freezing", 120 * immersion * rain.volume * rain.r)
