# One sweep of some columns that lie end to end in memory. A *record* is their planes: the masses, and then each field.
# Every loop is flat and has a short chain of dependent steps, and what it leaves for the next stays in the cache.

from libc.string cimport memset

from pymoist.kernels cimport simd as v
from pymoist.kernels.remap cimport Quartic, allowed, dot, part, quartic, unbounded_change
from pymoist.kernels.simd cimport LANES, real, vec

cdef enum:
    PADDING = 16  # planes of a lattice's table, after the quartics' weights: 1 above the last cell;
    CURVED = 17  # and 1 where the fit is more than a line,
    WHOLE = 18  # and more than a parabola

cdef enum:  # the lines of work space
    TAKEN = 0  # the air that comes from one cell upwind, and
    FRACTION = 1  # its share of that cell
    LEFT = 2  # what must come from further away
    QUARTIC = 3  # four lines
    AIR = 7
    RISEN = 8  # a line for each field


cdef struct Tile:
    Py_ssize_t n  # fields
    unsigned moving  # a bit for each field that is not all zeros
    Py_ssize_t stride
    Py_ssize_t plane  # from one plane of a row's record to the next
    Py_ssize_t reach  # how many columns either side of a face a sweep may read
    bint bounded
    const real* leeway  # or NULL: the shares of the steps to the cells below and above that widen a sideways bound
    real* lines  # each has a column of zeros either side
    Py_ssize_t line
    bint outrun  # whether air was to pass a face from beyond the reach
    real emptied  # minus the least mass that a sweep has left in a cell


cdef struct Cells:
    const real* record
    Py_ssize_t plane
    Py_ssize_t size
    const Py_ssize_t* offsets  # to the cell so many further along a horizontal axis
    const real* table  # in their place for the vertical: the lattice's
    const real* air  # through their high faces
    real* passed  # what each field passes through those
    Py_ssize_t apart  # from one field of that to the next


cdef inline real* line(Tile* t, Py_ssize_t number) noexcept:
    return t.lines + number * t.line


cdef inline vec upwind(const real* values, vec forward, Py_ssize_t shift) noexcept:
    return v.choose(forward, v.load(values - shift), v.load(values + 1 + shift))


cdef inline bint share(Tile* t, const real* air, const real* low, const real* high, Py_ssize_t size) noexcept:
    """Take air from the cells either side, which have these masses. True if they have too little."""
    cdef Py_ssize_t k
    cdef real* takes = line(t, TAKEN)
    cdef real* fractions = line(t, FRACTION)
    cdef vec zero = v.splat(0.0), short = zero, flux, mass
    for k from 0 <= k < size by LANES:
        flux = v.load(air + k)
        mass = v.vmax(v.choose(v.less(zero, flux), v.load(low + k), v.load(high + k)), v.splat(v.TINY))
        short = v.vmax(short, v.vabs(flux) - mass)
        flux = v.vmax(v.vmin(flux, mass), -mass)
        v.store(takes + k, flux)
        v.store(fractions + k, v.vabs(flux) / mass)
    return v.any_lane(v.less(zero, short))


cdef inline bint unbounded(Cells* c, const real* q, real* out, Py_ssize_t stride) noexcept:
    """`share`, and what then passes, in one loop. The `stride` is zero unless the cells are layers."""
    cdef Py_ssize_t i, k, layer = 0, size = c.size, above = 1 if stride else c.offsets[1]
    cdef Py_ssize_t at[6]
    cdef const real* air = c.air
    cdef const real* masses = c.record
    cdef const real* table = c.table
    cdef vec zero = v.splat(0.0), curved = v.splat(1.0), whole = curved, short = zero, forward, mass, taken, fraction
    cdef vec means[6]
    for i in range(6):
        at[i] = i - 2 if stride else c.offsets[i - 2]
    for k from 0 <= k < size by LANES:
        forward, taken = v.less(zero, v.load(air + k)), v.vabs(v.load(air + k))
        mass = v.vmax(v.choose(forward, v.load(masses + k), v.load(masses + above + k)), v.splat(v.TINY))
        short, taken = v.vmax(short, taken - mass), v.vmin(taken, mass)
        fraction = taken / mass
        if stride:
            curved = upwind(table + CURVED * stride + layer, forward, 0)
            whole = upwind(table + WHOLE * stride + layer, forward, 0)
            layer = layer + LANES if layer + LANES < stride else 0
        for i in range(6):
            means[i] = v.load(q + at[i] + k)
        mass = v.choose(forward, means[2], -means[3])
        v.store(out + k, taken * (mass + unbounded_change(forward, fraction, means, curved, whole)))
    return v.any_lane(v.less(zero, short))


