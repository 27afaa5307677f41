"""What long steps need: the passes of `pymoist.physics.heating`, and a full saturation adjustment."""

from typing import Any

import numpy as np

from kernels.forms.air import COLDEST
from kernels.forms.transfer import hydrostatic_exner, padded
from kernels.generator import (
    Array,
    Cell,
    Double,
    Scalar,
    assemble,
    contract,
    early,
    kernel,
    less,
    maximum,
    minimum,
    where,
)
from pymoist import thermodynamics as th
from pymoist.constants import C_PL, C_VV, R_V, T_REF, TETENS_OFFSET, TETENS_RATE

lowest_order, in_the_step = kernel(degree=(0,)), kernel(degree=(0,), mixed="single")


@in_the_step
def anticipate(cell: Cell, predicted: Array, heating: Double, share: Scalar) -> None:
    """Add a share of a change of theta_vd to its row of the transported fields, which is in weak form."""
    weak = contract(heating.function(cell.theta).values, {cell.up: cell.theta[-1].mass()}) * (share * cell.volume)
    row = cell.dim + 1
    predicted.write(predicted.nodes(cell.theta, row) + assemble(cell, weak, cell.up), row, cell.theta)


@lowest_order
def combine(cell: Cell, out: Array, first: Array, second: Array, share: Scalar) -> None:
    """out = first + share second, in V_theta."""
    out.write(first.nodes(cell.theta) + share * second.nodes(cell.theta), element=cell.theta)


@in_the_step
def expand(cell: Cell, rho: Array, theta: Array, heating: Double) -> None:
    """Give rho_d the value at which this part of theta_vd would have left the pressure as it was."""
    rise, whole = (each.function(cell.theta).values.sum() for each in (heating, theta))
    own, whole = rho.nodes(cell.rho), whole + cell.constants_on_levels().sum()
    rho.write(own - (own + cell.constant("rho")) * (rise / whole))


@in_the_step
def restore(cell: Cell, first: Array, second: Array, rho: Array) -> None:
    for target in (first, second):
        target.write(rho.nodes(cell.rho))


@lowest_order
def measure(cell: Cell, estimate: Array, remainder: Array, theta: Array, solved: Array, share: Scalar) -> None:
    """What the processes have added to the `solved` theta_vd, without and with the share of the estimate in that."""
    change = theta.nodes(cell.theta) - solved.nodes(cell.theta)
    remainder.write(change, element=cell.theta)
    estimate.write(change + share * estimate.nodes(cell.theta), element=cell.theta)


def _saturating(gas: th.Gas, exner: Any, theta: Any, r_v: Any, r_c: Any, r_r: Any) -> tuple[Any, Any]:
    """The vapour that would condense at fixed density and internal energy, and the rise of theta_vd.

    With d condensed, T = T_0 + d (L_v - R_v T_0) / c_vml(d). One step of Halley's method solves
    r_v - d = e_sat(T) / (rho_d R_v T), and errs by under a hundredth of d while the air warms by 3 K.
    """
    inverse_r_m = 1 / gas.gas_constant(r_v)
    exner = early(exner)
    T = early(maximum(theta * exner * gas.r_d * inverse_r_m, COLDEST))
    inverse_t, offset = 1 / T, 1 / (T - TETENS_OFFSET)
    r_sat = early(th.saturation_pressure(T) * gas.gas_constant(r_v) / (R_V * gas.pressure(exner)))
    capacity = gas.heat_capacity_at_constant_volume(r_v, r_c + r_r)
    heat, inverse_capacity = th.latent_heat(T) - R_V * T, 1 / capacity
    warming, steepness = heat * inverse_capacity, (TETENS_RATE * (T_REF - TETENS_OFFSET)) * offset**2
    growth = (steepness - inverse_t) * warming  # of log(r_sat) with d
    bending = growth * (growth - (2 * (C_PL - C_VV)) * inverse_capacity) - 2 * steepness * offset * warming**2
    excess, slope = r_v - r_sat, 1 + r_sat * growth
    wanted = excess * slope / (slope**2 + 0.5 * excess * r_sat * maximum(bending, 0.0))
    # Two limits, not one clamp, so that negative vapour never becomes negative cloud.
    amount = early(where(less(wanted, 0.0), maximum(wanted, -r_c), minimum(wanted, r_v)))
    # theta_vd goes as p^(1 - kappa), and p as R_m T.
    hotter, drier = amount * heat * inverse_t / (capacity + (C_PL - C_VV) * amount), R_V * amount * inverse_r_m
    rise, power = hotter - drier - hotter * drier, 1 - gas.kappa
    series = 1 + (power - 1) / 2 * rise * (1 + (power - 2) / 3 * rise * (1 + (power - 3) / 4 * rise))
    return amount, theta * (power * rise) * series


@lowest_order
def adjustment(cell: Cell, rho: Array, theta: Array, r_v: Array, r_c: Array, r_r: Array) -> None:
    """Between vapour and cloud, to saturation. A cell reads only the level over it, which is written later.

    It is never in single precision, whose rounding of the saturation would stir a cloud at rest by 3e-4 m/s.
    """
    waters, nodal = (r_v, r_c, r_r), theta.nodes(cell.theta)
    vapour, cloud, rain = (each.function(cell.theta).values for each in waters)
    exner = hydrostatic_exner(cell, rho, theta, vapour + cloud + rain)
    air = padded(exner, nodal), where(less(0.0, nodal), nodal, 300.0), *(each.nodes(cell.theta) for each in waters)
    amount, warming = _saturating(cell.gas, *(np.ravel(each)[0] for each in air))
    for field, change in ((theta, warming), (r_v, -amount), (r_c, amount)):
        field.write(field.nodes(cell.theta) + change, element=cell.theta)
