"""The streams of an experiment. A new kind of output needs a source or a stream, and a line here."""

from collections.abc import Iterator, Mapping

from pymoist.dynamics.step import Stepper
from pymoist.experiment.description import BUDGETS, Experiment
from pymoist.experiment.outputs import FIELDS, PROFILES, Parcels
from pymoist.experiment.plan import Plan
from pymoist.output.folder import Folder
from pymoist.output.folder.marks import PROFILES_MARK
from pymoist.output.parcels.stream import ParcelStream, Trajectories
from pymoist.output.sampler import Sampler
from pymoist.output.settings import output_settings
from pymoist.output.streams.budgets import BudgetStream
from pymoist.output.streams.means import MeanStream
from pymoist.output.streams.profiles import MeanProfiles, Profiles
from pymoist.output.streams.stream import Kept, Source, Stream
from pymoist.output.streams.variables import of_fields, of_output


def streams_of(
    experiment: Experiment,
    stepper: Stepper,
    sampler: Sampler,
    plan: Plan,
    folder: Folder,
    attributes: Mapping[str, str],
    kept: Mapping[str, Kept | None],
    tick: int,
) -> Iterator[Stream]:
    """For a job that begins at this tick. A file whose name is a user's has None in `kept`. Collective."""
    had = {name: kept.get(name) or Kept() for name in plan.schedules}

    def stream(name: str, source: Source) -> Stream:
        return Stream(name, source, plan, folder, had[name], tick)

    yield stream(FIELDS, of_fields(experiment, sampler, attributes, had[FIELDS]))
    if kept.get(PROFILES, Kept()):
        title = {"title": f"{PROFILES_MARK} of {experiment.name}"}
        profiles = Profiles(sampler, {**attributes, **title}, had[PROFILES], stepper, experiment.profiles_mean)
        kind = MeanProfiles if experiment.profiles_mean else Stream
        yield kind(PROFILES, profiles, plan, folder, had[PROFILES], tick)
    if experiment.budgets:
        yield BudgetStream(experiment, stepper, sampler, attributes, plan, folder, had[BUDGETS], tick)
    for output in experiment.outputs:
        if isinstance(output, Parcels):
            paths = Trajectories(output, sampler, experiment.precision, attributes)
            yield ParcelStream(output, paths, plan, folder, had[output.name], tick)
            continue
        name, source = output.name, of_output(output, experiment, sampler, attributes)
        summed = output_settings(output) | {"every": plan.intervals[name], "precision": None}
        yield MeanStream(name, source, plan, folder, had[name], tick, summed) if output.mean else stream(name, source)
