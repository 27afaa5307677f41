"""Discrete hydrostatic balance, hybridised (Bendall et al., 2020, section 5.1).

With t = c_pd theta_vd / (1 + r_t), the density satisfies, in each cell and for each broken vertical test function psi,

    integral of [Pi d(t psi)/dz - g psi] + l_floor psi(floor) - l_top psi(top) = 0,

where the trace l stands for t Pi on a level, and is known at the ground. Summed over two cells the traces cancel, which
leaves the model's own vertical forcing. The rows of a cell's floor and middle give its density from l_floor, and the
rows of its top then give l_top, so the condensed system is solved by one sweep upwards.
"""

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.quantity import Array
from pymoist.initial.column import Air, Column
from pymoist.mesh import Mesh


def estimate_exner(z: Array, theta_rho: Array, surface_exner: Array, mesh: Mesh) -> Array:
    """Pi at V_theta's nodes from dPi/dz = -g / (c_pd theta_rho), by the trapezium rule."""
    slope, lid = mesh.gravity / (mesh.gas.c_pd * theta_rho), mesh.levels[-1]
    exner = np.full_like(theta_rho, surface_exner)
    exner[:, 1:] -= np.cumsum((slope[:, 1:] + slope[:, :-1]) / 2 * np.diff(z, axis=1), axis=1)
    if exner.min() <= 0:
        height = np.broadcast_to(z, exner.shape)[exner <= 0].min()
        raise InputError(
            f"the pressure of this atmosphere falls to zero below {height:g} m, under the lid at {lid:g} m: "
            "lower the lid or make the air warmer aloft"
        )
    return exner


def estimate_density(column: Column, exner: Array, theta_vd: Array) -> Array:
    """rho_d in V_rho from the equation of state, as the start of Newton's method."""
    values = column.gas.dry_density(column.theta_at_points(exner), column.theta_at_points(theta_vd))
    weighted = column.rho_basis * column.weights[:, None]
    return (values @ (weighted / weighted.sum(axis=0))).reshape(len(exner), -1, column.width)


def density_step(column: Column, air: Air, z: Array, ground_exner: Array) -> Array:
    """The Newton increment of rho_d towards balance, in columns whose nodes are at the heights z."""
    gas, r_t = column.gas, air.r_v + air.r_c
    theta, moist = column.theta_at_points(air.theta_vd), 1 + column.theta_at_points(r_t)
    t = gas.c_pd * theta / moist
    t_slope = (
        gas.c_pd * column.theta_at_points(air.theta_vd, slope=True) - t * column.theta_at_points(r_t, slope=True)
    ) / moist
    rho = column.rho_at_points(air.rho_d)
    exner = gas.exner(rho, theta)

    # tests[column, layer, test function, point] = weight Pi d(t psi)/dz dz
    tests = t_slope[:, :, None] * column.theta_basis.T + t[:, :, None] * column.theta_slope.T
    tests *= (column.weights * exner)[:, :, None]
    # A layer's depth is bilinear across the column, so its values on the lines of nodes give its integrals exactly.
    depths = np.diff(z[:, :: column.degree + 1], axis=1)[:, :, None]
    volumes = depths * (column.weights @ column.theta_basis).reshape(-1, column.width)
    residual = tests.sum(axis=-1) - column.mesh.gravity * volumes.reshape(len(z), column.layers, -1)
    jacobian = (tests * (gas.kappa / (1 - gas.kappa) / rho)[:, :, None]) @ column.rho_basis

    n = column.width
    inverse = np.linalg.inv(jacobian[:, :, :-n])
    free = -inverse @ residual[:, :, :-n, None]  # the increment is free + response l_floor
    response = -inverse[..., :n]
    source = residual[:, :, -n:, None] + jacobian[:, :, -n:] @ free
    transfer = jacobian[:, :, -n:] @ response

    surface = ground_exner[:, 0] @ column.across.T if ground_exner.shape[-1] > 1 else ground_exner[:, 0]
    ground = gas.c_pd * surface * (air.theta_vd[:, 0] @ column.across.T) / (1 + r_t[:, 0] @ column.across.T)
    traces = np.empty_like(source)
    traces[:, 0, :, 0] = (ground * column.across_weights) @ column.across
    for layer in range(column.layers - 1):
        traces[:, layer + 1] = source[:, layer] + transfer[:, layer] @ traces[:, layer]
    return (free + response @ traces).reshape(air.rho_d.shape)


def density_at_same_pressure(column: Column, before: Air, theta_vd: Array) -> Array:
    """The rho_d with the same integral of zeta rho_d theta_vd as before, for every zeta in V_rho."""
    basis, size = column.rho_basis, column.rho_basis.shape[1]
    warming = column.theta_at_points(theta_vd - before.theta_vd)
    rhs = -(column.weights * column.rho_at_points(before.rho_d) * warming) @ basis
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    mass = (column.weights * column.theta_at_points(theta_vd)) @ products
    change = rhs / mass if size == 1 else np.linalg.solve(mass.reshape(*rhs.shape, size), rhs[..., None])
    return before.rho_d + change.reshape(before.rho_d.shape)
