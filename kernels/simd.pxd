# Cython takes a vec for a double, so its arithmetic passes through to the C compiler's vector operators.

cdef extern from "simd.h" nogil:
    enum: LANES
    ctypedef double vec
    vec load(const double* p)
    void store(double* p, vec a)
    const double* moved(const double* p, int layers)
    vec splat(double a)
    double lane(vec a, int i)
    double largest(vec a)
    vec less(vec a, vec b)
    vec keep(vec mask, vec a)
    vec choose(vec mask, vec a, vec b)
    vec shift_up(vec lower, vec a)
    vec vabs(vec a)
    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    vec vsqrt(vec a)
    vec vexp(vec a)
    vec vlog(vec a)
    void two_fifths_powers(double* x, long count)
    void transpose(vec* a, vec* b, vec* c, vec* d)
    unsigned flush_subnormals()
    void restore_subnormals(unsigned mode)
    void prefetch(const double* p, int cache_lines)
