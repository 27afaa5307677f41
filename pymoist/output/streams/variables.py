"""Variables on the grid or on slices of it: the source of fields.nc, and of each Output."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.outputs import Output
from pymoist.output.blocks import Block
from pymoist.output.folder.marks import OUTPUT_MARK, output_title
from pymoist.output.netcdf.layout import ENDS
from pymoist.output.sampler import Sampler
from pymoist.output.streams.grid import Grid
from pymoist.output.streams.means import TIME_BOUNDS
from pymoist.output.streams.slices import Slices
from pymoist.output.streams.stream import Kept, Source

DTYPES = {"double": "f8", "single": "f4"}


class Variables(Source):
    def __init__(
        self, grid: Grid, names: Sequence[str], precision: str, attributes: Mapping[str, str], bounds: bool = True
    ) -> None:
        self._grid, self.extents = grid, {name: grid.extent(name) for name in names}
        self.layout = grid.layout(names, DTYPES[precision], attributes, bounds)

    def sample(self) -> Iterator[Block]:
        return self._grid.sample(self.extents)

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        return self._grid.arranged(samples)


class MeshVariables(Variables):
    """For a mean on the sphere: sampled on the cube, and interpolated only once for each record."""

    def __init__(self, grid: Grid, names: Sequence[str], precision: str, attributes: Mapping[str, str]) -> None:
        super().__init__(grid, names, precision, attributes)
        sampler, self._names = grid.sampler, names
        self._parts, samples = sampler.parts(names), sampler.state.domain.samples
        for name in self._parts:
            axes = slice(-len(sampler.dimensions[name]), None)
            self.extents[name] = samples.shape[axes], samples.window[axes]

    def sample(self) -> Iterator[Block]:
        for name, (_, window) in self.extents.items():
            sampler = self._grid.sampler
            yield name, window, sampler.on_mesh(name) if name in self._parts else sampler.values(name)

    def arranged(self, samples: Iterable[Block]) -> Iterator[Block]:
        found = {name: values for name, _, values in samples}
        for name in self._names:
            values = self._grid.sampler.from_parts(name, found) if name in self._parts else found[name]
            yield name, self._grid.extent(name)[1], values


def of_fields(experiment: Experiment, sampler: Sampler, attributes: Mapping[str, str], kept: Kept) -> Variables:
    """A file that an earlier release began goes on without what it lacks."""
    names = sampler.choose(experiment.variables)
    later = [name for name, each in sampler.derived.items() if not each.basic]
    names = [name for name in names if not kept.ticks or name in kept.names or name not in later]
    return Variables(Grid(sampler), names, experiment.precision, attributes, ENDS in kept.names or not kept.ticks)


def of_output(output: Output, experiment: Experiment, sampler: Sampler, attributes: Mapping[str, str]) -> Variables:
    slices, asked = output._slices, output.variables
    try:
        altitude = "pressure" in slices and "altitude" in (asked or ()) and "altitude" not in sampler.dimensions
        names = sampler.choose(asked and [name for name in asked if not (altitude and name == "altitude")])
        aloft = altitude or any("z" in sampler.dimensions[name] for name in names)
        names += ["altitude"] * altitude
        if not names:
            raise InputError("it has no variable that changes in time")
        if not aloft and (level := slices.keys() & {"z", "pressure"}):
            raise InputError(f"all its variables are on the ground, so it takes no {level.pop()}")
        if clash := set(names) & {*slices, *(TIME_BOUNDS, ENDS) * output.mean}:
            raise InputError(f"it needs the name {min(clash)!r} for a coordinate; give that variable another")
        grid = Slices(sampler, slices, aloft)
        notices = grid.check_positions()
    except InputError as error:
        raise InputError(f"output {output.name!r}: {error}") from None
    marks = {"title": f"{output_title(output.name)} of {experiment.name}", OUTPUT_MARK: output.name}
    marks |= {"slices": " ".join(slices)} if slices else {}
    kind = MeshVariables if output.mean and not slices else Variables
    source = kind(grid, names, output.precision or experiment.precision, {**attributes, **marks})
    source.notices = tuple(f"output {output.name!r}: {text}" for text in notices)
    return source
