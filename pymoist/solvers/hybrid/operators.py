"""The products with the whole system of `linearisation`, and with H of `hybridisation`.

Only the solvers that a user chooses by PETSc's options ask for them, so they are plain NumPy.
"""

from functools import cached_property

import numpy as np

from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.vertical import small_inverse, vertical_matrices
from pymoist.spaces.column_solver import ColumnSolver
from pymoist.spaces.mass import Mass


class Operators:
    """Fields are handled as (column, x node, [y node,] z node, layer), with both ends of a continuous direction.

    Attributes:
        sound: its greatest speed in the reference.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        self._hybrid = hybrid = Hybridisation(linearisation)
        self._domain, self._mass = hybrid.domain, Mass(hybrid.domain)
        self._matrices = vertical_matrices(linearisation)
        self._w = ColumnSolver(self._domain, self._matrices.w, hybrid.unique_ids[:, None], pinned=True)
        domain, profiles = self._domain, linearisation.profiles
        tables = (domain.column_table(t, hybrid.unique_ids) for t in (hybrid.scale, hybrid.moments))
        self._rho, self._sigma, self._scale, self._moments = (
            self._nodes(table, across=1) for table in (hybrid.density, hybrid.sigma, *tables)
        )
        self._volume = (profiles.area * profiles.depth)[hybrid.unique_ids].reshape(-1, *[1] * domain.dim, domain.layers)
        self._inertia, self.sound = hybrid.sideways.mass(), hybrid.reach / hybrid.weight
        self._nothing = domain.nothing((domain.dim + 2) * domain.nodes)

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

    def scalars(self, out: np.ndarray, increment: np.ndarray) -> None:
        """Collective: d_rho and d_theta of `mixed`, and zeros for d_v. The increment's ghosts are refreshed."""
        domain, first = self._domain, self._domain.dim * self._domain.nodes
        domain.exchange(fluxes=increment)
        out[:, :first] = increment[:, :first]
        for axis in range(domain.dim - 1 if domain.degree else 0):
            means = self._fluxes(increment, axis) @ domain.velocity[axis].element[axis].weights
            self._along(self._mass.part(out, axis), axis)[..., 1] = means
        self._hybrid.complete(out, self._nothing)
        out[:, :first], out[:, first:] = 0, increment[:, first:] - out[:, first:]

    def mixed(self, out: np.ndarray, increment: np.ndarray, sparse: bool = False) -> None:
        """Collective: the residual (d_v, d_rho, d_theta) to which an increment is the solution.

        If `sparse`, w' lifts theta node by node, in place of a projection that joins all of a column's levels.
        """
        domain, matrices, part, lines = self._domain, self._matrices, self._mass.part, self._domain.surface.planes
        self.scalars(out, increment)
        d_w, d_rho, d_theta = (part(out, domain.dim + field) for field in (-1, 0, 1))
        if sparse:
            d_theta[...] = part(increment, domain.dim + 1) + self._lifting * part(increment, domain.dim - 1)
        momenta, w, theta = self._momenta(increment), self._whole(part(increment, domain.dim - 1)), self._whole(d_theta)
        gain = self._nodes(d_rho) + self._times(matrices.heating, theta) - self._times(matrices.coupling, w)
        for axis, momentum in enumerate(momenta):
            gain -= self._hybrid.weight * np.moveaxis(momentum @ self._divergence.T, -1, 1 + axis) / self._volume
        moments = self._times(self._stiffness, gain)
        force = self._times(matrices.buoyancy, theta) - self._times(matrices.gradient, moments)
        self._assemble(d_w, (self._times(matrices.w, w) + force) / lines)
        d_w[:, :: domain.degree + 1, [0, domain.layers]] = 0
        pressure = domain.zeros(domain.nodes)
        self._nodes(pressure)[...] = moments / self._moments
        domain.exchange(pressure)
        self._horizontal(out, momenta, self._nodes(pressure))

    @cached_property
    def _stiffness(self) -> np.ndarray:
        return small_inverse(self._matrices.compressibility)

    @cached_property
    def _divergence(self) -> np.ndarray:
        return self._domain.velocity[0].element[0].at(self._domain.rho.element[0], derivative=True)

    @cached_property
    def _lifting(self) -> np.ndarray:
        """d_theta for a unit flux through every level."""
        domain = self._domain
        lifting = domain.zeros(domain.nodes)
        ones = np.ones_like(self._whole(lifting))
        self._assemble(lifting, self._times(self._matrices.lapse, ones) / domain.surface.planes)
        self._mass.theta.solve(lifting)
        return lifting

    # In what follows, the nodes along a component's own axis come last.

    def _along(self, array: np.ndarray, axis: int) -> np.ndarray:
        return np.moveaxis(self._nodes(array), 1 + axis, -1)

    def _beside(self, values: np.ndarray, axis: int, step: int) -> np.ndarray:
        return np.asarray(values[self._domain.base.neighbours[:, 4 + step * 3**axis]])

    def _is_open(self, axis: int) -> np.ndarray:
        return self._hybrid.sideways.is_open[:, axis].reshape(-1, *[1] * self._domain.dim, self._domain.degree + 2)

    def _fluxes(self, velocity: np.ndarray, axis: int) -> np.ndarray:
        """A horizontal component with its high face, and nothing through walls."""
        own = self._along(self._mass.part(velocity, axis), axis)
        return np.asarray(np.concatenate([own, self._beside(own, axis, 1)[..., :1]], axis=-1) * self._is_open(axis))

    def _momenta(self, velocity: np.ndarray) -> list[np.ndarray]:
        """Collective: sigma Phi along each horizontal axis."""
        domain, axes = self._domain, range(self._domain.dim - 1)
        stored = domain.zeros(len(axes) * domain.nodes)
        for axis in axes:
            u, rho = self._fluxes(velocity, axis), np.moveaxis(self._rho, 1 + axis, -1)
            low, high = ((rho + self._beside(rho, axis, step)) / 2 for step in (-1, 1))
            momentum = u * np.concatenate([low, *[rho] * domain.degree, high], axis=-1)
            weights = domain.velocity[axis].element[axis].weights
            momentum[..., 1:-1] += ((rho * u - momentum) @ weights)[..., None] / weights[1]
            self._along(self._mass.part(stored, axis), axis)[...] = momentum[..., :-1]
        domain.exchange(fluxes=stored)
        return [self._fluxes(stored, axis) for axis in axes]

    def _horizontal(self, out: np.ndarray, momenta: list[np.ndarray], pressure: np.ndarray) -> None:
        """d_u and d_v: the sum of f = B^-1 Phi - d^T Q + c^T l over the sides of a face, in which l cancels."""
        domain = self._domain
        broken = [np.moveaxis(each / np.moveaxis(self._sigma, 1 + a, -1), -1, 1) for a, each in enumerate(momenta)]
        stacked = np.stack(broken, axis=1)
        inertia = (self._inertia @ stacked.reshape(*self._inertia.shape[:2], -1)).reshape(stacked.shape)
        lightness = domain.rho.element[-1].weights[:, None] / self._moments  # 1 / a
        for axis in range(domain.dim - 1):
            q, share = (np.moveaxis(values, 1 + axis, -1) for values in (pressure, lightness))
            weak = np.moveaxis(inertia[:, axis], 1, -1) - (q * domain.rho.element[axis].weights) @ self._divergence
            weak[..., 0] += self._beside(weak[..., -1], axis, -1)
            shares = np.concatenate([(share + self._beside(share, axis, -1)) / 2, *[share] * domain.degree], axis=-1)
            row = self._along(self._mass.part(out, axis), axis)
            row[...] = (weak * self._is_open(axis))[..., :-1] / (shares * domain.surface.planes)
