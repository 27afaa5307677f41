/* Some layers of a column as one value, through the vector extensions of GCC and Clang: doubles or, with SINGLE, twice
 * as many floats. A vector has 64 bytes with AVX-512, and otherwise 32, which may take a pair of narrower registers.
 * A mask is a vec whose lanes have all bits set or none. */
#ifndef PYMOIST_SIMD_H
#define PYMOIST_SIMD_H

#include <math.h>
#include <stdint.h>
#include <float.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#if __FINITE_MATH_ONLY__
#error "the kernels must see NaN: remove -ffast-math or -ffinite-math-only from the compiler's flags"
#endif
/* glibc has had its vector maths library since 2.22 on x86, and since 2.38 on Arm, where math.h declares it. */
#if defined(__x86_64__) && defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 22)
#define HALF_WIDTH(f) LIBRARY(b, HALF_LANES, f)
#elif defined(__aarch64__) && defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 38)
#define HALF_WIDTH(f) LIBRARY(n, HALF_LANES, f)
#endif
#define LIBRARY(isa, lanes, f) JOINED(isa, lanes, f)
#define JOINED(isa, lanes, f) _ZGV##isa##N##lanes##v_##f

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (vec_bits){__VA_ARGS__})
#endif

INLINE void prefetch(const void *p, int lines) {
#pragma GCC unroll 32
    for (int i = 0; i < lines; i++) __builtin_prefetch((const char *)p + 64 * i, 0, 2);
}
#define cache_lines(bytes) (((bytes) + 63) / 64)

/* The far tails of a cloud pass through the subnormal numbers, which many x86 processors handle very slowly. */
#ifdef __AVX2__
INLINE unsigned flush_subnormals(void) { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); return mode; }
INLINE void restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned mode) { (void)mode; }
#endif

#ifdef SINGLE
typedef float real;
typedef int32_t real_bits;
#define HALF_LANES 4
#define EPSILON FLT_EPSILON
#define TINY 1e-30f /* far from underflow */
#define MAGNITUDE INT32_MAX
#define MATH(name) name##f
#define OF_REALS(f) f##_ps
#define OF_BITS(f, suffix) f##epi32##suffix
#define EACH_LANE(f, a) {f(a[0]), f(a[1]), f(a[2]), f(a[3]), f(a[4]), f(a[5]), f(a[6]), f(a[7])}
#else
typedef double real;
typedef int64_t real_bits;
#define HALF_LANES 2
#define EPSILON DBL_EPSILON
#define TINY 1e-150
#define MAGNITUDE INT64_MAX
#define MATH(name) name
#define OF_REALS(f) f##_pd
#define OF_BITS(f, suffix) f##epi64##suffix
#define EACH_LANE(f, a) {f(a[0]), f(a[1]), f(a[2]), f(a[3])}
#endif

#ifdef __AVX512F__
#define VECTOR 64
#define AVX(f) OF_REALS(_mm512_##f)
#define FULL_WIDTH(f) LIBRARY(e, LANES, f)
#define LANES BY_PRECISION(16, 8)
#else
#define VECTOR 32
#define AVX(f) OF_REALS(_mm256_##f)
#define FULL_WIDTH(f) LIBRARY(d, LANES, f)
#define LANES BY_PRECISION(8, 4)
#endif
#ifdef SINGLE
#define BY_PRECISION(single, wide) single
#else
#define BY_PRECISION(single, wide) wide
#endif

typedef real vec __attribute__((vector_size(VECTOR)));
typedef real unaligned_vec __attribute__((vector_size(VECTOR), aligned(4), may_alias));
typedef real_bits vec_bits __attribute__((vector_size(VECTOR)));
typedef real vec_half __attribute__((vector_size(VECTOR / 2)));
typedef union { vec whole; vec_half half[2]; } vec_halves;
/* A vector of doubles, and as many of the others. */
typedef double doubles __attribute__((vector_size(VECTOR), aligned(8), may_alias));
typedef float floats __attribute__((vector_size(VECTOR / 2), aligned(4), may_alias));
typedef int32_t whole_numbers __attribute__((vector_size(VECTOR / 2)));

