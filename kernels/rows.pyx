"""Copies, sums and rotations of whole rows of (row, plane, layer) arrays."""

from libc.string cimport memcpy

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, block_of, integers
from pymoist.kernels.simd cimport LANES, real


cdef inline void copy(real* target, const real* source, Py_ssize_t size, const real* later) noexcept:
    cdef Py_ssize_t k
    if size % LANES:
        memcpy(target, source, sizeof(real) * size)
        return
    for k from 0 <= k < size by LANES:
        v.prefetch(later + k, 1)
        v.store(target + k, v.load(source + k))


def move(buffer, array, rows, bint to_buffer):
    """Copy array[rows[i, j]] to part j of buffer[i], or back. The caller vouches for the row numbers."""
    cdef Py_ssize_t i, j, count = rows.shape[0], parts = rows.shape[1]
    cdef Block scattered = block(array, 1, 1, -1, not to_buffer)
    cdef Py_ssize_t size = scattered.planes * scattered.stride
    cdef Block packed = block(buffer, count, 1, parts * size, to_buffer)
    cdef const int* row = integers(rows, count * parts)
    cdef real* here
    cdef real* there
    cdef real* later
    for i in range(count):
        for j in range(parts):
            here = packed.data + i * packed.step + j * size
            there = scattered.data + row[i * parts + j] * scattered.step
            later = scattered.data + row[min(i * parts + j + 3, count * parts - 1)] * scattered.step
            if to_buffer:
                copy(here, there, size, later)
            else:
                copy(there, here, size, later)


def gather(target, source, table):
    """Copy planes. The table lists the target's row and plane, the source's, and a sign. The caller vouches for it."""
    cdef Block to = block(target, 1, 1, -1, True)
    cdef Block origin = block(source, 1, 1, to.stride, False)
    cdef Py_ssize_t i, k, count = len(table), size = to.stride
    cdef const int* entries = integers(table, 5 * count)
    cdef const int* entry
    cdef const int* ahead
    cdef real* here
    cdef real* there
    for i in range(count):
        entry, ahead = entries + 5 * i, entries + 5 * min(i + 4, count - 1)
        here = to.data + entry[0] * to.step + entry[1] * size
        there = origin.data + entry[2] * origin.step + entry[3] * size
        if entry[4] > 0:
            copy(here, there, size, origin.data + ahead[2] * origin.step + ahead[3] * size)
        else:
            for k in range(size):
                here[k] = -there[k]


def rotate(array, pairs, angles):
    """Givens rotations: rows (a, b) = pairs[i] become (c a + s b, c b - s a), where (c, s) = angles[i, 0]."""
    cdef Py_ssize_t i, k, count = len(pairs)
    cdef Block rows = block(array, 1, 1, -1, True)
    cdef Block angle = block(angles, count, 1, 2, False)
    cdef const int* pair = integers(pairs, 2 * count)
    cdef real* first
    cdef real* second
    cdef v.vec a, b, cosine, sine
    if rows.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    for i in range(count):
        first, second = rows.data + pair[2 * i] * rows.step, rows.data + pair[2 * i + 1] * rows.step
        cosine, sine = v.splat(angle.data[i * angle.step]), v.splat(angle.data[i * angle.step + 1])
        for k from 0 <= k < rows.planes * rows.stride by LANES:
            a, b = v.load(first + k), v.load(second + k)
            v.store(first + k, cosine * a + sine * b)
            v.store(second + k, cosine * b - sine * a)


cdef struct Terms:
    # Rows count through `near` and on into `far`.
    Block near
    Block far
    const int* rows
    const double* weights


cdef inline void add_terms(
    real* out, const real* base, real keep, const Terms* terms, int first, int last, Py_ssize_t k, int vectors
) noexcept:
    """A few vectors of a row, from its place k, which stay in registers."""
    cdef v.vec totals[4]
    cdef const real* x
    cdef real weight
    cdef int i, j, row
    for i in range(vectors):
        totals[i] = keep * v.load(base + k + i * LANES)
    for j in range(first, last):
        row, weight = terms.rows[j], terms.weights[j]
        if row < terms.near.rows:
            x = terms.near.data + row * terms.near.step + k
        else:
            x = terms.far.data + (row - terms.near.rows) * terms.far.step + k
        for i in range(vectors):
            totals[i] = totals[i] + weight * v.load(x + i * LANES)
    for i in range(vectors):
        v.store(out + k + i * LANES, totals[i])


def combine(out, base, real keep, own, ghosts, starts, sources, weights):
    """out = keep base + weighted sums of whole rows: a sparse matrix (CSR) times every layer at once.

    Sources count through `own` and on into `ghosts`. The caller vouches for them. The weights are doubles.
    """
    cdef Block target = block(out, 0, 1, -1, True)
    cdef Block first = block(base, target.rows, target.planes, target.stride, False)
    cdef const int* start = integers(starts, target.rows + 1)
    cdef Terms terms
    terms.near = block(own, 0, target.planes, target.stride, False)
    terms.far = block(ghosts, 0, target.planes, target.stride, False)
    terms.rows = integers(sources, start[target.rows])
    terms.weights = <double*>block_of(8, weights, 1, 1, start[target.rows], False).data
    cdef Py_ssize_t i, k, width = target.planes * target.stride, whole = width - width % (4 * LANES)
    cdef const real* old
    cdef real* y
    if target.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    cdef unsigned mode = v.flush_subnormals()
    for i in range(target.rows):
        y, old = target.data + i * target.step, first.data + i * first.step
        for k from 0 <= k < whole by 4 * LANES:
            v.prefetch(y + 8 * target.step + k, v.cache_lines(4 * v.VECTOR))
            add_terms(y, old, keep, &terms, start[i], start[i + 1], k, 4)
        if width - whole >= 2 * LANES:
            add_terms(y, old, keep, &terms, start[i], start[i + 1], whole, 2)
        if width % (2 * LANES):
            add_terms(y, old, keep, &terms, start[i], start[i + 1], width - LANES, 1)
    v.restore_subnormals(mode)


def add(target, source):
    """target += source. NumPy would copy both through buffers, unless their rows adjoin."""
    cdef Block to = block(target, 1, 1, -1, True)
    cdef Block origin = block(source, to.rows, to.planes, to.stride, False)
    cdef Py_ssize_t row, k
    cdef real* here
    cdef real* there
    if to.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    for row in range(to.rows):
        here, there = to.data + row * to.step, origin.data + row * origin.step
        for k from 0 <= k < to.planes * to.stride by LANES:
            v.prefetch(here + 2 * to.step + k, 1)
            v.prefetch(there + 2 * origin.step + k, 1)
            v.store(here + k, v.load(here + k) + v.load(there + k))
