"""The system of `linearisation` as PETSc's own methods need it, with norms that mean something.

Its vectors have no ghosts, padding or fixed faces. Unknowns and residuals are in m/s: a change in rho_d or theta_vd
counts as the wind of a sound wave that makes it. Each unit is rounded to a power of two, so scaling changes no bit.
"""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pymoist.parallel.solver_options import chosen_preconditioner
from pymoist.solvers.hybrid.operators import Operators
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.petsc.direct import FACTORISING, factor_entries
from pymoist.solvers.petsc.probing import Entries, assemble
from pymoist.solvers.petsc.trace_matrix import refuse_if_too_large
from pymoist.spaces import Domain, State
from pymoist.spaces.petsc_objects import Map
from pymoist.timing import timed

FIELDS = ("velocity", "rho_d", "theta_vd")


class Scaled(Entries):
    """The way between arrays and vectors, given the unit of each entry of the owned columns; zero if it is none."""

    def __init__(self, domain: Domain, units: np.ndarray) -> None:
        places = np.flatnonzero(units)
        super().__init__(domain, places, 2.0 ** np.rint(np.log2(units.take(places))))

    def pack(self, vector: PETSc.Vec, array: np.ndarray, sign: float = 1.0) -> None:
        vector.array_w[:] = sign * array.take(self.places) / self.areas

    def unpack(self, array: np.ndarray, vector: PETSc.Vec) -> None:
        array.fill(0)
        array.put(self.places, vector.array_r * self.areas)


class Between:
    """The Python context of a Mat or PC that calls `function(out, x)` on unscaled arrays."""

    def __init__(self, function: Map, source: Scaled, target: Scaled, spare: tuple[np.ndarray, ...]) -> None:
        self._function, self._source, self._target, self._spare = function, source, target, spare

    def apply(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        given, out = self._spare
        self._source.unpack(given, x)
        self._function(out, given)
        self._target.pack(y, out)

    mult = apply


class MixedSystem:
    """Attributes:
    unknowns, residuals: the scaling of increments, and that of residuals.
    size: of a vector, on this rank and on all.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        reference, profiles = linearisation.reference, linearisation.profiles
        self.domain = domain = reference.domain
        self.operators, unit, first = Operators(linearisation), State(domain), domain.dim * domain.nodes
        for axis, name in enumerate(unit.registry.dynamic[: domain.dim]):
            speeds = np.ones(unit[name].space.local_shape)
            if axis < domain.dim - 1 and domain.mesh.open[axis] and domain.base.rectangle[axis].start == 0:
                speeds[(..., 0, *[slice(None)] * axis)] = 0  # to the implicit step an open side is a wall
            unit[name].assign(speeds)
        units = unit.dynamic[: domain.owned]
        units[:, first:] = reference.dynamic[: domain.owned, first:] / self.operators.sound
        volume = domain.column_table(profiles.area * profiles.depth / domain.nodes, profiles.unique_ids)
        weak = units.copy()
        np.divide(volume[: domain.owned], units[:, :first], out=weak[:, :first], where=units[:, :first] != 0)
        self.unknowns, self.residuals = Scaled(domain, units), Scaled(domain, weak)
        self._free = units != 0
        count = int(self._free.sum())
        self.size = count, domain.comm.allreduce(count)
        self._spare = tuple(domain.zeros(units.shape[1]) for _ in range(2))

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI(self.size, comm=self.domain.comm)

    def product(self) -> Between:
        operators = self.operators

        def multiply(out: np.ndarray, increment: np.ndarray) -> None:
            with timed("mixed operator"):
                operators.mixed(out, increment)

        return Between(multiply, self.unknowns, self.residuals, self._spare)

    def assembled(self) -> PETSc.Mat:
        """Collective: a sparse matrix that is nearly the operator, from which PETSc can make a preconditioner."""
        domain, unknowns = self.domain, self.unknowns
        fields, sides = (domain.dim + 2) * domain.nodes, 2 * domain.dim
        factorises = chosen_preconditioner("") in FACTORISING
        fill = factor_entries(domain.mesh, domain.degree) * (fields / domain.dim / domain.surface.planes) ** 2
        refuse_if_too_large(domain, fill * factorises, in_each_column=sides * fields**2 * domain.layers)
        matrix = assemble(unknowns, lambda out, x, _: self.operators.mixed(out, x, sparse=True), np.ones(unknowns.size))
        rows = PETSc.Vec().createWithArray(1 / (unknowns.areas * self.residuals.areas), comm=domain.comm)
        matrix.diagonalScale(rows, None)
        return matrix

    def inverse(self, function: Map) -> Between:
        """A method of solving, as a preconditioner."""
        return Between(function, self.residuals, self.unknowns, self._spare)

    def finish(self, increment: np.ndarray, residual: np.ndarray) -> None:
        """Collective: meet the equations of rho_d and theta_vd exactly, so that mass is kept at any tolerance."""
        first, found = self.domain.dim * self.domain.nodes, self._spare[1]
        self.operators.scalars(found, increment)
        increment[: self.domain.owned, first:] += (residual - found)[: self.domain.owned, first:]

    @cached_property
    def dm(self) -> PETSc.DM:
        """The plex, with a section that gives each cell its column's unknowns as the `FIELDS`."""
        domain = self.domain
        by_block = self._free.reshape(domain.owned, domain.dim + 2, -1).sum(axis=2)
        counts = by_block[:, :-2].sum(axis=1), *by_block[:, -2:].T
        return domain.base.dm(dict(zip(FIELDS, counts, strict=True)))
