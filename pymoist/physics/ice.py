"""Cloud, rain, ice, snow and graupel, after Lin, Farley and Orville (1983); kernels/forms/ice.py has the rates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from pymoist.particles import PRECIPITATION
from pymoist.physics.microphysics import RAIN, Step, falling

if TYPE_CHECKING:
    from pymoist.spaces import State

ALL_WATER = (*RAIN, "r_i", "r_s", "r_g")


@dataclass(frozen=True)
class Ice:
    """All of the microphysics, in place of warm rain: the conversions, then the fall, then the saturation adjustment.

    Each change of phase keeps the internal energy. All that lands is added to surface_rain, in kg/m2.
    """

    name: ClassVar[str] = "ice"
    species: ClassVar[tuple[str, ...]] = ALL_WATER
    _fitted_to_earth: ClassVar[bool] = True

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from pymoist.spaces import transfer

        domain, sweeps = state.domain, state.domain.sweeps
        density = domain.work.array("microphysics", "density", domain.nodes)
        air = density, state["theta_vd"].data, *(state[name].data for name in ALL_WATER)
        planes = [[array[:, plane : plane + 1] for array in air] for plane in range(domain.nodes)]
        convert, adjust = domain.pointwise("ice.conversions"), domain.pointwise("ice.adjustment")
        fall = falling(state, {name: kind.fall for name, kind in PRECIPITATION.items()}, dt, recovered=True)

        def step() -> None:
            domain.work.begin("microphysics")
            transfer.density_at_nodes(density, state)
            clouds = sweeps.holding(state.scalars[:, domain.nodes : len(ALL_WATER) * domain.nodes])
            for arrays in planes:
                convert.over(clouds, *arrays, dt)
            fall()
            for arrays in planes:
                adjust(*arrays)

        return step
