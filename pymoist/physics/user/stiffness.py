"""Finds a forward step that is too long for a user's process.

A rate -q / tau is multiplied by 1 - dt / tau in each step, so a step much longer than tau reverses it every time.
Sound waves reverse a rate too, but then the field changes by far more than the process has changed it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

OVERSHOOT = 1.5  # the least dt / tau that is reported; above 2 the field grows without bound
REVERSALS = 3  # in successive steps


class Probe(NamedTuple):
    """The node at which a field's rate was largest in the last step."""

    node: tuple[np.intp, ...]
    value: float
    rate: float
    reversals: int


class Stiffness:
    """Follows one node of this rank for each field that a process both reads and changes."""

    def __init__(self) -> None:
        self._probes: dict[str, Probe] = {}

    def fastest(self, fields: Mapping[str, np.ndarray], rates: Mapping[str, np.ndarray], dt: float) -> dict[str, float]:
        """1 / tau, for each field that has overshot in several steps running."""
        found = {}
        for name in fields.keys() & rates.keys():
            field, reversals = fields[name], 0
            rate = np.broadcast_to(rates[name], field.shape)
            if last := self._probes.get(name):
                now, moved = float(rate[last.node]), float(field[last.node]) - last.value
                decay = (last.rate - now) / moved if moved else 0.0
                if last.rate and now / last.rate < 1 - OVERSHOOT and decay * dt > OVERSHOOT:
                    reversals = last.reversals + 1
                if reversals >= REVERSALS:
                    found[name] = decay
            node = np.unravel_index(np.abs(rate).argmax(), rate.shape)
            self._probes[name] = Probe(node, float(field[node]), float(rate[node]), reversals)
        return found
