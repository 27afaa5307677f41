"""Keeping a run's folder up to date. All methods are collective.

A step's record and row reach the disk before its checkpoint. So whenever a job dies, the output reaches at least as far
as the checkpoint, and a restart only has to drop what lies beyond it.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pymoist.diagnostics.analysed import ANALYSED
from pymoist.diagnostics.drag import surface_drag
from pymoist.dynamics.step import Stepper
from pymoist.errors import RunError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import REVISION, write_checkpoint
from pymoist.output.checkpoint.saved import everything
from pymoist.output.disk import named, on_root, replace_text, sync
from pymoist.output.folder import Folder
from pymoist.output.folder.marks import PROFILES_MARK
from pymoist.output.netcdf.fields import FieldsFile
from pymoist.output.netcdf.layout import ENDS
from pymoist.output.sampler import Sampler
from pymoist.output.series import append_row, keep_rows, missing_rows
from pymoist.output.settings import case_text, fixed_settings
from pymoist.output.streams.grid import Grid
from pymoist.output.streams.profiles import Profiles
from pymoist.output.tally import Tally
from pymoist.timing import timed
from pymoist.version import VERSION

DTYPES = {"double": "f8", "single": "f4"}


@dataclass(frozen=True)
class Kept:
    """What a job keeps of the files that are there.

    Attributes:
        records, profiles: the ticks of those of fields.nc and of profiles.nc; None if the latter is not ours to write.
        names: the variables of fields.nc, which gains no others.
    """

    records: tuple[int, ...] = ()
    profiles: tuple[int, ...] | None = ()
    names: tuple[str, ...] = ()


class Recorder:
    """Creating one checks the choice of output and touches no file; `open` begins to write.

    Attributes:
        row: the latest row of the series.
    """

    def __init__(
        self, folder: Folder, experiment: Experiment, plan: Plan, stepper: Stepper, sampler: Sampler, kept: Kept
    ) -> None:
        state, reference = stepper.state, stepper.reference
        self.folder, self.plan, self.comm = folder.pinned, plan, state.domain.comm
        self._holder, self._stepper, self.sampler = folder, stepper, sampler
        self.names, self._kept = self.sampler.choose(experiment.variables), kept
        if kept.records:
            self.names = [name for name in self.names if name in kept.names or name not in ANALYSED]
        self.row: dict[str, float] = {}
        self._state, self._reference = state, reference
        self._case_text, self._settings = case_text(experiment), fixed_settings(experiment)
        self._attributes = {
            "Conventions": "CF-1.8",
            "title": f"pymoist run of {experiment.name}",
            "source": f"pymoist {VERSION}",
            "history": "written by pymoist",
            "case": experiment.name,
            **{f"planet_{name}": value for name, value in vars(experiment.mesh.planet).items()},
            "settings": self._case_text,
            "restart_settings": json.dumps(self._settings),
        }
        bounds = ENDS in kept.names or not kept.records
        self._layout = Grid(self.sampler).layout(self.names, DTYPES[experiment.precision], self._attributes, bounds)
        title = {"title": f"{PROFILES_MARK} of {experiment.name}"}
        self._profiles = None if kept.profiles is None else Profiles(self.sampler, self._attributes | title)
        self._last_row: int | None = None
        self._last_checkpoint: int | None = None

    def open(self, step: int, restarted: bool) -> None:
        """Clear the folder for a new run, or take its files back to the checkpoint's step."""
        folder, plan, kept = self.folder, self.plan, self._kept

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
            return row <= step and (plan.automatic or plan.has_row(row, plan.tick_of(row)))

        on_root(self.comm, folder.case_file, prepare)
        self._fields = FieldsFile(
            folder.fields, self.comm, self._layout, plan.records, len(kept.records), folder.through_root
        )
        if self._profiles:
            self._profiles.open(folder, plan.count(plan.profiles), len(kept.profiles or ()))
        self._last_row = on_root(self.comm, folder.series, lambda: keep_rows(folder.series, wanted))
        self._last_checkpoint = step if restarted else None
        on_root(self.comm, folder.fields, self._holder.watch)

    def missing_rows(self, tally: Tally) -> int:
        """How many rows before this step series.csv lacks."""
        series = self.folder.series
        return on_root(self.comm, series, lambda: missing_rows(series, self.plan, tally.step, tally.tick))

    def _takes(self, path: Path) -> bool:
        return on_root(self.comm, path, lambda: self.folder.takes(path))

    def _confirm(self) -> None:
        on_root(self.comm, self.folder.path, self._holder.confirm)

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
        self.budgets["energy"] -= sources.get("energy_source", 0.0)  # which leaves what should not drift

    def write(self, tally: Tally) -> None:
        """This step's row and records, if they are due and not there yet."""
        step, tick, series, plan = tally.step, tally.tick, self.folder.series, self.plan
        if self._profiles and plan.has_profile(tick) and tick not in (self._kept.profiles or ())[-1:]:
            with timed("output"), self._state.domain.work.lent():
                self._confirm()
                self._state.exchange()
                self._profiles.append(plan.clock.time(tick))
        if not plan.has_row(step, tick):
            return
        if self.row.get("step") != step:
            self.measure(tally)
        with timed("output"):
            self._confirm()
            if step != self._last_row:
                on_root(self.comm, series, lambda: append_row(series, self.row))
            if plan.has_record(tick) and tick not in self._kept.records[-1:]:
                with self._state.domain.work.lent():
                    self._fields.append(plan.clock.time(tick), Grid(self.sampler).blocks(self.names))

    def checkpoint(self, tally: Tally) -> None:
        if tally.step == self._last_checkpoint:
            return
        arrays, notes = everything(self._stepper)
        header = {
            "pymoist": VERSION,
            "revision": REVISION,
            "time": self.plan.clock.time(tally.tick),
            "tally": asdict(tally),
            "settings": self._settings,
            "case_file": self._case_text,
            **notes,
        }
        with timed("checkpoint"), self._state.domain.work.lent():
            self._confirm()
            for path in (self.folder.fields, self.folder.profiles, self.folder.series):
                on_root(self.comm, path, partial(sync, path))
            write_checkpoint(self.folder.checkpoint, self.comm, arrays, header, self.folder.through_root)
        self._last_checkpoint = tally.step

    def save_last_good(self, tally: Tally) -> None:
        """All of the model's own variables, in a file apart, so that fields.nc keeps to its schedule."""
        self._confirm()
        if not self._takes(self.folder.last_good):
            raise RunError(f"{named(self.folder.last_good)} was not written by pymoist, so the last state is not saved")
        self._state.exchange()
        names = self.sampler.names
        with np.errstate(all="ignore"):
            layout = Grid(self.sampler).layout(names, "f8", self._attributes)
            file = FieldsFile(self.folder.last_good, self.comm, layout, 1, through_root=self.folder.through_root)
            file.append(self.plan.clock.time(tally.tick), Grid(self.sampler).blocks(names))

    def close(self, summary: Mapping[str, Any]) -> bool:
        """False if a file of the user's has taken the summary's name meanwhile."""
        self._confirm()
        self._fields.finish()
        if self._profiles:
            self._profiles.finish()
        if not self._takes(self.folder.summary):
            return False
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in summary.items()]
        on_root(
            self.comm,
            self.folder.summary,
            lambda: replace_text(self.folder.summary, "{\n" + ",\n".join(lines) + "\n}\n"),
        )
        return True
