"""Warm rain at the nodes of V_theta: one forward step of each process, in place.

What one species loses another gains, and a species that is used up is left at exactly zero.
"""

from typing import Any

import numpy as np

from kernels.forms.air import Air, air_at_nodes
from kernels.generator import Array, Cell, Scalar, kernel, maximum, minimum, where
from pymoist import thermodynamics
from pymoist.constants import R_V


def excess_vapour(air: Air) -> Any:
    """(r_v - r_sat) / (1 + L_v^2 r_sat / (c_pd R_v T^2)): what must condense to leave the air saturated."""
    scale = (air.gas.c_pd * R_V) * air.T**2
    return (air.r_v - air.r_sat) * scale / (scale + thermodynamics.latent_heat(air.T) ** 2 * air.r_sat)


def condensed(air: Air) -> Any:
    """Two limits, not one clamp, so that negative vapour never becomes negative cloud."""
    excess = excess_vapour(air)
    return where(excess < 0.0, maximum(excess, -air.r_c), minimum(excess, air.r_v))


def evaporation_rate(air: Air) -> Any:
    """Of rain, per second (Klemp and Wilhelmson, 1978, in SI units)."""
    content = np.maximum(air.rho_d * air.r_r, 1e-100)
    ventilated = (1.6 + 30.3922 * content**0.2046) * content**0.525
    return (air.r_sat - air.r_v) * ventilated * air.p / (air.rho_d * (2.03e4 * air.p * air.r_sat + 9.584e6))


def change_phase(cell: Cell, air: np.ndarray, amount: np.ndarray, theta: Array, r_v: Array, liquid: Array) -> None:
    """Condense an amount at each node, or evaporate a negative one, with its latent heat."""
    heating = np.frompyfunc(lambda a: a.gas.latent_heating(a.T, a.r_v, a.r_c + a.r_r), 1, 1)(air)
    for field, change in ((theta, theta.nodes(cell.theta) * heating * amount), (r_v, -amount), (liquid, amount)):
        field.write(field.nodes(cell.theta) + change, element=cell.theta)


def make_rain(cell: Cell, wanted: np.ndarray, r_c: Array, r_r: Array) -> None:
    """Turn cloud into rain, limited to the cloud present."""
    amount = maximum(minimum(wanted, r_c.nodes(cell.theta)), 0.0)
    r_c.write(r_c.nodes(cell.theta) - amount, element=cell.theta)
    r_r.write(r_r.nodes(cell.theta) + amount, element=cell.theta)


@kernel()
def condensation(cell: Cell, exner: Array, theta: Array, r_v: Array, r_c: Array, r_r: Array) -> None:
    """Between vapour and cloud."""
    air = air_at_nodes(cell, exner, theta, r_v, r_c, r_r)
    change_phase(cell, air, np.frompyfunc(condensed, 1, 1)(air), theta, r_v, r_c)


@kernel()
def evaporation(cell: Cell, exner: Array, theta: Array, r_v: Array, r_c: Array, r_r: Array, dt: Scalar) -> None:
    """Rain to vapour, limited to the rain present and to saturation."""

    def evaporated(air: Air) -> Any:
        return maximum(minimum(minimum(dt * evaporation_rate(air), -excess_vapour(air)), air.r_r), 0.0)

    air = air_at_nodes(cell, exner, theta, r_v, r_c, r_r)
    change_phase(cell, air, -np.frompyfunc(evaporated, 1, 1)(air), theta, r_v, r_r)


@kernel()
def accretion(cell: Cell, r_c: Array, r_r: Array, strength: Scalar) -> None:
    """strength r_c r_r^(7/8) of cloud becomes rain."""
    half = np.sqrt(maximum(r_r.nodes(cell.theta), 0.0))
    quarter = np.sqrt(half)
    make_rain(cell, strength * half * quarter * np.sqrt(quarter) * r_c.nodes(cell.theta), r_c, r_r)


@kernel()
def auto_accumulation(cell: Cell, r_c: Array, r_r: Array, share: Scalar, threshold: Scalar) -> None:
    """A share of the cloud above a threshold becomes rain."""
    make_rain(cell, share * (r_c.nodes(cell.theta) - threshold), r_c, r_r)
