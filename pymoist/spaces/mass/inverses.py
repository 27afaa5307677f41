"""Inverse mass matrices of V_v and V_theta."""

from functools import cached_property

import numpy as np

from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.domain import Domain
from pymoist.spaces.mass.curved import CurvedMass
from pymoist.spaces.mass.line_solver import LineSolver


class Mass:
    """Turns weak forms into unknowns. In a flat box each matrix is diagonal but for one direction.

    Attributes:
        theta: the solver of V_theta, which is exact on every mesh.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, geometry = domain, domain.geometry
        lines = np.stack([geometry.areas, geometry.ground(geometry.lines)], axis=-1)[: domain.owned]
        lines = lines.reshape(-1, 2) if domain.mesh.curved else lines.reshape(-1, 2)[:1]
        distinct, unique_ids = np.unique(lines, axis=0, return_inverse=True)
        area, ground = distinct.T[..., None]
        depth = np.diff(domain.mesh.levels) + np.diff(domain.mesh.following) * ground
        vertical = depth[..., None, None] * domain.theta.element[-1].mass() / domain.surface.planes
        unique_ids = unique_ids.reshape(domain.owned, -1) if domain.mesh.curved else None
        self.theta = ColumnSolver(domain, vertical * area[..., None, None], unique_ids)
        if not domain.mesh.curved:
            self._w = ColumnSolver(domain, vertical / area[..., None, None], pinned=True)
            self._multiply = domain.kernel("inertia.multiply")
            self._lines = [LineSolver(domain, axis) for axis in range(domain.dim - 1)]

    @cached_property
    def curved(self) -> CurvedMass | None:
        """Collective: the velocity's matrix, unless the mesh is a flat box."""
        return CurvedMass(self._domain) if self._domain.mesh.curved else None

    def part(self, array: np.ndarray, index: int) -> np.ndarray:
        """One field of an array that holds several."""
        return array[:, index * self._domain.nodes : (index + 1) * self._domain.nodes]

    def velocity(self, array: np.ndarray) -> np.ndarray:
        """The velocity at the front of an array."""
        return array[:, : self._domain.dim * self._domain.nodes]

    def solve_horizontal(self, out: np.ndarray, weak: np.ndarray) -> None:
        """Collective: u [and v] in a flat box. `out` may be `weak`."""
        for axis, solver in enumerate(self._lines):
            solver.solve(self.part(out, axis), self.part(weak, axis))

    def solve_velocity(self, array: np.ndarray) -> None:
        """Collective: all components, in place. On a curved mesh this is only good enough to precondition."""
        if self.curved:
            self.curved.precondition(array)
        else:
            self.solve_horizontal(array, array)
            self._w.solve(self.part(array, len(self._lines)))

    def estimate(self, out: np.ndarray, weak: np.ndarray, guess: np.ndarray) -> None:
        """Collective: the velocity of a weak form; on a curved mesh, only better than a guess with fresh ghosts.

        The flow through open sides is the guess's. `out` may be `weak`.
        """
        domain = self._domain
        if self.curved:
            self.curved.estimate(out, weak, guess)
        elif domain.edges:
            self._multiply(out, weak, guess, -1.0)
            self.solve_velocity(out)
            out[domain.face_ghosts] = 0
            out += guess
        else:
            if out is not weak:
                np.copyto(out[: domain.owned], weak[: domain.owned])
            self.solve_velocity(out)

    def solve_dynamic(
        self, array: np.ndarray, guess: np.ndarray | None = None, leftover: np.ndarray | None = None
    ) -> None:
        """Collective: the velocity and theta_vd of an array laid out like `State.dynamic`, in place.

        The other two are those of `CurvedMass.solve`.
        """
        velocity, start = map(self.velocity, (array, self._domain.nothing(array.shape[1]) if guess is None else guess))
        if self.curved:
            self.curved.solve(velocity, start, leftover)
        else:
            self.estimate(velocity, velocity, start)
        self.theta.solve(self.part(array, self._domain.dim + 1))
