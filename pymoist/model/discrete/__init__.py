"""A model's unknowns as a PETSc vector, and its mass matrix and linear operator: see docs/method/operators.md."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.dynamics.step import Stepper
from pymoist.errors import InputError, refusing_together
from pymoist.experiment.description import Experiment
from pymoist.initial.gridded.source import ranges
from pymoist.model import memory
from pymoist.model.discrete.operators import LinearMap, MassMap
from pymoist.model.discrete.vector import Layout
from pymoist.solvers.petsc.probing import assemble

# The coefficients in a mean row of L over terrain, with rotation and a sponge, by dimension and degree. M has fewer.
ROW_LENGTHS = {(2, 0): 11, (2, 1): 22, (3, 0): 14, (3, 1): 45}
BYTES_PER_COEFFICIENT, BYTES_PER_ENTRY = 40, 200  # while a matrix is assembled
UNIFORM = 1e-9  # kg/kg: total water that varies by less has no buoyancy to speak of


class Discrete:
    """What the methods of `Model` with the same names do. All but `unknowns` are collective."""

    def __init__(self, experiment: Experiment, stepper: Stepper) -> None:
        self._experiment, self._stepper, self._domain = experiment, stepper, stepper.state.domain
        self._layout, self._ranges = Layout(stepper.state), ranges(self._domain.mesh)
        self._given = np.zeros(self._layout.size)

    def _entries(self) -> np.ndarray:
        """Neighbouring speeds can round to one flux. Of those, take the one that was set, so that it comes back."""
        stored, areas = self._stepper.state.dynamic.take(self._layout.places), self._layout.areas
        return np.where(self._given * areas == stored, self._given, stored / areas)

    def to_vector(self) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(self._entries(), comm=self._domain.comm)

    def from_vector(self, x: Any) -> None:
        layout, stepper, comm = self._layout, self._stepper, self._domain.comm
        with refusing_together(comm):
            given = self._as_entries(x)
            doubt = self._doubt(given)
            changed = given != self._entries()  # the rest keep their fluxes to the last bit
            if stepper.has_steady_flux and changed[: layout.parts["rho_d"].stop].any():
                raise InputError("conservative transport in a prescribed wind needs v and rho_d to stay as they are")
        with stepper.editing():
            stepper.state.dynamic.put(layout.places[changed], (given * layout.areas)[changed])
        self._given = given
        if doubt := comm.allreduce(doubt, max):
            stepper.notices.append(f"the vector was set, but {doubt}")

    def _as_entries(self, x: Any) -> np.ndarray:
        """A copy of this rank's."""
        if isinstance(x, PETSc.Vec):
            x = x.array_r if x else None
        try:
            given = np.ma.filled(np.asanyarray(x).astype(float, casting="same_kind"), np.nan)
        except (TypeError, ValueError):
            raise InputError("from_vector takes a PETSc Vec or an array, of real numbers") from None
        if given.shape != (self._layout.size,):
            where = f" on rank {self._domain.comm.rank}" * (self._domain.comm.size > 1)
            raise InputError(f"the vector must have the shape ({self._layout.size},){where}, not {given.shape}")
        return np.asarray(given)

    def _doubt(self, given: np.ndarray) -> str:
        """Refuse entries that no air can have, and describe any that are only outside their field's usual range."""
        parts, doubt = {name: part.start for name, part in self._layout.parts.items() if part.stop > part.start}, ""
        extremes = (each.reduceat(given, list(parts.values())).tolist() for each in (np.minimum, np.maximum))
        for name, least, most in zip(parts, *extremes, strict=True):
            usual = self._ranges[name]
            if not (math.isfinite(least) and math.isfinite(most)):
                raise InputError(f"the vector's {name} must be finite everywhere")
            if name not in "uvw" and least <= 0:
                raise InputError(
                    f"the vector's {name} must be positive, not {least:g}; add a departure to unknowns().reference"
                )
            if least < usual.low or most > usual.high:
                doubt = f"its {name} does not lie between {usual.low:g} and {usual.high:g} {usual.unit}"
        return doubt

    def unknowns(self) -> xarray.Dataset:
        return self._layout.described(self._stepper.reference)

    def mass_matrix(self) -> PETSc.Mat:
        self._check_room("mass matrix")
        matrix = assemble(self._layout, MassMap(self._domain), np.ones(self._layout.size))
        matrix.axpy(1.0, matrix.copy().transpose())  # it was symmetric only to round-off
        matrix.scale(0.5)
        return matrix

    def linear_operator(self) -> PETSc.Mat:
        experiment, reference = self._experiment, self._stepper.reference
        if experiment.prescribed_wind:
            raise InputError("a prescribed wind has no linear operator, since v, rho_d and theta_vd do not evolve")
        if experiment.scheme.transport != "recovered":
            raise InputError("the linear operator is that of the paper's transport; use transport=recovered")
        if self._domain.edges:
            raise InputError(
                "open sides have no linear operator, since they remember more than the vector holds; "
                "use walls or periodic sides, with a Sponge's sides to absorb waves"
            )
        self._check_room("linear operator")
        if left_out := list(self._left_out()):
            self._stepper.notices.append(
                f"the linear operator is that of the reference at rest, and leaves out {'; '.join(left_out)}"
            )
        linear, rest = LinearMap(reference, experiment.coriolis, experiment.sponge), self._layout.at_rest(reference)
        return assemble(self._layout, linear, np.where(rest > 0, rest, 1.0), linear.below)

    def _left_out(self) -> Iterator[str]:
        """What would make the model's own small departures differ from the operator's."""
        experiment, reference, comm = self._experiment, self._stepper.reference, self._domain.comm
        if comm.allreduce(bool(reference.velocity.any()), MPI.LOR):
            yield "the reference's wind"
        if experiment.coriolis and experiment.coriolis.geostrophic not in (None, "background"):
            yield "the force that balances the geostrophic wind"
        water = np.asarray(sum(reference[name].values() for name in reference.species))
        if comm.allreduce(water.max(), MPI.MAX) - comm.allreduce(water.min(), MPI.MIN) > UNIFORM:
            yield "the buoyancy from moving its water, which is held fixed"
        if experiment.physics:
            yield f"the processes ({', '.join(process.name for process in experiment.physics)})"

    def _check_room(self, name: str) -> None:
        domain, comm = self._domain, self._domain.comm
        entries, length = comm.allreduce(self._layout.size, MPI.MAX), ROW_LENGTHS[domain.dim, domain.degree]
        need, room = entries * (length * BYTES_PER_COEFFICIENT + BYTES_PER_ENTRY), memory.room_of_a_rank(comm)
        if need > room:
            lack = f"about {need / 1e9:,.1f} GB of memory on a rank, but {room / 1e9:,.1f} GB is available"
        elif max(entries * length, entries * comm.size) > memory.INDICES.max:
            lack = f"more than this PETSc's {memory.INDICES.bits}-bit indices"
        else:
            return
        raise InputError(
            f"the {name} of {domain.mesh.counted} at degree {domain.degree} needs {lack}; use fewer cells or more nodes"
        )
