"""Which columns hold any of a field, and which lie near those. A mask has one 32-bit integer for each column."""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers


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
