"""The system of `linearisation`, solved exactly where all columns are alike. With `vertical` and `modes`:

    u' = M^-1 (d_u + D^T P),     W w' - G P = d_w - H d_theta,     (C + stiffness lambda) P + E w' = the rest

in each horizontal mode, lambda being its eigenvalue of D M^-1 D^T. Each mode's column is hybridised.
"""

from dataclasses import fields

import numpy as np
from mpi4py import MPI

from pymoist.constants import SOUND
from pymoist.mesh.partition import is_regular
from pymoist.mesh.storage import guarded_zeros
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.transform.modes import Modes
from pymoist.solvers.vertical import Matrices, small_inverse, vertical_matrices
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.mass import Mass
from pymoist.spaces.mass.separable import SeparableMass
from pymoist.timing import timed

# Layers that sound may cross in the implicit part of a step. The transform finds w from differences of the pressure, so
# floats leave an error of about 2e-7 times the square of this. The multigrid has no such loss.
MOST_LAYERS_IN_FLOATS = 300


def applies(linearisation: Linearisation) -> bool:
    """Collective: whether the mesh is a flat box with alike columns, the ranks form a grid, and the digits suffice."""
    reference = linearisation.reference
    domain = reference.domain
    if domain.mesh.curved:
        return False
    crossed = SOUND * domain.gas.sound_ratio * linearisation.weight / np.diff(domain.mesh.levels).min()
    if linearisation.single and crossed > MOST_LAYERS_IN_FLOATS:
        return False
    uniform = True
    for name in ("rho_d", "theta_vd", *reference.species):
        lines = reference[name].data[: domain.owned].reshape(domain.owned, domain.surface.planes, -1)
        first = domain.comm.bcast(lines[0, 0])
        spread = max(np.abs(lines.max(axis=(0, 1)) - first).max(), np.abs(lines.min(axis=(0, 1)) - first).max())
        uniform &= bool(spread <= 1e-12 * np.abs(first).max())
    return bool(domain.comm.allreduce(uniform, MPI.LAND)) and is_regular(domain.base.rectangles)


class Transform:
    """Line solves eliminate the horizontal velocity, which leaves one scalar, P, to transform.

    In each mode w is broken, each cell's w and P are eliminated, and the traces on floors and tops are tridiagonal.
    Traces on the sides would give the same answer for three times the transforms.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        self._domain = domain = linearisation.domain
        matrices = vertical_matrices(linearisation)
        self._tables = Matrices(**{f.name: domain.layer_table(getattr(matrices, f.name)[0]) for f in fields(Matrices)})
        self._mass, self._velocity_mass = Mass(domain), SeparableMass(domain)
        self._w = ColumnSolver(domain, matrices.w[:1] / domain.surface.planes, pinned=True)
        self._pressure = domain.zeros(domain.nodes)
        self._modes = [Modes(domain, axis, self._pressure) for axis in range(domain.dim - 1)]
        self._hybridise(matrices)
        names = ("buoyant_rhs", "pressure_rhs", "condense", "recover", "velocity_rhs", "scalars")
        self._kernels = {name: domain.kernel(f"transform.{name}") for name in names}

    def _hybridise(self, matrices: Matrices) -> None:
        domain, n = self._domain, self._domain.degree + 1
        eigenvalues, count = self._modes[0].eigenvalues[self._modes[-1].held], len(self._modes[-1].modes)
        if domain.dim == 3:
            eigenvalues = eigenvalues[None, :, :, None] + self._modes[1].eigenvalues[:, None, None, :]
        self._eigenvalues, self._each_mode = eigenvalues.reshape(count, -1, 1), domain.sweeps.apart(count)
        self._traces = guarded_zeros((count, domain.surface.planes, domain.stride), domain.dtype)

        local, lifting, jump, plain = (matrix[0] for matrix in matrices.hybridised())
        self._local = domain.layer_table(np.hstack([local.reshape(-1, n * n), matrices.stiffness[0]]))
        self._jump, self._lifting = domain.layer_table(jump), domain.layer_table(lifting)

        distinct, unique_ids = np.unique(eigenvalues, return_inverse=True)
        inverse = small_inverse(local + matrices.stiffness[0, :, :, None] * np.eye(n) * distinct[:, None, None, None])
        condensed = plain - np.einsum("lai,mlij,ljb->mlab", jump, inverse, lifting)
        self._trace_solver = ColumnSolver(domain, condensed, unique_ids.reshape(count, -1), columns=count)

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: the increment for a residual, both laid out like `State.dynamic`."""
        domain, kernels, tables = self._domain, self._kernels, self._tables
        kernels["buoyant_rhs"](out, residual, tables.buoyancy)
        self._solve_velocity(out, residual)
        kernels["pressure_rhs"](self._pressure, residual, out, tables.spreading, tables.coupling, tables.heating)
        self._solve_pressure()
        domain.exchange(self._pressure, reach="low")
        kernels["velocity_rhs"](out, residual, self._pressure, tables.buoyancy, tables.gradient)
        self._solve_velocity(out, out)
        kernels["scalars"](out, residual, tables.spreading, tables.rising, tables.lapse)
        self._mass.theta.solve(self._mass.part(out, domain.dim + 1))

    def _solve_velocity(self, out: np.ndarray, horizontal_rhs: np.ndarray) -> None:
        domain = self._domain
        self._w.solve(self._mass.part(out, domain.dim - 1))
        self._velocity_mass.solve_horizontal(out, horizontal_rhs)
        domain.exchange(out[:, : (domain.dim - 1) * domain.nodes], reach="high")

    def _solve_pressure(self) -> None:
        with timed("transforms"):
            for modes in self._modes:
                modes.apply()
        pressure, sweep, tables = self._modes[-1].modes, self._each_mode, (self._eigenvalues, self._local)
        self._kernels["condense"].over(sweep, self._traces, pressure, *tables, self._jump)
        self._trace_solver.solve(self._traces)
        self._kernels["recover"].over(sweep, pressure, self._traces, *tables, self._lifting)
        with timed("transforms"):
            for modes in reversed(self._modes):
                modes.apply(inverse=True)
