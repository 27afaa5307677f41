"""A sounding as a forecaster sees it: lifted parcels, their CAPE, and the shear."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pymoist import thermodynamics as th
from pymoist.constants import (
    C_PD,
    EPSILON,
    GRAVITY,
    KAPPA,
    L_V_REF,
    R_D,
    T_REF,
    TETENS_OFFSET,
    TETENS_PRESSURE,
    TETENS_RATE,
)
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.experiment.sounding import Sounding

STEP = 20.0  # m
HIGHEST_PARCEL = 25e3  # m
MIXED_DEPTH, UNSTABLE_DEPTH = 100e2, 300e2  # Pa


@dataclass(frozen=True)
class Environment:
    """A sounding in hydrostatic balance, at its own levels and every STEP between. SI units."""

    z: Array
    p: Array
    T: Array
    r_v: Array
    u: Array
    v: Array

    @classmethod
    def of(cls, sounding: Sounding) -> "Environment":
        z = np.union1d(sounding.z, np.arange(0, sounding.z[-1], STEP))
        profiles = (sounding.theta_d, sounding.r_v, sounding.u, sounding.v)
        theta, r_v, u, v = (np.interp(z, sounding.z, values) for values in profiles)
        fall = _integral(GRAVITY / (C_PD * _virtual(theta, r_v)), z)
        exner = th.exner_from_pressure(sounding.surface_pressure) - fall
        if exner[-1] <= 0:
            raise InputError(
                f"{sounding.last_line}: the pressure falls to zero at {z[exner <= 0][0]:.0f} m, as the air is too cold"
            )
        return cls(z, th.pressure(exner), theta * exner, r_v, u, v)

    @property
    def dew_point(self) -> Array:
        """K, by Tetens' formula; NaN in air without vapour."""
        e = self.p * np.where(self.r_v > 0, self.r_v, np.nan) / (EPSILON + self.r_v)
        return dew_point(e)

    @property
    def precipitable_water(self) -> float:
        """kg/m2, or mm."""
        return float(-_integral(self.r_v / (1 + self.r_v), self.p)[-1] / GRAVITY)

    def shear(self, depth: float) -> float:
        """The size of the difference between the wind at a height (m) and at the ground, m/s."""
        return float(np.hypot(*(np.interp(depth, self.z, wind) - wind[0] for wind in (self.u, self.v))))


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
    theta, depth = air.T / th.exner_from_pressure(air.p), air.p[0] - air.p
    mixed = slice(max(int(np.searchsorted(depth, MIXED_DEPTH)), 2))
    means = (_integral(values[mixed], depth[mixed])[-1] / depth[mixed][-1] for values in (theta, air.r_v))
    low = depth <= UNSTABLE_DEPTH
    best = int(np.argmax(_pseudo_theta_e(air.T[low], air.p[low], air.r_v[low])))
    return {
        "surface": lift(air, 0, theta[0], air.r_v[0]),
        "mixed layer": lift(air, 0, *means),
        "most unstable": lift(air, best, theta[best], air.r_v[best]),
    }


def lift(air: Environment, start: int, theta: float, r_v: float) -> Parcel:
    """Lift air of this potential temperature (K) and vapour (kg/kg) from the level with the index `start`."""
    path = slice(start, int(np.searchsorted(air.z, HIGHEST_PARCEL)) + 1)
    z, p = air.z[path], air.p[path]
    T, vapour = theta * th.exner_from_pressure(p), np.full(len(p), r_v)
    saturated = (th.relative_humidity(np.maximum(T, 100), p, r_v) >= 1) & (r_v > 0)
    base = int(saturated.argmax()) if saturated.any() else len(z)
    if base < len(z):
        first = max(base - 1, 0)
        humidity = th.relative_humidity(T[[first, base]], p[[first, base]], r_v)
        p_lcl = np.interp(1, humidity, p[[first, base]])
        T[base:] = pseudoadiabat(theta * th.exner_from_pressure(p_lcl), np.append(p_lcl, p[base:]))[1:]
        vapour[base:] = th.saturation_mixing_ratio(np.maximum(T[base:], 100), p[base:])

    buoyancy = GRAVITY * (_virtual(T, vapour) / _virtual(air.T[path], air.r_v[path]) - 1)
    buoyant = (buoyancy > 0) & (np.arange(len(z)) >= base)
    lcl = float(z[base]) if base < len(z) else None
    if not buoyant.any():
        return Parcel(z, p, T, buoyant, 0.0, 0.0, lcl, None, None)
    free, last = np.flatnonzero(buoyant)[[0, -1]]
    gain, loss = _integral(np.maximum(buoyancy, 0), z), _integral(np.minimum(buoyancy, 0), z)
    # Under a cap, a thin buoyant layer is no free convection: take the foot of the layer from which most is gained.
    free += int(np.argmin((gain + loss)[free : last + 1]))
    buoyant[:free] = False
    el = float(z[last]) if last < len(z) - 1 else None
    return Parcel(z, p, T, buoyant, float(gain[last] - gain[free]), float(loss[free]), lcl, float(z[free]), el)


def pseudoadiabat(T: th.Value, p: Array) -> Array:
    """The temperatures at the pressures p of saturated air that has T at the first.

    dT/d(ln p) = (R_d T + L r_sat) / (c_pd + epsilon L² r_sat / (R_d T²)), with L constant as on the usual charts.
    """

    def slope(T: th.Value, p: float) -> th.Value:
        heat = L_V_REF * th.saturation_mixing_ratio(np.maximum(T, 100), p)
        return (R_D * T + heat) / (C_PD + EPSILON * L_V_REF * heat / (R_D * T**2))

    path = [T]
    for below, step in zip(p[:-1], np.diff(np.log(p)), strict=True):
        path.append(T := T + step * slope(T + step / 2 * slope(T, below), below * np.exp(step / 2)))
    return np.array(path)


def dew_point(e: Array) -> Array:
    """The temperature (K) at which a vapour pressure (Pa) saturates."""
    power = np.log(e / TETENS_PRESSURE) / TETENS_RATE
    return (T_REF - TETENS_OFFSET * power) / (1 - power)


def _pseudo_theta_e(T: Array, p: Array, r_v: Array) -> Array:
    """Near enough to rank parcels: theta exp(L r_v / (c_pd T_d))."""
    e = np.maximum(p * r_v / (EPSILON + r_v), 1e-9)
    return T * p**-KAPPA * np.exp(L_V_REF * r_v / (C_PD * dew_point(e)))


def _virtual(T: Array, r_v: Array) -> Array:
    return T * th.virtual_factor(r_v) / (1 + r_v)


def _integral(values: Array, x: Array) -> Array:
    """From the first x to each, by trapezoids."""
    return np.concatenate([[0], np.cumsum(np.diff(x) * (values[1:] + values[:-1]) / 2)])
