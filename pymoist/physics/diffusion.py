"""Constant diffusion and Smagorinsky's closure. Both act on departures from the background, so rest stays rest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from pymoist.errors import InputError, RunError
from pymoist.experiment.quantity import Quantity
from pymoist.physics.microphysics import Step
from pymoist.timing import timers

if TYPE_CHECKING:
    from pymoist.spaces import State

MOST_SUBSTEPS = 1000


@dataclass(frozen=True)
class Diffusion:
    """dq/dt = div(rho_d K grad q') / rho_d, where q' is the departure from the background.

    Attributes:
        viscosity: K for each component of the wind, m2/s.
        diffusivity: K for theta_vd, the water and the tracers, m2/s.
    """

    viscosity: float = 0.0
    diffusivity: float = 0.0
    name: ClassVar[str] = "diffusion"
    species: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        Quantity("viscosity", 0, 1e8, "m2/s").check_number(self.viscosity)
        Quantity("diffusivity", 0, 1e8, "m2/s").check_number(self.diffusivity)

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from pymoist.physics.mixer import Mixer

        mixer = Mixer(state, reference)
        needed = dt * float(mixer.stiffness.max())
        largest = max(self.viscosity, self.diffusivity)
        if largest * needed > MOST_SUBSTEPS:
            raise InputError(
                f"diffusion at {largest:g} m2/s would need over {MOST_SUBSTEPS} sub-steps on this mesh: "
                f"keep it under {MOST_SUBSTEPS / needed:.3g} m2/s, or shorten dt"
            )
        rho = state["rho_d"].data

        def step() -> None:
            state.exchange()
            mixer.mix_wind(rho, self.viscosity * dt, math.ceil(self.viscosity * needed), symmetric=False)
            mixer.mix_scalars(rho, self.diffusivity * dt, math.ceil(self.diffusivity * needed))

        return step


@dataclass(frozen=True)
class Smagorinsky:
    """Eddy mixing with the viscosity K = (c D)^2 max(2 S_ij S_ij - N^2 / Pr, 0)^(1/2) (Smagorinsky, 1963; Lilly, 1962).

    D is the geometric mean of the nodes' spacings along the axes with more than one cell, S the rate of strain, and N
    the buoyancy frequency, which is the moist one in cloud. The stress is 2 rho_d K S', and scalars diffuse with
    K / Pr.

    Attributes:
        coefficient: c.
        prandtl: Pr, which is also the Richardson number at which mixing stops.
    """

    coefficient: float = 0.18
    prandtl: float = 1 / 3
    name: ClassVar[str] = "smagorinsky"
    species: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        Quantity("Smagorinsky's coefficient", 0, 2).check_number(self.coefficient)
        Quantity("the Prandtl number", 0.01, 100).check_number(self.prandtl)

    def bind(self, state: State, reference: State, dt: float) -> Step:
        from mpi4py import MPI

        from pymoist.physics.mixer import Mixer

        domain, mixer = state.domain, Mixer(state, reference)
        squared_length = (self.coefficient * mixer.spacing) ** 2
        scales = domain.layer_table(np.stack([squared_length, mixer.stiffness], axis=1))
        mixing, closure = domain.rho.field().data, domain.kernel("diffusion.smagorinsky")
        air = (state["rho_d"].data, state["theta_vd"].data, *state.water())

        def step() -> None:
            state.exchange()
            (rate,) = closure(mixing, state.velocity, *air, scales, 1 / self.prandtl)
            domain.exchange(mixing)
            needed = dt * domain.comm.allreduce(rate if rate >= 0 else 0.0, MPI.MAX)
            timers.counts["reductions"] += 1
            if needed * max(2, 1 / self.prandtl) > MOST_SUBSTEPS:
                raise RunError(f"Smagorinsky's mixing would need over {MOST_SUBSTEPS} sub-steps: shorten dt")
            mixer.mix_wind(mixing, dt, math.ceil(2 * needed), symmetric=True)
            mixer.mix_scalars(mixing, dt / self.prandtl, math.ceil(needed / self.prandtl))

        return step