cdef inline void fit_across(
    Tile* t, const real* q, const Py_ssize_t* at, Py_ssize_t shift, Py_ssize_t size, real* out, bint bounded,
    const real* leeway
) noexcept:
    """Add what passes from the cells `shift` upwind, or for no shift set it."""
    cdef Py_ssize_t k, layer = -LANES, stride = t.stride
    cdef const real* takes = line(t, TAKEN)
    cdef const real* fractions = line(t, FRACTION)
    cdef const real* low[5]
    cdef const real* high[5]
    cdef vec taken, forward, behind, own, ahead, change, below, above
    cdef Quartic p
    for k in range(5):
        low[k], high[k] = q + at[k - 2 - shift], q + at[3 + shift - k]
    for k from 0 <= k < size by LANES:
        taken = v.load(takes + k)
        if leeway:
            layer = layer + LANES if layer + LANES < stride else 0
        if shift and not v.any_lane(v.less(v.splat(0.0), v.vabs(taken))):
            continue
        forward = v.less(v.splat(0.0), taken)
        behind = v.choose(forward, v.load(low[1] + k), v.load(high[1] + k))
        own = v.choose(forward, v.load(low[2] + k), v.load(high[2] + k))
        ahead = v.choose(forward, v.load(low[3] + k), v.load(high[3] + k))
        p = quartic(
            v.choose(forward, v.load(low[0] + k), v.load(high[0] + k)),
            behind,
            own,
            ahead,
            v.choose(forward, v.load(low[4] + k), v.load(high[4] + k)),
        )
        change = dot(p, part(v.load(fractions + k)))
        if bounded:
            behind, ahead = behind - own, ahead - own
            if leeway:
                below = v.choose(forward, v.load(low[2] + k - 1), v.load(high[2] + k - 1)) - own
                above = v.choose(forward, v.load(low[2] + k + 1), v.load(high[2] + k + 1)) - own
                below, above = below * v.load(leeway + layer), above * v.load(leeway + stride + layer)
                behind, ahead = (
                    v.vmin(v.vmin(behind, ahead), v.vmin(below, above)),
                    v.vmax(v.vmax(behind, ahead), v.vmax(below, above)),
                )
            change = change * allowed(p, behind, ahead)
        change = taken * (own + change)
        v.store(out + k, v.load(out + k) + change if shift else change)


cdef inline vec weighted(const real* w, vec d0, vec d1, vec d2, vec d3) noexcept:
    return (d0 * v.load(w) + d1 * v.load(w + LANES)) + (d2 * v.load(w + 2 * LANES) + d3 * v.load(w + 3 * LANES))


cdef inline void fit_upward(Tile* t, const real* q, const real* table, Py_ssize_t size, bint bounded) noexcept:
    """The cells' quartics. The weights are zero for whatever lies beyond the floor or the lid."""
    cdef Py_ssize_t k, column, stride = t.stride, apart = t.line
    cdef real* out = line(t, QUARTIC)
    cdef const real* w
    cdef vec own, d0, d1, d2, d3, limit
    cdef Quartic p
    for column from 0 <= column < size by stride:
        w = table
        for k from column <= k < column + stride by LANES:
            own, d0, d3 = v.load(q + k), v.load(q + k - 1), v.load(q + k + 1)
            d1, d2 = own - d0, d3 - own
            d0, d3 = d0 - v.load(q + k - 2), v.load(q + k + 2) - d3
            p.a1, p.a2 = weighted(w, d0, d1, d2, d3), weighted(w + 4 * LANES, d0, d1, d2, d3)
            p.a3, p.a4 = weighted(w + 8 * LANES, d0, d1, d2, d3), weighted(w + 12 * LANES, d0, d1, d2, d3)
            if bounded:
                d1 = v.keep(v.less(v.splat(0.0), v.load(w + LANES)), d1)
                limit = allowed(p, -d1, v.keep(v.less(v.splat(0.0), v.load(w + 2 * LANES)), d2))
                p.a1, p.a2, p.a3, p.a4 = p.a1 * limit, p.a2 * limit, p.a3 * limit, p.a4 * limit
            v.store(out + k, p.a1)
            v.store(out + apart + k, p.a2)
            v.store(out + 2 * apart + k, p.a3)
            v.store(out + 3 * apart + k, p.a4)
            w += 16 * LANES


cdef inline void upward(Tile* t, const real* q, Py_ssize_t shift, Py_ssize_t size, real* out) noexcept:
    """As `fit_across`, with the quartics of `fit_upward`."""
    cdef Py_ssize_t k, apart = t.line
    cdef const real* takes = line(t, TAKEN)
    cdef const real* fractions = line(t, FRACTION)
    cdef const real* a = line(t, QUARTIC)
    cdef vec taken, forward, even, odd
    cdef Quartic means
    for k from 0 <= k < size by LANES:
        taken, means = v.load(takes + k), part(v.load(fractions + k))
        forward = v.less(v.splat(0.0), taken)
        odd = upwind(a + k, forward, shift) * means.a1 + upwind(a + 2 * apart + k, forward, shift) * means.a3
        even = upwind(a + apart + k, forward, shift) * means.a2 + upwind(a + 3 * apart + k, forward, shift) * means.a4
        even = v.vabs(taken) * odd + taken * (even + upwind(q + k, forward, shift))
        v.store(out + k, v.load(out + k) + even if shift else even)


