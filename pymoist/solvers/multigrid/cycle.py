"""Multigrid for the trace system T l = g of `hybridisation`, whose diagonal is about one. A cycle is

    l += omega (g - T l),     l += I A^-1 I^T (g - T l),     l += omega (g - T l) for some more omega

with A and the interpolation I from `coarse_levels`, and the omega of a Chebyshev polynomial. It needs no reduction.

Short steps need no coarse levels: one longer polynomial is cheaper while sound crosses no more than about a node.

A costly smoother, such as PCPATCH, stands between two such cycles, which share the sweeps.
"""

import math
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.hybrid.sweep import FusedSweep
from pymoist.solvers.multigrid.coarse_levels import CoarseLevels, sweeps_option
from pymoist.spaces.chebyshev import chebyshev_steps, sweeps_needed
from pymoist.timing import timers

OSCILLATORY = 0.5  # the least eigenvalue of T that the coarse levels leave to the smoother
SMOOTHER_SUFFICES = 0.25  # a least eigenvalue of T above which no coarse level pays
GAIN, GAIN_WITH_SMOOTHER = 0.08, 0.01
MOST_SWEEPS = 15  # of one polynomial, which then costs as much as two cycles
MOST_FUSED_SWEEPS = {2: 8, 3: 12}  # the same at degree 0, in a slice and in 3D
FUSED_SWEEPS = {2: 3, 3: 4}  # after a fused cycle's coarse correction; one more in a long step
LONG_STEP = 2.5  # an acoustic Courant number
FUSED_GAIN = 0.12
FUSED_RANGE, FUSED_LOWEST = 2.45, 0.15  # n such sweeps damp the eigenvalues above the first over n^2, and the second
# The omega beside the coarse correction. A longer one would overshoot a smooth residual, which feeds back most.
SHARED_STEP = 0.85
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
        inverse = np.linalg.inv(domain.velocity[0].element[0].mass())
        highest = 1 + abs(inverse[0, -1]) / inverse[0, 0]
        if domain.mesh.spherical:
            highest = domain.comm.allreduce(hybrid.sideways.stiffest, MPI.MAX)
        # A uniform l has the least eigenvalue, if the column is in its gravest vertical mode.
        curvature = domain.comm.allreduce((hybrid.sideways.widths**-2.0).sum(axis=1).max(), MPI.MAX)
        lowest = min(6 / inverse[0, 0] / (1 + 12 * curvature * hybrid.reach**2), OSCILLATORY)
        self._coarse: CoarseLevels | None = None
        self.gain = tolerance(hybrid)
        if self._is_one_polynomial(lowest, sweeps_needed(lowest, highest, self.gain)):
            needed = sweeps_needed(lowest, highest, math.sqrt(self.gain) if smoother else self.gain)
            steps = chebyshev_steps(lowest, highest, sweeps_option("mg_levels", needed))
            self._steps = [*steps, 1.0] * (2 if smoother else 1)  # the last measures what the others leave
        elif lowest < SMOOTHER_SUFFICES:
            self._add_coarse_levels(highest)
        else:
            self._take_four_sweeps(lowest, highest)

    def _is_one_polynomial(self, lowest: float, sweeps: int) -> bool:
        return self._hybrid.domain.mesh.spherical and sweeps <= MOST_SWEEPS

    def _add_coarse_levels(self, highest: float) -> None:
        self._coarse = CoarseLevels(self._hybrid)
        self._take_four_sweeps(OSCILLATORY, highest)

    def _take_four_sweeps(self, lowest: float, highest: float) -> None:
        self.gain = GAIN_WITH_SMOOTHER if self._smoother else GAIN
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
            self._coarse.correct(self.traces, self._spare, self.traces)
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


class FusedCycle(Cycle):
    """At degree 0, where a sweep is one pass and costs less than a coarse level with as many columns.

    So the coarse levels start with half as many each way, and more sweeps make up for it. The first sweep and the
    coarse correction share one residual:  l += (omega + I A^-1 I^T) (g - T l).
    """

    def __init__(self, hybrid: Hybridisation) -> None:
        self._fused = FusedSweep(hybrid)
        super().__init__(hybrid)

    def _is_one_polynomial(self, lowest: float, sweeps: int) -> bool:
        mesh = self._hybrid.domain.mesh
        return (mesh.spherical or lowest < SMOOTHER_SUFFICES) and sweeps <= MOST_FUSED_SWEEPS[mesh.dim]

    def _add_coarse_levels(self, highest: float) -> None:
        long = int(self._hybrid.courant > LONG_STEP)
        self._coarse, self.gain = CoarseLevels(self._hybrid, halved=True), FUSED_GAIN
        count = sweeps_option("mg_levels", FUSED_SWEEPS[self._hybrid.domain.dim] + long)
        lowest = float(np.clip(FUSED_RANGE / count**2, FUSED_LOWEST, 1.0))
        longest, *others = sorted(chebyshev_steps(lowest, highest, count), reverse=True)
        # With the second longest last, the norm that it measures is little more than the one that it leaves.
        self._steps = [SHARED_STEP, longest, *others[1:], *others[:1]]

    def _cycle(self, rhs: np.ndarray, steps: list[float], fresh: bool) -> float:
        (first, *later), traces = steps, self.traces
        squares = math.inf if fresh else self._fused(traces, rhs, first, self._spare if self._coarse else None)
        if self._coarse:
            self._coarse.correct(traces, *((rhs, rhs, first) if fresh else (self._spare, traces, 1.0)))
        elif fresh:
            np.multiply(rhs, first, out=traces)
            timers.worked(rhs.size, 2 * rhs.nbytes)
        if self._coarse or fresh:
            self._fused.refresh(traces)
        for step in later:
            squares = self._fused(traces, rhs, step)
        return squares


def cycle_of(hybrid: Hybridisation) -> Cycle:
    return Cycle(hybrid) if hybrid.domain.degree else FusedCycle(hybrid)
