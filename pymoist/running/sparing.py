"""Keeps a branch's parent from the script that is loaded for the branch."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pymoist.errors import InputError

_spared: list[str] = []


@contextmanager
def sparing(folder: str | None) -> Iterator[None]:
    """A block in which no run may take this folder. A branch loads the very script that wrote its parent."""
    _spared[:] = [os.path.realpath(os.path.expanduser(folder))] if folder else []
    try:
        yield
    finally:
        _spared.clear()


def refuse_spared(folder: Path) -> None:
    if os.path.realpath(folder) in _spared:
        raise InputError(
            f"loading the script would run into {folder}, which the branch starts from; "
            'put that line under if __name__ == "__main__":'
        )
