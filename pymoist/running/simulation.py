"""One job: set the model up or restore it, and step it until the end or a reason to stop."""

import math
import statistics
import time
from array import array
from dataclasses import fields
from typing import Any

from mpi4py import MPI

from pymoist.errors import RunError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.initial.state import level_background
from pymoist.mesh.storage import release_freed_memory
from pymoist.model import BlowUp, Model
from pymoist.output.checkpoint import REVISION, read_fields, revision_of
from pymoist.output.folder import Folder
from pymoist.output.recorder import Recorder, saved_fields
from pymoist.output.snapshot import Snapshot
from pymoist.output.tally import Tally
from pymoist.parallel.failure import Guard
from pymoist.physics import Process
from pymoist.physics.edits import edit_notices
from pymoist.reporting import notices, stability
from pymoist.reporting.corrections import about_corrections
from pymoist.reporting.log import Log
from pymoist.reporting.summary import closing, header, summarise
from pymoist.running.memory import peak_megabytes
from pymoist.running.options import Options
from pymoist.running.origin import about_origin, begin, species_of
from pymoist.running.pace import Pace, longest_step
from pymoist.running.restart import Past
from pymoist.running.stopping import Stopper
from pymoist.spaces import Domain, State
from pymoist.timing import timed, timers

SAFE_COURANT = 0.4
TIMED_STEPS = 10**6  # the median is over this many steps at most


