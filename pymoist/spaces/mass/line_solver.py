"""Solves with the mass matrix of a horizontal velocity component, across ranks."""

import math

import numpy as np
from mpi4py import MPI

from pymoist.kernels import compiled
from pymoist.mesh.geometry import cell_sizes
from pymoist.mesh.partition import Rectangle
from pymoist.mesh.storage import guarded_zeros
from pymoist.spaces.domain import Domain
from pymoist.timing import timed, timers

NEGLIGIBLE, NEGLIGIBLE_SINGLE = 1e-17, 1e-8
LINE_FLOPS = (7, 4), (18, 8)  # by degree, for a cell: in `Lines.solve`, and in `Lines.outflows`


class LineSolver:
    """The exact inverse, by the recurrences of kernels/lines.pyx.

    A right-hand side's influence falls below round-off within 30 cells, or 14 in single precision, so a rank
    trades outflows only with the ranks that close along its lines.
    """

    def __init__(self, domain: Domain, axis: int) -> None:
        self._domain, self._axis = domain, axis
        self._negligible = NEGLIGIBLE_SINGLE if domain.single else NEGLIGIBLE
        mesh, rectangle = domain.mesh, domain.base.rectangle
        element = domain.velocity[axis].element
        mass = element[axis].mass()
        coupling, inverse_middle = (mass[0, 1] / mass[1, 1], 1 / mass[1, 1]) if domain.degree else (0.0, 0.0)
        diagonal, off = 2 * (mass[0, 0] - coupling * mass[0, 1]), mass[0, -1] - coupling * mass[0, 1]
        root = math.sqrt(diagonal**2 - 4 * off**2)
        self._decay = -2 * off / (diagonal + root)

        planes = np.arange(domain.nodes, dtype=np.int32).reshape((domain.degree + 1,) * domain.dim)
        faces = planes.take(0, axis).ravel()
        sizes = [cell_sizes(mesh, other)[0] for other in range(domain.dim - 1)]
        scale = math.prod(sizes) * cell_sizes(mesh, domain.dim - 1) / sizes[axis] ** 2 * len(faces)
        length, row = len(rectangle[axis]), len(rectangle[0])
        count, reach = domain.owned // length, math.ceil(math.log(self._negligible) / math.log(abs(self._decay)))
        solving, summing = LINE_FLOPS[domain.degree]
        self._flops = count * len(faces) * domain.layers * (solving * length + summing * min(reach, length))
        self._lines = compiled("lines", np.dtype(domain.dtype).itemsize).Lines(
            (count, 1, length, row) if axis else (count, row, length, 1),
            faces,
            int(planes.take(-1, axis).flat[0]),
            (self._decay, 1 / root, coupling, inverse_middle),
            reach,
            mesh.bounded[axis] and rectangle[axis].start == 0,
            domain.layer_table(scale),
            guarded_zeros((1, length + 2, domain.stride), domain.dtype),
        )
        flows = guarded_zeros((3, count, 2 * len(faces), domain.stride), domain.dtype)
        self._outflows, self._inflows, self._term = flows
        self._partners = self._find_partners()

    def _influence(self, target: Rectangle, source: Rectangle) -> np.ndarray:
        """The matrix from a stretch's outflows (F, B) to another's inflows. A wall is an odd mirror."""
        mine, theirs = target[self._axis], source[self._axis]
        wall = self._domain.mesh.bounded[self._axis]
        period = self._domain.mesh.cells[self._axis] * (1 + wall)
        gaps = [
            [mine.start - theirs.stop, mine.start + theirs.start],
            [-theirs.stop - mine.stop, theirs.start - mine.stop],
        ]
        signs = np.array([[1, -wall], [-wall, 1]])
        return signs * self._decay ** (np.array(gaps) % period) / (1 - self._decay**period)

    def _find_partners(self) -> list[tuple[int, slice, np.ndarray, np.ndarray]]:
        """For each rank within reach, this one included: the lines shared, its influence, and a buffer."""
        mine = self._domain.base.rectangle
        partners = []
        for rank, theirs in enumerate(self._domain.base.rectangles):
            ours, others = (r[1 - self._axis] if len(r) == 2 else range(1) for r in (mine, theirs))
            lines = slice(max(ours.start, others.start) - ours.start, min(ours.stop, others.stop) - ours.start)
            if lines.start < lines.stop and abs(self._influence(mine, theirs)).max() > self._negligible:
                own, influence = self._outflows[lines], self._influence(mine, theirs).astype(self._outflows.dtype)
                partners.append((rank, lines, influence, own if theirs == mine else own.copy()))
        return partners

    def solve(self, out: np.ndarray, rhs: np.ndarray) -> None:
        """Collective. `out` may be `rhs`."""
        timers.worked(self._flops, 2 * self._domain.owned * out[0].nbytes)
        self._lines.outflows(self._outflows, rhs)
        self._trade()
        self._inflows.fill(0)
        for _, lines, influence, outflows in self._partners:
            pairs = (len(outflows), 2, -1)
            np.einsum("ij,ljk->lik", influence, outflows.reshape(pairs), out=self._term[lines].reshape(pairs))
            self._inflows[lines] += self._term[lines]
        self._lines.solve(out, rhs, self._inflows)

    def _trade(self) -> None:
        comm = self._domain.comm
        requests = []
        for rank, lines, _, outflows in self._partners:
            if rank != comm.rank:
                requests += [
                    comm.Irecv(outflows, rank, self._axis),
                    comm.Isend(self._outflows[lines], rank, self._axis),
                ]
        if requests:
            with timed("halo exchange"):
                MPI.Request.Waitall(requests)
                size = sum(each[-1].nbytes for each in self._partners if each[0] != comm.rank)
                timers.sent(len(requests) // 2, size, by_petsc=False)
