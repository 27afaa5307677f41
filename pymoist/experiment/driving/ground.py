"""A source's ground under a mesh, and terrain that turns into it towards the driven sides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.driving.boundaries import cells_from_sides
from pymoist.experiment.driving.placing import Placing
from pymoist.mesh import FittedTerrain, Mesh
from pymoist.mesh.description import Terrain
from pymoist.weather.analysis import Analysis


@dataclass(frozen=True)
class SourceTerrain(FittedTerrain):
    """The source's own, averaged to the nodes of a mesh of this degree if it is finer."""

    source: Analysis
    degree: int
    origin: tuple[float, ...] = ()
    above_sea_level = True

    def heights(self, mesh: Mesh) -> np.ndarray:
        places = list(mesh.vertices(wrapped=True)[0].values())
        return self.under(mesh, places).reshape(places[0].shape)

    def under(self, mesh: Mesh, places: Sequence[np.ndarray]) -> np.ndarray:
        if "surface_altitude" not in self.source._ground:
            raise InputError(f"{self.source._label} has no orography; give the mesh a file of the ground")
        return np.asarray(
            Placing(self.source, mesh, self.degree, self.origin).at(*places).ground("surface_altitude", 0)
        )


@dataclass(frozen=True)
class BlendedTerrain(FittedTerrain):
    """The source's ground in the outer half of a zone of `width` cells, and the mesh's `own` from 1.5 widths in."""

    own: Terrain
    theirs: SourceTerrain
    width: int

    @property
    def above_sea_level(self) -> bool:
        return bool(getattr(self.own, "above_sea_level", False))

    def heights(self, mesh: Mesh) -> np.ndarray:
        places, heights = list(mesh.vertices(wrapped=True)[0].values()), mesh.heights_of(self.own).copy()
        depth = np.broadcast_to(cells_from_sides(mesh, places), heights.shape) / self.width
        share = np.cos(np.pi / 2 * np.clip(depth - 0.5, 0, 1)) ** 2
        near = depth < 1.5
        heights[near] += share[near] * (self.theirs.under(mesh, [each[near] for each in places]) - heights[near])
        return heights


def unblended(mesh: Mesh) -> Mesh:
    return replace(mesh, terrain=mesh.terrain.own) if isinstance(mesh.terrain, BlendedTerrain) else mesh


def blended(placing: Placing, width: int) -> Mesh:
    """Flat ground stays flat, and any ground stays as it is under a source that has none."""
    mesh, source = placing.mesh, placing.source
    if mesh.terrain is None or "surface_altitude" not in source._ground:
        return unblended(mesh)
    own = mesh.terrain.own if isinstance(mesh.terrain, BlendedTerrain) else mesh.terrain
    terrain = BlendedTerrain(own, SourceTerrain(source, placing.degree, placing.origin), width)
    return mesh if terrain == mesh.terrain else replace(mesh, terrain=terrain)
