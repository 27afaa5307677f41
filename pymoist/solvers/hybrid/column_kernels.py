"""Turns element matrices, indexed (class, layer, row, column), into stages of the kernels in kernels/hybrid.pyx."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymoist.elements import Element
from pymoist.kernels import hybrid
from pymoist.mesh.geometry import LANES, guarded_zeros, layer_stride
from pymoist.timing import timers

ARRAY, PLACE, PLANE, SHIFT = range(4)  # the entries of a port
BATCH, PLACES = 4, 3


def element_ports(element: Element, first: int = 0) -> np.ndarray:
    """Where a cell finds each node of an element whose planes start at `first`. A high face is the next cell's."""
    nodes = np.indices([len(basis) for basis in element]).reshape(len(element), -1)
    stored = [basis.stored for basis in element]
    ports = np.zeros((nodes.shape[1], 4), dtype=np.int32)
    ports[:, PLANE] = first + np.ravel_multi_index(tuple(nodes), stored, mode="wrap")
    ports[:, SHIFT] = nodes[-1] == stored[-1]
    for axis in range(len(element) - 1):
        ports[nodes[axis] == stored[axis], PLACE] = 1 + axis
    return ports


def plane_ports(count: int) -> np.ndarray:
    """The first planes of a cell itself."""
    ports = np.zeros((count, 4), dtype=np.int32)
    ports[:, PLANE] = np.arange(count)
    return ports


def on(array: int, ports: np.ndarray) -> np.ndarray:
    """The same ports, in the given argument of a pipeline."""
    moved = ports.copy()
    moved[:, ARRAY] = array
    return moved


def product(outputs: Sequence[np.ndarray], matrices: np.ndarray, inputs: Sequence[np.ndarray]) -> Any:
    """The stage outputs += matrix inputs, in every cell."""
    classes, layers, rows, columns = matrices.shape
    vectors, pairs = math.ceil(layers / LANES), math.ceil(rows / 2)
    padded = np.pad(matrices, ((0, 0), (0, LANES * vectors - layers), (0, 2 * pairs - rows), (0, 0)))
    table = guarded_zeros((classes, vectors, pairs, columns, 2, LANES))
    table[:] = padded.reshape(classes, vectors, LANES, pairs, 2, columns).transpose(0, 1, 3, 5, 4, 2)
    ports = np.concatenate([*inputs, *outputs])
    return hybrid.Product(table.reshape(classes, vectors, -1), ports, layer_stride(layers), columns, layers)


def column_solve(ports: np.ndarray, matrices: np.ndarray) -> Any:
    """The stage that solves, in place, the system which element matrices assemble to within a column.

    An unknown that no element touches is left as it is.
    """
    classes, layers = matrices.shape[:2]
    planes, plane = np.unique(ports[:, PLANE], return_inverse=True)
    size = len(planes)
    spread = np.eye(2 * size)[plane + size * ports[:, SHIFT]]
    blocks = np.pad(spread.T @ matrices @ spread, ((0, 0), (1, 1), (0, 0), (0, 0)))
    below, above = blocks[:, :-1, size:], blocks[:, 1:, :size]  # each level's rows in the cells either side
    diagonal = below[..., size:] + above[..., :size]
    diagonal += np.eye(size) * ~diagonal.any(axis=-1, keepdims=True)
    table = np.zeros((classes, layers + 1, 3, size, size))
    for level in range(layers + 1):
        lower = below[:, level, :, :size]
        inverse = np.linalg.inv(diagonal[:, level] - lower @ table[:, level - 1, 2])
        table[:, level] = np.stack([inverse, inverse @ lower, inverse @ above[:, level, :, size:]], axis=1)
    own = on(ports[0, ARRAY], plane_ports(planes[-1] + 1)[planes])
    return hybrid.ColumnSolve(table.reshape(classes, layers + 1, -1), own, layer_stride(layers))


class Batches:
    """Columns sorted by class into fours, to run stages on.

    Args:
        rows: (column, place), the row of each column and of its neighbours on the high sides.
        classes: the class of each column.
        owned: the first row that is a ghost.
    """

    def __init__(self, rows: np.ndarray, classes: np.ndarray, owned: int, layers: int) -> None:
        self.owned, self.layers, self.columns = owned, layers, len(rows)
        order = np.argsort(classes, kind="stable")
        counts = np.bincount(classes)
        filling = -counts % BATCH
        places = np.arange(len(rows)) + (np.cumsum(filling) - filling)[classes[order]]
        padded = np.full((len(rows) + filling.sum(), PLACES), -1, dtype=np.int32)
        padded[places, : rows.shape[1]] = rows[order]
        self.rows = np.ascontiguousarray(padded.reshape(-1, BATCH, PLACES).transpose(0, 2, 1))
        self.classes = np.repeat(np.arange(len(counts), dtype=np.int32), (counts + filling) // BATCH)


class Pipeline:
    """Runs stages on batches of columns. The stages' ports number its arguments; products add to their outputs."""

    def __init__(self, batches: Batches, *stages: Any) -> None:
        stride = layer_stride(batches.layers)
        self._run = hybrid.Pipeline(stages, batches.rows, batches.classes, batches.owned, stride)
        entries = sum(stage.table[0].size for stage in stages)
        planes = len(np.unique(np.concatenate([stage.ports for stage in stages])[:, [ARRAY, PLANE]], axis=0))
        self._cost = 2 * entries * batches.columns, 8 * planes * batches.layers * batches.columns

    def __call__(self, *arrays: np.ndarray | tuple[np.ndarray, np.ndarray] | None) -> None:
        timers.worked(*self._cost)
        self._run(*arrays)
