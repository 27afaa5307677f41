"""A run's folder: the names of its files, which of them are ours to remove, and the lock against a second job."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from pymoist.errors import InputError
from pymoist.output.disk import discard, file_system
from pymoist.output.series import FIRST_COLUMNS

CASE_FILE_MARK = "# The settings of a pymoist run."
PROFILES_MARK = "profiles of a pymoist run"
LOCK_PATIENCE = 2.0  # seconds; the ranks of a killed mpiexec outlive it for a moment
# Their clients cache whole pages, so two nodes that write side by side can undo each other's bytes.
INCOHERENT = ("nfs", "cifs", "smb", "fuse", "9p", "virtiofs")


def portable(path: str | os.PathLike[str]) -> Path:
    """The path itself, or its spelling in UTF-8 if the locale has none."""
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return Path(os.fsdecode(os.fspath(path).encode(errors="surrogateescape")))
    return Path(path)


class Folder:
    """The paths of a run's files. Only the first rank calls the methods, but for `takes_writers`.

    Attributes:
        through_root: the first rank writes the other ranks' values too.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.case_file = path / "case.toml"
        self.fields = path / "fields.nc"
        self.profiles = path / "profiles.nc"
        self.series = path / "series.csv"
        self.summary = path / "summary.json"
        self.checkpoint = path / "checkpoint.h5"
        self.last_good = path / "last_good.nc"
        self.picture = path / "overview.png"
        self.traceback = path / "traceback.txt"
        self.through_root = False
        self._lock_file = path / ".pymoist.lock"
        self._lock: int | None = None
        self._made: list[Path] = []

    def lock(self) -> bool:
        """Make the folder and hold it until `release` or the death of this process. False if it cannot be locked."""
        self._made = [path for path in (self.path, *self.path.parents) if not os.path.exists(path)]
        deadline = time.monotonic() + LOCK_PATIENCE
        while True:
            descriptor = self._open_lock_file()
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EWOULDBLOCK, errno.EACCES):  # any other code means that it has no locks
                    self._lock = descriptor
                    return False
            else:
                with suppress(OSError):
                    if os.path.samestat(os.fstat(descriptor), self._lock_file.stat()):  # or its last holder removed it
                        self._lock = descriptor
                        return True
            os.close(descriptor)
            if time.monotonic() > deadline:
                raise InputError(f"another job is writing to {self.path}; wait for it, or choose another folder")
            time.sleep(0.05)

    def _open_lock_file(self) -> int:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else (error.strerror or "").lower()
            raise InputError(f"cannot write to the folder {self.path}: {cause}") from None
        if not os.access(self.path, os.W_OK, effective_ids=True):  # a killed job's lock file opens even so
            os.close(descriptor)
            raise InputError(f"cannot write to the folder {self.path}: permission denied")
        return descriptor

    def takes_writers(self) -> bool:
        """Whether this rank sees the folder that the first has locked, and may write in it beside the others."""
        return os.path.exists(self._lock_file) and not file_system(self.path).startswith(INCOHERENT)

    def scaffolding(self) -> list[Path]:
        """What `release` would remove, in order."""
        return [] if self._lock is None else [self._lock_file, *self._made]

    def release(self) -> None:
        """Unlock, and leave no empty folder behind a run that was refused."""
        if self._lock is not None:
            with suppress(OSError):
                self._lock_file.unlink()
            os.close(self._lock)
            self._lock = None
        with suppress(OSError):
            for path in self._made:
                path.rmdir()

    def own_files(self) -> list[Path]:
        """The files of an earlier run. Refuses if a file that pymoist did not write has a name that a run needs."""
        marks = {
            self.summary: b'"pymoist"',
            self.checkpoint: b"pymoist checkpoint",
            self.fields: b"pymoist",
            self.last_good: b"pymoist",
            self.series: FIRST_COLUMNS.encode(),
            self.case_file: CASE_FILE_MARK.encode(),
        }
        present = [path for path in (self.picture, self.traceback, *marks) if os.path.lexists(path)]
        own = [path for path in present if path in marks and _contains(path, marks[path])]
        for path in present:
            # Beside our case file, a file without its mark is ours but damaged.
            if path not in own and not (self.case_file in own or own and path not in marks):
                raise InputError(
                    f"{path} was not written by pymoist, and is in the way; move it, or choose another folder"
                )
        return present + [self.profiles] * (os.path.lexists(self.profiles) and self.takes_profiles())

    def takes_profiles(self) -> bool:
        """Whether that name is free, or ours. A file of the user's is left as it is."""
        return not os.path.lexists(self.profiles) or _contains(self.profiles, PROFILES_MARK.encode())

    def clear(self) -> None:
        """Remove an earlier run. The checkpoint goes early and the case file last, in case this is interrupted."""
        for path in self.own_files():
            path.unlink()
        self.discard_partial_files()

    def discard_partial_files(self) -> None:
        for path in (
            self.case_file,
            self.fields,
            self.profiles,
            self.series,
            self.summary,
            self.checkpoint,
            self.last_good,
        ):
            discard(path)


def _contains(path: Path, mark: bytes) -> bool:
    try:
        with open(path, "rb") as file:
            return mark in file.read(2**16)
    except OSError:
        return False
