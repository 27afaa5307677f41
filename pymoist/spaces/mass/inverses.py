"""Inverse mass matrices of V_v and V_theta."""

from functools import cached_property

import numpy as np

from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.domain import Domain
from pymoist.spaces.mass.coupled import CoupledMass
from pymoist.spaces.mass.separable import SeparableMass


class Mass:
    """Turns weak forms into unknowns.

    Attributes:
        theta: the solver of V_theta, which is exact on every mesh.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, geometry = domain, domain.geometry
        lines = (geometry.areas + 1j * geometry.ground(geometry.lines))[: domain.owned]  # as pairs, which sort quickly
        distinct, unique_ids = np.unique(lines, return_inverse=True)
        area, ground = distinct.real[:, None], distinct.imag[:, None]
        depth = np.diff(domain.mesh.levels) + np.diff(domain.mesh.following) * ground
        vertical = depth[..., None, None] * domain.theta.element[-1].mass() / domain.surface.planes
        by_line = unique_ids.reshape(domain.owned, -1) if len(distinct) > 1 else None
        self.theta = ColumnSolver(domain, vertical * area[..., None, None], by_line)

    @cached_property
    def velocity_matrix(self) -> SeparableMass | CoupledMass:
        """Collective at its first use."""
        return CoupledMass(self.domain) if self.domain.mesh.curved else SeparableMass(self.domain)

    def part(self, array: np.ndarray, index: int) -> np.ndarray:
        """One field of an array that holds several."""
        return array[:, index * self.domain.nodes : (index + 1) * self.domain.nodes]

    def velocity(self, array: np.ndarray) -> np.ndarray:
        """The velocity at the front of an array."""
        return array[:, : self.domain.dim * self.domain.nodes]

    def solve_dynamic(
        self, array: np.ndarray, guess: np.ndarray | None = None, leftover: np.ndarray | None = None
    ) -> None:
        """Collective: the velocity and theta_vd of an array laid out like `State.dynamic`, in place.

        The other two are those of `CoupledMass.solve`.
        """
        velocity, start = map(self.velocity, (array, self.domain.nothing(array.shape[1]) if guess is None else guess))
        if guess is None and self.velocity_matrix.is_exact:
            self.velocity_matrix.precondition(velocity)
        else:
            self.velocity_matrix.solve(velocity, start, leftover)
        self.theta.solve(self.part(array, self.domain.dim + 1))
