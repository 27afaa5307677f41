"""The cell that a form describes: its elements, sizes, neighbours and reductions."""

import math
from typing import Any

import numpy as np

from kernels.generator.expression import Expr, node, where
from kernels.generator.metric import Metric
from pymoist import elements
from pymoist.constants import GRAVITY
from pymoist.elements import Element
from pymoist.mesh.tables import AXIS_ENTRIES, CONSTANTS
from pymoist.thermodynamics import AIR, Gas

Offset = tuple[int, ...]
# The Earth's values of `pymoist.mesh.tables.planet_arguments`.
PLANET = {"planet_gravity": GRAVITY, "planet_r_d": AIR.r_d, "planet_c_pd": AIR.c_pd}


class Cell:
    """One cell of a column. Axes are numbered x, [y,] z; a side is 0 (low) or 1 (high).

    The tables read here are made by `pymoist.mesh.tables`. On a curved mesh the sizes are those over ground at sea
    level, and `metric` has the true shape. If a form asks for any of the `planet`'s constants, they
    are the kernel's last arguments. `mixed` is that of `kernel` in a form's variant for floats, and otherwise None.
    """

    def __init__(self, dim: int, degree: int, curved: bool, mixed: str | None = None) -> None:
        self.mixed, self.single = mixed, mixed == "single"
        self.lowest = -3e38 if self.single else -1e308
        self.dim, self.degree, self._curved = dim, degree, curved
        self.depends_on_shape = self.depends_on_planet = False
        self.planet = {name: node("scalar", name, uniform=True) for name in PLANET}
        for name, constant in self.planet.items():
            constant.on_earth = PLANET[name]
        self.axes = range(dim)
        self.up = dim - 1
        self.here: Offset = (0,) * dim
        self.rho = elements.rho_element(dim, degree)
        self.theta = elements.theta_element(dim, degree)
        self.velocity = [elements.velocity_element(dim, degree, axis) for axis in self.axes]
        self.nodes = (degree + 1) ** dim  # the planes that one field, or one velocity component, takes
        self.lines = (degree + 1) ** self.up  # the vertical lines of nodes in a column
        self.stores: dict[tuple[str, int], Any] = {}
        self.surface_stores: dict[tuple[str, int], tuple[str, Any]] = {}
        self.reductions: list[tuple[str, Any]] = []
        self.has_levels = False
        self.top: Expr | None = None
        self.doubles: set[str] = set()

    def is_double(self, value: Any) -> bool:
        """Whether a value is an entry of a `Double` argument."""
        return isinstance(value, Expr) and value.op == "load" and value.args[0] in self.doubles

    @property
    def curved(self) -> bool:
        """Whether the mesh has terrain or is a sphere. A form that never asks is compiled once for all meshes."""
        self.depends_on_shape = True
        return self._curved

    def metric(self, at: Offset | None = None) -> Metric:
        """On a curved mesh, the Jacobian of this cell or a neighbour."""
        return Metric(self, at or self.here)

    @property
    def gravity(self) -> Any:
        if self.curved:
            return self.metric().entries("gravity")[()]
        self.depends_on_planet = True
        return self.planet["planet_gravity"]

    @property
    def gas(self) -> Gas:
        self.depends_on_planet = True
        return Gas(self.planet["planet_r_d"], self.planet["planet_c_pd"])

    def gauss(self, count: int) -> Element:
        """The Gauss rule with this many points in each direction."""
        return (elements.gauss(count),) * self.dim

    def beside(self, axis: int, side: int) -> Offset:
        """The offset of the cell across a face."""
        return tuple((2 * side - 1) * (other == axis) for other in self.axes)

    def _geometry(self, axis: int, entry: int, at: Offset | None) -> Expr:
        at = at or self.here
        if axis == self.up:
            return node("layer_table", entry, at[-1], uniform=False)
        along = tuple(at[other] * (other == axis) for other in self.axes)
        return node("column_table", AXIS_ENTRIES * axis + entry, along[:-1], uniform=True)

    def size(self, axis: int, at: Offset | None = None) -> Expr:
        """The length in metres of this cell, or a neighbour; zero beyond the floor and the lid."""
        return self._geometry(axis, 0, at)

    def inverse_size(self, axis: int, at: Offset | None = None) -> Expr:
        return self._geometry(axis, 1, at)

    def is_open(self, axis: int, side: int) -> Expr:
        """1 if there is a cell across this face; 0 on the domain's boundary, an open side included."""
        return self._geometry(axis, 2 + side, None)

    def has_far_face(self, axis: int) -> Expr:
        """0 if the high side along a horizontal axis is a wall, else 1."""
        return self._geometry(axis, 6, None)

    def share(self, axis: int, side: int) -> Expr:
        """The neighbour's weight in linear interpolation from the two cells' centres to this face; 0 if closed."""
        return self._geometry(axis, 4 + side, None)

    def is_cut(self, axis: int, side: int) -> Any:
        """1 if this face is on an edge of the cubed sphere, where grid lines bend; the neighbour then has no share."""
        return self.metric().entries("is_cut")[axis, side] if axis != self.up and self.curved else 0.0

    @property
    def volume(self) -> Any:
        """det J. On a curved mesh at degree 1 it is an array, with a value for each line of nodes."""
        if self.curved:
            volumes = self.metric().area(self.rho) * self.metric().depth(self.rho)
            return volumes if self.degree else volumes.item()
        return math.prod(self.size(axis) for axis in self.axes)

    @property
    def inverse_volume(self) -> Any:
        if self.curved:
            inverses = (1 / self.metric().area(self.rho)) * self.metric().inverse_depth(self.rho)
            return inverses if self.degree else inverses.item()
        return math.prod(self.inverse_size(axis) for axis in self.axes)

    def inverse_area(self, axis: int, at: Offset | None = None) -> Any:
        """In a flat box, what turns a flux along this axis into a velocity."""
        return math.prod(self.inverse_size(other, at) for other in self.axes if other != axis)

    def constant(self, field: str, above: int = 0) -> Any:
        """What the working copy of "rho" or "theta" lacks in this layer, or on its floor. Zero in double precision."""
        return node("layer_table", CONSTANTS + (field == "theta"), above, uniform=False) if self.mixed else 0.0

    def constants_on_levels(self, less_floor: bool = False) -> np.ndarray:
        """Those of theta_vd on the floor and the top; or what they rise by, to keep the digits of small changes."""
        floor, top = self.constant("theta"), self.constant("theta", 1)
        return np.array([0.0, top - floor] if less_floor else [floor, top], dtype=object)

    def inside(self, values: Any, levels: bool = False) -> Any:
        """The values, but zero in the padding above the top layer or, with `levels`, above the lid's level."""
        self.has_levels |= levels
        return where(node("layer_table", 6 + levels, 0, uniform=False), values, 0.0)

    def behind(self, axis: int, values: Any) -> Any:
        """What these values were in the cell on the low side; zero at a wall or the floor. Nothing is recomputed.

        Along x or y they may depend on cells to the high side and in other directions, but not on the low side.
        """

        def carry(value: Any) -> Any:
            if not isinstance(value, Expr) and value == 0:
                return 0.0
            if axis == self.up:
                return node("below", value, uniform=False)
            return where(self.is_open(axis, 0) > 0.0, node("carried", axis, value, uniform=False), 0.0)

        return np.frompyfunc(carry, 1, 1)(values)

    def report_sum(self, value: Any, levels: bool = False) -> None:
        """Make the kernel return, next in its tuple, the sum over its cells (or levels)."""
        self.reductions.append(("sum", self.inside(value, levels)))

    def report_max(self, value: Any, levels: bool = False) -> None:
        """Likewise the largest value. A NaN may be missed; a sum never misses one."""
        self.has_levels |= levels
        inside = node("layer_table", 6 + levels, 0, uniform=False)
        self.reductions.append(("max", where(inside, value, self.lowest)))
