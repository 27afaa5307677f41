"""A sweep on the traces at degree 0, in one pass over the columns. `pymoist.solvers.hybrid.sweep` has the equations."""

from pymoist.kernels cimport inlined  # no-cython-lint
from pymoist.kernels cimport simd as v
from pymoist.kernels.arrays cimport Block, block, integers
from pymoist.kernels.helmholtz cimport helmholtz_group
from pymoist.kernels.simd cimport LANES, real

# A column's entries for each axis: A's block and its term across the axes, over the diagonal; and its rows' sums.
cdef enum:
    LOW, BOTH, HIGH, ACROSS, LOW_SUM, HIGH_SUM, ENTRIES
# And its lines: the trace on the high side, and those of `passed` that it reads, writes and holds for the low side.
cdef enum:
    AHEAD, TAKEN, GIVEN, HELD, PLACES


cdef struct Arrays:
    # A line is one plane of a column. All but the shares are contiguous.
    real* traces
    const real* rhs
    real* residual
    Block shares
    real* passed
    const real* entries
    const int* places
    Py_ssize_t n
    Py_ssize_t top
    real step


cdef struct Side:
    real* trace
    const real* rhs
    real* residual
    const real* share
    const real* taken


cdef inline void gather(real* out, Arrays a, Py_ssize_t column, int axes) noexcept:
    """E l."""
    cdef Py_ssize_t k, n = a.n, last = axes - 1
    cdef const real* entry = a.entries + axes * ENTRIES * column
    cdef const int* place = a.places + axes * PLACES * column
    cdef const real* low = a.traces + axes * n * column
    cdef const real* x = a.traces + n * place[AHEAD]
    cdef const real* y = a.traces + n * place[last * PLACES + AHEAD]
    cdef real x_low = entry[LOW_SUM], x_high = entry[HIGH_SUM]
    cdef real y_low = entry[last * ENTRIES + LOW_SUM], y_high = entry[last * ENTRIES + HIGH_SUM]
    cdef v.vec total
    for k from 0 <= k < a.top by LANES:
        v.prefetch((y - n if last else low) + axes * (LANES * n + k), 1)
        total = x_low * v.load(low + k) + x_high * v.load(x + k)
        if last:
            total = total + y_low * v.load(low + n + k) + y_high * v.load(y + k)
        v.store(out + k, total)


cdef inline Side side_of(Arrays a, Py_ssize_t column, int axis, int axes) noexcept:
    cdef Py_ssize_t line = axes * column + axis, first = line * a.n
    cdef const real* share = a.shares.data + column * a.shares.step + axis * a.n
    cdef const real* taken = a.passed + a.places[PLACES * line + TAKEN] * a.n
    return Side(a.traces + first, a.rhs + first, a.residual + first, share, taken)


cdef inline v.vec update(Side side, v.vec own, Py_ssize_t k, real step, bint kept) noexcept:
    """Step a low side's trace, given the column's own outflow there. Returns the residual, which may be `kept`."""
    cdef v.vec residual = (v.load(side.rhs + k) + own) + v.load(side.share + k) * (v.load(side.taken + k) - own)
    v.store(side.trace + k, v.load(side.trace + k) + step * residual)
    if kept:
        v.store(side.residual + k, residual)
    return residual


