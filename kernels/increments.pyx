"""The passes of the large-scale forcing, over any range of columns. A change may be one column that is broadcast.

Padding holds zeros, and stays so if the change's does. `lightness` is 1 / epsilon, so that theta_vd is
theta_d (1 + lightness r_v).
"""

from libc.math cimport cbrt, exp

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


cdef inline double* line(Block values, Py_ssize_t column, Py_ssize_t number) noexcept:
    return values.data + column * values.step + number * values.stride


def upwind(out, field, above, below, ends, Py_ssize_t count):
    """Along lines of `count` nodes: out = above (the rise to the next node) - below (the rise from the last).

    `ends` has the rises through the floor and through the lid.
    """
    cdef Block result = block(out, 0, 1, -1, True), values = like(field, result, False)
    cdef Block downward = like(above, result, False), upward = like(below, result, False)
    cdef Block beyond = block(ends, result.rows, result.planes, 2, False)
    cdef Py_ssize_t column, number, k
    cdef double* change
    cdef double* q
    cdef double* a
    cdef double* b
    cdef double lower, upper
    for column in range(result.rows):
        for number in range(result.planes):
            change, q = line(result, column, number), line(values, column, number)
            a, b = line(downward, column, number), line(upward, column, number)
            lower = line(beyond, column, number)[0]
            for k in range(count - 1):
                upper = q[k + 1] - q[k]
                change[k], lower = a[k] * upper - b[k] * lower, upper
            change[count - 1] = a[count - 1] * line(beyond, column, number)[1] - b[count - 1] * lower


def through_cloud(out, masses, liquid, Py_ssize_t count, double top, double base, double absorption):
    """Along lines: the heating in W/kg by the flux top exp(-absorption L_above) + base exp(-absorption L_below)."""
    cdef Block result = block(out, 0, 1, -1, True), air = like(masses, result, False)
    cdef Block drops = like(liquid, result, False)
    cdef Py_ssize_t column, number, k
    cdef double* heating
    cdef double* mass
    cdef double* r
    cdef double whole, depth, under, over
    for column in range(result.rows):
        for number in range(result.planes):
            heating, mass, r = line(result, column, number), line(air, column, number), line(drops, column, number)
            whole = depth = 0.0
            for k in range(count):
                whole += absorption * mass[k] * r[k]
            under = top * exp(-whole) + base
            for k in range(count):
                if r[k]:
                    depth += absorption * mass[k] * r[k]
                    over = top * exp(depth - whole) + base * exp(-depth)
                    heating[k], under = (under - over) / mass[k], over


def above_inversion(out, masses, total_water, heights, tops, depths, Py_ssize_t count, double least, double scale):
    """Along lines: add the heating by the flux scale rho_i (h / 4 + z_i) h^(1/3), at h over the inversion z_i.

    There the water last falls to `least`. A line that is moist at the lid, or nowhere, has no inversion.
    """
    cdef Block result = block(out, 0, 1, -1, True), air = like(masses, result, False)
    cdef Block water = like(total_water, result, False), nodes = like(heights, result, False)
    cdef Block upper = like(tops, result, False), layers = like(depths, result, False)
    cdef Py_ssize_t column, number, k, last
    cdef double* heating
    cdef double* mass
    cdef double* r
    cdef double* z
    cdef double* dz
    cdef double share, z_i, rho_i, h, under, over
    for column in range(result.rows):
        for number in range(result.planes):
            heating, mass, r = line(result, column, number), line(air, column, number), line(water, column, number)
            z, dz, last = line(nodes, column, number), line(layers, column, number), count - 1
            while last >= 0 and not r[last] > least:
                last -= 1
            if last < 0 or last == count - 1:
                continue
            share = (r[last] - least) / (r[last] - r[last + 1])
            z_i, under = z[last] + share * (z[last + 1] - z[last]), 0.0
            rho_i = (1 - share) * mass[last] / dz[last] + share * mass[last + 1] / dz[last + 1]
            for k in range(last, count):
                h = max(line(upper, column, number)[k] - z_i, 0.0)
                over = scale * rho_i * (0.25 * h + z_i) * cbrt(h)
                heating[k], under = heating[k] + (under - over) / mass[k], over
