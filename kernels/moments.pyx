"""The passes of the statistics: values between nodes, and sums of products along the levels."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES


def midway(out, field, beyond, Py_ssize_t above, scale):
    """out = scale (field + the field so many layers `above`, in the column `beyond`), which is zero in column -1."""
    cdef Block found = block(out, 0, 1, -1, True), q = block(field, found.rows, 1, found.stride, False)
    cdef const double* factor = block(scale, 1, 1, found.stride, False).data
    cdef const int* other = integers(beyond, found.rows)
    cdef Py_ssize_t column, i
    cdef v.vec total
    for column in range(found.rows):
        for i from 0 <= i < found.stride by LANES:
            v.prefetch(q.data + (column + 4) * q.step + i, 1)
            total = v.load(q.data + column * q.step + i)
            if other[column] >= 0:
                total = total + v.load(q.data + other[column] * q.step + i + above)
            v.store(found.data + column * found.step + i, total * v.load(factor + i))


def sums(out, weight, list fields, means, terms):
    """Add to each row of `out` the sum over the columns of the weight times three fields, each less its row of `means`.

    A row of `terms` numbers the three from 1; 0 stands for a factor of one.
    """
    cdef Block w = block(weight, 0, 1, -1, False), found = block(out, 0, w.planes, w.stride, True)
    cdef Py_ssize_t column, i, n, count = len(fields)
    cdef Block centre = block(means, count, w.planes, w.stride, False)
    cdef const int* factors = integers(terms, 3 * found.rows)
    cdef Block* q = <Block*>PyMem_Malloc(count * sizeof(Block) + (count + 1) * LANES * sizeof(double))
    cdef double* eddy = <double*>(q + count)
    cdef double* total
    cdef v.vec mass, product
    if not q:
        raise MemoryError
    try:
        for n in range(count):
            q[n] = block(fields[n], w.rows, w.planes, w.stride, False)
        v.store(eddy, v.splat(1.0))
        for column in range(w.rows):
            for i from 0 <= i < w.planes * w.stride by LANES:
                mass = v.load(w.data + column * w.step + i)
                for n in range(count):
                    v.prefetch(q[n].data + (column + 2) * q[n].step + i, 1)
                    product = v.load(q[n].data + column * q[n].step + i) - v.load(centre.data + n * centre.step + i)
                    v.store(eddy + LANES * (n + 1), product)
                for n in range(found.rows):
                    total = found.data + n * found.step + i
                    product = v.load(eddy + LANES * factors[3 * n]) * v.load(eddy + LANES * factors[3 * n + 1])
                    v.store(total, v.load(total) + product * (mass * v.load(eddy + LANES * factors[3 * n + 2])))
    finally:
        PyMem_Free(q)
