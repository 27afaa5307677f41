"""The error of the pressure gradient along sloping layers, where it and gravity nearly cancel."""

import numpy as np

from pymoist.diagnostics.forces import resting_force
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
