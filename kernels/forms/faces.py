"""The rows of the velocity's mass matrix on the domain's sides, which `inertia.multiply` leaves out."""

from kernels.forms._velocity import velocity_mass
from kernels.generator import Array, Cell, kernel


@kernel()
def inertia(cell: Cell, low: Array, high: Array, velocity: Array) -> None:
    """Each cell's own part of M velocity on its low and its high sides, both stored in the planes of the low ones."""
    for axis, weak in enumerate(velocity_mass(cell, velocity.fluxes())[: cell.up]):
        for out, node in ((low, 0), (high, -1)):
            out.write(weak.take([node] * (cell.degree + 1), axis), axis * cell.nodes)
