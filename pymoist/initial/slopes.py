"""The flux through sloping levels."""

import numpy as np

from pymoist.initial.block import Block
from pymoist.initial.column import Column
from pymoist.mesh.axis import along
from pymoist.spaces import State


def cross_levels(state: State, column: Column, block: Block) -> None:
    """Collective: turn the floors' flux from area w into area (w - v . grad z), but for the ground's, which is zero."""
    domain = state.domain
    geometry, samples, theta = domain.geometry, domain.samples, domain.theta
    state.exchange()
    to_nodes = domain.sample_basis.at(domain.rho.element[0])
    rising = np.zeros(theta.local_shape)
    for axis, name in enumerate("uv"[: domain.dim - 1]):
        flux = state[name].sample() * samples.spread(geometry.face_lengths(samples.across, axis))  # per metre of depth
        for each in range(domain.dim):
            flux = along(
                lambda rows: (to_nodes @ rows.reshape(-1, len(to_nodes), rows.shape[1])).reshape(rows.shape), flux, each
            )
        on_levels = block.to_nodal(column.to_nodes(block.to_columns(flux)))
        rising += on_levels * theta.spread(geometry.ground(theta.across, axis))
    following = np.interp(block.levels.ravel(), domain.mesh.levels, domain.mesh.following)
    following[0] = 0
    state["w"].set_dofs(state["w"].dofs() - following.reshape(-1, *[1] * (domain.dim - 1)) * rising)
