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
    """Two-stream radiation in a grey gas, which ignores vapour and cloud (Frierson, Held and Zurita-Gotor, 2006).

    It is cheap, and works on any planet. With s the pressure divided by that at the ground, the longwave optical depth
    from space is::

        [equator + (pole - equator) sin^2(latitude)] [linear s + (1 - linear) s^4]

    The ground's temperature is that of the run's `SlabOcean` or `Land`, or else of its `SurfaceLayer` or `BulkFluxes`.

    Args:
        sun: the sunlight, a `Sun`. The default is the paper's annual mean, with no daily cycle.
        every: the time between calls, in seconds or as text such as "10min". The heating is held in between. By default
            it is called in every step.
        albedo: of a surface that has none of its own, from 0 to 1. By default it is 0.31.
        equator, pole: the longwave optical depth of the whole atmosphere at those latitudes.
        linear: the fraction of that optical depth which is linear in pressure, as for a well-mixed gas.
        shortwave: the optical depth of the whole atmosphere for sunlight on its way down. It varies as s^4.

    Example:
        >>> radiation = pm.GreyRadiation(sun=pm.Sun(latitude=45.0), every="10min")
        >>> physics = [radiation, pm.SlabOcean(), pm.SurfaceLayer(roughness="sea"), pm.Condensation()]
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
