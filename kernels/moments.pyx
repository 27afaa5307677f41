"""The passes of the statistics: values between nodes, and sums of products along the levels.

A field is an array, or a tuple (array, beyond, above, scale). That stands for scale (array + array'), where array' is
taken so many layers `above` in the column `beyond`, and is zero if that is -1.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES


cdef struct Field:
    Block values
    const int* beyond
    Py_ssize_t above
    const double* scale


cdef Field field_of(given, Block like) except *:
    cdef Field q
    q.beyond, q.above, q.scale = NULL, 0, NULL
    if isinstance(given, tuple):
        q.beyond, q.above = integers(given[1], like.rows), given[2]
        q.scale = block(given[3], 1, like.planes, like.stride, False).data
        given = given[0]
    q.values = block(given, like.rows, like.planes, like.stride, False)
    return q


cdef void read(double* out, Field* q, Py_ssize_t column, const double* less, Py_ssize_t size) noexcept:
    """One column of a field, less some values."""
    cdef const double* own = q.values.data + column * q.values.step
    cdef const double* ahead = own + 2 * q.values.step
    cdef const double* scale = q.scale
    cdef const double* other = NULL
    cdef Py_ssize_t i
    cdef v.vec value
    if scale and q.beyond[column] >= 0:
        other = q.values.data + q.beyond[column] * q.values.step + q.above
    for i from 0 <= i < size by LANES:
        v.prefetch(ahead + i, 1)
        value = v.load(own + i)
        if other:
            value = value + v.load(other + i)
        if scale:
            value = value * v.load(scale + i)
        v.store(out + i, value - v.load(less + i) if less else value)


cdef inline void add(
    double* out, const double* weight, const double* a, const double* b, const double* c, Py_ssize_t size
) noexcept:
    cdef Py_ssize_t i
    for i from 0 <= i < size by LANES:
        v.store(out + i, v.load(out + i) + (v.load(weight + i) * v.load(a + i)) * (v.load(b + i) * v.load(c + i)))


def copy(out, field):
    cdef Block found = block(out, 0, 1, -1, True)
    cdef Field q = field_of(field, found)
    cdef Py_ssize_t column
    for column in range(found.rows):
        read(found.data + column * found.step, &q, column, NULL, found.planes * found.stride)


def sums(out, weight, list fields, means, terms, double lightness, work):
    """Add to each row of `out` the columns' sum of the weight times three fields, each less its row of `means`.

    A row of `terms` numbers the three from 1; 0 stands for a factor of one. With a `lightness` the first field is
    divided by 1 + lightness times the second, which turns theta_vd and r_v into theta_d. `work` has a row for each.
    """
    cdef Block w = block(weight, 0, 1, -1, False), found = block(out, 0, w.planes, w.stride, True)
    cdef Py_ssize_t column, i, n, count = len(fields), size = w.planes * w.stride
    cdef Block centre = block(means, count, w.planes, w.stride, False)
    cdef Block eddy = block(work, count + 1, w.planes, w.stride, True)
    cdef const int* factors = integers(terms, 3 * found.rows)
    cdef Field* q = <Field*>PyMem_Malloc(count * sizeof(Field))
    cdef double* first = eddy.data + eddy.step
    if not q:
        raise MemoryError
    try:
        for n in range(count):
            q[n] = field_of(fields[n], w)
        for i in range(size):
            eddy.data[i] = 1
        for column in range(w.rows):
            for n in range(count):
                read(first + n * eddy.step, q + n, column, centre.data + n * centre.step, size)
            for i from 0 <= i < (size if lightness else 0) by LANES:
                v.store(first + i, v.load(first + i) / (1.0 + lightness * v.load(first + eddy.step + i)))
            for n in range(found.rows):
                add(
                    found.data + n * found.step,
                    w.data + column * w.step,
                    eddy.data + factors[3 * n] * eddy.step,
                    eddy.data + factors[3 * n + 1] * eddy.step,
                    eddy.data + factors[3 * n + 2] * eddy.step,
                    size,
                )
    finally:
        PyMem_Free(q)
