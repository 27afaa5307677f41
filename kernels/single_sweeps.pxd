# One sweep of a column, or across one of its sides. A *record* is a column's planes: its mass, and then its fields.

from pymoist.kernels cimport simd as v
from pymoist.kernels.remap cimport Quartic, allowed, dot, part, quartic
from pymoist.kernels.simd cimport vec

cdef enum:
    INSIDE = 16  # planes of a lattice's table, after the quartics' weights: 1 where a cell has one above it;
    PADDING = 17  # 1 above the last cell;
    DEPTH = 18  # and a cell's depth
    LINES = 12  # of a column's work space, each with a column's length of zeros either side


cdef struct Tile:
    Py_ssize_t n  # fields
    Py_ssize_t stride
    Py_ssize_t reach  # how many cells either side of a face a sweep may read
    bint bounded
    double* lines
    double left  # the most mass that was to pass a face from beyond the reach
    double emptied  # minus the least mass that a sweep has left in a cell


cdef inline double* line(Tile* t, Py_ssize_t number) noexcept:
    return t.lines + (2 * number + 1) * (t.stride + 4)


cdef inline double across_from(
    Tile* t, double* out, double** cells, const double* air, Py_ssize_t shift, bint bounded
) noexcept:
    """Add what passes the low side of cells[0] from the cells `shift` upwind. Returns the most air left to pass."""
    cdef Py_ssize_t k, at, field, stride = t.stride, n = t.n
    cdef double* left = line(t, 0)
    cdef const double* low[5]
    cdef const double* high[5]
    cdef vec zero = v.splat(0.0), most = zero, flux, forward, wanted, mass, taken, behind, own, ahead, change
    cdef Quartic means, p
    for k in range(5):
        low[k], high[k] = cells[k - 3 - shift], cells[2 + shift - k]
    for k in range(0, stride, 4):
        flux = v.load(left + k) if shift else v.load(air + k)
        forward, wanted = v.less(zero, flux), v.vabs(flux)
        mass = v.choose(forward, v.load(low[2] + k), v.load(high[2] + k))
        taken = v.vmin(wanted, mass)
        means = part(taken / mass)
        most = v.vmax(most, wanted - taken)
        taken = v.choose(forward, taken, -taken)
        v.store(left + k, flux - taken)
        for field in range(n):
            at = (1 + field) * stride + k
            behind = v.choose(forward, v.load(low[1] + at), v.load(high[1] + at))
            own = v.choose(forward, v.load(low[2] + at), v.load(high[2] + at))
            ahead = v.choose(forward, v.load(low[3] + at), v.load(high[3] + at))
            p = quartic(
                v.choose(forward, v.load(low[0] + at), v.load(high[0] + at)),
                behind,
                own,
                ahead,
                v.choose(forward, v.load(low[4] + at), v.load(high[4] + at)),
            )
            change = dot(p, means)
            if bounded:
                change = change * allowed(p, behind - own, ahead - own)
            change = taken * (own + change)
            v.store(out + at - stride, v.load(out + at - stride) + change if shift else change)
    return v.largest(most)


cdef inline void across(Tile* t, double* out, double** cells, const double* air) noexcept:
    """What passes a side with this mass of air."""
    cdef Py_ssize_t shift = 1
    cdef double left
    if t.bounded:
        left = across_from(t, out, cells, air, 0, True)
    else:
        left = across_from(t, out, cells, air, 0, False)
    while left > 0 and shift < t.reach - 2:
        left = across_from(t, out, cells, air, shift, t.bounded)
        shift += 1
    t.left = max(t.left, left)


cdef inline vec changed(Tile* t, vec q, vec loss, vec inverse, vec gained, vec lost) noexcept:
    """A field in a cell that loses air. Round-off never takes a bounded one below zero."""
    cdef vec new = q + (q * loss + (gained - lost)) * inverse, error
    if t.bounded:
        error = 1e-14 * (v.vabs(q) + (v.vabs(gained) + v.vabs(lost)) * inverse)
        new = v.choose(v.less(-error, new), v.vmax(v.splat(0.0), new), new)
    return new


cdef inline void update(
    Tile* t, double* out, const double* cell, const double* air_in, const double* air_out, const double* gained,
    const double* lost, const double* other
) noexcept:
    """A record after a horizontal sweep; or the mean of that and an `other`."""
    cdef Py_ssize_t k, at, field, stride = t.stride, n = t.n
    cdef vec loss, mass, inverse, new, emptied = v.splat(t.emptied)
    for k in range(0, stride, 4):
        loss = v.load(air_out + k) - v.load(air_in + k)
        mass = v.load(cell + k) - loss
        inverse, emptied = v.splat(1.0) / mass, v.vmax(emptied, -mass)
        v.store(out + k, 0.5 * (mass + v.load(other + k)) if other else mass)
        for field in range(n):
            at = field * stride + k
            new = changed(t, v.load(cell + stride + at), loss, inverse, v.load(gained + at), v.load(lost + at))
            v.store(out + stride + at, 0.5 * (new + v.load(other + stride + at)) if other else new)
    t.emptied = v.largest(emptied)


