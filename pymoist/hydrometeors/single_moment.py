"""Rain, snow and graupel as spheres with exponential spectra of sizes (Lin, Farley and Orville, 1983), in SI units."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymoist.constants import GRAVITY

SEA_LEVEL = 1.225  # kg/m3, the density at which fall speeds are given
WATER_DENSITY = 1000.0  # kg/m3
FAINTEST = -30.0  # dBZ, which stands for no echo


class Fall(NamedTuple):
    """A mass-weighted fall speed: speed (rho_d r)^power / rho_d^(1/2)."""

    speed: float
    power: float


@dataclass(frozen=True)
class Particles:
    """There are `intercept` exp(-L D) for each m3 and metre of diameter D, and they fall at speed D^power / rho^(1/2).

    Attributes:
        density: of a particle.
        dielectric: its echo over that of the drop into which it would melt.
    """

    intercept: float
    density: float
    speed: float
    power: float
    dielectric: float = 1.0

    @property
    def mass_moment(self) -> float:
        """rho_d r L^4."""
        return math.pi * self.density * self.intercept

    @property
    def fall(self) -> Fall:
        power = self.power / 4
        return Fall(self.speed * math.gamma(4 + self.power) / 6 / self.mass_moment**power, power)

    def echo(self, content: Any) -> Any:
        """The equivalent reflectivity factor in mm6/m3 of so many kg/m3, for Rayleigh scattering (Smith, 1984)."""
        melted = self.dielectric * (self.density / WATER_DENSITY) ** 2
        return 720e18 * melted * self.intercept * (np.maximum(content, 0.0) / self.mass_moment) ** 1.75


RAIN = Particles(8e6, WATER_DENSITY, 842 * math.sqrt(SEA_LEVEL), 0.8)
SNOW = Particles(3e6, 100.0, 4.836 * math.sqrt(SEA_LEVEL), 0.25, 0.224)
GRAUPEL = Particles(4e4, 917.0, math.sqrt(4 * GRAVITY * 917.0 / (3 * 0.6)), 0.5, 0.224)  # a drag coefficient of 0.6
PRECIPITATION = {"r_r": RAIN, "r_s": SNOW, "r_g": GRAUPEL}
# Heymsfield and Donner's (1990) 3.29 (rho_d r_i)^0.16 m/s, taken to hold in air of 0.4 kg/m3, where cirrus lies.
CLOUD_ICE = Fall(3.29 * math.sqrt(0.4), 0.16)
