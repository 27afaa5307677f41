"""Factorised tridiagonal solves up and down columns, four lines at a time."""

from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers


cdef inline v.vec eliminate(v.vec rhs, v.vec previous, const double* factors, double* kept) noexcept:
    cdef v.vec value = rhs * v.load(factors) - v.load(factors + 4) * previous
    v.store(kept, value)
    return value


cdef inline v.vec substitute(v.vec following, const double* factors, const double* kept) noexcept:
    return v.load(kept) - v.load(factors + 8) * following


cdef inline void solve_four(
    double** lines, const double* factors, double* work, Py_ssize_t n, Py_ssize_t later
) noexcept:
    """Blocks of four levels of four lines are transposed, so that the recurrence runs on whole vectors.

    Meanwhile the lines `later` doubles on are prefetched.
    """
    cdef Py_ssize_t i, k
    cdef v.vec a, b, c, d, x = v.splat(0.0)
    for k in range(0, n, 4):
        a, b, c, d = v.load(lines[0] + k), v.load(lines[1] + k), v.load(lines[2] + k), v.load(lines[3] + k)
        for i in range(4):
            v.prefetch(lines[i] + later + k, 1)
        v.transpose(&a, &b, &c, &d)
        x = eliminate(a, x, factors + 12 * k, work + 4 * k)
        x = eliminate(b, x, factors + 12 * k + 12, work + 4 * k + 4)
        x = eliminate(c, x, factors + 12 * k + 24, work + 4 * k + 8)
        x = eliminate(d, x, factors + 12 * k + 36, work + 4 * k + 12)
    for k in range(n - 4, -1, -4):
        d = substitute(x, factors + 12 * k + 36, work + 4 * k + 12)
        c = substitute(d, factors + 12 * k + 24, work + 4 * k + 8)
        b = substitute(c, factors + 12 * k + 12, work + 4 * k + 4)
        a = substitute(b, factors + 12 * k, work + 4 * k)
        x = a
        v.transpose(&a, &b, &c, &d)
        v.store(lines[0] + k, a)
        v.store(lines[1] + k, b)
        v.store(lines[2] + k, c)
        v.store(lines[3] + k, d)


cdef inline void condense(double* level, const double* table, Py_ssize_t n, Py_ssize_t later) noexcept:
    cdef Py_ssize_t k
    cdef v.vec middle, lower = v.splat(0.0)
    for k in range(0, n, 4):
        v.prefetch(level + later + n + k, 1)
        middle = v.load(level + n + k)
        lower = v.load(table + k) * middle + v.load(table + n + k) * v.shift_up(lower, middle)
        v.store(level + k, v.load(level + k) - lower)
        lower = middle


cdef inline void expand(double* level, const double* table, Py_ssize_t n) noexcept:
    cdef Py_ssize_t k
    cdef v.vec ends
    for k in range(0, n, 4):
        ends = v.load(table + 3 * n + k) * v.load(level + k) + v.load(table + 4 * n + k) * v.load(level + k + 1)
        v.store(level + n + k, v.load(table + 2 * n + k) * v.load(level + n + k) - ends)


