"""The error of the pressure gradient along sloping layers, where it and gravity nearly cancel."""

import numpy as np

from pymoist.spaces import State


def imbalance(reference: State, level: State) -> np.ndarray:
    """The weak force that air feels over the terrain although it has no pressure gradient. Ghosts must be fresh.

    That air is `level`, which depends on height alone. Along x in a box it is the reference, which never varies there.
    """
    domain = reference.domain
    found, nodes = resting_force(level), domain.nodes
    if level is not reference and not domain.mesh.spherical:
        found[:, :nodes] = resting_force(reference)[:, :nodes]
    return found


def resting_force(state: State) -> np.ndarray:
    """The weak pressure gradient and gravity."""
    domain, planes = state.domain, state.dynamic.shape[1]
    force, velocity, nothing = domain.zeros(planes), domain.zeros(state.velocity.shape[1]), domain.nothing(planes)
    air = state.dynamic, *state.water(), state.frozen
    domain.kernel("forcing.residual", scalars=False)(force, nothing, *air, nothing, nothing, nothing, 0.0, 1.0)
    np.copyto(velocity, force[:, : velocity.shape[1]])
    return velocity
