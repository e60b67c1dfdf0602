/* Products of many vectors with many others, for Gram matrices and Cholesky factors.
 *
 * BLAS could do these, but its number of threads can be set only for the whole process, and on a
 * busy machine its threads wait for each other. A vector is given by its address, so it may lie
 * anywhere. */
#ifndef PLUS_PY_PRODUCTS_H
#define PLUS_PY_PRODUCTS_H

#include "_util/simd.h"

enum { PP_PRODUCT_CHUNK = 512 }; /* entries of a vector that are used while they are in the cache */

/* out[a][left + b] += sign * A[a][first:stop] @ B[b][first:stop], for k vectors A */
typedef struct {
    double *const *out;
    ptrdiff_t left;
    const double *const *A;
    ptrdiff_t k;
    const double *const *B;
    ptrdiff_t first, stop;
    double sign;
} PP_Products;

/* A tile of `high` by `wide` sums stays in registers. Edge tiles repeat the last vector. */
#define PP_PRODUCT_TILES(type, lanes, high, wide, sum_of_lanes)                                    \
    for (ptrdiff_t first = job->first; first < job->stop; first += PP_PRODUCT_CHUNK) {             \
        const ptrdiff_t m = PP_LEAST(PP_PRODUCT_CHUNK, job->stop - first);                         \
        for (ptrdiff_t j = start; j < stop; j += wide)                                             \
            for (ptrdiff_t top = 0; top < job->k; top += high) {                                   \
                const double *x[high], *y[wide];                                                   \
                const double *next =                                                               \
                    job->B[PP_LEAST(j + wide + top / high % wide, stop - 1)] + first;              \
                type sum[high][wide];                                                              \
                double totals[high][wide];                                                         \
                ptrdiff_t i = 0;                                                                   \
                PP_EACH (a, high) x[a] = job->A[PP_LEAST(top + a, job->k - 1)] + first;            \
                PP_EACH (b, wide) y[b] = job->B[PP_LEAST(j + b, stop - 1)] + first;                \
                PP_EACH (a, high)                                                                  \
                    PP_EACH (b, wide) sum[a][b] = (type){0};                                       \
                for (; i + lanes <= m; i += lanes) {                                               \
                    type xs[high];                                                                 \
                    PP_PREFETCH(next + i);                                                         \
                    PP_EACH (a, high) xs[a] = *(const type *)(x[a] + i);                           \
                    PP_EACH (b, wide) {                                                            \
                        const type other = *(const type *)(y[b] + i);                              \
                        PP_EACH (a, high) sum[a][b] += xs[a] * other;                              \
                    }                                                                              \
                }                                                                                  \
                PP_EACH (a, high)                                                                  \
                    PP_EACH (b, wide) {                                                            \
                        const type each = sum[a][b];                                               \
                        totals[a][b] = sum_of_lanes;                                               \
                    }                                                                              \
                for (; i < m; i++)                                                                 \
                    PP_EACH (a, high)                                                              \
                        PP_EACH (b, wide) totals[a][b] += x[a][i] * y[b][i];                       \
                for (int a = 0; a < high && top + a < job->k; a++)                                 \
                    for (int b = 0; b < wide && j + b < stop; b++)                                 \
                        job->out[top + a][job->left + j + b] += job->sign * totals[a][b];          \
            }                                                                                      \
    }

#ifdef PP_HAS_VECTORS
#define PP_EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#else
#define PP_EACH(i, count) for (int i = 0; i < (count); i++)
#endif

PP_VOID_LOOP(add_narrow_products, (const PP_Products *job, ptrdiff_t start, ptrdiff_t stop),
             (job, start, stop))
{
    PP_PRODUCT_TILES(pp_vector, PP_LANES, 3, 4, lane_sum(&each))
}

#ifdef PP_WITH_AVX2
#include <immintrin.h>
typedef double pp_wide_vector __attribute__((vector_size(64), aligned(8), may_alias));

