"""Air as a forecaster sees it, in a sounding or in a model's columns: lifted parcels, their CAPE, and the shear."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pymoist import thermodynamics as th
from pymoist.constants import GRAVITY, L_V_REF, T_REF, TETENS_OFFSET, TETENS_PRESSURE, TETENS_RATE
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.experiment.sounding import Sounding

STEP = 20.0  # m
HIGHEST_PARCEL = 25e3  # m
MIXED_DEPTH, UNSTABLE_DEPTH = 100e2, 300e2  # Pa
DEVIATION = 7.5  # m/s, of a supercell from the mean wind
TINY = 1e-300
NEUTRAL = 1e-10  # m/s2; the buoyancy of air that has not yet been lifted is round-off, of either sign


@dataclass(frozen=True)
class Environment:
    """A sounding in hydrostatic balance, at its own levels and every STEP between. SI units."""

    z: Array
    p: Array
    T: Array
    r_v: Array
    u: Array
    v: Array
    gas: th.Gas = th.AIR
    gravity: float = GRAVITY

    @classmethod
    def of(cls, sounding: Sounding, gas: th.Gas = th.AIR, gravity: float = GRAVITY) -> "Environment":
        z = np.union1d(sounding.z, np.arange(0, sounding.z[-1], STEP))
        profiles = (sounding.theta_d, sounding.r_v, sounding.u, sounding.v)
        theta, r_v, u, v = (np.interp(z, sounding.z, values) for values in profiles)
        fall = _integral(gravity / (gas.c_pd * _virtual(theta, r_v, gas)), z)
        exner = gas.exner_from_pressure(sounding.surface_pressure) - fall
        if exner[-1] <= 0:
            raise InputError(
                f"{sounding.last_line}: the pressure falls to zero at {z[exner <= 0][0]:.0f} m, as the air is too cold"
            )
        return cls(z, gas.pressure(exner), theta * exner, r_v, u, v, gas, gravity)

    @property
    def dew_point(self) -> Array:
        """K, by Tetens' formula; NaN in air without vapour."""
        e = self.p * np.where(self.r_v > 0, self.r_v, np.nan) / (self.gas.epsilon + self.r_v)
        return dew_point(e)

    @property
    def precipitable_water(self) -> float:
        """kg/m2, or mm."""
        return float(-_integral(self.r_v / (1 + self.r_v), self.p)[-1] / self.gravity)

    def shear(self, depth: float) -> float:
        """The size of the difference between the wind at a height (m) and at the ground, m/s."""
        return float(np.hypot(*(np.interp(depth, self.z, wind) - wind[0] for wind in (self.u, self.v))))

    def mean_wind(self, low: float, high: float) -> complex:
        """u + i v in m/s, averaged over height between two heights (m)."""
        z, wind = self._hodograph(low, high)
        return complex(_integral(wind, z)[-1] / (high - low))

    def supercell_motions(self) -> tuple[complex, complex]:
        """u + i v of the right and the left mover, in m/s (Bunkers et al., 2000)."""
        mean, shear = self.mean_wind(0, 6000), self.mean_wind(5500, 6000) - self.mean_wind(0, 500)
        leftwards = DEVIATION * 1j * np.exp(1j * np.angle(shear))
        return mean - leftwards, mean + leftwards

    def helicity(self, depth: float, motion: complex) -> float:
        """Relative to a storm that moves at u + i v, from the ground to a height (m), in m2/s2."""
        wind = self._hodograph(0, depth)[1] - motion
        return float((wind[:-1] * wind[1:].conj()).imag.sum())

    def _hodograph(self, low: float, high: float) -> tuple[Array, np.ndarray]:
        z = np.unique(np.clip(self.z, low, high))
        return z, np.interp(z, self.z, self.u + 1j * self.v)


