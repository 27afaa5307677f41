"""Keeping a run's folder up to date. All methods are collective.

A step's record and row reach the disk before its checkpoint. So whenever a job dies, the output reaches at least as far
as the checkpoint, and a restart only has to drop what lies beyond it.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymoist.diagnostics.balance import energy_totals, gains
from pymoist.diagnostics.drag import surface_drag
from pymoist.dynamics.step import Stepper
from pymoist.errors import RunError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import REVISION, Saved, write_checkpoint
from pymoist.output.checkpoint.saved import everything
from pymoist.output.disk import named, on_root, replace_text, sync
from pymoist.output.folder import Folder
from pymoist.output.netcdf.dates import start_date
from pymoist.output.netcdf.fields import FieldsFile
from pymoist.output.sampler import Sampler
from pymoist.output.series import append_row, keep_rows, missing_rows
from pymoist.output.settings import case_text, fixed_settings
from pymoist.output.streams.choice import streams_of
from pymoist.output.streams.grid import Grid
from pymoist.output.streams.stream import Kept
from pymoist.output.swaths import Swaths
from pymoist.output.tally import Tally
from pymoist.parallel.profiling import staged
from pymoist.timing import timed
from pymoist.version import VERSION

STREAMS = "streams"  # their entry in a checkpoint's header


class Recorder:
    """Creating one checks the choice of output and touches no file; `open` begins to write.

    Attributes:
        row: the latest row of the series.
        streams: the recorded files, fields.nc first.
    """

    def __init__(
        self,
        folder: Folder,
        experiment: Experiment,
        plan: Plan,
        stepper: Stepper,
        sampler: Sampler,
        swaths: Swaths,
        kept: Mapping[str, Kept | None],
        tick: int,
    ) -> None:
        state, reference = stepper.state, stepper.reference
        self.folder, self.plan, self.comm = folder.pinned, plan, state.domain.comm
        self._holder, self._stepper, self.sampler = folder, stepper, sampler
        self.row: dict[str, float] = {}
        self._state, self._reference, self._swaths = state, reference, swaths
        self._case_text, self._settings = case_text(experiment), fixed_settings(experiment)
        self._attributes: dict[str, Any] = {
            "Conventions": "CF-1.8",
            "title": f"pymoist run of {experiment.name}",
            "source": f"pymoist {VERSION}",
            "history": "written by pymoist",
            "case": experiment.name,
            **start_date(experiment.date),
            **experiment.mesh.planet._attributes,
            **(experiment.boundaries._attributes(experiment.mesh, experiment.degree) if experiment.boundaries else {}),
            "settings": self._case_text,
            "restart_settings": json.dumps(self._settings),
        }
        self.streams = list(streams_of(experiment, stepper, sampler, plan, self.folder, self._attributes, kept, tick))
        self._averaging = [stream for stream in self.streams if stream.averages]
        self._last_row: int | None = None
        self._last_checkpoint: int | None = None

    @property
    def notices(self) -> list[str]:
        """The streams' as they are now: one that recalls its past may withdraw a notice."""
        return [text for stream in self.streams for text in stream.source.notices]

    def recall(self, header: Mapping[str, Any], fill: Callable[[Saved], None]) -> None:
        """Give the streams what they left in the checkpoint that the model starts from."""
        for stream in self.streams:
            stream.recall(header.get(STREAMS, {}).get(stream.name, {}), fill)

    @staged("Output")
    def open(self, tally: Tally, restarted: bool) -> None:
        """Clear the folder for a new run, or take its files back to the checkpoint's step."""
        folder, plan, step = self.folder, self.plan, tally.step

        def prepare() -> None:
            self._holder.confirm_name()
            if restarted:
                folder.own_files()  # one of the user's may have come during set-up
            else:
                folder.clear()
            folder.discard_partial_files()
            replace_text(folder.case_file, self._case_text)
            for path in (folder.summary, folder.picture, folder.last_good, folder.traceback):
                path.unlink(missing_ok=True)

        def wanted(row: int) -> bool:
            if row == step:  # it may be there only because an earlier job ended here
                return plan.has_row(step, tally.tick)
            return row < step and (plan.automatic or plan.has_row(row, plan.tick_of(row)))

        on_root(self.comm, folder.case_file, prepare)
        for stream in self.streams:
            stream.open(self.comm)
        self._last_row = on_root(self.comm, folder.series, lambda: keep_rows(folder.series, wanted))
        self._last_checkpoint = step if restarted else None
        on_root(self.comm, folder.fields, lambda: self._holder.watch(each.path for each in self.streams))

    def missing_rows(self, tally: Tally) -> int:
        """How many rows before this step series.csv lacks."""
        series = self.folder.series
        return on_root(self.comm, series, lambda: missing_rows(series, self.plan, tally.step, tally.tick))

    def _takes(self, path: Path) -> bool:
        return on_root(self.comm, path, lambda: self.folder.takes(path))

    def _confirm(self) -> None:
        on_root(self.comm, self.folder.path, self._holder.confirm)

    @staged("Output")
    def measure(self, tally: Tally) -> None:
        with timed("diagnostics"):
            self._state.exchange()
            diagnostics = self.sampler.diagnostics
            self.budgets, of_motion = diagnostics.totals()
            self.extrema = {name: [float(low), float(high)] for name, (low, high) in diagnostics.extrema().items()}
            sources = diagnostics.sources()
            self.drag = surface_drag(self._state, self._reference)
        self.row = {"step": tally.step, "time": self.plan.clock.time(tally.tick), **tally.latest, **self.budgets}
        for name, (low, high) in self.extrema.items():
            self.row |= {f"{name}_min": low, f"{name}_max": high}
        self.row |= self.drag | ({"dt": tally.dt} if self.plan.automatic else {}) | of_motion | sources
        self.balance: dict[str, float] = {}  # the mean since the start, in W/m2
        if totals := energy_totals(self._state, self.row):
            tally.initial_energies = tally.initial_energies or totals
            gained, span = gains(totals, tally.initial_energies), self.row["time"] - tally.first_time
            self.row |= {f"{name}_energy": gained[name] for name in ("stored", "lost")}
            self.balance = {name: energy / (totals["area"] * span) for name, energy in gained.items() if span}
        self.budgets["energy"] -= sources.get("energy_source", 0.0)  # which leaves what should not drift

    def expect(self, step: int, tick: int) -> None:
        """Before each try of the step of this number, which is to end at this tick."""
        for stream in self.streams:
            stream.expect(step, tick)

    @staged("Output")
    def write(self, tally: Tally) -> None:
        """This step's row and records, if they are due and not there yet."""
        step, tick, series = tally.step, tally.tick, self.folder.series
        for stream in self.streams:
            stream.follow(tick)
        if self._averaging:
            with timed("means"):
                if any(stream.follows_steps for stream in self._averaging):
                    self._state.exchange()
                for stream in self._averaging:
                    stream.observe(tick)
        if self.plan.has_row(step, tick):
            if self.row.get("step") != step:
                self.measure(tally)
            with timed("output"):
                self._confirm()
                if step != self._last_row:
                    on_root(self.comm, series, lambda: append_row(series, self.row))
        if due := [stream for stream in self.streams if stream.is_due(tick)]:
            with timed("output"), self._state.domain.work.lent(), self._state.domain.narrow.work.lent():
                self._state.exchange()
                for stream in due:
                    self._confirm()
                    stream.write(tick)

    @staged("Output")
    def checkpoint(self, tally: Tally) -> None:
        if tally.step == self._last_checkpoint:
            return
        of_model, notes = everything(self._stepper)
        memories = {stream.name: stream.memory() for stream in self.streams}
        of_streams = {key: each for _, own in memories.values() for key, each in own.items()}
        arrays: Saved = {**of_model, **self._swaths.arrays, **of_streams}
        header = {
            "pymoist": VERSION,
            "revision": REVISION,
            "time": self.plan.clock.time(tally.tick),
            "tally": asdict(tally),
            "settings": self._settings,
            "case_file": self._case_text,
            STREAMS: {name: own for name, (own, _) in memories.items()},
            **notes,
        }
        with timed("checkpoint"), self._state.domain.work.lent(), self._state.domain.narrow.work.lent():
            self._confirm()
            for path in (*(stream.path for stream in self.streams), self.folder.series):
                on_root(self.comm, path, partial(sync, path))
            write_checkpoint(self.folder.checkpoint, self.comm, arrays, header, self.folder.through_root)
        self._last_checkpoint = tally.step

    @staged("Output")
    def save_last_good(self, tally: Tally) -> None:
        """All of the model's own variables, in a file apart, so that fields.nc keeps to its schedule."""
        self._confirm()
        if not self._takes(self.folder.last_good):
            raise RunError(f"{named(self.folder.last_good)} was not written by pymoist, so the last state is not saved")
        self._state.exchange()
        names, grid = self.sampler.names, Grid(self.sampler)
        with np.errstate(all="ignore"):
            layout = grid.layout(names, "f8", self._attributes)
            file = FieldsFile(self.folder.last_good, self.comm, layout, 1, through_root=self.folder.through_root)
            file.append(self.plan.clock.time(tally.tick), grid.blocks(names))

    @staged("Output")
    def close(self, summary: Mapping[str, Any]) -> bool:
        """False if a file of the user's has taken the summary's name meanwhile."""
        self._confirm()
        for stream in self.streams:
            stream.finish()
        if not self._takes(self.folder.summary):
            return False
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in summary.items()]
        on_root(
            self.comm,
            self.folder.summary,
            lambda: replace_text(self.folder.summary, "{\n" + ",\n".join(lines) + "\n}\n"),
        )
        return True
