"""The force of the air on the terrain: the integral over the ground of p' grad h."""

import numpy as np

from pymoist.diagnostics.measures import ground_areas
from pymoist.diagnostics.surface import surface_pressure
from pymoist.mesh.geometry import cell_sizes
from pymoist.spaces import State
from pymoist.timing import timers


def surface_drag(state: State, reference: State) -> dict[str, float]:
    """Collective: drag_x [and drag_y] in N, or N/m in a slice. Empty on flat ground and on the sphere.

    `surface_pressure` leaves out the lowest cell's vertical acceleration. In steady flow that adds only a second-order
    error, since along the ground (u dw/dx) dh/dx = w dw/dx, whose integral is zero.
    """
    domain = state.domain
    mesh, geometry, owned = domain.mesh, domain.geometry, domain.owned
    if mesh.terrain is None or mesh.spherical:
        return {}
    departure = surface_pressure(state).data - surface_pressure(reference).data
    force = (departure * ground_areas(domain))[:owned].ravel()
    slopes = [geometry.ground(geometry.lines, axis)[:owned] / cell_sizes(mesh, axis)[0] for axis in geometry.axes]
    timers.reduced()
    totals = domain.comm.allreduce(np.array([(force * slope.ravel()).sum() for slope in slopes]))
    return dict(zip(("drag_x", "drag_y"), totals.tolist(), strict=False))
