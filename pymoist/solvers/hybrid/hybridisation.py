"""The hybridised system (Bendall et al., 2020, section 3.5), with a reference of its own in every column.

Let a = m theta_bar, sigma = rho_bar a volume / inertia, and Q = b c_pd Pi', projected to V_rho.
The horizontal velocity is broken between columns, and traces l, the paper's ell', stand for Q on their sides. A cell's
broken flux is

    u' = sigma Phi / rho_bar,     Phi = B (f + d^T Q - c^T l)

with B the inverse of the volume times the mass matrix,
 d the divergence, c the outflow, and f the cell's share of
d_v / a. The momentum sigma Phi must be continuous. Eliminating w', rho' and theta' by `vertical` then leaves

    H Q - E l = r,     G l - E* Q = g,     H = V + d B d^T,   E = d B c^T,   E* = c B d^T,   G = c B c^T.

The eigenvectors of d B d^T split H into one `helmholtz` problem for each line of nodes. So the traces solve

    T l = g + E* H^-1 r,     T = G - E* H^-1 E.

B, d and c belong to the column, and V and sigma to its layers; no matrix is stored by cell.
"""

from functools import partial

import numpy as np
from mpi4py import MPI

from pymoist.solvers.hybrid.helmholtz import ForcedHelmholtz, Helmholtz, Vertical, VerticalByFlux
from pymoist.solvers.hybrid.sideways import Sideways
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.vertical import Matrices, vertical_matrices
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.mass import Mass


