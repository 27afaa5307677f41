"""The trace system S (l, t) = (g, 0) of `trace_matrix`, solved exactly by sparse LU on one rank."""

import math

import numpy as np

from pymoist.mesh import Mesh
from pymoist.parallel.database import given, hidden, mark_read
from pymoist.solvers.hybrid.condensed import Condensed
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.multigrid.cycle import FEEDBACK
from pymoist.solvers.options import PREFIX, TraceSolver, trace_ksp
from pymoist.solvers.petsc.trace_matrix import TraceMatrix, refuse_if_too_large

SLACK = 3  # PETSc's ordering was measured to give 1.2 to 2.6 times the fill of a perfect dissection
FACTORISING = ("lu", "cholesky", "qr", "svd", "redundant")
PLAIN = ("mat_ordering_type", "mat_solver_type")  # with these options LU is still exact


def _tolerance(hybrid: Hybridisation) -> float:
    """The loosest that is safe. This norm includes the jumps in w, so the Courant number may be the vertical one."""
    domain = hybrid.domain
    courant = max(hybrid.courant, hybrid.reach * (domain.degree + 1) / np.diff(domain.mesh.levels).min())
    return float(np.clip(FEEDBACK / courant**2, 1e-10, 1e-3))


def factor_entries(mesh: Mesh, degree: int) -> float:
    """About how many entries L and U have. In nested dissection, each cut is dense and couples to its box's faces."""
    sides, pieces = [float(count) for count in mesh.shape], [1] * mesh.dim
    periodic, entries = [not wall for wall in (*mesh.bounded, True)], 0.0
    while max(sides) > 1:
        axis = sides.index(max(sides))
        faces = [(degree + 1) ** (mesh.dim - 1) * math.prod(sides) / side for side in sides]
        cut = faces[axis] * (1 + (periodic[axis] and pieces[axis] == 1))
        around = sum(2 * f * (n > 1 if p else 1 - 1 / n) for f, n, p in zip(faces, pieces, periodic, strict=True))
        entries += math.prod(pieces) * cut * (cut + 2 * around)
        sides[axis] /= 2
        pieces[axis] *= 2
    return SLACK * entries


class Direct(Condensed):
    """PETSc's own LU. With several ranks, PCTELESCOPE gathers the system to the first.

    Options put any other of PETSc's preconditioners on the same matrix, inside flexible GMRES.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        domain, options = linearisation.reference.domain, given(PREFIX)
        kind = options.get(f"{PREFIX}pc_type", "lu")
        refuse_if_too_large(domain, factor_entries(domain.mesh, domain.degree) * (kind in FACTORISING))
        super().__init__(Hybridisation(linearisation))
        factors = given(*(PREFIX + name for name in ("pc_factor_", "pc_telescope_", "telescope_", "mat_")))
        exact = kind == "lu" and all(name.endswith(PLAIN) for name in factors)
        settings: dict[str, object] = {"pc_type": "lu", "ksp_type": "preonly" if exact else "fgmres"}
        settings["ksp_rtol"] = _tolerance(self.hybrid)
        ignored = []
        if domain.comm.size > 1 and kind == "lu" and f"{PREFIX}pc_factor_mat_solver_type" not in options:
            settings |= {"pc_type": "telescope", "pc_telescope_reduction_factor": domain.comm.size}
            settings |= {"telescope_ksp_type": "preonly", "telescope_pc_type": "lu"}
            mark_read(*(ignored := [f"{PREFIX}pc_type"]))
        self._matrix = TraceMatrix(self.hybrid)
        with hidden(ignored):
            self.traces = TraceSolver(trace_ksp(self._matrix.assembled()), settings, exact)

    def _solve_traces(self, squares: float) -> bool:
        self._matrix.set_rhs(self._rhs)
        solved = self.traces.solve(self._matrix.solution, self._matrix.rhs)
        self._matrix.get_solution(self._sides)
        return solved
