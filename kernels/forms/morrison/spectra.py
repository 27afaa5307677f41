"""The particles at a node, and what they need to know of the air."""

import math
from typing import Any

import numpy as np

from kernels.forms._parcel import Parcel
from kernels.generator import maximum, minimum
from pymoist.hydrometeors.two_moment import TRACE, USUAL_AIR, Droplets, Kind


class Medium:
    """The air's pressure, and how it carries momentum, heat and vapour."""

    def __init__(self, air: Parcel) -> None:
        T, self.rho = air.T, air.rho
        self.p = air.rho * air.gas.gas_constant(air.r["vapour"]) * T
        self.viscosity = 1.496e-6 * T * np.sqrt(T) / (T + 120)  # dynamic
        self.conductivity, self.diffusivity = 1414 * self.viscosity, 8.794e-5 * T**1.81 / self.p
        # Sc^(2/3) over the kinematic viscosity
        self.ventilation = (self.viscosity / air.rho * self.diffusivity**2) ** (-1 / 3)


class Spectrum:
    """The particles of one class. Their number must be within its limits.

    Attributes:
        size, volume: the mean diameter, and its cube.
        speed: that of a particle of this size.
        mass_speed, number_speed: the means that are weighted by mass and by number.
        sweep: the share of the air that the particles pass through in a second.
        surface: what multiplies a diffusivity to give the rate at which they take a surplus from the air, 1/m2.
    """

    def __init__(self, kind: Kind, r: Any, n: Any, medium: Medium) -> None:
        self.kind, self.r, self.n, self.concentration = kind, r, n, medium.rho * n
        self.volume, b = kind.volume(r, n), kind.power
        log_size = np.log(self.volume) * (1 / 3)
        thinness = np.exp(kind.thinning * np.log(USUAL_AIR / medium.rho))
        self.size, usual = np.exp(log_size), kind.speed * np.exp(b * log_size)
        self.speed, area_moment = usual * thinness, kind.speed_moment * (1 + b) * (2 + b)
        self.mass_speed = thinness * minimum(area_moment * (3 + b) / 6 * usual, kind.fastest)
        self.number_speed = thinness * minimum(kind.speed_moment * usual, kind.fastest)
        self.sweep = (math.pi / 4) * area_moment * self.concentration * self.size**2 * self.speed
        wind = kind.windy * kind.wind_moment * np.sqrt(medium.ventilation * self.speed * self.size)
        self.surface = (2 * math.pi) * self.concentration * self.size * (kind.still + wind)

    def particles_in(self, mass: Any) -> Any:
        """So much of the class holds its share of the number."""
        return mass * (self.n / maximum(self.r, 1e-3 * TRACE))


class Cloud:
    """The droplets. `mass` is their mean, and `scale` that of their spectrum, whose cube is `volume`."""

    def __init__(self, droplets: Droplets, air: Parcel) -> None:
        self.droplets, self.r = droplets, air.present["cloud"]
        self.volume = droplets.volume(self.r, air.rho)
        self.scale, self.mass = self.volume ** (1 / 3), droplets.mass(self.volume)
