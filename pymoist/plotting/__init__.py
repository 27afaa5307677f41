"""Pictures of a run's folder, drawn without MPI and without a display.

`Fields` cuts a `Section` from a recorded file; `draw_section` puts one on any Matplotlib axes, with the `Contours` that
`choose_contours` picks. `figures` composes these into the pictures of `pymoist plot`.
"""

from pymoist.plotting.contours import Contours, choose_contours
from pymoist.plotting.draw import draw_section
from pymoist.plotting.fields import Fields
from pymoist.plotting.figures import overview, save
from pymoist.plotting.section import Section, View

__all__ = ["Contours", "Fields", "Section", "View", "choose_contours", "draw_section", "overview", "save"]
