"""PETSc's options database: what the user gave, what has been read, and defaults that give way to the user's.

Names are in lower case, without the dash. Looking at an option here does not count as reading it.
"""

import ctypes
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

OWN = "no_signal_handler"  # with which pymoist starts PETSc


def given(*prefixes: str) -> dict[str, str]:
    """The options that begin with any of the prefixes, or all. A flag's value is empty."""
    options = {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}
    return {name: value for name, value in options.items() if name.startswith(prefixes or "") and name != OWN}


def is_on(name: str) -> bool:
    """Whether a flag is given, and not as false."""
    return given().get(name, "false").lower() not in ("false", "no", "off", "0")


def in_words(options: Mapping[str, str]) -> str:
    """As on a command line."""
    return shlex.join(word for name, value in options.items() for word in (f"-{name}", value) if word)


def was_read(name: str) -> bool:
    """On this rank. The petsc4py of PETSc 3.18 does not offer the function."""
    used = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def mark_read(name: str) -> None:
    PETSc.Options().hasName(name)


def restore_viewers() -> None:
    """PCPATCH turns off the options of all viewers and monitors while it works, and an error leaves them off."""
    library, off = ctypes.CDLL(PETSc.__file__), ctypes.c_int(0)
    newer = hasattr(library, "PetscOptionsGetCreateViewerOff")  # from PETSc 3.22 on
    (library.PetscOptionsGetCreateViewerOff if newer else library.PetscOptionsGetViewerOff)(ctypes.byref(off))
    if off.value:
        (library.PetscOptionsPopCreateViewerOff if newer else library.PetscOptionsPopGetViewerOff)()


@contextmanager
def defaults(prefix: str, values: Mapping[str, object]) -> Iterator[None]:
    """Within the block, the database also holds those of these values that the user has not set."""
    options, present = PETSc.Options(), given(prefix)
    added = {prefix + name: value for name, value in values.items() if prefix + name not in present}
    for name, value in added.items():
        options.setValue(name, value)
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


@contextmanager
def hidden(names: Iterable[str]) -> Iterator[None]:
    """Within the block, nothing can read these options. So one that would do nothing there is not counted as used."""
    options, present = PETSc.Options(), given()
    removed = {name: (was_read(name), options.getString(name, "")) for name in names if name in present}
    for name in removed:
        options.delValue(name)
    try:
        yield
    finally:
        for name, (read, value) in removed.items():
            options.setValue(name, value or None)
            if read:
                mark_read(name)


@contextmanager
def renamed(old: str, new: str) -> Iterator[None]:
    """Within the block, the options with one prefix have another, unless they are given with that too."""
    values = {name.removeprefix(old): value or None for name, value in given(old).items()}
    values = {name: value for name, value in values.items() if new + name not in given(new)}
    with hidden(given(old)), defaults(new, values):
        yield
        read = [old + name for name in values if was_read(new + name)]
    for name in read:
        mark_read(name)
