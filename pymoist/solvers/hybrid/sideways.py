"""The horizontal matrices of `hybridisation` in every column, ghosts included, with the metric of its centre."""

from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from pymoist.elements import gauss
from pymoist.solvers.linearisation import column_areas
from pymoist.spaces import Domain


class Sideways:
    """A column's broken fluxes, and its traces, are ordered by axis, by node along that axis, and by node across it.

    Attributes:
        is_open: (column, axis, node along it), false on a wall, whose flux is no unknown.
        widths: (column, axis), in metres.
        divergence, outflow: d at the lines of nodes, and c.
        eigenvalues, to_modes: of d B d^T.
        faces: (column, axis), B's entry for a face, were it open and the axes square.
        skew: whether the axes are coupled.
        table: all this for kernels/forms/hybrid.py.
    """

    def __init__(self, domain: Domain, stiff: bool) -> None:
        mesh, geometry, size, n = domain.mesh, domain.geometry, domain.base.size, domain.degree + 1
        flux, axes, self.skew = domain.velocity[0].element[0], geometry.axes, mesh.spherical
        self._shape = geometry.metric((gauss(1),) * len(axes))[1].reshape(size, len(axes), len(axes))
        self.areas = column_areas(domain, stiff)
        self.widths = np.sqrt(np.einsum("caa->ca", self._shape) * self.areas[:, None])
        self.is_open = np.ones((size, len(axes), n + 1), dtype=bool)
        for axis in np.flatnonzero(mesh.bounded):
            position = domain.base.position[:, axis]
            self.is_open[:, axis, 0], self.is_open[:, axis, -1] = position > 0, position < mesh.shape[axis] - 1
        both = self.is_open[..., None] & self.is_open[..., None, :]
        unit = np.linalg.inv(np.where(both, flux.mass(), np.eye(n + 1))) * both
        self._inverses = unit / self.widths[..., None, None] ** 2

        def at_lines(along: np.ndarray, axis: int) -> np.ndarray:
            matrix = reduce(np.kron, [along if a == axis else np.eye(n) for a in axes])
            by_node = matrix.reshape(-1, *[n + (a == axis) for a in axes])
            return np.moveaxis(by_node, 1 + axis, 1).reshape(len(matrix), -1)

        self._across = np.eye(n ** (len(axes) - 1))
        self._means = [at_lines(flux.at(gauss(n)), axis) for axis in axes]
        self.divergence = np.hstack([at_lines(flux.at(gauss(n), derivative=True), axis) for axis in axes])
        self.outflow = block_diag(*[np.kron(np.eye(n + 1)[[0, -1]] * [[-1], [1]], self._across)] * len(axes))
        self._n = n
        self._find_modes(domain)
        faces = np.linalg.inv(flux.mass())[0, 0] / self.widths**2
        parts = [
            self.to_modes,
            self.to_modes.swapaxes(1, 2),
            np.dstack([self._inverses.reshape(size, len(axes), -1), faces]),
        ]
        if self.skew:
            shares = self._shape[:, 0, 1, None] / np.einsum("caa->ca", self._shape)
            parts.append(np.column_stack([shares.prod(axis=1), shares]) / (1 - shares.prod(axis=1, keepdims=True)))
        self.faces, self.table = faces, np.hstack([part.reshape(size, -1) for part in parts])[:, :, None]

    def inverse_mass(self, columns: np.ndarray | slice) -> np.ndarray:
        """(column, flux, flux): B."""
        inverses, size = self._inverses[columns], (self._n + 1) * len(self._across)
        count = inverses.shape[1]
        blocks = np.einsum("caij,ab,pq->caipbjq", inverses, np.eye(count), self._across)
        blocks = blocks.reshape(-1, count * size, count * size)
        if not self.skew:
            return blocks
        cross = np.zeros((2 * size, 2 * size))
        cross[:size, size:] = self._means[0].T @ self._means[1] / self._n
        skew = (self._shape[columns, 0, 1] * self.areas[columns])[:, None, None]
        return np.linalg.inv(np.linalg.inv(blocks) + skew * (cross + cross.T))

    def mass(self) -> np.ndarray:
        """(column, flux, flux): B's inverse, with the identity for the fluxes through walls."""
        closed = np.repeat(~self.is_open.reshape(len(self.is_open), -1), len(self._across), axis=1)
        return np.linalg.inv(self.inverse_mass(slice(None)) + closed[..., None] * np.eye(closed.shape[1]))

    @cached_property
    def stiffest(self) -> float:
        """The largest eigenvalue of any column's c B c^T over `faces`, which bounds T's."""
        rows = self.outflow / np.sqrt(np.repeat(self.faces, 2 * len(self._across), axis=1))[..., None]
        return float(np.linalg.eigvalsh(rows @ self.inverse_mass(slice(None)) @ rows.swapaxes(1, 2)).max())

    def _find_modes(self, domain: Domain) -> None:
        """A ghost takes its owner's modes, turned to its own axes, so that Q needs no turning."""
        laplacian = self.divergence @ self.inverse_mass(slice(None)) @ self.divergence.T / self._n
        self.eigenvalues, from_modes = np.linalg.eigh(laplacian)
        lines = np.repeat(from_modes, self._n, axis=1)
        domain.exchange(lines)
        self.to_modes = lines[:, :: self._n].swapaxes(1, 2)
