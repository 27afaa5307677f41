"""Work arrays whose memory the phases of a step take in turn."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymoist.mesh.storage import discard, guarded_zeros, release_freed_memory


class Workspace:
    """A phase's arrays hold what it wrote until another phase begins, and then any finite numbers.

    But `begin` gives them back the zeros that kernels count on: in the padding, and in the rows from `spare` on.
    """

    def __init__(self, shape: tuple[int, int, int], layers: int, spare: int, dtype: type = np.float64) -> None:
        """`shape` is that of a block, which holds one array or several of each phase."""
        self._shape, self._layers, self._spare, self._dtype = shape, layers, spare, dtype
        self._blocks: list[np.ndarray] = []
        self._used: dict[tuple[str, int], int] = defaultdict(int)
        self._arrays: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        self._within: dict[int, list[tuple[str, np.ndarray]]] = defaultdict(list)
        self._holders: dict[int, str] = {}  # the phase that last began in each block

    def array(self, phase: str, name: str, planes: int) -> np.ndarray:
        """The same array at each call. It has at most a block's planes."""
        arrays, (rows, room, stride) = self._arrays[phase], self._shape
        if name not in arrays:
            block = next(b for b in range(len(self._blocks) + 1) if self._used[phase, b] + planes <= room)
            if block == len(self._blocks):
                self._blocks.append(guarded_zeros((rows * room * stride,), self._dtype))
            start = rows * self._used[phase, block] * stride
            arrays[name] = self._blocks[block][start : start + rows * planes * stride].reshape(rows, planes, stride)
            self._used[phase, block] += planes
            self._within[block].append((phase, arrays[name]))
        return arrays[name]

    def begin(self, phase: str) -> None:
        for block, arrays in self._within.items():
            if self._used.get((phase, block)) and self._holders.get(block) != phase:
                self._holders[block] = phase
                for array in (array for owner, array in arrays if owner == phase):
                    array[:, :, self._layers] = array[self._spare :] = 0

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Between steps: leave its memory to a block that needs large temporary arrays."""
        for block in self._blocks:
            discard(block)
        yield
        release_freed_memory()
