"""Recovered transport in a flat box, with the increments of the velocity and of theta_vd in single precision."""

import copy

import numpy as np
from mpi4py import MPI

from pymoist.transport.dynamic.runge_kutta import RungeKuttaTransport
from pymoist.transport.fast import FastColumns
from pymoist.transport.upwind import Upwind, collect


class MixedTransport(RungeKuttaTransport):
    """The fields themselves are added in double precision, so the error is a share of what a step changes.

    theta_vd goes without the middle of its `background`'s range, which saves a digit.
    """

    def _set_up(self) -> None:
        super()._set_up()
        domain, self._narrow = self._domain, self._domain.narrow
        narrow, dim = self._narrow, domain.dim
        self._narrow_wind = copy.copy(self._wind)
        self._narrow_wind.fluxes, self._narrow_wind.fast = narrow.zeros(dim), FastColumns(narrow)
        self._narrow_spaces: list[str | int] = [*range(dim), "theta"]
        self._narrow_upwind = Upwind(narrow, self._narrow_wind, self._narrow_spaces)
        self._fields, self._changes, self._nothing = narrow.zeros(dim + 1), narrow.zeros(dim + 1), narrow.nothing(1)
        self._add_mass = domain.kernel("inertia.add_mass")
        levels = self._background[: domain.owned, :, : domain.layers + 1]
        self._middle = (domain.comm.allreduce(levels.min(), MPI.MIN) + domain.comm.allreduce(levels.max(), MPI.MAX)) / 2

    def _spaces(self) -> list[str | int]:
        return ["rho"]

    def advect(
        self, predicted: np.ndarray, star: np.ndarray, old_velocity: np.ndarray, again: bool, quick: bool
    ) -> None:
        wind, narrow = self._wind, self._narrow_wind
        narrow.dt, narrow.substeps = wind.dt, wind.substeps
        np.copyto(narrow.fluxes, wind.fluxes, casting="same_kind")
        narrow.fast.clear()
        if wind.fast.substeps > 1:
            narrow.fast.choose(wind.fast.places[: self._domain.owned] >= 0, wind.fast.substeps)
        super().advect(predicted, star, old_velocity, again, quick)

    def _substep(self, out: np.ndarray, q: np.ndarray, again: bool, last: bool, quick: bool) -> None:
        self._run([self._rho_chain(out, q, last, quick)])
        dim, owned, upwind, fields = self._domain.dim, self._domain.owned, self._narrow_upwind, self._fields
        if not again:
            np.copyto(fields[:, :dim], q[:, :dim], casting="same_kind")
            np.subtract(q[:, -1:], self._middle, out=fields[:, dim:], casting="same_kind")
        pairs = [(self._changes[:, i : i + 1], fields[:, i : i + 1]) for i in range(dim + 1)]
        upwind.pipeline.run(
            [
                upwind.chain(space, *pair, quick, self._nothing)
                for space, pair in zip(self._narrow_spaces, pairs, strict=True)
            ]
        )
        collect(self._narrow, self._changes, upwind.shared_faces)
        changes = self._changes[:owned]
        out[:owned, :dim], out[:owned, -1] = changes[:, :dim], changes[:, dim]
        self._add_mass(out, q)
