"""The [[outputs]] of a case file, whether it names a case or describes one."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from pymoist.errors import InputError, check_count
from pymoist.experiment.outputs import COORDINATES, Output, Parcels
from pymoist.experiment.values import convert, shown
from pymoist.inputs.parameters import refuse_unknown, storable

OUTPUTS = "outputs"
KEYS = {kind: [field.name for field in fields(kind) if field.init] for kind in (Output, Parcels)}
KINDS = {"name": str, "variables": tuple[str, ...], "mean": bool, "precision": str}


def take_outputs(written: dict[str, Any], changes: dict[str, Any], common: Iterable[str]) -> dict[str, Any]:
    """Remove the outputs from a file's settings, and changes such as outputs.1.every. Returns them for Experiment."""
    given, tables = OUTPUTS in written, written.pop(OUTPUTS, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("write each output as a table under the heading [[outputs]]")
    check_count("it", len(tables), OUTPUTS)
    numbered = {str(number): dict(table) for number, table in enumerate(tables, start=1)}
    for name in [name for name in changes if name.split(".")[0] == OUTPUTS]:
        _, *rest = name.split(".")
        if len(rest) != 2 or rest[0] not in numbered:
            raise InputError(
                f"cannot set {shown(name)}; write outputs.N.KEY, where N counts a case file's {len(tables)} "
                "[[outputs]] from 1"
            )
        numbered[rest[0]][rest[1]] = changes.pop(name)
    outputs = [_output(table, f"[[outputs]] number {number}", common) for number, table in numbered.items()]
    return {OUTPUTS: outputs} if given else {}


def as_tables(taken: dict[str, list[Output | Parcels]]) -> dict[str, Any]:
    """What `take_outputs` gave, as a case file holds it."""
    return {name: list(map(_table, outputs)) for name, outputs in taken.items()}


def _table(output: Output | Parcels) -> dict[str, Any]:
    given = {key: getattr(output, key) for key in KEYS[type(output)]}
    given = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in given.items()}
    return {key: each if isinstance(each, dict) else storable(each) for key, each in given.items() if each is not None}


def _output(table: dict[str, Any], heading: str, common: Iterable[str]) -> Output | Parcels:
    """A table with positions, or with a release, gives Parcels."""
    kind = Parcels if table.keys() & {"positions", "release"} else Output
    if misplaced := [key for key in common if key in table and key not in KEYS[kind]]:
        hint = ", or write every" * misplaced[0].endswith("_every")
        raise InputError(f"{misplaced[0]} stands under {heading}; move it above the first heading{hint}")
    refuse_unknown(table, KEYS[kind] + ["positions"] * (kind is Output), heading)
    if kind is Parcels and "positions" not in table:
        raise InputError(f"{heading} has a release, so it needs the positions of its parcels")
    if kind is Output and "name" not in table:
        raise InputError(f'{heading} needs a name, as in name = "plan"')
    try:
        arguments = {key: convert(value, KINDS[key], key) if key in KINDS else value for key, value in table.items()}
        for axis in (axis for axis in COORDINATES if isinstance(table.get(axis), str)):
            arguments[axis] = convert(table[axis], tuple[str, ...], axis)
        return kind(**arguments)
    except InputError as error:
        raise InputError(f"{heading}: {error}") from None
