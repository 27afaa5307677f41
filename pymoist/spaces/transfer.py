"""The pressure, the density and the mass at the nodes of V_theta. All act within columns, so they need no ghosts."""

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.spaces.space import Field
from pymoist.spaces.state import State


def exner_at_nodes(out: np.ndarray, state: State, columns: Sweep | None = None, paper: bool | None = None) -> None:
    """Pi by `pymoist.recovery`, or from the `paper`'s recovery of rho_d; by default, whichever the domain takes."""
    domain = state.domain
    paper = domain.paper_recovery if paper is None else paper
    species = 0 if paper else len(state.species)
    air = state["rho_d"].data, state["theta_vd"].data, state.scalars if species else domain.nothing(domain.nodes)
    recover = domain.kernel("transfer.exner_at_nodes", paper=paper, species=species)
    recover.over(columns or domain.sweeps.owned, out, *air)


def density_at_nodes(out: np.ndarray, state: State, columns: Sweep | None = None) -> None:
    """The rho_d that gives that Pi."""
    exner_at_nodes(out, state, columns)
    state.domain.kernel("transfer.density").over(columns or state.domain.sweeps.owned, out, state["theta_vd"].data)


def nodal_mass(out: Field, rho: Field) -> None:
    """The integral of rho_d times each basis function, so that sum(mass * r) is exactly the integral of rho_d r."""
    out.space.domain.kernel("transfer.nodal_mass")(out.data, rho.data)
