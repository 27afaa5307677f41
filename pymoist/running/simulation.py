"""One job: step a model until the end or a reason to stop, and keep its folder up to date."""

import math
import statistics
import time
from array import array
from typing import Any

from pymoist.errors import BlowUp, RunError
from pymoist.experiment.plan import Plan
from pymoist.mesh.storage import release_freed_memory
from pymoist.model import Model, moment
from pymoist.model.memory import peak_megabytes
from pymoist.output.folder import Folder
from pymoist.output.recorder import Recorder
from pymoist.output.snapshot import Snapshot
from pymoist.parallel.failure import Guard
from pymoist.parallel.profiling import staged
from pymoist.physics import Process
from pymoist.reporting.log import Log
from pymoist.reporting.notices import about_speed
from pymoist.reporting.outcome import Outcome
from pymoist.reporting.summary import closing, header, summarise
from pymoist.running.options import Options
from pymoist.running.restart import Past
from pymoist.running.stopping import Stopper
from pymoist.timing import timed, timers

SAFE_COURANT = 0.4
TIMED_STEPS = 10**6  # the median is over this many steps at most


class Simulation:
    """Owns the folder, the schedules and stopping. Creating one does all that could be refused, and writes nothing."""

    def __init__(self, model: Model, options: Options, folder: Folder, past: Past) -> None:
        self.model, self.options, self.folder, self.past = model, options, folder, past
        self.experiment, self.tally, self.comm = model.experiment, model._tally, model._comm
        self.plan = Plan(self.experiment, options.checkpoint_every, self.tally.first_time, self.tally.first_step)
        parts = model._stepper, model._sampler, model._swaths, past.kept, self.tally.tick
        self.recorder = Recorder(folder, self.experiment, self.plan, *parts)
        if model._stored:
            self.recorder.recall(model._stored.header, model._stored.fill)
        self.recorder.measure(self.tally)
        self.tally.initial_budgets = self.tally.initial_budgets or self.recorder.budgets
        self._outcome = Outcome(self.experiment, model._state, model._stepper.reference)
        self._step_seconds, self._landed = array("d"), False

    def run(self, guard: Guard, log: Log) -> dict[str, Any]:
        """Returns the summary."""
        tally, recorder = self.tally, self.recorder
        solver = self.model._stepper.solver_name
        log.table(*header(self.experiment, solver, str(self.model._options), self.folder, recorder, tally))
        self.model._tell(log)
        for notice in (*self.plan.notices(), *self.past.notices, *recorder.notices, *self._about_speed()):
            log.notice(notice)
        recorder.open(tally, self.past.header is not None)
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
                error.add_note(f"the run had reached {moment(tally.step, self.model.time)}")
            raise
        self._checkpoint()
        if recorder.row["step"] != tally.step:
            recorder.measure(tally)
        elapsed, phases = time.perf_counter() - began, dict(timers.seconds)
        summary = summarise(self.experiment, solver, recorder, tally, reason, peak_megabytes(self.comm))
        summary["petsc_options"] = str(self.model._options)
        summary = self.comm.bcast(summary | {"setup_seconds": setup_seconds, "phase_seconds": phases})
        if not recorder.close(summary):
            log.notice(f"no summary was saved: {self.folder.present().summary} was not written by pymoist")
        self._about_series(log, missing)
        if tally.step > first:
            self._about_outcome(log)
            log.costs(phases, elapsed, tally.step - first)
        log.table(*closing(self.experiment, summary))
        return summary

    def _about_speed(self) -> list[str]:
        """Only in a run's first job, since a restart cannot change the scheme."""
        model, controller = self.model, self.model._controller
        steps = (self.experiment.end - model.time) / (controller.longest if controller else model.dt)
        return [] if self.past.header else list(about_speed(self.experiment, steps))

    def _about_outcome(self, log: Log) -> None:
        for text in self._outcome():
            log.notice(f"by {moment(self.tally.step, self.model.time)} {text}")

    def _about_series(self, log: Log, known: int) -> int:
        """Say so if series.csv lacks more rows than is known, and return how many."""
        if (missing := self.recorder.missing_rows(self.tally)) > known:
            count = f"{'at least ' * self.plan.automatic}{missing}"
            now = moment(self.tally.step, self.model.time)
            log.notice(f"{self.folder.present().series} lacks {count} of the rows before {now}, and so has a gap")
        return missing

    def _loop(self, guard: Guard, log: Log) -> str | None:
        """Returns the reason for an early stop. At least one step is taken, so that a chain of jobs always advances."""
        tally, plan, recorder = self.tally, self.plan, self.recorder
        stopper = Stopper(self.comm, self.options.started + (self.options.max_walltime or math.inf))
        log.start(tally.tick, plan.last, self.experiment.date)
        reason = None
        try:
            while tally.tick < plan.last and reason is None:
                checkpoints = plan.checkpoint.count(tally.tick)
                self._step(guard, log)
                recorder.write(tally)
                self._call_back()
                if plan.checkpoint.count(tally.tick) > checkpoints:
                    self._checkpoint()
                if plan.has_record(tally.tick):
                    self._about_outcome(log)
                row = {**recorder.row, **tally.latest, "time": self.model.time}
                log.progress(tally.step, row, tally.tick if plan.automatic or plan.first else None)
                reason = stopper.reason()
        finally:
            log.erase()
        return reason if tally.tick < plan.last else None

    def _step(self, guard: Guard, log: Log) -> None:
        began, self._landed = time.perf_counter(), False
        try:
            self.model._step(log, before_landing=self._land, before_try=self.recorder.expect)
        except BlowUp as error:
            if not guard.agree(error):
                raise
            raise guard.agreed(self._blow_up(error)) from error
        if len(self._step_seconds) < TIMED_STEPS and not self._landed:
            self._step_seconds.append(time.perf_counter() - began)

    def _land(self) -> None:
        """A longer run would not stop at this end, so the last checkpoint comes before the step that lands on it."""
        self._checkpoint()
        self._landed = True

    def _call_back(self) -> None:
        tally = self.tally
        for schedule, function in self.plan.callbacks:
            if schedule.due(tally.tick):
                with staged("Output"), timed("callbacks"):
                    self.model._state.exchange()
                    function(Snapshot(self.recorder.sampler, tally.step, self.model.time, self.experiment.date))

    def _checkpoint(self) -> None:
        if self._step_seconds:
            self.tally.seconds_per_step = statistics.median(self._step_seconds)
        if not (self._landed and self.tally.tick == self.plan.last):
            self.recorder.checkpoint(self.tally)

    def _blow_up(self, error: BlowUp) -> RunError:
        parts = [f"{error.moment or moment(self.tally.step, self.model.time)}: {error}"]
        try:
            self.recorder.save_last_good(self.tally)
            parts.append(f"the last good state is in {self.folder.present().last_good}")
        except RunError as failure:
            parts.append(str(failure))
        if error.courant is not None:
            if own := [repr(each.name) for each in self.experiment.physics if isinstance(each, Process)]:
                parts.append(f"check that the rates of process {', '.join(own)} are per second and in SI units")
            if self.comm.bcast(self.folder.pinned.checkpoint.exists()):
                parts.append(f"--from {self.folder.present().path} goes on from the checkpoint, into another --out")
            parts.append(f"if the step is too long, try --dt {suggested_step(self.model.dt, error.courant):g}")
        return RunError("; ".join(parts))


def suggested_step(dt: float, courant: float) -> float:
    """A round step, from a half to a tenth of this one or a little less, that brings the Courant number down."""
    factor = min(0.5, max(0.1, SAFE_COURANT / courant)) if 0 < courant < math.inf else 0.5
    decade = 10.0 ** math.floor(math.log10(dt * factor) + 1e-9)
    return max(digit * decade for digit in (1, 2, 2.5, 5) if digit * decade <= dt * factor * (1 + 1e-8))
