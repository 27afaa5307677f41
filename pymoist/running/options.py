"""How to run: the choices that do not change a run's answer, and that a restart may therefore change."""

import os
import time
from dataclasses import dataclass, field

from pymoist.errors import InputError
from pymoist.experiment.values import check_seconds

WRITERS = ("auto", "all", "first")


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the arguments of `pymoist.run`, and two more.

    Attributes:
        started: the reading of time.monotonic from which the wall time counts.
        exits: a signal during set-up ends the process, where it would otherwise raise an exception.
    """

    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    restart: bool = False
    checkpoint_every: float | None = None
    max_walltime: float | None = None
    writers: str = "auto"
    picture: bool = True
    quiet: bool = False
    started: float = field(default_factory=time.monotonic)
    exits: bool = False

    def __post_init__(self) -> None:
        if self.overwrite and self.restart:
            raise InputError("--overwrite and --restart contradict each other; give one")
        if self.out is not None and not (isinstance(self.out, str | os.PathLike) and os.fspath(self.out)):
            raise InputError(f"out must be the name of a folder, not {self.out!r}")
        if self.writers not in WRITERS:
            raise InputError(f"writers must be auto, all or first, not {self.writers!r}")
        for name in ("checkpoint_every", "max_walltime"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_seconds(name, getattr(self, name)))