static __attribute__((unused, target("avx512f,fma"))) void
add_wide_products(const PP_Products *job, ptrdiff_t start, ptrdiff_t stop)
{
    PP_PRODUCT_TILES(pp_wide_vector, 8, 4, 6, _mm512_reduce_add_pd((__m512d)each))
}
#endif

/* The `Products` with the vectors start:stop of B. This is a `Task` of team.h. */
static inline void add_products(void *job, ptrdiff_t start, ptrdiff_t stop)
{
#ifdef PP_WITH_AVX2
    if (__builtin_cpu_supports("avx512f")) {
        add_wide_products(job, start, stop);
        return;
    }
#endif
    add_narrow_products(job, start, stop);
}

/* x @ y, with enough partial sums to keep the processor busy */
PP_INLINE double long_dot_in_place(const double *x, const double *y, ptrdiff_t n)
{
    pp_vector sums[4] = {PP_SPREAD(0.0), PP_SPREAD(0.0), PP_SPREAD(0.0), PP_SPREAD(0.0)};
    ptrdiff_t i = 0;
    for (; i + 4 * PP_LANES <= n; i += 4 * PP_LANES)
        PP_EACH (a, 4) sums[a] += PP_AT(x + i + a * PP_LANES) * PP_AT(y + i + a * PP_LANES);
    for (; i + PP_LANES <= n; i += PP_LANES) sums[0] += PP_AT(x + i) * PP_AT(y + i);
    const pp_vector all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double sum = lane_sum(&all);
    for (; i < n; i++) sum += x[i] * y[i];
    return sum;
}

PP_LOOP(double, long_dot, (const double *x, const double *y, ptrdiff_t n), (x, y, n))
{
    return long_dot_in_place(x, y, n);
}

/* out[b] = B[b][first:stop] @ v[first:stop], for d vectors B */
PP_VOID_LOOP(dots,
             (double *PP_ONLY out, const double *const *B, ptrdiff_t d, const double *v,
              ptrdiff_t first, ptrdiff_t stop),
             (out, B, d, v, first, stop))
{
    for (ptrdiff_t j = 0; j < d; j += 8) { /* past the end, the last vector is done again */
        const double *y[8];
        pp_vector sums[8];
        ptrdiff_t i = first;
        PP_EACH (b, 8) y[b] = B[PP_LEAST(j + b, d - 1)], sums[b] = PP_SPREAD(0.0);
        for (; i + PP_LANES <= stop; i += PP_LANES)
            PP_EACH (b, 8) sums[b] += PP_AT(y[b] + i) * PP_AT(v + i);
        PP_EACH (b, 8) {
            const pp_vector each = sums[b];
            double sum = lane_sum(&each);
            for (ptrdiff_t rest = i; rest < stop; rest++) sum += y[b][rest] * v[rest];
            if (j + b < d) out[j + b] = sum;
        }
    }
}

/* y += factor * x */
PP_VOID_LOOP(add_multiple, (double *PP_ONLY y, double factor, const double *PP_ONLY x, ptrdiff_t n),
             (y, factor, x, n))
{
    for (ptrdiff_t i = 0; i < n; i++) y[i] += factor * x[i];
}

/* Finish entries first:stop of the k vectors x that solve L x = b, by rows of L. The entries
 * before `first` are solved, and their terms have been subtracted from entries first:stop. */
PP_VOID_LOOP(substitute,
             (double *const *x, ptrdiff_t k, const double *const *L, ptrdiff_t first,
              ptrdiff_t stop),
             (x, k, L, first, stop))
{
    for (ptrdiff_t j = first; j < stop; j++) {
        const double inverse = 1 / L[j][j];
        for (ptrdiff_t a = 0; a < k; a++) {
            const double known = long_dot_in_place(x[a] + first, L[j] + first, j - first);
            x[a][j] = (x[a][j] - known) * inverse;
        }
    }
}

#endif
