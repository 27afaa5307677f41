"""The solve of `columns.helmholtz` for one group of lines, which lie side by side in the lanes of each level."""

from pymoist.kernels cimport simd as v
from pymoist.kernels.simd cimport LANES, real


cdef inline v.vec dot(const real* row, const real* values, Py_ssize_t n, int nodes) noexcept:
    cdef v.vec total = v.load(row) * v.load(values)
    return total + v.load(row + LANES) * v.load(values + LANES * n) if nodes == 2 else total


cdef inline void helmholtz_group(
    real* r, real* t, const real* table, const real* later, Py_ssize_t layers, Py_ssize_t n, int nodes, bint forced
) noexcept:
    """Up and down, while the `later` table is prefetched at an even pace. If `forced`, t starts as a rhs of its own."""
    cdef Py_ssize_t i, k, entries = LANES * (2 + nodes * (4 + nodes)), pace = entries // 2
    cdef const real* row = table
    cdef const real* own
    cdef v.vec above, x = v.splat(0.0), handed = v.splat(0.0)
    cdef v.vec solved[2]
    for k from 0 <= k <= LANES * layers by LANES:
        v.prefetch(later, v.cache_lines(4 * nodes * v.VECTOR))
        if forced:
            handed = handed + v.load(t + k)
        x = (dot(row + 2 * LANES, r + k, n, nodes) + handed) - v.load(row) * x
        handed = dot(row + 2 * LANES + LANES * nodes, r + k, n, nodes)
        v.store(t + k, x)
        row, later = row + entries, later + pace
    row = row - entries
    for k from LANES * (layers - 1) >= k >= 0 by LANES:
        v.prefetch(later, v.cache_lines(4 * nodes * v.VECTOR))
        row, later, above = row - entries, later + pace, x
        x = v.load(t + k) - v.load(row + LANES) * above
        if forced:
            v.store(t + k, x)
        for i in range(nodes):
            own = row + 2 * LANES + 2 * LANES * nodes + LANES * i * (2 + nodes)
            solved[i] = dot(own + 2 * LANES, r + k, n, nodes) + v.load(own + LANES) * above + v.load(own) * x
        for i in range(nodes):
            v.store(r + LANES * i * n + k, solved[i])
