"""The products with the whole system of `linearisation`, and with H of `hybridisation`.

Only a Krylov method that a user wraps round the solver asks for them, so they are plain NumPy.
"""

import numpy as np

from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.vertical import small_inverse, vertical_matrices
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.mass import Mass


class Operators:
    """Fields are handled as (column, x node, [y node,] z node, layer), with both ends of a continuous direction."""

    def __init__(self, linearisation: Linearisation) -> None:
        self._hybrid = hybrid = Hybridisation(linearisation)
        self._domain, self._mass = hybrid.domain, Mass(hybrid.domain)
        self._matrices = vertical_matrices(linearisation)
        self._w = ColumnSolver(self._domain, self._matrices.w, hybrid.unique_ids[:, None], pinned=True)
        tables = (
            hybrid.density,
            *(self._domain.column_table(t, hybrid.unique_ids) for t in (hybrid.scale, hybrid.moments)),
        )
        self._rho, self._scale, self._moments = (self._nodes(table, across=1) for table in tables)

    def _nodes(self, array: np.ndarray, across: int = 0) -> np.ndarray:
        n = self._domain.degree + 1
        return array.reshape(len(array), *[across or n] * (self._domain.dim - 1), n, -1)[..., : self._domain.layers]

    def _whole(self, array: np.ndarray) -> np.ndarray:
        return np.concatenate([self._nodes(array), self._nodes(np.roll(array, -1, -1))[..., :1, :]], axis=-2)

    def _times(self, matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("clij,c...jl->c...il", matrices[self._hybrid.unique_ids], values))

    def _assemble(self, out: np.ndarray, weak: np.ndarray) -> None:
        self._nodes(out)[...] = weak[..., :-1, :]
        self._nodes(out[..., 1:])[..., 0, :] += weak[..., -1, :]

    def columns(self, out: np.ndarray, pressure: np.ndarray) -> None:
        """out = H Q."""
        q, matrices, w = self._nodes(pressure), self._matrices, np.zeros_like(pressure)
        self._assemble(w, self._times(matrices.gradient, self._moments * q))
        self._w.solve(w)
        vertical = self._times(matrices.compressibility, self._moments * q) + self._times(
            matrices.coupling, self._whole(w)
        )
        eigenvalues = self._hybrid.sideways.eigenvalues.reshape(*q.shape[:-2], 1, 1)
        self._nodes(out)[...] = vertical / self._scale + eigenvalues * q

    def mixed(self, out: np.ndarray, increment: np.ndarray) -> None:
        """Collective: the residual (d_v, d_rho, d_theta) to which an increment is the solution, in a flat box."""
        domain, matrices, part, lines = self._domain, self._matrices, self._mass.part, self._domain.surface.planes
        domain.exchange(increment)
        out.fill(0)
        d_w, d_rho, d_theta = (part(out, domain.dim + field) for field in (-1, 0, 1))
        w, rho = self._whole(part(increment, domain.dim - 1)), self._nodes(part(increment, domain.dim))
        self._assemble(d_theta, self._times(matrices.lapse, w) / lines)
        self._mass.theta.solve(d_theta)
        d_theta += part(increment, domain.dim + 1)
        domain.exchange(d_theta)
        squeezed = rho + self._times(matrices.heating, self._whole(d_theta))
        moments = self._times(
            small_inverse(matrices.compressibility), squeezed + self._times(matrices.rising - matrices.coupling, w)
        )
        force = self._times(matrices.buoyancy, self._whole(d_theta)) - self._times(matrices.gradient, moments)
        self._assemble(d_w, (self._times(matrices.w, w) + force) / lines)
        d_w[:, :: domain.degree + 1, [0, domain.layers]] = 0
        self._nodes(d_rho)[...] = rho + self._times(matrices.rising, w)
        for axis in range(domain.dim - 1):
            self._horizontal(part(out, axis), d_rho, part(increment, axis), moments / self._moments, axis)

    def _horizontal(self, d_u: np.ndarray, d_rho: np.ndarray, u: np.ndarray, q: np.ndarray, axis: int) -> None:
        """Here the nodes along the axis come last."""
        domain, sideways, flux = self._domain, self._hybrid.sideways, self._domain.velocity[axis].element[axis]
        divergence = flux.at(domain.rho.element[axis], derivative=True)
        low, high = domain.base.neighbours[:, 4 - 3**axis], domain.base.neighbours[:, 4 + 3**axis]
        u, q, rho, sigma = (
            np.moveaxis(values, 1 + axis, -1)
            for values in (self._nodes(u), q, self._rho, self._scale / self._hybrid.weight)
        )
        column = (-1, *[1] * (u.ndim - 2))
        is_open = sideways.is_open[:, axis].reshape(*column, len(flux))
        volume = sideways.widths.prod(axis=1).reshape(*column, 1)
        volume = volume * np.diff(domain.mesh.levels)[:, None]
        u = np.concatenate([u, u[high][..., :1]], axis=-1) * is_open
        momentum = u * np.concatenate([(rho[low] + rho) / 2, *[rho] * domain.degree, (rho + rho[high]) / 2], axis=-1)
        momentum[..., 1:-1] += ((rho * u - momentum) @ flux.weights)[..., None] / flux.weights[1]
        np.moveaxis(self._nodes(d_rho), 1 + axis, -1)[...] += self._hybrid.weight * (momentum @ divergence.T) / volume

        inertia = (momentum * sideways.widths[:, axis].reshape(*column, 1) ** 2 / (volume * sigma)) @ flux.mass()
        weak = inertia - (q * domain.rho.element[axis].weights) @ divergence
        handed = np.ascontiguousarray(weak[..., -1]).reshape(len(weak), 1, -1)
        domain.exchange(handed)
        weak[..., 0] += handed.reshape(weak.shape[:-1])[low]
        shares = np.concatenate([(rho / sigma + (rho / sigma)[low]) / 2, *[rho / sigma] * domain.degree], axis=-1)
        np.moveaxis(self._nodes(d_u), 1 + axis, -1)[...] = (weak * is_open)[..., :-1] / (shares * domain.surface.planes)
