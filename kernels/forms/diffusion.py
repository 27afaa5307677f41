"""Forward steps of diffusion, by finite volumes around the nodes, and Smagorinsky's viscosity.

`mixing` is in V_rho, and `strength` times it is rho_d K dt. Inputs need fresh ghosts.
"""

import itertools
import math
from typing import Any

from kernels.forms._lattice import Index, Lattice, moved
from kernels.generator import Array, Cell, Layers, Scalar, kernel, maximum, minimum, where
from pymoist import thermodynamics
from pymoist.constants import C_PD, GRAVITY, R_D, R_V

CLOUDY = 1e-6  # kg/kg of cloud, above which air moves moist-adiabatically


@kernel()
def scalar(
    cell: Cell,
    out: Array,
    old: Array,
    background: Array,
    mass: Array,
    mixing: Array,
    strength: Scalar,
    floor: Scalar,
    shares: Layers,
) -> None:
    """m (q - old) = the sum over a node's faces of rho_d K dt area grad(old - background).

    The background's part of the flux could empty a node, so no face takes more than its axis's share of what a node
    holds above `floor`. Both sides of a face find the same flux, which conserves the sum of m q.
    """
    grid, up = Lattice(cell), cell.up
    ground = strength * math.prod(grid.width(axis, 0) for axis in range(up))

    def side_weight(node: Index) -> Any:
        """rho_d K times the depth that a node stands for."""
        weights = cell.theta[up].weights.tolist()
        depth = weights[1] / 2 if node[up] % grid.parts else weights[0]
        parts = (moved(node, up, -1), node)
        return depth * grid.parts * sum(grid.value(mixing, part) * grid.width(up, part[up]) for part in parts)

    def conductance(axis: int, low: Index, high: Index) -> Any:
        if axis == up:
            return ground * grid.inverse_width(up, low[up]) * grid.value(mixing, low)
        shape = grid.inverse_width(axis, 0) * grid.inverse_gap(axis, high[axis])
        return (0.5 * ground * shape) * (side_weight(low) + side_weight(high))

    def departure(node: Index) -> Any:
        return grid.value(old, node) - grid.value(background, node)

    def spare(node: Index, axis: int) -> Any:
        return maximum(grid.value(mass, node) * (grid.value(old, node) - floor) * shares.read((), axis), 0.0)

    def flux(axis: int, low: Index) -> Any:
        high = moved(low, axis, 1)
        wanted = conductance(axis, low, high) * (departure(low) - departure(high))
        return minimum(spare(low, axis), maximum(-spare(high, axis), wanted))

    def advanced(node: Index) -> Any:
        gain = sum(flux(axis, moved(node, axis, -1)) - flux(axis, node) for axis in cell.axes)
        return grid.value(old, node) + gain / grid.value(mass, node)

    out.write(grid.each(advanced), element=cell.theta)


@kernel()
def momentum(
    cell: Cell, wind: Array, departure: Array, rho: Array, mixing: Array, strength: Scalar, symmetric: Scalar
) -> None:
    """Add div[rho_d K dt (grad v' + symmetric (grad v')^T)] / rho_d to the wind, for its departure v'."""
    grid = Lattice(cell)

    def pressing(axis: int, part: Index) -> Any:
        return grid.value(mixing, part) * grid.stretching(departure, axis, part)

    def shearing(axis: int, across: int, edge: Index) -> Any:
        a, b = sorted((axis, across))
        around = sum(grid.value(mixing, moved(moved(edge, a, i), b, j)) for i in (-1, 0) for j in (-1, 0))
        return around * (
            grid.shear(departure, axis, across, edge) + symmetric * grid.shear(departure, across, axis, edge)
        )

    def advanced(axis: int, face: Index) -> Any:
        sides = (moved(face, axis, -1), face)
        widths = [grid.width(axis, part[axis]) for part in sides]
        sideways = sum(
            (shearing(axis, other, moved(face, other, 1)) - shearing(axis, other, face)) * grid.inverse_width(other, 0)
            for other in cell.axes
            if other != axis
        )
        force = (2 + 2 * symmetric) * (pressing(axis, sides[1]) - pressing(axis, sides[0])) + sum(widths) / 4 * sideways
        inertia = sum(grid.value(rho, part) * width for part, width in zip(sides, widths, strict=True))
        area = math.prod(cell.size(other) for other in cell.axes if other != axis)
        return grid.value(wind, face, axis * cell.nodes) + (strength * area) * force / inertia

    for axis in cell.axes:
        wind.write_velocity(grid.each(lambda face, axis=axis: advanced(axis, face)), axis)


def squared_deformation(grid: Lattice, wind: Array, part: Index) -> Any:
    """2 S_ij S_ij, each shear's square being the mean of those on a part's four edges."""
    total: Any = 2 * sum(grid.stretching(wind, axis, part) ** 2 for axis in grid.cell.axes)
    for a, b in itertools.combinations(grid.cell.axes, 2):
        edges = [moved(moved(part, a, i), b, j) for i in (0, 1) for j in (0, 1)]
        total += sum((grid.shear(wind, a, b, edge) + grid.shear(wind, b, a, edge)) ** 2 for edge in edges) / 4
    return total


def squared_buoyancy_frequency(grid: Lattice, part: Index, rho: Array, *fields: Array) -> Any:
    """N^2 from the density potential temperature, but in cloud from equation 36 of Durran and Klemp (1982)."""
    up = grid.cell.up
    ends = [(grid.value(field, part), grid.value(field, moved(part, up, 1))) for field in fields]
    theta, r_v, r_c, r_r = (0.5 * (low + high) for low, high in ends)
    d_theta, d_v, d_c, d_r = (high - low for low, high in ends)
    T = thermodynamics.temperature(theta, thermodynamics.exner(grid.value(rho, part), theta), r_v)
    heat = thermodynamics.latent_heat(T) / T
    d_log_theta_d = d_theta / theta - R_V * d_v / thermodynamics.gas_constant(r_v)
    factor = (1 + heat * r_v / R_D) / (1 + heat**2 * r_v / (C_PD * R_V))
    warming = where(r_c > CLOUDY, factor * (d_log_theta_d + heat * d_v / C_PD), d_theta / theta)
    return GRAVITY * grid.inverse_width(up, 0) * (warming - (d_v + d_c + d_r) / (1 + r_v + r_c + r_r))


@kernel()
def smagorinsky(
    cell: Cell,
    mixing: Array,
    wind: Array,
    rho: Array,
    theta: Array,
    r_v: Array,
    r_c: Array,
    r_r: Array,
    scales: Layers,
    inverse_prandtl: Scalar,
) -> None:
    """rho_d K, with K = l^2 max(2 S_ij S_ij - N^2 / Pr, 0)^(1/2). Returns the largest K times the stiffness.

    `scales` holds each layer's l^2 and its stiffness.
    """
    grid = Lattice(cell)
    squared_length, stiffness = scales.read((2,))

    def viscosity(part: Index) -> Any:
        stability = squared_buoyancy_frequency(grid, part, rho, theta, r_v, r_c, r_r)
        return squared_length * maximum(squared_deformation(grid, wind, part) - inverse_prandtl * stability, 0.0) ** 0.5

    values = grid.each(viscosity)
    mixing.write(values * rho.nodes(cell.rho))
    cell.report_max(stiffness * maximum.reduce(values.ravel()))
