"""The description of a box of cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pymoist.errors import InputError, check_cell_counts


def _check_cells(cells: Sequence[int], dim: int) -> tuple[int, ...]:
    if not isinstance(cells, Sequence | np.ndarray) or len(cells) != dim:
        raise InputError(f"a {'slice' if dim == 2 else 'box'} needs {dim} cell counts, not {cells!r}")
    check_cell_counts(cells)
    return tuple(int(count) for count in cells)


def _check_positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def stretched(height: float, layers: int, ratio: float) -> tuple[float, ...]:
    """Levels from 0 to `height` whose spacing grows geometrically, the top layer `ratio` times as deep as the first."""
    _check_cells((1, layers), 2)
    if not 1e-3 <= _check_positive("the stretching ratio", ratio) <= 1e3:
        raise InputError(f"the stretching ratio must lie between 0.001 and 1000, not {ratio!r}")
    tops = np.cumsum(np.geomspace(1.0, ratio, layers))
    return (0.0, *(tops / tops[-1] * _check_positive("the height", height)).tolist())


@dataclass(frozen=True)
class Mesh:
    """Equal columns, extruded into layers between a rigid floor and lid. Make one with `slice` or `box`.

    Attributes:
        lengths: the size in metres along x, [y,] z.
        cells: the number of cells along x, [y,] z.
        walls: for x [and y], whether the sides are walls rather than periodic.
        levels: the heights of the floor, the layers' interfaces and the lid.
    """

    lengths: tuple[float, ...]
    cells: tuple[int, ...]
    walls: tuple[bool, ...]
    levels: tuple[float, ...]

    @classmethod
    def slice(
        cls,
        width: float,
        height: float,
        cells: Sequence[int],
        walls: bool = False,
        levels: Sequence[float] | None = None,
    ) -> "Mesh":
        """A vertical x-z slice, periodic in x unless it has walls."""
        if not isinstance(walls, bool):
            raise InputError(f"a slice's walls must be true or false, not {walls!r}")
        return cls._checked({"width": width, "height": height}, cells, (walls,), levels)

    @classmethod
    def box(
        cls,
        length: float,
        width: float,
        height: float,
        cells: Sequence[int],
        walls: str = "",
        levels: Sequence[float] | None = None,
    ) -> "Mesh":
        """A box, periodic in x and y except in the directions that `walls` names: "x", "y" or "xy"."""
        if walls not in ("", "x", "y", "xy"):
            raise InputError(f"a box's walls must be '', 'x', 'y' or 'xy', not {walls!r}")
        sizes = {"length": length, "width": width, "height": height}
        return cls._checked(sizes, cells, ("x" in walls, "y" in walls), levels)

    @classmethod
    def _checked(
        cls, sizes: dict[str, float], cells: Sequence[int], walls: tuple[bool, ...], levels: Sequence[float] | None
    ) -> "Mesh":
        lengths = tuple(_check_positive(f"the mesh's {name}", size) for name, size in sizes.items())
        counts = _check_cells(cells, len(sizes))
        try:
            heights = np.linspace(0, lengths[-1], counts[-1] + 1) if levels is None else np.array(levels, dtype=float)
        except (TypeError, ValueError):
            raise InputError("levels must be a list of heights in metres") from None
        if heights.shape != (counts[-1] + 1,):
            raise InputError(f"{counts[-1]} layers need {counts[-1] + 1} levels, not {heights.size}")
        if heights[0] != 0 or not math.isclose(heights[-1], lengths[-1]) or not np.all(np.diff(heights) > 0):
            raise InputError(f"levels must rise strictly from 0 to the height of the lid, {lengths[-1]:g} m")
        return cls(lengths, counts, walls, tuple(heights.tolist()))

    @property
    def dim(self) -> int:
        return len(self.cells)

    def edges(self, axis: int) -> np.ndarray:
        """The coordinates of the cells' faces along one axis."""
        if axis == self.dim - 1:
            return np.array(self.levels)
        return np.linspace(0, self.lengths[axis], self.cells[axis] + 1)
