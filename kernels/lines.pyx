"""Inverts the mass matrix of a velocity component along its own horizontal direction.

Once the middle nodes of degree 1 are condensed out, the matrix is tridiagonal with constant entries, and its inverse
on an endless line is gain * decay^|i - j|. So the solution at a face is gain * (F + B), where F sums the rhs of the
cells behind and B of those ahead, each by a one-term recurrence. A stretch of line needs nothing from the rest of it
but F at its start and B at its end: its inflows.
"""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES, real

cdef enum:
    AHEAD = 3  # how many cells early their data is asked for


cdef inline void request(const real* face, Py_ssize_t middle) noexcept:
    v.prefetch(face, 1)
    if middle:
        v.prefetch(face + middle, 1)


cdef class Lines:
    """This rank's stretches: `count` of them, `gap` columns apart, each of `length` cells `step` columns apart.

    faces: the planes that hold face nodes; each has its middle node `middle` planes later (0 at degree 0).
    coupling, inverse_middle: M[face, middle]/M[middle, middle] and 1/M[middle, middle] on the unit interval.
    scale: (1, 1, layer), the inverse of the rest of the mass matrix, which is diagonal.
    work: (1, length + 2, layer).
    """

    cdef Py_ssize_t count, gap, length, step, planes, middle, reach, rows, deepest
    cdef real decay, gain, coupling, inverse_middle
    cdef bint starts_at_wall
    cdef const int* faces
    cdef Block scale, work
    cdef object arrays

    def __init__(self, shape, faces, middle, constants, reach, starts_at_wall, scale, work):
        self.count, self.gap, self.length, self.step = shape
        self.decay, self.gain, self.coupling, self.inverse_middle = constants
        self.planes, self.middle, self.reach = len(faces), middle, min(reach, self.length)
        self.rows, self.deepest = self.count * self.length, max(faces) + middle + 1
        self.starts_at_wall = starts_at_wall
        self.faces = integers(faces, self.planes)
        self.scale = block(scale, 1, 1, -1, False)
        self.work = block(work, 1, self.length + 2, self.scale.stride, True)
        self.arrays = faces, scale, work

    def outflows(self, out, rhs):
        """out[line, plane] = F at the stretch's end, then out[line, planes + plane] = B at its start."""
        cdef Py_ssize_t line, plane, i, k, n = self.scale.stride, middle = self.middle * n
        cdef Block source = block(rhs, self.rows, self.deepest, n, False)
        cdef Block target = block(out, self.count, 2 * self.planes, n, True)
        cdef Py_ssize_t along = self.step * source.step
        cdef real decay = self.decay, shared = self.coupling * (1 + self.decay)
        cdef real* first
        cdef real* ahead
        cdef real* behind
        cdef real* forward
        cdef real* backward
        cdef v.vec f, b
        for line in range(self.count):
            for plane in range(self.planes):
                first = source.data + line * self.gap * source.step + self.faces[plane] * n
                forward = target.data + line * target.step + plane * n
                backward = forward + self.planes * n
                for k from 0 <= k < n by LANES:
                    v.store(forward + k, v.splat(0.0))
                    v.store(backward + k, v.splat(0.0))
                for i in range(self.reach):
                    behind, ahead = first + (self.length - self.reach + i) * along, first + (self.reach - 1 - i) * along
                    for k from 0 <= k < n by LANES:
                        request(behind + AHEAD * along + k, middle)
                        request(ahead - AHEAD * along + k, middle)
                        f = decay * (v.load(forward + k) + v.load(behind + k))
                        b = decay * v.load(backward + k) + v.load(ahead + k)
                        if middle:
                            f = f - shared * v.load(behind + middle + k)
                            b = b - shared * v.load(ahead + middle + k)
                        v.store(forward + k, f)
                        v.store(backward + k, b)

    def solve(self, out, rhs, inflows):
        """Solve, given inflows laid out like the outflows. `out` may be `rhs`."""
        cdef Py_ssize_t line, plane, k, n = self.scale.stride
        cdef Block source = block(rhs, self.rows, self.deepest, n, False)
        cdef Block target = block(out, self.rows, self.deepest, n, True)
        cdef Block inflow = block(inflows, self.count, 2 * self.planes, n, False)
        cdef real* result
        cdef real* given
        for line in range(self.count):
            for plane in range(self.planes):
                result = target.data + line * self.gap * target.step + self.faces[plane] * n
                given = source.data + line * self.gap * source.step + self.faces[plane] * n
                self.forward(given, self.step * source.step, inflow.data + line * inflow.step + plane * n)
                self.backward(
                    result, self.step * target.step, given, self.step * source.step,
                    inflow.data + line * inflow.step + (self.planes + plane) * n,
                )
                if self.starts_at_wall:
                    for k in range(n):
                        result[k] = 0

    cdef void forward(self, const real* given, Py_ssize_t along, const real* inflow) noexcept:
        """Leave F at every face in the work array."""
        cdef Py_ssize_t i, k, n = self.scale.stride, middle = self.middle * n
        cdef real decay = self.decay, shared = self.coupling * (1 + self.decay)
        cdef real* sums = self.work.data
        cdef v.vec f
        for k from 0 <= k < n by LANES:
            v.store(sums + k, v.load(inflow + k))
        for i in range(self.length):
            for k from 0 <= k < n by LANES:
                request(given + (i + AHEAD) * along + k, middle)
                f = decay * (v.load(sums + i * n + k) + v.load(given + i * along + k))
                if middle:
                    f = f - shared * v.load(given + i * along + middle + k)
                v.store(sums + (i + 1) * n + k, f)

    cdef void backward(
        self, real* result, Py_ssize_t step, const real* given, Py_ssize_t along, const real* inflow
    ) noexcept:
        cdef Py_ssize_t i, k, n = self.scale.stride, middle = self.middle * n
        cdef real decay = self.decay, gain = self.gain, coupling = self.coupling, inverse = self.inverse_middle
        cdef real shared = coupling * (1 + decay)
        cdef real* sums = self.work.data
        cdef real* ahead = sums + (self.length + 1) * n
        cdef const real* scale = self.scale.data
        cdef v.vec b, inner, face, beyond
        for k from 0 <= k < n by LANES:
            v.store(ahead + k, v.load(inflow + k))
        for i in range(self.length - 1, -1, -1):
            for k from 0 <= k < n by LANES:
                request(result + (i - AHEAD) * step + k, middle)
                b = decay * v.load(ahead + k) + v.load(given + i * along + k)
                if middle:
                    inner = v.load(given + i * along + middle + k)
                    b = b - shared * inner
                face = gain * (v.load(sums + i * n + k) + b)
                if middle:
                    beyond = gain * (v.load(sums + (i + 1) * n + k) + v.load(ahead + k))
                    inner = inverse * inner - coupling * (face + beyond)
                    v.store(result + i * step + middle + k, v.load(scale + k) * inner)
                v.store(ahead + k, b)
                v.store(result + i * step + k, v.load(scale + k) * face)