cdef inline void of_field(Tile* t, Cells* c, const real* q, Py_ssize_t shift, real* out) noexcept:
    if c.table:
        if t.bounded:
            fit_upward(t, q, c.table, c.size, True)
        else:
            fit_upward(t, q, c.table, c.size, False)
        if shift:
            upward(t, q, shift, c.size, out)
        else:
            upward(t, q, 0, c.size, out)
    elif shift or t.leeway:
        fit_across(t, q, c.offsets, shift, c.size, out, t.bounded, t.leeway)
    else:
        fit_across(t, q, c.offsets, 0, c.size, out, True, NULL)


cdef inline void cross(Tile* t, Cells* c, unsigned fields) noexcept:
    """What passes the cells' high faces."""
    cdef Py_ssize_t k, field, low, high, shift = 0, size = c.size, layered = t.stride if c.table else 0
    cdef const real* air = c.air
    cdef real* takes = line(t, TAKEN)
    cdef real* left = line(t, LEFT)
    cdef bint quick = not t.bounded, more = not quick
    for field in range(t.n):
        if fields >> field & 1:
            if quick:
                more = unbounded(c, c.record + (1 + field) * c.plane, c.passed + field * c.apart, layered)
        elif not t.moving >> field & 1:
            memset(c.passed + field * c.apart, 0, size * sizeof(real))
    while more and shift < (t.stride if c.table else t.reach - 2):
        low, high = -shift, 1 + shift
        if not c.table:
            low, high = c.offsets[low], c.offsets[high]
        more = share(t, air, c.record + low, c.record + high, size)
        if more:
            for k from 0 <= k < size by LANES:
                v.store(left + k, v.load(air + k) - v.load(takes + k))
        for field in range(t.n if shift or not quick else 0):
            if fields >> field & 1:
                of_field(t, c, c.record + (1 + field) * c.plane, shift, c.passed + field * c.apart)
        air, shift = left, shift + 1
    t.outrun |= more


cdef inline vec changed(vec q, vec loss, vec inverse, vec gained, vec lost, bint bounded) noexcept:
    """A field in a cell that loses air. Round-off never takes a bounded one below zero."""
    cdef vec new = q + (q * loss + (gained - lost)) * inverse, error
    if bounded and v.any_lane(v.less(new, v.splat(0.0))):
        error = v.splat(45 * v.EPSILON) * (v.vabs(q) + (v.vabs(gained) + v.vabs(lost)) * inverse)
        new = v.choose(v.less(-error, new), v.vmax(v.splat(0.0), new), new)
    return new


cdef inline void put(real* place, vec value, bint mean) noexcept:
    v.store(place, 0.5 * (value + v.load(place)) if mean else value)


cdef inline void update(
    Tile* t, real* out, Cells* c, const real* air_in, const real* gained, unsigned fields, bint mean
) noexcept:
    """The record after `cross`, given what came through the low faces; or the `mean` of that and `out`."""
    cdef Py_ssize_t k, field, size = c.size, plane = c.plane
    cdef const real* q = c.record
    cdef const real* air = c.air
    cdef const real* lost = c.passed
    cdef real* losses = line(t, TAKEN)
    cdef real* inverses = line(t, FRACTION)
    cdef bint bounded = t.bounded
    cdef vec loss, mass, inverse, least = v.splat(-t.emptied)
    for k from 0 <= k < size by LANES:  # the masses, and the first field, which always moves
        loss = v.load(air + k) - v.load(air_in + k)
        mass = v.load(q + k) - loss
        least, inverse = v.vmin(least, mass), v.splat(1.0) / mass
        put(out + k, mass, mean)
        mass = changed(v.load(q + plane + k), loss, inverse, v.load(gained + k), v.load(lost + k), bounded)
        put(out + plane + k, mass, mean)
        if fields > 1:
            v.store(losses + k, loss)
            v.store(inverses + k, inverse)
    t.emptied, q, out = v.largest(-least), q + plane, out + plane
    for field in range(1, t.n):
        q, out, gained, lost = q + plane, out + plane, gained + c.apart, lost + c.apart
        if fields >> field & 1:
            for k from 0 <= k < size by LANES:
                loss, inverse = v.load(losses + k), v.load(inverses + k)
                put(out + k, changed(v.load(q + k), loss, inverse, v.load(gained + k), v.load(lost + k), bounded), mean)
        elif not mean and out != q:
            memset(out, 0, size * sizeof(real))


cdef inline void lift(Tile* t, real* record, Py_ssize_t size, const real* table, unsigned fields) noexcept:
    """A vertical sweep of some fields, in place. The floors pass the line AIR; RISEN gets what passed the tops."""
    cdef Cells c
    c.record, c.plane, c.size, c.table, c.offsets = record, t.plane, size, table, NULL
    c.air, c.passed, c.apart = line(t, AIR) + 1, line(t, RISEN), t.line
    cross(t, &c, fields)
    update(t, record, &c, c.air - 1, c.passed - 1, fields, False)
