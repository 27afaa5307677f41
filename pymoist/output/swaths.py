"""Swaths: the greatest value so far over each piece of ground, or the rain that has fallen on it.

They are kept at the output points of the columns. On a moving mesh each value goes with the point that is nearest to
its ground, and so moves by whole points. Interpolation would wear the peaks down a little at every step.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from pymoist.diagnostics import motion
from pymoist.diagnostics.points import LastStep, Points
from pymoist.diagnostics.variables import VARIABLES, Derived
from pymoist.experiment.description import Experiment
from pymoist.output.checkpoint import BlockArray
from pymoist.output.streams.across import Across, Along
from pymoist.spaces import State
from pymoist.timing import timed

UNASKED = "a swath is taken at every step, so it must be named in the experiment's variables or outputs"


def _surface_wind(air: Points) -> np.ndarray:
    winds = zip("uv"[: air.domain.dim - 1], air.domain.mesh.motion or (0.0, 0.0), strict=False)
    return np.sqrt(sum((air.diagnostics.winds.component(name, range(1))[0] + more) ** 2 for name, more in winds))


def _updraught(air: Points) -> np.ndarray:
    return np.asarray(air.sample("w").max(axis=0))


def _last_rain(air: Points) -> np.ndarray:
    return np.asarray(air.sample("surface_rain") - air.last_step()[1]["surface_rain"].sample())


RAIN = Derived(
    "surface_rain_swath",
    _last_rain,
    "kg m-2",
    "precipitation so far on each piece of ground",
    refusal=VARIABLES["rain_rate"].refusal,
)
# Each with the function that gives it at one moment, or for the rain in one step.
SWATHS = [
    Derived("surface_wind_swath", _surface_wind, "m s-1", "greatest wind so far on the lowest level"),
    Derived("updraught_swath", _updraught, "m s-1", "greatest updraught so far"),
    Derived(
        "updraught_helicity_swath",
        motion.updraught_helicity,
        "m2 s-2",
        "greatest updraught helicity so far",
        refusal=VARIABLES["updraught_helicity"].refusal,
    ),
    RAIN,
]


def _named(experiment: Experiment) -> Iterator[str]:
    for asker in (experiment, *experiment.outputs):
        yield from asker.variables or ()
    for diagnostic in experiment.diagnostics:
        with suppress(ValueError):  # the sampler refuses a function without a signature
            yield from inspect.signature(diagnostic.function).parameters


class Swaths:
    """Those that an experiment names, from a state's present time on. None is below zero. All is collective.

    Attributes:
        variables: of all swaths, for a sampler.
        arrays: of those that are taken, by their names in a checkpoint.
    """

    def __init__(self, experiment: Experiment, state: State, last_step: LastStep) -> None:
        named, surface, self._state = set(_named(experiment)), state.domain.surface, state
        self._taken = [each for each in SWATHS if each.name in named and not each.refusal(state)]
        self.arrays = {f"swaths/{each.name}": BlockArray(surface.shape, surface.window) for each in self._taken}
        self.variables = {each.name: self._variable(each) for each in SWATHS}
        self._shifts: dict[tuple[int, ...], Across] = {}
        if self._taken:
            self._air, self._travelled = Points(state, last_step), self._distance()
            self.follow(stepped=False)

    def _variable(self, swath: Derived) -> Derived:
        refusal = "" if swath in self._taken else swath.refusal(self._state) or UNASKED
        values = partial(self._values, swath.name)
        return Derived(swath.name, values, swath.units, swath.long_name, surface=True, refusal=lambda _: refusal)

    def _values(self, name: str, _: Points) -> np.ndarray:
        return self.arrays[f"swaths/{name}"].values.copy()

    def follow(self, stepped: bool = True) -> None:
        """Take in the state's last step.

        Ground that passed under the mesh within it is given the values at its end, and equal shares of its rain.
        """
        if not self._taken:
            return
        with timed("swaths"):
            self._state.domain.exchange(fluxes=self._state.velocity)
            way, self._travelled = self._distance() - self._travelled, self._distance()
            stops = np.linspace(0, way, max(np.abs(way).max(), 1) + 1).round().astype(int)
            for swath, array in zip(self._taken, self.arrays.values(), strict=True):
                now = swath.function(self._air)
                for step in np.diff(stops, axis=0):
                    old = self._shifted(array.values, tuple(step))
                    array.values = old + stepped * now / (len(stops) - 1) if swath is RAIN else np.maximum(old, now)

    def _distance(self) -> np.ndarray:
        """The whole output points by which the mesh has moved along [y and] x."""
        domain = self._state.domain
        speeds = np.divide(domain.mesh.motion or 0.0, domain.mesh.lengths[:-1])[::-1] * domain.surface.shape
        return np.asarray(np.floor(speeds * self._state.time + 0.5).astype(int))

    def _shifted(self, values: np.ndarray, step: tuple[int, ...]) -> np.ndarray:
        """After the mesh has moved by at most one point along each axis. Ground that enters has zero."""
        if not any(step):
            return values
        surface, bounded = self._state.domain.surface, self._state.domain.mesh.bounded[::-1]
        axes = list(zip(map(np.arange, surface.shape), surface.window, step, bounded, strict=True))
        if step not in self._shifts:
            alongs = [Along(line, part, list(line + by), 0 if ends else len(line)) for line, part, by, ends in axes]
            self._shifts[step] = Across(self._state.domain.comm, alongs)
        values = self._shifts[step].blend(self._shifts[step].needed(values))
        for axis, (line, part, by, ends) in enumerate(axes):
            values.swapaxes(0, axis)[ends & ((line[part] + by) // len(line) != 0)] = 0
        return values
