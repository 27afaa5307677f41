"""What lies on the open sides, and so belongs to no cell, as arrays of a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pymoist.output.blocks import Window
from pymoist.spaces import Field, Space, State
from pymoist.spaces.edge import Edge


@dataclass(frozen=True)
class SideArray:
    """Stored as (z, [y or x]), with a last axis of length one in a slice. Ranks away from the side have no part.

    Attributes:
        normal: the space of the wind through the side, on whose nodes the values lie.
    """

    edge: Edge
    normal: Space
    read: Callable[[], np.ndarray]
    write: Callable[[np.ndarray], None]

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.normal.shape
        return shape[0], shape[1 + self.edge.axis] if len(shape) == 3 else 1

    narrow_shape = shape

    def western_cell(self, comm: MPI.Comm) -> None:
        """It is never stored one cell wide."""

    @property
    def window(self) -> Window:
        window = self.normal.window
        along = window[1 + self.edge.axis] if len(window) == 3 else slice(0, 1)
        return window[0], along if self.edge.columns.size else slice(0, 0)

    def dofs(self) -> np.ndarray:
        rows, along = self.window
        values = self.read().transpose(3, 2, 0, 1)[: self.normal.domain.layers]
        return values.reshape(rows.stop, along.stop - along.start)

    def set_dofs(self, dofs: ArrayLike) -> None:
        values = self.edge.zeros()
        target = values.transpose(3, 2, 0, 1)[: self.normal.domain.layers]
        target[...] = np.reshape(dofs, target.shape)
        self.write(values)


def far_faces(state: State) -> dict[str, SideArray]:
    """The fluxes through the high ends of open axes, by names that no tracer can have."""
    names = ("uv"[edge.axis] for edge in state.domain.edges if edge.side)
    return {f"far {name}": far_face(state[name]) for name in names}


def far_face(wind: Field) -> SideArray:
    """Of the component along an open axis."""
    edge = wind.space.far_edge
    assert edge
    return SideArray(edge, wind.space, partial(edge.face, wind.data), partial(edge.set_face, wind.data))


def outside(state: State) -> dict[str, SideArray]:
    """What the sides remember of the air beyond them."""
    return {
        f"{('low', 'high')[edge.side]} {'xy'[edge.axis]} {name}": SideArray(
            edge, state.domain.velocity[edge.axis], array.copy, partial(np.copyto, array)
        )
        for edge, arrays in state.outside.items()
        for name, array in arrays.items()
    }
