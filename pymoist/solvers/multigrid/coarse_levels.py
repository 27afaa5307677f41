"""The coarse levels of multigrid, for one value q of Q at the centre of each column:

    A q = V q - laplacian(q)

That is T on the traces I q, interpolated to the sides, where q is smooth. The Laplacian has five points, and each
column takes the V of the model's column at its centre. The smoother solves each column with its neighbours held fixed.
"""

import itertools
import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pymoist.elements import gauss
from pymoist.errors import InputError
from pymoist.mesh.storage import guarded_zeros
from pymoist.solvers.hybrid.helmholtz import Helmholtz
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.multigrid.grids import Grid, HorizontalMap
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


def coarse_grids(domain: Domain, reach: float) -> list[Grid]:
    """Grids from fine to coarse, until sound crosses less than a column in the time step's implicit part.

    The first has a column for each horizontal node. Each halves only the directions in which columns are narrowest.
    """
    grids = [Grid(domain, [count * (domain.degree + 1) for count in domain.mesh.cells[:-1]])]
    while True:
        widths = [
            size if count > 1 else math.inf for size, count in zip(grids[-1].spacing, grids[-1].counts, strict=True)
        ]
        if reach < COARSEST_COURANT * min(widths):
            return grids
        halved = [width < math.sqrt(2) * min(widths) for width in widths]
        grids.append(
            Grid(domain, [-(-n // 2) if half else n for n, half in zip(grids[-1].counts, halved, strict=True)])
        )


class Level:
    """A = H - N, where H acts within columns and N between them. `solve` sets `solution` from `rhs`."""

    def __init__(self, hybrid: Hybridisation, grids: list[Grid]) -> None:
        (grid, *coarser), domain = grids, hybrid.domain
        axes, shape = range(domain.dim - 1), (grid.size, domain.degree + 1, domain.stride)
        self.solution, self.rhs, self._spare = (guarded_zeros(shape) for _ in range(3))
        ones, differences = [sparse.identity(n) for n in grid.counts], [grid.second_difference(a) for a in axes]

        def summed(lines: list[sparse.spmatrix]) -> sparse.csr_matrix:
            return sum(grid.rows([lines[a] if a == axis else ones[a] for a in axes]) for axis in axes)

        diagonals = [sparse.diags(line.diagonal()) for line in differences]
        centres = np.ravel(summed(diagonals).sum(axis=1))
        self._columns = Helmholtz(domain, hybrid.vertical, hybrid.unique_ids[grid.beneath()], centres)
        self._neighbours = HorizontalMap(
            grid, summed([d - line for d, line in zip(diagonals, differences, strict=True)])
        )
        self._coarser = Level(hybrid, coarser) if coarser else None
        if coarser:
            self._down = HorizontalMap(grid, coarser[0].rows([coarser[0].averaging(a, grid) for a in axes]))
            self._up = HorizontalMap(
                coarser[0], grid.rows([coarser[0].interpolation(a, grid.centres(a)) for a in axes])
            )
            self._steps = chebyshev_steps(0.3, 2.0, 3)
        else:
            lowest = 1 / (1 + hybrid.reach**2 * sum(line.diagonal().max() for line in differences))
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
    """The correction I A^-1 I^T. A row of T has been divided by `diagonal` over the squared width."""

    def __init__(self, hybrid: Hybridisation, diagonal: float) -> None:
        domain, grids = hybrid.domain, coarse_grids(hybrid.domain, hybrid.reach)
        self._level, self.counts = Level(hybrid, grids), [grid.counts for grid in grids]
        grid, coarse, nodes = Grid(domain, domain.mesh.cells[:-1]), grids[0], gauss(domain.degree + 1).nodes
        axes, up, down = range(domain.dim - 1), [], []
        share = diagonal * math.prod(grid.spacing) / math.prod(coarse.spacing) / len(nodes) ** (len(axes) - 1)
        for normal, tangent in itertools.product(axes, nodes if domain.dim == 3 else nodes[:1]):
            points = [(np.arange(count) + tangent * (axis != normal)) / count for axis, count in enumerate(grid.counts)]
            factors = [coarse.interpolation(axis, points[axis]) for axis in axes]
            factors[normal] = (
                sparse.diags(1.0 * ((points[normal] > 0) | (not domain.mesh.bounded[normal]))) @ factors[normal]
            )
            up.append(grid.rows(factors))
            down.append(
                coarse.rows([factor.T for factor in factors]) * (OVER_CORRECTION * share / grid.spacing[normal] ** 2)
            )
        by_column = np.arange(len(up) * grid.size).reshape(len(up), -1).T.ravel()
        self._up = HorizontalMap(coarse, sparse.vstack(up, format="csr")[by_column])
        self._down = HorizontalMap(grid, sparse.hstack(down), len(down))

    def correct(self, traces: np.ndarray, residual: np.ndarray) -> None:
        """Collective: add the correction for a residual."""
        self._down.apply(self._level.rhs, residual)
        self._level.solve()
        self._up.apply(traces, self._level.solution, traces)
