"""From CASE and the command line's options to an experiment, with the settings that repeat it."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pymoist.cases import CASES
from pymoist.errors import InputError, nearest
from pymoist.experiment.description import AUTO, BUDGETS, Experiment
from pymoist.experiment.values import convert, parse_assignments, parse_cells, parse_time, shown
from pymoist.inputs import case_file
from pymoist.inputs import case_tables as described
from pymoist.inputs.output_tables import OUTPUTS, as_tables, take_outputs
from pymoist.inputs.parameters import locate, parameters, read_arguments, record, refuse_unknown, storable
from pymoist.inputs.scheme import SCHEME, check_degree, read_scheme, spell_out_fast
from pymoist.inputs.script import load_script, running

TIMES = ("dt", "end", "output_every", "profiles_every")
OUTPUT = {"variables": tuple[str, ...], "precision": str, "profiles_mean": bool}
COMMON = ("degree", "cells", *TIMES, *SCHEME, *OUTPUT)
FAST = "fast"
START, FROM = "start", "from"  # the second serves a case that has a setting of its own called start
# Settings of every case that has none of its own by that name, and how each is read.
OPTIONAL: dict[str, Callable[[Any, str], Any]] = {
    BUDGETS: lambda value, name: [] if value == [] else list(convert(value, tuple[str, ...], name)),
    "date": lambda value, name: convert(value, datetime, name),
    "digital_filter": parse_time,
}
SHORTEST_STEP, LONGEST_STEP = 1e-9, 86400.0  # s

Option = str | float | None


def resolve(
    case: str | os.PathLike[str],
    degree: Option = None,
    cells: str | Iterable[int] | None = None,
    dt: Option = None,
    end: Option = None,
    output_every: Option = None,
    solver: str | None = None,
    assignments: Iterable[str] | None = (),
    start: str | None = None,
    fast: bool = False,
) -> Experiment:
    """The experiment that a built-in name, a .toml file or a .py file stands for.

    The options (None where not given) overrule the NAME=VALUE assignments, which overrule the file, which overrules
    the case's defaults. `fast` comes between the assignments and the file.
    """
    options = {"degree": degree, "cells": cells, "dt": dt, "end": end, "output_every": output_every, "solver": solver}
    options[FROM] = start
    changes = parse_assignments(assignments or ()) | {key: value for key, value in options.items() if value is not None}
    name = os.fspath(case)
    if not name.lower().endswith(".toml"):
        return _named(name, {}, Path.cwd(), changes, fast)

    written = case_file.load(name)
    folder = locate(name, Path.cwd()).parent
    try:
        if "case" in written:
            return _named(convert(written.pop("case"), str, "case"), written, folder, changes, fast)
        return _described(Path(name).stem, written, folder, changes, fast)
    except InputError as error:
        raise InputError(f"{name}{' with these options' if changes or fast else ''}: {error}") from error


def _named(case: str, written: dict[str, Any], folder: Path, changes: dict[str, Any], fast: bool) -> Experiment:
    """A built-in or Python case, with the settings written in a file in `folder` and changed on the command line."""
    script = locate(case, folder) if case.lower().endswith(".py") else None
    head = {"case": str(script or case)}
    if script:
        # A script may open files by relative names, so a repeat must load it from the same place.
        working = written.pop("working_folder", None)
        here = Path.cwd() if working is None else locate(convert(working, str, "working_folder"), folder)
        head["working_folder"] = str(here)
        function = load_script(script, here, Experiment)
    else:
        function = _built_in(case, folder)
    known = parameters(function)
    own = {name: parameter for name, parameter in known.items() if name not in (*COMMON, *head, "format")}
    key, fast = FROM if START in own else START, spell_out_fast(written, changes, fast, FAST in own)
    outputs = {} if OUTPUTS in own else take_outputs(written, changes, (*COMMON, *own, START, FROM, *OPTIONAL))
    optional = _take_optional(written, changes, own)
    start, given = _take_start(key, written, folder, changes), written | changes
    if "planet" not in own and any(name.split(".")[0] == "planet" for name in given):
        raise InputError(
            f"{case} builds its air from its own planet's constants, so it takes no other; describe the experiment in "
            "a case file with a [planet] table, or give Experiment a planet in Python"
        )
    refuse_unknown(given, [*own, *COMMON, FAST, key, OUTPUTS, *OPTIONAL], case)
    common = _read_common(given)
    for name in changes.keys() & own.keys():
        given[name] = storable(own[name].read(changes[name], name, Path.cwd()))
    arguments = read_arguments(own, {name: given[name] for name in own if name in given}, case, folder)

    with running(script, here) if script else nullcontext():
        experiment = function(**arguments, **{name: common[name] for name in common if name in known})
        if not isinstance(experiment, Experiment):
            raise InputError(f"its function must return an Experiment, not {shown(experiment)}")
    check_degree(fast, common.get("degree", experiment.degree))
    recorded = record(own, arguments) | _stored(optional) | as_tables(outputs)
    return _finish(replace(experiment, **start, **outputs, **optional), common, head, recorded)


def _described(name: str, written: dict[str, Any], folder: Path, changes: dict[str, Any], fast: bool) -> Experiment:
    fast = spell_out_fast(written, changes, fast)
    start = _take_start(START, written, folder, changes)
    outputs = take_outputs(written, changes, (*COMMON, START, FROM, *OPTIONAL))
    optional = _take_optional(written, changes)
    given = described.amend(written, changes, (*COMMON, FAST, OUTPUTS, *OPTIONAL))
    common = _read_common(given)
    check_degree(fast, common.get("degree", 0))
    experiment, tables = described.build(given, common | optional, name, folder)
    recorded = _stored(optional) | tables | as_tables(outputs)
    return _finish(replace(experiment, **start, **outputs, **optional), common, {"name": experiment.name}, recorded)


def _take_optional(written: dict[str, Any], changes: dict[str, Any], own: Iterable[str] = ()) -> dict[str, Any]:
    """Remove them from a file's settings and the changes, and return them as Experiment takes them."""
    taken = {}
    for name in (name for name in OPTIONAL if name not in own):
        if found := [given.pop(name) for given in (written, changes) if name in given]:
            taken[name] = OPTIONAL[name](found[-1], name)
    return taken


