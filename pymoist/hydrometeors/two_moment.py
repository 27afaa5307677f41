"""The particles of Morrison et al. (2005, 2009), and the names of the conversions between them, in SI units.

Masses `r` and numbers `n` are for each kg of dry air. The formulas take arrays or the kernel generator's symbols.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymoist.constants import GRAVITY

WATER_DENSITY = 997.0  # kg/m3
USUAL_AIR = 85000 / (287.04 * 273.15)  # kg/m3, the density at which fall speeds are given
TRACE = 1e-12  # kg/kg: a class with less than this evaporates, unless it is growing
MOST_CRYSTALS = 3e5  # of cloud ice in a cubic metre


class Sorting(NamedTuple):
    """Mass and number fall at min(speed or number_speed times m^power, fastest) / rho_d^thinning.

    m is the particles' mean mass, held from `lightest` to `heaviest`.
    """

    speed: float
    power: float
    number_speed: float
    thinning: float
    fastest: float
    lightest: float
    heaviest: float


class Kind(NamedTuple):
    """Spheres with the spectrum (n / size) exp(-D / size) of diameters D, which fall at speed D^power in USUAL_AIR.

    Attributes:
        density: of a particle.
        thinning: the power of USUAL_AIR / rho_d by which they fall faster in other air.
        fastest: the limit of their mean speeds in USUAL_AIR.
        smallest, largest: the limits of `size`, their mean diameter.
        intercept: rho_d n / size, for a mass that is given without a number.
        still, windy: the ventilation factor of a particle is still + windy Sc^(1/3) Re^(1/2).
        speed_moment, wind_moment: Gamma(1 + power) and Gamma((5 + power) / 2).
    """

    density: Any
    speed: Any
    power: Any
    thinning: Any
    fastest: Any
    smallest: Any
    largest: Any
    intercept: Any
    still: Any
    windy: Any
    speed_moment: Any
    wind_moment: Any

    def mass(self, size: Any) -> Any:
        """The mean of a spectrum's particles."""
        return math.pi * self.density * size**3

    def number(self, r: Any, n: Any) -> Any:
        """The nearest to n that leaves the size within its limits."""
        r = np.maximum(r, 0.0)
        return np.minimum(np.maximum(n, r * (1 / self.mass(self.largest))), r * (1 / self.mass(self.smallest)))

    def usual_number(self, r: Any, rho: Any) -> Any:
        """That of the spectrum with the kind's own intercept."""
        return self.intercept / rho * np.sqrt(np.sqrt(rho * np.maximum(r, 0.0) / (self.mass(1.0) * self.intercept)))

    def volume(self, r: Any, n: Any) -> Any:
        """The cube of the size, within its limits."""
        return np.minimum(np.maximum(r / np.maximum(self.mass(1.0) * n, 1e-100), self.smallest**3), self.largest**3)

    @property
    def fall(self) -> Sorting:
        power, in_air = self.power / 3, USUAL_AIR**self.thinning
        speeds = (in_air * self.speed * math.gamma(k + self.power) / math.gamma(k) for k in (4, 1))
        by_mass, by_number = (speed / self.mass(1.0) ** power for speed in speeds)
        limits = in_air * self.fastest, self.mass(self.smallest), self.mass(self.largest)
        return Sorting(by_mass, power, by_number, self.thinning, *limits)

    def _counted(self, r: Any, n: Any, rho: Any) -> Any:
        """For arrays: a number that suits the mass, even before the first step."""
        return self.number(r, np.where(n > 0, n, self.usual_number(r, rho)))

    def effective_radius(self, r: Any, n: Any, rho: Any) -> Any:
        return 1.5 * np.cbrt(self.volume(r, self._counted(r, n, rho)))

    def echo(self, r: Any, n: Any, rho: Any) -> Any:
        """The sum of the sixth powers of the melted particles' diameters, in mm6/m3."""
        n = self._counted(r, n, rho)
        return 720e18 * rho * n * (self.volume(r, n) * self.density / WATER_DENSITY) ** 2


def _kind(density: float, fall: tuple[float, ...], sizes: tuple[float, ...], ventilation: tuple[float, float]) -> Kind:
    values = density, *fall, *sizes, *ventilation, math.gamma(1 + fall[1]), math.gamma((5 + fall[1]) / 2)
    return Kind(*values)


RAIN = _kind(WATER_DENSITY, (841.99667, 0.8, 0.54, 9.1), (20e-6, 2800e-6, 8e6), (0.78, 0.308))
ICE = _kind(500.0, (700.0, 1.0, 0.35, 1.2), (1e-6, 350e-6, 1e10), (1.0, 0.0))
SNOW = _kind(100.0, (11.72, 0.41, 0.54, 1.2), (10e-6, 2000e-6, 3e6), (0.86, 0.28))
GRAUPEL = _kind(400.0, (19.3, 0.37, 0.54, 20.0), (20e-6, 2000e-6, 4e6), (0.86, 0.28))
HAIL = _kind(900.0, (114.5, 0.5, 0.54, 20.0), (20e-6, 2000e-6, 4e4), (0.86, 0.28))


