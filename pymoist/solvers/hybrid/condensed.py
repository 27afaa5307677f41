"""The system of `hybridisation` solved by its Schur complement, given a way to solve on the traces:

T l = g + E* H^-1 r,     Q = H^-1 (r + E l)
"""

import numpy as np

from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.options import TraceSolver
from pymoist.spaces.petsc_objects import as_vector
from pymoist.timing import timed


class Condensed:
    """A subclass sets `traces`, and may solve in another way than on the vectors `solution` and `rhs`."""

    traces: TraceSolver

    def __init__(self, hybrid: Hybridisation) -> None:
        self.hybrid, self.domain = hybrid, hybrid.domain
        self._columns = self.domain.zeros(self.domain.nodes)
        self._sides, self._rhs = (self.domain.zeros(hybrid.side_planes) for _ in range(2))
        self.solution, self.rhs = as_vector(self.domain, self._sides), as_vector(self.domain, self._rhs)

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: solve for the increment, or leave it zero if `traces` fails."""
        self.hybrid.condensed_rhs(self._columns, self._rhs, residual, out)
        if self._solve():
            self.hybrid.recover(out, residual, self._sides, self.hybrid.pressure)
        else:
            out.fill(0)

    def _solve(self) -> bool:
        """l and Q from r and g."""
        hybrid = self.hybrid
        with timed("condense"):
            hybrid.columns.solve(hybrid.pressure, self._columns)
            hybrid.sides(self._rhs, self._rhs, hybrid.nothing, hybrid.pressure, 0.0, 1.0)
            self.rhs.stateIncrease()
        solved = self._solve_traces()
        with timed("recover"):
            hybrid.substitute(self._columns, self._sides)
        return solved

    def _solve_traces(self) -> bool:
        return self.traces.solve(self.solution, self.rhs)
