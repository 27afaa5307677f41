"""Grey radiation. `kernels/grey.pyx` has its two streams."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymoist.constants import STEFAN_BOLTZMANN
from pymoist.experiment.description import Time
from pymoist.experiment.quantity import Given, Quantity
from pymoist.physics.contract import Host
from pymoist.physics.radiation.base import Air, Bounds, Fluxes, RadiationProcess, Transfer
from pymoist.physics.radiation.sun import Sun


@dataclass(frozen=True, kw_only=True)
class GreyRadiation(RadiationProcess):
    """Two streams of longwave in a grey gas, blind to vapour and cloud (Frierson, Held and Zurita-Gotor, 2006).

    With s = p / p_surface, the optical depth is tau_0 [linear s + (1 - linear) s^4], where
    tau_0 = equator + (pole - equator) sin^2(latitude). Sunlight has the optical depth shortwave s^4 on its way down.

    Attributes:
        every: the time between calls; None is every step.
        albedo: of a surface that has none of its own; 0.31 by default.
    """

    sun: Sun = Sun(constant=1360.0, contrast=1.4)
    every: Time | None = None
    albedo: Given | None = None
    equator: float = 6.0
    pole: float = 1.5
    linear: float = 0.1
    shortwave: float = 0.0
    name: ClassVar[str] = "grey radiation"
    _usual_albedo = 0.31

    def __post_init__(self) -> None:
        self._check()
        for name in ("equator", "pole", "shortwave"):
            Quantity(f"the optical depth {name!r}", 0, 1e3).check_number(getattr(self, name))
        Quantity("the linear share of the optical depth", 0, 1).check_number(self.linear)

    def _transfer(self, host: Host) -> Transfer:
        streams = importlib.import_module("pymoist.kernels.grey").streams

        def transfer(air: Air, bounds: Bounds) -> Fluxes:
            depth = self.equator + (self.pole - self.equator) * np.sin(np.radians(bounds.latitude)) ** 2
            given = np.stack([depth, bounds.temperature, bounds.sunlight, bounds.albedo], axis=1)
            found = np.empty((len(depth), 2, air.p.shape[1]))
            streams(
                found, air.p[:, None], air.T[:, None], given[:, None], self.linear, self.shortwave, STEFAN_BOLTZMANN
            )
            longwave, shortwave = found[:, 0], found[:, 1]
            return Fluxes(longwave + shortwave, -longwave[:, -1], shortwave[:, -1], shortwave[:, 0], longwave[:, 0])

        return transfer
