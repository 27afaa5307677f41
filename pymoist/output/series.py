"""series.csv: a row for each logged step, with every digit, so that a restart can be compared with an unbroken run."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from pymoist.experiment.outputs import FIELDS
from pymoist.experiment.plan import ROW_STEPS, Plan
from pymoist.output.disk import replace_text

FIRST_COLUMNS = "step,time,courant,"


def append_row(path: Path, row: Mapping[str, float]) -> None:
    """Add a whole line or nothing. A file that is there keeps its columns, should another release have begun it."""
    with open(path, "a+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        header = os.pread(file.fileno(), 2**16, 0).partition(b"\n")[0].decode() or ",".join(row)
        line = ",".join(str(row.get(name, "nan")) for name in header.split(",")) + "\n"
        rest = (line if size else f"{header}\n{line}").encode()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(size)
            raise


def keep_rows(path: Path, wanted: Callable[[int], bool]) -> int | None:
    """Drop the rows of unwanted steps, and any line that a kill cut short. Returns the last step that is left."""
    if not path.exists():
        return None
    header, rows = _read(path)
    steps = {row: step for row, step in rows.items() if wanted(step)}
    replace_text(path, "\n".join([header, *steps, ""]) if steps else "")
    return max(steps.values(), default=None)


def missing_rows(path: Path, plan: Plan, step: int, tick: int) -> int:
    """How many of the rows that were due before this step and tick are not there in full."""
    header, rows = _read(path) if path.exists() else ("", {})
    whole = {row: number for row, number in rows.items() if row.count(",") >= max(header.count(","), 1)}
    regular = set(range(plan.first_step + -plan.first_step % ROW_STEPS, step, ROW_STEPS)) - set(whole.values())
    ticks = set()
    for row in whole:
        with suppress(ValueError, OverflowError):
            ticks.add(plan.clock.nearest(float(row.split(",")[1])))
    recorded: set[int] = set()
    due: int | None = plan.first
    while due is not None and due < tick:
        recorded.add(due)
        due = plan.schedules[FIELDS].after(due)
    # Where the model chooses its steps, nothing is left to say whether a lost record's row was also a regular one.
    if plan.automatic:
        return max(len(regular), len(recorded - ticks))
    return len(set(map(plan.tick_of, regular)) | recorded - set(map(plan.tick_of, whole.values())))


def _read(path: Path) -> tuple[str, dict[str, int]]:
    """The header, and each finished row with its step."""
    header, *rows = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")
    return header, {row: int(step) for row in rows[:-1] if (step := row.partition(",")[0]).isdecimal()}
