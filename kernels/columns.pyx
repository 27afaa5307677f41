"""Tridiagonal solves up and down columns, a *group* of lines at a time: one in each lane of a vector."""

from pymoist.kernels cimport inlined  # no-cython-lint
from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.helmholtz cimport helmholtz_group
from pymoist.kernels.simd cimport LANES, real
from pymoist.kernels.sweep cimport Sweep


cdef inline v.vec entry(const real* factors, Py_ssize_t level, int which, bint alike) noexcept:
    return v.splat(factors[3 * level + which]) if alike else v.load(factors + LANES * (3 * level + which))


cdef inline void solve_groups(
    real** lines, const real** factors, real* work, Py_ssize_t n, Py_ssize_t later, bint alike
) noexcept:
    """Two in turn, since each level waits for the last. Squares of levels and lines are transposed into whole vectors.

    Meanwhile the lines `later` numbers on are prefetched.
    """
    cdef Py_ssize_t group, i, k
    cdef v.vec x[2]
    cdef v.vec square[LANES]
    x[0] = x[1] = v.splat(0.0)
    for k from 0 <= k < n by LANES:
        for group in range(2):
            for i in range(LANES):
                square[i] = v.load(lines[LANES * group + i] + k)
                v.prefetch(lines[LANES * group + i] + later + k, 1)
            v.transpose(square)
            for i in range(LANES):
                x[group] = square[i] - entry(factors[group], k + i, 1, alike) * x[group]
                v.store(work + LANES * (2 * (k + i) + group), x[group] * entry(factors[group], k + i, 0, alike))
    for k from n - LANES >= k >= 0 by LANES:
        for group in range(2):
            for i in range(LANES - 1, -1, -1):
                square[i] = v.load(work + LANES * (2 * (k + i) + group))
                square[i] = square[i] - entry(factors[group], k + i, 2, alike) * x[group]
                x[group] = square[i]
            v.transpose(square)
            for i in range(LANES):
                v.store(lines[LANES * group + i] + k, square[i])


cdef inline void condense(real* level, const real* table, Py_ssize_t n, Py_ssize_t later) noexcept:
    cdef Py_ssize_t k
    cdef v.vec middle, lower = v.splat(0.0)
    for k from 0 <= k < n by LANES:
        v.prefetch(level + later + n + k, 1)
        middle = v.load(level + n + k)
        lower = v.load(table + k) * middle + v.load(table + n + k) * v.shift_up(lower, middle)
        v.store(level + k, v.load(level + k) - lower)
        lower = middle


cdef inline void expand(real* level, const real* table, Py_ssize_t n) noexcept:
    cdef Py_ssize_t k
    cdef v.vec ends
    for k from 0 <= k < n by LANES:
        ends = v.load(table + 3 * n + k) * v.load(level + k) + v.load(table + 4 * n + k) * v.load(level + k + 1)
        v.store(level + n + k, v.load(table + 2 * n + k) * v.load(level + n + k) - ends)


