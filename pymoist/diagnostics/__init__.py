"""What is derived from a state: extrema and budgets, and the variables of the table in `variables.py`."""

from pymoist.diagnostics.measures import DERIVED, Diagnostics, ground_areas
from pymoist.diagnostics.surface import surface_pressure

__all__ = ["DERIVED", "Diagnostics", "ground_areas", "surface_pressure"]
