"""Real Fourier transforms across columns, whose contiguous layers fill the vectors. A library would gather them.

Two vectors of layers are the parts of one complex sequence. Its transform has three stages: each term is mixed from
two of the array's, the terms take Cooley and Tukey's butterflies in place, and each result is mixed from two of them.
"""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.simd cimport LANES, real

cdef enum:
    TERM = 2 * LANES


cdef struct Complex:
    v.vec re
    v.vec im


cdef inline Complex make(v.vec re, v.vec im) noexcept:
    cdef Complex z
    z.re, z.im = re, im
    return z


cdef inline Complex get(const real* place, Py_ssize_t apart) noexcept:
    return make(v.load(place), v.load(place + apart))


cdef inline void put(real* place, Py_ssize_t apart, Complex z) noexcept:
    v.store(place, z.re)
    v.store(place + apart, z.im)


cdef inline Complex plus(Complex a, real factor, Complex b) noexcept:
    return make(a.re + factor * b.re, a.im + factor * b.im)


cdef inline Complex scaled(real factor, Complex z) noexcept:
    return make(factor * z.re, factor * z.im)


cdef inline Complex times_i(Complex z) noexcept:
    return make(-z.im, z.re)


cdef inline Complex times(const real* factor, Complex z) noexcept:
    return plus(scaled(factor[0], z), factor[1], times_i(z))


cdef inline Complex mixed(const real* factors, Complex a, Complex b) noexcept:
    return plus(plus(times(factors, a), factors[2], b), factors[3], times_i(b))


cdef inline void put_both(real* first, real* second, Complex mean, Complex change) noexcept:
    put(first, LANES, plus(mean, 1.0, change))
    put(second, LANES, plus(mean, -1.0, change))


cdef inline Complex term(const real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn, int q) noexcept:
    return times(roots + q * turn, get(x + q * gap, LANES)) if turn else get(x + q * gap, LANES)


cdef inline void two(real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn) noexcept:
    put_both(x, x + gap, get(x, LANES), term(x, gap, roots, turn, 1))


cdef inline void four(real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn) noexcept:
    cdef Complex a = get(x, LANES), b = term(x, gap, roots, turn, 1)
    cdef Complex c = term(x, gap, roots, turn, 2), d = term(x, gap, roots, turn, 3)
    put_both(x, x + 2 * gap, plus(a, 1.0, c), plus(b, 1.0, d))
    put_both(x + gap, x + 3 * gap, plus(a, -1.0, c), times_i(plus(d, -1.0, b)))


cdef inline void three(real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn, const real* w) noexcept:
    cdef Complex a = get(x, LANES), b = term(x, gap, roots, turn, 1), c = term(x, gap, roots, turn, 2)
    put(x, LANES, plus(a, 1.0, plus(b, 1.0, c)))
    put_both(x + gap, x + 2 * gap, plus(a, -0.5, plus(b, 1.0, c)), times_i(scaled(w[1], plus(b, -1.0, c))))


cdef inline void five(
    real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn, const real* w, const real* ww
) noexcept:
    cdef Complex a = get(x, LANES), b = term(x, gap, roots, turn, 1), e = term(x, gap, roots, turn, 4)
    cdef Complex c = term(x, gap, roots, turn, 2), d = term(x, gap, roots, turn, 3)
    b, e, c, d = plus(b, 1.0, e), plus(b, -1.0, e), plus(c, 1.0, d), plus(c, -1.0, d)
    put(x, LANES, plus(a, 1.0, plus(b, 1.0, c)))
    put_both(x + gap, x + 4 * gap, plus(plus(a, w[0], b), ww[0], c), times_i(plus(scaled(w[1], e), ww[1], d)))
    put_both(x + 2 * gap, x + 3 * gap, plus(plus(a, ww[0], b), w[0], c), times_i(plus(scaled(ww[1], e), -w[1], d)))


