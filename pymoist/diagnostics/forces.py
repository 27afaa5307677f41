"""The forces that the pressure and gravity leave unbalanced. Ghosts must be fresh."""

import numpy as np

from pymoist.spaces import Field, State, transfer


def resting_force(state: State) -> np.ndarray:
    """The weak pressure gradient and gravity."""
    domain, planes = state.domain, state.dynamic.shape[1]
    force, velocity, nothing = domain.zeros(planes), domain.zeros(state.velocity.shape[1]), domain.nothing(planes)
    air = state.dynamic, *state.water(), state.frozen
    domain.kernel("forcing.residual", scalars=False)(force, nothing, *air, nothing, nothing, nothing, 0.0, 1.0)
    np.copyto(velocity, force[:, : velocity.shape[1]])
    return velocity


def unbalanced_pressure(state: State) -> Field:
    """In Pa: how far the pressure on the ground exceeds that at the lid plus the weight of the column."""
    domain = state.domain
    upwards = Field(domain.theta, resting_force(state)[:, -domain.nodes :]).dofs()
    density, excess = domain.theta.field(), domain.surface.field()
    transfer.density_at_nodes(density.data, state)
    density.data[...] *= 1 + sum(state[name].data for name in state.species)
    excess.assign(domain.surface.planes * (density.values() * upwards)[1:-1].sum(axis=0))
    return excess
