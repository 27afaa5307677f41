"""The spaces of one degree."""

import numpy as np
from mpi4py import MPI

from pymoist import elements
from pymoist.mesh import Mesh
from pymoist.spaces.columns import Columns
from pymoist.spaces.edge import Edge
from pymoist.spaces.space import Space


class Domain(Columns):
    """The spaces V_rho, V_theta and V_v (one for each component), dQ_k on the ground, and the points of the output.

    With `paper_recovery`, the pressure at V_theta's nodes is that of the paper's recovered density.
    """

    def __init__(
        self, mesh: Mesh, degree: int, comm: MPI.Intracomm = MPI.COMM_WORLD, paper_recovery: bool = False
    ) -> None:
        super().__init__(mesh, degree, comm)
        self.paper_recovery = paper_recovery
        self.edges = [Edge(self, int(axis), side) for axis in np.flatnonzero(mesh.open) for side in (0, 1)]
        far = {edge.axis: edge for edge in self.edges if edge.side}
        self.rho = Space(self, elements.rho_element(self.dim, degree))
        self.theta = Space(self, elements.theta_element(self.dim, degree))
        self.velocity = [
            Space(self, elements.velocity_element(self.dim, degree, a), a, far.get(a)) for a in range(self.dim)
        ]
        self.surface = Space(self, elements.rho_element(self.dim - 1, degree))
        self.samples = Space(self, (self.sample_basis,) * self.dim)
        self.sample_window = self.rho.window

    def copy_edges(self, velocity: np.ndarray, source: np.ndarray, as_speeds: bool = False) -> None:
        """Give a velocity another's fluxes through this rank's open sides, or those fluxes in m/s."""
        for edge in self.edges:
            part = np.s_[:, edge.axis * self.nodes : (edge.axis + 1) * self.nodes]
            edge.set_face(velocity[part], edge.speeds(source[part]) if as_speeds else edge.face(source[part]))
