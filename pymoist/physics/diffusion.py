"""Constant diffusion and Smagorinsky's closure, of whole fields or of their departures from the background."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from pymoist.errors import RunError
from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import convert
from pymoist.physics.contract import Action, BaseProcess, Host
from pymoist.timing import timers

MOST_SUBSTEPS = 1000
CLOSURE_SUBSTEPS = 100  # in a step that the model chooses, so that the viscosity has room to grow within it
Mixes = Literal["whole", "departure"]


@dataclass(frozen=True)
class Diffusion(BaseProcess):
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
    _is_source = False
    _is_subgrid = True

    def __post_init__(self) -> None:
        for name in ("viscosity", "diffusivity"):
            Quantity(name, 0, 1e8, "m2/s").check_number(getattr(self, name))
            if (vertical := getattr(self, f"vertical_{name}")) is not None:
                Quantity(f"vertical_{name}", 0, 1e8, "m2/s").check_number(vertical)
        if self.mixes is not None:
            convert(self.mixes, Mixes, "mixes")

    def attach(self, host: Host) -> Action:
        from mpi4py import MPI

        from pymoist.physics.mixing.curved_operator import diffusion_operator
        from pymoist.physics.mixing.operator import Strength

        state = host.state
        operator, rho = (
            diffusion_operator(state, None if self.mixes == "whole" else host.reference),
            state["rho_d"].data,
        )

        def plan(level: float, vertical: float | None) -> tuple[float, float, float]:
            """The two coefficients, and the sub-steps that a second needs."""
            vertical = level if vertical is None else vertical
            return level, vertical, state.domain.comm.allreduce(operator.stiffness(level, vertical).max(), MPI.MAX)

        plans = plan(self.viscosity, self.vertical_viscosity), plan(self.diffusivity, self.vertical_diffusivity)
        *stiffest, most = max(plans, key=lambda plan: plan[2])

        def refusal(dt: float) -> str:
            if dt * most <= MOST_SUBSTEPS:
                return ""
            thin = dt * plan(stiffest[0], 0.0)[2] <= MOST_SUBSTEPS
            return (
                f"diffusion at {max(stiffest):g} m2/s would need over {MOST_SUBSTEPS} sub-steps on this mesh: "
                f"keep it under {max(stiffest) * MOST_SUBSTEPS / (dt * most):.3g} m2/s, or shorten dt"
                f"{', or give a smaller vertical_viscosity and vertical_diffusivity' if thin else ''}"
            )

        def step(time: float, dt: float) -> None:
            wind, scalars = ((Strength(level * dt, up * dt), math.ceil(dt * rate)) for level, up, rate in plans)
            operator.begin()
            operator.mix_wind(rho, *wind, symmetric=False)
            operator.mix_scalars(rho, *scalars)

        return Action(step, longest_step=lambda: MOST_SUBSTEPS / most if most else math.inf, refusal=refusal)


@dataclass(frozen=True)
class Smagorinsky(BaseProcess):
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
    _is_source = False
    _is_subgrid = True

    def __post_init__(self) -> None:
        Quantity("Smagorinsky's coefficient", 0, 2).check_number(self.coefficient)
        Quantity("the Prandtl number", 0.01, 100).check_number(self.prandtl)
        convert(self.mixes, Mixes, "mixes")

    def attach(self, host: Host) -> Action:
        from mpi4py import MPI

        from pymoist.physics.mixing.curved_operator import diffusion_operator
        from pymoist.physics.mixing.operator import Strength

        domain, stiffer = host.state.domain, max(2, 1 / self.prandtl)
        operator = diffusion_operator(host.state, None if self.mixes == "whole" else host.reference, closure=True)
        cells = np.stack([(self.coefficient * operator.spacing()) ** 2, operator.stiffness()], axis=-1)
        scales = operator.narrow.column_table(cells, np.arange(domain.base.size) % len(cells))
        mixing = operator.narrow.work.array("mixing", "viscosity", domain.nodes)
        last = {"substeps a second": 0.0}

        def step(time: float, dt: float) -> None:
            operator.begin()
            rate = operator.eddy_mixing(mixing, scales, self.prandtl, host.long_steps)
            rate = domain.comm.allreduce(rate if rate >= 0 else 0.0, MPI.MAX)
            needed, last["substeps a second"] = dt * rate, rate * stiffer
            timers.reduced()
            if needed * stiffer > MOST_SUBSTEPS:
                raise RunError(f"Smagorinsky's mixing would need over {MOST_SUBSTEPS} sub-steps: shorten dt")
            operator.mix_wind(mixing, Strength(dt, dt), math.ceil(2 * needed), symmetric=True)
            operator.mix_scalars(mixing, Strength(*[dt / self.prandtl] * 2), math.ceil(needed / self.prandtl))

        def longest_step() -> float:
            return CLOSURE_SUBSTEPS / rate if (rate := last["substeps a second"]) else math.inf

        return Action(step, longest_step=longest_step, numbers=last)
