"""The description of a mesh: a slice, a box or a sphere."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pymoist.constants import GRAVITY
from pymoist.errors import InputError, check_cell_counts
from pymoist.mesh import cube
from pymoist.mesh.planet import EARTH, Planet
from pymoist.mesh.region import DEGREES, Region, check_centre
from pymoist.mesh.terrain import check_layers, check_slopes, ground_heights, with_gentler_slopes
from pymoist.thermodynamics import Gas

MOST_VERTICES = 10**8  # of ground, which every rank holds whole
WAVE_SPEED = 30.0  # m/s: the deepest gravity waves of a troposphere (Klemp and Wilhelmson, 1978)


class FittedTerrain(ABC):
    """Terrain that needs to know its mesh: the size of the cells, say, or which sides are periodic."""

    @abstractmethod
    def heights(self, mesh: "Mesh") -> np.ndarray:
        """At the mesh's `vertices`, in metres, and the same on opposite periodic sides."""


Terrain: TypeAlias = Callable[..., Any] | FittedTerrain | float | None


def _check_cells(cells: Sequence[int], kind: str) -> tuple[int, ...]:
    dim = 3 if kind == "box" else 2
    if not isinstance(cells, Sequence | np.ndarray) or len(cells) != dim:
        raise InputError(f"a {kind} needs {dim} cell counts, not {cells!r}")
    check_cell_counts(cells)
    return tuple(int(count) for count in cells)


def _check_positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def _check_lengths(**sizes: float) -> tuple[float, ...]:
    return tuple(_check_positive(f"the mesh's {name}", size) for name, size in sizes.items())


def stretched(height: float, layers: int, ratio: float) -> tuple[float, ...]:
    """Heights for a mesh's `levels`, with layers that deepen upwards by a constant factor.

    Args:
        height: of the lid, in metres.
        layers: the number of layers.
        ratio: the depth of the top layer divided by that of the lowest. 1 gives equal layers.

    Returns:
        A tuple of `layers` + 1 heights in metres, from 0 to `height`.

    Example:
        >>> [round(z) for z in pm.stretched(7000.0, layers=3, ratio=4.0)]
        [0, 1000, 3000, 7000]
    """
    _check_cells((1, layers), "slice")
    if not 1e-3 <= _check_positive("the stretching ratio", ratio) <= 1e3:
        raise InputError(f"the stretching ratio must lie between 0.001 and 1000, not {ratio!r}")
    tops = np.cumsum(np.geomspace(1.0, ratio, layers))
    return (0.0, *(tops / tops[-1] * _check_positive("the height", height)).tolist())


def _check_levels(levels: Sequence[float] | None, height: float, layers: int) -> tuple[float, ...]:
    try:
        heights = np.linspace(0, height, layers + 1) if levels is None else np.array(levels, dtype=float)
    except (TypeError, ValueError):
        raise InputError("levels must be a list of heights in metres") from None
    if heights.shape != (layers + 1,):
        raise InputError(f"{layers} layers need {layers + 1} levels, not {heights.size}")
    if heights[0] != 0 or not math.isclose(heights[-1], height) or not np.all(np.diff(heights) > 0):
        raise InputError(f"levels must rise strictly from 0 to the height of the lid, {height:g} m")
    return tuple(heights.tolist())


def _check_motion(motion: Any, walls: Sequence[bool], terrain: Terrain) -> tuple[float, ...]:
    speeds = list(motion) if isinstance(motion, list | tuple) or np.ndim(motion) else [motion]
    numbers = all(isinstance(each, Real) and not isinstance(each, bool) and abs(float(each)) <= 300 for each in speeds)
    if not numbers or len(speeds) not in (0, len(walls)):
        wanted = "two speeds, u and v," if len(walls) == 2 else "one speed"
        raise InputError(f"the mesh's motion must be {wanted} of at most 300 m/s, not {motion!r}")
    if not any(speeds):
        return ()
    if terrain is not None:
        raise InputError("a mesh with terrain can have no motion, since the ground would move with it")
    for axis, speed, wall in zip("xy", speeds, walls, strict=False):
        if speed and wall:
            raise InputError(f"the mesh has walls in {axis}, so it can have no motion along {axis}")
    return tuple(map(float, speeds))


