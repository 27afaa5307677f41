"""A closure at work: its mixing lengths, its viscosity and sub-steps, and the variables that it mixes."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics.surface import surface_value
from pymoist.errors import RunError
from pymoist.physics.column.dissipation import Losses
from pymoist.physics.contract import Host
from pymoist.physics.diffusion import MOST_SUBSTEPS
from pymoist.physics.mixing.curved_operator import diffusion_operator
from pymoist.physics.mixing.operator import Mixing, Strength, stirred
from pymoist.timing import timers

CHOSEN_SUBSTEPS = 100  # in a step that the model chooses, so that the viscosity has room to grow within it
FLATTEST = 5.0  # times as wide as deep; one filter width for flatter cells gets a notice


class Eddies:
    """Its methods are collective. In a step, `find` comes first.

    Args:
        closure: has the lengths' settings.
        coefficient: the mixing length over the filter width, in neutral air.
        most_diffusive: the largest diffusivity over the viscosity.
        whole: mix the whole fields, and not their departures from the background.
    """

    def __init__(self, host: Host, closure: Any, coefficient: float, most_diffusive: float, whole: bool = True) -> None:
        state = self._state = host.state
        domain, self._name, self._long_steps = state.domain, closure.name, host.long_steps
        operator = self._operator = diffusion_operator(state, None if whole else host.reference, closure=True)
        self._narrow, self._stiffer, self._whole = operator.narrow, max(2, most_diffusive), whole
        self._apart = closure.lengths == "separate" or closure.length is not None
        self.numbers = {"substeps a second": 0.0}
        self._stirring = self._narrow.work.array("mixing", "stirring", 3 * domain.nodes)

        mean, width, depth = operator.spacings()
        flattest = domain.comm.allreduce((width / depth).max(), MPI.MAX)
        if whole and closure.lengths is None and not self._apart and flattest > FLATTEST:
            host.notices.append(
                f"the cells are up to {flattest:.0f} times as wide as deep, so the closure's one mixing length is too "
                'long for the vertical; give it lengths="separate", or lengths="isotropic" if that is meant'
            )
        if closure.length:
            depth = np.full_like(depth, closure.length / coefficient)
        wall = closure.wall
        if wall is None:
            wall = whole and any(each._has_similarity for each in host.physics)
        stiffness = operator.stiffness(1.0, float(not whole))
        cells = np.dstack([stiffness, width, depth if self._apart else mean, wall / operator.heights()])
        self._scales = self._narrow.column_table(cells, np.arange(domain.base.size) % len(cells))
        self._wall, self._smooth, self._losses = wall, domain.surface.field(), Losses.of(host)

        self._conserved: list[np.ndarray] = []
        if whole and any(each._saturates for each in host.physics):
            self._conserved = [domain.work.array("mixing", name, 2 * domain.nodes) for name in ("mixed", "unmixed")]

    def mixing(self, name: str) -> Mixing:
        """Room for a rho_d K."""
        names = (f"level {name}" if self._apart else name), name
        return Mixing(*(self._narrow.work.array("mixing", each, self._state.domain.nodes) for each in names))

    def find(
        self, kernel: str, outputs: Sequence[Mixing], fields: Sequence[np.ndarray], numbers: Sequence[float], dt: float
    ) -> None:
        """Run one of the closures of kernels/forms/eddies.py, whose own arguments are `fields` and `numbers`."""
        domain, arrays = self._state.domain, [array for mixing in outputs for array in mixing]
        self._operator.begin()
        self._operator.stir(self._stirring, self._long_steps)
        friction = surface_value(self._state, "friction_velocity") if self._wall else None
        inputs = (
            self._stirring,
            self._state["rho_d"].data,
            self._scales,
            (friction or self._smooth).data,
            float(self._apart),
        )
        (rate,) = self._narrow.kernel(kernel)(*arrays, *fields, *inputs, *numbers)
        domain.exchange(*arrays[:: 2 - self._apart])
        self._rate = domain.comm.allreduce(rate if rate >= 0 else 0.0, MPI.MAX)
        timers.reduced()
        self.numbers["substeps a second"] = self._rate * self._stiffer
        if dt * self._rate * self._stiffer > MOST_SUBSTEPS:
            raise RunError(f"the closure {self._name!r} would need over {MOST_SUBSTEPS} sub-steps: shorten dt")

    def dissipating(self, viscosity: Mixing) -> AbstractContextManager[None]:
        """A block that mixes, and whose loss of energy may be returned as heat."""
        return self._losses.mixing(lambda: stirred(self._stirring, *viscosity, viscosity.upright))

    def follow(self, viscosity: Mixing) -> None:
        """Mix only where this is not zero, if one array tells. Slopes would give a flux a wider reach."""
        if not (self._apart or self._state.domain.mesh.curved):
            self._operator.region.follow(viscosity.upright)

    def mix_wind(self, viscosity: Mixing, dt: float) -> None:
        substeps = max(math.ceil(2 * dt * self._rate), self._whole)
        self._operator.mix_wind(viscosity, Strength(dt, dt), substeps, symmetric=True)

    def mix_own(self, name: str, viscosity: Mixing, strength: float) -> None:
        """A field that `find` has changed."""
        field = self._state[name].data
        self._state.domain.exchange(field)
        self._operator.mix_scalars(
            {name: field}, viscosity, Strength(strength, strength), math.ceil(strength * self._rate)
        )

    def mix_air(self, mixing: Mixing, strength: float, most: float, but: str = "") -> None:
        """Heat, water and tracers. `strength` times `mixing` is at most `most` times the viscosity's.

        If a process will saturate the air, it is theta_l and r_v + r_c that mix, and that process finds the cloud.
        """
        state, operator = self._state, self._operator
        fields = {name: field for name, field in operator.scalars().items() if name != but}
        if self._conserved:
            air = [fields.pop(name) for name in ("theta_vd", "r_v", "r_c")]
            state.domain.kernel("conserved.find").over(
                operator.region.around, *self._conserved, state["rho_d"].data, *air
            )
            fields["theta_vd"], fields["r_v"] = np.split(self._conserved[0], 2, axis=1)
        operator.mix_scalars(fields, mixing, Strength(strength, strength), math.ceil(most * self._rate))
        if self._conserved:
            state.domain.kernel("conserved.restore").over(operator.region.columns, *air, *self._conserved)

    def longest_step(self) -> float:
        return CHOSEN_SUBSTEPS / rate if (rate := self.numbers["substeps a second"]) else math.inf
