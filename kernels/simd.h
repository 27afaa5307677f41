/* Four layers of a column as one value, through the vector extensions of GCC and Clang.
 * The compiler maps the type to AVX2 or AVX-512 registers where it may, and to pairs of narrower ones elsewhere.
 * A mask is a vec whose lanes have all bits set or none.
 * With SINGLE a vec is eight layers of floats, which lie in the room of four doubles. It has only what transport needs. */
#ifndef PYMOIST_SIMD_H
#define PYMOIST_SIMD_H

#include <math.h>
#include <stdint.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#if __FINITE_MATH_ONLY__
#error "the kernels must see NaN: remove -ffast-math or -ffinite-math-only from the compiler's flags"
#endif
/* glibc has had its vector maths library since 2.22 on x86, and since 2.38 on Arm, where math.h declares it. */
#if defined(__x86_64__) && defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 22)
#define OF_PAIR(f, a) _ZGVbN2v_##f(a)
#elif defined(__aarch64__) && defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 38)
#define OF_PAIR(f, a) (vec_half)_ZGVnN2v_##f((__f64x2_t)(a))
#endif

#define LANES 4
#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (vec_bits){__VA_ARGS__})
#endif

INLINE void prefetch(const double *p, int cache_lines) {
#pragma GCC unroll 32
    for (int i = 0; i < cache_lines; i++) __builtin_prefetch(p + 8 * i, 0, 2);
}

/* The far tails of a cloud pass through the subnormal numbers, which many x86 processors handle very slowly. */
#ifdef __AVX2__
INLINE unsigned flush_subnormals(void) { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); return mode; }
INLINE void restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned mode) { (void)mode; }
#endif

#ifdef SINGLE

typedef float vec __attribute__((vector_size(32)));
typedef float unaligned_vec __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t vec_bits __attribute__((vector_size(32)));

INLINE const double *moved(const double *p, int layers) { return (const double *)((const float *)p + layers); }
INLINE vec load(const double *p) { return *(const unaligned_vec *)p; }
INLINE void store(double *p, vec a) { *(unaligned_vec *)p = a; }
INLINE vec splat(float a) { return (vec){a, a, a, a, a, a, a, a}; }
INLINE vec keep(vec mask, vec a) { return (vec)((vec_bits)mask & (vec_bits)a); }
INLINE vec shift_up(vec lower, vec a) { return SHUFFLE(lower, a, 7, 8, 9, 10, 11, 12, 13, 14); }
#ifdef __AVX2__
INLINE vec vmax(vec a, vec b) { return _mm256_max_ps(a, b); }
#else
INLINE vec vmax(vec a, vec b) { return (vec)((vec_bits)keep((vec)(a > b), a) | (~(a > b) & (vec_bits)b)); }
#endif

#else

typedef double vec __attribute__((vector_size(32)));
typedef double unaligned_vec __attribute__((vector_size(32), aligned(8)));
typedef int64_t vec_bits __attribute__((vector_size(32)));
typedef double vec_half __attribute__((vector_size(16)));
typedef union { vec whole; vec_half half[2]; } vec_halves;
typedef float vec_single __attribute__((vector_size(16)));
typedef int32_t vec_single_bits __attribute__((vector_size(16)));

INLINE const double *moved(const double *p, int layers) { return p + layers; }
INLINE vec load(const double *p) { return *(const unaligned_vec *)p; }
INLINE void store(double *p, vec a) { *(unaligned_vec *)p = a; }
INLINE vec splat(double a) { return (vec){a, a, a, a}; }
INLINE double lane(vec a, int i) { return a[i]; }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double largest(vec a) { return larger(larger(a[0], a[1]), larger(a[2], a[3])); }
INLINE vec keep(vec mask, vec a) { return (vec)((vec_bits)mask & (vec_bits)a); }
INLINE vec vabs(vec a) { return (vec)((vec_bits)a & INT64_MAX); }

/* Each lane takes the value of the one beneath it; the first takes the last of `lower`. */
INLINE vec shift_up(vec lower, vec a) { return SHUFFLE(lower, a, 3, 4, 5, 6); }

INLINE void transpose(vec *a, vec *b, vec *c, vec *d) {
    vec ab_even = SHUFFLE(*a, *b, 0, 4, 2, 6), ab_odd = SHUFFLE(*a, *b, 1, 5, 3, 7);
    vec cd_even = SHUFFLE(*c, *d, 0, 4, 2, 6), cd_odd = SHUFFLE(*c, *d, 1, 5, 3, 7);
    *a = SHUFFLE(ab_even, cd_even, 0, 1, 4, 5);
    *b = SHUFFLE(ab_odd, cd_odd, 0, 1, 4, 5);
    *c = SHUFFLE(ab_even, cd_even, 2, 3, 6, 7);
    *d = SHUFFLE(ab_odd, cd_odd, 2, 3, 6, 7);
}

