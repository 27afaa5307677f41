"""The system of `linearisation` with a continuous velocity, and the two rows that give rho' and theta' from v':

rho' = d_rho - b div({rho_bar} v'),     (gamma, theta') = (gamma, d_theta - b w' d(theta_bar)/dz)
"""

import numpy as np

from pymoist.solvers.hybrid.column_classes import Classes
from pymoist.solvers.hybrid.column_kernels import Pipeline, column_solve, on, product
from pymoist.solvers.hybrid.element_matrices import ElementMatrices
from pymoist.solvers.linearisation import Linearisation
from pymoist.spaces import Domain


def face_of_fluxes(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """For each velocity node of a cell: its component, and the outward normal (-1 or 1) of its face, or 0 inside."""
    normals = []
    for axis, space in enumerate(domain.velocity):
        node = np.indices([len(basis) for basis in space.element])[axis].ravel()
        normals.append((node == domain.degree + 1).astype(int) - (node == 0))
    return np.repeat(np.arange(domain.dim), len(normals[0])), np.concatenate(normals)


def open_fluxes(domain: Domain, closed: np.ndarray) -> np.ndarray:
    """(class, layer, velocity node): false on the floor, the lid and the walls that `closed` marks."""
    axis, normal = face_of_fluxes(domain)
    shut = np.zeros((len(closed), domain.layers, domain.dim, 2), dtype=bool)
    shut[:, :, :-1] = closed[:, None]
    shut[:, 0, -1, 0] = shut[:, -1, -1, 1] = True
    return ~(shut[..., axis, (normal > 0).astype(int)] & (normal != 0))


class UnbrokenSystem:
    """A `Linearisation` as element matrices for each class of columns, and its action."""

    def __init__(self, linearisation: Linearisation) -> None:
        self.domain = linearisation.reference.domain
        self.classes = Classes(linearisation.reference)
        self.cell = ElementMatrices(linearisation, self.classes.rows, self.classes.row)
        self.open = open_fluxes(self.domain, self.classes.closed)
        self._pipeline: Pipeline | None = None

    def scalar_stages(self, sign: int, flux: int) -> tuple[list, list]:
        """Stages that set theta, and rho, of argument 0 to those of argument 1 plus or minus their transport.

        The velocity is that of argument `flux`. Density moves in flux form, so its integral cannot change.
        """
        cell, is_open = self.cell, self.open[:, :, None]
        theta, rho, w = cell.ports[cell.theta], cell.ports[cell.rho], cell.components[-1]
        lifting = np.concatenate([sign * cell.lifting * is_open[..., w], cell.theta_mass], axis=-1)
        identity = np.broadcast_to(np.eye(len(rho)), (*cell.divergence.shape[:-1], len(rho)))
        divergence = np.concatenate([sign * cell.divergence * is_open, identity], axis=-1)
        return (
            [
                product([theta], lifting, [on(flux, cell.ports[w]), on(1, theta)]),
                column_solve(theta, cell.theta_mass),
            ],
            [product([rho], divergence, [on(flux, cell.ports[cell.velocity]), on(1, rho)])],
        )

    def momentum(self) -> np.ndarray:
        """The momentum equation's matrices without the closed fluxes."""
        matrices = self.cell.momentum * self.open[..., None]
        matrices[..., self.cell.velocity] *= self.open[:, :, None]
        return matrices

    def apply(self, out: np.ndarray, increment: np.ndarray) -> None:
        """Collective: the residual (d_v, d_rho, d_theta) to which an increment is the solution."""
        if self._pipeline is None:
            ports, theta = self.cell.ports, self.cell.theta
            momentum = product(
                [ports[self.cell.velocity]], self.momentum(), [on(1, ports[: theta.start]), ports[theta]]
            )
            lifting, divergence = self.scalar_stages(1, flux=1)
            self._pipeline = Pipeline(self.classes.touching, *lifting, *divergence, momentum)
        self.domain.exchange(increment)
        out.fill(0)
        self._pipeline(out, increment)
