"""The parts of transport in the equation of the vertical vorticity zeta. They hold in a shallow atmosphere too.

    advection  = -(u d/dx + v d/dy + w d/dz) zeta
    stretching = -zeta (du/dx + dv/dy)
    tilting    = du/dz dw/dy - dv/dz dw/dx

No transport scheme has these as terms of its own. So they are centred differences at the output points.
"""

import numpy as np

from pymoist.diagnostics import motion
from pymoist.diagnostics.points import Points
from pymoist.dynamics.budgets.terms import ADVECTION, STRETCHING, TILTING
from pymoist.spaces import State


class VorticityTransport:
    def __init__(self, scratch: State) -> None:
        self._air = Points(scratch)

    def rates(self, old: State, new: State) -> dict[str, np.ndarray]:
        """Collective: in 1/s2, for the wind midway between two states."""
        air, middle = self._air, self._air.state.velocity
        np.add(old.velocity, new.velocity, out=middle)
        middle *= 0.5
        air.domain.exchange(fluxes=middle)
        slopes, (u, v, w) = air.slopes, map(air.sample, "uvw")
        zeta = slopes.curl(u, v)
        (zeta_x, zeta_y), (w_x, w_y) = slopes.horizontal(zeta), slopes.horizontal(w)
        return {
            ADVECTION: -(u * zeta_x + v * zeta_y + w * slopes.upward(zeta)),
            STRETCHING: -zeta * motion.divergence(air),
            TILTING: slopes.upward(u) * w_y - slopes.upward(v) * w_x,
        }
