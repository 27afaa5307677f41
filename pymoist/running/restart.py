"""What the folder already holds, and whether this run may replace or continue it. Nothing here changes a file."""

import json
from dataclasses import dataclass, field
from typing import Any

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.plan import Plan
from pymoist.output.checkpoint import read_header
from pymoist.output.folder import Folder
from pymoist.output.netcdf.fields import read_contents
from pymoist.output.settings import fixed_settings, former_defaults, require_same, with_scheme
from pymoist.running.options import Options


@dataclass(frozen=True)
class Past:
    """Where a job takes over.

    Attributes:
        header: of the checkpoint to continue from; None to begin at time 0.
        kept: the steps of those records of fields.nc that stay.
        notices: for the log.
        scheme: settings that the run keeps, although its case's defaults have moved since it began.
    """

    header: dict[str, Any] | None = None
    kept: tuple[int, ...] = ()
    notices: tuple[str, ...] = ()
    scheme: dict[str, Any] = field(default_factory=dict)


def examine(folder: Folder, experiment: Experiment, options: Options, plan: Plan) -> Past:
    """On the first rank, once it holds the lock."""
    if options.restart and folder.checkpoint.exists():
        return _continued(folder, experiment, plan)
    files = folder.own_files()
    if not options.restart:
        if files and not options.overwrite:
            raise InputError(f"{folder.path} holds a run; continue it with --restart, or replace it with --overwrite")
        return Past()
    if folder.summary.exists():  # a run that got as far as a summary wrote a checkpoint too
        raise InputError(f"{folder.checkpoint} is missing; put it back, or begin again with --overwrite")
    _recorded_times(folder, experiment)
    return Past(notices=(f"{folder.path} has no checkpoint yet, so the run starts from time 0",))


def _continued(folder: Folder, experiment: Experiment, plan: Plan) -> Past:
    header = read_header(folder.checkpoint)
    scheme = former_defaults(experiment, header["settings"])
    experiment = with_scheme(experiment, scheme)
    require_same(fixed_settings(experiment), header["settings"], folder.checkpoint)
    folder.own_files()
    step = header["tally"]["step"]
    if step > plan.last:
        reached = plan.clock.time(step)
        raise InputError(f"cannot restart: end is {experiment.end:.10g} s, but the checkpoint is at {reached:.10g} s")
    steps = [round(time / experiment.dt) for time in _recorded_times(folder, experiment)]
    kept = [each for each in steps if each <= step]
    notices = [f"the run keeps {name} = {value}, with which it began" for name, value in scheme.items()]
    if "continuity" not in header["settings"]:
        notices.append(
            f"an earlier release began this run; it goes on with continuity={experiment.scheme.continuity} and this "
            "release's sponge and energy budget, so the energy may jump slightly here"
        )
    if kept and not plan.has_record(kept[-1]):
        notices.append(
            f"the record at the old end, {plan.clock.time(kept.pop()):.10g} s, is off the schedule, and goes"
        )
    missing = plan.output.count(step - 1) - sum(each < step for each in kept)
    if step and missing > 0:
        notices.append(
            f"{folder.fields} lacks {missing} of the records before the checkpoint, and goes on without them"
        )
    return Past(header, tuple(kept), tuple(notices), scheme)


def _recorded_times(folder: Folder, experiment: Experiment) -> list[float]:
    """Those of fields.nc, which must be this experiment's."""
    if not folder.fields.exists():
        return []
    contents = read_contents(folder.fields)
    stored = json.loads(str(contents.attributes["restart_settings"]))
    require_same(fixed_settings(with_scheme(experiment, former_defaults(experiment, stored))), stored, folder.fields)
    return contents.times
