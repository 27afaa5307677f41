"""Finds where a state has stopped being physical."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.mesh.terrain import describe_place
from pymoist.spaces import Field, State
from pymoist.timing import timed, timers

POSITIVE = ("rho_d", "theta_vd")


def place(field: Field, index: tuple[int, ...]) -> str:
    """The coordinates of one of this rank's nodes."""
    coordinates = [np.broadcast_to(c, field.space.local_shape)[index] for c in field.space.coordinates()]
    return describe_place(dict(zip(field.space.domain.mesh.coordinates, coordinates, strict=False)))


class Health:
    def __init__(self, state: State) -> None:
        self._state = state
        self._kernel = state.domain.kernel("forcing.health")

    def fault(self) -> str | None:
        """Collective: a description of a NaN, an infinity, or a density or theta_vd that is not positive."""
        state, domain = self._state, self._state.domain
        total, negative = self._kernel(state.dynamic)
        total += state.scalars[: domain.owned].sum()
        sound = np.array(math.isfinite(total) and negative < 0)
        with timed("reductions"):
            domain.comm.Allreduce(MPI.IN_PLACE, sound, MPI.LAND)
            timers.reduced()
        if sound:
            return None
        return min(domain.comm.allgather(self._first_fault()))[1]

    def _first_fault(self) -> tuple[int, str]:
        """A sign fault comes before the NaNs that it breeds."""
        checks = [(name, "not positive") for name in POSITIVE] + [(name, "not finite") for name in self._state]
        for order, (name, problem) in enumerate(checks):
            values = self._state[name].values()
            bad = values <= 0 if problem == "not positive" else ~np.isfinite(values)
            if bad.any():
                index = tuple(np.argwhere(bad)[0])
                return order, f"{name} is {problem} ({values[index]:.3g}) at {place(self._state[name], index)}"
        return len(checks), "the fields have overflowed"

    def fastest(self) -> str:
        """Collective: the largest velocity component, and its place."""
        candidates = []
        for name in ("u", "v", "w"):
            if name in self._state:
                speeds = np.abs(np.nan_to_num(self._state[name].values()))
                index = tuple(np.argwhere(speeds == speeds.max())[0])
                text = f"|{name}| is {speeds[index]:.3g} m/s at {place(self._state[name], index)}"
                candidates.append((speeds[index], text))
        return str(max(self._state.domain.comm.allgather(max(candidates)))[1])
