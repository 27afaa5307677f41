"""A run's folder: the names of its files, which of them are ours to remove, and the lock against a second job."""

import errno
import fcntl
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pymoist.errors import InputError, RunError
from pymoist.experiment.outputs import FIELDS, PROFILES, TAKEN
from pymoist.output.disk import DESCRIPTORS, discard, file_system, named, partial
from pymoist.output.folder.marks import is_own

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
    """The paths of a run's files. Only the first rank calls the methods, but for `pin`, `takes_writers` and `release`.

    Attributes:
        outputs: the names of the run's own Outputs.
        pinned: the same folder by a path that follows it when it is renamed. A job writes through this alone.
        through_root: the first rank writes the other ranks' values too.
    """

    def __init__(self, path: Path, outputs: Iterable[str] = ()) -> None:
        self.path, self.outputs = path, tuple(outputs)
        self.case_file = path / "case.toml"
        self.fields, self.profiles = self.records(FIELDS), self.records(PROFILES)
        self.series = path / "series.csv"
        self.summary = path / "summary.json"
        self.checkpoint = path / "checkpoint.h5"
        self.last_good = path / "last_good.nc"
        self.picture = path / "overview.png"
        self.traceback = path / "traceback.txt"
        self.through_root = False
        self.pinned = self
        self._lock_file = path / ".pymoist.lock"
        records = self.fields, self.profiles, self.last_good, *map(self.records, self.outputs)
        self._written_whole = (self.case_file, self.series, self.summary, self.checkpoint, *records)
        self._absolute = path.absolute()
        self._lock: int | None = None
        self._directory: int | None = None
        self._watched: dict[Path, int] = {}
        self._made: list[Path] = []

    def records(self, name: str) -> Path:
        """The file of a stream."""
        return self.path / f"{name}.nc"

    def lock(self) -> bool:
        """Make the folder and hold it until `release` or the death of this process. False if it cannot be locked."""
        self._made = [path for path in (self._absolute, *self._absolute.parents) if not os.path.exists(path)]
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
                if _is_at(descriptor, self._lock_file):  # or its last holder removed it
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

    def pin(self) -> None:
        """Hold on to the folder itself, whatever becomes of its name. Without /proc, a move ends the job instead."""
        path = Path(os.path.realpath(self.path))
        with suppress(OSError):  # this rank may not see the folder
            self._directory = os.open(self.path, getattr(os, "O_PATH", os.O_RDONLY))
            if (DESCRIPTORS / str(self._directory)).is_dir():
                path = DESCRIPTORS / str(self._directory)
        self.pinned = Folder(path, self.outputs)

    def has_moved(self) -> bool:
        return not _is_at(self._directory, self._absolute)

    def present(self) -> "Folder":
        """The folder by a name that leads to it now, which for choice is the one that the user gave."""
        if _is_at(self._directory, self.path):
            return self
        return Folder(named(self.pinned.path) if self.has_moved() else self._absolute)

    def confirm_name(self) -> None:
        """After set-up, which reads the folder by its name."""
        if not (_is_at(self._directory, self.path) and _is_at(self._lock, self._lock_file)):
            raise InputError(f"{self.path} was moved or removed during set-up, before anything was written")

    def watch(self, records: Iterable[Path]) -> None:
        """Remember the files that this job has begun. They stay open, so that no new file can pass for one of them."""
        for path in (self.pinned.case_file, *records):
            self._watched[path] = os.open(path, os.O_RDONLY)

    def confirm(self) -> None:
        """Before each write: fail if the folder or its files may have become another run's."""
        pinned, lost = self.pinned, "so this job ends, and writes nothing more"
        replaced = [path for path, held in self._watched.items() if not _is_at(held, path)]
        if not _is_at(self._lock, pinned._lock_file):
            if pinned.case_file in replaced or os.path.lexists(pinned._lock_file):
                raise RunError(f"the folder {self.path} was removed, emptied or taken by another job, {lost}")
            # Every job writes case.toml anew, so none has been here: only the lock file was cleaned away.
            pinned.lock()
            self._lock, pinned._lock = pinned._lock, self._lock
            pinned.release()
        for path in replaced:
            if path != pinned.case_file and os.path.lexists(path):
                raise RunError(f"{named(path)} was replaced by another file, {lost}")

    def traceback_file(self) -> Path:
        """On any rank: where a traceback may go."""
        if self._lock is not None:
            self.confirm()
        if not self.takes(self.pinned.traceback):
            raise RunError(f"{self.traceback} was not written by pymoist")
        return self.present().traceback

    def takes_writers(self) -> bool:
        """Whether this rank sees the folder that the first has locked, and may write in it beside the others."""
        return os.path.exists(self._lock_file) and not file_system(self.path).startswith(INCOHERENT)

    def scaffolding(self) -> list[Path]:
        """What `release` would remove, in order."""
        return [] if self._lock is None else [self.pinned._lock_file, *self._made]

    def release(self) -> None:
        """Unlock, and leave no empty folder behind a run that was refused."""
        with suppress(OSError):
            if _is_at(self._lock, self.pinned._lock_file):
                self.pinned._lock_file.unlink()
        with suppress(OSError):
            for path in () if self._directory is not None and self.has_moved() else self._made:
                path.rmdir()
        for descriptor in (self._lock, self._directory, *self._watched.values()):
            if descriptor is not None:
                os.close(descriptor)
        self._lock, self._directory, self._watched, self.pinned = None, None, {}, self

    def own_files(self) -> list[Path]:
        """The files of an earlier run. Refuses if a file that pymoist did not write has a name that a run needs."""
        names = (self.picture, self.traceback, self.summary, self.checkpoint, self.fields, self.last_good, self.series)
        present = [path for path in (*names, *self._outputs(), self.case_file) if os.path.lexists(path)]
        for path in (*present, *filter(os.path.lexists, map(partial, self._written_whole))):
            if not is_own(path):
                raise InputError(
                    f"{named(path)} was not written by pymoist or is damaged, and is in the way; "
                    "move it, or choose another folder"
                )
        return present + [self.profiles] * (os.path.lexists(self.profiles) and self.takes_profiles())

    def _outputs(self) -> list[Path]:
        """The files of this run's Outputs, and those that an earlier run's have left."""
        others = (path for path in sorted(self.path.glob("*.nc")) if path.stem not in (*TAKEN, *self.outputs))
        return [*map(self.records, self.outputs), *(path for path in others if os.path.isfile(path) and is_own(path))]

    def takes(self, path: Path) -> bool:
        """Whether the name of one of a run's files is free, or the file is ours."""
        return not os.path.lexists(path) or is_own(path)

    def takes_profiles(self) -> bool:
        """If not, the user's file is left as it is, and the run writes none."""
        return self.takes(self.profiles)

    def clear(self) -> None:
        """Remove an earlier run. The checkpoint goes early and the case file last, in case this is interrupted."""
        for path in self.own_files():
            path.unlink()
            if path.suffix == ".nc" and is_own(partial(path)):  # of an Output that this run lacks
                discard(path)

    def discard_partial_files(self) -> None:
        for path in self._written_whole:
            discard(path)


def _is_at(descriptor: int | None, path: Path) -> bool:
    """Whether a path still leads to an open file."""
    with suppress(OSError):
        return descriptor is not None and os.path.samestat(os.fstat(descriptor), path.stat())
    return False
