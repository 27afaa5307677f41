"""Sharp inversions, about which the implicit step cannot be linearised as they are.

The linear system takes the change of theta_vd pointwise where it finds the pressure, whereas the step projects it.
Where the lapse rate jumps from layer to layer the two differ, and the iterations leave an error of pressure that long
steps amplify. So the system is given the same pressure with each inversion spread over several layers. The iterations
then make up the buoyancy that it lacks, which limits the step far less.
"""

import math

import numpy as np
from mpi4py import MPI

from pymoist.mesh import Mesh
from pymoist.spaces import State
from pymoist.timing import timers

SPREAD = 3.0  # layers: the standard deviation of the bell that each layer's excess is spread into
MOST_PHASE = 1.2  # radians a step, of the fastest wave on an inversion


def _excess(mesh: Mesh, theta: np.ndarray, rho: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """How far log(theta_vd) rises from each node to the next beyond N = g / c, with c the speed of sound."""
    gas, middle = mesh.gas, (theta[1:] + theta[:-1]) / 2
    squared_sound = gas.c_pd / gas.c_vd * gas.r_d * middle * gas.exner(rho, middle)
    return np.asarray(np.maximum(np.diff(np.log(theta), axis=0) - mesh.gravity * depths / squared_sound, 0.0))


def spread_inversions(state: State, stable: bool = False) -> State:
    """Collective: a state with fresh ghosts, to linearise about in its place; itself, if it has no inversion.

    If it is to be `stable`, layers in which theta_vd falls with height are made neutral too. In a long step they would
    give w a negative inertia, with which the iterative solvers diverge.
    """
    domain, parts = state.domain, state.domain.degree + 1
    theta, rho = state["theta_vd"].values(), state["rho_d"].values()
    excess = _excess(domain.mesh, theta, rho, np.diff(domain.theta.coordinates()[-1], axis=0))
    falls = np.maximum(-np.diff(np.log(theta), axis=0), 0.0) * stable
    if not domain.comm.allreduce(excess.any() or falls.any(), MPI.LOR):
        return state
    from scipy.ndimage import gaussian_filter1d  # slow to load

    warming = np.zeros_like(theta)
    np.cumsum(gaussian_filter1d(excess, SPREAD * parts, axis=0) - excess, axis=0, out=warming[1:])
    warming[:-1] -= np.cumsum(falls[::-1], axis=0)[::-1]
    spread = state.copy()
    spread["theta_vd"].assign(theta * np.exp(warming))
    spread["rho_d"].assign(rho * np.exp(-(warming[1:] + warming[:-1]) / 2))
    spread.exchange()
    return spread.compacted()


def longest_step(state: State) -> float:
    """Collective: in seconds, for the inversions of the mean profile.

    Waves on a jump g' have the squared frequency g' k / 2, and none is faster than N.
    """
    domain, mesh, depths = state.domain, state.domain.mesh, np.diff(state.domain.mesh.levels)
    sums = np.stack([state[name].data[: domain.owned, 0].sum(axis=0) for name in ("theta_vd", "rho_d")])
    domain.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
    timers.reduced()
    theta, rho = sums[:, : domain.layers + 1] / math.prod(mesh.shape[:-1])
    jumps = mesh.gravity * _excess(mesh, theta, rho[:-1], depths)
    counts = zip(mesh.lengths[:-1], mesh.shape, strict=False)
    wavenumber = math.pi * (domain.degree + 1) * math.hypot(*(n / length for length, n in counts if n > 1))
    squared = min((jumps / depths).max(), jumps.sum() * wavenumber / 2)
    return MOST_PHASE / math.sqrt(squared) if squared > 0 else math.inf


def meets_slopes(state: State) -> bool:
    """Collective: whether an inversion lies where the layers climb by more than their depth across a cell."""
    domain = state.domain
    if domain.mesh.terrain is None:
        return False
    geometry, depths = domain.geometry, np.diff(domain.theta.coordinates()[-1], axis=0)
    sharp = _excess(domain.mesh, state["theta_vd"].values(), state["rho_d"].values(), depths) > 0
    across = domain.surface.across
    climb = domain.surface.spread(np.max([abs(geometry.ground(across, axis)) for axis in geometry.axes], axis=0))
    following = np.repeat(domain.mesh.following[:-1], domain.degree + 1).reshape(-1, *[1] * (domain.dim - 1))
    return bool(domain.comm.allreduce((sharp & (following * climb > (domain.degree + 1) * depths)).any(), MPI.LOR))
