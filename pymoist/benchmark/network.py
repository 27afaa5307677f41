"""The latency and the bandwidth between ranks, and the time that they add to a step."""

import math
import statistics
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
from mpi4py import MPI

from pymoist.benchmark.step import Cost

LEAST_BYTES = 2**13  # the time of a smaller message is lost in the latency
EXCHANGES = 20
TRIALS = 7


@dataclass(frozen=True)
class Network:
    """Seconds one way, and the bytes per second that one rank sends while all ranks send and receive."""

    latency: float
    bandwidth: float

    def seconds(self, counts: Mapping[str, float], ranks: int) -> float:
        """The cost model: a round waits for one latency, and a reduction for one at each doubling of the ranks."""
        waits = counts["rounds"] + counts["reductions"] * math.ceil(math.log2(ranks))
        return waits * self.latency + counts["bytes"] / self.bandwidth

    def figures(self, cost: Cost) -> dict[str, float]:
        return asdict(self) | {"seconds_per_step": self.seconds(cost.per_step, cost.ranks)}


def measure_network(comm: MPI.Comm, counts: Mapping[str, float]) -> Network | None:
    """Collective. Bandwidth depends on a message's size, so it is taken at that of the mean round in `counts`."""
    if comm.size == 1:
        return None
    size = max(int(counts["bytes"] / max(counts["rounds"], 1)), LEAST_BYTES)
    trials = [(_exchange_seconds(comm, 8), _exchange_seconds(comm, size)) for _ in range(TRIALS)]
    latency, loaded = map(statistics.median, zip(*trials, strict=True))
    return Network(latency, size / (loaded - latency if loaded > latency else loaded))


def _exchange_seconds(comm: MPI.Comm, size: int) -> float:
    """Each rank sends to the one halfway round, which is on another host if there are several."""
    outgoing, incoming = np.ones((2, size), np.uint8)
    ahead, behind = ((comm.rank + sign * (comm.size // 2)) % comm.size for sign in (1, -1))
    comm.Barrier()
    start = time.perf_counter()
    for _ in range(EXCHANGES):
        comm.Sendrecv(outgoing, ahead, recvbuf=incoming, source=behind)
    return comm.allreduce(time.perf_counter() - start) / (comm.size * EXCHANGES)
