"""The thermodynamic state at the nodes of V_theta, and the budgets."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kernels.forms._velocity import Velocity
from kernels.forms.transfer import padded
from kernels.generator import Array, Cell, Columns, Function, Layers, Scalar, integrate, kernel, less, where
from pymoist import thermodynamics

COLDEST = 50.0  # K; Tetens' formula has a pole below this


@dataclass(frozen=True)
class Air:
    """Air at one node, in SI units."""

    gas: thermodynamics.Gas
    exner: Any
    theta_vd: Any
    r_v: Any
    r_c: Any
    r_r: Any

    @property
    def rho_d(self) -> Any:
        return self.gas.dry_density(self.exner, self.theta_vd)

    @property
    def T(self) -> Any:
        return self.gas.temperature(self.theta_vd, self.exner, self.r_v)

    @property
    def p(self) -> Any:
        return self.gas.pressure(self.exner)

    @property
    def r_sat(self) -> Any:
        """Saturation, kept positive and finite in air so thin that water would boil."""
        e_sat = thermodynamics.saturation_pressure(np.maximum(self.T, COLDEST))
        return self.gas.vapour_mixing_ratio(np.minimum(e_sat, 0.9 * self.p), self.p)


def air_at_nodes(cell: Cell, exner: Array, theta: Array, *water: Array) -> np.ndarray:
    """The Air at each node that a cell owns, from Pi there, theta_vd, r_v, r_c and r_r."""
    nodal = theta.nodes(cell.theta)
    dry = padded(exner.nodes(cell.theta), nodal), where(less(0.0, nodal), nodal, 300.0)
    return np.frompyfunc(partial(Air, cell.gas), 5, 1)(*dry, *(field.nodes(cell.theta) for field in water))


@kernel()
def derived(cell: Cell, out: Array, exner: Array, theta: Array, r_v: Array, r_c: Array, r_r: Array) -> None:
    """T, p and theta_e, one after another. `exner` may be a part of `out`."""
    for plane, air in enumerate(air_at_nodes(cell, exner, theta, r_v, r_c, r_r).flat):
        theta_e = cell.gas.theta_e(np.maximum(air.T, COLDEST), air.p, air.r_v, air.r_v + air.r_c + air.r_r)
        for field, value in enumerate([air.T, air.p, theta_e * air.T / np.maximum(air.T, COLDEST)]):
            on_level = plane % (cell.degree + 1) == 0
            out.write([value], field * cell.nodes + plane, cell.theta if on_level else None)


def _at_rest(cell: Cell, rho: Array, air: list[Array], frozen: Scalar, floors: Layers) -> tuple[np.ndarray, ...]:
    """At a cell's nodes of V_theta: the dry mass, r_t, and e + (1 + r_t) g z, from theta_vd, r_v, r_c and r_r.

    e takes the cell's own density, as the pressure gradient does. The recovered one would misplace the work of
    expansion next to the floor and the lid. `frozen` is 1 if r_r is ice, else 0.
    """
    density = rho.function(cell.rho)
    mass = integrate(density.values * cell.volume, cell.rho, cell.theta)
    theta_vd, vapour, cloud, rain = (field.function(cell.theta).values for field in air)
    own = where(cell.size(cell.up) > 0.0, density.at(cell.theta), 1.0)
    temperature = cell.gas.temperature(theta_vd, cell.gas.exner(own, padded(theta_vd, theta_vd)), vapour)
    water = vapour + cloud + rain
    z = floors.read() + cell.size(cell.up) * np.array(cell.theta[-1].nodes)
    if cell.curved:
        z = z + cell.metric().following(cell.theta) * cell.metric().ground(cell.theta)
    internal = cell.gas.internal_energy(temperature, vapour, cloud + (1 - frozen) * rain, frozen * rain)
    return mass, water, internal + (1 + water) * (cell.gravity * z)


@kernel()
def budgets(
    cell: Cell,
    out: Columns,
    wind: Array,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    frozen: Scalar,
    floors: Layers,
    arms: Columns,
) -> None:
    """Add each column's dry mass, water, energy, kinetic energy and angular momentum.

    The energy is rho_d [e + (1 + r_t)(g z + |v|^2 / 2)]. `arms` has, at k + 2 Gauss points each way, the angular
    momentum of a kilogram for a unit of each horizontal contravariant component, and then that of one at rest.
    """
    mass, water, static = _at_rest(cell, rho, [theta, r_v, r_c, r_r], frozen, floors)
    points = cell.gauss(cell.degree + 2)
    volume = cell.metric().area(points) * cell.metric().depth(points) if cell.curved else cell.volume
    velocity = Velocity(cell, wind.fluxes())
    squared = sum(velocity.along(axis, points) * velocity.onto(axis, points) for axis in cell.axes)
    moving = rho.function(cell.rho).at(points) * volume * Function(1 + water, cell.theta).at(points)
    kinetic = integrate(moving * squared, points, cell.gauss(1))
    out.add_column_sum([mass.sum(), (mass * water).sum(), (mass * static).sum() + 0.5 * kinetic.sum()])
    out.add_column_sum([0.5 * kinetic.sum()], 3)
    if cell.curved and cell.dim == 3:
        *levers, at_rest = arms.read((3, cell.degree + 2, cell.degree + 2, 1))
        moment = at_rest + sum(lever * velocity.along(axis, points) for axis, lever in enumerate(levers))
        out.add_column_sum(integrate(moving * moment, points, cell.gauss(1)), 4)


@kernel()
def contents(
    cell: Cell,
    out: Columns,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    frozen: Scalar,
    floors: Layers,
) -> None:
    """Add each column's water, and its energy without the kinetic."""
    mass, water, static = _at_rest(cell, rho, [theta, r_v, r_c, r_r], frozen, floors)
    out.add_column_sum([(mass * water).sum(), (mass * static).sum()])