cdef inline void fit(Tile* t, const double* table, bint bounded) noexcept:
    """Lines 3 to 6: the quartics of the means in line 2."""
    cdef Py_ssize_t k, stride = t.stride
    cdef double* q = line(t, 2)
    cdef double* steps = line(t, 1)
    cdef const double* w
    cdef vec d0, d1, d2, d3, share
    cdef Quartic p
    for k in range(0, stride, 4):
        v.store(steps + k, (v.load(q + k + 1) - v.load(q + k)) * v.load(table + INSIDE * stride + k))
    for k in range(0, stride, 4):
        d0, d1, d2, d3 = v.load(steps + k - 2), v.load(steps + k - 1), v.load(steps + k), v.load(steps + k + 1)
        w = table + 16 * k
        p.a1 = d0 * v.load(w) + d1 * v.load(w + 4) + d2 * v.load(w + 8) + d3 * v.load(w + 12)
        p.a2 = d0 * v.load(w + 16) + d1 * v.load(w + 20) + d2 * v.load(w + 24) + d3 * v.load(w + 28)
        p.a3 = d0 * v.load(w + 32) + d1 * v.load(w + 36) + d2 * v.load(w + 40) + d3 * v.load(w + 44)
        p.a4 = d0 * v.load(w + 48) + d1 * v.load(w + 52) + d2 * v.load(w + 56) + d3 * v.load(w + 60)
        if bounded:
            share = allowed(p, -d1, d2)
            p.a1, p.a2, p.a3, p.a4 = p.a1 * share, p.a2 * share, p.a3 * share, p.a4 * share
        v.store(line(t, 3) + k, p.a1)
        v.store(line(t, 4) + k, p.a2)
        v.store(line(t, 5) + k, p.a3)
        v.store(line(t, 6) + k, p.a4)


cdef inline vec upwind(const double* values, vec forward, Py_ssize_t shift) noexcept:
    return v.choose(forward, v.load(values - 1 - shift), v.load(values + shift))


cdef inline double upward_from(Tile* t, const double* air, Py_ssize_t shift, bint by_depth) noexcept:
    """`across_from` for a column's floors, into line 8. Masses are in line 7.

    `by_depth`, it is the field's integral in z, with the depths in line 9.
    """
    cdef Py_ssize_t k
    cdef double* left = line(t, 0)
    cdef double* out = line(t, 8)
    cdef vec zero = v.splat(0.0), most = zero, flux, forward, wanted, mass, taken, fraction, even, odd
    cdef Quartic means
    for k in range(0, t.stride, 4):
        flux = v.load(left + k) if shift else v.load(air + k)
        forward, wanted = v.less(zero, flux), v.vabs(flux)
        mass = v.vmax(upwind(line(t, 7) + k, forward, shift), v.splat(1e-150))
        taken = v.vmin(wanted, mass)
        fraction = taken / mass
        means = part(fraction)
        most = v.vmax(most, wanted - taken)
        v.store(left + k, flux - v.choose(forward, taken, -taken))
        if by_depth:
            taken = fraction * upwind(line(t, 9) + k, forward, shift)
        odd = upwind(line(t, 3) + k, forward, shift) * means.a1 + upwind(line(t, 5) + k, forward, shift) * means.a3
        even = upwind(line(t, 4) + k, forward, shift) * means.a2 + upwind(line(t, 6) + k, forward, shift) * means.a4
        even = even + upwind(line(t, 2) + k, forward, shift)
        flux = taken * (odd + v.choose(forward, even, -even))
        v.store(out + k, v.load(out + k) + flux if shift else flux)
    return v.largest(most)


cdef inline void upward(Tile* t, const double* air, bint by_depth) noexcept:
    cdef Py_ssize_t shift = 1
    cdef double left = upward_from(t, air, 0, by_depth)
    while left > 0 and shift < t.stride:
        left = upward_from(t, air, shift, by_depth)
        shift += 1


cdef inline void lift(Tile* t, double* record, const double* air, const double* table, Py_ssize_t fields) noexcept:
    """A vertical sweep of a record's first so many fields, in place. Line 8 is left with the last one's fluxes."""
    cdef Py_ssize_t k, field, stride = t.stride
    cdef double* q
    cdef double* passed = line(t, 8)
    cdef double* losses = line(t, 10)
    cdef double* inverses = line(t, 11)
    cdef vec mass, loss, gained, lost, emptied = v.splat(t.emptied)
    for k in range(0, stride, 4):
        v.store(inverses + k, v.load(air + k))  # so that a zero follows the last
    for k in range(0, stride, 4):
        mass, loss = v.load(record + k), v.load(inverses + k + 1) - v.load(air + k)
        v.store(line(t, 7) + k, mass)
        v.store(losses + k, loss)
        v.store(record + k, mass - loss)
        v.store(inverses + k, v.splat(1.0) / (mass - loss))
        emptied = v.vmax(emptied, loss - mass)
    t.emptied = v.largest(emptied)
    for field in range(fields):
        q = record + (1 + field) * stride
        for k in range(0, stride, 4):
            v.store(line(t, 2) + k, v.load(q + k))
        if t.bounded:
            fit(t, table, True)
        else:
            fit(t, table, False)
        upward(t, air, False)
        for k in range(0, stride, 4):
            gained, lost = v.load(passed + k), v.load(passed + k + 1)
            v.store(q + k, changed(t, v.load(q + k), v.load(losses + k), v.load(inverses + k), gained, lost))


cdef inline void trace_back(Tile* t, double* q, const double* air, const double* layers) noexcept:
    """A vertical sweep that gives each level the value at its air's origin. Line 7 has the layers' masses."""
    cdef Py_ssize_t k, stride = t.stride
    cdef vec depth, outside
    for k in range(0, stride, 4):
        depth, outside = v.load(layers + DEPTH * stride + k), v.load(layers + PADDING * stride + k)
        v.store(line(t, 9) + k, depth)
        v.store(line(t, 2) + k, v.keep(v.less(outside, v.splat(0.5)), (v.load(q + k + 1) - v.load(q + k)) / depth))
    fit(t, layers, False)
    upward(t, air, True)
    for k in range(0, stride, 4):
        v.store(q + k, v.load(q + k) - v.load(line(t, 8) + k))
