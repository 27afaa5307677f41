"""S, the sum over cells of C A^-1 C^T, as a sparse matrix, so that PETSc's own preconditioners can solve S l = g."""

import math
import os

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pymoist.errors import InputError
from pymoist.solvers.hybrid.column_kernels import PLACE, PLANE, SHIFT, Pipeline, on, product
from pymoist.solvers.hybrid.hybridisation import Hybridisation
from pymoist.solvers.linearisation import Linearisation
from pymoist.solvers.options import TraceSolver
from pymoist.spaces import Domain
from pymoist.spaces.petsc_objects import as_vector
from pymoist.timing import timed

# Unlike multigrid's, this norm includes the jumps in w, which in thin layers matter far more than they weigh.
TOLERANCE = 1e-5
COPIES = 6  # the matrix with its preconditioner and Krylov vectors, in units of the matrix alone


def _refuse_if_too_large(domain: Domain, on_every_rank: float, on_one_rank: float) -> None:
    """Collective: raise InputError unless sparse matrices with this many entries fit in half of a node's memory."""
    node = domain.comm.Split_type(MPI.COMM_TYPE_SHARED)
    need = (node.size * on_every_rank + on_one_rank) * (8 + np.dtype(PETSc.IntType).itemsize)
    node.Free()
    need = domain.comm.allreduce(need, MPI.MAX)
    room = domain.comm.allreduce(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2, MPI.MIN)
    if need > room:
        raise InputError(
            f"this solver's matrices need about {need / 1e9:,.0f} GB on one node, which can spare {room / 1e9:,.0f} GB;"
            " use the solver auto or multigrid"
        )
    if max(on_every_rank, on_one_rank) > np.iinfo(PETSc.IntType).max:
        raise InputError("this solver's matrices are too large for PETSc's integers; use the solver auto or multigrid")


class AssembledTraces:
    """S, with a one on the diagonal for each place that holds no unknown. A subclass sets `traces`.

    Attributes:
        array: the traces of each column, those on its sides and then those between its layers.
        ports: where a cell finds its traces in that array.
        numbers: the global number of each column, ghosts included.
        unknown: (class, layer, trace of a cell), false on walls, floor and lid.
        unused: this rank's rows that hold no unknown.
    """

    traces: TraceSolver

    def __init__(self, linearisation: Linearisation, gathered_entries: float = 0) -> None:
        self.domain = domain = linearisation.reference.domain
        cell_entries = (2 * domain.dim * (domain.degree + 1) ** (domain.dim - 1)) ** 2
        share = math.prod(domain.mesh.cells) / domain.comm.size
        _refuse_if_too_large(domain, COPIES * cell_entries * share, gathered_entries)
        self.hybrid = hybrid = Hybridisation(linearisation)
        self.ports = np.concatenate([hybrid.sides, hybrid.levels])
        self.ports[len(hybrid.sides) :, PLANE] += hybrid.side_planes
        self.array, self._load = (hybrid.traces(domain.dim * hybrid.face_nodes) for _ in range(2))
        self.solution, self.load = as_vector(domain, self.array), as_vector(domain, self._load)
        self.unknown = hybrid.constraints.any(axis=-1)
        numbers = np.zeros((domain.base.size, 1, 1))
        numbers[: domain.owned, 0, 0] = self.load.getOwnershipRange()[0] // self.array[0].size + np.arange(domain.owned)
        domain.exchange(numbers)
        self.numbers = numbers.ravel().astype(int)
        self.matrix = self._assemble()
        condensing = product([on(2, self.ports)], hybrid.condensed_load, [on(1, hybrid.cell.ports)])
        self._condense = Pipeline(hybrid.classes.touching, condensing)
        self._recover = Pipeline(hybrid.classes.touching, *hybrid.recovering())

    def indices(self, column: int, numbers: np.ndarray) -> np.ndarray:
        """(layer, trace): where a column's cells find their traces, or -1, given a numbering of the columns."""
        classes, ports = self.hybrid.classes, self.ports
        planes = numbers[classes.places[column, ports[:, PLACE]]] * self.array.shape[1] + ports[:, PLANE]
        indices = planes * self.domain.stride + ports[:, SHIFT] + np.arange(self.domain.layers)[:, None]
        return np.where(self.unknown[classes.of_column[column]], indices, -1).astype(PETSc.IntType)

    def _assemble(self) -> PETSc.Mat:
        hybrid, size = self.hybrid, self.load.getSizes()
        in_row = 2 * len(self.ports) - hybrid.face_nodes
        room = min(in_row, size[0]), min(in_row, size[1] - size[0])
        matrix = PETSc.Mat().createAIJ((size, size), nnz=room, comm=self.domain.comm)
        first, used = self.load.getOwnershipRange()[0], np.zeros(size[0], dtype=bool)
        for column in range(self.domain.owned):
            indices = self.indices(column, self.numbers)
            entries = hybrid.condensed[hybrid.classes.of_column[column]].reshape(len(indices), -1)
            matrix.setValuesRCV(indices, indices, entries, addv=True)
            used[indices[(indices >= first) & (indices < first + size[0])] - first] = True
        self.unused = (first + np.flatnonzero(~used)[:, None]).astype(PETSc.IntType)
        matrix.setValuesRCV(self.unused, self.unused, np.ones(self.unused.shape), addv=True)
        matrix.assemble()
        return matrix

    def apply(self, out: np.ndarray, residual: np.ndarray) -> None:
        """Collective: solve for the increment, or leave it zero if `traces` fails."""
        self.domain.exchange(residual)
        with timed("condense"):
            out.fill(0)
            self._load.fill(0)
            self._condense(None, residual, self._load)
            self.load.stateIncrease()
        if self.traces.solve(self.solution, self.load):
            self.domain.exchange(self.array)
            with timed("recover"):
                self._recover(out, residual, self.array, self.array[:, self.hybrid.side_planes :])
                self.hybrid.recover_density(out, residual)
