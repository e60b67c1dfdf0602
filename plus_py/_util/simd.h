/* What the vector loops need of the compiler and the processor.
 *
 * With GCC or clang a loop is written once, on vectors of four doubles. On x86 it is built twice,
 * for AVX2 and for the baseline, and each call picks one, so that one binary runs anywhere. Other
 * compilers get vectors of one double, as does any that is given -DPLUS_PY_PORTABLE.
 *
 * Macros, constants and types start with PP_ or pp_, as system headers take many plain names.
 */
#ifndef PLUS_PY_SIMD_H
#define PLUS_PY_SIMD_H

#include <math.h>
#include <stddef.h>

#define PP_ONLY __restrict
#define PP_LEAST(a, b) ((a) < (b) ? (a) : (b))

#if defined(__GNUC__) && !defined(PLUS_PY_PORTABLE)
#define PP_HAS_VECTORS
#pragma GCC diagnostic ignored "-Wpsabi" /* no function that is called passes a vector */
#define PP_INLINE static inline __attribute__((always_inline, unused))
enum { PP_LANES = 4 };
typedef double pp_vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long pp_mask __attribute__((vector_size(32)));
#define PP_SPREAD(x) ((pp_vector){(x), (x), (x), (x)})
#define PP_LANE(v, i) ((v)[i])
#define PP_PREFETCH __builtin_prefetch
#define PP_LANE_NUMBERS ((pp_vector){0, 1, 2, 3})
#define PP_CHOOSE(test, a, b)                                                                      \
    ((pp_vector)(((pp_mask)(test) & (pp_mask)(a)) | (~(pp_mask)(test) & (pp_mask)(b))))
#define PP_MAGNITUDE(v) ((pp_vector)((pp_mask)(v) & ~(pp_mask)PP_SPREAD(-0.0)))
#else
#define PP_INLINE static __inline
enum { PP_LANES = 1 };
typedef double pp_vector;
#define PP_SPREAD(x) (x)
#define PP_LANE(v, i) (v)
#define PP_PREFETCH(pointer)
#define PP_LANE_NUMBERS 0.0
#define PP_CHOOSE(test, a, b) ((test) ? (a) : (b))
#define PP_MAGNITUDE(v) fabs(v)
#endif

#define PP_AT(pointer) (*(pp_vector *)(pointer))
#define PP_SMALLER(a, b) PP_CHOOSE((a) < (b), a, b)
#define PP_LARGER(a, b) PP_CHOOSE((a) > (b), a, b)

PP_INLINE double lane_sum(const pp_vector *v)
{
    double sum = 0;
    for (int i = 0; i < PP_LANES; i++) sum += PP_LANE(*v, i);
    return sum;
}

/* `PP_LOOP(type, name, (parameters), (arguments)) { body }` defines a function with both builds.
 * PP_VOID_LOOP is the same for one that returns nothing. */
#if defined(__x86_64__) && defined(PP_HAS_VECTORS)
#define PP_WITH_AVX2 static __attribute__((unused, target("avx2,fma")))
PP_INLINE int has_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#define PP_BOTH_BUILDS(type, give, name, parameters, arguments)                                    \
    PP_INLINE type name##_body parameters;                                                         \
    PP_WITH_AVX2 type name##_avx2 parameters                                                       \
    {                                                                                              \
        give name##_body arguments;                                                                \
    }                                                                                              \
    static __attribute__((unused, noinline)) type name##_plain parameters                          \
    {                                                                                              \
        give name##_body arguments;                                                                \
    }                                                                                              \
    PP_INLINE type name parameters                                                                 \
    {                                                                                              \
        give has_avx2() ? name##_avx2 arguments : name##_plain arguments;                          \
    }                                                                                              \
    PP_INLINE type name##_body parameters
#else
#define has_avx2() 0
#define PP_BOTH_BUILDS(type, give, name, parameters, arguments) PP_INLINE type name parameters
#endif
#define PP_LOOP(type, name, parameters, arguments)                                                 \
    PP_BOTH_BUILDS(type, return, name, parameters, arguments)
#define PP_VOID_LOOP(name, parameters, arguments)                                                  \
    PP_BOTH_BUILDS(void, , name, parameters, arguments)

#endif
