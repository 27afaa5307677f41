"""Inverse mass matrices of V_v and V_theta."""

import numpy as np

from pymoist.mesh.geometry import cell_sizes
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.domain import Domain
from pymoist.spaces.line_solver import LineSolver


class Mass:
    """Turns weak forms into unknowns. Each matrix is diagonal but for one direction."""

    def __init__(self, domain: Domain) -> None:
        self._nodes = domain.nodes
        depth = cell_sizes(domain.mesh, domain.dim - 1)[:, None, None]
        area = np.prod([cell_sizes(domain.mesh, axis)[0] for axis in range(domain.dim - 1)])
        vertical = depth[None] * domain.theta.element[-1].mass() / domain.surface.planes
        self.theta = ColumnSolver(domain, vertical * area)
        self._w = ColumnSolver(domain, vertical / area, pinned=True)
        self._lines = [LineSolver(domain, axis) for axis in range(domain.dim - 1)]

    def part(self, array: np.ndarray, index: int) -> np.ndarray:
        """One field of an array that holds several."""
        return array[:, index * self._nodes : (index + 1) * self._nodes]

    def solve_horizontal(self, out: np.ndarray, weak: np.ndarray) -> None:
        """Collective: u [and v]. `out` may be `weak`."""
        for axis, solver in enumerate(self._lines):
            solver.solve(self.part(out, axis), self.part(weak, axis))

    def solve_velocity(self, array: np.ndarray) -> None:
        """Collective: all components, in place."""
        self.solve_horizontal(array, array)
        self._w.solve(self.part(array, len(self._lines)))

    def solve_dynamic(self, array: np.ndarray) -> None:
        """Collective: the velocity and theta_vd of an array laid out like `State.dynamic`, in place."""
        self.solve_velocity(array)
        self.theta.solve(self.part(array, len(self._lines) + 2))