cdef inline v.vec flow(const real* q, Arrays a, Py_ssize_t column, int axes, bint kept, bint on_edge) noexcept:
    """Pass on the outflows through the high sides, and step the low ones or hold theirs. Returns the squares."""
    cdef Py_ssize_t k, n = a.n, last = axes - 1
    cdef const real* entry = a.entries + axes * ENTRIES * column
    cdef const real* along_y = entry + last * ENTRIES
    cdef const int* place = a.places + axes * PLACES * column
    cdef const real* x = a.traces + n * place[AHEAD]
    cdef const real* y = a.traces + n * place[last * PLACES + AHEAD]
    cdef Side low_x = side_of(a, column, 0, axes), low_y = side_of(a, column, last, axes)
    cdef real* given_x = a.passed + n * place[GIVEN]
    cdef real* given_y = a.passed + n * place[last * PLACES + GIVEN]
    cdef real x_low = entry[LOW], x_both = entry[BOTH], x_high = entry[HIGH], x_across = entry[ACROSS]
    cdef real y_low = along_y[LOW], y_both = along_y[BOTH], y_high = along_y[HIGH], y_across = along_y[ACROSS]
    cdef v.vec west, east, south, north, own, skew = v.splat(0.0), squares = v.splat(0.0)
    for k from 0 <= k < a.top by LANES:
        v.prefetch(low_x.rhs + axes * (LANES * n + k), 1)
        v.prefetch(low_x.share + axes * (LANES * n + k), 1)
        west, east = v.load(q + k) - v.load(low_x.trace + k), v.load(q + k) - v.load(x + k)
        if last:
            south, north = v.load(q + k) - v.load(low_y.trace + k), v.load(q + k) - v.load(y + k)
            skew = y_across * (west - east)
            v.store(given_y + k, y_high * north + (y_both * south - skew))
            own = y_low * south + (y_both * north + skew)
            if on_edge and place[PLACES + HELD] >= 0:
                v.store(a.passed + n * place[PLACES + HELD] + k, own)
            else:
                own = update(low_y, own, k, a.step, kept)
                squares = squares + own * own
            skew = x_across * (south - north)
        v.store(given_x + k, x_high * east + (x_both * west - skew if last else x_both * west))
        own = x_low * west + (x_both * east + skew if last else x_both * east)
        if on_edge and place[HELD] >= 0:
            v.store(a.passed + n * place[HELD] + k, own)
        else:
            own = update(low_x, own, k, a.step, kept)
            squares = squares + own * own
    return squares


cdef void transpose(real* out, const real* given, Py_ssize_t top, Py_ssize_t n, bint to_lanes) noexcept:
    cdef Py_ssize_t i, k
    cdef v.vec square[LANES]
    for k from 0 <= k < top by LANES:
        if to_lanes:
            for i in range(LANES):
                square[i] = v.load(given + i * n + k)
            v.transpose(square)
            for i in range(LANES):
                v.store(out + LANES * (k + i), square[i])
        else:
            for i in range(LANES):
                square[i] = v.load(given + LANES * (k + i))
            v.transpose(square)
            for i in range(LANES):
                v.store(out + i * n + k, square[i])


cdef inline v.vec sweep_group(
    Arrays a, Py_ssize_t first, Py_ssize_t count, real* lines, const real* table, const real* later, Py_ssize_t layers,
    int axes
) noexcept:
    cdef Py_ssize_t i, n = a.n
    cdef real* lanes = lines + LANES * n
    cdef const int* place
    cdef v.vec squares = v.splat(0.0)
    for i in range(count):
        gather(lines + i * n, a, first + i, axes)
    transpose(lanes, lines, a.top, n, True)
    helmholtz_group(lanes, lanes + LANES * n, table, later, layers, n, 1, False)
    transpose(lines, lanes, a.top, n, False)
    for i in range(count):
        place = a.places + axes * PLACES * (first + i)
        if place[HELD] >= 0 or place[(axes - 1) * PLACES + HELD] >= 0:
            squares = squares + flow(lines + i * n, a, first + i, axes, a.residual != a.traces, True)
        elif a.residual != a.traces:
            squares = squares + flow(lines + i * n, a, first + i, axes, True, False)
        else:
            squares = squares + flow(lines + i * n, a, first + i, axes, False, False)
    return squares


cdef real* contiguous(array, Py_ssize_t rows, Py_ssize_t planes, Py_ssize_t n, bint written) except NULL:
    cdef Block found = block(array, rows, planes, n, written)
    if found.step != planes * n and found.rows > 1:
        raise ValueError("a sweep needs contiguous arrays")
    return found.data


