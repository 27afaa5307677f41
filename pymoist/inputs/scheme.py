"""The numerical settings as users type them, and `fast`, which stands for several."""

from collections.abc import Iterable, Mapping
from typing import Any

from pymoist.errors import InputError
from pymoist.experiment.description import AUTO
from pymoist.experiment.scheme import CHOICES, FAST, Scheme
from pymoist.experiment.values import convert, parse_assignments
from pymoist.inputs.parameters import parameters, refuse_unknown

SCHEME = parameters(Scheme)


def read_scheme(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given settings that are a Scheme's, parsed."""
    kinds = {name: str if name in CHOICES else parameter.kind for name, parameter in SCHEME.items()}
    return {name: convert(value, kinds[name], name) for name, value in given.items() if name in kinds}


def scheme_changes(assignments: Iterable[str], fast: bool, degree: int = 0) -> dict[str, Any]:
    """The arguments of Scheme that `--set` and `--fast` ask for."""
    given = parse_assignments(assignments)
    refuse_unknown(given, SCHEME, "the scheme")
    check_degree(fast, degree)
    return (FAST if fast else {}) | read_scheme(given)


def spell_out_fast(written: dict[str, Any], changes: dict[str, Any], option: bool, reserved: bool = False) -> bool:
    """Replace `fast` in a file's settings and in the changes by what it stands for, and say whether it is on.

    What is given beside it, in the same place, overrules it. `reserved`: the case has its own setting of that name.
    """
    in_file, asked = (
        None if reserved or "fast" not in given else convert(given.pop("fast"), bool, "fast")
        for given in (written, changes)
    )
    if option and asked is False:
        raise InputError("--fast and --set fast=false contradict each other; give one")
    if asked is False and not in_file and written.get("transport") == "finite_volume" and "transport" not in changes:
        raise InputError("fast=false only undoes fast = true, and the file names its scheme; set transport=recovered")
    if not (fast := bool(option or (in_file if asked is None else asked))):
        return False
    place = changes if option or asked else written
    place.update({"dt": AUTO, **FAST} | place)
    return fast


def check_degree(fast: bool, degree: int) -> None:
    if fast and degree:
        raise InputError("--fast, or fast = true, takes finite-volume transport, which works only at degree 0")