class Simulation:
    """Creating one does all that could be refused, and writes nothing."""

    def __init__(
        self, experiment: Experiment, options: Options, plan: Plan, folder: Folder, past: Past, comm: MPI.Intracomm
    ) -> None:
        self.experiment, self.options, self.plan = experiment, options, plan
        self.folder, self.past, self.comm = folder, past, comm
        self._notices = list(notices.about_settings(experiment))
        state, reference, linearised, self.tally = self._initial()
        reference = reference.compacted()
        state.time = plan.clock.time(self.tally.tick)
        self._pace = Pace(plan, longest_step(experiment, reference)) if plan.automatic else None
        if self._pace:
            self.tally.dt = self.tally.dt or self._pace.first
        self._checkpoints = True
        typical = self._pace.longest if self._pace else experiment.dt
        self._notices += stability.about_slow_growth(experiment, reference, typical)
        self._long_steps_told = False
        if past.header is None:
            self._notices += notices.about_start(experiment, reference)
        self.model = Model(
            state,
            reference,
            self.tally.dt or experiment.dt,
            experiment.scheme,
            physics=experiment.physics,
            coriolis=experiment.coriolis,
            sponge=experiment.sponge,
            prescribed_wind=experiment.prescribed_wind,
            linearised=linearised,
            level_background=level_background(experiment.atmosphere, state.domain),
        )
        self.recorder = Recorder(folder, experiment, plan, self.model, past.kept)
        self.recorder.measure(self.tally)
        self.tally.initial_budgets = self.tally.initial_budgets or self.recorder.budgets
        self._step_seconds = array("d")
        self._edits, self._edits_told = edit_notices(state.domain), 0

    def run(self, guard: Guard, log: Log) -> dict[str, Any]:
        """Returns the summary."""
        tally, recorder = self.tally, self.recorder
        log.table(*header(self.experiment, self.plan, self.model, self.folder, recorder.names, tally))
        for notice in (*self._notices, *self.plan.notices(), *self.past.notices):
            log.notice(notice)
        recorder.open(tally.step, self.past.header is not None)
        guard.traceback_file = self.folder.traceback_file
        first, missing = tally.step, self._about_series(log, 0)
        try:
            recorder.write(tally)
            if self.past.header is None:
                self._call_back()
            release_freed_memory()
            setup_seconds = time.monotonic() - self.options.started
            timers.reset()
            began = time.perf_counter()
            reason = self._loop(guard, log)
        except Exception as error:
            if not isinstance(error.__cause__, BlowUp):
                error.add_note(f"the run had reached {self._moment(tally.step, tally.tick)}")
            raise
        self._checkpoint()
        if recorder.row["step"] != tally.step:
            recorder.measure(tally)
        elapsed, phases = time.perf_counter() - began, dict(timers.seconds)
        summary = summarise(self.experiment, self.model, recorder, tally, reason, peak_megabytes(self.comm))
        summary = self.comm.bcast(summary | {"setup_seconds": setup_seconds, "phase_seconds": phases})
        if not recorder.close(summary):
            log.notice(f"no summary was saved: {self.folder.present().summary} was not written by pymoist")
        self._about_series(log, missing)
        if tally.step > first:
            log.costs(phases, elapsed, tally.step - first)
        log.table(*closing(self.experiment, summary))
        return summary

    def _about_series(self, log: Log, known: int) -> int:
        """Say so if series.csv lacks more rows than is known, and return how many."""
        if (missing := self.recorder.missing_rows(self.tally)) > known:
            count = f"{'at least ' * self.plan.automatic}{missing}"
            moment = self._moment(self.tally.step, self.tally.tick)
            log.notice(f"{self.folder.present().series} lacks {count} of the rows before {moment}, and so has a gap")
        return missing

    def _initial(self) -> tuple[State, State, State | None, Tally]:
        experiment, stored = self.experiment, self.past.header
        domain = Domain(experiment.mesh, experiment.degree, self.comm, experiment.scheme.continuity == "paper")
        if stored is None:
            state, reference, origin = begin(experiment, domain)
            return state, reference, None, Tally(origin=origin)
        known = {field.name for field in fields(Tally)}
        tally = Tally(**{name: value for name, value in stored["tally"].items() if name in known})
        if revision_of(stored) != REVISION:
            tally.origin = {}  # other numerics balance the same air differently
        self._notices += about_corrections(experiment, domain, stored) + about_origin(experiment, domain, tally.origin)
        state, reference = (State(domain, species_of(experiment), tuple(experiment.tracers)) for _ in range(2))
        renewed = "linearised/rho_d" in stored["checksums"]
        linearised = reference.copy() if renewed else reference
        saved = saved_fields(state, reference, linearised)
        if not any(name.startswith("outside/") for name in stored["checksums"]):  # which older releases did not keep
            saved = {name: field for name, field in saved.items() if not name.startswith("outside/")}
        read_fields(self.folder.checkpoint, self.comm, saved, stored)
        for each in (state, reference, linearised):
            each.exchange()
        return state, reference, linearised if renewed else None, tally

    def _loop(self, guard: Guard, log: Log) -> str | None:
        """Returns the reason for an early stop. At least one step is taken, so that a chain of jobs always advances."""
        tally, plan, recorder = self.tally, self.plan, self.recorder
        stopper = Stopper(self.comm, self.options.started + (self.options.max_walltime or math.inf))
        log.start(tally.tick, plan.last)
        reason = None
        try:
            while tally.tick < plan.last and reason is None:
                checkpoints = plan.checkpoint.count(tally.tick)
                self._step(guard, log)
                recorder.write(tally)
                self._call_back()
                if plan.checkpoint.count(tally.tick) > checkpoints:
                    self._checkpoint()
                row = {**recorder.row, **tally.latest, "time": plan.clock.time(tally.tick)}
                log.progress(tally.step, row, tally.tick if self._pace else None)
                reason = stopper.reason()
        finally:
            log.erase()
        return reason if tally.tick < plan.last else None

    def _next_tick(self) -> int:
        """Where the next step ends. The model is given its length."""
        tally, plan = self.tally, self.plan
        if self._pace is None:
            return tally.tick + 1
        with timed("choosing the step"):
            dt, tick = self._pace.choose(self.model, tally.tick)
        if tick != plan.last and tick + (tick - tally.tick) // 100 > plan.last:
            # A longer run would not stop at this end, so the last checkpoint comes before the step that lands on it.
            self._checkpoint()
            self._checkpoints, dt, tick = False, plan.clock.time(plan.last - tally.tick), plan.last
        with timed("choosing the step"):
            self.model.set_step(dt)
        tally.dt = dt
        return tick

    def _step(self, guard: Guard, log: Log) -> None:
        tick = self._next_tick()
        if (every := self.experiment.scheme.relinearise) and self.tally.step and self.tally.step % every == 0:
            self.model.relinearise()
        self.model.state.time, moment = self.plan.clock.time(tick), self._moment(self.tally.step + 1, tick)
        began = time.perf_counter()
        try:
            outcome = self.model.step()
        except BlowUp as error:
            if not guard.agree(error):
                raise
            raise guard.agreed(self._blow_up(error, moment)) from error
        if len(self._step_seconds) < TIMED_STEPS:
            self._step_seconds.append(time.perf_counter() - began)
        if outcome.substeps > self.tally.most_substeps and not self._pace:
            log.notice(
                f"at {moment} the Courant number is {outcome.courant:.2f}, "
                f"so transport sub-cycles, in {outcome.substeps} sub-steps"
            )
        if not self._long_steps_told and (long := stability.about_long_steps(self.experiment, outcome.bulk_substeps)):
            log.notice(f"at {moment} {long}")
            self._long_steps_told = True
        for notice in self._edits[self._edits_told :]:
            log.notice(notice)
            self._edits_told += 1
        self.tally.add(outcome, tick)

    def _call_back(self) -> None:
        tally = self.tally
        for schedule, function in self.plan.callbacks:
            if schedule.due(tally.tick):
                with timed("callbacks"):
                    self.model.state.exchange()
                    function(Snapshot(self.recorder.sampler, tally.step, self.plan.clock.time(tally.tick)))

    def _checkpoint(self) -> None:
        if self._step_seconds:
            self.tally.seconds_per_step = statistics.median(self._step_seconds)
        if self._checkpoints:
            self.recorder.checkpoint(self.tally)

    def _blow_up(self, error: BlowUp, moment: str) -> RunError:
        parts = [f"{moment}: {error}"]
        try:
            self.recorder.save_last_good(self.tally)
            parts.append(f"the last good state is in {self.folder.present().last_good}")
        except RunError as failure:
            parts.append(str(failure))
        if error.courant is not None:
            if own := [repr(each.name) for each in self.experiment.physics if isinstance(each, Process)]:
                parts.append(f"check that the rates of process {', '.join(own)} are per second and in SI units")
            parts.append(f"if the step is too long, try --dt {suggested_step(self.model.dt, error.courant):g}")
        return RunError("; ".join(parts))

    def _moment(self, step: int, tick: int) -> str:
        return f"step {step} (t = {self.plan.clock.time(tick):.10g} s)"


def suggested_step(dt: float, courant: float) -> float:
    """A round step, from a half to a tenth of this one or a little less, that brings the Courant number down."""
    factor = min(0.5, max(0.1, SAFE_COURANT / courant)) if 0 < courant < math.inf else 0.5
    decade = 10.0 ** math.floor(math.log10(dt * factor) + 1e-9)
    return max(digit * decade for digit in (1, 2, 2.5, 5) if digit * decade <= dt * factor * (1 + 1e-8))
