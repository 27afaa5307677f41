"""budgets.nc: the terms of the fields' budgets, as mean rates over the interval before each record.

The steps add to sums in the unknowns' own spaces. All that is linear waits until a record is written: the inverse of
the wind's mass matrix, the true components, the curl and the interpolation to the file's points.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.dynamics.budgets import BudgetMeter, Key
from pymoist.dynamics.budgets import terms as term
from pymoist.dynamics.step import Stepper
from pymoist.experiment.description import BUDGETS, Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.blocks import Block
from pymoist.output.checkpoint.side_arrays import far_face
from pymoist.output.folder import Folder
from pymoist.output.folder.marks import OUTPUT_MARK, output_title
from pymoist.output.netcdf.layout import Layout
from pymoist.output.sampler import Sampler
from pymoist.output.streams.grid import Grid
from pymoist.output.streams.means import TIME_BOUNDS, averaged
from pymoist.output.streams.stream import Arrays, Kept, Source, Stream
from pymoist.output.streams.variables import DTYPES
from pymoist.spaces import Field
from pymoist.spaces.mass import Mass

MOST_SOLVES, ROUND_OFF = 20, 1e-14  # on a curved mesh, each solve leaves a thousandth of the error
# What a change of the wind is called in a budget, and then any terms that are measured apart and taken out of it.
SPLIT = {
    Key("w", term.PRESSURE): (term.PRESSURE, term.BUOYANCY),
    Key("vorticity", term.PRESSURE): (term.BAROCLINIC,),
    Key("vorticity", term.TRANSPORT): (term.REMAINDER, *term.OF_TRANSPORT),
}


class _Labelled(Grid):
    """All of a sampler's points, for variables that it does not know."""

    def __init__(self, sampler: Sampler, labels: Mapping[str, Mapping[str, str]]) -> None:
        super().__init__(sampler)
        self._labels = labels

    def dimensions(self, name: str) -> tuple[str, ...]:
        return tuple(self.axes) if name in self._labels else super().dimensions(name)

    def _described(self, name: str) -> Mapping[str, str]:
        return self._labels.get(name) or super()._described(name)


class Budgets(Source):
    """Its samples are the changes since the interval began, which `arranged` leaves as they are.

    Attributes:
        names: the variable of each field and term.
    """

    def __init__(self, experiment: Experiment, meter: BudgetMeter, sampler: Sampler, attributes: Mapping[str, str]):
        self._meter, self._sampler, self._domain = meter, sampler, sampler.state.domain
        self._from_wind = [name for name in meter.terms.budgets if name not in (*meter.terms.scalars, "theta_d")]
        self._of_wind = Sampler(meter.scratch) if self._from_wind else sampler
        self.names: dict[Key, str] = {}
        labels: dict[str, Mapping[str, str]] = {}
        for key, name, described in self._variables():
            self.names[key] = name = term.unique(name, [*labels, *sampler.axes, *sampler.heights, "time"])
            labels[name] = described
        grid = _Labelled(sampler, labels)
        marks = {"title": f"{output_title(BUDGETS)} of {experiment.name}", OUTPUT_MARK: BUDGETS}
        self.layout = grid.layout(list(labels), DTYPES[experiment.precision], {**attributes, **marks})
        self.extents = {name: grid.extent(name) for name in labels}

    def _variables(self) -> Iterator[tuple[Key, str, dict[str, str]]]:
        for field, causes in self._meter.terms.budgets.items():
            sampler = self._of_wind if field in self._from_wind else self._sampler
            units = _per_second(sampler.attributes[field]["units"])
            words = f"tendency of {field}"
            yield Key(field, term.TENDENCY), f"{field}_{term.TENDENCY}", {"units": units, "long_name": words}
            for name, cause in causes.items():
                labels = {"units": units, "long_name": f"{words} from {cause}", "budget": field}
                yield Key(field, name), f"{field}_{name}", labels
        for name, words in self._meter.terms.rates.items():
            yield Key(name, term.RATE), name, {"units": "kg kg-1 s-1", "long_name": words}

    def sample(self) -> Iterator[Block]:
        scalars = ((key, self._scalar(key)) for key in self.names if key.field not in self._from_wind)
        for key, values in chain(scalars, self._winds(self._from_wind) if self._from_wind else ()):
            yield self.names[key], self.extents[self.names[key]][1], values

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        return iter(samples)

    def _sum(self, key: Key) -> Field:
        meter = self._meter
        found = meter.sums.get(key) or meter.sums.space(key).field()
        return Field(found.space, found.data + meter.now(key.field).data) if key.term == term.TENDENCY else found

    def _scalar(self, key: Key) -> np.ndarray:
        total = self._sum(key)
        return self._sampler._gridded(total.dofs() if total.space is self._domain.samples else total.sample())

    def _winds(self, fields: Sequence[str]) -> Iterator[tuple[Key, np.ndarray]]:
        """Each change of the wind gives a term of each component, and its curl is a term of the vorticity."""
        mass, meter = Mass(self._domain), self._meter
        for cause in dict.fromkeys((term.TENDENCY, *term.OF_DYNAMICS, *meter.terms.of_processes)):
            parts = [SPLIT.get(Key(field, cause), (cause,)) for field in fields]
            wanted = [
                (field, each) for field, each in zip(fields, parts, strict=True) if Key(field, each[0]) in self.names
            ]
            if wanted:
                self._set_wind(cause, mass)
            for field, (rest, *apart) in wanted:
                values = self._of_wind.values(field)
                for key in (Key(field, name) for name in apart):
                    values -= (part := self._scalar(key))
                    yield key, part
                yield Key(field, rest), values

    def _set_wind(self, cause: str, mass: Mass) -> None:
        """Give the scratch state the change of the wind by one term."""
        domain, scratch, winds = self._domain, self._meter.scratch, self._meter.terms.winds
        scratch.dynamic.fill(0.0)
        if any(Key(name, cause, True) in self._meter.sums for name in winds):
            for name in winds:
                scratch[name].data[...] = self._sum(Key(name, cause, True)).data
            scratch.velocity[...] = _velocity(mass, scratch.velocity, through_sides=cause == term.SIDES)
        for name in winds:
            scratch[name].data[...] += self._sum(Key(name, cause)).data
        domain.exchange(fluxes=scratch.velocity)


