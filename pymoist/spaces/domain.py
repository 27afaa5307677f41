"""The spaces of one degree."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist import elements
from pymoist.mesh import Mesh
from pymoist.spaces.columns import Columns
from pymoist.spaces.edge import Edge
from pymoist.spaces.space import Space


class Domain(Columns):
    """The spaces V_rho, V_theta and V_v (one for each component), dQ_k on the ground, and the points of the output.

    `dynamic` has the spaces of what the implicit step solves for, by name and in the order of `State.dynamic`.
    With `paper_recovery`, the pressure at V_theta's nodes is that of the paper's recovered density.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        paper_recovery: bool = False,
        halo_depth: int = 1,
        mixed: bool = False,
    ) -> None:
        super().__init__(mesh, degree, comm, halo_depth, mixed)
        self.paper_recovery = paper_recovery
        self.edges = [Edge(self, int(axis), side) for axis in np.flatnonzero(mesh.open) for side in (0, 1)]
        far = {edge.axis: edge for edge in self.edges if edge.side}
        self.rho = Space(self, elements.rho_element(self.dim, degree))
        self.theta = Space(self, elements.theta_element(self.dim, degree))
        self.velocity = [
            Space(self, elements.velocity_element(self.dim, degree, a), a, far.get(a)) for a in range(self.dim)
        ]
        winds = dict(zip("uw" if self.dim == 2 else "uvw", self.velocity, strict=True))
        self.dynamic = winds | {"rho_d": self.rho, "theta_vd": self.theta}
        self.surface = Space(self, elements.rho_element(self.dim - 1, degree))
        self.samples = Space(self, (self.sample_basis,) * self.dim)
        self.sample_window = self.rho.window

    def dm(self, spaces: Mapping[str, Space]) -> PETSc.DMPlex:
        """Collective: a clone of the plex whose section has these fields, as an array holds them one after another.

        A global vector is the array's owned columns, padding included. On a box a local vector is the array without its
        face ghosts. On the sphere it has the overlap's cells as their owners store them, not the turned ghosts.
        """
        return self.base.dm({name: space.section.getDof(0) for name, space in spaces.items()})

    def copy_edges(self, velocity: np.ndarray, source: np.ndarray, as_speeds: bool = False) -> None:
        """Give a velocity another's fluxes through this rank's open sides, or those fluxes in m/s."""
        for edge in self.edges:
            part = np.s_[:, edge.axis * self.nodes : (edge.axis + 1) * self.nodes]
            edge.set_face(velocity[part], edge.speeds(source[part]) if as_speeds else edge.face(source[part]))