def solve(array, Py_ssize_t columns, factors, rows, middles, work):
    """Solve in place for every line of the first `columns` columns.

    A line is a plane of levels, followed by a plane of middle nodes unless `middles` is None.
    factors: (row, level, entry and line of a group): 1/pivot, lower over the pivot beneath, and upper/pivot.
        `rows` has each group's. If all lines are alike, one stands for the group.
    middles: (column, 5 for all its lines or for each, layer): a middle node's weight in its floor's row, the same for
        the middle node beneath, 1/pivot, and the weights of its floor and its top in its own row.
    """
    cdef Block data = block(array, columns, 1, -1, True)
    cdef Py_ssize_t group, i, line, n = data.stride, planes = 1 if middles is None else 2
    cdef Py_ssize_t each = data.planes // planes, count = columns * each, later = 2 * LANES // each * data.step
    cdef Py_ssize_t groups = (count + LANES - 1) // LANES, shift = each // 2  # each is 1, 2 or 4
    cdef Block factor = block(factors, 1, n, 3 if factors.shape[2] == 3 else 3 * LANES, False)
    cdef const int* row = integers(rows, groups)
    cdef real* kept = block(work, 1, 2 * LANES, n, True).data
    cdef Block table = data if middles is None else block(middles, columns, 5, n, False)
    cdef Py_ssize_t apart = 5 * n if table.planes >= 5 * each else 0
    cdef real* lines[2 * LANES]
    cdef real* tables[2 * LANES]
    cdef const real* both[2]
    for group in range(0, groups, 2):
        for i in range(2 * LANES):  # a last group by itself is taken twice
            line = min(LANES * min(group + i // LANES, groups - 1) + i % LANES, count - 1)
            tables[i] = table.data + (line >> shift) * table.step + (line & each - 1) * apart
            lines[i] = data.data + (line >> shift) * data.step + (line & each - 1) * planes * n
            if planes == 2 and LANES * group + i < count:
                condense(lines[i], tables[i], n, later)
        for i in range(2):
            both[i] = factor.data + row[min(group + i, groups - 1)] * factor.step
        if factor.stride == 3:
            solve_groups(lines, both, kept, n, later, True)
        else:
            solve_groups(lines, both, kept, n, later, False)
        for i in range(min(2 * LANES, count - LANES * group) if planes == 2 else 0):
            expand(lines[i], tables[i], n)


cdef inline void to_lanes(real* lanes, real** lines, Py_ssize_t size, Py_ssize_t later) noexcept:
    cdef Py_ssize_t i, k
    cdef v.vec square[LANES]
    for k from 0 <= k < size by LANES:
        for i in range(LANES):
            square[i] = v.load(lines[i] + k)
        v.prefetch(lines[0] + later + LANES * k, v.cache_lines(LANES * v.VECTOR))
        v.transpose(square)
        for i in range(LANES):
            v.store(lanes + LANES * (k + i), square[i])


cdef inline void from_lanes(real** lines, const real* lanes, Py_ssize_t size, real keep, real step) noexcept:
    cdef Py_ssize_t i, k
    cdef v.vec square[LANES]
    for k from 0 <= k < size by LANES:
        for i in range(LANES):
            square[i] = step * v.load(lanes + LANES * (k + i))
        v.transpose(square)
        if keep:
            for i in range(LANES):  # before any store, since the last group repeats a line
                square[i] = square[i] + keep * v.load(lines[i] + k)
        for i in range(LANES):
            v.store(lines[i] + k, square[i])


cdef inline void find_group(real** lines, Block array, Py_ssize_t group, Py_ssize_t count) noexcept:
    """The last group repeats its last line."""
    cdef Py_ssize_t i
    for i in range(LANES):
        lines[i] = array.data + min(LANES * group + i, count - 1) * array.step


def helmholtz(out, rhs, Py_ssize_t count, Py_ssize_t layers, table, rows, work, real keep, real step, force, bint last):
    """out = keep out + step Q in the first `count` lines, of one or two planes, where Q solves each line's problem.

    Its unknowns t on the levels are tridiagonal. `rows` gives each group its row of the table.
    table: (row, level, entry and line of a group): lower/pivot and upper/pivot; the weights of a cell's rhs on its
        floor and on its top, over those levels' pivots; then for each node of Q, the weights of both t and the rhs.
    force: None or, for lines of one plane, a rhs on the levels over their pivots. If `last`, t takes its place.
    """
    cdef Block source = block(rhs, count, 1, -1, False)
    cdef Py_ssize_t group, n = source.stride, nodes = source.planes
    cdef Block target = block(out, count, nodes, n, True)
    cdef Block tables = block(table, 1, n, LANES * (2 + nodes * (4 + nodes)), False)
    cdef bint forced = force is not None
    cdef Block levels = block(force, count, 1, n, last) if forced else source
    cdef const int* row = integers(rows, (count + LANES - 1) // LANES)
    cdef real* r = block(work, 1, LANES * (nodes + 1), n, True).data
    cdef real* t = r + nodes * LANES * n
    cdef const real* own
    cdef const real* later
    cdef real* lines[LANES]
    cdef unsigned mode = v.flush_subnormals()
    for group in range((count + LANES - 1) // LANES):
        find_group(lines, source, group, count)
        to_lanes(r, lines, nodes * n, LANES * source.step)
        own = tables.data + row[group] * tables.step
        later = tables.data + row[min(group + 1, (count - 1) // LANES)] * tables.step
        if nodes == 2:
            helmholtz_group(r, t, own, later, layers, n, 2, False)
        elif not forced:
            helmholtz_group(r, t, own, later, layers, n, 1, False)
        else:
            find_group(lines, levels, group, count)
            to_lanes(t, lines, n, LANES * levels.step)
            helmholtz_group(r, t, own, later, layers, n, 1, True)
            if last:
                from_lanes(lines, t, n, 0, 1)
        find_group(lines, target, group, count)
        from_lanes(lines, r, nodes * n, keep, step)
    v.restore_subnormals(mode)


cdef inline void gather(real* lanes, real** lines, Block array, Sweep sweep, Py_ssize_t group, int parts) noexcept:
    """The lines of a sweep's columns, of `parts` planes each. The last group repeats its last line."""
    cdef Py_ssize_t i, line, each = array.planes // parts
    for i in range(LANES):
        line = min(LANES * group + i, sweep.count * each - 1)
        lines[i] = array.data + sweep.order[line // each] * array.step + line % each * parts * array.stride
    to_lanes(lanes, lines, parts * array.stride, LANES // each * array.step)


def diffuse(Sweep sweep, fields, depths, masses, conductances, int parts, Py_ssize_t count, bint pinned, work):
    """A backward step of diffusion along the lowest `count` nodes of each line, for several fields in place.

    m_j (x_j - old_j) = c_j (x_j+1 - x_j) - c_j-1 (x_j - x_j-1), where a field is x, or x times its `depths` if given.
    If `pinned`, both ends keep their values. Elimination and substitution are both written as weighted means, so a
    uniform field stays so to the last bit, and none leaves its bounds.
    """
    cdef Py_ssize_t group, j, here, n = sweep.stride
    cdef Block mass = block(masses, sweep.columns, parts, n, False), values
    cdef Block links = block(conductances, sweep.columns, mass.planes, n, False)
    cdef bint scaled = depths is not None
    cdef Block scales = block(depths, sweep.columns, mass.planes, n, False) if scaled else mass
    cdef Py_ssize_t size = LANES * parts * n, odd = parts - 1
    cdef real* below = block(work, 1, 5 * LANES * parts, n, True).data
    cdef real* above = below + size
    cdef real* scale = above + size
    cdef real* field = scale + size
    cdef real* means = field + size
    cdef real* lines[LANES]
    cdef v.vec link, passed, held, share, x, old
    for group in range((sweep.count * (mass.planes // parts) + LANES - 1) // LANES):
        gather(below, lines, mass, sweep, group, parts)
        gather(above, lines, links, sweep, group, parts)
        if scaled:
            gather(scale, lines, scales, sweep, group, parts)
        passed = v.splat(0.0)
        for j in range(count):  # `held` is the air that acts at a node: its own, and what is passed from below
            here = LANES * ((j & odd) * n + (j >> odd))
            link, held = v.load(above + here), v.load(below + here) + passed
            v.store(below + here, v.splat(0.0) if pinned and j == count - 1 else passed / held)
            share = v.splat(0.0) if j == count - 1 or pinned and j == 0 else link / (link + held)
            v.store(above + here, share)
            passed = link if pinned and j == 0 else share * held
        for array in fields:
            values = block(array, sweep.columns, mass.planes, n, True)
            gather(field, lines, values, sweep, group, parts)
            x = v.splat(0.0)
            for j in range(count):
                here = LANES * ((j & odd) * n + (j >> odd))
                old = v.load(field + here) / v.load(scale + here) if scaled else v.load(field + here)
                x = old + v.load(below + here) * (x - old)
                v.store(means + here, x)
            for j in range(count - 1, -1, -1):
                here = LANES * ((j & odd) * n + (j >> odd))
                x = v.load(means + here) + v.load(above + here) * (x - v.load(means + here))
                if scaled:
                    old = v.load(field + here)
                    v.store(field + here, old + (x - old / v.load(scale + here)) * v.load(scale + here))
                else:
                    v.store(field + here, x)
            from_lanes(lines, field, parts * n, 0, 1)
