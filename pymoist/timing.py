"""Wall time by phase, and counts of communication, for this process."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Every name that `timed` is given, in the order of PETSc's log.
PHASES = (
    *("choosing the step", "linearising", "bookkeeping", "forcing", "transport", "velocity transport"),
    *("implicit solve", "transforms", "transposes", "condense", "trace solve", "recover", "mixed operator"),
    *("physics", "radiation", "column physics", "boundaries", "halo exchange", "reductions"),
    *("diagnostics", "means", "budgets", "parcels", "swaths", "output", "checkpoint", "callbacks"),
)


class Timers:
    """Seconds spent in each named phase. A phase inside another is charged to the inner one alone.

    `counts` holds "rounds" of exchange, the "messages" and "bytes" sent in them, and global "reductions".
    `flops` and `traffic` hold, by phase, the arithmetic done and the least bytes that had to move to or from memory.
    `running` names the open phases. While PETSc is logging, `log` passes all this on to it; see `parallel.profiling`.
    """

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()
        self.flops: defaultdict[str, int] = defaultdict(int)  # every kernel adds to these, and a Counter is slower
        self.traffic: defaultdict[str, int] = defaultdict(int)
        self.running: list[str] = []
        self.log: Any = None
        self._since = 0.0

    def reset(self) -> None:
        self.seconds.clear()
        self.counts.clear()
        self.flops.clear()
        self.traffic.clear()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._charge()
        self.running.append(name)
        if log := self.log:
            log.begin(name)
        try:
            yield
        finally:
            if log:
                log.end(name)
            self._charge()
            self.running.pop()

    def sent(self, messages: int, size: int, by_petsc: bool = True) -> None:
        """One round: messages that travel at once, and so cost one latency. PETSc logs those of an SF itself."""
        self.counts["rounds"] += messages > 0
        self.counts["messages"] += messages
        self.counts["bytes"] += size
        if self.log and not by_petsc:
            self.log.add_messages(messages, size)

    def reduced(self, count: int = 1, by_petsc: bool = False) -> None:
        self.counts["reductions"] += count
        if self.log and not by_petsc:
            self.log.add_reductions(count)

    def worked(self, flops: int, traffic: int, by_petsc: bool = False) -> None:
        if self.log and not by_petsc:
            self.log.add_flops(flops)
        if self.running:
            phase = self.running[-1]
            self.flops[phase] += flops
            self.traffic[phase] += traffic

    def _charge(self) -> None:
        now = time.perf_counter()
        if self.running:
            self.seconds[self.running[-1]] += now - self._since
        self._since = now


timers = Timers()
timed = timers.phase
