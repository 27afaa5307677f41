"""The coarse levels of multigrid, for one value q of Q at the centre of each column:

    A q = V q - laplacian(q)

That is T on the traces I q, interpolated to the sides, where q is smooth. Each column takes the V of the model's
column at its centre. The smoother solves each column with its neighbours held fixed.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pymoist.elements import gauss
from pymoist.errors import InputError
from pymoist.mesh.storage import guarded_zeros
from pymoist.solvers.hybrid.helmholtz import Helmholtz
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.sideways import Sideways
from pymoist.solvers.multigrid.grids import Grid, grid_of
from pymoist.solvers.multigrid.maps import HorizontalMap, transposed
from pymoist.solvers.options import PREFIX
from pymoist.spaces import Domain
from pymoist.spaces.chebyshev import chebyshev_steps

COARSEST_COURANT = 1.0
OVER_CORRECTION = 1.1  # interpolating and restricting weaken all but the longest waves


def sweeps_option(level: str, default: int) -> int:
    """The sweeps on some levels, by PCMG's name for them."""
    sweeps = PETSc.Options(PREFIX).getInt(f"{level}_ksp_max_it", default)
    if sweeps < 1:
        raise InputError(f"-{PREFIX}{level}_ksp_max_it must be at least 1, not {sweeps}")
    return int(sweeps)


class Operators:
    """The part of a level that no step or reference changes. The next is made when a step first needs it."""

    def __init__(self, grid: Grid) -> None:
        neighbours, self.grid = grid.neighbours(), grid
        self.centres, self.neighbours = np.ravel(neighbours.sum(axis=1)), HorizontalMap(grid, neighbours)
        self.largest = grid.domain.comm.allreduce(self.centres.max(initial=0), MPI.MAX)

    @cached_property
    def coarser(self) -> tuple["Operators", HorizontalMap, HorizontalMap]:
        """The next level's, and the maps down to it and up from it."""
        grid, coarser = self.grid, self.grid.coarser()
        up = coarser.interpolation(grid, np.full((1, len(grid.counts)), 0.5))
        return Operators(coarser), HorizontalMap(grid, coarser.averaging(grid)), HorizontalMap(coarser, up)


def _first_level(domain: Domain, sideways: Sideways, halved: bool) -> tuple[Operators, HorizontalMap, HorizontalMap]:
    """With a column for each horizontal node, or with half as many each way; and I^T and I."""
    grid, axes = grid_of(domain, domain.mesh.shape[:-1]), range(domain.dim - 1)
    coarse = grid_of(domain, [count * (domain.degree + 1) for count in grid.counts])
    coarse, factor = (coarse.coarser(), 1.0) if halved else (coarse, OVER_CORRECTION)
    nodes = gauss(domain.degree + 1).nodes if domain.dim == 3 else (0.0,)
    points = np.array([[node * (axis != normal) for axis in axes] for normal in axes for node in nodes])
    # A row of T has been divided by its diagonal, and a row of A by its column's area.
    own = sideways.faces * sideways.areas[:, None]
    diagonal = own + own[domain.base.neighbours[:, [3, 1][: len(axes)]], axes]
    is_open, diagonal = (np.repeat(each[: grid.size], len(nodes)) for each in (sideways.is_open[..., 0], diagonal))
    up = sparse.diags(1.0 * is_open) @ coarse.interpolation(grid, points)
    spread = coarse.interpolation(grid, points, even=halved)  # so that a uniform residual stays uniform
    down = transposed(sparse.diags(factor / len(nodes) * diagonal * is_open) @ spread, coarse, grid)
    down = down.multiply(1 / coarse.areas()[:, None])
    return Operators(coarse), HorizontalMap(grid, down, len(points)), HorizontalMap(coarse, up)


class Level:
    """A = H - N, where H acts within columns and N between them. `solve` sets `solution` from `rhs`.

    Coarser levels follow until sound crosses less than a column in the time step's implicit part.
    """

    def __init__(self, hybrid: Hybridisation, operators: Operators) -> None:
        domain, grid = hybrid.domain, operators.grid
        shape = grid.size, domain.degree + 1, domain.stride
        self.solution, self.rhs, self._spare = (guarded_zeros(shape, domain.dtype) for _ in range(3))
        self._columns = Helmholtz(domain, hybrid.vertical, hybrid.unique_ids[grid.beneath()], operators.centres)
        self._neighbours, self._coarser, self.counts = operators.neighbours, None, [grid.counts]
        if hybrid.reach >= COARSEST_COURANT * min(grid.widths):
            coarser, self._down, self._up = operators.coarser
            self._coarser, self._steps = Level(hybrid, coarser), chebyshev_steps(0.3, 2.0, 3)
            self.counts += self._coarser.counts
        else:
            lowest = 1 / (1 + hybrid.reach**2 * operators.largest)
            self._steps = chebyshev_steps(lowest, 2 - lowest, sweeps_option("mg_coarse", 3))

    def solve(self) -> None:
        """Collective: a V-cycle from zero. After its first sweep H q = omega rhs, so the residual needs no H."""
        (first, *later), q = self._steps, self.solution
        self._columns.solve(q, self.rhs, 0.0, first)
        if self._coarser:
            self._neighbours.apply(self._spare, q, self.rhs, 1 - first)
            self._down.apply(self._coarser.rhs, self._spare)
            self._coarser.solve()
            self._up.apply(q, self._coarser.solution, q)
        for step in later:
            self._neighbours.apply(self._spare, q, self.rhs)
            self._columns.solve(q, self._spare, 1 - step, step)


class CoarseLevels:
    """The correction I A^-1 I^T."""

    def __init__(self, hybrid: Hybridisation, halved: bool = False) -> None:
        operators, self._down, self._up = hybrid.domain.kept(_first_level, hybrid.sideways, halved)
        self._level = Level(hybrid, operators)
        self.counts = self._level.counts

    def correct(self, traces: np.ndarray, residual: np.ndarray, base: np.ndarray, keep: float = 1.0) -> None:
        """Collective: traces = keep base + the correction for a residual."""
        self._down.apply(self._level.rhs, residual)
        self._level.solve()
        self._up.apply(traces, self._level.solution, base, keep)
