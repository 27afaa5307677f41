"""Open sides: the flow through their faces, the wind outside, and what ties them down over terrain."""

from pymoist.dynamics.sides.faces import OpenSides
from pymoist.dynamics.sides.outside import start_outside

__all__ = ["OpenSides", "start_outside"]
