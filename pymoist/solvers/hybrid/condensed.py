"""The system of `hybridisation` solved by its Schur complement, given a way to solve on the traces:

T l = g + E* H^-1 r,     Q = H^-1 (r + E l)
"""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pymoist.mesh.storage import guarded_zeros
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.options import TraceSolver
from pymoist.spaces.petsc_objects import as_vector
from pymoist.timing import timed


class Condensed:
    """A subclass sets `traces`, and may solve in another way than by its KSP."""

    traces: TraceSolver

    def __init__(self, hybrid: Hybridisation) -> None:
        self.hybrid, self.domain = hybrid, hybrid.domain
        self._columns = self.domain.zeros(self.domain.nodes)
        self._sides, self._rhs = (self.domain.zeros(hybrid.side_planes) for _ in range(2))

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """l and g. They share the arrays' memory, unless those hold floats."""
        arrays = (guarded_zeros(each.shape) if self.domain.single else each for each in (self._sides, self._rhs))
        solution, rhs = (as_vector(self.domain, array) for array in arrays)
        return solution, rhs

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: solve for the increment, or leave it zero if `traces` fails."""
        with timed("condense"):
            self.hybrid.condensed_rhs(self._columns, self._rhs, residual, out)
        if not self._solve():
            return out.fill(0)
        with timed("recover"):
            return self.hybrid.recover(out, residual, self._sides)

    def _solve(self) -> bool:
        """l and Q from r and g."""
        hybrid = self.hybrid
        with timed("condense"):
            hybrid.solve_columns(self._columns, last=False)
            squares = hybrid.sides(self._rhs, self._rhs, hybrid.nothing, hybrid.pressure, 0.0, 1.0)
        solved = self._solve_traces(squares)
        with timed("recover"):
            hybrid.gather(hybrid.pressure, self._columns, self._sides)
            hybrid.solve_columns(hybrid.pressure, last=True)
        return solved

    def _solve_traces(self, squares: float) -> bool:
        """l from g, of which this rank's squares have that sum."""
        (solution, rhs), owned = self._vectors, self.domain.owned
        if self.domain.single:
            rhs.array_w[:] = self._rhs[:owned].ravel()
        rhs.stateIncrease()
        solved = self.traces.solve(solution, rhs)
        if self.domain.single and solved:
            self._sides[:owned] = solution.array_r.reshape(owned, -1, self.domain.stride)
        return solved
