"""Runs chains of stencil kernels so that their intermediate results stay in cache."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pymoist.kernels.sweep import Sweep
from pymoist.spaces import Domain
from pymoist.spaces.halo import Piece

Stage = Callable[[Sweep], object]
Chain = list[Stage | None]  # a stage of None is left out, with its exchange
IDLE = 0  # the row of zeros
CHUNK_BYTES = 400_000  # enough work to hide the cost of a call from Python


def working_planes(domain: Domain) -> int:
    """The nodes of the largest space in which fields are stepped."""
    return int(2 ** (domain.dim - 1) * (2 + domain.degree))


class Pipeline:
    """One chain of stages for each field. Stage s writes `stores[s]`, and the last writes wherever it likes.

    A stage may read the previous store in the neighbouring columns, and earlier ones in its own column.
    Recovered transport works on eight values a cell, so whole arrays would cost more than the rest of the model in
    memory and in traffic. Instead the stages follow each other through the columns, a chunk of rows apart, and share a
    ring of a few chunks. Only a band along the rank's edges and the periodic seam cannot wait for that sweep. It goes
    first, all fields together, narrower at each stage and with a halo exchange after each. Nothing is computed twice.

    The rest of each stage's band is worked while the messages from its edge travel. With the `reach` "faces", stages
    read no corner, and at degree 0 only the vertices on the shared face, which halves a step's largest messages.

    A field may be confined to a mask. The other columns then share one row of zeros, and no stage visits them.

    A field's planes are (2, [2,] m) nodes, m being its entry in `depths`, and then any that the halo need not turn.

    Attributes:
        face_ghosts: for each field, a sweep of this rank's. Their hosts are in the band, so their rows outlast a run.
    """

    def __init__(
        self, domain: Domain, fields: int, stages: int, planes: int, reach: str = "around", depths: Sequence[int] = ()
    ) -> None:
        base, self._halo, self._reach = domain.base, domain.halo, reach
        row = len(base.rectangle[0]) if domain.dim == 3 else 1
        chunk_size = row * max(1, round(CHUNK_BYTES / (np.dtype(domain.dtype).itemsize * planes * domain.stride * row)))
        chunk = np.arange(base.size) // chunk_size
        depth = self._depths(base.neighbours[: base.owned], chunk, stages)
        in_band = np.append(depth < stages, base.ring[base.owned :] <= 1)
        in_band[base.hosts[domain.face_ghosts]] = True
        ring, band = min(max(stages, 3) * chunk_size, base.owned), int(in_band.sum())
        self._together = domain.halo.staged_together(fields)
        rows = 1 + ring + self._together * band
        self.stores = [domain.scratch(f"store {stage}", planes, rows) for stage in range(stages - 1)]

        place = np.cumsum(in_band)
        slots = [
            np.where(in_band, ring + field * band + place, 1 + np.arange(base.size) % ring).astype(np.int32)[base.hosts]
            for field in range(self._together)
        ]
        self._slots, self._homes = slots, [each.copy() for each in slots]
        face_ghosts = base.owned + np.flatnonzero(base.hosts[base.owned :] < base.owned)
        self.face_ghosts = [domain.sweeps.over(face_ghosts, each) for each in slots]
        self._pieces = domain.halo.staged(self.stores, slots, depths or [2 + domain.degree] * fields, reach)
        early = [depth < stages - stage for stage in range(stages)]
        edge = (base.neighbours[: base.owned] >= base.owned).any(axis=1)
        parts = [[np.flatnonzero(done & side) for side in (edge, ~edge)] for done in early[:-1]]
        self._band = [
            [[domain.sweeps.over(part, s, IDLE) for s in slots if part.size] for part in both] for both in parts
        ]
        waves = []
        for front in range(chunk[base.owned - 1] + stages):
            for stage in range(min(stages, front + 1)):
                start = (front - stage) * chunk_size
                columns = start + np.flatnonzero(~early[stage][start : start + chunk_size])
                if columns.size:
                    waves.append((stage, columns))
        self._waves = [[(stage, domain.sweeps.over(columns, s, IDLE)) for stage, columns in waves] for s in slots]

    @staticmethod
    def _depths(neighbours: np.ndarray, chunk: np.ndarray, stages: int) -> np.ndarray:
        """1 for columns with a neighbour out of the sweep's reach, 2 for those beside them, ... up to `stages`."""
        owned = len(neighbours)
        edge = ((neighbours >= owned) | (np.abs(chunk[neighbours] - chunk[:owned, None]) > 1)).any(axis=1)
        depth = np.full(len(chunk), stages)
        depth[:owned][edge] = 1
        for _ in range(stages):
            depth[:owned] = np.minimum(depth[:owned], depth[neighbours].min(axis=1) + 1)
        return depth[:owned]

    def run(self, chains: Sequence[Chain], masks: Sequence[np.ndarray] = ()) -> None:
        """Collective. There may be fewer chains than fields. A mask must hold the columns beside any ghost."""
        for first in range(0, len(chains), self._together):
            group = chains[first : first + self._together]
            for slots, home, mask in zip(self._slots, self._homes, masks[first:], strict=False):
                np.copyto(slots, np.where(mask, home, IDLE))
            self._run(group, self._pieces[first + len(group) - 1])

    def _run(self, chains: Sequence[Chain], pieces: list[list[Piece]]) -> None:
        def work(stage: int, sweeps: list[Sweep]) -> None:
            for chain, sweep in zip(chains, sweeps, strict=False):
                if action := chain[stage]:
                    action(sweep)

        for stage, (edge, rest) in enumerate(self._band):
            if chains[0][stage]:
                work(stage, edge)
                self._halo.exchange_pieces(pieces[stage], self._reach, partial(work, stage, rest))
        for chain, waves in zip(chains, self._waves, strict=False):
            for stage, sweep in waves:
                if action := chain[stage]:
                    action(sweep)


def extend(chain: Chain, more: Stage) -> Chain:
    """The chain, with more to do after its last stage."""
    *stages, last = chain
    return [*stages, lambda sweep: (last and last(sweep), more(sweep))]
