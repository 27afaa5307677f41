"""Breaks the velocity, condenses each cell onto the traces, and recovers (Bendall et al., 2020, section 3.5).

With x a cell's broken velocity and rho', and f its share of the residual, the hybridised system is

    A x + C^T l = f  in each cell,     the sum over cells of C x = 0,

so the traces l solve S l = g, with S the sum of C A^-1 C^T and g the sum of C A^-1 f.
"""

import numpy as np

from pymoist.elements import Basis, replaced
from pymoist.mesh.geometry import guarded_zeros
from pymoist.solvers.hybrid.column_kernels import Pipeline, element_ports, on, product
from pymoist.solvers.hybrid.element_matrices import ElementMatrices
from pymoist.solvers.hybrid.mixed_system import UnbrokenSystem, face_of_fluxes
from pymoist.solvers.linearisation import Linearisation
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import PythonObjects

FACES = Basis((0.0, 1.0), continuous=True)


def broken_matrices(cell: ElementMatrices, is_open: np.ndarray) -> np.ndarray:
    """A, in which a closed flux has the equation x = 0."""
    velocity, size = cell.velocity, cell.rho.stop
    matrices = np.zeros((*cell.momentum.shape[:2], size, size))
    matrices[..., velocity, :] = cell.momentum[..., :size] * is_open[..., None]
    matrices[..., cell.rho, velocity] = cell.divergence
    matrices[..., velocity] *= is_open[:, :, None]
    diagonal = np.einsum("...ii->...i", matrices)
    diagonal[..., velocity] += ~is_open
    diagonal[..., cell.rho] = 1
    return matrices


def constraints(domain: Domain, cell: ElementMatrices, is_open: np.ndarray) -> np.ndarray:
    """C: each open face's outward flux, scaled so that |C x| is the L2 norm of the velocity's jumps over a cell.

    S is then of order one whatever the cells' shape, and a tolerance means the same in every layer.
    """
    axis, normal = face_of_fluxes(domain)
    on_face = np.flatnonzero(normal)
    scale = np.hstack([size / np.sqrt(cell.volume) for size in cell.sizes])[:, axis[on_face], 0]
    for side in (-1, 1):  # the cells above and below a face must agree on its scale
        level = (axis[on_face] == domain.dim - 1) & (normal[on_face] == side)
        own = cell.sizes[-1][:, 0] ** 2 / cell.volume[:, 0]
        scale[:, level] = np.sqrt((own + np.roll(own, -side, axis=0)) / 2)
    scale /= (domain.degree + 1) ** ((domain.dim - 1) / 2)
    return (scale * normal[on_face] * is_open[..., on_face])[..., None] * np.eye(cell.rho.stop)[on_face]


class Hybridisation:
    """The condensed element matrices of each class of columns, and the kernels on either side of a trace solve.

    A cell owns the traces on its low faces. Those on its sides and those on its floor come as two arrays, `sides`
    and `levels`. The traces on walls, floor and lid are not unknowns, and stay zero.

    Attributes:
        broken, constraints, condensed: A, C and C A^-1 C^T, indexed (class, layer, row, column).
        load: the matrices that give f from the residual; a face's momentum is halved between its two cells.
        sides, levels: the ports of a cell's traces in the two arrays, in the order of C's rows.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        self.system = system = UnbrokenSystem(linearisation)
        self.domain, self.classes, self.cell = domain, classes, cell = system.domain, system.classes, system.cell
        self.python = PythonObjects(domain.comm)
        self.face_nodes = (domain.degree + 1) ** (domain.dim - 1)
        faces = [replaced(domain.rho.element, axis, FACES) for axis in range(domain.dim)]
        self.sides = np.concatenate([element_ports(e, axis * self.face_nodes) for axis, e in enumerate(faces[:-1])])
        self.levels = element_ports(faces[-1])
        self.side_planes = (domain.dim - 1) * self.face_nodes

        self.broken, self.constraints = broken_matrices(cell, system.open), constraints(domain, cell, system.open)
        self.shares = np.where(face_of_fluxes(domain)[1], 0.5, 1.0) * system.open
        self.load = np.zeros((*self.broken.shape[:-1], len(cell.ports)))
        self.load[..., cell.velocity, cell.velocity] = self.shares[..., None] * np.eye(cell.velocity.stop)
        self.load[..., cell.velocity, cell.theta] = -system.momentum()[..., cell.theta]
        self.load[..., cell.rho, cell.rho] = np.eye(domain.nodes)
        self.inverse = equilibrated_inverse(self.broken)
        from_load, from_traces = self.inverse @ self.load, self.inverse @ self.constraints.swapaxes(-1, -2)
        self.condensed, self.condensed_load = self.constraints @ from_traces, self.constraints @ from_load
        self.recovery = self.shares[..., None] * np.concatenate([from_load, -from_traces], -1)[..., cell.velocity, :]
        self.lifting, density = system.scalar_stages(-1, flux=0)
        self._density = Pipeline(classes.owned, *density)

    def traces(self, planes: int) -> np.ndarray:
        """A new array of traces, laid out by a section that gives each cell of the base mesh a column of them."""
        section = self.domain.base.section(planes * self.domain.stride)
        return guarded_zeros((section.getStorageSize(),)).reshape(-1, planes, self.domain.stride)

    def recovering(self) -> list[object]:
        """Stages on (increment, residual, sides, levels) that find v', the mean of the broken ones, and theta'."""
        inputs = [on(1, self.cell.ports), on(2, self.sides), on(3, self.levels)]
        return [product([self.cell.ports[self.cell.velocity]], self.recovery, inputs), *self.lifting]

    def recover_density(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: add rho' = d_rho - b div({rho_bar} v'), which conserves mass however inexact v' is."""
        self.domain.exchange(out[:, : (self.domain.dim - 1) * self.domain.nodes])
        self._density(out, residual)


def equilibrated_inverse(matrices: np.ndarray) -> np.ndarray:
    """Fluxes and densities differ by many orders of magnitude, which would mislead the choice of pivots."""
    scale = 1 / np.sqrt(np.abs(np.einsum("...ii->...i", matrices)))
    scale = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(matrices * scale) * scale
