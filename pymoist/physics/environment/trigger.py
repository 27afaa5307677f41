"""A forced updraught, which sets off a storm in air that a warm bubble cannot lift."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from pymoist.errors import InputError
from pymoist.experiment.description import Time, check_seconds
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.shapes import Bubble
from pymoist.physics.contract import Action, BaseProcess, Host

SPEED = Quantity("the updraught's w", 0.01, 100, "m/s")
RATE = Quantity("the rate of updraught nudging", 1e-5, 10, "per second")
FADING = 0.25  # the last part of the duration
# A step, in relaxation times. The pressure undoes most of each step's push, so longer steps weaken the forcing.
LONGEST = 2.0


@dataclass(frozen=True)
class UpdraughtNudging(BaseProcess):
    """Forces an updraught for a while, to set off a storm under a capping inversion (Naylor and Gilmore, 2012).

    Within an ellipsoid it integrates dw/dt = rate max(W - w, 0), where the target W has the shape of a `Bubble`. So it
    never slows a stronger updraught. The ellipsoid moves with the mesh.

    Args:
        centre: (x, z) or (x, y, z), in metres. In a box, (x, z) gives a line along y. On the sphere it is (lon, lat,
            z), in degrees and metres.
        radius: in metres, either one for all directions or one for each entry of `centre`.
        w: the target at the centre, in m/s.
        rate: the inverse of the relaxation time, in 1/s. While the forcing lasts, dt="auto" takes steps of at most
            2 / rate, since longer ones weaken it.
        until: the model time at which the forcing ends, in seconds or as text such as "20min". The rate falls linearly
            to zero over the last quarter of that time.

    Example:
        >>> physics = [pm.UpdraughtNudging(centre=(10e3, 10e3, 1500), radius=(10e3, 10e3, 1500))]
    """

    centre: Sequence[float]
    radius: float | Sequence[float]
    _: KW_ONLY
    w: float = 10.0
    rate: float = 0.5
    until: Time = 1200.0

    name: ClassVar[str] = "updraught nudging"
    _changes: ClassVar[tuple[str, ...]] = ("u", "v", "w")

    def __post_init__(self) -> None:
        SPEED.check_number(self.w)
        RATE.check_number(self.rate)
        Bubble(self.w, self.centre, self.radius)
        object.__setattr__(self, "until", check_seconds("the until of updraught nudging", self.until))

    def attach(self, host: Host) -> Action:
        from pymoist.diagnostics.winds import wind_fields
        from pymoist.physics.nodal import NodalView

        state, until, shape = host.state, float(self.until), Bubble(self.w, self.centre, self.radius)
        domain = state.domain
        if misfit := shape._misfit(domain.mesh):
            raise InputError(f"{self.name}: {misfit}")
        target = shape(*domain.theta.coordinates(), sphere=domain.mesh.radius)
        if not domain.comm.allreduce(int(np.count_nonzero(target[1:-1]))):  # w is fixed at the ground and the lid
            raise InputError(f"{self.name}: its ellipsoid falls between the points of this grid; widen its radius")

        def elapsed(time: float) -> float:
            """The integral of the fading factor from time 0."""
            late = min(max(time - (1 - FADING) * until, 0.0), FADING * until)
            return min(time, until) - late**2 / (2 * FADING * until)

        view, (changes, components) = NodalView(state), wind_fields(state)

        def step(time: float, dt: float) -> None:
            if time - dt < until:
                share = -math.expm1(-self.rate * (elapsed(time) - elapsed(time - dt)))
                components["w"].assign((target > 0) * np.maximum(target - view.read(["w"])["w"], 0))
                domain.exchange(changes)
                domain.kernel("winds.accelerate")(state.velocity, changes, share)

        return Action(step, longest_step=lambda: LONGEST / self.rate if state.time < until else math.inf)
