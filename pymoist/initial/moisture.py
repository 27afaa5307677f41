"""The vapour and theta_vd that give a prescribed theta_e, theta_l or humidity (Bendall et al., 2020, section 5)."""

import numpy as np

from pymoist.constants import L_V_REF
from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.initial.column import Air
from pymoist.initial.iteration import converge
from pymoist.thermodynamics import Gas, saturation_pressure


def saturated(gas: Gas, theta_e: Array, r_t: Array, exner: Array, T: Array) -> tuple[Array, Array]:
    """theta_vd and r_v of saturated air with the given theta_e, by Newton's method from the temperature T."""
    p = gas.pressure(exner)

    def misfit(T: Array) -> Array:
        return np.log(gas.theta_e(T, p, gas.saturation_mixing_ratio(T, p), r_t) / theta_e)

    for _ in range(50):
        here = misfit(T)
        # theta_e grows exponentially with T, and a long step could pass the boiling point.
        step = np.clip(here * 1e-4 / (misfit(T + 1e-4) - here), -10, 10)
        T = T - step
        if not np.abs(step).max() > 1e-2:  # the caller's own iteration finishes the convergence
            break
    r_v = gas.saturation_mixing_ratio(T, p)
    return T / exner * gas.virtual_factor(r_v), r_v


def adjusted(gas: Gas, theta_l: Array, r_t: Array, exner: Array) -> tuple[Array, Array]:
    """theta_vd and r_v of air whose excess over saturation is cloud, given theta_l = theta_d - L_v r_c / (c_pd Pi)."""
    p, T = gas.pressure(exner), theta_l * exner

    def misfit(r_c: Array) -> Array:
        """The vapour pressure that is missing for saturation, once that cloud has condensed and warmed the air."""
        return saturation_pressure(T + L_V_REF / gas.c_pd * r_c) - p * (1 - 1 / gas.virtual_factor(r_t - r_c))

    r_c = np.zeros(np.broadcast(T, r_t).shape)
    for _ in range(50):
        here = misfit(r_c)
        last, r_c = r_c, np.maximum(r_c - here * 1e-8 / (misfit(r_c + 1e-8) - here), 0)
        if not np.abs(r_c - last).max() > 1e-15:
            break
    return (theta_l + L_V_REF / gas.c_pd * r_c / exner) * gas.virtual_factor(r_t - r_c), r_t - r_c


def require_cloud(air: Air) -> None:
    """Refuse air that was meant to be saturated but has too little water for it."""
    if air.r_c.min() < 0:
        worst = np.unravel_index(air.r_c.argmin(), air.r_c.shape)
        raise InputError(
            f"total_water is {air.r_v[worst] + air.r_c[worst]:.4g}, but air of this theta_e needs "
            f"{air.r_v[worst]:.4g} kg/kg to be saturated"
        )


def vapour_at_humidity(gas: Gas, theta_d: Array, humidity: Array, exner: Array) -> Array:
    """r_v at a relative humidity e / e_sat; very large where that vapour pressure would pass the air's own."""
    p = gas.pressure(exner)
    return gas.vapour_mixing_ratio(np.minimum(humidity * saturation_pressure(theta_d * exner), 0.5 * p), p)


def saturating_vapour(gas: Gas, theta_vd: Array, exner: Array, r_v: Array) -> Array:
    """The r_v that equals r_sat at the given theta_vd, by Newton's method from the given r_v."""
    p, r_v = gas.pressure(exner), r_v.copy()

    def misfit(r_v: Array) -> Array:
        """The vapour pressure that is missing for saturation, which stays smooth where r_sat has its pole."""
        return saturation_pressure(gas.temperature(theta_vd, exner, r_v)) - p * (1 - 1 / gas.virtual_factor(r_v))

    def improve() -> float:
        here = misfit(r_v)
        step = here * 1e-8 / (misfit(r_v + 1e-8) - here)
        r_v[...] -= step
        return float(np.abs(step).max())

    converge(improve, "the return to saturation")
    return r_v
