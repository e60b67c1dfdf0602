/* Inner loops that the compiler vectorises. Where the loader can choose between builds of a
 * function, each is built for AVX2 as well as for the baseline, so one binary runs anywhere. */
#ifndef PLUS_PY_LOOPS_H
#define PLUS_PY_LOOPS_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LOOP static __attribute__((unused, target_clones("arch=x86-64-v3", "default")))
#else
#define LOOP static inline
#endif
#define ONLY __restrict

/* out = scale * base - column_stack(columns)[first:first + n] @ coef */
LOOP void subtract_columns(double *ONLY out, const double *ONLY base, double scale,
                           const size_t *columns, const double *coef, ptrdiff_t d,
                           ptrdiff_t first, ptrdiff_t n)
{
#define COLUMN(k) ((const double *)columns[k] + first)
    ptrdiff_t i, k = 0;
    for (i = 0; i < n; i++) out[i] = scale * base[i];
    for (; k + 8 <= d; k += 8) {
        const double *x0 = COLUMN(k), *x1 = COLUMN(k + 1), *x2 = COLUMN(k + 2);
        const double *x3 = COLUMN(k + 3), *x4 = COLUMN(k + 4), *x5 = COLUMN(k + 5);
        const double *x6 = COLUMN(k + 6), *x7 = COLUMN(k + 7);
        const double c0 = coef[k], c1 = coef[k + 1], c2 = coef[k + 2], c3 = coef[k + 3];
        const double c4 = coef[k + 4], c5 = coef[k + 5], c6 = coef[k + 6], c7 = coef[k + 7];
#pragma omp simd
        for (i = 0; i < n; i++)
            out[i] = (out[i] - c0 * x0[i] - c1 * x1[i] - c2 * x2[i] - c3 * x3[i])
                   - (c4 * x4[i] + c5 * x5[i] + c6 * x6[i] + c7 * x7[i]);
    }
    for (; k < d; k++) {
        const double *x = COLUMN(k), c = coef[k];
#pragma omp simd
        for (i = 0; i < n; i++) out[i] -= c * x[i];
    }
}

/* centre = base - C @ mid and spread = abs(C) @ radius, for C as in subtract_columns */
LOOP void bound_columns(double *ONLY centre, double *ONLY spread, const double *ONLY base,
                        const size_t *columns, const double *mid, const double *radius,
                        ptrdiff_t d, ptrdiff_t first, ptrdiff_t n)
{
    ptrdiff_t i, k = 0;
    for (i = 0; i < n; i++) centre[i] = base[i], spread[i] = 0;
    for (; k + 4 <= d; k += 4) {
        const double *x0 = COLUMN(k), *x1 = COLUMN(k + 1), *x2 = COLUMN(k + 2);
        const double *x3 = COLUMN(k + 3);
        const double m0 = mid[k], m1 = mid[k + 1], m2 = mid[k + 2], m3 = mid[k + 3];
        const double r0 = radius[k], r1 = radius[k + 1], r2 = radius[k + 2], r3 = radius[k + 3];
#pragma omp simd
        for (i = 0; i < n; i++) {
            centre[i] = centre[i] - m0 * x0[i] - m1 * x1[i] - m2 * x2[i] - m3 * x3[i];
            spread[i] = spread[i] + r0 * fabs(x0[i]) + r1 * fabs(x1[i]) + r2 * fabs(x2[i])
                      + r3 * fabs(x3[i]);
        }
    }
    for (; k < d; k++) {
        const double *x = COLUMN(k), m = mid[k], r = radius[k];
#pragma omp simd
        for (i = 0; i < n; i++) centre[i] -= m * x[i], spread[i] += r * fabs(x[i]);
    }
#undef COLUMN
}

enum { BATCH = 16 };

/* out = base - column_stack(columns)[row] @ betas, for betas of shape (d, BATCH). Returns the
 * first i at which out[i] is within margin[i] of lam[i] * [lower, upper]'s outside, or BATCH. */
LOOP int row_times_batch(double *ONLY out, double base, const size_t *columns, ptrdiff_t row,
                         const double *ONLY betas, ptrdiff_t d, const double *lam,
                         const double *margin, double lower, double upper)
{
    double sum[BATCH];
    for (int i = 0; i < BATCH; i++) sum[i] = base;
    for (ptrdiff_t k = 0; k < d; k++) {
        const double c = ((const double *)columns[k])[row];
#pragma omp simd
        for (int i = 0; i < BATCH; i++) sum[i] -= c * betas[k * BATCH + i];
    }
    double first = BATCH;
#pragma omp simd reduction(min : first)
    for (int i = 0; i < BATCH; i++) {
        const int reached = (sum[i] + margin[i] >= lam[i] * upper)
                          | (sum[i] - margin[i] <= lam[i] * lower);
        const double at = reached ? (double)i : (double)BATCH;
        first = at < first ? at : first;
        out[i] = sum[i];
    }
    return (int)first;
}

