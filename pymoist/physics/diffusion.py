"""Constant diffusion, of whole fields or of their departures from the background."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from pymoist.experiment.quantity import Quantity
from pymoist.experiment.values import convert
from pymoist.physics.column.dissipation import Losses
from pymoist.physics.contract import Action, BaseProcess, Host

MOST_SUBSTEPS = 1000
Mixes = Literal["whole", "departure"]


@dataclass(frozen=True)
class Diffusion(BaseProcess):
    """Diffusion with constant coefficients.

    For a field q, the density rho_d of dry air and the coefficient K::

        dq/dt = div(rho_d K grad q) / rho_d

    Nothing passes through the ground, the lid or a wall.

    Args:
        viscosity: K for each component of the wind, in m2/s.
        diffusivity: K for theta_vd, water and tracers, in m2/s.
        vertical_viscosity, vertical_diffusivity: K along the vertical, in m2/s. By default it is the same as along the
            horizontal, which is far too large on a global grid.
        mixes: "departure" diffuses each field's departure from the background, which suits a numerical filter. "whole"
            diffuses the field itself, as a boundary layer needs. The default is "departure", with a notice if the run
            seems to need "whole".

    Example:
        >>> physics = [pm.Diffusion(viscosity=75.0, diffusivity=75.0)]  # as in Straka et al. (1993)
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
        from pymoist.physics.mixing.operator import Mixing, Strength, stirred

        state, losses = host.state, Losses.of(host)
        operator = diffusion_operator(state, None if self.mixes == "whole" else host.reference)
        rho = Mixing(*[state["rho_d"].data] * 2)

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

        def power() -> np.ndarray:
            stirring = state.domain.scratch("stirring", 3 * state.domain.nodes)
            operator.stir(stirring)
            return np.asarray(rho.level * stirred(stirring, *plans[0][:2], plans[1][1]))

        def step(time: float, dt: float) -> None:
            wind, scalars = ((Strength(level * dt, up * dt), math.ceil(dt * rate)) for level, up, rate in plans)
            operator.begin()
            with losses.mixing(power):
                operator.mix_wind(rho, *wind, symmetric=False)
                operator.mix_scalars(operator.scalars(), rho, *scalars)

        return Action(step, longest_step=lambda: MOST_SUBSTEPS / most if most else math.inf, refusal=refusal)
