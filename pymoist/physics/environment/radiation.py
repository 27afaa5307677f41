"""Simple radiation. Both processes turn heat into theta_d at the background's pressure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pymoist.experiment.fields import WARM
from pymoist.experiment.quantity import Given, Quantity
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.physics.environment.lines import (
    Lines,
    as_lines,
    background_exner,
    batches,
    by_layer,
    compact,
    kernels,
    places,
    table,
)
from pymoist.physics.prescribed import Prescribed

if TYPE_CHECKING:
    from pymoist.spaces import Domain

COOLING = Quantity("the rate of cooling", -0.1, 0.1, "K/s")


@dataclass(frozen=True)
class Cooling(BaseProcess):
    """A prescribed fall of the temperature at constant pressure. `rate` is a profile in K/s, positive to cool."""

    rate: Given
    name: ClassVar[str] = "prescribed cooling"
    _changes = ("theta_vd",)

    def __post_init__(self) -> None:
        self._accept("rate", COOLING)

    def attach(self, host: Host) -> Action:
        domain, lines = host.state.domain, Lines(host.state)
        exner, nodes = background_exner(host.reference), places(domain.theta)
        changes = Prescribed(
            host.state,
            [self.rate],
            lambda time: COOLING.evaluate(self.rate, nodes, time),
            lambda rate, dt: table(domain.theta, -dt * rate / exner),
        )

        def step(time: float, dt: float) -> None:
            change = changes(time, dt)
            for part in batches(domain):
                lines.add(part, {"theta_d": change[part]})

        return Action(step)


@dataclass(frozen=True, kw_only=True)
class LongWave(BaseProcess):
    """The net upward flux of the stratocumulus intercomparisons; by default DYCOMS-II's (Stevens et al., 2005).

    F = top exp(-absorption L_above) + base exp(-absorption L_below) + rho_i c_pd divergence (h / 4 + z_i) h^(1/3),
    where L is the liquid in kg/m2, and h the height above the column's inversion z_i, at which the density is rho_i.

    Attributes:
        top, base: what thick cloud loses at its top and gains at its base, W/m2.
        absorption: m2/kg.
        divergence: of the large-scale flow, 1/s. Its term cools the air above the inversion as subsidence warms it.
        inversion_water: z_i is where the total water last falls to this, kg/kg.
    """

    top: float = 70.0
    base: float = 22.0
    absorption: float = 85.0
    divergence: float = 3.75e-6
    inversion_water: float = 8e-3
    name: ClassVar[str] = "long-wave radiation"
    species: ClassVar[tuple[str, ...]] = WARM[:2]
    _of_clouds, _changes = True, ("theta_vd",)

    def __post_init__(self) -> None:
        Quantity("the flux at the cloud's top", 0, 1e3, "W/m2").check_number(self.top)
        Quantity("the flux at the cloud's base", 0, 1e3, "W/m2").check_number(self.base)
        Quantity("the absorption", 0, 1e4, "m2/kg").check_number(self.absorption)
        Quantity("the divergence", 0, 1e-3, "per second").check_number(self.divergence)
        Quantity("inversion_water", 1e-6, 0.1, "kg/kg").check_number(self.inversion_water)

    def attach(self, host: Host) -> Action:
        from pymoist.diagnostics import ground_areas
        from pymoist.spaces import transfer

        state, reference = host.state, host.reference
        domain, lines, c_pd = state.domain, Lines(state), state.domain.gas.c_pd
        count, masses, areas = domain.theta.shape[0], domain.theta.field(), ground_areas(domain)[: domain.owned]
        exner = table(domain.theta, background_exner(reference))
        exner, heights = compact(np.where(exner > 0, exner, 1.0)), [table(domain.theta, z) for z in _heights(domain)]

        def step(time: float, dt: float) -> None:
            transfer.nodal_mass(masses, state["rho_d"])
            for part in batches(domain):
                mass = as_lines(by_layer(domain, masses.data)[part]) / areas[part]
                vapour, *drops = (lines.read(name, part) for name in state.species[: len(WARM)])
                liquid, heating = np.maximum(sum(drops[1:], drops[0]), 0.0), np.zeros_like(mass)
                kernels().through_cloud(heating, mass, liquid, count, self.top, self.base, self.absorption)
                if self.divergence:
                    air = mass, vapour + liquid, *(z[part] for z in heights)
                    kernels().above_inversion(heating, *air, count, self.inversion_water, c_pd * self.divergence)
                lines.add(part, {"theta_d": heating * (dt * domain.gas.warming(exner[part], vapour, liquid))})

        return Action(step)


def _heights(domain: Domain) -> list[np.ndarray]:
    """Against the nodes of V_theta: their heights, and the tops and the depths of the air that they stand for."""
    z, per = domain.theta.coordinates()[-1], domain.degree + 1
    layers, depths = np.diff(z[::per], axis=0), np.zeros(z.shape)
    for node, weight in enumerate(domain.theta.element[-1].weights):
        depths[node::per][: domain.layers] += weight * layers
    return [z, z[:1] + np.cumsum(depths, axis=0), depths]