class Hybridisation:
    """The blocks of that system, and the way to it and back. Arrays have room for ghosts, and methods are collective.

    Attributes:
        side_planes: of an array of traces. A cell owns those on its low sides; on a wall they stay zero.
        sigma, density: tables of sigma and rho_bar.
        moments, scale: (unique column, layer, node), `Vertical`'s.
        reach, courant: how far sound travels in the implicit part of a step, in metres and in horizontal nodes.
        pressure: Q, in each column's modes.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        self.domain = domain = linearisation.domain
        self.weight, self.side_planes = linearisation.weight, (domain.dim - 1) * domain.surface.planes
        profiles, to_rho = linearisation.profiles, domain.theta.element[-1].at(domain.rho.element[-1]).T
        self.unique_ids, rho, theta = profiles.unique_ids, profiles.rho_d, profiles.theta_vd @ to_rho
        a, volume = theta / (1 + profiles.r_t @ to_rho), profiles.area * profiles.depth
        self.sideways = sideways = linearisation.reference.domain.kept(Sideways, linearisation.stiff)
        gas = domain.gas
        sound = np.sqrt(np.max(gas.c_pd * gas.kappa / (1 - gas.kappa) * gas.exner(rho, theta) * a))
        self.reach = self.weight * domain.comm.allreduce(sound, MPI.MAX)
        several = np.array(domain.mesh.shape[:-1]) > 1
        narrowest = sideways.widths[:, several | ~several.any()].min()  # a lone column's traces feed back too
        self.courant = self.reach * (domain.degree + 1) / domain.comm.allreduce(narrowest, MPI.MIN)
        self.moments, self.scale = a * domain.rho.element[-1].weights, self.weight * rho * a / profiles.inertia
        matrices, self._mass = vertical_matrices(linearisation), domain.kept(Mass)
        self._table = table = partial(domain.column_table, unique_ids=self.unique_ids)
        self.sigma, self.density = table(self.scale * volume / self.weight), table(rho)
        self._scales = table(1 / np.concatenate([a, self.scale], axis=-1))
        self._buoyancy, self._heating = table(matrices.buoyancy), table(matrices.heating)
        self._scalars = table(matrices.rising * volume[..., None]), table(matrices.lapse)
        self._lines = sideways.table
        self.pressure, self.nothing = domain.zeros(domain.nodes), domain.nothing(max(domain.nodes, self.side_planes))
        self._kernels = {
            name: domain.kernel(f"hybrid.{name}", skew=sideways.skew) for name in ("gather", "relax", "velocity")
        }
        self._kernels["scalars"] = domain.kernel("hybrid.scalars")
        self._eliminate_w(matrices, sideways.eigenvalues[: domain.owned])
        edge = (domain.base.neighbours[: domain.owned, [5, 7]] >= domain.owned).any(axis=1)
        self._edge, self._inside = (
            domain.sweeps.over(np.flatnonzero(part), np.arange(domain.base.size)) for part in (edge, ~edge)
        )

    def _eliminate_w(self, matrices: Matrices, eigenvalues: np.ndarray) -> None:
        domain, lines = self.domain, self.unique_ids[: len(eigenvalues)].repeat(eigenvalues.shape[1])
        self.vertical = Vertical(matrices, self.moments, self.scale)
        self.columns = Helmholtz(domain, self.vertical, lines, eigenvalues.ravel())
        self._w = ColumnSolver(domain, matrices.w / domain.surface.planes, self.unique_ids[:, None], pinned=True)
        self._coupling = self._table(matrices.coupling)
        self._gradient = self._table(matrices.gradient * self.moments[..., None, :])
        self._kernels["condensed_rhs"] = domain.kernel("hybrid.condensed_rhs", skew=self.sideways.skew)
        self._kernels |= {name: domain.kernel(f"hybrid.{name}") for name in ("buoyant_rhs", "pressed_rhs")}

    def condensed_rhs(self, columns: np.ndarray, sides: np.ndarray, residual: np.ndarray, out: np.ndarray) -> None:
        """r and g from the residual. `out` is the increment, which serves for work until `recover`."""

        def free_w() -> None:
            self._kernels["buoyant_rhs"](out, residual, self._buoyancy)
            self._w.solve(self._mass.part(out, self.domain.dim - 1))

        self.domain.exchange(fluxes=self._horizontal(residual), reach="faces", meanwhile=free_w)
        tables = self._lines, self.sigma, self._scales, self._coupling, self._heating
        self._kernels["condensed_rhs"](columns, sides, residual, out, *tables)

    def solve_columns(self, columns: np.ndarray, last: bool) -> None:
        """Q = H^-1 r, in `pressure`, for the r of `condensed_rhs`; or if it is the `last` solve, for r + E l."""
        self.columns.solve(self.pressure, columns)

    def gather(self, out: np.ndarray, base: np.ndarray, traces: np.ndarray, factor: float = 1.0) -> None:
        """out = base + factor E l."""
        over, arguments = self._kernels["gather"].over, (out, base, traces, self._lines, factor)
        self.domain.exchange(traces=traces, reach="high", meanwhile=lambda: over(self._inside, *arguments))
        if self._edge.count:
            over(self._edge, *arguments)

    def sides(self, out: np.ndarray, rhs: np.ndarray, traces: np.ndarray, q: np.ndarray, *update: float) -> float:
        """out = keep l + step (g + E* Q - G l), with update = (keep, step). Returns this rank's squared residual.

        The traces' high ghosts must be fresh, as `gather` leaves them.
        """
        given = {kind: array for kind, array in (("traces", traces), ("plain", q)) if array is not self.nothing}
        self.domain.exchange(traces=given.get("traces"), plain=given.get("plain"), reach="low")
        return float(self._kernels["relax"](out, rhs, traces, q, self._lines, self.sigma, *update)[0])

    def relax(self, out: np.ndarray, rhs: np.ndarray, traces: np.ndarray, keep: float, step: float) -> float:
        """out = keep l + step (rhs - T l). Returns this rank's squared residual."""
        self.gather(self.pressure, self.nothing, traces)
        self.columns.solve(self.pressure, self.pressure)
        return self.sides(out, rhs, traces, self.pressure, keep, step)

    def multiply(self, out: np.ndarray, traces: np.ndarray) -> None:
        """out = T l."""
        self.relax(out, self.nothing, traces, 0.0, -1.0)

    def recover(self, out: np.ndarray, residual: np.ndarray, traces: np.ndarray) -> None:
        """The increment. rho' comes from the continuous velocity, which conserves mass however inexact the traces."""
        domain, tables = self.domain, (self._lines, self.sigma, self._scales, self.density)
        domain.exchange(traces=traces, plain=self.pressure, reach="faces")
        self._kernels["velocity"](out, residual, traces, self.pressure, *tables)
        domain.exchange(fluxes=self._horizontal(out), reach="high", meanwhile=lambda: self._find_w(out, residual))
        self.complete(out, residual)

    def _find_w(self, out: np.ndarray, residual: np.ndarray) -> None:
        self._kernels["pressed_rhs"](out, residual, self.pressure, self._lines, self._buoyancy, self._gradient)
        self._w.solve(self._mass.part(out, self.domain.dim - 1))

    def complete(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Find rho' and theta' from w' and the moments of u' and v', which become nodal values."""
        self._kernels["scalars"](out, residual, self.density, *self._scalars, self.weight)
        self._mass.theta.solve(self._mass.part(out, self.domain.dim + 1))

    def _horizontal(self, array: np.ndarray) -> np.ndarray:
        return array[:, : (self.domain.dim - 1) * self.domain.nodes]


class ForcedHybridisation(Hybridisation):
    """At degree 0, the columns' solves take the force on w as it is, and the last one gives w'.

    That saves two solves for w. It also suits floats: eliminating w first would magnify their rounding by the square of
    the vertical acoustic Courant number.
    """

    columns: ForcedHelmholtz

    def _eliminate_w(self, matrices: Matrices, eigenvalues: np.ndarray) -> None:
        self.vertical = VerticalByFlux(matrices, self.moments, self.scale)
        lines = self.unique_ids[: len(eigenvalues)], eigenvalues.ravel()
        self.columns = ForcedHelmholtz(self.domain, self.vertical, *lines)
        self._kernels["forced_rhs"] = self.domain.kernel("hybrid.forced_rhs", skew=self.sideways.skew)

    def condensed_rhs(self, columns: np.ndarray, sides: np.ndarray, residual: np.ndarray, out: np.ndarray) -> None:
        self._force = self._mass.part(out, self.domain.dim - 1)
        self.domain.exchange(fluxes=self._horizontal(residual), reach="faces")
        tables = self._lines, self.sigma, self._scales, self._heating, self._buoyancy, self.columns.inverse_pivots
        self._kernels["forced_rhs"](columns, sides, self._force, residual, *tables)

    def solve_columns(self, columns: np.ndarray, last: bool) -> None:
        self.columns.solve(self.pressure, columns, force=self._force, last=last)

    def _find_w(self, out: np.ndarray, residual: np.ndarray) -> None:
        """It is there already."""
