"""How deep a domain a DEPHY case needs. The format does not say, and its profiles often reach the stratosphere."""

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

from pymoist import thermodynamics as th
from pymoist.constants import C_PD, GRAVITY, L_V_REF
from pymoist.inputs.dephy.column import Column
from pymoist.physics import SurfaceLayer

HEIGHTS = (400.0, 1000.0, 2000.0, 3000.0, 4000.0, 6000.0, 20e3)  # m
DAYLIGHT = 12 * 3600.0  # s for which the ground's fluxes are counted
CONDUCTANCE = 0.01  # m/s, of wet ground
OVERSHOOT = 1.0  # K
ENTRAINMENT = 2e-4  # 1/m


def suitable_height(column: Column, ground: SurfaceLayer) -> float:
    """The least of HEIGHTS that is twice the mixed layer's depth, and 1.5 times the height that its clouds reach."""
    z, theta_v, times = column.z, column.theta_v, np.linspace(0, min(column.file.duration, DAYLIGHT), 100)

    def history(name: str) -> np.ndarray:
        given = getattr(ground, name) or 0.0
        return np.asarray(np.interp(times, *np.transpose(given)) if np.ndim(given) else given + 0 * times)

    heat = trapezoid(np.maximum(history("theta_flux") + history("sensible") / (C_PD * column.rho[0]), 0), times)
    water = trapezoid(history("vapour_flux") + history("latent") / (L_V_REF * column.rho[0]), times)
    if ground.theta is not None:
        deficit = th.saturation_mixing_ratio(history("theta") * column.exner[0], column.p[0]) - column.r_t[0]
        water += trapezoid(CONDUCTANCE * history("wetness") * deficit, times)
    # The mixed layer encroaches on the sounding, until it has taken up that heat or is as warm as the ground.
    stable = np.maximum.accumulate(theta_v)
    warmth = max(
        np.interp(heat, z * stable - cumulative_trapezoid(stable, z, initial=0), stable),
        history("theta").max() * theta_v[0] / column.theta_l[0],
    )
    mixed = z <= (depth := z[stable <= warmth + OVERSHOOT][-1])
    # A plume from that layer entrains as it rises, and is a cloud while it has more energy than saturated air there.
    T = column.theta_l * column.exner
    saturated = th.vapour_mixing_ratio(np.minimum(th.saturation_pressure(T), column.p / 2), column.p)
    energy, needed = (C_PD * T + GRAVITY * z + L_V_REF * r for r in (column.r_t, saturated))
    first = (trapezoid(energy[mixed], z[mixed]) + C_PD * heat + L_V_REF * water) / depth if depth else energy[0]
    growth = np.exp(ENTRAINMENT * np.maximum(z - depth, 0))
    plume = (first + cumulative_trapezoid(energy, growth, initial=0)) / growth
    cloud = z[(plume > needed) & (column.r_t > 0)].max(initial=0)
    height = next((each for each in HEIGHTS if each >= max(1.99 * depth, 1.5 * cloud)), HEIGHTS[-1])
    return min(height, float(np.floor(column.top)))
