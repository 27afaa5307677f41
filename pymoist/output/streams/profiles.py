"""profiles.nc: statistics along each level of the output points, at single moments or as means in time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from pymoist.diagnostics.variables import VARIABLES
from pymoist.dynamics.step import Stepper
from pymoist.errors import InputError
from pymoist.experiment.fields import ModelField
from pymoist.experiment.plan import Plan
from pymoist.output.blocks import Block
from pymoist.output.checkpoint import BlockArray
from pymoist.output.folder import Folder
from pymoist.output.netcdf.layout import ENDS, Layout, Variable, describe
from pymoist.output.sampler import Sampler
from pymoist.output.statistics import catalogue
from pymoist.output.statistics.fluxes import unresolved
from pymoist.output.statistics.lines import Lines
from pymoist.output.statistics.meter import Meter
from pymoist.output.statistics.resolved import TRACER, Resolved, Sample, added, packed, unpacked
from pymoist.output.streams.means import TIME_BOUNDS, averaged
from pymoist.output.streams.stream import Arrays, Kept, Source, Stream

STRIDE = 21  # steps between the samples of a mean; odd, so that a wave two steps long cancels
MOST_CARRIED = 8  # tracers whose fluxes are written
SUBGRID_TKE = "subgrid_tke"
OF_THE_SURFACE = ("friction_velocity", "sensible_heat_flux", "latent_heat_flux", "surface_temperature")
THETA_V = {"units": "K", "long_name": "virtual potential temperature"}


class Profiles(Source):
    """The first rank alone holds its samples. Without a `stepper` it knows only the resolved flow.

    Attributes:
        meter: which must watch the step before each sample.
    """

    def __init__(
        self,
        sampler: Sampler,
        attributes: Mapping[str, str],
        kept: Kept,
        stepper: Stepper | None = None,
        mean: bool = False,
    ) -> None:
        state, self._sampler, self.comm = sampler.state, sampler, sampler.comm
        passive = [name for name in state.tracers if isinstance(state.registry[name], ModelField)]
        carried = [name for name in passive if name not in (SUBGRID_TKE, *state.numbers)][:MOST_CARRIED]
        self._lines = Lines(state, keeps=mean)
        self._resolved = Resolved(self._lines, carried)
        self.meter = stepper and Meter(stepper, self._lines, carried, mean)
        self._surface = [name for name in OF_THE_SURFACE if name in (*state.on_the_ground, *sampler.derived)]
        self.first = self.measure()
        self._statistics = self._chosen(self._finished(self.first, self.first if mean else None), kept)
        if mean and (clash := self._statistics.keys() & {TIME_BOUNDS, ENDS}):
            raise InputError(f"profiles_mean needs the name {min(clash)!r} for a coordinate; give that tracer another")
        variables = [Variable("time", ("time",), describe("time"))]
        variables.append(Variable("z", ("z",), sampler.describe_coordinate("z"), values=sampler.axes["z"]))
        for name, (_, each) in self._statistics.items():
            labels = {"units": each.units, "long_name": each.long_name}
            variables.append(Variable(name, ("time",) if each.series else ("time", "z"), labels))
        self.layout = Layout(tuple(variables), attributes)
        sizes = {name: max(each.shape, default=1) for name, each in self.layout.recorded.items() if name != "time"}
        self.extents = {name: ((size,), (slice(0, size * (self.comm.rank == 0)),)) for name, size in sizes.items()}

    def expect(self, wanted: bool) -> None:
        if self.meter:
            self.meter.watch(wanted)

    def sample(self) -> Iterator[Block]:
        return self.record(self.measure())

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        return ((name, (), values) for name, _, values in samples)

    def measure(self) -> Sample:
        """What can be averaged in time, on every rank."""
        self._sampler.state.exchange()
        found = self._resolved() | (self.meter.read() if self.meter else {})
        ground = {name: np.sum(self._sampler.on_mesh(name) * self._lines.shares) for name in self._surface}
        return found | (added(self.comm, ground) if ground else {})

    def record(self, means: Sample, trends: Sample | None = None) -> Iterator[Block]:
        """The file's variables from a measure, or from the mean of several and its mean rate of change."""
        found = self._finished(means, trends)
        for name, (key, each) in self._statistics.items():
            values, window = found[key], self.extents[name][1]
            if each.over:
                values = values / np.where(found[each.over] > 0, found[each.over], np.nan)
            yield name, window, np.atleast_1d(values)[window]

    def _finished(self, means: Sample, trends: Sample | None) -> Sample:
        domain = self._sampler.state.domain
        winds = zip("uv"[: domain.dim - 1], domain.mesh.motion or (0.0, 0.0), strict=False)
        found = means | {f"{name}_ground": means[name] + motion for name, motion in winds}
        if TRACER + SUBGRID_TKE in means:
            found["tke_total"] = means["tke"] + means[TRACER + SUBGRID_TKE]
        return found | (unresolved(means, trends, self.meter, domain.gas, self._resolved.heights) if self.meter else {})

    def _chosen(self, found: Sample, kept: Kept) -> dict[str, tuple[str, catalogue.Statistic]]:
        """For each variable of the file, its key among what is `found`. A tracer takes the place of its namesake."""
        state, own = self._sampler.state, self._sampler.attributes
        described = (
            own | {name: VARIABLES[name].attributes(state) for name in ("theta_l", "r_t")} | {"theta_v": THETA_V}
        )
        usual = dict(chain(*(catalogue.of_field(name, described[name]) for name in self._resolved.names)))
        usual |= catalogue.OF_THE_LAYER | {name: catalogue.mean_of(own[name], True) for name in self._surface}
        chosen = {name: (name, each) for name, each in usual.items() if name in found}
        for name in self._resolved.carried:
            for end, each in catalogue.fluxes_of(own[name]):
                if (key := f"{TRACER}{name}/{end}") in found:
                    chosen.setdefault(name + end, (key, each))
        for name in state.tracers:
            # A file that was begun with a statistic in a tracer's place goes on with it.
            if not (kept.ticks and name in chosen and kept.names.get(name) == chosen[name][1].long_name):
                chosen[name] = TRACER + name, catalogue.mean_of(own[name])
        return {name: each for name, each in chosen.items() if not kept.ticks or name in kept.names}


