"""The absorbing layer under the lid.

Damping w at the rate mu absorbs a gravity wave of frequency omega where mu omega / N^2 nears one, so it misses the
slow, long waves. Relaxing u, v and theta_vd together at the rate nu absorbs where nu nears omega, and reflects nothing
as it sets in. Both rates rise exponentially, so that each wave meets its own layer, and mu nu = N^2 at the lid leaves
no frequency between the two.
"""

import numpy as np

from pymoist.elements import Basis, gauss
from pymoist.errors import InputError
from pymoist.experiment.forces import Sponge
from pymoist.spaces import Domain, State

E_FOLDINGS = 5.0  # from the base to the lid; each takes a fifth of the tallest wave that is absorbed
N_SQUARED = 4e-4  # of a stratosphere, 1/s2


def _profile(domain: Domain, sponge: Sponge, points: Basis) -> np.ndarray:
    """(layer, point): the rates over their values at the lid."""
    lid, levels = domain.mesh.lengths[-1], np.array(domain.mesh.levels)
    if sponge.depth > lid:
        raise InputError(f"the sponge's depth, {sponge.depth:g} m, is more than the height of the lid, {lid:g} m")
    below = (lid - levels[:-1, None] - np.diff(levels)[:, None] * points.nodes) / sponge.depth
    return np.where(
        below < 1, np.cos(np.pi / 2 * below) ** 2 if sponge.damps == "w" else np.exp(-E_FOLDINGS * below), 0
    )


def damping(domain: Domain, sponge: Sponge) -> np.ndarray:
    """(layer, i, j): mu times each pair of w's vertical basis functions, over the unit interval."""
    rule = gauss(domain.degree + 3)
    basis = domain.theta.element[-1].at(rule)
    return np.asarray(
        np.einsum("lq,qi,qj->lij", sponge.rate * _profile(domain, sponge, rule) * rule.weights, basis, basis)
    )


class Relaxation:
    """Scales the departures of u, v and theta_vd from the reference by exp(-nu dt), which is stable at any rate."""

    def __init__(self, reference: State, sponge: Sponge, dt: float) -> None:
        domain, self._reference = reference.domain, reference.dynamic
        decay = dt * min(sponge.rate, N_SQUARED / sponge.rate)
        wind, theta = (
            -np.expm1(-decay * _profile(domain, sponge, space.element[-1])) for space in (domain.rho, domain.theta)
        )
        self._shares = domain.layer_table(wind), domain.layer_table(np.vstack([theta, theta[-1:, ::-1]])[:, :-1])
        self._relax = domain.kernel("forcing.relax")

    def __call__(self, dynamic: np.ndarray) -> None:
        """In place, on the owned columns of an array laid out like `State.dynamic`."""
        self._relax(dynamic, self._reference, *self._shares)
