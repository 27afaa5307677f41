"""A file's heights under a mesh: where the domain lies on them, whether they cover it, and its periodic seams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pymoist.errors import InputError
from pymoist.inputs.terrain import averaging, degrees
from pymoist.inputs.terrain.grid import METRES
from pymoist.inputs.terrain.tiles import GridTile, Tile
from pymoist.inputs.terrain.tiles.lattice import Lattice
from pymoist.inputs.terrain.tiles.sampling import Mosaic, Points
from pymoist.mesh import MARS, FittedTerrain, Mesh
from pymoist.mesh.description import Terrain

DEEPEST, HIGHEST = -500.0, 9998.0  # m; beyond them lie the sea bed and the usual marks of missing values
ON_MARS = -9000.0, 22e3  # the same, beyond Hellas and Olympus Mons


@dataclass(frozen=True, eq=False)
class TerrainMap(FittedTerrain):
    """Heights in metres, indexed ([y,] x), on rising axes in the file's own `unit`, which is None if unknown.

    Those of `files` stay on disk: there are then no `values`, and the axes span all the files.
    The other settings are those of `read_terrain`.
    """

    source: str
    values: np.ndarray = field(repr=False)
    axes: list[np.ndarray] = field(repr=False)
    unit: str | None
    origin: tuple[float, ...] | None
    smooth: float
    taper: float
    lowest: float | None
    fill: float | None = None
    outside: Terrain = None
    steepest: float | None = None
    files: Sequence[Tile] = field(default=(), repr=False)
    _last: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict, init=False, repr=False)

    above_sea_level: ClassVar[bool] = True  # so a sounding lies at its station's height over it

    def heights(self, mesh: Mesh) -> np.ndarray:
        # A mesh is made anew whenever one of its settings changes, and a large file is slow to read.
        key = mesh.lengths[:-1], mesh.cells[:-1], mesh.bounded, mesh.centre, mesh.planet.radius
        if key not in self._last:
            heights = self._averaged(mesh)
            heights = heights if mesh.spherical else self._joined(heights, mesh)
            self._last.clear()
            self._last[key] = heights if self.steepest is None else mesh.limit_slopes(heights, self.steepest)
        return self._last[key].copy()

    def _averaged(self, mesh: Mesh) -> np.ndarray:
        """A grid that lines up with the mesh is averaged along its own axes."""
        by_degrees = self._by_degrees(mesh)
        if self.files or self.outside is not None or by_degrees and mesh.region:
            return self._through_lattice(mesh, by_degrees)
        return self._on_sphere(mesh) if mesh.spherical else self._on_plane(mesh)

    def _by_degrees(self, mesh: Mesh) -> bool:
        """Whether its place on the planet decides where it lies under this mesh."""
        projections = {file.projection for file in self.files}
        located = len(self.axes) == 2 and (self.unit == "degrees" or any(projections))
        if mesh.spherical:
            if not located and (len(self.axes) != 2 or self.unit is not None):
                raise InputError(f"a sphere needs heights by longitude and latitude, which {self.source} does not have")
            if self.origin is not None or self.taper:
                raise InputError("a sphere's terrain takes neither origin nor taper")
            return True
        if not mesh.region:
            if len(projections) > 1:
                raise InputError(f"the tiles of {self.source} differ in projection, so the mesh needs a centre")
            return False
        if self.unit is None and len(self.axes) == 2:
            located = np.abs(self.axes[0]).max() < degrees.WIDEST and np.abs(self.axes[1]).max() < 90.001
            if self.files and not located:
                raise InputError(
                    f"{self.source} does not state its projection, so it has no place in a region; give it one, or "
                    'set coordinate_units = "m" to lay it along x and y'
                )
        if located and self.origin is not None:
            raise InputError(f"the region's centre places {self.source}, so it takes no origin")
        return located

    def _through_lattice(self, mesh: Mesh, by_degrees: bool) -> np.ndarray:
        if len(self.axes) != 2:
            raise InputError(f"outside needs a map, and {self.source} has heights along one line")
        origin, scales = ([0.0, 0.0], [1.0, 1.0]) if by_degrees else self._placement(mesh)

        def placed(x: np.ndarray, y: np.ndarray) -> Points:
            if by_degrees and mesh.region:
                return mesh.region.degrees(x, y)
            return origin[0] + x / scales[0], origin[1] + y / scales[1]

        tiles, (deepest, highest) = self.files or [GridTile(self.values, self.axes)], _limits(mesh)
        cyclic = self.unit == "degrees" or by_degrees and self.unit is None
        limits = deepest if self.lowest is None else -np.inf, highest
        lattice = Lattice(mesh, Mosaic(tiles, by_degrees, cyclic, limits, self.fill, self.lowest), placed)
        heights, covered = lattice.sample(self.source)
        if self.outside is not None and covered.any():
            return lattice.blended(heights, self.smooth, mesh.heights_of(self.outside))
        if len(tiles) > 1 and self.fill is not None and covered.any():  # such as the tiles of open sea
            heights[~covered] = self.fill
        elif not covered.all():
            corners = np.array([tile.bounds(by_degrees) for tile in tiles])
            spans = "{0} = {2:.7g} to {4:.7g} and {1} = {3:.7g} to {5:.7g}".format
            names = ("lon", "lat") if by_degrees else self._names
            has, needs = spans(*names, *corners.min(0)[:2], *corners.max(0)[2:]), spans(*names, *lattice.bounds())
            cure = f"move the {'centre' if by_degrees else 'origin'}, " * (not mesh.spherical) + "take a wider file"
            if covered.any():
                needs += f", and it lacks {lattice.describe(*np.argwhere(~covered)[0])}"
                cure += ", or set outside to the ground beyond it"
            raise InputError(f"{self.source} covers {has}, but the domain needs {needs}; {cure}")
        if np.isnan(heights).any():
            raise InputError(
                f"{self.source} has no height near {lattice.describe(*np.argwhere(np.isnan(heights))[0])}; set fill to "
                "a height for its gaps, or outside to other ground"
            )
        return lattice.mean(heights, self.smooth)

    def _on_plane(self, mesh: Mesh) -> np.ndarray:
        origin, scales = self._placement(mesh)
        matrices = []
        for axis, points in enumerate(self.axes):
            count, end = len(points), origin[0] + mesh.lengths[0] / scales[0]
            beyond = axis == 0 and self.unit == "degrees" and not points[0] <= origin[0] < end <= points[-1]
            if encircles := beyond and degrees.encircles(points):
                points = np.concatenate([points - 360, points, points + 360])
            points = (points - origin[axis]) * scales[axis]
            edges = mesh.edges(axis) if axis < mesh.dim - 1 else np.zeros(1)
            closed = axis < mesh.dim - 1 and not mesh.bounded[axis] and _lacks_last(points, edges[-1])
            if closed:
                points = np.append(points, points[0] + edges[-1])
            self._check_cover(axis, points, edges[-1], origin[axis], scales[axis])
            sigma = averaging.deviation(points, edges[1], self.smooth) if len(edges) > 1 else 0
            matrix = averaging.weights(points, edges, sigma)
            if closed or encircles:
                matrix.indices %= count
                matrix.resize(len(edges), count)
            matrices.append(matrix)
        used = [np.unique(matrix.indices) for matrix in matrices]
        heights = self._checked(used, DEEPEST, HIGHEST)
        for matrix, points in zip(matrices, used, strict=True):
            heights = matrix[:, points] @ heights.T
        return np.asarray(heights[0] if heights.ndim == mesh.dim else heights)

    def _placement(self, mesh: Mesh) -> tuple[list[float], list[float]]:
        """The file's coordinates of the domain's corner, and the metres in one of its units along each axis."""
        if self.origin is None and len(self.axes) == mesh.dim:
            raise InputError(f"{self.source} is a map; for a slice, set origin = [x, y], from which it runs along x")
        corner = [float(points[0] - _margin(points)) for points in self.axes]
        degree = mesh.planet.radius * math.pi / 180
        if self.unit not in (None, "degrees", *METRES):
            raise InputError(f"{self.source} has coordinates in {self.unit}, so the mesh needs a centre")
        scale = degree if self.unit == "degrees" else METRES[self.unit or "m"]
        apart = any(
            start * scale >= length or points[-1] <= 0
            for start, points, length in zip(corner, self.axes, mesh.lengths, strict=False)
        )
        origin = list(self.origin or (corner if apart or self.unit == "degrees" else [0.0] * len(corner)))
        if self.unit != "degrees":
            return origin, [scale] * len(origin)
        if len(origin) == 1:
            raise InputError(f"{self.source} has one axis, in degrees; give the distance along it in metres")
        if self.origin and abs(origin[1]) > 90:
            raise InputError(f"the origin is [longitude, latitude], so its second number cannot be {origin[1]:g}")
        origin[0] += 360 * round((self.axes[0][[0, -1]].mean() - origin[0]) / 360)
        middle = origin[1] + mesh.lengths[1] / 2 / degree * (mesh.dim == 3)
        return origin, [degree * max(math.cos(math.radians(middle)), 1e-9), degree]

    def _check_cover(self, axis: int, points: np.ndarray, length: float, origin: float, scale: float) -> None:
        margin = _margin(points) * 1.01
        if points[0] - margin <= 0 and length <= points[-1] + margin:
            return
        own, span = self.axes[axis], points[-1] - points[0]
        cure = "move origin, the file's coordinates of the domain's corner"
        if span + 2 * margin < length:
            cure = "make the domain smaller"
            if self.unit is None and span < length / 20:
                cure = 'if it is not in metres, set coordinate_units to "km" or "degrees"'
        raise InputError(
            f"{self.source} covers {self._names[axis]} = {own[0]:.10g} to {own[-1]:.10g} {self.unit or 'm'}, but the "
            f"domain needs {origin:.10g} to {origin + length / scale:.10g}; {cure}"
        )

    def _joined(self, heights: np.ndarray, mesh: Mesh) -> np.ndarray:
        """With one height on each pair of periodic sides. The taper leads to the mean along them all."""
        periodic = [axis for axis in range(heights.ndim) if not mesh.bounded[axis]]
        if self.taper and not periodic:
            raise InputError("taper joins periodic sides, but this terrain meets none")
        if self.taper:
            level = np.concatenate([heights.take([0, -1], -1 - axis).ravel() for axis in periodic]).mean()
            for axis in periodic:
                edges = mesh.edges(axis)
                if self.taper > edges[-1] / 2 or self.taper < edges[1]:
                    raise InputError(
                        f"taper must be from a cell, {edges[1]:g} m, to half the domain, not {self.taper:g} m"
                    )
                share = np.sin(np.pi / 2 * np.minimum(np.minimum(edges, edges[-1] - edges) / self.taper, 1)) ** 2
                heights = level + (heights - level) * share.reshape(-1, *[1] * axis)
        for axis in periodic:
            lines = np.atleast_2d(np.moveaxis(heights, -1 - axis, -1))
            jumps = np.abs(lines[:, -1] - lines[:, 0])
            if jumps.max() > np.abs(np.diff(lines)).max() + 1e-6:
                first, last = lines[jumps.argmax(), [0, -1]]
                place = f" at {'yx'[axis]} = {mesh.edges(1 - axis)[jumps.argmax()]:g} m" if heights.ndim == 2 else ""
                raise InputError(
                    f"{self.source} is {first:.5g} m and {last:.5g} m high{place} on the periodic sides in "
                    f"{'xy'[axis]}, which would make a cliff; set taper to a width in metres, or use walls"
                )
            lines[:, 0] = lines[:, -1] = (lines[:, 0] + lines[:, -1]) / 2
        return heights

    def _on_sphere(self, mesh: Mesh) -> np.ndarray:
        lon, lat = self.axes
        count = degrees.within_one_turn(lon)
        closed = np.append(lon[:count], lon[0] + 360)
        gaps, pole = np.diff(closed), max(90 + lat[0], 90 - lat[-1])
        whole = gaps.max() < 1.5 * np.median(gaps) and pole < 1.01 * np.median(np.diff(lat))
        if not whole or np.abs(lat).max() > 90.001 or lon[-1] - lon[0] > degrees.WIDEST:
            raise InputError(
                f"{self.source} covers lon = {lon[0]:.7g} to {lon[-1]:.7g} and lat = {lat[0]:.7g} to {lat[-1]:.7g}, "
                "but a sphere needs the whole globe, in degrees"
            )
        heights = self._checked([np.arange(count + 1) % count, np.arange(len(lat))], *_limits(mesh))
        places, smooth = list(mesh.vertices()[0].values()), math.degrees(self.smooth / mesh.radius)
        return averaging.on_sphere(heights, closed, lat, places, 90 / mesh.cells[0], smooth)

    @property
    def _names(self) -> tuple[str, str]:
        return ("lon", "lat") if self.unit == "degrees" else ("x", "y")

    def _checked(self, used: list[np.ndarray], deepest: float, highest: float) -> np.ndarray:
        """The heights at these points along each axis, which must all be there."""
        heights = self.values[np.ix_(*used[::-1])]
        for bad, problem in (
            (np.isnan(heights), "no height at {place}{more}; fill the gaps, or set fill to a height for them"),
            (heights > highest, "a height of {height:g} m at {place}{more}; check its units and its missing values"),
            (
                heights < (deepest if self.lowest is None else -np.inf),
                "a height of {height:g} m at {place}{more}; if that is the sea bed and no gap, set lowest = 0",
            ),
        ):
            if bad.any():
                index = np.unravel_index(bad.argmax(), bad.shape)
                parts = zip(self._names, self.axes, used, index[::-1], strict=False)
                place = ", ".join(f"{name} = {points[chosen[at]]:.10g}" for name, points, chosen, at in parts)
                more = f" (and at {bad.sum() - 1:,} more points)" * bool(bad.sum() > 1)
                raise InputError(f"{self.source} has " + problem.format(place=place, more=more, height=heights[index]))
        return heights if self.lowest is None else np.maximum(heights, self.lowest)


def _limits(mesh: Mesh) -> tuple[float, float]:
    return ON_MARS if mesh.planet._resembles(MARS, "radius") else (DEEPEST, HIGHEST)


def _margin(points: np.ndarray) -> float:
    """How far the first and the last height hold: half a step, as they may belong to the centres of cells."""
    return float(np.diff(points).min() / 2)


def _lacks_last(points: np.ndarray, period: float) -> bool:
    """Whether points run from 0 to one step short of the period."""
    margin = _margin(points)
    return bool(abs(points[0]) < margin / 50 and abs(points[-1] + 2 * margin - period) < margin / 50)
