"""The settings that a run records: as a case file that repeats it, and as the values that a restart must share."""

import dataclasses
import json
import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from pymoist.errors import InputError
from pymoist.experiment.description import Experiment
from pymoist.experiment.fields import FieldSpec, ModelField
from pymoist.experiment.forces import Coriolis, Sponge
from pymoist.experiment.outputs import Output, Parcels
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.quantity.gridded import Gridded
from pymoist.experiment.scheme import FAST
from pymoist.experiment.shapes import Bubble, Noise
from pymoist.mesh import EARTH, Mesh
from pymoist.physics import Sun
from pymoist.weather.analysis import Analysis

FORMAT = 1  # of case files
HEADER = "# The settings of a pymoist run. `pymoist run THIS_FILE` repeats it.\n"
FREE = ("format", "case", "working_folder", "end")  # a restart may move the end, and the case's files
FILES = ("file", "terrain", "analysis", "boundaries")  # of real weather, which count by their contents; more may come
MOVED_DEFAULTS = {"baroclinic_wave": {"off_centring": (0.5, 0.55)}}  # by case: an earlier release's, and today's
# What a run had before these were settings.
FORMERLY = {"transport": "recovered", "implicit_coriolis": False, "dissipative_heating": "auto", "profiles_mean": False}
FORMERLY["with boundaries"] = False
ANYWHERE = ("gravity", "gas_constant", "heat_capacity")  # what every mesh takes from its planet
FUNCTION = "a function"
SHORT_TABLE = 8  # numbers; a longer one is recorded by its checksum
LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{7,}(?:e[-+]\d+)?(?![\w.])")
FROM_PYTHON = """\
# This experiment was built in Python. To repeat it, `case` must name a script that defines it as `experiment`
# and calls pymoist.run only under `if __name__ == "__main__":`.
"""
OF_MESH = ("degree", "cells", "lengths", "walls", "motion", "levels")
OF_BRANCH = ("case", "name", "start", "from")
# Stored names that stand for several settings.
SHARED = {"walls": ", so walls, open or wave_speed differs", "levels": ", so the terrain or the levels differ"}


def dumps(settings: Mapping[str, Any]) -> str:
    """The text of a case file with these settings."""
    return HEADER + tomlkit.dumps({"format": FORMAT, **settings})


def case_text(experiment: Experiment) -> str:
    """The run's case file."""
    planet = f"# Its planet has {experiment.mesh.planet._in_words()}.\n" * (experiment.planet != EARTH)
    if experiment.settings:
        return dumps(experiment.settings) + planet
    script = getattr(sys.modules.get("__main__"), "__file__", "")
    if not script.endswith(".py"):  # a notebook, say
        script = f"{experiment.name}.py"
    place = {"case": os.path.abspath(script), "working_folder": os.getcwd()}
    settings = {**place, **_common(experiment), "end": float(experiment.end)}
    return dumps({name: value for name, value in settings.items() if value is not None}) + planet + FROM_PYTHON


def fixed_settings(experiment: Experiment) -> dict[str, Any]:
    """All that a restart must leave as it was, as a flat dictionary of JSON values."""
    mesh = experiment.mesh
    free = FREE + ("planet",) * isinstance(experiment.settings.get("planet"), Mapping)  # the values in force count
    free += ("outputs",) * bool(experiment.outputs) + ("budgets",) * bool(experiment.budgets)  # they go by their names
    of_planet = ("radius", "rotation") * bool(mesh.spherical or mesh.region) + ANYWHERE
    source, boundaries = experiment.start if isinstance(experiment.start, Analysis) else None, experiment.boundaries
    free += FILES * bool(source or boundaries or experiment._mean_air)
    parts = {
        "case": experiment.name,
        **_common(experiment),
        **{f"planet.{name}": getattr(mesh.planet, name) for name in of_planet},
        "lengths": [float(length) for length in mesh.lengths],
        # Under a name that every run has, so that a region and a plain box cannot continue each other.
        **({"lengths": _region(mesh)} if mesh.region else {}),
        "walls": f"{mesh.walls}, and open {mesh.open} at {mesh.wave_speed:g} m/s" if any(mesh.open) else mesh.walls,
        "motion": mesh.motion,
        **{name: value for name, value in experiment.settings.items() if name not in free},
        "levels": _levels(mesh),
        **({"date": str(experiment.date)} if any(hasattr(each, "sun") for each in experiment.physics) else {}),
        "prescribed_wind": bool(experiment.prescribed_wind),
        "tracer names": [*experiment.tracers, *_own_fields(experiment)],
        "diagnostic names": [diagnostic.name for diagnostic in experiment.diagnostics],
        "process names": [process.name for process in experiment.physics],
        "diagnostic": {each.name: _parameters(each) for each in experiment.diagnostics},
        "Output": {each.name: {"": type(each).__name__, **output_settings(each)} for each in experiment.outputs},
        **({"Budgets": sorted(experiment.budgets)} if experiment.budgets else {}),
        "process": _processes(experiment.physics),
        "Coriolis": _parameters(experiment.coriolis) or None,
        "Sponge": _parameters(experiment.sponge) or None,
        "Sponge.damps": experiment.sponge and _damps(experiment.sponge),
        **({"the analysis": source._identity} if source else {}),
        "with boundaries": boundaries is not None,
        **({"Boundaries": _parameters(boundaries) | {"source": boundaries.source._identity}} if boundaries else {}),
        **initial_settings(experiment),
    }
    if isinstance(start := experiment.start, Path) and start.suffix.startswith(".nc"):
        parts["from" if "from" in parts else "start"] = None  # a restart does not need the file, and notices a change
    parts |= {"rotating": _rotating(experiment.coriolis), "with a sponge": experiment.sponge is not None}
    return json.loads(json.dumps(_flatten(parts)))


