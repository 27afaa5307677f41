"""Notices about air that has left the range for which its experiment was set up."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from pymoist.diagnostics.means import LevelMeans
from pymoist.experiment.description import Experiment
from pymoist.mesh.axis import Axis
from pymoist.physics.nodal import NodalView
from pymoist.reporting.processes import GROUND_HEATERS, may_condense
from pymoist.spaces import State

WARMED = 0.1  # K; the least warming that makes a mixed layer
ERODED = 0.05  # the share of the initial rise of theta, from the mixed layer to the sponge, that is left
SUPERSATURATED = 1.1


class Outcome:
    """Gives each notice once in a job. Calling it is collective, and reads only what could get a notice."""

    def __init__(self, experiment: Experiment, state: State, reference: State) -> None:
        self._experiment, self._state, self._reference = experiment, state, reference
        self._checks: list[Callable[[], str]] = []
        if experiment.sponge and experiment.sponge.rate and not experiment.mesh.spherical:
            self._checks += [self._about_sponge] * any(isinstance(each, GROUND_HEATERS) for each in experiment.physics)
        if state.species and not any(
            may_condense(each) or getattr(each, "_of_clouds", True) for each in experiment.physics
        ):
            self._checks.append(self._about_vapour)

    def __call__(self) -> list[str]:
        found = {check: check() for check in self._checks}
        self._checks = [check for check, text in found.items() if not text]
        return list(filter(None, found.values()))

    def _about_sponge(self) -> str:
        """The mixed layer is there once its coolest level is about as warm as the sponge's base, or as its target."""
        mesh, sponge = self._experiment.mesh, self._experiment.sponge
        assert sponge is not None
        base = mesh.lengths[-1] - sponge.depth
        below = np.count_nonzero(Axis(mesh, mesh.dim - 1, self._experiment.degree, True).nodes < base)
        if not below or not sponge.depth:
            return ""
        mean = LevelMeans(self._state.domain)
        now, first = (
            mean(NodalView(each).read(["theta_d"])["theta_d"][: below + 1]).ravel()
            for each in (self._state, self._reference)
        )
        mixed, initial = now[:-1].min(), first[:-1].min()
        cap = min(now[-1], first[-1]) if sponge.damps == "all" else now[-1]
        if mixed < initial + WARMED or cap - mixed > ERODED * max(first[-1] - initial, WARMED):
            return ""
        effect = "removes its heat" if sponge.damps == "all" else "damps its eddies"
        return f"the mixed layer has grown into the sponge, which begins at {base:g} m and {effect}; raise the lid"

    def _about_vapour(self) -> str:
        humidity = NodalView(self._state).relative_humidity()
        most = self._state.domain.comm.allreduce(float(np.nan_to_num(humidity).max()), MPI.MAX)
        if most <= SUPERSATURATED:
            return ""
        return f"the relative humidity has reached {most:.0%}, and no process condenses the vapour; add Condensation"
