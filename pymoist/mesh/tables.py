"""The geometry as the per-column and per-layer tables that kernels read through `kernels.generator.Cell`."""

import numpy as np

from pymoist.elements import equispaced
from pymoist.mesh.description import Mesh
from pymoist.mesh.geometry import Geometry, cell_sizes
from pymoist.mesh.storage import guarded_zeros

AXIS_ENTRIES = 7  # of a column, for each horizontal axis: those of `_entries`, and whether it has a far face
CONSTANTS = 11  # the entry of the layers' table where those of `Sweeps.set_constants` begin


def curved_entries(dim: int, degree: int) -> dict[str, tuple[int, ...]]:
    """The shapes of what a column of a curved mesh has after the entries of each horizontal axis."""
    across, lines = dim - 1, (degree + 1,) * (dim - 1)
    return {
        "gravity": (),
        "is_cut": (across, 2),  # whether each side is an edge of the cube
        "ground": (2,) * across,
        "line_area": lines,
        "area": (3,) * across,  # this and the next are quadratic in a column
        "shape": (across, across, *(3,) * across),
        "compass": (across, across, *lines),
    }


def planet_arguments(mesh: Mesh) -> tuple[float, ...]:
    """The last arguments of the kernels that need them. On a curved mesh they look gravity up instead."""
    return mesh.gravity, mesh.gas.r_d, mesh.gas.c_pd


def _entries(sizes: np.ndarray, closed: bool) -> np.ndarray:
    """For each cell of a line: its size, the inverse, whether each side is open, and each neighbour's share."""
    is_open = np.ones((2, len(sizes)))
    if closed:
        is_open[0, 0] = is_open[1, -1] = 0
    shares = is_open * sizes / (sizes + np.stack([np.roll(sizes, 1), np.roll(sizes, -1)]))
    return np.vstack([sizes, 1 / sizes, is_open, shares])


def column_table(geometry: Geometry) -> np.ndarray:
    """(column, entry, 1). A cell across one of the cube's edges has no share.

    A turned ghost keeps its owner's shares and cuts, so no form may read those of a neighbour.
    """
    mesh, position = geometry.mesh, geometry.position
    lines = np.stack([_entries(cell_sizes(mesh, a), end).T[position[:, a]] for a, end in enumerate(mesh.bounded)], 1)
    lines = np.concatenate([lines, np.maximum(lines[..., 3], mesh.open)[..., None]], axis=-1)
    parts = [lines]
    if mesh.curved:
        is_cut = mesh.spherical * (position[..., None] % mesh.shape[0] == [0, mesh.shape[0] - 1])
        lines[..., 4:6] *= 1 - is_cut
        area, shape = geometry.metric((equispaced(3),) * len(geometry.axes))
        matrices = (np.moveaxis(each, (-2, -1), (1, 2)) for each in (shape, geometry.compass_tangents(geometry.lines)))
        parts += [np.full(len(position), mesh.gravity), is_cut]
        parts += [geometry.ground(geometry.corners), geometry.areas, area, *matrices]
    return np.hstack([part.reshape(len(position), -1) for part in parts])[:, :, None]


def layer_table(mesh: Mesh, stride: int, dtype: type) -> np.ndarray:
    """(1, entry, layer): the same six; bit masks of the layers and of the levels; and how they follow the ground.

    That is `Mesh.following` on a layer's floor, its change up to the top, and that change for each metre.
    """
    layers, depths = mesh.cells[-1], cell_sizes(mesh, mesh.dim - 1)
    table = guarded_zeros((1, CONSTANTS + 2, stride), dtype)
    bits = table.view(f"i{table.itemsize}")
    table[0, :6, :layers] = _entries(depths, closed=True)
    bits[0, 6, :layers] = bits[0, 7, : layers + 1] = -1
    table[0, 8:CONSTANTS, :layers] = mesh.following[:-1], np.diff(mesh.following), np.diff(mesh.following) / depths
    return table