def output_settings(output: Output | Parcels) -> dict[str, Any]:
    """What decides an output's file."""
    variables = {"variables": output.variables and sorted(set(output.variables))}
    if isinstance(output, Parcels):
        return {**output._identity, **variables, "every": output.every, "precision": output.precision}
    return _parameters(output) | variables


def initial_settings(experiment: Experiment) -> dict[str, Any]:
    """Those of the fixed settings that describe the initial state."""
    parts = {
        "Atmosphere": _with_kind(experiment.atmosphere),
        "perturbation count": len(experiment.perturbations),
        "perturbation": [_with_kind(each) for each in experiment.perturbations],
        "tracer": {name: _described(given) for name, given in experiment.tracers.items()},
        "field": {name: _parameters(field) for name, field in _own_fields(experiment).items()},
    }
    return _flatten(parts)


def _own_fields(experiment: Experiment) -> dict[str, FieldSpec]:
    return {field.name: field for field in experiment._declared if not isinstance(field, ModelField)}


def require_same(now: Mapping[str, Any], then: Mapping[str, Any], source: object) -> None:
    """Refuse at the first difference. A setting that only one side knows comes from another release, and passes.

    But a run that records no gravity or gas had the Earth's. A case's own setting `planet` once hid a sphere's gravity.
    """
    earth = {f"planet.{name}": getattr(EARTH, name) for name in ANYWHERE if name != "gravity" or "planet" not in then}
    then = {**earth, **FORMERLY, **then}
    if problem := _first_difference(now, then, source):
        were, are = (FAST.items() <= each.items() for each in (then, now))
        problem += f"; the run began {'with' if were else 'without'} --fast" * (were != are)
        raise InputError(f"cannot restart: {problem}; of the settings, only end may change; --from makes a branch")


def require_same_mesh(now: Mapping[str, Any], then: Mapping[str, Any], source: object) -> None:
    if problem := _first_difference({name: now[name] for name in OF_MESH if name in now}, then, source):
        raise InputError(
            f"cannot branch: {problem}; a branch keeps the mesh and the degree, but can start from its fields.nc"
        )


def changed_settings(now: Mapping[str, Any], then: Mapping[str, Any]) -> dict[str, str]:
    """How a branch's settings differ from its parent's."""
    return {name: f"{old} to {new}" for name, old, new in _differences(now, then) if name not in OF_BRANCH}


def _first_difference(now: Mapping[str, Any], then: Mapping[str, Any], source: object) -> str:
    for name, old, new in _differences(now, then):
        return f"{name} is {old} in {source}, but {new} now{SHARED.get(name, '')}"
    return ""


