"""The increments of the velocity and of theta_vd in single precision, in a flat box at degree 0."""

import copy

import numpy as np
from mpi4py import MPI

from pymoist.spaces import Domain
from pymoist.transport.fast import FastColumns
from pymoist.transport.upwind import Upwind
from pymoist.transport.wind import Wind


class SingleTransport:
    """The fields themselves are added in double precision, so the error is a share of what a step changes.

    theta_vd goes without the middle of its `background`'s range, which saves a digit.
    """

    def __init__(self, domain: Domain, wind: Wind, background: np.ndarray) -> None:
        self._domain, self._narrow, self._wind = domain, domain.in_single_precision(), wind
        narrow, dim = self._narrow, domain.dim
        self._narrow_wind = copy.copy(wind)
        self._narrow_wind.fluxes, self._narrow_wind.fast = narrow.zeros(dim), FastColumns(narrow)
        self._upwind = Upwind(narrow, self._narrow_wind, [*range(dim), "theta"])
        self._fields, self._changes, self._nothing = narrow.zeros(dim + 1), narrow.zeros(dim + 1), narrow.nothing(1)
        self._collect, self._add_mass = narrow.kernel("transport.collect"), domain.kernel("inertia.add_mass")
        levels = background[: domain.owned, :, : domain.layers + 1]
        self._middle = (domain.comm.allreduce(levels.min(), MPI.MIN) + domain.comm.allreduce(levels.max(), MPI.MAX)) / 2

    def _numbers(self, array: np.ndarray) -> np.ndarray:
        return self._narrow.numbers(array)[..., : self._domain.stride]

    def follow_wind(self) -> None:
        """Collective: after each update of the wind."""
        wind, narrow = self._wind, self._narrow_wind
        narrow.dt, narrow.substeps = wind.dt, wind.substeps
        np.copyto(self._numbers(narrow.fluxes), wind.fluxes, casting="same_kind")
        narrow.fast.clear()
        if wind.fast.substeps > 1:
            narrow.fast.choose(wind.fast.places[: self._domain.owned] >= 0, wind.fast.substeps)

    def step(self, out: np.ndarray, q: np.ndarray, again: bool, quick: bool) -> None:
        """Collective: a sub-step to weak forms, laid out like `State.dynamic`. `again`: q is that of the last call."""
        dim, owned, upwind, fields = self._domain.dim, self._domain.owned, self._upwind, self._fields
        if not again:
            np.copyto(self._numbers(fields[:, :dim]), q[:, :dim], casting="same_kind")
            np.subtract(q[:, -1:], self._middle, out=self._numbers(fields[:, dim:]), casting="same_kind")
        pairs = [(self._changes[:, i : i + 1], fields[:, i : i + 1]) for i in range(dim + 1)]
        upwind.pipeline.run([upwind.chain(i, *pair, quick, self._nothing) for i, pair in enumerate(pairs)])
        self._narrow.exchange(links=upwind.shared_faces, reach="low")
        self._collect(self._changes, upwind.shared_faces)
        changes = self._numbers(self._changes)[:owned]
        out[:owned, :dim], out[:owned, -1] = changes[:, :dim], changes[:, dim]
        self._add_mass(out, q)