@dataclass(frozen=True)
class Parcel:
    """Air lifted without mixing, whose condensate falls out at once and never freezes.

    Attributes:
        z, p, T: its path, in m, Pa and K.
        buoyant: where it is lighter than its surroundings, from its level of free convection up.
        cape, cin: the buoyancy's integral from that level to the last equilibrium level, and its negative part below.
        lcl, lfc, el: the heights (m) of condensation, free convection and equilibrium, if the sounding reaches them.
    """

    z: Array
    p: Array
    T: Array
    buoyant: NDArray[np.bool_]
    cape: float
    cin: float
    lcl: float | None
    lfc: float | None
    el: float | None


def standard_parcels(air: Environment) -> dict[str, Parcel]:
    """From the ground, with the mean air of the lowest 100 hPa, and from the highest theta_e of the lowest 300 hPa."""
    theta, depth = air.T / air.gas.exner_from_pressure(air.p), air.p[0] - air.p
    mixed = slice(max(int(np.searchsorted(depth, MIXED_DEPTH)), 2))
    means = (_integral(values[mixed], depth[mixed])[-1] / depth[mixed][-1] for values in (theta, air.r_v))
    low = depth <= UNSTABLE_DEPTH
    best = int(np.argmax(_pseudo_theta_e(air.T[low], air.p[low], air.r_v[low], air.gas)))
    return {
        "surface": lift(air, 0, theta[0], air.r_v[0]),
        "mixed layer": lift(air, 0, *means),
        "most unstable": lift(air, best, theta[best], air.r_v[best]),
    }


@dataclass(frozen=True)
class Ascent:
    """Parcels lifted through columns of air. The first axis runs up the levels, and any others over the columns.

    Attributes:
        T, buoyant, cape, cin: as in `Parcel`.
        base, free, last: the indices of the first level in cloud, of free convection, and of the last buoyant level.
    """

    T: Array
    buoyant: NDArray[np.bool_]
    cape: Array
    cin: Array
    base: NDArray[np.intp]
    free: NDArray[np.intp]
    last: NDArray[np.intp]


def lift(air: Environment, start: int, theta: float, r_v: float) -> Parcel:
    """Lift air of this potential temperature (K) and vapour (kg/kg) from the level with the index `start`."""
    path = slice(start, int(np.searchsorted(air.z, HIGHEST_PARCEL)) + 1)
    z, p = air.z[path], air.p[path]
    up = ascend(z, p, air.T[path], air.r_v[path], (theta, r_v), air.gas, air.gravity)
    lcl = float(z[up.base]) if up.base < len(z) else None
    if not up.buoyant.any():
        return Parcel(z, p, up.T, up.buoyant, 0.0, 0.0, lcl, None, None)
    el = float(z[up.last]) if up.last < len(z) - 1 else None
    return Parcel(z, p, up.T, up.buoyant, float(up.cape), float(up.cin), lcl, float(z[up.free]), el)


def ascend(
    z: Array, p: Array, T: Array, r_v: Array, parcel: tuple[th.Value, th.Value], gas: th.Gas, gravity: float
) -> Ascent:
    """Lift a parcel (theta, r_v) from the first level of each column. Buoyancy is linear between the levels."""
    level = np.arange(len(z)).reshape(-1, *[1] * (z.ndim - 1))
    path, vapour, base, above_base = _path(p, *parcel, gas)
    buoyancy = gravity * (_virtual(path, vapour, gas) / _virtual(T, r_v, gas) - 1)
    buoyant = (buoyancy > NEUTRAL) & (level >= base)
    first, last = buoyant.argmax(axis=0), len(z) - 1 - buoyant[::-1].argmax(axis=0)
    # Under a cap, a thin buoyant layer is no free convection: take the foot of the layer from which most is gained.
    free = np.where((level >= first) & (level <= last), _integral(buoyancy, z), np.inf).argmin(axis=0)

    positive, size = (each[1:] + each[:-1] for each in (np.maximum(buoyancy, 0), np.abs(buoyancy)))
    gains = np.diff(z, axis=0) * above_base * positive**2 / (2 * np.maximum(size, TINY))
    counted = (level[:-1] >= free - _at(buoyant, free)) & (level[:-1] <= last)
    cape = (gains * counted).sum(axis=0) * buoyant.any(axis=0)
    cin = _at(_integral(np.minimum(buoyancy, 0), z), free)
    return Ascent(path, buoyant & (level >= free), cape, cin, base, free, last)


