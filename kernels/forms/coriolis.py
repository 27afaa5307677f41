"""The part of the implicit step that `pymoist.dynamics.coriolis` describes."""

import numpy as np

from kernels.generator import Array, Cell, Columns, assemble, contract, kernel


@kernel(dim=(3,), mixed="single")
def turn(cell: Cell, out: Array, residual: Array, matrices: Columns) -> None:
    """The horizontal rows of a weak residual, plus a matrix times the part of their force that lies in V_rho."""
    flux, matrix = cell.velocity[0][0], matrices.read((2, 2))
    at_nodes = flux.at(cell.rho[0])
    to_force = at_nodes @ np.linalg.inv(flux.mass()) @ np.diag([0.5, *[1.0] * cell.degree, 0.5])
    forces = [contract(part.values, {axis: to_force}) for axis, part in enumerate(residual.fluxes()[:2])]
    for axis in (0, 1):
        gain = forces[0] * matrix[axis, 0] + forces[1] * matrix[axis, 1]
        weak = assemble(cell, contract(gain, {axis: at_nodes.T * cell.rho[0].weights}), axis)
        out.write_velocity(weak, axis, residual.nodes(cell.velocity[axis], axis * cell.nodes))
