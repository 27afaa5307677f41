"""Constant diffusion and Smagorinsky's closure, of whole fields or of their departures from the background."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from pymoist.errors import InputError, RunError
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import convert
from pymoist.physics.microphysics import Step
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.spaces import State

MOST_SUBSTEPS = 1000
Mixes = Literal["whole", "departure"]


@dataclass(frozen=True)
class Diffusion:
    """dq/dt = div(rho_d K grad q) / rho_d, with a constant K.

    Attributes:
        viscosity: K for each component of the wind, m2/s.
        diffusivity: K for theta_vd, the water and the tracers, m2/s.
        vertical_viscosity, vertical_diffusivity: K along the vertical, if it is not the same as along horizontals.
        mixes: "departure" takes for q a field's departure from the background, which then stays as it is; that suits
            a numerical filter. "whole" takes the field itself, as a boundary layer needs. None is "departure", but
            gives a notice in a run that seems to need "whole".
    """

    viscosity: float = 0.0
    diffusivity: float = 0.0
    vertical_viscosity: float | None = None
    vertical_diffusivity: float | None = None
    mixes: Mixes | None = None
    name: ClassVar[str] = "diffusion"
    species: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in ("viscosity", "diffusivity"):
            Quantity(name, 0, 1e8, "m2/s").check_number(getattr(self, name))
            if (vertical := getattr(self, f"vertical_{name}")) is not None:
                Quantity(f"vertical_{name}", 0, 1e8, "m2/s").check_number(vertical)
        if self.mixes is not None:
            convert(self.mixes, Mixes, "mixes")

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from mpi4py import MPI

        from pymoist.physics.mixing.curved_operator import diffusion_operator
        from pymoist.physics.mixing.operator import Strength

        operator, rho = diffusion_operator(state, None if self.mixes == "whole" else reference), state["rho_d"].data

        def plan(level: float, vertical: float | None) -> tuple[Strength, int]:
            vertical = level if vertical is None else vertical
            needed = dt * state.domain.comm.allreduce(operator.stiffness(level, vertical).max(), MPI.MAX)
            if needed > MOST_SUBSTEPS:
                largest = max(level, vertical)
                hint = ", or give a smaller vertical_viscosity and vertical_diffusivity" * state.domain.mesh.spherical
                raise InputError(
                    f"diffusion at {largest:g} m2/s would need over {MOST_SUBSTEPS} sub-steps on this mesh: "
                    f"keep it under {largest * MOST_SUBSTEPS / needed:.3g} m2/s, or shorten dt{hint * (vertical > 0)}"
                )
            return Strength(level * dt, vertical * dt), math.ceil(needed)

        wind, scalars = plan(self.viscosity, self.vertical_viscosity), plan(self.diffusivity, self.vertical_diffusivity)

        def step() -> None:
            operator.begin()
            operator.mix_wind(rho, *wind, symmetric=False)
            operator.mix_scalars(rho, *scalars)

        return step


@dataclass(frozen=True)
class Smagorinsky:
    """Eddy mixing with the viscosity K = (c D)^2 max(2 S_ij S_ij - N^2 / Pr, 0)^(1/2) (Smagorinsky, 1963; Lilly, 1962).

    D is the geometric mean of the nodes' spacings along the axes with more than one cell, S the rate of strain, and N
    the buoyancy frequency, which is the moist one in saturated air. The stress is 2 rho_d K S, and scalars diffuse
    with K / Pr.

    Attributes:
        coefficient: c.
        prandtl: Pr, which is also the Richardson number at which mixing stops.
        mixes: "whole" runs the fluxes down the gradients of the fields themselves. "departure" takes those of their
            departures from the background, and so drives a mixed layer back towards the background's profiles. It
            also takes the air between two nodes as saturated if either has cloud.
    """

    coefficient: float = 0.18
    prandtl: float = 1 / 3
    mixes: Mixes = "whole"
    name: ClassVar[str] = "smagorinsky"
    species: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        Quantity("Smagorinsky's coefficient", 0, 2).check_number(self.coefficient)
        Quantity("the Prandtl number", 0.01, 100).check_number(self.prandtl)
        convert(self.mixes, Mixes, "mixes")

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from mpi4py import MPI

        from pymoist.physics.mixing.curved_operator import diffusion_operator
        from pymoist.physics.mixing.operator import Strength

        domain, operator = state.domain, diffusion_operator(state, None if self.mixes == "whole" else reference)
        cells = np.stack([(self.coefficient * operator.spacing()) ** 2, operator.stiffness()], axis=-1)
        scales = domain.column_table(cells, np.arange(domain.base.size) % len(cells))
        mixing = domain.work.array("mixing", "viscosity", domain.nodes)

        def step() -> None:
            operator.begin()
            rate = operator.eddy_mixing(mixing, scales, self.prandtl)
            domain.exchange(mixing)
            needed = dt * domain.comm.allreduce(rate if rate >= 0 else 0.0, MPI.MAX)
            timers.counts["reductions"] += 1
            if needed * max(2, 1 / self.prandtl) > MOST_SUBSTEPS:
                raise RunError(f"Smagorinsky's mixing would need over {MOST_SUBSTEPS} sub-steps: shorten dt")
            operator.mix_wind(mixing, Strength(dt, dt), math.ceil(2 * needed), symmetric=True)
            operator.mix_scalars(mixing, Strength(*[dt / self.prandtl] * 2), math.ceil(needed / self.prandtl))

        return step