@dataclass(frozen=True)
class Mesh:
    """The domain and its cells: columns of layers between the ground and a flat, rigid lid.

    Make one with `Mesh.slice`, `Mesh.box` or `Mesh.sphere`. The levels follow the terrain. Over ground of height h, the
    level that is given as z lies at the height::

        z + h max(1 - z / flat_above, 0)^flattening

    With the defaults, that is the coordinate of Gal-Chen and Somerville (1975).

    Attributes:
        lengths: the domain's size in metres along x, [y,] z. On the sphere, that of its six panels stacked along y.
        cells: the number of cells along x, [y,] z. On the sphere, the number along a panel's side and along z.
        walls: for x [and y], whether the sides are walls.
        open: for x [and y], whether the sides are open. Sides that are neither walls nor open are periodic.
        levels: the heights in metres of the layers' boundaries, where the ground is at sea level.
        terrain: the height of the ground, as it was given; None if the ground is flat.
        flattening: the exponent in the formula above.
        flat_above: the height in metres from which the levels are flat; None stands for the lid.
        radius: of a sphere, in metres; 0 for a slice or a box.
        rotation: of a sphere, in rad/s.
        gravity: in m/s2. An experiment's mesh has the gravity and the rotation of its planet, unless a sphere was given
            its own.
        motion: the mesh's velocity over the ground along x [and y], in m/s; empty if it is at rest.
        wave_speed: the speed in m/s of the waves that open sides let out best.
        centre: the longitude and latitude of a region's middle, in degrees; empty for other meshes.
        planet: the `Planet` in force, with a sphere's own radius, rotation and gravity.

    Example:
        >>> mesh = pm.Mesh.slice(width=20e3, height=10e3, cells=(40, 4))
        >>> mesh.levels
        (0.0, 2500.0, 5000.0, 7500.0, 10000.0)
    """

    lengths: tuple[float, ...]
    cells: tuple[int, ...]
    walls: tuple[bool, ...]
    levels: tuple[float, ...]
    terrain: Terrain = field(default=None, compare=False)
    flattening: float = 1.0
    flat_above: float | None = None
    radius: float = 0.0
    rotation: float = 0.0
    gravity: float = GRAVITY
    motion: tuple[float, ...] = ()
    open: tuple[bool, ...] = ()
    wave_speed: float = WAVE_SPEED
    centre: tuple[float, ...] = field(default=(), kw_only=True)
    _planet: Planet = field(default=EARTH, repr=False)  # as its experiment gives it
    _own: tuple[str, ...] = field(default=(), repr=False, compare=False)  # of gravity and rotation, those given
    _checksum: int | None = field(default=None, init=False, repr=False)  # meshes with the same ground are equal

    @classmethod
    def slice(
        cls,
        width: float,
        height: float,
        cells: Sequence[int],
        walls: bool = False,
        levels: Sequence[float] | None = None,
        terrain: Terrain = None,
        *,
        flattening: float = 1.0,
        flat_above: float | None = None,
        motion: float | Sequence[float] = (),
        open: bool = False,
        wave_speed: float = WAVE_SPEED,
    ) -> "Mesh":
        """A two-dimensional vertical slice in x and z. It is periodic in x, unless it has walls or is open.

        Args:
            width: in metres; x runs from 0 to this.
            height: of the lid, in metres.
            cells: the numbers of cells (nx, nz).
            walls: whether the two sides are rigid, free-slip walls.
            levels: the nz + 1 heights of the layers' boundaries in metres, from 0 to `height`, as from `stretched`. By
                default the layers are equally deep.
            terrain: the height of the ground in metres, as a function of `x` or from `read_terrain`. By default the
                ground is flat, at z = 0.
            flattening: how fast the levels flatten with height over terrain. It is the exponent in the formula under
                `Mesh`.
            flat_above: the height in metres from which the levels are flat. By default only the lid is flat.
            motion: the speed in m/s at which the mesh moves along x over flat ground, to follow a storm. The output
                then has the wind relative to the mesh. By default it is at rest.
            open: whether the two sides are open, so that air and waves pass through them.
            wave_speed: the speed through the air, in m/s, of the gravity waves that open sides let out with the least
                reflection (Klemp and Wilhelmson, 1978).

        Returns:
            A `Mesh`.

        Example:
            >>> def ridge(x):
            ...     return 400 / (1 + ((x - 20e3) / 2e3) ** 2)
            >>> mesh = pm.Mesh.slice(width=40e3, height=15e3, cells=(80, 30), terrain=ridge)
        """
        for name, flag in (("walls", walls), ("open", open)):
            if not isinstance(flag, bool):
                raise InputError(f"a slice's {name} must be true or false, not {flag!r}")
        lengths, counts = _check_lengths(width=width, height=height), _check_cells(cells, "slice")
        heights, speeds = _check_levels(levels, height, counts[-1]), _check_motion(motion, (walls,), terrain)
        sides: dict[str, Any] = {"motion": speeds, "open": (open,), "wave_speed": wave_speed}
        return cls(lengths, counts, (walls,), heights, terrain, flattening, flat_above, **sides)

    @classmethod
    def box(
        cls,
        length: float,
        width: float,
        height: float,
        cells: Sequence[int],
        walls: str = "",
        levels: Sequence[float] | None = None,
        terrain: Terrain = None,
        *,
        flattening: float = 1.0,
        flat_above: float | None = None,
        motion: Sequence[float] = (),
        open: str = "",
        wave_speed: float = WAVE_SPEED,
        centre: Sequence[float] | None = None,
    ) -> "Mesh":
        """A three-dimensional box. It is periodic in x and y, except where it has walls or is open.

        Args:
            length: in metres; x runs from 0 to this.
            width: in metres; y runs from 0 to this.
            height: of the lid, in metres.
            cells: the numbers of cells (nx, ny, nz). (1, 1, nz) is a single column.
            walls: the directions whose sides are rigid, free-slip walls, "x", "y" or "xy".
            levels: the nz + 1 heights of the layers' boundaries in metres, from 0 to `height`, as from `stretched`. By
                default the layers are equally deep.
            terrain: the height of the ground in metres, as a function of `x` and `y` or from `read_terrain`. By default
                the ground is flat, at z = 0.
            flattening: how fast the levels flatten with height over terrain. It is the exponent in the formula under
                `Mesh`.
            flat_above: the height in metres from which the levels are flat. By default only the lid is flat.
            motion: the velocity (u, v) in m/s at which the mesh moves over flat ground, to follow a storm. The output
                then has the wind relative to the mesh. By default it is at rest.
            open: the directions whose sides are open to air and waves, "x", "y" or "xy".
            wave_speed: the speed through the air, in m/s, of the gravity waves that open sides let out with the least
                reflection (Klemp and Wilhelmson, 1978).
            centre: the (longitude, latitude) of the box's middle, in degrees. It makes the box a region of the planet,
                on a stereographic map. Each column then has the Coriolis force and the sunlight of its own place,
                functions may take `lon` and `lat`, and all sides but walls are open.

        Returns:
            A `Mesh`.

        Example:
            >>> storm = pm.Mesh.box(60e3, 60e3, 20e3, cells=(60, 60, 40), open="xy", motion=(12.5, 3.0))
            >>> region = pm.Mesh.box(600e3, 400e3, 20e3, cells=(150, 100, 40), centre=(-105.7, 40.3))
        """
        for name, axes in (("walls", walls), ("open", open)):
            if axes not in ("", "x", "y", "xy"):
                raise InputError(f"a box's {name} must be '', 'x', 'y' or 'xy', not {axes!r}")
        lengths, counts = _check_lengths(length=length, width=width, height=height), _check_cells(cells, "box")
        closed, heights = ("x" in walls, "y" in walls), _check_levels(levels, height, counts[-1])
        speeds = _check_motion(motion, closed, terrain)
        sides: dict[str, Any] = {"motion": speeds, "open": ("x" in open, "y" in open), "wave_speed": wave_speed}
        sides["centre"] = () if centre is None else check_centre(centre)
        return cls(lengths, counts, closed, heights, terrain, flattening, flat_above, **sides)

    @classmethod
    def sphere(
        cls,
        radius: float,
        height: float,
        cells: Sequence[int],
        levels: Sequence[float] | None = None,
        terrain: Terrain = None,
        *,
        rotation: float | None = None,
        gravity: float | None = None,
        flattening: float = 1.0,
        flat_above: float | None = None,
    ) -> "Mesh":
        """A whole planet's atmosphere on a cubed sphere, in the shallow-atmosphere approximation.

        Args:
            radius: of the sphere, in metres.
            height: of the lid, in metres.
            cells: (n, nz), for n x n columns on each of the six panels, in nz layers. On the Earth, columns are about
                10,000 km / n wide.
            levels: the nz + 1 heights of the layers' boundaries in metres, from 0 to `height`, as from `stretched`. By
                default the layers are equally deep.
            terrain: the height of the ground in metres, as a function of `lon` and `lat` in degrees or from
                `read_terrain`. By default the ground is at z = 0.
            rotation: the angular velocity in rad/s. By default it is that of the experiment's planet.
            gravity: in m/s2. By default it is that of the experiment's planet.
            flattening: how fast the levels flatten with height over terrain. It is the exponent in the formula under
                `Mesh`.
            flat_above: the height in metres from which the levels are flat. By default only the lid is flat.

        Returns:
            A `Mesh`.

        Example:
            >>> mesh = pm.Mesh.sphere(pm.EARTH.radius, 30e3, cells=(24, 20), levels=pm.stretched(30e3, 20, 10.0))
        """
        own = tuple(name for name, value in (("rotation", rotation), ("gravity", gravity)) if value is not None)
        rotation, gravity = EARTH.rotation if rotation is None else rotation, GRAVITY if gravity is None else gravity
        (radius, height), counts = _check_lengths(radius=radius, height=height), _check_cells(cells, "sphere")
        if counts[0] < 2:
            raise InputError("a sphere needs at least 2 columns along a panel's side")
        if isinstance(rotation, bool) or not isinstance(rotation, Real) or not abs(float(rotation)) <= 1:
            raise InputError(f"the rotation must lie between -1 and 1 radians a second, not {rotation!r}")
        side, heights = math.pi / 2 * radius, _check_levels(levels, height, counts[-1])
        planet = radius, float(rotation), _check_positive("gravity", gravity)
        lengths = side, cube.PANELS * side, height
        return cls(lengths, counts, (False, False), heights, terrain, flattening, flat_above, *planet, _own=own)

    def __post_init__(self) -> None:
        if self.centre:
            if self.motion:
                raise InputError("a region stays at its centre, so it can have no motion")
            object.__setattr__(self, "open", tuple(not wall for wall in self.walls))  # a map is never periodic
        object.__setattr__(self, "open", self.open or (False,) * len(self.walls))
        for axis, wall, is_open, count in zip("xy", self.walls, self.open, self.cells, strict=False):
            if wall and is_open:
                raise InputError(f"the sides in {axis} cannot be both walls and open")
            if is_open and count < 3:
                raise InputError(f"open sides in {axis} need at least 3 cells between them, not {count}")
        if not self.spherical and (self.gravity != self._planet.gravity or self.rotation):
            raise InputError(
                "a slice or a box has the gravity of Experiment(planet=), and no rotation; only Mesh.sphere takes those"
            )
        if _check_positive("the wave_speed", self.wave_speed) > 400:
            raise InputError(f"the wave_speed must be at most 400 m/s, not {self.wave_speed!r}")
        if not 1 <= _check_positive("the flattening", self.flattening) <= 20:
            raise InputError(f"the flattening must lie between 1 and 20, not {self.flattening!r}")
        if self.flat_above is not None and _check_positive("flat_above", self.flat_above) > self.lengths[-1]:
            raise InputError(f"flat_above, {self.flat_above:g} m, is above the lid at {self.lengths[-1]:g} m")
        if self.terrain is not None:
            if math.prod(self.shape[:-1]) > MOST_VERTICES:
                raise InputError(f"a mesh with terrain may have at most {MOST_VERTICES:,} columns")
            vertices, points = self.vertices()
            check_slopes(self.ground, vertices, points, [not (end or self.spherical) for end in self.bounded])
            check_layers(self.ground, vertices, np.array(self.levels), self.following)
            object.__setattr__(self, "_checksum", zlib.crc32(self.ground.tobytes()))

    def on(self, planet: Planet) -> "Mesh":
        """The same mesh on a planet. A sphere keeps its radius, and any rotation or gravity that it was given."""
        if self.region:  # only now is its planet known
            replace(self.region, radius=planet.radius).check_size()
        if planet == self._planet:
            return self
        names = ("rotation", "gravity") if self.spherical else ("gravity",)
        own = tuple(name for name in names if name in self._own or getattr(self, name) != getattr(self._planet, name))
        if "gravity" in own and planet.gravity not in (self.gravity, GRAVITY):
            raise InputError(
                f"the sphere was given a gravity of {self.gravity:.7g} m/s2, but the planet's is {planet.gravity:.7g}; "
                "give it in one place only"
            )
        taken = {name: getattr(planet, name) for name in names if name not in own}
        return replace(self, _planet=planet, _own=own, **taken)

    @cached_property
    def planet(self) -> Planet:
        """The planet in force, with a sphere's own radius, rotation and gravity."""
        if not self.spherical:
            return self._planet
        return replace(self._planet, radius=self.radius, rotation=self.rotation, gravity=self.gravity)

    @cached_property
    def region(self) -> Region | None:
        """The map of a box that has a `centre`."""
        if not self.centre:
            return None
        return Region((self.centre[0], self.centre[1]), (self.lengths[0] / 2, self.lengths[1] / 2), self._planet.radius)

    @cached_property
    def gas(self) -> Gas:
        return Gas(self._planet.gas_constant, self._planet.heat_capacity)

    @property
    def dim(self) -> int:
        return len(self.lengths)

    @property
    def bounded(self) -> tuple[bool, ...]:
        """For x [and y], whether the sides are walls or open, and so not periodic."""
        return tuple(wall or is_open for wall, is_open in zip(self.walls, self.open, strict=True))

    @property
    def spherical(self) -> bool:
        return self.radius > 0

    @property
    def curved(self) -> bool:
        """Whether the cells need not be rectangles: over terrain, and on the sphere."""
        return self.spherical or self.terrain is not None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along x, [y,] z; on the sphere, of its panels stacked along y."""
        return (self.cells[0], cube.PANELS * self.cells[0], self.cells[1]) if self.spherical else self.cells

    @property
    def counted(self) -> str:
        """The number of cells, in words; on the sphere, as panels x columns x columns x layers."""
        return " x ".join(map(str, (cube.PANELS, self.cells[0]) * self.spherical + self.cells)) + " cells"

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of a place's coordinates."""
        return ("lon", "lat", "z") if self.spherical else ("x", "z") if self.dim == 2 else ("x", "y", "z")

    def named(self, *coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """Points' `coordinates`, with or without z, as users' functions ask for them. A region adds lon and lat."""
        places = dict(zip(self.coordinates, coordinates, strict=False))
        return (
            places | dict(zip(DEGREES, self.region.degrees(*coordinates[:2]), strict=True)) if self.region else places
        )

    @property
    def extent(self) -> list[tuple[float, float]]:
        """The least and the greatest of each horizontal coordinate."""
        return [(0.0, 360.0), (-90.0, 90.0)] if self.spherical else [(0.0, size) for size in self.lengths[:-1]]

    def _with_cells(self, cells: tuple[int, ...]) -> "Mesh":
        """The same domain in other cells. Layers keep their stretching."""
        if tuple(cells) == tuple(self.cells):
            return self
        if len(cells) != len(self.cells):
            shape = "a vertical slice, so cells needs NX,NZ" if self.dim == 2 else "3D, so cells needs NX,NY,NZ"
            raise InputError(f"this case is {'a sphere, so cells needs N,NZ' if self.spherical else shape}")
        levels = np.interp(np.linspace(0, 1, cells[-1] + 1), np.linspace(0, 1, len(self.levels)), self.levels)
        return replace(self, cells=cells, levels=tuple(levels.tolist()))

    def edges(self, axis: int) -> np.ndarray:
        """The coordinates of the cells' faces along one axis."""
        if axis == self.dim - 1:
            return np.array(self.levels)
        return np.linspace(0, self.lengths[axis], self.shape[axis] + 1)

    @cached_property
    def following(self) -> np.ndarray:
        """The share of the ground's height by which each level is raised."""
        levels = np.array(self.levels)
        return np.asarray(np.maximum(1 - levels / (self.flat_above or levels[-1]), 0) ** self.flattening)

    @cached_property
    def ground(self) -> np.ndarray:
        """The ground's height at the vertices, indexed ([y,] x) or (panel, y, x). A periodic side repeats the first."""
        return self.heights_of(self.terrain)

    def heights_of(self, given: Terrain) -> np.ndarray:
        """Any terrain's heights at these vertices, indexed like `ground`, and read-only."""
        if given is None:  # in no memory, however large the mesh
            counts = (cube.PANELS - 1, self.cells[0], self.cells[0]) if self.spherical else self.cells[-2::-1]
            return np.broadcast_to(0.0, np.add(counts, 1))
        terrain = (lambda *_: given.heights(self)) if isinstance(given, FittedTerrain) else given
        heights = ground_heights(terrain, self.vertices(wrapped=True)[0])
        heights.flags.writeable = False
        return heights

    def limit_slopes(self, heights: np.ndarray, degrees: float) -> np.ndarray:
        """Heights at these vertices, changed as little as will leave no slope steeper than this angle."""
        shared = self.vertices(wrapped=True)[1] if not all(self.bounded) else None
        return with_gentler_slopes(heights, self.vertices()[1], degrees, shared)

    @property
    def lowest(self) -> float:
        """The height of the lowest ground."""
        return 0.0 if self.terrain is None else float(self.ground.min())

    def raised(self, z: np.ndarray, ground: np.ndarray) -> np.ndarray:
        """The heights, over this ground, of points that lie at z over ground at sea level. Without terrain, just z."""
        return z if self.terrain is None else np.asarray(z + np.interp(z, self.levels, self.following) * ground)

    def spacing(self, degree: int) -> float:
        """The least horizontal distance between nodes, in metres."""
        return float(min(np.divide(self.lengths[:-1], self.shape[:-1])) / (degree + 1))

    def nonhydrostatic_share(self, degree: int, spacing: float = 0.0) -> float:
        """Of the departure from hydrostatic pressure, what its nodes can sustain, or any that are further apart."""
        return 1 / (1 + (max(self.spacing(degree), spacing) / self.levels[-1]) ** 2)

    def steepest(self, axis: int | None = None, side: int = 0) -> float:
        """The ground's greatest slope along x or y; with an axis, in the two rows of cells at its low or high end."""
        rows = self.ground if axis is None else self.ground.take(range(-3, 0) if side else range(3), -1 - axis)
        rises = [np.abs(np.diff(rows, axis=-1 - each)).max() for each in range(self.dim - 1)]
        return float(np.max(np.multiply(rises, self.shape[:-1]) / self.lengths[:-1]))

    def vertices(self, wrapped: bool = False) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Their coordinates by name, and as vectors in metres. If `wrapped`, a periodic far side lies at 0."""
        if self.spherical:
            points = cube.vertices(self.cells[0])
            places = dict(zip(self.coordinates, cube.degrees(points), strict=False))
            return places, self.radius * points / np.linalg.norm(points, axis=-1, keepdims=True)
        lines = [self.edges(axis) for axis in range(self.dim - 1)]
        for line, bounded in zip(lines, self.bounded, strict=True):
            line[-1] *= bounded or not wrapped
        grids = np.meshgrid(*lines)
        return self.named(*grids), np.stack(grids, axis=-1)