def _stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: storable(value) for name, value in settings.items()}


def _take_start(key: str, written: dict[str, Any], folder: Path, changes: dict[str, Any]) -> dict[str, Any]:
    """Remove what to start from out of a file's settings and the changes, and return it as Experiment takes it."""
    places = (written, folder), (changes, Path.cwd())
    found = [(given.pop(name), home) for given, home in places for name in dict.fromkeys((key, FROM)) if name in given]
    return {START: locate(convert(found[-1][0], str, START), found[-1][1])} if found else {}


def _built_in(name: str, folder: Path) -> Callable[..., Experiment]:
    if name in CASES:
        return CASES[name]
    files = [name + suffix for suffix in (".toml", ".py") if os.path.isfile(folder / (name + suffix))]
    hint = f" (did you mean '{files[0]}'?)" if files else nearest(name.lower(), CASES)
    if not files and os.path.isfile(folder / name):
        hint = "; a case file ends in .toml or .py, and a sounding runs as: sounding --set file=FILE"
    raise InputError(f"there is no case {shown(name, 200)}{hint or '; `pymoist cases` lists them'}")


def _read_common(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given settings that every case takes, parsed."""
    common = read_scheme(given)
    for name, value in given.items():
        if name == "degree":
            common[name] = convert(value, Literal[0, 1], name)
        elif name == "cells":
            common[name] = parse_cells(value)
        elif name in TIMES:
            common[name] = AUTO if (name, value) == ("dt", AUTO) else parse_time(value, name)
        elif name in OUTPUT:
            common[name] = convert(value, OUTPUT[name], name)
    if common.get("dt") != AUTO and not SHORTEST_STEP <= common.get("dt", 1.0) <= LONGEST_STEP:
        raise InputError(f"dt must be from {SHORTEST_STEP:g} s to one day, not {shown(given['dt'])}")
    for name in TIMES[2:]:
        if common.get(name) == 0:
            raise InputError(f"{name} must be more than 0 s")
    return common


def _finish(experiment: Experiment, common: dict[str, Any], head: dict[str, Any], own: dict[str, Any]) -> Experiment:
    """The experiment with the common settings applied and all of its settings recorded."""
    experiment = replace(
        experiment,
        mesh=experiment.mesh._with_cells(common.get("cells", experiment.mesh.cells)),
        scheme=replace(experiment.scheme, **{name: common[name] for name in SCHEME if name in common}),
        **{name: common[name] for name in ("degree", *TIMES, *OUTPUT) if name in common},
    )
    resolved = {
        "degree": int(experiment.degree),
        "cells": [int(count) for count in experiment.mesh.cells],
        **{name: time for name in TIMES if (time := getattr(experiment, name)) is not None},
        **{name: storable(value) for name, value in asdict(experiment.scheme).items()},
        **{name: storable(value) for name in OUTPUT if (value := getattr(experiment, name)) is not None},
    }
    if isinstance(experiment.start, Path):
        resolved[FROM if START in own else START] = str(experiment.start)
    return replace(experiment, settings={"format": case_file.FORMAT, **head, **resolved, **own})
