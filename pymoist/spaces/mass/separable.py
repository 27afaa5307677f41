"""The velocity's mass matrix M in a flat box, where each component's is diagonal but for its own direction."""

import numpy as np

from pymoist.kernels import compiled
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.domain import Domain
from pymoist.spaces.mass.line_solver import LineSolver


class SeparableMass:
    """Exact solves along lines, with the methods of `CoupledMass`. They are collective.

    Attributes:
        needs_guess: whether `estimate` reads its guess, which gives the flow through open sides.
    """

    is_exact = True  # its `solve` leaves nothing over

    def __init__(self, domain: Domain) -> None:
        self._domain, self.needs_guess = domain, bool(domain.edges)
        vertical = np.diff(domain.mesh.levels)[None, :, None, None] * domain.theta.element[-1].mass()
        self._w = ColumnSolver(domain, vertical / domain.surface.planes / domain.geometry.areas.flat[0], pinned=True)
        self._multiply, self._nothing = domain.kernel("inertia.multiply"), domain.nothing(domain.dim * domain.nodes)
        self._lines = [LineSolver(domain, axis) for axis in range(domain.dim - 1)]
        self._parts = [np.s_[:, axis * domain.nodes : (axis + 1) * domain.nodes] for axis in range(domain.dim)]

    def multiply(self, out: np.ndarray, velocity: np.ndarray) -> None:
        self._multiply(out, self._nothing, velocity, 1.0)

    def solve_horizontal(self, out: np.ndarray, weak: np.ndarray) -> None:
        """u [and v]. `out` may be `weak`."""
        for part, solver in zip(self._parts, self._lines, strict=False):
            solver.solve(out[part], weak[part])

    def precondition(self, array: np.ndarray) -> None:
        """The inverse of M, in place."""
        self.solve_horizontal(array, array)
        self._w.solve(array[self._parts[-1]])

    def estimate(self, out: np.ndarray, weak: np.ndarray, guess: np.ndarray) -> None:
        """The velocity of a weak form. `out` may be `weak`."""
        domain = self._domain
        if self.needs_guess:
            self._multiply(out, weak, guess, -1.0)
            self.precondition(out)
            out[domain.face_ghosts] = 0
            for rows in domain.base.shallow:
                compiled("rows", out.itemsize).add(out[rows], guess[rows])
        else:
            if out is not weak:
                np.copyto(out[: domain.owned], weak[: domain.owned])
            self.precondition(out)

    def solve(self, array: np.ndarray, guess: np.ndarray, leftover: np.ndarray | None = None) -> None:
        """The same in place. It leaves no residual, so `leftover` is not written."""
        self.estimate(array, array, guess)
