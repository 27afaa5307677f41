"""The spaces V_rho and V_theta in columns of cells, in plain NumPy."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from pymoist.elements import gauss
from pymoist.experiment.quantity import Array
from pymoist.mesh import Mesh
from pymoist.mesh.axis import Axis
from pymoist.recovery import exner_in_layer

BATCH_NODES = 1 << 14  # columns are worked on in batches that stay in the cache


@dataclass
class Air:
    """The thermodynamic state of some columns. Each array has shape (column, vertical node, horizontal node)."""

    rho_d: Array
    theta_vd: Array
    r_v: Array
    r_c: Array
    depths: Array  # of the layers, which take the place of the vertical nodes


class Column:
    """The bases and the quadrature of a column. Values at quadrature points have shape (column, layer, point)."""

    def __init__(self, mesh: Mesh, degree: int, paper_recovery: bool = False) -> None:
        self.mesh, self.gas, self.degree, self._paper_recovery = mesh, mesh.gas, degree, paper_recovery
        self.vertical = Axis(mesh, mesh.dim - 1, degree, continuous=True)
        self.layers = mesh.cells[-1]
        rule, discontinuous = self.vertical.rule, gauss(degree + 1)

        # At degree 0 nothing varies across a column, so that one horizontal point is exact.
        across = rule if degree else gauss(1)
        self.across = reduce(np.kron, [discontinuous.at(across)] * (mesh.dim - 1))
        self.across_weights = reduce(np.kron, [across.weights] * (mesh.dim - 1))
        self.width = self.across.shape[1]

        self.weights = np.kron(rule.weights, self.across_weights)
        self.rho_basis = np.kron(discontinuous.at(rule), self.across)
        self.theta_basis = np.kron(self.vertical.basis.at(rule), self.across)
        self.theta_slope = np.kron(self.vertical.basis.at(rule, derivative=True), self.across)
        self._rho_at_theta_nodes = discontinuous.at(self.vertical.basis)

    def batches(self, columns: np.ndarray) -> list[np.ndarray]:
        """These columns' numbers, a few at a time."""
        size = max(1, BATCH_NODES // (len(self.vertical.nodes) * self.width))
        return [columns[start : start + size] for start in range(0, len(columns), size)]

    def rho_at_points(self, values: Array) -> Array:
        """A field of V_rho at the quadrature points."""
        return self._apply(self.rho_basis, values)

    def theta_at_points(self, values: Array, slope: bool = False) -> Array:
        """A field of V_theta at the quadrature points, or its vertical derivative times the layer's thickness."""
        return self._apply(self.theta_slope if slope else self.theta_basis, values[:, self.vertical.cell_nodes])

    def _apply(self, basis: Array, cells: Array) -> Array:
        return (cells.reshape(-1, basis.shape[1]) @ basis.T).reshape(len(cells), self.layers, -1)

    def to_nodes(self, rho_d: Array) -> Array:
        """The paper's recovery of a field of V_rho into V_theta.

        Degree 0 is linear between the layers' middles, and beyond them; degree 1 takes the mean of a level's two sides.
        """
        nodes = np.empty((len(rho_d), len(self.vertical.nodes), self.width))
        if self.degree == 0:
            depths = self.vertical.widths[:, None]
            nodes[:, 1:-1] = rho_d[:, :-1] + depths[:-1] / (depths[:-1] + depths[1:]) * np.diff(rho_d, axis=1)
            nodes[:, [0, -1]] = rho_d if self.layers == 1 else 2 * rho_d[:, [0, -1]] - nodes[:, [1, -2]]
        else:
            cells = self._rho_at_theta_nodes @ rho_d.reshape(len(rho_d), self.layers, 2, -1)
            nodes[:, 0], nodes[:, 1::2], nodes[:, -1] = cells[:, 0, 0], cells[:, :, 1], cells[:, -1, 2]
            nodes[:, 2:-1:2] = (cells[:, :-1, 2] + cells[:, 1:, 0]) / 2
        return nodes

    def exner_at_nodes(self, air: Air) -> Array:
        """Pi at V_theta's nodes. It must equal spaces.transfer.exner_at_nodes for saturated air to stay at rest."""
        if self._paper_recovery:
            return self.gas.exner(self.to_nodes(air.rho_d), air.theta_vd)
        rho_d, step = air.rho_d.reshape(len(air.rho_d), self.layers, -1, self.width), self.degree + 1
        theta_vd, r_t = (values[:, self.vertical.cell_nodes] for values in (air.theta_vd, air.r_v + air.r_c))
        rho_d, theta_vd, r_t = (values.swapaxes(2, 3) for values in (rho_d, theta_vd, r_t))
        geopotential = self.mesh.gravity * air.depths[..., None]
        broken = exner_in_layer(self.gas, rho_d, theta_vd, r_t, geopotential).swapaxes(2, 3)
        nodes = np.concatenate([broken[:, :, :-1].reshape(len(broken), -1, self.width), broken[:, -1:, -1]], axis=1)
        below, above = self.vertical.widths[:-1, None], self.vertical.widths[1:, None]
        nodes[:, step:-1:step] = (above * broken[:, :-1, -1] + below * broken[:, 1:, 0]) / (below + above)
        return nodes
