"""The trace system S l = g of `hybridisation`, matrix-free. The traces between layers (z) are eliminated exactly:

    T l_h = g_h - S_hz S_zz^-1 g_z,     T = S_hh - S_hz S_zz^-1 S_zh

for those on the columns' sides (h). A kernel applies T by one block-tridiagonal solve in each column, so thin layers
cost no iterations.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.constants import C_PD, KAPPA
from pymoist.solvers.hybrid.column_kernels import Pipeline, column_solve, on, product
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.options import TraceSolver, trace_ksp
from pymoist.spaces.petsc_objects import Adder, Adding, as_vector
from pymoist.thermodynamics import exner
from pymoist.timing import timed

SETTINGS = {"ksp_type": "fgmres", "ksp_gmres_restart": 10, "ksp_rtol": 1e-3}
COLUMNS_SUFFICE = 1.0  # the horizontal acoustic Courant number, between nodes, below which no coarse level pays


class Multigrid:
    """Iterates on the side traces.

    T is a sum of one matrix for each column. While sound crosses less than a column in a step, a quarter of the sum
    of their inverses (the Neumann-Neumann preconditioner) is nearly T's inverse. Beyond that it takes a V-cycle.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        self._hybrid = hybrid = Hybridisation(linearisation)
        self.domain = domain = hybrid.domain
        residual, sides, levels = on(1, hybrid.cell.ports), on(2, hybrid.sides), on(3, hybrid.levels)
        h, z = slice(0, len(sides)), slice(len(sides), None)
        (hh, hz), (zh, zz) = ([hybrid.condensed[..., rows, columns] for columns in (h, z)] for rows in (h, z))
        g_h, g_z = (hybrid.condensed_load[..., rows, :] for rows in (h, z))
        solve = column_solve(levels, zz)
        self._condense = Pipeline(
            hybrid.classes.touching,
            product([levels], g_z, [residual]),
            solve,
            product([sides], np.concatenate([g_h, -hz], axis=-1), [residual, levels]),
        )
        self._recover = Pipeline(
            hybrid.classes.touching,
            product([levels], np.concatenate([g_z, -zh], axis=-1), [residual, sides]),
            solve,
            *hybrid.recovering(),
        )
        self._load, self._sides, self._ghosts = (hybrid.traces(hybrid.side_planes) for _ in range(3))
        self._vectors = as_vector(domain, self._sides), as_vector(domain, self._load)

        operator = Adding(self._schur_complement(hh, hz, zh, zz), self._diagonal(hh))
        ksp = trace_ksp(hybrid.python.matrix(operator, self._vectors[0].getSizes()))
        closed = ~hh.any(axis=-1, keepdims=True)
        hh = hh + closed * np.eye(len(sides))
        rho, theta, loading = np.moveaxis(hybrid.classes.rows[..., : domain.layers], 1, 0)
        reach = linearisation.weight * np.sqrt(np.max(C_PD * KAPPA / (1 - KAPPA) * exner(rho, theta) * theta / loading))
        mesh = domain.mesh
        widths = [mesh.lengths[a] / mesh.cells[a] for a, wall in enumerate(mesh.walls) if mesh.cells[a] > wall]
        if reach * (domain.degree + 1) < COLUMNS_SUFFICE * min(widths, default=np.inf):
            inverse = np.linalg.inv(hh) * ~closed
            columns = self._schur_complement(inverse / 4, -inverse @ hz / 4, zh @ inverse, zz - zh @ inverse @ hz)
            hybrid.python.precondition(ksp, Adding(columns))
            self.traces = TraceSolver(ksp, SETTINGS)
        else:
            from pymoist.solvers.multigrid.coarse_levels import attach_levels

            # Eliminating traces only lowers eigenvalues, and those of a sum over cells lie among the cells' own.
            highest = np.abs(np.linalg.eigvals(hh / np.einsum("...ii->...i", hh)[..., None])).max()
            highest = domain.comm.allreduce(highest, MPI.MAX)
            self.traces = TraceSolver(ksp, SETTINGS | attach_levels(ksp.getPC(), linearisation, hybrid, reach, highest))

    def _schur_complement(self, hh: np.ndarray, hz: np.ndarray, zh: np.ndarray, zz: np.ndarray) -> Adder:
        """The sum over columns of hh - hz zz^-1 zh. It acts on PETSc's vectors in place, with the ghosts elsewhere."""
        hybrid, domain, ghosts, discarded = self._hybrid, self.domain, self._ghosts, self._sides
        sides, levels = on(1, hybrid.sides), on(2, hybrid.levels)
        pipeline = Pipeline(
            hybrid.classes.touching,
            product([levels], -zh, [sides]),
            column_solve(levels, zz),
            product([hybrid.sides], np.concatenate([hh, hz], axis=-1), [sides, levels]),
        )
        shape, sent = (-1, *ghosts.shape[1:]), domain.halo.sent

        def add(out: np.ndarray, x: PETSc.Vec) -> None:
            own = x.array_r.reshape(shape)
            ghosts[sent] = own[sent]
            domain.exchange(ghosts)
            pipeline((out.reshape(shape), discarded), (own, ghosts), None)

        return add

    def _diagonal(self, hh: np.ndarray) -> np.ndarray:
        """That of S_hh, which stands for T's in Jacobi's method; one where there is no unknown."""
        hybrid, total = self._hybrid, np.zeros_like(self._load)
        adding = product([hybrid.sides], np.einsum("...ii->...i", hh)[..., None], [on(1, hybrid.sides[:1])])
        Pipeline(hybrid.classes.touching, adding)(total, np.ones_like(total))
        return np.where(total == 0, 1, total)[: self.domain.owned].ravel()

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: solve for the increment, or leave it zero if `traces` fails."""
        self.domain.exchange(residual)
        with timed("condense"):
            self._load.fill(0)
            self._condense(None, residual, self._load, None)
            self._vectors[1].stateIncrease()
        solved = self.traces.solve(*self._vectors)
        with timed("recover"):
            out.fill(0)
            if solved:
                self.domain.exchange(self._sides)
                self._recover(out, residual, self._sides, None)
                self._hybrid.recover_density(out, residual)
