"""The pressure, the density and the mass at the nodes of V_theta."""

from typing import Any

import numpy as np

from kernels.forms._velocity import on_levels
from kernels.generator import Array, Cell, Columns, assemble, integrate, kernel, less, where
from pymoist.recovery import exner_in_layer


def face_values(cell: Cell, axis: int, line: Any, extrapolate: bool = True) -> tuple[Any, Any]:
    """Three cells' means interpolated to the middle one's faces.

    They are extrapolated to an edge of the cube, and to a boundary too unless they are to be held constant there.
    """
    low, own, high = line
    down, up = cell.share(axis, 0) * (low - own), cell.share(axis, 1) * (high - own)
    lacking = [cell.is_cut(axis, side) + (1 - cell.is_open(axis, side) if extrapolate else 0) for side in (0, 1)]
    return own + down - lacking[0] * up, own + up - lacking[1] * down


def _papers_density(cell: Cell, rho: Array) -> np.ndarray:
    """The mean of the layers either side of a level, which at degree 0 is extrapolated to the floor and the lid."""
    if cell.degree == 0:
        line = [rho.nodes(cell.rho, at=at) for at in (cell.beside(cell.up, 0), cell.here, cell.beside(cell.up, 1))]
        broken = np.concatenate(face_values(cell, cell.up, line), axis=-1)
    else:
        broken = rho.function(cell.rho).at(cell.theta)
    return assemble(cell, on_levels(cell, broken), cell.up)


def padded(values: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Values with ones in the padding, where theta_vd is zero. That keeps powers and logarithms off their slow path."""
    return np.asarray(where(less(0.0, theta), values, 1.0))


def node_masses(cell: Cell, rho: Array) -> np.ndarray:
    """The integral of rho_d times each basis function of V_theta that a cell owns, in kg (kg/m in a slice)."""
    weak = integrate(rho.nodes(cell.rho) * cell.volume, cell.rho, cell.theta)
    return assemble(cell, weak, cell.up)


@kernel(paper=(False, True), species=(0, 1, 2, 3, 6), only=lambda paper, species, **_: not (paper and species))
def exner_at_nodes(
    cell: Cell, out: Array, rho: Array, theta: Array, water: Array, *, paper: bool, species: int
) -> None:
    """Pi, by `pymoist.recovery` or from the paper's recovery of rho_d. `water` begins with so many species."""
    if paper:
        nodal = theta.nodes(cell.theta)
        exner = cell.gas.exner(padded(_papers_density(cell, rho), nodal), padded(nodal, nodal))
        out.write(exner, element=cell.theta)
        return
    shape = theta.function(cell.theta).values.shape
    r_t = sum((water.function(cell.theta, i * cell.nodes).values for i in range(species)), np.zeros(shape))
    out.write(hydrostatic_exner(cell, rho, theta, r_t), element=cell.theta)


def hydrostatic_exner(cell: Cell, rho: Array, theta: Array, r_t: np.ndarray) -> np.ndarray:
    """Pi at the nodes that a cell owns, by `pymoist.recovery`."""
    in_layers = cell.size(cell.up) > 0.0
    rho_d, theta_vd = (where(in_layers, each, 1.0) for each in (rho.nodes(cell.rho), theta.function(cell.theta).values))
    depth = cell.metric().depth(cell.rho) if cell.curved else np.array([cell.size(cell.up)])
    broken = exner_in_layer(cell.gas, rho_d, theta_vd, r_t, depth * cell.gravity)
    for side in (0, 1):
        broken[..., -side] *= np.asarray(1 - cell.share(cell.up, side), dtype=object)
    return assemble(cell, broken, cell.up)


@kernel()
def density(cell: Cell, values: Array, theta: Array) -> None:
    """Turn Pi into rho_d, in place."""
    nodal = theta.nodes(cell.theta)
    values.write(cell.gas.dry_density(values.nodes(cell.theta), padded(nodal, nodal)), element=cell.theta)


@kernel()
def nodal_mass(cell: Cell, out: Array, rho: Array) -> None:
    """The dry mass that each node of V_theta stands for."""
    out.write(node_masses(cell, rho), element=cell.theta)


@kernel()
def column_heat(cell: Cell, out: Columns, rho: Array, theta: Array) -> None:
    """Add each column's integrals of rho_d theta_vd and of rho_d."""
    masses = integrate(rho.nodes(cell.rho) * cell.volume, cell.rho, cell.theta)
    out.add_column_sum([(masses * theta.function(cell.theta).values).sum(), masses.sum()])
