"""Multigrid for the trace system T l = g of `hybridisation`, whose diagonal is about one. A cycle is

    l += omega (g - T l),     l += I A^-1 I^T (g - T l),     l += omega (g - T l) for some more omega

with A and the interpolation I from `coarse_levels`, and the omega of a Chebyshev polynomial. It needs no reduction.

Short steps need no coarse levels. On the sphere, one longer polynomial is cheaper while sound crosses about a node.

A costly smoother, such as PCPATCH, stands between two such cycles, which share the sweeps.
"""

import math
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.multigrid.coarse_levels import CoarseLevels, sweeps_option
from pymoist.spaces.chebyshev import chebyshev_steps, sweeps_needed
from pymoist.timing import timers

OSCILLATORY = 0.5  # the least eigenvalue of T that the coarse levels leave to the smoother
SMOOTHER_SUFFICES = 0.25  # a least eigenvalue of T above which no coarse level pays
GAIN, GAIN_WITH_SMOOTHER = 0.08, 0.01
MOST_SWEEPS = 15  # of one polynomial, which then costs as much as two cycles
LOOSEST, FEEDBACK = 0.03, 0.2


def tolerance(hybrid: Hybridisation) -> float:
    """The default rtol.

    What a solve leaves in the fluxes' jumps reaches the pressure times the square of the acoustic Courant number, and
    is the next solve's right-hand side. The step is unstable once that gain nears one.
    """
    return min(LOOSEST, FEEDBACK / max(hybrid.courant, 1.0) ** 2)


class Cycle:
    """Works on `traces`. With a `smoother`, `smoother(traces, residual)` adds a correction half way through.

    Attributes:
        gain: about what a cycle leaves of the residual.
    """

    def __init__(self, hybrid: Hybridisation, smoother: Any = None) -> None:
        self._hybrid, self._smoother, domain = hybrid, smoother, hybrid.domain
        self.traces, self._spare = (domain.zeros(hybrid.side_planes) for _ in range(2))
        mesh, inverse = domain.mesh, np.linalg.inv(domain.velocity[0].element[0].mass())
        highest = 1 + abs(inverse[0, -1]) / inverse[0, 0]
        # A uniform l has the least eigenvalue, if the column is in its gravest vertical mode.
        curvature = domain.comm.allreduce((hybrid.sideways.widths**-2.0).sum(axis=1).max(), MPI.MAX)
        lowest = 6 / inverse[0, 0] / (1 + 12 * curvature * hybrid.reach**2)
        self._coarse = None
        if mesh.spherical:
            highest = domain.comm.allreduce(hybrid.sideways.stiffest, MPI.MAX)
        lowest, self.gain = min(lowest, OSCILLATORY), tolerance(hybrid)
        if mesh.spherical and sweeps_needed(lowest, highest, self.gain) <= MOST_SWEEPS:
            # One polynomial for the whole solve, and a sweep that measures what it leaves.
            needed = sweeps_needed(lowest, highest, math.sqrt(self.gain) if smoother else self.gain)
            steps = chebyshev_steps(lowest, highest, sweeps_option("mg_levels", needed))
            self._steps = [*steps, 1.0] * (2 if smoother else 1)
        else:
            if lowest < SMOOTHER_SUFFICES:
                self._coarse, lowest = CoarseLevels(hybrid), OSCILLATORY
            self.gain = GAIN_WITH_SMOOTHER if smoother else GAIN
            self._steps = chebyshev_steps(lowest, highest, sweeps_option("mg_levels", 4))

    def run(self, rhs: np.ndarray, fresh: bool) -> float:
        """Collective: one cycle, from zero if `fresh`. Returns this rank's squared residual before the last sweep."""
        if not self._smoother:
            return self._cycle(rhs, self._steps, fresh)
        half = (len(self._steps) + 1) // 2
        self._cycle(rhs, self._steps[:half], fresh)
        squares = self._hybrid.relax(self._spare, rhs, self.traces, 0.0, 1.0)
        self._smoother(self.traces, self._spare)
        return self._cycle(rhs, self._steps[half:], fresh=False) if self._steps[half:] else squares

    def _cycle(self, rhs: np.ndarray, steps: list[float], fresh: bool) -> float:
        first, *later = steps
        if fresh:
            np.multiply(rhs, first, out=self.traces)
            timers.worked(rhs.size, 2 * rhs.nbytes)
            squares = float("inf")
        else:
            squares = self._sweep(rhs, first)
        if self._coarse:
            squares = self._hybrid.relax(self._spare, rhs, self.traces, 0.0, 1.0)
            self._coarse.correct(self.traces, self._spare)
        for step in later:
            squares = self._sweep(rhs, step)
        return squares

    def _sweep(self, rhs: np.ndarray, step: float) -> float:
        self.traces, self._spare = self._spare, self.traces
        return self._hybrid.relax(self.traces, rhs, self._spare, 1.0, step)

    def precondition(self, out: np.ndarray, rhs: np.ndarray) -> None:
        self.run(rhs, fresh=True)
        np.copyto(out, self.traces)

    def view(self, viewer: PETSc.Viewer) -> None:
        grids = ", ".join(" x ".join(map(str, counts)) for counts in self._coarse.counts) if self._coarse else "none"
        sweeps = "the smoother below amid " * bool(self._smoother) + f"{len(self._steps)} Chebyshev sweeps"
        viewer.printfASCII(f"multigrid: {sweeps} on the traces; coarse levels: {grids}\n")
        if self._smoother:
            self._smoother.view(viewer)