INLINE vec load(const real *p) { return *(const unaligned_vec *)p; }
INLINE void store(real *p, vec a) { *(unaligned_vec *)p = a; }
INLINE real lane(vec a, int i) { return a[i]; }
INLINE real larger(real a, real b) { return a > b ? a : b; }
INLINE vec keep(vec mask, vec a) { return (vec)((vec_bits)mask & (vec_bits)a); }

INLINE vec vabs(vec a) { return (vec)((vec_bits)a & MAGNITUDE); }

#ifdef __AVX2__
INLINE vec splat(real a) { return AVX(set1)(a); }
#else
INLINE vec splat(real a) { return a - (vec){0}; } /* which keeps the sign of a zero */
#endif

#if VECTOR == 64
INLINE doubles widen(floats a) { return _mm512_cvtps_pd(a); }
#elif defined(__AVX2__)
INLINE doubles widen(floats a) { return _mm256_cvtps_pd(a); } /* GCC's own way passes through memory */
#else
INLINE doubles widen(floats a) { return __builtin_convertvector(a, doubles); }
#endif
INLINE floats narrow(doubles a) { return __builtin_convertvector(a, floats); }

/* The loads and stores of the other precision convert. */
#ifdef SINGLE
#if VECTOR == 64
INLINE vec joined(doubles a, doubles b) { return _mm512_insertf32x8(_mm512_castps256_ps512(narrow(a)), narrow(b), 1); }
INLINE doubles low_half(vec a) { return widen(_mm512_castps512_ps256(a)); }
INLINE doubles high_half(vec a) { return widen(_mm512_extractf32x8_ps(a, 1)); }
#elif defined(__AVX2__)
INLINE vec joined(doubles a, doubles b) { return _mm256_set_m128(narrow(b), narrow(a)); }
INLINE doubles low_half(vec a) { return widen(_mm256_castps256_ps128(a)); }
INLINE doubles high_half(vec a) { return widen(_mm256_extractf128_ps(a, 1)); }
#else
INLINE vec joined(doubles a, doubles b) { return (vec_halves){.half = {narrow(a), narrow(b)}}.whole; }
INLINE doubles low_half(vec a) { return widen((vec_halves){a}.half[0]); }
INLINE doubles high_half(vec a) { return widen((vec_halves){a}.half[1]); }
#endif
#define LOW(p) ((doubles *)(p))[0]
#define HIGH(p) ((doubles *)(p))[1]
INLINE vec load_floats(const float *p) { return load(p); }
INLINE void store_floats(float *p, vec a) { store(p, a); }
INLINE vec load_doubles(const double *p) { return joined(LOW(p), HIGH(p)); }
INLINE vec difference(const double *p, const double *q) { return joined(LOW(p) - LOW(q), HIGH(p) - HIGH(q)); }
INLINE void store_sum(double *p, const double *base, vec a) {
    LOW(p) = LOW(base) + low_half(a);
    HIGH(p) = HIGH(base) + high_half(a);
}
#else
INLINE vec load_floats(const float *p) { return widen(*(const floats *)p); }
INLINE void store_floats(float *p, vec a) { *(floats *)p = narrow(a); }
#endif

/* `shift_up` gives each lane the value of the one beneath it, and the first the last of `lower`. */
#if VECTOR == 64
INLINE vec shift_up(vec lower, vec a) { return (vec)OF_BITS(_mm512_alignr_, )((__m512i)a, (__m512i)lower, LANES - 1); }

/* Each stage swaps the blocks of this size that lie off the diagonal of a square twice as large. */
INLINE void swap_blocks(vec *a, int size) {
    vec_bits own = BY_PRECISION(((vec_bits){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}),
                                ((vec_bits){0, 1, 2, 3, 4, 5, 6, 7}));
    vec_bits first = own + (((own & size) != 0) & (LANES - size));
#pragma GCC unroll 16
    for (int i = 0; i < LANES; i++) {
        if (i & size) continue;
        vec upper = a[i], lower = a[i + size];
        a[i] = AVX(permutex2var)(upper, (__m512i)first, lower);
        a[i + size] = AVX(permutex2var)(upper, (__m512i)(first + size), lower);
    }
}

