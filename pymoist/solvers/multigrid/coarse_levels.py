"""The coarse levels of multigrid: a Helmholtz problem for one pressure-like value q at the centre of each column.

A side's trace is q interpolated to the face, over the cell's width. On such traces the condensed system is
V q - laplacian(q): the five-point horizontal Laplacian, which is exact for a linear q, and the vertical operator V
that S has for a horizontally constant q. V keeps the traces between layers as unknowns, so it is block-tridiagonal,
and the smoother solves it exactly. One column of the mean reference gives V for every level.
"""

import itertools
import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pymoist.elements import gauss
from pymoist.solvers.hybrid.column_kernels import (
    PLANE,
    SHIFT,
    Batches,
    Pipeline,
    column_solve,
    on,
    plane_ports,
    product,
)
from pymoist.solvers.hybrid.element_matrices import ElementMatrices
from pymoist.solvers.hybrid.hybridisation import Hybridisation, broken_matrices, constraints, equilibrated_inverse
from pymoist.solvers.hybrid.mixed_system import open_fluxes
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.grids import Grid, HorizontalMap, Layout
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import Adding

COARSEST_COURANT = 0.7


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


def _vertical_operator(linearisation: Linearisation, hybridisation: Hybridisation) -> np.ndarray:
    """V's element matrices, for the traces below and above and then q's vertical nodes."""
    domain, nodes = hybridisation.domain, hybridisation.domain.degree + 1
    rows = hybridisation.classes.rows
    profile = rows.reshape(*rows.shape[:2], -1, nodes, domain.stride).mean(axis=(0, 2))
    cell = ElementMatrices(linearisation, np.tile(profile, (1, 1, domain.nodes // nodes, 1)), np.zeros(1, dtype=int))
    is_open = open_fluxes(domain, np.zeros((1, domain.dim - 1, 2), dtype=bool))
    sides, jumps = hybridisation.sides[:, PLANE], constraints(domain, cell, is_open)
    widths = np.array(cell.sizes[:-1])[sides // hybridisation.face_nodes, None]
    unit = np.eye(2 + nodes)
    forces = jumps.swapaxes(-1, -2) @ np.vstack(
        [unit[2 + sides % nodes] / widths, unit[hybridisation.levels[:, SHIFT]]]
    )
    inverse = equilibrated_inverse(broken_matrices(cell, is_open))
    return forces.swapaxes(-1, -2) @ inverse @ forces / (hybridisation.face_nodes / nodes)


class Level:
    """One coarse level. The eigenvalues of its smoothed operator lie between about `lowest` and 2 - `lowest`."""

    def __init__(self, grid: Grid, vertical: np.ndarray, reach: float) -> None:
        domain = grid.domain
        self.layout = layout = Layout(grid, 1, domain.degree + 2, skipped=1)
        axes = range(len(grid.counts))
        identities = [sparse.identity(count) for count in grid.counts]
        terms = [grid.rows([grid.second_difference(a) if a == axis else identities[a] for a in axes]) for axis in axes]
        self._laplacian = HorizontalMap(layout, layout, sum(terms[1:], terms[0]))
        centre = sum(2 / size**2 for size, count in zip(grid.spacing, grid.counts, strict=True) if count > 1)
        self.lowest = 1 / (1 + reach**2 * centre)

        ports = plane_ports(layout.planes)[[0, *range(layout.planes)]]
        ports[1, SHIFT] = 1
        batches = Batches(np.arange(grid.size)[:, None], np.zeros(grid.size, dtype=int), grid.size, domain.layers)
        self._vertical = Pipeline(batches, product([ports], vertical, [on(1, ports)]))
        self._columns = Pipeline(batches, column_solve(ports, vertical + np.diag(centre * (ports[:, PLANE] > 0))))

    def multiply(self, out: np.ndarray, x: PETSc.Vec) -> None:
        """out += V x - laplacian(x)."""
        self._vertical(self.layout.shaped(out), self.layout.shaped(x.array_r))
        self._laplacian.add(out, x)

    def smooth(self, out: np.ndarray, x: PETSc.Vec) -> None:
        """Solve each column exactly, its neighbours taken as zero."""
        out[:] = x.array_r
        self._columns(self.layout.shaped(out))


def _between_levels(fine: Layout, coarse: Layout) -> tuple[HorizontalMap, HorizontalMap]:
    """Interpolation, and its transpose scaled to take means."""
    up = [coarse.grid.interpolation(axis, fine.grid.centres(axis)) for axis in range(len(fine.grid.counts))]
    down = [sparse.diags(1 / np.ravel(line.sum(axis=0))) @ line.T for line in up]
    return (
        HorizontalMap(fine, coarse, fine.grid.rows(up)),
        HorizontalMap(coarse, fine, coarse.grid.rows(down)),
    )


def _to_sides(domain: Domain, coarse: Layout) -> tuple[HorizontalMap, HorizontalMap]:
    """Interpolation to the nodes of the open sides, and its transpose scaled to a coarse column's area."""
    grid, nodes = Grid(domain, domain.mesh.cells[:-1]), gauss(domain.degree + 1).nodes
    axes = range(domain.dim - 1)
    lines = []
    for normal, tangent in itertools.product(axes, nodes if domain.dim == 3 else nodes[:1]):
        points = [(np.arange(count) + tangent * (axis != normal)) / count for axis, count in enumerate(grid.counts)]
        factors = [coarse.grid.interpolation(axis, points[axis]) for axis in axes]
        is_open = (points[normal] > 0) | (not domain.mesh.walls[normal])
        factors[normal] = sparse.diags(is_open / grid.spacing[normal]) @ factors[normal]
        lines.append(factors)
    sides = Layout(grid, len(lines), domain.degree + 1)
    by_column = np.arange(len(lines) * grid.size).reshape(len(lines), -1).T.ravel()
    up = sparse.vstack([grid.rows(factors) for factors in lines], format="csr")[by_column]
    down = sparse.hstack([coarse.grid.rows([factor.T for factor in factors]) for factors in lines])
    down = down * (math.prod(grid.spacing) / math.prod(coarse.grid.spacing) * len(axes) / len(lines))
    return HorizontalMap(sides, coarse, up), HorizontalMap(coarse, sides, down)


def attach_levels(
    pc: PETSc.PC, linearisation: Linearisation, hybridisation: Hybridisation, reach: float, highest: float
) -> dict[str, object]:
    """Make a PC on the side traces a V-cycle, and return its default options.

    Args:
        reach: how far sound travels in the implicit part of a step, in metres.
        highest: a bound on the eigenvalues of the traces' system after Jacobi's scaling.
    """
    domain, python = hybridisation.domain, hybridisation.python
    vertical = _vertical_operator(linearisation, hybridisation)
    levels = [Level(grid, vertical, reach) for grid in coarse_grids(domain, reach)][::-1]
    transfers = [_between_levels(fine.layout, coarse.layout) for coarse, fine in itertools.pairwise(levels)]
    pc.setType("mg")
    pc.setMGLevels(len(levels) + 1)
    for number, (up, down) in enumerate([*transfers, _to_sides(domain, levels[-1].layout)], start=1):
        pc.setMGInterpolation(number, up.matrix(python))
        pc.setMGRestriction(number, down.matrix(python))
    settings: dict[str, object] = {"pc_type": "mg"}
    for number, level in enumerate([*levels, None]):
        smoother = pc.getMGSmoother(number)
        smoother.setType("chebyshev")
        smoother.setNormType(PETSc.KSP.NormType.NONE)
        if level is None:
            smoother.getPC().setType("jacobi")
            sweeps, bounds = 2, (highest / 6, highest)
        else:
            smoother.setOperators(python.matrix(Adding(level.multiply), level.layout.size))
            python.precondition(smoother, Adding(level.smooth))
            sweeps, bounds = (1, (0.5, 2.0)) if number else (2, (0.9 * level.lowest, 2.1 - level.lowest))
        smoother.setTolerances(max_it=sweeps)
        name = f"mg_levels_{number}" if number else "mg_coarse"
        settings[f"{name}_ksp_chebyshev_eigenvalues"] = f"{bounds[0]},{bounds[1]}"
    return settings
