# What crosses a face in a sweep: whole cells upwind of it, and then the mean of a quartic over part of the next.
# A cell's quartic is its mean plus a1 P1 + ... + a4 P4, the Legendre polynomials across it.

from pymoist.kernels cimport simd as v
from pymoist.kernels.simd cimport vec


cdef struct Quartic:
    vec a1
    vec a2
    vec a3
    vec a4


cdef inline vec over(double numerator, double denominator) noexcept:
    return v.splat(numerator / denominator)


cdef inline Quartic quartic(vec far_behind, vec behind, vec own, vec ahead, vec far_ahead) noexcept:
    """From the means of five equal cells."""
    cdef vec s1 = ahead - behind, s2 = far_ahead - far_behind
    cdef vec e1 = (ahead + behind) - 2.0 * own, e2 = (far_ahead + far_behind) - 2.0 * own
    cdef Quartic p
    p.a1 = over(82, 240) * s1 - over(11, 240) * s2
    p.a2 = over(40, 336) * e1 - over(3, 336) * e2
    p.a3 = over(1, 240) * (s2 - 2.0 * s1)
    p.a4 = over(1, 1680) * (e2 - 4.0 * e1)
    return p


cdef inline Quartic part(vec fraction) noexcept:
    """The polynomials' means over this fraction of a cell, at its high end."""
    cdef vec rest = 1.0 - fraction, both = fraction * rest
    cdef Quartic means
    means.a1 = rest
    means.a2 = rest * (rest - fraction)
    means.a3 = rest * (1.0 - 5.0 * both)
    means.a4 = means.a2 * (1.0 - 7.0 * both)
    return means


cdef inline vec dot(Quartic a, Quartic b) noexcept:
    return a.a1 * b.a1 + a.a2 * b.a2 + a.a3 * b.a3 + a.a4 * b.a4


cdef inline vec unbounded_change(vec forward, vec fraction, const vec* q, vec curved, vec whole) noexcept:
    """`dot` of `quartic` and `part` between the middle two of six equal cells, in Newton's cheaper form.

    Its sign is that for a forward wind. Unless `whole` is one the fit is a parabola, and unless `curved` is, a line.
    """
    cdef vec first = q[3] - q[2], low = q[2] - q[1], high = q[4] - q[3], upwind = v.choose(forward, low, high)
    cdef vec second = first - upwind, third = (low + high) - 2.0 * first
    cdef vec fourth = third - (second + (v.choose(forward, q[1] - q[0], q[5] - q[4]) - upwind))
    cdef vec total = third - (over(2, 5) + over(1, 5) * fraction) * fourth
    total = second + ((0.5 - 0.25 * fraction) * whole) * total
    return (0.5 - 0.5 * fraction) * (first - ((over(1, 3) + over(1, 3) * fraction) * curved) * total)


cdef inline vec allowed(Quartic p, vec to_behind, vec to_ahead) noexcept:
    """The share of its departure that keeps a quartic between its neighbours' means all across the cell.

    The parabola lies within its Bernstein coefficients, and no Legendre polynomial exceeds one.
    """
    cdef vec zero = v.splat(0.0), least = v.splat(v.TINY)
    cdef vec slope = v.vabs(p.a1), rest = v.vabs(p.a3) + v.vabs(p.a4) + least, middle = -(2.0 * p.a2)
    cdef vec up = v.vmax(v.vmax(to_behind, to_ahead), zero) / (v.vmax(p.a2 + slope, middle) + rest)
    cdef vec down = v.vmin(v.vmin(to_behind, to_ahead), zero) / (v.vmin(p.a2 - slope, middle) - rest)
    return v.vmin(v.vmin(up, down), v.splat(1.0))