def _path(p: Array, theta: th.Value, r_v: th.Value, gas: th.Gas) -> tuple[Array, Array, NDArray[np.intp], Array]:
    """A parcel's T and vapour, the index of its first level in cloud, and the share of each layer that is in cloud."""
    T = theta * gas.exner_from_pressure(p)
    humidity = np.log(np.maximum(gas.relative_humidity(np.maximum(T, 100), p, r_v), TINY))
    cloudy = np.logical_or.accumulate(humidity >= 0)
    base = (~cloudy).sum(axis=0)
    below, above = np.maximum(base - 1, 0), np.minimum(base, len(p) - 1)
    rise = _at(humidity, above) - _at(humidity, below)
    share = _at(humidity, above) / np.where(rise > 0, rise, np.inf)
    p_lcl = _at(p, above) * (_at(p, below) / _at(p, above)) ** share
    moist = pseudoadiabat(theta * gas.exner_from_pressure(p_lcl), np.insert(np.minimum(p, p_lcl), 0, p_lcl, 0), gas)
    T = np.where(cloudy, moist[1:], T)
    vapour = np.where(cloudy, gas.saturation_mixing_ratio(np.maximum(T, 100), p), r_v)
    return T, vapour, base, np.where(cloudy[:-1], 1.0, cloudy[1:] * share)


def pseudoadiabat(T: th.Value, p: Array, gas: th.Gas = th.AIR) -> Array:
    """The temperatures at the pressures p of saturated air that has T at the first.

    dT/d(ln p) = (R_d T + L r_sat) / (c_pd + epsilon L² r_sat / (R_d T²)), with L constant as on the usual charts.
    """

    def slope(T: th.Value, p: th.Value) -> th.Value:
        heat = L_V_REF * gas.saturation_mixing_ratio(np.maximum(T, 100), p)
        return (gas.r_d * T + heat) / (gas.c_pd + gas.epsilon * L_V_REF * heat / (gas.r_d * T**2))

    path = [T]
    for below, step in zip(p[:-1], np.diff(np.log(p), axis=0), strict=True):
        path.append(T := T + step * slope(T + step / 2 * slope(T, below), below * np.exp(step / 2)))
    return np.array(path)


def dew_point(e: Array) -> Array:
    """The temperature (K) at which a vapour pressure (Pa) saturates."""
    power = np.log(e / TETENS_PRESSURE) / TETENS_RATE
    return (T_REF - TETENS_OFFSET * power) / (1 - power)


def _pseudo_theta_e(T: Array, p: Array, r_v: Array, gas: th.Gas) -> Array:
    """Near enough to rank parcels: theta exp(L r_v / (c_pd T_d))."""
    e = np.maximum(p * r_v / (gas.epsilon + r_v), 1e-9)
    return np.asarray(T * p**-gas.kappa * np.exp(L_V_REF * r_v / (gas.c_pd * dew_point(e))))


def _virtual(T: Array, r_v: Array, gas: th.Gas) -> Array:
    return np.asarray(T * gas.virtual_factor(r_v) / (1 + r_v))


def _at(values: np.ndarray, level: NDArray[np.intp]) -> np.ndarray:
    """Each column's value at its own level."""
    return np.asarray(np.take_along_axis(values, np.asarray(level)[None], axis=0)[0])


def _integral(values: Array, x: Array) -> Array:
    """From the first x to each, by trapezoids."""
    return np.insert(np.cumsum(np.diff(x, axis=0) * (values[1:] + values[:-1]) / 2, axis=0), 0, 0.0, axis=0)
