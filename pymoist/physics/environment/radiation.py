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
    """Prescribed radiative cooling: the temperature falls at a given rate, at constant pressure.

    To prescribe the rate of the potential temperature instead, use `Tendency`.

    Args:
        rate: a profile in K/s, positive for cooling. A profile is a number, a table of [height, value] rows, or a
            function or xarray DataArray of the coordinates and `time`.

    Example:
        >>> physics = [pm.Cooling(lambda z: 2 / 86400 * (z < 12e3))]  # 2 K a day in the troposphere
    """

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
    """The idealised longwave radiation of stratocumulus, by default that of DYCOMS-II (Stevens et al., 2005).

    The air is heated by the convergence of the net upward flux, which in W/m2 is::

        top exp(-absorption L_above) + base exp(-absorption L_below) + rho_i c_pd divergence (h / 4 + z_i) h^(1/3)

    L_above and L_below are the liquid water paths above and below, in kg/m2. z_i is the height of the column's
    inversion, rho_i the density there, h = max(z - z_i, 0), and c_pd the heat capacity of dry air.

    Args:
        top: the flux that a thick cloud loses at its top, in W/m2.
        base: the flux that it gains at its base, in W/m2.
        absorption: the absorption coefficient of liquid water, in m2/kg.
        divergence: of the large-scale flow, in 1/s. Its term cools the air above the inversion as fast as subsidence
            warms it.
        inversion_water: z_i is the greatest height at which the total water falls to this, in kg/kg.

    Example:
        >>> physics = [pm.Subsidence(lambda z: -3.75e-6 * z), pm.LongWave(), pm.Condensation()]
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