def solve(array, Py_ssize_t columns, factors, rows, middles, work):
    """Solve in place for every line of the first `columns` columns.

    A line is a plane of levels, followed by a plane of middle nodes unless `middles` is None.
    factors: (row, level, 12): 1/pivot, lower/pivot and upper/pivot of four lines. `rows` gives each four their row.
    middles: (column, 5 for all its lines or for each, layer): a middle node's weight in its floor's row, the same for
        the middle node beneath, 1/pivot, and the weights of its floor and its top in its own row.
    """
    cdef Block data = block(array, columns, 1, -1, True)
    cdef Py_ssize_t group, i, line, n = data.stride, planes = 1 if middles is None else 2
    cdef Py_ssize_t each = data.planes // planes, count = columns * each, later = 4 // each * data.step
    cdef Block factor = block(factors, 1, n, 12, False)
    cdef const int* row = integers(rows, (count + 3) // 4)
    cdef double* kept = block(work, 1, 4, n, True).data
    cdef Block table = data if middles is None else block(middles, columns, 5, n, False)
    cdef Py_ssize_t apart = 5 * n if table.planes >= 5 * each else 0
    cdef double* lines[4]
    cdef double* tables[4]
    for group in range((count + 3) // 4):
        for i in range(4):
            line = min(4 * group + i, count - 1)
            tables[i] = table.data + (line // each) * table.step + (line % each) * apart
            lines[i] = data.data + (line // each) * data.step + (line % each) * planes * n
            if planes == 2 and 4 * group + i < count:
                condense(lines[i], tables[i], n, later)
        solve_four(lines, factor.data + row[group] * factor.step, kept, n, later)
        for i in range(min(4, count - 4 * group) if planes == 2 else 0):
            expand(lines[i], tables[i], n)


cdef inline void to_lanes(double* lanes, double** lines, Py_ssize_t size, Py_ssize_t later) noexcept:
    cdef Py_ssize_t k
    cdef v.vec a, b, c, d
    for k in range(0, size, 4):
        a, b, c, d = v.load(lines[0] + k), v.load(lines[1] + k), v.load(lines[2] + k), v.load(lines[3] + k)
        v.prefetch(lines[0] + later + 4 * k, 2)
        v.transpose(&a, &b, &c, &d)
        v.store(lanes + 4 * k, a)
        v.store(lanes + 4 * k + 4, b)
        v.store(lanes + 4 * k + 8, c)
        v.store(lanes + 4 * k + 12, d)


cdef inline void from_lanes(double** lines, const double* lanes, Py_ssize_t size, double keep, double step) noexcept:
    cdef Py_ssize_t k
    cdef v.vec a, b, c, d
    for k in range(0, size, 4):
        a, b = step * v.load(lanes + 4 * k), step * v.load(lanes + 4 * k + 4)
        c, d = step * v.load(lanes + 4 * k + 8), step * v.load(lanes + 4 * k + 12)
        v.transpose(&a, &b, &c, &d)
        if keep:
            a, b = a + keep * v.load(lines[0] + k), b + keep * v.load(lines[1] + k)
            c, d = c + keep * v.load(lines[2] + k), d + keep * v.load(lines[3] + k)
        v.store(lines[0] + k, a)
        v.store(lines[1] + k, b)
        v.store(lines[2] + k, c)
        v.store(lines[3] + k, d)


cdef inline v.vec dot(const double* row, const double* values, Py_ssize_t n, int nodes) noexcept:
    cdef v.vec total = v.load(row) * v.load(values)
    return total + v.load(row + 4) * v.load(values + 4 * n) if nodes == 2 else total


cdef inline void helmholtz_four(
    double* r, double* t, const double* table, const double* later, Py_ssize_t layers, Py_ssize_t n, int nodes
) noexcept:
    """Up and down, while the `later` table is prefetched at an even pace."""
    cdef Py_ssize_t i, k, entries = 4 * (2 + nodes * (4 + nodes))
    cdef const double* row
    cdef const double* own
    cdef v.vec above, x = v.splat(0.0), handed = v.splat(0.0)
    cdef v.vec solved[2]
    for k in range(layers + 1):
        row = table + k * entries
        v.prefetch(later + k * entries // 2, 2 * nodes)
        x = (dot(row + 8, r + 4 * k, n, nodes) + handed) - v.load(row) * x
        handed = dot(row + 8 + 4 * nodes, r + 4 * k, n, nodes)
        v.store(t + 4 * k, x)
    for k in range(layers - 1, -1, -1):
        row = table + k * entries
        v.prefetch(later + (2 * layers - k) * entries // 2, 2 * nodes)
        above = x
        x = v.load(t + 4 * k) - v.load(row + 4) * above
        for i in range(nodes):
            own = row + 8 + 8 * nodes + 4 * i * (2 + nodes)
            solved[i] = dot(own + 8, r + 4 * k, n, nodes) + v.load(own + 4) * above + v.load(own) * x
        for i in range(nodes):
            v.store(r + 4 * (i * n + k), solved[i])


def helmholtz(out, rhs, Py_ssize_t count, Py_ssize_t layers, table, rows, work, double keep, double step):
    """out = keep out + step Q in the first `count` lines, of one or two planes, where Q solves each line's problem.

    Its traces t on the levels are tridiagonal. `rows` gives each four lines their row of the table.
    table: (row, level, entry and line of four): lower/pivot and upper/pivot; the weights of a cell's rhs on its
        floor and on its top, over those levels' pivots; then for each node of Q, the weights of both t and the rhs.
    """
    cdef Block source = block(rhs, count, 1, -1, False)
    cdef Py_ssize_t group, i, n = source.stride, nodes = source.planes
    cdef Block target = block(out, count, nodes, n, True)
    cdef Block tables = block(table, 1, n, 4 * (2 + nodes * (4 + nodes)), False)
    cdef const int* row = integers(rows, (count + 3) // 4)
    cdef double* r = block(work, 1, 4 * (nodes + 1), n, True).data
    cdef const double* own
    cdef const double* later
    cdef double* given[4]
    cdef double* wanted[4]
    for group in range((count + 3) // 4):
        for i in range(4):
            given[i] = source.data + min(4 * group + i, count - 1) * source.step
            wanted[i] = target.data + min(4 * group + i, count - 1) * target.step
        to_lanes(r, given, nodes * n, 4 * source.step)
        own = tables.data + row[group] * tables.step
        later = tables.data + row[min(group + 1, (count - 1) // 4)] * tables.step
        if nodes == 1:
            helmholtz_four(r, r + 4 * n, own, later, layers, n, 1)
        else:
            helmholtz_four(r, r + 8 * n, own, later, layers, n, 2)
        from_lanes(wanted, r, nodes * n, keep, step)
