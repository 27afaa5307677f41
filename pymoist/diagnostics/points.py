"""A state at the output points of this rank's own columns: what the functions of derived variables are given."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pymoist.diagnostics.measures import Diagnostics
from pymoist.diagnostics.slopes import Slopes
from pymoist.experiment.forces import Coriolis
from pymoist.spaces import State

LastStep = Callable[[], tuple[float, State]]


class Points:
    """Arrays are new, and indexed (z, [y,] x). The state's ghosts must be fresh.

    Attributes:
        sample: gives a stored field, T, p or theta_e by name, the wind being the true one.
        last_step: gives the length of the step that led to the state, and the state before it.
        coriolis: the rotation of a box.
    """

    def __init__(self, state: State, last_step: LastStep | None = None, coriolis: Coriolis | None = None) -> None:
        self.state, self.domain, self.diagnostics = state, state.domain, Diagnostics(state)
        self.sample, self.coriolis = self.diagnostics.sample, coriolis
        self.last_step = last_step or (lambda: (1.0, state))
        self._between: dict[tuple[float, float], tuple[range, np.ndarray]] = {}

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self.domain)

    @cached_property
    def ground(self) -> np.ndarray:
        """([y,] x): its height in metres."""
        samples = self.domain.samples
        return np.array(samples.spread(self.domain.geometry.ground(samples.across))[0])

    def heights(self) -> np.ndarray:
        """In metres above the ground."""
        return np.asarray(self.domain.samples.coordinates()[-1] - self.ground)

    def depths(self) -> np.ndarray:
        """In metres, of the part of a layer that each point stands for."""
        domain = self.domain
        return domain.samples.spread(domain.geometry.depths(domain.samples.across)) / (domain.degree + 1)

    def between(self, low: float, high: float) -> tuple[range, np.ndarray]:
        """The layers that reach between two heights over any ground, and the metres of each of their points there.

        Over terrain they have one more at each end, for derivatives along z. The array is not new.
        """
        if (low, high) not in self._between:
            domain, mesh, heights, half = self.domain, self.domain.mesh, self.heights(), self.depths() / 2
            levels = [np.array(mesh.levels) + (mesh.following - 1) * h for h in (mesh.lowest, mesh.ground.max())]
            first = min(int(np.searchsorted(each, low, side="right")) - 1 for each in levels)
            last, spare = max(int(np.searchsorted(each, high)) for each in levels), mesh.terrain is not None
            layers = range(max(first - spare, 0), min(last + spare, domain.layers))
            within = np.clip(heights + half, low, high) - np.clip(heights - half, low, high)
            self._between[low, high] = layers, within[domain.levels_of(layers)].copy()
        return self._between[low, high]

    def mass(self) -> np.ndarray:
        """The dry air in that part, in kg/m2."""
        return np.asarray(self.sample("rho_d") * self.depths())

    def water(self, *species: str) -> np.ndarray:
        """The sum of those of these mixing ratios that the air has."""
        present = (self.sample(name) for name in species if name in self.state.species)
        return sum(present, np.zeros(self.domain.samples.local_shape))