/* H[:d, :d] += alpha * outer(w, w), for rows of length ld */
LOOP void add_outer(double *ONLY H, ptrdiff_t ld, double alpha, const double *ONLY w, ptrdiff_t d)
{
    ptrdiff_t i, k = 0;
    for (; k + 4 <= d; k += 4) {
        double *h0 = H + k * ld, *h1 = h0 + ld, *h2 = h1 + ld, *h3 = h2 + ld;
        const double c0 = alpha * w[k], c1 = alpha * w[k + 1];
        const double c2 = alpha * w[k + 2], c3 = alpha * w[k + 3];
#pragma omp simd
        for (i = 0; i < d; i++) {
            const double x = w[i];
            h0[i] += c0 * x, h1[i] += c1 * x, h2[i] += c2 * x, h3[i] += c3 * x;
        }
    }
    for (; k < d; k++) {
        const double c = alpha * w[k];
#pragma omp simd
        for (i = 0; i < d; i++) H[k * ld + i] += c * w[i];
    }
}

/* The distances (3.14) for coordinates x in [lower, upper] that move at xi * rate, written to
 * delta; returns the least. Rates and gaps count times their weight. A rate within `still`
 * is no movement. The result is -1 if a moving coordinate is within `near` of its bound
 * already, or any coordinate is more than `allowed` outside its bounds. */
LOOP double ratio_test(double *ONLY delta, const double *x, const double *rate, double xi,
                       const double *lower, const double *upper, const double *weight,
                       double still, double near, double allowed, ptrdiff_t n)
{
    double least = INFINITY;
#pragma omp simd reduction(min : least)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double up = upper[i] - x[i], down = x[i] - lower[i], speed = fabs(rate[i]);
        const double gap = xi * rate[i] > 0 ? up : down;
        const int blocked = (gap * weight[i] <= near) & (gap <= 1e-3 * (up + down))
                          & (gap < INFINITY);
        double distance = blocked ? -1.0 : gap / speed;
        distance = speed * weight[i] > still ? distance : INFINITY;
        distance = (up < down ? up : down) * weight[i] < -allowed ? -1.0 : distance;
        delta[i] = distance;
        least = distance < least ? distance : least;
    }
    return least;
}

/* How many coordinates are within `near` of a bound after moving `length`, given the distances
 * from ratio_test. If that is one, `which` is its index. */
LOOP ptrdiff_t arrivals(const double *delta, const double *rate, const double *weight,
                        double length, double near, ptrdiff_t n, ptrdiff_t *which)
{
    double count = 0, sum = 0;
#pragma omp simd reduction(+ : count, sum)
    for (int i = 0; i < (int)n; i++) {
        const int arrived = (delta[i] - length) * fabs(rate[i]) * weight[i] <= near;
        count += arrived ? 1.0 : 0.0;
        sum += arrived ? (double)i : 0.0;
    }
    *which = (ptrdiff_t)sum;
    return (ptrdiff_t)count;
}

/* x += step * rate. Returns how many of the distances delta are at most `latest`. */
LOOP ptrdiff_t move(double *ONLY x, const double *rate, double step, const double *delta,
                    double latest, ptrdiff_t n)
{
    double count = 0;
#pragma omp simd reduction(+ : count)
    for (ptrdiff_t i = 0; i < n; i++) {
        x[i] += step * rate[i];
        count += delta[i] <= latest ? 1.0 : 0.0;
    }
    return (ptrdiff_t)count;
}

/* With e = x - shift: sums = sum(w * e), sum(w * e**2), sum(wy * e). w may be NULL for ones. */
LOOP void column_sums(double *sums, const double *x, double shift, const double *w,
                      const double *wy, ptrdiff_t n)
{
    enum { LANES = 16 };
    double s1[LANES] = {0}, s2[LANES] = {0}, s3[LANES] = {0};
    ptrdiff_t i = 0;
#define ADD(lane, row, weight) { \
        const double e = x[row] - shift, we = (weight) * e; \
        s1[lane] += we, s2[lane] += we * e, s3[lane] += wy[row] * e; }
    if (w)
        for (; i + LANES <= n; i += LANES) {
#pragma omp simd
            for (int l = 0; l < LANES; l++) ADD(l, i + l, w[i + l])
        }
    else
        for (; i + LANES <= n; i += LANES) {
#pragma omp simd
            for (int l = 0; l < LANES; l++) ADD(l, i + l, 1.0)
        }
    for (int l = 0; i + l < n; l++) ADD(l, i + l, w ? w[i + l] : 1.0)
#undef ADD
    sums[0] = sums[1] = sums[2] = 0;
    for (int l = 0; l < LANES; l++) sums[0] += s1[l], sums[1] += s2[l], sums[2] += s3[l];
}

/* One row's share of column_sums, for p columns at once */
LOOP void row_sums(double *ONLY s1, double *ONLY s2, double *ONLY s3, const double *x,
                   const double *shift, double w, double wy, ptrdiff_t p)
{
#pragma omp simd
    for (ptrdiff_t j = 0; j < p; j++) {
        const double e = x[j] - shift[j], we = w * e;
        s1[j] += we, s2[j] += we * e, s3[j] += wy * e;
    }
}

#endif
