"""The length of each step under dt = "auto". It depends only on the state, the time and the step before."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.constants import SOUND
from pymoist.dynamics.step import Stepper
from pymoist.errors import BlowUp
from pymoist.experiment.description import Experiment
from pymoist.experiment.forces import largest_parameter
from pymoist.experiment.plan import Plan
from pymoist.experiment.quantity import takes_time
from pymoist.experiment.quantity.gridded import Gridded
from pymoist.solvers import inversions
from pymoist.spaces import State

MOST_COURANT = 1.5  # in the fastest cell; there a thermal's peak is out by a few per cent
MOST_SWEPT_COURANT = 2.0  # the same with finite-volume transport
MOST_PHASE = 0.5  # radians a step, of gravity waves; their frequency is then out by 2%
MOST_DAMPED_PHASE = 1.0  # and if the step is off-centred, which damps them anyway; it is then out by 8%
MOST_TURN = 0.2  # radians a step, of inertial oscillations, if only iterating takes the Coriolis force in
MOST_IMPLICIT_TURN = 0.6  # and if the solve does; their frequency is then out by 3%
MOST_BALANCED_PHASE = 2.5  # of gravity waves that only adjust a planet's flow; the deepest then crosses three nodes
BALANCED_OFF_CENTRING = 0.51  # the least with which that passes the stability sweep
MOST_SOUND = 20  # cells that sound may cross in a step, which bounds the step in calm, neutral air
MOST_SWEPT_SOUND = 40  # with finite-volume transport, whose explicit half is spared the pressure of heating
CALM_BUOYANCY = 0.1  # of gravity; on fine grids that transport's steps are longer, until this moves air half a node
MOST_FINE_SOUND = 120  # cells that sound may then cross
FIRST_SHARE = 1 / 8  # of that bound, and then at most twice the step before: air that starts at rest may soon be fast
AIM, KEPT = 0.9, 0.72  # shares of the limit: a new step aims at the first, and lasts while it is over the second
PROCESS_SHARE = 0.98  # of a process's limit, since a step may be stretched by 1% to meet the end
COARSE = 1800.0  # s; a longer step samples even a daily cycle poorly
RETRIES = 3  # of a failed step, each half as long: finite-volume transport cannot sub-cycle in a sudden wind
LEAST_SHARE = 1e-6  # of the longest step; a process that needs less has blown up


def longest_step(experiment: Experiment, reference: State) -> float:
    """Collective: the limit in seconds that holds in any wind."""
    mesh, implicit = experiment.mesh, experiment.scheme.implicit_coriolis
    widths = [length / count for length, count in zip(mesh.lengths[:-1], mesh.shape, strict=False) if count > 1]
    spacing = min(widths, default=mesh.lengths[0]) / (experiment.degree + 1)
    theta = inversions.spread_inversions(reference)["theta_vd"].values()[:: experiment.degree + 1]
    rises = np.diff(np.log(theta), axis=0).reshape(len(theta) - 1, -1).max(axis=1)
    reference.domain.comm.Allreduce(MPI.IN_PLACE, rises, MPI.MAX)
    depths = np.diff(mesh.levels)
    frequencies = np.sqrt(mesh.gravity * np.maximum(rises, 0) / depths)
    # The deepest gravity wave travels at the integral of N over pi. At eight nodes long it has this frequency, or N.
    frequency = min(frequencies.max(), (frequencies @ depths) / (4 * spacing))
    f, turn = largest_parameter(mesh, experiment.coriolis), MOST_IMPLICIT_TURN if implicit else MOST_TURN
    # A domain that is wider than that wave's radius of deformation holds balanced flow, which is far slower.
    # But in a wind, steps so long for the wave amplify it unless they are off-centred.
    damped = implicit and experiment.scheme.off_centring >= BALANCED_OFF_CENTRING
    balanced = damped and f * min(mesh.lengths[:-1]) > frequencies @ depths / math.pi
    plain = not (mesh.curved or any(mesh.open))  # steep slopes and open sides fail the stability sweep at that step
    phase = MOST_BALANCED_PHASE if balanced else MOST_DAMPED_PHASE if damped and plain else MOST_PHASE
    crossing = spacing / (SOUND * mesh.gas.sound_ratio)
    calm = MOST_SOUND * crossing
    if experiment.scheme.transport == "finite_volume":
        falling = math.sqrt(spacing / (CALM_BUOYANCY * mesh.gravity)) if mesh.gravity else 0.0
        calm = max(MOST_SWEPT_SOUND * crossing, min(falling, MOST_FINE_SOUND * crossing))
    return float(1 / max(1 / calm, frequency / phase, f / turn))


class StepController:
    """A change of step rebuilds the model's tables, so a step is kept for as long as it is near its limit."""

    def __init__(self, experiment: Experiment, plan: Plan, reference: State) -> None:
        self._plan, self.longest = plan, longest_step(experiment, reference)
        swept = experiment.scheme.transport == "finite_volume"
        self._courant, self._retries = (MOST_SWEPT_COURANT, RETRIES) if swept else (MOST_COURANT, 0)
        self._moves = not experiment.prescribed_wind
        self._failures: list[float] = []
        self.notices: list[str] = []
        functions = [given for given, _ in experiment._inputs() if takes_time(given) and not isinstance(given, Gridded)]
        longest = min(self.longest, *filter(None, plan.intervals.values()), math.inf)
        if functions and longest > COARSE:
            self.notices.append(
                f"steps may grow to {longest:.0f} s, and an input that is a function of time is taken once in each; "
                "if it changes faster, fix dt, or give it as a DataArray, on whose times the steps land"
            )

    @property
    def first(self) -> float:
        """What stands for the step before the first."""
        return FIRST_SHARE * self.longest / 2

    def begin(self) -> None:
        """Before the first try of each step."""
        self._failures = []

    def may_retry(self, stepper: Stepper, error: BlowUp) -> bool:
        """Collective: whether a shorter step may succeed, since a process's limit fell or the wind grew in this one."""
        if stepper.processes.longest_step()[0] < stepper.dt:
            return True
        self._failures.append(stepper.dt)
        return error.courant is not None and len(self._failures) <= self._retries

    def choose(self, stepper: Stepper, tick: int, until: int | None = None) -> tuple[float, int]:
        """Collective: the next step in seconds, and the tick at which it ends, `until` at the latest.

        The run's end has no say.
        """
        clock, dt = self._plan.clock, stepper.dt
        (courant, ratio), (allowed, name) = stepper.courant_and_cfl_ratio(), stepper.processes.longest_step()
        if not allowed > LEAST_SHARE * self.longest:
            raise BlowUp(f"the process {name!r} needs steps of {allowed:.3g} s", None)
        limit = 1 / max(1 / self.longest, courant / (self._courant * dt), ratio / dt)
        limit = min(limit, PROCESS_SHARE * allowed, *(failed / 2 for failed in self._failures))
        if self._moves:
            limit = min(limit, inversions.longest_step(stepper.state))
        suits, aim = KEPT * limit <= dt <= limit, min(AIM * limit, 2 * dt)
        stop = min(filter(None, (self._plan.next_stop(tick), until)), default=None)
        if stop is None:
            dt = dt if suits else float(f"{aim:.2g}")
            return dt, tick + max(1, round(clock.steps(dt)))
        left = clock.duration(stop - tick)
        steps = round(left / dt)
        if not (suits and steps and math.isclose(steps * dt, left, rel_tol=1e-6, abs_tol=clock.duration(2))):
            steps = math.ceil(left / aim)
            if not math.isclose(steps * dt, left, rel_tol=1e-6, abs_tol=clock.duration(2)):
                dt = left / steps
        return dt, tick + max(1, round((stop - tick) / steps))