def _differences(now: Mapping[str, Any], then: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, value in now.items():
        if name in then and then[name] != value:
            yield name, *_told_apart(then[name], value)


def _told_apart(*values: Any) -> list[str]:
    """As text, with numbers rounded as far as leaves the values different."""
    exact = ["not set" if each is None else json.dumps(each) for each in values]
    texts = ([_rounded(text, digits) for text in exact] for digits in (6, 12))
    return [text[:200] for text in next((each for each in texts if len(set(each)) > 1), exact)]


def _rounded(text: str, digits: int) -> str:
    return LONG_NUMBER.sub(lambda number: repr(float(f"{float(number[0]):.{digits}g}")), text)


def former_defaults(experiment: Experiment, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The scheme's settings in which a stored run differs only because its case's defaults have moved."""
    moved = MOVED_DEFAULTS.get(experiment.name, {}).items()
    return {name: ends[0] for name, ends in moved if (stored.get(name), getattr(experiment.scheme, name)) == ends}


def with_scheme(experiment: Experiment, changes: Mapping[str, Any]) -> Experiment:
    """The experiment with other settings of its scheme, in its case file too."""
    if not changes:
        return experiment
    settings = experiment.settings and {**experiment.settings, **changes}
    return dataclasses.replace(experiment, scheme=dataclasses.replace(experiment.scheme, **changes), settings=settings)


def _common(experiment: Experiment) -> dict[str, Any]:
    scheme = {name: getattr(value, "item", lambda v=value: v)() for name, value in vars(experiment.scheme).items()}
    return {
        "degree": int(experiment.degree),
        "cells": [int(count) for count in experiment.mesh.cells],
        "dt": experiment.dt,
        "output_every": None if experiment.output_every is None else float(experiment.output_every),
        "profiles_every": experiment.profiles_every,
        "profiles_mean": experiment.profiles_mean,
        **scheme,
        "variables": None if experiment.variables is None else list(experiment.variables),
        "precision": experiment.precision,
        "start": os.path.abspath(start) if isinstance(start := experiment.start, str | os.PathLike) else None,
    }


def _region(mesh: Mesh) -> str:
    lengths, (lon, lat) = [float(length) for length in mesh.lengths], mesh.centre
    centre = f"({180 - (180 - lon) % 360:.10g}, {lat + 0.0:.10g})"
    return f"{lengths} about the centre {centre} of a planet of radius {mesh.planet.radius:.10g} m"


def _levels(mesh: Mesh) -> str:
    """One setting for all heights, so that a run of a release without terrain cannot go on over a mountain."""

    def checksum(*parts: Any) -> str:
        return f"checksum {zlib.crc32((np.round(np.concatenate(parts, axis=None), 6) + 0.0).tobytes()):08x}"

    if mesh.terrain is None:
        return checksum(mesh.levels)
    return f"{checksum(mesh.levels)} over terrain of {checksum(mesh.ground, mesh.following)}"


def _damps(sponge: Sponge) -> str:
    """Likewise, so that a run of a release without side sponges cannot go on with them."""
    rate = "" if sponge.side_rate is None else " at a rate of their own"
    return f"{sponge.damps}, and the sides in {sponge.sides_in}{rate}" if sponge.sides else sponge.damps


def _rotating(coriolis: Coriolis | None) -> bool | str:
    """Likewise for a geostrophic wind."""
    if coriolis is None or coriolis.geostrophic is None:
        return coriolis is not None
    return f"about {'the background' if isinstance(coriolis.geostrophic, str) else 'a geostrophic'} wind"


def _processes(processes: Sequence[Any]) -> dict[str, Any]:
    """By name. Of several with one name, all but the last also have their place in the list."""
    names = [process.name for process in processes]
    return {
        name + f" {number}" * (name in names[number:]): _parameters(process)
        for number, (name, process) in enumerate(zip(names, processes, strict=True), start=1)
    }


def _parameters(item: Any) -> dict[str, Any]:
    """The fields of a description. One that is not frozen may hold a user's working data, so only its numbers count."""
    if not dataclasses.is_dataclass(item):
        return {}
    values = {field.name: getattr(item, field.name, None) for field in dataclasses.fields(item)}
    frozen = getattr(item, "__dataclass_params__").frozen  # noqa: B009
    return {name: _described(value) for name, value in values.items() if frozen or isinstance(value, Real)}


def _with_kind(item: Any) -> dict[str, Any]:
    """The kind stands under the item's own name, where it is compared with any number that takes its place."""
    return {"": type(item).__name__, **_parameters(item)}


def _described(value: Any) -> Any:
    """Plain values that are the same however a number or a table was typed. Functions cannot be compared."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, FieldSpec):
        return value.name
    if isinstance(value, Gridded):
        return repr(value)
    if hasattr(value, "coords"):  # a DataArray
        return _described(Quantity("a DataArray").accept(value))
    if isinstance(value, Bubble | Noise | Sun):
        return _with_kind(value) | ({"seed": int(value.seed)} if isinstance(value, Noise) else {})
    if isinstance(value, np.ndarray | list | tuple):
        with suppress(TypeError, ValueError):
            return _table(np.array(value, dtype=float))
        return [_described(item) for item in value]
    return FUNCTION if callable(value) else "an object"


def _table(numbers: np.ndarray) -> str:
    """To 12 digits, since another machine may compute the last ones differently."""
    text = ", ".join(f"{number + 0.0:.12g}" for number in numbers.flat)
    if numbers.size <= SHORT_TABLE:
        return f"({text})"
    return f"a table of {len(numbers)} rows with checksum {zlib.crc32(text.encode()):08x}"


def _flatten(value: Any, name: str = "") -> dict[str, Any]:
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        nested = (_flatten(item, f"{name}.{key}".strip(".")) for key, item in value.items())
        return {key: item for part in nested for key, item in part.items()}
    return {name: os.path.basename(value) if isinstance(value, str) and os.path.isabs(value) else value}
