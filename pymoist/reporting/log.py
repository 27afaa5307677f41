"""What the first rank tells the user: a header, notices, a progress bar or log lines, and the cost by phase."""

import os
import shutil
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from pymoist.dates import date_at, in_days
from pymoist.parallel.startup import launched

REDRAW_SECONDS = 0.2
LINE_SECONDS = 60.0
LINES = 10  # a batch log has a line for each tenth of the run, and at least one a minute


def on_terminal() -> bool:
    """Open MPI gives each rank a terminal even in a batch job, so there the launcher's own output decides."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if not launched():
        return True
    with suppress(OSError):
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts", "/dev/tty"))
    return False


class Log:
    """Silent on all ranks but the first. If quiet, it gives only notices, on standard error."""

    def __init__(self, rank: int, quiet: bool = False) -> None:
        self._speaks, self._quiet = rank == 0, quiet
        self._terminal = self._speaks and not quiet and on_terminal()
        self._bar: Any = None
        self.start(0, 0)

    def say(self, text: str) -> None:
        if not self._quiet:
            self.erase()
            self._write(text + "\n")

    def notice(self, text: str) -> None:
        self.erase()
        self._write(f"note: {text}\n")

    def table(self, title: str, rows: Mapping[str, str]) -> None:
        width = max(map(len, rows))
        self.say("\n".join([title, *(f"  {name:{width}}  {value}" for name, value in rows.items())]))

    def start(self, step: int, last: int, date: datetime | None = None) -> None:
        """With the date of time 0, progress is given as a date."""
        self._first, self._last, self._shown_step, self._date = step, last, step, date
        self._started = self._shown_at = time.monotonic()

    def progress(self, step: int, row: Mapping[str, float], tick: int | None = None) -> None:
        """After each step. If `start` was given the ticks of a clock that are not steps, this takes a `tick` too.

        `row` is the latest row of the series, brought up to date where that costs nothing.
        """
        if not self._speaks or self._quiet:
            return
        now, done = time.monotonic(), step if tick is None else tick
        if self._terminal:
            if now - self._shown_at < REDRAW_SECONDS:
                return
            self._draw(done, self._status(done, row, now))
        else:
            new_part = LINES * done // self._last > LINES * self._shown_step // self._last
            if not (new_part and row["step"] == step or now - self._shown_at >= LINE_SECONDS):
                return
            self.say(f"step {step:{len(str(self._last)) if tick is None else 5}}  {self._status(done, row, now)}")
        self._shown_at, self._shown_step = now, done

    def costs(self, phases: Mapping[str, float], total: float, steps: int) -> None:
        """The first rank's wall time in each phase, and what no phase accounts for."""
        rows = {**dict(sorted(phases.items(), key=lambda row: -row[1])), "untimed": total - sum(phases.values())}
        width = max(map(len, rows))
        lines = [
            f"  {name:{width}}  {seconds:9.2f}  {1e3 * seconds / steps:9.3f}  {seconds / total:6.1%}"
            for name, seconds in (rows | {"total": total}).items()
        ]
        self.say("\n".join([f"\n  {'phase':{width}}  {'seconds':>9}  {'ms a step':>9}  {'share':>6}", *lines, ""]))

    def erase(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, done: int, status: str) -> None:
        from tqdm import tqdm

        columns, lines = shutil.get_terminal_size((120, 24))  # the terminal that Open MPI gives a rank has no size
        if self._bar is None:
            layout = {"bar_format": "{desc} |{bar}|", "ncols": columns - 1, "nrows": lines, "leave": False}
            self._bar = tqdm(desc=status, initial=done, total=self._last, file=sys.stdout, **layout)
        self._bar.n, self._bar.ncols = done, columns - 1
        self._bar.set_description_str(status)

    def _status(self, step: int, row: Mapping[str, float], now: float) -> str:
        left = (now - self._started) * (self._last - step) / (step - self._first)
        cycles = f" ({row['substeps']} sub-steps)" if row["substeps"] > 1 else ""
        elapsed = in_days(row["time"]) or f"{row['time']:.7g} s"
        when = f"{date_at(self._date, row['time'])} UTC" if self._date else f"t {elapsed}"
        return (
            f"{100 * step // self._last:3}%  {when}  Courant {row['courant']:.2f}{cycles}  "
            f"max|w| {max(abs(row['w_min']), abs(row['w_max'])):.3g} m/s  "
            f"{row['linear_iterations']} its  {timedelta(seconds=round(left))} left"
        )

    def _write(self, text: str) -> None:
        if self._speaks:
            stream = sys.stderr if self._quiet else sys.stdout
            encoding = getattr(stream, "encoding", None) or "utf-8"
            with suppress(OSError):  # a closed pipe or a full log must not cost the run
                print(text.encode(encoding, "backslashreplace").decode(encoding), end="", file=stream, flush=True)
