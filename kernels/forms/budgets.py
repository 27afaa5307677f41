"""The running sums of `pymoist.dynamics.budgets`. Each form writes `out` = `given` + its term, and may do so in place.

The sums are doubles in any arithmetic.
"""

from typing import Any

from kernels.forms._velocity import Velocity, velocity_mass
from kernels.generator import Array, Cell, Double, Scalar, assemble, contract, kernel
from pymoist.elements import Basis, Element

of_the_step = kernel(mixed="double")


def _output_points(cell: Cell) -> Element:
    return (Basis(tuple((i + 0.5) / (cell.degree + 1) for i in range(cell.degree + 1))),) * cell.dim


def _without_vapour(cell: Cell, theta_vd: Array, vapour: Array) -> Any:
    """theta_d at the output points, as the variable of that name has it."""
    theta, r_v = (each.function(cell.theta).at(_output_points(cell)) for each in (theta_vd, vapour))
    return theta / cell.gas.virtual_factor(r_v)


@of_the_step
def add(cell: Cell, out: Double, given: Double, change: Array) -> None:
    """One field, in any space."""
    out.write(given.nodes(cell.theta) + change.nodes(cell.theta), element=cell.theta)


@kernel()
def since(cell: Cell, out: Array, given: Array, last: Array, field: Array) -> None:
    """The change of a field from `last`, which is then brought up to date."""
    now = field.nodes(cell.theta)
    out.write(given.nodes(cell.theta) + (now - last.nodes(cell.theta)), element=cell.theta)
    last.write(now, element=cell.theta)


@of_the_step
def add_theta_d(cell: Cell, out: Double, given: Double, theta_vd: Array, vapour: Double) -> None:
    """The change of theta_d that a change of theta_vd makes at this vapour."""
    out.write(given.nodes(cell.rho) + _without_vapour(cell, theta_vd, vapour))


@kernel()
def theta_d_since(cell: Cell, out: Array, given: Array, last: Array, theta_vd: Array, vapour: Array) -> None:
    """As `since`, for theta_d."""
    now = _without_vapour(cell, theta_vd, vapour)
    out.write(given.nodes(cell.rho) + (now - last.nodes(cell.rho)))
    last.write(now)


@of_the_step
def buoyancy(
    cell: Cell,
    out: Double,
    given: Double,
    state: Array,
    vapour: Array,
    cloud: Array,
    rain: Array,
    background: Double,
    weight: Scalar,
) -> None:
    """weight g (theta_rho / `background` - 1) at the nodes of V_theta, where theta_rho = theta_vd / (1 + r_t)."""
    theta = state.nodes(cell.theta, (cell.dim + 1) * cell.nodes) + cell.constant("theta")
    neutral = background.nodes(cell.theta) * (1 + sum(each.nodes(cell.theta) for each in (vapour, cloud, rain)))
    out.write(given.nodes(cell.theta) + (weight * cell.gravity) * (theta - neutral) / neutral, element=cell.theta)


@of_the_step
def damping(cell: Cell, out: Array, state: Array, table: Array) -> None:
    """out = -(psi, dt mu w k), the sponge's weak force, from the vertical matrices of dt mu."""
    fluxes, matrices = state.fluxes(), {axis: basis.mass() for axis, basis in enumerate(cell.theta)}
    matrices[cell.up] = table.read((cell.degree + 2,) * 2)
    drag = contract(Velocity(cell, fluxes).upward(cell.theta), matrices)
    for axis, weak in enumerate(velocity_mass(cell, fluxes, 0.0, moments=-drag)):
        out.write_velocity(assemble(cell, weak, axis), axis)