class MeanProfiles(Stream):
    """A record is the trapezoidal mean of the samples since the one before, or since the stream began.

    Samples are taken at the records and at every `STRIDE`th step. That at the run's end is not kept, since a restart
    may move the end. The first step is sampled too, and stands for the start, which has no fluxes yet.
    """

    averages = True
    source: Profiles

    def __init__(self, name: str, source: Profiles, plan: Plan, folder: Folder, kept: Kept, tick: int) -> None:
        super().__init__(name, source, plan, folder, kept, tick)
        self._like, first = source.first, packed(source.first)
        self._held = np.array([first, first, np.zeros_like(first)])  # the interval's first and last samples, and sums
        self._since = self._until = plan.clock.time(tick)
        self._identity = [plan.intervals[name], {key: list(each.shape) for key, each in self._like.items()}]
        self._begun = self._sampled = False

    def expect(self, step: int, tick: int) -> None:
        self._sampled = not self._begun or step % STRIDE == 0 or self._plan.schedules[self.name].due(tick)
        self.source.expect(self._sampled or tick == self._plan.last)

    def observe(self, tick: int) -> None:
        if self._sampled:
            time = self._plan.clock.time(tick)
            self._held, self._until, self._begun, self._sampled = self._advanced(time), time, True, False

    def _advanced(self, time: float) -> np.ndarray:
        (first, last, sums), now = self._held, packed(self.source.measure())
        now = np.where(np.isnan(now), last, now)  # a restart has put the end on a step that was not watched
        return np.array([first, now, sums + (time - self._until) * ((last + now) / 2 if self._begun else now)])

    def is_due(self, tick: int) -> bool:
        return tick >= self.first and super().is_due(tick) and self._plan.clock.time(tick) > self._since

    def write(self, tick: int) -> None:
        time = self._plan.clock.time(tick)
        first, last, sums = self._held if time == self._until else self._advanced(time)
        means, trends = (unpacked(each / (time - self._since), self._like) for each in (sums, last - first))
        blocks = self.source.arranged(self.source.record(means, trends))
        self._file.append(time, chain([(TIME_BOUNDS, (), np.array([self._since, time]))], blocks))
        if self._plan.schedules[self.name].due(tick):
            self._held, self._since = np.array([last, last, np.zeros_like(last)]), time

    def memory(self) -> tuple[dict[str, Any], Arrays]:
        notes = super().memory()[0]
        if not self._begun:
            return notes, {}
        return notes | {"of": self._identity, "since": self._since, "until": self._until}, self._stored()

    def recall(self, notes: Mapping[str, Any], fill: Callable[[Arrays], None]) -> None:
        if notes.get("of") == self._identity:
            fill(stored := self._stored())
            self._held = self.source.comm.bcast(stored[f"sums/{self.name}"].values).reshape(3, -1)
            self._since, self._until, self._begun = notes["since"], notes["until"], True

    def _stored(self) -> Arrays:
        array = BlockArray((self._held.size,), (slice(0, self._held.size * (self.source.comm.rank == 0)),))
        array.set_dofs(self._held.ravel()[array.window])
        return {f"sums/{self.name}": array}

    def _described(self) -> Layout:
        return averaged(self.source.layout)
