"""Half a step's vertical transport of theta_vd, by the Lagrange-Galerkin method.

    R_k = the integral of psi_k(z) [theta(X(z)) - theta(z)] dV

Here psi_k is the hat function of level k, and X(z) = z - D(z) is where the air at z comes from. The displacement D is
linear in each layer. With s the slope of the layer that the air arrives in, and kappa_j the jump in slope at level j,

    theta(X) - theta(z) = -D s + the sum, over the levels j between X and z, of kappa_j |z_j - X|

which is integrated exactly. Heights are measured as volumes. Some columns at a time lie end to end in the work space.
"""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block
from pymoist.kernels.simd cimport LANES, real, vec

cdef enum:  # the lines of work space. Each has a column of zeros either side
    VOLUME, MASS, SLOPE, DISPLACEMENT, KINK, FLOOR, TOP, LINES
cdef enum:
    AT_ONCE = 4  # columns

WORK_ROWS = LINES * (AT_ONCE + 2)


cdef struct Moments:  # against the hat functions of one end of a layer and of the other
    vec near
    vec far


cdef inline void displace(real* work, Py_ssize_t line, Py_ssize_t size, Py_ssize_t most) noexcept:
    """Turn the air that passes each level into its displacement, taking whole cells upwind and then part of one."""
    cdef Py_ssize_t k, n
    cdef real* volumes = work + VOLUME * line
    cdef real* masses = work + MASS * line
    cdef real* slopes = work + SLOPE * line
    cdef vec zero = v.splat(0.0), rising, left, mass, volume, taken, total
    for k from 0 <= k < size by LANES:
        left, total = v.load(work + DISPLACEMENT * line + k), zero
        rising, left = v.less(zero, left), v.vabs(left)
        for n in range(most):
            mass = v.vmax(v.choose(rising, v.load(masses + k - 1 - n), v.load(masses + k + n)), v.splat(v.TINY))
            volume = v.choose(rising, v.load(volumes + k - 1 - n), -v.load(volumes + k + n))
            taken = v.vmin(mass, left)
            total, left = total + taken / mass * volume, left - taken
            if not v.any_lane(v.less(zero, left)):
                break
        v.store(work + DISPLACEMENT * line + k, total)
        v.store(work + KINK * line + k, v.load(slopes + k) - v.load(slopes + k - 1))


cdef inline Moments of_kinks(
    vec beyond, vec span, vec inverse, const real* kinks, const real* volumes, Py_ssize_t step, Py_ssize_t most
) noexcept:
    """Six times the kinks' part, for a layer whose air comes from a `span` that ends so far `beyond` its near end."""
    cdef Py_ssize_t n
    cdef vec zero = v.splat(0.0), first, last, share, weight, far
    cdef Moments found = Moments(zero, zero)
    for n in range(most):
        if not v.any_lane(v.less(zero, beyond)):
            break
        first, last = v.vmax(beyond, zero), v.vmax(beyond - span, zero)
        share = v.vmin(first, span) * inverse
        weight = share * v.load(kinks + step * n)
        far = share * (first + 2.0 * last)
        found.near, found.far = found.near + weight * (3.0 * (first + last) - far), found.far + weight * far
        beyond = beyond - v.load(volumes + step * n)
    return found


cdef inline void integrate(real* work, Py_ssize_t line, Py_ssize_t size, Py_ssize_t most) noexcept:
    """Each layer's part of R on its floor and on its top."""
    cdef Py_ssize_t k
    cdef real* volumes = work + VOLUME * line
    cdef real* kinks = work + KINK * line
    cdef vec low, high, volume, slope, span, inverse
    cdef Moments below, above
    for k from 0 <= k < size by LANES:
        low, high = v.load(work + DISPLACEMENT * line + k), v.load(work + DISPLACEMENT * line + k + 1)
        volume, slope = v.load(volumes + k), v.load(work + SLOPE * line + k)
        span = v.vmax(volume + (low - high), v.splat(v.TINY))
        inverse, volume = v.splat(1.0) / span, volume * v.splat(1.0 / 6.0)
        below = of_kinks(low, span, inverse, kinks + k, volumes + k - 1, -1, most)
        above = of_kinks(-high, span, inverse, kinks + k + 1, volumes + k + 1, 1, most)
        v.store(work + FLOOR * line + k, volume * ((below.near + above.far) - slope * (2.0 * low + high)))
        v.store(work + TOP * line + k, volume * ((below.far + above.near) - slope * (low + 2.0 * high)))


def lift(out, theta, air, volumes, rises, Py_ssize_t columns, bint second, work):
    """Set `out` to R in so many columns; or for the `second` half, add R to it.

    air: what passes the floors in each half, and then the masses. A cell's mass ends as far below its volume as it
        began above it.
    volumes: the cells', with a row for each column or one for all.
    rises: (1, 1, layer), what the constants that `theta` lacks gain across each layer.
    work: (WORK_ROWS, 1, layer), which starts as zeros.
    """
    cdef Block target = block(out, columns, 1, -1, True)
    cdef Py_ssize_t first, i, k, count, n = target.stride, line = (AT_ONCE + 2) * n
    cdef Block field = block(theta, columns, 1, n, False), wind = block(air, columns, 3, n, False)
    cdef Block cells = block(volumes, 1, 1, n, False)
    cdef const real* rise = block(rises, 1, 1, n, False).data
    cdef real* space = block(work, WORK_ROWS, 1, n, True).data + n
    cdef const real* q
    cdef const real* passing
    cdef const real* masses
    cdef const real* sizes
    cdef real* place
    cdef real* result
    cdef vec volume, mass, slope, total
    cells.step *= cells.rows > 1
    cdef unsigned mode = v.flush_subnormals()
    for first from 0 <= first < columns by AT_ONCE:
        count = min(AT_ONCE, columns - first)
        for i in range(first, first + count):
            q, sizes, place = field.data + i * field.step, cells.data + i * cells.step, space + (i - first) * n
            passing, masses = wind.data + i * wind.step + second * n, wind.data + i * wind.step + 2 * n
            for k from 0 <= k < n by LANES:
                v.prefetch(q + AT_ONCE * field.step + k, 1)
                v.prefetch(passing + AT_ONCE * wind.step + k, 1)
                v.prefetch(masses + AT_ONCE * wind.step + k, 1)
                v.prefetch(target.data + i * target.step + k, 1)
                volume, mass = v.load(sizes + k), v.load(masses + k)
                if second:
                    mass = (2.0 * volume - mass) + (v.load(passing + k + 1) - v.load(passing + k))
                slope = ((v.load(q + k + 1) - v.load(q + k)) + v.load(rise + k)) / volume
                v.store(place + VOLUME * line + k, volume)
                v.store(place + MASS * line + k, v.keep(v.less(v.splat(0.0), volume), mass))
                v.store(place + SLOPE * line + k, v.keep(v.less(v.splat(0.0), volume), slope))
                v.store(place + DISPLACEMENT * line + k, v.load(passing + k))
        v.store(space + DISPLACEMENT * line + count * n, v.splat(0.0))
        displace(space, line, count * n, n - 1)
        integrate(space, line, count * n, n - 1)
        for i in range(count):
            result, place = target.data + (first + i) * target.step, space + i * n
            for k from 0 <= k < n by LANES:
                total = v.load(place + FLOOR * line + k) + v.load(place + TOP * line + k - 1)
                v.store(result + k, total + v.load(result + k) if second else total)
    v.restore_subnormals(mode)