class Droplets(NamedTuple):
    """So many in a cubic metre, with the gamma spectrum D^shape exp(-D / scale) of Martin et al. (1994)."""

    concentration: Any

    @property
    def shape(self) -> Any:
        return np.minimum(np.maximum(1 / (5.714e-10 * self.concentration + 0.2714) ** 2 - 1, 2.0), 10.0)

    def moment(self, order: int, weight: int = 0) -> Any:
        """The mean of (D / scale)^order, with the weight D^weight."""
        return math.prod(self.shape + (weight + 1 + each) for each in range(order))

    def mass(self, volume: Any) -> Any:
        """The mean of the droplets, from the cube of the scale."""
        return (math.pi / 6 * WATER_DENSITY) * self.moment(3) * volume

    @property
    def limits(self) -> tuple[Any, Any]:
        """Of that cube, which keep the mean diameter from 1 to 60 micrometres."""
        return (1e-6 / self.moment(1)) ** 3, (60e-6 / self.moment(1)) ** 3

    def volume(self, r: Any, rho: Any) -> Any:
        """The cube of the scale."""
        least, most = self.limits
        return np.minimum(np.maximum(rho * r * (1 / (self.concentration * self.mass(1.0))), least), most)

    def effective_radius(self, r: Any, rho: Any) -> Any:
        return self.moment(1, 2) / 2 * np.cbrt(self.volume(r, rho))

    @property
    def fall(self) -> Sorting:
        """By Stokes' law, with the viscosity that air of each density has in the standard atmosphere.

        The cloud in a cubic metre stands for m.
        """
        content, thinning = self.concentration * self.mass(1.0), 0.18
        speed = GRAVITY * WATER_DENSITY / (18 * 1.79e-5) * 1.225**thinning * self.moment(2, 3) / content ** (2 / 3)
        least, most = self.limits
        return Sorting(speed, 2 / 3, 0.0, thinning, math.inf, content * least, content * most)


class Conversion(NamedTuple):
    source: str
    target: str
    long_name: str


CONVERSIONS = {
    "condensation": Conversion("vapour", "cloud", "condensation of cloud, less its evaporation"),
    "autoconversion": Conversion("cloud", "rain", "autoconversion of cloud to rain"),
    "accretion": Conversion("cloud", "rain", "accretion of cloud by rain"),
    "rain_evaporation": Conversion("rain", "vapour", "evaporation of rain"),
    "ice_nucleation": Conversion("vapour", "ice", "nucleation of cloud ice"),
    "ice_deposition": Conversion("vapour", "ice", "deposition on cloud ice"),
    "snow_deposition": Conversion("vapour", "snow", "deposition on snow"),
    "graupel_deposition": Conversion("vapour", "graupel", "deposition on graupel or hail"),
    "ice_sublimation": Conversion("ice", "vapour", "sublimation of cloud ice"),
    "snow_sublimation": Conversion("snow", "vapour", "sublimation of snow, and its evaporation as it melts"),
    "graupel_sublimation": Conversion("graupel", "vapour", "sublimation of graupel or hail, and its evaporation"),
    "cloud_freezing": Conversion("cloud", "ice", "freezing of cloud"),
    "rain_freezing": Conversion("rain", "graupel", "freezing of rain"),
    "ice_riming": Conversion("cloud", "ice", "riming of cloud ice"),
    "snow_riming": Conversion("cloud", "snow", "riming of snow"),
    "graupel_riming": Conversion("cloud", "graupel", "riming of graupel or hail, and of snow that turns into it"),
    "cloud_splintering": Conversion("cloud", "ice", "splinters of rime from cloud"),
    "rain_splintering": Conversion("rain", "ice", "splinters of rime from rain"),
    "rain_to_snow": Conversion("rain", "snow", "rain that collisions turn into snow"),
    "rain_to_graupel": Conversion("rain", "graupel", "rain that collisions turn into graupel or hail"),
    "ice_to_snow": Conversion("ice", "snow", "cloud ice that growth and collisions turn into snow"),
    "ice_to_graupel": Conversion("ice", "graupel", "cloud ice that collisions turn into graupel or hail"),
    "snow_to_graupel": Conversion("snow", "graupel", "snow that collisions turn into graupel or hail"),
    "ice_melting": Conversion("ice", "rain", "melting of cloud ice"),
    "snow_melting": Conversion("snow", "rain", "melting of snow"),
    "graupel_melting": Conversion("graupel", "rain", "melting of graupel or hail"),
}
WARM_CONVERSIONS = dict(list(CONVERSIONS.items())[:4])