#define BY_LANE(f, a) ((vec){f(a[0]), f(a[1]), f(a[2]), f(a[3])})

/* vmax and vmin return their second argument where either is NaN. */
#ifdef __AVX2__
INLINE vec less(vec a, vec b) { return (vec)(a < b); }
INLINE vec choose(vec mask, vec a, vec b) { return _mm256_blendv_pd(b, a, mask); }
INLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE vec vsqrt(vec a) { return _mm256_sqrt_pd(a); }
#else
/* By halves, since GCC compares a vector that is wider than a register lane by lane. */
INLINE vec less(vec a, vec b) {
    vec_halves x = {a}, y = {b};
    return (vec_halves){.half = {(vec_half)(x.half[0] < y.half[0]), (vec_half)(x.half[1] < y.half[1])}}.whole;
}
INLINE vec choose(vec mask, vec a, vec b) {
    return (vec)(((vec_bits)mask & (vec_bits)a) | (~(vec_bits)mask & (vec_bits)b));
}
INLINE vec vmax(vec a, vec b) { return choose(less(b, a), a, b); }
INLINE vec vmin(vec a, vec b) { return choose(less(a, b), a, b); }
INLINE vec vsqrt(vec a) { return BY_LANE(sqrt, a); }
#endif

/* The vector maths library is called by name, so that no -ffast-math is needed. */
#if defined(OF_PAIR) && defined(__AVX2__)
vec _ZGVdN4v_exp(vec) __attribute__((const));
vec _ZGVdN4v_log(vec) __attribute__((const));
INLINE vec vexp(vec a) { return _ZGVdN4v_exp(a); }
INLINE vec vlog(vec a) { return _ZGVdN4v_log(a); }
#elif defined(OF_PAIR)
#ifdef __x86_64__
vec_half _ZGVbN2v_exp(vec_half) __attribute__((const));
vec_half _ZGVbN2v_log(vec_half) __attribute__((const));
#endif
#define BY_HALF(f, x) ((vec_halves){.half = {OF_PAIR(f, x.half[0]), OF_PAIR(f, x.half[1])}}.whole)
INLINE vec vexp(vec a) { vec_halves x = {a}; return BY_HALF(exp, x); }
INLINE vec vlog(vec a) { vec_halves x = {a}; return BY_HALF(log, x); }
#else
INLINE vec vexp(vec a) { return BY_LANE(exp, a); }
INLINE vec vlog(vec a) { return BY_LANE(log, a); }
#endif

#ifdef __AVX2__
INLINE vec widen(vec_single a) { return _mm256_cvtps_pd(a); } /* GCC's own way passes through memory */
#else
INLINE vec widen(vec_single a) { return __builtin_convertvector(a, vec); }
#endif

/* The bits of a float are nearly linear in its logarithm, which gives x^(-1/5) to a few per cent. */
INLINE vec rough_root(vec x) {
    vec_single bits = __builtin_convertvector((vec_single_bits)__builtin_convertvector(x, vec_single), vec_single);
    return widen((vec_single)__builtin_convertvector(1.27783e9f - 0.2f * bits, vec_single_bits));
}

/* x^(2/5), the power in the Exner function, in place, to round-off for 1e-30 < x < 1e30.
 * With e = 1 - x y^5 the root x^(-1/5) is y (1 - e)^(-1/5), and two rounds of that series finish the rough one.
 * Each line waits for the last, so four vectors go in step, and up to three beyond the end are overwritten. */
#define FOUR(...) { enum {i = 0}; __VA_ARGS__; } { enum {i = 1}; __VA_ARGS__; } \
                  { enum {i = 2}; __VA_ARGS__; } { enum {i = 3}; __VA_ARGS__; }
static __attribute__((noinline, unused)) void two_fifths_powers(double *x, long count) {
    for (double *end = x + count; x < end; x += 16) {
        vec y[4], z[4], e[4];
        FOUR(y[i] = rough_root(load(x + 4 * i)))
        FOUR(z[i] = y[i] * y[i])
        FOUR(e[i] = 1.0 - (load(x + 4 * i) * y[i]) * (z[i] * z[i]))
        FOUR(z[i] = (1.0 / 5 + 3.0 / 25 * e[i]) + (e[i] * e[i]) * (11.0 / 125 + 44.0 / 625 * e[i]))
        FOUR(y[i] += (y[i] * e[i]) * z[i])
        FOUR(z[i] = y[i] * y[i]; y[i] *= load(x + 4 * i))
        FOUR(e[i] = 1.0 - y[i] * (z[i] * z[i]); y[i] *= z[i])
        FOUR(store(x + 4 * i, y[i] + (y[i] * e[i]) * (3.0 / 5 + e[i] * (12.0 / 25 + 52.0 / 125 * e[i]))))
    }
}

#endif
#endif
