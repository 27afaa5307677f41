"""The mesh: its description, its partition, and its distributed form. Only `plex` needs PETSc."""

from pymoist.mesh.description import FittedTerrain, Mesh, stretched
from pymoist.mesh.planet import EARTH, MARS, Planet

__all__ = ["EARTH", "MARS", "FittedTerrain", "Mesh", "Planet", "stretched"]