def _velocity(mass: Mass, weak: np.ndarray, through_sides: bool) -> np.ndarray:
    """Collective: that of a weak form, to round-off. It may have fluxes in the places of the open sides."""
    domain, matrix = mass.domain, mass.velocity_matrix
    found, guess = (domain.zeros(weak.shape[1]) for _ in range(2))
    if through_sides:
        domain.copy_edges(found, weak)
    for _ in range(1 if matrix.is_exact else MOST_SOLVES):
        found, guess = guess, found
        domain.exchange(fluxes=guess)
        np.copyto(found, weak)
        matrix.solve(found, guess)
        sizes = np.array([np.abs(each[: domain.owned]).max() for each in (found - guess, found)])
        domain.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        if sizes[0] <= ROUND_OFF * sizes[1]:
            break
    return found


def _per_second(units: str) -> str:
    found, count = re.subn(r"\bs-(\d+)$", lambda power: f"s-{int(power[1]) + 1}", units)
    return found if count else f"{units} s-1".removeprefix("1 ")


class BudgetStream(Stream):
    """A record covers the time since the one before, or since the stream began."""

    averages = True
    source: Budgets

    def __init__(
        self,
        experiment: Experiment,
        stepper: Stepper,
        sampler: Sampler,
        attributes: Mapping[str, str],
        plan: Plan,
        folder: Folder,
        kept: Kept,
        tick: int,
    ) -> None:
        self._meter = BudgetMeter(stepper, experiment.budgets, retried=plan.automatic)
        super().__init__(BUDGETS, Budgets(experiment, self._meter, sampler, attributes), plan, folder, kept, tick)
        self._tick, self._since, self._seconds = tick, plan.clock.time(tick), 0.0
        self._identity = sorted(self.source.names.values())

    def expect(self, step: int, tick: int) -> None:
        if not self._seconds:
            self._meter.start()
        self._meter.watch()

    def observe(self, tick: int) -> None:
        if tick != self._tick:
            self._meter.keep()
            self._tick, self._seconds = tick, self._seconds + self._plan.clock.duration(tick - self._tick)

    def is_due(self, tick: int) -> bool:
        return self._seconds > 0 and tick >= self.first and super().is_due(tick)

    def write(self, tick: int) -> None:
        """The sums outlast an end that cuts their interval short, since a restart may move it."""
        time = self._plan.clock.time(tick)
        means = ((name, window, values / self._seconds) for name, window, values in self.source.sample())
        self._file.append(time, chain([(TIME_BOUNDS, (), np.array([self._since, time]))], means))
        if self._plan.schedules[self.name].due(tick):
            self._since, self._seconds = time, 0.0

    def memory(self) -> tuple[dict[str, Any], Arrays]:
        keys = list(self._meter.sums) if self._seconds else []
        notes = {"of": self._identity, "since": self._since, "seconds": self._seconds, "sums": keys}
        return super().memory()[0] | notes, self._stored(keys)

    def recall(self, notes: Mapping[str, Any], fill: Callable[[Arrays], None]) -> None:
        if notes.get("of") == self._identity and notes["seconds"]:
            self._since, self._seconds = notes["since"], notes["seconds"]
            fill(self._stored([Key(*key) for key in notes["sums"]]))

    def _stored(self, keys: list[Key]) -> Arrays:
        found: dict[str, Any] = {}
        for key in keys:
            name, field = f"sums/{self.name}/{key.field}, {key.term}{', weak' * key.weak}", self._meter.sums[key]
            found |= {name: field} | ({f"{name}, far": far_face(field)} if field.space.far_edge else {})
        return found

    def _described(self) -> Layout:
        return averaged(self.source.layout)
