"""Sorts the columns into classes that share their element matrices."""

import numpy as np
from mpi4py import MPI

from pymoist.errors import InputError
from pymoist.solvers.hybrid.column_kernels import Batches
from pymoist.spaces import State

ALIKE = 1e-11  # relative difference below which two reference columns are the same


def reference_rows(reference: State) -> np.ndarray:
    """Collective: rho_d, theta_vd and 1 + r_t, indexed (row, field, plane, layer), for one column of every row in y.

    A horizontally uniform reference has a single row.
    """
    domain = reference.domain
    position = domain.base.position[: domain.owned]
    row = position[:, 1] if domain.dim == 3 else np.zeros(domain.owned, dtype=int)
    fields = [reference["rho_d"].data, reference["theta_vd"].data, 1 + sum(reference.water(), np.zeros(1))]
    rows = np.zeros((domain.mesh.cells[1] if domain.dim == 3 else 1, len(fields), domain.nodes, domain.stride))
    first = np.flatnonzero(position[:, 0] == 0)
    rows[row[first]] = np.stack([field[first] for field in fields], axis=1)
    domain.comm.Allreduce(MPI.IN_PLACE, rows)
    alike = all(np.allclose(f[: domain.owned], rows[row, i], rtol=ALIKE, atol=0) for i, f in enumerate(fields))
    if not domain.comm.allreduce(alike, MPI.LAND):
        raise InputError("the linear solvers need a finite reference state that does not vary along x")
    return rows[:1] if np.allclose(rows, rows[:1], rtol=ALIKE, atol=0) else rows


class Classes:
    """The classes of this rank's columns, ghosts included: one for each row of the reference and kind of wall.

    Attributes:
        rows: the reference, as `reference_rows` gives it.
        of_column: each column's class.
        row: each class's row of the reference.
        closed: (class, axis, side), whether a side of the column is a wall.
        places: (column, place), each column and its neighbours on the high sides.
        owned: batches of this rank's columns.
        touching: batches of every column that touches a face which this rank owns. The ghosts among them repeat
            their owners' work, which saves sending sums back.
    """

    def __init__(self, reference: State) -> None:
        domain = reference.domain
        base, mesh = domain.base, domain.mesh
        self.rows = reference_rows(reference)
        ends = np.stack([base.position == 0, base.position == np.array(mesh.cells[:-1]) - 1], axis=-1)
        closed = (ends & np.array(mesh.walls)[:, None]).reshape(base.size, -1)
        row = base.position[:, -1] * (len(self.rows) > 1)
        key = row << closed.shape[1] | closed @ (1 << np.arange(closed.shape[1]))
        _, example, self.of_column = np.unique(key, return_index=True, return_inverse=True)
        self.row, self.closed = row[example], closed[example].reshape(len(example), -1, 2)
        steps = 3 ** np.arange(domain.dim - 1)
        self.places = base.neighbours[:, [4, *(4 + steps)]]
        touching = np.unique(base.neighbours[: base.owned, [4, *(4 - steps)]])
        self.owned, self.touching = (
            Batches(self.places[columns], self.of_column[columns], base.owned, domain.layers)
            for columns in (np.arange(base.owned), touching)
        )
