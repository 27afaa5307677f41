"""Changes to the air at the nodes of V_theta that are exact in the terms of the energy budget, `air.budgets`.

That budget gives a node on a level a temperature in each of its two cells, from that cell's density. The node's energy
is linear in their mean by mass, `T_mean`. `water` is as `State.water` gives it; `frozen` is 1 if the last is ice.
"""

from typing import Any

import numpy as np

from kernels.forms.air import COLDEST
from kernels.generator import Array, Cell, Scalar, assemble, integrate, kernel, less, maximum, where
from pymoist import thermodynamics as th
from pymoist.constants import R_V

NEWTON_STEPS = 4
pointwise = kernel(dim=(2,), degree=(0,))


def _read(array: Array) -> Any:
    return array.read(())[()]


def _positive(value: Any, otherwise: float = 1.0) -> Any:
    """The value, but something harmless in the padding, which holds zeros."""
    return where(less(0.0, value), value, otherwise)


def _phases(r_v: Array, second: Array, third: Array, frozen: Scalar) -> tuple[Any, Any, Any]:
    return _read(r_v), _read(second) + (1 - frozen) * _read(third), frozen * _read(third)


def _change(cell: Cell, theta: Array, T_mean: Array, old: tuple[Any, ...], new: tuple[Any, ...], energy: Any) -> None:
    """Take the air from its `old` water to the `new` at fixed density, while it gains this internal energy."""
    gas, T = cell.gas, _positive(_read(T_mean))
    left = energy - (gas.internal_energy(T, *new) - gas.internal_energy(T, *old))
    warming = left / gas.heat_capacity_at_constant_volume(*new)
    ratio = (1 + warming / T) * (gas.virtual_factor(new[0]) / gas.virtual_factor(old[0]))
    theta.write([_read(theta) * np.exp(np.log(ratio) * (gas.c_vd / gas.c_pd))], element=cell.theta)
    T_mean.write([T + warming], element=cell.theta)


@kernel()
def weigh(cell: Cell, mass: Array, T_mean: Array, rho: Array, theta: Array, r_v: Array) -> None:
    """The dry air that each node stands for in kg/m2, and its temperature in the budget."""
    density, nodal = rho.function(cell.rho), _positive(theta.function(cell.theta).values)
    depth = cell.metric().depth(cell.rho) if cell.curved else cell.size(cell.up)
    masses = integrate(density.values * (depth * cell.lines), cell.rho, cell.theta)
    total = assemble(cell, masses, cell.up)
    exner = assemble(cell, masses * cell.gas.exner(_positive(density.at(cell.theta)), nodal), cell.up) / _positive(
        total
    )
    mass.write(total, element=cell.theta)
    T_mean.write(cell.gas.temperature(theta.nodes(cell.theta), exner, r_v.nodes(cell.theta)), element=cell.theta)


@pointwise
def observe(cell: Cell, T: Array, p: Array, exner: Array, theta: Array, r_v: Array) -> None:
    """The temperature and the pressure, from the recovered Pi."""
    T.write([cell.gas.temperature(_read(theta), _read(exner), _read(r_v))], element=cell.theta)
    p.write([cell.gas.pressure(_positive(_read(exner)))], element=cell.theta)


@pointwise
def buoyancy(cell: Cell, out: Array, theta: Array, r_v: Array, second: Array, third: Array, gravity: Scalar) -> None:
    """g ln(theta_v), whose slope is N^2."""
    load = 1 + _read(r_v) + _read(second) + _read(third)
    out.write([gravity * np.log(_positive(_read(theta)) / load)], element=cell.theta)


@pointwise
def warm(
    cell: Cell, theta: Array, T_mean: Array, energy: Array, r_v: Array, second: Array, third: Array, frozen: Scalar
) -> None:
    """Add so many J to each kg of dry air."""
    water = _phases(r_v, second, third, frozen)
    _change(cell, theta, T_mean, water, water, _read(energy))


@pointwise
def moisten(
    cell: Cell,
    theta: Array,
    T_mean: Array,
    energy: Array,
    vapour: Array,
    r_v: Array,
    second: Array,
    third: Array,
    frozen: Scalar,
) -> None:
    """Add this vapour, and so many J of internal energy, which include all of the vapour's."""
    old = _phases(r_v, second, third, frozen)
    new = old[0] + _read(vapour), *old[1:]
    r_v.write([new[0]], element=cell.theta)
    _change(cell, theta, T_mean, old, new, _read(energy))


@pointwise
def rain_out(
    cell: Cell,
    theta: Array,
    T_mean: Array,
    lost: Array,
    r_c: Array,
    exner: Array,
    r_v: Array,
    second: Array,
    third: Array,
    frozen: Scalar,
) -> None:
    """Condense the vapour beyond saturation, and take it and any cloud out of the air as liquid, into `lost`.

    At fixed density the saturation mixing ratio is proportional to e_sat / T.
    """
    gas, old, pi = cell.gas, _phases(r_v, second, third, frozen), _positive(_read(exner))
    T = maximum(gas.temperature(_read(theta), pi, old[0]), COLDEST)
    scale = T * gas.gas_constant(old[0]) / (R_V * gas.pressure(pi))
    warming, amount = (th.latent_heat(T) - R_V * T) / gas.heat_capacity_at_constant_volume(*old), 0.0
    for _ in range(NEWTON_STEPS):
        now = T + warming * amount
        saturated = scale * th.saturation_pressure(now) / now
        slope = 1 + warming * saturated * (th.latent_heat(now) / (R_V * now) - 1) / now
        amount = maximum(amount + (old[0] - amount - saturated) / slope, 0.0)
    cloud = maximum(_read(r_c), 0.0)
    _change(cell, theta, T_mean, old, (old[0] - amount, old[1] + amount, old[2]), 0.0)
    for array, value in ((r_v, old[0] - amount), (r_c, _read(r_c) - cloud), (lost, amount + cloud)):
        array.write([value], element=cell.theta)