cdef class Sweep:
    """Keeps the tables. A side waits for `finish` unless the column behind it comes earlier.

    table, rows: those of `columns.helmholtz`.
    shares: for each low side, that of the column behind it in the diagonal.
    entries, places: (column, axis, ...), as listed above.
    passed: (line, 1, layer), the outflows that columns hand on or hold, and what passes between ranks.
    waiting: the line of each such side that is no wall. And -1; or if the column behind it is another rank's, the line
        of `passed` that gets what its trace would become without that column's outflow.
    ghosts: for each such side of another rank, its line, and the lines of `passed` with that trace and that outflow.
    """

    cdef Arrays a
    cdef Block table
    cdef const int* rows
    cdef const int* waiting
    cdef const int* ghosts
    cdef real* work
    cdef Py_ssize_t count, layers, waiting_count, ghost_count
    cdef int axes
    cdef object kept

    def __init__(self, Py_ssize_t layers, table, rows, shares, entries, places, passed, waiting, ghosts, work):
        self.kept = table, rows, shares, entries, places, passed, waiting, ghosts, work
        self.count, self.axes, self.layers = len(places), places.shape[1], layers
        self.a.shares = block(shares, self.count, self.axes, -1, False)
        self.a.n, self.a.top = self.a.shares.stride, (layers + LANES - 1) // LANES * LANES
        self.a.passed = contiguous(passed, 1, 1, self.a.n, True)
        self.a.entries = contiguous(entries, self.count, self.axes, ENTRIES, False)
        self.a.places = integers(places, self.count * self.axes * PLACES)
        self.table = block(table, 1, self.a.n, 7 * LANES, False)
        self.rows = integers(rows, (self.count + LANES - 1) // LANES)
        self.waiting, self.waiting_count = integers(waiting, 2 * len(waiting)), len(waiting)
        self.ghosts, self.ghost_count = integers(ghosts, 3 * len(ghosts)), len(ghosts)
        self.work = block(work, 1, 3 * LANES, self.a.n, True).data

    def begin(self, traces, rhs, residual, real step):
        """All but the waiting sides. `residual` may be None. Returns the sum of its squares."""
        cdef Py_ssize_t group, count, last = (self.count - 1) // LANES
        cdef const real* table
        cdef const real* later
        cdef v.vec squares = v.splat(0.0)
        self.a.traces = contiguous(traces, self.a.shares.rows, self.axes, self.a.n, True)
        self.a.rhs = contiguous(rhs, self.count, self.axes, self.a.n, False)
        self.a.residual = contiguous(traces if residual is None else residual, self.count, self.axes, self.a.n, True)
        self.a.step = step
        cdef Arrays a = self.a
        cdef unsigned mode = v.flush_subnormals()
        for group in range(last + 1):
            table = self.table.data + self.rows[group] * self.table.step
            later = self.table.data + self.rows[min(group + 1, last)] * self.table.step
            count = min(LANES, self.count - LANES * group)
            if self.axes == 1:
                squares = squares + sweep_group(a, LANES * group, count, self.work, table, later, self.layers, 1)
            else:
                squares = squares + sweep_group(a, LANES * group, count, self.work, table, later, self.layers, 2)
        self.prepare()
        v.restore_subnormals(mode)
        return v.plus_lanes(0, squares)

    cdef void prepare(self) noexcept:
        """What other ranks need to step their copies of the waiting sides."""
        cdef Arrays a = self.a
        cdef Py_ssize_t i, k, line, sent
        cdef Side side
        cdef v.vec own
        for i in range(self.waiting_count):
            line, sent = self.waiting[2 * i], self.waiting[2 * i + 1]
            side = side_of(a, line // self.axes, line % self.axes, self.axes)
            for k from 0 <= k < (a.top if sent >= 0 else 0) by LANES:
                own = v.load(a.passed + a.n * a.places[PLACES * line + HELD] + k)
                own = (v.load(side.rhs + k) + own) - v.load(side.share + k) * own
                v.store(a.passed + a.n * sent + k, v.load(side.trace + k) + a.step * own)

    def finish(self):
        """The rest, for the arrays that `begin` was given, once `passed` has what other ranks sent."""
        cdef Arrays a = self.a
        cdef Py_ssize_t i, k, line
        cdef const int* ghost
        cdef const real* held
        cdef const real* share
        cdef Side side
        cdef v.vec residual, squares = v.splat(0.0)
        cdef unsigned mode = v.flush_subnormals()
        for i in range(self.waiting_count):
            line = self.waiting[2 * i]
            side = side_of(a, line // self.axes, line % self.axes, self.axes)
            held = a.passed + a.n * a.places[PLACES * line + HELD]
            for k from 0 <= k < a.top by LANES:
                residual = update(side, v.load(held + k), k, a.step, a.residual != a.traces)
                squares = squares + residual * residual
        for i in range(self.ghost_count):
            ghost = self.ghosts + 3 * i
            share = a.shares.data + ghost[0] // self.axes * a.shares.step + ghost[0] % self.axes * a.n
            for k from 0 <= k < a.top by LANES:
                residual = v.load(share + k) * v.load(a.passed + a.n * ghost[2] + k)
                v.store(a.traces + a.n * ghost[0] + k, v.load(a.passed + a.n * ghost[1] + k) + a.step * residual)
        v.restore_subnormals(mode)
        return v.plus_lanes(0, squares)