cdef void odd(
    real* x, Py_ssize_t gap, const real* roots, Py_ssize_t turn, int radix, Py_ssize_t n, real* spare
) noexcept:
    """Terms q and radix - q enter by their sum and their difference."""
    cdef int q, k
    cdef Py_ssize_t root, step = 2 * n // radix
    cdef Complex a, b, first = get(x, LANES), total = first
    for q in range(1, radix // 2 + 1):
        a, b = term(x, gap, roots, turn, q), term(x, gap, roots, turn, radix - q)
        put_both(spare + 2 * TERM * (q - 1), spare + TERM * (2 * q - 1), a, b)
        total = plus(total, 1.0, plus(a, 1.0, b))
    put(x, LANES, total)
    for k in range(1, radix // 2 + 1):
        a, b, root = first, make(v.splat(0.0), v.splat(0.0)), 0
        for q in range(radix // 2):
            root += k * step
            root -= 2 * n if root >= 2 * n else 0
            a = plus(a, roots[root], get(spare + 2 * TERM * q, LANES))
            b = plus(b, roots[root + 1], get(spare + TERM * (2 * q + 1), LANES))
        put_both(x + k * gap, x + (radix - k) * gap, a, times_i(b))


cdef void butterflies(real* terms, Py_ssize_t n, const real* roots, int radix, Py_ssize_t length) noexcept:
    """Join each `radix` transforms of this length into one."""
    cdef Py_ssize_t group, j, turn, gap = TERM * length, groups = n // (radix * length)
    cdef const real* w = roots + 2 * (n // radix)
    cdef real* x
    for group in range(groups):
        for j in range(length):
            x, turn = terms + group * radix * gap + TERM * j, 2 * j * groups
            if radix == 4:
                four(x, gap, roots, turn)
            elif radix == 5:
                five(x, gap, roots, turn, w, w + (w - roots))
            elif radix == 3:
                three(x, gap, roots, turn, w)
            elif radix == 2:
                two(x, gap, roots, turn)
            else:
                odd(x, gap, roots, turn, radix, n, terms + TERM * n)


def transform(array, starts, radices, sources, factors, used, work):
    """Transform some lines of a (row, 1, entry) array in place. Line i has the rows starts[i] + sources[4].

    radices: the factors of its length n, in the order of their butterflies. Only 2 and 4 may be even.
    sources: (5, n): the two rows of each term; the two terms of each result; and the row of each result.
    factors: (1, 3, 4 n): the complex weights of those rows, and of those terms; then the powers of exp(-2 pi i / n).
    used: (1, 1, entry), a mask. The other entries become zero; otherwise they would keep their partners' round-off.
    """
    cdef Py_ssize_t line, k, j, stage, length, apart, n = sources.shape[1], lines = len(starts), stages = len(radices)
    cdef Block data = block(array, starts.max(initial=0) + sources[4].max() + 1, 1, -1, True)
    cdef const int* start = integers(starts, lines)
    cdef const int* radix = integers(radices, stages)
    cdef const int* source = integers(sources, 5 * n)
    cdef const real* factor = block(factors, 1, 3, 4 * n, False).data
    cdef const real* mask = block(used, 1, 1, data.stride, False).data
    cdef real* terms = block(work, 1, 2 * n, TERM, True).data
    cdef real* first
    cdef Complex a, b, kept
    if data.stride % LANES:
        raise ValueError("rows must be padded to whole vectors")
    for line in range(lines):
        for k from 0 <= k < data.stride by TERM:
            first, apart = data.data + start[line] * data.step + k, LANES if k + LANES < data.stride else 0
            if mask[k] == 0 and mask[k + apart] == 0:
                continue
            for j in range(n):
                v.prefetch(first + source[4 * n + j] * data.step + 3 * LANES, 1)
                if v.VECTOR == 64:
                    v.prefetch(first + source[4 * n + j] * data.step + 2 * LANES, 1)
                a, b = get(first + source[j] * data.step, apart), get(first + source[n + j] * data.step, apart)
                put(terms + TERM * j, LANES, mixed(factor + 4 * j, a, b))
            length = 1
            for stage in range(stages):
                butterflies(terms, n, factor + 8 * n, radix[stage], length)
                length *= radix[stage]
            kept = get(mask + k, apart)
            for j in range(n):
                a, b = get(terms + TERM * source[2 * n + j], LANES), get(terms + TERM * source[3 * n + j], LANES)
                a = mixed(factor + 4 * (n + j), a, b)
                put(first + source[4 * n + j] * data.step, apart, make(v.keep(kept.re, a.re), v.keep(kept.im, a.im)))
