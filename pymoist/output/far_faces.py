"""The fluxes through the high ends of open axes, which belong to no cell, as arrays of a checkpoint."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pymoist.output.blocks import Window
from pymoist.spaces import Field, State
from pymoist.spaces.edge import Edge


@dataclass(frozen=True)
class FarFace:
    """Stored as (z, [y or x]), with a last axis of length one in a slice. Ranks away from the side have no part."""

    edge: Edge
    component: Field

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.component.space.shape
        return shape[0], shape[1 + self.edge.axis] if len(shape) == 3 else 1

    @property
    def window(self) -> Window:
        window = self.component.space.window
        along = window[1 + self.edge.axis] if len(window) == 3 else slice(0, 1)
        return window[0], along if self.edge.columns.size else slice(0, 0)

    def dofs(self) -> np.ndarray:
        rows, along = self.window
        values = self.edge.face(self.component.data).transpose(3, 2, 0, 1)[: self.component.space.domain.layers]
        return values.reshape(rows.stop, along.stop - along.start)

    def set_dofs(self, dofs: ArrayLike) -> None:
        faces, layers = self.edge.face(self.component.data), self.component.space.domain.layers
        target = faces.transpose(3, 2, 0, 1)[:layers]
        target[...] = np.reshape(dofs, target.shape)
        self.edge.set_face(self.component.data, faces)


def far_faces(state: State) -> dict[str, FarFace]:
    """By names that no tracer can have."""
    edges = [edge for edge in state.domain.edges if edge.side]
    return {f"far {'uv'[edge.axis]}": FarFace(edge, state["uv"[edge.axis]]) for edge in edges}
