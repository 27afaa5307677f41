"""The semi-implicit time step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from pymoist.dynamics.driving.large_scales import LargeScales
from pymoist.dynamics.driving.sides import DrivenSides
from pymoist.dynamics.driving.targets import Drive
from pymoist.dynamics.forcing import DepartureForcing, Forcing, Watcher, unwatched
from pymoist.dynamics.health import Health
from pymoist.dynamics.imbalance import imbalance
from pymoist.dynamics.implicit import ImplicitStep
from pymoist.dynamics.sides import OpenSides
from pymoist.dynamics.sponge import WaterRestoring
from pymoist.dynamics.working import Working
from pymoist.errors import BlowUp, ProcessError, RunError
from pymoist.experiment.forces import Coriolis, Sponge
from pymoist.experiment.scheme import Scheme
from pymoist.mesh.storage import release_freed_memory
from pymoist.physics.column.dissipation import Dissipation
from pymoist.physics.contract import Host, under_contract
from pymoist.physics.sequence import ProcessSequence
from pymoist.solvers.inversions import spread_inversions
from pymoist.solvers.outer_ksp import Solver
from pymoist.spaces import State
from pymoist.spaces.mass import Mass
from pymoist.timing import timed, timers
from pymoist.transport.schemes import Transport


@dataclass(frozen=True)
class StepReport:
    courant: float
    substeps: int
    linear_iterations: int
    linear_solves: int
    bulk_substeps: int = 1


class Workings(NamedTuple):
    """What the dynamics work on, in their own precision."""

    forcing: Forcing
    mass: Mass
    star: np.ndarray
    predicted: np.ndarray
    now: State
    new: State


class Stepper:
    """Advances `state` in place. A step depends only on the states, and on what the processes remember.

    With `prescribed_wind` the velocity, rho_d and theta_vd stay as they are, and only water and tracers move.
    `linearised` is the state about which the implicit step is linearised: the reference, until the scheme renews it.
    Over terrain, `level` is air that depends on height alone and is like the reference; its imbalance is removed.
    The sides or the large scales follow any `drive`. To run `backwards`, the state's wind must have been reversed.
    `before` is the state at the start of the last step. `notices` are for the user, from the processes.
    In the next step only, the `watcher` is told of the explicit half's stages, and of the last outer iteration's.
    """

    def __init__(
        self,
        state: State,
        reference: State,
        dt: float,
        scheme: Scheme,
        physics: Sequence[Any] = (),
        coriolis: Coriolis | None = None,
        sponge: Sponge | None = None,
        prescribed_wind: bool = False,
        linearised: State | None = None,
        level: State | None = None,
        date: datetime | None = None,
        drive: Drive | None = None,
        backwards: bool = False,
    ) -> None:
        domain = state.domain
        self.state, self.reference, self.dt, self.scheme = state, reference, dt, scheme
        self.coriolis, self.sponge = coriolis, sponge
        self.watcher: Watcher = unwatched
        self._prescribed_wind, self._told_shortfall = prescribed_wind, False
        reference.exchange()
        error = None if prescribed_wind or level is None else imbalance(reference, level)
        self._forces = coriolis, sponge, error, backwards
        self.linearised = linearised or (reference.copy() if scheme.relinearise else reference)
        renewed = self.linearised is not reference
        self._about = self.linearised if prescribed_wind else spread_inversions(self.linearised, renewed)
        self.before = state.copy()
        in_floats = domain.mixed and scheme.transport == "finite_volume"
        self._working = Working(reference, error) if in_floats else None
        self._new, self._now = (self._working.new, self._working.now) if self._working else (state, self.before)
        domain = self._new.domain
        self._mass, self._health = Mass(domain), Health(state)
        self._implicit: ImplicitStep | None = None
        if not prescribed_wind:
            planes = state.dynamic.shape[1]
            self._star, self._predicted = (
                domain.work.array("dynamics", name, planes) for name in ("star", "predicted")
            )
        self._transport = Transport(state, reference, self._about, self._mass, dt, scheme, prescribed_wind)
        self._wind, outflow = self._transport.wind, self._transport.boundary_fluxes
        sharp = scheme.transport == "finite_volume"
        self.driven = DrivenSides(state, drive, outflow) if outflow and drive else None
        self._sides = OpenSides(state, reference, outflow, sharp) if outflow and not drive else None
        processes = [*map(under_contract, physics), *[WaterRestoring(sponge)] * bool(sponge and sponge.restores_water)]
        processes += [LargeScales(drive)] if drive and not outflow else []
        processes += Dissipation.among(scheme, processes)
        host = Host(state, reference, processes, scheme=scheme, date=date)
        self.processes = ProcessSequence(host, self._sides.around if self._sides else None, not prescribed_wind)
        self.notices = host.notices
        self._bind()

    def _bind(self) -> None:
        """Make all that holds the length of the step."""
        self._implicit = None  # frees the old tables first
        if not self._prescribed_wind:
            given = self.reference, self._mass, self.dt, self.scheme.off_centring, *self._forces
            self._forcing = DepartureForcing(self._working, *given) if self._working else Forcing(*given)
            self._implicit = ImplicitStep(self._new, self._about, self._predicted, self._forcing, self.scheme)
        if self._sides:
            self._sides.bind(self.dt, self._forcing)
        if self.driven:
            self.driven.bind(self.dt)
        release_freed_memory()

    def set_step(self, dt: float) -> None:
        """Collective: change the time step, which takes about as long as a step."""
        if dt != self.dt:
            self.dt = self._wind.dt = dt
            with self.state.domain.work.lent(), self._new.domain.work.lent():
                self._bind()

    def courant_and_cfl_ratio(self) -> tuple[float, float]:
        """Collective: the state's largest Courant number, and the step over the longest in which few sub-cycle."""
        wind, velocity = self._wind, self.state.velocity
        self.state.domain.exchange(fluxes=velocity)
        wind.measure(velocity, velocity, 0.0)
        return wind.courant, wind.bulk_cfl_ratio()

    def geostrophic(self) -> tuple[np.ndarray | None, bool]:
        """The last step's geostrophic wind less the mesh's motion, as fluxes, if any; and whether it varies."""
        return self._forcing.geostrophic()

    @property
    def workings(self) -> Workings:
        """For the `watcher` to read. A prescribed wind has none."""
        return Workings(self._forcing, self._mass, self._star, self._predicted, self._now, self._new)

    @property
    def has_steady_flux(self) -> bool:
        """Whether transport counts on the mass flux of a prescribed wind."""
        return self._prescribed_wind and self._transport.mass_flux is not None

    @property
    def solver(self) -> Solver | None:
        return self._implicit.solver if self._implicit else None

    @property
    def solver_name(self) -> str:
        return self.solver.name if self.solver else "none"

    def relinearise(self) -> None:
        """Collective: linearise the implicit step about the present state, if the scheme allows that."""
        if self._implicit and self.scheme.relinearise:
            with timed("linearising"):
                self.state.exchange()
                self.linearised.assign(self.state)
                self._about = spread_inversions(self.linearised, stable=True)
                self._transport.linearise(self._about)
                self._implicit = None  # frees the old tables first
                self._implicit = ImplicitStep(self._new, self._about, self._predicted, self._forcing, self.scheme)
                release_freed_memory()

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Collective: a block that changes the state between steps."""
        state, rained = self.state, "surface_rain" in self.state
        last_rain = state["surface_rain"].data - self.before["surface_rain"].data if rained else 0.0
        with self._sides.editing() if self._sides else nullcontext():
            yield
        state.exchange()
        self.before.assign(state)  # an edit is no tendency
        if rained:
            self.before["surface_rain"].data[...] = state["surface_rain"].data - last_rain

    def follow(self, other: "Stepper") -> None:
        """Take all that another stepper of the same experiment remembers."""
        self.state.assign(other.state)
        self.before.assign(other.before)
        notes, arrays = other.processes.memory()
        for name, field in self.processes.recall(notes).items():
            field.data[...] = arrays[name].data

    def step(self, time: float | None = None) -> StepReport:
        """Collective: to this time, or by dt. A failure raises BlowUp on every rank, and changes nothing."""
        time = self.state.time + self.dt if time is None else time
        iterations, solves = self._solver_counts()
        try:
            self.move(time)
        except ProcessError as error:
            self._fail(str(error), mistake=True)
        except RunError as error:
            self._fail(self._health.fault() or f"{error}: {self._health.fastest()}")
        try:
            with timed("physics"):
                self.state.time = time
                self.processes.step(self.before.time, time, self.dt)
                if self._sides:
                    self._sides.end()
        except RunError as error:
            fault = self._health.fault()  # a process that was given a broken state is not to blame
            self._fail(fault or str(error), mistake=isinstance(error, ProcessError) and not fault)
        with timed("bookkeeping"):
            if fault := self._health.fault():
                self._fail(fault)
        self.processes.keep()
        if self.driven:  # only now, so that it does not count as heating
            self.driven.relax()
        totals = self._solver_counts()
        substeps = self._transport.substeps
        return StepReport(self._wind.courant, substeps, totals[0] - iterations, totals[1] - solves, self._wind.substeps)

    def move(self, time: float | None = None) -> None:
        """Collective: a step's dynamics and transport, without its processes or its checks."""
        with timed("bookkeeping"):
            self.state.exchange()
            self.before.assign(self.state)
            timers.worked(0, 2 * (self.state.dynamic.nbytes + self.state.scalars.nbytes))
        if self._implicit:
            self._dynamics(self._implicit, self.state.time + self.dt if time is None else time)
        else:
            with timed("transport"):
                self._transport.update_wind(self.state, self.before)
                self._transport.close(self.state)
        with timed("transport"):
            self._transport.advect_scalars(self.state, self.before)

    def _dynamics(self, implicit: ImplicitStep, time: float) -> None:
        scheme, transport, working, new, now = self.scheme, self._transport, self._working, self._new, self._now
        heating, done, self.watcher = self.processes.heating, self.watcher, unwatched
        if working:
            with timed("bookkeeping"):
                working.load(self.before)
        with timed("forcing"):
            if self._forcing.follow(time, self.dt) and self._sides:
                self._sides.bind(self.dt, self._forcing, renewed=True)
            if self._sides:
                self._sides.begin()
            if self.driven:
                self.driven.begin(time)
            if working and new.domain.edges:
                working.take_sides(self.state)
            new.domain.work.begin("dynamics")
            with heating.explicit_half(self._star, now, new, self.dt) if heating else nullcontext():
                self._forcing.explicit(self._star, now, self._sides.adjust if self._sides else None, done)
        for outer in range(1, scheme.outer + 1):
            last = outer == scheme.outer
            quick = not last and scheme.quick
            with timed("transport"):
                transport.update_wind(new, now)
                transport.advect_dynamic(self._predicted, self._star, new, now, again=outer > 1, last=last, quick=quick)
            if last:
                done("transport")
            if heating:
                with timed("physics"):
                    heating.anticipate(self._predicted)
            with timed("implicit solve"):
                implicit.correct(once=quick)
            with timed("transport"):
                if last:
                    transport.close(new)
                else:
                    transport.predict_water(new, now, quick)
        done("implicit solve")
        if working and transport.mass_flux:
            with timed("bookkeeping"):
                working.unload(self.state, transport.mass_flux.moments)
        if implicit.shortfall and not self._told_shortfall:
            self.notices.append(implicit.shortfall)
            self._told_shortfall = True

    def _solver_counts(self) -> tuple[int, int]:
        return (self._implicit.solver.iterations, self._implicit.solves) if self._implicit else (0, 0)

    def _fail(self, problem: str, mistake: bool = False) -> None:
        self.state.assign(self.before)
        self.processes.undo()
        raise BlowUp(problem, None if mistake else self._wind.courant) from None
