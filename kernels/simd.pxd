# Cython takes a real and a vec for doubles, so their arithmetic passes through to the C compiler's vector operators.
# A constant that no float holds exactly must be a `splat`.

cdef extern from "simd.h" nogil:
    enum: LANES, VECTOR
    ctypedef double real
    ctypedef double vec
    const real EPSILON, TINY
    vec load(const real* p)
    void store(real* p, vec a)
    vec load_floats(const float* p)
    void store_floats(float* p, vec a)
    vec load_doubles(const double* p)
    vec difference(const double* p, const double* q)
    void store_sum(double* p, const double* base, vec a)
    vec splat(real a)
    real lane(vec a, int i)
    real largest(vec a)
    double plus_lanes(double total, vec a)
    bint any_lane(vec mask)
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
    vec half_power(vec x, vec power, real usual)
    void exner_powers(real* x, long count, vec power)
    void transpose(vec* square)
    unsigned flush_subnormals()
    void restore_subnormals(unsigned mode)
    void prefetch(const void* p, int lines)
    int cache_lines(int size)
