"""The pointwise parts of the transform solver. `pymoist.solvers.vertical` defines the tables.

The pressure moments P are held as a mean and a slope in each horizontal direction, on which the transforms act.
"""

from typing import Any

import numpy as np

from kernels.generator import Array, Cell, Columns, Layers, assemble, contract, kernel


def vertical(cell: Cell, table: Layers | Array, rows: int, values: np.ndarray) -> np.ndarray:
    return contract(values, {cell.up: table.read((rows, values.shape[-1]))})


def _modal(cell: Cell, values: np.ndarray, inverse: bool = False) -> np.ndarray:
    """Between the two Gauss nodes and (mean, slope), horizontally."""
    matrix = np.array([[1.0, -1.0], [1.0, 1.0]]) if inverse else np.array([[0.5, 0.5], [-0.5, 0.5]])
    return contract(values, dict.fromkeys(range(cell.up), matrix)) if cell.degree else values


def theta_of(cell: Cell, residual: Array) -> np.ndarray:
    return residual.function(cell.theta, (cell.dim + 1) * cell.nodes).values


def _density(cell: Cell, residual: Array, velocity: Array, spreading: Layers, rising: Layers) -> np.ndarray:
    *horizontal, w = velocity.fluxes()
    divergence = sum(flux.at(cell.rho, axis) for axis, flux in enumerate(horizontal))
    loss = spreading.read((cell.degree + 1,)) * divergence + vertical(cell, rising, cell.degree + 1, w.values)
    result: np.ndarray = residual.nodes(cell.rho, cell.dim * cell.nodes) - loss
    return result


def w_rhs(cell: Cell, out: Array, residual: Array, buoyancy: Layers | Array, pressure_force: Any) -> None:
    weak = (pressure_force - vertical(cell, buoyancy, cell.degree + 2, theta_of(cell, residual))) / cell.lines
    out.write_velocity(residual.nodes(cell.theta, cell.up * cell.nodes) + assemble(cell, weak, cell.up), cell.up)


@kernel(curved=(False,), mixed="single")
def buoyant_rhs(cell: Cell, out: Array, residual: Array, buoyancy: Layers) -> None:
    """The right-hand side on w without the pressure: d_w - H d_theta."""
    w_rhs(cell, out, residual, buoyancy, 0.0)


@kernel(curved=(False,), mixed="single")
def pressure_rhs(
    cell: Cell, out: Array, residual: Array, velocity: Array, spreading: Layers, rising: Layers, heating: Layers
) -> None:
    """h: what the velocity found without the pressure leaves of the continuity equation."""
    warming = vertical(cell, heating, cell.degree + 1, theta_of(cell, residual))
    out.write(_modal(cell, _density(cell, residual, velocity, spreading, rising) + warming))


def _local_solve(cell: Cell, rhs: np.ndarray, eigenvalues: Columns, local: Layers) -> np.ndarray:
    """(K + eigenvalue N)^-1 rhs in each horizontal mode; `local` holds K, then the diagonal of N."""
    n = cell.degree + 1
    fixed, diagonal = local.read((n, n)), local.read((n,), n * n)
    result = np.empty_like(rhs)
    for mode, eigenvalue in np.ndenumerate(eigenvalues.read((n,) * cell.up)):
        matrix, given = fixed + np.diag(diagonal * eigenvalue), rhs[mode]
        if n == 1:
            result[mode] = given / matrix[0]
        else:
            (a, b), (c, d) = matrix
            result[mode] = np.array([d * given[0] - b * given[1], a * given[1] - c * given[0]]) * (1 / (a * d - b * c))
    return result


@kernel(curved=(False,), mixed="single")
def condense(cell: Cell, traces: Array, pressure: Array, eigenvalues: Columns, local: Layers, jump: Layers) -> None:
    """The right-hand side on the traces of floors and tops, each cell's w and P being eliminated."""
    solved = _local_solve(cell, pressure.nodes(cell.rho), eigenvalues, local)
    traces.write(assemble(cell, vertical(cell, jump, 2, solved), cell.up), element=cell.theta)


@kernel(curved=(False,), mixed="single")
def recover(cell: Cell, pressure: Array, traces: Array, eigenvalues: Columns, local: Layers, lifting: Layers) -> None:
    """P in place of its right-hand side, from the traces."""
    shape = (cell.degree + 1,) * cell.up + (1,)
    ends = np.concatenate([traces.read(shape), traces.read(shape, at=cell.beside(cell.up, 1))], axis=-1)
    rhs = pressure.nodes(cell.rho) + vertical(cell, lifting, cell.degree + 1, ends)
    pressure.write(_local_solve(cell, rhs, eigenvalues, local))


@kernel(curved=(False,), mixed="single")
def velocity_rhs(cell: Cell, out: Array, residual: Array, pressure: Array, buoyancy: Layers, gradient: Layers) -> None:
    """The right-hand sides on all components, the pressure included."""
    nodal = _modal(cell, pressure.nodes(cell.rho), inverse=True)
    for axis in range(cell.up):
        divergence = cell.velocity[axis][axis].at(cell.rho[axis], derivative=True).T / cell.lines
        weak = assemble(cell, contract(nodal, {axis: divergence}), axis)
        out.write_velocity(residual.nodes(cell.velocity[axis], axis * cell.nodes) + weak, axis)
    w_rhs(cell, out, residual, buoyancy, vertical(cell, gradient, cell.degree + 2, nodal))


@kernel(curved=(False,), mixed="single")
def scalars(cell: Cell, out: Array, residual: Array, spreading: Layers, rising: Layers, lapse: Layers) -> None:
    """rho' in flux form and the weak form of theta', from the velocity already in `out`."""
    out.write(_density(cell, residual, out, spreading, rising), cell.dim * cell.nodes)
    theta_row(cell, out, residual, lapse)


def theta_row(cell: Cell, out: Array, residual: Array, lapse: Layers | Array) -> None:
    mass = contract(theta_of(cell, residual), {cell.up: cell.theta[-1].mass()}) * cell.volume
    weak = (mass - vertical(cell, lapse, cell.degree + 2, out.fluxes()[-1].values)) / cell.lines
    out.write(assemble(cell, weak, cell.up), (cell.dim + 1) * cell.nodes, cell.theta)
