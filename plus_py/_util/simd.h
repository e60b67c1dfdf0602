/* What the vector loops need of the compiler and the processor.
 *
 * With GCC or clang a loop is written once, on vectors of four doubles. On x86 it is built twice,
 * for AVX2 and for the baseline, and each call picks one, so that one binary runs anywhere. Other
 * compilers get vectors of one double. */
#ifndef PLUS_PY_SIMD_H
#define PLUS_PY_SIMD_H

#include <math.h>
#include <stddef.h>

#define ONLY __restrict
#define LEAST(a, b) ((a) < (b) ? (a) : (b))

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wpsabi" /* no function that is called passes a vector */
#define INLINE static inline __attribute__((always_inline, unused))
enum { LANES = 4 };
typedef double vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long mask __attribute__((vector_size(32)));
#define SPREAD(x) ((vector){(x), (x), (x), (x)})
#define LANE(v, i) ((v)[i])
#define PREFETCH __builtin_prefetch
#define LANE_NUMBERS ((vector){0, 1, 2, 3})
#define CHOOSE(test, a, b) ((vector)(((mask)(test) & (mask)(a)) | (~(mask)(test) & (mask)(b))))
#define MAGNITUDE(v) ((vector)((mask)(v) & ~(mask)SPREAD(-0.0)))
#else
#define INLINE static __inline
enum { LANES = 1 };
typedef double vector;
#define SPREAD(x) (x)
#define LANE(v, i) (v)
#define PREFETCH(pointer)
#define LANE_NUMBERS 0.0
#define CHOOSE(test, a, b) ((test) ? (a) : (b))
#define MAGNITUDE(v) fabs(v)
#endif

#define AT(pointer) (*(vector *)(pointer))
#define SMALLER(a, b) CHOOSE((a) < (b), a, b)
#define LARGER(a, b) CHOOSE((a) > (b), a, b)

INLINE double lane_sum(const vector *v)
{
    double sum = 0;
    for (int i = 0; i < LANES; i++) sum += LANE(*v, i);
    return sum;
}

/* `LOOP(type, name, (parameters), (arguments)) { body }` defines a function with both builds.
 * VOID_LOOP is the same for one that returns nothing. */
#if defined(__x86_64__) && defined(__GNUC__)
#define WITH_AVX2 static __attribute__((unused, target("avx2,fma")))
INLINE int has_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#define BOTH_BUILDS(type, give, name, parameters, arguments)                                       \
    INLINE type name##_body parameters;                                                            \
    WITH_AVX2 type name##_avx2 parameters { give name##_body arguments; }                          \
    static __attribute__((unused, noinline)) type name##_plain parameters                          \
    {                                                                                              \
        give name##_body arguments;                                                                \
    }                                                                                              \
    INLINE type name parameters                                                                    \
    {                                                                                              \
        give has_avx2() ? name##_avx2 arguments : name##_plain arguments;                          \
    }                                                                                              \
    INLINE type name##_body parameters
#else
#define has_avx2() 0
#define BOTH_BUILDS(type, give, name, parameters, arguments) INLINE type name parameters
#endif
#define LOOP(type, name, parameters, arguments)                                                    \
    BOTH_BUILDS(type, return, name, parameters, arguments)
#define VOID_LOOP(name, parameters, arguments) BOTH_BUILDS(void, , name, parameters, arguments)

#endif
