"""The passes of the large-scale forcing, over any range of columns. A change may be one column that is broadcast.

Padding holds zeros, and stays so if the change's does. `lightness` is 1 / epsilon, so that theta_vd is
theta_d (1 + lightness r_v).
"""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block
from pymoist.kernels.simd cimport LANES


cdef inline Block like(array, Block first, bint written) except *:
    if first.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    return block(array, first.rows, first.planes, first.stride, written)


cdef inline v.vec at(Block values, Py_ssize_t column, Py_ssize_t i) noexcept:
    """The processor cannot foresee the next columns of one field among several, so this asks for them."""
    v.prefetch(values.data + (column + 4) * values.step + i, 1)
    return v.load(values.data + column * values.step + i)


cdef inline v.vec within(v.vec change, v.vec water) noexcept:
    """No more is taken than there is."""
    return v.vmax(-v.vmax(v.splat(0.0), water), change)


def add(field, change, scale, bint is_water):
    """field += scale change."""
    cdef Block q = block(field, 0, 1, -1, True), dq = like(change, q, False), factor = like(scale, q, False)
    cdef Py_ssize_t column, i
    cdef v.vec gain, old
    for column in range(q.rows):
        for i from 0 <= i < q.planes * q.stride by LANES:
            old, gain = at(q, column, i), at(factor, column, i) * at(dq, column, i)
            v.store(q.data + column * q.step + i, old + (within(gain, old) if is_water else gain))


def add_to_air(theta_vd, r_v, warming, moistening, double lightness):
    """Change theta_d and the vapour."""
    cdef Block theta = block(theta_vd, 0, 1, -1, True), vapour = like(r_v, theta, True)
    cdef Block heat = like(warming, theta, False), water = like(moistening, theta, False)
    cdef Py_ssize_t column, i
    cdef v.vec old, r, rise, gain, factor
    for column in range(theta.rows):
        for i from 0 <= i < theta.planes * theta.stride by LANES:
            old, r, rise = at(theta, column, i), at(vapour, column, i), at(heat, column, i)
            gain, factor = within(at(water, column, i), r), 1.0 + lightness * r
            rise = (lightness * gain) * (old / factor + rise) + rise * factor
            v.store(theta.data + column * theta.step + i, old + rise)
            v.store(vapour.data + column * vapour.step + i, r + gain)


def total(out, field, r_v, double lightness):
    """Add to one column the sum of all columns' field / (1 + lightness r_v)."""
    cdef Block q = block(field, 0, 1, -1, False), vapour = like(r_v, q, False)
    cdef double* sums = block(out, 1, q.planes, q.stride, True).data
    cdef Py_ssize_t column, i
    cdef v.vec value
    for column in range(q.rows):
        for i from 0 <= i < q.planes * q.stride by LANES:
            value = at(q, column, i)
            if lightness:
                value = value / (1.0 + lightness * at(vapour, column, i))
            v.store(sums + i, v.load(sums + i) + value)