INLINE void transpose(vec *a) {
    swap_blocks(a, 1), swap_blocks(a, 2), swap_blocks(a, 4);
    if (LANES > 8) swap_blocks(a, 8);
}
#elif defined(SINGLE)
INLINE vec shift_up(vec lower, vec a) { return SHUFFLE(lower, a, 7, 8, 9, 10, 11, 12, 13, 14); }

INLINE void transpose(vec *a) {
    vec b[8], c[8];
#pragma GCC unroll 4
    for (int i = 0; i < 8; i += 2) {
        b[i] = SHUFFLE(a[i], a[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        b[i + 1] = SHUFFLE(a[i], a[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        int j = i / 2 * 4 + i % 2;
        c[2 * i] = SHUFFLE(b[j], b[j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        c[2 * i + 1] = SHUFFLE(b[j], b[j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        a[i] = SHUFFLE(c[i], c[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        a[i + 4] = SHUFFLE(c[i], c[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}
#else
INLINE vec shift_up(vec lower, vec a) { return SHUFFLE(lower, a, 3, 4, 5, 6); }

INLINE void transpose(vec *a) {
    vec even = SHUFFLE(a[0], a[1], 0, 4, 2, 6), odd = SHUFFLE(a[0], a[1], 1, 5, 3, 7);
    vec next_even = SHUFFLE(a[2], a[3], 0, 4, 2, 6), next_odd = SHUFFLE(a[2], a[3], 1, 5, 3, 7);
    a[0] = SHUFFLE(even, next_even, 0, 1, 4, 5);
    a[1] = SHUFFLE(odd, next_odd, 0, 1, 4, 5);
    a[2] = SHUFFLE(even, next_even, 2, 3, 6, 7);
    a[3] = SHUFFLE(odd, next_odd, 2, 3, 6, 7);
}
#endif

INLINE double plus_lanes(double total, vec a) {
#pragma GCC unroll 16
    for (int i = 0; i < LANES; i++) total += a[i];
    return total;
}

#if VECTOR == 64
INLINE real largest(vec a) { return AVX(reduce_max)(a); }
INLINE vec choose(vec mask, vec a, vec b) {
    return (vec)_mm512_ternarylogic_epi32((__m512i)mask, (__m512i)a, (__m512i)b, 0xca);
}
INLINE int any_lane(vec mask) { return OF_BITS(_mm512_mov, _mask)((__m512i)mask); }
#else
INLINE real largest(vec a) {
    real most = larger(larger(a[0], a[1]), larger(a[2], a[3]));
    if (LANES == 4) return most;
    return larger(most, larger(larger(a[LANES - 4], a[LANES - 3]), larger(a[LANES - 2], a[LANES - 1])));
}
#ifdef __AVX2__
INLINE vec choose(vec mask, vec a, vec b) { return AVX(blendv)(b, a, mask); }
INLINE int any_lane(vec mask) { return AVX(movemask)(mask); }
#endif
#endif

/* vmax and vmin return their second argument where either is NaN. */
#ifdef __AVX2__
INLINE vec less(vec a, vec b) { return (vec)(a < b); }
INLINE vec vmax(vec a, vec b) { return AVX(max)(a, b); }
INLINE vec vmin(vec a, vec b) { return AVX(min)(a, b); }
INLINE vec vsqrt(vec a) { return AVX(sqrt)(a); }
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
INLINE vec vsqrt(vec a) { return (vec)EACH_LANE(MATH(sqrt), a); }
INLINE int any_lane(vec mask) { return largest(keep(mask, splat(1))) > 0; }
#endif

/* The vector maths library is called by name, so that no -ffast-math is needed. */
#if defined(HALF_WIDTH) && defined(__AVX2__)
#define ELEMENTARY(name, f) \
    vec FULL_WIDTH(f)(vec) __attribute__((const)); \
    INLINE vec name(vec a) { return FULL_WIDTH(f)(a); }
#elif defined(HALF_WIDTH)
#ifdef __x86_64__
#define DECLARE(f) vec_half HALF_WIDTH(f)(vec_half) __attribute__((const));
#else
#define DECLARE(f)
#endif
#define ELEMENTARY(name, f) DECLARE(f) INLINE vec name(vec a) { \
    vec_halves x = {a}; \
    return (vec_halves){.half = {(vec_half)HALF_WIDTH(f)(x.half[0]), (vec_half)HALF_WIDTH(f)(x.half[1])}}.whole; \
}
#else
#define ELEMENTARY(name, f) INLINE vec name(vec a) { return (vec)EACH_LANE(f, a); }
#endif
ELEMENTARY(vexp, MATH(exp))
ELEMENTARY(vlog, MATH(log))

/* The powers in the equation of state have quick forms for the Earth's air. */
static __attribute__((noinline, unused, const)) vec any_power(vec x, vec power) { return vexp(power * vlog(x)); }
INLINE int is_usual(vec power, real usual) {
    return __builtin_expect(MATH(fabs)(power[0] - usual) <= 4 * EPSILON * usual, 1);
}

/* The `usual` power is 2.5 or 3.5. */
INLINE vec half_power(vec x, vec power, real usual) {
    return is_usual(power, usual) ? (usual > 3 ? x * (x * x) : x * x) * vsqrt(x) : any_power(x, power);
}

/* The bits of a float are nearly linear in its logarithm, which gives x^(-1/5) to a few per cent. */
#define ROUGH_ROOT(x, singles, bits) \
    (singles)__builtin_convertvector(1.27783e9f - 0.2f * __builtin_convertvector((bits)(x), singles), bits)
#ifdef SINGLE
INLINE vec rough_root(vec x) { return ROUGH_ROOT(x, vec, vec_bits); }
#else
INLINE vec rough_root(vec x) { return widen(ROUGH_ROOT(narrow(x), floats, whole_numbers)); }
#endif

/* The power in the Exner function, in place. The Earth's is x^(2/5), which is found to round-off for 1e-30 < x < 1e30.
 * With e = 1 - x y^5 the root x^(-1/5) is y (1 - e)^(-1/5), and two rounds of that series finish the rough one.
 * Each line waits for the last, so four vectors go in step, and up to three beyond the end are overwritten. */
#define FOUR(...) { enum {i = 0}; __VA_ARGS__; } { enum {i = 1}; __VA_ARGS__; } \
                  { enum {i = 2}; __VA_ARGS__; } { enum {i = 3}; __VA_ARGS__; }
#define OVER(a, b) splat((double)a / b)
static __attribute__((noinline, unused)) void exner_powers(real *x, long count, vec power) {
    if (!is_usual(power, 0.4)) {
        for (real *end = x + count; x < end; x += LANES) store(x, any_power(load(x), power));
        return;
    }
    for (real *end = x + count; x < end; x += 4 * LANES) {
        vec y[4], z[4], e[4];
        FOUR(y[i] = rough_root(load(x + LANES * i)))
        FOUR(z[i] = y[i] * y[i])
        FOUR(e[i] = 1 - (load(x + LANES * i) * y[i]) * (z[i] * z[i]))
        FOUR(z[i] = (OVER(1, 5) + OVER(3, 25) * e[i]) + (e[i] * e[i]) * (OVER(11, 125) + OVER(44, 625) * e[i]))
        FOUR(y[i] += (y[i] * e[i]) * z[i])
        FOUR(z[i] = y[i] * y[i]; y[i] *= load(x + LANES * i))
        FOUR(e[i] = 1 - y[i] * (z[i] * z[i]); y[i] *= z[i])
        FOUR(z[i] = sizeof(real) == 8 ? OVER(3, 5) + e[i] * (OVER(12, 25) + OVER(52, 125) * e[i]) : OVER(3, 5))
        FOUR(store(x + LANES * i, y[i] + (y[i] * e[i]) * z[i]))
    }
}

#endif
