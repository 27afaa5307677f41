"""The vertical transport of theta_vd; kernels/lifting.pyx has the equations.

A sweep would not do. Beside a kink in a stable profile, a quartic's slope has the wrong sign, and a limited one mixes
the background in proportion to |w|; either way air at rest starts to overturn. Galerkin's form has the symmetry that
keeps the energy of gravity waves, and is the one that the implicit solve expects.
"""

import numpy as np

from pymoist.kernels import compiled
from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces.mass import Mass
from pymoist.timing import timers
from pymoist.transport.swept.wind import SweptWind

FLOPS = 60  # for a cell, where the air crosses less than a layer


class Lifting:
    """The two halves of the step, in the owned columns."""

    def __init__(self, mass: Mass, wind: SweptWind) -> None:
        self._domain, self._solver, self._wind = (domain := mass.domain), mass.theta, wind
        self._kernels, self._rows = (compiled(name, wind.air.itemsize) for name in ("lifting", "rows"))
        self._work = guarded_zeros((self._kernels.WORK_ROWS, 1, domain.stride), domain.dtype)
        self._rises = domain.layer_table(np.diff(domain.sweeps.constants[1])[: domain.layers] * domain.single)

    def first(self, out: np.ndarray, theta: np.ndarray) -> None:
        """The nodal values after the first half."""
        self._lift(out, theta, False)
        self._solver.solve(out)
        self._rows.add(out[: self._domain.owned], theta)

    def second(self, weak: np.ndarray, theta: np.ndarray) -> None:
        """Add the weak form of what the second half changes."""
        self._lift(weak, theta, True)

    def _lift(self, out: np.ndarray, theta: np.ndarray, second: bool) -> None:
        domain, wind = self._domain, self._wind
        tables = wind.air[:, -3:], wind.lattices.volumes, self._rises
        self._kernels.lift(out, theta, *tables, domain.owned, second, self._work)
        cells = domain.owned * domain.layers
        timers.worked(FLOPS * cells, 4 * cells * out.itemsize)
