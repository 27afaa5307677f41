"""Scans of a field: which columns hold any of it, how high, and its extremes. A mask has a 32-bit integer a column."""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES


def mark(mask, field):
    """Set the mask where any value is not zero, a NaN included."""
    cdef Block values = block(field, len(mask), 1, -1, False)
    cdef int* marked = <int*>integers(mask, 0)
    cdef Py_ssize_t column, i, j, count = len(mask), size = values.planes * values.stride
    cdef const unsigned long long* bits
    cdef unsigned long long found
    if size % 4:
        raise ValueError("rows must be padded to whole vectors")
    for column in range(count):
        bits = <const unsigned long long*>(values.data + column * values.step)
        for i in range(0, 0 if marked[column] else size, 4):
            v.prefetch(<const double*>bits + 4 * values.step + i, 1)
            found = 0
            for j in range(4):
                found |= bits[i + j]
            if found << 1:  # without the sign
                marked[column] = 1
                break


def spread(mask, neighbours, Py_ssize_t distance):
    """Widen a mask of zeros and ones by so many columns all round."""
    cdef int* marked = <int*>integers(mask, 0)
    cdef Py_ssize_t column, i, ring, count = len(mask)
    cdef const int* near = integers(neighbours, 9 * count)
    for ring in range(1, distance + 1):
        for column in range(count):
            if marked[column] == ring:
                for i in range(9):
                    if not marked[near[9 * column + i]]:
                        marked[near[9 * column + i]] = ring + 1
    for column in range(count):
        marked[column] = marked[column] > 0


def depths(out, field):
    """Set (column, 1, 1) to the number of layers up to the highest that holds anything but zeros."""
    cdef Block found = block(out, 0, 1, 1, True), values = block(field, found.rows, 1, -1, False)
    cdef Py_ssize_t column, plane, top, i
    cdef const unsigned long long* bits
    for column in range(found.rows):
        top = 0
        for plane in range(values.planes):
            bits = <const unsigned long long*>(values.data + column * values.step) + plane * values.stride
            i = values.stride
            while i > top and not (bits[i - 1] | bits[i - 2] | bits[i - 3] | bits[i - 4]) << 1:
                i -= 4
            while i > top and not bits[i - 1] << 1:
                i -= 1
            top = max(top, i)
        found.data[column * found.step] = top


def widen(out, depths, neighbours, Py_ssize_t columns, double more):
    """For so many columns, the greatest of the depths in and around each, and `more` if that is not zero."""
    cdef Block found = block(out, columns, 1, 1, True), given = block(depths, found.rows, 1, 1, False)
    cdef const int* near = integers(neighbours, 9 * columns)
    cdef Py_ssize_t column, i
    cdef double most
    for column in range(columns):
        most = 0
        for i in range(9):
            most = max(most, given.data[near[9 * column + i] * given.step])
        found.data[column * found.step] = most + more if most else 0


def copy(out, field, depths):
    """Copy so many of each column's lowest layers."""
    cdef Block counts = block(depths, 0, 1, 1, False), source = block(field, counts.rows, 1, -1, False)
    cdef Block target = block(out, counts.rows, source.planes, source.stride, True)
    cdef Py_ssize_t column, plane, i, n = source.stride
    cdef const double* origin
    cdef double* place
    for column in range(counts.rows):
        for plane in range(source.planes):
            origin = source.data + column * source.step + plane * n
            place = target.data + column * target.step + plane * n
            for i from 0 <= i < min(<Py_ssize_t>counts.data[column * counts.step], n) by LANES:
                v.prefetch(origin + 4 * source.step + i, 1)
                v.store(place + i, v.load(origin + i))


def ends(out, field):
    """Set two columns to minus the least and to the greatest of all columns; to NaN where any is not finite."""
    cdef Block values = block(field, 1, 1, -1, False), found = block(out, 2, values.planes, values.stride, True)
    cdef Py_ssize_t column, i
    cdef const double* row
    cdef double* low = found.data
    cdef double* high = found.data + found.step
    cdef v.vec value
    if values.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    out[...] = -float("inf")
    for column in range(values.rows):
        row = values.data + column * values.step
        for i from 0 <= i < values.planes * values.stride by LANES:
            v.prefetch(row + 4 * values.step + i, 1)
            value = v.load(row + i)
            v.store(low + i, v.vmax(-value, v.load(low + i)) + 0.0 * value)
            v.store(high + i, v.vmax(value, v.load(high + i)) + 0.0 * value)
