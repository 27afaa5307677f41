"""What the folder already holds, and whether this run may replace or continue it. Nothing here changes a file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.outputs import FIELDS, PROFILES
from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import read_header, revision_of
from pymoist.output.folder import Folder
from pymoist.output.netcdf.dates import START_DATE, start_date
from pymoist.output.netcdf.fields import Contents, read_contents
from pymoist.output.recorder import STREAMS
from pymoist.output.settings import fixed_settings, former_defaults, require_same, with_scheme
from pymoist.output.streams.stream import Kept
from pymoist.running.options import Options


@dataclass(frozen=True)
class Past:
    """Where a job takes over.

    Attributes:
        header: of the checkpoint to continue from; None to begin.
        kept: what stays of each recorded file; None if its name is taken by a file of the user's.
        notices: for the log.
        scheme: settings that the run keeps, although its case's defaults have moved since it began.
    """

    header: dict[str, Any] | None = None
    kept: Mapping[str, Kept | None] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    scheme: dict[str, Any] = field(default_factory=dict)


def examine(folder: Folder, experiment: Experiment, options: Options) -> Past:
    """On the first rank, once it holds the lock."""
    past = _examined(folder, experiment, options)
    if folder.takes_profiles():
        return past
    notice = f"{folder.profiles} was not written by pymoist, so it stays as it is, and this run writes no profiles"
    return replace(past, kept={**past.kept, PROFILES: None}, notices=(*past.notices, notice))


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
    beginning = "time 0" if experiment.start is None else "what it was given to start from"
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

    written = header.get(STREAMS, {})
    if gone := [name for name in written if name not in plan.schedules]:
        raise InputError(
            f"cannot restart: the run in {folder.path} has the output {gone[0]!r}, but this one has not; "
            "outputs may only be added; --from makes a branch"
        )
    notices = [f"the run keeps {name} = {value}, with which it began" for name, value in scheme.items()]
    kept, dropped = {}, {}
    for name, schedule in plan.schedules.items():
        if name == PROFILES and not folder.takes_profiles():
            continue
        path = folder.records(name)
        contents = _contents(path, experiment)
        ticks = [tick for time in contents.times if (tick := plan.clock.nearest(time)) <= step]
        if ticks and not plan.has_record(ticks[-1], name):
            dropped[path.name] = plan.clock.time(ticks.pop())
        notes = written.get(name) or _unrecorded(name, header, ticks, plan.first)
        kept[name] = Kept(tuple(ticks), contents.names, notes.get("began"))
        reach = step if notes.get("averages") else step - 1  # any other record at the checkpoint can be made again
        due = schedule.count(reach) - schedule.count(notes.get("began", step) - (not notes.get("averages")))
        if (missing := due - sum(each <= reach for each in ticks)) > 0:
            notices.append(f"{path} lacks {missing} of the records before the checkpoint, and goes on without them")
        if name in folder.outputs and name not in written:
            notices.append(f"the output {name!r} is new, and begins at {plan.clock.time(step):.10g} s")
    if dropped:
        where = "" if folder.fields.name in dropped else f" of {', '.join(dropped)}"
        notices.append(
            f"the record at the old end, {max(dropped.values()):.10g} s, is off the schedule{where}, and goes"
        )
    return Past(header, kept, tuple(notices), scheme)


def _unrecorded(name: str, header: Mapping[str, Any], ticks: list[int], first: int) -> dict[str, int]:
    """Where a file began, if the checkpoint does not say. The first release wrote no profiles, so they start late."""
    if name == PROFILES and revision_of(header):
        return {"began": min(ticks, default=first)}
    return {"began": first} if name == FIELDS else {}


def _contents(path: Path, experiment: Experiment) -> Contents:
    """Those of a recorded file, which must be this experiment's."""
    if not path.exists():
        return Contents([], {}, {})
    contents = read_contents(path)
    stored = json.loads(str(contents.attributes["restart_settings"]))
    require_same(fixed_settings(with_scheme(experiment, former_defaults(experiment, stored))), stored, path)
    then, now = (each.get(START_DATE, "not set") for each in (contents.attributes, start_date(experiment.date)))
    if then != now:
        raise InputError(f"cannot restart: date is {then} in {path}, but {now} now; --from makes a branch")
    return contents
