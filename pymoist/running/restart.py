"""What the folder already holds, and whether this run may replace or continue it. Nothing here changes a file."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import read_header, revision_of
from pymoist.output.folder import Folder
from pymoist.output.netcdf.fields import Contents, read_contents
from pymoist.output.recorder import Kept
from pymoist.output.settings import fixed_settings, former_defaults, require_same, with_scheme
from pymoist.running.options import Options


@dataclass(frozen=True)
class Past:
    """Where a job takes over.

    Attributes:
        header: of the checkpoint to continue from; None to begin.
        kept: what stays of the output.
        notices: for the log.
        scheme: settings that the run keeps, although its case's defaults have moved since it began.
    """

    header: dict[str, Any] | None = None
    kept: Kept = Kept()
    notices: tuple[str, ...] = ()
    scheme: dict[str, Any] = field(default_factory=dict)


def examine(folder: Folder, experiment: Experiment, options: Options) -> Past:
    """On the first rank, once it holds the lock."""
    past = _examined(folder, experiment, options)
    if folder.takes_profiles():
        return past
    notice = f"{folder.profiles} was not written by pymoist, so it stays as it is, and this run writes no profiles"
    return replace(past, kept=replace(past.kept, profiles=None), notices=(*past.notices, notice))


def _examined(folder: Folder, experiment: Experiment, options: Options) -> Past:
    if options.restart and folder.checkpoint.exists():
        return _continued(folder, experiment)
    files = folder.own_files()
    if not options.restart:
        if files and not options.overwrite:
            raise InputError(f"{folder.path} holds a run; continue it with --restart, or replace it with --overwrite")
        return Past()
    if folder.summary.exists():  # a run that got as far as a summary wrote a checkpoint too
        raise InputError(f"{folder.checkpoint} is missing; put it back, or begin again with --overwrite")
    _contents(folder.fields, experiment)
    beginning = "time 0" if experiment.start is None else "its beginning"
    return Past(notices=(f"{folder.path} has no checkpoint yet, so the run starts from {beginning}",))


def _continued(folder: Folder, experiment: Experiment) -> Past:
    header = read_header(folder.checkpoint)
    scheme = former_defaults(experiment, header["settings"])
    experiment = with_scheme(experiment, scheme)
    require_same(fixed_settings(experiment), header["settings"], folder.checkpoint)
    folder.own_files()
    tally = header["tally"]
    plan, step = Plan(experiment, None, tally.get("first_time", 0.0)), tally.get("tick", tally["step"])
    if step > plan.clock.first_step_at(experiment.end):
        reached = plan.clock.time(step)
        raise InputError(f"cannot restart: end is {experiment.end:.10g} s, but the checkpoint is at {reached:.10g} s")

    def ticks(contents: Contents) -> list[int]:
        return [tick for time in contents.times if (tick := plan.clock.nearest(time)) <= step]

    contents = _contents(folder.fields, experiment)
    kept, profiles = ticks(contents), ticks(_contents(folder.profiles, experiment)) if folder.takes_profiles() else []
    notices = [f"the run keeps {name} = {value}, with which it began" for name, value in scheme.items()]
    if kept and not plan.has_record(kept[-1]):
        notices.append(
            f"the record at the old end, {plan.clock.time(kept.pop()):.10g} s, is off the schedule, and goes"
        )
    missing = plan.output.count(step - 1) - sum(each < step for each in kept)
    if missing > 0:
        notices.append(_lacks(folder.fields, missing))
    if revision_of(header) and folder.takes_profiles():
        first = profiles[0] if profiles else plan.first  # those of a run that the first release began start late
        due = plan.profiles.count(step - 1) - plan.profiles.count(first) + 1
        if (missing := due - sum(each < step for each in profiles)) > 0 and first < step:
            notices.append(_lacks(folder.profiles, missing))
    return Past(
        header,
        Kept(tuple(kept), tuple(filter(plan.has_profile, profiles)), tuple(contents.names)),
        tuple(notices),
        scheme,
    )


def _lacks(path: Path, count: int) -> str:
    return f"{path} lacks {count} of the records before the checkpoint, and goes on without them"


def _contents(path: Path, experiment: Experiment) -> Contents:
    """Those of fields.nc or profiles.nc, which must be this experiment's."""
    if not path.exists():
        return Contents([], {}, [])
    contents = read_contents(path)
    stored = json.loads(str(contents.attributes["restart_settings"]))
    require_same(fixed_settings(with_scheme(experiment, former_defaults(experiment, stored))), stored, path)
    return contents
